"""Covariates that belong to a pair of states, such as the distance between two sites."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hmmcr.data.covariate_columns import numbers_by_name
from hmmcr.data.parsing.cell_values import is_repeat, refuse_first
from hmmcr.data.parsing.column_names import covariate_name
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.data.table_sources import open_table
from hmmcr.support.errors import HmmcrError


def read_between(source: Any) -> Mapping[str, Mapping[Any, float]]:
    """The values of each covariate by pair, without the missing ones.

    `source` is {name: {pair: value}}, or a file or DataFrame with the columns `from`, `to` and each covariate.
    """
    if source is None:
        return {}
    if isinstance(source, Mapping):
        return source or {}
    table = open_table(source)
    names = {column: covariate_name(column.name).casefold() for column in table.columns}
    origins = [column for column, name in names.items() if name == "from"]
    destinations = [column for column, name in names.items() if name == "to"]
    value_columns = [column for column, name in names.items() if name not in ("", "from", "to")]
    if len(origins) != 1 or len(destinations) != 1 or not value_columns:
        raise HmmcrError(
            f"{table.source}: needs the columns from and to, and one for each covariate, "
            f"but has {table.listed_names()}."
        )

    pairs = distinct_pairs(table, origins[0], destinations[0])
    covariates = {}
    for name, values in numbers_by_name(table, value_columns).items():
        filled_rows = np.flatnonzero(~np.isnan(values))
        covariates[name] = {pairs[row]: float(values[row]) for row in filled_rows}
    return covariates


def distinct_pairs(table: CellTable, origin: Column, destination: Column) -> list[tuple[str, str]]:
    """The two states of each row. No pair may come twice."""
    origins = state_names(table, origin)
    destinations = state_names(table, destination)
    pair_number = origins.index.astype(np.int64) * len(destinations.levels) + destinations.index  # (rows,)
    refuse_first(table, destination, is_repeat(pair_number), "ends a pair that is on an earlier row too.")
    return [(origins[row], destinations[row]) for row in range(len(table))]


def state_names(table: CellTable, column: Column) -> Column:
    """A column in which every cell names a state."""
    names = [level.strip() for level in column.levels]
    refuse_first(table, column, column.rows_where(not name for name in names), "names no state.")
    return column.relabel(names)
