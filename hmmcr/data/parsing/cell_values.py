"""Numbers, counts and covariates from columns of text."""

import math
import re
import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.parsing.text_columns import CellTable, Column, text_array
from hmmcr.support.errors import HmmcrError

MISSING = frozenset(("", ".", "-", "--", "?", "na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "#n/a", "\u2013"))
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
MOST_IN_A_ROW = 10**12
TRUE, FALSE = ("1", "-1", "true", "yes", "y", "t"), ("0", "false", "no", "n", "f")


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def decimal_mark(table: CellTable, column: Column) -> str:
    with_comma = [level for level in column.levels if "," in level and not re.search(r"[^\W\deE]", level)]
    for level in with_comma:
        if "." in level:
            return max(".,", key=level.rfind)
        if not GROUPED.fullmatch(level):
            return ","
    if with_comma and table.decimal is None:
        row = int(column.where(level == with_comma[0] for level in column.levels).argmax())
        raise HmmcrError(
            f"{table.place(row)}: the comma in {column.name} '{with_comma[0]}' could mark decimals or thousands. "
            "Give --decimal , or --decimal ."
        )
    pointed = (level for level in column.levels if "." in level and not is_missing(level))
    return table.decimal if table.decimal and all(map(GROUPED.fullmatch, pointed)) else "."


def number(cell: str, decimal: str = ".") -> float:
    """The finite number in a cell, or NaN."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    if "," in cell or " " in cell or decimal == ",":
        integer, mark, fraction = cell.partition(decimal)
        if re.fullmatch(r"[-+]?[1-9]\d{0,2}([., ]\d{3})+", integer):
            integer = re.sub("[., ]", "", integer)
        cell = integer + "." * len(mark) + fraction
    try:
        value = float(cell)
    except ValueError:
        return math.nan
    return value if math.isfinite(value) and "_" not in cell else math.nan


def level_numbers(table: CellTable, column: Column) -> NDArray[np.float64]:
    decimal = decimal_mark(table, column)
    return np.array([number(level, decimal) for level in column.levels])


def refuse_first(
    table: CellTable, column: Column, bad: NDArray[np.bool_], fault: str, ids: Column | None = None
) -> None:
    """Refuse the first of the `bad` rows, if there is one."""
    if bad.any():
        row = int(bad.argmax())
        raise HmmcrError(f"{table.place(row, ids)}: {column.name or 'the cell'} '{column[row][:60]}' {fault}")


def counts(table: CellTable, column: Column, ids: Column | None = None) -> NDArray[np.int64]:
    """Numbers of animals, negative for those lost on capture."""
    values = level_numbers(table, column)
    whole = (values == np.round(values)) & (np.abs(values) <= MOST_IN_A_ROW)
    refuse_first(table, column, ~whole[column.index], "is not a whole number of animals.", ids)
    if table.decimal is None and any(level.isdigit() for level in column.levels):
        thousands = column.where("." in level and GROUPED.fullmatch(level) for level in column.levels)
        refuse_first(table, column, thousands, "could be units or thousands. Give --decimal . or --decimal ,", ids)
    return values.astype(np.int64)[column.index]


def flags(table: CellTable, column: Column, ids: Column | None = None) -> NDArray[np.bool_]:
    words = [level.lower().removesuffix(".0") for level in column.levels]
    odd = column.where(word not in (*TRUE, *FALSE, *MISSING) for word in words)
    refuse_first(table, column, odd, "is neither 1 nor 0. If it is not loss on capture, give --column removed=", ids)
    return column.where(word in TRUE for word in words)


def covariate_levels(table: CellTable, column: Column) -> NDArray[Any]:
    """Each level as a float, or as text if the column is not one of numbers. A few words among numbers are refused."""
    missing = np.array([is_missing(level) for level in column.levels])
    values = level_numbers(table, column)
    words = np.isnan(values) & ~missing
    if not words.any() and not any(re.fullmatch(r"0\d+", level) for level in column.levels):
        return values
    numeric = ~np.isnan(values)
    few_rows = numeric.sum() >= 5 and 10 * words[column.index].sum() <= numeric[column.index].sum()
    # Classes such as 1, 2, 3+ are few and whole. Measurements are not, however many rows say "not weighed".
    measured = numeric.sum() >= 10 or (values[numeric] % 1).any()
    if few_rows or (measured and 2 * words.sum() <= numeric.sum()):
        refuse_first(table, column, words[column.index], "is not a number, unlike the rest of its column.")
    return text_levels(column)


def text_levels(column: Column) -> NDArray[Any]:
    """Each level in the first spelling of those that differ only in case and spaces."""
    spellings: dict[str, str] = {}
    spelled = [spellings.setdefault(" ".join(level.casefold().split()), level) for level in column.levels]
    return text_array(["" if is_missing(level) else level for level in spelled])


def blank(values: NDArray[Any]) -> Any:
    """What stands for a missing value among these."""
    return np.nan if values.dtype.kind == "f" else ""


def is_given(values: NDArray[Any]) -> NDArray[np.bool_]:
    return ~np.isnan(values) if values.dtype.kind == "f" else values != ""
