"""The statistic of the goodness-of-fit test: Pearson's Σ (observed - expected)² / expected, per cell.

The cells are first sightings by year and event, and the animals of each release by the year and event of their next
sighting.
"""

from typing import NamedTuple

import numpy as np

from hmmcr.checking.expected_passages import Expectation
from hmmcr.checking.resightings import FIRST_SIGHTING, LATER_SIGHTING, observed_passages, sighting_events
from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.tape.terms import Array

OVERALL = "overall"
PARTS = (OVERALL, "first sightings", "returns after a first sighting", "returns after a later sighting")


class Discrepancies(NamedTuple):
    """For each of `PARTS`: the statistic, which is NaN for a part with no cells, and the number of cells."""

    statistics: Array
    cells: Array


class _PearsonSum(NamedTuple):
    total: float
    cells: int


# Below this sum a model reproduces the counts, and what is left is the optimiser's noise, which must not be tested.
EXACT_FIT = 1e-4


def discrepancies(fit: Fit) -> Discrepancies:
    """How far the fit's catalogue is from what the fit expects."""
    uncertainty = uncertainty_of(fit)
    binding = uncertainty.binding
    events = sighting_events(binding)
    observed = observed_passages(binding, events)
    expected = Expectation(binding, events)(uncertainty.point)

    # Returns are expected given the numbers released, so that one year's surplus is not counted again in later years.
    surplus = np.zeros(observed.released.shape)
    np.divide(observed.released, expected.released, out=surplus, where=expected.released > 0)
    expected_returns = expected.returned * surplus[..., None, None]

    explains_first_sightings = binding.counts_population or binding.graph.first_capture
    parts = [_pearson_sum(observed.new, expected.new) if explains_first_sightings else _PearsonSum(0.0, 0)]
    for kind in (FIRST_SIGHTING, LATER_SIGHTING):
        parts.append(_pearson_sum(observed.returned[:, kind], expected_returns[:, kind], observed.released[:, kind]))
    overall = _PearsonSum(sum(part.total for part in parts), sum(part.cells for part in parts))

    totals = np.array([part.total for part in (overall, *parts)])
    cells = np.array([part.cells for part in (overall, *parts)])
    totals[totals < EXACT_FIT] = 0
    statistics = np.divide(totals, cells, out=np.full(len(totals), np.nan), where=cells > 0)
    return Discrepancies(statistics, cells)


# Years are pooled until a cell expects this many animals. With fewer, one animal in an unlikely cell could swamp the
# sum; with more, pooling would hide differences between years. The p-value is simulated, so needs no χ² approximation.
LEAST_EXPECTED = 2.0


def _pearson_sum(observed: Array, expected: Array, released: Array | None = None) -> _PearsonSum:
    """For counts (..., year, event), with years pooled in turn until a cell expects enough.

    What is left of each number `released` (...), mostly animals never seen again, adds to the sum but is no free cell.
    """
    # Each (..., event): the counts in the cell that is being filled, and those in all the cells completed so far.
    shape = observed[..., 0, :].shape
    pooled_observed = np.zeros(shape)
    pooled_expected = np.zeros(shape)
    counted_observed = np.zeros(shape)
    counted_expected = np.zeros(shape)

    total = 0.0
    cells = 0
    for year in range(observed.shape[-2]):
        pooled_observed += observed[..., year, :]
        pooled_expected += expected[..., year, :]
        is_full = pooled_expected >= LEAST_EXPECTED
        residuals = pooled_observed[is_full] - pooled_expected[is_full]
        total += float((residuals**2 / pooled_expected[is_full]).sum())
        cells += int(is_full.sum())
        counted_observed += pooled_observed * is_full
        counted_expected += pooled_expected * is_full
        pooled_observed[is_full] = 0
        pooled_expected[is_full] = 0

    if released is not None:
        left_observed = released - counted_observed.sum(axis=-1)
        left_expected = released - counted_expected.sum(axis=-1)
        total += float(((left_observed - left_expected) ** 2 / left_expected.clip(min=LEAST_EXPECTED)).sum())
    return _PearsonSum(total, cells)
