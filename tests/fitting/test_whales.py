import json
from functools import partial

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import hmmcr
from tests.fitting.by_hand import row
from tests.helpers import SAMPLES

SIMULATED = SAMPLES / "simulated"
GRAY = json.loads((SIMULATED / "gray_whale_F.json").read_text())
papers_fit = partial(hmmcr.fit, errors="hessian")


def whales(name, years):
    return hmmcr.read(SIMULATED / f"{name}.csv", years=years)


@pytest.fixture(scope="module")
def few_calves():
    catalogue = whales("common", (1993, 2018))
    calves = np.flatnonzero((catalogue.events == catalogue.codes.index("C")).any(axis=1))
    return catalogue.take(
        np.setdiff1d(np.arange(len(catalogue.ids)), np.random.default_rng(0).permutation(calves)[13:])
    )


def test_the_base_case_agrees_with_tmb():
    fit = hmmcr.fit("three_stage:south_africa_2012", whales("three_stage", (1979, 2012)))
    assert fit.objective == pytest.approx(1481.042422207, abs=1e-5)
    assert [row(fit, name)["se"] for name in ("S", "beta", "a_m")] == pytest.approx(
        [0.001262949, 0.008913394, 0.269562262], rel=1e-3
    )
    assert list(fit.parts) == ["adult histories", "calf histories", "start penalty"]
    assert sum(fit.parts.values()) == pytest.approx(fit.objective)
    parous = fit.abundance.sel(name="parous")
    assert ((parous["lower"] < parous["estimate"]) & (parous["estimate"] < parous["upper"])).all()


def test_random_beta_agrees_with_tmb():
    fit = papers_fit("three_stage:south_africa_2012_random_beta", whales("random_beta", (1979, 2020)), starts=1)
    assert fit.objective == pytest.approx(2449.5008418385, abs=1e-5)
    assert [row(fit, name)["se"] for name in ("S", "beta", "gamma")] == pytest.approx(
        [0.0009583635, 0.01613315, 0.008885334], rel=2e-3
    )


@pytest.mark.parametrize("weight", [1, 2.5, 5])
def test_the_2020_preset_finds_the_years_of_early_abortion(weight):
    fit = papers_fit(
        hmmcr.model("delta_loop:south_africa_2020", {"weight": weight}), whales("delta_loop", (1979, 2020)), starts=2
    )
    delta = {year: row(fit, f"delta[{year}]") for year in range(2013, 2020)}
    assert fit.converged and delta[2013]["note"] == "fixed"
    assert sorted(sorted(delta, key=lambda year: delta[year]["estimate"])[-3:]) == [2015, 2016, 2019]
    assert min(delta[year]["lower"] for year in (2015, 2016, 2019)) > 0.1


def test_reml_converges_where_some_values_cannot_be_integrated_out():
    model, catalogue = hmmcr.model("delta_loop:south_africa_2020", {"weight": 2.5}), whales("delta_loop", (1979, 2020))
    plain, restricted = (papers_fit(model, catalogue, starts=1, reml=reml) for reml in (False, True))
    assert restricted.converged
    assert 1 < row(restricted, "sd(beta)")["estimate"] / row(plain, "sd(beta)")["estimate"] < 1.3


def test_the_australian_penalty_takes_its_numbers_from_the_time_invariant_fit(few_calves):
    first = papers_fit("common:australia_2018", few_calves)
    later = [row(first, f"p_adult[{year}]")["estimate"] for year in range(2012, 2019)]
    fit = papers_fit(hmmcr.model("common:australia_2018", {"beta": "random", "weight": 2.5}), few_calves)
    penalty = fit.model.penalties["end"]
    assert [penalty.mean, penalty.sd] == pytest.approx([np.mean(later), np.std(later, ddof=1)], rel=1e-4)
    assert first.converged and fit.converged and fit.parts["end penalty"] > 0


def test_with_everything_free_the_australian_case_marks_its_boundaries(few_calves):
    fit = papers_fit("common:australia_2018_all", few_calves, starts=2)
    edge = fit.estimates.where(
        (fit.estimates["note"] == "boundary") & (fit.estimates["kind"] == "parameter"), drop=True
    )
    assert fit.converged and edge.sizes["name"] > 10
    assert (
        (edge["lower"] <= edge["estimate"]) & (edge["estimate"] <= edge["upper"]) & (edge["lower"] < edge["upper"])
    ).all()
    assert 0 < row(fit, "S")["se"] < 0.01


def test_the_common_model_is_reported_as_confounded():
    fit = papers_fit("common", whales("common", (1993, 2018)), starts=4)
    assert {"alpha", "lambda", "beta_star"} <= set(fit.confounded[0])
    assert row(fit, "S")["note"] == ""


def test_impossible_histories_are_all_named_and_can_be_left_out():
    table = pd.DataFrame({"id": ["fine", "twice", "young"], "ch": ["1001001", "0110010", "C001000"]})
    catalogue, values = hmmcr.read(table, years=(2001, 2007)), json.loads((SIMULATED / "three_stage.json").read_text())
    with pytest.raises(
        hmmcr.HmmcrError, match=r"(?s)twice, year 2003.*receptive, resting, dead.*young, year 2004.*immature\[3\]"
    ):
        papers_fit("three_stage", catalogue)
    with pytest.warns(hmmcr.HmmcrWarning, match="(?s)Left out 2 histories.*twice.*young"):
        kept = hmmcr.evaluate("three_stage", catalogue, values, drop_impossible=True)
    assert kept.loglik == hmmcr.evaluate("three_stage", catalogue.take([0]), values).loglik


def test_each_simulated_calf_has_a_real_mother_seen_with_it():
    catalogue = hmmcr.simulate("gray_whale:F", GRAY | {"N_initial": 300}, (1994, 2015), seed=1, no_survey=[1996])
    mothers, calves = (catalogue.events == catalogue.codes.index(code) for code in ("mother", "accompanied_calf"))
    rows, years = np.nonzero(calves)
    linked = [catalogue.ids.tolist().index(name) for name in catalogue.mothers[rows]]
    assert sorted(zip(linked, years, strict=True)) == sorted(zip(*np.nonzero(mothers), strict=True))
    assert set(catalogue.covariates["sex"][linked]) == {"female"}


def standard_errors_off(fit, name, truth):
    """On the link scale, where the intervals are made."""
    link = {"logit": logit, "log": np.log, "identity": float}[fit.estimates["link"].sel(name=name).item()]
    estimate, upper = (link(row(fit, name)[key]) for key in ("estimate", "upper"))
    return 1.96 * (estimate - link(truth)) / (upper - estimate)


def test_a_large_simulated_gray_whale_catalogue_gives_back_its_values():
    values = GRAY | {"N_initial": 1200, "p": 0.5}
    catalogue = hmmcr.simulate("gray_whale:F", values, (2001, 2012), seed=2, known_traits=0.7)
    fit = papers_fit("gray_whale:F", catalogue, formulas={"p": "1"}, starts=1)
    errors = {name: standard_errors_off(fit, name, value) for name, value in values.items()}
    assert max(map(abs, errors.values())) < 3.5, errors


def test_mean_age_at_first_calving_equals_its_sum_over_ages():
    chances = 1 / (1 + np.exp(-np.log(0.12 / 0.88) - 0.4 * np.arange(6)))
    waiting = np.cumprod([1, *(1 - chances)])
    expected = (waiting[:-1] * chances) @ np.arange(8, 14) + waiting[-1] * (13 + 1 / 0.55)
    assert hmmcr.project("gray_whale", GRAY, (1994, 2015))["age_at_first_calving"] == pytest.approx(expected, rel=1e-12)


def gray_catalogue(*rows):
    return hmmcr.read(pd.DataFrame(rows, columns=["id", "year", "event", "sex", "mother"]), years=(2000, 2010))


def test_sex_stratum_and_birth_year_follow_the_sightings():
    often = [("often", year, "other", "", "") for year in range(2000, 2011)]
    catalogue = gray_catalogue(*often, ("mum", 2004, "mother", "", ""), ("calf", 2004, "accompanied_calf", "M", "mum"))
    at = hmmcr.evaluate("gray_whale:F", catalogue, GRAY)
    traits, stages = at.traits(), at.stages()
    assert traits["sex"].sel(id=["mum", "calf"], sex_level="female").values == pytest.approx([1, 0])
    assert traits["availability"].sel(id="often", availability_level="high") > 0.9
    born = stages.sel(stage=["female_calf", "male_calf"]).sum("stage")
    np.testing.assert_allclose(traits["birth_year"].sel(birth_year_level=slice(2000, 2010)), born, atol=1e-12)
    assert traits["birth_year"].sel(id="mum", birth_year_level=slice(1997, None)).sum() == 0


@pytest.mark.parametrize(
    ("mother", "words"),
    [
        ([("m", 2004, "other", "F", "")], "was 'other' in 2004"),
        ([("m", 2004, "other", "M", "")], "does not give birth"),
        ([("x", 2004, "mother", "F", "")], "is not in the catalogue"),
        ([("m", 2004, "mother", "F", ""), ("b", 2004, "accompanied_calf", "", "m")], "already has"),
    ],
)
def test_a_mother_link_that_contradicts_the_sightings_is_named(mother, words):
    catalogue = gray_catalogue(*mother, ("c", 2004, "accompanied_calf", "", "m"))
    model = attrs.evolve(hmmcr.model("gray_whale"), derived={})
    with pytest.warns(hmmcr.HmmcrWarning, match=f"(?s)the mother, m, .*{words}"):
        papers_fit(
            model, catalogue, fixed={name: value for name, value in GRAY.items() if name != "N_initial"}, starts=1
        )


def test_an_ogive_that_becomes_a_step_leaves_abundance_and_growth_their_intervals():
    truth = {"S": 0.98, "S_calf": 0.7, "weaned": 0.25, "p": 0.6, "N_initial": 40}
    cycle = {"preg_first": 1e-9, "preg_slope": 10.4, "preg_lactating": 0.35, "preg_resting": 0.5}
    whales = hmmcr.simulate("gray_whale", truth | cycle, (1994, 2015), seed=1)
    fit = papers_fit("gray_whale", whales, formulas={"p": "1"}, starts=2)
    assert row(fit, "preg_first")["note"] == "boundary"
    growth = float(hmmcr.project("gray_whale", truth | cycle, (1994, 2015))["growth_rate"])
    assert row(fit, "growth_rate")["lower"] < growth < row(fit, "growth_rate")["upper"]
    assert (fit.abundance["note"].sel(name="aged_1_plus") == "").all()


def test_a_rate_that_trades_off_against_one_on_a_boundary_has_a_wide_interval():
    values = json.loads((SAMPLES / "simulated/three_stage.json").read_text()) | {"beta": 0.25, "delta": 0.05}
    whales = hmmcr.simulate("delta_loop", values | {"p_adult": 0.7, "p_calf": 0.5}, (1979, 2012), seed=2)
    steady = {"formulas": {"p_adult": "1", "p_calf": "1"}, "starts": 2}
    fit = papers_fit("delta_loop", whales, **steady)
    beta = row(fit, "beta")
    assert row(fit, "delta")["note"] == "boundary" and beta["lower"] < beta["estimate"] - 10 * beta["se"]
    at_limit = papers_fit("delta_loop", whales, fixed={"beta": beta["lower"]}, **steady)
    assert at_limit.objective - fit.objective == pytest.approx(1.92, abs=0.05)
