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

# The model and its formulas, the estimates to show, and each population's true values, years and seed.
PLAN = SHIPPED / "demo" / "populations.json"


class DemoPopulation(NamedTuple):
    """One population's fit, with what the demo shows of it."""

    fit: Fit
    estimates: dict[str, dict[str, Any]]
    """A few of them, each with its `truth`."""
    formulas: dict[str, str]
    alive: dict[str, Any]
    """The largest number of animals in the last year: its name, year, truth, estimate and limits."""


def populations() -> dict[str, DemoPopulation]:
    """Simulate and fit each population of the plan."""
    plan = json.loads(PLAN.read_text(encoding="utf-8"))
    model = load(plan["model"])
    by_label = {}
    for label, population in plan["populations"].items():
        values = population["values"]
        years = tuple(population["years"])
        dynamics, simulated = simulate_at(model, values, years, np.random.default_rng(population["seed"]))
        catalogue = attrs.evolve(simulated.catalogue, source=f"{label}.csv (simulated)")
        fit = fit_model(changed(model, formulas=plan["formulas"]), catalogue, Settings())

        truth = {**projection(model, values, years), **values}
        estimates = estimates_json(fit.estimates)
        shown = {name: {"truth": float(truth[name]), **estimates[name]} for name in plan["shown"]}
        alive = _alive_in_last_year(fit, dynamics, simulated)
        by_label[label] = DemoPopulation(fit=fit, estimates=shown, formulas=plan["formulas"], alive=alive)
    return by_label


def _alive_in_last_year(fit: Fit, dynamics: Dynamics, simulated: Simulated) -> dict[str, Any]:
    """The fit's main series of animals alive, beside the number that the simulation really had."""
    assert fit.realised is not None
    name, *_ = main_series(fit.model, fit.realised)
    tally = Tally(dynamics, dynamics.inputs)
    true_series, _ = tally(simulated.point[None], simulated.counts.alive[None])  # (one draw, series, year)
    alive = {"name": name, "truth": float(true_series[0, tally.series.index(name), -1])}
    last_year = fit.realised.sel(name=name).isel(year=-1)
    for key in ("year", "estimate", "se", "lower", "upper"):
        alive[key] = last_year[key].item()
    return alive


def telling_animal(fit: Fit) -> str:
    """The id of the animal with the most kinds of sighting and, among those, the most sightings."""
    catalogue = fit.catalogue
    n_sightings = (catalogue.events > 0).sum(axis=1)
    n_kinds = np.zeros(len(catalogue.ids), int)
    for code in range(1, len(catalogue.codes)):
        n_kinds += (catalogue.events == code).any(axis=1)
    least_telling_first = np.lexsort([n_sightings, n_kinds])  # the last key decides first
    return str(catalogue.ids[least_telling_first[-1]])
