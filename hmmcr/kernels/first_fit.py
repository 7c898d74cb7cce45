"""Compiling the kernels of a first fit on two cores. numba compiles one at a time, so the second core needs a process.

The other process only fills the cache. Whatever it fails to leave there is compiled here, when it is first called.
"""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numba

from hmmcr.kernels import bfgs, objective_gradient, paths, segment_tree, tape_passes, tape_writing, tile_plans

# The two lists take about as long as each other, and kernels that share helpers are in the same one.
HERE = (
    tape_writing.record_constants,
    tape_writing.record,
    tape_writing.record_products,
    tape_writing.rehash,
    tape_writing.depths,
    tape_passes.evaluate,
    objective_gradient.values_and_gradients,
    bfgs.next_direction,
)
ELSEWHERE = (tile_plans.plan_tiles, segment_tree.segment_tree, paths.log_likelihoods)

MOST_SECONDS = 120  # to wait for the other process: ten times what it should need


def compile_on_two_cores() -> None:
    """Compile what every fit needs, unless that has been done."""
    # In a frozen application, the executable is the application itself and not Python.
    if getattr(sys, "frozen", False) or not sys.executable or not ELSEWHERE[0].awaits_the_cache():
        return
    try:
        other = _other_process()
    except OSError:
        return
    try:
        for kernel in HERE:
            kernel.ready()
        with suppress(subprocess.TimeoutExpired):
            other.wait(MOST_SECONDS)
    finally:
        other.kill()
        other.wait()


def _other_process() -> "subprocess.Popen[bytes]":
    """It runs this very file, with the same libraries and cache. -P keeps it from importing the user's files."""
    home_of_package = str(Path(__file__).parents[2])
    search_path = [folder for folder in sys.path if folder] + [home_of_package]
    settings = {"PYTHONPATH": os.pathsep.join(search_path), "NUMBA_CACHE_DIR": numba.config.CACHE_DIR}
    silence = subprocess.DEVNULL
    command = [sys.executable, "-P", "-m", __name__, *(kernel.function.__name__ for kernel in ELSEWHERE)]
    return subprocess.Popen(command, env=os.environ | settings, stdin=silence, stdout=silence, stderr=silence)


if __name__ == "__main__":
    for each in ELSEWHERE:
        if each.function.__name__ in sys.argv:
            each.ready()
    os._exit(0)  # all is saved, and tidying the compiler's objects would keep the fit waiting
