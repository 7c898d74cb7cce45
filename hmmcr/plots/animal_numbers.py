"""Plots of numbers of animals."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hmmcr.data.published_series import read_published
from hmmcr.plots import canvas, labelled_fits
from hmmcr.plots.canvas import INK, colour, literal
from hmmcr.plots.labelled_fits import YEAR, Fits, Names, graph_of
from hmmcr.plots.trends import Chosen, axis_label, chosen, draw_curves, from_zero
from hmmcr.support.errors import HmmcrError, listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _counted(fits: dict[str, Any]) -> list[Any]:
    counted = [fit for fit in fits.values() if fit.abundance is not None]
    if not counted:
        raise HmmcrError(f"{listed(fits)}: only a fit by the population likelihood has numbers of animals.")
    return counted


def abundance(
    fits: Fits, names: Names = None, *, expected: bool = False, published: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """The animals alive or, if `expected`, the numbers that the rates lead one to expect.

    By default one fit's stages; for several fits, the largest derived number that they share. A single curve of the
    animals alive gets its 20th percentile and those known to be alive. `published` is a table to draw beside it.
    """
    fits = labelled_fits.labelled(fits)
    counted = _counted(fits)
    stages = labelled_fits.shared(list(graph_of(fit).model.stages) for fit in counted)
    is_by_stage = len(fits) == 1 and published is None
    usual = stages if is_by_stage else (labelled_fits.shared(map(labelled_fits.derived_numbers, counted)) or stages)[:1]
    curves_of = partial(labelled_fits.abundance_curves, expected=expected)
    curves = chosen(fits, curves_of, labelled_fits.as_names(names) or usual, "number of animals")

    ax = canvas.axes_or_new(ax)
    draw_curves(ax, curves, list(fits), points=False)
    heights = [curve.estimate for *_, curve in curves]
    if not expected and len({curve.name for *_, curve in curves}) == 1:
        _draw_minimums(ax, curves, list(fits))
    if published is not None:
        series = read_published(published)
        ax.vlines(series.years, series.lower, series.upper, color=INK, linewidth=0.8)
        ax.plot(series.years, series.estimate, "o", color=INK, markersize=3, label=literal(series.label))
        heights.append(series.estimate)
    from_zero(ax, heights)
    ax.margins(x=0 if published is None else 0.01)
    label = axis_label(curves, "Number of animals")
    return canvas.finish(ax, YEAR, f"{label} (expected)" if expected else label)


def _draw_minimums(ax: "Axes", curves: Chosen, labels: list[str]) -> None:
    for label, fit, curve in curves:
        table, ink = fit.realised.sel(name=curve.name), colour(labels.index(label))
        if len(labels) == 1:
            ax.lines[-1].set_label("estimate")
            ax.plot(curve.x, table["percentile_20"], color=ink, ls="--", lw=0.9, label="20th percentile")
        if table["known"].any():
            legend = "known to be alive" if len(labels) == 1 else f"{label}: known to be alive"
            ax.plot(
                curve.x, table["known"], color=INK if len(labels) == 1 else ink, ls=":", lw=1.3, label=literal(legend)
            )


def turnover(fit: Any, *, ax: "Axes | None" = None) -> "Axes":
    """The animals born or arriving in each year, and those that die or leave for good before the next."""
    fits = labelled_fits.labelled(fit)
    if len(fits) > 1:
        raise HmmcrError("This plot is of one fit or posterior.")
    (label,), (one,) = fits, _counted(fits)
    names = one.turnover["name"].values.tolist()
    curves = [
        (label, one, labelled_fits.curve_of(name, YEAR, one.catalogue.years, one.turnover, k))
        for k, name in enumerate(names)
    ]
    ax = canvas.axes_or_new(ax)
    draw_curves(ax, curves, [label], points=True)
    from_zero(ax, [np.nan_to_num(curve.estimate) for *_, curve in curves])
    return canvas.finish(ax, YEAR, "Animals a year")
