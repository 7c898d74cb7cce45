"""For commands that give several tables, and save them in a folder or a workbook."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import check_writable, write_csv
from hmmcr.support.spreadsheets import names_a_workbook, write_workbook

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


def check_folder_or_workbook(path: str | None) -> Path | None:
    """As `check_folder`, but a name that ends in .xlsx is a workbook."""
    if path is not None and names_a_workbook(path):
        return check_writable(path)
    return check_folder(path)


def make_folder(folder: Path) -> None:
    """Make the folder, unless it is there already."""
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise HmmcrError(f"{folder}: cannot be made: {error.strerror or error}.") from error


def save_in_folder(folder: Path, tables: Mapping[str, "Rows"]) -> list[Path]:
    """Save each table as a CSV file of its name, or as a sheet if `folder` names a workbook. Give the files."""
    if names_a_workbook(folder):
        write_workbook(folder, tables)
        return [folder]
    make_folder(folder)
    files = []
    for name, (header, rows) in tables.items():
        file = folder / f"{name}.csv"
        write_csv(file, header, rows)
        files.append(file)
    return files
