"""The sampler against the exact posterior of seven related animals, some of whose ancestors were never seen."""

from collections import defaultdict
from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import hmmcr
from hmmcr.bayes.individual_sampler import sample_individuals
from hmmcr.fitting.fitted_model import uncertainty_of
from tests.bayes import tiny_families
from tests.bayes.enumerated_families import HISTORIES, MODEL, UNCATALOGUED, YEARS, exact_means

pytestmark = pytest.mark.filterwarnings("ignore::hmmcr.HmmcrWarning")
CHAINS, DRAWS, WARMUP = 20, 500, 40
FALSE_ALARM = 0.001  # the most often that a correct sampler would fail one of these tests, over all seeds
LIVING = ("calf", "resting", "nursing")
YOUNG = [name for name, history in HISTORIES.items() if history.lstrip("0")[0] in "CL"]


@pytest.fixture(scope="module")
def exact():
    return exact_means()


@pytest.fixture(scope="module")
def chains():
    """The means of each chain. Chains are independent, so their spread gives the Monte Carlo error."""
    catalogue = tiny_families.catalogue(list(HISTORIES.values()))
    fit = hmmcr.fit(tiny_families.model(MODEL), catalogue, starts=1, errors="hessian")
    return [means_of_chain(fit, seed) for seed in range(CHAINS)]


def means_of_chain(fit, seed):
    """Under the keys of `exact_means`."""
    drawn = sample_individuals(fit, chains=1, draws=DRAWS, warmup=WARMUP, seed=seed)
    means = defaultdict(float)
    for k, coordinate in enumerate(uncertainty_of(fit).binding.coordinates):
        means[coordinate.name] = expit(drawn.points[..., k]).mean()
    for link in drawn.mothers:
        means["mother", link.young, link.mother] = link.probability
    for (name, year, stage), probability in drawn.stages.assign_coords(year=range(YEARS)).to_series().items():
        means["stage", name, year, stage] = probability
    for year, stage in product(range(YEARS), LIVING):
        means["alive", year, stage] = drawn.realised[:, :, year, LIVING.index(stage)].mean()
    return means


def assert_agree(chains, exact, keys, are_probabilities=False):
    """Student's t on the chains' means, with Bonferroni's allowance for the number of quantities."""
    truth = np.array([exact[key] for key in keys])
    by_chain = np.array([[means[key] for key in keys] for means in chains])
    assert (by_chain[:, truth == 0] == 0).all(), "something impossible was drawn"
    variance = by_chain.var(axis=0, ddof=1)
    if are_probabilities:
        # The spread of a rare event is often too small by chance, so it is taken as at least that of independent draws.
        variance = np.maximum(variance, truth * (1 - truth) / DRAWS)
    tolerance = stats.t(CHAINS - 1).isf(FALSE_ALARM / 2 / len(keys)) * np.sqrt(variance / CHAINS) + 1e-9
    mean = by_chain.mean(axis=0)
    assert {keys[k]: (mean[k], truth[k]) for k in np.flatnonzero(abs(mean - truth) > tolerance)} == {}
    return tolerance


def test_the_family_has_uncatalogued_ancestors_and_doubtful_mothers(exact):
    for young in YOUNG:
        assert sum(exact["mother", young, mother] for mother in (*HISTORIES, UNCATALOGUED)) == pytest.approx(1)
    assert exact["mother", "g", UNCATALOGUED] > 0.2
    assert exact["mother", "g", "e"] > 0.2
    assert sum(exact["mother", "f", mother] > 0.05 for mother in HISTORIES) >= 4
    assert exact["mother", UNCATALOGUED, "a"] > 0.2


def test_mothers_agree(chains, exact):
    keys = list(product(["mother"], YOUNG, [*HISTORIES, UNCATALOGUED]))
    tolerance = assert_agree(chains, exact, keys, are_probabilities=True)
    assert tolerance.max() < 0.05


def test_stages_agree(chains, exact):
    keys = list(product(["stage"], HISTORIES, range(YEARS), [*LIVING, "dead", "unborn"]))
    tolerance = assert_agree(chains, exact, keys, are_probabilities=True)
    assert tolerance.max() < 0.05


def test_parameters_and_numbers_alive_agree(chains, exact):
    assert_agree(chains, exact, ["S", "p", *product(["alive"], range(YEARS), LIVING)])
