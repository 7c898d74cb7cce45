import attrs
import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import chi2

import hmmcr
from hmmcr import HmmcrError, HmmcrWarning
from tests.helpers import REAL, needs_real_data

pytestmark = pytest.mark.filterwarnings("ignore:On a boundary")
OPEN = {"phi": 0.7, "p": 0.6, "entries": 100}


def chosen(fits, *names):
    return {name: fits[name] for name in names}


@needs_real_data
def test_the_dipper_has_its_well_known_aicc():
    models = {"constant": "cjs", "year": ("cjs", {"formulas": {"phi": "year"}})}
    ranking = hmmcr.select(hmmcr.fit_all(models, REAL / "dipper.csv"), "aicc")
    assert ranking["aicc"].values == pytest.approx([670.866, 673.998], abs=1e-3)


def test_each_criterion_follows_its_formula(fits, catalogue):
    some, releases = chosen(fits, "constant", "year"), (catalogue.events[:, :-1] > 0).sum()
    loglik, k = np.array([fit.loglik for fit in some.values()]), np.array([2, 8])
    small_sample = 2 * k * (k + 1) / (releases - k - 1)
    for criterion, factor, extra in [
        ("aic", None, 0),
        ("aicc", None, small_sample),
        ("qaic", 3, 0),
        ("qaicc", 3, small_sample),
    ]:
        ranking, expected = (
            hmmcr.select(some, criterion, overdispersion=factor),
            -2 * loglik / (factor or 1) + 2 * k + extra,
        )
        assert ranking[criterion].sel(model=list(some)).values == pytest.approx(expected, abs=1e-9)
        assert ranking["delta"].values == pytest.approx([0, np.ptp(expected)])
        assert ranking["weight"][0] == pytest.approx(expit(np.ptp(expected) / 2))


def test_random_effects_count_as_a_fraction(fits):
    ranking = hmmcr.select(fits)
    row = ranking.sel(model="random")
    assert ranking.attrs["criterion"] == "conditional_aic" and 3 < row["effective_parameters"] < 9
    assert row["conditional_aic"] == 2 * (row["effective_parameters"] - row["conditional_loglik"])
    assert ranking["terms"].sel(model=["constant", "random"]).values.tolist() == ["phi", "phi ~ (1|year)"]


@pytest.mark.parametrize(
    ("criterion", "factor"), [("bic", None), ("qaic", None), ("aic", 2), (None, 0.5), (None, np.nan)]
)
def test_a_bad_criterion_is_refused(fits, criterion, factor):
    with pytest.raises(HmmcrError, match=r"criterion|overdispersion"):
        hmmcr.select(fits, criterion, overdispersion=factor)


def test_other_data_are_refused_but_another_order_of_rows_is_not(fits, catalogue):
    rows = np.arange(catalogue.animals)
    turned = hmmcr.fit("cjs", catalogue.take(rows[::-1]), starts=1)
    assert hmmcr.select([fits["constant"], turned])["weight"].sel(model="cjs (2)") == pytest.approx(0.5)
    for other in (catalogue.take(rows[1:]), attrs.evolve(catalogue, intervals=catalogue.intervals * 2)):
        for work in (hmmcr.select, hmmcr.average, lambda pair: hmmcr.likelihood_ratio(*pair)):
            with pytest.raises(HmmcrError, match="different data"):
                work([fits["year"], hmmcr.fit("cjs", other, starts=1)])


def test_likelihoods_of_other_observations_are_refused():
    catalogue = hmmcr.simulate("jolly_seber", OPEN, (1, 5), seed=1)
    catalogue = attrs.evolve(catalogue, covariates={"site": np.resize(["a", "b"], catalogue.animals)})
    pooled, given, sized, differing = (
        hmmcr.fit("jolly_seber", catalogue, starts=1, **options)
        for options in (
            {},
            {"likelihood": "conditional"},
            {"formulas": {"entries": "year * site"}},
            {"formulas": {"phi": "site"}},
        )
    )
    with pytest.raises(HmmcrError, match="the population likelihood, and the other the conditional"):
        hmmcr.select([pooled, given])
    with pytest.raises(HmmcrError, match="groups differ"):
        hmmcr.select([pooled, differing])
    assert hmmcr.likelihood_ratio(sized, differing).df == 1


def test_other_known_traits_are_refused(catalogue):
    stage = {"survival": "phi", "sighting": "p"}
    model = hmmcr.Model(
        parameters={"phi": hmmcr.Parameter(), "p": hmmcr.Parameter()},
        stages={"f": hmmcr.Stage(**stage), "m": hmmcr.Stage(**stage)},
        transitions={"f": {"f": 1}, "m": {"m": 1}},
        traits={"sex": {"female": ("f",), "male": ("m",)}},
        events={"seen": hmmcr.Event(code="1")},
        first_capture={"f": 0.5, "m": 0.5},
    )
    one, other = (
        hmmcr.fit(model, attrs.evolve(catalogue, covariates={"sex": np.resize(sexes, catalogue.animals)}), starts=1)
        for sexes in (["F", "M"], ["F", ""])
    )
    with pytest.raises(HmmcrError, match="known traits"):
        hmmcr.select([one, other])


def test_reml_fits_are_ranked_only_with_the_same_fixed_effects(fits, catalogue):
    formulas = [{"phi": "(1|year)"}, {"p": "(1|year)"}, {"phi": "trend + (1|year)"}]
    survival, sighting, trend = (hmmcr.fit("cjs", catalogue, formulas=each, reml=True, starts=1) for each in formulas)
    assert hmmcr.select({"p": sighting, "phi": survival}, "aic")["model"][0] == "phi"
    with pytest.raises(HmmcrError, match="fixed effects differ"):
        hmmcr.select([survival, trend])
    with pytest.raises(HmmcrError, match="only one of them"):
        hmmcr.select([survival, fits["random"]])


def test_unequal_penalties_get_a_warning(fits, catalogue):
    with pytest.warns(HmmcrWarning, match="different penalties"):
        hmmcr.select([fits["constant"], hmmcr.fit("cjs", catalogue, priors={"p": (0.5, 0.05)}, starts=1)])


def test_likelihood_ratios(fits):
    plain = hmmcr.likelihood_ratio(fits["year"], fits["constant"], overdispersion=2)
    gain = fits["year"].loglik - fits["constant"].loglik
    assert plain == pytest.approx((gain, 6, 0, chi2.sf(gain, 6)))
    variance = hmmcr.likelihood_ratio(fits["constant"], fits["random"])
    assert variance.statistic > 0 and variance[1:] == pytest.approx((1, 1, chi2.sf(variance.statistic, 1) / 2))
    for one, other in (("trend", "random"), ("random", "year")):
        with pytest.raises(HmmcrError, match="not nested"):
            hmmcr.likelihood_ratio(fits[one], fits[other])


def test_a_value_fixed_at_its_limit_is_a_boundary_case():
    catalogue = hmmcr.simulate("cjs", {"phi": 0.7, "p": 1}, (1, 5), seed=1)
    free, certain, inside = (hmmcr.fit("cjs", catalogue, fixed=fixed) for fixed in ({}, {"p": 1}, {"p": 0.99}))
    assert hmmcr.likelihood_ratio(certain, free) == (0, 1, 1, 1)
    assert hmmcr.likelihood_ratio(inside, free).on_boundary == 0


def test_an_average_is_matched_by_name_and_carries_the_doubt_about_the_model(fits):
    some = chosen(fits, "constant", "trend")
    result = hmmcr.average(some, overdispersion=2)
    weights = result.ranking["weight"].sel(model=list(some)).values
    rows = [fits["constant"].estimates.sel(name="phi"), fits["trend"].estimates.sel(name="phi[2]")]
    values, errors = (np.array([row[key] for row in rows]) for key in ("estimate", "se"))
    mean = weights @ values
    se = np.sqrt(weights @ (2 * errors**2 + (values - mean) ** 2))
    expected = [mean, se, expit(logit(mean) - 1.959964 * se / (mean * (1 - mean))), 1]
    row = result.estimates.sel(name="phi[2]")
    assert weights.min() > 0.01
    assert [float(row[key]) for key in ("estimate", "se", "lower", "weight")] == pytest.approx(expected, rel=1e-5)
    partial = result.estimates.sel(name="phi:trend")
    assert partial["note"] == "some models" and partial["weight"] == pytest.approx(weights[1])


def test_abundance_is_averaged():
    catalogue = hmmcr.simulate("jolly_seber", OPEN, (1, 5), seed=1)
    fits = hmmcr.fit_all(["jolly_seber", ("jolly_seber", {"formulas": {"phi": "trend"}})], catalogue, starts=1)
    result = hmmcr.average(fits)
    expected = sum(
        float(result.ranking["weight"].sel(model=name)) * fit.abundance["estimate"] for name, fit in fits.items()
    )
    assert result.abundance["estimate"].values == pytest.approx(expected.values)
    assert (result.abundance["lower"] < expected).all() and (expected < result.abundance["upper"]).all()
