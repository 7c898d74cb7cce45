"""Predictions, the rows that stand for a covariate's classes, and the names that a user types."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import hmmcr
from tests.fitting.test_properties import birds, fitted, movers
from tests.helpers import run

DATA = birds(1)


def row(result, name, column="estimate"):
    return result.estimates[column].sel(name=name).item()


def test_a_prediction_is_the_coefficients_line_with_their_covariance():
    fit = fitted(DATA, phi="sex + mass")
    names, x = ["phi:Intercept", "phi:sex[M]", "phi:mass"], np.array([1, 1, 35.0])
    linked = x @ fit.estimates["estimate"].sel(name=names).values
    error = np.sqrt(x @ fit.covariance.sel(name=names, other=names).values @ x)
    found = fit.predict("phi", mass=[25, 35]).sel(sex="M", mass=35)
    assert [found[key] for key in ("estimate", "lower", "upper")] == pytest.approx(
        expit(linked + np.array([0, -1, 1]) * 1.959964 * error)
    )
    assert np.sqrt(np.diag(fit.covariance)) == pytest.approx(fit.estimates["se"].values)
    assert row(fit, "phi[M]") == pytest.approx(float(fit.predict("phi[M]", mass=DATA["mass"].mean())["estimate"]))
    assert "at the mean mass" in repr(fit)


def test_scaled_and_yearly_covariates_and_random_effects():
    effort = {"effort": {1: 2.0, 2: 3.0, 3: 5.0, 4: 4.0, 5: 1.0}}
    formulas = {"phi": "scale(mass) + (1|year)", "p": "effort"}
    fit = hmmcr.fit("cjs", DATA, formulas=formulas, fixed={"sd(phi)": 0.4}, yearly=effort)
    assert float(fit.predict("p", effort=5)["estimate"]) == pytest.approx(row(fit, "p[3]"))
    heavier = DATA["mass"].mean() + DATA["mass"].std()
    for levels, name in (({}, "phi"), ({"year": 2}, "phi[2]")):
        step = logit(float(fit.predict("phi", mass=heavier, **levels)["estimate"])) - logit(row(fit, name))
        assert step == pytest.approx(row(fit, "phi:scale(mass)"))
    assert row(fit, "phi[5]", "note") == "no information"
    with pytest.warns(hmmcr.HmmcrWarning) as caught:
        assert float(fit.predict("phi", year=9)["estimate"]) == pytest.approx(row(fit, "phi"))
    assert ["outside the data's range of 1 to 5" in str(each.message) for each in caught] == [True, False]


def test_no_class_hides_at_a_mean():
    data = DATA.assign(male=1.0 * (DATA["sex"] == "M"))
    by_sex, numeric = fitted(data, phi="sex"), fitted(data, phi="male")
    assert row(numeric, "phi[male=1]") == pytest.approx(row(by_sex, "phi[M]"), abs=1e-6)
    step = fitted(data, phi="I(mass > 35)").estimates["estimate"].to_series().filter(like="phi[")
    classes = fitted(data.assign(heavy=np.where(data["mass"] > 35, "yes", "no")), phi="heavy")
    assert step.values == pytest.approx([row(classes, "phi[no]"), row(classes, "phi[yes]")], abs=1e-6)


def test_a_covariate_of_a_pair_of_states(tmp_path):
    (tmp_path / "km.csv").write_text("from,to,km\nA,B,1\nA,C,4\nB,C,2\n")
    fit = hmmcr.fit("multistate", movers(0), formulas={"psi": "km"}, between=tmp_path / "km.csv")
    odds = np.exp(row(fit, "psi:Intercept") + row(fit, "psi:km") * np.array([1, 4, 3]))
    assert row(fit, "psi[A,C]") == pytest.approx(odds[1] / (1 + odds[0] + odds[1]))
    assert float(fit.predict("psi[A,C]", km=3)["estimate"]) == pytest.approx(odds[2] / (1 + odds[0] + odds[2]))
    for text, message in (("A,B,1\nA,B,2", "earlier row"), ("A,B,far", "not a number"), ("A,B,1", "pair A,C")):
        (tmp_path / "km.csv").write_text(f"from,to,km\n{text}\n")
        with pytest.raises(hmmcr.HmmcrError, match=message):
            hmmcr.fit("multistate", movers(0), formulas={"psi": "km"}, between=tmp_path / "km.csv")


def test_derived_numbers_by_group_are_those_of_separate_fits():
    both = hmmcr.fit("jolly_seber:constant_entry", DATA, formulas={"phi": "sex", "p": "sex"})
    males = hmmcr.fit("jolly_seber:constant_entry", DATA[DATA["sex"] == "M"])
    assert row(both, "superpopulation[M]") == pytest.approx(row(males, "superpopulation"), rel=1e-5)
    assert row(males, "superpopulation") == pytest.approx(row(males, "starting") + 4 * row(males, "entries"))
    numbers = [fit.abundance["estimate"].sel(name=name).values for fit, name in ((both, "total[M]"), (males, "total"))]
    assert numbers[0] == pytest.approx(numbers[1], rel=1e-5)


def test_priors_profiles_and_joint_fits_take_any_spelling():
    priors = {"logit(phi[site=west,sex=M])": (2.0, 0.001), "p:mass": (0.1, 0.0001)}
    fit = hmmcr.fit("cjs", DATA, formulas={"phi": "sex*site", "p": "mass"}, priors=priors, profile=["phi[east,F]"])
    assert [row(fit, "phi[M,west]"), row(fit, "p:mass")] == pytest.approx([expit(2), 0.1], abs=1e-3)
    arms = logit([row(fit, "phi[F,east]", key) for key in ("lower", "estimate", "upper")])
    assert abs(np.diff(arms, 2)) > 0.01

    fits = {"a": fitted(DATA, phi="sex * site"), "b": fitted(birds(2), phi="site * sex")}
    joint = hmmcr.fit_joint(fits, "phi", starts=1)
    assert joint.df == 6 and row(joint.fits["a"], "phi[M,east]") == row(joint.fits["b"], "phi[east,M]")
    assert np.isfinite(hmmcr.compare(fits)["difference"].sel(fit="b")).all()


def test_hidden_classes_are_in_order_from_any_start():
    values = {"phi": 0.85, "p[a]": 0.85, "p[b]": 0.25, "mixture": 0.35}
    catalogue = hmmcr.simulate("cjs:two_class", values, (1, 8), seed=1, releases=150)
    for seed in range(6):
        fit = hmmcr.fit("cjs:two_class", catalogue, seed=seed, starts=3)
        assert [row(fit, name) for name in ("p[a]", "p[b]", "mixture")] == pytest.approx([0.25, 0.85, 0.65], abs=0.1)
        assert row(fit, "mixture", "lower") > 0.45
    told_apart = hmmcr.fit("cjs:two_class", catalogue, fixed={"mixture": 0.35})
    assert row(told_apart, "p[a]") > row(told_apart, "p[b]")


def test_the_command_and_the_plot(tmp_path):
    fitted(DATA, phi="sex + mass").save(path := tmp_path / "fit.nc")
    ran = run("predict", path, "--value", "phi[mass=80,sex=F]", "--value", "phi:mass", "--json")
    assert list(ran.json["estimates"]) == ["phi[mass=80,sex=F]", "phi:mass"] and "outside the data's range" in ran.err
    refusals = {
        "phi[mass=30]": "It takes: F, M",
        "phi[sex=X]": "unknown sex 'X'",
        "phi[sex=F,weight=3]": "unknown variable 'weight'",
        "phi[sex=F,mass=heavy]": "takes one number",
        "phy": "Did you mean 'phi'",
    }
    for value, message in refusals.items():
        ran = run("predict", path, "--value", value)
        assert ran.status == 2 and message in ran.err, value

    lines = hmmcr.plots.against(fit := hmmcr.load(path), "phi", "mass").get_lines()
    x, y = lines[1].get_data()
    assert len(lines) == 2 and y == pytest.approx(fit.predict("phi[M]", mass=x)["estimate"].values)
    assert run("plot", "against", path, "--name", "phi", "--covariate", "mass", "--out", tmp_path / "a.svg").status == 0


def test_a_label_that_is_bare_in_one_model_is_not_matched_with_anothers():
    data = pd.DataFrame({"ch": movers(0)["ch"], "site": np.resize(["A", "B"], len(movers(0)))})
    fits = [fitted(data, "multistate", phi=terms, p="1") for terms in ("stage", "site")]
    names = hmmcr.average(fits).estimates["name"].values.tolist()
    assert {"phi[stage=A]", "phi[site=A]"} <= set(names) and "phi[A]" not in names
    with pytest.raises(hmmcr.HmmcrError, match="means different things"):
        hmmcr.average(fits).predict("phi[A]")
