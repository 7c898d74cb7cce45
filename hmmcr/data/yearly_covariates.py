"""Covariates that belong to years, not to animals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.covariate_columns import numbers_by_name
from hmmcr.data.parsing.cell_values import is_repeat, parse_number, refuse_first
from hmmcr.data.parsing.column_names import covariate_name, find_roles, fold
from hmmcr.data.parsing.dates import plain_year
from hmmcr.data.parsing.text_columns import CellTable, Column, cell_text, tabulate
from hmmcr.data.table_sources import open_table
from hmmcr.data.weighing.sums import without_totals
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError


def read_yearly(source: Any) -> dict[str, dict[int, Any]]:
    """The values by year of each covariate, without the missing ones.

    `source` is a file or a DataFrame with a `year` column, a mapping of such columns, or {name: {year: value}}.
    With a column `visit`, a covariate that differs between a year's visits has a list in every year: its value on
    visit 1, 2, and so on, with NaN where one is missing. Such lists may be given too.
    """
    is_plain_mapping = isinstance(source, Mapping) and not hasattr(source, "coords")  # a Dataset is a Mapping too
    table = mapping_table(source) if is_plain_mapping else without_totals(open_table(source))
    year_column = find_roles(table, chosen={}, wanted=("year",)).get("year")
    value_columns = [column for column in table.columns if column is not year_column and covariate_name(column.name)]
    visit_column = next((column for column in value_columns if fold(column.name) == "visit"), None)
    if visit_column is not None and len(value_columns) > 1:
        value_columns.remove(visit_column)
        return by_year_and_visit(table, year_column, visit_column, value_columns)
    if year_column is None or not value_columns:
        raise HmmcrError(
            f"{table.source}: needs a column named year and one for each covariate, but has {table.listed_names()}."
        )

    years = table_years(table, year_column)
    refuse_first(table, year_column, is_repeat(years), "is on an earlier row too.")
    covariates = {}
    for name, values in numbers_by_name(table, value_columns).items():
        filled_rows = [row for row in np.argsort(years) if not np.isnan(values[row])]
        covariates[name] = {int(years[row]): float(values[row]) for row in filled_rows}
    return covariates


def by_year_and_visit(
    table: CellTable, year_column: Column | None, visit_column: Column, value_columns: list[Column]
) -> dict[str, dict[int, Any]]:
    """The covariates of a table with a row for each visit. With no column of years, all are in season 1."""
    years = np.ones(len(table)) if year_column is None else table_years(table, year_column)
    visits = np.array([parse_number(level) for level in visit_column.levels])[visit_column.index]
    is_visit = np.isin(visits, range(1, limits.OCCASIONS + 1))
    refuse_first(table, visit_column, ~is_visit, "is not the number of a visit, counted from 1 in each year.")
    is_repeated = is_repeat(years * (limits.OCCASIONS + 1) + visits)
    refuse_first(table, visit_column, is_repeated, "is on an earlier row of the same year too.")

    covariates: dict[str, dict[int, Any]] = {}
    for name, values in numbers_by_name(table, value_columns).items():
        by_year = {}
        for year in np.unique(years[~np.isnan(values)]):
            rows = np.flatnonzero(years == year)
            by_visit = np.full(int(visits[rows].max()), np.nan)
            by_visit[visits[rows].astype(int) - 1] = values[rows]
            by_year[int(year)] = by_visit
        if all((by_visit == by_visit[0]).all() for by_visit in by_year.values()):
            covariates[name] = {year: float(by_visit[0]) for year, by_visit in by_year.items()}
        else:
            covariates[name] = {year: by_visit.tolist() for year, by_visit in by_year.items()}
    return covariates


def table_years(table: CellTable, column: Column) -> NDArray[np.float64]:
    """The year of each row."""
    year_of_level = np.array([plain_year(level) for level in column.levels])
    years = year_of_level[column.index]
    refuse_first(table, column, np.isnan(years), "is not a year.")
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
    has_lists = any(np.ndim(value) for values in columns.values() for value in values)
    return with_row_for_each_visit(columns) if has_lists else columns


def with_row_for_each_visit(columns: dict[Any, list[Any]]) -> dict[Any, list[Any]]:
    """Columns by year, of which some cells are lists, as columns by year and visit."""
    by_visit: dict[Any, list[Any]] = {name: [] for name in [*columns, "visit"]}
    for cells in zip(*columns.values(), strict=True):
        visits = max(np.size(cell) for cell in cells)
        by_visit["visit"] += range(1, visits + 1)
        for name, cell in zip(columns, cells, strict=True):
            values = list(cell) if np.ndim(cell) else [cell] * visits
            by_visit[name] += values + [None] * (visits - len(values))
    return by_visit
