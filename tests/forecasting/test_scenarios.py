"""Scenarios, refusals and the command."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hmmcr
from tests.helpers import SAMPLES, run

pytestmark = pytest.mark.filterwarnings("ignore::hmmcr.HmmcrWarning")
GRAY = json.loads((SAMPLES / "simulated" / "gray_whale_F.json").read_text()) | {"p": 0.6, "N_initial": 25}
TABLE = pd.DataFrame(
    {
        "ch": ["1101", "1010", "0110", "1100", "0011", "0001"] * 2,
        "freq": [8, 6, 12, 10, 9, 7] * 2,
        "sex": [*"FFFFFFMMMMMM"],
    }
)


@pytest.fixture(scope="module")
def whales():
    catalogue = hmmcr.simulate("gray_whale", GRAY, (2001, 2012), seed=1)
    fixed = GRAY | {
        "availability_spread": 0,
        "productivity_spread": 2.0,
        "S_calf": dict.fromkeys(range(2001, 2013), 0.7) | {2008: 0.1},
    }
    return hmmcr.fit("gray_whale", catalogue, fixed=fixed)


@pytest.fixture(scope="module")
def birds():
    return hmmcr.fit("jolly_seber", hmmcr.read(TABLE), formulas={"phi": "sex"})


def test_holding_a_year_equals_fixing_its_value_and_leaves_the_past_alone(whales):
    scenarios = {
        "held": {"hold": {"S_calf": 2008}},
        "fixed": {"fix": {"S_calf": 0.1}},
        "same": {"fix": {"preg_effect": 0}},
    }
    paths = hmmcr.forecast(whales, 2025, scenarios=scenarios, draws=60)["trajectories"]
    baseline, held, fixed, same = (paths.sel(scenario=name, drop=True) for name in ("baseline", *scenarios))
    xr.testing.assert_equal(held, fixed)
    xr.testing.assert_equal(same, baseline)  # the strata keep their shifts
    xr.testing.assert_equal(held.sel(year=slice(2012)), baseline.sel(year=slice(2012)))
    assert held.sel(name="aged_1_plus", year=2025).mean() < 0.8 * baseline.sel(name="aged_1_plus", year=2025).mean()
    future = baseline.sel(year=slice(2013, None))
    assert (future.sel(name=["female_calf", "male_calf"]).sum("name") == future.sel(name="lactating")).all()


def test_a_scenario_can_name_a_group_and_years(birds):
    scenarios = {"cull": {"fix": {"phi[M,5]": 0, "entries": 0}}}
    upper = hmmcr.forecast(birds, 6, scenarios=scenarios, draws=50)["upper"].sel(scenario="cull")
    assert (upper.sel(name=["alive[F]", "alive[M]"], year=[5, 6]) > 0).values.tolist() == [[True, True], [True, False]]


def test_confounding_that_reaches_the_forecast_is_warned_of(birds):
    loose = hmmcr.fit("jolly_seber", hmmcr.read(TABLE), formulas={"phi": "year", "p": "year"})
    assert "confounded" in hmmcr.forecast(loose, 6, draws=10).attrs["warnings"]
    assert "confounded" not in hmmcr.forecast(birds, 6, draws=10).attrs["warnings"]


def test_branches_that_sum_past_one_are_refused():
    rates = json.loads((SAMPLES / "simulated" / "delta_loop.json").read_text())
    rates = {name: np.mean(list(value.values())) if isinstance(value, dict) else value for name, value in rates.items()}
    fit = hmmcr.fit("delta_loop", hmmcr.simulate("delta_loop", rates, (1, 5), seed=1), fixed=rates)
    with pytest.raises(hmmcr.HmmcrError, match="Scenario 'odd': 10 of 10 draws have impossible rates"):
        hmmcr.forecast(fit, 8, scenarios={"odd": {"fix": {"delta": 0.99}}}, draws=10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"to": 4}, "after the catalogue's last"),
        ({"span": (5, 9)}, "from 1 to 6"),
        ({"draws": 0}, "draws"),
        ({"scenarios": {"baseline": {}}}, "other than 'baseline'"),
        ({"scenarios": {"a": {"phi": 0.5}}}, "write it as"),
        ({"scenarios": {"a": {"keep": {"phi": 2}}}}, "unknown key 'keep'"),
        ({"scenarios": {"a": {"fix": {"p": 0.5}}}}, "unknown rate .* 'p'"),
        ({"scenarios": {"a": {"fix": {"phi": 1.5}}}}, "from 0 to 1"),
        ({"scenarios": {"a": {"fix": {"phi[2]": 0.5}}}}, "no year of the forecast"),
        ({"scenarios": {"a": {"hold": {"entries": 1}}}}, "from 2 to 4"),
        ({"scenarios": {"a": {"hold": {"phi": 2}, "fix": {"phi": 0.5}}}}, "both held and fixed"),
    ],
)
def test_bad_requests_are_refused(birds, arguments, message):
    with pytest.raises(hmmcr.HmmcrError, match=message):
        hmmcr.forecast(birds, **{"to": 6} | arguments)


def test_what_the_fit_cannot_say_is_refused():
    with pytest.raises(hmmcr.HmmcrError, match="needs the population likelihood"):
        hmmcr.forecast(hmmcr.fit("cjs", hmmcr.read(TABLE)), 6)
    yearly = hmmcr.fit("jolly_seber", hmmcr.read(TABLE), formulas={"phi": "year"})
    with pytest.raises(hmmcr.HmmcrError, match="no information on phi in 4"):
        hmmcr.forecast(yearly, 6, scenarios={"a": {"hold": {"phi": 4}}})


def test_the_command(birds, tmp_path):
    birds.save(tmp_path / "fit.nc")
    _, table = run("forecast", tmp_path / "fit.nc", "--to", 6).out.split("\n\n")
    header, first_row, *_ = table.splitlines()
    shown = dict(zip(header.split(), first_row.split(), strict=True))
    assert "decline" in shown
    assert all(shown[column].isdigit() for column in ("estimate", "lower", "upper"))
    flags = ["--hold", "entries=3", "--fix", "phi=0.2", "--span", "2:6", "--draws", 50, "--out", tmp_path / "out.csv"]
    found = run("forecast", tmp_path / "fit.nc", "--to", 6, *flags, "--json").json
    scenarios = {"scenario": {"hold": {"entries": 3}, "fix": {"phi": 0.2}}}
    result = hmmcr.forecast(birds, 6, scenarios=scenarios, span=(2, 6), draws=50).sel(scenario="scenario", name="alive")
    assert found["last_year"] == result.attrs["last_year"] == 4
    assert found["growth"]["scenario"]["alive"] == result["growth"]
    table = pd.read_csv(tmp_path / "out.csv").query("scenario == 'scenario' and name == 'alive'")
    np.testing.assert_allclose(table["upper"], result["upper"])
