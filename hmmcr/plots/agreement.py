"""Observed against expected: sightings by year, and the intervals between an animal's events."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hmmcr.checking.observed_expected import event_intervals, interval_event, yearly_counts
from hmmcr.checking.resightings import observed_passages
from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.plots import canvas
from hmmcr.plots.canvas import INK, MARKERS, colour, literal
from hmmcr.plots.labelled_fits import YEAR, one_fit
from hmmcr.support.errors import HmmcrError, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHOWN_SHARE = 0.99  # of the intervals; the long tail is pooled
MOST_GAPS = 7


def _points_and_line(ax: "Axes", observed: xr.DataArray, expected: xr.DataArray, number: int, prefix: str) -> None:
    years, marker = observed["year"], MARKERS[number % len(MARKERS)]
    ax.plot(years, observed, marker, color=colour(number), markersize=4.5, label=literal(f"{prefix}observed"))
    ax.plot(years, expected, color=colour(number), linewidth=1.4, alpha=0.8, label=literal(f"{prefix}expected"))


def counts(fit: Fit, event: str | None = None, *, new: bool = False, ax: "Axes | None" = None) -> "Axes":
    """Animals seen in each year with one event or with each. With `new`, only those seen for the first time."""
    table = yearly_counts(one_fit(fit))
    events, suffix = table["event"].values.tolist(), "_new" * new
    if event is not None and event not in events:
        raise unknown(fit.model.name, "event", event, events)
    ax = canvas.axes_or_new(ax)
    for name in events if event is None else [event]:
        own, prefix = table.sel(event=name), f"{name}: " * (len(events) > 1)
        _points_and_line(ax, own[f"observed{suffix}"], own[f"expected{suffix}"], events.index(name), prefix)
    ax.set_ylim(bottom=0)
    return canvas.finish(ax, YEAR, "Animals seen for the first time" if new else "Animals seen")


def _intervals(fit: Fit, event: str | None) -> xr.Dataset:
    table = event_intervals(one_fit(fit), event)
    if table is None:
        raise HmmcrError(f"{fit.model.name} marks no event for intervals; name one.")
    if not table["observed"].any():
        raise HmmcrError(f"{fit.catalogue.source}: no animal was seen twice as {table.attrs['event']}.")
    return table


def intervals(fit: Fit, event: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """The apparent intervals between an animal's events, such as calvings: their numbers, observed and expected."""
    table, ax = _intervals(fit, event), canvas.axes_or_new(ax)
    both = np.array([table["observed"], table["expected"]])
    longest = int(np.searchsorted(both.sum(axis=0).cumsum() / both.sum(), SHOWN_SHARE)) + 1
    longest += longest < both.shape[1]
    observed, expected = np.add.reduceat(both, np.arange(longest), axis=1)
    gaps = np.arange(1, longest + 1)
    ax.bar(gaps, observed, color=colour(5), label="observed")
    ax.plot(gaps, expected, "D", color=INK, markersize=4.5, label="expected")
    canvas.finish(ax, f"Years between sightings ({table.attrs['event']})", "Number of intervals")
    ticks = gaps[::-1][:: 1 + longest // 20]
    ax.set_xticks(ticks, [f"{gap}{'+' * int(gap == longest < both.shape[1])}" for gap in ticks])
    return ax


def mean_intervals(fit: Fit, event: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """The mean apparent interval, observed and expected, by the year in which it ends."""
    table, ax = _intervals(fit, event), canvas.axes_or_new(ax)
    _points_and_line(ax, table["observed_mean"], table["expected_mean"], 0, "")
    return canvas.finish(ax, YEAR, f"Mean years since the last sighting ({table.attrs['event']})")


def intervals_by_year(fit: Fit, event: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """The observed intervals' shares of each length, stacked, by the year in which they end."""
    from matplotlib import colormaps

    name, binding, years = _intervals(fit, event).attrs["event"], uncertainty_of(fit).binding, fit.catalogue.years
    by_ends = observed_passages(binding, [interval_event(binding, name) or 0]).returned.sum(axis=(1, 2, 4))
    gaps = (years - years[:, None]).clip(max=MOST_GAPS)
    ax, bottom = canvas.axes_or_new(ax), np.zeros(len(years))
    for gap in np.unique(gaps[by_ends > 0]):
        shares = (by_ends * (gaps == gap)).sum(axis=0) / by_ends.sum(axis=0).clip(min=1)
        label, at = f"{gap}{'+' * int(gap == MOST_GAPS)} year{'s' * int(gap > 1)}", shares > 0
        ax.bar(
            years[at], shares[at], 0.9, bottom[at], color=colormaps["viridis"]((gap - 1) / (MOST_GAPS - 1)), label=label
        )
        bottom += shares
    ax.set_ylim(0, 1)
    return canvas.finish(ax, "Year in which the interval ends", f"Share of intervals ({name})")
