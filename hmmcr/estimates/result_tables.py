"""Results that are tables, and how they are shown."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

import xarray as xr

from hmmcr.support.text_tables import html_table, text_table

Rows = tuple[Sequence[str], list[list[Any]]]


def as_rows(table: xr.Dataset) -> Rows:
    """A header, and one row for each label, or each pair of labels, with every variable."""
    dims = next(iter(table.data_vars.values())).dims
    frame = table.reset_coords(drop=True).to_dataframe(dims).reset_index()
    return list(frame.columns), [list(row) for row in zip(*(frame[key].tolist() for key in frame), strict=True)]


def with_ends(estimates: xr.Dataset, abundance: xr.Dataset | None) -> list[Rows]:
    """The estimates, and abundance in the first and last years."""
    ends = [] if abundance is None else [abundance.isel(year=sorted({0, abundance.sizes["year"] - 1}))]
    return [as_rows(table) for table in (estimates, *ends)]


class Shown:
    """Prints as lines of prose followed by tables."""

    def _sections(self) -> tuple[Iterable[str], Iterable[Rows]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        lines, tables = self._sections()
        return "\n\n".join(filter(None, ["\n".join(lines), *(text_table(*table) for table in tables)]))

    def _repr_html_(self) -> str:
        lines, tables = self._sections()
        return "".join([*(f"<p>{html.escape(line)}</p>" for line in lines), *(html_table(*table) for table in tables)])
