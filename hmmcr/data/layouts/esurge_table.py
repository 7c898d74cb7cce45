"""E-SURGE's headed files, whose labels say what each column holds.

H: is an occasion or the whole history, S: a count, RC: loss on capture, $COV: a factor and COV: a numeric covariate.
"""

import re

import attrs

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.layouts.history_table import history_roles, read_histories
from hmmcr.data.parsing.column_names import ESURGE_LABEL
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.data.read_options import ReadOptions
from hmmcr.support.errors import HmmcrError

ANY_LABEL = re.compile(r"\$?[A-Z]+:")


def is_esurge(table: CellTable) -> bool:
    """Whether some column has the label H:."""
    return any(column.name.upper().startswith("H:") for column in table.columns)


def read_esurge(table: CellTable, options: ReadOptions) -> Catalogue:
    """The draft catalogue. Columns such as id and sex are still found by name, among the covariates."""
    table, labelled = without_labels(table)
    traits = attrs.evolve(table, columns=table.columns_except(labelled["H"] + labelled["S"] + labelled["RC"]))
    no_guessed_counts = attrs.evolve(options, columns={"freq": "", **options.columns})
    roles = history_roles(traits, no_guessed_counts)
    if labelled["RC"]:
        roles["removed"] = labelled["RC"][0]
    groups = []
    for number, column in enumerate(labelled["S"], start=1):
        groups.append((column.name.replace("S:", str(number)), column))  # one with no name takes its number
    occasions = labelled["H"]
    if len(occasions) == 1:
        roles["ch"] = occasions.pop()
    return read_histories(table, options, roles, occasions=occasions, groups=groups, factors=labelled["$COV"])


def without_labels(table: CellTable) -> tuple[CellTable, dict[str, list[Column]]]:
    """The table with each column named by what follows its label, and the columns that had each label."""
    labelled: dict[str, list[Column]] = {"H": [], "S": [], "RC": [], "COV": [], "$COV": []}
    columns = []
    for column in table.columns:
        if label := ESURGE_LABEL.fullmatch(column.name):
            kind = label["kind"].upper()
            name = label["name"].strip()
            if not name and kind in ("S", "RC"):
                name = f"{kind}:"  # for messages about its cells
            column = attrs.evolve(column, name=name)
            labelled[kind].append(column)
        elif ANY_LABEL.match(column.name) and column.levels != ["0"]:
            raise HmmcrError(f"{table.source}: the label '{column.name}' is not one of H:, S:, RC:, COV: or $COV:.")
        columns.append(column)
    return attrs.evolve(table, columns=columns), labelled
