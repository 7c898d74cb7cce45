"""The variables that a parameter can vary with. Every array has the axes (use, profile, year, class).

A use is a place in the graph that reads the parameter. A class is one combination of the strata's levels.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hmmcr.graph.expressions import Expression, evaluate, whole_number
from hmmcr.graph.formulas import Atom
from hmmcr.graph.graph import Context, Graph
from hmmcr.likelihood.frame import SINCE_MARKING, Frame, known_variables
from hmmcr.likelihood.terms import Array
from hmmcr.support.errors import HmmcrError, listed, unknown

USE, PROFILE, YEAR, CLASS = range(4)
_YEARS = re.compile(r"(-?[0-9]{1,9})(?::(-?[0-9]{1,9}))?")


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
        self.place = f"the formula of {name}"

    def column(self, variable: str, lag: int = 0) -> Array:
        graph, frame = self.graph, self.frame
        if variable in frame.yearly:
            return along(YEAR, [frame.yearly[variable].get(year - lag, np.nan) for year in frame.years.tolist()])
        if variable in frame.covariates:
            values = frame.covariates[variable]
            if lag and values.shape[1] > 1:
                earlier = np.arange(values.shape[1]) - lag
                inside = (earlier >= 0) & (earlier < len(earlier))
                values = np.where(inside, values[:, earlier * inside], "" if is_text(values) else np.nan)
            return values[None, :, :, None]
        if lag:
            raise HmmcrError(f"{self.place}: lag takes a covariate, which '{variable}' is not.")
        if variable == "year":
            return along(YEAR, frame.years)
        if variable == "trend":
            return along(YEAR, frame.time.clip(0, frame.time[frame.last]))
        if variable in self.classes:
            return along(CLASS, np.array(graph.model.strata[variable].levels)[self.classes[variable]])
        if variable == "age" and SINCE_MARKING in frame.covariates and not any(graph.stages.ages):
            return self.column(SINCE_MARKING)
        if variable in ("stage", "to", "age", *graph.traits):
            return self._of_stages(variable)
        if frame.catalogue is None:
            raise HmmcrError(f"{self.place}: '{variable}' is not known without a catalogue; give {self.name} a value.")
        raise unknown(self.place, "variable", variable, known_variables(graph, frame.yearly))

    def _of_stages(self, variable: str) -> Array:
        stages = self.graph.stages
        values: dict[int, Any] = dict(enumerate(stages.names))
        if variable == "stage":
            values |= stages.assign(list(self.graph.model.parameters[self.name].groups), self.place)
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
        if atom.expression.kind == "name":
            values = self._fixed_effect(atom.expression)
            return values, atom.as_factor or is_text(values) or atom.text == "year"
        return np.asarray(self._number(atom.expression)) + np.zeros((1, 1, 1, 1)), atom.as_factor

    def _fixed_effect(self, part: Expression) -> Array:
        # The years of a lead-in have no effects of their own.
        values = self.column(part.value)
        return values.clip(self.frame.years[self.frame.first]) if part.value == "year" else values

    def _number(self, expression: Expression) -> Any:
        return evaluate(expression, self._leaf, self.place)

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
        values = np.asarray(self._number(part.operands[0])) + np.zeros((1, 1, 1, 1))
        if part.value in ("I", "abs"):
            return values if part.value == "I" else abs(values)
        weights = np.isfinite(values) * (along(PROFILE, self.frame.sizes) if values.shape[PROFILE] > 1 else 1.0)
        if values.shape[YEAR] > 1:
            weights = weights * along(YEAR, self.frame.padded(np.ones(self.frame.last - self.frame.first + 1), 0))
        with np.errstate(all="ignore"):
            centred = values - np.nansum(values * weights) / weights.sum()
            spread = np.sqrt(np.nansum(centred**2 * weights) / (weights.sum() - 1))
            return centred if part.value == "center" else centred / spread

    def labelling(self, variables: Sequence[str]) -> list[str]:
        """The variables that name a value, with the year last. Trends and yearly covariates name it by its year."""
        timed = {"year", "trend", *self.frame.yearly}
        return [name for name in dict.fromkeys(variables) if name not in timed] + ["year"] * bool(timed & {*variables})

    def labels(self, columns: dict[str, Array], shape: tuple[int, ...], positions: Array, stem: str = "") -> list[str]:
        """Names such as phi[Female,1990], at flat positions."""
        parts = []
        for variable, values in columns.items():
            plain = is_text(values) or variable == "year"
            chosen = picked(values, shape, positions).tolist()
            parts.append([str(value) if plain else f"{variable}={value:g}" for value in chosen])
        stem = stem or self.name
        return (
            [f"{stem}[{','.join(label)}]" for label in zip(*parts, strict=True)] if parts else [stem] * len(positions)
        )

    def matching(self, label: str, preferred: Sequence[str]) -> Array:
        """Where a label such as `A,B`, `1990`, `1990:1995` or `age=0` applies."""
        staged = ["stage"] * all(use[0] is not None for use in self.uses) + ["to"] * all(
            use[1] is not None for use in self.uses
        )
        others = [*staged, *self.graph.traits, *self.classes, *self.frame.covariates]
        candidates = list(dict.fromkeys([*self.labelling(preferred), *others, "year"]))
        where = np.ones((1, 1, 1, 1), bool)
        for part in filter(None, map(str.strip, label.split(","))):
            named, _, wanted = part.rpartition("=")
            for variable in [named.strip()] if named else candidates:
                found = self._equal(variable, wanted.strip())
                if found.any() or named == "year":
                    candidates = [other for other in candidates if other != variable]
                    where = where & found
                    break
            else:
                raise HmmcrError(f"{self.name}[{label}]: '{part}' is not a year, stage or group that {self.name} has.")
        if not where.any() and "year=" not in label:
            raise HmmcrError(f"{self.name}[{label}]: the model has no such value; a remainder cannot be given one.")
        return where

    def _equal(self, variable: str, wanted: str) -> Array:
        values = self.column(variable)
        if is_text(values):
            return np.char.lower(values) == wanted.lower()
        if span := _YEARS.fullmatch(wanted):
            return (values >= int(span[1])) & (values <= int(span[2] or span[1]))
        return np.char.mod("%g", values) == wanted
