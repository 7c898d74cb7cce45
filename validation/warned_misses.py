"""Whether the fit itself warns of the rates whose intervals fall short in the other studies.

Pass mark: at least 90% of the intervals either hold the truth or belong to a rate that a warning names.
"""

from functools import partial

import numpy as np
import populations
import whale_studies as shared

import hmmcr
from hmmcr.support.executors import run_tasks, value_of

CONSTANT = {name: value for name, value in shared.SOUTH_AFRICA_2020.items() if name != "sd(beta)"} | {"delta": 0.05}
YEARS = (1979, 2020)
# For each rate: the model and its options, the true values, and the words of the warning.
CASES = {
    "delta": ("delta_loop:south_africa_2020", {"weight": 2.5}, shared.SOUTH_AFRICA_2020, "The penalty"),
    "gamma": ("delta_loop:start_penalty", {}, CONSTANT, "hardly tell"),
}


def replicate(rate, seed, number):
    """For each interval, whether it holds the truth and whether it is warned of."""
    name, options, values, words = CASES[rate]
    table = populations.right_whales(values, YEARS, np.random.default_rng([seed, number]))[0]
    fit = hmmcr.fit(hmmcr.model(name, options), hmmcr.read(table, years=YEARS), errors="hessian", executor=1)
    is_warned = any(words in message and rate in message for message in fit.warnings)
    truths = (
        {f"delta[{year}]": values[rate][year] for year in range(2014, 2020)}
        if rate == "delta"
        else {rate: values[rate]}
    )
    rows = fit.estimates.sel(name=list(truths))
    truth = np.array(list(truths.values()))
    holds = (rows["lower"].values <= truth + 1e-9) & (truth <= rows["upper"].values)
    return [(each, is_warned) for each in holds[rows["lower"].notnull().values]]


def check(args, rate):
    outcomes = run_tasks(partial(replicate, rate, args.seed), range(args.replicates or 40), args.workers, "Fitting")
    holds, is_warned = np.array([pair for outcome in outcomes for pair in value_of(outcome)]).T
    print(f"{len(holds)} intervals: {holds.mean():.0%} hold the truth, and {is_warned.mean():.0%} are warned of.")
    yield f"{(holds | is_warned).mean():.1%} hold the truth or are warned of", (holds | is_warned).mean() >= 0.9


if __name__ == "__main__":
    shared.run(shared.options(__doc__, CASES), CASES, check)
