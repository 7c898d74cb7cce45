from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hmmcr
from hmmcr.likelihood.binding import Binding
from tests.likelihood.enumeration import RandomCycle, catalogue_of

seeds = st.integers(0, 10**6)


def evaluated(seed):
    cycle = RandomCycle(seed)
    truth = cycle.catalogued()
    return cycle, truth, hmmcr.evaluate(cycle.model(), catalogue_of(truth), cycle.params)


def from_first_sighting(history, lives):
    first, paths = len(history) - len(history.lstrip("0")), defaultdict(float)
    for life, weight in lives.items():
        paths[("",) * first + life[first:]] += weight
    return paths


@settings(max_examples=25)
@given(seeds)
def test_likelihood_and_stages_equal_path_enumeration(seed):
    _, truth, at = evaluated(seed)
    counts = np.array([sum(lives.values()) for lives in truth.values()])
    np.testing.assert_allclose(at.history_logliks, np.log(counts), rtol=0, atol=1e-12)
    assert at.loglik == pytest.approx(np.log(counts).sum() - counts.sum(), abs=1e-10)
    found = at.stages()
    names, expected = found["stage"].values.tolist(), np.zeros(found.shape)
    for row, lives in enumerate(truth.values()):
        for life, weight in lives.items():
            expected[row, range(len(life)), [names.index(stage) for stage in life]] += weight / counts[row]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


@settings(max_examples=8)
@given(seeds)
def test_likeliest_and_sampled_paths_follow_path_enumeration(seed):
    _, truth, at = evaluated(seed)
    for (history, lives), best in zip(truth.items(), at.paths().values, strict=True):
        paths = from_first_sighting(history, lives)
        assert paths[tuple(best)] == pytest.approx(max(paths.values()), rel=1e-12)
    history, draws = max(truth, key=lambda history: len(truth[history])), 4000
    paths, sampled = (
        from_first_sighting(history, truth[history]),
        Counter(map(tuple, at.paths(history, draws).values[0])),
    )
    assert sampled.keys() <= paths.keys()
    for path, weight in paths.items():
        share = weight / sum(paths.values())
        assert abs(sampled[path] - draws * share) < 4.5 * np.sqrt(draws * share) + 2


@settings(max_examples=15)
@given(seeds)
def test_given_first_capture_all_histories_sum_to_one(seed):
    cycle = RandomCycle(seed)
    histories = list(cycle.catalogued())
    at = hmmcr.evaluate(cycle.model(), catalogue_of(histories), cycle.params, likelihood="conditional")
    totals = defaultdict(float)
    for history, loglik in zip(histories, at.history_logliks.values, strict=True):
        totals[history[: len(history) - len(history.lstrip("0")) + 1]] += np.exp(loglik)
    np.testing.assert_allclose(list(totals.values()), 1, rtol=1e-12)


@settings(max_examples=20)
@given(seeds, st.sampled_from([5, 40]), st.sampled_from(["population", "conditional"]))
def test_shared_work_equals_the_plain_pass_and_gradients_equal_differences(seed, years, likelihood):
    cycle, rng = RandomCycle(seed, years), np.random.default_rng(seed)
    for name, kind in cycle.kinds.items():
        if kind == "number":
            cycle.params[name] = {year: 12 * number for year, number in cycle.params[name].items()}
    for name in cycle.survival.values():
        cycle.params[name] = 0.9
    catalogue = hmmcr.simulate(cycle.model(), cycle.params, (1, years), seed=seed)
    catalogue = catalogue.take(rng.permutation(len(catalogue.ids))[:300])
    catalogue.events[(catalogue.events == 0) & (rng.random(catalogue.events.shape) < 0.05)] = -1
    catalogue.removed[:] = (rng.random(len(catalogue.ids)) < 0.1) & (likelihood == "conditional")
    binding = Binding(cycle.model(), catalogue, likelihood)
    point = binding.start + 0.3 * rng.normal(size=len(binding.start))
    active = point[: binding.active]
    value, gradient = binding.objective.value_and_gradient(active)
    plain = binding.function(binding.expected_seen)(point) - binding.history_logliks(point)[0].sum()
    assert value == pytest.approx(plain, rel=1e-12)
    steps = 1e-5 * rng.normal(size=(5, len(active)))
    ahead, behind = (binding.objective.values_and_gradients(active + sign * steps)[0] for sign in (1, -1))
    np.testing.assert_allclose(steps @ gradient, (ahead - behind) / 2, rtol=1e-6, atol=1e-10)


@settings(max_examples=6)
@given(seeds)
def test_simulated_histories_come_as_often_as_path_enumeration_says(seed):
    cycle = RandomCycle(seed)
    for name, kind in cycle.kinds.items():
        if kind == "number":
            cycle.params[name] = {year: 3000 * number for year, number in cycle.params[name].items()}
    catalogue = hmmcr.simulate(cycle.model(), cycle.params, (1, cycle.years), seed=seed)
    seen = Counter("".join(row) for row in np.array(catalogue.codes)[catalogue.events])
    expected = {history: sum(lives.values()) for history, lives in cycle.catalogued().items()}
    assert seen.keys() <= expected.keys()
    assert max(abs(seen[history] - count) / np.sqrt(count + 1) for history, count in expected.items()) < 4.5
