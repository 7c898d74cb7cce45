"""A rate against a covariate."""

from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hmmcr.estimates.lookup import Lookup
from hmmcr.fitting.fitted_model import uncertainty_of
from hmmcr.graph.identities import split_name
from hmmcr.parameters.variables import is_missing, is_text
from hmmcr.plots import canvas
from hmmcr.plots.fitted_curves import NO_AXIS, Curve, curve_of
from hmmcr.plots.labelled_fits import FitLike, Fits, fit_of, labelled, original_of
from hmmcr.plots.overlays import LabelledCurve, draw_curves, with_meaning
from hmmcr.support.errors import HmmcrError, listed
from hmmcr.tape.terms import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOTE_CHARACTERS = 90  # about as many as fit across the axes in small type


def against(fits: Fits, name: str, covariate: str, *, ax: "Axes | None" = None) -> "Axes":
    """Plot a parameter over the data's range of a numeric covariate, with its 95% band.

    There is a curve for each level of any factor in the parameter's formula, up to twelve. The values are those that
    ``fit.predict`` gives, and its notes, such as that another covariate is at its mean, are written on the plot.

    Parameters
    ----------
    fits : Fit, Posterior, list or dict
        A fit or a posterior, a list of them, or a mapping from labels to them. Several are drawn in different colours.
        Those in a list are labelled by their catalogues, or else by their models.
    name : str
        The parameter, such as ``"phi"``. Levels in brackets, as in ``"phi[sex=F]"``, choose among the curves.
    covariate : str
        What goes along the bottom: a numeric covariate of the animals or of the years, or ``"year"``, ``"age"`` or
        ``"cohort"``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the plot with ``ax.figure.savefig(path)``.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> effort = {2001: 5, 2002: 9, 2003: 4, 2004: 8, 2005: 6, 2006: 12, 2007: 7, 2008: 10}
    >>> fit = hmmcr.fit("cjs", catalogue, formulas={"p": "effort"}, yearly={"effort": effort})
    >>> (line,) = hmmcr.plots.against(fit, "p", "effort").lines
    >>> line.get_xdata()[[0, -1]].tolist()
    [4.0, 12.0]
    """
    by_label = labelled(fits)
    curves = []
    notes = []
    for label, fit in by_label.items():
        covariate_values = _values_to_draw(fit, name, covariate)
        table = original_of(fit).predict(name, **{covariate: covariate_values})
        notes += table.attrs["notes"]
        curves += [LabelledCurve(label, curve) for curve in _curves_by_level(name, covariate, table)]

    ax = canvas.axes_or_new(ax)
    draw_curves(ax, curves, list(by_label), mark_values=False)
    footnote = canvas.literal(" ".join(dict.fromkeys(notes)), wrap_at=_NOTE_CHARACTERS)
    ax.text(0.01, 0.02, footnote, transform=ax.transAxes, size=8, style="italic")
    first_fit = by_label[curves[0].label]
    return canvas.finish(ax, covariate, with_meaning(first_fit, name), whole_ticks=False)


_POINTS = 80  # enough for a spline to look smooth


def _values_to_draw(fit: FitLike, name: str, covariate: str) -> Array:
    """The covariate's values along the curve, from its least in the data to its greatest."""
    lookup = uncertainty_of(fit_of(fit)).lookup
    dimension = lookup.dimension(covariate)
    values = lookup.values_of(dimension)
    if values is None or is_text(values):
        raise HmmcrError(f"plot against: '{covariate}' is not a numeric covariate of {lookup.graph.model.name}'s fit.")
    distinct = np.unique(values[~is_missing(values)])
    if _is_discrete(lookup, name, dimension):
        return distinct
    return np.linspace(distinct[0], distinct[-1], _POINTS)


def _is_discrete(lookup: Lookup, name: str, dimension: str) -> bool:
    """Whether the parameter has no value between the covariate's levels."""
    if dimension in ("year", "cohort"):
        return True
    if dimension == "age" and not lookup.frame.continuous:
        return True
    parameter, _ = split_name(name)
    predictor = lookup.parameters.predictors.get(lookup.graph.tied_to(parameter))
    if predictor is None:
        return False
    factors = {lookup.frame.dimension(variable) for variable in predictor.formula.factor_variables}
    return dimension in factors


_MOST_CURVES = 12  # more bands than this would hide each other


def _curves_by_level(name: str, covariate: str, table: xr.Dataset) -> list[Curve]:
    """A curve for each combination of the other dimensions of a table of predictions."""
    factors = [dimension for dimension in table["estimate"].dims if dimension != covariate]
    levels_by_factor = [table[factor].values.tolist() for factor in factors]
    combinations = list(product(*levels_by_factor))
    if len(combinations) > _MOST_CURVES:
        parameter, _ = split_name(name)
        example = f"{parameter}[{factors[0]}={levels_by_factor[0][0]}]"
        raise HmmcrError(
            f"plot against: {name} differs with {listed(factors)}, which makes {len(combinations)} curves. "
            f"Choose among them, as with {example}."
        )
    curves = []
    for combination in combinations:
        levels = dict(zip(factors, combination, strict=True))
        predicted = table.sel(levels)
        if predicted["estimate"].notnull().any():
            label = ", ".join(f"{factor} {level}" for factor, level in levels.items())
            curves.append(curve_of(label or name, NO_AXIS, table[covariate].values, predicted))
    return curves
