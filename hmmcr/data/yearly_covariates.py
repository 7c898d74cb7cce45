"""Covariates that belong to years, not to animals."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hmmcr.data.parsing.cell_values import is_missing, level_numbers, refuse_first
from hmmcr.data.parsing.column_names import covariate_name, find_roles
from hmmcr.data.parsing.dates import plain_year
from hmmcr.data.parsing.delimited import read_delimited
from hmmcr.data.parsing.text_columns import CellTable, tabulate
from hmmcr.data.parsing.workbooks import cell_text
from hmmcr.data.read_options import Options
from hmmcr.data.reading import load, without_total
from hmmcr.support.errors import HmmcrError, listed


def read_yearly(source: Any) -> dict[str, dict[int, float]]:
    """The values by year of each covariate, without the missing ones.

    `source` is a file or a DataFrame with a `year` column, a mapping of such columns, or {name: {year: value}}.
    """
    table = mapping_table(source) if isinstance(source, Mapping) and not hasattr(source, "coords") else None
    if table is None:
        loaded = load(source, Options())
        table = without_total(read_delimited(loaded, os.fspath(source), {}) if isinstance(loaded, str) else loaded)
    year = find_roles(table, {}, ("year",)).get("year")
    columns = [column for column in table.columns if column is not year and covariate_name(column.name)]
    if year is None or not columns:
        found = listed(column.name[:40] for column in table.columns)
        raise HmmcrError(f"{table.source}: needs a column named year and one for each covariate, but has {found}.")
    years = np.array([plain_year(level) for level in year.levels])[year.index]
    refuse_first(table, year, np.isnan(years), "is not a year.")
    repeated = np.ones(len(table), bool)
    repeated[np.unique(years, return_index=True)[1]] = False
    refuse_first(table, year, repeated, "is on an earlier row too.")
    covariates: dict[str, dict[int, float]] = {}
    for column in columns:
        if (name := covariate_name(column.name)) in covariates:
            raise HmmcrError(f"{table.source}: more than one column is named {name}. Rename one.")
        values = level_numbers(table, column)[column.index]
        given = ~column.where(map(is_missing, column.levels))
        if len(columns) > 1 and given.any() and not re.search(r"\d", "".join(column.levels)):
            continue  # remarks
        refuse_first(table, column, given & np.isnan(values), "is not a number.")
        covariates[name] = dict(sorted(zip(map(int, years[given]), values[given].tolist(), strict=True)))
    return covariates


def mapping_table(source: Mapping[Any, Any]) -> CellTable:
    place = "yearly covariates"
    try:
        if source and all(hasattr(values, "keys") for values in source.values()) and "year" not in source:
            by_year = [{cell_text(year): value for year, value in values.items()} for values in source.values()]
            years = sorted({year for values in by_year for year in values})
            header, columns = ["year", *source], [years, *([values.get(year) for year in years] for values in by_year)]
        else:
            header, columns = list(source), list(source.values())
        rows = [["" if cell is None else cell_text(cell) for cell in row] for row in zip(*columns, strict=True)]
    except (TypeError, ValueError) as error:
        raise HmmcrError(f"{place}: expected {{name: {{year: value}}}}, or columns of one length.") from error
    return tabulate(place, list(map(str, header)), enumerate(rows, 1), max(len(header), 1))
