"""Speed beside the TMB and JAX peers, in one run, with one thread on each side; and the time to start.

The sides take turns, and each is given its best time, since the machine's other users only ever add to a time.
Needs Debian's r-cran-tmb and r-cran-rcppeigen, and jax. It takes about eight minutes.
Usage: python validation/speed.py [PART ...], from right_whales, gray_whales and starting.
"""

import json
import re
import sys
import tempfile
from itertools import count
from pathlib import Path

import numpy as np
from timing import COMMAND, ROOT, SIMULATED, Marks, gradient_microseconds, process, seconds

import hmmcr
from hmmcr.fitting.maximum_likelihood import bind, described
from hmmcr.fitting.settings import HESSIAN, Settings
from hmmcr.graph.changes import changed
from hmmcr.inference.multistart import find_optimum

PEERS = ROOT / "validation" / "peers"
WHALES, GRAY = SIMULATED / "random_beta.csv", SIMULATED / "gray_whale_F.csv"
MODEL = "three_stage:south_africa_2012"
RANDOM_BETA = {"beta": "(1|year)"}
VARIANT = f"""
extends = "{MODEL}"
parameters.hurry = {{ about = "a resting female calves the next year", start = 0.02 }}
transitions.resting = {{ resting = "beta", calving = "hurry", receptive = "remainder" }}
"""
TURNS = 5
SERIAL_NUMBERS = count()


def figures(output: str) -> dict[str, float]:
    return {name: float(value) for name, value in re.findall(r"^(\w+) +(-?[0-9.e+]+) *$", output, re.MULTILINE)}


def tmb(folder: Path, *modes: str) -> tuple[dict[str, float], dict[str, list[float]]]:
    """The peer's times and objectives, and each estimate with its standard error."""
    output = process("Rscript", PEERS / "right_whale_tmb.R", WHALES, folder, *modes).output
    found = figures(output)
    found["whole_s"] = found["tape_s"] + found["fit_s"] + found["standard_errors_s"]
    rows = re.findall(r"^ *(\w+) +([0-9.e+-]+) +([0-9.e+-]+) *$", output, re.MULTILINE)
    return found, {name: [float(estimate), float(se)] for name, estimate, se in rows}


def unseen_model() -> hmmcr.Model:
    """The model under a description of its own, so that nothing is remembered of it."""
    return hmmcr.model(MODEL).changed(about=f"Timing {next(SERIAL_NUMBERS)}")


def fit_seconds(work, formulas: dict[str, str], catalogue: hmmcr.Catalogue, is_first: bool = False) -> float:
    repeats = 3
    models = [unseen_model() if is_first else hmmcr.model(MODEL) for _ in range(repeats + 1)]
    return seconds(lambda: work(models.pop(), formulas, catalogue), repeats)


def whole_fit(model: hmmcr.Model, formulas: dict[str, str], catalogue: hmmcr.Catalogue) -> hmmcr.Fit:
    return hmmcr.fit(model, catalogue, formulas=formulas, starts=1, errors="hessian", executor=1)


def fit_as_far_as_tmb(model: hmmcr.Model, formulas: dict[str, str], catalogue: hmmcr.Catalogue) -> hmmcr.Fit:
    """Every table with its Hessian errors, but no profile, no search for other valleys and no structural rank."""
    settings = Settings(errors=HESSIAN)
    model, binding = bind(changed(model, formulas=formulas), catalogue, settings)
    return described(model, binding, find_optimum(binding.objective, starts=1), settings, boundaries=False)


def peers_start(objective) -> np.ndarray:
    """The point at which both peers give their first value."""
    years = sum(name.startswith("p_adult") for name in objective.names)
    constants = [3, 1, -3, -1.5, -2.5, 1.5, *np.log([7, 1.5, 1, 50, 50, 50])]
    return np.concatenate([constants, 0.5 + 0.2 * np.sin(np.arange(years)), np.full(years, -3)])


def same_fit(marks: Marks, fit: hmmcr.Fit, peer: dict[str, float], estimates: dict[str, list[float]]) -> None:
    gap = fit.objective - peer["objective_at_optimum"]
    marks.add("  its objective less TMB's", f"{gap:.1e}", abs(gap) < 2e-3)
    # With a random effect, TMB's beta is the value at an effect of zero.
    names = {"sd": "sd(beta)"}
    ours = fit.estimates.sel(name=[names.get(name, name) for name in estimates])
    theirs, their_errors = np.array(list(estimates.values())).T
    shift = (abs(ours["estimate"].values - theirs) / their_errors).max()
    marks.add("  the largest gap in an estimate", f"{shift:.1e} standard errors", shift < 0.01)
    ratio = abs(ours["se"].values / their_errors - 1).max()
    marks.add("  the largest gap in a standard error", f"{ratio:.2%}", ratio < 0.01)


def right_whales(marks: Marks, folder: Path) -> None:
    catalogue = hmmcr.read(WHALES, years=(1979, 2020))
    objective = hmmcr.objective(MODEL, catalogue)
    value, _ = objective.value_and_gradient(peers_start(objective))
    papers_way, _ = tmb(folder)  # this run also compiles the peer

    turns = [(tmb(folder, "pooled")[0], gradient_microseconds(objective)) for _ in range(TURNS)]
    ours = min(microseconds for _, microseconds in turns)
    pooled = min((peer for peer, _ in turns), key=lambda peer: peer["gradient_us"])
    marks.faster("Right whale value and gradient, pooled TMB", ours, pooled["gradient_us"], "µs", 8)
    marks.faster("  TMB the papers' way", ours, papers_way["gradient_us"], "µs")
    output = process(sys.executable, PEERS / "right_whale_jax.py", WHALES).output
    marks.faster("  JAX", ours, figures(output)["value_and_gradient_us"], "µs")
    theirs = [pooled["objective_at_start"], papers_way["objective_at_start"]]
    theirs.append(float(re.findall(r"objective at start (\S+)", output)[0]))
    gap = abs(np.array(theirs) - value).max()
    marks.add("  the largest gap from their three values", f"{gap:.1e}", gap < 1e-8)

    for what, formulas, modes, target in (("Fixed-effects", {}, [], 4), ("Random-beta", RANDOM_BETA, ["random"], 25)):
        theirs, whole, first, as_far = [], [], [], []
        for _ in range(TURNS):
            peer, estimates = tmb(folder, "pooled", *modes)
            theirs.append(peer["whole_s"])
            whole.append(fit_seconds(whole_fit, formulas, catalogue))
            first.append(fit_seconds(whole_fit, formulas, catalogue, is_first=True))
            as_far.append(fit_seconds(fit_as_far_as_tmb, formulas, catalogue))
        marks.faster(f"{what} fit with standard errors, pooled TMB", min(whole), min(theirs), "s", target)
        marks.faster("  the first such fit in a process", min(first), min(theirs), "s")
        marks.faster("  only as far as TMB goes", min(as_far), min(theirs), "s")
        slower = tmb(folder, *modes)[0] if modes else papers_way
        marks.faster("  TMB the papers' way", min(whole), slower["whole_s"], "s")
        same_fit(marks, whole_fit(hmmcr.model(MODEL), formulas, catalogue), peer, estimates)

    (folder / "variant.toml").write_text(VARIANT)
    options = ["--years", "1979:2020", "--workers", 1, "--errors", "hessian"]
    variant = process(*COMMAND, "fit", folder / "variant.toml", WHALES, *options)
    theirs = papers_way["compile_s"] + pooled["whole_s"]
    marks.faster(
        "A new variant, whole process with all starts, TMB's compile and fit", variant.seconds, theirs, "s", 15
    )
    marks.add("  it compiles nothing", "", "compiling" not in variant.output)
    marks.add("  its peak memory", f"{variant.megabytes:.0f} MB")


def gray_whales(marks: Marks, _: Path) -> None:
    catalogue, values = hmmcr.read(GRAY, no_survey=[1996]), GRAY.with_suffix(".json")
    cases = {"with the peer's p by year": {"p": "year"}, "with all of case F's effects": {}}
    objectives = {what: hmmcr.objective("gray_whale:F", catalogue, formulas=each) for what, each in cases.items()}
    theirs = []
    ours: dict[str, list[float]] = {what: [] for what in cases}
    for _turn in range(TURNS):
        jax = figures(process(sys.executable, PEERS / "gray_whale_jax.py", GRAY, values).output)
        theirs.append(jax["value_and_gradient_us"])
        for what, objective in objectives.items():
            ours[what].append(gradient_microseconds(objective))
    for what, times in ours.items():
        marks.faster(f"Gray whale value and gradient {what}, dense JAX", min(times), min(theirs), "µs", 50)
    gap = hmmcr.evaluate("gray_whale:F", catalogue, json.loads(values.read_text())).loglik - jax["loglik"]
    marks.add("  its log-likelihood less JAX's", f"{gap:.1e}", abs(gap) < 1e-8)


def starting(marks: Marks, folder: Path) -> None:
    """Whole processes, against one that only imports the libraries. Both may use every core."""
    birds = folder / "birds.csv"  # as many as the dippers, and as easily seen
    hmmcr.simulate("cjs", {"phi": 0.56, "p": 0.9}, (1, 7), seed=1, releases=49).save(birds)
    fit = [*COMMAND, "fit", "cjs", birds]
    only_imports = [sys.executable, "-c", "import numba, scipy.optimize, xarray"]
    # An installed package has its bytecode, and a checkout may not.
    installed = {"PYTHONPYCACHEPREFIX": str(folder / "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}
    process(*fit, NUMBA_CACHE_DIR=str(folder / "kernels"), **installed)

    imports, later, first = [], [], []
    for turn in range(TURNS):
        imports.append(process(*only_imports, **installed).seconds)
        later.append(process(*fit, NUMBA_CACHE_DIR=str(folder / "kernels"), **installed))
        first.append(process(*fit, NUMBA_CACHE_DIR=str(folder / f"empty{turn}"), **installed))
    for what, runs, most in (("A whole dipper fit", later, 1.3), ("The first fit after installing", first, 12)):
        best = min(runs)
        ratio = best.seconds / min(imports)
        figure = f"{best.seconds:.2f} s against {min(imports):.2f} s to import, {ratio:.2f} times (target {most})"
        marks.add(what, f"{figure}; {best.megabytes:.0f} MB", ratio <= most)
    marks.add(
        "  only a first fit compiles", "", "compiling" in first[-1].output and "compiling" not in later[-1].output
    )


if __name__ == "__main__":
    results, parts = Marks(), {part.__name__: part for part in (right_whales, gray_whales, starting)}
    for wanted in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[wanted](results, Path(scratch))
    results.finish()
