"""Plots of numbers of animals: those alive, and those that come and go."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from hmmcr.bayes.posterior import Posterior
from hmmcr.data.published_series import Published, read_published
from hmmcr.fitting.fit_summaries import main_series
from hmmcr.fitting.fitted_model import Fit
from hmmcr.plots import canvas
from hmmcr.plots.canvas import INK, colour, literal
from hmmcr.plots.fitted_curves import YEAR, Curve, number_curves
from hmmcr.plots.labelled_fits import (
    FitLike,
    Fits,
    FitsByLabel,
    Names,
    as_names,
    commonest_names,
    graph_of,
    has_numbers,
    labelled,
    realised_table,
)
from hmmcr.plots.overlays import LabelledCurve, axis_label, distinct_names, draw_curves, pick_curves, start_at_zero
from hmmcr.support.errors import HmmcrError, listed
from hmmcr.support.files import PathLike

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# Earlier estimates: a file, a table, a mapping from columns to their values by year, or a series that is already read.
PublishedLike: TypeAlias = "PathLike | pd.DataFrame | Mapping[str, Mapping[int, float]] | Published"


def abundance(
    fits: Fits,
    names: Names = None,
    *,
    expected: bool = False,
    published: "PublishedLike | None" = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the number of animals alive in each year, with 95% bands.

    Only a fit by the population likelihood, or of repeat visits, has numbers. If one series of the animals alive is
    drawn, the animals known to be alive (seen in a year, or both before and after it) are drawn under it; for a single
    fit, so is its 20th percentile, which stock assessments use as a minimum.

    Parameters
    ----------
    fits : Fit, Posterior, list or dict
        A fit or a posterior, a list of them, or a mapping from labels to them. Several are drawn in different colours.
        Those in a list are labelled by their catalogues, or else by their models.
    names : str or list of str, optional
        Stages, or numbers that the model derives, such as ``"total"``. By default, one fit's stages; for several fits,
        or beside a published series, the largest derived number that they share.
    expected : bool, default False
        Draw the numbers that the fitted rates lead one to expect (``fit.abundance``), and not the animals that really
        were alive, given the catalogue (``fit.realised``).
    published : path, DataFrame or dict, optional
        Earlier estimates to draw as points: a table with the columns ``year``, ``estimate`` and, if there are limits,
        ``lower`` and ``upper``; or a mapping such as ``{"estimate": {2003: 210, 2006: 190}}``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the plot with ``ax.figure.savefig(path)``.

    Examples
    --------
    >>> truth = {"phi": 0.8, "p": 0.6, "starting": 200, "entries": 40}
    >>> catalogue = hmmcr.simulate("jolly_seber:constant_entry", truth, (2001, 2008), seed=1)
    >>> fit = hmmcr.fit("jolly_seber:constant_entry", catalogue)
    >>> ax = hmmcr.plots.abundance(fit, "total", published={"estimate": {2003: 210, 2006: 190}})
    >>> [line.get_label() for line in ax.lines]
    ['estimate', '20th percentile', 'known to be alive', 'published']
    """

    def curves_of(fit: FitLike) -> list[Curve]:
        return number_curves(fit, fit.abundance if expected else fit.realised)

    by_label = labelled(fits)
    counted = _fits_with_numbers(by_label)
    wanted = as_names(names)
    if not wanted:
        is_alone = len(by_label) == 1 and published is None
        wanted = commonest_names(counted, _stage_names) if is_alone else _largest_shared_number(counted)
    curves = pick_curves(by_label, curves_of, wanted, "number of animals")

    ax = canvas.axes_or_new(ax)
    draw_curves(ax, curves, list(by_label), mark_values=False)
    heights = [curve.estimate for _, curve in curves]
    if not expected and len(distinct_names(curves)) == 1:
        _draw_minimums(ax, by_label, curves)
    if published is not None:
        series = read_published(published)
        ax.vlines(series.years, series.lower, series.upper, color=INK, linewidth=0.8)
        ax.plot(series.years, series.estimate, "o", color=INK, markersize=3, label=literal(series.label))
        heights.append(series.estimate)
    start_at_zero(ax, heights)
    ax.margins(x=0 if published is None else 0.01)  # a point in the first or last year needs a little room
    y_label = axis_label(by_label, curves, "Number of animals")
    if expected:
        y_label += " (expected)"
    return canvas.finish(ax, YEAR, y_label)


def derived_numbers(fit: FitLike) -> list[str]:
    """The derived numbers of animals, the largest first."""
    if fit.abundance is None and has_numbers(fit):
        return main_series(fit.model, realised_table(fit))
    derived = [curve for curve in number_curves(fit, fit.abundance) if curve.name in fit.model.derived]
    derived.sort(key=lambda curve: -np.nansum(curve.estimate))
    return [curve.name for curve in derived]


def _stage_names(fit: FitLike) -> list[str]:
    return derived_numbers(fit) if fit.abundance is None else list(graph_of(fit).stages.entries)


def _largest_shared_number(fits: list[FitLike]) -> list[str]:
    """A list of one name: the largest of the derived numbers that most fits have, or else a stage."""
    candidates = commonest_names(fits, derived_numbers) or commonest_names(fits, _stage_names)
    return candidates[:1]


def _fits_with_numbers(fits: FitsByLabel) -> list[FitLike]:
    counted = [fit for fit in fits.values() if has_numbers(fit)]
    if not counted:
        raise HmmcrError(f"{listed(fits)}: only a fit by the population likelihood, or of repeat visits, has numbers.")
    return counted


def _draw_minimums(ax: "Axes", fits: FitsByLabel, curves: list[LabelledCurve]) -> None:
    """Under each curve the animals known to be alive; under a lone fit's, its 20th percentile too."""
    for label, curve in curves:
        series = realised_table(fits[label]).sel(name=curve.name)
        evidence = "seen" if fits[label].abundance is None else "known to be alive"
        fit_colour = colour(list(fits).index(label))
        dash: dict[str, Any] = {"marker": "_", "markersize": 24} if len(curve.x) == 1 else {}  # one point has no line
        if len(fits) == 1:
            ax.lines[-1].set_label("estimate")
            ax.plot(
                curve.x, series["percentile_20"], color=fit_colour, ls="--", lw=0.9, label="20th percentile", **dash
            )
            known_colour = INK
            known_legend = evidence
        else:
            known_colour = fit_colour
            known_legend = f"{label}: {evidence}"
        if series["known"].any():
            ax.plot(curve.x, series["known"], color=known_colour, ls=":", lw=1.3, label=literal(known_legend), **dash)


def turnover(fit: Fit | Posterior, *, ax: "Axes | None" = None) -> "Axes":
    """Plot each year's entries and deaths, with 95% intervals.

    Entries are the animals born or arriving in a year. Deaths are those that die or leave for good before the next.

    Parameters
    ----------
    fit : Fit or Posterior
        One fit by the population likelihood, or a posterior from such a fit.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the plot with ``ax.figure.savefig(path)``.

    Examples
    --------
    >>> truth = {"phi": 0.8, "p": 0.6, "starting": 200, "entries": 40}
    >>> catalogue = hmmcr.simulate("jolly_seber:constant_entry", truth, (2001, 2008), seed=1)
    >>> fit = hmmcr.fit("jolly_seber:constant_entry", catalogue)
    >>> [line.get_label() for line in hmmcr.plots.turnover(fit).lines]
    ['entries', 'deaths']
    """
    by_label = labelled(fit)
    if len(by_label) > 1:
        raise HmmcrError("This plot is of one fit or posterior.")
    (label,) = by_label
    (counted,) = _fits_with_numbers(by_label)
    if counted.turnover is None:
        raise HmmcrError(f"{label}: only a fit by the population likelihood has entries and deaths.")
    curves = number_curves(counted, counted.turnover)

    ax = canvas.axes_or_new(ax)
    draw_curves(ax, [LabelledCurve(label, curve) for curve in curves], [label], mark_values=True)
    start_at_zero(ax, [np.nan_to_num(curve.estimate) for curve in curves])
    return canvas.finish(ax, YEAR, "Animals a year")
