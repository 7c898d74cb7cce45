"""Tables from R's .rds and .RData files. They are parsed as data, so no R is needed and no code is run."""

import bz2
import dataclasses
import gzip
import io
import lzma
import warnings
from collections.abc import Callable, Mapping
from typing import IO, Any

from hmmcr.data.parsing.pandas_tables import read_frame
from hmmcr.data.parsing.text_columns import CellTable
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, unknown
from hmmcr.support.spelling import in_callers_words

SUFFIXES = (".rds", ".rda", ".rdata")
WORKSPACE_START = b"RD"  # a .RData file holds objects by name; a .rds file holds one
UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def is_r_file(name: str) -> bool:
    """By its suffix, since its content is packed as that of many other files is."""
    return name.lower().endswith(SUFFIXES)


def read_r_file(content: bytes, source: str, wanted: str | None) -> CellTable:
    """The data frame or matrix of that name, or else the only one. One within a list counts too."""
    tables = tables_in(r_objects(content, source))
    if wanted is not None and wanted not in tables:
        raise unknown(source, "data frame", wanted, tables)
    if not tables:
        raise HmmcrError(f"{source}: holds no data frame or matrix.")
    if wanted is None and len(tables) > 1:
        remedy = in_callers_words(command="--sheet NAME", python="hmmcr.read(..., sheet='NAME')")
        raise HmmcrError(f"{source}: holds the tables {listed(tables)}. Choose one with {remedy}.")
    name = next(iter(tables)) if wanted is None else wanted
    return read_frame(tables[name], f"{source}, {name}" if len(tables) > 1 else source)


def r_objects(content: bytes, source: str) -> Any:
    """The file's object, or a mapping of a workspace's."""
    import rdata

    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": as_dates, "POSIXct": as_times}
    converter = rdata.conversion.SimpleConverter(constructors, default_encoding="utf-8")
    try:
        content = unpacked(content, source)
        is_workspace = content.startswith(WORKSPACE_START)
        with warnings.catch_warnings(action="ignore"):  # it warns of each class that it leaves as a plain list
            parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
            if is_workspace:
                parsed = dataclasses.replace(parsed, object=without_functions(parsed.object))
            return converter.convert(parsed)
    except HmmcrError:
        raise
    except Exception as error:  # the parser has no error of its own
        raise HmmcrError(f"{source}: cannot be opened as a file of R's: {error!r}.") from error


def without_functions(workspace: Any) -> Any:
    """A workspace is a chain of pairs: an object, and the rest. Its functions cannot all be converted, nor need be."""
    from rdata.parser import RObjectType

    if workspace.info.type != RObjectType.LIST:
        return workspace
    first, rest = workspace.value
    if first.info.type in (RObjectType.CLO, RObjectType.ENV):
        return without_functions(rest)
    return dataclasses.replace(workspace, value=(first, without_functions(rest)))


def unpacked(content: bytes, source: str) -> bytes:
    """Refuse a small file that would fill the memory."""
    for start, unpacker in UNPACKERS.items():
        if content.startswith(start):
            with unpacker(io.BytesIO(content)) as file:
                content = file.read(limits.DATA_BYTES + 1)
            limits.check(source, "unpacked bytes", len(content), limits.DATA_BYTES)
            break
    return content


def as_dates(days: Any, _attributes: Mapping[str, Any]) -> Any:
    """R counts a date in days from 1970."""
    import pandas

    return pandas.to_datetime(pandas.array(days, "Float64"), unit="D").strftime("%Y-%m-%d").to_numpy(object)


def as_times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    """R counts a time in seconds from 1970. Its day is that of its own time zone, or of Greenwich if it has none."""
    import pandas

    zone = next(iter(attributes.get("tzone", ())), "") or "UTC"
    times = pandas.to_datetime(pandas.array(seconds, "Float64"), unit="s", utc=True).tz_convert(str(zone))
    return times.strftime("%Y-%m-%d %H:%M").to_numpy(object)


def tables_in(value: Any, name: str = "") -> dict[str, Any]:
    """Each as a DataFrame, by its name in R, such as `birds` or `processed$data`."""
    import pandas

    if isinstance(value, Mapping):
        tables: dict[str, Any] = {}
        for key, member in value.items():
            tables |= tables_in(member, f"{name}${key}" if name else str(key))
        return tables
    if isinstance(value, pandas.DataFrame):
        return {name: value}
    if getattr(value, "ndim", 0) != 2:
        return {}
    frame = value.to_pandas() if hasattr(value, "coords") else pandas.DataFrame(value)
    return {name: frame.rename_axis(index=None)}
