"""Rates that depend on numbers."""

import numpy as np
import pytest

import hmmcr

pytestmark = pytest.mark.filterwarnings("ignore::hmmcr.HmmcrWarning")
MODEL = "gallery/density_dependent"
VALUES = {"phi": 0.8, "p": 0.5, "starting": 50, "growth": 0.4, "K": 400}
CROWDED = {"resting": {"resting": "beta * previous(adults, 190) / (previous(adults, 190) + 200)"}}
WHALES = {
    "S": 0.97,
    "Sj": 0.85,
    "alpha": 0.03,
    "beta": 0.9,
    "gamma": 0.1,
    "rho": 0.9,
    "a_m": 6.5,
    "omega": 1,
    "tau": 1,
    "N_calving": 60,
    "N_receptive": 60,
    "N_resting": 70,
    "p_adult": 0.8,
    "p_calf": 0.5,
}


def crowded_whales():
    return hmmcr.model("three_stage").changed(transitions=CROWDED)


def test_the_projection_is_the_logistic_curve():
    expected = 400 / (1 + (400 / 50 - 1) * 1.4 ** -np.arange(30))
    assert hmmcr.project(MODEL, VALUES, (1, 30))["alive"].values == pytest.approx(expected)


def test_a_move_reads_the_numbers_of_the_year_that_it_leaves():
    numbers = hmmcr.project(crowded_whales(), WHALES, (1, 12))
    rests_again = WHALES["beta"] * numbers["mature"] / (numbers["mature"] + 200)
    bound_to_rest = (
        numbers["resting"] * rests_again
        + numbers["calving"] * (1 - WHALES["alpha"])
        + numbers["receptive"] * WHALES["gamma"]
    )
    resting_next_year = WHALES["S"] * bound_to_rest
    assert numbers["resting"].values[1:] == pytest.approx(resting_next_year.values[:-1])


@pytest.mark.parametrize("whales", [False, True])
def test_the_gradient_goes_through_the_numbers(whales):
    model = crowded_whales() if whales else MODEL
    values = WHALES if whales else VALUES
    objective = hmmcr.objective(model, hmmcr.simulate(model, values, (1, 10), seed=1))
    step = 1e-6
    steps = step * np.eye(len(objective.start))
    ahead, _ = objective.values_and_gradients(objective.start + steps)
    behind, _ = objective.values_and_gradients(objective.start - steps)
    _, gradient = objective.value_and_gradient(objective.start)
    assert gradient == pytest.approx((ahead - behind) / (2 * step), abs=1e-4)


def test_a_forecast_uses_the_simulated_numbers():
    catalogue = hmmcr.simulate(MODEL, VALUES | {"p": 0.9}, (1, 4), seed=1)
    fit = hmmcr.fit(MODEL, catalogue, fixed={key: value for key, value in VALUES.items() if key != "p"})
    trajectories = hmmcr.forecast(fit, 30, draws=4000)["trajectories"]
    alive = trajectories.sel(name="alive").values[:, 0]  # (draws, years), in the only scenario

    before, after = alive[:, 5], alive[:, 6]
    expected_after = 1.4 * before / (1 + 0.4 * before / 400)
    # Were entries set by the expected numbers, `after` would rise with `before` by survival alone, and not as expected.
    slope, _ = np.polyfit(before, after - expected_after, 1)
    assert abs(slope) < 0.03
    assert alive[:, -1].mean() == pytest.approx(VALUES["K"], rel=0.01)


def test_starting_numbers_that_read_such_a_rate_need_a_number_to_start_from():
    model = hmmcr.model("three_stage").changed(transitions={"resting": {"resting": "beta / (1 + previous(adults))"}})
    with pytest.raises(hmmcr.HmmcrError, match="NUMBER AT THE START"):
        hmmcr.project(model, WHALES, (1, 5))


def test_starting_numbers_cannot_read_earlier_ones():
    model = hmmcr.model("three_stage").changed(initial={"resting": "previous(adults)"})
    with pytest.raises(hmmcr.HmmcrError, match="only survival, transitions"):
        hmmcr.model(model)


def test_a_model_with_no_population_has_no_numbers_to_read():
    model = hmmcr.model("cjs").changed(stages={"alive": {"survival": "phi / (1 + previous(alive))"}})
    with pytest.raises(hmmcr.HmmcrError, match=r"need \[initial\]"):
        hmmcr.model(model)


def test_the_conditional_likelihood_has_no_numbers_to_read():
    catalogue = hmmcr.simulate(MODEL, VALUES, (1, 5), seed=1)
    with pytest.raises(hmmcr.HmmcrError, match="population likelihood"):
        hmmcr.fit(MODEL, catalogue, likelihood="conditional")
