"""The gray whale model against an explicit sum over biographies."""

import math
import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hmmcr
from tests.papers import cases
from tests.papers import gray_whale_biographies as reference

pytestmark = pytest.mark.filterwarnings("ignore:.*no.survey")

EVERY_CASE = {
    "S": st.floats(0.8, 0.995),
    "S_calf": st.floats(0.4, 0.95),
    "weaned": st.floats(0.05, 0.9),
    "preg_first": st.floats(0.05, 0.6),
    "preg_slope": st.floats(-0.3, 0.8),
    "preg_lactating": st.floats(0.1, 0.8),
    "preg_resting": st.floats(0.2, 0.9),
    "N_initial": st.floats(10, 500),
}
AVAILABILITY = {"availability_spread": st.floats(0.2, 2.5)}
SEX_RATIO = {"female_ratio": st.floats(0.25, 0.7)}
IMMIGRATION = {
    "immigration": st.floats(0.2, 10),
    "immigrant_female_ratio": st.floats(0.1, 0.9),
}
PRESETS = {
    "A": {},
    "E": AVAILABILITY | {"productivity_spread": st.floats(0.2, 2.5)},
    "F": AVAILABILITY | SEX_RATIO,
    "J": AVAILABILITY | SEX_RATIO | IMMIGRATION,
}


def sighted_whales(sums, rng, count):
    """Histories with a sex. Biographies and results are picked evenly, so that rare lives are tested too."""
    whales = []
    while len(whales) < count:
        pick = rng.randrange(len(sums.biographies))
        history = tuple(rng.choice(list(results)) for results in sums.P[pick])
        if any(history):
            whales.append((history, sums.biographies[pick].sex if len(whales) % 2 else ""))
    return whales


def evaluate(preset, params, whales, years, no_survey):
    rows = [
        {"id": name, "year": year, "event": event, "sex": sex}
        for name, (history, sex) in zip(cases.ids(whales), whales, strict=True)
        for year, event in zip(years, history, strict=True)
        if event
    ]
    catalogue = hmmcr.read(pd.DataFrame(rows), years=(years[0], years[-1]), no_survey=no_survey)
    return hmmcr.evaluate(cases.shipped(f"gray_whale:{preset}"), catalogue, params, likelihood="population")


def assert_equals_the_sum_over_biographies(preset, params, years, no_survey, seed):
    population = reference.GrayWhales(params, years, no_survey)
    sums = reference.Sums(population)
    whales = sighted_whales(sums, random.Random(seed), 12)
    at = evaluate(preset, params, whales, years, no_survey)

    numbers = [reference.by_stage(population.numbers[year]) for year in years]
    cases.assert_same_series(at.abundance, {stage: [n[stage] for n in numbers] for stage in reference.LIVING}, years)

    counts = [sums.expected_count(*whale) for whale in whales]
    cases.assert_equal(cases.history_values(at, whales), counts)
    ever_seen = sums.ever_seen()
    cases.assert_same_loglik(at.loglik, sum(map(math.log, counts)) - ever_seen, ever_seen)

    stages = ["unborn", *reference.LIVING, "dead"]
    found = at.stages().sel(id=cases.ids(whales), year=list(years), stage=stages).transpose("id", "year", "stage")
    posteriors = [sums.stage_probabilities(*whale) for whale in whales]
    expected = np.array([[[posterior[year, stage] for stage in stages] for year in years] for posterior in posteriors])
    cases.assert_equal(found, expected, "stage probabilities", atol=1e-14)


def draw_params(data, preset, surveys):
    return data.draw(st.fixed_dictionaries(EVERY_CASE | PRESETS[preset] | {"p": cases.by_year(0.1, 0.9, surveys)}))


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("surveyed", ["1111", "101101", "01010"])
@cases.examples(3)
@given(data=st.data(), seed=st.integers(0, 1000))
def test_numbers_likelihood_and_stages(preset, surveyed, data, seed):
    years = range(1994, 1994 + len(surveyed))
    no_survey = [year for year, looked in zip(years, surveyed, strict=True) if looked == "0"]
    params = draw_params(data, preset, [year for year in years if year not in no_survey])
    assert_equals_the_sum_over_biographies(preset, params, years, no_survey, seed)


@pytest.mark.parametrize("preset", ["E", "J"])
@cases.examples(4)
@given(data=st.data(), seed=st.integers(0, 1000))
def test_rates_that_differ_by_year_and_stage_group(preset, data, seed):
    years = range(1994, 1999)
    modelled = range(years[0] - reference.LEAD_IN, years[-1] + 1)
    ranges = {"S": (0.8, 0.995), "S_calf": (0.4, 0.95), "preg_effect": (-1, 1)}
    ranges |= {"immigration": (0.2, 10)} if preset == "J" else {}
    params = draw_params(data, preset, years)
    del params["p"]
    params |= {name: data.draw(cases.by_year(*limits, modelled)) for name, limits in ranges.items()}
    params |= {f"p[{group}]": data.draw(cases.by_year(0.1, 0.9, years)) for group in reference.GROUPS}
    assert_equals_the_sum_over_biographies(preset, params, years, [], seed)
