"""An animal's stage probabilities, under her sightings."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hmmcr.bayes.posterior import Posterior
from hmmcr.fitting.fitted_model import Fit
from hmmcr.graph.graph import Graph
from hmmcr.graph.stages import DEAD, UNBORN, UNRECOGNISED
from hmmcr.likelihood.animals import events_of
from hmmcr.plots import canvas
from hmmcr.plots.canvas import INK, colour, literal, marker
from hmmcr.plots.fitted_curves import YEAR
from hmmcr.plots.labelled_fits import fit_of, graph_of, one_fit
from hmmcr.tape.terms import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GREYS = {DEAD: "#4D4D4D", UNRECOGNISED: "#A9A9A9", UNBORN: "#EDEDED"}  # for the states that are no stage of the model
# The sightings sit just above the bars, which end at 1.
_SIGHTINGS_HEIGHT = 1.06
_AXIS_TOP = 1.11


def animal(fit: Fit | Posterior, id: str, *, ax: "Axes | None" = None) -> "Axes":
    """Plot one animal's stage probabilities in each year, stacked, under a row of her sightings.

    The probabilities are given all her sightings, earlier and later. The ages of a stage are added together. Grey
    stands for unborn, dead, or alive but no longer recognised; a cross marks a year in which nobody looked.

    Parameters
    ----------
    fit : Fit or Posterior
        A fit, for the probabilities at its estimates; or a posterior, for their mean over its draws.
    id : str
        The animal's id in the catalogue.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the plot with ``ax.figure.savefig(path)``.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> hmmcr.plots.animal(hmmcr.fit("cjs", catalogue), "A1").get_ylabel()
    'Stage probability of A1'
    """
    base_fit = one_fit(fit_of(fit))
    graph = graph_of(base_fit)
    years = base_fit.catalogue.years
    probabilities = whole_stages(graph, fit.stages(str(id))).isel(id=0)

    ax = canvas.axes_or_new(ax)
    _stack_stages(ax, years, probabilities)
    _mark_sightings(ax, years, events_of_animal(base_fit, str(id)), graph)
    ax.set(ylim=(0, _AXIS_TOP), xlim=(years[0] - 0.6, years[-1] + 0.6), yticks=np.linspace(0, 1, 6))
    canvas.finish(ax, YEAR, f"Stage probability of {id}")
    ax.spines["left"].set_bounds(0, 1)
    return ax


def whole_stages(graph: Graph, probabilities: xr.DataArray) -> xr.DataArray:
    """Stage probabilities (id, year, stage), with each ladder's ages added together."""
    declared_names = [name for name, _ in graph.stages.declared]
    declared_as = dict(zip(graph.stages.names, declared_names, strict=True))
    wholes = [declared_as.get(name, name) for name in probabilities["stage"].values.tolist()]
    whole_names = list(dict.fromkeys(wholes))
    is_part_of = np.array(wholes)[:, None] == whole_names  # (stage, whole stage)
    coords = {"id": probabilities["id"].values, "year": probabilities["year"].values, "stage": whole_names}
    return xr.DataArray(probabilities.values @ is_part_of, coords=coords, dims=list(coords))


def events_of_animal(fit: Fit, animal_id: str) -> Array:
    """By year, the number of her event in the graph: zero if she was not seen, and negative if nobody looked."""
    her_catalogue = fit.catalogue.take(fit.catalogue.ids == animal_id)
    return events_of(graph_of(fit), her_catalogue)[0]


def stage_colours(names: list[str]) -> list[str]:
    """The same colours serve this plot and the report's look-up."""
    return [_GREYS.get(name, colour(index)) for index, name in enumerate(names)]


def _stack_stages(ax: "Axes", years: Array, probabilities: xr.DataArray) -> None:
    """A bar for each year. `probabilities` is (year, stage)."""
    names = probabilities["stage"].values.tolist()
    colours = stage_colours(names)
    stacked = np.zeros(len(years))
    for number, name in enumerate(names):
        heights = probabilities.values[:, number]
        has_bar = heights > 0
        if not has_bar.any():
            continue
        is_colour_reused = number >= len(canvas.COLOURS) and name not in _GREYS
        ax.bar(
            years[has_bar],
            heights[has_bar],
            width=canvas.BAR_WIDTH,
            bottom=stacked[has_bar],
            color=colours[number],
            hatch="///" if is_colour_reused else None,
            label=literal(name),
        )
        stacked += np.nan_to_num(heights)


def _mark_sightings(ax: "Axes", years: Array, events: Array, graph: Graph) -> None:
    """A marker above each year in which she was seen, or in which nobody looked."""
    kinds_of_sighting = len(graph.events) - 1  # event zero is that of not being seen
    for event in np.unique(events[events != 0]):
        if event < 0:
            symbol = "x"
            label = "nobody looked"
        else:
            symbol = marker(event - 1)
            label = f"seen: {graph.events[event]}" if kinds_of_sighting > 1 else "seen"
        event_years = years[events == event]
        heights = np.full(len(event_years), _SIGHTINGS_HEIGHT)
        ax.plot(event_years, heights, symbol, color=INK, markersize=5, label=literal(label))
