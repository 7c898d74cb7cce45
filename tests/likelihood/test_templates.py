"""What is remembered from one binding to the next changes no number and loses no warning."""

import gc
import warnings
import weakref

import attrs
import numpy as np
import pandas as pd
import pytest

import hmmcr
from hmmcr.fitting.fitted_model import uncertainty_of
from hmmcr.fitting.quick_refit import refit
from hmmcr.graph.checks import resolve
from hmmcr.likelihood import binding, templates
from tests.helpers import SAMPLES


@pytest.fixture
def recordings(monkeypatch):
    """A list with an entry for each time that a design is recorded afresh, starting with no templates."""
    monkeypatch.setattr(templates, "_templates", {})
    recorded = []
    record = binding.Binding._record_design
    monkeypatch.setattr(binding.Binding, "_record_design", lambda *given: recorded.append(record(*given)))
    return recorded


def birds(seed, years=(1, 6), **columns):
    catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, years, seed=seed, releases=20)
    rng = np.random.default_rng(seed)
    covariates = {name: rng.choice(levels, len(catalogue.ids)) for name, levels in columns.items()}
    return attrs.evolve(catalogue, covariates=covariates)


def everything_of(model, catalogue, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        objective = hmmcr.objective(model, catalogue, **options)
    value, gradient = objective.value_and_gradient(objective.start + 0.1 * np.sin(np.arange(len(objective.start))))
    return objective.names, objective.start.tolist(), value, gradient.tolist(), [str(each.message) for each in caught]


def whales(seed):
    values = SAMPLES / "simulated/gray_whale_F.json"
    return hmmcr.simulate("gray_whale:F", values, (1994, 2015), seed=seed, no_survey=[1996], known_traits=0.7)


def with_losses(seed):
    catalogue = birds(seed)
    return attrs.evolve(catalogue, removed=np.random.default_rng(seed).random(len(catalogue.ids)) < 0.1)


def effort(seed):
    return pd.DataFrame({"year": range(1, 7), "effort": np.random.default_rng(seed).normal(size=6)})


CASES = {
    "one design": lambda seed: ("cjs", birds(seed), {"formulas": {"phi": "(1|year)", "p": "year"}}),
    "traits, births and penalties": lambda seed: ("gray_whale:F", whales(seed), {}),
    "other years": lambda seed: ("cjs", birds(seed, (1, 5 + seed // 3)), {"formulas": {"p": "year"}}),
    "other shares": lambda seed: ("cjs", birds(seed, mass=[1.0, 2.0, 4.0]), {"formulas": {"phi": "scale(mass)"}}),
    "other losses": lambda seed: ("jolly_seber", with_losses(seed), {}),
    "other effort": lambda seed: ("cjs", birds(1), {"formulas": {"p": "effort"}, "yearly": effort(seed // 3)}),
    "a warning": lambda seed: ("multistate", hops(seed), {}),
}


def hops(seed):
    values = {"phi": 0.8, "p": 0.6, "psi[A,B]": 0.3, "psi[B,A]": 0.2}
    catalogue = hmmcr.simulate("multistate", values, (1, 4), seed=seed, releases=30)
    return attrs.evolve(catalogue, intervals=np.array([1.0, 2.0, 1.0]))


@pytest.mark.parametrize("case", CASES)
def test_a_binding_is_the_same_whatever_was_bound_before(case, recordings):
    fresh = []
    for seed in range(4):
        templates._templates.clear()
        model, catalogue, options = CASES[case](seed)
        fresh.append(everything_of(model, catalogue, **options))
    assert fresh[0] != fresh[3]
    assert fresh[3][-1] or case != "a warning"
    for seed in range(4):
        model, catalogue, options = CASES[case](seed)
        assert everything_of(model, catalogue, **options) == fresh[seed]


def test_a_bootstrap_records_its_design_once_more_and_no_oftener(recordings):
    fit = hmmcr.fit("cjs", birds(1))
    hmmcr.bootstrap(fit, seed=1, replicates=40, executor=1)
    assert len(recordings) <= 4  # the fit's and its copies', twice each before they are kept


def test_a_model_is_resolved_once_unless_it_is_edited_in_place():
    model = hmmcr.model("cjs")
    graph = resolve(model)
    assert resolve(model) is graph
    model.parameters["p"] = attrs.evolve(model.parameters["p"], fixed=0.5)
    assert resolve(model).model.parameters["p"].fixed == 0.5
    assert graph.model.parameters["p"].fixed is None


def test_a_refit_frees_its_tape_without_waiting_for_the_garbage_collector():
    fit = hmmcr.fit("cjs", birds(1))
    gc.disable()
    try:
        tape = weakref.ref(uncertainty_of(refit(fit, birds(2))).binding.tape)
        assert tape() is None
    finally:
        gc.enable()
