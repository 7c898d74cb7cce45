"""Simulated catalogues."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from hmmcr.data.catalogue import NOT_LOOKED_FOR, Catalogue
from hmmcr.estimates.given_values import dynamics_at, given_point
from hmmcr.graph.changes import Params
from hmmcr.graph.declaration import Model
from hmmcr.likelihood.animals import trait_levels
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.chain import given_first_capture
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.parameters.coordinates import RANDOM_EFFECT
from hmmcr.simulation.herd import IMPOSSIBLE_AT_NUMBERS, NOBODY, Chances, Herd, chances_of, choose
from hmmcr.simulation.random_counts import Counts
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.program import Program
from hmmcr.tape.terms import Array

ANIMALS_AT_ONCE = 50_000  # over all the populations that are simulated together; more would leave the cache


class Releases(NamedTuple):
    """First captures, for a model that is conditional on them. An event of NOBODY is drawn too."""

    year: Array
    profile: Array
    event: Array
    masks: Array
    """(animals, stages): the stages that each can be in."""


class Simulated(NamedTuple):
    catalogue: Catalogue
    realised: Array
    """(the frame's years, stages): the animals alive."""
    point: Array
    counts: Counts
    """The same animals in detail."""
    profiles: Array
    """Each catalogued animal's."""


class Simulator:
    """Catalogues from one model over one frame. Call `settle` on the dynamics with `roots`, unless it is a binding."""

    def __init__(self, dynamics: Dynamics, population: bool) -> None:
        self.dynamics, self.population, self.chances = dynamics, population, chances_of(dynamics, population)
        self.start = dynamics.tape.zeros(1) if population else given_first_capture(dynamics)
        self.roots = (*self.chances, self.start)

    @cached_property
    def _programs(self) -> tuple[Callable[[Array], Chances], Program]:
        return self.dynamics.functions(self.chances), self.dynamics.function(self.start)

    @cached_property
    def _driven_chances(self) -> Callable[[Array], Chances]:
        driven = self.dynamics.with_rates(self.dynamics.parameters, driven=True)
        return driven.functions(chances_of(driven, self.population))

    def _chances_of_step(self, point: Array, numbers: Array, year: int) -> Chances:
        """For the step into a year, from the year before's numbers by stage."""
        counts = np.tile(self.dynamics.counted(numbers), len(self.dynamics.frame.years))
        chances = self._driven_chances(np.concatenate([point, counts]))
        step = (chances.flow[:, year - 1], chances.births[:, -1], chances.arrivals[:, year])
        if not all(np.isfinite(each).all() for each in step):
            raise HmmcrError(f"{self.dynamics.graph.model.name}: {IMPOSSIBLE_AT_NUMBERS}")
        return chances

    def __call__(
        self,
        point: Array,
        rng: np.random.Generator,
        releases: Releases | None = None,
        known_traits: float = 1.0,
        losses: Array | None = None,
    ) -> Simulated:
        """`known_traits` is the share whose traits are recorded; `losses` each year's chance of loss on capture."""
        simulated = self.several(1, point, rng, releases, known_traits, losses)
        if not simulated:
            raise HmmcrError(f"In this simulation of {self.dynamics.graph.model.name} no animal was seen.")
        return simulated[0]

    def several(
        self,
        copies: int,
        point: Array,
        rng: np.random.Generator,
        releases: Releases | None = None,
        known_traits: float = 1.0,
        losses: Array | None = None,
    ) -> list[Simulated]:
        """Independent populations, less any of which no animal was seen.

        Only one can be made at a time if there are `releases`, or if rates depend on numbers.
        """
        dynamics, frame, graph = self.dynamics, self.dynamics.frame, self.dynamics.graph
        herd, start = Herd(dynamics, self._programs[0](point), rng, copies), self._programs[1](point)
        shape = (copies, frame.profiles if self.population else 1, dynamics.parameters.class_count, len(graph.stages))
        alive: list[Array] = []
        entered, sightings = [], []
        marks, pairs = 0 if releases is None else len(releases.year), graph.model.pairs
        for year in range(len(frame.years)):
            born = herd.born
            if year and graph.numbers_read:
                herd.chances = self._chances_of_step(point, alive[-1].sum(axis=(0, 1, 2)), year)
            if year:
                herd.move(year - 1)
            if releases is None:
                herd.arrive(year)
            else:
                herd.keep(herd.mark != NOBODY)
            events = herd.sight(year)
            if releases is not None:
                events = np.append(events, _release(herd, releases, start, year))

            cells = np.ravel_multi_index((herd.copy, herd.profile % shape[1], herd.kind, herd.stage), shape)
            alive.append(np.bincount(cells, minlength=np.prod(shape)).reshape(shape))
            entered.append(np.bincount(cells[herd.number >= born], minlength=np.prod(shape)).reshape(shape))

            new = np.flatnonzero((events > 0) & (herd.mark == NOBODY))
            herd.mark[new], marks = marks + np.arange(len(new)), marks + len(new)
            linked = events == (graph.events.index(pairs.young) if pairs else NOBODY)
            mothers = np.where(linked & (herd.mother != NOBODY), herd.mark[herd.mother], NOBODY)
            lost = (events > 0) & (rng.random(len(herd)) < (0 if losses is None else losses[year]))
            columns = (herd.mark, np.full(len(herd), year), events, herd.stage, herd.profile, mothers, lost, herd.copy)
            seen = np.flatnonzero(events)
            sightings.append(np.array([column[seen] for column in columns]))
            if lost.any():
                herd.keep(~lost)

        every, counts = np.hstack(sightings), Counts(np.stack(alive, axis=2), np.stack(entered, axis=2))
        found = []
        for copy in np.unique(every[-1]):
            own = every[:-1, every[-1] == copy]
            catalogue, profiles = _catalogue(dynamics, _renumbered(own), known_traits, rng)
            own_counts = Counts(counts.alive[copy], counts.entered[copy])
            found.append(Simulated(catalogue, own_counts.alive.sum(axis=(0, 2)), point, own_counts, profiles))
        return found


def _renumbered(sightings: Array) -> Array:
    """With the marks, and the mothers' marks, numbered from zero."""
    marks, sightings[0] = np.unique(sightings[0], return_inverse=True)
    sightings[5] = np.where(sightings[5] == NOBODY, NOBODY, np.searchsorted(marks, sightings[5]))
    return sightings


def _release(herd: Herd, releases: Releases, start: Array, year: int) -> Array:
    """Add the animals first caught this year, and give their events."""
    rows = np.flatnonzero(releases.year == year)
    weights = start[releases.profile[rows].clip(max=len(start) - 1), min(year, start.shape[1] - 1)]
    wanted = releases.event[rows, None]
    allowed = (wanted == NOBODY) | (wanted == np.arange(start.shape[3]))
    weights = np.where(allowed[:, None, :, None] & releases.masks[rows, None, None], weights, 0)
    chosen = choose(weights.reshape(len(rows), int(np.prod(start.shape[2:]))), herd.rng)
    kind, event, stage = np.unravel_index(chosen, start.shape[2:])
    herd.add(releases.profile[rows], kind, stage, rows)
    return event


def _catalogue(
    dynamics: Dynamics, sightings: Array, known_traits: float, rng: np.random.Generator
) -> tuple[Catalogue, Array]:
    """The catalogue, and each animal's profile."""
    graph, frame, count = dynamics.graph, dynamics.frame, int(sightings[0].max()) + 1
    limits.check("the simulation", "cells of histories", count * len(frame.years), limits.HISTORY_CELLS)
    mark, year, event, stage, profile, mother, lost = sightings
    by_name = bool(graph.model.pairs or graph.traits)
    spelt = [name if by_name else declared.code or name for name, declared in graph.model.events.items()]
    codes = ["0", *sorted(spelt[k - 1] for k in np.unique(event))]
    events = np.where(frame.surveyed, 0, NOT_LOOKED_FOR).astype(np.int8)[None].repeat(count, axis=0)
    events[mark, year] = np.array([codes.index(code) if code in codes else 0 for code in ["0", *spelt]])[event]
    ids, example = np.char.add("A", np.arange(1, count + 1).astype(str)), np.unique(mark, return_index=True)[1]
    covariates = {name: values[profile[example], 0] for name, values in frame.covariates.items()}
    for trait, levels in graph.traits.items():
        level_of = np.array([next(level for level in levels if k in levels[level]) for k in range(len(graph.stages))])
        covariates[trait] = np.where(rng.random(count) < known_traits, level_of[stage[example]], "")
    catalogue = Catalogue(
        ids=ids,
        years=frame.years[frame.covered],
        events=np.ascontiguousarray(events[:, frame.covered]),
        codes=tuple(codes),
        removed=np.bincount(mark, lost, count) > 0,
        surveyed=frame.surveyed[frame.covered],
        intervals=frame.intervals[frame.first : frame.last],
        covariates=covariates,
        mothers=np.append(ids, "")[mother[example]] if graph.model.pairs else None,
        source="simulated catalogue",
    )
    return catalogue, profile[example]


def with_new_random_effects(
    dynamics: Dynamics, point: Array, rng: np.random.Generator, among: Iterable[str] | None = None
) -> Array:
    """The point with the random effects drawn afresh, of all parameters or of those named."""
    names = set(dynamics.graph.model.parameters if among is None else among)
    random = [each.role == RANDOM_EFFECT and each.parameter in names for each in dynamics.coordinates]
    return np.where(random, rng.normal(size=len(point)), point)


def even_releases(dynamics: Dynamics, each_year: int) -> Releases:
    if not 0 < each_year * len(dynamics.frame.years) <= limits.ANIMALS:
        raise HmmcrError(f"releases: give at least 1 a year, and at most {limits.ANIMALS:,} in all.")
    surveys = np.flatnonzero(dynamics.frame.surveyed)
    years = surveys[: max(1, len(surveys) - 1)].repeat(each_year)
    return Releases(years, 0 * years, 0 * years + NOBODY, np.ones((len(years), len(dynamics.graph.stages)), bool))


def simulate_at(
    model: Model,
    params: Params,
    years: tuple[int, int],
    rng: np.random.Generator,
    no_survey: Iterable[int] = (),
    releases: int = 100,
    known_traits: float = 1.0,
) -> tuple[Dynamics, Simulated]:
    """A random effect is drawn where the values give its spread, and is zero otherwise."""
    if not 0 <= known_traits <= 1:
        raise HmmcrError(f"known traits: give a share between 0 and 1, not {known_traits}.")
    dynamics = dynamics_at(model, params, years, no_survey)
    simulator = Simulator(dynamics, dynamics.graph.has_population)
    dynamics.settle(*simulator.roots)
    spread_given = [name for name, parameter in dynamics.graph.model.parameters.items() if parameter.sd]
    point = with_new_random_effects(dynamics, given_point(dynamics, params), rng, spread_given)
    return dynamics, simulator(
        point, rng, None if simulator.population else even_releases(dynamics, releases), known_traits
    )


def _losses(binding: Binding) -> Array:
    """Each year's share of the sightings that ended in a loss on capture."""
    catalogue = binding.catalogue
    seen = catalogue.counts @ (catalogue.events > 0)
    lost = np.bincount(catalogue.last, catalogue.counts * catalogue.removed, catalogue.occasions)
    return binding.frame.padded(lost / seen.clip(min=1), 0.0)


def _known_traits(binding: Binding) -> float:
    graph, catalogue = binding.graph, binding.catalogue
    known = [np.average(trait_levels(graph, catalogue, trait) >= 0, weights=catalogue.counts) for trait in graph.traits]
    return float(np.mean(known)) if known else 1.0


def several_like(binding: Binding, point: Array, rng: np.random.Generator, count: int) -> Iterator[Simulated]:
    """As `simulate_like`, less any population of which no animal was seen."""
    if not binding.counts_population:
        yield from (simulate_like(binding, point, rng) for _ in range(count))
        return
    simulator, ever_alive = Simulator(binding, True), float(binding.function(binding.population.entries.sum())(point))
    at_once = 1 if binding.graph.numbers_read else int(np.clip(ANIMALS_AT_ONCE / ever_alive, 1, count))
    for first in range(0, count, at_once):
        copies = min(at_once, count - first)
        yield from simulator.several(copies, point, rng, None, _known_traits(binding), _losses(binding))


def simulate_like(binding: Binding, point: Array, rng: np.random.Generator) -> Simulated:
    """A catalogue with the bound one's design: its surveys, groups, losses and, if conditional, first captures."""
    catalogue, graph, animals, losses = binding.catalogue, binding.graph, binding.animals, _losses(binding)
    simulator = Simulator(binding, binding.counts_population)
    if binding.counts_population:
        return simulator(point, rng, None, _known_traits(binding), losses)
    rows = np.arange(len(catalogue.ids)).repeat(catalogue.counts)
    profile, mask, first, _ = animals.facts[rows].T
    # Where the model explains the first event, that is simulated too.
    event = np.full(len(rows), NOBODY) if graph.first_capture else animals.events[rows, first]
    result = simulator(point, rng, Releases(first, profile, event, animals.masks[mask]), losses=losses)
    unwatched = catalogue.events[rows] == NOT_LOOKED_FOR
    like = attrs.evolve(
        result.catalogue,
        events=np.where(unwatched, NOT_LOOKED_FOR, result.catalogue.events).astype(np.int8),
        covariates={name: values[rows] for name, values in catalogue.covariates.items()},
    )
    return result._replace(catalogue=like)
