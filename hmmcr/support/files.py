"""Reading small files, writing files whole or not at all, and CSV that spreadsheets cannot mistake for formulas."""

import codecs
import csv
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError

PathLike = str | os.PathLike[str]
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_writable(path: PathLike) -> Path:
    """Refuse an impossible destination before any long work is done for it."""
    target = Path(path)
    if target.is_dir():
        raise HmmcrError(f"{target}: is a folder; give a file name.")
    if not target.parent.is_dir():
        raise HmmcrError(f"{target}: the folder {target.parent} does not exist.")
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a temporary path that takes the place of `path` only if the block finishes."""
    target = check_writable(path)
    draft = target.with_name(f".{target.stem[:40]}.{os.urandom(4).hex()}{target.suffix}")
    try:
        yield draft
        draft.replace(target)
    except OSError as error:
        raise HmmcrError(f"{target}: cannot be written: {error.strerror or error}.") from error
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def csv_cell(value: object) -> object:
    """Text that a spreadsheet would run gets a leading apostrophe; a missing number is empty."""
    if isinstance(value, str):
        return "'" + value if value.lstrip("'").startswith(FORMULA_STARTS) else value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return value


def write_rows(file: TextIO, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(csv_cell, header))
    writer.writerows(map(csv_cell, row) for row in rows)


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        write_rows(file, header, rows)


def read_text(path: PathLike, most_bytes: int) -> str:
    """A small text file, however an editor saved it."""
    try:
        limits.check(str(path), "bytes", Path(path).stat().st_size, most_bytes)
        raw = Path(path).read_bytes()
    except OSError as error:
        raise HmmcrError(f"{path}: cannot be read: {error.strerror or error}.") from error
    try:
        text = raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
