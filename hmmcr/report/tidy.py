"""Labelled arrays as tidy rows and as nested JSON."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import xarray as xr


def _present(value: Any) -> bool:
    return value != "" and not (isinstance(value, float) and math.isnan(value))


def tidy_rows(array: xr.DataArray) -> Iterator[tuple[Any, ...]]:
    """Each value after its labels. Missing values have no row."""
    labels = product(*(array[dim].values.tolist() for dim in array.dims))
    return (
        (*label, value) for label, value in zip(labels, array.values.ravel().tolist(), strict=True) if _present(value)
    )


def nested(array: xr.DataArray) -> Any:
    """One level of keys for each dimension. Missing values have no key."""
    labels = [[str(label) for label in array[dim].values.tolist()] for dim in array.dims]

    def level(values: Any, depth: int) -> Any:
        if depth == len(labels):
            return values
        items = ((label, level(value, depth + 1)) for label, value in zip(labels[depth], values, strict=True))
        return {label: value for label, value in items if value != {} and _present(value)}

    return level(array.values.tolist(), 0)
