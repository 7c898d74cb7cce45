"""Model files in a released format keep their meaning. The log-likelihoods are those of the JAX peers."""

import json
from pathlib import Path

import pytest

import hmmcr
from tests.helpers import SAMPLES

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    ("model", "data", "reading", "loglik"),
    [
        ("model_1_saved.toml", "common", {"years": (1993, 2018)}, 56.783945655144436),
        ("model_1_extending.toml", "delta_loop", {"years": (1979, 2020)}, -2653.2182587427105),
        ("model_1_by_hand.toml:F", "gray_whale_F", {"no_survey": [1996]}, -1677.1447777418798),
    ],
)
def test_a_model_of_format_1_gives_the_same_likelihood(model, data, reading, loglik):
    path = SAMPLES / "simulated" / f"{data}.csv"
    values = json.loads(path.with_suffix(".json").read_text())
    found = hmmcr.evaluate(str(HERE / model), hmmcr.read(path, **reading), values)
    assert found.loglik == pytest.approx(loglik, abs=1e-6)


def test_a_model_with_facts_and_an_effect_of_animals_keeps_them():
    model = hmmcr.model(str(HERE / "model_1_facts.toml"))
    assert set(model.facts) == {"born", "died", "alive_from", "alive_to"}
    assert "(1|id)" in model.parameters["p"].formula
    assert model.parameters["calves"].kind == "data"
