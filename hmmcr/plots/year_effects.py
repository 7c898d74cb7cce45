"""Random year effects in standard deviations, and the series that a model derives from them."""

from typing import TYPE_CHECKING

import xarray as xr

from hmmcr.estimates.quantities import DERIVED, Quantity
from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.graph.graph import Graph
from hmmcr.graph.series_expressions import derived_source
from hmmcr.plots import canvas
from hmmcr.plots.fitted_curves import YEAR, Curve, curve_of, estimate_curves
from hmmcr.plots.labelled_fits import FitLike, Fits, Names, graph_of, labelled, names_or_default
from hmmcr.plots.overlays import draw_curves, pick_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def year_factors(fits: Fits, names: Names = None, *, ax: "Axes | None" = None) -> "Axes":
    """Plot standardised random year effects, with 95% intervals, to show the good and the bad years.

    A parameter with ``(1|year)`` in its formula departs from its usual value each year, on the link scale. Its year
    factor is that departure divided by the effect's standard deviation, so 0 is an ordinary year.

    Parameters
    ----------
    fits : Fit, Posterior, list or dict
        A fit or a posterior, a list of them, or a mapping from labels to them. Several are drawn in different colours.
        Those in a list are labelled by their catalogues, or else by their models.
    names : str or list of str, optional
        Parameters with a random year effect, or yearly series that the model derives, such as from ``factor(phi)``.
        A posterior has only the derived series. By default each effect is drawn once, as its derived series if it has
        one; the effects on sighting are drawn only if there is no other.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the plot with ``ax.figure.savefig(path)``.

    Examples
    --------
    >>> survival = {"2001": 0.9, "2002": 0.5, "2003": 0.8, "2004": 0.6, "2005": 0.9, "2006": 0.7}
    >>> catalogue = hmmcr.simulate("cjs", {"phi": survival, "p": 0.6}, (2001, 2006), seed=1)
    >>> fit = hmmcr.fit("cjs", catalogue, formulas={"phi": "(1|year)"}, starts=1)
    >>> hmmcr.plots.year_factors(fit).get_ylabel()
    'Year factor (standard deviations): phi'
    """
    by_label = labelled(fits)
    wanted = names_or_default(names, by_label, factor_names)
    curves = pick_curves(by_label, _factor_curves, wanted, "year factor")
    ax = canvas.axes_or_new(ax)
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    draw_curves(ax, curves, list(by_label), mark_values=True)
    y_label = "Year factor (standard deviations)"
    if len(wanted) == 1:
        y_label += f": {wanted[0]}"
    return canvas.finish(ax, YEAR, y_label)


def factor_names(fit: FitLike) -> list[str]:
    """Derived series of one year factor, then the other random year effects; those of sighting only if alone."""
    graph = graph_of(fit)
    series = []
    shown_by_series: set[str] = set()
    for curve in estimate_curves(fit):
        if curve.axis != YEAR or curve.name not in graph.model.derived:
            continue
        parameters = _factors_in(graph, curve.name)
        if len(parameters) == 1:
            series.append(curve.name)
            shown_by_series |= parameters
    effects = [curve.name for curve in _effect_curves(fit) if curve.name not in shown_by_series]
    biological = [name for name in effects if name not in graph.sighting_parameters]
    if series or biological:
        return series + biological
    return effects


def _factors_in(graph: Graph, name: str) -> set[str]:
    """The parameters whose year factors a derived quantity reads, itself or through other derived quantities."""
    parameters = set()
    expression = graph.written_out(derived_source(graph, name), name)
    for part in expression.walk():
        if part.kind == "call" and part.value == "factor":
            parameters.add(part.operands[0].value)
        elif part.kind != "call" and part.value in graph.model.derived:
            parameters |= _factors_in(graph, part.value)
    return parameters


def _factor_curves(fit: FitLike) -> list[Curve]:
    """Every curve that a caller may name: the yearly derived series, and the random year effects."""
    yearly = [curve for curve in estimate_curves(fit) if curve.axis == YEAR]
    derived = [curve for curve in yearly if curve.stem in fit.model.derived]
    return derived + _effect_curves(fit)


def _effect_curves(fit: FitLike) -> list[Curve]:
    """Each random year effect of a fit, in units of its standard deviation."""
    if not isinstance(fit, Fit):
        return []
    uncertainty = uncertainty_of(fit)
    binding = uncertainty.binding
    curves = []
    for name, predictor in binding.parameters.predictors.items():
        effect = predictor.random.get("year")
        if effect is None:
            continue
        # The places on the tape of the effects in the catalogue's years.
        slots = effect.effects.reshape(-1).slots[binding.frame.covered].tolist()
        quantities = {str(slot): Quantity(slot, "identity", DERIVED) for slot in slots}
        intervals, *_ = uncertainty.table(quantities)
        table = xr.Dataset({key: ("year", column) for key, column in intervals._asdict().items()})
        curves.append(curve_of(name, YEAR, fit.catalogue.years, table))
    return curves
