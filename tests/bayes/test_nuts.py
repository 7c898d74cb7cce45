"""NUTS against numerical integration and against the Laplace fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hmmcr
from hmmcr.bayes.nuts import sample_nuts
from hmmcr.parameters.coordinates import Coordinate

pytestmark = pytest.mark.filterwarnings("ignore::hmmcr.HmmcrWarning")
COUNTS = {"1100": 3, "1010": 2, "1111": 1, "1000": 4, "0110": 2, "0101": 1, "0100": 2, "0011": 2, "0010": 1, "0001": 3}


def catalogue(counts):
    return hmmcr.read(pd.DataFrame({"ch": list(counts), "freq": list(counts.values())}))


def test_nuts_agrees_with_numerical_integration():
    """Jolly-Seber with constant entries, in the textbook's terms, on a grid; the prior is flat in its three axes."""
    cells = (np.arange(80) + 0.5) / 80
    phi, p, log_entries = np.meshgrid(cells, cells, np.log(2) + 4 * cells, indexing="ij", sparse=True)
    entries, never_again = np.exp(log_entries), [1]
    unmarked = [entries]
    for _ in range(3):
        unmarked.append(unmarked[-1] * (1 - p) * phi + entries)
        never_again.insert(0, 1 - phi + phi * (1 - p) * never_again[0])
    log_density = -p * sum(unmarked)
    for history, count in COUNTS.items():
        first, last, seen = history.index("1"), history.rindex("1"), history.count("1")
        between = phi ** (last - first) * p**seen * (1 - p) ** (last - first + 1 - seen)
        log_density = log_density + count * np.log(unmarked[first] * between * never_again[last])
    weights = np.exp(log_density - log_density.max())
    weights /= weights.sum()

    fit = hmmcr.fit("jolly_seber", catalogue(COUNTS), formulas={"entries": "1"})
    posterior = hmmcr.sample(fit, seed=1, chains=2, draws=1500, warmup=200)
    draws = posterior.draws
    # Given the parameters, the 7 seen last are alive, with some of the others and a Poisson number never seen.
    hidden = sum(n * (phi * (1 - p)) ** (3 - h.rindex("1")) / never_again[h.rindex("1")] for h, n in COUNTS.items())
    alive = draws["realised_abundance"].sel(series="alive", year=4)
    assert alive.min() >= 7
    assert alive.mean() == pytest.approx((weights * (hidden + unmarked[3] * (1 - p))).sum(), abs=0.4)
    for grid, drawn in ((phi, draws["phi"]), (p, draws["p"]), (log_entries, np.log(draws["entries"]))):
        mean = (weights * grid).sum()
        sd = np.sqrt((weights * (grid - mean) ** 2).sum())
        assert drawn.mean() == pytest.approx(mean, abs=0.1 * sd)
        assert drawn.std() == pytest.approx(sd, rel=0.07)
    assert posterior.max_r_hat < 1.01


def test_nuts_agrees_with_the_laplace_fit_on_a_large_catalogue():
    chances = stats.logistic.cdf(np.random.default_rng(0).normal(size=16))
    truth = {"phi": 0.8, "p": dict(enumerate(chances, 1))}
    fit = hmmcr.fit("cjs", hmmcr.simulate("cjs", truth, (1, 16), seed=1, releases=400), formulas={"p": "(1|year)"})
    posterior = hmmcr.sample(fit, seed=1, chains=2, draws=500, warmup=200)
    names = ["phi", *(f"p[{year}]" for year in range(2, 17))]
    ours, laplace = posterior.estimates.sel(name=names), fit.estimates.sel(name=names)
    assert (abs(ours["estimate"] - laplace["estimate"]) < 0.2 * laplace["se"]).all()
    np.testing.assert_allclose(ours["se"], laplace["se"], rtol=0.12)
    ours, laplace = (each.estimates.sel(name=["p", "sd(p)"]) for each in (posterior, fit))
    assert (abs(ours["estimate"] - laplace["estimate"]) < 0.5 * laplace["se"]).all()


def test_a_boundary_has_its_conjugate_posterior_and_an_idle_value_its_prior():
    fit = hmmcr.fit("cjs", catalogue({"111": 6}), formulas={"phi": "year"}, fixed={"p": 1})
    assert fit.estimates["note"].values.tolist()[:3] == ["boundary", "boundary", "no information"]
    posterior = hmmcr.sample(fit, seed=2, chains=2, draws=1000, warmup=200, priors={"phi[3]": "beta(2, 5)"})
    for year, exact in (("1", stats.beta(7, 1)), ("3", stats.beta(2, 5))):
        assert stats.kstest(posterior.draws["phi"].sel(phi_label=year).values.ravel(), exact.cdf).statistic < 0.06
    assert posterior.estimates["note"].values.tolist() == ["", "", "no information", "fixed"]


def test_a_likelihood_that_levels_off_at_zero_is_sampled_and_reported():
    fit = hmmcr.fit("jolly_seber", catalogue({"111": 20, "110": 5, "101": 3, "100": 4, "011": 9}))
    posterior = hmmcr.sample(fit, seed=1, chains=2, draws=100, warmup=100)
    assert any("as far as 0.01 for" in each and "entries[3]" in each for each in posterior.warnings)
    assert posterior.draws["entries"].min() > 1e-4
    posterior = hmmcr.sample(fit, seed=1, chains=2, draws=100, warmup=100, priors={"entries": "exponential(0.05)"})
    assert not any("flat prior" in each for each in posterior.warnings)


def test_a_spread_fitted_at_zero_is_reported():
    fit = hmmcr.fit("cjs", catalogue(COUNTS), formulas={"p": "(1|year)"})
    posterior = hmmcr.sample(fit, seed=1, chains=1, draws=50, warmup=50)
    assert any("put sd(p) at zero" in each for each in posterior.warnings)
    assert any("One chain" in each for each in posterior.warnings)


def test_impossible_points_are_divergences():
    class HalfNormal:
        coordinates = (Coordinate("x", "x", "fixed effect", "identity", 0.0),)

        def values_and_gradients(self, points):
            points = np.array(points)
            return np.where(points[:, 0] > -0.5, points[:, 0] ** 2 / 2, np.nan), points

    chains = sample_nuts(HalfNormal(), np.ones(1), 2, 200, 100, 0)
    assert chains.points.min() > -0.5
    assert chains.statistics["diverging"].any()
