"""The size and power of each test of `hmmcr.gof`, on catalogues from a plain simulator that shares no code with it.

    python validation/contingency_tests.py --true 1000 --wrong 200

Pass marks. Where the model holds, no test rejects significantly more than 5% of the time. With ample data each also
rejects at least 2.5% of the time, and c-hat averages within 0.05 of 1; thin tables are allowed to be conservative. Each
departure is found at least 80% of the time by the test that is meant for it, and named by a finding.
"""

import argparse
import sys
import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit
from scipy.stats import binomtest

import hmmcr

OCCASIONS = 8
LEVEL = 0.05
LEAST_POWER = 0.8
SURVIVAL = 0.8 + 0.05 * np.sin(np.arange(OCCASIONS))
SIGHTING = 0.5 + 0.1 * np.cos(2 * np.arange(OCCASIONS))


class Study(NamedTuple):
    marked: int = 200  # on each occasion but the last
    states: int = 1
    transients: float = 0  # the share of newly marked animals
    seen_last: float = 0  # this and the next three are added to logit p
    seen_before_last: float = 0
    just_marked: float = 0
    spread: float = 0  # the standard deviation between animals
    goes_back: float = 0  # the chance of returning to the state before, in place of the usual move
    has_gaps: bool = False  # losses on capture, a missed survey, and dots for a third of the animals
    unknown: float = 0  # the share of sightings whose state is not told


TRUE = {
    "ample data": Study(),
    "ample data, three states": Study(marked=600, states=3),
    "losses, a missed survey and dots": Study(has_gaps=True),
    "three states, 30% unknown": Study(marked=600, states=3, unknown=0.3),
    "15 marked a year": Study(marked=15),
}
AMPLE = ("ample data", "ample data, three states")
# Each with the test that should find it, and the words of the finding.
WRONG = {
    "25% transients": (Study(transients=0.25), "3.SR", "transients"),
    "new animals seen less, by 1": (Study(just_marked=-1), "3.Sm", "different times"),
    "trap-happy by 0.7": (Study(seen_last=0.7), "2.CT", "trap-happiness"),
    "trap-shy by 0.7": (Study(seen_last=-0.7), "2.CT", "trap-shyness"),
    "an effect of 1.5, two occasions on": (Study(seen_before_last=1.5), "2.CL", "lasting differences"),
    "animals differ, sd 1.5": (Study(spread=1.5), "overall", "always easier to see"),
    "25% transients, three states": (Study(states=3, transients=0.25), "3G.SR", "transients"),
    "30% go back, three states": (Study(states=3, goes_back=0.3), "WBWA", "memory"),
}


def simulated(study: Study, rng: np.random.Generator) -> hmmcr.Catalogue:
    first = np.repeat(np.arange(OCCASIONS - 1), study.marked)
    n = len(first)
    is_looked_for = np.ones((n, OCCASIONS), bool)
    if study.has_gaps:
        is_looked_for[:, 3] = False
        is_looked_for[::3, [5, 7]] = False
    own_effect = study.spread * rng.standard_normal(n)
    is_transient = rng.random(n) < study.transients
    state = rng.integers(study.states, size=n)
    state_before = state.copy()
    is_alive = np.zeros(n, bool)
    is_removed = np.zeros(n, bool)
    events = np.zeros((n, OCCASIONS), np.int8)
    for t in range(OCCASIONS):
        logit_p = logit(SIGHTING[t]) + own_effect + 0.3 * state + study.just_marked * (first == t - 1)
        logit_p += study.seen_last * (events[:, t - 1] > 0) + study.seen_before_last * (events[:, t - 2] > 0)
        is_seen = ((is_alive & (rng.random(n) < expit(logit_p))) | (first == t)) & is_looked_for[:, t]
        code = np.where(rng.random(n) < study.unknown, study.states + 1, state + 1)
        events[is_seen, t] = code[is_seen]
        if study.has_gaps:
            is_removed |= is_seen & (rng.random(n) < np.where(first == t, 0.2, 0.05))
        survives = rng.random(n) < SURVIVAL[t] - 0.05 * state
        is_alive = (is_alive | is_seen) & survives & ~is_transient & ~is_removed
        moved_to = np.where(rng.random(n) < 0.5, state, rng.integers(study.states, size=n))
        state, state_before = np.where(rng.random(n) < study.goes_back, state_before, moved_to), state
    events[~is_looked_for] = -1
    codes = ["0", *"ABC"[: study.states]]
    if study.unknown:
        codes.append("U")
    catalogue = hmmcr.Catalogue(
        ids=np.arange(n).astype(str),
        years=np.arange(1, OCCASIONS + 1),
        events=events,
        codes=tuple(codes),
        removed=is_removed,
        surveyed=is_looked_for.any(axis=0),
    )
    return catalogue.take((events > 0).any(axis=1))


def results_of(study: Study, count: int, seed: int) -> list:
    rng = np.random.default_rng(seed)
    return [hmmcr.gof(simulated(study, rng), unknown=["U"] if study.unknown else []) for _ in range(count)]


def rejections(results: list, column: str) -> dict[str, int]:
    """By test, how many catalogues it rejected; tests that never have this column are left out."""
    p_values = np.array([result.tests[column].values for result in results])
    names = results[0].tests["test"].values.tolist()
    return {name: int((p < LEVEL).sum()) for name, p in zip(names, p_values.T, strict=True) if np.isfinite(p).any()}


def size_holds(case: str, count: int, seed: int) -> bool:
    study = TRUE[case]
    results = results_of(study, count, seed)
    rejected = rejections(results, "p_value")
    rejected |= {f"z of {test}": number for test, number in rejections(results, "z_p_value").items()}
    c_hat = np.nanmean([result.c_hat for result in results])
    if study.states > 1:
        # The states differ in their rates, so only the tests that tell them apart should hold.
        rejected = {test: number for test, number in rejected.items() if test.endswith(("3G.SR", "WBWA"))}
        c_hat = np.mean([result.tests["c_hat"].sel(test=["3G.SR", "WBWA"]).mean() for result in results])
    warned = np.mean([any("sparse" in message for message in result.warnings) for result in results])
    shares = ", ".join(f"{test} {number / count:.1%}" for test, number in rejected.items())
    print(f"{case}: {shares}; mean c-hat {c_hat:.2f}; {warned:.0%} warned of sparse data", flush=True)

    # About 30 shares are judged, so each at 0.1%.
    holds = all(binomtest(number, count, LEVEL, "greater").pvalue > 0.001 for number in rejected.values())
    if case in AMPLE:
        holds = holds and min(rejected.values()) >= count * LEVEL / 2 and abs(c_hat - 1) < 0.05
    return holds


def power_holds(case: str, count: int, seed: int) -> bool:
    study, test, words = WRONG[case]
    results = results_of(study, count, seed)
    rejected = rejections(results, "p_value")
    named = sum(any(words in finding.suggests for finding in result.findings) for result in results)
    shares = ", ".join(f"{name} {number / count:.0%}" for name, number in rejected.items())
    print(f"{case}: {shares}; named '{words}' {named / count:.0%}", flush=True)
    return min(rejected[test], named) >= LEAST_POWER * count


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--true", type=int, default=1000, help="catalogues for each study in which the model holds")
    parser.add_argument("--wrong", type=int, default=200, help="catalogues for each departure from it")
    args = parser.parse_args()
    warnings.simplefilter("ignore", hmmcr.HmmcrWarning)
    missed = [case for seed, case in enumerate(TRUE) if not size_holds(case, args.true, seed)]
    missed += [case for seed, case in enumerate(WRONG, len(TRUE)) if not power_holds(case, args.wrong, seed)]
    print(f"Missed: {'; '.join(missed)}." if missed else "Passed.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
