"""`read`: any source and layout in, a catalogue out."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.labelled_arrays import from_xarray, is_saved_catalogue, xarray_frame
from hmmcr.data.layouts.history_table import history_roles, is_headed, read_headed, read_histories
from hmmcr.data.layouts.long_table import read_sightings
from hmmcr.data.layouts.mark_inp import looks_like_inp, read_inp
from hmmcr.data.layouts.occasion_columns import CHOOSE, chosen_columns, occasion_columns
from hmmcr.data.layouts.survey_design import settle
from hmmcr.data.layouts.unheaded import read_unheaded
from hmmcr.data.parsing.column_names import fold, named, role_of, year_label
from hmmcr.data.parsing.decoding import decode, file_bytes
from hmmcr.data.parsing.delimited import read_delimited
from hmmcr.data.parsing.text_columns import CellTable
from hmmcr.data.parsing.workbooks import is_workbook, read_frame, read_workbook
from hmmcr.data.read_options import DESIGN_COLUMN, Options
from hmmcr.support.errors import HmmcrError, listed, warn


def read(
    source: Any,
    *,
    years: tuple[int, int] | None = None,
    no_survey: Iterable[int] = (),
    intervals: Iterable[float] | None = None,
    layout: str | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    codes: Mapping[Any, Any] | None = None,
    prefer: Sequence[str] = (),
    sex_conflicts: str | None = None,
    groups: int | Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    occasions: int | None = None,
    date_order: str | None = None,
    season_start: int = 1,
    decimal: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Catalogue:
    """Read a catalogue from a file, a pandas DataFrame or an xarray object.

    Args:
        source: The path of a text table, a MARK .inp, an E-SURGE headed file or a workbook; or the object.
        years: The first and last year. By default the file's own, or 1 to T.
        no_survey: Years in which nobody looked.
        intervals: The time from each occasion to the next.
        layout: "ch", "wide", "long" or "inp", where the file does not show it.
        columns: Your column for each role: id, ch, freq, removed, year, date, month, event, sex, mother, or
            occasions ("FIRST:LAST"). None says that no column has the role.
        codes: The event code for each of yours. "*" stands for every other sighting.
        prefer: Event codes, strongest first, for an animal with several in one year.
        sex_conflicts: "unknown" or "commonest", for an animal recorded as both sexes.
        groups: The names of the columns of counts, one for each group; or their number, if there is no header.
        covariates: Names for the columns that follow the counts, if there is no header.
        occasions: The length of histories that have lost their leading zeros.
        date_order: "dmy", "mdy" or "ymd".
        season_start: The month in which a year begins. A season is labelled by the year of that month.
        decimal: "." or ",", for numbers such as 1,234.
        sheet: A workbook's sheet, by name or by number from 1.
        encoding: The encoding of a text file that is not Unicode.
    """
    options = Options(**{name: value for name, value in locals().items() if name != "source"})
    if is_saved_catalogue(source):
        source = from_xarray(source)
    if isinstance(source, Catalogue):
        return settle(source, options)
    loaded = load(source, options)
    if isinstance(loaded, str):
        name = os.fspath(source)
        if options.layout == "inp" or (not options.layout and is_inp(loaded, name)):
            return settle(*read_inp(loaded, name, options))
        loaded = read_delimited(loaded, name, options.columns)
    table, options = with_design(without_total(loaded), options)
    return settle(read_table(attrs.evolve(table, decimal=options.decimal or table.decimal), options), options)


def load(source: Any, options: Options) -> CellTable | str:
    """The table in a workbook or an object, or the text of any other file."""
    if isinstance(source, str | os.PathLike) and "\0" not in (name := os.fspath(source)):
        content = file_bytes(Path(os.path.expanduser(name)))  # noqa: PTH111 (Path's own raises for an unknown user)
        return (
            read_workbook(content, name, options) if is_workbook(content) else decode(content, name, options.encoding)
        )
    if hasattr(source, "coords"):
        return read_frame(xarray_frame(source), type(source).__name__)
    if hasattr(source, "iloc"):
        return read_frame(source if source.ndim == 2 else source.to_frame())
    raise HmmcrError(f"Expected a path, a pandas DataFrame or an xarray object, not {repr(source)[:60]}.")


def is_inp(text: str, name: str) -> bool:
    return looks_like_inp(text) or (name.lower().endswith(".inp") and not re.search(r"(?m)^\s*(H:|ch\b)", text[:2000]))


def without_total(table: CellTable) -> CellTable:
    last = [column[len(table) - 1] for column in table.columns]
    if len(table) > 1 and re.fullmatch("(grand_)?totals?|sum", fold(next(filter(None, last), ""))):
        warn(f"{table.place(len(table) - 1)}: left out, as a row of totals.")
        return table.take(np.arange(len(table) - 1))
    return table


def with_design(table: CellTable, options: Options) -> tuple[CellTable, Options]:
    """Take from an exported table what it says of its own years."""
    for column in table.columns:
        if fold(column.name) == DESIGN_COLUMN and (design := max(column.levels)).startswith("years "):
            others = [other for other in table.columns if other is not column]
            return attrs.evolve(table, columns=others or table.columns), options.with_design(design)
    return table, options


def read_table(table: CellTable, options: Options) -> Catalogue:
    """Work out the layout, unless the options give it, and read the table so."""
    chosen = {role for role, name in options.columns.items() if name}
    if options.layout == "long" or (not options.layout and chosen & {"year", "date"}):
        return read_sightings(table, options)
    if not table.headed:
        return read_unheaded(table, options)
    if options.covariates:
        raise HmmcrError(f"{table.source}: has a header; --covariates names the columns of a file with none.")
    if is_headed(table):
        return read_headed(table, options)
    role = {column: role_of(column.name, options.columns) for column in table.columns}
    found = (set(role.values()) - options.columns.keys()) | chosen
    may_be_long = not options.layout and not found & {"ch", "occasions"} and bool(found & {"year", "date"})
    repeats = any(role[column] == "id" and len(column.levels) < len(table) for column in table.columns)
    has_events = any(fold(column.name) == "event" for column in table.columns)
    if may_be_long and (repeats or has_events) and sum(bool(year_label(column.name)) for column in table.columns) < 2:
        return read_sightings(table, options)
    groups = [(name, named(table, name)) for name in options.groups or ()]
    roles = history_roles(table, options)
    if "occasions" in chosen:
        return read_histories(table, options, roles, chosen_columns(table, options.columns["occasions"]), groups)
    if "ch" in roles and options.layout != "wide":
        return read_histories(table, options, roles, (), groups)
    taken = {*roles.values(), *(column for _, column in groups)}
    free = [column for column in table.columns if column not in taken and role[column] not in ("year", "month")]
    if may_be_long and ("event" in found or "id" not in roles):
        free = [column for column in free if re.search(r"\d", column.name)]
    if options.layout != "ch" and (occasions := occasion_columns(table, free)):
        return read_histories(table, options, roles, occasions, groups)
    if may_be_long:
        return read_sightings(table, options)
    raise HmmcrError(
        f"{table.source}: found no histories among the columns {listed(column.name[:40] for column in table.columns)}. "
        f"Name them with --column ch=NAME, with --column id=NAME --column year=NAME, or with {CHOOSE}."
    )
