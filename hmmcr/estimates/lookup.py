"""Finding a value by what it is: from typed text to its identity, and from an identity to one model's quantity."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmmcr.estimates.quantities import PARAMETER, Quantity, counts_animals
from hmmcr.graph.identities import Identity, Level, Part, label_of, label_parts, level_text, split_name
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.parameters.frame import COHORT, SINCE_MARKING, column_named, known_variables
from hmmcr.parameters.labels import has_level, level_among, read_label
from hmmcr.parameters.model_matrix import factors_in
from hmmcr.parameters.situations import Situations, Unspecified, contributors
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.terms import Array


class Found(NamedTuple):
    quantity: Quantity
    row: str | None = None
    """The row of the estimates that is this value, if one is."""
    new_levels: tuple[str, ...] = ()
    """Random effects that the fit does not have, among those of the values that were asked for with this one."""


class Lookup:
    """`rows` are the quantities that a model reports."""

    def __init__(self, dynamics: Dynamics, rows: Mapping[str, Quantity]) -> None:
        self.dynamics, self.rows = dynamics, rows
        self.graph, self.frame, self.parameters = dynamics.graph, dynamics.frame, dynamics.parameters

    @cached_property
    def _names(self) -> dict[Identity, str]:
        return {each.identity.with_levels(each.held): name for name, each in self.rows.items()}

    def dimension(self, typed: str) -> str:
        """The proper name of a variable, as a formula would read it."""
        catalogue = self.frame.catalogue
        column = None if catalogue is None else column_named(catalogue, typed)
        has_ages = any(age is not None for age in self.graph.stages.ages)
        if typed == "age" and column is None and not has_ages:
            return SINCE_MARKING
        if typed in known_variables(self.graph, self.frame.yearly) and typed not in ("age", COHORT):
            return typed
        return column or typed

    def values_of(self, dimension: str) -> Array | None:
        """Those that the model and the data have; None if they do not know the dimension."""
        graph, frame, catalogue = self.graph, self.frame, self.frame.catalogue
        years = frame.years[frame.covered]
        if dimension in ("stage", "to"):
            groups = [group for each in graph.model.parameters.values() for group in each.groups]
            return np.array([*graph.stages.sets, *groups])
        if dimension in graph.traits:
            return np.array(list(graph.traits[dimension]))
        if dimension in graph.model.strata:
            return np.array(graph.model.strata[dimension].levels)
        if dimension in graph.between:
            return np.array(list(graph.between[dimension].values()))
        if dimension in frame.yearly:
            return np.array([frame.yearly[dimension].get(year, np.nan) for year in years.tolist()])
        if dimension == "year":
            return years
        if dimension in ("trend", SINCE_MARKING):
            return frame.covariates.get(dimension, frame.time[frame.covered]).ravel()
        if catalogue is not None and dimension in catalogue.covariates:
            values = catalogue.covariates[dimension]
            return values.astype(str if values.dtype.kind in "OUT" else float).ravel()
        if dimension == COHORT and catalogue is not None:
            return catalogue.years[catalogue.first]
        if dimension == "age":
            return np.array([age for age in graph.stages.ages if age is not None], float)
        return None

    def level(self, dimension: str, typed: str) -> Level | None:
        values = self.values_of(dimension)
        return None if values is None else level_among(values, typed, dimension in self.graph.traits)

    def identity(self, text: str) -> Identity | None:
        """What typed text means here; None if the model has nothing of that name."""
        if text.strip() in self.rows:
            return self.rows[text.strip()].identity
        name, label = split_name(text)
        if name not in self.graph.model.parameters and name not in self.graph.model.derived:
            return self._respelt(text)

        parts = label_parts(label, text)
        typed = {self.dimension(part.dimension): part.level for part in parts if part.dimension is not None}
        if len(typed) < sum(part.dimension is not None for part in parts):
            raise HmmcrError(f"{text}: a dimension is given twice.")
        if len(typed) < len(parts):
            if name in self.graph.model.derived:
                return None
            typed |= self._bare_parts(name, label)
        levels = {dimension: self.level(dimension, level) for dimension, level in typed.items()}
        return Identity(name, {key: typed[key] if level is None else level for key, level in levels.items()})

    def _bare_parts(self, name: str, label: str) -> dict[str, str]:
        """The dimension of each part that has none, given those of the parts that the model reads."""
        predictor = self.parameters.predictors[self.graph.tied_to(name)]
        variables = predictor.variables
        read = {self.frame.dimension(each): each for each in self.frame.covariates if each not in self.frame.continuous}
        read |= {each: each for each in ("year", *variables.stage_variables, *variables.classes)}

        found, parts = {}, []
        for dimension, level in label_parts(label, name):
            if dimension is not None:
                if self.dimension(dimension) in read:
                    parts.append(Part(read[self.dimension(dimension)], level))
            elif not has_level(variables, predictor.formula, level) and (column := self._only_column_with(level)):
                found[column] = level
            else:
                parts.append(Part(None, level))
        reading = read_label(variables, predictor.formula, label_of(parts))
        return found | {self.frame.dimension(variable): level for variable, level in reading.items()}

    def _only_column_with(self, level: str) -> str | None:
        """Among the catalogue's columns of text, whether or not a formula reads it."""
        columns = {} if self.frame.catalogue is None else self.frame.catalogue.covariates
        having = [name for name, values in columns.items() if values.dtype.kind in "OUT" and (values == level).any()]
        return having[0] if len(having) == 1 else None

    def _respelt(self, text: str) -> Identity | None:
        """A coefficient or a spread, with its variables in another order."""
        compact = text.replace(" ", "")
        for name, predictor in self.parameters.predictors.items():
            for label, heading in predictor.headings.items():
                if compact.startswith(f"{name}:") and factors_in(compact.removeprefix(f"{name}:")) == heading.factors:
                    return self.rows[label].identity
            for term, variables in predictor.formula.random.items():
                typed = compact.removeprefix(f"sd({name}|").removesuffix(")").split(":")
                if compact.startswith(f"sd({name}|") and set(typed) == set(variables):
                    return predictor.spread_identity(term)
        return None

    def row_named(self, text: str) -> str | None:
        """The row that typed text names, in any spelling."""
        identity = self.identity(text)
        return next((name for name, each in self.rows.items() if each.identity == identity), None)

    def find(self, identities: Iterable[Identity]) -> dict[Identity, Found | Unspecified | None]:
        """None where the model has no such value; `Unspecified` where it has several."""
        found: dict[Identity, Found | Unspecified | None] = {}
        batches: dict[tuple[str, tuple[str, ...]], list[Identity]] = defaultdict(list)
        for identity in identities:
            row = self._row_for(identity)
            found[identity] = None if row is None else Found(self.rows[row], row)
            if row is None and identity.name in self.graph.model.parameters:
                batches[identity.name, tuple(sorted(identity.at))].append(identity)
        for batch in batches.values():
            found |= self._computed(batch)
        return found

    def _row_for(self, identity: Identity) -> str | None:
        """A simpler model's row stands for every level of a dimension that it does not read."""
        if identity in self._names:
            return self._names[identity]
        if identity.name in self.graph.model.parameters:
            read = self._dimensions_read(identity.name)
            if {"stage", "to"} & (identity.at.keys() - read):
                return None  # only the graph can tell whether the parameter is used there
            return self._names.get(identity.only(read))
        if identity.name not in self.graph.model.derived:
            return None
        timeless = identity.only(identity.at.keys() - {"year"})
        wider = [timeless]
        if not counts_animals(self.graph, identity.name):
            wider += [identity.only({"year", "age"}), identity.only({"age"})]
        return next((self._names[each] for each in wider if each in self._names), None)

    def _dimensions_read(self, name: str) -> set[str]:
        read = set(self.parameters.classes)
        for predictor in contributors(self.parameters, self.graph.tied_to(name)):
            variables = [*predictor.formula.variables, *predictor.given.variables]
            read |= {self.frame.dimension(each) for each in (*variables, *predictor.variables.labelling(variables))}
            if predictor.declared.free:
                read.add("year")
        return read

    def _computed(self, batch: list[Identity]) -> dict[Identity, Found | Unspecified | None]:
        """For identities with the same name and dimensions."""
        name = self.graph.tied_to(batch[0].name)
        levels = {dimension: _column([each.at[dimension] for each in batch]) for dimension in batch[0].at}
        situations = Situations(self.parameters, name, levels, len(batch))
        try:
            slots = situations.value().slots.tolist()
        except Unspecified as lacking:
            if len(batch) == 1 or lacking.variable not in ("stage", "to"):
                return dict.fromkeys(batch, lacking)
            return {identity: self._computed([identity])[identity] for identity in batch}

        link, exists = self.parameters.predictors[name].link, np.asarray(situations.cells().any(axis=(0, 2, 3)))
        found: dict[Identity, Found | Unspecified | None] = dict.fromkeys(batch)
        for identity, slot, is_used in zip(batch, slots, exists, strict=True):
            if is_used:
                row = self._names.get(identity.only(self._dimensions_read(name)).with_levels(situations.held))
                quantity = Quantity(slot, link, PARAMETER, identity) if row is None else self.rows[row]
                found[identity] = Found(quantity._replace(held=situations.held), row, tuple(situations.new_levels))
        return found


def _column(levels: list[Level]) -> Array:
    if any(isinstance(level, str) for level in levels):
        return np.array([level_text(level) for level in levels])
    return np.array(levels, float)
