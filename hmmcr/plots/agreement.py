"""Observed against expected: sightings by year, and the intervals between an animal's events."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hmmcr.checking.observed_expected import event_intervals, interval_event, yearly_counts
from hmmcr.checking.resightings import observed_passages
from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.plots import canvas
from hmmcr.plots.canvas import INK, SKY_BLUE, colour, literal, marker
from hmmcr.plots.fitted_curves import YEAR
from hmmcr.plots.labelled_fits import one_fit
from hmmcr.support.errors import HmmcrError, unknown
from hmmcr.tape.terms import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def counts(fit: Fit, event: str | None = None, *, new: bool = False, ax: "Axes | None" = None) -> "Axes":
    """Plot the animals seen in each year (points) against the numbers that the fit expects (lines).

    Parameters
    ----------
    fit : Fit
        One fit. For a posterior, give ``posterior.fit``.
    event : str, optional
        The kind of sighting to count, by its name in the model. By default each kind is drawn.
    new : bool, default False
        Count only the animals seen for the first time.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the plot with ``ax.figure.savefig(path)``.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> ax = hmmcr.plots.counts(hmmcr.fit("cjs", catalogue))
    >>> [line.get_label() for line in ax.lines]
    ['observed', 'expected']
    """
    table = yearly_counts(one_fit(fit))
    events = table["event"].values.tolist()
    if event is not None and event not in events:
        raise unknown(fit.model.name, "event", event, events)
    events_drawn = events if event is None else [event]
    observed = table["observed_new" if new else "observed"]
    expected = table["expected_new" if new else "expected"]

    ax = canvas.axes_or_new(ax)
    for name in events_drawn:
        prefix = f"{name}: " if len(events) > 1 else ""
        _draw_by_year(ax, observed.sel(event=name), expected.sel(event=name), events.index(name), prefix)
    ax.set_ylim(bottom=0)
    return canvas.finish(ax, YEAR, "Animals seen for the first time" if new else "Animals seen")


def _draw_by_year(
    ax: "Axes", observed: xr.DataArray, expected: xr.DataArray, series: int = 0, prefix: str = ""
) -> None:
    """Observed values as points, and expected ones as a line of the same colour."""
    years = observed["year"]
    ink = colour(series)
    ax.plot(years, observed, marker(series), color=ink, markersize=4.5, label=literal(f"{prefix}observed"))
    ax.plot(years, expected, color=ink, linewidth=1.4, alpha=0.8, label=literal(f"{prefix}expected"))


_SHARE_UNPOOLED = 0.99  # of the intervals have a bar for their own length; the long, thin tail shares one
_CROWDED_TICKS = 20  # as many labelled ticks as this would run together


def intervals(fit: Fit, event: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Plot the number of apparent intervals of each length, observed (bars) and expected (points).

    An apparent interval is the gap between an animal's successive sightings with one event, such as with a calf. A
    missed sighting joins two true intervals, and the expected numbers allow for that. The longest 1% share the last
    bar, whose label ends in ``+``.

    Parameters
    ----------
    fit : Fit
        One fit. For a posterior, give ``posterior.fit``.
    event : str, optional
        The kind of sighting, by its name in the model. By default, the first that the model marks ``intervals``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the plot with ``ax.figure.savefig(path)``.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> hmmcr.plots.intervals(hmmcr.fit("cjs", catalogue)).get_xlabel()
    'Years between sightings (seen)'
    """
    table = _interval_table(fit, event)
    ax = canvas.axes_or_new(ax)
    by_gap = np.array([table["observed"], table["expected"]])  # (2, gap), from a gap of one year
    bar_count = _bars_needed(by_gap)
    observed, expected = np.add.reduceat(by_gap, np.arange(bar_count), axis=1)  # the last bar takes all that is left
    gaps = np.arange(1, bar_count + 1)
    ax.bar(gaps, observed, color=SKY_BLUE, label="observed")
    ax.plot(gaps, expected, "D", color=INK, markersize=4.5, label="expected")
    canvas.finish(ax, f"Years between sightings ({table.attrs['event']})", "Number of intervals")

    # Ticks count back from the last bar, so that it always has one.
    tick_step = 1 + bar_count // _CROWDED_TICKS
    ticks = gaps[::-tick_step]
    tick_labels = [str(gap) for gap in ticks]
    if bar_count < table.sizes["gap"]:
        tick_labels[0] += "+"
    ax.set_xticks(ticks, tick_labels)
    return ax


def _bars_needed(by_gap: Array) -> int:
    """One for each of the common lengths, and one more if there are longer ones. `by_gap` is (2, gap)."""
    cumulative_share = by_gap.sum(axis=0).cumsum() / by_gap.sum()
    common_lengths = int(np.searchsorted(cumulative_share, _SHARE_UNPOOLED)) + 1
    if common_lengths < len(cumulative_share):
        return common_lengths + 1
    return common_lengths


def mean_intervals(fit: Fit, event: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Plot the mean apparent interval by the year in which it ends, observed (points) and expected (line).

    An apparent interval is the gap between an animal's successive sightings with one event. The mean rises in a
    study's first years, since no interval can be longer than the study so far; the expected line does so too.

    Parameters
    ----------
    fit : Fit
        One fit. For a posterior, give ``posterior.fit``.
    event : str, optional
        The kind of sighting, by its name in the model. By default, the first that the model marks ``intervals``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the plot with ``ax.figure.savefig(path)``.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> observed, expected = hmmcr.plots.mean_intervals(hmmcr.fit("cjs", catalogue)).lines
    >>> observed.get_xydata()[1].tolist()  # every interval that ends in the second year is one year long
    [2002.0, 1.0]
    """
    table = _interval_table(fit, event)
    ax = canvas.axes_or_new(ax)
    _draw_by_year(ax, table["observed_mean"], table["expected_mean"])
    return canvas.finish(ax, YEAR, f"Mean years since the last sighting ({table.attrs['event']})")


_POOLED_GAP = 7  # intervals of this many years or more share a colour, since more shades would be hard to tell apart


def intervals_by_year(fit: Fit, event: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Plot the observed share of apparent intervals of each length, stacked, by the year in which they end.

    An apparent interval is the gap between an animal's successive sightings with one event. Those of seven years or
    more are pooled. The plot shows the data alone: nothing in it is estimated.

    Parameters
    ----------
    fit : Fit
        One fit. For a posterior, give ``posterior.fit``.
    event : str, optional
        The kind of sighting, by its name in the model. By default, the first that the model marks ``intervals``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the plot with ``ax.figure.savefig(path)``.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> ax = hmmcr.plots.intervals_by_year(hmmcr.fit("cjs", catalogue))
    >>> [bars.get_label() for bars in ax.containers][:3]
    ['1 year', '2 years', '3 years']
    """
    from matplotlib import colormaps

    event_name = _interval_table(fit, event).attrs["event"]
    years = fit.catalogue.years
    observed = _observed_by_ends(fit, event_name)  # (starting year, ending year)
    gaps = (years - years[:, None]).clip(max=_POOLED_GAP)  # the same shape
    totals = observed.sum(axis=0).clip(min=1)  # by ending year; a year with no interval has shares of zero

    ax = canvas.axes_or_new(ax)
    stacked = np.zeros(len(years))
    for gap in np.unique(gaps[observed > 0]):
        shares = np.where(gaps == gap, observed, 0).sum(axis=0) / totals
        has_bar = shares > 0
        shade = colormaps["viridis"]((gap - 1) / (_POOLED_GAP - 1))
        ax.bar(years[has_bar], shares[has_bar], canvas.BAR_WIDTH, stacked[has_bar], color=shade, label=_gap_label(gap))
        stacked += shares
    ax.set_ylim(0, 1)
    return canvas.finish(ax, "Year in which the interval ends", f"Share of intervals ({event_name})")


def _gap_label(gap: int) -> str:
    if gap == _POOLED_GAP:
        return f"{gap}+ years"
    return f"{gap} years" if gap > 1 else f"{gap} year"


def _observed_by_ends(fit: Fit, event: str) -> Array:
    """The number of intervals: (starting year, ending year)."""
    binding = uncertainty_of(fit).binding
    event_number = interval_event(binding, event)
    assert event_number is not None
    returned = observed_passages(binding, [event_number]).returned  # (year, first or later, event, next year, event)
    return returned.sum(axis=(1, 2, 4))


def _interval_table(fit: Fit, event: str | None) -> xr.Dataset:
    """The intervals of the named event, or of the model's own choice. There must be some."""
    table = event_intervals(one_fit(fit), event)
    if table is None:
        raise HmmcrError(f"{fit.model.name} marks no event for intervals; name one.")
    if not table["observed"].any():
        raise HmmcrError(f"{fit.catalogue.source}: no animal was seen twice as {table.attrs['event']}.")
    return table
