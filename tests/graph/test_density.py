"""Rates that depend on numbers."""

import numpy as np
import pytest

import hmmcr

pytestmark = pytest.mark.filterwarnings("ignore::hmmcr.HmmcrWarning")
MODEL = "gallery/density_dependent"
VALUES = {"phi": 0.8, "p": 0.5, "starting": 50, "growth": 0.4, "K": 400}
CROWDED = {"resting": {"resting": "beta * previous(adults, 190) / (previous(adults, 190) + 200)"}}
WHALES = {"S": 0.97, "Sj": 0.85, "alpha": 0.03, "beta": 0.9, "gamma": 0.1, "rho": 0.9, "a_m": 6.5, "omega": 1, "tau": 1}
WHALES |= {"N_calving": 60, "N_receptive": 60, "N_resting": 70, "p_adult": 0.8, "p_calf": 0.5}


def test_the_projection_is_the_logistic_curve():
    expected = 400 / (1 + (400 / 50 - 1) * 1.4 ** -np.arange(30))
    assert hmmcr.project(MODEL, VALUES, (1, 30))["alive"].values == pytest.approx(expected)


def test_a_move_reads_the_numbers_of_the_year_that_it_leaves():
    at = hmmcr.project(hmmcr.model("three_stage").changed(transitions=CROWDED), WHALES, (1, 12))
    stays = 0.9 * at["mature"] / (at["mature"] + 200)
    resting = 0.97 * (at["resting"] * stays + at["calving"] * 0.97 + at["receptive"] * 0.1)
    assert at["resting"].values[1:] == pytest.approx(resting.values[:-1])


@pytest.mark.parametrize("whales", [False, True])
def test_the_gradient_goes_through_the_numbers(whales):
    model, values = (hmmcr.model("three_stage").changed(transitions=CROWDED), WHALES) if whales else (MODEL, VALUES)
    objective = hmmcr.objective(model, hmmcr.simulate(model, values, (1, 10), seed=1))
    steps = 1e-6 * np.eye(len(objective.start))
    ahead, behind = (objective.values_and_gradients(objective.start + side * steps)[0] for side in (1, -1))
    assert objective.value_and_gradient(objective.start)[1] == pytest.approx((ahead - behind) / 2e-6, abs=1e-4)


def test_a_forecast_uses_the_simulated_numbers():
    catalogue = hmmcr.simulate(MODEL, VALUES | {"p": 0.9}, (1, 4), seed=1)
    fit = hmmcr.fit(MODEL, catalogue, fixed={key: value for key, value in VALUES.items() if key != "p"})
    paths = hmmcr.forecast(fit, 30, draws=4000)["trajectories"].sel(name="alive").values[:, 0]
    before, after = paths[:, 5], paths[:, 6]
    # Entries at the expected numbers would give this line the slope of survival alone, 0.8.
    slope = np.polyfit(before, after - 1.4 * before / (1 + 0.4 * before / 400), 1)[0]
    assert abs(slope) < 0.03 and paths[:, -1].mean() == pytest.approx(400, rel=0.01)


def test_refusals():
    whales, catalogue = hmmcr.model("three_stage"), hmmcr.simulate(MODEL, VALUES, (1, 5), seed=1)
    with pytest.raises(hmmcr.HmmcrError, match="NUMBER AT THE START"):
        hmmcr.project(
            whales.changed(transitions={"resting": {"resting": "beta / (1 + previous(adults))"}}), WHALES, (1, 5)
        )
    with pytest.raises(hmmcr.HmmcrError, match="only survival, transitions"):
        hmmcr.model(whales.changed(initial={"resting": "previous(adults)"}))
    with pytest.raises(hmmcr.HmmcrError, match=r"need \[initial\]"):
        hmmcr.model(hmmcr.model("cjs").changed(stages={"alive": {"survival": "phi / (1 + previous(alive))"}}))
    with pytest.raises(hmmcr.HmmcrError, match="population likelihood"):
        hmmcr.fit(MODEL, catalogue, likelihood="conditional")
