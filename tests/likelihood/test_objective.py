import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pandas as pd
import pytest

import hmmcr
from hmmcr.likelihood.binding import Binding
from hmmcr.support.threads import lending_threads
from hmmcr.tape.program import Program
from hmmcr.tape.terms import Tape
from tests.helpers import SAMPLES


def catalogue(name, **options):
    return hmmcr.read(SAMPLES / f"{name}.csv", **options)


@pytest.mark.parametrize(
    ("model", "name", "options"),
    [
        ("delta_loop:south_africa_2020", "simulated/delta_loop", {"years": (1979, 2020)}),
        ("common:start_penalty", "simulated/common", {"years": (1993, 2018)}),
        ("gray_whale:E", "simulated/gray_whale_F", {"no_survey": [1996]}),
        ("gray_whale_transients:J", "simulated/gray_whale_F", {"no_survey": [1996]}),
        ("cjs:two_class", "small/long_history", {}),
    ],
)
def test_the_gradient_of_each_shipped_model_equals_differences(model, name, options):
    objective = hmmcr.objective(model, catalogue(name, **options))
    point = objective.start + 0.2 * np.random.default_rng(1).normal(size=len(objective.start))
    steps = 1e-5 * np.eye(len(point))
    ahead, _ = objective.values_and_gradients(point + steps)
    behind, _ = objective.values_and_gradients(point - steps)
    _, gradient = objective.value_and_gradient(point)
    np.testing.assert_allclose(gradient, (ahead - behind) / 2e-5, rtol=1e-6, atol=2e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_stable_distribution_is_the_leading_eigenvector(seed):
    rng = np.random.default_rng(seed)
    # A bare cycle is periodic, which defeats repeated multiplication.
    cycle = np.roll(np.eye(7, dtype=bool), 1, axis=0)
    share_of_shortcuts = 0.2 if seed else 0
    present = cycle | (rng.random((7, 7)) < share_of_shortcuts)
    values = rng.uniform(0.1, 2, 49)
    tape = Tape()
    entries = tape.inputs(49)
    matrix = tape.where(present, entries.reshape(7, 7), 0)
    stable = Program(entries, tape.stable_distribution(matrix))(values)
    roots, vectors = np.linalg.eig(values.reshape(7, 7) * present)
    leading = vectors[:, roots.real.argmax()].real
    np.testing.assert_allclose(stable, leading / leading.sum(), rtol=1e-12)


def test_a_long_absence_does_not_underflow():
    absent = hmmcr.read(pd.DataFrame({"ch": ["1" + "0" * 1998 + "1"]}))
    expected = 1999 * np.log(0.45)
    assert hmmcr.evaluate("cjs", absent, {"phi": 0.9, "p": 0.5}).loglik == pytest.approx(expected, rel=1e-12)
    assert hmmcr.objective("cjs", absent).value_and_gradient([np.log(9), 0])[0] == pytest.approx(-expected, rel=1e-12)


def test_more_animals_with_the_same_histories_add_no_work():
    small = catalogue("simulated/random_beta", years=(1979, 2020))
    large = small.take(np.tile(np.arange(len(small.ids)), 10))
    small_plan = Binding(hmmcr.model("three_stage"), small).plan
    large_plan = Binding(hmmcr.model("three_stage"), large).plan
    assert len(small_plan.inflows) // 2 == len(large_plan.inflows) // 2 < small.events.size / 20
    np.testing.assert_array_equal(10 * small_plan.weights, large_plan.weights)


def test_threads_and_processes_can_share_an_objective():
    objective = hmmcr.objective("three_stage", catalogue("simulated/three_stage", years=(1979, 2012)))
    points = objective.start + 0.1 * np.random.default_rng(0).normal(size=(8, 40, len(objective.start)))
    alone = [pickle.loads(pickle.dumps(objective)).values_and_gradients(batch)[1] for batch in points]
    with ThreadPoolExecutor(4) as pool:
        together = [gradients for _, gradients in pool.map(objective.values_and_gradients, points)]
    np.testing.assert_array_equal(together, alone)
    with pytest.raises(hmmcr.HmmcrError, match="length 80"):
        objective.value_and_gradient([0.0])


def test_branches_that_pass_one_make_the_objective_nan_and_given_values_an_error():
    model = hmmcr.model("cjs").changed(stages={"alive": {"survival": "2 * phi"}})
    model = attrs.evolve(model, name="doubled")
    objective = hmmcr.objective(model, catalogue("small/boundary"))
    assert np.isfinite(objective.value_and_gradient([-1, 0])[0])
    assert np.isnan(objective.value_and_gradient([1, 0])[0])
    with pytest.raises(hmmcr.HmmcrError, match=r"stages\.alive\.survival"):
        hmmcr.evaluate(model, catalogue("small/boundary"), {"phi": 0.6, "p": 0.5})


def test_a_python_caller_is_told_remedies_that_work():
    impossible = catalogue("small/calves_two_years_running")
    with pytest.raises(hmmcr.HmmcrError, match=r"drop_impossible=True.*Catalogue\.take"):
        hmmcr.objective("three_stage", impossible)
    table = pd.DataFrame({"id": ["a", "b"], "2001": ["x", "1"], "2002": ["1", "1"]})
    with pytest.raises(hmmcr.HmmcrError, match=r"hmmcr\.read\(\.\.\., codes=\) can translate"):
        hmmcr.objective("cjs", hmmcr.read(table))
    assert hmmcr.objective("cjs", hmmcr.read(table, codes={"x": "1"})).names == ["phi", "p"]


def test_a_batch_gives_the_same_on_any_number_of_threads():
    catalogue = hmmcr.simulate("cjs", {"phi": 0.9, "p": 0.5}, (1, 15), seed=1)
    objective = hmmcr.objective("cjs", catalogue, formulas={"p": "(1|id)"})
    points = np.random.default_rng(1).normal(size=(31, len(objective.names)))
    alone = objective.values_and_gradients(points)
    with lending_threads(3):
        shared = objective.values_and_gradients(points)
        assert any(thread.name.startswith("ThreadPoolExecutor") for thread in threading.enumerate())
    for one, other in zip(alone, shared, strict=True):
        np.testing.assert_array_equal(one, other)
