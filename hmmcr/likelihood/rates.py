"""The graph's probabilities as arrays with the axes (profile, year, class, ...), each of length one if it can be."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import numpy as np

from hmmcr.graph.expressions import Expression, evaluate
from hmmcr.graph.graph import PREVIOUS, Row, Site
from hmmcr.kernels.operations import ROUNDING, ZERO
from hmmcr.likelihood.animals import NOT_SEEN
from hmmcr.parameters.moments import NEW, Moment
from hmmcr.parameters.natural_values import Effects, Parameters
from hmmcr.support.errors import HmmcrError, warn
from hmmcr.support.spelling import in_callers_words
from hmmcr.tape.terms import Array, Term

# A constant remainder this small is only the rounding of a few subtractions from one, so it is a structural zero.
NEGLIGIBLE_REMAINDER = 1e-15
# Constant branches may miss a sum of one by this much: enough for thirds typed to ten places, but not for a slip.
SUM_TOLERANCE = 1e-9


def share_of(part: Term, total: Term) -> Term:
    """The ratio, made exactly one where the part is the whole total, and zero where both are structural zeros."""
    return part.tape.where(part.slots == total.slots, part.slots != ZERO, part / total)


class Rates:
    """Every probability and rate of the graph, each recorded on the tape when it is first read.

    `counts` (year, set) are the numbers in each of the graph's `numbers_read`; None before the first year.
    The rates are those of one `moment`: by default, for an animal that has never been seen.
    `edges` (2, edges) are the source and target stages of the transitions.
    `birth_edges` (2, birth edges) are the stages of the mother and of her young.
    """

    def __init__(self, parameters: Parameters, effects: Effects, counts: Term | None, moment: Moment = NEW) -> None:
        self.parameters = parameters
        self.effects = effects
        self.counts = counts
        self.moment = moment
        self._at_other_moments: dict[Moment, Rates] = {}
        self.tape = parameters.tape
        self.graph = parameters.graph
        self.frame = parameters.frame
        self.stages = range(len(self.graph.stages))
        transitions: list[tuple[int, int]] = []
        for stage, row in self.graph.transitions.items():
            transitions.extend((stage, target) for target in row.targets)
        self.edges = np.array(transitions, int).reshape(-1, 2).T
        births = [(site.stage, site.to) for site in self.graph.births]
        self.birth_edges = np.array(births, int).reshape(-1, 2).T

    @cached_property
    def at_start(self) -> "Rates":
        """The rates from which the first year's numbers are built, and which therefore cannot read them."""
        return Rates(self.parameters, self.effects, None) if self.graph.numbers_read else self

    def at_moment(self, moment: Moment) -> "Rates":
        """The same rates on another visit, or for an animal that remembers something else."""
        moment = self.frame.moments.as_read(moment)
        if moment == self.moment:
            return self
        if moment not in self._at_other_moments:
            self._at_other_moments[moment] = Rates(self.parameters, self.effects, self.counts, moment)
        return self._at_other_moments[moment]

    # From the model's expressions to terms

    def value(self, site: Site, special: Callable[[Expression], Term] | None = None, is_arrival: bool = False) -> Term:
        """(profile, year, class): a site's expression. `special` reads the words that only some sites may use."""

        def leaf(part: Expression) -> Term | Array:
            if part.kind == "call" and part.value == PREVIOUS:
                return self._previous_numbers(part, site, is_arrival)
            if part.kind != "call" and part.value in self.parameters.predictors:
                return self.parameters.at(part.value, (self.graph.context(part, site), self.moment), self.effects)
            if part.value in ("first", "last"):
                return np.array(self.frame.years[self.frame.first if part.value == "first" else self.frame.last], float)
            if part.value == "year" or special is None:
                return self.frame.years[None, :, None].astype(float)
            return special(part)

        value = self.tape.term(evaluate(site.expression, leaf, site.place))
        return value if value.shape else value.reshape(1, 1, 1)

    def _previous_numbers(self, call: Expression, site: Site, is_arrival: bool) -> Term:
        """The numbers that a rate reads: those of the year that its step leaves.

        Survival and moves belong to that same year. Births and immigrants belong to the year that the step reaches.
        """
        stages, *number_at_start = call.operands
        if self.counts is None:
            if len(number_at_start) == 1:
                return self.value(site._replace(expression=number_at_start[0]))
            raise HmmcrError(
                f"{site.place}: [initial] is built from this rate, so the rate needs a number for the years before the "
                f"first. Write {PREVIOUS}(STAGES, NUMBER AT THE START), where the number can be a parameter."
            )
        stage_set = self.graph.numbers_read.index(self.graph.stages.counted_by(stages, site.place))
        years = np.arange(len(self.frame.years))
        if is_arrival:
            years = (years - 1).clip(min=0)
        return self.counts[years, stage_set][None, :, None]

    def non_negative(self, value: Term, place: str, fault: str = "is negative") -> Term:
        """Refuse a constant that is impossible. Any other value makes the objective NaN where it is impossible."""
        is_wrong = value.is_constant & ~(value.known >= -ROUNDING)  # (profile, year, class); NaN is wrong too
        if is_wrong.any():
            is_wrong_in_year = is_wrong.any(axis=(0, 2))
            when = f" in {self.frame.years[is_wrong_in_year.argmax()]}" if is_wrong.shape[1] > 1 else ""
            raise HmmcrError(f"{place}: with these values it {fault}{when}.")
        return value.apply("guard")

    def probability(self, site: Site) -> Term:
        """(profile, year, class): a site's value, held to lie between zero and one as `non_negative` does."""
        value = self.value(site)
        if self._is_surely_a_probability(site.expression):
            return value
        # The minimum leaves a possible value as it is, and takes on the NaN of an impossible one.
        ceiling = 1 + self.non_negative(1 - value, site.place, "is more than one")
        return self.non_negative(value.apply("min", value, ceiling), site.place)

    def _is_surely_a_probability(self, expression: Expression) -> bool:
        """Whether its form alone shows that, so that it needs no guard."""
        if expression.kind == "number":
            return bool(0 <= expression.value <= 1)
        if expression.kind != "call":
            predictor = self.parameters.predictors.get(expression.value)
            return predictor is not None and predictor.link == "logit"
        if expression.value == "logistic":
            return True
        is_product = expression.value == "*"
        is_complement = expression.value == "-" and expression.operands[0] == Expression("number", 1)
        return (is_product or is_complement) and all(map(self._is_surely_a_probability, expression.operands))

    def row(self, row: Row) -> dict[int, Term]:
        """The chance (profile, year, class) of each of a row's outcomes, in the order of its targets."""
        branches = {target: self.probability(site) for target, site in row.branches.items()}
        if row.remainder is not None:
            branches[row.remainder] = self._remainder(list(branches.values()), row.place)
        elif len(branches) > 1:
            total = self.stacked(branches.values()).sum(-1)
            if (abs(total.known - 1) > SUM_TOLERANCE).any():
                raise HmmcrError(f"{row.place}: with these values the branches do not sum to one.")
        return branches

    def _remainder(self, branches: list[Term], place: str) -> Term:
        remainder = self.tape.one.reshape(1, 1, 1)
        for branch in branches:
            remainder -= branch
        if len(branches) <= 1:
            return remainder
        remainder = self.non_negative(remainder, place, "has branches that sum to more than one")
        return self.tape.where(abs(remainder.known) < NEGLIGIBLE_REMAINDER, 0, remainder)

    def stacked(self, terms: Iterable[Term]) -> Term:
        """Terms (profile, year, class, ...) along a new last axis. There may be none."""
        terms = list(terms)
        return self.tape.stack(terms) if terms else self.tape.zeros(1, 1, 1, 0)

    def in_full(self, term: Term) -> Term:
        """A term (profile, year, class, ...) with those three axes at their full length."""
        return term.spread(self.frame.profiles, len(self.frame.years), self.parameters.class_count, *term.shape[3:])

    def _by_stage(self, sites: Mapping[int, Site], otherwise: Term | None = None) -> Term:
        """(..., stages): each stage's probability; without a site, its value in `otherwise`, or else one."""
        values = []
        for stage in self.stages:
            if stage in sites:
                values.append(self.probability(sites[stage]))
            elif otherwise is not None:
                values.append(otherwise[..., stage])
            else:
                values.append(self.tape.one.reshape(1, 1, 1))
        return self.stacked(values)

    # From one year to the next

    @cached_property
    def survival(self) -> Term:
        """(..., stages), over the interval to the next year."""
        survival = self._by_stage(self.graph.survival)
        if (self.frame.intervals == 1).all():
            return survival
        self._check_unequal_intervals()
        over_interval = survival ** self.frame.intervals[None, :, None, None]
        return self.tape.where(survival.slots == ZERO, 0, over_interval)

    def _check_unequal_intervals(self) -> None:
        """An interval's length can scale survival, but nothing that happens once a step."""
        no_survey = in_callers_words(command="--no-survey", python="hmmcr.read(..., no_survey=)")
        fleeting = [stage for stage, row in self.graph.transitions.items() if stage not in row.targets]
        if fleeting or self.graph.births:
            cause = "births happen once a step"
            if fleeting:
                cause = f"{self.graph.stages.names[fleeting[0]]} lasts exactly one step"
            raise HmmcrError(
                f"{self.graph.model.name}: unequal intervals have no meaning here, since {cause}. "
                f"Give every year its column, and name the years without a survey with {no_survey}."
            )
        sources, targets = self.edges
        are_main_rates = self.effects == Effects() and self.moment == NEW  # the others would repeat the warning
        if (sources != targets).any() and are_main_rates:
            warn(
                "Unequal intervals scale survival alone: the chance of changing stage is per interval, whatever its "
                f"length. If animals move in the years that were missed, use {no_survey} instead."
            )

    @cached_property
    def branches(self) -> Term:
        """(..., edges): the chance of each move, given survival."""
        by_edge: list[Term] = []
        for row in self.graph.transitions.values():
            by_edge.extend(self.row(row).values())
        return self.stacked(by_edge)

    @cached_property
    def flow(self) -> Term:
        """(..., edges): the chance to survive and move."""
        sources, _ = self.edges
        return self.survival[..., sources] * self.branches

    @cached_property
    def keeps_mark(self) -> Term:
        """(..., stages): the chance that a survivor can still be recognised next year."""
        return self._by_stage(self.graph.keeps_mark)

    @cached_property
    def counted_as_marked(self) -> Term:
        """(..., stages): the chance that a marked animal does not rejoin the never-seen; by default, `keeps_mark`."""
        return self._by_stage(self.graph.counted_as_marked, otherwise=self.keeps_mark)

    @cached_property
    def _reporting(self) -> Term:
        return self._by_stage(self.graph.found, otherwise=self.tape.zeros(1, 1, 1, len(self.stages)))

    @cached_property
    def found_dead(self) -> Term:
        """(..., stages): the chance that a marked animal dies before next year, and is found."""
        return (1 - self.survival) * self._reporting

    @cached_property
    def dead_and_not_found(self) -> Term:
        """(..., stages): the chance that she dies, and is not found."""
        return (1 - self.survival) * (1 - self._reporting)

    @cached_property
    def births(self) -> Term:
        """(..., birth edges): young for each mother."""
        by_edge = [self.non_negative(self.value(site, is_arrival=True), site.place) for site in self.graph.births]
        return self.stacked(by_edge)

    @cached_property
    def shares(self) -> Term:
        """(profile, year, class): how new animals fall into classes. Strata and own effects are independent."""
        shares = self.tape.constant(self.parameters.grid.weights).reshape(1, 1, -1)
        for stratum, level_of_class in self.parameters.classes.items():
            row = self.graph.shares[stratum]
            share_of_level = self.row(row)
            by_level = self.stacked(share_of_level[level] for level in sorted(share_of_level))
            if by_level.shape[2] > 1:
                raise HmmcrError(f"{row.place}: shares cannot themselves depend on strata.")
            shares *= by_level[:, :, 0, level_of_class]
        return shares

    # What a survey sees

    @cached_property
    def apart(self) -> Term:
        """(..., stages): the chance that a mother is not with her young."""
        return self._by_stage(self.graph.apart)

    @cached_property
    def _emission_rows(self) -> list[dict[int, Term]]:
        """By stage, the chance of each event; given a sighting, if the stage declares a chance of that."""
        never_seen = Row(place="", branches={}, remainder=NOT_SEEN, closed=False)
        return [self.row(self.graph.emissions.get(stage, never_seen)) for stage in self.stages]

    def _by_event_and_stage(self, rows: list[dict[int, Term]]) -> Term:
        never = self.tape.zeros(1, 1, 1)
        events = range(len(self.graph.events))
        by_stage = []
        for row in rows:
            by_stage.append(self.stacked(row.get(event, never) for event in events))
        return self.tape.stack(by_stage)

    @cached_property
    def visit_emission(self) -> Term:
        """(..., events, stages): the chance of each event, if anybody looks at this moment."""
        rows = list(self._emission_rows)
        for stage, site in self.graph.sighting.items():
            seen = self.probability(site)
            missed = 1 - seen
            sightings = {event: seen * share for event, share in rows[stage].items()}
            rows[stage] = {NOT_SEEN: missed} | sightings
        return self._by_event_and_stage(rows)

    @cached_property
    def emission(self) -> Term:
        """(..., events, stages): the chance of each event, in a year with a survey.

        With repeat visits, a season's event is that of its first sighting.
        """
        if self.frame.visited is None:
            return self.visit_emission
        is_no_sighting = (np.arange(len(self.graph.events)) == NOT_SEEN)[:, None]
        first_seen = self.tape.zero
        missed_so_far = self.tape.one
        for visit, is_made in enumerate(self.frame.visited.T):
            if_made = self.at_moment(NEW._replace(visit=visit)).visit_emission
            on_visit = self.tape.where(is_made[:, None, None, None], if_made, is_no_sighting)
            first_seen = first_seen + missed_so_far * on_visit
            missed_so_far = missed_so_far * on_visit[:, :, :, [NOT_SEEN]]
        return self.tape.where(is_no_sighting, missed_so_far, first_seen)

    @property
    def possible_events(self) -> Array:
        """(events, stages): whether the stage ever gives the event."""
        return np.asarray(self.emission.slots.any(axis=(0, 1, 2)))

    @cached_property
    def emission_if_seen(self) -> Term:
        """(..., events, stages): the chance of each event, given that the animal is seen."""
        if self.frame.visited is not None:
            is_sighting = np.arange(len(self.graph.events)) != NOT_SEEN
            by_event = self.tape.where(is_sighting[:, None], self.emission, 0)
            return share_of(by_event, by_event.sum(3)[:, :, :, None])
        rows = list(self._emission_rows)
        for stage in set(self.stages) - set(self.graph.sighting):
            sightings = {event: chance for event, chance in rows[stage].items() if event != NOT_SEEN}
            seen = self.stacked(sightings.values()).sum(-1)
            rows[stage] = {}
            for event, chance in sightings.items():
                rows[stage][event] = self.tape.where(chance.slots == seen.slots, 1, chance / seen)
        return self._by_event_and_stage(rows)
