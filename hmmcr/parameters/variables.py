"""The variables that a parameter can vary with. Every array has the axes (use, profile, year, class).

A use is a place in the graph that reads the parameter. A class is one combination of the strata's levels.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hmmcr.graph.expressions import Expression, evaluate, whole_number
from hmmcr.graph.formulas import Atom
from hmmcr.graph.graph import Context, Graph
from hmmcr.graph.identities import Identity, level_text, short_texts
from hmmcr.parameters.frame import COHORT, SINCE_MARKING, Frame, known_variables
from hmmcr.support.errors import HmmcrError, listed, unknown
from hmmcr.tape.terms import Array

USE, PROFILE, YEAR, CLASS = range(4)


def along(axis: int, values: Any) -> Array:
    return np.asarray(values).reshape([-1 if k == axis else 1 for k in range(4)])


def is_text(values: Array) -> bool:
    return values.dtype.kind == "U"


def is_missing(values: Array) -> Array:
    return values == "" if is_text(values) else ~np.isfinite(values)


def combinations(columns: Sequence[Array]) -> tuple[Array, Array]:
    """Number the distinct combinations of values; also give the flat position of an example of each."""
    codes, examples = np.zeros((1, 1, 1, 1), int), np.zeros(1, int)
    for values in columns:
        levels, own = np.unique(values, return_inverse=True)
        own, missing = own.reshape(values.shape), is_missing(values)
        own[missing] = len(levels) + np.flatnonzero(missing)  # each gap stays apart, so that it can be named
        mixed = codes * (own.max() + 1) + own
        _, examples, codes = np.unique(mixed, return_index=True, return_inverse=True)
        codes = codes.reshape(mixed.shape)
    return codes, examples


def picked(values: Array, shape: tuple[int, ...], positions: Array) -> Array:
    """Values at flat positions of an array of this shape, to which they broadcast."""
    indices = np.unravel_index(positions, shape)
    return values[tuple(np.minimum(index, size - 1) for index, size in zip(indices, values.shape, strict=True))]


class Variables:
    def __init__(self, graph: Graph, frame: Frame, classes: dict[str, Array], name: str, uses: list[Context]) -> None:
        self.graph, self.frame, self.classes, self.name, self.uses = graph, frame, classes, name, uses
        self.covariates = frame.covariates
        self.place = f"the formula of {name}"

    def column(self, variable: str, lag: int = 0) -> Array:
        graph, frame = self.graph, self.frame
        if variable in self.covariates:
            return _lagged(self.covariates[variable], lag)[None, :, :, None]
        if variable in frame.yearly:
            years = self.column("year")
            values = [frame.yearly[variable].get(year - lag, np.nan) for year in years.ravel().tolist()]
            return np.reshape(values, years.shape)
        if lag:
            raise HmmcrError(f"{self.place}: lag takes a covariate, which '{variable}' is not.")
        if variable == "year":
            return along(YEAR, frame.years)
        if variable == "trend":
            # Interpolation holds it flat outside the catalogue's years.
            return np.interp(self.column("year"), frame.years[frame.covered], frame.time[frame.covered])
        if variable in self.classes:
            return along(CLASS, np.array(graph.model.strata[variable].levels)[self.classes[variable]])
        if variable == "age" and frame.dimension("age") == SINCE_MARKING:
            return self.column(SINCE_MARKING)
        if variable in ("stage", "to", "age", *graph.traits):
            return self._of_stages(variable)
        if variable in graph.between:
            return self._of_moves(variable)
        if frame.catalogue is None:
            raise HmmcrError(f"{self.place}: '{variable}' is not known without a catalogue; give {self.name} a value.")
        raise unknown(self.place, "variable", variable, known_variables(graph, frame.yearly))

    @property
    def stage_variables(self) -> list[str]:
        """`stage` and `to`, as far as every use of the parameter has them."""
        return [name for end, name in enumerate(("stage", "to")) if all(use[end] is not None for use in self.uses)]

    def _of_moves(self, variable: str) -> Array:
        values, names = self.graph.between[variable], self.graph.stages.names
        for stage, to in self.uses:
            if stage is None or to is None:
                raise HmmcrError(
                    f"{self.place}: '{variable}' belongs to moves between stages, and {self.name} does not."
                )
            if (stage, to) not in values:
                raise HmmcrError(f"{self.place}: '{variable}' has no value for the pair {names[stage]},{names[to]}.")
        return along(USE, [values[use] for use in self.uses])

    def _of_stages(self, variable: str) -> Array:
        stages = self.graph.stages
        values: dict[int, Any] = dict(enumerate(stages.names))
        if variable == "stage":
            groups = list(self.graph.model.parameters[self.name].groups)
            values |= stages.assign_with_likes(groups, self.place, self.name)
        elif variable == "age":
            values = {stage: float(age) for stage, age in enumerate(stages.ages) if age is not None}
        elif variable != "to":
            values = {stage: level for level, members in self.graph.traits[variable].items() for stage in members}
        wanted = [use[variable == "to"] for use in self.uses]
        if lacking := [stage for stage in wanted if stage not in values]:
            where = "where there is none" if lacking[0] is None else f"for {stages.names[lacking[0]]}, which has none"
            raise HmmcrError(f"{self.place}: it uses '{variable}', but {self.name} is read {where}.")
        return along(USE, [values[stage] for stage in wanted])  # type: ignore[index]

    def atom(self, atom: Atom) -> tuple[Array, bool]:
        """A fixed effect's values, and whether it is a factor."""
        if atom.expression.kind == "name" and not atom.basis:
            values = self._fixed_effect(atom.expression)
            return values, atom.as_factor or is_text(values) or self.is_always_a_factor(atom.expression.value)
        return self.number(atom.expression), atom.as_factor

    def is_always_a_factor(self, variable: str) -> bool:
        """A catalogue's own column named cohort is read as any other column is."""
        return variable == "year" or (variable == COHORT and COHORT not in (*self.frame.dimensions, *self.frame.yearly))

    def _fixed_effect(self, part: Expression) -> Array:
        values = self.column(part.value)
        if part.value == "year" and "year" not in self.covariates:
            return values.clip(self.frame.years[self.frame.first])  # a lead-in has no effects of its own
        return values

    def number(self, expression: Expression) -> Array:
        """The value of arithmetic on variables."""
        return np.asarray(evaluate(expression, self._leaf, self.place)) + np.zeros((1, 1, 1, 1))

    def _leaf(self, part: Expression) -> Any:
        if part.kind == "name" or part.value == "lag":
            if part.kind == "name":
                values = self._fixed_effect(part)
            else:
                lag = whole_number(part.operands[1], {}, self.place) if len(part.operands) == 2 else 1
                values = self.column(part.operands[0].value, max(-(10**6), min(lag, 10**6)))
            if is_text(values):
                raise HmmcrError(f"{self.place}: arithmetic needs numbers, but found {listed(np.unique(values), 5)}.")
            return values.astype(float)
        values = self.number(part.operands[0])
        if part.value in ("I", "abs"):
            return values if part.value == "I" else abs(values)
        mean, sd = self.moments(part.operands[0])
        with np.errstate(all="ignore"):
            return values - mean if part.value == "center" else (values - mean) / sd

    def moments(self, expression: Expression) -> tuple[float, float]:
        """The mean and standard deviation over the catalogue's animals and years."""
        frame, values = self.frame, self.number(expression)
        weights = np.isfinite(values) * (along(PROFILE, frame.sizes) if values.shape[PROFILE] > 1 else 1.0)
        if values.shape[YEAR] > 1:
            weights = weights * along(YEAR, frame.padded(np.ones(frame.last - frame.first + 1), 0))
        with np.errstate(all="ignore"):
            mean = np.nansum(values * weights) / weights.sum()
            return mean, np.sqrt(np.nansum((values - mean) ** 2 * weights) / (weights.sum() - 1))

    def labelling(self, variables: Sequence[str]) -> list[str]:
        """The variables that name a value: in the formula's order, but `stage` before `to`, and the year last.

        Trends and yearly covariates name it by its year, and covariates of a move by its two stages.
        """
        timed = {"year", "trend", *self.frame.yearly}
        names = []
        for variable in variables:
            if variable in self.graph.between:
                names += ["stage", "to"]
            elif variable not in timed:
                names.append(variable)
        names = list(dict.fromkeys(names))
        if "stage" in names and "to" in names:
            earlier, later = sorted([names.index("stage"), names.index("to")])
            names[earlier], names[later] = "stage", "to"
        return names if timed.isdisjoint(variables) else [*names, "year"]

    def named(
        self, columns: dict[str, Array], shape: tuple[int, ...], positions: Array, stem: str = ""
    ) -> list[tuple[str, Identity]]:
        """For each flat position, a name such as phi[Female,1990] and the identity that it stands for."""
        stem = stem or self.name
        if not columns:
            return [(stem, Identity(stem))] * len(positions)
        texts, levels = [], []
        for variable, values in columns.items():
            chosen = picked(values, shape, positions).tolist()
            levels.append(chosen)
            if variable == "to" and "stage" not in columns:
                texts.append([f"to={level}" for level in chosen])  # alone it would be read as the stage that is left
            elif is_text(values) or variable == "year":
                texts.append([level_text(level) for level in chosen])
            else:
                printed = short_texts(chosen)
                texts.append([f"{variable}={printed[level]}" for level in chosen])
        dimensions = [self.frame.dimension(variable) for variable in columns]
        return [
            (f"{stem}[{','.join(text)}]", Identity(stem, dict(zip(dimensions, at, strict=True))))
            for text, at in zip(zip(*texts, strict=True), zip(*levels, strict=True), strict=True)
        ]


def _lagged(values: Array, lag: int) -> Array:
    """Values (profiles, 1 or years), as they were some occasions earlier."""
    if not lag or values.shape[1] == 1:
        return values
    earlier = np.arange(values.shape[1]) - lag
    inside = (earlier >= 0) & (earlier < len(earlier))
    return np.where(inside, values[:, earlier * inside], "" if is_text(values) else np.nan)
