"""What a user reads of a fit that has (1|id), facts about animals, found deaths or yearly data."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import expit, logit

import hmmcr
from tests.helpers import run

# An effect for each animal.


def cjs_chance(history, phi, p):
    """By listing the year of death."""
    first, last = history.index("1"), history.rindex("1")
    chance = 0.0
    for end in range(last, len(history)):
        seen = history[first + 1 : end + 1].count("1")
        dies = 1 - phi if end < len(history) - 1 else 1
        chance += phi ** (end - first) * dies * p**seen * (1 - p) ** (end - first - seen)
    return chance


def over_z(history, phi, p, spread, of=lambda z: 1.0):
    def integrand(z):
        return of(z) * cjs_chance(history, phi, expit(logit(p) + spread * z)) * np.exp(-z * z / 2)

    return quad(integrand, -8, 8, points=np.linspace(-3, 3, 13), epsabs=0, epsrel=1e-8)[0] / np.sqrt(2 * np.pi)


@pytest.mark.parametrize("spread", [0.8, 4.0])
def test_the_integral_holds_at_the_estimate_and_each_animal_has_her_effect(spread, tmp_path):
    model = hmmcr.model("cjs").changed(parameters={"p": {"formula": "(1|id)"}})
    catalogue = hmmcr.simulate(model, {"phi": 0.93, "p": 0.4, "sd(p)": spread}, (1, 20), seed=1, releases=8)
    fit = hmmcr.fit(model, catalogue, starts=2)
    estimates = fit.estimates["estimate"].sel(name=["phi", "p", "sd(p)"]).values
    histories = ["".join(map(str, row)) for row in catalogue.events]
    assert fit.loglik == pytest.approx(sum(np.log(over_z(each, *estimates)) for each in histories), abs=0.01)
    assert fit.estimates["lower"].sel(name="sd(p)") < spread < fit.estimates["upper"].sel(name="sd(p)")
    assert (fit.settings.fineness > 0) == (spread > 1)

    effect = estimates[2] * over_z(histories[0], *estimates, of=lambda z: z) / over_z(histories[0], *estimates)
    assert fit.traits()["effect_on_p"][0].item() == pytest.approx(effect, abs=0.005)
    fit.save(tmp_path / "fit.nc")
    header, first_row, *_ = run("stages", tmp_path / "fit.nc", "--effects").out.splitlines()
    assert header == "id,parameter,effect,se"
    assert float(first_row.split(",")[2]) == pytest.approx(effect, abs=0.005)


# The North Atlantic model, at a small size.

YEARS = (2001, 2014)
CALVES = dict(zip(range(2001, 2015), [8, 3, 9, 12, 2, 7, 10, 5, 9, 1, 6, 8, 11, 4], strict=True))
WHALES = {"S": 0.92, "p": 0.6, "sd(p|id)": 0.8, "calves": CALVES, "entering": 0.9, "female_share": 0.5, "r": 0.4}
WHALES["starting"] = 20
SIMPLER = {"S": "I(year >= 2010)", "p": "sex + (1|id)", "starting": "1"}
FOUND = hmmcr.model("north_atlantic", {"deaths": "found"})


@pytest.fixture(scope="module")
def whales():
    return hmmcr.simulate(FOUND, WHALES, YEARS, seed=1, known_traits=0.8)


@pytest.fixture(scope="module")
def fit(whales):
    return hmmcr.fit(FOUND, whales, formulas=SIMPLER, yearly={"calves": CALVES}, starts=1)


def test_the_values_are_recovered_and_found_deaths_are_no_stage(fit):
    for name, truth in {"r": 0.4, "sd(p)": 0.8, "starting": 20, "S:I(year >= 2010)": 0}.items():
        row = fit.estimates.sel(name=name)
        assert abs(row["estimate"] - truth) < 3 * row["se"], name
    by_sex = fit.realised["estimate"].sel(name=["female", "male"]).sum("name")
    np.testing.assert_allclose(fit.realised["estimate"].sel(name="total"), by_sex)
    assert not any("as given" in message for message in fit.warnings)


def test_stages_known_numbers_and_forecasts_respect_the_facts(fit, whales):
    born, died = whales.covariates["born"], whales.covariates["died"]
    years = whales.years
    stages = fit.stages()
    assert np.isfinite(died).sum() > 10
    np.testing.assert_allclose(stages.sel(stage="dead").values[years > died[:, None]], 1)
    np.testing.assert_allclose(stages.sel(stage="dead").values[years <= died[:, None]], 0)
    np.testing.assert_allclose(stages.sel(stage="unborn").values[years < born[:, None]], 1)
    np.testing.assert_allclose(stages.sel(stage=["female[2]", "male[2]"]).sum("stage").values[is_two(whales)], 1)

    first = np.fmin(born, years[whales.first])[:, None]
    last = np.fmax(died, years[whales.last])[:, None]
    known = ((first <= years) & (years <= last)).sum(axis=0)
    np.testing.assert_array_equal(fit.known_alive, known)
    total = fit.realised.sel(name="total")
    assert (total["lower"] >= known).all()

    future = hmmcr.forecast(fit, 2016, draws=200).sel(name="total").isel(scenario=0)
    assert future["estimate"].sel(year=2014) == pytest.approx(total["estimate"].sel(year=2014).item(), abs=3)


def is_two(whales):
    years = whales.years
    return (years == whales.covariates["born"][:, None] + 2) & (years <= years[whales.last][:, None])


def test_deaths_taken_as_given_are_warned_of_and_lower_survival(fit, whales):
    given = hmmcr.fit("north_atlantic", whales, formulas=SIMPLER, yearly={"calves": CALVES}, starts=1)
    assert any("taken as given" in message for message in given.warnings)
    late = [each.predict("S", year=2012, stage="others")["estimate"].item() for each in (given, fit)]
    assert late[0] < late[1]


def test_yearly_data_must_cover_the_years(whales):
    with pytest.raises(hmmcr.HmmcrError, match="calves as data, and has no value for 2013"):
        hmmcr.fit(FOUND, whales, yearly={"calves": dict.fromkeys(range(2001, 2013), 7)})
    but_the_last = {"calves": dict.fromkeys(range(2002, 2014), 7)}
    fit = hmmcr.fit(FOUND, whales, formulas=SIMPLER, yearly=but_the_last, starts=1)
    assert any("calves has no value for 2014." in message for message in fit.warnings)


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ({"born": 2003}, "year 2002: she is seen, but was born in 2003"),
        ({"died": 2002}, "year 2003: she is seen, but died in 2002"),
        ({"died": 2003, "alive_to": 2004}, "year 2004: she is known alive, but died in 2003"),
        ({"born": "about 1990"}, "born is 'about 1990'"),
    ],
)
def test_a_fact_that_contradicts_the_sightings_is_refused_by_animal_and_year(facts, words):
    blank = dict.fromkeys(["born", "alive_from", "alive_to", "died"])
    table = pd.DataFrame([{"id": "Ann", "ch": "1100"} | blank, {"id": "Bea", "ch": "0110"} | blank | facts])
    catalogue = hmmcr.read(table, years=(2001, 2004))
    with pytest.raises(hmmcr.HmmcrError, match=f"Bea.*{words}"):
        hmmcr.fit("north_atlantic", catalogue, yearly={"calves": CALVES})
    assert hmmcr.fit("cjs", catalogue, starts=1).converged  # which reads no facts


def test_the_individual_based_sampler_refuses_facts_by_name(fit):
    with pytest.raises(hmmcr.HmmcrError, match=r"cannot take repeat visits, \[facts\]"):
        hmmcr.sample(fit, seed=1, individual=True)


# Live and dead.


def test_recoveries_are_live_and_dead_with_no_sightings_and_no_leaving(tmp_path):
    catalogue = hmmcr.simulate("recovery", {"S": 0.7, "r": 0.3}, (1, 6), seed=1, releases=300)
    catalogue.save(tmp_path / "bands.csv")
    recovery = hmmcr.fit("recovery", tmp_path / "bands.csv")
    live_dead = hmmcr.fit("live_dead", catalogue, fixed={"p": 0, "F": 1})
    survival, reporting = recovery.estimates["estimate"].sel(name=["S", "r"]).values
    lived = np.where(catalogue.found_dead >= 0, catalogue.found_dead, 6) - catalogue.first
    found = survival**lived * (1 - survival) * reporting
    chances = np.where(catalogue.found_dead >= 0, found, 1 - reporting * (1 - survival**lived))
    assert recovery.loglik == pytest.approx(np.log(chances).sum())
    assert live_dead.loglik == pytest.approx(recovery.loglik)
    with pytest.raises(hmmcr.HmmcrError, match="recovery has none"):
        hmmcr.check(recovery)
    with pytest.warns(hmmcr.HmmcrWarning, match="deaths, which cjs does not read"):
        hmmcr.objective("cjs", catalogue)


# Trap dependence, and unsexed animals.


def test_expected_sightings_allow_for_memory_across_a_year_with_no_survey():
    model = hmmcr.model("cjs").changed(parameters={"p": {"formula": "seen_last"}})
    values = {"phi": 0.8, "p[seen_last=0]": 0.3, "p[seen_last=1]": 0.7}
    catalogue = hmmcr.simulate(model, values, (1, 7), seed=1, releases=3000, no_survey=[4])
    counts = hmmcr.check(hmmcr.fit(model, catalogue, starts=1), replicates=0).counts.drop_sel(year=4, errors="ignore")
    np.testing.assert_allclose(counts["expected"], counts["observed"], rtol=0.03)


def test_unsexed_animals_under_the_population_likelihood_are_told_the_way():
    values = {"phi": 0.8, "p[female]": 0.3, "p[male]": 0.6, "starting": 600, "entries": 150, "female_share": 0.5}
    catalogue = hmmcr.simulate("gallery/two_sexes", values, (1, 8), seed=1, known_traits=0.6)
    with pytest.raises(hmmcr.HmmcrError, match="gallery/two_sexes"):
        hmmcr.fit("jolly_seber", catalogue, formulas={"p": "sex"})
    found = hmmcr.fit("gallery/two_sexes", catalogue, starts=1).estimates.sel(name=list(values))
    assert (abs(found["estimate"] - list(values.values())) < 3 * found["se"]).all()


def test_the_report_gives_the_survival_of_adults_alone_and_a_fall_from_a_peak(tmp_path):
    calves = {year: 40 if year < 2007 else 1 for year in CALVES}
    values = WHALES | {"calves": calves, "S[age=0]": 0.6, "p": 0.9, "sd(p|id)": 0}
    whales = hmmcr.simulate(FOUND, values, YEARS, seed=1)
    formulas = {"S": "I(age > 0)", "p": "1", "starting": "1"}
    fit = hmmcr.fit(FOUND, whales, formulas=formulas, yearly={"calves": calves}, starts=1)
    hmmcr.write_report(fit, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "Adult survival from year to year was 0.9" in page
    assert "The number was highest in 2006" in page
