"""Reading and checking what a user asks to predict, against one model or several that are averaged."""

from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hmmcr.estimates.lookup import Answer, Lookup
from hmmcr.estimates.value_rows import MOST_LISTED
from hmmcr.graph.identities import Identity, Level, level_text, split_name
from hmmcr.parameters.frame import known_variables
from hmmcr.parameters.situations import Unspecified
from hmmcr.parameters.variables import is_missing, is_text
from hmmcr.support.errors import HmmcrError, listed, unknown, warn
from hmmcr.tape.terms import Array

Answers = list[dict[Identity, Answer]]
"""For each model, what it has for each identity."""


class GridAxis(NamedTuple):
    """One dimension of a grid of predictions."""

    dimension: str
    levels: list[Level]


class RequestReader:
    """Turns typed names and levels into identities, and says what is wrong with those that name no single value."""

    def __init__(self, lookups: Sequence[Lookup]) -> None:
        self._lookups = lookups

    def identity(self, text: str) -> Identity:
        """What the text means in the first model that knows it. The others must not read it differently."""
        if not isinstance(text, str):
            raise HmmcrError(f"predict: name the value in text, such as 'phi', not {text!r}.")
        meanings = []
        faults = []
        for lookup in self._lookups:
            try:
                meaning = lookup.identity(text)
            except HmmcrError as fault:
                faults.append(fault)
                continue
            if meaning is not None:
                meanings.append(meaning)
        if not meanings and faults:
            raise faults[0]
        if not meanings:
            raise unknown("predict", "value", text, self._row_stems())

        # A model that lacks a dimension takes its level as typed, so only the dimensions need agree.
        distinct = {frozenset(meaning.at): meaning for meaning in reversed(meanings)}
        name, _ = split_name(text)
        if len(distinct) > 1 and self._is_declared(name):
            spellings = " or ".join(meaning.spelt_out() for meaning in distinct.values())
            raise HmmcrError(f"{text} means different things in these models. Write {spellings}.")
        return meanings[0]

    def _row_stems(self) -> list[str]:
        """The names of all the rows without their labels, each once."""
        stems = []
        for lookup in self._lookups:
            stems += [name.partition("[")[0] for name in lookup.rows]
        return list(dict.fromkeys(stems))

    def _is_declared(self, name: str) -> bool:
        """Whether it is a parameter or a derived quantity of any model, and not a coefficient or a spread."""
        models = (lookup.graph.model for lookup in self._lookups)
        return any(name in model.parameters or name in model.derived for model in models)

    def _first_to_know(self, name: str, variable: str) -> tuple[Lookup, Array]:
        """The first model that knows a variable, and its values there."""
        for lookup in self._lookups:
            values = lookup.values_of(lookup.dimension(variable))
            if values is not None:
                return lookup, values[~is_missing(values)]
        first = self._lookups[0]
        columns = () if first.frame.catalogue is None else first.frame.catalogue.covariates
        raise unknown(name, "variable", variable, [*known_variables(first.graph, first.frame.yearly), *columns])

    def axis(self, name: str, variable: str, levels: ArrayLike) -> GridAxis:
        """The axis that a keyword such as `mass=[25, 35]` asks for, in a prediction of `name`."""
        lookup, _ = self._first_to_know(name, variable)
        given = np.atleast_1d(np.asarray(levels, object))
        if given.ndim > 1 or not len(given):
            raise HmmcrError(f"predict: give {variable} one value or a list of values.")
        dimension = lookup.dimension(variable)
        texts = [level_text(float(level)) if isinstance(level, Real) else str(level) for level in given]
        return GridAxis(dimension, [lookup.level(dimension, text) for text in texts])

    def check_levels(self, identity: Identity, axes: Sequence[GridAxis] = ()) -> None:
        """Refuse a level that its dimension cannot have, and warn of a number outside the data's range."""
        if not self._is_declared(identity.name):
            return
        in_name = [GridAxis(dimension, [level]) for dimension, level in identity.at.items()]
        for axis in (*in_name, *axes):
            _, values = self._first_to_know(identity.name, axis.dimension)
            if is_text(values):
                self._check_factor(identity.name, axis)
            else:
                self._check_numbers(identity.name, axis, values)

    def _check_factor(self, name: str, axis: GridAxis) -> None:
        known: set[str] = set()
        for lookup in self._lookups:
            values = lookup.values_of(axis.dimension)
            if values is not None:
                known.update(np.unique(values).astype(str).tolist())
        for level in axis.levels:
            if level not in known:
                raise unknown(name, axis.dimension, level_text(level), sorted(known))

    def _check_numbers(self, name: str, axis: GridAxis, values: Array) -> None:
        for level in axis.levels:
            if isinstance(level, str) or not np.isfinite(level):
                raise HmmcrError(f"{name}: {axis.dimension} takes one number, not '{level}'.")
        if not len(values):
            return
        least, most = values.min(), values.max()
        outside = [level_text(level) for level in axis.levels if not least <= level <= most]
        if not outside:
            return
        message = (
            f"{name} is predicted at {axis.dimension} {listed(outside, 4)}, outside the data's range of "
            f"{least:.10g} to {most:.10g}. Only the formula speaks for it there."
        )
        if axis.dimension == "year" and self._has_trend(name):
            message += " A trend stays at its nearest value."
        warn(message)

    def _has_trend(self, name: str) -> bool:
        predictors = (lookup.parameters.predictors.get(name) for lookup in self._lookups)
        return any(predictor is not None and "trend" in predictor.formula.variables for predictor in predictors)

    def refuse_unless_one_value(self, text: str, by_model: list[Answer]) -> None:
        """Refuse a name that means several values in any model, or none in all of them."""
        name, _ = split_name(text)
        for lookup, answer in zip(self._lookups, by_model, strict=True):
            if isinstance(answer, Unspecified):
                levels = _levels_in_use(lookup, name, answer.variable)
                raise HmmcrError(
                    f"{text}: {answer}, so give that too, as {answer.variable}=... "
                    f"It takes: {listed(map(level_text, levels))}."
                )
        if all(answer is None for answer in by_model):
            raise no_such_value(text)

    def lacking_axis(self, name: str, answers: Answers, given_dimensions: Sequence[str]) -> GridAxis | None:
        """A dimension that is needed and was not given, with all its levels. A measurement has too many to list."""
        for lookup, by_identity in zip(self._lookups, answers, strict=True):
            for identity, answer in by_identity.items():
                if not isinstance(answer, Unspecified):
                    continue
                dimension = lookup.dimension(answer.variable)
                levels = _levels_in_use(lookup, name, answer.variable)
                is_measured = answer.variable in lookup.frame.continuous and len(levels) > MOST_LISTED
                if is_measured or dimension in given_dimensions:
                    raise HmmcrError(f"{identity.spelt_out()}: {answer}; say at which values to predict it.")
                return GridAxis(dimension, levels)
        return None


def no_such_value(text: str) -> HmmcrError:
    """The error for a well-formed name that no model uses, such as the chance of staying in a state."""
    return HmmcrError(f"{text}: the model has no such value. A remainder has no name of its own.")


def _levels_in_use(lookup: Lookup, name: str, variable: str) -> list[Level]:
    """The levels of a variable at which a parameter is used."""
    if variable == "year":
        return list(lookup.frame.years[lookup.frame.covered].tolist())
    predictor = lookup.parameters.predictors[lookup.graph.tied_to(name)]
    values = predictor.variables.column(variable)
    return list(np.unique(values[~is_missing(values)]).tolist())
