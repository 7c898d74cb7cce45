"""Finding a value by what it is: from typed text to its identity, and from an identity to one model's quantity.

An identity is a name with a level of each of some *dimensions*, such as `phi` with {sex: F, year: 1990}.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmmcr.estimates.quantities import PARAMETER, Quantity, counts_animals
from hmmcr.graph.identities import Identity, Level, Part, label_of, label_parts, level_text, split_name
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.parameters.frame import (
    COHORT,
    SINCE_MARKING,
    YIELDING_TO_A_COLUMN,
    column_named,
    known_variables,
    yearly_values,
)
from hmmcr.parameters.labels import has_level, level_among, read_label
from hmmcr.parameters.model_matrix import factors_in
from hmmcr.parameters.moments import VISIT
from hmmcr.parameters.situations import Situations, Unspecified, contributors
from hmmcr.parameters.variables import CLASS, USE, YEAR
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.terms import Array

STAGE_DIMENSIONS = frozenset({"stage", "to"})
TEXT_KINDS = "OUT"  # NumPy's codes for arrays of objects, and of its two kinds of string


class Found(NamedTuple):
    """A value that a model has."""

    quantity: Quantity
    row: str | None = None
    """The row of the estimates that is this value, if one is."""
    new_levels: tuple[str, ...] = ()
    """Random effects that the fit does not have, among those of the values that were asked for with this one."""


Answer = Found | Unspecified | None
"""None where a model has no such value, and `Unspecified` where it has several."""


class Lookup:
    """Finds values in one model. `rows` are the quantities that it reports, by name."""

    def __init__(self, dynamics: Dynamics, rows: Mapping[str, Quantity]) -> None:
        self.dynamics = dynamics
        self.rows = rows
        self.graph = dynamics.graph
        self.frame = dynamics.frame
        self.parameters = dynamics.parameters

    # Dimensions and their levels.

    def dimension(self, typed: str) -> str:
        """The proper name of a variable, as a formula would read it."""
        catalogue = self.frame.catalogue
        column = None if catalogue is None else column_named(catalogue, typed)
        has_ages = any(age is not None for age in self.graph.stages.ages)
        if typed == "age" and column is None and not has_ages:
            return SINCE_MARKING
        yields_to_a_column = typed in YIELDING_TO_A_COLUMN
        if typed in known_variables(self.graph, self.frame.yearly) and not yields_to_a_column:
            return typed
        return column if column else typed

    def values_of(self, dimension: str) -> Array | None:
        """The levels that the model and the data have, perhaps repeated; None if they do not know the dimension."""
        declared = self._declared_values(dimension)
        return self._values_in_data(dimension) if declared is None else declared

    def _declared_values(self, dimension: str) -> Array | None:
        """Those of a dimension that the model itself holds."""
        graph = self.graph
        if dimension in STAGE_DIMENSIONS:
            groups = [group for parameter in graph.model.parameters.values() for group in parameter.groups]
            return np.array([*graph.stages.sets, *groups])
        if dimension in graph.traits:
            return np.array(list(graph.traits[dimension]))
        if dimension in graph.model.strata:
            return np.array(graph.model.strata[dimension].levels)
        if dimension in graph.between:
            return np.array(list(graph.between[dimension].values()))
        return None

    def _values_in_data(self, dimension: str) -> Array | None:
        """Those of a time or a covariate. A catalogue's column called `cohort` or `age` wins over the built-in one."""
        frame = self.frame
        catalogue = frame.catalogue
        years = frame.years[frame.covered]
        if dimension in frame.yearly:
            return yearly_values(frame.yearly, dimension, years, frame.moments.most_visits).ravel()
        if dimension == "year":
            return years
        if dimension == VISIT and frame.visits is not None:
            return np.arange(1, frame.visits.max() + 1)
        if dimension in frame.moments.variables:
            return np.array([0, 1])
        if dimension in ("trend", SINCE_MARKING):
            return frame.covariates.get(dimension, frame.time[frame.covered]).ravel()
        if catalogue is not None and dimension in catalogue.covariates:
            values = catalogue.covariates[dimension]
            return values.astype(str if values.dtype.kind in TEXT_KINDS else float).ravel()
        if catalogue is not None and dimension == COHORT:
            return catalogue.years[catalogue.first]
        if dimension == "age":
            return np.array([age for age in self.graph.stages.ages if age is not None], float)
        return None

    def level(self, dimension: str, typed: str) -> Level:
        """The level that typed text means; or the text itself, if the dimension is unknown here."""
        values = self.values_of(dimension)
        if values is None:
            return typed
        level = level_among(values, typed, dimension in self.graph.traits)
        return typed if level is None else level

    # From text to an identity.

    def identity(self, text: str) -> Identity | None:
        """What typed text means here; None if the model has nothing of that name."""
        if text.strip() in self.rows:
            return self.rows[text.strip()].identity
        model = self.graph.model
        name, label = split_name(text)
        if name not in model.parameters and name not in model.derived:
            return self._coefficient_or_spread(text)

        parts = label_parts(label, text)
        spelt_out = [(part.dimension, part.level) for part in parts if part.dimension is not None]
        typed = {self.dimension(dimension): level for dimension, level in spelt_out}
        if len(typed) < len(spelt_out):
            raise HmmcrError(f"{text}: a dimension is given twice.")
        has_bare_parts = len(spelt_out) < len(parts)
        if has_bare_parts:
            if name in model.derived:
                return None
            typed |= self._dimensions_of_bare_parts(name, label)
        return Identity(name, {dimension: self.level(dimension, level) for dimension, level in typed.items()})

    def _dimensions_of_bare_parts(self, name: str, label: str) -> dict[str, str]:
        """Typed levels by dimension, for a label such as `F,1990`. Its parts that name a dimension narrow the rest."""
        predictor = self.parameters.predictors[self.graph.tied_to(name)]
        variables = predictor.variables
        factors = [variable for variable in self.frame.covariates if variable not in self.frame.continuous]
        variable_of = {self.frame.dimension(variable): variable for variable in factors}
        for variable in ("year", *variables.use_variables, *variables.classes):
            variable_of[variable] = variable

        in_other_columns = {}
        for_the_formula = []
        for part in label_parts(label, name):
            if part.dimension is not None:
                dimension = self.dimension(part.dimension)
                if dimension in variable_of:
                    for_the_formula.append(Part(variable_of[dimension], part.level))
                continue
            is_formulas_level = has_level(variables, predictor.formula, part.level)
            column = None if is_formulas_level else self._only_column_with(part.level)
            if column:
                in_other_columns[column] = part.level
            else:
                for_the_formula.append(part)

        reading = read_label(variables, predictor.formula, label_of(for_the_formula))
        return in_other_columns | {self.frame.dimension(variable): level for variable, level in reading.items()}

    def _only_column_with(self, level: str) -> str | None:
        """Among the catalogue's columns of text, whether or not a formula reads it."""
        if self.frame.catalogue is None:
            return None
        columns = []
        for name, values in self.frame.catalogue.covariates.items():
            if values.dtype.kind in TEXT_KINDS and (values == level).any():
                columns.append(name)
        return columns[0] if len(columns) == 1 else None

    def _coefficient_or_spread(self, text: str) -> Identity | None:
        """Such as `phi:mass:sex[M]` or `sd(phi|year:stage)`, with its variables in any order."""
        compact = text.replace(" ", "")
        for name, predictor in self.parameters.predictors.items():
            coefficient_prefix = f"{name}:"
            if compact.startswith(coefficient_prefix):
                for label, heading in predictor.headings.items():
                    if factors_in(compact.removeprefix(coefficient_prefix)) == heading.factors:
                        return self.rows[label].identity
            spread_prefix = f"sd({name}|"
            if compact.startswith(spread_prefix):
                typed_variables = compact.removeprefix(spread_prefix).removesuffix(")").split(":")
                for term, variables in predictor.formula.random.items():
                    if set(typed_variables) == set(variables):
                        return predictor.spread_identity(term)
        return None

    def row_named(self, text: str) -> str | None:
        """The row that typed text names, in any spelling."""
        identity = self.identity(text)
        for name, quantity in self.rows.items():
            if quantity.identity == identity:
                return name
        return None

    # From an identity to a quantity.

    @cached_property
    def _row_of(self) -> dict[Identity, str]:
        """Each row's name, by its identity with the means of its covariates spelt out."""
        return {quantity.identity.with_levels(quantity.held): name for name, quantity in self.rows.items()}

    def find(self, identities: Iterable[Identity]) -> dict[Identity, Answer]:
        """Each value: a row if one stands for it, and otherwise new nodes on the tape."""
        answers: dict[Identity, Answer] = {}
        batches: dict[tuple[str, tuple[str, ...]], list[Identity]] = defaultdict(list)  # by name and dimensions
        for identity in identities:
            row = self._row_for(identity)
            answers[identity] = None if row is None else Found(self.rows[row], row)
            if row is None and identity.name in self.graph.model.parameters:
                batches[identity.name, tuple(sorted(identity.at))].append(identity)
        for batch in batches.values():
            answers |= self._computed(batch)
        return answers

    def _row_for(self, identity: Identity) -> str | None:
        """A simpler model's row stands for every level of a dimension that it does not read."""
        if identity in self._row_of:
            return self._row_of[identity]
        if identity.name in self.graph.model.parameters:
            read = self._dimensions_read(identity.name)
            if STAGE_DIMENSIONS & (identity.at.keys() - read):
                return None  # only the graph can tell whether the parameter is used there
            return self._row_of.get(identity.only(read))
        if identity.name in self.graph.model.derived:
            return self._wider_derived_row(identity)
        return None

    def _wider_derived_row(self, identity: Identity) -> str | None:
        """A row for all years or, for a rate, for all groups. All groups' number of animals is not one group's."""
        candidates = [identity.only(identity.at.keys() - {"year"})]
        if not counts_animals(self.graph, identity.name):
            candidates += [identity.only({"year", "age"}), identity.only({"age"})]
        for candidate in candidates:
            if candidate in self._row_of:
                return self._row_of[candidate]
        return None

    def _dimensions_read(self, name: str) -> set[str]:
        """All those with which a parameter may vary, through its own formula or those of its competing branches."""
        read = set(self.parameters.classes)
        for predictor in contributors(self.parameters, self.graph.tied_to(name)):
            variables = [*predictor.formula.variables, *predictor.given.variables]
            labelling = predictor.variables.labelling(variables)
            read |= {self.frame.dimension(variable) for variable in (*variables, *labelling)}
            if predictor.declared.free:
                read.add("year")
        return read

    def _computed(self, batch: list[Identity]) -> dict[Identity, Answer]:
        """Put a parameter's values on the tape, for identities with the same name and dimensions."""
        name = self.graph.tied_to(batch[0].name)
        levels = {dimension: _column([identity.at[dimension] for identity in batch]) for dimension in batch[0].at}
        situations = Situations(self.parameters, name, levels, len(batch))
        try:
            slots = situations.value().slots.tolist()
        except Unspecified as lacking:
            if len(batch) == 1 or lacking.variable not in STAGE_DIMENSIONS:
                return dict.fromkeys(batch, lacking)
            # Some of them may need no stage, as where only one move leaves the stage that they name.
            return {identity: self._computed([identity])[identity] for identity in batch}

        link = self.parameters.predictors[name].link
        is_used = np.asarray(situations.cells().any(axis=(USE, YEAR, CLASS)))  # (situations,)
        dimensions_read = self._dimensions_read(name)
        answers: dict[Identity, Answer] = dict.fromkeys(batch)
        for identity, slot, used in zip(batch, slots, is_used, strict=True):
            if used:
                row = self._row_of.get(identity.only(dimensions_read).with_levels(situations.held))
                quantity = Quantity(slot, link, PARAMETER, identity) if row is None else self.rows[row]
                answers[identity] = Found(quantity._replace(held=situations.held), row, tuple(situations.new_levels))
        return answers


def _column(levels: list[Level]) -> Array:
    """Levels as an array: of text if any is text, and otherwise of numbers."""
    if any(isinstance(level, str) for level in levels):
        return np.array([level_text(level) for level in levels])
    return np.array(levels, float)
