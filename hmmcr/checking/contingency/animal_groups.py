"""A catalogue split into groups of animals, each of which is tested on its own."""

from collections.abc import Sequence

import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.parsing.cell_values import is_given
from hmmcr.support.errors import HmmcrError, unknown
from hmmcr.support.spelling import keyword

MARK_GROUPS = "group"  # the covariate that the columns of counts in an .inp file become
NOT_RECORDED = "?"


def grouping_columns(catalogue: Catalogue, by: str | Sequence[str] | None) -> list[str]:
    """The columns that the caller names or, by default, MARK's groups if the catalogue has them."""
    if by is None:
        return [MARK_GROUPS] if can_group(catalogue, MARK_GROUPS) else []
    columns = [by] if isinstance(by, str) else list(dict.fromkeys(by))
    for column in columns:
        if column in catalogue.conflicts:
            raise HmmcrError(catalogue.conflicts[column])
        if column not in catalogue.covariates:
            raise unknown(f"{catalogue.source}: {keyword('by')}", "column", column, catalogue.covariates)
        if not can_group(catalogue, column):
            fault = "changes with time" if catalogue.covariates[column].ndim > 1 else "is a measurement"
            raise HmmcrError(
                f"{catalogue.source}: {keyword('by', column)} cannot make groups, since {column} {fault}. "
                "Give a column that puts each animal in one of a few classes for life."
            )
    return columns


_MOST_NUMBERED_GROUPS = 12  # a column with more different numbers is likelier a mass or a length than a set of labels


def can_group(catalogue: Catalogue, column: str) -> bool:
    """Whether the catalogue has this column, and it puts each animal in one class for life."""
    values = catalogue.covariates.get(column)
    if values is None or values.ndim > 1 or column in catalogue.conflicts:
        return False
    if values.dtype.kind != "f" or column in catalogue.factors:
        return True
    return len(np.unique(values[is_given(values)])) <= _MOST_NUMBERED_GROUPS


def split(catalogue: Catalogue, columns: Sequence[str]) -> dict[str, Catalogue]:
    """Each group's catalogue, under a label such as `sex=F`. Animals with no value are a group too."""
    if not columns:
        return {}
    labels_by_column = [_labels(catalogue, column) for column in columns]
    labels = np.array([",".join(parts) for parts in zip(*labels_by_column, strict=True)])
    return {label: catalogue.take(labels == label) for label in np.unique(labels).tolist()}


def _labels(catalogue: Catalogue, column: str) -> list[str]:
    values = catalogue.covariates[column]
    labels = []
    for value, is_recorded in zip(values.tolist(), is_given(values), strict=True):
        level = str(value).removesuffix(".0") if isinstance(value, float) else value
        labels.append(f"{column}={level if is_recorded else NOT_RECORDED}")
    return labels
