"""A model bound to a catalogue."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import attrs
import numpy as np

from hmmcr.data.catalogue import NOT_LOOKED_FOR, Catalogue
from hmmcr.graph.declaration import Model
from hmmcr.kernels import paths
from hmmcr.likelihood.animals import Animals, animals_of, graph_for
from hmmcr.likelihood.chain import Chain, chain_of, gone_states
from hmmcr.likelihood.derived_series import Series
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.likelihood.objective import Objective
from hmmcr.likelihood.segments import plan_histories
from hmmcr.parameters.coordinates import RANDOM_EFFECT
from hmmcr.parameters.frame import Bases, Yearly, frame_of
from hmmcr.support.errors import HmmcrError, listed, unknown, warn
from hmmcr.tape.terms import Array, Term

POPULATION, CONDITIONAL = "population", "conditional"


class Binding(Dynamics):
    def __init__(
        self,
        model: Model,
        catalogue: Catalogue,
        likelihood: str | None = None,
        yearly: Yearly | None = None,
        horizon: int | None = None,
        bases: Bases | None = None,
        skipped_years: Mapping[str, Sequence[int]] | None = None,
    ) -> None:
        """A `horizon` runs the years on past the catalogue's. `bases` are those of an earlier fit.

        A mean in a penalty passes over each parameter's `skipped_years`.
        """
        graph = graph_for(model, catalogue)
        self.catalogue = catalogue
        self.likelihood = likelihood or (POPULATION if graph.has_population else CONDITIONAL)
        if self.likelihood not in (POPULATION, CONDITIONAL):
            raise unknown("likelihood", "choice", likelihood, (POPULATION, CONDITIONAL))
        self.counts_population = whole = self.likelihood == POPULATION
        if graph.numbers_read and not whole:
            raise HmmcrError(f"{model.name}: its rates depend on numbers, so it needs the population likelihood.")
        frame = attrs.evolve(frame_of(graph, catalogue, yearly or {}, whole, horizon), bases=bases or {})
        self.animals = animals_of(graph, frame, catalogue)
        super().__init__(graph, frame, whole, _removals(self.animals, catalogue, len(graph.events)) if whole else None)
        if whole:
            _warn_of_gaps_before_first_sighting(catalogue)

        self.chain = chain_of(self, self.animals.masks, whole)
        self.plan, self.first_sightings = plan_histories(self.chain, self.animals, catalogue.counts)
        self.expected_seen = self.population.first_sightings.sum() if whole else self.tape.zero
        self.series = Series(self)
        self.series.is_for_penalties, self.series.skipped_years = True, skipped_years or {}
        self.penalties = {name: penalty for name in graph.model.penalties if (penalty := self.series.penalty(name))}
        total = self.expected_seen - (self.first_sightings.logs * self.first_sightings.counts).sum()
        for penalty in self.penalties.values():
            total += penalty.weight * penalty.value
        self.settle(total, Term(self.tape, self.plan.factor_slots.view(np.int32)))
        effects = self.inputs[: self.active][[each.role == RANDOM_EFFECT for each in self.coordinates[: self.active]]]
        self.total = total + (effects * effects).sum() / 2
        self._scale_counts()

    def _scale_counts(self) -> None:
        """Start numbers of animals where they would give a catalogue of this size."""
        is_count = np.array([coordinate.is_count for coordinate in self.coordinates], bool)
        if self.counts_population and is_count[: self.active].any():
            expected_at = self.function(self.expected_seen)
            # One step is exact unless rates depend on numbers.
            for _ in range(5 if self.graph.numbers_read else 1):
                expected = float(expected_at(self.start))
                shift = np.log(self.catalogue.animals / expected) if 0 < expected < np.inf else 0.0
                self.coordinates = [
                    each._replace(start=each.start + shift * each.is_count) for each in self.coordinates
                ]

    @property
    def bases(self) -> Bases:
        return {key: each for predictor in self.parameters.predictors.values() for key, each in predictor.bases.items()}

    @property
    def start(self) -> Array:
        return np.array([coordinate.start for coordinate in self.coordinates], float)

    @cached_property
    def objective(self) -> Objective:
        """Over the active coordinates."""
        return Objective(self.coordinates[: self.active], self.inputs[: self.active], self.total, self.plan)

    @cached_property
    def chain_at(self) -> Callable[[Array], Chain]:
        return self.functions(self.chain)

    @property
    def state_names(self) -> list[str]:
        """The stage of each state."""
        return [*self.graph.stages.names * self.parameters.class_count, *gone_states(self)]

    def history_logliks(self, point: Array) -> tuple[Array, Array]:
        """For each row: its log-likelihood, and the position of the year in which that fell to zero, or -1."""
        logliks, failures = np.empty(len(self.animals.events)), np.empty(len(self.animals.events), np.int64)
        paths.log_likelihoods(tuple(self.chain_at(point)), self.animals.events, self.animals.facts, logliks, failures)
        return logliks, failures

    def impossible(self, point: Array) -> dict[int, str]:
        """The rows that the model cannot give, each with the reason."""
        logliks, failures = self.history_logliks(point)
        rows = np.flatnonzero(np.isneginf(logliks))
        chain = self.chain_at(point) if len(rows) else self.chain
        return {int(row): self._why_impossible(chain, int(row), int(failures[row])) for row in rows}

    def _why_impossible(self, chain: Chain, row: int, year: int) -> str:
        events, facts = self.animals.events[[row]], self.animals.facts[[row]]
        event = self.graph.events[events[0, year]]
        code = self.graph.model.events[event].code if events[0, year] else None
        what = "not being seen" if not events[0, year] else f"the event '{event}'{f' ({code})' if code else ''}"
        if year == facts[0, paths.FIRST]:
            possible = chain.masks[facts[0, paths.MASK]] > 0
            if self.counts_population:
                unseen = self.function(self.population.never_seen[facts[0, paths.PROFILE], year])(self.start)
                possible[: chain.gone] &= unseen.ravel() != 0
            what += " as a first sighting"
        else:
            events[0, year], facts[0, paths.LAST] = NOT_LOOKED_FOR, year
            smoothed = np.zeros((1, events.shape[1], chain.masks.shape[1]))
            paths.smooth(tuple(chain), events, facts, smoothed)
            possible = smoothed[0, year] > 0
        stages = listed(dict.fromkeys(np.array(self.state_names)[possible])) or "none"
        place = f"{self.catalogue.place(row)}, year {self.frame.years[year]}"
        return f"{place}: {what} is impossible; the stages possible then: {stages}."


def refuse_or_drop(binding: Binding, point: Array, drop: bool) -> Catalogue | None:
    """The catalogue without its impossible histories, or None if it has none."""
    if np.isfinite(binding.objective.value_and_gradient(point[: binding.active])[0]):
        return None
    reasons = binding.impossible(point)
    if not reasons:
        return None
    catalogue, lines = binding.catalogue, "".join(f"\n  {reason}" for reason in reasons.values())
    count = f"{len(reasons)} histor{'y' if len(reasons) == 1 else 'ies'} that {binding.graph.model.name} cannot give"
    if not drop or len(reasons) == len(catalogue.ids):
        raise HmmcrError(
            f"{count}:{lines}\nCorrect the data, change the model, or leave them out with --drop-impossible."
        )
    warn(f"Left out {count}:{lines}")
    return catalogue.take(~np.isin(np.arange(len(catalogue.ids)), list(reasons)))


def _removals(animals: Animals, catalogue: Catalogue, events: int) -> Array | None:
    if not catalogue.removed.any():
        return None
    rows = np.flatnonzero(catalogue.removed)
    profile, year = animals.facts[rows, paths.PROFILE], animals.facts[rows, paths.LAST]
    removals = np.zeros((animals.facts[:, paths.PROFILE].max() + 1, animals.events.shape[1], events))
    np.add.at(removals, (profile, year, animals.events[rows, year]), catalogue.counts[rows])
    return removals


def _warn_of_gaps_before_first_sighting(catalogue: Catalogue) -> None:
    earlier = np.arange(catalogue.occasions) < catalogue.first[:, None]
    rows = ((catalogue.events == NOT_LOOKED_FOR) & catalogue.surveyed & earlier).any(axis=1)
    if rows.any():
        warn(
            f"{catalogue.source}: a '.' before the first sighting counts as 'not seen' in the population likelihood, "
            f"since a survey covers all unmarked animals alike: {listed(catalogue.ids[rows])}."
        )
