"""Results that are tables, and how they are shown."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

import xarray as xr

from hmmcr.support.text_tables import html_table, text_table

Rows = tuple[Sequence[str], list[list[Any]]]
"""A header, and the rows under it."""


def as_rows(table: xr.Dataset) -> Rows:
    """A header, and one row for each label, or each pair of labels, with every variable."""
    first_variable = next(iter(table.data_vars.values()))
    frame = table.reset_coords(drop=True).to_dataframe(first_variable.dims).reset_index()
    columns = [frame[heading].tolist() for heading in frame]
    return list(frame.columns), [list(row) for row in zip(*columns, strict=True)]


def with_ends(estimates: xr.Dataset, abundance: xr.Dataset | None) -> list[Rows]:
    """The estimates, and abundance in the first and last years."""
    tables = [as_rows(estimates)]
    if abundance is not None:
        first_and_last = sorted({0, abundance.sizes["year"] - 1})
        tables.append(as_rows(abundance.isel(year=first_and_last)))
    return tables


class Shown:
    """Prints as lines of prose followed by tables, in a terminal or a notebook."""

    def _sections(self) -> tuple[Iterable[str], Iterable[Rows]]:
        """The lines and the tables, which each subclass gives."""
        raise NotImplementedError

    def __repr__(self) -> str:
        lines, tables = self._sections()
        blocks = ["\n".join(lines)]
        blocks += [text_table(header, rows) for header, rows in tables]
        return "\n\n".join(block for block in blocks if block)

    def _repr_html_(self) -> str:
        lines, tables = self._sections()
        blocks = [f"<p>{html.escape(line)}</p>" for line in lines]
        blocks += [html_table(header, rows) for header, rows in tables]
        return "".join(blocks)
