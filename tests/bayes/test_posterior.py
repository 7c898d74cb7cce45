"""What a posterior offers: tables, files, ArviZ and the command."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hmmcr
from tests.helpers import SAMPLES, run

pytestmark = pytest.mark.filterwarnings("ignore::hmmcr.HmmcrWarning")
SHORT = {"chains": 2, "draws": 30, "warmup": 30}
FLAGS = [part for key, value in SHORT.items() for part in (f"--{key}", value)]


@pytest.fixture(scope="module")
def fit():
    table = pd.DataFrame({"id": ["<b>", "b", "c", "d"], "ch": ["1101", "1010", "0110", "1100"], "freq": [4, 3, 6, 5]})
    return hmmcr.fit("jolly_seber", hmmcr.read(table), formulas={"entries": "1", "p": "I(trend/2)"})


@pytest.fixture(scope="module")
def posterior(fit):
    return hmmcr.sample(fit, seed=3, **SHORT)


def test_the_seed_decides_the_draws(fit, posterior):
    xr.testing.assert_identical(hmmcr.sample(fit, seed=3, **SHORT).draws, posterior.draws)
    assert not (hmmcr.sample(fit, seed=4, **SHORT).draws["phi"] == posterior.draws["phi"]).any()
    assert not (posterior.draws["phi"][0] == posterior.draws["phi"][1]).any()


def test_tables_are_shaped_like_a_fits_and_summarise_the_draws(fit, posterior):
    assert set(posterior.estimates["name"].values) == {*fit.estimates["name"].values, "realised(growth_rate)"}
    for table, kind in ((posterior.abundance, "expected"), (posterior.realised, "realised")):
        xr.align(table, fit.abundance, join="exact")
        assert list(table) == list(fit.abundance)
        upper = posterior.draws[f"{kind}_abundance"].quantile(0.975, ("chain", "draw"))
        np.testing.assert_allclose(table["upper"], upper, rtol=1e-6)
    assert posterior.estimates["estimate"].sel(name="p[2]") == posterior.draws["p"].sel(p_label="2").median()


def test_short_chains_are_warned_of(posterior):
    assert any("effective sample size" in each for each in posterior.warnings)
    assert any("chains disagree" in each for each in posterior.warnings)
    assert any("give more warmup= and draws=" in each for each in posterior.warnings)


def test_nuts_reports_its_divergences(posterior):
    assert isinstance(posterior.divergences, int)
    assert f", {posterior.divergences} divergences." in repr(posterior)


def test_stages_are_averaged_over_the_draws(posterior):
    phi, p = posterior.draws["phi"], posterior.draws["p"].sel(p_label="4")
    alive = posterior.stages("c").sel(id="c", year=4, stage="alive")
    assert alive == pytest.approx(float((phi * (1 - p) / (1 - phi * p)).mean()))
    paths = posterior.paths("c", draws=100).sel(id="c", year=4)
    assert float((paths == "alive").mean()) == pytest.approx(float(alive), abs=0.15)
    assert posterior.paths().dims == ("id", "year")


def test_a_saved_posterior_opens_here_and_in_arviz(posterior, tmp_path):
    import arviz

    posterior.save(tmp_path / "posterior.nc")
    loaded = hmmcr.load(tmp_path / "posterior.nc")
    assert repr(loaded) == repr(posterior)
    assert loaded._repr_html_() == posterior._repr_html_()
    xr.testing.assert_allclose(loaded.stages(), posterior.stages())
    for data in (arviz.from_netcdf(tmp_path / "posterior.nc"), loaded.to_arviz()):
        assert arviz.rhat(data, var_names="phi")["phi"] == posterior.diagnostics["r_hat"].sel(name="phi")
        assert data.sample_stats["diverging"].sum() == posterior.divergences


def test_the_command(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    saved, table = tmp_path / "posterior.nc", tmp_path / "tables.csv"
    flags = [*FLAGS, "--prior", "phi ~ beta(900, 100)", "--out", saved, "--csv", table, "--json"]
    found = run("sample", tmp_path / "fit.nc", "--seed", 3, *flags).json
    assert {"max_r_hat", "min_ess", "divergences"} <= found.keys()
    assert any("give more --draws" in each for each in found["warnings"])
    assert found["estimates"]["phi"]["estimate"] == pytest.approx(0.9, abs=0.02)
    assert found["realised_lower"]["alive"]["2"] >= 18
    assert set(pd.read_csv(table)["table"]) == {"estimates", "expected", "realised"}
    assert run("stages", saved, "--id", "b", "--draws", 5, "--json").json["b"]["2"]["alive"] == pytest.approx(1)
    as_text = run("sample", tmp_path / "fit.nc", "--seed", 3, *FLAGS)
    assert (as_text.out + as_text.err).count("The effective sample size falls") == 1
    assert "not from a posterior" in run("sample", saved, "--seed", 1).err


@pytest.mark.parametrize("settings", [{"seed": -1}, {"chains": 0}, {"draws": 2}, {"warmup": 1.5}, {"draws": 10**12}])
def test_bad_settings_are_refused(fit, settings):
    with pytest.raises(hmmcr.HmmcrError, match=next(iter(settings))):
        hmmcr.sample(fit, **{"seed": 1} | settings)


def test_without_the_extra_the_message_says_how_to_install_it(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "nutpie", None)
    with pytest.raises(hmmcr.HmmcrError, match=r'pip install "\.\[bayes\]"'):
        hmmcr.sample(fit, seed=1)


def test_the_individual_based_posterior_has_the_same_face(tmp_path):
    rates = json.loads((SAMPLES / "simulated" / "gray_whale_F.json").read_text())
    rates |= {"p": 0.7, "N_initial": 12, "weaned": 0.7, "availability_spread": 0}
    catalogue = hmmcr.simulate("gray_whale", rates, (2001, 2011), seed=2)
    hmmcr.fit("gray_whale", catalogue, fixed={key: rates[key] for key in rates.keys() - {"S"}}).save(
        tmp_path / "fit.nc"
    )
    saved = tmp_path / "posterior.nc"
    found = run("sample", tmp_path / "fit.nc", "--individual", "--seed", 1, *FLAGS, "--out", saved, "--json").json
    by_young = pd.DataFrame(found["mothers"]).groupby("young")["probability"].sum()
    np.testing.assert_allclose(by_young, 1)

    posterior = hmmcr.load(saved)
    assert "individual-based" in repr(posterior)
    assert found["divergences"] is None
    assert posterior.divergences is None
    for shown in (repr(posterior), posterior._repr_html_()):
        assert "least effective size" in shown
        assert "divergences" not in shown
    assert set(posterior.mothers["young"].values) == set(by_young.index)
    np.testing.assert_allclose(posterior.stages(["A2", "A1"]).sum("stage"), np.ones((2, 11)))
    numbers = hmmcr.forecast(posterior, 2013, draws=60)["trajectories"].sel(scenario="baseline").rename(name="series")
    drawn = posterior.draws["realised_abundance"]
    for each in (numbers, drawn):
        assert (each.sel(series=["female_calf", "male_calf"]).sum("series") == each.sel(series="lactating")).all()
    np.testing.assert_allclose(numbers.sel(year=slice(2011)).mean("draw"), drawn.mean(("chain", "draw")), rtol=1e-5)
