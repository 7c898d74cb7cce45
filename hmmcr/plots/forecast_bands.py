"""Forecasts by scenario, and samples of trajectories."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hmmcr.bayes.posterior import Posterior
from hmmcr.plots import canvas
from hmmcr.plots.canvas import GREY, INK, colour, literal
from hmmcr.plots.fitted_curves import YEAR, curve_of
from hmmcr.plots.overlays import LabelledCurve, draw_curves, start_at_zero
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown
from hmmcr.tape.terms import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EXTRA_HEADROOM = 2  # a forecast's band is much of its message, so it may rise this many times as far as a fit's


def forecast(result: xr.Dataset, name: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Plot a forecast: each scenario's median number of animals, with the central 95% of its simulated futures.

    The catalogue's years, which the scenarios share, are drawn once. A dotted line marks the last of them.

    Parameters
    ----------
    result : xarray.Dataset
        What `hmmcr.forecast` gave.
    name : str, optional
        A stage, or a number that the model derives, such as ``"total"``. By default, the largest.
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
    >>> result = hmmcr.forecast(fit, 2015, scenarios={"harsh": {"fix": {"phi": 0.6}}}, draws=100)
    >>> ax = hmmcr.plots.forecast(result, "total")
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['baseline', 'harsh']
    """
    _check_is_forecast(result)
    name = _name_to_draw(result, name)
    scenarios = result["scenario"].values.tolist()
    curves = []
    for number, scenario in enumerate(scenarios):
        series = result.sel(scenario=scenario, name=name).isel(year=_is_drawn(result, number))
        curves.append(LabelledCurve(scenario, curve_of(name, YEAR, series["year"].values, series)))

    ax = canvas.axes_or_new(ax)
    draw_curves(ax, curves, scenarios, mark_values=False)
    start_at_zero(ax, [curve.estimate * _EXTRA_HEADROOM for _, curve in curves])
    return _finish(ax, result, name)


def trajectories(
    source: Posterior | xr.Dataset, name: str | None = None, *, count: int = 30, ax: "Axes | None" = None
) -> "Axes":
    """Plot a sample of the trajectories that the number of animals may have taken, or may take, with their median.

    Each thin line is one draw. Unlike a band, the lines show how far the number can move from one year to the next.

    Parameters
    ----------
    source : Posterior or xarray.Dataset
        A posterior from a fit by the population likelihood, or what `hmmcr.forecast` gave.
    name : str, optional
        A stage, or a number that the model derives, such as ``"total"``. By default, the largest.
    count : int, default 30
        The most trajectories to draw for each scenario. They are taken at even steps through the draws.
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
    >>> ax = hmmcr.plots.trajectories(hmmcr.forecast(fit, 2015, draws=100), "total", count=10)
    >>> ax.get_ylabel()
    'Number of animals (total)'
    """
    limits.check_count("count", count, 1)
    summary, draws = _summary_and_draws(source)
    name = _name_to_draw(summary, name)
    scenarios = summary["scenario"].values.tolist() if "scenario" in summary.dims else [""]
    years = summary["year"].values
    medians = summary["estimate"].sel(name=name).values.reshape(len(scenarios), -1)  # (scenario, year)
    all_paths = draws.sel(name=name).values.reshape(-1, len(scenarios), len(years))  # (draw, scenario, year)
    evenly_spaced = np.linspace(0, len(all_paths) - 1, min(count, len(all_paths))).astype(int)
    paths = all_paths[evenly_spaced]

    ax = canvas.axes_or_new(ax)
    for number, scenario in enumerate(scenarios):
        is_drawn = _is_drawn(summary, number)
        ax.plot(years[is_drawn], paths[:, number, is_drawn].T, color=colour(number), linewidth=0.6, alpha=0.45)
        ink = colour(number) if len(scenarios) > 1 else INK
        label = f"{scenario}: median" if len(scenarios) > 1 else "median"
        ax.plot(years[is_drawn], medians[number, is_drawn], color=ink, linewidth=2.2, zorder=3, label=literal(label))
    ax.set_ylim(bottom=0)
    return _finish(ax, summary, name)


def _summary_and_draws(source: Posterior | xr.Dataset) -> tuple[xr.Dataset, xr.DataArray]:
    """The table of medians and the sampled numbers, both by name and year."""
    if not isinstance(source, Posterior):
        _check_is_forecast(source)
        return source, source["trajectories"]
    if source.realised is None:
        raise HmmcrError(f"{source.fit.model.name}: only the population likelihood gives numbers of animals.")
    return source.realised, source.draws["realised_abundance"].rename(series="name")


def _check_is_forecast(result: object) -> None:
    if not isinstance(result, xr.Dataset) or "scenario" not in result.dims:
        raise HmmcrError(f"This plot is of what hmmcr.forecast gives, not of a {type(result).__name__.lower()}.")


def _name_to_draw(table: xr.Dataset, name: str | None) -> str:
    """By default the largest number, which is the total if the model derives one."""
    names = table["name"].values.tolist()
    if name is None:
        animal_years = np.nansum(table["estimate"].values, axis=-1).reshape(-1, len(names))  # (scenario, name)
        baseline = animal_years[0]
        return str(names[baseline.argmax()])
    if name not in names:
        without_levels = [known for known in names if "[" not in known]
        raise unknown("plot", "number of animals", name, without_levels)
    return name


def _is_drawn(table: xr.Dataset, scenario_number: int) -> Array:
    """By year. Scenarios share their past, which is drawn only with the first."""
    years = table["year"].values
    first_drawn = years[0] if scenario_number == 0 else table.attrs["last_year"]
    return years >= first_drawn


def _finish(ax: "Axes", table: xr.Dataset, name: str) -> "Axes":
    """Mark where a forecast begins, and label the axes."""
    if "last_year" in table.attrs:
        last_year = table.attrs["last_year"]
        ax.axvline(last_year, color=GREY, linewidth=0.8, linestyle=":")
        ax.annotate(
            "forecast",
            xy=(last_year, 1),
            xycoords=ax.get_xaxis_transform(),
            xytext=(4, -2),
            textcoords="offset points",
            va="top",
            size=9,
        )
    ax.margins(x=0)
    return canvas.finish(ax, YEAR, f"Number of animals ({name})")
