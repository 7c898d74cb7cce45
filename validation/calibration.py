"""Rank calibration and the coverage of 95% intervals for abundance, under both posteriors.

Each population is a small one of gray whales, simulated whale by whale at values drawn from the priors that both
samplers are then given. An exact posterior leaves the truth's rank among the draws uniform.

Pass marks, for the individual-based posterior: no quantity's ranks or coverage depart from that at the 1% level, shared
among all the tests. NUTS, whose likelihood treats relatives as independent, is reported beside it with no mark.
"""

import argparse
import sys
import time

import numpy as np
from scipy import stats

import hmmcr
from hmmcr.graph.changes import changed
from hmmcr.simulation.surveys import simulate_at
from hmmcr.support.errors import collecting_warnings
from hmmcr.support.progress import tracked
from hmmcr.support.text_tables import text_table

YEARS, KNOWN_SEX = (2001, 2010), 0.5
FIXED = {"preg_first": 0.2, "preg_slope": 0.4, "preg_lactating": 0.4}
PRIORS = {
    "S": ("beta", 97, 3),
    "S_calf": ("beta", 14, 6),
    "preg_resting": ("beta", 6, 5),
    "weaned": ("beta", 3, 7),
    "p": ("beta", 7, 13),
    "N_initial": ("lognormal", 3.4, 0.3),
}
MODEL = changed(hmmcr.model("gray_whale", {"growth_from": YEARS[0]}), formulas={"p": "1"}, fixed=FIXED)
NUMBERS = [
    ("expected", "aged_1_plus", YEARS[1]),
    ("expected", "mature_females", YEARS[1]),
    ("realised", "aged_1_plus", YEARS[0]),
    ("realised", "aged_1_plus", YEARS[1]),
    ("realised", "mature_females", YEARS[1]),
    ("realised", "lactating", YEARS[1]),
]
LABELS = [*(" ".join(map(str, each)) for each in NUMBERS), *PRIORS]
BINS, LEVEL = 10, 0.01


def population(rng):
    """A catalogue, and the true value of each quantity."""
    values = {name: float(getattr(rng, family)(*numbers)) for name, (family, *numbers) in PRIORS.items()}
    dynamics, simulated = simulate_at(MODEL, values, YEARS, rng, known_traits=KNOWN_SEX)
    expected, sets = hmmcr.project(MODEL, values, YEARS), dynamics.graph.stages.sets
    members = {
        "aged_1_plus": [*sets["immatures"], *sets["adult_females"], *sets["adult_male"]],
        "mature_females": [*sets["adult_females"]],
        "lactating": [*sets["lactating"]],
    }
    numbers = [
        float(expected[name].sel(year=year))
        if kind == "expected"
        else simulated.realised[year - dynamics.frame.years[0], members[name]].sum()
        for kind, name, year in NUMBERS
    ]
    return simulated.catalogue, np.array([*numbers, *values.values()])


def scored(posterior, truth, rng):
    """For each quantity: the truth's rank as a share, with ties broken at random; whether it is covered; the width."""
    draws = posterior.draws
    columns = [draws[f"{kind}_abundance"].sel(series=name, year=year) for kind, name, year in NUMBERS]
    values = np.array([np.ravel(each) for each in (*columns, *(draws[name] for name in PRIORS))]).T
    below, tied = (values < truth).sum(axis=0), (values == truth).sum(axis=0)
    lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
    rank = (below + rng.random(len(truth)) * (tied + 1)) / (len(values) + 1)
    return rank, (lower <= truth) & (truth <= upper), upper - lower


def replicate(args, number):
    rng = np.random.default_rng([args.seed, number])
    catalogue, truth = population(rng)
    priors = {name: f"{family}({first}, {second})" for name, (family, first, second) in PRIORS.items()}
    settings = {"seed": number, "chains": args.chains, "draws": args.draws, "warmup": args.warmup, "priors": priors}
    with collecting_warnings():  # short chains on small catalogues always draw some
        fit = hmmcr.fit(MODEL, catalogue, starts=1, errors="hessian", executor=1)
        return [
            scored(hmmcr.sample(fit, individual=individual, **settings), truth, rng) for individual in (True, False)
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in {"populations": 200, "chains": 1, "draws": 600, "warmup": 100, "seed": 1}.items():
        parser.add_argument(f"--{name}", type=int, default=default, help=f"default: {default}")
    args, began = parser.parse_args(), time.process_time()
    count = args.populations
    found = np.array([replicate(args, number) for number in tracked(range(count), "Populations", count)])

    ranks, covered, widths = found.transpose(2, 3, 1, 0)  # each (quantity, sampler, population)
    histograms = ((ranks * BINS).astype(int)[..., None] == np.arange(BINS)).sum(axis=2)
    uniform = stats.chisquare(histograms, axis=2).pvalue
    columns = np.stack([covered.mean(axis=2), widths.mean(axis=2), uniform], axis=1).reshape(len(LABELS), -1)
    header = [f"{what} ({sampler})" for what in ("coverage", "width", "rank p") for sampler in ("individual", "NUTS")]
    print(text_table(["", *header], [[label, *row] for label, row in zip(LABELS, columns.tolist(), strict=True)]))
    print("\nRanks by tenth, individual | NUTS")
    for label, (individual, nuts) in zip(LABELS, histograms, strict=True):
        print(f"{label:30} {individual} | {nuts}")

    # A count's interval includes both its ends and so covers more than 95%; the ranks allow for that.
    central = (abs(ranks[:, 0] - 0.5) < 0.475).sum(axis=1)
    coverage = [stats.binomtest(int(each), count, 0.95).pvalue for each in central]
    missed = np.array(LABELS)[np.minimum(uniform[:, 0], coverage) < LEVEL / (2 * len(LABELS))]
    print(f"\n{count} populations, {time.process_time() - began:.0f} CPU seconds.")
    print(f"MISSED: {', '.join(missed)}" if len(missed) else "Passed.")
    return int(len(missed) > 0)


if __name__ == "__main__":
    sys.exit(main())
