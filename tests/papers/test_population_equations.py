"""The library against the papers' population, seen/unseen and likelihood equations, under every reading."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hmmcr
from tests.papers import cases
from tests.papers.rates import right_whale_rates
from tests.papers.right_whale_equations import Population

pytestmark = pytest.mark.filterwarnings("ignore:.*no.survey")

PRINTED_MARK_LOSS = {"mark_loss": "as_printed"}
UNSUCCESSFUL_HIDDEN = {"unsuccessful_seen": False}
READINGS = [
    *((model, options) for model in ("three_stage", "delta_loop", "common") for options in ({}, PRINTED_MARK_LOSS)),
    ("common", UNSUCCESSFUL_HIDDEN),
    ("common", UNSUCCESSFUL_HIDDEN | PRINTED_MARK_LOSS),
]
every_reading = pytest.mark.parametrize(
    ("model", "options"), READINGS, ids=["-".join([model, *options]) for model, options in READINGS]
)


def equations(model, options, params, years):
    as_printed, unsuccessful_seen = "mark_loss" in options, "unsuccessful_seen" not in options
    return Population(model, right_whale_rates(params, years), as_printed, unsuccessful_seen)


def assert_same_numbers(found, expected, model, years):
    in_model = {name: numbers for name, numbers in expected.items() if name != "unsuccessful" or model == "common"}
    cases.assert_same_series(found, in_model, years)


@every_reading
@cases.examples(5)
@given(data=st.data())
def test_numbers_and_likelihood(model, options, data):
    # From 17 years on, catalogued calves have passed through every age.
    params, years, histories = data.draw(cases.right_whale_case(model, shortest=17))
    at = cases.evaluate_right_whales(cases.shipped(model, **options), params, histories, "population")
    paper = equations(model, options, params, years)
    assert_same_numbers(at.abundance, paper.abundance(), model, years)
    assert_same_numbers(at.never_seen, paper.unseen(), model, years)
    for stage in ("receptive", "resting", "calving", *["unsuccessful"] * (model == "common")):
        seen = (at.abundance[stage] - at.never_seen[stage]).sel(year=list(years))
        rounding = cases.TOLERANCE * float(at.abundance[stage].max())
        cases.assert_equal(seen, [getattr(year.seen, stage) for year in paper.years], stage, atol=rounding)
    cases.assert_equal(cases.history_values(at, histories), [paper.expected_count(h) for h in histories])
    cases.assert_same_loglik(at.loglik, paper.loglik(histories), ever_seen=-paper.loglik([]))


@every_reading
@cases.examples(3)
@given(data=st.data())
def test_projection_and_growth_rate(model, options, data):
    years = cases.years_of(data.draw(st.integers(3, 20)))
    params = data.draw(cases.right_whale_params(model, years))
    found = hmmcr.project(cases.shipped(model, **options), params, years=(years[0], years[-1]))
    paper = equations(model, options, params, years)
    assert_same_numbers(found, paper.abundance(), model, years)
    cases.assert_equal(float(found["growth_rate"]), paper.growth_rate(), atol=cases.TOLERANCE)
