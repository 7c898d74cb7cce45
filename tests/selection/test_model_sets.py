import csv

import pytest

import hmmcr
from hmmcr import HmmcrError, HmmcrWarning
from tests.helpers import run

MODEL = """
extends = "cjs"
options.strength = { default = 1 }
penalties.near = { on = "p", mean = 0.5, sd = 0.05, weight = "{strength}" }
presets.trend.parameters.phi.formula = "trend"
presets.year.parameters.phi.formula = "year"
"""


@pytest.fixture
def folder(tmp_path, monkeypatch, catalogue):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.toml").write_text(MODEL)
    catalogue.save("data.csv")
    return tmp_path


def test_a_set_gives_the_fits_that_single_calls_give(fits, catalogue):
    assert list(fits) == ["constant", "trend", "year", "random"] and not fits.failures
    assert fits["trend"].loglik == hmmcr.fit("cjs", catalogue, formulas={"phi": "trend"}, starts=1).loglik


def test_a_models_own_changes_add_to_the_shared_ones(catalogue):
    fits = hmmcr.fit_all([("cjs", {"formulas": {"phi": "trend"}})], catalogue, formulas={"p": "trend"}, starts=1)
    assert fits["cjs"].n_parameters == 4


def test_a_misspelt_keyword_of_one_model_is_refused(catalogue):
    with pytest.raises(HmmcrError, match="Did you mean 'formulas'"):
        hmmcr.fit_all([("cjs", {"formula": {"phi": "trend"}})], catalogue)


def test_a_model_that_cannot_be_fitted_is_recorded(catalogue):
    impossible = ("cjs", {"fixed": {"p": 1}})
    with pytest.warns(HmmcrWarning, match="certain: could not be fitted"):
        fits = hmmcr.fit_all({"free": "cjs", "certain": impossible}, catalogue, starts=1)
    assert list(fits) == ["free"] and "cannot give" in fits.failures["certain"]
    with pytest.raises(HmmcrError, match="No model could be fitted"):
        hmmcr.fit_all([impossible], catalogue)


@pytest.mark.parametrize("over", ["strength", "near"])
def test_a_sweep_shows_a_penalty_with_and_before_its_weight(folder, catalogue, over):
    swept = hmmcr.sweep("model.toml", catalogue, over, [0, 2.5], starts=1)
    free, held = swept.estimates.sel(name="p").values
    parts = swept.parts.sel(setting=f"{over}=2.5").to_series()
    assert 0.5 < held < free == pytest.approx(hmmcr.fit("cjs", catalogue).estimates["estimate"].sel(name="p"))
    assert parts["near penalty before its weight"] == pytest.approx((held - 0.5) ** 2 / (2 * 0.05**2))
    assert parts["near penalty"] == pytest.approx(2.5 * parts["near penalty before its weight"])
    assert parts["objective"] - parts["objective before weights"] == pytest.approx(0.6 * parts["near penalty"])


def test_the_command_fits_presets_and_ranks_the_saved_fits_alike(folder, fits):
    given = ("--presets", "trend,year", "--set", "strength=0", "--data", "data.csv", "--starts", 1)
    fitted = run("select", "model.toml", *given, "--out", ".", "--json").json
    saved = run("select", "model_trend.nc", "model_year.nc", "--test", "--json").json
    assert fitted["models"]["model:year"] == saved["models"]["model_year.nc"]
    assert fitted["models"]["model:year"]["aic"] == pytest.approx(fits["year"].aic)
    assert saved["tests"][0]["p_value"] == pytest.approx(hmmcr.likelihood_ratio(fits["trend"], fits["year"]).p_value)
    rows = csv.DictReader((folder / "ranking.csv").read_text().splitlines())
    assert {row["model"]: float(row["weight"]) for row in rows} == {k: v["weight"] for k, v in fitted["models"].items()}
    averaged = run("select", "model_trend.nc", "model_year.nc", "--average", "--json").json["estimates"]
    assert averaged["p"]["estimate"] == pytest.approx(
        sum(
            fitted["models"][f"model:{k}"]["weight"] * fits[k].estimates["estimate"].sel(name="p")
            for k in ("trend", "year")
        )
    )


def test_the_sweep_command_saves_both_tables(folder):
    result = run(
        "sweep", "model.toml", "data.csv", "--over", "near=1,5", "--starts", 1, "--out", "t.csv", "--json"
    ).json
    rows = {row["name"]: row for row in csv.DictReader((folder / "t.csv").read_text().splitlines())}
    assert float(rows["p"]["near=5"]) == result["estimates"]["p"]["near=5"] < result["estimates"]["p"]["near=1"]
    assert float(rows["objective"]["near=5"]) == result["fits"]["near=5"]["objective"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("select cjs model.toml", "give --data"),
        ("select one.nc two.nc --reml", "take no options"),
        ("select missing.nc", "no such file"),
        ("select model.toml --data data.csv --presets trend,yaer", "Did you mean 'year'"),
        ("select cjs --data data.csv --out nowhere/", "does not exist"),
        ("sweep model.toml data.csv --over naer=1,2", "Did you mean 'near'"),
        ("sweep model.toml data.csv --over near=1,x", "zero or more"),
        ("sweep model.toml data.csv --over near", "expected NAME=a,b"),
    ],
)
def test_mistakes_are_refused(folder, command, message):
    ran = run(*command.split())
    assert ran.status == 2 and message in ran.err
