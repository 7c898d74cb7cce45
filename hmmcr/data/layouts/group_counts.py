"""How many of the columns after a history are counts of animals, one for each group, and how many are covariates.

MARK's format does not say. The first rule that applies decides:

1. Counts end before the first column that is not whole numbers. One column left is one group.
2. A number that the file's comments state stands, unless the columns contradict it.
3. Columns of which each record uses exactly one are the groups.
4. If each history appears once and the columns look like counts, all are groups.
5. Otherwise the file is refused.

Throughout, `groups_used[row, k]` is how many of the columns up to and including k are not zero in that row.
"""

import itertools
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.layouts.history_table import ENOUGH_ROWS
from hmmcr.data.option_wording import groups_advice
from hmmcr.data.parsing.cell_values import signed_counts
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.support.errors import HmmcrError, warn

WHOLE_NUMBER = re.compile(r"[-+]?[0-9]{1,12}")
# A file of pooled histories lists each once. The margin lets a few be listed twice.
POOLED_SHARE_OF_DISTINCT = 0.9


def holds_whole_numbers(column: Column) -> bool:
    """Whether every cell could be a count."""
    return all(map(WHOLE_NUMBER.fullmatch, column.levels))


def count_groups(
    table: CellTable, histories: Column, after_history: Sequence[Column], stated: int | None = None
) -> int:
    """The number of groups, with a warning if it is in doubt. `stated` is what the file's comments say."""
    whole_columns = list(itertools.takewhile(holds_whole_numbers, after_history))
    most_groups = len(whole_columns)
    if most_groups <= 1:
        return 1
    signed = np.column_stack([signed_counts(table, column) for column in whole_columns])  # (rows, most_groups)
    groups_used = np.cumsum(signed != 0, axis=1)
    if stated and stated <= most_groups and is_credible(groups_used, stated):
        return stated
    # The leading columns of which no row uses more than one.
    exclusive = int((groups_used.max(axis=0) <= 1).sum())
    if exclusive == most_groups:
        return most_groups

    distinct_share = share_of_distinct_histories(histories, signed)
    last_column_is_group = proves_another_group(groups_used, most_groups - 1)
    if hold_every_animal(signed[:, :exclusive], distinct_share):
        groups = exclusive
    elif distinct_share > POOLED_SHARE_OF_DISTINCT and (last_column_is_group or rise_together(np.abs(signed))):
        groups = most_groups
    else:
        raise HmmcrError(
            f"{table.place(0)}: the {most_groups} columns of whole numbers after the history could be group counts or "
            f"covariates. Say how many are groups with {groups_advice()}, from 1 to {most_groups}."
        )
    if groups < most_groups or not last_column_is_group:
        warn(
            f"{table.source}: of the {len(after_history)} columns after the history, {groups} were read as group "
            f"counts and {len(after_history) - groups} as covariates. Confirm or change it with {groups_advice()}."
        )
    return groups


# With the right number of groups, rows have animals in them. The margin allows for records that were set to zero.
FEWEST_GROUPS_USED_ON_AVERAGE = 0.5


def is_credible(groups_used: NDArray[np.int64], groups: int) -> bool:
    """Whether the columns bear out a stated number of groups."""
    has_animals = groups_used[:, groups - 1].mean() > FEWEST_GROUPS_USED_ON_AVERAGE
    return bool(has_animals and not proves_another_group(groups_used, groups))


def proves_another_group(groups_used: NDArray[np.int64], groups: int) -> bool:
    """Whether the column after the first `groups` holds the only animals of some row, and holds zeros too.

    A column that is never zero proves nothing: it may be a covariate, beside a record that was set to zero.
    """
    if groups >= groups_used.shape[1]:
        return False
    has_no_animals_yet = groups_used[:, groups - 1] == 0
    uses_next = groups_used[:, groups] > groups_used[:, groups - 1]
    return bool((uses_next & has_no_animals_yet).any() and not uses_next.all())


def share_of_distinct_histories(histories: Column, signed: NDArray[np.int64]) -> float:
    """Distinct histories for each row. One that ends in a loss on capture is distinct from its twin that does not."""
    has_loss = (signed < 0).any(axis=1)
    history_and_loss = histories.index * 2 + has_loss
    return len(np.unique(history_and_loss)) / len(signed)


def hold_every_animal(exclusive: NDArray[np.int64], distinct_share: float) -> bool:
    """Whether these (rows, columns), of which no row uses more than one, are all the groups."""
    rows, columns = exclusive.shape
    if not (exclusive != 0).any(axis=1).all():
        return False
    if columns > 1:
        return True
    # One column is enough if it shows a record for each animal: all ones, in many rows or with a history repeated.
    return bool(np.abs(exclusive).max() == 1 and (rows >= ENOUGH_ROWS or distinct_share < 1))


# A judgement: a higher one would refuse more files of true groups, and a lower one take more covariates for counts.
LEAST_CORRELATION_OF_COUNTS = 0.5


def rise_together(counts: NDArray[np.int64]) -> bool:
    """Whether every column of (rows, columns) is correlated with the first, on a log scale.

    A history that is common in one group is common in the others; a covariate has no such tie.
    """
    has_constant_column = not np.ptp(counts, axis=0).all()
    if len(counts) < ENOUGH_ROWS or has_constant_column:
        return False
    correlations = np.corrcoef(np.log1p(counts).T)  # (columns, columns)
    return bool((correlations[0] > LEAST_CORRELATION_OF_COUNTS).all())
