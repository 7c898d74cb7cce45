"""Results in one netCDF file: a group for each table, with the kind of result and the format's version."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import PathLike, replacing

FORMAT = 2
ENGINE = "h5netcdf"


def as_json(value: Any) -> str:
    """Attributes cannot hold tables, booleans or None, so these are stored as text."""
    return json.dumps(value, default=lambda item: item.item())


def from_json(text: str) -> Any:
    return json.loads(text)


def write(path: PathLike, kind: str, groups: dict[str, xr.Dataset]) -> None:
    root = xr.Dataset(attrs={"hmmcr_kind": kind, "hmmcr_format": FORMAT})
    with replacing(path) as draft:
        xr.DataTree.from_dict({"/": root, **groups}).to_netcdf(draft, engine=ENGINE)  # type: ignore[call-overload]


def read(path: PathLike) -> tuple[str, int, dict[str, xr.Dataset]]:
    """The kind of result, its format, and its groups."""
    if not Path(path).is_file():
        raise HmmcrError(f"{path}: there is no such file.")
    with (
        expecting_whole(str(path)),
        xr.open_datatree(path, engine=ENGINE, phony_dims="sort", decode_times=False) as tree,
    ):
        kind, version = tree.attrs["hmmcr_kind"], int(tree.attrs["hmmcr_format"])
        if version > FORMAT:
            raise HmmcrError(f"{path}: it is in format {version}, and this release reads {FORMAT}; upgrade hmmcr.")
        return str(kind), version, {str(name): group.to_dataset().load() for name, group in tree.children.items()}


@contextmanager
def expecting_whole(source: str) -> Iterator[None]:
    try:
        yield
    except HmmcrError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise HmmcrError(f"{source}: not a result saved by hmmcr, or damaged ({type(error).__name__}).") from error
