"""Labelled arrays as tidy rows and as nested JSON."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import xarray as xr


def tidy_rows(array: xr.DataArray) -> Iterator[tuple[Any, ...]]:
    """Each value after its labels. Missing values have no row."""
    labels_by_dimension = [array[dimension].values.tolist() for dimension in array.dims]
    values = array.values.ravel().tolist()
    for labels, value in zip(product(*labels_by_dimension), values, strict=True):
        if not _is_missing(value):
            yield (*labels, value)


def nested(array: xr.DataArray) -> Any:
    """One level of keys for each dimension. Missing values have no key."""
    keys_by_dimension = []
    for dimension in array.dims:
        keys_by_dimension.append([str(label) for label in array[dimension].values.tolist()])
    return _keyed(array.values.tolist(), keys_by_dimension)


def _keyed(values: Any, keys_by_dimension: list[list[str]]) -> Any:
    """Nested lists as nested mappings, without the branches that hold nothing."""
    if not keys_by_dimension:
        return values
    keys, *inner_keys = keys_by_dimension
    by_key = {}
    for key, inner_values in zip(keys, values, strict=True):
        branch = _keyed(inner_values, inner_keys) if inner_keys else inner_values
        if branch != {} and not _is_missing(branch):
            by_key[key] = branch
    return by_key


def _is_missing(value: object) -> bool:
    return value == "" or (isinstance(value, float) and math.isnan(value))
