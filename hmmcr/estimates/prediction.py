"""A parameter at any levels or covariate values, from a fit, a posterior or an average of fits."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hmmcr.estimates.estimate_notes import NO_INFORMATION
from hmmcr.estimates.lookup import Answer, Found, Lookup
from hmmcr.estimates.prediction_requests import Answers, GridAxis, RequestReader, no_such_value
from hmmcr.estimates.quantities import Quantity
from hmmcr.graph.identities import Identity, Level, short_texts
from hmmcr.parameters.variables import is_text
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.tape.terms import Array


class Estimate(NamedTuple):
    """One row of a table of estimates."""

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

    def estimates(self, found: Mapping[Identity, Answer]) -> dict[Identity, Estimate]:
        """Of the values that were found. One that is a row of the table is read from there, so that the two agree."""
        names = self.table["name"].values.tolist()
        columns = [self.table[field].values.tolist() for field in Estimate._fields]
        stored = {name: Estimate(*row) for name, *row in zip(names, *columns, strict=True)}

        estimates = {}
        to_compute = {}
        for identity, answer in found.items():
            if not isinstance(answer, Found):
                continue
            if answer.row in stored:
                estimates[identity] = stored[answer.row]
            else:
                to_compute[identity] = answer.quantity
        if to_compute:
            estimates.update(zip(to_compute, self.compute(list(to_compute.values())), strict=True))
        return estimates


Combine = Callable[[list[Estimate | None], str], Estimate]
"""From each estimator's estimate, if it has one, and the link, to the one that is reported."""


def _only_estimate(estimates: list[Estimate | None], _link: str) -> Estimate:
    estimate = estimates[0]
    return Estimate(note=NO_INFORMATION) if estimate is None else estimate


MOST_VALUES = 100_000  # on one grid. A few long axes multiply to more than memory holds


class Predictions:
    """Predictions from one estimator, or from several whose estimates `combine` makes into one."""

    def __init__(self, estimators: Sequence[Estimator], combine: Combine = _only_estimate) -> None:
        self._estimators = estimators
        self._combine = combine
        self._reader = RequestReader([estimator.lookup for estimator in estimators])

    def by_name(self, texts: Iterable[str]) -> xr.Dataset:
        """A row for each text, such as phi[sex=F,year=2001]."""
        identity_of = {text: self._reader.identity(text) for text in texts}
        identities = list(identity_of.values())
        for identity in identities:
            self._reader.check_levels(identity)
        answers = self._find(identities)
        for text, identity in identity_of.items():
            self._reader.refuse_unless_one_value(text, [by_identity[identity] for by_identity in answers])

        table = _dataset(self._estimates(identities, answers), ["name"], [len(identities)])
        return table.assign_coords(name=list(identity_of)).assign_attrs(notes=_notes_on_unsaid_means(answers))

    def on_grid(self, text: str, given: Mapping[str, Any]) -> xr.Dataset:
        """At every combination of the given levels, and of all the levels of any other factor that it differs with."""
        base = self._reader.identity(text)
        axes = {variable: self._reader.axis(base.name, variable, levels) for variable, levels in given.items()}
        dimensions = _dimensions(base, axes)
        if len(set(dimensions)) < len(dimensions):
            raise HmmcrError(f"predict: a dimension of {text} is given twice.")
        self._reader.check_levels(base, list(axes.values()))

        # Only an attempt shows which other dimensions the value differs with. Each attempt adds one.
        while True:
            identities = _grid(base, list(axes.values()))
            answers = self._find(identities)
            lacking = self._reader.lacking_axis(base.name, answers, _dimensions(base, axes))
            if lacking is None:
                break
            axes[lacking.dimension] = lacking
        if not any(_values_found(answers)):
            raise no_such_value(identities[0].spelt_out())

        shape = [len(axis.levels) for axis in axes.values()]
        table = _dataset(self._estimates(identities, answers), list(axes), shape)
        table = table.assign_coords({variable: _labels(axis.levels) for variable, axis in axes.items()})
        table.attrs["notes"] = _notes_on_unsaid_means(answers)
        given_as_one_level = [variable for variable, levels in given.items() if np.ndim(levels) == 0]
        return table.isel(dict.fromkeys(given_as_one_level, 0))

    def _find(self, identities: list[Identity]) -> Answers:
        return [estimator.lookup.find(identities) for estimator in self._estimators]

    def _estimates(self, identities: list[Identity], answers: Answers) -> list[Estimate]:
        """One for each identity, combined over the estimators."""
        _warn_of_new_levels(answers)
        by_estimator = []
        for estimator, by_identity in zip(self._estimators, answers, strict=True):
            by_estimator.append(estimator.estimates(by_identity))
        links = {identity: found.quantity.link for identity, found in _values_found(answers)}

        combined = []
        for identity in identities:
            estimates = [by_identity.get(identity) for by_identity in by_estimator]
            combined.append(self._combine(estimates, links.get(identity, "identity")))
        return combined


def _dimensions(base: Identity, axes: Mapping[str, GridAxis]) -> list[str]:
    """Those that a request gives, in its name or as axes."""
    return [*base.at, *(axis.dimension for axis in axes.values())]


def _grid(base: Identity, axes: list[GridAxis]) -> list[Identity]:
    """The identity at every combination of levels, with the last axis changing fastest."""
    size = np.prod([len(axis.levels) for axis in axes], dtype=float)
    limits.check("predict", "values", int(size), MOST_VALUES)
    dimensions = [axis.dimension for axis in axes]
    combinations = product(*(axis.levels for axis in axes))
    return [base.with_levels(dict(zip(dimensions, levels, strict=True))) for levels in combinations]


def _values_found(answers: Answers) -> Iterator[tuple[Identity, Found]]:
    """Every value that any model has, model by model."""
    for by_identity in answers:
        for identity, answer in by_identity.items():
            if isinstance(answer, Found):
                yield identity, answer


def _warn_of_new_levels(answers: Answers) -> None:
    labels: dict[str, None] = {}  # a set that keeps its order
    for _, found in _values_found(answers):
        labels |= dict.fromkeys(found.new_levels)
    if labels:
        warn(
            f"The fit has no random effect {listed(labels, 4)}. It is taken as zero, so the interval is that "
            "of a typical value, and leaves out the spread."
        )


def _notes_on_unsaid_means(answers: Answers) -> list[str]:
    """A row of the estimates that is asked for with its covariate spelt out holds nothing unsaid."""
    quantities = []
    for identity, found in _values_found(answers):
        unsaid = {name: mean for name, mean in found.quantity.held.items() if name not in identity.at}
        quantities.append(found.quantity._replace(held=unsaid))
    return notes_on_means(quantities)


def notes_on_means(quantities: Iterable[Quantity]) -> list[str]:
    """A sentence for each parameter that is reported with covariates at their means."""
    held: dict[str, dict[str, float]] = {}
    for quantity in quantities:
        if quantity.held:
            held.setdefault(quantity.identity.name, {}).update(quantity.held)
    return [f"Unless its name says otherwise, {name} is at the mean {means_in_words(at)}." for name, at in held.items()]


def means_in_words(held: Mapping[str, float]) -> str:
    """Such as 'mass 31.25'."""
    return listed(f"{name} {short_texts([mean])[mean]}" for name, mean in held.items())


LARGEST_EXACT_INTEGER = 2**53  # in floating point


def _labels(levels: list[Level]) -> Array:
    """The labels of an axis. Whole numbers, such as years, become integers."""
    labels = np.array(levels)
    if is_text(labels) or (labels % 1).any() or abs(labels).max() > LARGEST_EXACT_INTEGER:
        return labels
    return labels.astype(int)


def _dataset(estimates: list[Estimate], dims: list[str], shape: list[int]) -> xr.Dataset:
    """A variable for each field of the estimates."""
    columns = zip(*estimates, strict=True)
    variables = {}
    for field, column in zip(Estimate._fields, columns, strict=True):
        values = np.array(column, object if field == "note" else float)
        variables[field] = (dims, values.reshape(shape))
    return xr.Dataset(variables)
