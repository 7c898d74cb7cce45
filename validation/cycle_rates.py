"""How well beta, gamma and delta can be told apart in a catalogue of the South African size, 1979 to 2020.

constant: all three are constant and estimated. Pass mark: however little the data say, the intervals
that are given cover each rate at least 90% of the time.
beta, gamma, delta: that rate is raised in 2015 and 2016, and three models each put the change in one rate. Pass mark:
AIC picks the right one at least 90% of the time.
"""

from collections import Counter
from functools import partial

import numpy as np
import whale_studies as shared

import hmmcr
from hmmcr.support.executors import run_tasks, value_of
from hmmcr.support.text_tables import text_table

RATES = ("beta", "gamma", "delta")
PARTS = ("constant", *RATES)
MODEL, YEARS = "delta_loop:start_penalty", (1979, 2020)
VALUES = {name: value for name, value in shared.SOUTH_AFRICA_2020.items() if name != "sd(beta)"} | {"delta": 0.05}
POOR_YEARS = {year: float(year in (2015, 2016)) for year in range(YEARS[0], YEARS[1] + 1)}


def constant_rates(args):
    study = shared.studied(args, "constant_rates", 100, MODEL, VALUES, YEARS)
    table = study.estimates.sel(name=list(RATES)).to_dataframe()
    replicates = study.replicates.estimates.sel(name=list(RATES)).isel(replicate=study.replicates.converged)
    correlations = np.corrcoef(replicates["estimate"].values.T).tolist()
    columns = ["truth", "bias", "sd", "coverage", "on_boundary"]
    rows = [[*row, *each] for row, each in zip(table[columns].itertuples(), correlations, strict=True)]
    print(text_table(["name", *columns, *(f"correlation with {rate}" for rate in RATES)], rows), end="\n\n")
    beta, _, delta = replicates["estimate"].values.T
    print(f"delta is above beta in {(delta > beta).sum()} fits. Their sum is {np.mean(beta + delta):.3f}", end=" ")
    print(f"(sd {np.std(beta + delta, ddof=1):.3f}), and truly {VALUES['beta'] + VALUES['delta']:.3f}.")
    print(study.estimates.sel(name=["S", "growth_rate"]).to_dataframe()[columns], end="\n\n")
    count, confounded = len(study.replicates.converged), int((replicates["note"] == "confounded").any("name").sum())
    widths = (replicates["upper"] - replicates["lower"]).median("replicate").values.round(3)
    print(f"{confounded} fits find the rates confounded. The median widths of the intervals are {widths}.")
    yield f"{study.converged:.1%} of {count} fits converge", study.converged >= 0.99
    for rate, coverage in table["coverage"].items():
        yield f"{rate} is covered {coverage:.1%} of the time", coverage >= 0.9


def ranked(rate, rise, seed):
    """The rate that AIC blames, and its lead."""
    raised = {year: VALUES[rate] + rise * poor for year, poor in POOR_YEARS.items()}
    catalogue = hmmcr.simulate(MODEL, VALUES | {rate: raised}, YEARS, seed=seed)
    rivals = {each: (MODEL, {"formulas": {each: "poor"}}) for each in RATES}
    ranking = hmmcr.select(hmmcr.fit_all(rivals, catalogue, yearly={"poor": POOR_YEARS}, starts=2))
    return ranking["model"].item(0), ranking["delta"].item(1)


def raised_rate(args, rate):
    seeds = range(1000 * args.seed, 1000 * args.seed + (args.replicates or 30))
    outcomes = run_tasks(partial(ranked, rate, args.rise), seeds, args.scheduler or args.workers, "Fitting rivals")
    blamed, leads = zip(*map(value_of, outcomes), strict=True)
    print(f"Blamed: {dict(Counter(blamed))}. Median lead in AIC: {np.median(leads):.1f}.")
    yield f"AIC picks {rate} in {blamed.count(rate)} of {len(seeds)}", blamed.count(rate) >= 0.9 * len(seeds)


def check(args, part):
    return constant_rates(args) if part == "constant" else raised_rate(args, part)


if __name__ == "__main__":
    parser = shared.options(__doc__, PARTS)
    parser.add_argument("--rise", type=float, default=0.5, help="in the rate (default: 0.5, as the 2021 paper's delta)")
    shared.run(parser, PARTS, check)
