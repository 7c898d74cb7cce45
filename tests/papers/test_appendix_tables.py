"""The library against the hand-derived tables of the 2021 paper, and the exact size of every difference."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.papers import appendix_tables as tables
from tests.papers import cases, right_whale_paths
from tests.papers.rates import ogive, right_whale_rates

pytestmark = pytest.mark.filterwarnings("ignore:.*no.survey")

YEARS = cases.years_of(23)
# Every route through Figures A2.2 and A2.3: each wait for the next sighting, and each length of silence at the end.
RESIGHTED = [code + "0" * (wait - 1) + "1" for code, least in (("1", 2), ("C", 6)) for wait in range(least, 22)]
NOT_RESIGHTED = [code + "0" * silence for code in "1C" for silence in range(22)]
LACKING = {"CA2": "10001", "FCA2": "C0000001", "MUCA13": "C00000000000000001"}


def compare(model, params, stretches, **reading):
    """The library's and the tables' probabilities of some stretches, each placed at the end of the series."""
    histories = [stretch.rjust(len(YEARS), "0") for stretch in stretches]
    at = cases.evaluate_right_whales(cases.shipped(model), params, histories, "conditional")
    rates = right_whale_rates(params, YEARS)
    return cases.history_values(at, histories), np.array([tables.probability(rates, h, **reading) for h in histories])


def final_rates(params, stretch):
    return right_whale_rates(params, YEARS[-len(stretch) :])


def omitted(rates, stretch):
    path = tables.omitted_path(stretch[0], len(stretch) - 1)
    return right_whale_paths.path_probability(rates, stretch, path) if path else 0


def assert_gap(library, printed, gap):
    assert np.all(np.asarray(gap) > 1000 * cases.TOLERANCE * library), "the gap must be large enough to see"
    cases.assert_equal(library, printed + gap)


def test_the_stretches_use_every_table():
    used = {name for stretch in RESIGHTED for name in tables.route(stretch[0], len(stretch) - 1)}
    assert used == {name for name in vars(tables.Tables) if name.isupper()}
    assert len(used) == 14


@cases.examples(5)
@given(cases.right_whale_params("three_stage", YEARS))
def test_every_table_is_exact_without_early_abortion(params):
    for model, given_params in (("three_stage", params), ("delta_loop", params | {"delta": 0})):
        cases.assert_equal(*compare(model, given_params, RESIGHTED + NOT_RESIGHTED), model)


@cases.examples(6)
@given(cases.right_whale_params("delta_loop", YEARS))
def test_all_but_three_tables_are_exact_with_early_abortion(params):
    complete = [stretch for stretch in RESIGHTED + NOT_RESIGHTED if stretch not in LACKING.values()]
    cases.assert_equal(*compare("delta_loop", params, complete))


@pytest.mark.parametrize("table", LACKING)
@cases.examples(6)
@given(cases.right_whale_params("delta_loop", YEARS))
def test_each_of_the_three_lacks_exactly_one_path(table, params):
    stretch = LACKING[table]
    assert table in tables.route(stretch[0], len(stretch) - 1)
    # Late maturity keeps the share of females still immature at 14 far above rounding error.
    params = params | {"a_m": params["a_m"] + 4}
    assert_gap(*compare("delta_loop", params, [stretch]), omitted(final_rates(params, stretch), stretch))


@pytest.mark.parametrize("model", ["three_stage", "delta_loop"])
@cases.examples(10)
@given(data=st.data())
def test_whole_histories_equal_the_tables_with_their_omitted_paths(model, data):
    params, years, histories = data.draw(cases.right_whale_case(model, longest=34))
    at = cases.evaluate_right_whales(cases.shipped(model), params, histories, "conditional")
    rates = right_whale_rates(params, years)
    expected = [tables.probability(rates, history, add=omitted) for history in histories]
    cases.assert_equal(cases.history_values(at, histories), expected)
    cases.assert_equal(at.loglik, np.log(expected).sum(), atol=cases.TOLERANCE)


@cases.examples(5)
@given(cases.right_whale_params("delta_loop", YEARS))
def test_the_dead_row_as_printed_lacks_those_who_died_before_the_last_step(params):
    stretches = ["1" + "0" * silence for silence in range(2, 9)]
    died_earlier = [
        sum(p for path, p in right_whale_paths.paths(final_rates(params, s), s).items() if path[-2] == "dead")
        for s in stretches
    ]
    assert_gap(*compare("delta_loop", params, stretches, dead_accumulate=False), died_earlier)


@cases.examples(4)
@given(cases.right_whale_params("three_stage", YEARS))
def test_the_ogive_as_printed_loses_those_it_leaves_immature_at_fourteen(params):
    params = params | {"a_m": params["a_m"] + 4}
    stretches = ["C" + "0" * (age - 1) + "1" for age in (16, 18)]
    lost = []
    for stretch in stretches:
        rates = final_rates(params, stretch)
        late = sum(p for path, p in right_whale_paths.paths(rates, stretch).items() if "immature[14]" in path)
        lost.append(late * (1 - ogive(rates[14], 14)))
    assert_gap(*compare("three_stage", params, stretches, phi=ogive), lost)


@cases.examples(6)
@given(cases.right_whale_params("delta_loop", YEARS[:11]))
def test_stage_probabilities_are_shares_of_the_listed_paths(params):
    histories = ["C0000000000", "C0000001000", "C0000000101", "10001000000", "10000001001"]
    stages = cases.evaluate_right_whales(cases.shipped("delta_loop"), params, histories, "conditional").stages()
    for whale, history in zip(cases.ids(histories), histories, strict=True):
        paths = right_whale_paths.paths(right_whale_rates(params, YEARS[:11]), history)
        names = stages["stage"].to_numpy().tolist()
        expected = np.zeros((len(history), len(names)))
        for path, probability in paths.items():
            expected[range(len(path)), [names.index(stage) for stage in path]] += probability
        found = stages.sel(id=whale, year=list(YEARS[:11])).transpose("year", "stage")
        cases.assert_equal(found, expected / sum(paths.values()), history, atol=1e-14)
