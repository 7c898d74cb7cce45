"""Tables for a terminal and for a notebook."""

import html
import math
from collections.abc import Iterable, Sequence
from typing import Any

MOST_DECIMALS = 12


def shown(value: Any) -> str:
    """Four significant figures, and nothing for a missing number. Control characters in text are made harmless."""
    if not isinstance(value, float):
        return "" if value is None else "".join(each if each.isprintable() else " " for each in str(value))
    if math.isnan(value):
        return ""
    if isinstance(value, Rounded):
        return f"{value:.{max(value.decimals, 0)}f}"
    return f"{value:.2f}" if 100 <= abs(value) < 1e9 else f"{value:.4g}"


class Rounded(float):
    """A number that is shown with so many decimals."""

    decimals: int

    def __new__(cls, value: float, decimals: int = 0) -> "Rounded":
        number = super().__new__(cls, round(value, decimals) + 0.0)
        number.decimals = decimals
        return number


def to_their_error(values: Sequence[float], error: float, is_count: bool = False) -> list[float]:
    """Rounded at the error's second figure, or its first if that is 3 or more. Animals are never split."""
    if math.isfinite(error) and error > 0:
        decimals = -math.floor(math.log10(error / 3))
    elif is_count:
        decimals = 0
    else:
        return list(values)
    decimals = min(decimals, 0 if is_count else MOST_DECIMALS)
    return [Rounded(value, decimals) if math.isfinite(value) else value for value in values]


def text_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Columns that hold numbers are aligned right."""
    rows = list(rows)
    cells = [[shown(value) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    aligns = [
        str.rjust if any(isinstance(row[k], int | float) for row in rows) else str.ljust for k in range(len(header))
    ]
    lines = ([align(cell, width) for cell, align, width in zip(row, aligns, widths, strict=True)] for row in cells)
    return "\n".join("  ".join(line).rstrip() for line in lines)


def html_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def line(tag: str, row: Sequence[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(shown(value))}</{tag}>" for value in row) + "</tr>"

    return (
        f"<table><thead>{line('th', header)}</thead><tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"
    )
