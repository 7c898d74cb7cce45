import numpy as np
import pytest
from scipy.special import expit

import hmmcr
from tests.fitting.by_hand import catalogue_of, loglik, maximum, row, simulated
from tests.helpers import SAMPLES

rng = np.random.default_rng(3)
ANIMALS, YEARS = 400, np.arange(2001, 2008)
MASS, MALE = rng.normal(size=(ANIMALS, 1)), rng.random((ANIMALS, 1)) < 0.5
CONDITION, CLIMATE = rng.normal(size=(ANIMALS, len(YEARS))), rng.normal(size=len(YEARS) + 1)
SEEN = simulated(expit(1 + 0.5 * MASS + 0.3 * CONDITION), 0.6)
TREND, SINCE = np.arange(len(YEARS)), np.arange(len(YEARS)) - SEEN.argmax(axis=1)[:, None]
YEARLY = {"climate": dict(zip(range(2000, 2008), CLIMATE.tolist(), strict=True))}
COLUMNS = {"mass": MASS[:, 0], "grams": 5e6 + 3e4 * MASS[:, 0], "sex": np.where(MALE[:, 0], "M", "F")}
COLUMNS |= {f"condition_{year}": CONDITION[:, k] for k, year in enumerate(YEARS)}


def catalogue(**changed):
    return catalogue_of(SEEN, (2001, 2007), **(COLUMNS | changed))


@pytest.mark.parametrize(
    ("terms", "columns"),
    [
        ("mass", [1, MASS]),
        ("grams + I(grams**2)", [1, MASS, MASS**2]),
        ("poly(mass, 2)", [1, MASS, MASS**2]),
        ("log(grams)", [1, 100 * np.log(COLUMNS["grams"][:, None] / 5e6)]),
        ("sex * trend", [1, MALE, TREND, MALE * TREND]),
        ("sex:mass", [1, MALE * MASS, ~MALE * MASS]),
        ("0 + mass", [MASS]),
        ("year + sex", [*(k == TREND for k in range(6)), MALE]),
        ("condition", [1, CONDITION]),
        ("climate + scale(mass)", [1, CLIMATE[1:], MASS]),
        ("lag(climate, 1)", [1, CLIMATE[:-1]]),
        ("age", [1, SINCE]),
        ("I(since_marking > 0)", [1, SINCE > 0]),
        ("C(min(age, 2))", [SINCE == 0, SINCE == 1, SINCE > 1]),
        ("I(year >= 2004)", [1, YEARS >= 2004]),
    ],
)
def test_a_formula_fits_as_its_design_written_by_hand(terms, columns):
    def by_hand(x):
        return loglik(SEEN, expit(sum(b * column for b, column in zip(x[1:], columns, strict=True))), expit(x[0]))

    best, x = maximum(by_hand, 1 + len(columns))
    fit = hmmcr.fit("cjs", catalogue(), formulas={"phi": terms}, yearly=YEARLY, starts=1)
    assert (fit.loglik, fit.n_parameters, fit.converged) == (pytest.approx(best, abs=1e-6), len(x), True)
    assert row(fit, "p")["estimate"] == pytest.approx(expit(x[0]), abs=1e-5)


def test_coefficients_are_in_the_covariates_units_and_values_are_at_its_mean():
    _, x = maximum(lambda x: loglik(SEEN, expit(x[1] + x[2] * MASS), expit(x[0])), 3)
    fit = hmmcr.fit("cjs", catalogue(), formulas={"phi": "grams"}, starts=1)
    assert row(fit, "phi:grams")["estimate"] == pytest.approx(x[2] / 3e4, rel=1e-4)
    assert row(fit, "phi")["estimate"] == pytest.approx(expit(x[1] + x[2] * MASS.mean()), abs=1e-5)


def test_collinear_covariates_are_marked():
    fit = hmmcr.fit("cjs", catalogue(), formulas={"phi": "mass + grams"}, starts=1)
    assert (row(fit, "phi:mass")["note"], row(fit, "phi")["note"], fit.n_parameters) == ("confounded", "", 3)


def test_values_can_be_fixed_freed_and_tied():
    def by_hand(x):
        return loglik(
            SEEN,
            np.where((YEARS >= 2003) & (YEARS <= 2004), expit(x[0]), 0.7),
            np.where(YEARS == 2005, 0.5, expit(x[1])),
        )

    fit = hmmcr.fit("cjs", catalogue(), fixed={"phi": 0.7, "p[2005]": 0.5}, free={"phi": (2003, 2004)})
    assert fit.loglik == pytest.approx(maximum(by_hand, 2)[0], abs=1e-6)
    assert [row(fit, name)["note"] for name in ("phi[2002]", "phi[2003]", "p[2005]")] == ["fixed", "", "fixed"]
    tied = hmmcr.fit("cjs", catalogue(), tied={"p": "phi"})
    assert tied.loglik == pytest.approx(maximum(lambda x: loglik(SEEN, expit(x[0]), expit(x[0])), 1)[0], abs=1e-6)
    assert row(tied, "p") == row(tied, "phi")


def test_a_covariate_is_needed_only_from_first_capture_and_a_gap_names_the_animal_and_year():
    early, late = np.flatnonzero(SEEN[:, 0])[0], np.flatnonzero(~SEEN[:, :3].any(axis=1))[0]

    def lacking(animal, name="condition_2002"):
        return catalogue(
            id=[f"N{k}" for k in range(ANIMALS)],
            **{name: np.where(np.arange(ANIMALS) == animal, np.nan, COLUMNS[name])},
        )

    whole = hmmcr.fit("cjs", catalogue(), formulas={"phi": "condition"}, starts=1)
    assert hmmcr.fit("cjs", lacking(late), formulas={"phi": "condition"}, starts=1).loglik == pytest.approx(
        whole.loglik
    )
    with pytest.raises(hmmcr.HmmcrError, match=f"animal N{early}, year 2002: condition is missing"):
        hmmcr.fit("cjs", lacking(early), formulas={"phi": "condition"})
    with pytest.raises(hmmcr.HmmcrError, match=f"animal N{early}, year 2001: mass is missing"):
        hmmcr.fit("cjs", lacking(early, "mass"), formulas={"phi": "mass"})
    with pytest.raises(hmmcr.HmmcrError, match=r"year 2001: lag\(climate, 2\) is missing"):
        hmmcr.fit("cjs", catalogue(), formulas={"phi": "lag(climate, 2)"}, yearly=YEARLY)


@pytest.mark.parametrize(
    ("model", "terms", "words"),
    [
        ("cjs", "mas", "Did you mean 'mass'"),
        ("cjs", "I(__import__('os'))", "not allowed"),
        ("cjs", "{print(1)}", "not allowed"),
        ("cjs", "eval(mass)", "unknown function"),
        ("cjs", "mass +* sex", "cannot be expanded"),
        ("cjs", "(mass|year)", "random effects"),
        ("cjs", "log(sex)", "needs numbers"),
        ("cjs", "log(mass)", "not finite"),
        ("jolly_seber", "mass", "likelihood='conditional'"),
    ],
)
def test_a_bad_formula_is_refused(model, terms, words):
    with pytest.raises(hmmcr.HmmcrError, match=words):
        hmmcr.fit(model, catalogue(), formulas={"phi": terms})


def test_groups_under_the_population_likelihood_are_separate_populations():
    together = hmmcr.fit("jolly_seber", catalogue(), formulas={"phi": "sex", "p": "sex"}, starts=1)
    apart = {sex: hmmcr.fit("jolly_seber", catalogue().take(COLUMNS["sex"] == sex), starts=1) for sex in "FM"}
    assert together.loglik == pytest.approx(sum(fit.loglik for fit in apart.values()), abs=1e-6)
    np.testing.assert_allclose(
        together.abundance["estimate"].sel(name="alive[F]"),
        apart["F"].abundance["estimate"].sel(name="alive"),
        rtol=1e-4,
    )


def test_a_constant_share_stays_constant_while_another_of_its_row_varies():
    whales = hmmcr.read(SAMPLES / "simulated/delta_loop.csv", years=(1979, 2020))
    fit = hmmcr.fit("delta_loop", whales, formulas={"gamma": "trend", "p_calf": "1"}, starts=1)
    names = fit.estimates["name"].values.tolist()
    assert "delta" in names and "gamma[1990]" in names and "delta[1990]" not in names
    values = {
        name: row(fit, name)["estimate"]
        for name in names
        if ":" not in name and fit.estimates["kind"].sel(name=name) == "parameter"
    }
    assert hmmcr.evaluate("delta_loop", whales, {k: v for k, v in values.items() if v == v}).loglik == pytest.approx(
        fit.loglik, abs=1e-6
    )
    with pytest.raises(hmmcr.HmmcrError, match="more than one"):
        hmmcr.fit("delta_loop", whales, fixed={"gamma": 0.6, "delta": 0.6})
