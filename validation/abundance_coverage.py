"""A fit's default intervals for numbers of animals and their growth, against populations from `populations.py`.

Pass marks: each 95% interval covers its own quantity 90 to 99% of the time, and is at most 1.3 times as wide as its
errors need. That width is 1 / (1.96 * the root mean square of error / arm), with the arm on the error's side.
"""

import json
from functools import partial

import numpy as np
import populations
import whale_studies as shared

import hmmcr
from hmmcr.checking.checkpoints import run_replicates
from hmmcr.support.text_tables import text_table

BIRDS = {"phi": 0.85, "p": 0.35, "starting": 200, "entries": 40}
GRAY = partial(populations.gray_whales, no_survey=[1996], known_traits=0.7)
# For each: replicates, model, simulator, values and years.
CASES = {
    "jolly_seber": lambda: (300, "jolly_seber", populations.jolly_seber, BIRDS, (2001, 2012)),
    "three_stage": lambda: (
        100,
        "three_stage:south_africa_2012",
        populations.right_whales,
        shared.SOUTH_AFRICA_2012,
        (1979, 2012),
    ),
    "delta_loop": lambda: (
        100,
        "delta_loop:south_africa_2020",
        populations.right_whales,
        shared.SOUTH_AFRICA_2020,
        (1979, 2020),
    ),
    "common": lambda: (100, "common:australia_2018", populations.right_whales, shared.AUSTRALIA_2018, (1993, 2018)),
    "gray_whale_A": lambda: (150, "gray_whale:A", GRAY, shared.at_sakhalin_size(shared.GRAY_A), (1994, 2015)),
    "gray_whale_H": lambda: (50, "gray_whale:H", GRAY, shared.at_sakhalin_size(shared.GRAY_H), (1994, 2015)),
}
STARTING = ("N_calving", "N_receptive", "N_resting", "N_initial")


def replicate(name, seed, number):
    """For each quantity: the truth, the estimate and its limits."""
    _, model, simulate, values, years = CASES[name]()
    table, realised, expected = simulate(values, years, np.random.default_rng([seed, number]))
    fit = hmmcr.fit(model, hmmcr.read(table, years=years, no_survey=[1996] if "gray" in name else []), executor=1)
    every, found = np.arange(years[0], years[1] + 1), {}

    def keep(label, truth, row):
        found[label] = [float(truth), *(row[key].item() for key in ("estimate", "lower", "upper"))]

    for kind, truths, numbers in (("realised", realised, fit.realised), ("expected", expected, fit.abundance)):
        for series, truth in truths.items():
            for when, position in (("middle", len(every) // 2), ("last", -1)):
                keep(f"{kind} {series}, {when} year", truth[position], numbers.sel(name=series, year=every[position]))
        growth = np.polyfit(every, np.log(next(iter(truths.values()))), 1)[0]
        keep(
            f"{kind} growth",
            growth,
            fit.estimates.sel(name="growth_rate" if kind == "expected" else "realised(growth_rate)"),
        )
    for key in (key for key in STARTING if key in values):
        keep(key, values[key], fit.estimates.sel(name=key))
    if "starting" in values:
        keep("entries[first]", values["starting"], fit.estimates.sel(name=f"entries[{years[0]}]"))
    return {"converged": fit.converged, "found": found, "warnings": fit.warnings}


def check(args, name):
    count, record = args.replicates or CASES[name]()[0], args.records and args.records / f"abundance-{name}.jsonl"
    outcomes = run_replicates(
        partial(replicate, name, args.seed), count, args.workers, record, json.dumps([name, args.seed])
    )
    fits = [each.value["found"] for each in outcomes if each.value and each.value["converged"]]
    rows = []
    for label in fits[0]:
        table = np.array([each[label] for each in fits], float)
        truth, estimate, lower, upper = table[~np.isnan(table).any(axis=1)].T
        with np.errstate(all="ignore"):
            shares = np.nan_to_num((truth - estimate) / np.where(truth > estimate, upper - estimate, estimate - lower))
        covered = ((lower - 1e-6 <= truth) & (truth <= upper + 1e-6)).mean()
        # A miss by a vanishing arm counts as a bad miss, and not as an infinite one.
        rows.append([label, len(truth), float(covered), float(1 / (1.96 * np.sqrt((shares.clip(-3, 3) ** 2).mean())))])
    print(text_table(["quantity", "intervals", "coverage", "width"], rows))
    yield f"{len(fits)} of {count} fits converge", len(fits) >= 0.99 * count
    for label, _, coverage, width in rows:
        if not (0.9 <= coverage <= 0.99 and width <= 1.3):
            yield f"{label} is covered {coverage:.1%} of the time, at {width:.2f} times the width needed", False


if __name__ == "__main__":
    shared.run(shared.options(__doc__, CASES), CASES, check)
