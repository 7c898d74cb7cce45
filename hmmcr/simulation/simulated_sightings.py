"""What simulated surveys see, and the catalogue that observers would make of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmmcr.data.catalogue import NOT_LOOKED_FOR, Catalogue
from hmmcr.graph.graph import Graph
from hmmcr.likelihood.animals import NOT_SEEN
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.simulation.herd import NOBODY, Herd
from hmmcr.support import limits
from hmmcr.tape.terms import Array


class SimulatedSightings(NamedTuple):
    """A table with a row for each sighting, in order of year."""

    mark: Array
    year: Array
    event: Array
    stage: Array
    profile: Array
    mothers_mark: Array
    """NOBODY, but for a young animal that is seen with her mother."""
    is_lost: Array
    """Whether the animal was lost on this capture."""
    copy: Array


def sightings_in(herd: Herd, graph: Graph, year: int, events: Array, is_lost: Array) -> SimulatedSightings:
    """One year's sightings, from each animal's event and fate. Every animal that is seen has her mark already."""
    seen = np.flatnonzero(events != NOT_SEEN)
    mothers_mark = np.full(len(seen), NOBODY)
    if graph.model.pairs:
        mother = herd.mother[seen]
        is_with_mother = (events[seen] == graph.events.index(graph.model.pairs.young)) & (mother != NOBODY)
        mothers_mark[is_with_mother] = herd.mark[mother[is_with_mother]]
    return SimulatedSightings(
        mark=herd.mark[seen],
        year=np.full(len(seen), year),
        event=events[seen],
        stage=herd.stage[seen],
        profile=herd.profile[seen],
        mothers_mark=mothers_mark,
        is_lost=is_lost[seen],
        copy=herd.copy[seen],
    )


def by_copy(yearly: Sequence[SimulatedSightings]) -> dict[int, SimulatedSightings]:
    """All the sightings of each copy of the population that has any, with its marks numbered from zero."""
    every = SimulatedSightings(*(np.concatenate(column) for column in zip(*yearly, strict=True)))
    tables = {}
    for copy in np.unique(every.copy).tolist():
        rows = np.flatnonzero(every.copy == copy)
        table = SimulatedSightings(*(column[rows] for column in every))
        old_marks, mark = np.unique(table.mark, return_inverse=True)
        mothers_mark = np.where(table.mothers_mark == NOBODY, NOBODY, np.searchsorted(old_marks, table.mothers_mark))
        tables[copy] = table._replace(mark=mark, mothers_mark=mothers_mark)
    return tables


def catalogue_from(
    sightings: SimulatedSightings, dynamics: Dynamics, known_traits: float, rng: np.random.Generator
) -> tuple[Catalogue, Array]:
    """The catalogue, and each animal's profile. `known_traits` is the share of animals whose traits are recorded."""
    graph, frame = dynamics.graph, dynamics.frame
    animals = int(sightings.mark.max()) + 1
    limits.check("the simulation", "cells of histories", animals * len(frame.years), limits.HISTORY_CELLS)
    ids = np.char.add("A", np.arange(1, animals + 1).astype(str))
    _, first_sighting = np.unique(sightings.mark, return_index=True)
    profile = sightings.profile[first_sighting]

    codes, code_of_event = _codes(graph, np.unique(sightings.event))
    blank_history = np.where(frame.surveyed, NOT_SEEN, NOT_LOOKED_FOR).astype(np.int8)
    events = np.tile(blank_history, (animals, 1))
    events[sightings.mark, sightings.year] = code_of_event[sightings.event]

    covariates = {name: values[profile, 0] for name, values in frame.covariates.items()}
    for trait in graph.traits:
        level = _level_of_stage(graph, trait)[sightings.stage[first_sighting]]
        covariates[trait] = np.where(rng.random(animals) < known_traits, level, "")
    mothers = None
    if graph.model.pairs:
        mothers = np.append(ids, "")[sightings.mothers_mark[first_sighting]]  # as an index, NOBODY picks the last

    catalogue = Catalogue(
        ids=ids,
        years=frame.years[frame.covered],
        events=np.ascontiguousarray(events[:, frame.covered]),
        codes=codes,
        removed=np.bincount(sightings.mark, sightings.is_lost, animals) > 0,
        surveyed=frame.surveyed[frame.covered],
        intervals=frame.intervals[frame.first : frame.last],
        covariates=covariates,
        mothers=mothers,
        source="simulated catalogue",
    )
    return catalogue, profile


def _codes(graph: Graph, events_seen: Array) -> tuple[tuple[str, ...], Array]:
    """The catalogue's codes, and the position among them of each of the graph's events."""
    uses_names = bool(graph.model.pairs or graph.traits)
    spellings = ["0"]
    for name, event in graph.model.events.items():
        spellings.append(event.code if event.code and not uses_names else name)
    codes = ("0", *sorted(spellings[event] for event in events_seen))
    positions = [codes.index(spelling) if spelling in codes else NOT_SEEN for spelling in spellings]
    return codes, np.array(positions)


def _level_of_stage(graph: Graph, trait: str) -> Array:
    """(stages,): the name of the first level of the trait that has the stage."""
    names = []
    for stage in range(len(graph.stages)):
        names.append(next(level for level, stages in graph.traits[trait].items() if stage in stages))
    return np.array(names)
