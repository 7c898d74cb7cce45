"""How time and memory grow with animals, years and stages; the cold first run; and the larger jobs.

Usage: python validation/scaling.py [PART ...], from growth, cold, million, cases and geese=FILE.
"""

import json
import re
import sys
import tempfile
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from timing import COMMAND, SIMULATED, Marks, gradient_microseconds, process, seconds

import hmmcr

ASSEMBLY = """
from hmmcr.kernels.objective import _walk_histories as walk
print(walk.inspect_asm(walk.signatures[0]))
"""


def cost(model: Any, catalogue: hmmcr.Catalogue) -> np.ndarray:
    """Microseconds for a gradient, and peak megabytes to bind and run it."""
    tracemalloc.start()
    objective = hmmcr.objective(model, catalogue)
    objective.value_and_gradient(objective.start)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return np.array([gradient_microseconds(objective, 300), peak])


def compare(marks: Marks, what: str, small: np.ndarray, large: np.ndarray, most: float | None = None) -> None:
    ratio = large / small
    figure = f"{small[0]:.0f} to {large[0]:.0f} µs ({ratio[0]:.2f} times), "
    figure += f"{small[1]:.1f} to {large[1]:.1f} MB ({ratio[1]:.1f} times)"
    marks.add(what, figure, None if most is None else bool(ratio[0] <= most))


def scaled(name: str, times: float) -> dict[str, Any]:
    values = json.loads((SIMULATED / f"{name}.json").read_text())
    return {key: value * times if key.startswith("N_") else value for key, value in values.items()}


def ladder(stages: int) -> hmmcr.Model:
    """Every age is seen alike, so no sighting pins the stage."""
    ages = {"alive": False, "aged": {"ages": [1, stages], "survival": "phi", "sighting": "p"}}
    moves = {"aged": {"aged[age+1]": 1}, f"aged[{stages}]": {f"aged[{stages}]": 1}}
    return hmmcr.model("cjs").changed(stages=ages, transitions=moves, first_capture={"aged": 1 / stages})


def growth(marks: Marks, _: Path) -> None:
    model = "three_stage:south_africa_2012"
    base = hmmcr.read(SIMULATED / "random_beta.csv", years=(1979, 2020))
    large = hmmcr.simulate(model, scaled("random_beta", 102), (1979, 2020), seed=1)
    compare(marks, f"Right whales, {base.animals} to {large.animals}", cost(model, base), cost(model, large), 1.5)

    base = hmmcr.read(SIMULATED / "gray_whale_F.csv", no_survey=[1996])
    large = hmmcr.simulate(
        "gray_whale:F", scaled("gray_whale_F", 12), (1994, 2015), seed=1, no_survey=[1996], known_traits=0.7
    )
    large = large.take(np.random.default_rng(0).permutation(large.animals)[: 10 * base.animals])
    costs = cost("gray_whale:F", base), cost("gray_whale:F", large)
    compare(marks, f"Gray whales, {base.animals} to {large.animals}", *costs, 10)
    marks.add("  memory grows no faster than the whales", "", bool(costs[1][1] <= 10 * costs[0][1]))

    steady = scaled("three_stage", 3) | {"p_adult": 0.7, "p_calf": 0.05}
    steady["S"] = brentq(
        lambda S: float(hmmcr.project("three_stage", steady | {"S": S}, (1, 400))["growth_rate"]), 0.8, 1
    )
    spans = [hmmcr.simulate("three_stage", steady, (1, years), seed=1) for years in (40, 400)]
    compare(
        marks, "Right whales in a steady population, 40 to 400 years", *(cost("three_stage", each) for each in spans)
    )
    birds = hmmcr.simulate("cjs", {"phi": 0.9, "p": 0.5}, (1, 20), seed=1, releases=25)
    compare(marks, "An age ladder, 20 to 200 stages", cost(ladder(20), birds), cost(ladder(200), birds))


def cold(marks: Marks, folder: Path) -> None:
    fit = [
        "fit",
        "three_stage:south_africa_2012",
        SIMULATED / "random_beta.csv",
        "--years",
        "1979:2020",
        "--errors",
        "hessian",
    ]
    for what, compiles in (("The first run", True), ("The second", False)):
        run = process(*COMMAND, *fit, NUMBA_CACHE_DIR=str(folder / "cache"))
        marks.add(what, f"{run.seconds:.1f} s, {run.megabytes:.0f} MB", ("compiling" in run.output) == compiles)
    assembly = process(sys.executable, "-c", ASSEMBLY, NUMBA_CACHE_DIR=str(folder / "other")).output
    packed = re.findall(r"vfmadd\d+pd.*[yz]mm\d+|fmla\s.*\.2d", assembly)
    marks.add("Packed multiply-adds in the history kernel", f"{len(packed)}, such as {packed[:1]}", len(packed) >= 3)


def million(marks: Marks, folder: Path) -> None:
    catalogue = hmmcr.simulate("cjs", {"phi": 0.85, "p": 0.5}, (1, 20), seed=1, releases=10**6 // 19 + 1)
    histories = np.array(catalogue.codes)[catalogue.events].view("U20").ravel()
    mass = np.random.default_rng(0).normal(size=len(histories))
    pd.DataFrame({"id": catalogue.ids, "ch": histories, "mass": mass}).to_csv(folder / "million.csv", index=False)
    for what, options in (
        ("constant", []),
        ("each with its own covariate value", ["--formula", "phi ~ mass", "--starts", 1]),
    ):
        run = process(*COMMAND, "fit", "cjs", folder / "million.csv", "--workers", 1, *options)
        marks.add(
            f"A million animals read and fitted, {what}",
            f"{run.seconds:.0f} s, {run.megabytes:.0f} MB",
            run.megabytes < 2000,
        )


def cases(marks: Marks, _: Path) -> None:
    data = ["--data", SIMULATED / "gray_whale_F.csv", "--no-survey", 1996]
    run = process(*COMMAND, "select", "gray_whale", "--presets", ",".join("ABCDEFGHIJ"), *data, "--workers", 2)
    marks.add("Gray whale cases A to J on two cores", f"{run.seconds:.0f} s", run.seconds < 300)
    print(run.output)


def geese(marks: Marks, path: str) -> None:
    catalogue, model = hmmcr.read(path), hmmcr.model("multistate")
    took = seconds(lambda: hmmcr.fit(model, catalogue, starts=1, errors="hessian", executor=1), 15)
    marks.add("The geese, with standard errors, from one start", f"{took:.3f} s", took < 0.09)


if __name__ == "__main__":
    results, parts = Marks(), {part.__name__: part for part in (growth, cold, million, cases)}
    for wanted in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            if wanted.startswith("geese="):
                geese(results, wanted.removeprefix("geese="))
            else:
                parts[wanted](results, Path(scratch))
    results.finish()
