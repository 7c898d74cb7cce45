"""Tables for a terminal and for a notebook."""

import html
import math
from collections.abc import Iterable, Sequence
from typing import Any


def shown(value: Any) -> str:
    """Four significant figures, and nothing for a missing number. Control characters in text are made harmless."""
    if not isinstance(value, float):
        return "" if value is None else "".join(each if each.isprintable() else " " for each in str(value))
    if math.isnan(value):
        return ""
    return f"{value:.2f}" if 100 <= abs(value) < 1e9 else f"{value:.4g}"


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
