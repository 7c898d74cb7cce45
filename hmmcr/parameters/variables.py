"""The variables that a parameter can vary with. Every array has the axes (use, profile, year, class).

A use is a place in the graph that reads the parameter, at one of the frame's moments. A class is one combination of the
strata's levels. An array has length one along each axis where it does not vary.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hmmcr.graph.expressions import Expression, evaluate, whole_number
from hmmcr.graph.formulas import Atom
from hmmcr.graph.graph import Context, Graph
from hmmcr.graph.identities import Identity, level_text, short_texts
from hmmcr.parameters.frame import COHORT, SINCE_MARKING, Frame, differs_by_visit, known_variables, yearly_values
from hmmcr.parameters.moments import VISIT, Moment
from hmmcr.support.errors import HmmcrError, listed, unknown
from hmmcr.tape.terms import Array

USE, PROFILE, YEAR, CLASS = range(4)
ONE_CELL = (1, 1, 1, 1)
LONGEST_LAG = 10**6  # beyond any span of years, and far from overflowing an integer

Use = tuple[Context, Moment]


def along(axis: int, values: Any) -> Array:
    """A list of values, laid along one of the four axes."""
    shape = list(ONE_CELL)
    shape[axis] = -1
    return np.asarray(values).reshape(shape)


def is_text(values: Array) -> bool:
    """Whether a variable's levels are words rather than numbers."""
    return values.dtype.kind == "U"


def is_missing(values: Array) -> Array:
    """Where text is empty, or a number is not finite."""
    return values == "" if is_text(values) else ~np.isfinite(values)


def combinations(columns: Sequence[Array]) -> tuple[Array, Array]:
    """Number the distinct combinations of values; also give the flat position of an example of each."""
    codes = np.zeros(ONE_CELL, int)
    examples = np.zeros(1, int)
    for values in columns:
        levels, level_codes = np.unique(values, return_inverse=True)
        level_codes = level_codes.reshape(values.shape)
        # Each gap has a code of its own, so that an error can name its animal and year.
        missing = is_missing(values)
        level_codes[missing] = len(levels) + np.flatnonzero(missing)

        crossed = codes * (level_codes.max() + 1) + level_codes
        _, examples, codes = np.unique(crossed, return_index=True, return_inverse=True)
        codes = codes.reshape(crossed.shape)
    return codes, examples


def picked(values: Array, shape: tuple[int, ...], positions: Array) -> Array:
    """Values at flat positions of an array of this shape, to which they broadcast."""
    indices = np.unravel_index(positions, shape)
    within_values = [np.minimum(index, size - 1) for index, size in zip(indices, values.shape, strict=True)]
    return values[tuple(within_values)]


class AtomValues(NamedTuple):
    """One variable of a formula's fixed part, such as `sex` or `log(mass)`."""

    values: Array
    is_factor: bool


class Variables:
    """The variables as one parameter sees them: `stage` and `to` are those of its own uses."""

    def __init__(self, graph: Graph, frame: Frame, classes: dict[str, Array], name: str, uses: list[Use]) -> None:
        self.graph = graph
        self.frame = frame
        self.classes = classes
        self.name = name
        self.uses = [context for context, _ in uses]
        self.moments_of_uses = [moment for _, moment in uses]
        self.covariates = frame.covariates
        self.place = f"the formula of {name}"

    def column(self, variable: str, lag: int = 0) -> Array:
        """A variable's values; or a covariate's, `lag` years earlier."""
        if variable in self.covariates:
            return _lagged(self.covariates[variable], lag)[None, :, :, None]
        if variable in self.frame.moments.variables and not lag:
            return self._of_moments(variable)
        if variable in self.frame.yearly:
            return self._from_yearly_table(variable, lag)
        if lag:
            raise HmmcrError(f"{self.place}: lag takes a covariate, which '{variable}' is not.")
        return self._built_in(variable)

    def _from_yearly_table(self, variable: str, lag: int) -> Array:
        frame = self.frame
        years = self.column("year")
        values = yearly_values(frame.yearly, variable, years.ravel() - lag, frame.moments.most_visits)
        if differs_by_visit(frame.yearly, variable):
            visit_of_use = self._of_moments(VISIT).ravel() - 1
            return values[visit_of_use].reshape(-1, *years.shape[1:])
        return values.reshape(years.shape)

    def _built_in(self, variable: str) -> Array:
        graph, frame = self.graph, self.frame
        if variable == "year":
            return along(YEAR, frame.years)
        if variable == "trend":
            # Interpolation holds it flat outside the catalogue's years.
            return np.interp(self.column("year"), frame.years[frame.covered], frame.time[frame.covered])
        if variable in self.classes:
            levels = np.array(graph.model.strata[variable].levels)
            return along(CLASS, levels[self.classes[variable]])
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
        names = []
        if all(stage is not None for stage, _ in self.uses):
            names.append("stage")
        if all(to is not None for _, to in self.uses):
            names.append("to")
        return names

    @property
    def use_variables(self) -> list[str]:
        """All that tells one use from another: its stages, and what any formula reads of its moment."""
        return [*self.stage_variables, *self.frame.moments.variables]

    def _of_moments(self, variable: str) -> Array:
        """The visit, numbered from 1; or 0 and 1 for what an animal remembers."""
        if variable == VISIT and not self.graph.is_read_only_by(self.graph.sighting_sites, self.name):
            raise HmmcrError(f"{self.place}: only a chance of being seen can differ by visit, and {self.name} is more.")
        return along(USE, [moment.level(variable) for moment in self.moments_of_uses])

    def can_happen(self) -> Array:
        """The cells whose visit was made, and whose memory an animal can have on it."""
        frame = self.frame
        if frame.visits is None:
            return np.ones(ONE_CELL, bool)
        is_possible = []
        for moment in self.moments_of_uses:
            remembers_too_soon = moment.visit == 0 and (moment.seen_last or moment.seen_before)
            is_possible.append((moment.visit < frame.visits) & (not remembers_too_soon))
        return np.array(is_possible)[:, None, :, None]

    def _of_moves(self, variable: str) -> Array:
        """A covariate of pairs of stages, such as the distance between two sites."""
        by_pair = self.graph.between[variable]
        names = self.graph.stages.names
        for stage, to in self.uses:
            if stage is None or to is None:
                raise HmmcrError(
                    f"{self.place}: '{variable}' belongs to moves between stages, and {self.name} does not."
                )
            if (stage, to) not in by_pair:
                raise HmmcrError(f"{self.place}: '{variable}' has no value for the pair {names[stage]},{names[to]}.")
        return along(USE, [by_pair[use] for use in self.uses])

    def _of_stages(self, variable: str) -> Array:
        """A variable that each use has from its stage, or from the stage that it leads to."""
        by_stage = self._level_by_stage(variable)
        levels = []
        for origin, to in self.uses:
            stage = to if variable == "to" else origin
            if stage is None or stage not in by_stage:
                names = self.graph.stages.names
                where = "where there is none" if stage is None else f"for {names[stage]}, which has none"
                raise HmmcrError(f"{self.place}: it uses '{variable}', but {self.name} is read {where}.")
            levels.append(by_stage[stage])
        return along(USE, levels)

    def _level_by_stage(self, variable: str) -> dict[int, Any]:
        stages = self.graph.stages
        names = dict(enumerate(stages.names))
        if variable == "to":
            return names
        if variable == "stage":
            groups = list(self.graph.model.parameters[self.name].groups)
            return names | stages.assign_with_likes(groups, self.place, self.name)
        if variable == "age":
            return {stage: float(age) for stage, age in enumerate(stages.ages) if age is not None}
        by_stage: dict[int, Any] = {}
        for level, members in self.graph.traits[variable].items():
            by_stage |= dict.fromkeys(members, level)
        return by_stage

    def atom(self, atom: Atom) -> AtomValues:
        """A fixed effect's values, and whether it is a factor."""
        if atom.expression.kind != "name" or atom.basis or atom.is_offset:
            return AtomValues(self.number(atom.expression), atom.as_factor)
        variable = atom.expression.value
        values = self._as_fixed_effect(variable)
        return AtomValues(values, atom.as_factor or is_text(values) or self.is_always_a_factor(variable))

    def is_always_a_factor(self, variable: str) -> bool:
        """The year, the built-in cohort and a moment's are. A column named cohort is read as any other column is."""
        if variable == COHORT:
            return COHORT not in self.frame.dimensions and COHORT not in self.frame.yearly
        return variable == "year" or variable in self.frame.moments.variables

    def _as_fixed_effect(self, variable: str) -> Array:
        values = self.column(variable)
        if variable == "year" and "year" not in self.covariates:
            return values.clip(self.frame.years[self.frame.first])  # a lead-in has no effects of its own
        return values

    def number(self, expression: Expression) -> Array:
        """The value of arithmetic on variables."""
        return np.asarray(evaluate(expression, self._leaf, self.place)) + np.zeros(ONE_CELL)

    def _leaf(self, part: Expression) -> Any:
        """The parts of arithmetic that only a formula has: variables, and transforms of them."""
        if part.kind == "name":
            return self._as_numbers(self._as_fixed_effect(part.value))
        operand = part.operands[0]
        if part.value == "lag":
            lag = whole_number(part.operands[1], {}, self.place) if len(part.operands) == 2 else 1
            lag = max(-LONGEST_LAG, min(lag, LONGEST_LAG))
            return self._as_numbers(self.column(operand.value, lag))

        values = self.number(operand)
        if part.value == "I":
            return values
        if part.value == "abs":
            return abs(values)
        mean, sd = self.moments(operand)
        with np.errstate(all="ignore"):
            return values - mean if part.value == "center" else (values - mean) / sd

    def _as_numbers(self, values: Array) -> Array:
        if is_text(values):
            raise HmmcrError(f"{self.place}: arithmetic needs numbers, but found {listed(np.unique(values), 5)}.")
        return values.astype(float)

    def moments(self, expression: Expression) -> tuple[float, float]:
        """The mean and standard deviation over the catalogue's animals and years."""
        frame = self.frame
        values = self.number(expression)
        weights = np.isfinite(values).astype(float)
        if values.shape[PROFILE] > 1:
            weights = weights * along(PROFILE, frame.sizes)
        if values.shape[YEAR] > 1:
            is_covered = frame.padded(np.ones(frame.last - frame.first + 1), 0)
            weights = weights * along(YEAR, is_covered)
        with np.errstate(all="ignore"):
            mean = np.nansum(values * weights) / weights.sum()
            variance = np.nansum((values - mean) ** 2 * weights) / (weights.sum() - 1)
            return mean, np.sqrt(variance)

    def labelling(self, variables: Sequence[str]) -> list[str]:
        """The variables that name a value: in the formula's order, but `stage` before `to`, and the year last.

        Trends and yearly covariates name it by its year, and covariates of a move by its two stages.
        """
        timed = {"year", "trend", *self.frame.yearly}
        names = []
        for variable in variables:
            if variable in self.graph.between:
                names += ["stage", "to"]
            elif differs_by_visit(self.frame.yearly, variable):
                names.append(VISIT)
            elif variable not in timed:
                names.append(variable)
        names = list(dict.fromkeys(names))

        if "stage" in names and "to" in names:
            earlier, later = sorted([names.index("stage"), names.index("to")])
            names[earlier] = "stage"
            names[later] = "to"
        if timed.intersection(variables):
            names.append("year")
        return names

    def named(
        self, columns: dict[str, Array], shape: tuple[int, ...], positions: Array, stem: str = ""
    ) -> list[tuple[str, Identity]]:
        """For each flat position, a name such as phi[Female,1990] and the identity that it stands for."""
        stem = stem or self.name
        if not columns:
            return [(stem, Identity(stem))] * len(positions)

        levels = {}
        texts = []
        for variable, values in columns.items():
            chosen = picked(values, shape, positions).tolist()
            levels[self.frame.dimension(variable)] = chosen
            if variable == "to" and "stage" not in columns:
                texts.append([f"to={level}" for level in chosen])  # alone it would be read as the stage that is left
            elif is_text(values) or variable == "year":
                texts.append([level_text(level) for level in chosen])
            else:
                printed = short_texts(chosen)
                texts.append([f"{variable}={printed[level]}" for level in chosen])

        names = [f"{stem}[{','.join(parts)}]" for parts in zip(*texts, strict=True)]
        identities = [Identity(stem, dict(zip(levels, row, strict=True))) for row in zip(*levels.values(), strict=True)]
        return list(zip(names, identities, strict=True))


def _lagged(values: Array, lag: int) -> Array:
    """Values (profiles, 1 or years), as they were some occasions earlier."""
    years = values.shape[1]
    if not lag or years == 1:
        return values
    earlier = np.arange(years) - lag
    is_known = (earlier >= 0) & (earlier < years)
    shifted = values[:, earlier.clip(0, years - 1)]
    return np.where(is_known, shifted, "" if is_text(values) else np.nan)
