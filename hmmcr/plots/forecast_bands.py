"""Forecasts by scenario, and samples of trajectories."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hmmcr.bayes.posterior import Posterior
from hmmcr.plots import canvas
from hmmcr.plots.canvas import GREY, INK, colour, literal
from hmmcr.plots.labelled_fits import YEAR, curve_of
from hmmcr.plots.trends import draw_curves, from_zero
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown
from hmmcr.tape.terms import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _checked_name(table: xr.Dataset, name: str | None) -> str:
    """By default the largest number, which is the total if the model derives one."""
    known = table["name"].values.tolist()
    if name is None:
        return str(known[int(np.nansum(table["estimate"].values, axis=-1).reshape(-1, len(known))[0].argmax())])
    if name not in known:
        raise unknown("plot", "number of animals", name, [each for each in known if "[" not in each])
    return name


def _checked(result: xr.Dataset) -> xr.Dataset:
    if not isinstance(result, xr.Dataset) or "scenario" not in result.dims:
        raise HmmcrError(f"This plot is of what hmmcr.forecast gives, not of a {type(result).__name__.lower()}.")
    return result


def _own_years(table: xr.Dataset, scenario: int) -> Array:
    """Scenarios share their past, which is drawn once."""
    years = table["year"].values
    return years >= (table.attrs["last_year"] if scenario else years[0])


def _finish(ax: "Axes", table: xr.Dataset, name: str) -> "Axes":
    if "last_year" in table.attrs:
        year = table.attrs["last_year"]
        ax.axvline(year, color=GREY, linewidth=0.8, linestyle=":")
        ax.annotate("forecast", (year, 1), (4, -2), ax.get_xaxis_transform(), "offset points", va="top", size=9)
    ax.margins(x=0)
    return canvas.finish(ax, YEAR, f"Number of animals ({name})")


def forecast(result: xr.Dataset, name: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """What `hmmcr.forecast` gives: each scenario's median and central 95%, for one stage or derived number."""
    name = _checked_name(_checked(result), name)
    scenarios, ax = result["scenario"].values.tolist(), canvas.axes_or_new(ax)
    curves = []
    for number, scenario in enumerate(scenarios):
        own = result.sel(scenario=scenario, name=name).isel(year=_own_years(result, number))
        curves.append((scenario, None, curve_of(name, YEAR, own["year"].values, own)))
    draw_curves(ax, curves, scenarios, points=False)
    from_zero(ax, [curve.estimate * 2 for *_, curve in curves])
    return _finish(ax, result, name)


def trajectories(
    source: Posterior | xr.Dataset, name: str | None = None, *, count: int = 30, ax: "Axes | None" = None
) -> "Axes":
    """A sample of the realised trajectories of a posterior, or of each scenario of a forecast, with their median."""
    limits.check_count("count", count, 1)
    if not isinstance(source, Posterior):
        table = _checked(source)
        samples = table["trajectories"]
    elif source.realised is None:
        raise HmmcrError(f"{source.fit.model.name}: only the population likelihood gives numbers of animals.")
    else:
        table, samples = source.realised, source.draws["realised_abundance"].rename(series="name")
    name = _checked_name(table, name)
    scenarios = table["scenario"].values.tolist() if "scenario" in table.dims else [""]
    years, ax = table["year"].values, canvas.axes_or_new(ax)
    paths = samples.sel(name=name).values.reshape(-1, len(scenarios), len(years))
    medians = table["estimate"].sel(name=name).values.reshape(len(scenarios), -1)
    paths = paths[np.linspace(0, len(paths) - 1, min(count, len(paths))).astype(int)]
    for number, scenario in enumerate(scenarios):
        own = _own_years(table, number)
        ax.plot(years[own], paths[:, number, own].T, color=colour(number), linewidth=0.6, alpha=0.45)
        ink, label = (colour(number), f"{scenario}: median") if len(scenarios) > 1 else (INK, "median")
        ax.plot(years[own], medians[number, own], color=ink, linewidth=2.2, zorder=3, label=literal(label))
    ax.set_ylim(bottom=0)
    return _finish(ax, table, name)
