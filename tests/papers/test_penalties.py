"""The presets' penalties against the papers' formulas."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hmmcr
from tests.papers import cases
from tests.papers.rates import right_whale_rates
from tests.papers.right_whale_equations import Population, penalty

pytestmark = pytest.mark.filterwarnings("ignore:.*no.survey")


def between(p, first, last):
    return [p[year] for year in range(first, last + 1)]


def start_penalty(params):
    return penalty(between(params["p_adult"], 1979, 1981), between(params["p_adult"], 1982, 1991))


def rho_penalty(params):
    return start_penalty(params) + (params["rho"] - 0.902) ** 2 / (2 * 0.081**2)


def end_penalty(params):
    end = penalty(between(params["p_adult"], 2015, 2020), between(params["p_adult"], 1982, 2014))
    return start_penalty(params) + 2.5 * end


@pytest.mark.parametrize(
    ("preset", "options", "penalties"),
    [
        ("three_stage:south_africa_2012", {}, start_penalty),
        ("three_stage:south_africa_2012_rho_penalty", {}, rho_penalty),
        ("delta_loop:south_africa_2020", {"weight": 2.5}, end_penalty),
        ("common:australia_2018", {}, start_penalty),
    ],
)
@cases.examples(3)
@given(data=st.data())
def test_the_objective_is_the_penalties_less_the_loglik(preset, options, penalties, data):
    model = preset.split(":")[0]
    params, years, histories = data.draw(cases.right_whale_case(model, shortest=42, longest=42))
    objective = hmmcr.objective(cases.shipped(preset, **options), cases.right_whale_catalogue(histories), fixed=params)
    paper = Population(model, right_whale_rates(params, years))
    value, _ = objective.value_and_gradient(objective.start)
    cases.assert_equal(value, penalties(params) - paper.loglik(histories))


def test_the_australian_end_penalty_takes_its_mean_and_sd_from_the_time_invariant_fit():
    """A26."""
    years = range(1993, 2019)
    fixed = {"S": 0.97, "alpha": 0.04, "gamma": 0.05, "a_m": 5, "omega": 0.5}
    fixed |= {"N_calving": 87, "N_receptive": 61, "N_resting": 102}
    truth = fixed | {"Sj": 0.874, "rho": 0.804, "tau": 1.005, "p_calf": 0.046, "p_adult": 0.4}
    truth["beta"] = {year: (0.2, 0.7, 0.4, 0.6, 0.3)[year % 5] for year in years}
    catalogue = hmmcr.simulate("three_stage", truth, (years[0], years[-1]), seed=1)

    def fitted(**options):
        fit = hmmcr.fit(cases.shipped("common:australia_2018", **options), catalogue, fixed=fixed, starts=1)
        return fit, [float(fit.estimates["estimate"].sel(name=f"p_adult[{year}]")) for year in range(2012, 2019)]

    _, invariant = fitted()
    fit, penalised = fitted(beta="random", weight=2.5)
    assert fit.parts["end penalty"] == pytest.approx(2.5 * penalty(penalised, invariant), rel=1e-6)
