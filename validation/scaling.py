"""How time and memory grow with animals, years and stages; the larger jobs; and work that fits many times.

Usage: python validation/scaling.py [PART ...], from growth, field, million, repeats, cluster, vectors, cases and
geese=FILE.
"""

import json
import re
import sys
import tempfile
import time
import tracemalloc
from itertools import product
from pathlib import Path
from typing import Any

import field_populations
import numpy as np
import pandas as pd
from field_coverage import CASES
from field_populations import CALVES
from scipy.optimize import brentq
from timing import COMMAND, SIMULATED, Marks, Process, gradient_microseconds, process, seconds

import hmmcr

ASSEMBLY = """
from hmmcr.kernels.objective_gradient import values_and_gradients
compiled = values_and_gradients.ready()
print(compiled.inspect_asm(compiled.signatures[0]))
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


def vectors(marks: Marks, folder: Path) -> None:
    assembly = process(sys.executable, "-c", ASSEMBLY, NUMBA_CACHE_DIR=str(folder)).output
    packed = re.findall(r"vfmadd\d+pd.*[yz]mm\d+|fmla\s.*\.2d", assembly)
    marks.add("Packed multiply-adds in the history kernel", f"{len(packed)}, such as {packed[:1]}", len(packed) >= 3)


def whole_fit(folder: Path, table: pd.DataFrame, model: str, *options: Any) -> Process:
    table.to_csv(folder / "catalogue.csv", index=False)
    return process(*COMMAND, "fit", model, folder / "catalogue.csv", "--workers", 1, *options)


def pooled(name: str, copies: int) -> pd.DataFrame:
    """So many independent populations of a case in `field_coverage.py`, as one catalogue."""
    case, rng = CASES[name], np.random.default_rng(1)
    return pd.concat([case.simulate(case.values, rng)[0] for _ in range(copies)])


def field(marks: Marks, folder: Path) -> None:
    """Whole processes on one core, with one start and every table."""
    calves = folder / "calves.csv"
    designs = {
        "north_atlantic": ("deaths_given", "north_atlantic", "--years", "2001:2020", "--yearly", calves),
        "robust": ("robust", "robust", "--visits", "4,4,4,4,4,4"),
        "cjs with (1|id)": ("cjs_id", "cjs", "--formula", "p ~ (1|id)"),
    }
    for what, (case, *command) in designs.items():
        for copies in (1, 10):
            pd.DataFrame({"year": CALVES.keys(), "calves": copies * np.array([*CALVES.values()])}).to_csv(
                calves, index=False
            )
            table = pooled(case, copies)
            run = whole_fit(folder, table, *command, "--starts", 1)
            figure = f"{run.seconds:.1f} s, {run.megabytes:.0f} MB"
            marks.add(f"{what}, {len(table):,} animals", figure, "Converged." in run.output)


MOST_MEGABYTES = 2000


def million(marks: Marks, folder: Path) -> None:
    catalogue = hmmcr.simulate("cjs", {"phi": 0.85, "p": 0.5}, (1, 20), seed=1, releases=10**6 // 19 + 1)
    histories = np.array(catalogue.codes)[catalogue.events].view("U20").ravel()
    rng = np.random.default_rng(0)
    birds = pd.DataFrame({"id": catalogue.ids, "ch": histories, "mass": rng.normal(size=len(histories))})
    varied, _ = field_populations.cjs(CASES["cjs_id"].values, rng, releases=10**6 // 11 + 1)
    by_visit, _ = field_populations.robust(CASES["robust"].values, rng, starting=700_000, entries=105_000)
    for what, table, *command in (
        ("cjs", birds, "cjs"),
        ("cjs with a covariate value of each one's own", birds, "cjs", "--formula", "phi ~ mass", "--starts", 1),
        ("cjs with (1|id)", varied, "cjs", "--formula", "p ~ (1|id)", "--starts", 1),
        ("robust", by_visit, "robust", "--visits", "4,4,4,4,4,4", "--starts", 1),
    ):
        run = whole_fit(folder, table, *command)
        figure = f"{run.seconds:.0f} s, {run.megabytes:.0f} MB"
        marks.add(f"{len(table):,} animals read and fitted, {what}", figure, run.megabytes < MOST_MEGABYTES)


def repeats(marks: Marks, _: Path) -> None:
    """On one core, with the right whales and with a catalogue of the dippers' size."""
    whales = hmmcr.read(SIMULATED / "random_beta.csv", years=(1979, 2020))
    birds = hmmcr.simulate("cjs", {"phi": 0.56, "p": 0.9}, (1, 7), seed=1, releases=49)
    model, one = "three_stage:south_africa_2012", {"starts": 1, "executor": 1}
    of_whales = hmmcr.fit(model, whales, errors="hessian", **one)
    of_birds = hmmcr.fit("cjs", birds, formulas={"phi": "year"}, **one)
    models = {}
    for beta, survival in product(("1", "trend"), repeat=2):
        formulas = {"beta": {"formula": beta}, "S": {"formula": survival}}
        models[f"{beta}, {survival}"] = hmmcr.model(model).changed(parameters=formulas)
    twenty = {"seed": 1, "replicates": 20, "executor": 1}
    jobs = {
        "Binding the right whale model again": (1, lambda: hmmcr.objective(model, whales)),
        "A right whale fit with simulated errors": (1, lambda: hmmcr.fit(model, whales, **one)),
        "A right whale bootstrap, each replicate": (20, lambda: hmmcr.bootstrap(of_whales, **twenty)),
        "A right whale study, each replicate": (20, lambda: hmmcr.study(of_whales, **twenty)),
        "A right whale model set, each model": (4, lambda: hmmcr.fit_all(models, whales, **one)),
        "A dipper bootstrap, each replicate": (20, lambda: hmmcr.bootstrap(of_birds, **twenty)),
    }
    for what, (count, job) in jobs.items():
        marks.add(what, f"{1000 * seconds(job, 3) / count:.1f} ms")


def cluster(marks: Marks, _: Path) -> None:
    from distributed import LocalCluster

    def study(executor: Any) -> tuple[Any, float]:
        began = time.perf_counter()
        values = scaled("three_stage", 0.5)
        options = {"seed": 1, "replicates": 6, "errors": "simulated", "starts": 1, "executor": executor}
        return hmmcr.study("three_stage", values, (1979, 2012), **options), time.perf_counter() - began

    local, local_seconds = study(1)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as made:
        remote, remote_seconds = study(made.scheduler_address)
    is_same = remote.replicates.estimates.identical(local.replicates.estimates)
    is_same = is_same and remote.replicates.abundance.identical(local.replicates.abundance)
    figure = f"{remote_seconds:.0f} s on two Dask workers, {local_seconds:.0f} s on one core"
    marks.add("A study with simulated errors", figure, not remote.failures and not local.failures)
    marks.add("  every estimate, error and limit is the same to the last bit", "", is_same)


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
    results = Marks()
    parts = {part.__name__: part for part in (growth, field, million, repeats, cluster, vectors, cases)}
    for wanted in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            if wanted.startswith("geese="):
                geese(results, wanted.removeprefix("geese="))
            else:
                parts[wanted](results, Path(scratch))
    results.finish()
