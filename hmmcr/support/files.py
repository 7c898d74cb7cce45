"""Reading small files, writing files whole or not at all, and CSV that spreadsheets cannot mistake for formulas."""

import codecs
import csv
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError

PathLike = str | os.PathLike[str]
# A spreadsheet may run a cell that starts with one of these.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_writable(path: PathLike) -> Path:
    """Refuse an impossible destination before any long work is done for it."""
    target = Path(path)
    try:
        if target.is_dir():
            raise HmmcrError(f"{target}: is a folder; give a file name.")
        if not target.parent.is_dir():
            raise HmmcrError(f"{target}: the folder {target.parent} does not exist.")
    except OSError as error:
        raise HmmcrError(f"{target}: cannot be written: {error.strerror or error}.") from error
    if not os.access(target.parent, os.W_OK):
        raise HmmcrError(f"{target}: cannot be written, since the folder {target.absolute().parent} is read-only.")
    return target


STEM_CHARACTERS_IN_A_DRAFT = 40  # so that a draft's name is short enough for the file system, however long the target's


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a temporary path that takes the place of `path` only if the block finishes."""
    target = check_writable(path)
    # The draft lies beside its target, since only within one file system is a rename a single step.
    stem = target.stem[:STEM_CHARACTERS_IN_A_DRAFT]
    random_tag = os.urandom(4).hex()
    draft = target.with_name(f".{stem}.{random_tag}{target.suffix}")
    try:
        yield draft
        draft.replace(target)
    except OSError as error:
        raise HmmcrError(f"{target}: cannot be written: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):  # it has been renamed, or could never be made
            draft.unlink()


def write_bytes(path: PathLike, content: bytes | memoryview) -> None:
    """Write a file, whole or not at all."""
    with replacing(path) as draft:
        draft.write_bytes(content)


def write_text(path: PathLike, text: str) -> None:
    """Write a UTF-8 file, whole or not at all."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def csv_cell(value: object) -> object:
    """Text that a spreadsheet would run gets a leading apostrophe; a missing number is empty."""
    if isinstance(value, str):
        # So does such text behind apostrophes of its own, so that a reader can always take exactly one off.
        looks_like_a_formula = value.lstrip("'").startswith(FORMULA_STARTS)
        return "'" + value if looks_like_a_formula else value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return value


def write_rows(file: TextIO, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write CSV to an open file, with each cell made safe by `csv_cell`."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(csv_cell, header))
    for row in rows:
        writer.writerow(map(csv_cell, row))


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a CSV file, whole or not at all."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        write_rows(file, header, rows)


def read_text(path: PathLike, most_bytes: int) -> str:
    """A small text file, however an editor saved it."""
    try:
        limits.check(str(path), "bytes", Path(path).stat().st_size, most_bytes)
        raw = Path(path).read_bytes()
    except OSError as error:
        raise HmmcrError(f"{path}: cannot be read: {error.strerror or error}.") from error
    return _decoded(raw).replace("\r\n", "\n").replace("\r", "\n")


def _decoded(raw: bytes) -> str:
    """UTF-16 if it is marked as such, or else UTF-8; and failing those, the Western code page of Windows."""
    is_utf_16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if is_utf_16 else "utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")
