"""Realised numbers at given parameters, against smoothed probabilities and against projections."""

import json

import numpy as np
import pytest

import hmmcr
from hmmcr.abundance.census import Census, apportioned
from hmmcr.abundance.tally import Tally
from hmmcr.estimates.stage_probabilities import stage_probabilities
from hmmcr.graph.changes import at_values
from hmmcr.likelihood.binding import Binding
from tests.helpers import SAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::hmmcr.HmmcrWarning")
GRAY = json.loads((SAMPLES / "simulated" / "gray_whale_F.json").read_text()) | {"p": 0.3, "N_initial": 25}
RIGHT = {"S": 0.95, "Sj": 0.85, "alpha": 0.05, "beta": 0.2, "gamma": 0.1, "rho": 0.5, "a_m": 5, "omega": 1, "tau": 0.9}
RIGHT |= {"N_calving": 30, "N_receptive": 30, "N_resting": 30, "p_adult": 0.5, "p_calf": 0.8}


def at(model, params, years, seed):
    return Binding(at_values(hmmcr.model(model), params), hmmcr.simulate(model, params, years, seed=seed))


def test_the_mean_is_the_catalogued_animals_probabilities_plus_those_never_seen():
    binding, count = at("gray_whale", GRAY, (2001, 2008), 1), 400
    numbers = Census(binding)(np.zeros((count, 0)), np.random.default_rng(0)).sum(axis=(1, 3))[:, binding.frame.covered]
    population, (source, target), nothing = binding.population, binding.rates.edges, np.zeros(0)
    never_seen, missed, flow = (
        binding.function(population.full(term))(nothing)[0]
        for term in (population.never_seen, population.missed, binding.rates.flow)
    )
    stays_unseen = missed.copy()
    for year in range(len(missed) - 2, -1, -1):
        found = (flow[year] * (1 - stays_unseen[year + 1][:, target])) @ (source[:, None] == np.arange(24))
        stays_unseen[year] *= 1 - found
    catalogued = stage_probabilities(binding, nothing[None]).sum("id").values[:, :24]
    exact = catalogued + (never_seen * stays_unseen).sum(axis=1)[binding.frame.covered]
    assert (abs(numbers.mean(axis=0) - exact) < 4.5 * np.sqrt(exact / count)).all()

    catalogue, years = binding.catalogue, np.arange(8)
    known = ((catalogue.first[:, None] <= years) & (years <= catalogue.last[:, None])).sum(axis=0)
    assert (numbers.sum(axis=2) >= known).all()


def test_animals_that_lose_their_marks_are_counted_once():
    rng, totals = np.random.default_rng(0), []
    for seed in range(20):
        totals.append(Census(at("three_stage", RIGHT, (1, 12), seed))(np.zeros((2, 0)), rng)[:, 0, 6:].sum() / 12)
    projected = hmmcr.project("three_stage", RIGHT, (1, 12))["total"].values[6:].mean() / 2
    assert np.mean(totals) == pytest.approx(projected, abs=3 * np.std(totals) / np.sqrt(20))
    assert np.std(totals) / np.sqrt(20) < 0.02 * projected


def test_derived_numbers_read_the_realised_ones():
    binding, rng = at("gray_whale", GRAY, (2001, 2012), 1), np.random.default_rng(0)
    alive = rng.integers(1, 9, (3, len(binding.frame.years), 24))
    tally, points = Tally(binding, binding.inputs), np.zeros((3, 0))
    series, single = tally(points, apportioned(binding, points, alive, rng))
    older = [k for k, name in enumerate(binding.graph.stages.names) if "calf" not in name]
    aged = alive[:, binding.frame.covered][..., older].sum(axis=2)
    np.testing.assert_array_equal(series[:, tally.series.index("aged_1_plus")], aged)
    np.testing.assert_allclose(
        single[:, tally.single.index("aged_1_plus_growth")], (aged[:, 11] / aged[:, 1]) ** 0.1 - 1
    )
