"""The demo's populations: simulated from the shipped true values, and fitted."""

import json
from typing import Any, NamedTuple

import attrs
import numpy as np

from hmmcr.analysis.fit import Fit, Settings
from hmmcr.analysis.fitting import fit_model
from hmmcr.analysis.given import projection
from hmmcr.analysis.summaries import estimates_json
from hmmcr.analysis.surveys import simulate_at
from hmmcr.graph.changes import changed
from hmmcr.graph.loading import SHIPPED, load

PLAN = SHIPPED / "demo" / "populations.json"


class Population(NamedTuple):
    fit: Fit
    estimates: dict[str, dict[str, Any]]
    """A few of them, each with its `truth`."""
    formulas: dict[str, str]


def populations() -> dict[str, Population]:
    plan = json.loads(PLAN.read_text(encoding="utf-8"))
    model, found = load(plan["model"]), {}
    for label, own in plan["populations"].items():
        values, years = own["values"], tuple(own["years"])
        catalogue = simulate_at(model, values, years, np.random.default_rng(own["seed"]))[1].catalogue
        catalogue = attrs.evolve(catalogue, source=f"{label}.csv (simulated)")
        fit = fit_model(changed(model, plan["formulas"]), catalogue, Settings())
        truth, estimates = {**projection(model, values, years), **values}, estimates_json(fit.estimates)
        shown = {name: {"truth": float(truth[name])} | estimates[name] for name in plan["shown"]}
        found[label] = Population(fit, shown, plan["formulas"])
    return found


def telling_animal(fit: Fit) -> str:
    """The one with the most kinds of sighting and, among those, the most sightings."""
    events = fit.catalogue.events
    kinds = sum((events == code).any(axis=1) for code in range(1, len(fit.catalogue.codes)))
    return str(fit.catalogue.ids[np.lexsort([(events > 0).sum(axis=1), kinds])[-1]])
