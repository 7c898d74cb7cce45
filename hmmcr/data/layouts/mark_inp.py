"""MARK's .inp files: a history, a count for each group, covariates, and a semicolon."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.export_notes import DESIGN_START, LEGEND_START
from hmmcr.data.layouts.group_counts import count_groups
from hmmcr.data.layouts.occasion_columns import holds_codes
from hmmcr.data.layouts.recovery_matrices import MATRIX_STATEMENT, read_recovery_matrices
from hmmcr.data.layouts.unheaded import read_counts_and_covariates, read_unheaded
from hmmcr.data.option_wording import advice, option_advice
from hmmcr.data.parsing.account import account
from hmmcr.data.parsing.decoding import SAMPLE_SIZE, text_lines, without_comments
from hmmcr.data.parsing.header import TOP_ROWS, usual_width
from hmmcr.data.parsing.text_columns import CellTable, Column, Row, tabulate, text_array
from hmmcr.data.read_options import LIVE_DEAD, ReadOptions, numbered_groups
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.support.spelling import keyword

# The bounds on repeats in these patterns keep a search quick in a file with very long lines.
RECORD = re.compile(
    r"(?m)^[ \t]*(?:/\*.{0,200}?\*/[ \t]*)?"  # perhaps a comment
    r"[\w.]+"  # the history
    r"(?:[ \t]+[-+.\d][-+.,\deE]*)+"  # counts and covariates
    r"[ \t]*;[ \t]*(?:/\*|$)"
)
STATEMENT = re.compile(r"(?im)(?:^|(?<=;))[ \t]*(?:proc |glabel ?\(|time[ \t]+intervals?\b)[^;]{0,20000};")
TIME_INTERVALS = re.compile(r"(?is)\s*time\s+intervals?\s*=?(?P<gaps>.*);")
STATED_OCCASIONS = re.compile(
    r"(?i)\boccasions ?[=:] ?(?P<after>[0-9]{1,4})\b|(?<![=\d])\b(?P<before>[0-9]{1,4}) (?:encounter )?occasions\b"
)
# Opening lines with a word in them and no semicolon.
TITLE = re.compile(r"(?:\s*+(?=[^\n]{0,200}?\b[A-Za-z][a-z]{2,}\b)[^\n;]*+\n)+")
OTHER_DATA = re.compile(r"(?im)^[ \t]*(?P<kind>known fate|nest survival) group")
STATED_GROUPS = re.compile(r"(?i)\bgroups ?= ?(?P<after>[0-9]{1,3})\b|(?<![=\d])\b(?P<before>[0-9]{1,3}) groups\b")
COMMA_AFTER_HISTORY = re.compile(r"\s*[\w.]{2,}\s*,")
TABLE_HEADER = re.compile(r"(?m)^\s*(H:|ch\b)")
TABLE_HEADER_WITHIN = 2000  # characters: room for a title above it


@attrs.frozen(kw_only=True)
class InpLegend:
    """What an exported file's comment says. It is empty for any other file."""

    groups: list[dict[str, str]] = attrs.Factory(list)
    """For each group, its level of each factor."""
    covariates: list[str] = attrs.Factory(list)
    codes: dict[str, str] = attrs.Factory(dict)
    """The code that each character stands for."""


def is_inp(text: str, name: str, layout: str | None) -> bool:
    """Whether the user says so, or most semicolons end records, or the suffix is .inp and there is no header."""
    if layout:
        return layout == "inp"
    start = text[:SAMPLE_SIZE]
    if len(RECORD.findall(start)) > start.count(";") / 2 or MATRIX_STATEMENT.search(start):
        return True
    return name.lower().endswith(".inp") and not TABLE_HEADER.search(text[:TABLE_HEADER_WITHIN])


def read_inp(text: str, source: str, options: ReadOptions) -> tuple[Catalogue, ReadOptions]:
    """The draft catalogue, and the options with what an exported file says of itself."""
    text, comments = without_comments(text, source)
    limits.check(source, "records", text.count(";"), limits.ANIMALS)
    text, statements = without_statements(text, source)
    options = with_stated_intervals(options, statements, source)
    warn_of_other_statements(statements, source, options)
    if MATRIX_STATEMENT.search(text[:SAMPLE_SIZE]):
        return read_recovery_matrices(records(text), source, options), options
    text = without_title(text)
    table = attrs.evolve(record_table(text, source), decimal=options.decimal)
    opening_comments = [comment for line, comment in comments.items() if line < table.lines[0]]
    remarks = statements + opening_comments
    legend = read_legend(remarks, source)
    options = with_export_notes(options, remarks, legend)

    histories, *after_history = table.columns
    has_spaced_histories = holds_codes(histories) and len(after_history) > 1 and not legend.groups
    if has_spaced_histories:  # such as "1 0 1 4;"
        with_a_count = attrs.evolve(options, groups=options.groups or numbered_groups(1))
        return read_unheaded(table, with_a_count), options

    refuse_stated_pairs(table, remarks, options)

    # These names are for messages about a cell.
    roles = {"ch": attrs.evolve(histories, name="the history")}
    after_history = [attrs.evolve(column, name=f"the value in {column.name}") for column in after_history]
    ids = comment_ids(table, comments)
    if ids is not None:
        roles["id"] = ids
    table = attrs.evolve(table, columns=[*roles.values(), *after_history])
    groups = options.groups
    if groups is None:
        count = known_group_count(legend, options, len(after_history))
        if count <= 0 and after_history:
            count = count_groups(table, histories, after_history, stated_group_count(remarks))
        groups = numbered_groups(count)
    draft = read_counts_and_covariates(table, options, roles, after_history=after_history, groups=groups)
    if options.groups is None and legend.groups:
        draft = with_group_traits(draft, legend.groups)
    return draft, options


def line_breaks_of(match: re.Match[str]) -> str:
    """What to leave in place of matched text, so that later lines keep their numbers."""
    return "\n" * match.group().count("\n")


def without_statements(text: str, source: str) -> tuple[str, list[str]]:
    """The text without statements such as "proc chmatrix groups=2;", and those statements."""
    if not re.search(r"[A-Za-z]{4}[ (]", text):  # most files have no words, and are spared the slower searches
        return text, []
    if other_data := OTHER_DATA.search(text):
        raise HmmcrError(f"{source}: holds {other_data['kind'].lower()} data, not encounter histories.")
    return STATEMENT.sub(line_breaks_of, text), STATEMENT.findall(text)


def with_stated_intervals(options: ReadOptions, statements: Sequence[str], source: str) -> ReadOptions:
    """The options, with the intervals and visits of a "time interval" statement where the user gave none."""
    stated = [match["gaps"] for match in map(TIME_INTERVALS.fullmatch, statements) if match]
    if not stated:
        return options
    gaps = stated[0].replace(",", " ").split()
    account().used.append("a time interval statement")
    try:
        in_file = ReadOptions.checked(intervals=gaps)
    except HmmcrError as error:
        raise HmmcrError(f"{source}: the time interval statement holds {listed(gaps)}: not lengths of time.") from error
    for name in ("intervals", "visits"):
        users, files = getattr(options, name), getattr(in_file, name)
        if users and files and users != files:
            warn(f"{source}: {keyword(name)} replaces what the file's time interval statement gives.")
    intervals: Any = options.intervals or in_file.intervals
    if options.visits and not in_file.visits and set(in_file.intervals or ()) == {1}:
        intervals = options.intervals  # MARK's default, which says nothing of the seasons
    return attrs.evolve(options, intervals=intervals, visits=options.visits or in_file.visits)


DATA_TYPE = re.compile(r"(?i)\betype ?= ?(?P<kind>\w+)")
# MARK's names for data in which every character is a live occasion.
TYPES_OF_LIVE_HISTORIES = ("live", "cjs", "multistrata", "popan", "jolly", "pradel", "pradsen", "pradlambda", "pradrec")


def warn_of_other_statements(statements: Sequence[str], source: str, options: ReadOptions) -> None:
    """Only the intervals, and the numbers of occasions and groups, are taken from MARK's statements."""
    if any(not TIME_INTERVALS.fullmatch(statement) for statement in statements):
        account().ignored.append("MARK's titles and labels")
    stated = DATA_TYPE.search(" ".join(statements))
    is_read_as_live = options.histories is None and not options.visits
    if stated and is_read_as_live and stated["kind"].lower() not in TYPES_OF_LIVE_HISTORIES:
        warn(
            f"{source}: says that its data type is {stated['kind']}, but each character was read as a live occasion. "
            f"For pairs or repeat visits, give {keyword('histories')}."
        )


def refuse_stated_pairs(table: CellTable, remarks: Sequence[str], options: ReadOptions) -> None:
    """Refuse to read as live a file that says it has half as many occasions as a history has characters."""
    if options.reads_deaths or options.visits or options.histories == "live":
        return
    length = len(table.columns[0][0])
    stated = [int(match["after"] or match["before"]) for match in STATED_OCCASIONS.finditer(" ".join(remarks))]
    if length not in stated and length / 2 in stated:
        raise HmmcrError(
            f"{table.source}: says that it has {length // 2} occasions, and its histories have {length} characters, so "
            f"they are live-dead pairs (LDLD). Use the model live_dead or recovery, or give "
            f"{option_advice('histories', LIVE_DEAD)}. If they are all live, give {option_advice('histories', 'live')}."
        )


def without_title(text: str) -> str:
    """The text without a title. Only semicolons can tell one from the records."""
    title = TITLE.match(text) if ";" in text else None
    if title is None:
        return text
    return line_breaks_of(title) + text[title.end() :]


def records(text: str) -> Iterator[Row]:
    """A record ends at a semicolon, and may run over several lines. With no semicolons, each line is one."""
    implied_end = "" if ";" in text else ";"
    first_line = 0
    cells: list[str] = []
    for line_number, line in enumerate(text_lines(text), start=1):
        for semicolons_before, part in enumerate((line + implied_end).split(";")):
            if semicolons_before and cells:
                yield first_line, cells
                cells = []
            if not cells:
                first_line = line_number
            # A comma just after the history parts the values. Any other is a decimal mark.
            is_parted_by_commas = not cells and COMMA_AFTER_HISTORY.match(part)
            cells += part.replace(",", " ").split() if is_parted_by_commas else part.split()
    if cells:
        yield first_line, cells


def record_table(text: str, source: str) -> CellTable:
    """A row for each record. All must have as many values as most of the first ones have."""
    rows = records(text)
    top = list(itertools.islice(rows, TOP_ROWS))
    if not top:
        raise HmmcrError(f"{source}: has no histories.")
    width = usual_width([cells for _, cells in top])

    def checked(row: Row) -> Row:
        line, cells = row
        if len(cells) != width:
            raise HmmcrError(
                f"{source}, row {line}: '{' '.join(cells)[:60]}' has {len(cells)} values, where other records "
                f"have {width}. Look for a missing value or semicolon, or text outside /* */."
            )
        return row

    return tabulate(source, header=None, rows=map(checked, itertools.chain(top, rows)), width=width)


def comment_ids(table: CellTable, comments: dict[int, str]) -> Column | None:
    """The comments as ids, if every record has its own."""
    if len(comments) < len(table):
        return None
    names = [" ".join(comments.get(line, "").split()) for line in table.lines.tolist()]
    if "" in names or len(set(names)) < len(names):
        return None
    return Column("the comments", names, np.arange(len(names), dtype=np.int32))


def read_legend(remarks: Sequence[str], source: str) -> InpLegend:
    """The first legend among the opening remarks."""
    notes = [remark.strip() for remark in remarks if remark.strip().startswith(LEGEND_START)]
    if not notes:
        return InpLegend()
    try:
        legend = json.loads(notes[0].removeprefix(LEGEND_START))
        groups = []
        for group in legend["groups"]:
            groups.append({str(name): str(level) for name, level in group.items()})
        return InpLegend(groups=groups, covariates=list(legend["covariates"]), codes=dict(legend["codes"]))
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        remedy = advice(command="--groups", python="groups=N")
        raise HmmcrError(f"{source}: the comment '{LEGEND_START}' is damaged. Delete it and give {remedy}.") from error


def with_export_notes(options: ReadOptions, remarks: Sequence[str], legend: InpLegend) -> ReadOptions:
    """The options, with an exported file's design, covariates and codes where the user gave none."""
    design = " ".join(remark for remark in remarks if remark.startswith(f" {DESIGN_START}"))
    options = options.with_design(design)
    covariates: Any = options.covariates or legend.covariates or None
    return attrs.evolve(options, covariates=covariates, codes={**legend.codes, **options.codes})


def known_group_count(legend: InpLegend, options: ReadOptions, columns_after_history: int) -> int:
    """The number of groups that the legend gives, or that the named covariates leave. 0 if neither tells."""
    if legend.groups:
        return len(legend.groups)
    if options.covariates:
        return columns_after_history - len(options.covariates)
    return 0


def stated_group_count(remarks: Sequence[str]) -> int | None:
    """The number in a remark such as "GROUPS=2" or "2 groups"."""
    stated = STATED_GROUPS.search(" ".join(remarks))
    if stated is None:
        return None
    return int(stated["after"] or stated["before"])


def with_group_traits(draft: Catalogue, groups: list[dict[str, str]]) -> Catalogue:
    """Give back the text covariates that an export turned into groups."""
    covariates = dict(draft.covariates)
    group_of_row = np.zeros(len(draft.ids), int)
    if len(groups) > 1:
        group_of_row = covariates.pop("group").astype(int) - 1  # the groups were named 1, 2, ...
    factors = {}
    for name in groups[0]:
        level_of_group = text_array([group.get(name, "") for group in groups])
        factors[name] = level_of_group[group_of_row]
    return attrs.evolve(draft, covariates=factors | covariates)
