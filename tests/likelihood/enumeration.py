"""Random sparse life cycles, and their probabilities by listing every path. It shares nothing with the library."""

from collections import defaultdict
from itertools import product

import numpy as np
import pandas as pd

import hmmcr

EVENTS = "AB"


class RandomCycle:
    """Stages s0, s1, ...; every rate is a parameter of its own, with a value for each year."""

    def __init__(self, seed, years=4):
        self.rng, self.years, self.params, self.kinds = np.random.default_rng(seed), years, {}, {}
        rng, count = self.rng, int(self.rng.integers(2, 5))
        self.stages = [f"s{k}" for k in range(count)]
        self.survival = {stage: self.rate(0.4, 0.95) for stage in self.stages}
        self.keeps = {self.stages[0]: self.rate(0.3, 0.9)} if rng.random() < 0.4 else {}
        self.moves, self.sightings = {}, {}
        for k, stage in enumerate(self.stages):
            following = self.stages[(k + 1) % count]
            others = [other for other in self.stages if other != following and rng.random() < 0.4]
            self.moves[stage] = {other: self.rate(0.05, 0.3) for other in others} | {following: "remainder"}
            self.sightings[stage] = {event: self.rate(0.1, 0.45) for event in EVENTS if rng.random() < 0.45}
        self.sightings[self.stages[0]].setdefault("A", self.rate(0.1, 0.45))
        self.initial = {
            stage: self.rate(1, 9, "number") for stage in self.stages if stage == "s0" or rng.random() < 0.6
        }
        self.immigrants = {stage: self.rate(1, 3, "number") for stage in self.stages if rng.random() < 0.3}
        self.births = {self.stages[-1]: {self.stages[0]: self.rate(0.2, 0.9)}} if rng.random() < 0.5 else {}

    def rate(self, low, high, kind="probability"):
        name = f"r{len(self.params)}"
        self.params[name] = dict(enumerate(self.rng.uniform(low, high, self.years).tolist(), 1))
        self.kinds[name] = kind
        return name

    def model(self):
        return hmmcr.Model(
            parameters={name: hmmcr.Parameter(kind=kind, formula="year") for name, kind in self.kinds.items()},
            stages={
                name: hmmcr.Stage(survival=self.survival[name], keeps_mark=self.keeps.get(name)) for name in self.stages
            },
            events={event: hmmcr.Event() for event in EVENTS},
            transitions=self.moves,
            emissions={stage: row for stage, row in self.sightings.items() if row},
            initial=self.initial,
            immigrants=self.immigrants,
            births=self.births,
        )

    def value(self, name, year):
        return self.params[name][year + 1]

    def next_stages(self, stage, year):
        branches = {to: self.value(name, year) for to, name in self.moves[stage].items() if name != "remainder"}
        branches[list(self.moves[stage])[-1]] = 1 - sum(branches.values())
        alive = self.value(self.survival[stage], year)
        return {to: alive * share for to, share in branches.items()} | {"dead": 1 - alive}

    def events(self, stage, year):
        seen = {event: self.value(name, year) for event, name in self.sightings.get(stage, {}).items()}
        return seen | {"0": 1 - sum(seen.values())}

    def entries(self):
        """For each year, the expected animals that enter each stage."""
        numbers = {stage: self.value(name, 0) for stage, name in self.initial.items()}
        entries = [dict(numbers)]
        for year in range(1, self.years):
            earlier, numbers = numbers, defaultdict(float)
            for stage in earlier.keys() - {"dead"}:
                for to, chance in self.next_stages(stage, year - 1).items():
                    numbers[to] += earlier[stage] * chance
            new = defaultdict(float, {stage: self.value(name, year) for stage, name in self.immigrants.items()})
            for mother, young in self.births.items():
                for stage, name in young.items():
                    new[stage] += (numbers[mother] + new.get(mother, 0)) * self.value(name, year)
            for stage, number in new.items():
                numbers[stage] += number
            entries.append(dict(new))
        return entries

    def biographies(self):
        """Each whole sequence of stages, with the animals expected to live it."""
        for first, entering in enumerate(self.entries()):
            lives = [(("unborn",) * first + (stage,), number) for stage, number in entering.items() if number]
            for year in range(first, self.years - 1):
                lives = [
                    ((*life, to), number * chance)
                    for life, number in lives
                    for to, chance in ({"dead": 1} if life[-1] == "dead" else self.next_stages(life[-1], year)).items()
                ]
            yield from lives

    def catalogued(self):
        """History -> stages as reported -> expected count. An animal that loses her mark can give several histories."""
        found = defaultdict(lambda: defaultdict(float))
        for life, number in self.biographies():
            can_lose = [year for year in range(self.years - 1) if life[year] in self.keeps and life[year + 1] != "dead"]
            for sightings in product(*(self.events(stage, year).items() for year, stage in enumerate(life))):
                events = "".join(event for event, _ in sightings)
                for losses in product((False, True), repeat=len(can_lose)):
                    weight = number * np.prod([chance for _, chance in sightings])
                    for year, lost in zip(can_lose, losses, strict=True):
                        kept = self.value(self.keeps[life[year]], year)
                        weight *= 1 - kept if lost else kept
                    cuts = [0, *(year + 1 for year, lost in zip(can_lose, losses, strict=True) if lost), self.years]
                    for start, end in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
                        history = ("0" * start + events[start:end]).ljust(self.years, "0")
                        if history.strip("0"):
                            found[history][life[:end] + ("unrecognised",) * (self.years - end)] += weight
        return found


def catalogue_of(histories, **columns):
    return hmmcr.read(pd.DataFrame({"id": list(histories), "ch": list(histories), **columns}))
