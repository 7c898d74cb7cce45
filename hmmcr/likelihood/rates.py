"""The graph's probabilities as arrays with the axes (profile, year, class, ...), each of length one if it can be."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from hmmcr.graph.expressions import Expression, evaluate
from hmmcr.graph.graph import PREVIOUS, Row, Site
from hmmcr.kernels.operations import ROUNDING
from hmmcr.parameters.natural_values import Effects, Parameters
from hmmcr.support.errors import HmmcrError, warn
from hmmcr.tape.terms import Array, Term


class Rates:
    def __init__(self, parameters: Parameters, effects: Effects, counts: Term | None) -> None:
        """`counts` (year, set) are the numbers in each of the graph's `numbers_read`; None before the first year."""
        self.parameters, self.effects, self.counts = parameters, effects, counts
        self.tape, self.graph, self.frame = parameters.tape, parameters.graph, parameters.frame
        self.stages = range(len(self.graph.stages))
        links = [(stage, target) for stage, row in self.graph.transitions.items() for target in row.targets]
        self.edges = np.array(links, int).reshape(-1, 2).T
        self.birth_edges = np.array([(site.stage, site.to) for site in self.graph.births], int).reshape(-1, 2).T

    @cached_property
    def at_start(self) -> "Rates":
        """The rates from which the first year's numbers are built, and which therefore cannot read them."""
        return Rates(self.parameters, self.effects, None) if self.graph.numbers_read else self

    def _previous(self, part: Expression, site: Site, is_arrival: bool) -> Term:
        """Survival and moves belong to the year that a step leaves; births and immigrants to the year it reaches."""
        if self.counts is None and len(part.operands) == 2:
            return self.value(site._replace(expression=part.operands[1]))
        if self.counts is None:
            raise HmmcrError(
                f"{site.place}: [initial] is built from this rate, so the rate needs a number for the years before the "
                f"first. Write {PREVIOUS}(STAGES, NUMBER AT THE START), where the number can be a parameter."
            )
        counts = self.counts[
            :, self.graph.numbers_read.index(self.graph.stages.counted_by(part.operands[0], site.place))
        ]
        years = np.arange(len(self.frame.years))
        return counts[(years - 1).clip(min=0) if is_arrival else years][None, :, None]

    def value(self, site: Site, special: Callable[[Expression], Term] | None = None, is_arrival: bool = False) -> Term:
        def leaf(part: Expression) -> Any:
            if part.kind == "call" and part.value == PREVIOUS:
                return self._previous(part, site, is_arrival)
            if part.value in self.parameters.predictors and part.kind != "call":
                return self.parameters.at(part.value, self.graph.context(part, site), self.effects)
            if part.value == "year" or special is None:
                return self.frame.years[None, :, None].astype(float)
            return special(part)

        value = self.tape.term(evaluate(site.expression, leaf, site.place))
        return value if value.shape else value.reshape(1, 1, 1)

    def non_negative(self, value: Term, place: str, fault: str = "is negative") -> Term:
        """Refuse a constant that is impossible. Any other value makes the objective NaN where it is impossible."""
        if (wrong := value.is_constant & ~(value.known >= -ROUNDING)).any():
            year = f" in {self.frame.years[wrong.any(axis=(0, 2)).argmax()]}" if wrong.shape[1] > 1 else ""
            raise HmmcrError(f"{place}: with these values it {fault}{year}.")
        return value.apply("guard")

    def probability(self, site: Site) -> Term:
        value = self.value(site)
        if self._surely_a_probability(site.expression):
            return value
        # The minimum leaves a possible value as it is, and takes on the NaN of an impossible one.
        ceiling = 1 + self.non_negative(1 - value, site.place, "is more than one")
        return self.non_negative(value.apply("min", value, ceiling), site.place)

    def _surely_a_probability(self, expression: Expression) -> bool:
        kind, name, operands = expression
        if kind == "number":
            return bool(0 <= name <= 1)
        if kind != "call":
            return name in self.parameters.predictors and self.parameters.predictors[name].link == "logit"
        complement = name == "-" and operands[0] == Expression("number", 1)
        return name == "logistic" or ((name == "*" or complement) and all(map(self._surely_a_probability, operands)))

    def row(self, row: Row) -> dict[int, Term]:
        branches = {target: self.probability(site) for target, site in row.branches.items()}
        if row.remainder is not None:
            rest = self.tape.one.reshape(1, 1, 1)
            for branch in branches.values():
                rest -= branch
            if len(branches) > 1:
                rest = self.non_negative(rest, row.place, "has branches that sum to more than one")
                rest = self.tape.where(abs(rest.known) < 1e-15, 0, rest)  # a remainder that is only rounding
            branches[row.remainder] = rest
        elif len(branches) > 1:
            total = self.stacked(branches.values()).sum(-1)
            if (abs(total.known - 1) > 1e-9).any():
                raise HmmcrError(f"{row.place}: with these values the branches do not sum to one.")
        return branches

    def stacked(self, terms: Iterable[Term]) -> Term:
        terms = list(terms)
        return self.tape.stack(terms) if terms else self.tape.zeros(1, 1, 1, 0)

    def by_stage(self, sites: Mapping[int, Site], otherwise: Term) -> Term:
        values = [self.probability(sites[stage]) if stage in sites else None for stage in self.stages]
        return self.stacked(
            value or (otherwise[..., stage] if otherwise.shape else otherwise.reshape(1, 1, 1))
            for stage, value in enumerate(values)
        )

    @cached_property
    def survival(self) -> Term:
        """(..., stages), over the interval to the next year."""
        survival = self.by_stage(self.graph.survival, self.tape.one)
        if (self.frame.intervals == 1).all():
            return survival
        self._check_unequal_intervals()
        return self.tape.where(survival.slots == 0, 0, survival ** self.frame.intervals[None, :, None, None])

    def _check_unequal_intervals(self) -> None:
        moving_on = [
            self.graph.stages.names[stage] for stage, row in self.graph.transitions.items() if stage not in row.targets
        ]
        if moving_on or self.graph.births:
            cause = f"{moving_on[0]} lasts exactly one step" if moving_on else "births happen once a step"
            raise HmmcrError(
                f"{self.graph.model.name}: unequal intervals have no meaning here, since {cause}. "
                "Give every year its column, and name the years without a survey with --no-survey."
            )
        if (self.edges[0] != self.edges[1]).any() and self.effects == Effects():
            warn(
                "Unequal intervals scale survival alone: the chance of changing stage is per interval, whatever its "
                "length. If animals move in the years that were missed, use --no-survey instead."
            )

    @cached_property
    def branches(self) -> Term:
        """(..., edges), given survival."""
        return self.stacked(value for row in self.graph.transitions.values() for value in self.row(row).values())

    @cached_property
    def flow(self) -> Term:
        """(..., edges): survive and move."""
        return self.survival[..., self.edges[0]] * self.branches

    @cached_property
    def keeps_mark(self) -> Term:
        return self.by_stage(self.graph.keeps_mark, self.tape.one)

    @cached_property
    def counted_as_marked(self) -> Term:
        return self.by_stage(self.graph.counted_as_marked, self.keeps_mark)

    @cached_property
    def apart(self) -> Term:
        """(..., stages): a mother is not with her young."""
        return self.by_stage(self.graph.apart, self.tape.one)

    @cached_property
    def _emission_rows(self) -> list[dict[int, Term]]:
        never = Row("", {}, 0, closed=False)
        return [self.row(self.graph.emissions.get(stage, never)) for stage in self.stages]

    def _by_event(self, rows: list[dict[int, Term]]) -> Term:
        nothing = self.tape.zeros(1, 1, 1)
        by_stage = [self.stacked(row.get(event, nothing) for event in range(len(self.graph.events))) for row in rows]
        return self.tape.stack(by_stage)

    @cached_property
    def emission(self) -> Term:
        """(..., events, stages) in a year with a survey; event 0 is 'not seen'."""
        rows = list(self._emission_rows)
        for stage, site in self.graph.sighting.items():
            seen = self.probability(site)
            rows[stage] = {0: 1 - seen} | {event: seen * share for event, share in rows[stage].items()}
        return self._by_event(rows)

    @property
    def possible_events(self) -> Array:
        """(events, stages): whether the stage ever gives the event."""
        return np.asarray(self.emission.slots.any(axis=(0, 1, 2)))

    @cached_property
    def emission_if_seen(self) -> Term:
        rows = list(self._emission_rows)
        for stage in set(self.stages) - set(self.graph.sighting):
            sightings = {event: value for event, value in rows[stage].items() if event}
            total = self.stacked(sightings.values()).sum(-1)
            rows[stage] = {
                event: self.tape.where(value.slots == total.slots, 1, value / total)
                for event, value in sightings.items()
            }
        return self._by_event(rows)

    @cached_property
    def births(self) -> Term:
        """(..., birth edges): young for each mother."""
        return self.stacked(
            self.non_negative(self.value(site, is_arrival=True), site.place) for site in self.graph.births
        )

    @cached_property
    def shares(self) -> Term:
        """(profile, year, class): how new animals fall into classes."""
        shares = self.tape.one.spread(1, 1, self.parameters.class_count)
        for name, levels in self.parameters.classes.items():
            by_level = self.row(self.graph.shares[name])
            stacked = self.stacked(by_level[level] for level in sorted(by_level))
            if stacked.shape[2] > 1:
                raise HmmcrError(f"{self.graph.shares[name].place}: shares cannot themselves depend on strata.")
            shares *= stacked[:, :, 0, levels]
        return shares
