"""The size and power of `hmmcr.check`, on right whale catalogues that are all fitted without a delta-loop.

    python validation/goodness_of_fit.py --true 400 --wrong 100 --replicates 99

Pass marks: with the true model, rejections at 5% agree with 5% and the p-values average a half; a delta-loop in a few
years is found at least 80% of the time; counting every whale twice gives an overdispersion near 2.
"""

import argparse
import sys
import time
import warnings
from functools import partial

import attrs
import numpy as np
from scipy.stats import binomtest

import hmmcr
from hmmcr.support.executors import run_tasks, value_of

YEARS = range(1996, 2021)
LEVEL = 0.05
VALUES = {"S": 0.985, "Sj": 0.85, "alpha": 0.03, "beta": 0.2, "gamma": 0.07, "rho": 0.9, "a_m": 6.4, "omega": 1.0}
VALUES |= {"tau": 1.0, "N_calving": 70, "N_receptive": 75, "N_resting": 85, "p_calf": 0.15}
VALUES |= {"p_adult": {year: 0.7 + 0.08 * np.sin(2.0 * year) for year in YEARS}}
BAD_YEARS = {2014: 0.14, 2015: 0.67, 2016: 0.45, 2019: 0.57}
TRUE, LOOP, STEADY_LOOP, TWICE = "true model", "delta in four years", "delta 0.2 in every year", "each whale twice"
DELTAS = {LOOP: {year: BAD_YEARS.get(year, 0.0) for year in YEARS}, STEADY_LOOP: 0.2, TWICE: 0.0, TRUE: 0.0}


def one_check(case: str, replicates: int, seed: int) -> tuple[float, float, int, int]:
    catalogue = hmmcr.simulate("delta_loop", VALUES | {"delta": DELTAS[case]}, (YEARS[0], YEARS[-1]), seed=seed)
    if case == TWICE:
        catalogue = attrs.evolve(catalogue, counts=2 * catalogue.counts)
    fit = hmmcr.fit("three_stage:start_penalty", catalogue, formulas={"p_calf": "1"}, starts=1, errors="hessian")
    result = hmmcr.check(fit, replicates, seed=seed, executor=1)
    return result.p_value, result.overdispersion, len(result.failures), catalogue.animals


def passes(case: str, p_values: np.ndarray, overdispersion: float, replicates: int) -> bool:
    rejected, count = int((p_values <= LEVEL).sum()), len(p_values)
    if case == TRUE:
        centred = abs(p_values.mean() - (replicates + 2) / (2 * replicates + 2)) < 3 * np.sqrt(1 / 12 / count)
        return binomtest(rejected, count, LEVEL).pvalue > 0.01 and centred and abs(overdispersion - 1) < 0.05
    # A steady loop has no mark: longer rests give nearly the same intervals, so it is shown as a limit.
    return {LOOP: rejected >= 0.8 * count, TWICE: 1.7 < overdispersion < 2.3, STEADY_LOOP: True}[case]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--true", type=int, default=100, help="catalogues from the fitted model")
    parser.add_argument("--wrong", type=int, default=15, help="catalogues for each departure from it")
    parser.add_argument("--replicates", type=int, default=19, help="in each check; one short of a multiple of 20")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", hmmcr.HmmcrWarning)
    missed = []
    for number, case in enumerate(DELTAS):
        count = args.true if case == TRUE else args.wrong
        seeds = range(100_000 * number, 100_000 * number + count)
        outcomes = run_tasks(partial(one_check, case, args.replicates), seeds, args.workers, case)
        p_values, factors, failures, animals = np.array([value_of(outcome) for outcome in outcomes]).T
        missed += [case] * (not passes(case, p_values, factors.mean(), args.replicates))
        print(
            f"{case}: rejected {(p_values <= LEVEL).sum()} of {count} at 5% and {(p_values <= 0.2).sum()} at 20%; "
            f"mean p {p_values.mean():.3f}; overdispersion {factors.mean():.2f} (sd {factors.std():.2f}); "
            f"{failures.sum():.0f} failed replicates; {animals.mean():.0f} whales; "
            f"{time.process_time():.0f} s of this process's CPU so far",
            flush=True,
        )
    print(f"Missed: {', '.join(missed)}." if missed else "Passed.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
