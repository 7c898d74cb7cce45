"""Forecasts against distributions that can be written down."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import hmmcr

pytestmark = pytest.mark.filterwarnings("ignore::hmmcr.HmmcrWarning")
# With p at 1 these are censuses: 100, 110 and 120 animals, of which 80 and 90 survive; 30 enter each year.
CENSUS = {"111": 65, "110": 15, "100": 20, "011": 25, "010": 5, "001": 30}
CLOSED = {"fix": {"entries": 0}}


def counted(counts=CENSUS, fixed=None, **changes):
    catalogue = hmmcr.read(pd.DataFrame({"ch": list(counts), "freq": list(counts.values())}))
    return hmmcr.fit("jolly_seber", catalogue, fixed={"p": 1} | (fixed or {}), **changes)


def drawn(result, year, scenario="baseline", name="alive"):
    return result["trajectories"].sel(scenario=scenario, name=name, year=year).values


def assert_moments(values, mean, variance):
    assert values.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / len(values)))
    assert values.var() == pytest.approx(variance, rel=4.5 * np.sqrt(2 / len(values)))


def test_known_rates_give_binomial_survivors_and_poisson_entries():
    result = hmmcr.forecast(counted(fixed={"phi": 0.8, "entries": 25}), 6, draws=3000)
    assert [set(drawn(result, year)) for year in (1, 2, 3)] == [{100}, {110}, {120}]
    grid = np.arange(300)
    exact = np.convolve(stats.binom.pmf(grid, 120, 0.8**3), stats.poisson.pmf(grid, 25 * (1 + 0.8 + 0.64))).cumsum()
    alive = result.sel(scenario="baseline", name="alive", year=6)
    assert alive["decline"] == pytest.approx(exact[119], abs=0.03)
    for number, growth, share in (("estimate", "", 0.5), ("lower", "_lower", 0.025), ("upper", "_upper", 0.975)):
        assert alive[number] == pytest.approx(exact.searchsorted(share), abs=1.5)
        assert alive[f"growth{growth}"] == pytest.approx(float(alive[number] / 120) ** (1 / 3) - 1, abs=1e-4)


def test_a_fit_adds_the_error_of_its_estimates():
    result = hmmcr.forecast(counted(), 6, scenarios={"closed": CLOSED}, draws=3000)
    error = np.sqrt(1 / 170 + 1 / 40)
    phi = expit(stats.norm(logit(170 / 210), error).ppf((np.arange(2000) + 0.5) / 2000)) ** 3
    assert_moments(drawn(result, 6, "closed"), 120 * phi.mean(), 120 * (phi * (1 - phi)).mean() + 120**2 * phi.var())


def test_a_posterior_gives_beta_binomial_survivors():
    posterior = hmmcr.sample(counted(), seed=1, chains=2, draws=600, warmup=100)
    result = hmmcr.forecast(posterior, 4, scenarios={"closed": CLOSED}, draws=1200)
    assert_moments(drawn(result, 4, "closed"), *stats.betabinom(120, 171, 41).stats())


def test_each_future_year_draws_its_own_random_effect():
    fit = counted(fixed={"phi": 0.8, "sd(phi)": 0.7}, formulas={"phi": "(1|year)"})
    result = hmmcr.forecast(fit, 5, scenarios={"closed": CLOSED}, draws=3000)
    phi = expit(stats.norm(logit(0.8), 0.7).ppf((np.arange(2000) + 0.5) / 2000))
    first, second = phi.mean() ** 2, (phi**2).mean() ** 2
    assert_moments(drawn(result, 5, "closed"), 120 * first, 120 * (first - second) + 120**2 * (second - first**2))


def test_a_rate_with_no_future_repeats_past_years_together_and_never_the_first_numbers():
    fit = counted(
        fixed={"phi": {1: 1.0, 2: 0.5}, "entries": {1: 5000, 2: 400, 3: 1}}, counts={"111": 60, "110": 40, "011": 60}
    )
    with pytest.warns(hmmcr.HmmcrWarning, match="no values of entries, phi .* one of 2 past steps"):
        alive = drawn(hmmcr.forecast(fit, 4, draws=2000), 4)
    assert (alive > 300).mean() == pytest.approx(0.5, abs=0.04)
    assert_moments(alive[alive > 300], 520, 400)
    assert_moments(alive[alive < 300], 61, 31)


def test_a_held_rate_stays_at_that_years_level():
    fit = counted(fixed={"phi": {1: 0.9, 2: 0.5}})
    result = hmmcr.forecast(fit, 5, scenarios={"good": CLOSED | {"hold": {"phi": 1}}}, draws=2000)
    assert_moments(drawn(result, 5, "good"), *stats.binom(120, 0.81).stats())


def test_a_trend_is_held_flat():
    fit = counted({"111": 4000, "110": 4000, "100": 2000}, formulas={"phi": "trend"})
    last = fit.estimates["estimate"].sel(name="phi[3]").item()
    result = hmmcr.forecast(fit, 5, scenarios={"closed": CLOSED}, draws=200)
    assert np.median(drawn(result, 5, "closed")) == pytest.approx(4000 * last**2, rel=0.04)


@pytest.mark.parametrize(("ahead", "lacks"), [({3: 1.0, 4: 1.0}, False), ({3: 1.0}, True)])
def test_a_yearly_covariate_is_used_as_far_as_it_goes(ahead, lacks):
    ice = {1: 1.0, 2: 0.0} | ahead
    yearly = pd.DataFrame({"year": list(ice), "ice": list(ice.values())})
    fit = counted({"111": 400, "110": 400, "100": 200}, formulas={"phi": "ice"}, yearly=yearly)
    result = hmmcr.forecast(fit, 5, scenarios={"closed": CLOSED}, draws=400)
    assert ("entries, phi" in result.attrs["warnings"]) == lacks
    assert drawn(result, 4, "closed").mean() == pytest.approx(320, rel=0.01)
    assert drawn(result, 5, "closed").mean() == pytest.approx(320 * (0.65 if lacks else 0.8), rel=0.04)


def test_animals_lost_on_the_last_occasion_have_no_future():
    fit = counted({"111": 50, "011": -20, "001": 10}, fixed={"phi": 1, "entries": 30})
    result = hmmcr.forecast(fit, 4, scenarios={"closed": CLOSED}, draws=10)
    assert (set(drawn(result, 3)), set(drawn(result, 4, "closed"))) == ({80}, {60})


def test_right_whales_follow_the_papers_equations_on_average():
    rates = {
        "S": 0.98,
        "Sj": 0.85,
        "alpha": 0.05,
        "beta": 0.2,
        "gamma": 0.1,
        "rho": 0.8,
        "a_m": 6,
        "omega": 1,
        "tau": 0.9,
    }
    rates |= {"N_calving": 20, "N_receptive": 20, "N_resting": 20, "p_adult": 0.7, "p_calf": 0.1}
    fit = hmmcr.fit("three_stage", hmmcr.simulate("three_stage", rates, (1, 8), seed=1), fixed=rates)
    result = hmmcr.forecast(fit, 20, scenarios={"slow": {"fix": {"beta": 0.6}}}, draws=600)
    names = ["calf", *(f"immature[{age}]" for age in range(1, 15)), "receptive", "calving", "resting"]
    ages = np.arange(1, 15)
    maturing = np.select([ages < 4, ages < 14], [0, expit(ages - 6.0)], 1)
    for scenario, beta in (("baseline", 0.2), ("slow", 0.6)):
        calf, *immature, receptive, calving, resting = drawn(result, 8, scenario, names).mean(axis=0)
        for _ in range(12):
            receptive, calving, resting = 0.98 * np.array(
                [
                    maturing @ immature + 0.05 * calving + (1 - beta) * resting,
                    0.9 * receptive,
                    0.1 * receptive + 0.95 * calving + beta * resting,
                ]
            )
            immature, calf = np.append(0.85 * calf, (0.98 * (1 - maturing) * immature)[:-1]), calving / 2
        total = drawn(result, 20, scenario, "total")
        exact = 2 * (calf + immature.sum() + receptive + calving + resting)
        assert total.mean() == pytest.approx(exact, abs=3 * total.std() / np.sqrt(600))
