"""Tables for a terminal and for a notebook, and the rounding of the numbers in them."""

import html
import math
from collections.abc import Iterable, Sequence
from typing import Any


class Rounded(float):
    """A number that is shown with so many decimals. With -1 it is rounded to tens, and so on."""

    decimals: int

    def __new__(cls, value: float, decimals: int = 0) -> "Rounded":
        """Round the value, and remember to how many decimals."""
        number = super().__new__(cls, round(value, decimals) + 0.0)  # adding zero turns -0.0 into 0.0
        number.decimals = decimals
        return number


# Numbers of animals lie between these sizes. Four figures would show 12345 as 1.234e+04, so they are written in full.
IN_FULL_FROM = 100
IN_FULL_BELOW = 1e9


def shown(value: Any) -> str:
    """Four significant figures, and nothing for a missing number. Control characters in text are made harmless."""
    if value is None:
        return ""
    if not isinstance(value, float):
        return "".join(character if character.isprintable() else " " for character in str(value))
    if math.isnan(value):
        return ""
    if isinstance(value, Rounded):
        return f"{value:.{max(value.decimals, 0)}f}"
    if IN_FULL_FROM <= abs(value) < IN_FULL_BELOW:
        return f"{value:.2f}"
    return f"{value:.4g}"


ONE_FIGURE_FROM = 3  # an error that starts with 1 or 2 keeps two figures, as one alone could be far from it
MOST_DECIMALS = 12  # an error that is all but zero would otherwise show a value's floating-point noise


def to_their_error(values: Sequence[float], error: float, is_count: bool = False) -> list[float]:
    """Rounded at the error's second figure, or its first if that is 3 or more. Animals are never split."""
    if math.isfinite(error) and error > 0:
        decimals = -math.floor(math.log10(error / ONE_FIGURE_FROM))
    elif is_count:
        decimals = 0
    else:
        return list(values)
    decimals = min(decimals, 0 if is_count else MOST_DECIMALS)
    return [Rounded(value, decimals) if math.isfinite(value) else value for value in values]


def text_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table as plain text. Columns that hold numbers are aligned right."""
    columns = [_aligned(column) for column in zip(header, *rows, strict=True)]
    lines = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    return "\n".join(lines)


def _aligned(column: Sequence[Any]) -> list[str]:
    """A heading and the values under it, as texts of one width."""
    cells = [shown(value) for value in column]
    width = max(len(cell) for cell in cells)
    holds_numbers = any(isinstance(value, int | float) for value in column[1:])
    if holds_numbers:
        return [cell.rjust(width) for cell in cells]
    return [cell.ljust(width) for cell in cells]


def html_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table as HTML, with its text escaped."""
    head = _html_row("th", header)
    body = "".join(_html_row("td", row) for row in rows)
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"


def _html_row(tag: str, row: Sequence[Any]) -> str:
    cells = "".join(f"<{tag}>{html.escape(shown(value))}</{tag}>" for value in row)
    return f"<tr>{cells}</tr>"
