"""One small life cycle with every kind of detail, and its probabilities by listing every life.

It shares nothing with the library. A life is a year of entry, and then a stage in each year until she dies.
"""

from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

import hmmcr

YEARS = 4
MOVES = {
    "calf": {"yearling": 1.0},
    "yearling": {"home": 0.7, "away": 0.3},
    "home": {"home": 0.7, "away": 0.3},
    "away": {"home": 0.6, "away": 0.4},
}
STAGES_AT_AGE = {0: {"calf"}, 1: {"yearling"}}
ADULTS = {"home", "away"}
EVENTS = {"calf": {"C": 0.8, "A": 0.2}, "yearling": {"A": 1.0}, "home": {"A": 1.0}, "away": {}}
FIRST_STAGES = {"C": {"calf": 1.0}, "A": {"yearling": 0.25, "home": 0.75}}
INITIAL = {"calf": 2.0, "yearling": 1.5, "home": 6.0, "away": 3.0}
CALVES = {1: 9.0, 2: 3.0, 3: 1.0, 4: 2.5}
S, P, R = 0.75, 0.4, 0.35
SLOPES = {"visit": 0.5, "seen_last": 0.8, "seen_before": -0.6, "survival": 0.9}
SPREAD = 1.3

# Each animal's own effect, by Gauss-Legendre on ±8 standard deviations.
_nodes, _weights = np.polynomial.legendre.leggauss(80)
Z = 8 * _nodes
Z_WEIGHTS = 8 * _weights * np.exp(-(Z**2) / 2) / np.sqrt(2 * np.pi)


class Design(NamedTuple):
    population: bool
    visits: tuple[int, ...] | None = None
    memory: bool = False
    own_effect: bool = False
    deaths: str | None = None
    """None, "given" or "found"."""
    facts: bool = False
    scale: float = 1.0

    @property
    def survival_remembers(self):
        return self.memory and not self.population

    def model(self):
        terms = ["1"]
        if self.visits:
            terms.append("I(visit - 1)")
        if self.memory:
            terms += ["seen_last", "seen_before"]
        if self.own_effect:
            terms.append("(1|id)")
        parameters = {
            "S": hmmcr.Parameter(formula="seen_last" if self.survival_remembers else None),
            "p": hmmcr.Parameter(formula=" + ".join(terms)),
            "leave": hmmcr.Parameter(),
        }
        found = None
        if self.deaths == "found":
            parameters["r"] = hmmcr.Parameter()
            found = "r"
        facts = {fact: fact for fact in ("born", "min_age", "alive_from", "alive_to") if self.facts}
        if self.deaths:
            facts["died"] = "died"
        start = {"first_capture": {"A": {"yearling": 0.25, "home": "remainder"}}}
        if self.population:
            parameters["calves"] = hmmcr.Parameter(kind="data")
            initial = {stage: self.scale * number for stage, number in INITIAL.items()}
            start = {"initial": initial, "immigrants": {"calf": f"{self.scale} * calves"}}
        return hmmcr.Model(
            parameters=parameters,
            stages={
                "calf": hmmcr.Stage(age=0, survival="S", sighting="p", found=found),
                "yearling": hmmcr.Stage(age=1, survival="S", sighting="p", found=found),
                "home": hmmcr.Stage(survival="S", sighting="p", found=found),
                "away": hmmcr.Stage(survival="S", found=found),
            },
            events={"A": hmmcr.Event(code="A"), "C": hmmcr.Event(code="C")},
            transitions={
                "calf": {"yearling": "remainder"},
                "yearling": {"away": "leave", "home": "remainder"},
                "home": {"away": "leave", "home": "remainder"},
                "away": {"away": 0.4, "home": "remainder"},
            },
            emissions={"calf": {"C": 0.8, "A": "remainder"}, "yearling": {"A": 1}, "home": {"A": 1}},
            facts=facts,
            **start,
        )

    def values(self):
        """All but `leave`, which is 0.3."""
        values = {"p:Intercept": logit(P)}
        if self.visits:
            values["p:I(visit - 1)"] = SLOPES["visit"]
        if self.memory:
            values |= {"p:seen_last[1]": SLOPES["seen_last"], "p:seen_before[1]": SLOPES["seen_before"]}
        if self.survival_remembers and not self.visits:
            # Given first capture every animal has been seen before, so that is the reference level.
            values["p:Intercept"] += values.pop("p:seen_before[1]")
            values["p:seen_before[0]"] = -SLOPES["seen_before"]
        if self.own_effect:
            values["sd(p)"] = SPREAD
        if self.survival_remembers:
            values |= {"S:Intercept": logit(S), "S:seen_last[1]": SLOPES["survival"]}
        else:
            values["S"] = S
        if self.deaths == "found":
            values["r"] = R
        if self.population:
            values["calves"] = CALVES
        return values


class Animal(NamedTuple):
    """Years count from 1. A fact that is not known is NaN, with which every comparison is false."""

    seasons: tuple[str, ...]
    """A character for each visit."""
    born: float = np.nan
    min_age: float = np.nan
    alive_from: float = np.nan
    alive_to: float = np.nan
    died: float = np.nan

    def is_seen(self, year):
        return year >= 1 and bool(self.seasons[year - 1].strip("0."))

    @property
    def first_seen(self):
        return next(year for year in range(1, YEARS + 1) if self.is_seen(year))


def lives_from(entry, stage):
    """Each as {year: stage}, with the chance of its moves."""
    yield {entry: stage}, 1.0
    if entry < YEARS:
        for following, chance in MOVES[stage].items():
            for later, later_chance in lives_from(entry + 1, following):
                yield {entry: stage} | later, chance * later_chance


def season_chance(design, stage, events, seen_last=False, seen_before=False):
    """By z. With repeat visits, memory starts afresh in each season."""
    if design.visits:
        seen_last = seen_before = False
    chance = np.ones_like(Z)
    for visit, event in enumerate(events):
        effect = design.own_effect * SPREAD * Z + bool(design.visits) * SLOPES["visit"] * visit
        effect = effect + design.memory * (SLOPES["seen_last"] * seen_last + SLOPES["seen_before"] * seen_before)
        p = expit(logit(P) + effect) * bool(EVENTS[stage])
        if event != ".":
            chance = chance * (1 - p if event == "0" else p * EVENTS[stage].get(event, 0))
        seen_last = event not in "0."
        seen_before |= seen_last
    return chance


def agrees_with_facts(design, animal, life):
    entry, last = min(life), max(life)
    if any(animal.is_seen(year) and year not in life for year in range(1, YEARS + 1)):
        return False
    if last > animal.died or last < animal.alive_to or last < animal.alive_from:
        return False
    if design.deaths == "found" and last < animal.died:
        return False
    if design.population and entry > max(np.fmin(animal.alive_from, animal.alive_to), 1) > 0:
        return False
    age = entry - animal.born
    if age < 0 or (age >= 0 and life[entry] not in STAGES_AT_AGE.get(age, ADULTS)):
        return False
    least_age = entry - animal.first_seen + animal.min_age
    return not (least_age > {"calf": 0, "yearling": 1}.get(life[entry], np.inf))


def fate_chance(design, animal, life):
    """Of surviving each year of the life, and then of its end."""
    reporting = R if design.deaths == "found" else 0.0
    chance = 1.0
    for year in life:
        survival = expit(logit(S) + design.survival_remembers * SLOPES["survival"] * animal.is_seen(year))
        if year + 1 in life:
            chance *= survival
        elif reporting and year == animal.died:
            chance *= (1 - survival) * reporting
        else:
            chance *= (1 - survival) * (1 - reporting) + survival * (year == YEARS)
    return chance


def first_season_given_capture(design, animal, stage):
    """By z, with its weight: the first season, given the event of its first sighting."""
    events = animal.seasons[animal.first_seen - 1]
    if not design.visits:
        return Z_WEIGHTS
    first_event = events.strip("0.")[0]
    same_first_event = 0
    for other in product(*("." if event == "." else "0AC" for event in events)):
        if "".join(other).strip("0.")[:1] == first_event:
            same_first_event += season_chance(design, stage, other)
    return Z_WEIGHTS * season_chance(design, stage, events) / (Z_WEIGHTS @ same_first_event)


def starts(design, animal):
    """The year, the stage and the weight of each way to begin."""
    if design.population:
        yield from ((1, stage, design.scale * number) for stage, number in INITIAL.items())
        yield from ((year, "calf", design.scale * CALVES[year]) for year in range(2, YEARS + 1))
    else:
        first_event = animal.seasons[animal.first_seen - 1].strip("0.")[0]
        yield from ((animal.first_seen, stage, share) for stage, share in FIRST_STAGES[first_event].items())


def weighted_lives(design, animal):
    for entry, first_stage, weight in starts(design, animal):
        for life, moves in lives_from(entry, first_stage):
            if not agrees_with_facts(design, animal, life):
                continue
            by_z = Z_WEIGHTS if design.population else first_season_given_capture(design, animal, first_stage)
            for year, stage in life.items():
                if design.population or year > entry:
                    memory = animal.is_seen(year - 1), animal.first_seen < year
                    by_z = by_z * season_chance(design, stage, animal.seasons[year - 1], *memory)
            yield life, weight * moves * fate_chance(design, animal, life) * by_z.sum()


def chance_of(design, animal):
    """The expected number with this record or, without a population, its chance given first capture."""
    return sum(weight for _, weight in weighted_lives(design, animal))


def stage_chances(design, animal):
    """By year and stage."""
    chances = defaultdict(float)
    total = chance_of(design, animal)
    for life, weight in weighted_lives(design, animal):
        for year, stage in life.items():
            chances[year, stage] += weight / total
    return chances


def expected_ever_seen(design):
    ever_seen = 0.0
    for entry, first_stage, weight in starts(design, None):
        for life, moves in lives_from(entry, first_stage):
            fate = S ** (len(life) - 1) * (1 if max(life) == YEARS else 1 - S)
            never = Z_WEIGHTS
            for year, stage in life.items():
                never = never * season_chance(design, stage, "0" * (design.visits[year - 1] if design.visits else 1))
            ever_seen += weight * moves * fate * (1 - never.sum())
    return ever_seen
