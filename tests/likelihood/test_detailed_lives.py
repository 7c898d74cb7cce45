"""Repeat visits, memory, (1|id), facts and found deaths, in every combination, against the listing of every life."""

from collections import Counter
from itertools import product

import attrs
import numpy as np
import pytest
from scipy.special import logit
from scipy.stats import chi2

import hmmcr
from tests.likelihood import detailed_lives as by_hand
from tests.likelihood.detailed_lives import YEARS, Animal, Design

VISITS = (2, 3, 1, 2)
DESIGNS = [
    Design(population, visits, memory, own_effect, deaths, facts)
    for population, visits, (memory, own_effect), (deaths, facts) in product(
        (True, False),
        (None, VISITS),
        [(False, False), (True, False), (True, True)],
        [(None, False), ("given", True), ("found", False), ("found", True)],
    )
]


def named(design):
    chosen = [value if key == "deaths" else key for key, value in design._asdict().items() if value and key != "scale"]
    return "-".join(chosen) or "plain"


def simulated(design, seed, **options):
    values = design.values() | {"leave": 0.3}
    return hmmcr.simulate(design.model(), values, (1, YEARS), seed=seed, visits=design.visits, **options)


def animals_in(catalogue):
    events = catalogue.events if catalogue.visits is None else catalogue.visit_events
    letters = np.array([*(code.upper() for code in catalogue.codes), "."])[events]
    ends = np.cumsum([1] * YEARS if catalogue.visits is None else catalogue.visits)[:-1]
    for row, history in enumerate(letters):
        facts = {fact: values[row] for fact, values in catalogue.covariates.items()}
        yield Animal(tuple("".join(season) for season in np.split(history, ends)), **facts)


def with_random_facts(design, catalogue, rng):
    """Each fact is tried in turn, and kept if some life agrees with it."""
    animals = list(animals_in(catalogue))
    tried = ["died"] if design.deaths == "given" else []
    if design.facts:
        tried += ["min_age", "alive_from", "alive_to"]
    for row, fact in product(range(len(animals)), tried):
        value = rng.integers(0, 3) if fact == "min_age" else rng.integers(1, YEARS + 1)
        changed = animals[row]._replace(**{fact: float(value)})
        is_in_order = not (changed.alive_from > changed.alive_to or changed.born > changed.alive_from)
        is_in_order &= not (changed.born > changed.alive_to or changed.first_seen - changed.born < changed.min_age)
        if rng.random() < 0.4 and is_in_order and by_hand.chance_of(design, changed) > 0:
            animals[row] = changed
    columns = {fact: np.array([getattr(animal, fact) for animal in animals]) for fact in catalogue.covariates}
    return attrs.evolve(catalogue, covariates=columns)


@pytest.mark.parametrize("design", DESIGNS, ids=named)
def test_likelihood_and_stages(design):
    seed = DESIGNS.index(design)
    catalogue = simulated(design, seed, releases=5, known_traits=0.5)
    catalogue = with_random_facts(design, catalogue, np.random.default_rng(seed))
    animals = list(animals_in(catalogue))
    logliks = np.log([by_hand.chance_of(design, animal) for animal in animals])
    loglik = logliks.sum() - (by_hand.expected_ever_seen(design) if design.population else 0)
    tolerance = 1e-3 if design.own_effect else 1e-9  # the grid's error, or rounding

    at = hmmcr.evaluate(design.model(), catalogue, design.values() | {"leave": 0.3})
    np.testing.assert_allclose(at.history_logliks, logliks, atol=tolerance)
    assert at.loglik == pytest.approx(loglik, abs=tolerance)

    objective = hmmcr.objective(design.model(), catalogue, fixed=design.values())
    (lower, value, upper), gradients = objective.values_and_gradients(logit(0.3) + np.array([[-1e-5], [0], [1e-5]]))
    assert -value == pytest.approx(loglik, abs=tolerance)
    assert gradients[1, 0] == pytest.approx((upper - lower) / 2e-5, abs=1e-6)

    stages = at.stages().sel(stage=list(by_hand.MOVES)).fillna(0).values
    for animal, found in zip(animals, stages, strict=True):
        chances = by_hand.stage_chances(design, animal)
        wanted = [[chances[year, stage] for stage in by_hand.MOVES] for year in range(1, YEARS + 1)]
        np.testing.assert_allclose(found, wanted, atol=tolerance)


@pytest.mark.parametrize("population", [True, False])
@pytest.mark.parametrize("visits", [None, (2, 2, 1, 1)])
def test_simulated_records_come_as_often_as_they_should(population, visits):
    design = Design(population, visits, memory=True, own_effect=True, deaths="found", scale=1500)
    animals = list(animals_in(simulated(design, seed=1, releases=8000)))
    counts = Counter((animal.seasons, np.nan_to_num(animal.died)) for animal in animals)

    def first_capture(animal):
        return animal.first_seen, animal.seasons[animal.first_seen - 1].strip("0")[0]

    released = Counter(map(first_capture, animals))
    statistic = 0.0
    cells = 0
    for (seasons, died), count in counts.items():
        animal = Animal(seasons, died=died or np.nan)
        expected = by_hand.chance_of(design, animal) * (1 if population else released[first_capture(animal)])
        if expected >= 10:  # so rarely absent that leaving out the absent ones changes nothing
            statistic += (count - expected) ** 2 / expected
            cells += 1
    assert cells > 50
    assert chi2.sf(statistic, cells) > 0.001
