"""A rate against a covariate."""

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from hmmcr.bayes.posterior import Posterior
from hmmcr.fitting.fitted_model import uncertainty_of
from hmmcr.graph.identities import split_name
from hmmcr.parameters.variables import is_missing, is_text
from hmmcr.plots import canvas, labelled_fits
from hmmcr.plots.labelled_fits import Curve, Fits
from hmmcr.plots.trends import draw_curves
from hmmcr.support.errors import HmmcrError, listed
from hmmcr.tape.terms import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POINTS = 80  # enough for a spline to look smooth
MOST_CURVES = 12


def against(fits: Fits, name: str, covariate: str, *, ax: "Axes | None" = None) -> "Axes":
    """A parameter over the data's range of a numeric covariate, with its 95% band.

    There is a curve for each level of any factor; a name such as `phi[sex=F]` picks among them.
    """
    fits = labelled_fits.labelled(fits)
    curves = []
    notes: dict[str, None] = {}
    for label, fit in fits.items():
        source = fit.posterior if isinstance(fit, labelled_fits.Sampled) else fit
        x = _values_to_draw(source, name, covariate)
        table = source.predict(name, **{covariate: x})
        notes |= dict.fromkeys(table.attrs["notes"])
        curves += [(label, fit, curve) for curve in _curves(name, covariate, table)]

    ax = canvas.axes_or_new(ax)
    draw_curves(ax, curves, list(fits), points=False)
    ax.text(0.01, 0.02, canvas.literal(" ".join(notes), 90), transform=ax.transAxes, size=8, style="italic")
    about = labelled_fits.about(curves[0][1], name)
    return canvas.finish(ax, covariate, f"{name}: {about}" if about else name, whole=False)


def _values_to_draw(source: Any, name: str, covariate: str) -> Array:
    lookup = uncertainty_of(source.fit if isinstance(source, Posterior) else source).lookup
    dimension = lookup.dimension(covariate)
    values = lookup.values_of(dimension)
    if values is None or is_text(values):
        raise HmmcrError(f"plot against: '{covariate}' is not a numeric covariate of {lookup.graph.model.name}'s fit.")
    distinct = np.unique(values[~is_missing(values)])
    predictor = lookup.parameters.predictors.get(lookup.graph.tied_to(split_name(name)[0]))
    factors = set() if predictor is None else set(map(lookup.frame.dimension, predictor.formula.factor_variables))
    if dimension in factors or dimension in ("year", "cohort") or (dimension == "age" and not lookup.frame.continuous):
        return distinct  # there is no value between its levels
    return np.linspace(distinct[0], distinct[-1], POINTS)


def _curves(name: str, covariate: str, table: Any) -> list[Curve]:
    others = [dimension for dimension in table["estimate"].dims if dimension != covariate]
    levels = list(product(*(table[dimension].values.tolist() for dimension in others)))
    if len(levels) > MOST_CURVES:
        raise HmmcrError(
            f"plot against: {name} differs with {listed(others)}, which makes {len(levels)} curves. "
            f"Choose among them, as with {split_name(name)[0]}[{others[0]}={levels[0][0]}]."
        )
    curves = []
    for chosen in levels:
        part = table.sel(dict(zip(others, chosen, strict=True)))
        label = ", ".join(f"{dimension} {level}" for dimension, level in zip(others, chosen, strict=True))
        if part["estimate"].notnull().any():
            curves.append(labelled_fits.curve_of(label or name, "", table[covariate].values, part))
    return curves
