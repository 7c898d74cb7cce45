"""Speed beside the TMB and JAX peers, in one run, with one thread on each side.

Needs Debian's r-cran-tmb and r-cran-rcppeigen, and jax. It takes about five minutes.
Usage: python validation/speed.py
"""

import json
import re
import sys
import tempfile
from pathlib import Path

from timing import COMMAND, ROOT, SIMULATED, Marks, gradient_microseconds, process, seconds

import hmmcr

PEERS = ROOT / "validation" / "peers"
WHALES, GRAY = SIMULATED / "random_beta.csv", SIMULATED / "gray_whale_F.csv"
VARIANT = """
extends = "three_stage:south_africa_2012"
parameters.hurry = { about = "a resting female calves the next year", start = 0.02 }
transitions.resting = { resting = "beta", calving = "hurry", receptive = "remainder" }
"""


def figures(output: str) -> dict[str, float]:
    return {name: float(value) for name, value in re.findall(r"^(\w+) +(-?[0-9.e+]+) *$", output, re.MULTILINE)}


def right_whales(marks: Marks, folder: Path) -> None:
    catalogue, model = hmmcr.read(WHALES, years=(1979, 2020)), hmmcr.model("three_stage:south_africa_2012")
    tmb = ["Rscript", PEERS / "right_whale_tmb.R", WHALES, folder]
    fixed = figures(process(*tmb).output)
    ours = gradient_microseconds(hmmcr.objective(model, catalogue))
    marks.faster("Right whale value and gradient, TMB", ours, fixed["gradient_us"], "µs", 25)
    jax = figures(process(sys.executable, PEERS / "right_whale_jax.py", WHALES).output)
    marks.add("The same in JAX", f"{jax['value_and_gradient_us']:.0f} µs")

    random = figures(process(*tmb, "random").output)
    for what, peer, formulas, target in (
        ("Fixed-effects", fixed, {}, 5),
        ("Random-beta", random, {"beta": "(1|year)"}, 50),
    ):

        def fit(formulas: dict[str, str] = formulas) -> hmmcr.Fit:
            return hmmcr.fit(model, catalogue, formulas=formulas, starts=1, errors="hessian", executor=1)

        theirs = peer["tape_s"] + peer["fit_s"] + peer["standard_errors_s"]
        marks.faster(f"{what} fit with standard errors, TMB", seconds(fit, 3 if formulas else 15), theirs, "s", target)
        gap = fit().objective - peer["objective_at_optimum"]
        marks.add("  its objective less TMB's", f"{gap:.1e}", abs(gap) < 2e-3)

    (folder / "variant.toml").write_text(VARIANT)
    variant = process(
        *COMMAND, "fit", folder / "variant.toml", WHALES, "--years", "1979:2020", "--workers", 1, "--errors", "hessian"
    )
    theirs = sum(fixed[part] for part in ("compile_s", "tape_s", "fit_s", "standard_errors_s"))
    marks.faster(
        "A new variant, whole process with all starts, TMB's compile and fit", variant.seconds, theirs, "s", 15
    )
    marks.add("  its peak memory", f"{variant.megabytes:.0f} MB", "compiling" not in variant.output)


def gray_whales(marks: Marks) -> None:
    catalogue, values = hmmcr.read(GRAY, no_survey=[1996]), GRAY.with_suffix(".json")
    jax = figures(process(sys.executable, PEERS / "gray_whale_jax.py", GRAY, values).output)
    gap = hmmcr.evaluate("gray_whale:F", catalogue, json.loads(values.read_text())).loglik - jax["loglik"]
    marks.add("Gray whale log-likelihood less JAX's", f"{gap:.1e}", abs(gap) < 1e-8)
    for what, formulas in (("with the peer's p by year", {"p": "year"}), ("with all of case F's effects", {})):
        ours = gradient_microseconds(hmmcr.objective("gray_whale:F", catalogue, formulas=formulas))
        marks.faster(f"Gray whale value and gradient {what}, JAX", ours, jax["value_and_gradient_us"], "µs", 40)


if __name__ == "__main__":
    results = Marks()
    with tempfile.TemporaryDirectory() as build:
        right_whales(results, Path(build))
    gray_whales(results)
    results.finish()
