"""Tables as commands give them: as JSON, as CSV and in files."""

import io
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from hmmcr.support.files import PathLike, write_rows
from hmmcr.support.spreadsheets import write_table

if TYPE_CHECKING:
    import xarray as xr


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """A table as CSV, for printing."""
    text = io.StringIO()
    write_rows(text, header, rows)
    return text.getvalue().rstrip("\n")


def records(header: Sequence[str], rows: Iterable[Iterable[object]]) -> list[dict[str, Any]]:
    """A table as JSON, with an object for each row."""
    return [dict(zip(header, row, strict=True)) for row in rows]


def by_label(table: "xr.Dataset") -> dict[str, Any]:
    """A table as JSON, with one level of keys for each dimension, and then one for the columns."""
    from hmmcr.estimates.result_tables import as_rows

    header, rows = as_rows(table)
    depth = len(table.dims)  # a row starts with its label in each dimension
    tree: dict[str, Any] = {}
    for row in rows:
        branch = tree
        for label in row[:depth]:
            branch = branch.setdefault(label, {})
        branch.update(zip(header[depth:], row[depth:], strict=True))
        if "note" in branch and not branch["note"]:
            branch["note"] = None
    return tree


def tables_json(estimates: "xr.Dataset", abundance: "xr.Dataset | None") -> dict[str, Any]:
    """The estimates as JSON, and the abundance if there is any."""
    tables = {"estimates": by_label(estimates)}
    if abundance is not None:
        tables["abundance"] = by_label(abundance)
    return tables


def save_tables(path: PathLike, estimates: "xr.Dataset", abundance: "xr.Dataset | None") -> None:
    """Save the estimates and any abundance as one table, in which only the rows of abundance have a year."""
    from hmmcr.estimates.result_tables import as_rows

    (name_column, *other_columns), estimate_rows = as_rows(estimates)
    rows = [[name, None, *values] for name, *values in estimate_rows]
    if abundance is not None:
        _, abundance_rows = as_rows(abundance)
        rows += abundance_rows
    write_table(path, [name_column, "year", *other_columns], rows)
