"""What a simulated catalogue says of its animals besides their sightings.

Only what the model gives a chance for, or what is known whatever becomes of an animal, can be simulated. So there are
deaths that are found, and years of birth. Deaths that are taken as given, and years known alive, are left blank.
"""

from typing import NamedTuple

import attrs
import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.catalogue_fields import NOT_FOUND_DEAD
from hmmcr.graph.facts import BORN, DIED, MIN_AGE, Ages
from hmmcr.graph.graph import Graph
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.tape.terms import Array


class SimulatedLives(NamedTuple):
    """Each is (the catalogue's animals,). Years are positions in the frame."""

    entry_year: Array
    entry_stage: Array
    found_dead: Array
    """The year after which she was found dead, or NOT_FOUND_DEAD."""


def with_facts(
    catalogue: Catalogue, dynamics: Dynamics, lives: SimulatedLives, share_aged: float, rng: np.random.Generator
) -> Catalogue:
    """The catalogue with a column for each fact that the model reads, and with the deaths that were found."""
    graph, frame = dynamics.graph, dynamics.frame
    columns = graph.model.facts
    animals = len(catalogue.ids)
    facts = {fact: np.full(animals, np.nan) for fact in columns}
    if BORN in facts or MIN_AGE in facts:
        born = frame.years[lives.entry_year] - _least_ages(graph)[lives.entry_stage]
        born[rng.random(animals) >= share_aged] = np.nan
        if BORN in facts:
            facts[BORN] = born
        else:
            facts[MIN_AGE] = catalogue.years[catalogue.first] - born

    found_dead = None
    is_found = lives.found_dead != NOT_FOUND_DEAD
    if graph.found and DIED in facts:
        facts[DIED] = np.where(is_found, frame.years[lives.found_dead], np.nan)
    elif graph.found:
        found_dead = np.where(is_found, lives.found_dead - frame.first, NOT_FOUND_DEAD)
    covariates = dict(catalogue.covariates) | {columns[fact]: values for fact, values in facts.items()}
    return attrs.evolve(catalogue, covariates=covariates, found_dead=found_dead)


def _least_ages(graph: Graph) -> Array:
    """(stages,): the youngest that an animal in each can be; NaN where the model does not follow ages."""
    ages = Ages(graph)
    oldest_declared = max(age for age in graph.stages.ages if age is not None)
    least = np.full(len(graph.stages), np.nan)
    # No stage is further from the oldest declared age than the number of stages.
    for age in reversed(range(oldest_declared + len(graph.stages))):
        least[ages.exactly(age)] = age
    return least
