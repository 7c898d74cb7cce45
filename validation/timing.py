"""What the speed benchmarks share: timers, whole processes, and a table of results with pass marks."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hmmcr

ROOT = Path(__file__).resolve().parent.parent
SIMULATED = ROOT / "tests" / "samples" / "simulated"
COMMAND = [sys.executable, "-c", "import sys; from hmmcr.cli import main; sys.exit(main())"]
ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1",
}
# A child's peak memory starts at its parent's size, so a small process stands between.
MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[2:], check=True)
with open(sys.argv[1], "w") as file:
    print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=file)
"""
warnings.simplefilter("ignore", hmmcr.HmmcrWarning)


class Process(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def seconds(work: Callable[[], Any], repeats: int) -> float:
    """The median, after one run that is not counted."""
    times = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return float(np.median(times[1:]))


def gradient_microseconds(objective: Any, repeats: int = 2000) -> float:
    return 1e6 * seconds(lambda: objective.value_and_gradient(objective.start), repeats)


def process(*command: Any, **environment: str) -> Process:
    """Run a whole process with one thread, and take its own peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        figures = Path(folder) / "figures"
        arguments = [sys.executable, "-S", "-c", MEASURE, figures, *map(str, command)]
        done = subprocess.run(arguments, env=os.environ | ONE_THREAD | environment, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{command} failed:\n{done.stderr}")
        took, kilobytes = map(float, figures.read_text().split())
    return Process(took, kilobytes / 1024, done.stdout + done.stderr)


class Marks:
    def __init__(self) -> None:
        self.missed = 0

    def add(self, what: str, figure: str, passed: bool | None = None) -> None:
        self.missed += passed is not None and not passed
        print(f"{'' if passed is None else 'pass' if passed else 'MISS':5}{what}: {figure}", flush=True)

    def faster(self, what: str, ours: float, theirs: float, unit: str, target: float | None = None) -> None:
        figure = f"{ours:.4g} {unit} against {theirs:.4g} {unit}, {theirs / ours:.1f} times"
        if target is None:
            self.add(what, figure)
        else:
            self.add(what, f"{figure} (target {target})", theirs / ours >= target)

    def finish(self) -> None:
        sys.exit(bool(self.missed))
