"""The animals present, from repeat visits, against Huggins's formulas written out by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import brentq

import hmmcr
from tests.helpers import run

VISITS = 5


def closed_table(chances, seed=1):
    """A row for each animal that is seen, of a population with these chances (animals, visits)."""
    seen = np.random.default_rng(seed).random(np.shape(chances)) < chances
    table = pd.DataFrame({"ch": ["".join(map(str, row)) for row in seen.astype(int)]})
    return table[seen.any(axis=1)]


@pytest.fixture(scope="module")
def constant():
    return closed_table(np.full((200, VISITS), 0.25))


def huggins(table):
    """The number and its variance, with one p."""
    n, sightings = len(table), table["ch"].str.count("1").sum()
    p = brentq(lambda p: sightings / n - VISITS * p / (1 - (1 - p) ** VISITS), 0.01, 0.99)
    star, slope = 1 - (1 - p) ** VISITS, VISITS * (1 - p) ** (VISITS - 1)
    bend = -VISITS * (VISITS - 1) * (1 - p) ** (VISITS - 2)
    information = sightings / p**2 + (n * VISITS - sightings) / (1 - p) ** 2 + n * (bend / star - (slope / star) ** 2)
    return n / star, n * (1 - star) / star**2 + (n * slope / star**2) ** 2 / information


def test_the_number_and_its_interval_are_those_of_huggins(constant):
    number, variance = huggins(constant)
    found = hmmcr.fit("closed", constant).realised.sel(name="present", year=1)
    assert found["estimate"] == pytest.approx(number, rel=1e-5)
    assert found["se"] == pytest.approx(variance**0.5, rel=1e-3)
    unseen = number - len(constant)
    factor = np.exp(1.96 * np.sqrt(np.log(1 + variance / unseen**2)))
    limits = len(constant) + np.array([unseen / factor, unseen * factor])
    np.testing.assert_allclose([found["lower"], found["upper"]], limits, rtol=1e-3)
    assert found["known"] == len(constant)


def test_a_share_of_unmarked_animals_scales_the_number_and_adds_its_error(constant):
    number, variance = huggins(constant)
    fit = hmmcr.fit(hmmcr.model("closed", {"unmarked": 0.2, "unmarked_se": 0.04}), constant)
    total = fit.realised.sel(name="total", year=1)
    assert total["estimate"] == pytest.approx(number / 0.8, rel=1e-5)
    assert total["se"] == pytest.approx(number / 0.8 * np.sqrt(variance / number**2 + (0.04 / 0.8) ** 2), rel=1e-3)
    assert "Present (total): " in repr(fit)
    assert "animals, one season, " in repr(fit)
    assert " 1 estimable parameter, " in repr(fit)


def test_groups_add_up_and_each_is_its_own_estimate(constant):
    other = closed_table(np.full((120, VISITS), 0.4), seed=2)
    table = pd.concat([constant.assign(site="north"), other.assign(site="south")], ignore_index=True)
    present = hmmcr.fit("closed", table, formulas={"p": "site"}).realised.sel(year=1)
    for site, own in (("north", constant), ("south", other)):
        assert present["estimate"].sel(name=f"present[{site}]") == pytest.approx(huggins(own)[0], rel=1e-5)
    assert present["se"].sel(name="present") ** 2 == pytest.approx(huggins(constant)[1] + huggins(other)[1], rel=1e-3)


def test_with_classes_an_animal_stands_for_one_over_the_mean_chance():
    table = closed_table(np.repeat([[0.15], [0.7]], 200, axis=0) * np.ones(8))
    fit = hmmcr.fit("closed:two_class", table, starts=3)
    low, high, share = fit.estimates["estimate"].sel(name=["p[a]", "p[b]", "mixture"]).values
    star = 1 - share * (1 - low) ** 8 - (1 - share) * (1 - high) ** 8
    assert fit.realised["estimate"].item() == pytest.approx(len(table) / star)


def test_with_no_animal_seen_twice_there_is_no_number():
    fit = hmmcr.fit("closed", pd.DataFrame({"ch": ["100", "010", "001", "100", "010"]}))
    assert np.isnan(fit.realised["estimate"].item())
    assert "The number present cannot be estimated" in repr(fit)


def test_effort_by_visit_enters_as_a_slope_or_an_offset():
    effort = np.array([1, 4, 2, 8, 3])
    odds = 0.1 * effort
    table = closed_table(np.tile(odds / (1 + odds), (3000, 1)))
    yearly = pd.DataFrame({"visit": range(1, 6), "effort": effort})
    sloped = hmmcr.fit("closed", table, formulas={"p": "log(effort)"}, yearly=yearly, starts=1)
    slope = sloped.estimates.sel(name="p:log(effort)")
    assert slope["lower"] < 1 < slope["upper"]

    offset = hmmcr.fit("closed", table, formulas={"p": "offset(log(effort))"}, yearly=yearly, starts=1)
    held = hmmcr.fit("closed", table, formulas={"p": "log(effort)"}, fixed={"p:log(effort)": 1}, yearly=yearly)
    assert (offset.n_parameters, offset.loglik) == (1, pytest.approx(held.loglik))
    p = offset.predict("p", visit=[1, 2, 3, 4, 5], year=1)["estimate"].values
    np.testing.assert_allclose(p / (1 - p) / effort, 0.1, rtol=0.05)
    assert sloped.predict("p", effort=5)["estimate"].item() == pytest.approx(1 / 3, abs=0.02)
    with pytest.raises(hmmcr.HmmcrError, match="effort goes by visit"):
        hmmcr.fit("cjs", table, formulas={"p": "effort"}, yearly=yearly)


ROBUST = {"S": 0.85, "p": 0.35, "leave": 0.3, "stay_away": 0.5}


@pytest.fixture(scope="module")
def robust():
    return hmmcr.fit("robust", hmmcr.simulate("robust", ROBUST, (2001, 2006), seed=1, visits=[3, 4, 2, 4, 3, 4]))


def test_a_robust_design_is_recovered_saved_and_read_back(robust, tmp_path):
    for name, truth in ROBUST.items():
        row = robust.estimates.sel(name=name)
        assert abs(row["estimate"] - truth) < 3 * row["se"]
    robust.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(hmmcr.load(tmp_path / "fit.nc").realised, robust.realised)

    robust.catalogue.save(tmp_path / "birds.csv")
    again = run("fit", "robust", tmp_path / "birds.csv", "--json").json
    assert again["loglik"] == pytest.approx(robust.loglik)
    assert again["realised"]["present"]["2003"] == pytest.approx(robust.realised["estimate"].sel(year=2003).item())


def test_a_longer_gap_between_seasons_takes_more_survival(robust):
    table = pd.DataFrame({"ch": ["".join(map(str, row)) for row in robust.catalogue.visit_events]})
    every_second_year = hmmcr.read(table, visits=robust.catalogue.visits.tolist(), intervals=[2] * 5)
    survival = hmmcr.fit("robust", every_second_year, starts=1).estimates["estimate"].sel(name="S")
    assert survival**2 == pytest.approx(robust.estimates["estimate"].sel(name="S").item(), rel=1e-4)


def test_averages_posteriors_and_reports_have_the_numbers_present(robust, tmp_path):
    other = hmmcr.fit("robust:random", robust.catalogue)
    averaged = hmmcr.average({"markov": robust, "random": other})
    weights = averaged.ranking["weight"].sel(model=["markov", "random"]).values
    by_hand = weights[0] * robust.realised["estimate"] + weights[1] * other.realised["estimate"]
    np.testing.assert_allclose(averaged.realised["estimate"], by_hand)

    posterior = hmmcr.sample(robust, seed=1, chains=2, draws=200, warmup=100, workers=1)
    np.testing.assert_allclose(posterior.realised["estimate"], robust.realised["estimate"], rtol=0.02)
    np.testing.assert_allclose(posterior.realised["se"], robust.realised["se"], rtol=0.15)
    posterior.save(tmp_path / "posterior.nc")
    assert run("report", tmp_path / "posterior.nc", "--out", tmp_path / "page.html").status == 0
    assert "recognisable animals that are there to be seen" in (tmp_path / "page.html").read_text("utf-8")


def test_a_planned_study_takes_its_visits():
    one_visit = run("identify", "robust", "--years", "1:4", "--visits", "1", "--json").json
    assert one_visit["confounded"]
    assert not hmmcr.identify("robust", years=(1, 4), visits=3).confounded
    assert "--visits" in run("identify", "robust", "--years", "1:5").err
    study = hmmcr.study("robust", ROBUST, (1, 4), visits=3, replicates=2, seed=1, starts=1, executor=1)
    assert abs(study.estimates["bias"].sel(name="p")) < 0.03


def test_the_test_of_fit_says_what_it_cannot_see(robust, constant):
    with pytest.warns(hmmcr.HmmcrWarning, match="does not test the visits"):
        hmmcr.check(robust, replicates=1, executor=1)
    with pytest.raises(hmmcr.HmmcrError, match="closed has none"):
        hmmcr.check(hmmcr.fit("closed", constant))
