"""Results saved in a released format open for ever. The samples are of simulated catalogues; never write them again."""

from pathlib import Path

import pytest
import xarray as xr

import hmmcr

HERE = Path(__file__).parent


@pytest.mark.parametrize(("name", "objective"), [("fit_1_covariates", 176.627), ("fit_1_population", 107.975)])
def test_a_fit_of_format_1_holds_all_that_it_takes_to_fit_it_again(name, objective):
    saved = hmmcr.load(HERE / f"{name}.nc")
    assert saved.objective == pytest.approx(objective, abs=1e-3)
    settings = {key: getattr(saved.settings, key) for key in ("likelihood", "yearly", "starts", "seed", "profile")}
    again = hmmcr.fit(saved.model, saved.catalogue, errors="hessian", **settings)
    assert saved.parts == pytest.approx(again.parts, abs=1e-3)
    numbers = ["estimate", "se", "lower", "upper"]
    xr.testing.assert_allclose(
        saved.estimates[numbers], again.estimates[numbers].sel(name=saved.estimates["name"]), rtol=1e-2
    )
    xr.testing.assert_allclose(saved.stages(), again.stages(), atol=1e-4)


def test_its_catalogue_and_abundance_are_whole():
    birds, whales = hmmcr.load(HERE / "fit_1_covariates.nc").catalogue, hmmcr.load(HERE / "fit_1_population.nc")
    assert (birds.ids[7], birds.removed.sum(), set(birds.covariates["site"])) == ("007", 5, {"north", "südlich"})
    assert whales.catalogue.years[~whales.catalogue.surveyed].tolist() == [2003]
    assert (whales.catalogue.mothers != "").sum() == 3
    assert whales.abundance["estimate"].sel(name="aged_1_plus", year=2008) == pytest.approx(20.53929)


def test_a_later_format_is_refused(tmp_path):
    with xr.open_datatree(HERE / "fit_1_population.nc") as tree:
        tree.attrs["hmmcr_format"] += 1000
        tree.to_netcdf(tmp_path / "later.nc")
    with pytest.raises(hmmcr.HmmcrError, match="upgrade hmmcr"):
        hmmcr.load(tmp_path / "later.nc")


def test_a_posterior_of_format_1_opens():
    posterior = hmmcr.load(HERE / "posterior_1.nc")
    assert posterior.estimates["estimate"].sel(name="phi") == pytest.approx(0.8158, abs=1e-4)
    assert posterior.realised["estimate"].sel(name="alive", year=3) == 31
    assert "2 chains of 10 draws" in repr(posterior)
    phi, p = posterior.draws["phi"], posterior.draws["p"]
    alive = posterior.stages().isel(id=1).sel(year=3, stage="alive")  # the history 110
    assert alive == pytest.approx(float((phi * (1 - p) / (1 - phi * p)).mean()))


def test_an_individual_based_posterior_of_format_1_opens():
    posterior = hmmcr.load(HERE / "posterior_1_individual.nc")
    assert posterior.stages().sum("stage").values == pytest.approx(1)
    assert posterior.mothers.groupby("young").sum()["probability"].values == pytest.approx(1)
    numbers = hmmcr.forecast(posterior, 2010, draws=20)["trajectories"]
    assert (numbers.sel(name=["female_calf", "male_calf"]).sum("name") == numbers.sel(name="lactating")).all()


def test_a_posterior_can_be_forecast():
    ending = {"end": {"fix": {"phi": 0, "entries": 0}}}
    result = hmmcr.forecast(hmmcr.load(HERE / "posterior_1.nc"), 4, scenarios=ending, draws=20)
    assert (result["lower"].sel(name="alive", year=4) > 0).values.tolist() == [True, False]


@pytest.mark.parametrize(
    ("name", "objective"), [("fit_2_simulated_errors", 107.975), ("fit_2_visits", 349.534), ("fit_2_deaths", 270.767)]
)
def test_a_fit_of_format_2_is_bound_again_at_its_own_objective(name, objective):
    saved = hmmcr.load(HERE / f"{name}.nc")
    assert saved.objective == pytest.approx(objective, abs=1e-3)
    totals = saved.stages().sum("stage")  # binding checks the objective
    assert totals.max() == pytest.approx(1)


def test_format_2_keeps_simulated_errors_visits_deaths_and_knots():
    whales = hmmcr.load(HERE / "fit_2_simulated_errors.nc")
    assert whales.abundance["se"].sel(name="aged_1_plus", year=2008) == pytest.approx(10.06875)
    assert whales.realised["upper"].sel(name="aged_1_plus", year=2008) == 26
    by_visit = hmmcr.load(HERE / "fit_2_visits.nc")
    assert by_visit.catalogue.visits.tolist() == [4, 4, 4]
    assert by_visit.realised["estimate"].sel(name="present", year=3) == pytest.approx(52.15497)
    with_deaths = hmmcr.load(HERE / "fit_2_deaths.nc")
    assert (with_deaths.catalogue.found_dead >= 0).any()
    assert with_deaths.predict("S", year=4)["estimate"].item() == pytest.approx(0.6708, abs=1e-4)


def test_a_posterior_of_format_2_opens():
    posterior = hmmcr.load(HERE / "posterior_2.nc")
    assert posterior.estimates["estimate"].sel(name="phi") == pytest.approx(0.7951, abs=1e-4)
    assert posterior.stages().sum("stage").max() == pytest.approx(1)
