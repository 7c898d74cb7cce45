"""Joint fits, against separate fits and against one fit of the pooled catalogue with a group covariate."""

import attrs
import numpy as np
import pytest
import xarray as xr

import hmmcr
from hmmcr.graph.changes import changed
from hmmcr.graph.identities import Identity
from hmmcr.likelihood.binding import Binding
from hmmcr.populations.shared_values import shared_values
from tests.helpers import run
from tests.populations.two_populations import STEADY, bird_fit, birds, whale_fit

NUMBERS = ["estimate", "se", "lower", "upper"]


def pooled(one, other):
    site = np.repeat(["a", "b"], [len(one.ids), len(other.ids)])
    ids, events = np.char.add(site, np.append(one.ids, other.ids)), np.vstack([one.events, other.events])
    return hmmcr.Catalogue(ids=ids, years=one.years, events=events, codes=one.codes, covariates={"site": site})


def numbers(fit, name):
    return fit.estimates[NUMBERS].sel(name=name).to_dataarray().values


def varying(seed):
    p = dict(zip(range(2001, 2011), np.random.default_rng(seed).uniform(0.2, 0.8, 10), strict=True))
    return hmmcr.simulate("cjs", {"phi": 0.8, "p": p}, (2001, 2010), seed=seed)


def test_nothing_shared_gives_the_separate_fits():
    separate = {"whales": whale_fit(1), "birds": hmmcr.fit("cjs", varying(2), formulas={"p": "(1|year)"}, starts=1)}
    joint = hmmcr.fit_joint(separate, starts=1)
    assert joint.statistic == pytest.approx(0, abs=1e-5) and joint.df == 0 and np.isnan(joint.p_value)
    assert joint.aic == pytest.approx(joint.separate_aic, abs=1e-4)
    for label, fit in separate.items():
        part = joint.fits[label]
        # The errors of realised numbers come from random draws, which differ between the two fits.
        exact = [name for name in fit.estimates["name"].values if not name.startswith("realised")]
        xr.testing.assert_allclose(*(each.estimates[NUMBERS].sel(name=exact) for each in (part, fit)), rtol=1e-3)
        xr.testing.assert_allclose(part.estimates["estimate"], fit.estimates["estimate"], rtol=1e-3)
        assert part.parts == pytest.approx(fit.parts, abs=1e-3) and part.n_parameters == fit.n_parameters
        assert part.effective_parameters == pytest.approx(fit.effective_parameters, abs=1e-3)
    xr.testing.assert_allclose(joint.fits["whales"].abundance[NUMBERS], whale_fit(1).abundance[NUMBERS], rtol=1e-3)


def test_sharing_equals_one_fit_with_a_group():
    joint = hmmcr.fit_joint({"a": bird_fit(1), "b": bird_fit(2, p=0.3)}, "phi")
    both = pooled(birds(1), birds(2, p=0.3))
    one, full = (hmmcr.fit("cjs", both, formulas={"p": "site", "phi": phi}, starts=1) for phi in ("1", "site"))
    assert joint.aic == pytest.approx(one.aic) and joint.df == 1
    assert joint.statistic == pytest.approx(2 * (full.loglik - one.loglik), abs=1e-5)
    for site, fit in joint.fits.items():
        np.testing.assert_allclose(numbers(fit, "phi"), numbers(one, "phi"), rtol=1e-4)
        np.testing.assert_allclose(numbers(fit, "p"), numbers(one, f"p[{site}]"), rtol=1e-4)


def test_a_shared_mean_and_spread_leave_each_population_its_own_years(tmp_path):
    separate = [hmmcr.fit("cjs", varying(seed), formulas={"p": "(1|year)"}, starts=1) for seed in (1, 2)]
    joint = hmmcr.fit_joint(separate, ["phi", "p", "sd(p)"], starts=1)
    one = hmmcr.fit("cjs", pooled(varying(1), varying(2)), formulas={"p": "(1|site:year)"}, starts=1)
    assert joint.objective == pytest.approx(one.objective, abs=1e-5) and joint.df == 3
    assert joint.shared["name"].values.tolist() == ["phi", "p", "sd(p)"]
    joint.fits["fit 2"].save(tmp_path / "b.nc")
    loaded = hmmcr.load(tmp_path / "b.nc")
    for name, there in {"p": "p", "sd(p)": "sd(p|site:year)", "p[2005]": "p[b,2005]"}.items():
        np.testing.assert_allclose(numbers(loaded, name), numbers(one, there), rtol=1e-3)
    xr.testing.assert_allclose(loaded.stages("A1"), joint.fits["fit 2"].stages("A1"))
    with pytest.raises(hmmcr.HmmcrError, match="joint fit"):
        hmmcr.check(loaded)


def test_a_boundary_is_profiled_over_both_catalogues():
    catalogues = [birds(seed, phi=1.0, releases=8) for seed in (1, 2)]
    joint = hmmcr.fit_joint([hmmcr.fit("cjs", each, starts=1) for each in catalogues], "phi", starts=1)
    one = hmmcr.fit("cjs", pooled(*catalogues), formulas={"p": "site"}, starts=1)
    assert joint.shared["note"].item() == "boundary"
    assert 1 - joint.shared["lower"].item() == pytest.approx(1 - numbers(one, "phi")[2], rel=0.02)


def test_a_difference_in_survival_is_found_across_models_and_years():
    def p_value(survival):
        other = whale_fit(2, "delta_loop", (1995, 2020), delta=0.2, S=survival)
        return hmmcr.fit_joint([whale_fit(1), other], "S", starts=1).p_value

    assert p_value(0.97) > 0.05 and p_value(0.94) < 0.001


def test_values_by_year_are_shared_where_the_years_overlap():
    by_year = {"formulas": {"p": "year"}}
    joint = hmmcr.fit_joint([bird_fit(1, **by_year), bird_fit(2, years=(2007, 2014), **by_year)], "p", starts=1)
    assert joint.df == 3 and joint.shared["name"].values.tolist() == ["p[2008]", "p[2009]", "p[2010]"]
    np.testing.assert_allclose(*(numbers(fit, "p[2009]") for fit in joint.fits.values()))


def test_branches_of_a_row_are_equal_or_refused():
    fits = [whale_fit(seed, "delta_loop", (1995, 2020), delta=0.2, S=0.97) for seed in (2, 3)]
    with pytest.raises(hmmcr.HmmcrError, match=r"delta cannot be made equal.*with gamma: share those too"):
        hmmcr.fit_joint(fits, "delta")
    joint = hmmcr.fit_joint(fits, ["delta", "gamma"], starts=1)
    np.testing.assert_allclose(*(numbers(fit, "delta") for fit in joint.fits.values()))


def test_a_branch_that_moves_with_another_branchs_year_effects_is_refused():
    formulas = STEADY | {"gamma": "(1|year)", "delta": "year"}
    model = changed(hmmcr.model("delta_loop"), formulas)
    bindings = {label: Binding(model, whale_fit(1).catalogue) for label in "ab"}
    assert shared_values(bindings, ["gamma"]).estimates == [Identity("gamma")]
    with pytest.raises(hmmcr.HmmcrError, match="without random effects"):
        shared_values(bindings, ["gamma", "delta"])


@pytest.mark.parametrize(
    ("other", "share", "message"),
    [
        ({"seed": 2}, "phy", "Did you mean 'phi'"),
        ({"seed": 2, "fixed": {"phi": 0.8}}, "phi", "does not estimate phi"),
        ({"seed": 2}, "p", "same formula"),
        ({"seed": 2, "formulas": {"p": "trend"}, "years": (2001, 2014)}, "p", "cannot be made equal|same formula"),
        ({"seed": 1}, "phi", "same animals"),
    ],
)
def test_refusals(other, share, message):
    with pytest.raises(hmmcr.HmmcrError, match=message):
        hmmcr.fit_joint([bird_fit(1, formulas={"p": "trend"}), bird_fit(**other)], share)


def test_a_separate_fit_short_of_its_optimum_gives_no_test():
    fit = bird_fit(1)
    fit._optimum = fit._optimum._replace(value=fit.objective + 9)
    with pytest.warns(hmmcr.HmmcrWarning, match="better than the separate.*a larger starts="):
        assert np.isnan(hmmcr.fit_joint([fit, bird_fit(2)], "phi", starts=1).p_value)
    with pytest.raises(hmmcr.HmmcrError, match="REML"):
        hmmcr.fit_joint([attrs.evolve(fit, settings=attrs.evolve(fit.settings, reml=True)), bird_fit(2)])


def test_the_command(tmp_path):
    paths = [tmp_path / "north.nc", tmp_path / "south.nc"]
    for seed, path in enumerate(paths, 1):
        bird_fit(seed).save(path)
    found = run("joint", *paths, "--share", "phi", "--starts", 1, "--json", "--out", tmp_path).json
    assert found["df"] == 1 and found["shared"]["phi"] == pytest.approx(found["fits"]["south"]["estimates"]["phi"])
    assert (tmp_path / "test.csv").read_text().startswith("statistic,df,p_value")
    compared = run("compare", tmp_path / "north-joint.nc", tmp_path / "south-joint.nc", "--json")
    assert "linked by a joint fit" in compared.err
    assert compared.json["estimates"]["p"]["south-joint"]["difference_lower"] is None
    assert "Joint fit of north, south" in run("joint", *paths, "--starts", 1).out
    assert run("joint", paths[0], "--share", "phi").status == 2
