"""Tables with a row for each animal, or for each group of animals with one history."""

import math
import re
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.layouts.animal_traits import Traits
from hmmcr.data.layouts.history_strings import string_events
from hmmcr.data.layouts.occasion_columns import column_events, in_order
from hmmcr.data.layouts.survey_design import label_occasions
from hmmcr.data.parsing.cell_values import counts, flags, is_missing, number
from hmmcr.data.parsing.column_names import HEADED_LABEL, USUAL_NAMES, find_roles, fold
from hmmcr.data.parsing.text_columns import CellTable, Column, text_array
from hmmcr.data.read_options import Options
from hmmcr.support.errors import HmmcrError, warn

ROLES = ("ch", "freq", "removed", "sex", "mother")
ENOUGH_ROWS = 8
"""Fewer rows than this show no pattern."""
MAYBE_FREQUENCY = re.compile("counts?|n|number|eff|effectif|sample_size")


def history_roles(table: CellTable, options: Options) -> dict[str, Column]:
    """The columns with a role. Of the columns named like an id, the first that tells every row apart is the id."""
    explicit = "id" in options.columns or any(fold(column.name) == "id" for column in table.columns)
    roles = find_roles(table, options.columns, ("id", *ROLES) if explicit else ROLES)
    free = [column for column in table.columns if column not in roles.values()]
    if not explicit:
        likely = [c for c in free if USUAL_NAMES["id"].fullmatch(fold(c.name)) or fold(c.name).endswith("_id")]
        likely += [column for column in free[:1] if re.fullmatch("|x|name|unnamed_0", fold(column.name))]
        if len(table) >= ENOUGH_ROWS and free and free[0] is table.columns[0] and is_names(free[0]):
            likely.append(free[0])
        if distinct := [column for column in likely if len(column.levels) == len(table)]:
            roles["id"] = distinct[0]
    if "freq" not in roles and "freq" not in options.columns and not (roles.get("id") and roles["id"].name):
        for column in (column for column in free if MAYBE_FREQUENCY.fullmatch(fold(column.name))):
            roles["freq"] = column
            warn(
                f"{table.source}: {column.name} was read as the number of animals with each history. "
                f"Confirm it with --column freq={column.name}, or keep it as a covariate with --column freq="
            )
            break
    return roles


def is_names(column: Column) -> bool:
    """Words, or the numbers from 1: a measurement is neither."""
    return math.isnan(number(column.levels[0])) or all(level == str(at) for at, level in enumerate(column.levels, 1))


def is_headed(table: CellTable) -> bool:
    return any(column.name.upper().startswith("H:") for column in table.columns)


def read_headed(table: CellTable, options: Options) -> Catalogue:
    """E-SURGE's labels: H: for occasions, S: for counts, RC: for losses, $COV: and COV: for covariates."""
    kinds: dict[str, list[Column]] = {kind: [] for kind in ("H", "S", "RC", "COV", "$COV")}
    columns = []
    for column in table.columns:
        if label := HEADED_LABEL.fullmatch(column.name):
            kind = label[1].upper()
            column = attrs.evolve(column, name=label[2].strip() or (f"{kind}:" if kind in ("S", "RC") else ""))
            kinds[kind].append(column)
        elif re.match(r"\$?[A-Z]+:", column.name) and column.levels != ["0"]:
            raise HmmcrError(f"{table.source}: the label '{column.name}' is not one of H:, S:, RC:, COV: or $COV:.")
        columns.append(column)
    table = attrs.evolve(table, columns=columns)
    spare = [column for column in columns if column not in (*kinds["H"], *kinds["S"], *kinds["RC"])]
    roles = history_roles(
        attrs.evolve(table, columns=spare), attrs.evolve(options, columns={"freq": "", **options.columns})
    )
    if kinds["RC"]:
        roles["removed"] = kinds["RC"][0]
    groups = [(column.name.replace("S:", str(at + 1)), column) for at, column in enumerate(kinds["S"])]
    if len(kinds["H"]) == 1:
        roles["ch"] = kinds["H"].pop()
    return read_histories(table, options, roles, kinds["H"], groups, kinds["$COV"])


def read_histories(
    table: CellTable,
    options: Options,
    roles: dict[str, Column],
    occasions: Sequence[Column] = (),
    groups: Sequence[tuple[str, Column]] = (),
    factors: Sequence[Column] = (),
) -> Catalogue:
    """Histories are in the role `ch` or in `occasions`. `groups` are named columns of counts; `factors` stay text."""
    ids, years = roles.get("id"), None
    if occasions:
        ordered, years = in_order(table, list(occasions))
        codes, events = column_events(table, ordered, ids, options)
    else:
        codes, events = string_events(table, roles["ch"], ids, options)
    years = label_occasions(table.source, events.shape[1], options) if years is None else years
    traits = Traits(table, row_ids(table, ids), np.arange(len(table)))
    if not groups and "freq" in roles:
        groups = [("", roles["freq"])]
    used = {*roles.values(), *occasions, *(column for _, column in groups)}
    others = [column for column in table.columns if column not in used]
    traits.add_columns(roles, others, options.sex_conflicts, factors=factors)
    traits.join_yearly(years)
    removed = flags(table, roles["removed"], ids) if "removed" in roles else np.zeros(len(table), bool)
    draft = Catalogue(
        years=years,
        events=events,
        codes=codes,
        removed=removed,
        rows=table.lines,
        source=table.source,
        **traits.fields(),
    )
    return with_groups(draft, table, groups, ids) if groups else draft


def row_ids(table: CellTable, ids: Column | None) -> NDArray[Any]:
    if ids is None:
        return np.arange(1, len(table) + 1).astype(f"U{len(str(len(table)))}")
    unnamed = ids.where(map(is_missing, ids.levels))
    repeated = np.ones(len(table), bool)
    repeated[np.unique(ids.index, return_index=True)[1]] = False
    for row in np.flatnonzero(repeated & ~unnamed)[:1]:
        earlier = table.lines[(ids.index == ids.index[row]).argmax()]
        raise HmmcrError(
            f"{table.place(row, ids)}: has the same id as row {earlier}. Join the rows if they are one animal; "
            "if they are not, number the rows instead with --column id="
        )
    if not unnamed.any():
        return ids.texts()
    return text_array([f"row {table.lines[row]}" if unnamed[row] else ids[row] for row in range(len(table))])


def with_groups(
    draft: Catalogue, table: CellTable, groups: Sequence[tuple[str, Column]], ids: Column | None
) -> Catalogue:
    """One row for each count that is not 0. A row with only zeros stays, to be reported."""
    signed = np.column_stack([counts(table, column, ids) for _, column in groups])
    if np.abs(signed).sum(dtype=float) > 2**53:
        raise HmmcrError(f"{table.source}: the frequencies add up to more animals than can be counted.")
    kept = signed != 0
    kept[~kept.any(axis=1), 0] = True
    row, group = np.nonzero(kept)
    labels = text_array([name for name, _ in groups])[group]
    if len(row) > len(table):
        draft = draft.take(row)
        shared = (kept.sum(axis=1) > 1)[row].tolist()
        names = [
            f"{name}:{label}" if split else name for name, label, split in zip(draft.ids, labels, shared, strict=True)
        ]
        draft = attrs.evolve(draft, ids=text_array(names))
    return attrs.evolve(
        draft,
        counts=np.abs(signed[kept]),
        removed=draft.removed | (signed[kept] < 0),
        covariates={"group": labels, **draft.covariates} if len(groups) > 1 else draft.covariates,
    )
