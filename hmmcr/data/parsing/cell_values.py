"""Numbers, counts and covariates from columns of text."""

import math
import re
import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.option_wording import column_advice, option_advice
from hmmcr.data.parsing.text_columns import CellTable, Column, text_array
from hmmcr.support.errors import HmmcrError
from hmmcr.support.spelling import in_callers_words

MISSING = frozenset(("", ".", "-", "--", "?", "na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "#n/a", "\u2013"))
SPREADSHEET_ERROR = re.compile(r"#[\w/]+[!?]|#N/A")  # such as #REF! or #NAME?
ABSENT_WORDS = ("absent", "not seen", "not sighted", "not detected", "undetected", "unseen", "missed")
DIGIT = re.compile(r"\d")
# Such as 1,234 or 1.234.567, whose marks could part thousands.
MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
# The same before the decimal mark, where any mark must part thousands.
WHOLE_IN_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([., ]\d{3})+")
LETTER_EXCEPT_E = re.compile(r"[^\W\deE]")


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds one of the usual marks for a missing value."""
    return cell.lower() in MISSING


def has_digit(text: str) -> bool:
    """Whether there is a digit anywhere in the text."""
    return DIGIT.search(text) is not None


def missing_rows(column: Column) -> NDArray[np.bool_]:
    """(rows,) whether each cell is missing."""
    return column.rows_where(map(is_missing, column.levels))


def is_repeat(keys: NDArray[Any]) -> NDArray[np.bool_]:
    """(rows,) whether an earlier row has the same key."""
    _, first_rows = np.unique(keys, return_index=True)
    repeats = np.ones(len(keys), bool)
    repeats[first_rows] = False
    return repeats


def missing_value(values: NDArray[Any]) -> float | str:
    """What stands for a missing value in this covariate."""
    return np.nan if values.dtype.kind == "f" else ""


def is_given(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Where a covariate is not missing."""
    return ~np.isnan(values) if values.dtype.kind == "f" else values != ""


def refuse_first(
    table: CellTable, column: Column, is_bad: NDArray[np.bool_], fault: str, ids: Column | None = None
) -> None:
    """Refuse the first bad row, if there is one. `fault` ends a sentence that starts with the cell."""
    if is_bad.any():
        row = int(is_bad.argmax())
        raise HmmcrError(f"{table.place(row, ids)}: {column.name or 'the cell'} '{column[row][:60]}' {fault}")


def decimal_mark(table: CellTable, column: Column) -> str:
    """The mark that the column's own numbers show, else the table's, else a point."""
    with_comma = [level for level in column.levels if "," in level and not LETTER_EXCEPT_E.search(level)]
    for level in with_comma:
        if "." in level:
            return max(".,", key=level.rfind)  # in 1.234,5 or 1,234.5, the later one
        if not MAYBE_THOUSANDS.fullmatch(level):
            return ","
    if table.decimal is None:
        if with_comma:
            raise unclear_comma(table, column, with_comma[0])
        return "."
    # A number such as 0.125 has a decimal point, whatever the rest of the table has.
    with_point = (level for level in column.levels if "." in level and not is_missing(level))
    return table.decimal if all(map(MAYBE_THOUSANDS.fullmatch, with_point)) else "."


def unclear_comma(table: CellTable, column: Column, cell: str) -> HmmcrError:
    """The error for a column whose numbers are all like 1,234."""
    row = int(column.rows_where(level == cell for level in column.levels).argmax())
    remedy = in_callers_words(
        command="Give --decimal , or --decimal .",
        python="Write it with no comma or, for a catalogue, give hmmcr.read(..., decimal=',') or decimal='.'.",
    )
    return HmmcrError(
        f"{table.place(row)}: the comma in {column.name} '{cell}' could mark decimals or thousands. {remedy}"
    )


def parse_number(cell: str, decimal: str = ".") -> float:
    """The finite number in a cell, or NaN."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    if "," in cell or " " in cell or decimal == ",":
        whole, mark, fraction = cell.partition(decimal)
        if WHOLE_IN_THOUSANDS.fullmatch(whole):
            whole = re.sub("[., ]", "", whole)
        cell = f"{whole}.{fraction}" if mark else whole
    try:
        value = float(cell)
    except ValueError:
        return math.nan
    # Python alone reads 1_2 as twelve.
    return value if math.isfinite(value) and "_" not in cell else math.nan


def level_numbers(table: CellTable, column: Column) -> NDArray[np.float64]:
    """(levels,) the number in each level, or NaN."""
    decimal = decimal_mark(table, column)
    return np.array([parse_number(level, decimal) for level in column.levels])


# Far above any real frequency, and still held exactly by a float.
LARGEST_FREQUENCY = 10**12


def signed_counts(table: CellTable, column: Column, ids: Column | None = None) -> NDArray[np.int64]:
    """(rows,) numbers of animals, negative for those lost on capture."""
    values = level_numbers(table, column)
    is_whole = (values == np.round(values)) & (np.abs(values) <= LARGEST_FREQUENCY)
    refuse_first(table, column, ~is_whole[column.index], "is not a whole number of animals.", ids)
    if table.decimal is None and any(level.isdigit() for level in column.levels):
        # Beside a plain 12, a count of 1.000 may be one or a thousand.
        is_unclear = column.rows_where("." in level and MAYBE_THOUSANDS.fullmatch(level) for level in column.levels)
        remedy = f"Give {option_advice('decimal', '.')} or {option_advice('decimal', ',')}"
        refuse_first(table, column, is_unclear, f"could be units or thousands. {remedy}", ids)
    return values.astype(np.int64)[column.index]


REMOVED_WORDS = ("1", "-1", "true", "yes", "y", "t")  # E-SURGE writes -1
RELEASED_WORDS = ("0", "false", "no", "n", "f", *MISSING)


def removed_rows(table: CellTable, column: Column, ids: Column | None = None) -> NDArray[np.bool_]:
    """(rows,) a column of losses on capture."""
    words = [level.lower().removesuffix(".0") for level in column.levels]
    is_unclear = column.rows_where(word not in REMOVED_WORDS + RELEASED_WORDS for word in words)
    fault = f"is neither 1 nor 0. If it is not loss on capture, give {column_advice(removed=None)}"
    refuse_first(table, column, is_unclear, fault, ids)
    return column.rows_where(word in REMOVED_WORDS for word in words)


def covariate_levels(table: CellTable, column: Column) -> NDArray[Any]:
    """Each level as a float, or as text if the column is not one of numbers. A few words among numbers are refused."""
    is_blank = np.array([is_missing(level) for level in column.levels])
    values = level_numbers(table, column)
    is_word = np.isnan(values) & ~is_blank
    # Leading zeros, as in 007, mark a label.
    if not is_word.any() and not any(re.fullmatch(r"0\d+", level) for level in column.levels):
        return values
    if words_are_slips(column, values, is_word):
        refuse_first(table, column, is_word[column.index], "is not a number, unlike the rest of its column.")
    return text_levels(column)


# These are judgements. Stricter ones would let a slip turn a measurement into a factor with a level for each value;
# looser ones would refuse true classes such as 1, 2, 3+.
FEWEST_NUMBERS_BESIDE_A_SLIP = 5
NUMERIC_ROWS_FOR_EACH_SLIP = 10
FEWEST_WHOLE_MEASUREMENTS = 10
MEASUREMENTS_FOR_EACH_WORD = 2


def words_are_slips(column: Column, values: NDArray[np.float64], is_word: NDArray[np.bool_]) -> bool:
    """Whether a column of words and numbers was meant to be numbers. The arrays are (levels,)."""
    is_number = ~np.isnan(values)
    distinct_numbers = is_number.sum()
    if distinct_numbers >= FEWEST_NUMBERS_BESIDE_A_SLIP:
        word_rows = is_word[column.index].sum()
        numeric_rows = is_number[column.index].sum()
        if NUMERIC_ROWS_FOR_EACH_SLIP * word_rows <= numeric_rows:
            return True
    # Classes are few and whole. Measurements are not, however many rows say "not weighed".
    has_fractions = (values[is_number] % 1).any()
    is_measured = distinct_numbers >= FEWEST_WHOLE_MEASUREMENTS or has_fractions
    return bool(is_measured and MEASUREMENTS_FOR_EACH_WORD * is_word.sum() <= distinct_numbers)


def text_levels(column: Column) -> NDArray[Any]:
    """Each level in the first spelling of those that differ only in case and spaces, or "" if it is missing."""
    first_spellings: dict[str, str] = {}
    texts = []
    for level in column.levels:
        folded = " ".join(level.casefold().split())
        spelling = first_spellings.setdefault(folded, level)
        texts.append("" if is_missing(spelling) else spelling)
    return text_array(texts)
