"""Prior densities on the coordinates, against scipy's densities and numerical Jacobians."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import hmmcr
from hmmcr.bayes.priors import negative_log_prior
from hmmcr.estimates.quantities import parameter_quantities
from hmmcr.graph.changes import changed
from hmmcr.likelihood.binding import Binding
from hmmcr.tape.terms import Term

HISTORIES = ["110101", "101100", "011011", "001110", "111000", "010101"]
MASSES = np.array([1.0, 4.0, 2.0, 9.0, 3.0, 5.0])


def bound(model, histories=HISTORIES, columns=None, **changes):
    table = pd.DataFrame({"ch": histories, **(columns or {})})
    return Binding(changed(hmmcr.model(model), **changes), hmmcr.read(table))


def natural(binding, names):
    quantities = parameter_quantities(binding)
    return binding.function(Term(binding.tape, np.array([quantities[name].slot for name in names], np.int32)))


def assert_density(binding, parameters, values, log_density, overrides=None):
    """As the parameters' coordinates move, the prior is this density of `values`, up to a constant."""
    own = np.array([each.parameter in parameters and each.role != "random effect" for each in binding.coordinates])
    cost, gaps = binding.function(negative_log_prior(binding, overrides)), []
    for seed in range(5):
        point = binding.start + own * np.random.default_rng(seed).normal(size=len(own))
        steps = 1e-5 * np.eye(len(own))[own]
        jacobian = np.array([values(point + step) - values(point - step) for step in steps]) / 2e-5
        gaps.append(cost(point) + np.sum(log_density(values(point))) + np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-6


def uniform(values):
    return 0.0


def test_each_year_of_a_probability_is_uniform():
    binding = bound("cjs", formulas={"p": "year"})
    assert_density(binding, {"p"}, natural(binding, [f"p[{year}]" for year in range(1, 7)]), uniform)


def test_branches_of_one_row_are_uniform_together():
    binding, names = bound("common", ["100100", "010010", "001001"]), ["gamma", "delta", "lambda"]
    assert_density(binding, names, natural(binding, names), uniform)


def test_a_named_prior_on_a_branch_is_on_its_own_value():
    binding, names = bound("common", ["100100", "010010", "001001"]), ["gamma", "delta", "lambda"]
    overrides = {"lambda": "beta(2, 9)"}
    assert_density(binding, names, natural(binding, names), lambda x: stats.beta(2, 9).logpdf(x[2]), overrides)


@pytest.mark.parametrize(
    ("formula", "names"),
    [("stage:to", [f"psi[{a},{b}]" for a in "ABC" for b in "ABC" if a != b]), ("1", ["psi"])],
)
def test_moves_between_states_are_uniform(formula, names):
    binding = bound("multistate", ["AB0C", "CA0B", "BCAA"], formulas={"psi": formula})
    assert_density(binding, {"psi"}, natural(binding, names), uniform)


@pytest.mark.parametrize(
    ("name", "text", "log_density"),
    [
        ("phi", "beta(8, 2)", stats.beta(8, 2).logpdf),
        ("phi", "normal(0.8, 1/10)", stats.norm(0.8, 0.1).logpdf),
        (
            "phi",
            "logitnormal(logit(0.9), 2)",
            lambda x: stats.norm(np.log(9), 2).logpdf(np.log(x / (1 - x))) - np.log(x - x * x),
        ),
        ("entries", "gamma(3, 0.5)", stats.gamma(3, scale=2).logpdf),
        ("entries", "exponential(0.1)", stats.expon(scale=10).logpdf),
        ("entries", "lognormal(1, 2)", stats.lognorm(2, scale=np.e).logpdf),
        ("entries", None, lambda x: -np.log(x)),
    ],
)
def test_families(name, text, log_density):
    binding = bound("jolly_seber", formulas={"entries": "1"})
    assert_density(binding, {name}, natural(binding, [name]), log_density, text and {name: text})


def test_the_log_of_a_variance_is_standard_normal_unless_overridden():
    binding = bound("cjs", formulas={"p": "0 + (1|year)"})
    spread = natural(binding, ["sd(p)"])
    assert_density(binding, {"p"}, lambda point: np.log(spread(point) ** 2), stats.norm.logpdf)
    assert_density(binding, {"p"}, spread, stats.halfnorm(scale=2).logpdf, {"sd(p)": "normal(0, 2)"})


def test_a_declared_prior_yields_to_an_override():
    binding = bound(hmmcr.model("cjs").changed(parameters={"phi": {"prior": "beta(5, 1)"}}))
    assert_density(binding, {"phi"}, natural(binding, ["phi"]), stats.beta(5, 1).logpdf)
    assert_density(binding, {"phi"}, natural(binding, ["phi"]), stats.beta(1, 3).logpdf, {"phi": "beta(1, 3)"})


@pytest.mark.parametrize(
    ("variable", "values", "columns"),
    [
        ("trend", np.arange(6.0), None),
        ("mass", MASSES, {"mass": MASSES}),
        ("mass", 5e4 + 1e3 * MASSES, {"mass": 5e4 + 1e3 * MASSES}),
    ],
)
def test_a_slope_is_standard_normal_over_its_range_and_the_centre_uniform(variable, values, columns):
    binding = bound("cjs", columns=columns, formulas={"phi": variable})
    coefficients = natural(binding, ["phi:Intercept", f"phi:{variable}"])

    def centre_and_change(point):
        intercept, slope = coefficients(point)
        return np.array([expit(intercept + slope * values.mean()), slope * np.ptp(values)])

    assert_density(binding, {"phi"}, centre_and_change, lambda x: stats.norm.logpdf(x[1]))
    own = stats.norm(0, 3 * np.ptp(values)).logpdf
    assert_density(binding, {"phi"}, centre_and_change, lambda x: own(x[1]), {f"phi:{variable}": "normal(0, 3)"})


@pytest.mark.parametrize(
    "formula", ["year", "sex + year", "sex * trend", "0 + trend", "trend + I(trend**2) + (1|year)"]
)
@pytest.mark.parametrize("name", ["phi", "entries"])
def test_the_prior_is_proper(name, formula):
    binding = bound("jolly_seber", columns={"sex": list("FFFMMM")}, formulas={name: formula})
    cost = binding.function(negative_log_prior(binding))
    far = 60 * np.eye(len(binding.start))[[each.role != "random effect" for each in binding.coordinates]]
    assert (cost(binding.start + np.vstack([far, -far])) > cost(binding.start) + 20).all()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"phy": "beta(1, 1)"}, "Did you mean 'phi'"),
        ({"phi": "cauchy(0, 1)"}, "unknown distribution 'cauchy'"),
        ({"phi": "beta(1)"}, r"write beta\(a, b\)"),
        ({"phi": "beta(0, 1)"}, "a must be more than zero"),
        ({"phi": "beta(p, 1)"}, "takes numbers"),
        ({"phi": (0.8, 0.1)}, "write a distribution"),
        ({"phi": ""}, "it is empty"),
        ({"entries": "beta(1, 1)"}, "does not cover"),
    ],
)
def test_bad_priors_are_refused(overrides, message):
    with pytest.raises(hmmcr.HmmcrError, match=message):
        negative_log_prior(bound("jolly_seber"), overrides)
