"""Borrowed parameters, against the joint fit that a prior stands in for."""

import numpy as np
import pytest

import hmmcr
from hmmcr.fitting.fitted_model import uncertainty_of
from tests.helpers import run
from tests.populations.two_populations import STEADY, WHALES, bird_fit, birds, whale_fit

TAKEN = ["Sj", "rho", "a_m", "omega"]


def value(fit, name, column="estimate"):
    return float(fit.estimates[column].sel(name=name))


def test_the_prior_is_the_donors_joint_normal():
    donor, catalogue = whale_fit(1), whale_fit(1).catalogue
    with_prior = hmmcr.objective(hmmcr.borrow("three_stage", donor, TAKEN), catalogue)
    plain = hmmcr.objective("three_stage", catalogue)
    uncertainty = uncertainty_of(donor)
    there, here = (
        [names.index(name) for name in TAKEN] for names in (uncertainty.binding.objective.names, plain.names)
    )
    covariance = uncertainty.root[there] @ uncertainty.root[there].T
    assert abs(covariance[0, 1]) > 0.2 * np.sqrt(covariance[0, 0] * covariance[1, 1])
    gap = plain.start[here] - uncertainty.point[there]
    added = with_prior.value_and_gradient(plain.start)[0] - plain.value_and_gradient(plain.start)[0]
    assert added == pytest.approx(gap @ np.linalg.solve(covariance, gap) / 2, rel=1e-6)


def test_a_prior_gives_the_errors_of_a_joint_fit_and_fixing_gives_less():
    donor, poor = bird_fit(1), {"years": (2001, 2005), "releases": 150, "p": 0.2}
    prior, fixed = (
        hmmcr.fit(hmmcr.borrow("cjs", donor, "phi", fixed=fixed), birds(2, **poor), starts=1) for fixed in (False, True)
    )
    joint = hmmcr.fit_joint([donor, bird_fit(2, **poor)], "phi", starts=1).fits["fit 2"]
    for column in ("estimate", "se"):
        assert value(prior, "p", column) == pytest.approx(value(joint, "p", column), rel=0.005)
    assert value(fixed, "p", "se") < 0.98 * value(prior, "p", "se") and value(fixed, "phi") == value(donor, "phi")


def test_intervals_cover_with_a_prior_and_are_too_narrow_when_fixed():
    covered = {False: 0, True: 0}
    for seed in range(30):
        donor, poor = bird_fit(seed, years=(1, 6), releases=40), birds(100 + seed, years=(1, 2), releases=4000)
        for fixed in covered:
            fit = hmmcr.fit(hmmcr.borrow("cjs", donor, "phi", fixed=fixed), poor, starts=1)
            covered[fixed] += value(fit, "p", "lower") < 0.5 < value(fit, "p", "upper")
    assert covered[False] >= 26 and covered[True] <= 22


def test_a_prior_frees_what_a_preset_fixes_and_widens_abundance():
    poor = hmmcr.simulate("three_stage", WHALES | {"p_calf": 0.02}, (2000, 2012), seed=5)
    model = hmmcr.model("three_stage").changed(parameters={"Sj": {"fixed": 0.5}, "tau": {"fixed": 1}})
    prior, fixed = (
        hmmcr.fit(hmmcr.borrow(model, whale_fit(1), TAKEN, fixed=fixed), poor, formulas=STEADY, starts=1)
        for fixed in (False, True)
    )
    errors = [value(fit, "Sj", "se") / value(fit, "Sj") / (1 - value(fit, "Sj")) for fit in (prior, whale_fit(1))]
    assert 0.9 < errors[0] / errors[1] < 1
    widths = [float(fit.abundance["se"].sel(name="total", year=2012)) for fit in (prior, fixed)]
    assert widths[0] > 1.01 * widths[1]
    with pytest.warns(hmmcr.HmmcrWarning, match="linked by borrowing"):
        hmmcr.compare([whale_fit(1), fixed])


def test_a_prior_counts_once_when_the_parameter_varies_by_year():
    model = hmmcr.borrow("cjs", bird_fit(1), "p")
    steady, by_year = (hmmcr.objective(model, birds(2), formulas={"p": terms}) for terms in ("1", "year"))
    values = [each.value_and_gradient(np.ones(len(each.names)))[0] for each in (steady, by_year)]
    assert values[0] == pytest.approx(values[1])


def test_a_fixed_mean_keeps_its_random_effects():
    model = hmmcr.borrow("three_stage:south_africa_2012_random_beta", whale_fit(1), "beta", fixed=True)
    assert model.parameters["beta"].formula == "(1|year)"
    assert model.parameters["beta"].fixed == value(whale_fit(1), "beta")


def test_single_years_and_stages(tmp_path):
    donor = bird_fit(1, formulas={"p": "year"})
    fit = hmmcr.fit(hmmcr.borrow("cjs", donor, "p[2004]"), birds(2, releases=5), formulas={"p": "year"}, starts=1)
    assert value(fit, "p[2004]", "se") == pytest.approx(value(donor, "p[2004]", "se"), rel=0.1)
    with pytest.raises(hmmcr.HmmcrError, match="no one value of p"):
        hmmcr.borrow("cjs", donor, "p")
    rows = ("AAB", "AB0", "A0A", "BA0", "BBB", "B0B", "A00", "B00", "AA0", "0AA", "0B0")
    for name, size in (("rich", 200), ("poor", 1)):
        (tmp_path / f"{name}.csv").write_text("ch,freq\n" + "".join(f"{row},{size}\n" for row in rows))
    donor = hmmcr.fit("multistate", tmp_path / "rich.csv", starts=1)
    fit = hmmcr.fit(hmmcr.borrow("multistate", donor, "phi[B]"), tmp_path / "poor.csv", starts=1)
    assert value(fit, "phi[B]", "se") == pytest.approx(value(donor, "phi[B]", "se"), rel=0.02)
    assert [name for name in fit.parts if name.endswith("penalty")] == ["borrowed phi[B] penalty"]
    moves = hmmcr.fit(hmmcr.borrow("multistate", donor, "psi[to=B,stage=A]"), tmp_path / "poor.csv", starts=1)
    assert value(moves, "psi[A,B]", "se") == pytest.approx(value(donor, "psi[A,B]", "se"), rel=0.02)
    fixed = hmmcr.fit(hmmcr.borrow("multistate", donor, "psi[A,B]", fixed=True), tmp_path / "poor.csv", starts=1)
    assert value(fixed, "psi[A,B]") == pytest.approx(value(donor, "psi[A,B]"))


@pytest.mark.parametrize(
    ("model", "names", "message"),
    [
        ("three_stage", "Sk", "unknown estimate of the donor"),
        ("three_stage", "growth_rate", "unknown estimate of the donor"),
        ("three_stage", "tau", "was fixed"),
        ("three_stage", [], "at least one"),
        ("cjs", "S", "unknown parameter of cjs"),
    ],
)
def test_refusals(model, names, message):
    with pytest.raises(hmmcr.HmmcrError, match=message):
        hmmcr.borrow(model, whale_fit(1), names)


def test_what_the_donor_does_not_know_is_refused():
    with pytest.raises(hmmcr.HmmcrError, match="confounded"):
        hmmcr.borrow("cjs", bird_fit(1, years=(1, 2)), "phi", fixed=True)
    with pytest.raises(hmmcr.HmmcrError, match="on a boundary"):
        hmmcr.borrow("cjs", bird_fit(1, p=1.0), "p")
    with pytest.raises(hmmcr.HmmcrError, match="p follows from phi"):
        hmmcr.borrow("cjs", hmmcr.fit("cjs", birds(1), tied={"p": "phi"}, starts=1), ["phi", "p"])
    with pytest.raises(hmmcr.HmmcrError, match="already"):
        hmmcr.borrow(hmmcr.borrow("cjs", bird_fit(1), "p"), bird_fit(2), "p")


def test_the_command(tmp_path):
    bird_fit(1).save(donor := tmp_path / "donor.nc")
    found = run("borrow", "cjs", donor, "--take", "phi", "--take", "p", "--out", tmp_path / "m.toml", "--json").json
    assert list(found["borrowed"]) == ["phi", "p"]
    assert hmmcr.model(tmp_path / "m.toml").penalties == hmmcr.borrow("cjs", bird_fit(1), ["phi", "p"]).penalties
    assert "fixed = 0." in run("borrow", "cjs", donor, "--take", "phi", "--fixed").out
    assert run("borrow", "cjs", donor).status == 2
