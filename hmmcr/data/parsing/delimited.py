"""Tables in text, whatever separates their cells."""

import csv
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence

import attrs

from hmmcr.data.parsing.decoding import text_lines, without_comments
from hmmcr.data.parsing.header import TOP_ROWS, find_table, known_header, not_empty, usual_width
from hmmcr.data.parsing.text_columns import CellTable, Row
from hmmcr.support.errors import HmmcrError

# In order of trial: a comma or a space may also stand inside a cell of a table that tabs or semicolons part.
SEPARATORS = "\t;,| "
DECLARED_SEPARATOR = re.compile(r'(?i)"?sep=(?P<separator>[\t;,|])')  # Excel's first line
DECIMAL_COMMA = re.compile(r"(?m)(?:^|;) *-?[\d.]+,\d+ *(?:;|$)")
COMMENT_AT_EDGE_OF_LINE = re.compile(r"(?m)^[ \t]*/\*|\*/[ \t]*$")
# It needs a space and a word, since a lone "#" heads a column of numbers, and "#12" is an id.
HASH_COMMENT = re.compile(r"(?m)^#+ +[^\W\d][^\n,;\t]*$")


def read_delimited(text: str, source: str, chosen: Mapping[str, str]) -> CellTable:
    """The table in a text. `chosen` is the user's column for each role, which helps to find the header."""
    # Each plain search spares a large file the slower pattern.
    if "/*" in text and COMMENT_AT_EDGE_OF_LINE.search(text):
        text, _ = without_comments(text, source)
    if text.startswith("#") or "\n#" in text:
        text = HASH_COMMENT.sub("", text)
    separator = " " if has_spaced_esurge_header(text) else find_separator(text, chosen)
    last_line = text.count("\n", 0, len(text.rstrip())) + 1
    table = find_table(source, split_rows(text, separator, source), chosen, last_line)
    if separator == ";" and DECIMAL_COMMA.search(text):
        return attrs.evolve(table, decimal=",")
    return table


ESURGE_HEADER_WITHIN = 10_000  # characters: room for a title and a long header, but not a search of the whole file


def has_spaced_esurge_header(text: str) -> bool:
    """Whether a line holds H: and another label, parted by any mixture of spaces and tabs as E-SURGE allows."""
    header = re.search(r"(?im)(?<![^\s])H:[^\n,;]*$", text[:ESURGE_HEADER_WITHIN])
    return bool(header and re.search(r"(?i)(\s[HS]|COV):", header.group()))


def find_separator(text: str, chosen: Mapping[str, str]) -> str:
    """The separator that shows a known header, else the first that splits most rows, else a comma."""
    filled_lines = (line for line in text_lines(text) if line.strip())
    start = "".join(itertools.islice(filled_lines, TOP_ROWS))
    if declared := DECLARED_SEPARATOR.match(start):
        return declared["separator"]
    possible = []
    for separator in SEPARATORS:
        top = trial_rows(start, separator)
        split_count = sum(len(cells) > 1 for cells in top)
        if usual_width(top) > 1 and split_count > len(top) / 2:
            if known_header(top, chosen) is not None:
                return separator
            possible.append(separator)
    return possible[0] if possible else ","


def trial_rows(text: str, separator: str) -> list[Sequence[str]]:
    """The cells of each row. Faulty quotation marks are ignored here, and reported when the file is read in earnest."""
    try:
        return [cells for _, cells in not_empty(split_rows(text, separator, source=""))]
    except HmmcrError:
        return [line.split(separator) for line in text.split("\n")]


def split_rows(text: str, separator: str, source: str) -> Iterator[Row]:
    """Each row, with the line on which it starts. A space stands for any run of white space."""
    lines = text_lines(text)
    if separator == " ":
        lines = (" ".join(line.split()) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    first_line = 1
    try:
        for cells in reader:
            spans_lines = reader.line_num > first_line
            if spans_lines and any(swallows_rows(cell, separator, len(cells)) for cell in cells):
                raise csv.Error("a quotation mark opens a cell that runs on over the next rows")
            yield first_line, cells
            first_line = reader.line_num + 1
    except csv.Error as error:
        raise HmmcrError(f"{source}, row {first_line}: {error}.") from error


def swallows_rows(cell: str, separator: str, width: int) -> bool:
    """Whether a later line of a quoted cell looks like a whole row, as it does after a stray quotation mark."""
    later_lines = cell.split("\n")[1:]
    return any(line and line.count(separator) >= width - 1 for line in later_lines)
