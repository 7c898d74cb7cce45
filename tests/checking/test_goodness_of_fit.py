"""The parametric-bootstrap test. validation/goodness_of_fit.py measures its size and power."""

import csv
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
import xarray as xr

import hmmcr
from hmmcr.checking import goodness_of_fit
from hmmcr.checking.pearson_statistic import discrepancies
from tests.helpers import run

VALUES = {"phi": 0.8, "p": 0.5}


@pytest.fixture(scope="module")
def fit():
    return hmmcr.fit("cjs", hmmcr.simulate("cjs", VALUES, (1, 12), seed=1, releases=120), starts=1)


@pytest.fixture(scope="module")
def checked(fit):
    return hmmcr.check(fit, 19, executor=1)


def test_a_true_model_passes(checked):
    assert checked.p_value > 0.05 and 0.75 < checked.overdispersion < 1.25
    # Pearson's statistic is about its degrees of freedom.
    assert float(checked.test["simulated_mean"].sel(part="overall")) == pytest.approx(1, abs=0.12)
    assert "first sightings" not in checked.test["part"]


def test_animals_in_threes_triple_the_overdispersion(fit):
    tripled = hmmcr.fit("cjs", attrs.evolve(fit.catalogue, counts=3 * fit.catalogue.counts), starts=1)
    result = hmmcr.check(tripled, 9, executor=1)
    assert result.p_value == 0.1 and 2.3 < result.overdispersion < 3.7


def test_transients_show_after_first_sightings(fit):
    events, first = fit.catalogue.events.copy(), fit.catalogue.first
    events[::2] = np.arange(12) == first[::2, None]
    result = hmmcr.check(hmmcr.fit("cjs", attrs.evolve(fit.catalogue, events=events), starts=1), 9, executor=1)
    assert result.p_value == 0.1 and result.test["overdispersion"].sel(part="returns after a first sighting") > 1.5


def test_the_statistic_by_hand(tmp_path):
    (tmp_path / "seen.csv").write_text("ch,freq\n111,10\n110,20\n101,15\n100,55\n")
    statistics, cells = discrepancies(hmmcr.fit("cjs", tmp_path / "seen.csv", fixed=VALUES))
    first = (30 - 40) ** 2 / 40 + (15 - 16) ** 2 / 16 + (55 - 44) ** 2 / 44
    later = (10 - 12) ** 2 / 12 + (20 - 18) ** 2 / 18
    assert cells.tolist() == [3, 0, 2, 1]
    np.testing.assert_allclose(statistics, [(first + later) / 3, np.nan, first / 2, later])


def test_counts_that_a_model_reproduces_are_no_evidence():
    catalogue = hmmcr.simulate("jolly_seber", VALUES | {"entries": 200}, (1, 5), seed=1)
    result = hmmcr.check(hmmcr.fit("jolly_seber", catalogue, starts=1), 2, executor=1)
    part = result.test.sel(part="first sightings")
    assert part["statistic"] == 0 and part["p_value"] == 1 and np.isnan(part["overdispersion"])


def test_results_depend_on_the_seed_alone(fit, checked):
    with ThreadPoolExecutor(2) as threads:
        simulated = hmmcr.check(fit, 4, executor=threads).test["simulated"]
    xr.testing.assert_allclose(simulated, checked.test["simulated"][:4], rtol=1e-9)
    assert (hmmcr.check(fit, 1, seed=1, executor=1).test["simulated"] != simulated[:1]).all()


def test_failed_replicates_are_recorded(fit, monkeypatch):
    refit, calls = goodness_of_fit.refit, iter(range(3))

    def failing_once(*arguments):
        if next(calls) == 1:
            raise hmmcr.HmmcrError("no luck")
        return refit(*arguments)

    monkeypatch.setattr(goodness_of_fit, "refit", failing_once)
    with pytest.warns(hmmcr.HmmcrWarning, match="1 of 3 replicates failed.*no luck"):
        result = hmmcr.check(fit, 3, executor=1)
    assert result.failures == {1: "no luck"} and result.test["replicate"].values.tolist() == [0, 2]


def test_too_few_sightings_give_no_test(tmp_path):
    (tmp_path / "seen.csv").write_text("ch\n110\n011\n")
    with pytest.warns(hmmcr.HmmcrWarning, match="too few sightings"):
        result = hmmcr.check(hmmcr.fit("cjs", tmp_path / "seen.csv", fixed=VALUES))
    assert np.isnan(result.p_value) and "No test was made" in repr(result)


def test_the_command(fit, checked, tmp_path):
    ids = np.char.add("=", fit.catalogue.ids)
    hmmcr.fit("cjs", attrs.evolve(fit.catalogue, ids=ids), starts=1).save(path := tmp_path / "fit.nc")
    found = run("check", path, "--replicates", 2, "--workers", 1, "--json", "--out", tmp_path / "tables").json
    assert found["replicates"] == 2 and found["event"] == "seen"
    assert found["test"][0]["statistic"] == pytest.approx(float(checked.test["statistic"][0]))
    assert {each.stem for each in (tmp_path / "tables").iterdir()} == set(checked.tables())
    saved = list(csv.DictReader((tmp_path / "tables" / "histories.csv").read_text().splitlines()))
    assert saved[0]["id"] == "'" + found["histories"][0]["id"]
    assert "No test was made" in run("check", path, "--replicates", 0).out
    for bad in (("--replicates", -1), ("--histories", 0), ("--event", "x"), ("--out", path), ("--seed", -1)):
        assert run("check", path, *bad).status == 2
