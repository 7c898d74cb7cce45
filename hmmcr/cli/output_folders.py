"""For commands that give several tables, and save them in a folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import write_csv

if TYPE_CHECKING:
    from hmmcr.estimates.result_tables import Rows


def check_folder(path: str | None) -> Path | None:
    """Refuse an impossible destination before any long work is done for it."""
    if path is None:
        return None
    folder = Path(path)
    can_be_made = not folder.exists() and folder.parent.is_dir()
    if not folder.is_dir() and not can_be_made:
        raise HmmcrError(f"{folder}: give a folder, or a new name inside one.")
    return folder


def make_folder(folder: Path) -> None:
    """Make the folder, unless it is there already."""
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise HmmcrError(f"{folder}: cannot be made: {error.strerror or error}.") from error


def save_in_folder(folder: Path, tables: Mapping[str, "Rows"]) -> None:
    """Save each table as a CSV file of its name."""
    make_folder(folder)
    for name, (header, rows) in tables.items():
        write_csv(folder / f"{name}.csv", header, rows)
