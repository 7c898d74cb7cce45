"""The exact posterior of a small catalogue, from a list of every family tree that a founder can have.

Nothing here comes from hmmcr. The model is written twice: as `MODEL`, and as the chances below it.

Founders are a Poisson number, and their families are independent. So the catalogue's likelihood is a sum over the ways
to share its animals among families:

    exp(-expected families that are seen) * sum over partitions of the product of W(part)

where W(part) is the expected number of families in which exactly those animals are seen, with their histories. Every
chance is an array over a Gauss-Legendre grid of S and p, on which the posterior is then integrated.
"""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

MODEL = """
lead_in = 0
[parameters]
S = {}
p = {}
[stages]
calf = { survival = 0.9 }
resting = { survival = "S" }
nursing = { survival = "S" }
[events]
mother = { code = "M" }
with_mother = { code = "C" }
lone = { code = "L" }
other = { code = "O" }
[transitions]
calf = { nursing = 0.6, resting = "remainder" }
resting = { nursing = 0.7, resting = "remainder" }
nursing = { nursing = 0.5, resting = "remainder" }
[emissions]
calf = { with_mother = "0.4 * p", lone = "0.6 * p" }
nursing = { mother = "0.4 * p", other = "0.3 * p" }
resting = { other = "0.5 * p" }
[births]
nursing = { calf = 1 }
[pairs]
mother = "mother"
young = "with_mother"
apart = 0.6
[initial]
resting = 1.5
"""
FOUNDERS = 1.5
YEARS = 4
# a and b are seen with the calves c and d, in either order. The lone calves e, f and g may be the young of these or of
# each other, or of females that are never seen, who may themselves descend from catalogued ones.
HISTORIES = {"a": "O0M0", "b": "00M0", "c": "00C0", "d": "00CO", "e": "0L00", "f": "000L", "g": "00L0"}
UNCATALOGUED = ""

# The priors are uniform. Twice as many points a side move no result by more than rounding.
_points, _weights = np.polynomial.legendre.leggauss(24)
S, P = np.meshgrid((_points + 1) / 2, (_points + 1) / 2, indexing="ij")
PRIOR = np.outer(_weights, _weights)

NEXT_STAGES = {
    "calf": {"nursing": 0.9 * 0.6, "resting": 0.9 * 0.4, "dead": 0.1},
    "resting": {"nursing": S * 0.7, "resting": S * 0.3, "dead": 1 - S},
    "nursing": {"nursing": S * 0.5, "resting": S * 0.5, "dead": 1 - S},
    "dead": {"dead": 1.0},
}
# By her own event and that of her calf, if she has one. A pair is together with chance 0.4, and is then seen with
# chance p. Apart, the mother is seen with chance p / 2, and the calf with chance p.
SIGHTINGS = {
    "resting": {("O", None): P / 2, ("0", None): 1 - P / 2},
    "nursing": {
        ("M", "C"): 0.4 * P,
        ("O", "L"): 0.6 * P / 2 * P,
        ("O", "0"): 0.6 * P / 2 * (1 - P),
        ("0", "L"): 0.6 * (1 - P / 2) * P,
        ("0", "0"): 0.6 * (1 - P / 2) * (1 - P) + 0.4 * (1 - P),
    },
    "dead": {("0", None): 1.0},
}


class Life(NamedTuple):
    chance: np.ndarray
    stages: tuple
    history: str
    calves: tuple
    """The year and the first event of each."""


class Tree(NamedTuple):
    """An animal with all her descendants."""

    chance: np.ndarray
    name: str
    seen: frozenset
    facts: tuple
    """Each is ("mother", young, mother), ("stage", animal, year, stage), or ("alive", year, stage) once an animal."""


def completed(life):
    """Every way in which a life can go on to the last year."""
    year = len(life.stages)
    if year == YEARS:
        yield life
        return
    for stage, moving in NEXT_STAGES[life.stages[-1]].items():
        for (event, calf_event), sighting in SIGHTINGS[stage].items():
            calves = life.calves if calf_event is None else (*life.calves, (year, calf_event))
            yield from completed(
                Life(life.chance * moving * sighting, (*life.stages, stage), life.history + event, calves)
            )


def trees_from(beginning):
    """Every tree of an animal whose life begins so, in which no history is seen but the catalogue's, each once."""
    names = {history: name for name, history in HISTORIES.items()} | {"0" * YEARS: UNCATALOGUED}
    trees = []
    for life in completed(beginning):
        if life.history not in names:
            continue
        name = names[life.history]
        facts = [("alive", year, stage) for year, stage in enumerate(life.stages) if stage not in ("unborn", "dead")]
        if name != UNCATALOGUED:
            facts += [("stage", name, year, stage) for year, stage in enumerate(life.stages)]
        growing = [Tree(life.chance, name, frozenset({name} - {UNCATALOGUED}), tuple(facts))]
        for year, event in life.calves:
            growing = list(with_calf(growing, trees_of_calf(year, event)))
        trees += growing
    return trees


@cache
def trees_of_calf(year, event):
    """The chance of her first event is in her mother's life."""
    return trees_from(Life(np.ones_like(S), ("unborn",) * year + ("calf",), "0" * year + event, calves=()))


def with_calf(mothers, calves):
    for mother in mothers:
        for calf in calves:
            if mother.seen.isdisjoint(calf.seen):
                facts = (*mother.facts, *calf.facts, ("mother", calf.name, mother.name))
                yield Tree(mother.chance * calf.chance, mother.name, mother.seen | calf.seen, facts)


def exact_means():
    """The posterior mean of S, of p, and of the number of times that each fact holds."""
    families = defaultdict(float)  # W, by the animals seen
    families_by_fact = defaultdict(float)  # the same, times the number of times that the fact holds
    for (event, _), sighting in SIGHTINGS["resting"].items():
        for tree in trees_from(Life(FOUNDERS * sighting, ("resting",), event, calves=())):
            families[tree.seen] += tree.chance
            for fact in tree.facts:
                families_by_fact[tree.seen, fact] += tree.chance

    @cache
    def sum_over_partitions(animals):
        if not animals:
            return 1.0
        parts = [part for part in families if min(animals) in part and part <= animals]
        return sum(families[part] * sum_over_partitions(animals - part) for part in parts)

    everyone = frozenset(HISTORIES)
    no_other_family_seen = PRIOR * np.exp(families[frozenset()] - FOUNDERS)
    posterior = no_other_family_seen * sum_over_partitions(everyone)
    means = defaultdict(float, S=(S * posterior).sum() / posterior.sum(), p=(P * posterior).sum() / posterior.sum())
    for (seen, fact), weight in families_by_fact.items():
        means[fact] += (no_other_family_seen * weight * sum_over_partitions(everyone - seen)).sum() / posterior.sum()
    return means
