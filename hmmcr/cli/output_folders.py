"""For commands that give several tables, and save them in a folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import write_csv

if TYPE_CHECKING:
    from hmmcr.estimates.result_tables import Rows


def check_folder(path: str | None) -> Path | None:
    """Refuse an impossible destination before any long work is done for it."""
    if path is None:
        return None
    folder = Path(path)
    if not folder.is_dir() and (folder.exists() or not folder.parent.is_dir()):
        raise HmmcrError(f"{folder}: give a folder, or a new name inside one.")
    return folder


def save_in_folder(folder: Path, tables: Mapping[str, "Rows"]) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise HmmcrError(f"{folder}: cannot be made: {error.strerror or error}.") from error
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", *table)


def records(table: "Rows") -> list[dict[str, Any]]:
    return [dict(zip(table[0], row, strict=True)) for row in table[1]]
