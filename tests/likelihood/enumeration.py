"""Random sparse life cycles, and their probabilities by listing every path. It shares nothing with the library."""

from collections import defaultdict
from itertools import pairwise, product

import numpy as np
import pandas as pd

import hmmcr

EVENTS = "AB"


class RandomCycle:
    """Stages s0, s1, ...; every rate is a parameter of its own, with a value for each year."""

    def __init__(self, seed, years=4):
        self.rng = np.random.default_rng(seed)
        self.years = years
        self.params = {}
        self.kinds = {}
        self.stages = [f"s{k}" for k in range(self.rng.integers(2, 5))]
        first, last = self.stages[0], self.stages[-1]

        self.survival = {stage: self.rate(0.4, 0.95) for stage in self.stages}
        self.keeps_mark = {first: self.rate(0.3, 0.9)} if self.happens(0.4) else {}
        self.moves = {}
        self.sightings = {}
        for stage, following in zip(self.stages, [*self.stages[1:], first], strict=True):
            others = [other for other in self.stages if other != following and self.happens(0.4)]
            self.moves[stage] = {other: self.rate(0.05, 0.3) for other in others} | {following: "remainder"}
            self.sightings[stage] = {event: self.rate(0.1, 0.45) for event in EVENTS if self.happens(0.45)}
        self.sightings[first].setdefault("A", self.rate(0.1, 0.45))

        self.initial = {}
        for stage in self.stages:
            if stage == first or self.happens(0.6):
                self.initial[stage] = self.rate(1, 9, "number")
        self.immigrants = {stage: self.rate(1, 3, "number") for stage in self.stages if self.happens(0.3)}
        self.births = {last: {first: self.rate(0.2, 0.9)}} if self.happens(0.5) else {}

    def happens(self, chance):
        return self.rng.random() < chance

    def rate(self, low, high, kind="probability"):
        """The name of a new parameter, with random values for the years 1, 2, ..."""
        name = f"r{len(self.params)}"
        self.params[name] = dict(enumerate(self.rng.uniform(low, high, self.years).tolist(), 1))
        self.kinds[name] = kind
        return name

    def scale_numbers(self, times):
        for name, kind in self.kinds.items():
            if kind == "number":
                self.params[name] = {year: times * number for year, number in self.params[name].items()}

    def model(self):
        stages = {}
        for name in self.stages:
            stages[name] = hmmcr.Stage(survival=self.survival[name], keeps_mark=self.keeps_mark.get(name))
        return hmmcr.Model(
            parameters={name: hmmcr.Parameter(kind=kind, formula="year") for name, kind in self.kinds.items()},
            stages=stages,
            events={event: hmmcr.Event() for event in EVENTS},
            transitions=self.moves,
            emissions={stage: row for stage, row in self.sightings.items() if row},
            initial=self.initial,
            immigrants=self.immigrants,
            births=self.births,
        )

    def value(self, name, year):
        """Here and below, years count from zero."""
        return self.params[name][year + 1]

    def next_stages(self, stage, year):
        """The chance of each stage in the year after."""
        if stage == "dead":
            return {"dead": 1}
        *others, following = self.moves[stage]
        branches = {to: self.value(self.moves[stage][to], year) for to in others}
        branches[following] = 1 - sum(branches.values())
        alive = self.value(self.survival[stage], year)
        return {to: alive * share for to, share in branches.items()} | {"dead": 1 - alive}

    def events(self, stage, year):
        """The chance of each event."""
        seen = {event: self.value(name, year) for event, name in self.sightings.get(stage, {}).items()}
        return seen | {"0": 1 - sum(seen.values())}

    def entries(self):
        """For each year, the expected animals that enter each stage."""
        numbers = {stage: self.value(name, 0) for stage, name in self.initial.items()}
        entries = [dict(numbers)]
        for year in range(1, self.years):
            numbers = self.moved(numbers, year - 1)
            entering = {stage: self.value(name, year) for stage, name in self.immigrants.items()}
            for mother, young in self.births.items():
                mothers = numbers[mother] + entering.get(mother, 0)
                for stage, name in young.items():
                    entering[stage] = entering.get(stage, 0) + mothers * self.value(name, year)
            for stage, number in entering.items():
                numbers[stage] += number
            entries.append(entering)
        return entries

    def moved(self, numbers, year):
        """From numbers by stage to those of the same animals a year later."""
        later = defaultdict(float)
        for stage, number in numbers.items():
            for to, chance in self.next_stages(stage, year).items():
                later[to] += number * chance
        return later

    def biographies(self):
        """Each whole sequence of stages, with the animals expected to live it."""
        for year, entering in enumerate(self.entries()):
            for stage, number in entering.items():
                if number:
                    yield from self.continuations(("unborn",) * year + (stage,), number)

    def continuations(self, life, number):
        if len(life) == self.years:
            yield life, number
            return
        for to, chance in self.next_stages(life[-1], len(life) - 1).items():
            yield from self.continuations((*life, to), number * chance)

    def sighting_records(self, life):
        """Each sequence of events that a life can give, with its chance."""
        yearly = [self.events(stage, year).items() for year, stage in enumerate(life)]
        for sightings in product(*yearly):
            events, chances = zip(*sightings, strict=True)
            yield "".join(events), np.prod(chances)

    def mark_losses(self, life):
        """Each list of the years that an animal can begin with her mark just lost, with its chance."""
        at_risk = [year for year in range(self.years - 1) if life[year] in self.keeps_mark and life[year + 1] != "dead"]
        for losses in product((False, True), repeat=len(at_risk)):
            fresh_starts = []
            chance = 1.0
            for year, is_lost in zip(at_risk, losses, strict=True):
                kept = self.value(self.keeps_mark[life[year]], year)
                chance *= 1 - kept if is_lost else kept
                if is_lost:
                    fresh_starts.append(year + 1)
            yield fresh_starts, chance

    def catalogued(self):
        """By history, then by stages as reported: the expected count. After losing her mark she has a new history."""
        expected = defaultdict(lambda: defaultdict(float))
        for life, number in self.biographies():
            outcomes = product(self.sighting_records(life), self.mark_losses(life))
            for (events, chance_of_events), (fresh_starts, chance_of_losses) in outcomes:
                for start, end in pairwise([0, *fresh_starts, self.years]):
                    history = ("0" * start + events[start:end]).ljust(self.years, "0")
                    reported = life[:end] + ("unrecognised",) * (self.years - end)
                    if history.strip("0"):
                        expected[history][reported] += number * chance_of_events * chance_of_losses
        return expected


def catalogue_of(histories, **columns):
    return hmmcr.read(pd.DataFrame({"id": list(histories), "ch": list(histories), **columns}))
