"""Animals' stage probabilities under their sightings: as a plot, and packed for the report's look-up."""

import base64
import json
import zlib
from typing import TYPE_CHECKING, Any

import numpy as np

from hmmcr.bayes.posterior import Posterior
from hmmcr.fitting.fitted_model import Fit
from hmmcr.graph.stages import DEAD, UNBORN, UNRECOGNISED
from hmmcr.likelihood.animals import events_of
from hmmcr.plots import canvas
from hmmcr.plots.canvas import INK, MARKERS, colour, literal
from hmmcr.plots.labelled_fits import YEAR, graph_of, one_fit, whole_stages
from hmmcr.support.errors import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ABSENT = {DEAD: "#4D4D4D", UNRECOGNISED: "#A9A9A9", UNBORN: "#EDEDED"}
MOST_LOOKED_UP = 20_000
BATCH = 2_000
STEPS = 1000  # the look-up's probabilities are whole numbers of these


def stage_colours(names: list[str]) -> list[str]:
    return [ABSENT.get(name, colour(index)) for index, name in enumerate(names)]


def animal(fit: Fit | Posterior, id: str, *, ax: "Axes | None" = None) -> "Axes":
    """One animal's stage probabilities in each year, stacked, under a row of her sightings."""
    source, fit = fit, one_fit(fit.fit if isinstance(fit, Posterior) else fit)
    graph, years = graph_of(fit), fit.catalogue.years
    stages = whole_stages(graph, source.stages(str(id)))[0]
    names, ax = stages["stage"].values.tolist(), canvas.axes_or_new(ax)
    bottom = np.zeros(len(years))
    for number, (name, ink, heights) in enumerate(zip(names, stage_colours(names), stages.values.T, strict=True)):
        if (heights > 0).any():
            hatch = "///" if number >= len(canvas.COLOURS) and name not in ABSENT else None
            at = heights > 0
            ax.bar(years[at], heights[at], 0.9, bottom[at], color=ink, hatch=hatch, label=literal(name))
            bottom += np.nan_to_num(heights)
    events = events_of(graph, fit.catalogue.take(fit.catalogue.ids == str(id)))[0]
    for event in np.unique(events[events != 0]):
        label = "nobody looked" if event < 0 else "seen" + f": {graph.events[event]}" * (len(graph.events) > 2)
        marker = "x" if event < 0 else MARKERS[(event - 1) % len(MARKERS)]
        seen = years[events == event]
        ax.plot(seen, np.full(len(seen), 1.06), marker, color=INK, markersize=5, label=literal(label))
    ax.set(ylim=(0, 1.11), xlim=(years[0] - 0.6, years[-1] + 0.6), yticks=np.linspace(0, 1, 6))
    canvas.finish(ax, YEAR, f"Stage probability of {id}")
    ax.spines["left"].set_bounds(0, 1)
    return ax


def packed(fit: Fit) -> str:
    """Deflated JSON in base 64. Animals with the same sightings and probabilities share a row."""
    graph, catalogue = graph_of(fit), fit.catalogue
    ids = catalogue.ids[:MOST_LOOKED_UP].tolist()
    if len(ids) < len(catalogue.ids):
        warn(f"The look-up holds the first {len(ids):,} of {len(catalogue.ids):,} ids; `hmmcr stages` gives any other.")
    events, rows, row_of = events_of(graph, catalogue), {}, []  # type: ignore[var-annotated]
    for first in range(0, len(ids), BATCH):
        stages = whole_stages(graph, fit.stages(ids[first : first + BATCH]))
        steps = np.nan_to_num(stages.values * STEPS, nan=-1).round().astype(int)
        for seen, table in zip(events[first:], steps, strict=False):
            row_of.append(rows.setdefault((*seen.tolist(), *table.ravel().tolist()), len(rows)))
    names = stages["stage"].values.tolist()
    content: dict[str, Any] = {
        "ids": ids,
        "rowOf": row_of,
        "rows": list(rows),
        "years": catalogue.years.tolist(),
        "events": graph.events,
        "stages": names,
        "colours": stage_colours(names),
        "steps": STEPS,
    }
    return base64.b64encode(zlib.compress(json.dumps(content, separators=(",", ":")).encode())).decode()
