"""Whole animals, moved on a year at a time by the same rules as in a simulated catalogue.

In each step the animals survive and change stage, immigrants arrive, and then the mothers give birth. The numbers of
one year are (draw, profile, class, stage).
"""

from typing import Any, NamedTuple

import numpy as np

from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.simulation.herd import IMPOSSIBLE_AT_NUMBERS
from hmmcr.simulation.random_counts import MOST_EXPECTED, poisson, scattered
from hmmcr.support.arithmetic import ratio
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.terms import Array

LITTER_DECIMALS = 12  # shares of a litter that sum to one, but for rounding, must give exactly one young
LARGEST_LITTER = 1e3  # times MOST_EXPECTED mothers, it still fits a 64-bit integer


class _StepRates(NamedTuple):
    """The rates out of one year and into the next: terms, or their values (draw, profile, ...)."""

    flow: Any  # by class and edge: the chance of surviving and taking it
    births: Any  # by class and edge of birth: a mother's expected young
    shares: Any  # by class: the share of the young that join it
    arrivals: Any  # by class and stage: the expected immigrants


class PopulationStepper:
    """Runs numbers of animals on from the catalogue's last year to the last year of the dynamics."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        population = dynamics.population
        last = dynamics.frame.last

        # Rates that depend on numbers must read each draw's own animals, and not the expected ones.
        driven = dynamics
        if dynamics.graph.numbers_read:
            driven = dynamics.with_rates(dynamics.parameters, driven=True)
        flow = driven.population.full(driven.rates.flow)
        births = population.full(driven.rates.births)
        shares = population.full(dynamics.rates.shares)
        arrivals = population.full(driven.population.arrivals)
        self._rates_of_steps = []
        for year in range(last, len(dynamics.frame.years) - 1):
            rates = _StepRates(
                flow=flow[:, year],
                births=births[:, year + 1],
                shares=shares[:, year + 1],
                arrivals=arrivals[:, year + 1],
            )
            self._rates_of_steps.append(driven.functions(rates))

        self._total_expected_at = dynamics.function(population.numbers.sum())
        self._last_sightings_at = dynamics.function(population.full(dynamics.rates.emission)[:, last])

    def is_possible(self, inputs: Array) -> Array:
        """By draw: whether its rates are possible in every year."""
        return np.isfinite(self._total_expected_at(inputs))

    def run_on(self, inputs: Array, past: Array, rng: np.random.Generator) -> Array:
        """The `past` numbers with the future's after them; both are (draw, profile, year, class, stage)."""
        counted = past[:, :, -1]
        leaving = self._released(inputs, past, rng)
        future = []
        for rates_at in self._rates_of_steps:
            rates = rates_at(self._with_counts(inputs, counted))
            self._check_possible(rates)
            counted = self._next_year(leaving, rates, rng)
            leaving = counted.clip(max=int(MOST_EXPECTED))
            future.append(leaving)
        return np.concatenate([past, np.stack(future, axis=2)], axis=2)

    def _released(self, inputs: Array, past: Array, rng: np.random.Generator) -> Array:
        """The last year's numbers, less the animals lost on capture in it."""
        numbers = past[:, :, -1].copy()
        removals = self._dynamics.population.removals  # (profile, year, event)
        if removals is None:
            return numbers
        lost = removals[:, past.shape[2] - 1]
        if not lost.any():
            return numbers

        sighting = self._last_sightings_at(inputs)  # (draw, profile, class, event, stage)
        for draw in range(len(numbers)):
            for profile, event in np.argwhere(lost):
                for _ in range(int(lost[profile, event])):
                    _remove_one(numbers[draw, profile], sighting[draw, profile, :, event], rng)
        return numbers

    def _with_counts(self, inputs: Array, numbers: Array) -> Array:
        """The inputs, with any counts that the rates read. A step reads one year's, so every year is given those."""
        dynamics = self._dynamics
        if not dynamics.graph.numbers_read:
            return inputs
        counts = dynamics.counted(numbers.sum(axis=(1, 2)))
        return np.hstack([inputs, np.tile(counts, len(dynamics.frame.years))])

    def _check_possible(self, rates: _StepRates) -> None:
        """Rates that are possible at the expected numbers may be impossible at the drawn ones."""
        graph = self._dynamics.graph
        if not graph.numbers_read:
            return
        for values in (rates.flow, rates.births, rates.arrivals):
            if not np.isfinite(values).all():
                raise HmmcrError(f"{graph.model.name}: {IMPOSSIBLE_AT_NUMBERS}")

    def _next_year(self, numbers: Array, rates: _StepRates, rng: np.random.Generator) -> Array:
        source, target = self._dynamics.rates.edges
        survivors = scattered(numbers, rates.flow, source, target, rng)
        alive = survivors + poisson(rates.arrivals, rng)
        if rates.births.size:
            # The young do not inherit their mother's class.
            young = self._young(alive, rates.births, rng).sum(axis=2)  # (draw, profile, stage)
            shares = rates.shares[:, :, None]  # (draw, profile, 1, class)
            by_class = rng.multinomial(young, shares / shares.sum(axis=-1, keepdims=True))
            alive += by_class.swapaxes(2, 3)
        return alive

    def _young(self, numbers: Array, births: Array, rng: np.random.Generator) -> Array:
        """The young, by their mother's class and their own stage.

        A mother has the whole part of her expected young for certain, and one more with the chance that is left.
        """
        mother_stages, young_stages = self._dynamics.rates.birth_edges
        is_from = mother_stages[:, None] == np.arange(numbers.shape[-1])  # (edge of birth, stage)
        litter = (births @ is_from).round(LITTER_DECIMALS).clip(0, LARGEST_LITTER)
        certain = np.floor(litter)
        born = numbers * certain.astype(int) + rng.binomial(numbers, litter - certain)
        share_of_litter = ratio(births, litter[..., mother_stages])
        return scattered(born, share_of_litter, mother_stages, young_stages, rng)


def _remove_one(numbers: Array, chance_of_event: Array, rng: np.random.Generator) -> None:
    """Take one animal out of numbers (class, stage), in proportion to each one's chance of having been caught so."""
    weights = (numbers * chance_of_event).ravel()
    numbers.flat[rng.choice(len(weights), p=weights / weights.sum())] -= 1
