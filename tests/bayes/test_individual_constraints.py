"""What every population that the sampler visits must satisfy, and what it refuses."""

import attrs
import numpy as np
import pytest

import hmmcr
from hmmcr.bayes.hamiltonian import Hamiltonian
from hmmcr.bayes.individual_model import IndividualModel
from hmmcr.bayes.individual_sampler import sample_individuals
from hmmcr.fitting.fitted_model import uncertainty_of
from hmmcr.kernels.pedigree import ARRIVED, NOBODY
from tests.bayes import tiny_families

VALUES = {"S": 0.97, "S_calf": 0.7, "weaned": 0.4, "p": 0.5, "N_initial": 30}
CYCLE = {"preg_first": 0.2, "preg_slope": 0.4, "preg_lactating": 0.4, "preg_resting": 0.5}


@pytest.fixture(scope="module")
def fit():
    """Half of the mother links are hidden."""
    whales = hmmcr.simulate("gray_whale", VALUES | CYCLE, (2001, 2012), seed=1, known_traits=0.5)
    whales = attrs.evolve(whales, mothers=np.where(np.arange(whales.animals) % 2, whales.mothers, ""))
    return hmmcr.fit("gray_whale", whales, formulas={"p": "1"}, fixed=CYCLE, starts=1)


def test_every_draw_is_a_possible_population(fit):
    uncertainty, whales, rng = uncertainty_of(fit), fit.catalogue, np.random.default_rng(1)
    model, names = IndividualModel(uncertainty.binding), uncertainty.binding.graph.stages.names
    lactating, calves = names.index("lactating"), [names.index("female_calf"), names.index("male_calf")]
    events, lead_in = np.array(whales.codes)[whales.events], fit.model.lead_in
    linked = np.flatnonzero(whales.mothers != "")
    accompanied, years = np.nonzero(events == "accompanied_calf")
    at = np.arange(whales.occasions)
    known_alive = ((whales.first[:, None] <= at) & (at <= whales.last[:, None])).sum(axis=0)
    assert 0 < len(linked) < len(accompanied)

    chain, pedigrees = model.new_chain(uncertainty.point, rng), set()
    sampler = Hamiltonian(chain.cost, uncertainty.point, 20, rng)
    for _ in range(100):
        sampler.step()
        chain.update()
        states, numbers = chain.population()
        parent, born, way, _ = chain.pedigree
        young = np.flatnonzero(way > ARRIVED)
        assert (numbers[:, calves].sum(axis=1) == numbers[:, lactating]).all()
        assert (states[parent[young], born[young]] == lactating).all()
        assert np.isin(states, calves).sum() == len(young) == len(set(zip(parent[young], born[young], strict=True)))
        assert (whales.ids[parent[linked]] == whales.mothers[linked]).all()
        assert (born[accompanied] == years + lead_in).all()
        assert (events[parent[accompanied], years] == "mother").all()
        assert (states[: whales.animals, lead_in:][whales.events > 0] != NOBODY).all()
        assert (numbers[lead_in:, : len(names)].sum(axis=1) >= known_alive).all()
        pedigrees.add(parent[: whales.animals].tobytes())
    assert len(pedigrees) == 100


def test_a_lone_calf_gets_mothers_that_were_not_seen_with_another(fit):
    found, whales = sample_individuals(fit, chains=2, draws=40, warmup=20, seed=1), fit.catalogue
    events, row = np.array(whales.codes)[whales.events], {name: k for k, name in enumerate(whales.ids)}
    lone, years = np.nonzero(events == "unaccompanied_calf")
    assert len(lone)
    for calf, year in zip(whales.ids[lone], years, strict=True):
        chances = {mother: chance for young, mother, chance in found.mothers if young == calf}
        assert sum(chances.values()) == pytest.approx(1)
        assert all(events[row[mother], year] in ("0", "other") for mother in chances if mother)
    again = sample_individuals(fit, chains=2, draws=40, warmup=20, seed=1)
    assert (again.points == found.points).all()
    assert again.mothers == found.mothers


def test_twins_are_refused():
    with pytest.raises(hmmcr.HmmcrError, match="one young a year, and the births of nursing"):
        IndividualModel(tiny_families.bound(tiny_families.FADING.replace("young = 0.7", "young = 1.4"), ("L0", "0O")))


def test_a_conditional_fit_is_refused():
    fit = hmmcr.fit("cjs", tiny_families.catalogue(("110", "101", "100")), starts=1)
    with pytest.raises(hmmcr.HmmcrError, match="needs a fit with the population likelihood"):
        hmmcr.sample(fit, individual=True, seed=1)


def test_sightings_that_no_pedigree_gives_are_named():
    # Every animal is seen, so one female would have to be the mother of both young.
    barren = tiny_families.FADING.replace("[immigrants]\nnursing = 0.1\nresting = 0.1", "").replace("0.8 * p", "1")
    barren = barren.replace('"0.5 * p"', "1").replace('lone = "p"', "lone = 1")
    model = IndividualModel(tiny_families.bound(barren, ("OO", "0L", "0L")))
    with pytest.raises(hmmcr.HmmcrError, match=r"no pedigree was found .* of .*[bc]"):
        model.new_chain(model.binding.start, np.random.default_rng(1))
