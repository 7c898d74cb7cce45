"""Tables with no header, as MARK's are: telling histories, counts and covariates apart by what they hold."""

import re
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.layouts.history_table import ENOUGH_ROWS, ROLES, read_histories
from hmmcr.data.layouts.occasion_columns import CHOOSE, chosen_columns, holds_codes
from hmmcr.data.parsing.cell_values import counts, is_missing
from hmmcr.data.parsing.column_names import find_roles, year_label
from hmmcr.data.parsing.header import HISTORY
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.data.read_options import Options
from hmmcr.support.errors import HmmcrError, warn


def is_whole(column: Column) -> bool:
    return all(re.fullmatch(r"[-+]?[0-9]{1,12}", level) for level in column.levels)


def read_unheaded(table: CellTable, options: Options) -> Catalogue:
    """An optional id, the history in one column or in many, then any counts and covariates."""
    roles = find_roles(table, options.columns, ("id", *ROLES))
    free = [column for column in table.columns if column not in roles.values()]
    while free and free[-1].levels == [""]:
        free.pop()
    if "id" not in options.columns and len(free) > 1 and starts_with_id(free):
        roles["id"] = free.pop(0)
    occasions: list[Column] = []
    if options.columns.get("occasions"):
        occasions = chosen_columns(table, options.columns["occasions"])
    elif "ch" not in roles and free and (options.layout == "wide" or holds_codes(free[0])):
        occasions = leading_occasions(table, free, options)
    elif "ch" not in roles:
        dated = len(free) > 1 and all(re.search(r"(?<!\d)(19|20)\d\d(?!\d)", level) for level in free[1].levels)
        if not free or not is_history(free[0]) or (dated and options.groups is None):
            raise HmmcrError(
                f"{table.place(0)}: found no header and no histories. Add a header such as id,ch or id,year, "
                "or number the columns, as in --column id=1 --column year=2."
            )
        roles["ch"] = free.pop(0)
    rest = [column for column in free if column not in occasions]
    groups = options.groups
    if groups is None and "freq" not in roles and rest and is_whole(rest[0]):
        if occasions:
            raise unclear_counts(table, rest[0])
        groups = numbered(count_groups(table, roles["ch"], rest))
    if occasions and len(rest) > len(groups or ()) and not (options.covariates or options.columns.get("occasions")):
        warn(
            f"{table.source}: has no header; {occasions[0].name} to {occasions[-1].name} were read as the occasions, "
            f"and what follows as covariates. Confirm it with --covariates NAME,... or change it with {CHOOSE}."
        )
    return with_names(table, options, roles, occasions, rest, groups or ())


def is_history(column: Column) -> bool:
    if all(map(year_label, column.levels)):
        return False
    return bool(
        column.where(level.isdigit() or HISTORY.fullmatch(level.upper()) for level in column.levels).mean() > 0.5
    )


def starts_with_id(columns: Sequence[Column]) -> bool:
    first, second = columns[:2]
    rows = len(first.index)
    if len(first.levels) < rows or all(map(year_label, second.levels)):
        return False
    if holds_codes(first):
        counting = rows > 3 and first.levels == [str(row + 1) for row in range(rows)]
        return counting or (is_history(second) and not holds_codes(second, share=0.5) and rows > 1)
    if set("".join(first.levels)) <= set("01."):
        return False
    if not is_history(first) or len(set(map(len, first.levels))) > 1:
        return holds_codes(second) or is_history(second)
    # Names such as W01 could be histories too, so what follows has to be one.
    return any(re.match(r"0\w", level) for level in second.levels) or (
        len(columns) > 3 and all(map(holds_codes, columns[1:4]))
    )


def unclear_counts(table: CellTable, column: Column) -> HmmcrError:
    return HmmcrError(
        f"{table.source}: has no header, and {column.name} could be a count of animals. Say how many columns "
        f"of counts follow the occasions with --groups N (0 for none), or name the occasions with {CHOOSE}."
    )


def leading_occasions(table: CellTable, free: list[Column], options: Options) -> list[Column]:
    digits = all(level.isdigit() or is_missing(level) for column in free[:2] for level in column.levels)
    end = 0
    for column in free:
        letters = all(level.isalpha() and not is_missing(level) for level in column.levels)
        if not (holds_codes(column, share=0.5) or options.layout == "wide") or (digits and letters and len(table) > 2):
            break
        end += 1
    if options.groups is not None:
        last = len(free) - len(options.covariates) if options.covariates else end
        while not options.covariates and options.groups and last < len(free) and is_whole(free[last]):
            last += 1
        end = last - len(options.groups)
    elif end > 2 and is_whole(last_column := free[end - 1]):
        usual = {level for column in free[: end - 1] for level in column.levels}
        never_zero = "0" in usual and "0" not in last_column.levels and len(table) >= ENOUGH_ROWS
        if never_zero or max(map(len, last_column.levels)) > max(map(len, usual)):
            raise unclear_counts(table, last_column)
    if end < 1:
        raise HmmcrError(f"{table.source}: --groups and --covariates leave no columns for the occasions.")
    return free[:end]


def numbered(groups: int) -> tuple[str, ...]:
    return tuple(str(group + 1) for group in range(groups))


def count_groups(table: CellTable, histories: Column, rest: Sequence[Column], stated: int | None = None) -> int:
    """How many of the columns after the history are counts. `stated` is what the file's comments say."""
    whole = next((at for at, column in enumerate(rest) if not is_whole(column)), len(rest))
    if whole <= 1:
        return 1
    signed = np.column_stack([counts(table, column) for column in rest[:whole]])
    filled = np.cumsum(signed != 0, axis=1)
    if stated and stated <= whole and filled[:, stated - 1].mean() > 0.5 and not proves_more(filled, stated):
        return stated
    # Columns of which each row uses only one are groups.
    apart = int((filled.max(axis=0) <= 1).sum())
    if apart == whole:
        return whole
    distinct = len(np.unique(histories.index * 2 + (signed < 0).any(axis=1))) / len(table)
    one_each = np.abs(signed[:, :apart]).max() == 1 and (len(table) >= ENOUGH_ROWS or distinct < 1)
    if filled[:, apart - 1].all() and (one_each or apart > 1):
        groups = apart
    elif distinct > 0.9 and (proves_more(filled, whole - 1) or rise_together(np.abs(signed))):
        groups = whole
    else:
        raise HmmcrError(
            f"{table.place(0)}: the {whole} columns of whole numbers after the history could be group counts or "
            f"covariates. Say how many are groups with --groups N, from 1 to {whole}."
        )
    if groups < whole or not proves_more(filled, whole - 1):
        warn(
            f"{table.source}: of the {len(rest)} columns after the history, {groups} were read as group counts and "
            f"{len(rest) - groups} as covariates. Confirm or change it with --groups N."
        )
    return groups


def proves_more(filled: NDArray[np.int64], groups: int) -> bool:
    """Whether some row has animals only beyond the first `groups` columns, in a column that also holds zeros."""
    if groups >= filled.shape[1]:
        return False
    beyond = filled[:, groups] > filled[:, groups - 1]
    return bool((beyond & (filled[:, groups - 1] == 0)).any() and not beyond.all())


def rise_together(numbers: NDArray[np.int64]) -> bool:
    """A history that is common in one group is common in the others; a covariate has no such tie."""
    if len(numbers) < ENOUGH_ROWS or not np.ptp(numbers, axis=0).all():
        return False
    return bool((np.corrcoef(np.log1p(numbers).T)[0] > 0.5).all())


def with_names(
    table: CellTable,
    options: Options,
    roles: dict[str, Column],
    occasions: Sequence[Column],
    rest: Sequence[Column],
    groups: Sequence[str],
) -> Catalogue:
    """Read the `rest` of the columns as the counts of `groups`, then covariates."""
    spare = len(rest) - len(groups)
    names = options.covariates or tuple(f"cov{at + 1}" for at in range(spare))
    if spare != len(names):
        raise HmmcrError(
            f"{table.source}: has {len(rest)} columns after the history, not {len(groups)} groups and "
            f"{len(names)} covariates. Check --groups and --covariates."
        )
    renamed = {column: attrs.evolve(column, name=name) for column, name in zip(rest[len(groups) :], names, strict=True)}
    kept = {*roles.values(), *occasions, *rest}
    table = attrs.evolve(table, columns=[renamed.get(column, column) for column in table.columns if column in kept])
    roles = find_roles(attrs.evolve(table, columns=list(renamed.values())), {}, ("sex", "mother")) | roles
    return read_histories(table, options, roles, occasions, list(zip(groups, rest, strict=False)))
