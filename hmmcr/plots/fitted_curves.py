"""A fit's tables gathered into curves: a name's estimates and limits along the years or the ages."""

from collections import defaultdict
from collections.abc import Sequence
from types import EllipsisType
from typing import NamedTuple

import numpy as np
import xarray as xr

from hmmcr.estimates.intervals import CONFOUNDED
from hmmcr.fitting.fitted_model import uncertainty_of
from hmmcr.graph.identities import Identity, split_name
from hmmcr.graph.series_expressions import by_age
from hmmcr.plots.labelled_fits import FitLike, fit_of, graph_of, stem_of
from hmmcr.tape.terms import Array

# What a curve runs along. The first two are also the label of the x axis.
YEAR = "Year"
AGE = "Age"
NO_AXIS = ""  # a value that changes with neither

_EARLIEST_YEAR = 1000  # a smaller label is the number of an occasion, as in a file that gives no years


def is_calendar_year(label: float) -> bool:
    """Whether an occasion's label is a year, and not its number."""
    return label >= _EARLIEST_YEAR


class Curve(NamedTuple):
    """Estimates with their 95% limits at each `x`. A value that is not to be drawn is NaN."""

    name: str
    """Such as `p` or `p[adult]`."""
    axis: str
    """YEAR, AGE or NO_AXIS."""
    x: Array
    estimate: Array
    lower: Array
    upper: Array
    confounded: bool = False
    """Whether some values are left out because others would fit as well."""

    @property
    def stem(self) -> str:
        """The name without its group."""
        return stem_of(self.name)


def curve_of(
    name: str, axis: str, x: Sequence[int] | Array, table: xr.Dataset, rows: int | list[int] | EllipsisType = ...
) -> Curve:
    """The curve in some rows of a table, or in all of it, without its confounded values."""
    is_confounded = np.array(False)
    if "note" in table:
        is_confounded = table.variables["note"].values[rows] == CONFOUNDED

    def column(key: str) -> Array:
        return np.where(is_confounded, np.nan, table.variables[key].values[rows])

    return Curve(
        name=name,
        axis=axis,
        x=np.array(x),
        estimate=column("estimate"),
        lower=column("lower"),
        upper=column("upper"),
        confounded=bool(is_confounded.any()),
    )


class _Value(NamedTuple):
    """One row of a fit's estimates."""

    row: int
    name: str
    identity: Identity


def estimate_curves(fit: FitLike) -> list[Curve]:
    """Each parameter and derived quantity, for each of its groups. Spreads and coefficients have no curve."""
    graph = graph_of(fit)
    curves = []
    for stem, values in _values_by_stem(fit).items():
        is_by_age = stem in graph.model.derived and by_age(graph, stem)
        dimension = "age" if is_by_age else "year"
        # Beside a random effect's yearly values stands the value at effect zero, which is on no curve.
        varying = [value for value in values if dimension in value.identity.at]
        if not varying:
            curves += [_level_curve(fit, value) for value in values]
        elif is_by_age:
            curves += _curves_along(fit, stem, varying, dimension, AGE)
        else:
            yearly = _curves_along(fit, stem, varying, dimension, YEAR)
            if stem in graph.sighting_parameters:
                yearly = [_without_unsurveyed_years(fit, curve) for curve in yearly]
            curves += yearly
    return curves


def _values_by_stem(fit: FitLike) -> dict[str, list[_Value]]:
    """The rows of each parameter and derived quantity."""
    model = graph_of(fit).model
    reported = uncertainty_of(fit_of(fit)).lookup.rows
    values = defaultdict(list)
    for row, name in enumerate(fit.estimates["name"].values.tolist()):
        if name not in reported:
            continue
        identity = reported[name].identity
        if identity.name in model.parameters or identity.name in model.derived:
            values[identity.name].append(_Value(row, name, identity))
    return values


def _level_curve(fit: FitLike, value: _Value) -> Curve:
    """A constant, as a line from the first year to the last."""
    ends = fit.catalogue.years[[0, -1]].tolist()
    return curve_of(value.name, NO_AXIS, ends, fit.estimates, [value.row, value.row])


def _curves_along(fit: FitLike, stem: str, values: list[_Value], dimension: str, axis: str) -> list[Curve]:
    """A curve for each group of a quantity that changes with the year or the age."""
    points_by_name = defaultdict(list)
    for value in values:
        _, levels = split_name(value.name)
        group, _, _ = levels.rpartition(",")  # the year or the age is written last
        name = f"{stem}[{group}]" if group else stem
        points_by_name[name].append((int(value.identity.at[dimension]), value.row))

    curves = []
    for name, points in points_by_name.items():
        x, rows = zip(*sorted(points), strict=True)
        curves.append(curve_of(name, axis, x, fit.estimates, list(rows)))
    return curves


def _without_unsurveyed_years(fit: FitLike, curve: Curve) -> Curve:
    """A chance of sighting means nothing in a year in which nobody looked."""
    catalogue = fit.catalogue
    is_unsurveyed = np.isin(curve.x, catalogue.years[~catalogue.surveyed])
    return curve._replace(
        estimate=np.where(is_unsurveyed, np.nan, curve.estimate),
        lower=np.where(is_unsurveyed, np.nan, curve.lower),
        upper=np.where(is_unsurveyed, np.nan, curve.upper),
    )


def number_curves(fit: FitLike, table: xr.Dataset | None) -> list[Curve]:
    """A curve for each name in one of a fit's tables by name and year, if it has that table."""
    if table is None:
        return []
    names = table["name"].values.tolist()
    return [curve_of(name, YEAR, fit.catalogue.years, table, row) for row, name in enumerate(names)]
