import numpy as np
import pytest
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import expit, logit

import hmmcr
from hmmcr.inference.laplace import Laplace
from hmmcr.inference.multistart import having_role
from tests.fitting.by_hand import catalogue_of, loglik, maximum, row, simulated
from tests.helpers import SAMPLES

RISE = 1.959963984540054**2 / 2
SEEN = simulated(np.full((150, 6), 0.8), 0.5)
VARIED = simulated(np.broadcast_to(expit([2.0, 0.2, 1.5, -0.2, 1.0]), (300, 5)), 0.7)


def hessian(function, x, step=1e-3):
    steps = step * np.eye(len(x))
    return np.array(
        [
            [function(x + a + b) - function(x + a - b) - function(x - a + b) + function(x - a - b) for a in steps]
            for b in steps
        ]
    ) / (4 * step**2)


def test_errors_and_profile_limits_equal_those_found_by_hand():
    def by_hand(x):
        return loglik(SEEN, *expit(x))

    best, x = maximum(by_hand, 2)
    spread = np.sqrt(np.linalg.inv(-hessian(by_hand, x))[0, 0])
    phi = row(hmmcr.fit("cjs", catalogue_of(SEEN)), "phi")
    assert phi["se"] == pytest.approx(spread * expit(x[0]) * expit(-x[0]), rel=1e-4)
    assert [phi["lower"], phi["upper"]] == pytest.approx(
        expit(x[0] + np.array([-1.959964, 1.959964]) * spread), rel=1e-5
    )

    def fall(level):
        return best + minimize_scalar(lambda other: -by_hand([level, other]), bounds=(-4, 4)).fun - RISE

    profiled = row(hmmcr.fit("cjs", catalogue_of(SEEN), profile=["phi"]), "phi")
    limits = expit([brentq(fall, x[0] - 3, x[0]), brentq(fall, x[0], x[0] + 3)])
    assert [profiled["lower"], profiled["upper"]] == pytest.approx(limits, abs=2e-5)


def test_a_derived_quantity_has_the_interval_of_the_parameter_that_it_repeats():
    model = hmmcr.model("cjs").changed(derived={"lifespan": "-1 / log(phi)"})
    fit = hmmcr.fit(model, catalogue_of(SEEN), profile=["phi", "lifespan"])
    phi, lifespan = row(fit, "phi"), row(fit, "lifespan")
    assert lifespan["se"] == pytest.approx(phi["se"] / phi["estimate"] / np.log(phi["estimate"]) ** 2, rel=1e-6)
    assert [lifespan["lower"], lifespan["upper"]] == pytest.approx(-1 / np.log([phi["lower"], phi["upper"]]), rel=1e-3)


def test_a_derived_quantity_that_cannot_be_negative_has_its_interval_on_the_log_scale():
    model = hmmcr.model("cjs").changed(derived={"returns": "phi * p", "gap": "phi - p"})
    fit = hmmcr.fit(model, catalogue_of(SEEN))
    returns, gap = row(fit, "returns"), row(fit, "gap")
    assert returns["lower"] * returns["upper"] == pytest.approx(returns["estimate"] ** 2)
    assert gap["lower"] + gap["upper"] == pytest.approx(2 * gap["estimate"])


def test_a_boundary_keeps_an_interval_and_spoils_no_other_error():
    with pytest.warns(hmmcr.HmmcrWarning, match="boundary: phi"):
        fit = hmmcr.fit("cjs", SAMPLES / "small/boundary.csv")
    phi = row(fit, "phi")
    assert (phi["estimate"], phi["note"], phi["upper"], fit.n_parameters) == (1, "boundary", 1, 2)
    assert phi["lower"] == pytest.approx(np.exp(-RISE / 40), abs=1e-5)  # forty certain survivals
    assert row(fit, "p")["se"] == pytest.approx(np.sqrt(0.75 * 0.25 / 40), rel=1e-5)


def test_a_derived_quantity_on_a_boundary_has_its_limit():
    model = hmmcr.model("cjs").changed(derived={"mortality": "1 - phi", "odds": "logit(phi)", "gap": "phi - p"})
    fit = hmmcr.fit(model, SAMPLES / "small/boundary.csv")
    mortality, odds, gap = (row(fit, name) for name in ("mortality", "odds", "gap"))
    assert (mortality["estimate"], mortality["note"]) == (pytest.approx(0, abs=1e-9), "boundary")
    assert (odds["estimate"], odds["note"]) == (np.inf, "boundary")
    assert (gap["se"], gap["note"]) == (pytest.approx(row(fit, "p")["se"]), "")


def test_other_intervals_reach_as_far_as_a_boundarys_profile_takes_them():
    fit = hmmcr.fit(hmmcr.model("cjs").changed(derived={"both": "phi**30 + p"}), SAMPLES / "small/boundary.csv")
    both = row(fit, "both")
    assert both["se"] == pytest.approx(row(fit, "p")["se"])
    assert both["lower"] == pytest.approx(np.exp(-30 * RISE / 40) + 0.75, abs=5e-3)


def test_the_last_survival_and_sighting_are_confounded():
    with pytest.warns(hmmcr.HmmcrWarning, match=r"Confounded: phi\[5\], p\[6\]"):
        fit = hmmcr.fit("cjs", catalogue_of(SEEN), formulas={"phi": "year", "p": "year"})
    notes = [row(fit, name)["note"] for name in ("phi[5]", "p[6]", "p[1]", "p[3]")]
    assert (notes, fit.n_parameters) == (["confounded", "confounded", "no information", ""], 9)
    pinned = hmmcr.fit("cjs", catalogue_of(SEEN), formulas={"phi": "year", "p": "year"}, fixed={"p[6]": 0.8})
    assert row(fit, "p[3]")["se"] == pytest.approx(row(pinned, "p[3]")["se"], rel=1e-4)
    with pytest.warns(hmmcr.HmmcrWarning, match="stage probabilities rest on"):
        fit.stages()


def test_starts_that_disagree_are_reported_and_the_best_is_kept():
    with pytest.warns(hmmcr.HmmcrWarning, match="starts disagree"):
        fit = hmmcr.fit("multistate", SAMPLES / "small/two_optima.csv", fixed={"phi": 1}, formulas={"p": "1"})
    assert fit.loglik == pytest.approx(-204.26547, abs=1e-3)
    # The other optimum is too good to rule out, so the intervals reach it.
    limit = row(fit, "psi[1,2]")["lower"]
    other = hmmcr.fit("multistate", fit.catalogue, fixed={"phi": 1, "psi[1,2]": limit}, formulas={"p": "1"})
    assert limit < 0.3 and other.objective - fit.objective == pytest.approx(RISE, abs=0.01)


@pytest.mark.parametrize("reml", [False, True])
def test_laplace_and_reml_equal_a_centred_calculation_by_hand(reml):
    fit = hmmcr.fit("cjs", catalogue_of(VARIED), formulas={"phi": "(1|year)"}, reml=reml)
    centre = logit([row(fit, "phi")["estimate"], row(fit, "p")["estimate"]])

    def marginal(spread):
        def joint(inner):
            fixed, effects = (inner[4:] if reml else centre), inner[:4]
            prior = (effects**2).sum() / (2 * spread**2) + 4 * np.log(spread * np.sqrt(2 * np.pi))
            return prior - loglik(VARIED, expit(fixed[0] + np.append(effects, 0)), expit(fixed[1]))

        mode = minimize(joint, np.zeros(6 if reml else 4), jac="3-point")
        return mode.fun + np.linalg.slogdet(hessian(joint, mode.x) / (2 * np.pi))[1] / 2

    spread = row(fit, "sd(phi)")["estimate"]
    assert fit.objective == pytest.approx(marginal(spread), abs=1e-4)
    assert min(marginal(0.97 * spread), marginal(1.03 * spread)) > fit.objective
    assert sum(fit.parts.values()) == pytest.approx(fit.objective)
    assert fit.n_parameters == 3 < fit.effective_parameters < 7


def test_the_laplace_gradient_and_hessian_equal_differences_of_its_value():
    objective = hmmcr.objective("cjs", catalogue_of(VARIED[:60]), formulas={"phi": "(1|year)", "p": "(1|year)"})
    inner = having_role(objective, "random effect")
    surface, start = Laplace(objective, objective.start, inner), objective.start[~inner]

    def whole(outer):
        point = objective.start.copy()
        point[~inner] = outer
        return point

    def value(outer):
        return surface.value_and_gradient(whole(outer))[0]

    slopes = [(value(start + step) - value(start - step)) / 2e-3 for step in 1e-3 * np.eye(len(start))]
    np.testing.assert_allclose(surface.value_and_gradient(whole(start))[1][~inner], slopes, atol=2e-5)
    np.testing.assert_allclose(surface.hessian(whole(start), ~inner, True), hessian(value, start, 1e-2), atol=3e-3)


def test_a_variance_of_zero_gives_the_constant_fit_and_an_upper_limit():
    even = catalogue_of(simulated(np.full((150, 6), 0.8), 0.5, seed=2))
    fit, constant = hmmcr.fit("cjs", even, formulas={"phi": "(1|year)"}), hmmcr.fit("cjs", even)
    spread = row(fit, "sd(phi)")
    assert (spread["estimate"], spread["lower"], spread["note"], fit.converged) == (0, 0, "boundary", True)
    assert fit.objective == pytest.approx(constant.objective, abs=1e-6)
    assert row(fit, "phi[3]")["se"] == pytest.approx(row(constant, "phi")["se"], rel=1e-3)
    at_limit = hmmcr.fit("cjs", even, formulas={"phi": "(1|year)"}, fixed={"sd(phi)": spread["upper"]})
    assert at_limit.objective - fit.objective == pytest.approx(RISE, abs=5e-3)


def test_a_weighted_prior_is_added_to_the_objective_and_not_to_the_likelihood():
    fit = hmmcr.fit("cjs", catalogue_of(SEEN), priors={"phi": (0.6, 0.05)}, weights={"prior on phi": 2})
    best, x = maximum(lambda x: loglik(SEEN, *expit(x)) - ((expit(x[0]) - 0.6) / 0.05) ** 2, 2)
    assert fit.objective == pytest.approx(-best, abs=1e-6)
    assert fit.loglik == pytest.approx(loglik(SEEN, *expit(x)), abs=1e-4)


def test_stage_probabilities_can_carry_parameter_uncertainty():
    fit = hmmcr.fit("cjs", catalogue_of(SEEN[:25]))
    fixed, averaged = fit.stages(), fit.stages(draws=200)
    np.testing.assert_allclose(averaged.sum("stage"), fixed.sum("stage"))
    assert 0.005 < abs(averaged - fixed).max() < 0.15
    assert averaged.equals(fit.stages(draws=200))


@pytest.mark.parametrize(
    ("model", "years", "formulas", "counts", "confounded"),
    [
        ("cjs", (1, 7), {"phi": "year", "p": "year"}, (12, 11), [["phi[6]", "p[7]"]]),
        ("cjs:two_class", (1, 6), {}, (4, 4), []),
        (
            "jolly_seber",
            (1, 6),
            {"phi": "year", "p": "year"},
            (17, 15),
            [["phi[5]", "p[6]", "entries[6]"], ["p[1]", "entries[1]", "entries[2]"]],
        ),
        ("three_stage", (1993, 2018), {}, (64, 64), []),
        ("common", (1993, 2018), {}, (68, 66), [["alpha", "N_calving", "lambda", "beta_star", "N_unsuccessful"]]),
    ],
)
def test_identifiability_is_known_before_any_data(model, years, formulas, counts, confounded):
    found = hmmcr.identify(model, years=years, formulas=formulas)
    assert ((found.n_parameters, found.n_estimable), found.confounded) == (counts, confounded)


def test_a_year_on_the_boundary_of_an_additive_model_counts_as_a_parameter():
    seen = simulated(np.full((300, 5), 0.8), np.array([1, 1, 0.5, 0.6, 0.4]))
    catalogue, formulas = catalogue_of(seen, sex=["F", "M"] * 150), {"p": "year + sex"}
    fit = hmmcr.fit("cjs", catalogue, formulas=formulas)
    pinned = hmmcr.fit("cjs", catalogue, formulas=formulas, fixed={"p[2]": 1})
    assert (fit.n_parameters, fit.confounded) == (pinned.n_parameters + 1, [])
    for name in ("p[F,2]", "p[M,2]"):
        assert row(fit, name)["note"] == "boundary" and 0.6 < row(fit, name)["lower"] < 0.99
    for name in ("p[M,3]", "p:sex[M]"):
        assert row(fit, name)["se"] == pytest.approx(row(pinned, name)["se"], rel=1e-3)


def test_a_remainder_of_zero_counts_as_a_parameter():
    values = {"phi": 0.9, "p": 1, "psi[A,B]": 0.4, "psi[A,C]": 0.6, "psi[B,A]": 0.3, "psi[B,C]": 0.3}
    catalogue = hmmcr.simulate("multistate", values | {"psi[C,A]": 0.3, "psi[C,B]": 0.3}, (1, 5), seed=0)
    fit = hmmcr.fit("multistate", catalogue, fixed={"p": 1}, formulas={"phi": "1"})
    assert (fit.n_parameters, fit.confounded, fit.converged) == (7, [], True)
    assert row(fit, "psi[A,B]")["estimate"] + row(fit, "psi[A,C]")["estimate"] == pytest.approx(1, abs=1e-9)
    assert all(0 < row(fit, name)["upper"] - row(fit, name)["lower"] < 0.2 for name in ("psi[A,B]", "psi[A,C]"))


def test_a_value_given_by_stage_keeps_its_random_year_effects():
    values = {"phi": 0.95, "p[A]": 0.5, "p[B]": 0.5, "psi[A,B]": 0.3, "psi[B,A]": 0.3}
    swings = []
    for spread in ({}, {"sd(p)": 1.0}):
        seen = (hmmcr.simulate("multistate", values | spread, (1, 30), seed=0, releases=300).events[:300] > 0).sum(
            axis=0
        )
        swings.append(np.diff(np.log(seen[1:15])).std())
    assert swings[1] > 3 * swings[0]


def test_a_laplace_approximation_that_breaks_down_is_named_and_its_cure_works():
    few = hmmcr.simulate("cjs", {"phi": 0.85, "sd(phi)": 2, "p": 0.4}, (1, 8), seed=1, releases=4)
    with pytest.warns(hmmcr.HmmcrWarning, match="Laplace approximation breaks down as the random effects of phi"):
        assert not hmmcr.fit("cjs", few, formulas={"phi": "(1|year)"}, starts=1).converged
    assert hmmcr.fit("cjs", few, formulas={"phi": "(1|year)"}, fixed={"sd(phi)": 1}, starts=1).converged
