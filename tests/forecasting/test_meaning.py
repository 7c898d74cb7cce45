"""A scenario means what it says, and leaves the living as they are."""

import numpy as np
import pandas as pd
import pytest

import hmmcr
from tests.graph.test_density import WHALES

pytestmark = pytest.mark.filterwarnings("ignore::hmmcr.HmmcrWarning")
STEADY = "jolly_seber:constant_entry"
BIRDS = hmmcr.simulate(STEADY, {"phi": 0.8, "p": 0.6, "starting": 200, "entries": 40}, (2001, 2010), seed=1)


def test_a_sex_ratio_changes_only_the_calves():
    values = WHALES | {"beta": 0.2}
    catalogue = hmmcr.simulate("three_stage", values, (1, 10), seed=1)
    fit = hmmcr.fit("three_stage", catalogue, fixed={key: value for key, value in values.items() if key != "S"})
    result = hmmcr.forecast(fit, 11, scenarios={"fewer": {"fix": {"female_ratio": 0.3}}})
    means = result["trajectories"].sel(year=11).mean("draw").diff("scenario").squeeze()
    assert means.sel(name="calf") < -10 and "keeps the fitted female_ratio" in result.attrs["warnings"]
    assert float(means.sel(name="total")) == pytest.approx(2 * float(means.sel(name="calf")), abs=1)


def test_a_number_that_is_fixed_for_each_group_says_so():
    histories = ["".join(map(str, row)) for row in BIRDS.events]
    table = pd.DataFrame({"ch": histories, "sex": np.resize(["F", "M"], len(histories))})
    fit = hmmcr.fit(STEADY, table, formulas={"phi": "sex"})
    for name, is_warned in (("entries", True), ("entries[F]", False)):
        said = hmmcr.forecast(fit, 12, scenarios={"a": {"fix": {name: 30}}}, draws=20).attrs["warnings"]
        assert ("so 60 in all" in said) == is_warned
    assert "so 60 in all" in hmmcr.fit(STEADY, table, formulas={"phi": "sex"}, fixed={"entries": 30}).warnings[0]


def test_a_spline_in_a_supplied_covariate_is_forecast():
    ice = dict(zip(range(2001, 2014), [3, 1, 4, 1.5, 5, 9, 2, 6, 5.5, 3.5, 4, 4.5, 12], strict=True))
    fit = hmmcr.fit(STEADY, BIRDS, formulas={"phi": "bs(ice, 3)"}, yearly={"ice": ice})
    result = hmmcr.forecast(fit, 2013, scenarios={"closed": {"fix": {"entries": 0}}}, draws=2000)
    alive = result["trajectories"].sel(scenario="closed", name="alive").mean("draw")
    expected = float(fit.predict("phi", ice=4.5)["estimate"])
    assert float(alive.sel(year=2013) / alive.sel(year=2012)) == pytest.approx(expected, abs=0.01)
    assert "In 2013, ice is outside" in result.attrs["warnings"]


@pytest.mark.parametrize(
    ("model", "terms", "is_warned"),
    [
        ("jolly_seber", "trend", True),
        ("jolly_seber", "1", True),
        ("jolly_seber", "(1|year)", True),
        ("jolly_seber", "year", False),
        ("jolly_seber", "trend + I(year == 2001)", False),
        (STEADY, "trend", False),
    ],
)
def test_the_first_years_population_is_not_one_years_entries(model, terms, is_warned):
    fit = hmmcr.fit(model, BIRDS, formulas={"entries": terms}, starts=1)
    assert any("is the whole population" in each for each in fit.warnings) == is_warned
