"""Priors, borrowing and joint fits, against a likelihood of all the catalogues that is written out here."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logit

import hmmcr

pytestmark = pytest.mark.filterwarnings("ignore::hmmcr.HmmcrWarning")
YEARS = 6
# The logits of the five survivals or sighting chances, from a formula's coefficients.
DESIGNS = {"1": np.ones((5, 1)), "trend": np.vander(np.arange(5), 2), "year": np.eye(5)}


def birds(seed, phi=0.7, releases=60):
    return hmmcr.simulate("cjs", {"phi": phi, "p": 0.6}, (1, YEARS), seed=seed, releases=releases)


def cost(catalogue, phi, p):
    """Cormack-Jolly-Seber. Both are logits, for the five intervals."""
    phi, p, seen = expit(phi), expit(p), catalogue.events[:, 1:] > 0
    never_again = np.ones(YEARS)
    for year in reversed(range(YEARS - 1)):
        never_again[year] = 1 - phi[year] + phi[year] * (1 - p[year]) * never_again[year + 1]
    known = (np.arange(5) >= catalogue.first[:, None]) & (np.arange(5) < catalogue.last[:, None])
    return -(known * np.log(phi * np.where(seen, p, 1 - p))).sum() - np.log(never_again[catalogue.last]).sum()


def best(function, size):
    """A survival near 1 lies on a plateau, where one search can stall. So a second starts from well inside."""
    first = minimize(function, np.zeros(size), method="BFGS", jac="3-point", options={"gtol": 1e-7})
    second = minimize(function, first.x.clip(-4, 4), method="BFGS", jac="3-point", options={"gtol": 1e-7})
    return min(first, second, key=lambda search: search.fun).x


def survivals(fit):
    return fit.predict("phi", year=range(1, 5))["estimate"].values


@pytest.mark.parametrize(("phi", "p"), [("1", "1"), ("trend", "1"), ("year", "1"), ("year", "year"), ("trend", "year")])
def test_a_borrowed_mean_is_that_of_the_years_with_data(phi, p):
    donor, poor = hmmcr.fit("cjs", birds(1, 0.8, 400)), birds(2, 0.6)
    fit = hmmcr.fit(hmmcr.borrow("cjs", donor, "phi"), poor, formulas={"phi": phi, "p": p})
    prior = fit.model.penalties["borrowed phi"]
    count, years = DESIGNS[phi].shape[1], 4 if phi == p == "year" else 5  # the last survival is then confounded

    def total(x):
        logits = DESIGNS[phi] @ x[:count]
        return (
            cost(poor, logits, DESIGNS[p] @ x[count:])
            + ((logit(expit(logits[:years]).mean()) - prior.mean) / prior.sd) ** 2 / 2
        )

    expected = expit(DESIGNS[phi] @ best(total, count + DESIGNS[p].shape[1])[:count])
    assert survivals(fit) == pytest.approx(expected[:4], abs=1e-3)
    assert survivals(fit).mean() > survivals(hmmcr.fit("cjs", poor, formulas={"phi": phi, "p": p})).mean() + 0.05


@pytest.mark.parametrize("phi", DESIGNS)
def test_a_prior_on_a_shared_parameter_counts_once(phi):
    catalogues, priors = [birds(1), birds(2)], {"mean(logit(phi))": (0.2, 0.1)}
    joint = hmmcr.fit_joint(
        [hmmcr.fit("cjs", each, formulas={"phi": phi}, priors=priors) for each in catalogues], "phi"
    )

    def total(x):
        logits = DESIGNS[phi] @ x[2:]
        costs = (cost(each, logits, np.full(5, p)) for each, p in zip(catalogues, x[:2], strict=True))
        return sum(costs) + ((logits.mean() - 0.2) / 0.1) ** 2 / 2

    found = best(total, 2 + DESIGNS[phi].shape[1])
    assert joint.objective == pytest.approx(total(found), abs=1e-5) and joint.statistic >= 0
    for fit in joint.fits.values():
        assert survivals(fit) == pytest.approx(expit(DESIGNS[phi] @ found[2:])[:4], abs=1e-4)


def test_two_borrowers_of_one_donor():
    catalogues = [birds(1, releases=300), birds(2), birds(3)]
    model = hmmcr.borrow("cjs", hmmcr.fit("cjs", catalogues[0]), "phi")
    fits = [hmmcr.fit(model, each) for each in catalogues[1:]]
    table = hmmcr.compare(fits)
    assert "borrow from the same donor" in table.attrs["notes"][0] and table["difference_lower"].isnull().all()

    shared = hmmcr.fit_joint(fits, "phi").shared.sel(name="phi")
    together = hmmcr.fit_joint([hmmcr.fit("cjs", each) for each in catalogues], "phi").shared.sel(name="phi")
    assert [shared[key] - together[key] for key in ("estimate", "se")] == pytest.approx([0, 0], abs=3e-4)
    assert "without sharing it" in hmmcr.fit_joint(fits, "p").warnings[0]

    other = hmmcr.fit("cjs", catalogues[2], priors={"logit(phi)": (logit(0.6), 0.3)})
    assert "each counts" in hmmcr.fit_joint([fits[0], other], "phi").warnings[0]


def test_about_claims_only_what_is_still_borrowed(tmp_path):
    donor = hmmcr.fit("cjs", birds(1))
    model, lent = (
        hmmcr.borrow("cjs", donor, ["phi", "p"], fixed=True),
        donor.estimates["estimate"].sel(name="phi").item(),
    )
    around = hmmcr.fit(model, birds(2), formulas={"phi": "(1|year)"})
    assert around.estimates["estimate"].sel(name="phi") == lent and "Takes phi, p, fixed" in around.model.about

    model.save(tmp_path / "borrowed.toml")
    (tmp_path / "variant.toml").write_text('extends = "borrowed.toml"\nparameters.phi.formula = "year"')
    for change in (
        lambda: hmmcr.fit(model, birds(2), formulas={"phi": "year"}).model,
        lambda: hmmcr.model(tmp_path / "variant.toml"),
    ):
        with pytest.warns(hmmcr.HmmcrWarning, match="borrowed phi is no longer used"):
            assert "Takes p, fixed" in change().about


def test_rates_at_different_means_are_noted():
    fits = []
    for seed, mean in ((1, 20), (2, 30)):
        histories = ["".join(map(str, row)) for row in birds(seed).events]
        table = pd.DataFrame({"ch": histories, "mass": mean + np.resize([-1.0, 0, 1], len(histories))})
        fits.append(hmmcr.fit("cjs", table, formulas={"phi": "mass"}))
    assert "fit 1: mass 20; fit 2: mass 30" in hmmcr.compare(fits).attrs["notes"][0]


def test_a_borrowed_mean_is_also_over_the_animals():
    groups = {"F": birds(2, 0.6), "M": birds(3, 0.7, 30)}
    rows = [("".join(map(str, row)), sex) for sex, each in groups.items() for row in each.events]
    model = hmmcr.borrow("cjs", hmmcr.fit("cjs", birds(1, 0.8, 400)), "phi")
    fit, prior = (
        hmmcr.fit(model, pd.DataFrame(rows, columns=["ch", "sex"]), formulas={"phi": "sex"}),
        model.penalties["borrowed phi"],
    )

    def total(x):
        costs = (
            cost(each, np.full(5, phi), np.full(5, x[2])) for each, phi in zip(groups.values(), x[:2], strict=True)
        )
        return sum(costs) + ((logit(expit(x[:2]) @ [2 / 3, 1 / 3]) - prior.mean) / prior.sd) ** 2 / 2

    assert fit.predict("phi")["estimate"].values == pytest.approx(expit(best(total, 3)[:2]), abs=1e-4)
