"""Covariates that belong to years, not to animals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.covariate_columns import numbers_by_name
from hmmcr.data.parsing.cell_values import is_repeat, refuse_first
from hmmcr.data.parsing.column_names import covariate_name, find_roles
from hmmcr.data.parsing.dates import plain_year
from hmmcr.data.parsing.text_columns import CellTable, Column, cell_text, tabulate
from hmmcr.data.table_sources import open_table, without_total
from hmmcr.support.errors import HmmcrError


def read_yearly(source: Any) -> dict[str, dict[int, float]]:
    """The values by year of each covariate, without the missing ones.

    `source` is a file or a DataFrame with a `year` column, a mapping of such columns, or {name: {year: value}}.
    """
    is_plain_mapping = isinstance(source, Mapping) and not hasattr(source, "coords")  # a Dataset is a Mapping too
    table = mapping_table(source) if is_plain_mapping else without_total(open_table(source))
    year_column = find_roles(table, chosen={}, wanted=("year",)).get("year")
    value_columns = [column for column in table.columns if column is not year_column and covariate_name(column.name)]
    if year_column is None or not value_columns:
        raise HmmcrError(
            f"{table.source}: needs a column named year and one for each covariate, but has {table.listed_names()}."
        )

    years = distinct_years(table, year_column)
    covariates = {}
    for name, values in numbers_by_name(table, value_columns).items():
        filled_rows = [row for row in np.argsort(years) if not np.isnan(values[row])]
        covariates[name] = {int(years[row]): float(values[row]) for row in filled_rows}
    return covariates


def distinct_years(table: CellTable, column: Column) -> NDArray[np.float64]:
    """The year of each row. No year may come twice."""
    year_of_level = np.array([plain_year(level) for level in column.levels])
    years = year_of_level[column.index]
    refuse_first(table, column, np.isnan(years), "is not a year.")
    refuse_first(table, column, is_repeat(years), "is on an earlier row too.")
    return years


def mapping_table(source: Mapping[Any, Any]) -> CellTable:
    """A mapping as a table of text, so that it passes the same checks as a file."""
    place = "yearly covariates"
    rows = []
    try:
        is_nested = bool(source) and all(hasattr(values, "keys") for values in source.values())
        columns = nested_as_columns(source) if is_nested and "year" not in source else source
        for row in zip(*columns.values(), strict=True):
            rows.append(["" if cell is None else cell_text(cell) for cell in row])
    except (TypeError, ValueError) as error:
        raise HmmcrError(f"{place}: expected {{name: {{year: value}}}}, or columns of one length.") from error
    header = [str(name) for name in columns]
    return tabulate(place, header, enumerate(rows, start=1), width=max(len(header), 1))


def nested_as_columns(source: Mapping[Any, Any]) -> dict[Any, list[Any]]:
    """From {name: {year: value}}, a column of years and a column for each name, with None in its gaps."""
    by_name = {}
    for name, values in source.items():
        by_name[name] = {cell_text(year): value for year, value in values.items()}
    years = sorted(set().union(*by_name.values()))
    columns: dict[Any, list[Any]] = {"year": years}
    for name, by_year in by_name.items():
        columns[name] = [by_year.get(year) for year in years]
    return columns
