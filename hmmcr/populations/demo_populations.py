"""The demo's populations: simulated from the shipped true values, and fitted."""

import json
from typing import Any, NamedTuple

import attrs
import numpy as np

from hmmcr.abundance.tally import Tally
from hmmcr.estimates.given_values import projection
from hmmcr.fitting.fit_summaries import estimates_json, main_series
from hmmcr.fitting.fitted_model import Fit, Settings
from hmmcr.fitting.maximum_likelihood import fit_model
from hmmcr.graph.changes import changed
from hmmcr.graph.loading import SHIPPED, load
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.simulation.surveys import Simulated, simulate_at

PLAN = SHIPPED / "demo" / "populations.json"


class DemoPopulation(NamedTuple):
    fit: Fit
    estimates: dict[str, dict[str, Any]]
    """A few of them, each with its `truth`."""
    formulas: dict[str, str]
    alive: dict[str, Any]
    """The largest number of animals in the last year: its name, year, truth, estimate and limits."""


def populations() -> dict[str, DemoPopulation]:
    plan = json.loads(PLAN.read_text(encoding="utf-8"))
    model, found = load(plan["model"]), {}
    for label, own in plan["populations"].items():
        values, years = own["values"], tuple(own["years"])
        dynamics, simulated = simulate_at(model, values, years, np.random.default_rng(own["seed"]))
        catalogue = attrs.evolve(simulated.catalogue, source=f"{label}.csv (simulated)")
        fit = fit_model(changed(model, plan["formulas"]), catalogue, Settings())
        truth, estimates = {**projection(model, values, years), **values}, estimates_json(fit.estimates)
        shown = {name: {"truth": float(truth[name])} | estimates[name] for name in plan["shown"]}
        found[label] = DemoPopulation(fit, shown, plan["formulas"], _alive(fit, dynamics, simulated))
    return found


def _alive(fit: Fit, dynamics: Dynamics, simulated: Simulated) -> dict[str, Any]:
    assert fit.realised is not None
    name, tally = main_series(fit.model, fit.realised)[0], Tally(dynamics, dynamics.inputs)
    truth = tally(simulated.point[None], simulated.counts.alive[None])[0][0, tally.series.index(name), -1]
    latest = fit.realised.sel(name=name).isel(year=-1)
    return {"name": name, "truth": float(truth)} | {
        key: latest[key].item() for key in ("year", "estimate", "se", "lower", "upper")
    }


def telling_animal(fit: Fit) -> str:
    """The one with the most kinds of sighting and, among those, the most sightings."""
    events = fit.catalogue.events
    kinds = sum((events == code).any(axis=1) for code in range(1, len(fit.catalogue.codes)))
    return str(fit.catalogue.ids[np.lexsort([(events > 0).sum(axis=1), kinds])[-1]])
