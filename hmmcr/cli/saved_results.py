"""What the commands that make many fits share: reading saved fits, and giving tables as JSON and CSV."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import PathLike, write_csv

if TYPE_CHECKING:
    import xarray as xr

    from hmmcr.fitting.fitted_model import Fit


def load_fit(path: str) -> "Fit":
    from hmmcr.api import load
    from hmmcr.fitting.fitted_model import Fit

    if not isinstance(fit := load(path), Fit):
        raise HmmcrError(f"{path}: this command needs a single fit, saved by `hmmcr fit --out`.")
    return fit


def load_all(paths: list[str], load: Callable[[str], Any] = load_fit) -> dict[str, Any]:
    """Labelled by their files' names, with numbers if those repeat."""
    stems = [Path(path).stem for path in paths]
    if len({stem.casefold() for stem in stems}) < len(stems):
        stems = [f"{k}-{stem}" for k, stem in enumerate(stems, 1)]
    return dict(zip(stems, map(load, paths), strict=True))


def by_label(table: "xr.Dataset") -> dict[str, Any]:
    """One level of keys for each dimension, then one for the columns."""
    from hmmcr.estimates.result_tables import as_rows

    (header, rows), depth = as_rows(table), len(table.dims)
    found: dict[str, Any] = {}
    for row in rows:
        level = found
        for label in row[:depth]:
            level = level.setdefault(label, {})
        cells = zip(header[depth:], row[depth:], strict=True)
        level |= {key: None if key == "note" and not value else value for key, value in cells}
    return found


def tables_json(estimates: "xr.Dataset", abundance: "xr.Dataset | None") -> dict[str, Any]:
    return {"estimates": by_label(estimates)} | ({} if abundance is None else {"abundance": by_label(abundance)})


def save_tables(path: PathLike, estimates: "xr.Dataset", abundance: "xr.Dataset | None") -> None:
    """As one table, in which only the rows of abundance have a year."""
    from hmmcr.estimates.result_tables import as_rows

    header, rows = as_rows(estimates)
    numbers = [] if abundance is None else as_rows(abundance)[1]
    write_csv(path, [header[0], "year", *header[1:]], [*([name, None, *values] for name, *values in rows), *numbers])
