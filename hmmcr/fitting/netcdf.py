"""Results in one netCDF file: a group for each table, with the kind of result and the format's version."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import PathLike, write_bytes
from hmmcr.support.spreadsheets import check_result_name

FORMAT = 2  # a change of layout, or of what a saved model means, needs a new one and a step in `migration.py`
ENGINE = "h5netcdf"

Groups = dict[str, xr.Dataset]


class ResultFile(NamedTuple):
    """What a file holds."""

    kind: str
    version: int
    groups: Groups


def as_json(value: Any) -> str:
    """Attributes cannot hold tables, booleans or None, so these are stored as text."""
    return json.dumps(value, default=lambda numpy_number: numpy_number.item())


def from_json(text: str) -> Any:
    """The value that `as_json` stored. Its tuples have become lists, and its keys strings."""
    return json.loads(text)


def write(path: PathLike, kind: str, groups: Groups) -> None:
    """Write the whole file, or else leave any earlier one as it is."""
    check_result_name(path)
    root = xr.Dataset(attrs={"hmmcr_kind": kind, "hmmcr_format": FORMAT})
    tree = xr.DataTree.from_dict({"/": root, **groups})
    # The file is made in memory, since HDF5 crashes the process if the disk fills while it writes.
    content = io.BytesIO()
    tree.to_netcdf(content, engine=ENGINE)  # type: ignore[call-overload]
    write_bytes(path, content.getbuffer())


def read(path: PathLike) -> ResultFile:
    """Read the whole file into memory, and close it."""
    if not Path(path).is_file():
        raise HmmcrError(f"{path}: there is no such file.")
    with (
        expecting_whole(str(path)),
        xr.open_datatree(path, engine=ENGINE, phony_dims="sort", decode_times=False) as tree,
    ):
        kind = str(tree.attrs["hmmcr_kind"])
        version = int(tree.attrs["hmmcr_format"])
        if version > FORMAT:
            raise HmmcrError(f"{path}: it is in format {version}, and this release reads {FORMAT}; upgrade hmmcr.")
        groups = {str(name): group.to_dataset().load() for name, group in tree.children.items()}
        return ResultFile(kind, version, groups)


@contextmanager
def expecting_whole(source: str) -> Iterator[None]:
    """Within this block, whatever a missing or misshapen part of a file raises becomes one plain error."""
    try:
        yield
    except HmmcrError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise HmmcrError(f"{source}: not a result saved by hmmcr, or damaged ({type(error).__name__}).") from error
