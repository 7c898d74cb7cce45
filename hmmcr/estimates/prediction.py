"""A parameter at any levels or covariate values, from a fit, a posterior or an average of fits."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hmmcr.estimates.intervals import NO_INFORMATION
from hmmcr.estimates.lookup import Found, Lookup
from hmmcr.estimates.quantities import Quantity
from hmmcr.estimates.value_rows import MOST_LISTED
from hmmcr.graph.identities import Identity, Level, level_text, short_texts, split_name
from hmmcr.parameters.frame import known_variables
from hmmcr.parameters.situations import Unspecified
from hmmcr.parameters.variables import is_missing, is_text
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, unknown, warn
from hmmcr.tape.terms import Array

MOST_VALUES = 100_000


class Estimate(NamedTuple):
    estimate: float = np.nan
    se: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    note: str = ""


class Estimator(NamedTuple):
    """One fit or posterior: how to find a value, the rows that it has already, and how to estimate other values."""

    lookup: Lookup
    table: xr.Dataset
    compute: Callable[[list[Quantity]], list[Estimate]]

    def estimates(self, found: Mapping[Identity, Found | Unspecified | None]) -> dict[Identity, Estimate]:
        """Of the values that were found."""
        columns = (self.table[key].values.tolist() for key in Estimate._fields)
        stored = dict(zip(self.table["name"].values.tolist(), map(Estimate, *columns), strict=True))
        usable = {identity: each for identity, each in found.items() if isinstance(each, Found)}
        estimates = {identity: stored[each.row] for identity, each in usable.items() if each.row in stored}
        others = {identity: each.quantity for identity, each in usable.items() if identity not in estimates}
        if others:
            estimates |= zip(others, self.compute(list(others.values())), strict=True)
        return estimates


Combine = Callable[[list[Estimate | None], str], Estimate]
"""From each estimator's estimate, if it has one, and the link, to the one that is reported."""


def _only(estimates: list[Estimate | None], _: str) -> Estimate:
    return estimates[0] or Estimate(note=NO_INFORMATION)


class Predictions:
    def __init__(self, estimators: Sequence[Estimator], combine: Combine = _only) -> None:
        self._estimators, self._combine = estimators, combine
        self._lookups = [estimator.lookup for estimator in estimators]

    def by_name(self, texts: Iterable[str]) -> xr.Dataset:
        """A row for each text, such as phi[sex=F,year=2001]."""
        identities = {text: self._identity(text) for text in texts}
        for identity in identities.values():
            self._check_levels(identity.name, {dimension: [level] for dimension, level in identity.at.items()})
        found = [lookup.find(identities.values()) for lookup in self._lookups]
        for text, identity in identities.items():
            self._refuse_unless_one_value(text, [each[identity] for each in found])
        estimates = self._estimates(list(identities.values()), found)
        table = _dataset(estimates, ["name"], [len(estimates)]).assign_coords(name=list(identities))
        return table.assign_attrs(notes=_notes_on_means(found))

    def on_grid(self, text: str, given: Mapping[str, Any]) -> xr.Dataset:
        """At every combination of the given levels, and of all the levels of any other factor that it differs with."""
        base = self._identity(text)
        axes = {name: self._axis(base, name, levels) for name, levels in given.items()}
        dimensions = [dimension for dimension, _ in axes.values()]
        if len({*dimensions, *base.at}) < len(dimensions) + len(base.at):
            raise HmmcrError(f"predict: a dimension of {text} is given twice.")
        self._check_levels(base.name, {key: [level] for key, level in base.at.items()} | dict(axes.values()))

        while True:
            shape = [len(levels) for _, levels in axes.values()]
            limits.check("predict", "values", int(np.prod(shape, dtype=float)), MOST_VALUES)
            dimensions = [dimension for dimension, _ in axes.values()]
            grid = product(*(levels for _, levels in axes.values()))
            identities = [base.with_levels(dict(zip(dimensions, levels, strict=True))) for levels in grid]
            found = [lookup.find(identities) for lookup in self._lookups]
            lacking = self._first_lacking(base, found, [*dimensions, *base.at])
            if lacking is None:
                break
            axes[lacking[0]] = lacking

        if not any(isinstance(each, Found) for by_identity in found for each in by_identity.values()):
            raise _no_such_value(identities[0].spelt_out())
        table = _dataset(self._estimates(identities, found), list(axes), shape)
        table = table.assign_coords({name: _labels(levels) for name, (_, levels) in axes.items()})
        table.attrs["notes"] = _notes_on_means(found)
        return table.isel({name: 0 for name, levels in given.items() if np.ndim(levels) == 0})

    def _identity(self, text: str) -> Identity:
        if not isinstance(text, str):
            raise HmmcrError(f"predict: name the value in text, such as 'phi', not {text!r}.")
        meanings, faults = [], []
        for lookup in self._lookups:
            try:
                meanings.append(lookup.identity(text))
            except HmmcrError as fault:
                faults.append(fault)
        # A model that lacks a dimension takes its level as typed, so only the dimensions need agree.
        distinct = {frozenset(each.at): each for each in reversed(meanings) if each is not None}
        if len(distinct) > 1 and split_name(text)[0] in self._names:
            spellings = " or ".join(each.spelt_out() for each in distinct.values())
            raise HmmcrError(f"{text} means different things in these models. Write {spellings}.")
        if distinct:
            return next(each for each in meanings if each is not None)
        if faults:
            raise faults[0]
        known = dict.fromkeys(name.partition("[")[0] for lookup in self._lookups for name in lookup.rows)
        raise unknown("predict", "value", text, known)

    @property
    def _names(self) -> set[str]:
        return {name for each in self._lookups for name in (*each.graph.model.parameters, *each.graph.model.derived)}

    def _knowing(self, name: str, typed: str) -> tuple[Lookup, Array]:
        """The first model that knows a dimension, and its values there."""
        for lookup in self._lookups:
            values = lookup.values_of(lookup.dimension(typed))
            if values is not None:
                return lookup, values[~is_missing(values)]
        first = self._lookups[0]
        columns = () if first.frame.catalogue is None else first.frame.catalogue.covariates
        raise unknown(name, "variable", typed, [*known_variables(first.graph, first.frame.yearly), *columns])

    def _axis(self, base: Identity, typed: str, levels: Any) -> tuple[str, list[Level]]:
        lookup = self._knowing(base.name, typed)[0]
        given = np.atleast_1d(np.asarray(levels, object))
        if given.ndim > 1 or not len(given):
            raise HmmcrError(f"predict: give {typed} one value or a list of values.")
        dimension = lookup.dimension(typed)
        texts = [level_text(float(each)) if isinstance(each, Real) else str(each) for each in given]
        return dimension, [lookup.level(dimension, text) for text in texts]  # type: ignore[misc]

    def _check_levels(self, name: str, levels: Mapping[str, list[Level]]) -> None:
        for dimension, given in levels.items() if name in self._names else ():
            values = self._knowing(name, dimension)[1]
            if is_text(values):
                known = {each for lookup in self._lookups for each in _texts(lookup.values_of(dimension))}
                for level in (level for level in given if level not in known):
                    raise unknown(name, dimension, level_text(level), sorted(known))
                continue
            for level in (level for level in given if isinstance(level, str) or not np.isfinite(level)):
                raise HmmcrError(f"{name}: {dimension} takes one number, not '{level}'.")
            outside = [level for level in given if len(values) and not values.min() <= level <= values.max()]
            if outside:
                held = " A trend stays at its nearest value." if dimension == "year" and self._has_trend(name) else ""
                warn(
                    f"{name} is predicted at {dimension} {listed(map(level_text, outside), 4)}, outside the data's "
                    f"range of {values.min():.10g} to {values.max():.10g}. Only the formula speaks for it there.{held}"
                )

    def _has_trend(self, name: str) -> bool:
        predictors = (lookup.parameters.predictors.get(name) for lookup in self._lookups)
        return any(each is not None and "trend" in each.formula.variables for each in predictors)

    def _refuse_unless_one_value(self, text: str, found: list[Found | Unspecified | None]) -> None:
        for lookup, each in zip(self._lookups, found, strict=True):
            if isinstance(each, Unspecified):
                levels = _levels_of(lookup, split_name(text)[0], each.variable)
                raise HmmcrError(
                    f"{text}: {each}, so give that too, as {each.variable}=... "
                    f"It takes: {listed(map(level_text, levels))}."
                )
        if all(each is None for each in found):
            raise _no_such_value(text)

    def _first_lacking(
        self, base: Identity, found: list[dict[Identity, Any]], given: list[str]
    ) -> tuple[str, list[Level]] | None:
        """A dimension that is needed and was not given, with all its levels."""
        for lookup, by_identity in zip(self._lookups, found, strict=True):
            for identity, each in by_identity.items():
                if isinstance(each, Unspecified):
                    dimension, levels = lookup.dimension(each.variable), _levels_of(lookup, base.name, each.variable)
                    is_measured = each.variable in lookup.frame.continuous and len(levels) > MOST_LISTED
                    if is_measured or dimension in given:
                        raise HmmcrError(f"{identity.spelt_out()}: {each}; say at which values to predict it.")
                    return dimension, levels
        return None

    def _estimates(self, identities: list[Identity], found: list[dict[Identity, Any]]) -> list[Estimate]:
        usable = [each for by_identity in found for each in by_identity.values() if isinstance(each, Found)]
        if new_levels := dict.fromkeys(label for each in usable for label in each.new_levels):
            warn(
                f"The fit has no random effect {listed(new_levels, 4)}. It is taken as zero, so the interval is that "
                "of a typical value, and leaves out the spread."
            )
        by_estimator = [estimator.estimates(each) for estimator, each in zip(self._estimators, found, strict=True)]
        links = {key: each.quantity.link for own in found for key, each in own.items() if isinstance(each, Found)}
        return [self._combine([own.get(key) for own in by_estimator], links.get(key, "identity")) for key in identities]


def _notes_on_means(found: list[dict[Identity, Any]]) -> list[str]:
    """A row of the estimates that is asked for with its covariate spelt out holds nothing unsaid."""
    return notes_on_means(
        each.quantity._replace(held={key: mean for key, mean in each.quantity.held.items() if key not in identity.at})
        for own in found
        for identity, each in own.items()
        if isinstance(each, Found)
    )


def notes_on_means(quantities: Iterable[Quantity]) -> list[str]:
    held: dict[str, dict[str, float]] = {}
    for quantity in (each for each in quantities if each.held):
        held.setdefault(quantity.identity.name, {}).update(quantity.held)
    return [f"Unless its name says otherwise, {name} is at the mean {means_in_words(at)}." for name, at in held.items()]


def _no_such_value(text: str) -> HmmcrError:
    return HmmcrError(f"{text}: the model has no such value. A remainder has no name of its own.")


def _texts(values: Array | None) -> list[str]:
    return [] if values is None else np.unique(values).astype(str).tolist()


def _levels_of(lookup: Lookup, name: str, variable: str) -> list[Level]:
    """Those at which a parameter is used."""
    if variable == "year":
        return list(lookup.frame.years[lookup.frame.covered].tolist())
    values = lookup.parameters.predictors[lookup.graph.tied_to(name)].variables.column(variable)
    return list(np.unique(values[~is_missing(values)]).tolist())


def _labels(levels: list[Level]) -> Array:
    labels = np.array(levels)
    return labels if is_text(labels) or (labels % 1).any() or abs(labels).max() > 2**53 else labels.astype(int)


def _dataset(estimates: list[Estimate], dims: list[str], shape: list[int]) -> xr.Dataset:
    columns = zip(Estimate._fields, zip(*estimates, strict=True), strict=True)
    return xr.Dataset(
        {key: (dims, np.array(column, object if key == "note" else float).reshape(shape)) for key, column in columns}
    )


def means_in_words(held: Mapping[str, float]) -> str:
    """Such as 'mass 31.25'."""
    return listed(f"{name} {short_texts([mean])[mean]}" for name, mean in held.items())
