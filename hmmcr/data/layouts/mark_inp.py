"""MARK's .inp files: a history, a count for each group, covariates, and a semicolon."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.layouts.occasion_columns import holds_codes
from hmmcr.data.layouts.unheaded import count_groups, numbered, read_unheaded, with_names
from hmmcr.data.parsing.decoding import SAMPLE, lines, without_comments
from hmmcr.data.parsing.header import TOP_ROWS, usual_width
from hmmcr.data.parsing.text_columns import CellTable, Column, Row, tabulate, text_array
from hmmcr.data.read_options import Options
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError

RECORD = re.compile(r"(?m)^[ \t]*(?:/\*.{0,200}?\*/[ \t]*)?[\w.]+(?:[ \t]+[-+.\d][-+.,\deE]*)+[ \t]*;[ \t]*(?:/\*|$)")
STATEMENT = re.compile(r"(?im)^[ \t]*(?:proc |glabel ?\(|time interval )[^;]{0,2000};")
# Opening lines with a word in them and no semicolon.
TITLE = re.compile(r"(?:\s*+(?=[^\n]{0,200}?\b[A-Za-z][a-z]{2,}\b)[^\n;]*+\n)+")
OTHER_DATA = re.compile(r"(?im)^[ \t]*(recovery matrix|known fate|nest survival) group")
STATED_GROUPS = re.compile(r"(?i)\bgroups ?= ?([0-9]{1,3})\b|(?<![=\d])\b([0-9]{1,3}) groups\b")
# The comment in which an exported file names its groups, covariates and codes.
LEGEND = "hmmcr legend "


def looks_like_inp(text: str) -> bool:
    return 2 * len(RECORD.findall(text[:SAMPLE])) > text.count(";", 0, SAMPLE)


def records(text: str) -> Iterator[Row]:
    """A record ends at a semicolon, and may run over several lines. With no semicolons, each line is one."""
    ending = "" if ";" in text else ";"
    start, cells = 0, list[str]()
    for number, line in enumerate(lines(text), 1):
        for at, part in enumerate((line + ending).split(";")):
            if at and cells:
                yield start, cells
                cells = []
            start = start if cells else number
            cells += part.split()
    if cells:
        yield start, cells


def same_width(rows: Iterator[Row], source: str) -> tuple[Iterator[Row], int]:
    top = list(itertools.islice(rows, TOP_ROWS))
    if not top:
        raise HmmcrError(f"{source}: has no histories.")
    width = usual_width([cells for _, cells in top])

    def checked(row: Row) -> Row:
        if len(row[1]) != width:
            raise HmmcrError(
                f"{source}, row {row[0]}: '{' '.join(row[1])[:60]}' has {len(row[1])} values, where other records "
                f"have {width}. Look for a missing value or semicolon, or text outside /* */."
            )
        return row

    return map(checked, itertools.chain(top, rows)), width


def comment_ids(table: CellTable, comments: dict[int, str]) -> Column | None:
    """Comments are the ids when every record has its own."""
    if len(comments) < len(table):
        return None
    names = [" ".join(comments.get(line, "").split()) for line in table.lines.tolist()]
    if "" in names or len(set(names)) < len(names):
        return None
    return Column("id", names, np.arange(len(names), dtype=np.int32))


def read_legend(remarks: list[str], source: str) -> dict[str, Any]:
    for remark in (remark.strip() for remark in remarks if remark.strip().startswith(LEGEND)):
        try:
            legend = json.loads(remark.removeprefix(LEGEND))
            return {
                "groups": [{str(name): str(level) for name, level in group.items()} for group in legend["groups"]],
                "covariates": list(legend["covariates"]),
                "codes": dict(legend["codes"]),
            }
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
            raise HmmcrError(f"{source}: the comment '{LEGEND}' is damaged. Delete it and give --groups.") from error
    return {"groups": [], "covariates": [], "codes": {}}


def read_inp(text: str, source: str, options: Options) -> tuple[Catalogue, Options]:
    """The draft catalogue, and the options with what an exported file says of itself."""
    text, comments = without_comments(text, source)
    limits.check(source, "records", text.count(";"), limits.ANIMALS)
    statements = []
    if re.search(r"[A-Za-z]{4}[ (]", text):
        if other := OTHER_DATA.search(text):
            raise HmmcrError(f"{source}: holds {other[1].lower()} data, not encounter histories.")
        statements = STATEMENT.findall(text)
        text = STATEMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    if ";" in text and (title := TITLE.match(text)):
        text = "\n" * title[0].count("\n") + text[title.end() :]
    table = tabulate(source, None, *same_width(records(text), source))
    table = attrs.evolve(table, decimal=options.decimal)
    remarks = [*statements, *(comment for line, comment in comments.items() if line < table.lines[0])]
    legend = read_legend(remarks, source)
    options = attrs.evolve(
        options.with_design(" ".join(remark for remark in remarks if remark.startswith(" years "))),
        covariates=options.covariates or legend["covariates"] or None,
        codes={**legend["codes"], **options.codes},
    )
    histories, *rest = table.columns
    if holds_codes(histories) and len(rest) > 1 and not legend["groups"]:
        return read_unheaded(table, attrs.evolve(options, groups=options.groups or ("1",))), options
    roles = {"ch": attrs.evolve(histories, name="the history")}
    rest = [attrs.evolve(column, name=f"the value in {column.name}") for column in rest]
    if ids := comment_ids(table, comments):
        roles["id"] = ids
    table = attrs.evolve(table, columns=[*roles.values(), *rest])
    groups = options.groups
    if groups is None:
        stated = STATED_GROUPS.search(" ".join(remarks))
        count = len(legend["groups"]) or (len(rest) - len(options.covariates) if options.covariates else 0)
        if count <= 0 and rest:
            count = count_groups(table, histories, rest, int(stated[1] or stated[2]) if stated else None)
        groups = numbered(count)
    draft = with_names(table, options, roles, (), rest, groups)
    return (with_group_traits(draft, legend["groups"]) if options.groups is None else draft), options


def with_group_traits(draft: Catalogue, groups: list[dict[str, str]]) -> Catalogue:
    """Give back the text covariates that an export turned into groups."""
    if not groups:
        return draft
    covariates = dict(draft.covariates)
    member = covariates.pop("group").astype(int) - 1 if len(groups) > 1 else np.zeros(len(draft.ids), int)
    traits = {name: text_array([group.get(name, "") for group in groups])[member] for name in groups[0]}
    return attrs.evolve(draft, covariates=traits | covariates)
