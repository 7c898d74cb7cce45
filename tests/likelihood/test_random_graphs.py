from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hmmcr
from hmmcr.data.catalogue import NOT_LOOKED_FOR
from hmmcr.likelihood.binding import Binding
from tests.likelihood.enumeration import RandomCycle, catalogue_of

seeds = st.integers(0, 10**6)


def evaluated(seed):
    """A random model's enumeration, and the library's evaluation of one animal with each history."""
    cycle = RandomCycle(seed)
    truth = cycle.catalogued()
    return truth, hmmcr.evaluate(cycle.model(), catalogue_of(truth), cycle.params)


def first_sighting(history):
    return len(history) - len(history.lstrip("0"))


def from_first_sighting(history, lives):
    """The expected count of each path of stages, which is blank before the first sighting."""
    first = first_sighting(history)
    paths = defaultdict(float)
    for life, weight in lives.items():
        paths[("",) * first + life[first:]] += weight
    return paths


@settings(max_examples=25)
@given(seeds)
def test_likelihood_and_stages_equal_path_enumeration(seed):
    truth, evaluation = evaluated(seed)
    counts = np.array([sum(lives.values()) for lives in truth.values()])
    np.testing.assert_allclose(evaluation.history_logliks, np.log(counts), rtol=0, atol=1e-12)
    assert evaluation.loglik == pytest.approx(np.log(counts).sum() - counts.sum(), abs=1e-10)
    probabilities = evaluation.stages()
    names = probabilities["stage"].values.tolist()
    expected = np.zeros(probabilities.shape)
    for row, lives in enumerate(truth.values()):
        for life, weight in lives.items():
            for year, stage in enumerate(life):
                expected[row, year, names.index(stage)] += weight / counts[row]
    np.testing.assert_allclose(probabilities, expected, rtol=0, atol=1e-12)


@settings(max_examples=8)
@given(seeds)
def test_likeliest_and_sampled_paths_follow_path_enumeration(seed):
    truth, evaluation = evaluated(seed)
    for (history, lives), best in zip(truth.items(), evaluation.paths().values, strict=True):
        paths = from_first_sighting(history, lives)
        assert paths[tuple(best)] == pytest.approx(max(paths.values()), rel=1e-12)

    vaguest = max(truth, key=lambda history: len(truth[history]))
    draws = 4000
    paths = from_first_sighting(vaguest, truth[vaguest])
    sampled = Counter(map(tuple, evaluation.paths(vaguest, draws).values[0]))
    assert sampled.keys() <= paths.keys()
    for path, weight in paths.items():
        share = weight / sum(paths.values())
        assert abs(sampled[path] - draws * share) < 4.5 * np.sqrt(draws * share) + 2


@settings(max_examples=15)
@given(seeds)
def test_given_first_capture_all_histories_sum_to_one(seed):
    cycle = RandomCycle(seed)
    histories = list(cycle.catalogued())
    evaluation = hmmcr.evaluate(cycle.model(), catalogue_of(histories), cycle.params, likelihood="conditional")
    totals = defaultdict(float)
    for history, loglik in zip(histories, evaluation.history_logliks.values, strict=True):
        to_first_capture = history[: first_sighting(history) + 1]
        totals[to_first_capture] += np.exp(loglik)
    np.testing.assert_allclose(list(totals.values()), 1, rtol=1e-12)


@settings(max_examples=20)
@given(seeds, st.sampled_from([5, 40]), st.sampled_from(["population", "conditional"]))
def test_shared_work_equals_the_plain_pass_and_gradients_equal_differences(seed, years, likelihood):
    cycle = RandomCycle(seed, years)
    rng = np.random.default_rng(seed)
    cycle.scale_numbers(12)
    for name in cycle.survival.values():
        cycle.params[name] = 0.9
    catalogue = hmmcr.simulate(cycle.model(), cycle.params, (1, years), seed=seed)
    catalogue = catalogue.take(rng.permutation(len(catalogue.ids))[:300])
    is_gap = (catalogue.events == 0) & (rng.random(catalogue.events.shape) < 0.05)
    catalogue.events[is_gap] = NOT_LOOKED_FOR
    catalogue.removed[:] = (rng.random(len(catalogue.ids)) < 0.1) & (likelihood == "conditional")

    binding = Binding(cycle.model(), catalogue, likelihood)
    point = binding.start + 0.3 * rng.normal(size=len(binding.start))
    active = point[: binding.active]
    value, gradient = binding.objective.value_and_gradient(active)
    logliks, _ = binding.history_logliks(point)
    plain = binding.function(binding.expected_seen)(point) - logliks.sum()
    assert value == pytest.approx(plain, rel=1e-12)

    steps = 1e-5 * rng.normal(size=(5, len(active)))
    ahead, _ = binding.objective.values_and_gradients(active + steps)
    behind, _ = binding.objective.values_and_gradients(active - steps)
    np.testing.assert_allclose(steps @ gradient, (ahead - behind) / 2, rtol=1e-6, atol=1e-10)


@settings(max_examples=6)
@given(seeds)
def test_simulated_histories_come_as_often_as_path_enumeration_says(seed):
    cycle = RandomCycle(seed)
    cycle.scale_numbers(3000)
    catalogue = hmmcr.simulate(cycle.model(), cycle.params, (1, cycle.years), seed=seed)
    seen = Counter("".join(row) for row in np.array(catalogue.codes)[catalogue.events])
    expected = {history: sum(lives.values()) for history, lives in cycle.catalogued().items()}
    assert seen.keys() <= expected.keys()
    for history, count in expected.items():
        assert abs(seen[history] - count) < 4.5 * np.sqrt(count + 1)
