"""What simulated surveys see, and the catalogue that observers would make of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmmcr.data.catalogue import NOT_LOOKED_FOR, Catalogue
from hmmcr.data.catalogue_fields import NOT_FOUND_DEAD
from hmmcr.graph.graph import Graph
from hmmcr.likelihood.animals import NOT_SEEN
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.likelihood.records.life_facts import reads_lives
from hmmcr.simulation.herd import NOBODY, Herd
from hmmcr.simulation.repeat_visits import ended_by_loss
from hmmcr.simulation.simulated_facts import SimulatedLives, with_facts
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
    by_visit: Array
    """(sightings, visits): with repeat visits, a row is a season, and these are its events."""
    entry: Array
    """As in the herd."""
    found_dead: Array
    """The year after which the animal was found dead, or NOT_FOUND_DEAD. `by_copy` fills it in."""


class Recorded(NamedTuple):
    """The shares of the catalogued animals whose traits, and whose ages, are recorded."""

    traits: float = 1.0
    ages: float = 1.0


def sightings_in(herd: Herd, graph: Graph, year: int, events: Array, is_lost: Array) -> SimulatedSightings:
    """One year's sightings, from each animal's event and fate. Every animal that is seen has her mark already."""
    seen = np.flatnonzero(events != NOT_SEEN)
    has_visits = herd.by_visit.shape[1] > 0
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
        by_visit=ended_by_loss(herd.by_visit[seen], is_lost[seen]) if has_visits else np.zeros((len(seen), 0), int),
        entry=herd.entry[seen],
        found_dead=np.full(len(seen), NOT_FOUND_DEAD),
    )


def by_copy(yearly: Sequence[SimulatedSightings], found_by_year: Sequence[Array]) -> dict[int, SimulatedSightings]:
    """All the sightings of each copy of the population that has any, with its marks numbered from zero.

    `found_by_year` has the marks of the animals that were found dead after each year.
    """
    every = SimulatedSightings(*(np.concatenate(column) for column in zip(*yearly, strict=True)))
    for year, marks in enumerate(found_by_year):
        if len(marks):
            every.found_dead[np.isin(every.mark, marks)] = year
    tables = {}
    for copy in np.unique(every.copy).tolist():
        rows = np.flatnonzero(every.copy == copy)
        table = SimulatedSightings(*(column[rows] for column in every))
        old_marks, mark = np.unique(table.mark, return_inverse=True)
        mothers_mark = np.where(table.mothers_mark == NOBODY, NOBODY, np.searchsorted(old_marks, table.mothers_mark))
        tables[copy] = table._replace(mark=mark, mothers_mark=mothers_mark)
    return tables


def catalogue_from(
    sightings: SimulatedSightings, dynamics: Dynamics, known: Recorded, rng: np.random.Generator
) -> tuple[Catalogue, Array]:
    """The catalogue, and each animal's profile."""
    graph, frame = dynamics.graph, dynamics.frame
    animals = int(sightings.mark.max()) + 1
    limits.check("the simulation", "cells of histories", animals * len(frame.years), limits.HISTORY_CELLS)
    ids = np.char.add("A", np.arange(1, animals + 1).astype(str))
    _, first_sighting = np.unique(sightings.mark, return_index=True)
    profile = sightings.profile[first_sighting]

    codes, code_of_event = _codes(graph, np.union1d(sightings.event, sightings.by_visit))
    blank_history = np.where(frame.surveyed, NOT_SEEN, NOT_LOOKED_FOR).astype(np.int8)
    events = np.tile(blank_history, (animals, 1))
    events[sightings.mark, sightings.year] = code_of_event[sightings.event]

    covariates = {name: values[profile, 0] for name, values in frame.covariates.items()}
    for trait in graph.traits:
        level = _level_of_stage(graph, trait)[sightings.stage[first_sighting]]
        covariates[trait] = np.where(rng.random(animals) < known.traits, level, "")
    mothers = None
    if graph.model.pairs:
        mothers = np.append(ids, "")[sightings.mothers_mark[first_sighting]]  # as an index, NOBODY picks the last

    visit_events = None
    if frame.visits is not None and frame.visited is not None:
        by_visit = np.tile(np.where(frame.visited, NOT_SEEN, NOT_LOOKED_FOR).astype(np.int8), (animals, 1, 1))
        by_visit[sightings.mark, sightings.year] = np.where(
            frame.visited[sightings.year], code_of_event[sightings.by_visit], NOT_LOOKED_FOR
        )
        visit_events = by_visit[:, np.arange(frame.visits.max()) < frame.visits[:, None]]

    catalogue = Catalogue(
        ids=ids,
        years=frame.years[frame.covered],
        events=np.ascontiguousarray(events[:, frame.covered]),
        codes=codes,
        removed=np.bincount(sightings.mark, sightings.is_lost, animals) > 0,
        surveyed=frame.surveyed[frame.covered],
        intervals=frame.intervals[frame.first : frame.last],
        visits=None if frame.visits is None else frame.visits[frame.covered],
        visit_events=visit_events,
        covariates=covariates,
        mothers=mothers,
        source="simulated catalogue",
    )
    if reads_lives(graph):
        entry_year, entry_stage = np.divmod(sightings.entry[first_sighting], len(graph.stages))
        lives = SimulatedLives(entry_year, entry_stage, sightings.found_dead[first_sighting])
        catalogue = with_facts(catalogue, dynamics, lives, known.ages, rng)
    return catalogue, profile


def _codes(graph: Graph, events_seen: Array) -> tuple[tuple[str, ...], Array]:
    """The catalogue's codes, and the position among them of each of the graph's events."""
    uses_names = bool(graph.model.pairs or graph.traits)
    spellings = ["0"]
    for name, event in graph.model.events.items():
        spellings.append(event.code if event.code and not uses_names else name)
    codes = ("0", *sorted(spellings[event] for event in events_seen if event != NOT_SEEN))
    positions = [codes.index(spelling) if spelling in codes else NOT_SEEN for spelling in spellings]
    return codes, np.array(positions)


def _level_of_stage(graph: Graph, trait: str) -> Array:
    """(stages,): the name of the first level of the trait that has the stage."""
    names = []
    for stage in range(len(graph.stages)):
        names.append(next(level for level, stages in graph.traits[trait].items() if stage in stages))
    return np.array(names)
