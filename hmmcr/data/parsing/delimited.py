"""Tables in text, whatever separates their cells."""

import csv
import itertools
import re
from collections.abc import Iterator, Mapping

import attrs

from hmmcr.data.parsing.decoding import lines, without_comments
from hmmcr.data.parsing.header import TOP_ROWS, find_table, known_header, not_empty, usual_width
from hmmcr.data.parsing.text_columns import CellTable, Row
from hmmcr.support.errors import HmmcrError

SEPARATORS = "\t;,| "
DECIMAL_COMMA = re.compile(r"(?m)(?:^|;) *-?[\d.]+,\d+ *(?:;|$)")


def split(text: str, separator: str, source: str) -> Iterator[Row]:
    each = lines(text)
    if separator == " ":
        each = (" ".join(line.split()) + "\n" for line in each)
    reader = csv.reader(each, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(swallows_rows(cell, separator, len(cells)) for cell in cells):
                raise csv.Error("a quotation mark opens a cell that runs on over the next rows")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise HmmcrError(f"{source}, row {line}: {error}.") from error


def swallows_rows(cell: str, separator: str, width: int) -> bool:
    return any(line and line.count(separator) >= width - 1 for line in cell.split("\n")[1:])


def find_separator(text: str, chosen: Mapping[str, str]) -> str:
    """The separator that shows a known header, else the first that splits most rows alike."""
    start = "".join(itertools.islice((line for line in lines(text) if line.strip()), TOP_ROWS))
    if declared := re.match(r'(?i)"?sep=([\t;,|])', start):
        return declared[1]
    fallback = ""
    for separator in SEPARATORS:
        try:
            top = [cells for _, cells in not_empty(split(start, separator, ""))]
        except HmmcrError:
            top = [line.split(separator) for line in start.split("\n")]
        width = usual_width(top)
        splits = width > 1 and 2 * sum(len(cells) > 1 for cells in top) > len(top)
        if splits and known_header(top, chosen)[0]:
            return separator
        if splits:
            fallback = fallback or separator
    return fallback or ","


def read_delimited(text: str, source: str, chosen: Mapping[str, str]) -> CellTable:
    if "/*" in text and re.search(r"(?m)^[ \t]*/\*|\*/[ \t]*$", text):
        text, _ = without_comments(text, source)
    if text.startswith("#") or "\n#" in text:
        # A lone "#" heads a column of numbers, and "#12" is an id.
        text = re.sub(r"(?m)^#+ +[^\W\d][^\n,;\t]*$", "", text)
    # E-SURGE takes any mixture of spaces and tabs.
    headed = re.search(r"(?im)(?<![^\s])H:[^\n,;]*$", text[:10_000])
    separator = " " if headed and re.search(r"(?i)(\s[HS]|COV):", headed[0]) else find_separator(text, chosen)
    table = find_table(source, split(text, separator, source), chosen, text.count("\n", 0, len(text.rstrip())) + 1)
    return attrs.evolve(table, decimal="," if separator == ";" and DECIMAL_COMMA.search(text) else None)
