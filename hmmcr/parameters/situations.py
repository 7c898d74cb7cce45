"""A parameter's values at chosen levels and covariates, which no animal of the catalogue need have.

The situations take the place of the profiles, on the fit's own tape. Everything that the fit settled, such as a
spline's knots or the order in which branches take their shares, stays as it was. So each class here begins as a copy of
the fitted one, and replaces only what reads the covariates.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from hmmcr.graph.expressions import Expression
from hmmcr.graph.formulas import ANIMAL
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

_NO_SLOT = -1


class Unspecified(HmmcrError):
    """The value differs with a variable for which no level was given."""

    def __init__(self, parameter: str, variable: str) -> None:
        super().__init__(f"{parameter} differs with {variable}")
        self.variable = variable


def contributors(parameters: Parameters, name: str) -> list[Predictor]:
    """The parameter's own predictor, then those of the branches that take their shares of its rows before it."""
    names = [name]
    for later in names:  # the list grows as it is walked
        for row in parameters.sharing.get(later, ()):
            for member, _ in row.members:
                if member not in names and parameters.goes_before(member, later):
                    names.append(member)
    return [parameters.predictors[name] for name in names]


def measurements(parameters: Parameters, name: str) -> list[str]:
    """The animals' covariates that a parameter reads only as numbers, so that it has a value at their means."""
    as_numbers = []
    as_levels = set()
    for predictor in contributors(parameters, name):
        formula = predictor.formula
        if predictor.atoms:
            as_numbers += [variable for variable in formula.variables if variable in parameters.frame.continuous]
        as_levels |= formula.factor_variables | set(predictor.given.variables)
    return [variable for variable in dict.fromkeys(as_numbers) if variable not in as_levels]


def stepped(parameters: Parameters, name: str) -> list[Expression]:
    """The comparisons that sort animals into classes by a measurement."""
    measured = set(measurements(parameters, name))
    steps = []
    for predictor in contributors(parameters, name):
        steps += [step for step in predictor.formula.steps if step.names & measured]
    return steps


def mean_of(variables: Variables, measurement: str) -> float:
    """Over the catalogue's animals and years."""
    mean, _ = variables.moments(Expression("name", measurement))
    return float(mean)


class Situations(Parameters):
    """A measurement that is not given is at its mean. A random effect whose levels are not given is zero."""

    def __init__(self, fitted: Parameters, name: str, levels: Levels, count: int) -> None:
        self.__dict__.update(fitted.__dict__)
        self._fitted = fitted
        self._name = name
        self._count = count
        self._values = {}
        self._variables = fitted.predictors[name].variables

        self.held = self._means(levels)
        """The measurements that are at their means, by dimension."""
        self.levels = {dimension: np.full(count, mean) for dimension, mean in self.held.items()} | dict(levels)
        self.new_levels: list[str] = []
        """Random effects that the fit does not have, and that are taken as zero."""
        self.predictors = _Predictors(self)

    def _means(self, levels: Levels) -> dict[str, float]:
        """A measurement that sorts animals into classes gets none: its mean would hide all classes but one."""
        in_steps: set[str] = set()
        for step in stepped(self._fitted, self._name):
            in_steps |= step.names
        means = {}
        for variable in measurements(self._fitted, self._name):
            dimension = self.frame.dimension(variable)
            if dimension not in levels and variable not in in_steps:
                means[dimension] = mean_of(self._variables, variable)
        return means

    def cells(self) -> Array:
        """(use, situation, 1, class): the uses and classes that agree with each situation."""
        where = np.ones((len(self._variables.uses), self._count, 1, self.class_count), bool)
        for variable in self._selectors():
            levels, level_of_situation = np.unique(self.levels[variable], return_inverse=True)
            for k, level in enumerate(levels.tolist()):
                where[:, level_of_situation == k] &= cells_at(self._variables, variable, level_text(level))
        return where

    def _selectors(self) -> list[str]:
        """The given dimensions that pick among the graph's own stages and classes."""
        names = [*self._variables.use_variables, *self.classes]
        if "stage" in names:
            names += self.graph.traits
            ages = self.graph.stages.ages
            has_ages = all(stage is not None and ages[stage] is not None for stage, _ in self._variables.uses)
            if has_ages and "age" not in self.frame.covariates:
                names.append("age")
        return [name for name in names if name in self.levels]

    def value(self, random: bool = True) -> Term:
        """One for each situation; NaN where the model has no such value."""
        strata = self.graph.model.strata
        is_shifted = any(strata[name].spread for name in self.classes if name in self.levels)
        values = self.values(self._name, Effects(random=random, strata=is_shifted))

        # Equal values share a slot. So a situation has one value if all of its uses and classes have the highest.
        slots, where = np.broadcast_arrays(values.slots, self.cells())
        highest = np.where(where, slots, _NO_SLOT).max(axis=(USE, CLASS), keepdims=True)
        if (where & (slots != highest)).any():
            raise Unspecified(self._name, self._lacking(slots, where))
        slot = highest.ravel()
        return self.tape.where(slot != _NO_SLOT, Term(self.tape, slot.clip(min=0)), np.nan)

    def _lacking(self, slots: Array, where: Array) -> str:
        """A variable that would tell apart the values of one situation."""
        highest_of_use = np.where(where, slots, _NO_SLOT).max(axis=CLASS, keepdims=True)
        differs_by_class = (where & (slots != highest_of_use)).any()
        of_moments = self.frame.moments.variables
        read = [name for name in of_moments if name in self._fitted.predictors[self._name].formula.variables]
        candidates = self.classes if differs_by_class else [*read, *self._variables.use_variables]
        for name in candidates:
            if name not in self.levels:
                return name
        return "stage"

    def goes_before(self, member: str, name: str) -> bool:
        """As in the fit, whatever the parameters vary with here."""
        return self._fitted.goes_before(member, name)

    def _reserved(self, name: str, use: int, row: Sharing) -> Array:
        """What the fit reserved in the cells that are like each situation."""
        reserved = self._fitted._reserved(name, use, row)  # (profile, year, class)
        if reserved.shape[:2] == (1, 1):
            return reserved

        labelled = {"year"}
        for member, _ in row.members:
            labelled.update(self._fitted.predictors[member].given.variables)
        telling = [variable for variable in sorted(labelled) if variable == "year" or variable in self.frame.covariates]

        by_situation = []
        for situation in range(self._count):
            alike = self._cells_like(situation, self._fitted.predictors[name].variables, telling)
            by_situation.append(np.where(alike, reserved, 0).max(axis=(0, 1)))
        return np.array(by_situation)[:, None]

    def _cells_like(self, situation: int, variables: Variables, telling: list[str]) -> Array:
        """(profile, year, class): the fit's cells that agree with a situation, as far as any do."""
        alike = np.ones((1, 1, 1), bool)
        for variable in telling:
            levels = self.levels.get(self.frame.dimension(variable))
            if levels is None:
                continue
            narrower = alike & (variables.column(variable)[0] == levels[situation])
            if narrower.any():
                alike = narrower
        return alike


class _Predictors(Mapping[str, Predictor]):
    """Made when first read, so that only the variables that matter must be given."""

    def __init__(self, situations: Situations) -> None:
        self._situations = situations
        self._fitted = situations._fitted.predictors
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
    """Every variable that is given, even the year, is a covariate of the situations."""

    def __init__(self, fitted: Variables, situations: Situations, levels: Levels) -> None:
        self.__dict__.update(fitted.__dict__)
        self._fitted = fitted
        self._situations = situations
        covariates = {}
        for variable in (*self.frame.covariates, *self.frame.yearly, "year", "trend"):
            dimension = self.frame.dimension(variable)
            if dimension in levels:
                covariates[variable] = levels[dimension][:, None]
        self.covariates = covariates

    def column(self, variable: str, lag: int = 0) -> Array:
        must_be_given = variable == "year" or variable in self.frame.covariates
        if must_be_given and variable not in self.covariates:
            raise Unspecified(self.name, variable)
        values = super().column(variable, lag)

        situations = self._situations
        if variable in self.graph.between and variable in situations.levels and self.name == situations._name:
            # The other moves of the row keep their own values.
            is_the_move = situations.cells().any(axis=CLASS, keepdims=True)
            return np.where(is_the_move, along(PROFILE, situations.levels[variable]), values)
        return values

    def moments(self, expression: Expression) -> tuple[float, float]:
        return self._fitted.moments(expression)


class _PredictorAt(Predictor):
    """A fitted predictor, with a cell for each situation."""

    def __init__(self, fitted: Predictor, situations: Situations) -> None:
        self.__dict__.update(fitted.__dict__)
        self._situations = situations
        levels = situations.levels
        frame = fitted.variables.frame
        self.variables = _VariablesAt(fitted.variables, situations, levels)

        self.random = {}
        for term, variables in self.formula.random.items():
            if term != ANIMAL and all(frame.dimension(variable) in levels for variable in variables):
                self.random[term] = self._effect_at(term, fitted.random[term])

        is_random_by_year = any("year" in variables for variables in self.formula.random.values())
        if is_random_by_year and "year" not in levels:
            # A typical year is one that is not fixed.
            free_cells_by_year = fitted.free.sum(axis=(USE, PROFILE, CLASS))
            levels = {**levels, "year": np.full(situations._count, frame.years[free_cells_by_year.argmax()])}
        self.fixed, self.fixed_centre = self.given.at(_VariablesAt(fitted.variables, situations, levels))
        self.free = np.isnan(self.fixed)
        self._lay_cells(needed=bool(fitted.atoms and self.free.any()))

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
        effects = Term(self.tape, np.array(slots, np.int32))
        return fitted._replace(effects=effects[cells])
