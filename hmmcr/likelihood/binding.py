"""A model bound to a catalogue.

The population likelihood treats the number of animals with each history as Poisson:

    loglik = sum over animals of log(expected count of her history) - expected number of animals ever seen

The conditional likelihood is the sum over animals of log(probability of her history, given her first capture).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial

import attrs
import numpy as np

from hmmcr.data.catalogue import NOT_LOOKED_FOR, Catalogue
from hmmcr.data.history_forms import in_form
from hmmcr.graph.declaration import Model
from hmmcr.graph.graph import Graph
from hmmcr.kernels import paths
from hmmcr.likelihood.animals import NOT_SEEN, Animals, animals_of, graph_for
from hmmcr.likelihood.derived_series import Series
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.likelihood.objective import Objective
from hmmcr.likelihood.penalties import penalties_of
from hmmcr.likelihood.records.life_facts import reads_deaths, reads_lives
from hmmcr.likelihood.templates import lay_out
from hmmcr.likelihood.walking.chain import Chain, chain_of, gone_states, state_masks
from hmmcr.likelihood.walking.segments import plan_histories
from hmmcr.likelihood.walking.smoothing import smoothed_states
from hmmcr.parameters.coordinates import RANDOM_EFFECT
from hmmcr.parameters.frame import Bases, Frame, Yearly, frame_of
from hmmcr.support.errors import HmmcrError, listed, unknown, warn
from hmmcr.support.spelling import in_callers_words
from hmmcr.tape.terms import Array, Term

POPULATION = "population"
CONDITIONAL = "conditional"

# Where rates depend on numbers, sightings are not in proportion to the starting numbers, so scaling those is repeated.
# It only gives the optimiser its start, so it need not converge.
DENSITY_DEPENDENT_SCALINGS = 5


class Binding(Dynamics):
    """A model and a catalogue on one tape, ready to be evaluated at any point.

    The objective is `total`, a term on the tape, less the log-likelihood of the segments of history in `plan`.
    A `horizon` runs the years on past the catalogue's. `bases` are those of an earlier fit. A mean in a penalty passes
    over each parameter's `skipped_years`. `fineness` chooses the grid of any (1|id).
    """

    def __init__(
        self,
        model: Model,
        catalogue: Catalogue,
        likelihood: str | None = None,
        yearly: Yearly | None = None,
        horizon: int | None = None,
        bases: Bases | None = None,
        skipped_years: Mapping[str, Sequence[int]] | None = None,
        fineness: int = 0,
    ) -> None:
        catalogue = in_form(catalogue, model.histories)
        self.on_grid: Callable[[int], Binding] = partial(
            Binding, model, catalogue, likelihood, yearly, horizon, bases, skipped_years
        )
        """The same binding at another fineness."""
        graph = graph_for(model, catalogue)
        self.catalogue = catalogue
        self.likelihood = _chosen_likelihood(likelihood, graph)
        self.counts_population = self.likelihood == POPULATION
        if graph.numbers_read and not self.counts_population:
            raise HmmcrError(f"{model.name}: its rates depend on numbers, so it needs the population likelihood.")

        frame = frame_of(graph, catalogue, yearly or {}, self.counts_population, horizon)
        frame = attrs.evolve(frame, bases=bases or {}, fineness=fineness)
        self.animals = animals_of(graph, frame, catalogue, self.counts_population)
        removals = _removals(graph, self.animals, catalogue) if self.counts_population else None
        self._skipped_years = skipped_years
        options = (self.likelihood, removals, skipped_years, self.animals.records is None)
        lay_out(self, graph, frame, options, partial(self._record_design, graph, frame, removals))
        if self.counts_population:
            _warn_of_gaps_before_first_sighting(catalogue)
        _warn_of_unread_deaths(graph, catalogue)

        self.chain = self.chain_for(self.animals)
        self.plan, self.first_sightings = plan_histories(self.chain, self.animals.walk, catalogue.counts)
        total = self.expected_seen - (self.first_sightings.logs * self.first_sightings.counts).sum()
        for penalty in self.penalties.values():
            total += penalty.weight * penalty.value
        self.settle(total, self.plan.factors_on(self.tape))
        self.total = total + self._cost_of_random_effects()
        if self.counts_population:
            self._scale_starting_numbers()

    def _record_design(self, graph: Graph, frame: Frame, removals: Array | None) -> None:
        """Record all that is the same for every catalogue of this design."""
        super().__init__(graph, frame, grouped=self.counts_population, removals=removals)
        if self.animals.records is None:
            # Only its masks belong to these animals, and `chain_for` replaces them.
            self.chain = chain_of(self, self.animals.masks, None, self.counts_population)
        self.expected_seen = self.population.first_sightings.sum() if self.counts_population else self.tape.zero
        self.penalties = penalties_of(self.series())

    def series(self) -> Series:
        """What reads a penalty's expressions. Were it kept, the two would hold each other's memory after use."""
        return Series(self, is_for_penalties=True, skipped_years=self._skipped_years)

    def _cost_of_random_effects(self) -> Term:
        """Minus the log of their standard normal density, without its constant."""
        is_effect = [coordinate.role == RANDOM_EFFECT for coordinate in self.coordinates[: self.active]]
        effects = self.inputs[np.flatnonzero(is_effect)]
        return (effects * effects).sum() / 2

    def _scale_starting_numbers(self) -> None:
        """Start numbers of animals where they would give a catalogue of this size."""
        if not any(coordinate.is_count for coordinate in self.coordinates[: self.active]):
            return
        expected_seen_at = self.function(self.expected_seen)
        for _ in range(DENSITY_DEPENDENT_SCALINGS if self.graph.numbers_read else 1):
            expected_seen = float(expected_seen_at(self.start))
            if not 0 < expected_seen < np.inf:
                return
            log_ratio = np.log(self.catalogue.animals / expected_seen)
            for position, coordinate in enumerate(self.coordinates):
                if coordinate.is_count:
                    self.coordinates[position] = coordinate._replace(start=coordinate.start + log_ratio)

    @property
    def bases(self) -> Bases:
        """The bases of every formula, which a later binding needs if its coordinates are to mean the same."""
        bases = {}
        for predictor in self.parameters.predictors.values():
            bases.update(predictor.bases)
        return bases

    @property
    def start(self) -> Array:
        """The starting point, over every coordinate."""
        return np.array([coordinate.start for coordinate in self.coordinates], float)

    @cached_property
    def objective(self) -> Objective:
        """The function to minimise, over the active coordinates."""
        return Objective(self.coordinates[: self.active], self.inputs[: self.active], self.total, self.plan)

    @cached_property
    def chain_at(self) -> Callable[[Array], Chain]:
        """From a point to the chain with numbers for its rates."""
        return self.functions(self.chain)

    def chain_for(self, animals: Animals) -> Chain:
        """The chain that reads other animals of the same design, on this tape."""
        if animals.records is None:
            return self.chain._replace(masks=state_masks(self, animals.masks))
        return chain_of(self, animals.masks, animals.records, self.counts_population)

    @cached_property
    def chain_of_sightings_at(self) -> Callable[[Array], Chain]:
        """As `chain_at`, for the chain that reads `animals.events` and knows nothing else of a year."""
        if self.animals.records is None:
            return self.chain_at
        return self.functions(chain_of(self, self.animals.masks, None, self.counts_population))

    @property
    def state_names(self) -> list[str]:
        """The stage of each state, as `smoothing.py` numbers them."""
        living = self.graph.stages.names * self.parameters.class_count
        return [*living, *gone_states(self)]

    def history_logliks(self, point: Array) -> tuple[Array, Array]:
        """For each row: its log-likelihood, and the position of the year in which that fell to zero, or -1."""
        rows = len(self.animals.events)
        logliks = np.empty(rows)
        failures = np.empty(rows, np.int64)
        walk = self.animals.walk
        paths.log_likelihoods(self.chain_at(point).for_kernels(), walk.symbols, walk.facts, logliks, failures)
        return logliks, failures

    def impossible(self, point: Array) -> dict[int, str]:
        """The rows that the model cannot give, each with the reason."""
        logliks, failures = self.history_logliks(point)
        rows = np.flatnonzero(np.isneginf(logliks)).tolist()
        if not rows:
            return {}
        chain = self.chain_at(point)
        return {row: self._why_impossible(chain, row, int(failures[row])) for row in rows}

    def _why_impossible(self, chain: Chain, row: int, year: int) -> str:
        """A sentence that sets the event of that year against the stages that the animal could have been in."""
        what = self._record_in_words(row, year)
        if year == self.animals.walk.facts[row, paths.FIRST]:
            is_possible = self._states_at_start(row, year)
        else:
            is_possible = self._states_given_earlier_years(chain, row, year)
        stages = dict.fromkeys(np.array(self.state_names)[is_possible])  # once each, whatever the class
        place = f"{self.catalogue.place(row)}, year {self.frame.years[year]}"
        return f"{place}: {what} is impossible; the stages possible then: {listed(stages) or 'none'}."

    def _record_in_words(self, row: int, year: int) -> str:
        animals = self.animals
        words = _event_in_words(self.graph, animals.events[row, year])
        if year == animals.facts[row, paths.FIRST]:
            words += " as a first sighting"
        if self.frame.visits is not None:
            words += ", with the season's other visits,"
        if reads_lives(self.graph):
            words += ", with what is known of her birth and death,"
        return words.replace(",,", ",")

    def _states_at_start(self, row: int, year: int) -> Array:
        """(states,): whether an animal with this row's traits and age, never yet seen, can be in each."""
        facts = self.animals.walk.facts[row]
        is_possible = np.zeros(len(self.state_names), bool)
        is_possible[: self.living_states] = np.tile(self.animals.masks[facts[paths.MASK]], self.parameters.class_count)
        if self.counts_population:
            never_seen = self.population.never_seen[facts[paths.PROFILE], year]  # (class, stage)
            is_possible[: self.living_states] &= self.function(never_seen)(self.start).ravel() != 0
        return is_possible

    def _states_given_earlier_years(self, chain: Chain, row: int, year: int) -> Array:
        """(states,): whether the row's history before this year can lead to each."""
        cut_short = self.animals.walk.take(np.array([row]))
        cut_short.symbols[0, year] = NOT_LOOKED_FOR
        cut_short.facts[0, paths.LAST] = year
        return smoothed_states(chain, cut_short, self.living_states)[0, year] > 0


def refuse_or_drop(binding: Binding, point: Array, drop: bool) -> Catalogue | None:
    """None if every history is possible. Otherwise an error or, if `drop`, the catalogue without the others."""
    value, _ = binding.objective.value_and_gradient(point[: binding.active])
    if np.isfinite(value):
        return None
    reasons = binding.impossible(point)
    if not reasons:
        return None

    rows = len(binding.catalogue.ids)
    noun = "history" if len(reasons) == 1 else "histories"
    report = f"{len(reasons)} {noun} that {binding.graph.model.name} cannot give:"
    for reason in reasons.values():
        report += f"\n  {reason}"
    if not drop or len(reasons) == rows:
        remedy = in_callers_words(
            command="--drop-impossible",
            python="drop_impossible=True (or with Catalogue.take, for a function without that keyword)",
        )
        raise HmmcrError(f"{report}\nCorrect the data, change the model, or leave them out with {remedy}.")
    warn(f"Left out {report}")
    is_impossible = np.isin(np.arange(rows), list(reasons))
    return binding.catalogue.take(~is_impossible)


def _chosen_likelihood(asked: str | None, graph: Graph) -> str:
    """The likelihood asked for; by default, that of the population if the model has one."""
    if not asked:
        return POPULATION if graph.has_population else CONDITIONAL
    if asked not in (POPULATION, CONDITIONAL):
        raise unknown("likelihood", "choice", asked, (POPULATION, CONDITIONAL))
    return asked


def _event_in_words(graph: Graph, event: int) -> str:
    if event <= NOT_SEEN:
        return "not being seen"
    name = graph.events[event]
    code = graph.model.events[name].code
    return f"the event '{name}' ({code})" if code else f"the event '{name}'"


def _removals(graph: Graph, animals: Animals, catalogue: Catalogue) -> Array | None:
    """(profile, year, event): the animals lost on capture; None if there are none."""
    if not catalogue.removed.any():
        return None
    rows = np.flatnonzero(catalogue.removed)
    profile = animals.facts[rows, paths.PROFILE]
    year = animals.facts[rows, paths.LAST]
    event = animals.events[rows, year]
    profiles = animals.facts[:, paths.PROFILE].max() + 1
    removals = np.zeros((profiles, animals.events.shape[1], len(graph.events)))
    np.add.at(removals, (profile, year, event), catalogue.counts[rows])
    return removals


def _warn_of_gaps_before_first_sighting(catalogue: Catalogue) -> None:
    is_before_first = np.arange(catalogue.occasions) < catalogue.first[:, None]  # (animals, occasions)
    is_gap = (catalogue.events == NOT_LOOKED_FOR) & catalogue.surveyed
    has_early_gap = (is_gap & is_before_first).any(axis=1)
    if has_early_gap.any():
        warn(
            f"{catalogue.source}: a '.' before the first sighting counts as 'not seen' in the population likelihood, "
            f"since a survey covers all unmarked animals alike: {listed(catalogue.ids[has_early_gap])}."
        )


def _warn_of_unread_deaths(graph: Graph, catalogue: Catalogue) -> None:
    if catalogue.found_dead is None or reads_deaths(graph):
        return
    deaths = int(catalogue.counts[catalogue.found_dead >= 0].sum())
    if deaths:
        warn(
            f"{catalogue.source} records {deaths:,} deaths, which {graph.model.name} does not read. To use them, fit "
            "live_dead, or give the model's stages `found`."
        )
