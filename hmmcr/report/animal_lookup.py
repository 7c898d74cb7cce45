"""Every animal's stage probabilities, packed small for the report's look-up. `templates/report.js` unpacks them."""

import base64
import json
import zlib

import numpy as np

from hmmcr.fitting.fitted_model import Fit
from hmmcr.likelihood.animals import events_of
from hmmcr.plots.animal_stages import stage_colours, whole_stages
from hmmcr.plots.labelled_fits import graph_of
from hmmcr.support.errors import warn
from hmmcr.support.spelling import in_callers_words

MOST_LOOKED_UP = 20_000  # more ids would make the page large, and slow to open
_IDS_AT_ONCE = 2_000  # bounds the memory for the probabilities of every id, year and age
_STEPS = 1000  # a probability is stored as a whole number of these, which is as fine as a reader needs
_MISSING = -1


def packed_lookup(fit: Fit) -> str:
    """Deflated JSON in base 64.

    A row holds an animal's event in each year, and then her probabilities by year and stage. Animals that are alike in
    both share a row.
    """
    graph = graph_of(fit)
    ids = _ids_looked_up(fit)
    events = events_of(graph, fit.catalogue)  # (id, year)
    row_numbers: dict[tuple[int, ...], int] = {}
    row_of_id = []
    for start in range(0, len(ids), _IDS_AT_ONCE):
        batch = ids[start : start + _IDS_AT_ONCE]
        probabilities = whole_stages(graph, fit.stages(batch))  # (id, year, stage)
        in_steps = np.nan_to_num(probabilities.values * _STEPS, nan=_MISSING).round().astype(int)
        for number, by_year_and_stage in enumerate(in_steps, start):
            row = (*events[number].tolist(), *by_year_and_stage.ravel().tolist())
            row_of_id.append(row_numbers.setdefault(row, len(row_numbers)))
    stage_names = probabilities["stage"].values.tolist()
    content = {
        "ids": ids,
        "rowOf": row_of_id,
        "rows": list(row_numbers),
        "years": fit.catalogue.years.tolist(),
        "events": graph.events,
        "stages": stage_names,
        "colours": stage_colours(stage_names),
        "steps": _STEPS,
    }
    text = json.dumps(content, separators=(",", ":"))
    return base64.b64encode(zlib.compress(text.encode())).decode()


def _ids_looked_up(fit: Fit) -> list[str]:
    all_ids = fit.catalogue.ids
    if len(all_ids) > MOST_LOOKED_UP:
        other_way = in_callers_words(command="`hmmcr stages`", python="`fit.stages(id)`")
        warn(f"The look-up holds the first {MOST_LOOKED_UP:,} of {len(all_ids):,} ids; {other_way} gives any other.")
    return all_ids[:MOST_LOOKED_UP].tolist()
