"""A parameter's values at chosen levels and covariates, which no animal of the catalogue need have.

The situations take the place of the profiles, on the fit's own tape. Everything that the fit settled, such as a
spline's knots or the order in which branches take their shares, stays as it was.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from hmmcr.graph.expressions import Expression
from hmmcr.graph.identities import level_text
from hmmcr.kernels.operations import ZERO
from hmmcr.parameters.labels import cells_at
from hmmcr.parameters.natural_values import Effects, Parameters, Sharing
from hmmcr.parameters.predictors import Predictor, RandomEffect
from hmmcr.parameters.variables import CLASS, PROFILE, USE, Variables, along, combinations
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.terms import Array, Term

Levels = Mapping[str, Array]
"""For each dimension, its level in each situation."""


class Unspecified(HmmcrError):
    """The value differs with a variable for which no level was given."""

    def __init__(self, parameter: str, variable: str) -> None:
        super().__init__(f"{parameter} differs with {variable}")
        self.variable = variable


def contributors(parameters: Parameters, name: str) -> list[Predictor]:
    """The parameter's own predictor, then those of the branches that take their shares of its rows before it."""
    names = [name]
    for each in names:
        for row in parameters.sharing.get(each, ()):
            for member, _ in row.members:
                if member not in names and parameters.goes_before(member, each):
                    names.append(member)
    return [parameters.predictors[each] for each in names]


def measurements(parameters: Parameters, name: str) -> list[str]:
    """The animals' covariates that a parameter reads only as numbers, so that it has a value at their means."""
    numbers, levels = [], set()
    for predictor in contributors(parameters, name):
        if predictor.atoms:
            numbers += [each for each in predictor.formula.variables if each in parameters.frame.continuous]
        levels |= predictor.formula.factor_variables | set(predictor.given.variables)
    return [variable for variable in dict.fromkeys(numbers) if variable not in levels]


def stepped(parameters: Parameters, name: str) -> list[Expression]:
    """The comparisons that sort animals into classes by a measurement."""
    measured = set(measurements(parameters, name))
    steps = (step for predictor in contributors(parameters, name) for step in predictor.formula.steps)
    return [step for step in steps if step.names & measured]


def mean_of(variables: Variables, measurement: str) -> float:
    return float(variables.moments(Expression("name", measurement))[0])


class Situations(Parameters):
    """A measurement that is not given is at its mean. A random effect whose levels are not given is zero."""

    def __init__(self, fitted: Parameters, name: str, levels: Levels, count: int) -> None:
        self.__dict__.update(fitted.__dict__)
        self._fitted, self._name, self._count, self._values = fitted, name, count, {}
        self._own = own = fitted.predictors[name].variables

        in_steps = {variable for step in stepped(fitted, name) for variable in step.names}
        self.held: dict[str, float] = {}
        """The measurements that are at their means, by dimension."""
        for variable in measurements(fitted, name):
            if self.frame.dimension(variable) not in levels and variable not in in_steps:
                self.held[self.frame.dimension(variable)] = mean_of(own, variable)
        self.levels = {dimension: np.full(count, mean) for dimension, mean in self.held.items()} | dict(levels)
        self.new_levels: list[str] = []
        """Random effects that the fit does not have, and that are taken as zero."""
        self.predictors = _Predictors(self)

    def cells(self) -> Array:
        """(use, situation, 1, class): the uses and classes that agree with each situation."""
        where = np.ones((len(self._own.uses), self._count, 1, self.class_count), bool)
        for variable in self._selectors():
            levels, which = np.unique(self.levels[variable], return_inverse=True)
            for k, level in enumerate(levels.tolist()):
                where[:, which == k] &= cells_at(self._own, variable, level_text(level))
        return where

    def _selectors(self) -> list[str]:
        """The given dimensions that pick among the graph's own stages and classes."""
        names = [*self._own.stage_variables, *self.classes]
        if "stage" in names:
            names += self.graph.traits
            has_ages = all(self.graph.stages.ages[stage] is not None for stage, _ in self._own.uses)  # type: ignore[index]
            if has_ages and "age" not in self.frame.covariates:
                names.append("age")
        return [name for name in names if name in self.levels]

    def value(self, random: bool = True) -> Term:
        """One for each situation; NaN where the model has no such value."""
        shifted = any(self.graph.model.strata[name].spread for name in self.classes if name in self.levels)
        values = self.values(self._name, Effects(random, shifted))
        slots, where = np.broadcast_arrays(values.slots, self.cells())
        highest = np.where(where, slots, -1).max(axis=(USE, CLASS), keepdims=True)
        differs = where & (slots != highest)
        if differs.any():
            raise Unspecified(self._name, self._lacking(slots, where))
        found = highest.ravel()
        return self.tape.where(found >= 0, Term(self.tape, found.clip(min=0)), np.nan)

    def _lacking(self, slots: Array, where: Array) -> str:
        by_class = np.where(where, slots, -1).max(axis=CLASS, keepdims=True)
        candidates = self.classes if (where & (slots != by_class)).any() else self._own.stage_variables
        return next((name for name in candidates if name not in self.levels), "stage")

    def goes_before(self, member: str, name: str) -> bool:
        return self._fitted.goes_before(member, name)

    def _reserved(self, name: str, use: int, row: Sharing) -> Array:
        """What the fit reserved in the cells that are like each situation."""
        reserved = self._fitted._reserved(name, use, row)
        if reserved.shape[:2] == (1, 1):
            return reserved
        variables = self._fitted.predictors[name].variables
        labelled = {each for member, _ in row.members for each in self._fitted.predictors[member].given.variables}
        given = [each for each in sorted(labelled | {"year"}) if self.frame.dimension(each) in self.levels]
        found = []
        for k in range(self._count):
            alike = np.ones((1, 1, 1), bool)
            for variable in (each for each in given if each == "year" or each in self.frame.covariates):
                narrower = alike & (variables.column(variable)[0] == self.levels[self.frame.dimension(variable)][k])
                alike = narrower if narrower.any() else alike
            found.append(np.where(alike, reserved, 0).max(axis=(0, 1)))
        return np.array(found)[:, None]


class _Predictors(Mapping[str, Predictor]):
    """Made when first read, so that only the variables that matter must be given."""

    def __init__(self, situations: Situations) -> None:
        self._situations, self._fitted = situations, situations._fitted.predictors
        self._made: dict[str, Predictor] = {}

    def __getitem__(self, name: str) -> Predictor:
        if name not in self._made:
            self._made[name] = _PredictorAt(self._fitted[name], self._situations)
        return self._made[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fitted)

    def __len__(self) -> int:
        return len(self._fitted)


class _VariablesAt(Variables):
    def __init__(self, fitted: Variables, situations: Situations, levels: Levels) -> None:
        self.__dict__.update(fitted.__dict__)
        self._fitted, self._situations, frame = fitted, situations, fitted.frame
        self.covariates = {
            variable: levels[frame.dimension(variable)][:, None]
            for variable in (*frame.covariates, *frame.yearly, "year", "trend")
            if frame.dimension(variable) in levels
        }

    def column(self, variable: str, lag: int = 0) -> Array:
        if variable not in self.covariates and (variable == "year" or variable in self.frame.covariates):
            raise Unspecified(self.name, variable)
        values, situations = super().column(variable, lag), self._situations
        if variable in self.graph.between and variable in situations.levels and self.name == situations._name:
            # The other moves of the row keep their own values.
            named = situations.cells().any(axis=CLASS, keepdims=True)
            return np.where(named, along(PROFILE, situations.levels[variable]), values)
        return values

    def moments(self, expression: Expression) -> tuple[float, float]:
        return self._fitted.moments(expression)


class _PredictorAt(Predictor):
    def __init__(self, fitted: Predictor, situations: Situations) -> None:
        self.__dict__.update(fitted.__dict__)
        self._situations, levels = situations, situations.levels
        self.variables = _VariablesAt(fitted.variables, situations, levels)
        self.random = {
            term: self._effect_at(term, effect)
            for term, effect in fitted.random.items()
            if all(fitted.variables.frame.dimension(variable) in levels for variable in fitted.formula.random[term])
        }

        if "year" not in levels and any("year" in variables for variables in fitted.formula.random.values()):
            # A typical year is one that is not fixed.
            year = fitted.variables.frame.years[fitted.free.sum(axis=(USE, PROFILE, CLASS)).argmax()]
            levels = {**levels, "year": np.full(situations._count, year)}
        self.fixed, self.fixed_centre = self.given.at(_VariablesAt(fitted.variables, situations, levels))
        self.free = np.isnan(self.fixed)
        self._lay_cells(needed=bool(fitted.atoms) and self.free.any())

        by_cell = self.tape.constant(np.full(len(self.examples), 0.0 if self.is_empty else np.nan))
        if self.design is not None and self.free.any():
            by_cell = self.design.at(self.cell_columns(), len(self.examples), self.inputs)
        self.linear = by_cell[self.cells]

    def _effect_at(self, term: str, fitted: RandomEffect) -> RandomEffect:
        columns = {variable: self.variables.column(variable) for variable in self.formula.random[term]}
        cells, examples = combinations(list(columns.values()))
        slots = []
        for label, identity in self.variables.named(columns, cells.shape, examples, f"{self.name}|{term}"):
            slots.append(fitted.slots.get(identity, ZERO))
            if identity not in fitted.slots:
                self._situations.new_levels.append(label)
        return fitted._replace(effects=Term(self.tape, np.array(slots, np.int32))[cells])
