"""The expressions of derived quantities and penalties. A value is one number, or a series over the frame's years."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from hmmcr.graph.declaration import Arithmetic
from hmmcr.graph.expressions import Expression, evaluate, whole_number
from hmmcr.graph.identities import level_text
from hmmcr.graph.series_expressions import SUMMARIES, coefficient_in, derived_source, names_behind, stages_apart
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.likelihood.waiting_times import mean_waits
from hmmcr.parameters.frame import COHORT, Frame
from hmmcr.parameters.labels import cells_at, cells_of, no_such_value, read_label
from hmmcr.parameters.natural_values import Effects
from hmmcr.parameters.variables import CLASS, PROFILE, USE, YEAR, along
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.terms import Array, Term

EVERY_CELL = np.ones((1, 1, 1, 1), bool)  # of a parameter: (use, profile, year, class)


class NotOneSeries(HmmcrError):
    """A parameter differs between stages or groups, where one value is needed."""


class Series:
    """Records expressions on the tape. With a `group`, the numbers and rates are those of that profile alone.

    If it `is_for_penalties`, a mean of a rate that differs between the catalogue's animals is also over those.
    `skipped_years` gives, by parameter, the years that a mean or other summary passes over.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        group: int | None = None,
        *,
        is_for_penalties: bool = False,
        skipped_years: Mapping[str, Sequence[int]] | None = None,
    ) -> None:
        self.dynamics = dynamics
        self.tape = dynamics.tape
        self.graph = dynamics.graph
        self.frame = dynamics.frame
        self._calendar = {"first": self.frame.years[self.frame.first], "last": self.frame.years[self.frame.last]}
        self._profiles = slice(None) if group is None else slice(group, group + 1)
        self._is_for_penalties = is_for_penalties
        self._skipped_years = skipped_years or {}
        self._derived: dict[str, Term] = {}
        # Of the expression that is being read:
        self._owner = ""
        self._stages_named: set[int] = set()
        self._averages_animals = False

    def of(self, source: Arithmetic, place: str, owner: str = "") -> Term:
        """An expression's value. `owner` names its derived quantity or penalty, which a stage may be left out of."""
        expression = self.graph.written_out(source, place)
        with self._reading(expression, owner):
            return self._value(expression, place)

    def derived(self, name: str) -> Term:
        """The value of one of the model's derived quantities."""
        if name not in self._derived:
            self._derived[name] = self.of(derived_source(self.graph, name), self.graph.place("derived", name), name)
        return self._derived[name]

    def within_its_years(self, expression: Expression, place: str, owner: str) -> Term:
        """An expression's value; if that is a series, only the years that it names, or else the catalogue's."""
        with self._reading(expression, owner):
            if not _is_range(expression):
                value = self._value(expression, place)
                if not value.shape:
                    return value
            values, _ = self._window(expression, place)
            return values

    @contextmanager
    def _reading(self, expression: Expression, owner: str) -> Iterator[None]:
        """Note the whole expression, on which it depends which stages a name within it counts."""
        outer = self._owner, self._stages_named
        self._stages_named = stages_apart(self.graph, expression)
        self._owner = owner
        try:
            yield
        finally:
            self._owner, self._stages_named = outer

    def _value(self, expression: Expression, place: str) -> Term:
        return self.tape.term(evaluate(expression, lambda part: self._leaf(part, place), place))

    def _leaf(self, part: Expression, place: str) -> Term | Array | np.float64:
        """The value of any part that is not plain arithmetic."""
        if part.kind == "call":
            return self._called(part.value, part.operands, place)
        if part.kind == "index":
            return self._indexed(part, place)
        return self._named(part, place)

    def _named(self, part: Expression, place: str) -> Term | Array | np.float64:
        """A coefficient, a year, a parameter, a derived quantity, or the numbers in a stage or group of stages."""
        name = part.value
        coefficient = coefficient_in(self.graph, name)
        if coefficient:
            parameter, column = coefficient
            return self.dynamics.parameters.predictors[parameter].coefficient(column)
        if name in self._calendar:
            return np.float64(self._calendar[name])
        if name == "year":
            return self.frame.years.astype(float)
        if name in self.graph.model.parameters:
            return self._parameter(name, place)
        if name in self.graph.model.derived:
            return self.derived(name)
        return self._numbers_in(part, place)

    def _indexed(self, part: Expression, place: str) -> Term:
        """The numbers at some ages of a ladder, a parameter in some stage or group, or any series in one year."""
        name = part.value
        if name in self.graph.stages.ladders:
            return self._numbers_in(part, place)
        label = self._label_in(part)
        if label:
            return self._labelled(name, label, place)
        if _is_range(part):
            raise HmmcrError(f"{place}: a range of years goes directly inside {', '.join(SUMMARIES)} or `on`.")
        series = self._every_year(Expression("name", name), place)
        year = whole_number(part.operands[0], self._calendar, place)
        return series[self.frame.position(year, place)]

    def _called(self, function: str, operands: tuple[Expression, ...], place: str) -> Term:
        if function in SUMMARIES:
            return self._summary(function, operands[0], place)
        if function == "lag":
            series, before_first = (self._every_year(operand, place) for operand in operands)
            return self.tape.joined([before_first[0], series[:-1]])
        if function == "factor":
            effect = self.dynamics.parameters.predictors[operands[0].value].random.get("year")
            return effect.effects.reshape(-1) if effect else self.tape.zeros(len(self.frame.years))
        origins, goals = (self._stages_counted(operand, place) for operand in operands)
        if function == "years_until":
            return self._years_until(self.graph.stages.named_by(operands[0], place), goals, place)
        return self._numbers_moving(origins, goals)

    def _every_year(self, expression: Expression, place: str) -> Term:
        """(year,): an expression's value, repeated if it is one number."""
        return self._value(expression, place).spread(len(self.frame.years))

    # Numbers of animals

    def _stages_counted(self, stages: Expression, place: str) -> tuple[int, ...]:
        return self.graph.stages.counted_by(stages, place, self._owner, self._stages_named)

    def _of_group(self, by_profile: Term) -> Term:
        is_same_for_all = by_profile.shape[0] == 1
        return by_profile if is_same_for_all else by_profile[self._profiles]

    def _yearly_total(self, numbers: Term) -> Term:
        """From (profile, year, class, stage or edge) to (year,)."""
        return self._of_group(numbers).sum(3).sum(2).sum(0)

    def _numbers_in(self, stages: Expression, place: str) -> Term:
        counted = list(self._stages_counted(stages, place))
        return self._yearly_total(self.dynamics.population.numbers[..., counted])

    def _numbers_moving(self, origins: tuple[int, ...], goals: tuple[int, ...]) -> Term:
        """(year,): the animals that go from some stages in that year to others in the next."""
        rates = self.dynamics.rates
        sources, targets = rates.edges
        edges = np.flatnonzero(np.isin(sources, origins) & np.isin(targets, goals))
        at_sources = self.dynamics.population.numbers[..., sources[edges]]
        return self._yearly_total(at_sources * rates.flow[..., edges])

    def _years_until(self, origins: tuple[int, ...], goals: tuple[int, ...], place: str) -> Term:
        """The mean wait of survivors at the last year's typical rates, averaged over the classes."""
        rates = self.dynamics.typical
        branches = self._in_last_year(rates.branches)  # (profile, class, edge)
        class_shares = self._in_last_year(rates.shares)  # (profile, class)
        if len(origins) > 1 or branches.shape[0] > 1:
            raise NotOneSeries(f"{place}: years_until starts from one stage, and needs one group of animals.")
        waits = mean_waits(rates, branches[0], origins[0], goals)
        return (waits * class_shares[0]).sum()

    def _in_last_year(self, rate: Term) -> Term:
        """From (profile, year, ...) to the group's (profile, ...)."""
        return self._of_group(rate)[:, min(self.frame.last, rate.shape[1] - 1)]

    # Parameters

    def _values_of(self, name: str) -> Term:
        """(use, profile, year, class): a parameter, without the shift between strata."""
        return self.dynamics.parameters.values(name, Effects(strata=False))

    def _is_one_series(self, name: str) -> bool:
        values = self._values_of(name)
        return bool(values.slots.size == values.shape[YEAR])

    def _is_number_of_animals(self, name: str) -> bool:
        """If so, its groups add up to one series."""
        return self.graph.model.parameters[name].kind == "number"

    def _label_in(self, part: Expression) -> str | None:
        """The text of an index that picks a parameter's stage or group. Any other index is a year."""
        name = part.value
        if name not in self.graph.model.parameters or len(part.operands) != 1:
            return None
        index = part.operands[0]
        if index.kind == "label" or (index.kind == "name" and index.value not in self._calendar):
            return str(index.value)
        if index.kind != "number" or self._is_number_of_animals(name) or self._is_one_series(name):
            return None
        return level_text(index.value)

    def _labelled(self, name: str, label: str, place: str) -> Term:
        """A parameter in the cells that a label picks, as in psi[A,B] or phi[sex=F]."""
        if label in self.graph.stages.names and self._is_one_series(name):
            return self._parameter(name, place)
        predictor = self.dynamics.parameters.predictors[name]
        levels = dict(read_label(predictor.variables, predictor.formula, label))
        if not cells_of(predictor.variables, levels).any():
            raise no_such_value(predictor.variables, levels)
        year = levels.pop("year", None)
        cells = cells_of(predictor.variables, levels)
        if year is not None:
            if ":" in year:
                raise HmmcrError(f"{place}: {name}[{label}]: a range of years cannot go with other labels.")
            cells = cells & cells_at(predictor.variables, "year", year)
        return self._parameter(name, place, cells)

    def _parameter(self, name: str, place: str, cells: Array = EVERY_CELL) -> Term:
        """Its values in some cells. Numbers of animals are added up over the groups; rates must agree."""
        values = self._values_of(name)
        is_in_group = np.zeros(self.frame.profiles, bool)
        is_in_group[self._profiles] = True
        if not is_in_group.all():
            cells = cells & along(PROFILE, is_in_group)

        if self._is_number_of_animals(name):
            contributions = self.tape.where(cells & along(PROFILE, is_in_group), values, 0)
        elif self._averages_animals and values.shape[PROFILE] > 1 and _groups_are_lifelong(self.frame):
            is_picked = cells.any(axis=(USE, YEAR, CLASS), keepdims=True)
            animals = np.where(is_picked, along(PROFILE, self.frame.sizes), 0)
            contributions = values * (animals / animals.sum())
        else:
            return _one_series(values, cells, name, place)
        pooled = contributions.sum(PROFILE)[:, None]
        return _one_series(pooled, np.asarray(cells.any(axis=PROFILE, keepdims=True)), name, place)

    # Summaries over years

    def _window(self, expression: Expression, place: str) -> tuple[Term, Array]:
        """A series over a range of years, by default the catalogue's, and those years' positions."""
        years = np.arange(self.frame.first, self.frame.last + 1)
        if _is_range(expression) and expression.value not in self.graph.stages.ladders:
            low, high = (whole_number(index, self._calendar, place) for index in expression.operands)
            years = self.frame.positions(low, high, place)
            expression = Expression("name", expression.value)
        if expression.names & self.graph.sighting_parameters:
            years = years[self.frame.surveyed[years]]
        if not len(years):
            raise HmmcrError(f"{place}: the range holds no year, or no year with a survey.")
        return self._every_year(expression, place)[years], years

    def _summary(self, function: str, operand: Expression, place: str) -> Term:
        """One number from a series. Years are skipped only if that leaves enough."""
        outer = self._averages_animals
        self._averages_animals = function == "mean" and self._is_for_penalties
        try:
            values, years = self._window(operand, place)
        finally:
            self._averages_animals = outer

        skipped: list[int] = []
        for name in names_behind(self.graph, operand):
            skipped.extend(self._skipped_years.get(name, ()))
        is_kept = ~np.isin(self.frame.years[years], skipped)
        years_needed = 1 if function in ("mean", "sum") else 2
        if is_kept.sum() >= years_needed:
            values = values[is_kept]
            years = years[is_kept]
        return _summarised(function, values, self.frame.time[years])


def _is_range(expression: Expression) -> bool:
    """Whether it is name[from:to]."""
    return expression.kind == "index" and len(expression.operands) == 2


def _groups_are_lifelong(frame: Frame) -> bool:
    """Whether each animal has her covariates in every year, so that a mean over animals reads no idle value."""
    return COHORT not in frame.covariates and all(values.shape[1] == 1 for values in frame.covariates.values())


def _one_series(values: Term, cells: Array, name: str, place: str) -> Term:
    """The one value that a parameter has in these cells, or else its one value in each year."""
    slots, cells = np.broadcast_arrays(values.slots, cells)
    distinct = np.unique(slots[cells])
    if len(distinct) == 1:
        return Term(values.tape, np.asarray(distinct[0]))
    no_slot = -1
    by_year = np.where(cells, slots, no_slot).max(axis=(USE, PROFILE, CLASS), keepdims=True)
    lacks_a_year = (by_year == no_slot).any()
    differs_within_a_year = (cells & (slots != by_year)).any()
    if lacks_a_year or differs_within_a_year:
        raise NotOneSeries(
            f"{place}: {name} differs between stages or groups, so it is not one series. Name one, as {name}[...]."
        )
    return Term(values.tape, by_year.ravel())


def _summarised(function: str, values: Term, time: Array) -> Term:
    """The least-squares slope, mean rate of growth, sum, mean or standard deviation of values (years,)."""
    with np.errstate(all="ignore"):  # a single year has no slope or growth
        if function == "slope":
            centred = time - time.mean()
            return (values * (centred / (centred**2).sum())).sum()
        if function == "growth":
            return (values[-1] / values[0]) ** (1 / (time[-1] - time[0])) - 1
    if function == "sum":
        return values.sum()
    # Taking the value itself, where all are the same, makes their deviations structural zeros.
    is_constant = values.squeezed().shape == (1,)
    mean = values[0] if is_constant else values.sum() / len(time)
    if function == "mean":
        return mean
    deviations = values - mean
    variance = (deviations * deviations).sum() / (len(time) - 1)
    return variance.apply("sqrt")
