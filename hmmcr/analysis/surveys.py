"""Simulated catalogues."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from hmmcr.analysis.given import dynamics_at, given_point
from hmmcr.analysis.simulation import IMPOSSIBLE_AT_NUMBERS, NOBODY, Chances, Herd, chances_of, choose
from hmmcr.data.catalogue import NOT_LOOKED_FOR, Catalogue
from hmmcr.graph.changes import Params
from hmmcr.graph.declaration import Model
from hmmcr.likelihood.animals import trait_levels
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.chain import given_first_capture
from hmmcr.likelihood.coordinates import RANDOM_EFFECT
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.likelihood.program import Program
from hmmcr.likelihood.terms import Array
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError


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

    def _chances_at_numbers(self, point: Array, numbers: Array) -> Chances:
        """For the step out of a year with these numbers by stage."""
        counts = np.tile(self.dynamics.counted(numbers), len(self.dynamics.frame.years))
        return self._driven_chances(np.concatenate([point, counts]))

    def __call__(
        self,
        point: Array,
        rng: np.random.Generator,
        releases: Releases | None = None,
        known_traits: float = 1.0,
        losses: Array | None = None,
    ) -> Simulated:
        """`known_traits` is the share whose traits are recorded; `losses` each year's chance of loss on capture."""
        dynamics, frame = self.dynamics, self.dynamics.frame
        chances, start = self._programs[0](point), self._programs[1](point)
        herd = Herd(dynamics, chances, rng)
        realised = np.zeros((len(frame.years), len(dynamics.graph.stages)), int)
        marks, sightings = 0 if releases is None else len(releases.year), []
        pairs = dynamics.graph.model.pairs
        for year in range(len(frame.years)):
            if year and dynamics.graph.numbers_read:
                herd.chances = self._chances_at_numbers(point, realised[year - 1])
                step = (herd.chances.flow[:, year - 1], herd.chances.births[:, -1], herd.chances.arrivals[:, year])
                if not all(np.isfinite(each).all() for each in step):
                    raise HmmcrError(f"{dynamics.graph.model.name}: {IMPOSSIBLE_AT_NUMBERS}")
            if year:
                herd.move(year - 1)
            if releases is None:
                herd.arrive(year)
            else:
                herd.keep(herd.mark != NOBODY)
            events = herd.sight(year)
            if releases is not None:
                events = np.append(events, _release(herd, releases, start, year))
            realised[year] = np.bincount(herd.stage, minlength=realised.shape[1])
            new = np.flatnonzero((events > 0) & (herd.mark == NOBODY))
            herd.mark[new], marks = marks + np.arange(len(new)), marks + len(new)
            linked = events == (dynamics.graph.events.index(pairs.young) if pairs else NOBODY)
            mothers = np.where(linked & (herd.mother != NOBODY), herd.mark[herd.mother], NOBODY)
            lost = (events > 0) & (rng.random(len(herd)) < (0 if losses is None else losses[year]))
            columns = (herd.mark, np.full(len(herd), year), events, herd.stage, herd.profile, mothers, lost)
            sightings.append(np.array(columns)[:, events > 0])
            herd.keep(~lost)
        return Simulated(_catalogue(dynamics, np.hstack(sightings), marks, known_traits, rng), realised, point)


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
    dynamics: Dynamics, sightings: Array, count: int, known_traits: float, rng: np.random.Generator
) -> Catalogue:
    graph, frame = dynamics.graph, dynamics.frame
    if not count:
        raise HmmcrError(f"In this simulation of {graph.model.name} no animal was seen.")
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
    return Catalogue(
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


def simulate_like(binding: Binding, point: Array, rng: np.random.Generator) -> Simulated:
    """A catalogue with the bound one's design: its surveys, groups, losses and, if conditional, first captures."""
    catalogue, graph, animals = binding.catalogue, binding.graph, binding.animals
    seen = catalogue.counts @ (catalogue.events > 0)
    lost = np.bincount(catalogue.last, catalogue.counts * catalogue.removed, catalogue.occasions)
    losses = binding.frame.padded(lost / seen.clip(min=1), 0.0)
    simulator = Simulator(binding, binding.counts_population)
    if binding.counts_population:
        known = [
            np.average(trait_levels(graph, catalogue, trait) >= 0, weights=catalogue.counts) for trait in graph.traits
        ]
        return simulator(point, rng, None, float(np.mean(known)) if known else 1.0, losses)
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
