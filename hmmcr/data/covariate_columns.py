"""The columns of numbers in a table of covariates, whether its rows are years or pairs of states."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.parsing.cell_values import has_digit, level_numbers, missing_rows, refuse_first
from hmmcr.data.parsing.column_names import covariate_name
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.support.errors import HmmcrError


def numbers_by_name(table: CellTable, columns: Sequence[Column]) -> dict[str, NDArray[np.float64]]:
    """Each covariate's values, (rows,) with NaN where missing. A column of remarks beside others is passed over."""
    covariates: dict[str, NDArray[np.float64]] = {}
    for column in columns:
        name = covariate_name(column.name)
        if name in covariates:
            raise HmmcrError(f"{table.source}: more than one column is named {name}. Rename one.")
        values = level_numbers(table, column)[column.index]
        is_filled = ~missing_rows(column)
        holds_remarks = is_filled.any() and not has_digit("".join(column.levels))
        if holds_remarks and len(columns) > 1:
            continue
        refuse_first(table, column, is_filled & np.isnan(values), "is not a number.")
        covariates[name] = values
    return covariates
