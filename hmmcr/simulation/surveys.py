"""The simulator, and catalogues from it at given values."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.given_values import dynamics_at, given_point, survey_visits
from hmmcr.graph.changes import Params
from hmmcr.graph.declaration import Model
from hmmcr.likelihood.animals import NOT_SEEN
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.likelihood.walking.chain import given_first_capture
from hmmcr.parameters.coordinates import RANDOM_EFFECT
from hmmcr.simulation.chances import Chances, chances_of
from hmmcr.simulation.herd import IMPOSSIBLE_AT_NUMBERS, NOBODY, Herd
from hmmcr.simulation.random_counts import Counts
from hmmcr.simulation.releases import ANY_EVENT, Releases, release
from hmmcr.simulation.simulated_sightings import Recorded, SimulatedSightings, by_copy, catalogue_from, sightings_in
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.program import Program
from hmmcr.tape.terms import Array

ALL_RECORDED = Recorded()


class Simulated(NamedTuple):
    """A simulated catalogue, and the truth behind it."""

    catalogue: Catalogue
    realised: Array
    """(the frame's years, stages): the animals alive."""
    point: Array
    counts: Counts
    """The same animals in detail."""
    profiles: Array
    """Each catalogued animal's."""


class Simulator:
    """Catalogues from one model over one frame. Call `settle` on the dynamics with `roots`, unless it is a binding.

    With a `population`, animals arrive and are born as the model says. Without one, a call needs `releases`.
    """

    def __init__(self, dynamics: Dynamics, population: bool) -> None:
        self.dynamics = dynamics
        self.population = population
        self.chances = chances_of(dynamics, population)
        self.start = dynamics.tape.zeros(1) if population else given_first_capture(dynamics)
        self.roots = (*self.chances, self.start)

    @cached_property
    def _chances_at(self) -> Callable[[Array], Chances]:
        return self.dynamics.functions(self.chances)

    @cached_property
    def _start_at(self) -> Program:
        return self.dynamics.function(self.start)

    @cached_property
    def _chances_at_numbers(self) -> Callable[[Array], Chances]:
        """From a point followed by the numbers (year, set) that the rates read."""
        driven = self.dynamics.with_rates(self.dynamics.parameters, driven=True)
        return driven.functions(chances_of(driven, self.population))

    def __call__(
        self,
        point: Array,
        rng: np.random.Generator,
        releases: Releases | None = None,
        known: Recorded = ALL_RECORDED,
        losses: Array | None = None,
    ) -> Simulated:
        """One population. `losses` is each year's chance of loss on capture."""
        simulated = self.several(1, point, rng, releases=releases, known=known, losses=losses)
        if not simulated:
            raise HmmcrError(f"In this simulation of {self.dynamics.graph.model.name} no animal was seen.")
        return simulated[0]

    def several(
        self,
        copies: int,
        point: Array,
        rng: np.random.Generator,
        releases: Releases | None = None,
        known: Recorded = ALL_RECORDED,
        losses: Array | None = None,
    ) -> list[Simulated]:
        """Independent populations, less any of which no animal was seen.

        Only one can be made at a time if there are `releases`, or if rates depend on numbers.
        """
        if losses is None:
            losses = np.zeros(len(self.dynamics.frame.years))
        herd = Herd(self.dynamics, self._chances_at(point), rng, copies)
        sightings_by_copy, all_counts = self._run_years(herd, point, releases, losses)
        populations = []
        for copy, sightings in sightings_by_copy.items():
            catalogue, profiles = catalogue_from(sightings, self.dynamics, known, rng)
            counts = Counts(all_counts.alive[copy], all_counts.entered[copy])
            realised = counts.alive.sum(axis=(0, 2))
            populations.append(Simulated(catalogue, realised, point, counts=counts, profiles=profiles))
        return populations

    def _run_years(
        self, herd: Herd, point: Array, releases: Releases | None, losses: Array
    ) -> tuple[dict[int, SimulatedSightings], Counts]:
        """The sightings of each copy, and the true numbers (copy, profile, year, class, stage)."""
        graph = self.dynamics.graph
        start = self._start_at(point)
        next_mark = 0 if releases is None else len(releases.year)
        alive: list[Array] = []
        entered = []
        sightings = []
        found_dead = []
        for year in range(len(self.dynamics.frame.years)):
            first_newcomer = herd.ever_alive
            if year > 0:
                if graph.numbers_read:
                    herd.chances = self._chances_of_step(point, alive[-1], year)
                found_dead.append(herd.move(year - 1))
            if releases is None:
                herd.arrive(year)
                events = herd.sight(year)
            else:
                herd.keep(herd.mark != NOBODY)  # an animal that has lost her mark is not released again
                resightings = herd.sight(year)
                events = np.append(resightings, release(herd, releases, start, year))

            counts = self._count(herd, is_newcomer=herd.number >= first_newcomer)
            alive.append(counts.alive)
            entered.append(counts.entered)

            is_seen = events != NOT_SEEN
            herd.was_seen = is_seen.astype(int)
            newly_seen = np.flatnonzero(is_seen & (herd.mark == NOBODY))
            herd.mark[newly_seen] = next_mark + np.arange(len(newly_seen))
            next_mark += len(newly_seen)
            is_lost = is_seen & (herd.rng.random(len(herd)) < losses[year])
            sightings.append(sightings_in(herd, graph, year, events, is_lost))
            if is_lost.any():
                herd.keep(~is_lost)
        found_dead.append(herd.found_after_last_year(herd.year))
        return by_copy(sightings, found_dead), Counts(np.stack(alive, axis=2), np.stack(entered, axis=2))

    def _count(self, herd: Herd, is_newcomer: Array) -> Counts:
        """One year's numbers (copy, profile, class, stage). Without a population, the profiles are pooled."""
        dynamics = self.dynamics
        profiles = dynamics.frame.profiles if self.population else 1
        shape = (herd.copies, profiles, dynamics.parameters.class_count, len(dynamics.graph.stages))
        cells = np.ravel_multi_index((herd.copy, herd.profile % profiles, herd.hidden_class, herd.stage), shape)
        alive = np.bincount(cells, minlength=np.prod(shape))
        entered = np.bincount(cells[is_newcomer], minlength=len(alive))
        return Counts(alive.reshape(shape), entered.reshape(shape))

    def _chances_of_step(self, point: Array, alive_before: Array, year: int) -> Chances:
        """For the step into a year, from the year before's numbers (copy, profile, class, stage)."""
        by_set = self.dynamics.counted(alive_before.sum(axis=(0, 1, 2)))
        in_every_year = np.tile(by_set, len(self.dynamics.frame.years))
        chances = self._chances_at_numbers(np.concatenate([point, in_every_year]))
        for rates in (chances.flow[:, year - 1], chances.births[:, -1], chances.arrivals[:, year]):
            if not np.isfinite(rates).all():
                raise HmmcrError(f"{self.dynamics.graph.model.name}: {IMPOSSIBLE_AT_NUMBERS}")
        return chances


def with_new_random_effects(
    dynamics: Dynamics, point: Array, rng: np.random.Generator, among: Iterable[str] | None = None
) -> Array:
    """The point with the random effects drawn afresh, of all parameters or of those named."""
    names = set(dynamics.graph.model.parameters if among is None else among)
    is_drawn = [entry.role == RANDOM_EFFECT and entry.parameter in names for entry in dynamics.coordinates]
    return np.where(is_drawn, rng.normal(size=len(point)), point)


def even_releases(dynamics: Dynamics, each_year: int) -> Releases:
    """The same number of new animals at each survey but the last, after which none could be seen again."""
    if not 0 < each_year * len(dynamics.frame.years) <= limits.ANIMALS:
        raise HmmcrError(f"releases: give at least 1 a year, and at most {limits.ANIMALS:,} in all.")
    surveys = np.flatnonzero(dynamics.frame.surveyed)
    if len(surveys) > 1:
        surveys = surveys[:-1]
    year = surveys.repeat(each_year)
    return Releases(
        year=year,
        profile=np.zeros_like(year),
        event=np.full_like(year, ANY_EVENT),
        masks=np.ones((len(year), len(dynamics.graph.stages)), bool),
    )


def simulate_at(
    model: Model,
    params: Params,
    years: tuple[int, int],
    rng: np.random.Generator,
    no_survey: Iterable[int] = (),
    releases: int = 100,
    known_traits: float = 1.0,
    visits: Sequence[int] | int | None = None,
) -> tuple[Dynamics, Simulated]:
    """A catalogue at given values. A random effect is drawn where they give its spread, and is zero otherwise."""
    if not 0 <= known_traits <= 1:
        raise HmmcrError(f"known traits: give a share between 0 and 1, not {known_traits}.")
    dynamics = dynamics_at(model, params, years, no_survey, survey_visits(model, years, visits))
    simulator = Simulator(dynamics, dynamics.graph.has_population)
    dynamics.settle(*simulator.roots)
    with_spread = [name for name, parameter in dynamics.graph.model.parameters.items() if parameter.sd]
    point = with_new_random_effects(dynamics, given_point(dynamics, params), rng, among=with_spread)
    first_captures = None if simulator.population else even_releases(dynamics, releases)
    return dynamics, simulator(point, rng, first_captures, Recorded(traits=known_traits, ages=known_traits))
