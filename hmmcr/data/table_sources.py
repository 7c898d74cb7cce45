"""Opening whatever a user gives as a table: the path of a text file or a workbook, or a pandas or xarray object."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from hmmcr.data.labelled_arrays import xarray_frame
from hmmcr.data.parsing.decoding import decode, file_bytes
from hmmcr.data.parsing.delimited import read_delimited
from hmmcr.data.parsing.pandas_tables import read_frame
from hmmcr.data.parsing.r_data import is_r_file, read_r_file
from hmmcr.data.parsing.text_columns import CellTable
from hmmcr.data.parsing.workbooks import is_workbook, read_workbook
from hmmcr.data.read_options import ReadOptions
from hmmcr.support.errors import HmmcrError


class TextFile(NamedTuple):
    """A file's text, not yet split into cells since it may be in MARK's format."""

    name: str
    text: str


def open_source(source: Any, options: ReadOptions) -> CellTable | TextFile:
    """The table in a workbook or an object, or the text of any other file."""
    if isinstance(source, str | os.PathLike) and "\0" not in os.fspath(source):
        return open_file(os.fspath(source), options)
    # The two libraries' objects are known by their attributes, since both are slow to import.
    if hasattr(source, "coords"):
        return read_frame(xarray_frame(source), type(source).__name__)
    if hasattr(source, "iloc"):
        frame = source if source.ndim == 2 else source.to_frame()
        return read_frame(frame, "DataFrame")
    raise HmmcrError(f"Expected a path, a pandas DataFrame or an xarray object, not {repr(source)[:60]}.")


def open_file(name: str, options: ReadOptions) -> CellTable | TextFile:
    """The table in a workbook or in a file of R's, or any other file's text."""
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path's own raises for an unknown user)
    content = file_bytes(path)
    if is_r_file(name):
        return read_r_file(content, name, options.sheet)
    if is_workbook(content):
        return read_workbook(content, name, options)
    return TextFile(name, decode(content, name, options.encoding))


def open_table(source: object) -> CellTable:
    """A table that is no catalogue, and so takes no options."""
    content = open_source(source, ReadOptions())
    if isinstance(content, TextFile):
        return read_delimited(content.text, content.name, chosen={})
    return content
