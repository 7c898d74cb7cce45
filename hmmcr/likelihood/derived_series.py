"""Derived quantities and penalties. A value is one number, or a series over the frame's years."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from hmmcr.graph.declaration import Arithmetic
from hmmcr.graph.expressions import Expression, evaluate, whole_number
from hmmcr.graph.identities import level_text
from hmmcr.graph.series_expressions import SUMMARIES, coefficient_in, derived_source, names_behind, stages_apart
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.parameters.frame import COHORT, Frame
from hmmcr.parameters.labels import cells_at, cells_of, no_such_value, read_label
from hmmcr.parameters.natural_values import Effects
from hmmcr.parameters.variables import CLASS, PROFILE, USE, YEAR, along
from hmmcr.support.errors import HmmcrError, warn
from hmmcr.tape.terms import Array, Term

EVERYWHERE = np.ones((1, 1, 1, 1), bool)


def groups_are_lifelong(frame: Frame) -> bool:
    """Whether each animal has her covariates in every year, so that a mean over animals reads no idle value."""
    return COHORT not in frame.covariates and all(values.shape[1] == 1 for values in frame.covariates.values())


class NotOneSeries(HmmcrError):
    """A parameter differs between stages or groups, where one value is needed."""


class PenaltyTerms(NamedTuple):
    value: Term
    """Before its weight."""
    weight: float
    residuals: Term
    mean: Term
    sd: Term


class Series:
    def __init__(self, dynamics: Dynamics, group: int | None = None) -> None:
        """With a `group`, the numbers and rates are those of that profile alone."""
        self.dynamics, self.tape, self.graph, self.frame = dynamics, dynamics.tape, dynamics.graph, dynamics.frame
        self.calendar = {"first": self.frame.years[self.frame.first], "last": self.frame.years[self.frame.last]}
        self._profiles = slice(None) if group is None else slice(group, group + 1)
        self._derived: dict[str, Term] = {}
        self._whole: tuple[str, set[int]] = ("", set())
        """Of the expression that is being read: its owner, and the stages that it names."""
        self._averages_animals = False
        self.is_for_penalties = False
        """If so, a mean of a rate that differs between the catalogue's animals is also over those."""
        self.skipped_years: Mapping[str, Sequence[int]] = {}
        """By parameter, the years that a mean or other summary passes over."""

    def _of_group(self, by_profile: Term) -> Term:
        return by_profile if len(by_profile.slots) == 1 else by_profile[self._profiles]

    def of(self, source: Arithmetic, place: str, owner: str = "") -> Term:
        """`owner` is the name of the derived quantity or the penalty, which a stage may be left out of."""
        expression = self.graph.written_out(source, place)
        with self._reading(expression, owner):
            return self._value(expression, place)

    @contextmanager
    def _reading(self, expression: Expression, owner: str) -> Iterator[None]:
        outer, self._whole = self._whole, (owner, stages_apart(self.graph, expression))
        try:
            yield
        finally:
            self._whole = outer

    def _counted(self, stages: Expression, place: str) -> tuple[int, ...]:
        return self.graph.stages.counted_by(stages, place, *self._whole)

    def derived(self, name: str) -> Term:
        if name not in self._derived:
            self._derived[name] = self.of(derived_source(self.graph, name), self.graph.place("derived", name), name)
        return self._derived[name]

    def numbers(self, stages: tuple[int, ...]) -> Term:
        return self._of_group(self.dynamics.population.numbers)[..., list(stages)].sum(3).sum(2).sum(0)

    def _value(self, expression: Expression, place: str) -> Term:
        return self.tape.term(evaluate(expression, lambda part: self._leaf(part, place), place))

    def _leaf(self, part: Expression, place: str) -> Any:
        kind, name, operands = part
        if kind == "call":
            return self._summary(name, operands[0], place) if name in SUMMARIES else self._call(name, operands, place)
        if kind == "index" and name in self.graph.stages.ladders:
            return self.numbers(self._counted(part, place))
        if kind == "index" and (label := self._label_in(part, place)):
            return self._labelled(name, label, place)
        if kind == "index":
            if len(operands) == 2:
                raise HmmcrError(f"{place}: a range of years goes directly inside {', '.join(SUMMARIES)} or `on`.")
            values = self._value(Expression("name", name), place).spread(len(self.frame.years))
            return values[self._position(operands[0], place)]
        if coefficient := coefficient_in(self.graph, name):
            return self.dynamics.parameters.predictors[coefficient[0]].coefficient(coefficient[1])
        if name in self.calendar:
            return np.float64(self.calendar[name])
        if name == "year":
            return self.frame.years.astype(float)
        if name in self.graph.model.parameters:
            return self._parameter(name, place)
        return self.derived(name) if name in self.graph.model.derived else self.numbers(self._counted(part, place))

    def _position(self, index: Expression, place: str) -> int:
        return self.frame.position(whole_number(index, self.calendar, place), place)

    def _label_in(self, part: Expression, place: str) -> str | None:
        """The text of an index that picks a parameter's stage or group. Any other index is a year."""
        if part.value not in self.graph.model.parameters or len(part.operands) != 1:
            return None
        kind, value, _ = part.operands[0]
        if kind == "label" or (kind == "name" and value not in self.calendar):
            return str(value)
        is_a_number = self.graph.model.parameters[part.value].kind == "number"  # whose groups add up to one series
        return level_text(value) if kind == "number" and not (is_a_number or self._is_one_series(part.value)) else None

    def _labelled(self, name: str, label: str, place: str) -> Term:
        predictor = self.dynamics.parameters.predictors[name]
        if label in self.graph.stages.names and self._is_one_series(name):
            return self._parameter(name, place)
        reading = dict(read_label(predictor.variables, predictor.formula, label))
        if not cells_of(predictor.variables, reading).any():
            raise no_such_value(predictor.variables, reading)
        year = reading.pop("year", None)
        where = cells_of(predictor.variables, reading)
        if year is None:
            return self._parameter(name, place, where)
        if ":" in year:
            raise HmmcrError(f"{place}: {name}[{label}]: a range of years cannot go with other labels.")
        return self._parameter(name, place, where & cells_at(predictor.variables, "year", year))

    def _is_one_series(self, name: str) -> bool:
        values = self.dynamics.parameters.values(name, Effects(strata=False))
        return bool(values.slots.size == values.shape[YEAR])

    def _parameter(self, name: str, place: str, where: Array = EVERYWHERE) -> Term:
        """Its values in some cells. Numbers of animals are added up over the groups; rates must agree."""
        values = self.dynamics.parameters.values(name, Effects(strata=False))
        in_group = np.zeros(self.frame.profiles, bool)
        in_group[self._profiles] = True
        if not in_group.all():
            where = where & along(PROFILE, in_group)
        if self.graph.model.parameters[name].kind == "number":
            everyone = where & along(PROFILE, in_group)
            values = Term(self.tape, self.tape.where(everyone, values, 0).sum(PROFILE).slots[:, None])
            where = np.asarray(where.any(axis=PROFILE, keepdims=True))
        elif self._averages_animals and values.shape[PROFILE] > 1 and groups_are_lifelong(self.frame):
            sizes = along(PROFILE, self.frame.sizes) * where.any(axis=(USE, YEAR, CLASS), keepdims=True)
            values = Term(self.tape, (values * (sizes / sizes.sum())).sum(PROFILE).slots[:, None])
            where = np.asarray(where.any(axis=PROFILE, keepdims=True))

        slots, where = np.broadcast_arrays(values.slots, where)
        distinct = np.unique(slots[where])
        if len(distinct) == 1:
            return Term(self.tape, np.asarray(distinct[0]))
        by_year = np.where(where, slots, -1).max(axis=(USE, PROFILE, CLASS), keepdims=True)
        if (by_year < 0).any() or (where & (slots != by_year)).any():
            raise NotOneSeries(
                f"{place}: {name} differs between stages or groups, so it is not one series. Name one, as {name}[...]."
            )
        return Term(self.tape, by_year.ravel())

    def _window(self, expression: Expression, place: str) -> tuple[Term, Array]:
        """A series over a range of years, by default the catalogue's, and those years' positions."""
        years = np.arange(self.frame.first, self.frame.last + 1)
        if (
            expression.kind == "index"
            and len(expression.operands) == 2
            and expression.value not in self.graph.stages.ladders
        ):
            low, high = (whole_number(index, self.calendar, place) for index in expression.operands)
            years, expression = self.frame.positions(low, high, place), Expression("name", expression.value)
        if expression.names & self.graph.sighting_parameters:
            years = years[self.frame.surveyed[years]]
        if not len(years):
            raise HmmcrError(f"{place}: the range holds no year, or no year with a survey.")
        return self._value(expression, place).spread(len(self.frame.years))[years], years

    def _summary(self, function: str, operand: Expression, place: str) -> Term:
        outer, self._averages_animals = self._averages_animals, function == "mean" and self.is_for_penalties
        try:
            values, years = self._window(operand, place)
        finally:
            self._averages_animals = outer
        skipped = [year for name in names_behind(self.graph, operand) for year in self.skipped_years.get(name, ())]
        is_kept = ~np.isin(self.frame.years[years], skipped)
        if is_kept.sum() >= (1 if function in ("mean", "sum") else 2):
            values, years = values[is_kept], years[is_kept]
        time, count = self.frame.time[years], len(years)
        with np.errstate(all="ignore"):
            if function == "slope":
                return (values * ((time - time.mean()) / ((time - time.mean()) ** 2).sum())).sum()
            if function == "growth":
                return (values[-1] / values[0]) ** (1 / (time[-1] - time[0])) - 1
        if function == "sum":
            return values.sum()
        mean = values[0] if values.squeezed().shape == (1,) else values.sum() / count
        if function == "mean":
            return mean
        deviations = values - mean
        return ((deviations * deviations).sum() / (count - 1)).apply("sqrt")

    def _call(self, function: str, operands: tuple[Expression, ...], place: str) -> Term:
        count = len(self.frame.years)
        if function == "lag":
            series, first = (self._value(operand, place).spread(count) for operand in operands)
            return self.tape.joined([first[0], series[:-1]])
        if function == "factor":
            effect = self.dynamics.parameters.predictors[operands[0].value].random.get("year")
            return effect.effects.reshape(-1) if effect else self.tape.zeros(count)
        origin, goal = (self._counted(operand, place) for operand in operands)
        if function == "years_until":
            return self._years_until(self.graph.stages.named_by(operands[0], place), goal, place)
        rates = self.dynamics.rates
        edges = np.flatnonzero(np.isin(rates.edges[0], origin) & np.isin(rates.edges[1], goal))
        moving = self.dynamics.population.numbers[..., rates.edges[0, edges]] * rates.flow[..., edges]
        return self._of_group(moving).sum(3).sum(2).sum(0)

    def _years_until(self, origin: tuple[int, ...], goal: tuple[int, ...], place: str) -> Term:
        """The mean wait of survivors at the last year's typical rates, found by eliminating one stage at a time."""
        rates, stages = self.dynamics.typical, len(self.graph.stages)
        branches, shares = (
            self._of_group(term)[:, min(self.frame.last, term.shape[1] - 1)] for term in (rates.branches, rates.shares)
        )
        if len(origin) > 1 or len(branches.slots) > 1:
            raise NotOneSeries(f"{place}: years_until starts from one stage, and needs one group of animals.")
        moves = np.zeros((len(branches.slots[0]), stages, stages), np.int32)
        moves[:, rates.edges[0], rates.edges[1]] = branches.slots[0]
        moves[:, list(goal)] = 0
        chain, wait = Term(self.tape, moves), self.tape.constant(~np.isin(np.arange(stages), goal))[None]
        for stage in (stage for stage in range(stages) if stage != origin[0]):
            into = chain[:, :, stage]
            visits = self.tape.where(into.slots == 0, 0, into / (1 - chain[:, stage, stage, None]))
            wait = wait + visits * wait[:, stage, None]
            chain = self.tape.where(np.arange(stages) == stage, 0, chain + visits[:, :, None] * chain[:, None, stage])
        return (wait[:, origin[0]] / (1 - chain[:, origin[0], origin[0]]) * shares[0]).sum()

    def penalty(self, name: str) -> PenaltyTerms | None:
        """None where it is 0/0, because the values that it reads are equal by construction."""
        declared, place = self.graph.model.penalties[name], self.graph.place("penalties", name)
        weight = float(self.of(declared.weight, f"{place}.weight").known.max())
        if not 0 <= weight < np.inf:
            raise HmmcrError(f"{place}.weight: give a number that is zero or more.")
        if weight == 0:
            return PenaltyTerms(self.tape.zero, 0.0, self.tape.zeros(0), self.tape.zero, self.tape.one)
        on = self.graph.written_out(declared.on, place)
        ranged = on.kind == "index" and len(on.operands) == 2
        mean, sd = self.of(declared.mean, f"{place}.mean", name), self.of(declared.sd, f"{place}.sd", name)
        with self._reading(on, name):
            values = self._window(on, place)[0] if ranged or self._value(on, place).shape else self._value(on, place)
        if mean.shape or sd.shape:
            raise HmmcrError(f"{place}: the mean and sd are each one number, not a series over years.")
        if not sd.slots and not (values - mean).slots.any():
            warn(f"{place}: left out, since the values that it compares are equal in this model.")
            return None
        if sd.is_constant and not sd.known > 0:
            raise HmmcrError(f"{place}.sd: it must be more than zero.")
        residuals = ((values - mean) / sd).reshape(-1)
        return PenaltyTerms((residuals * residuals).sum() / 2, weight, residuals, mean, sd)
