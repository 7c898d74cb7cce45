"""The animals alive, and errors that allow for chance in births."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hmmcr
from hmmcr.abundance.census import Census
from hmmcr.abundance.simulated_errors import errors_from, trials
from hmmcr.fitting import fit_finishing
from hmmcr.fitting import fitted_model as fits
from hmmcr.fitting.fitted_model import uncertainty_of
from hmmcr.simulation.surveys import simulate_at
from tests.helpers import run

pytestmark = pytest.mark.filterwarnings("ignore::hmmcr.HmmcrWarning")
STEADY = "jolly_seber:constant_entry"
BIRDS = {"phi": 0.8, "p": 0.5, "starting": 150, "entries": 30}
# A plain branching process, in which a lucky year of births is soon inherited.
BRANCHING = hmmcr.Model(
    name="branching",
    parameters={"S": hmmcr.Parameter(), "b": hmmcr.Parameter(), "N": hmmcr.Parameter(kind="number")},
    stages={"young": hmmcr.Stage(survival="S"), "adult": hmmcr.Stage(survival="S")},
    events={"young": hmmcr.Event(), "adult": hmmcr.Event()},
    transitions={"all": {"adult": 1}},
    emissions={"young": {"young": 0.6}, "adult": {"adult": 0.6}},
    births={"adult": {"young": "b"}},
    initial={"adult": "N", "young": "newborn"},
    derived={"total": "all", "growth_rate": "slope(log(total))"},
)
FAMILY = {"S": 0.8, "b": 0.3, "N": 100}


def family(seed):
    return hmmcr.simulate(BRANCHING, FAMILY, (1, 15), seed=seed)


@pytest.fixture(scope="module")
def fit():
    return hmmcr.fit(BRANCHING, family(0), starts=1, executor=1)


def test_a_census_is_its_own_answer():
    catalogue = hmmcr.simulate(STEADY, BIRDS | {"p": 1}, (1, 6), seed=1)
    census, seen = hmmcr.fit(STEADY, catalogue, fixed={"p": 1}), catalogue.events > 0
    for key in ("estimate", "lower", "upper", "known"):
        assert census.realised[key].sel(name="alive").values.tolist() == seen.sum(axis=0).tolist()
    assert census.known_alive.values.tolist() == seen.sum(axis=0).tolist()
    turnover = census.turnover["estimate"].values
    assert turnover[0, 1:].tolist() == (seen[:, 1:] & ~seen[:, :-1]).sum(axis=0).tolist()
    assert turnover[1, :-1].tolist() == (~seen[:, 1:] & seen[:, :-1]).sum(axis=0).tolist()
    assert census.estimates["upper"].sel(name="realised(superpopulation)") == catalogue.animals


def test_the_mean_count_is_the_mean_of_the_draws():
    values = {"S": 0.9, "Sj": 0.8, "alpha": 0.1, "beta": 0.2, "gamma": 0.1, "rho": 0.5, "a_m": 5, "omega": 1, "tau": 1}
    values |= {"N_calving": 30, "N_receptive": 30, "N_resting": 30, "p_adult": 0.5, "p_calf": 0.5}
    catalogue = hmmcr.simulate("three_stage", values, (1, 10), seed=1)
    census = Census(uncertainty_of(hmmcr.fit("three_stage", catalogue, fixed=values, errors="hessian")).binding)
    draws, mean = census.draws(np.zeros((2000, 0)), np.random.default_rng(0)), census.mean(np.zeros(0), census.observed)
    for drawn, expected in zip(draws, mean, strict=True):
        assert (abs(drawn.mean(axis=0) - expected[0]) <= 4.5 * np.sqrt(expected[0] / 2000) + 1e-3).all()


def test_the_errors_are_those_of_real_refits(fit):
    errors, misses = [], []
    for seed in range(1, 121):
        simulated = simulate_at(fit.model, estimated(fit), (1, 15), np.random.default_rng(seed))[1]
        again = hmmcr.fit_all([BRANCHING], simulated.catalogue, starts=1, executor=1)["branching"]
        uncertainty, expected = uncertainty_of(again), fits.tables_so_far(again)[1]
        census = Census(uncertainty.binding)
        errors.append(expected["estimate"].sel(name="total", year=15).item())
        misses.append(
            census.mean(uncertainty.point, census.observed).alive[0, 0, -1].sum() - simulated.realised[-1].sum()
        )
    latest = {"name": "total", "year": 15}
    assert fit.abundance["se"].sel(latest) == pytest.approx(np.std(errors), rel=0.25)
    assert fit.realised["se"].sel(latest) == pytest.approx(np.sqrt(np.mean(np.square(misses))), rel=0.25)


def estimated(fit):
    return {name: fit.estimates["estimate"].sel(name=name).item() for name in FAMILY}


def test_only_the_errors_of_numbers_differ_from_the_hessians(fit):
    papers = hmmcr.fit(BRANCHING, family(0), starts=1, errors="hessian")
    assert (fit.settings.errors, papers.settings.errors) == ("simulated", "hessian")
    xr.testing.assert_equal(fit.estimates["estimate"], papers.estimates["estimate"])
    xr.testing.assert_equal(fit.estimates.sel(name=["S", "b"]), papers.estimates.sel(name=["S", "b"]))
    assert (fit.abundance["se"] / papers.abundance["se"]).sel(name="total", year=15) > 2
    assert (fit.realised["lower"].sel(name="total") >= fit.known_alive).all()

    names = ["S", "b", "N", "growth_rate"]
    covariance = fit.covariance.sel(name=names, other=names).values
    assert np.sqrt(np.diag(covariance)) == pytest.approx(fit.estimates["se"].sel(name=names).values)
    assert covariance[0, 1] == pytest.approx(papers.covariance.sel(name="S", other="b").item())


def test_independent_lives_give_back_the_hessian():
    catalogue = hmmcr.simulate(STEADY, BIRDS | {"sd(phi)": 0.5}, (1, 10), seed=1)
    birds = hmmcr.fit(
        STEADY, catalogue, formulas={"phi": "(1|year)"}, fixed={"sd(phi)": 0.5}, priors={"p": (0.5, 0.01)}
    )
    found = trials(fits.rebinder(birds), [0], 1, count=1000, numbers=False)
    steps, root = errors_from([uncertainty_of(birds)], [found], 0)[0].steps, uncertainty_of(birds).optimum.root
    assert steps.std(axis=0) == pytest.approx(np.linalg.norm(root, axis=1), rel=0.15)
    table = hmmcr.select([birds], "composite_aic")
    assert table["effective_parameters"].item() == pytest.approx(birds.effective_parameters - 0.7, abs=1)


def test_the_composite_criterion_charges_more_where_births_link_lives(fit):
    table = hmmcr.select([fit], "composite_aic")
    assert table["effective_parameters"].item() > fit.n_parameters + 2 * table["simulation_se"].item()


def test_the_same_seed_gives_the_same_result_anywhere(fit):
    with ThreadPoolExecutor(3) as executor:
        again = hmmcr.fit(BRANCHING, family(0), starts=1, executor=executor)
    xr.testing.assert_identical(again.realised, fit.realised)
    xr.testing.assert_identical(again.abundance, fit.abundance)


def test_sets_studies_and_bootstraps_simulate_no_errors(fit, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        for name in ("trials", "realised_numbers"):
            patch.setattr(fit_finishing, name, None)
        members = hmmcr.fit_all([BRANCHING, (BRANCHING, {"fixed": {"b": 0.3}})], family(0), starts=1, executor=1)
        hmmcr.select(members)
        members["branching"].save(tmp_path / "unfinished.nc")
        assert hmmcr.study(fit, seed=1, replicates=2, executor=1).converged == 1
        assert hmmcr.bootstrap(fit, seed=1, replicates=2, executor=1).converged == 1
    xr.testing.assert_allclose(hmmcr.load(tmp_path / "unfinished.nc").realised["upper"], fit.realised["upper"])

    average = hmmcr.average(members).realised.sel(name="total")
    assert (average["lower"] >= fit.known_alive).all() and (average["lower"] < average["estimate"]).all()


def test_a_saved_fit_is_whole_and_the_command_leads_with_the_animals_alive(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = hmmcr.load(tmp_path / "fit.nc")
    for name in ("estimates", "abundance", "realised", "turnover"):
        xr.testing.assert_equal(getattr(loaded, name), getattr(fit, name))
    xr.testing.assert_allclose(loaded.covariance, fit.covariance)

    hmmcr.simulate(STEADY, BIRDS, (1, 6), seed=1).save(tmp_path / "birds.csv")
    assert run("fit", STEADY, tmp_path / "birds.csv").out.splitlines()[1].startswith("Alive in 6 (total): ")
    assert hmmcr.compare([fit, loaded])["name"].values[0].startswith("realised(")


def test_a_fit_of_format_1_gives_realised_numbers_on_demand():
    old = hmmcr.load(Path(__file__).parent.parent / "formats" / "fit_1_population.nc")
    names, upper = old.estimates["name"].values.tolist(), old.abundance["upper"].copy()
    alive = old.realised.sel(name="aged_1_plus")
    assert (alive["known"] <= alive["lower"]).all() and (alive["lower"] < alive["upper"]).all()
    assert old.estimates["name"].values.tolist() == names and old.abundance["upper"].equals(upper)


def test_a_joint_fit_simulates_all_its_populations(fit):
    other = hmmcr.fit(BRANCHING, family(1), starts=1, executor=1)
    alone = hmmcr.fit_joint([fit, other], [], starts=1).fits["fit 1"]
    shared = hmmcr.fit_joint([fit, other], ["S", "b", "N"], starts=1).fits["fit 1"]
    errors = [
        (each.abundance["se"] / each.abundance["estimate"]).sel(name="total", year=15).item()
        for each in (fit, alone, shared)
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.1) and errors[2] == pytest.approx(errors[0] / 2**0.5, rel=0.25)


def test_groups_and_losses_on_capture():
    catalogue = hmmcr.simulate(STEADY, BIRDS | {"p": 1}, (1, 5), seed=2)
    table = pd.DataFrame({"ch": ["".join(map(str, row)) for row in catalogue.events]})
    table = table.assign(sex=np.resize(["F", "M", "M"], len(table)), freq=np.resize([1, 1, 1, 1, -1], len(table)))
    census, seen = hmmcr.fit(STEADY, table, formulas={"phi": "sex"}, fixed={"p": 1}), catalogue.events > 0
    assert (
        census.realised["upper"].sel(name="total[F]").values.tolist() == seen[table["sex"] == "F"].sum(axis=0).tolist()
    )
    died = (~seen[:, 1:] & seen[:, :-1])[table["freq"] > 0].sum(axis=0)
    assert census.turnover["estimate"].sel(name="deaths").values[:-1].tolist() == died.tolist()


def test_intervals_that_are_known_to_fall_short_say_so():
    flat = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (1, 6), seed=3)
    assert any(
        "sd(phi) is estimated as zero" in each for each in hmmcr.fit("cjs", flat, formulas={"phi": "(1|year)"}).warnings
    )
    alike = hmmcr.fit("cjs", flat, formulas={"p": "(1|id)"}, starts=1)
    assert any("all animals are given the same p" in each for each in alike.warnings)
    pulled = hmmcr.model("cjs").changed(penalties={"steady": {"on": "p", "mean": 0.4, "sd": 0.02}})
    assert any("'steady' moves phi" in each for each in hmmcr.fit(pulled, flat).warnings)
    stages = {"alive": {"survival": "phi * stay"}}
    ridge = hmmcr.model("cjs").changed(parameters={"stay": {}}, stages=stages)
    many = hmmcr.simulate("cjs", {"phi": 0.5, "p": 0.9}, (1, 6), seed=3, releases=5000)
    assert any(
        "hardly tell phi from stay" in each for each in hmmcr.fit(ridge, many, priors={"stay": (0.75, 0.05)}).warnings
    )
