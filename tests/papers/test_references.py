"""Checks of the references themselves, with no part played by the library."""

import csv
import itertools
import json
import math

import pytest
from hypothesis import given

from tests.helpers import SAMPLES
from tests.papers import appendix_tables, cases, right_whale_paths
from tests.papers.gray_whale_biographies import GrayWhales, Sums
from tests.papers.rates import right_whale_rates
from tests.papers.right_whale_equations import Population

SIMULATED = SAMPLES / "simulated"


def true_values(name):
    def years_as_numbers(entries):
        return {int(key) if key.isdigit() else key: value for key, value in entries.items()}

    return json.loads((SIMULATED / f"{name}.json").read_text(), object_hook=years_as_numbers)


def rows(name):
    return list(csv.DictReader((SIMULATED / f"{name}.csv").read_text().splitlines()))


@cases.examples(3)
@given(cases.right_whale_params("common", cases.years_of(9)))
def test_listed_paths_cover_every_history_once(params):
    rates = right_whale_rates(params, cases.years_of(9))
    for code, stage in (("1", "calving"), ("C", "calf")):
        histories = [code + "".join(later) for later in itertools.product("01", repeat=8)]
        listed = [sum(right_whale_paths.paths(rates, history).values()) for history in histories]
        cases.assert_equal([right_whale_paths.sum_over_paths(rates, history, stage) for history in histories], listed)
        cases.assert_equal(sum(listed), 1)


@pytest.mark.parametrize(
    ("model", "years", "jax_loglik"),
    [
        ("three_stage", range(1979, 2013), -1519.9120333422145),
        ("delta_loop", range(1979, 2021), -2653.2182587427105),
        ("common", range(1993, 2019), 56.783945655144436),
    ],
)
def test_right_whale_equations_agree_with_the_jax_peer(model, years, jax_loglik):
    paper = Population(model, right_whale_rates(true_values(model), years))
    assert paper.loglik([row["ch"] for row in rows(model)]) == pytest.approx(jax_loglik, abs=1e-9)


def test_biographies_agree_with_the_jax_peer():
    years, sexes, events = range(1994, 1999), {}, {}
    for row in rows("gray_whale_F"):
        if int(row["year"]) in years:
            sexes[row["id"]] = row["sex"]
            events[row["id"], int(row["year"])] = row["event"]
    sums = Sums(GrayWhales(true_values("gray_whale_F"), years, no_survey=[1996]))
    counts = [sums.expected_count([events.get((whale, year)) for year in years], sex) for whale, sex in sexes.items()]
    # The peer's value for the catalogue cut off after 1998.
    assert sum(map(math.log, counts)) - sums.ever_seen() == pytest.approx(-17.331846641105983, abs=1e-10)


def test_the_cost_of_the_omitted_paths_is_as_the_docs_say():
    rates, gaps = right_whale_rates(true_values("delta_loop"), range(1979, 2021)), []
    for history in (row["ch"] for row in rows("delta_loop")):
        t = appendix_tables.sightings(history)[0]
        exact = right_whale_paths.sum_over_paths(rates[t:], history[t:], "calf" if history[t] == "C" else "calving")
        gaps.append(math.log(exact / appendix_tables.probability(rates, history)))
    assert (len(gaps), sum(gap > 1e-10 for gap in gaps), round(sum(gaps))) == (2209, 186, 238)
