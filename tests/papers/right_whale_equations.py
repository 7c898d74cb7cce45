"""The population, seen/unseen and likelihood equations of the three right whale papers.

Numbers such as A8 are those of the 2024 paper; the 2013 and 2021 papers do not number theirs.
"""

import math
import statistics
from typing import NamedTuple

from tests.papers.appendix_tables import sightings
from tests.papers.rates import OLDEST_IMMATURE, maturing, ogive
from tests.papers.right_whale_paths import sum_over_paths


class Mature(NamedTuple):
    receptive: float = 0
    resting: float = 0
    calving: float = 0
    unsuccessful: float = 0


class Year(NamedTuple):
    young: list
    """By age, calves first."""
    recognised: list
    """The share of each age that is in the catalogue before this year's survey."""
    recruits: float
    """Receptive for the first time."""
    N: Mature
    unseen: Mature
    seen: Mature


# Each paper's step takes this year's numbers and next year's recruits (all, unseen, seen), and gives N, unseen, seen.


def step_2013(r, N, U, K, recruits, p_unsuccessful):
    """K stands for the papers' superscript S, which would clash with survival."""
    a, b, g, p, S = r.alpha, r.beta, r.gamma, r.p_adult, r.S
    everyone = Mature(
        receptive=recruits[0] + (1 - b) * N.resting * S + a * N.calving * S,
        resting=b * N.resting * S + (1 - a) * N.calving * S + g * N.receptive * S,
        calving=(1 - g) * N.receptive * S,
    )
    unseen = Mature(
        receptive=recruits[1] + (1 - b) * U.resting * S + a * (1 - p) * U.calving * S,
        resting=b * U.resting * S + (1 - a) * (1 - p) * U.calving * S + g * U.receptive * S,
        calving=(1 - g) * U.receptive * S,
    )
    seen = Mature(
        receptive=recruits[2] + (1 - b) * K.resting * S + a * p * U.calving * S + a * K.calving * S,
        resting=b * K.resting * S + (1 - a) * p * U.calving * S + (1 - a) * K.calving * S + g * K.receptive * S,
        calving=(1 - g) * K.receptive * S,
    )
    return everyone, unseen, seen


def step_2021(r, N, U, K, recruits, p_unsuccessful):
    """The 2013 equations, with a delta term in each receptive equation and 1 - gamma - delta in each calving one."""
    return [
        after._replace(
            receptive=after.receptive + r.delta * before.receptive * r.S,
            calving=(1 - r.gamma - r.delta) * before.receptive * r.S,
        )
        for before, after in zip((N, U, K), step_2013(r, N, U, K, recruits, p_unsuccessful), strict=True)
    ]


def step_2024(r, N, U, K, recruits, p_unsuccessful):
    """A3 to A17. As printed, `p_unsuccessful` is `p_adult`. A5, A12 and A13 only add up the two kinds of mother."""
    a, b, bs, g, d, p, q, S = r.alpha, r.beta, r.beta_star, r.gamma, r.delta, r.p_adult, p_unsuccessful, r.S
    A3 = (1 - b) * N.resting + a * N.calving + (1 - bs) * N.unsuccessful + d * N.receptive
    A4 = b * N.resting + (1 - a) * N.calving + bs * N.unsuccessful + g * N.receptive
    A8 = (1 - b) * U.resting + a * (1 - p) * U.calving + (1 - bs) * (1 - q) * U.unsuccessful + d * U.receptive
    A9 = (1 - b) * K.resting + a * p * U.calving + a * K.calving
    A9 += (1 - bs) * q * U.unsuccessful + (1 - bs) * K.unsuccessful + d * K.receptive
    A10 = b * U.resting + (1 - a) * (1 - p) * U.calving + bs * (1 - q) * U.unsuccessful + g * U.receptive
    A11 = b * K.resting + (1 - a) * p * U.calving + (1 - a) * K.calving
    A11 += bs * q * U.unsuccessful + bs * K.unsuccessful + g * K.receptive
    succeeds, fails = (1 - g - d - r.lam) * S, r.lam * S  # A6 and A7; A14 to A17
    return (
        Mature(recruits[0] + A3 * S, A4 * S, succeeds * N.receptive, fails * N.receptive),
        Mature(recruits[1] + A8 * S, A10 * S, succeeds * U.receptive, fails * U.receptive),
        Mature(recruits[2] + A9 * S, A11 * S, succeeds * K.receptive, fails * K.receptive),
    )


STEPS = {"three_stage": step_2013, "delta_loop": step_2021, "common": step_2024}


class Population:
    """One paper's projection. The two flags choose between the readings of its contradictions."""

    def __init__(self, model, rates, as_printed=False, unsuccessful_seen=True):
        self.rates, self.as_printed, self.unsuccessful_seen = rates, as_printed, unsuccessful_seen
        self.years = [self.first_year(rates[0])]
        for r in rates[:-1]:
            self.years.append(self.next_year(STEPS[model], r, self.years[-1]))

    def calves(self, r, N):
        return r.female_ratio * (N.calving + N.unsuccessful * self.unsuccessful_seen)

    def p_unsuccessful(self, r):
        return r.p_adult * self.unsuccessful_seen

    def first_year(self, r):
        """A18. Nobody is in the catalogue yet."""
        N = Mature(r.N_receptive, r.N_resting, r.N_calving, r.N_unsuccessful)
        young = [self.calves(r, N)]
        for age in range(OLDEST_IMMATURE):
            young.append(r.tau * young[age] * staying(r, age))
        return Year(young, [0] * len(young), r.tau * recruited(r, young), N, N, Mature())

    def next_year(self, step, r, now):
        """A1, then the paper's equations for mature females."""
        known = [n * share for n, share in zip(now.young, now.recognised, strict=True)]
        unknown = [n * (1 - share) for n, share in zip(now.young, now.recognised, strict=True)]
        recruits = [recruited(r, young) for young in (now.young, unknown, known)]
        N, unseen, seen = step(r, now.N, now.unseen, now.seen, recruits, self.p_unsuccessful(r))
        young = [self.calves(r, N), *(n * staying(r, age) for age, n in enumerate(now.young[:-1]))]
        yearlings = r.p_calf * (1 - r.rho if self.as_printed else r.rho)
        return Year(young, [0, yearlings, *now.recognised[1:-1]], recruits[0], N, unseen, seen)

    def abundance(self):
        table = by_stage([(year.young, year.N) for year in self.years])
        table["parous"] = [sum(year.N) - year.recruits for year in self.years]
        table["total"] = [(sum(year.young) + sum(year.N)) / self.rates[0].female_ratio for year in self.years]
        return table

    def unseen(self):
        return by_stage(
            [([n * (1 - share) for n, share in zip(y.young, y.recognised, strict=True)], y.unseen) for y in self.years]
        )

    def growth_rate(self):
        logs = [math.log(n) for n in self.abundance()["parous"]]
        return statistics.linear_regression(range(len(logs)), logs).slope

    def first_sightings(self, t, code):
        """The expected number of animals that join the catalogue in year t with this code, by their stage."""
        r, year = self.rates[t], self.years[t]
        if code == "C":
            return {"calf": year.young[0] * r.p_calf}
        unsuccessful = year.unseen.unsuccessful * self.p_unsuccessful(r)
        return {"calving": year.unseen.calving * r.p_adult, "unsuccessful": unsuccessful}

    def expected_count(self, history):
        """A20 and A24. The 2024 paper gives no tables, so q is the sum over paths from each stage she may be in."""
        t = sightings(history)[0]
        return sum(
            n * sum_over_paths(self.rates[t:], history[t:], stage, self.unsuccessful_seen)
            for stage, n in self.first_sightings(t, history[t]).items()
        )

    def loglik(self, histories):
        """A22 plus A23, which A19 and A21 lead to."""
        ever_seen = sum(sum(self.first_sightings(t, code).values()) for t in range(len(self.years)) for code in "1C")
        return sum(math.log(self.expected_count(history)) for history in histories) - ever_seen


def staying(r, age):
    return r.Sj if age == 0 else (1 - ogive(r, age)) * r.S


def recruited(r, young):
    return sum(n * maturing(r, age) for age, n in enumerate(young)) * r.S


def by_stage(years):
    names = ["calf", *(f"immature[{age}]" for age in range(1, OLDEST_IMMATURE + 1)), *Mature._fields]
    return dict(zip(names, zip(*([*young, *mature] for young, mature in years), strict=True), strict=True))


def penalty(values, reference):
    """A25 and A26 (before its weight), and their counterparts in the other two papers."""
    mean, variance = statistics.mean(reference), statistics.variance(reference)
    return sum((value - mean) ** 2 for value in values) / (2 * variance)
