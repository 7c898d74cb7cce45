"""Tables with no header, as MARK's are: telling ids, histories, counts and covariates apart by what they hold."""

import re
from collections.abc import Sequence

import attrs

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.layouts.group_counts import count_groups, holds_whole_numbers
from hmmcr.data.layouts.history_table import ENOUGH_ROWS, ROLES_BESIDE_ID, read_histories
from hmmcr.data.layouts.occasion_columns import chosen_occasions, holds_codes
from hmmcr.data.option_wording import advice, column_advice, groups_advice, occasions_advice
from hmmcr.data.parsing.cell_values import is_missing
from hmmcr.data.parsing.column_names import CALENDAR_YEAR, find_roles, year_label
from hmmcr.data.parsing.header import HISTORY
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.data.read_options import ReadOptions, numbered_groups
from hmmcr.support.errors import HmmcrError, warn
from hmmcr.support.spelling import keyword

# A column is judged by most of its cells, so that a faulty cell is reported as such and does not change the layout.
MAJORITY = 0.5


def read_unheaded(table: CellTable, options: ReadOptions) -> Catalogue:
    """An optional id, the history in one column or in many, then any counts and covariates."""
    roles = find_roles(table, options.columns, ("id", *ROLES_BESIDE_ID))
    free = table.columns_except(roles.values())
    while free and free[-1].levels == [""]:
        free.pop()
    if "id" not in options.columns and len(free) > 1 and starts_with_id(free):
        roles["id"] = free.pop(0)

    occasions: list[Column] = []
    if options.columns.get("occasions"):
        occasions = chosen_occasions(table, options)
    elif "ch" not in roles:
        if free and (options.layout == "wide" or holds_codes(free[0])):
            occasions = leading_occasions(table, free, options)
        else:
            check_starts_with_history(table, free, options)
            roles["ch"] = free.pop(0)

    after_history = [column for column in free if column not in occasions]
    groups = find_groups(table, options, roles, occasions, after_history)
    is_confirmed = options.covariates or options.columns.get("occasions")
    if occasions and len(after_history) > len(groups) and not is_confirmed:
        confirmation = advice(command="--covariates NAME,...", python="covariates=['NAME', ...]")
        warn(
            f"{table.source}: has no header; {occasions[0].name} to {occasions[-1].name} were read as the occasions, "
            f"and what follows as covariates. Confirm it with {confirmation} or change it with {occasions_advice()}."
        )
    return read_counts_and_covariates(
        table, options, roles, occasions=occasions, after_history=after_history, groups=groups
    )


def holds_years(column: Column) -> bool:
    """Whether every cell is a year, such as 2001 or 2001/02."""
    return all(map(year_label, column.levels))


def holds_histories(column: Column) -> bool:
    """Whether most cells could be histories. Years could too, but are taken for years."""
    if holds_years(column):
        return False
    is_history = column.rows_where(level.isdigit() or HISTORY.fullmatch(level.upper()) for level in column.levels)
    return bool(is_history.mean() > MAJORITY)


# A first column of 1, 2, 3 may as well be the states on the first occasion.
FEWEST_NUMBERED_ROWS = 4
# One or two columns of single digits after a history may be its counts.
FEWEST_OCCASIONS_AFTER_A_NAME = 3


def starts_with_id(columns: Sequence[Column]) -> bool:
    """Whether the first of two or more columns names the animals, and the histories follow it."""
    first, second, *_ = columns
    rows = len(first.index)
    if len(first.levels) < rows or holds_years(second):
        return False
    if holds_codes(first):
        numbers_the_rows = first.levels == [str(number) for number in range(1, rows + 1)]
        if numbers_the_rows and rows >= FEWEST_NUMBERED_ROWS:
            return True
        return rows > 1 and holds_histories(second) and not holds_codes(second, share=MAJORITY)
    if set("".join(first.levels)) <= set("01."):
        return False
    lengths_differ = len(set(map(len, first.levels))) > 1
    if lengths_differ or not holds_histories(first):
        return holds_codes(second) or holds_histories(second)

    # Names such as W01 could be histories too, so what follows has to be one. No count has a leading zero.
    if any(re.match(r"0\w", level) for level in second.levels):
        return True
    following = columns[1 : 1 + FEWEST_OCCASIONS_AFTER_A_NAME]
    return len(following) == FEWEST_OCCASIONS_AFTER_A_NAME and all(map(holds_codes, following))


def check_starts_with_history(table: CellTable, free: Sequence[Column], options: ReadOptions) -> None:
    """Refuse a first column that holds no histories, or that is followed by dates as the ids of a long table are."""
    dates_follow = len(free) > 1 and all(map(CALENDAR_YEAR.search, free[1].levels))
    may_be_long = dates_follow and options.groups is None
    if not free or not holds_histories(free[0]) or may_be_long:
        raise HmmcrError(
            f"{table.place(0)}: found no header and no histories. Add a header such as id,ch or id,year, "
            f"or number the columns, as in {column_advice(id=1, year=2)}."
        )


def leading_occasions(table: CellTable, free: list[Column], options: ReadOptions) -> list[Column]:
    """The first columns, up to the counts and covariates."""
    end = leading_code_columns(table, free, options)
    if options.groups is None:
        refuse_possible_count(table, free[:end])
    elif options.covariates:
        end = len(free) - len(options.covariates) - len(options.groups)
    elif options.groups:
        # Small counts look like codes and large ones do not, so find where the counts end and step back over them.
        while end < len(free) and holds_whole_numbers(free[end]):
            end += 1
        end -= len(options.groups)
    if end < 1:
        raise HmmcrError(
            f"{table.source}: {keyword('groups')} and {keyword('covariates')} leave no columns for the occasions."
        )
    return free[:end]


# In one or two rows, a column with only letters may be an occasion by chance.
FEWEST_ROWS_OF_LETTERS = 3


def leading_code_columns(table: CellTable, free: Sequence[Column], options: ReadOptions) -> int:
    """How many of the first columns could be occasions. After digits, a column of letters such as F and M is not."""
    starts_with_digits = all(holds_digits(column) for column in free[:2])
    for position, column in enumerate(free):
        if options.layout != "wide" and not holds_codes(column, share=MAJORITY):
            return position
        if starts_with_digits and len(table) >= FEWEST_ROWS_OF_LETTERS and holds_letters(column):
            return position
    return len(free)


def holds_digits(column: Column) -> bool:
    """Whether every cell is digits or is missing."""
    return all(level.isdigit() or is_missing(level) for level in column.levels)


def holds_letters(column: Column) -> bool:
    """Whether every cell is letters, and none is missing."""
    return all(level.isalpha() and not is_missing(level) for level in column.levels)


def refuse_possible_count(table: CellTable, columns: Sequence[Column]) -> None:
    """Refuse a last "occasion" that, unlike those before it, is never 0 or has longer numbers."""
    if len(columns) <= 2 or not holds_whole_numbers(columns[-1]):
        return
    *earlier, last = columns
    usual_cells: set[str] = set()
    for column in earlier:
        usual_cells.update(column.levels)
    is_never_zero = "0" in usual_cells and "0" not in last.levels and len(table) >= ENOUGH_ROWS
    is_longer = max(map(len, last.levels)) > max(map(len, usual_cells))
    if is_never_zero or is_longer:
        raise unclear_counts(table, last)


def unclear_counts(table: CellTable, column: Column) -> HmmcrError:
    """The error for a column that could be a count, an occasion or a covariate."""
    return HmmcrError(
        f"{table.source}: has no header, and {column.name} could be a count of animals. Say how many columns of counts "
        f"follow the occasions with {groups_advice()} (0 for none), or name the occasions with {occasions_advice()}."
    )


def find_groups(
    table: CellTable,
    options: ReadOptions,
    roles: dict[str, Column],
    occasions: Sequence[Column],
    after_history: Sequence[Column],
) -> tuple[str, ...]:
    """The name of each column of counts. There may be none."""
    if options.groups is not None:
        return options.groups
    if "freq" in roles or not after_history or not holds_whole_numbers(after_history[0]):
        return ()
    if occasions:
        raise unclear_counts(table, after_history[0])
    return numbered_groups(count_groups(table, roles["ch"], after_history))


def read_counts_and_covariates(
    table: CellTable,
    options: ReadOptions,
    roles: dict[str, Column],
    *,
    occasions: Sequence[Column] = (),
    after_history: Sequence[Column],
    groups: Sequence[str],
) -> Catalogue:
    """The draft catalogue, with the columns after the history read as the counts of `groups`, then covariates."""
    covariate_count = len(after_history) - len(groups)
    names = options.covariates or [f"cov{number}" for number in range(1, covariate_count + 1)]
    if len(names) != covariate_count:
        raise HmmcrError(
            f"{table.source}: has {len(after_history)} columns after the history, not {len(groups)} groups and "
            f"{len(names)} covariates. Check {keyword('groups')} and {keyword('covariates')}."
        )
    group_columns = list(zip(groups, after_history[: len(groups)], strict=True))
    renamed = {}
    for column, name in zip(after_history[len(groups) :], names, strict=True):
        renamed[column] = attrs.evolve(column, name=name)
    in_use = {*roles.values(), *occasions, *after_history}
    table = attrs.evolve(table, columns=[renamed.get(column, column) for column in table.columns if column in in_use])

    # A covariate that the user names sex or mother takes that role.
    covariate_table = attrs.evolve(table, columns=list(renamed.values()))
    roles = find_roles(covariate_table, chosen={}, wanted=("sex", "mother")) | roles
    return read_histories(table, options, roles, occasions=occasions, groups=group_columns)
