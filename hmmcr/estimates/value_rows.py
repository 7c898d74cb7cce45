"""The rows that a table gives to one parameter: a name for each distinct value in the catalogue's years.

A parameter has a value in each *cell* of an array (use, year, profile, class). Each variable gives each cell a level,
and each combination of levels that occurs becomes a row. A *measurement*, such as mass, would give every animal a row,
so it is held at its mean instead.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hmmcr.graph.expressions import Expression
from hmmcr.graph.identities import Identity
from hmmcr.parameters.frame import COHORT
from hmmcr.parameters.moments import VISIT
from hmmcr.parameters.natural_values import Effects, Parameters
from hmmcr.parameters.predictors import Predictor
from hmmcr.parameters.situations import Situations, Unspecified, contributors, measurements, stepped
from hmmcr.parameters.variables import CLASS, PROFILE, USE, YEAR, Variables, along, combinations, is_missing, picked
from hmmcr.tape.terms import Array

MOST_LISTED = 12  # values of a covariate that get a row each; with more, one value stands for each class


class ValueRow(NamedTuple):
    """One distinct value of a parameter."""

    name: str
    identity: Identity
    slot: int
    held: Mapping[str, float]
    """The covariates that are at their means."""


class _Cells(NamedTuple):
    """The cells, sorted into rows."""

    codes: Array
    """For each cell, a number that stands for its combination of levels."""
    shown: Array
    """For each cell, whether a table should show it."""
    examples: Array
    """For each row, the flat position of its first cell that is shown."""


def value_rows(parameters: Parameters, predictor: Predictor, stem: str, random: bool) -> list[ValueRow]:
    """With the random effects or, if not `random`, with them at zero. `stem` is the parameter's name or a tied one."""
    maker = _RowMaker(parameters, predictor, stem, random)
    measured = measurements(parameters, predictor.name)
    if not measured:
        return maker.as_fitted()

    rows = maker.at_means(also_by=[])
    # A number that takes two values marks two classes, and no animal is at its mean.
    two_valued = [variable for variable in measured if _count_distinct(predictor.variables.column(variable)) == 2]
    if two_valued:
        rows += maker.at_means(also_by=two_valued)
    by_name = {row.name: row for row in rows}
    return list(by_name.values())


class _RowMaker:
    """Makes one parameter's rows. They are labelled by the variables of its formula, and by more only at need."""

    def __init__(self, parameters: Parameters, predictor: Predictor, stem: str, random: bool) -> None:
        self.parameters = parameters
        self.frame = parameters.frame
        self.predictor = predictor
        self.variables = predictor.variables
        self.stem = stem
        self.random = random
        if random:
            self.in_formula = predictor.formula.variables
            self.eligible = np.ones((1, 1, 1, 1), bool)
        else:
            self.in_formula = predictor.formula.fixed_variables
            self.eligible = predictor.free | predictor.fixed_centre  # the cells that have an effect to leave out
        if not predictor.free.any():  # then the formula gives no value, and its measurements tell none apart
            self.in_formula = [variable for variable in self.in_formula if variable not in self.frame.continuous]

    def _columns(self, labelled_by: list[str]) -> dict[str, Array]:
        """The cells' levels of each variable that goes into a row's name."""
        return {variable: self.variables.column(variable) for variable in self.variables.labelling(labelled_by)}

    def _named(
        self, columns: dict[str, Array], cells: _Cells, slots: Array, held: Mapping[str, float]
    ) -> list[ValueRow]:
        names = self.variables.named(columns, cells.codes.shape, cells.examples, self.stem)
        pairs = zip(names, slots.tolist(), strict=True)
        return [ValueRow(name, identity, slot, held) for (name, identity), slot in pairs]

    def as_fitted(self) -> list[ValueRow]:
        """The values that the likelihood itself uses. Variables are added until each row has only one value."""
        slots = self.parameters.values(self.predictor.name, Effects(self.random, strata=False)).slots
        labelled_by = list(self.in_formula)
        spare = self._variables_along(slots.shape)
        while True:
            columns = self._columns(labelled_by)
            shown = _shown(self.variables, columns, self.eligible & np.ones(slots.shape, bool))
            cells = _sorted_into_rows(self.variables, columns, shown)
            if not spare or _has_one_value_in_each_row(cells, slots):
                return self._named(columns, cells, picked(slots, cells.codes.shape, cells.examples), held={})
            labelled_by.append(spare.pop(0))

    def _variables_along(self, shape: tuple[int, ...]) -> list[str]:
        """The variables that could tell apart the values in an array of this shape, in the order to try them."""
        covariates = self.frame.covariates
        factors = [name for name in covariates if name not in self.frame.continuous]
        numbers = [name for name in covariates if name in self.frame.continuous]
        read = {*self.predictor.given.variables}
        for predictor in contributors(self.parameters, self.predictor.name):
            read.update(predictor.formula.variables)
        of_moments = [name for name in self.frame.moments.variables if name in read]
        by_axis = {
            YEAR: ["year"],
            USE: [*of_moments, "stage", "to"],
            PROFILE: [*factors, *self.predictor.given.variables, *numbers],
            CLASS: list(self.variables.classes),
        }
        variables = []
        for axis, names in by_axis.items():
            if shape[axis] > 1:
                variables += names
        return variables

    def at_means(self, also_by: list[str]) -> list[ValueRow]:
        """New values, with measurements at their means.

        Those in `also_by` label the rows instead. So do those in a *step*, such as I(mass > 35), which sorts animals
        into classes.
        """
        name = self.predictor.name
        measured = measurements(self.parameters, name)
        steps = stepped(self.parameters, name)
        in_steps = [variable for variable in measured if any(variable in step.names for step in steps)]
        at_mean = set(measured) - {*in_steps, *also_by}
        labelled_by = [variable for variable in (*self.in_formula, *in_steps, *also_by) if variable not in at_mean]
        while True:
            columns = self._columns(labelled_by)
            shown = _shown(self.variables, columns, self.eligible)
            columns |= self._crowded_columns_thinned(columns, shown, steps, in_steps)
            cells = _sorted_into_rows(self.variables, columns, shown)
            levels = {}
            for variable, values in columns.items():
                levels[self.frame.dimension(variable)] = picked(values, cells.codes.shape, cells.examples)
            situations = Situations(self.parameters, name, levels, len(cells.examples))
            try:
                slots = situations.value(self.random).slots
            except Unspecified as lacking:
                if lacking.variable in labelled_by:
                    raise
                labelled_by.append(lacking.variable)
            else:
                return self._named(columns, cells, slots, situations.held)

    def _crowded_columns_thinned(
        self, columns: dict[str, Array], shown: Array, steps: list[Expression], in_steps: list[str]
    ) -> dict[str, Array]:
        """The measurements in steps that have too many values to list, with one value for each class instead."""
        crowded = {name: columns[name] for name in in_steps if _count_distinct(columns[name]) > MOST_LISTED}
        if not crowded:
            return {}
        classes = [self.variables.number(step) for step in steps]
        for variable, values in columns.items():
            if variable not in crowded and self._is_in_a_step(variable, steps):
                classes.append(values)
        return _middle_of_each_class(crowded, classes, shown)

    def _is_in_a_step(self, variable: str, steps: list[Expression]) -> bool:
        return any(variable in self.variables.labelling(sorted(step.names)) for step in steps)


def _count_distinct(values: Array) -> int:
    return len(np.unique(values[~is_missing(values)]))


def _shown(variables: Variables, columns: Mapping[str, Array], eligible: Array) -> Array:
    """The eligible cells of the catalogue's years that have a level of every variable."""
    frame = variables.frame
    shown = eligible
    for values in columns.values():
        shown = shown & ~is_missing(values)
    if COHORT in columns and "year" in columns and variables.is_always_a_factor(COHORT):
        shown = shown & (columns["year"] >= columns[COHORT])  # a cohort has no values before it is marked
    if VISIT in columns and VISIT in frame.moments.variables:
        can_happen = variables.can_happen()
        shown = shown & (can_happen if "year" in columns else can_happen.any(axis=YEAR, keepdims=True))
    varies_by_year = any(values.shape[YEAR] > 1 for values in (shown, *columns.values()))
    if varies_by_year:
        is_in_catalogue = frame.padded(np.ones(frame.last - frame.first + 1, bool), False)
        shown = shown & along(YEAR, is_in_catalogue)
    return shown


def _sorted_into_rows(variables: Variables, columns: Mapping[str, Array], shown: Array) -> _Cells:
    """A row for each combination of levels among the cells that are shown, in the order in which the cells come."""
    codes, _ = combinations(list(columns.values()))
    codes, shown = np.broadcast_arrays(codes, shown)
    _, first_with_code = np.unique(codes[shown], return_index=True)
    examples = np.flatnonzero(shown)[first_with_code]
    if not variables.frame.continuous:
        return _Cells(codes, shown, np.sort(examples))
    # The profiles are then in the order of a measurement, so the levels' own order is kept within each use.
    uses = np.unravel_index(examples, codes.shape)[USE]
    return _Cells(codes, shown, examples[np.argsort(uses, kind="stable")])


def _has_one_value_in_each_row(cells: _Cells, slots: Array) -> bool:
    """Whether there are only as many distinct pairs of a code and a slot as there are rows."""
    codes = cells.codes[cells.shown].astype(np.int64)
    slots = np.broadcast_to(slots, cells.codes.shape)[cells.shown]
    pairs = (codes << 32) | slots  # each as one number: a slot has 32 bits
    return len(np.unique(pairs)) == len(cells.examples)


def _middle_of_each_class(columns: dict[str, Array], classes: list[Array], shown: Array) -> dict[str, Array]:
    """The columns, with every cell given the values of the middle cell of its class."""
    codes, _ = combinations(classes)
    codes, shown, *full_columns = np.broadcast_arrays(codes, shown, *columns.values())
    thinned = [np.full(codes.shape, np.nan) for _ in full_columns]
    for code in np.unique(codes[shown]):
        members = shown & (codes == code)
        order = np.lexsort([values[members] for values in full_columns])
        middle = order[len(order) // 2]
        for new_values, values in zip(thinned, full_columns, strict=True):
            new_values[members] = values[members][middle]
    return dict(zip(columns, thinned, strict=True))
