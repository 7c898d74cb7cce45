"""Whether the rows and columns of one table of counts are independent, with U-CARE's rules for sparse tables."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Counts = NDArray[np.float64]
"""Whole numbers of animals, (rows, columns). They are floats so that products of totals cannot overflow."""

PEARSON = "Pearson"
FISHER = "Fisher"


class TableTest(NamedTuple):
    """The test of one table."""

    statistic: float
    df: int
    sign: int
    """1 if the first cell holds more animals than expected, -1 if fewer, and otherwise 0."""
    method: str


def independence(counts: Counts, pool: Callable[[Counts], Counts]) -> TableTest | None:
    """Test a table after pooling it. None if it has under two rows or columns with any animals."""
    if not counts.any():
        return None
    # Empty columns are dropped only after pooling, as in U-CARE. They decide which neighbours are merged.
    counts = pool(counts)
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    if min(counts.shape) < 2:
        return None
    expected = _expected(counts)
    sign = int(np.sign(counts[0, 0] - expected[0, 0]))
    if _is_sparse(counts):  # pooling has left it 2 by 2
        return TableTest(_fisher_as_chi_square(counts), 1, sign, FISHER)
    n_rows, n_columns = counts.shape
    statistic = ((counts - expected) ** 2 / expected).sum()
    return TableTest(float(statistic), (n_rows - 1) * (n_columns - 1), sign, PEARSON)


def _expected(counts: Counts) -> Counts:
    return np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()


_LEAST_EXPECTED = 2  # RELEASE's and U-CARE's limit for trusting the chi-square distribution


def _is_sparse(counts: Counts) -> bool:
    return bool(_expected(counts).min() < _LEAST_EXPECTED)


def _fisher_as_chi_square(counts: Counts) -> float:
    """The chi-square on one degree of freedom that has Fisher's two-sided p, so that it can be added to others."""
    p_value = stats.fisher_exact(counts.astype(np.int64)).pvalue
    # A p that underflows to zero would give an infinite statistic.
    return float(stats.chi2.isf(max(p_value, np.finfo(float).tiny), 1))


def pool_from_ends(counts: Counts) -> Counts:
    """Pool a table of two rows whose columns are in order of time, so that only neighbours are merged."""
    folds_last = True
    while _is_sparse(counts) and counts.shape[1] > 2:
        end, neighbour = (-1, -2) if folds_last else (0, 1)
        counts = _with_columns_merged(counts, neighbour, end)
        totals = counts.sum(axis=0)
        if totals[0] != totals[-1]:
            folds_last = totals[-1] < totals[0]
    return counts


def pool_smallest(counts: Counts) -> Counts:
    """Pool a table whose rows and columns have no order, by merging the smallest."""
    while _is_sparse(counts) and counts.shape != (2, 2):
        if _should_merge_rows(counts):
            counts = _with_smallest_columns_merged(counts.T).T
        else:
            counts = _with_smallest_columns_merged(counts)
    return counts


def _should_merge_rows(counts: Counts) -> bool:
    """The least expected count lies in the smallest row and the smallest column. The one of lower mean is merged."""
    n_rows, n_columns = counts.shape
    if n_rows == 2 or n_columns == 2:
        return n_columns == 2
    return bool(counts.mean(axis=1).min() <= counts.mean(axis=0).min())


def _with_smallest_columns_merged(counts: Counts) -> Counts:
    smallest, next_smallest = np.argsort(counts.sum(axis=0), kind="stable")[:2]
    return _with_columns_merged(counts, smallest, next_smallest)


def _with_columns_merged(counts: Counts, kept: int, dropped: int) -> Counts:
    merged = counts.copy()
    merged[:, kept] += merged[:, dropped]
    return np.delete(merged, dropped, axis=1)
