"""Tiny populations, and their posteriors by rejection: simulate from the prior, and keep what gives the catalogue."""

from typing import NamedTuple

import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.graph.loading import from_toml
from hmmcr.likelihood.binding import Binding
from hmmcr.simulation.chances import Chances, chances_of
from hmmcr.simulation.herd import NOBODY, Herd

# Generations are short and sightings few, so that uncatalogued ancestors matter. The strata differ in sighting, and
# the two kinds of mother in the sex of their young. The first year may have more young than mothers, or fewer.
PAIRED = """
lead_in = 2
[parameters]
S = {}
p = {}
N = { kind = "number" }
spread = { kind = "positive", fixed = 1.5 }
[stages]
daughter = { survival = 0.9 }
son = { survival = 0.6 }
novice = { survival = "S" }
nursing = { survival = "S" }
resting = { survival = "S" }
bull = { survival = 0.5 }
[groups]
young = ["daughter", "son"]
mothers = ["novice", "nursing"]
[traits.sex]
female = ["daughter", "mothers", "resting"]
male = ["son", "bull"]
[strata]
boldness = { levels = ["shy", "bold"], spread = "spread", shifts = ["p"] }
[events]
mother = { code = "M" }
calf = { code = "C" }
lone = { code = "L" }
other = { code = "O" }
[transitions]
daughter = { novice = 0.6, resting = "remainder" }
son = { bull = 1 }
mothers = { nursing = 0.4, resting = "remainder" }
resting = { nursing = 0.6, resting = "remainder" }
bull = { bull = 1 }
[emissions]
young = { calf = "0.5 * p", lone = "0.5 * p" }
mothers = { mother = "0.5 * p", other = "0.3 * p" }
resting = { other = "p" }
bull = { other = "0.6 * p" }
[births]
novice = { daughter = 0.8, son = 0.2 }
nursing = { daughter = 0.5, son = 0.5 }
[pairs]
mother = "mother"
young = "calf"
apart = 0.5
[initial]
nursing = "0.5 * N"
resting = "0.5 * N"
daughter = 0.35
son = 0.35
"""
ALIKE = PAIRED.replace("daughter = 0.8, son = 0.2", "daughter = 0.5, son = 0.5")

# A mother has a young with chance 0.7, marks are lost, and some animals immigrate.
FADING = """
lead_in = 1
[parameters]
S = {}
p = {}
N = { kind = "number" }
[stages]
young = { survival = 0.9, keeps_mark = 0.4 }
resting = { survival = "S" }
nursing = { survival = "S" }
[events]
lone = { code = "L" }
other = { code = "O" }
[transitions]
young = { resting = 1 }
resting = { nursing = 0.7, resting = "remainder" }
nursing = { nursing = 0.3, resting = "remainder" }
[emissions]
young = { lone = "p" }
resting = { other = "0.8 * p" }
nursing = { other = "0.5 * p" }
[births]
nursing = { young = 0.7 }
[initial]
nursing = "0.5 * N"
resting = "0.5 * N"
young = "newborn"
[immigrants]
nursing = 0.1
resting = 0.1
"""
PRIORS = {"S": "beta(4, 2)", "p": "beta(3, 3)", "N": "gamma(4, 3)"}
BATCH = 25_000


def catalogue(histories, **columns):
    """Animals named a, b, c... from 2001."""
    codes = ("0", *sorted(set("".join(histories)) - {"0", "."}))
    return Catalogue(
        ids=np.array([chr(ord("a") + k) for k in range(len(histories))]),
        years=2001 + np.arange(len(histories[0])),
        events=np.array([[-1 if code == "." else codes.index(code) for code in each] for each in histories], np.int8),
        codes=codes,
        **columns,
    )


def model(text):
    return from_toml('name = "tiny"\n' + text, "tiny")


def bound(text, histories, **columns):
    return Binding(model(text), catalogue(histories, **columns))


def prior_points(binding, count, rng):
    survival, sighting = rng.beta(4, 2, count), rng.beta(3, 3, count)
    linked = {"S": survival / (1 - survival), "p": sighting / (1 - sighting), "N": rng.gamma(4, 1 / 3, count)}
    return np.log(np.stack([linked[each.name] for each in binding.coordinates], axis=1))


class Kept(NamedTuple):
    points: np.ndarray
    realised: np.ndarray
    stages: np.ndarray
    """(draws, animals, years): a stage, NOBODY if she is not alive, or the number of stages once her mark is lost."""
    mothers: np.ndarray
    """(draws, animals): the mother's place in the catalogue, or NOBODY."""


def by_rejection(binding, catalogues, batches, rng):
    """For each list of distinct histories. A herd holds many populations, each a profile with its own parameters."""
    programs = [binding.function(term) for term in chances_of(binding, True)]
    kept = [[] for _ in catalogues]
    for _ in range(batches):
        points = prior_points(binding, BATCH, rng)
        herd = Herd(binding, Chances(*(program(points)[:, 0] for program in programs)), rng)
        for found, each in zip(kept, _matches(binding, herd, points, catalogues), strict=True):
            found.append(each)
    return [Kept(*map(np.concatenate, zip(*found, strict=True))) for found in kept]


def _matches(binding, herd, points, catalogues):
    years, stages, most = len(binding.frame.years), len(binding.graph.stages), 40 * BATCH
    lives, realised = np.full((most, years), NOBODY, np.int8), np.zeros((BATCH, years, stages), np.int16)
    mother_of, latest_mark = np.full((2, most + 1), NOBODY)
    history, owner, population = np.zeros((3, most), int)
    lost, marks = np.full(most, years), 0
    for year in range(years):
        if year:
            herd.move(year - 1)
            faded = latest_mark[herd.number[(herd.mark == NOBODY) & (latest_mark[herd.number] != NOBODY)]]
            lost[faded] = lost[faded].clip(max=year)
        herd.arrive(year)
        events = herd.sight(year)
        new = np.flatnonzero((events > 0) & (herd.mark == NOBODY))
        herd.mark[new] = latest_mark[herd.number[new]] = fresh = marks + np.arange(len(new))
        owner[fresh], population[fresh], marks = herd.number[new], herd.profile[new], marks + len(new)
        history[herd.mark[events > 0]] += events[events > 0] * 10 ** (years - 1 - year)
        lives[herd.number, year] = herd.stage
        mother_of[herd.number[herd.mother != NOBODY]] = herd.number[herd.mother[herd.mother != NOBODY]]
        np.add.at(realised, (herd.profile, year, herd.stage), 1)

    digits = {"0": "0"} | {each.code: str(k) for k, each in enumerate(binding.graph.model.events.values(), 1)}
    for histories in catalogues:
        records = np.full((BATCH, len(histories)), NOBODY)
        for place, each in enumerate(histories):
            alike = np.flatnonzero(history[:marks] == int("".join(map(digits.get, each))))
            records[population[alike], place] = alike
        same = (records != NOBODY).all(axis=1) & (np.bincount(population[:marks], minlength=BATCH) == len(histories))
        records = records[same]
        is_mother = latest_mark[mother_of[owner[records]]][:, :, None] == records[:, None]
        is_mother &= (lost[records] == years)[:, None]
        paths = np.where(np.arange(years) >= lost[records][..., None], stages, lives[owner[records]])
        yield Kept(
            points[same], realised[same], paths, np.where(is_mother.any(axis=2), is_mother.argmax(axis=2), NOBODY)
        )
