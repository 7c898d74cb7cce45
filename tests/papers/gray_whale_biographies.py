"""The gray whale likelihood as Cooke et al. (2016) define it in section 3.2 of their appendix: a sum over biographies.

Nobody is seen before the first survey, so the years before it matter only through the numbers they leave. Biographies
are therefore listed over the catalogue's years, each weighted by the expected number of whales that live it.
"""

import math
from collections import Counter
from functools import cache
from operator import contains
from typing import NamedTuple

import numpy as np

from tests.papers.rates import in_year, logistic

LEAD_IN = 14
YOUNG_MALES = [f"male[{age}]" for age in range(1, 8)]
YOUNG_FEMALES = [f"female[{age}]" for age in range(1, 12)]
MALES = ["male_calf", *YOUNG_MALES, "adult_male"]
FEMALES = ["female_calf", *YOUNG_FEMALES, "pregnant", "lactating", "resting"]
LIVING = MALES + FEMALES
GROUPS = ["calves", "immatures", "adult_male", "lactating", "other_females"]
WHEN_ABSENT = {"preg_effect": 0, "female_ratio": 0.5, "immigration": 0, "immigrant_female_ratio": 0.5}


class Biography(NamedTuple):
    stages: tuple
    sex: str
    availability: float
    """The lifelong shift of the logit of being sampled."""
    expected: float


def shifted(probability, by):
    return logistic(math.log(probability / (1 - probability)) + by)


def strata(spread):
    return (0,) if spread is None else (-spread, 0, spread)


class GrayWhales:
    """A population watched over `years`. A state is a stage and a productivity stratum."""

    def __init__(self, params, years, no_survey=()):
        self.params = WHEN_ABSENT | params
        self.years = list(years)
        self.surveys = [year for year in years if year not in no_survey]
        self.start = self.surveys[0] - LEAD_IN
        self.productivity = strata(params.get("productivity_spread"))
        self.states = [(stage, stratum) for stage in LIVING for stratum in range(len(self.productivity))]
        self.stable = self.stable_shares()
        self.numbers, self.entries = self.project()

    def value(self, name, year):
        return in_year(self.params[name], year)

    def moves(self, state, year):
        """The states that a living whale may have next year, and their chances. What is lacking is death."""
        stage, stratum = state
        survival = self.value("S_calf" if stage.endswith("calf") else "S", year)
        fertility = self.productivity[stratum] + self.value("preg_effect", year)
        if stage in MALES:
            shares = {MALES[min(MALES.index(stage) + 1, len(MALES) - 1)]: 1}
        elif stage == "pregnant":
            shares = {"lactating": 1}
        elif stage in ("lactating", "resting"):
            conceives = shifted(self.value(f"preg_{stage}", year), fertility)
            shares = {"pregnant": conceives, "resting": 1 - conceives}
        elif (age := FEMALES.index(stage)) < 6:
            shares = {FEMALES[age + 1]: 1}
        else:
            conceives = shifted(self.value("preg_first", year), self.params["preg_slope"] * (age - 6) + fertility)
            shares = {"pregnant": conceives, FEMALES[age + 1] if age < 11 else "resting": 1 - conceives}
        return {(to, stratum): survival * share for to, share in shares.items()}

    def over_strata(self, by_stage):
        return Counter({(stage, k): by_stage[stage] / len(self.productivity) for stage, k in self.states})

    def survivors(self, numbers, year):
        after = Counter()
        for state, n in numbers.items():
            for to, chance in self.moves(state, year).items():
                after[to] += n * chance
        return after

    def calves(self, numbers):
        mothers, female = by_stage(numbers)["lactating"], self.params["female_ratio"]
        return self.over_strata(Counter(female_calf=mothers * female, male_calf=mothers * (1 - female)))

    def immigrants(self, year):
        stable, female, arrivals = by_stage(self.stable), self.params["immigrant_female_ratio"], Counter()
        for ages, share in ((YOUNG_FEMALES, female), (YOUNG_MALES, 1 - female)):
            for stage in ages:
                arrivals[stage] = self.value("immigration", year) * share * stable[stage] / sum(stable[s] for s in ages)
        return self.over_strata(arrivals)

    def stable_shares(self):
        """The leading eigenvector of one year's growth without immigration."""
        columns = []
        for state in self.states:
            after = self.survivors({state: 1}, self.start)
            after += self.calves(after)
            columns.append([after[to] for to in self.states])
        values, vectors = np.linalg.eig(np.transpose(columns))
        leading = vectors[:, values.real.argmax()].real
        return dict(zip(self.states, (leading / leading.sum()).tolist(), strict=True))

    def project(self):
        """By year and state: expected numbers, and those of them who joined in that year."""
        numbers = {self.start: {state: self.params["N_initial"] * share for state, share in self.stable.items()}}
        entries = {}
        for year in range(self.start + 1, self.years[-1] + 1):
            alive = self.survivors(numbers[year - 1], year - 1)
            entries[year] = self.calves(alive) + self.immigrants(year)
            numbers[year] = alive + entries[year]
        return numbers, entries

    def lives(self, state, year):
        """Every run of stages from this year to the last, with its probability."""
        stage, left = state[0], self.years[-1] - year
        if left == 0:
            yield (stage,), 1
            return
        moves = self.moves(state, year)
        yield (stage, *["dead"] * left), 1 - sum(moves.values())
        for to, chance in moves.items():
            for later, onward in self.lives(to, year + 1):
                yield (stage, *later), chance * onward

    def biographies(self):
        """Productivity does not alter sampling, so biographies that differ in nothing else are pooled."""
        expected = Counter()
        for t, year in enumerate(self.years):
            for state, n in (self.entries if t else self.numbers)[year].items():
                for stages, chance in self.lives(state, year):
                    expected[("unborn",) * t + stages, "M" if state[0] in MALES else "F"] += n * chance
        shifts = strata(self.params.get("availability_spread"))
        return [Biography(*life, shift, n / len(shifts)) for life, n in expected.items() for shift in shifts]

    def results(self, stage, year, availability):
        """The paper's P: the chance of each sampling result, with None for not seen."""
        if stage not in LIVING or year not in self.surveys:
            return {None: 1}

        def p(group):
            return shifted(in_year(self.params.get(f"p[{group}]") or self.params["p"], year), availability)

        weaned = self.params["weaned"]
        if stage == "lactating":
            seen = {"mother": (1 - weaned) * p("lactating"), "other": weaned * p("lactating")}
        elif stage.endswith("calf"):
            seen = {"accompanied_calf": (1 - weaned) * p("lactating"), "unaccompanied_calf": weaned * p("calves")}
        elif stage in YOUNG_MALES + YOUNG_FEMALES:
            seen = {"other": p("immatures")}
        else:
            seen = {"other": p("adult_male" if stage == "adult_male" else "other_females")}
        return seen | {None: 1 - sum(seen.values())}


class Sums:
    """Sums over all of a population's biographies. A history has one sampling result for each year."""

    def __init__(self, whales):
        self.years, self.biographies = whales.years, whales.biographies()
        results = cache(whales.results)
        self.P = [
            [results(stage, year, b.availability) for stage, year in zip(b.stages, self.years, strict=True)]
            for b in self.biographies
        ]

    def terms(self, history, sex):
        """The paper's b times Q, for each biography that can give the history. A blank sex allows both."""
        for biography, P in zip(self.biographies, self.P, strict=True):
            if sex in ("", biography.sex) and all(map(contains, P, history)):
                Q = math.prod(chances[result] for chances, result in zip(P, history, strict=True))
                yield biography, biography.expected * Q

    def expected_count(self, history, sex):
        return math.fsum(term for _, term in self.terms(history, sex))

    def ever_seen(self):
        return math.fsum(b.expected for b in self.biographies) - self.expected_count([None] * len(self.years), "")

    def stage_probabilities(self, history, sex):
        """By year and stage."""
        sums = Counter()
        for biography, term in self.terms(history, sex):
            sums.update(dict.fromkeys(zip(self.years, biography.stages, strict=True), term))
        total = self.expected_count(history, sex)
        return Counter({cell: n / total for cell, n in sums.items()})


def by_stage(numbers):
    totals = Counter()
    for (stage, _), n in numbers.items():
        totals[stage] += n
    return totals
