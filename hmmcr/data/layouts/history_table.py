"""Tables with a row for each animal, or for each group of animals with one history."""

import math
import re
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue import NOT_SEEN, Catalogue
from hmmcr.data.history_forms import folded, visits_not_given, warn_of_pairs
from hmmcr.data.layouts.animal_traits import AnimalTraits
from hmmcr.data.layouts.history_strings import string_events
from hmmcr.data.layouts.numbered_covariates import join_numbered_covariates
from hmmcr.data.layouts.occasion_columns import column_events, in_order_of_time, years_in_names
from hmmcr.data.layouts.survey_design import label_occasions
from hmmcr.data.option_wording import column_advice, option_advice
from hmmcr.data.parsing.account import account, note_other_columns
from hmmcr.data.parsing.cell_values import is_repeat, parse_number, removed_rows, signed_counts
from hmmcr.data.parsing.column_names import USUAL_NAMES, find_roles, fold
from hmmcr.data.parsing.text_columns import CellTable, Column, text_array
from hmmcr.data.read_options import LIVE_DEAD, ONE_SEASON, VISITS, ReadOptions
from hmmcr.data.weighing.odd_ids import names_no_animal, unidentified_rows, warn_of_errors_in_ids, warn_of_unidentified
from hmmcr.data.weighing.sighting_columns import ENOUGH_ROWS
from hmmcr.data.weighing.sums import is_times_seen
from hmmcr.support.errors import HmmcrError, listed, warn

ROLES_BESIDE_ID = ("ch", "freq", "removed", "sex", "mother")
# What R and pandas call the column of row names when they write a table and read it again.
ROW_NAMES = re.compile("|x|name|unnamed_0")
MAYBE_FREQUENCY = re.compile("counts?|n|number|eff|effectif|sample_size")

GroupColumns = Sequence[tuple[str, Column]]
"""Each group's name, and its column of counts."""


def history_roles(table: CellTable, options: ReadOptions) -> dict[str, Column]:
    """The columns with a role. The id and the frequency are guessed if none has the name."""
    is_id_named = "id" in options.columns or any(fold(column.name) == "id" for column in table.columns)
    roles = find_roles(table, options.columns, ("id", *ROLES_BESIDE_ID) if is_id_named else ROLES_BESIDE_ID)
    free = table.columns_except(roles.values())
    if not is_id_named:
        ids = likely_ids(table, free)
        if ids is not None:
            roles["id"] = ids
    if "id" in roles and "ch" in roles and not options.columns.keys() & {"id", "ch"}:
        refuse_swapped_histories(table, roles["id"], roles["ch"])
    # Where animals have names, a row is one animal, and a column such as "count" is a covariate.
    names_animals = "id" in roles and roles["id"].name != ""
    if "freq" not in roles and "freq" not in options.columns and not names_animals:
        frequencies = likely_frequencies(table, free)
        if frequencies is not None:
            roles["freq"] = frequencies
    return roles


def refuse_swapped_histories(table: CellTable, ids: Column, histories: Column) -> None:
    """Refuse a table whose ids are written as histories are, while its histories are not."""
    if len(table) >= ENOUGH_ROWS and holds_plain_histories(ids) and not holds_plain_histories(histories):
        raise HmmcrError(
            f"{table.source}: {ids.name} holds what look like histories, and {histories.name} does not. Choose with "
            f"{column_advice(ch=ids.name, id=histories.name)} or {column_advice(ch=histories.name)}."
        )


def holds_plain_histories(column: Column) -> bool:
    """Whether every cell is a string of 0 and 1, and all are of one length."""
    return len({len(cell) for cell in column.levels}) == 1 and not "".join(column.levels).strip("01.")


def likely_ids(table: CellTable, free: Sequence[Column]) -> Column | None:
    """Of the columns that are named or placed like an id, the first that tells every row apart."""
    candidates = []
    for column in free:
        name = fold(column.name)
        if USUAL_NAMES["id"].fullmatch(name) or name.endswith("_id"):
            candidates.append(column)
    if free:
        first = free[0]
        leads_a_large_table = len(table) >= ENOUGH_ROWS and first is table.columns[0]
        if ROW_NAMES.fullmatch(fold(first.name)) or (leads_a_large_table and holds_names(first)):
            candidates.append(first)
    return next((column for column in candidates if len(column.levels) == len(table)), None)


def holds_names(column: Column) -> bool:
    """Whether a column starts with a word, or holds the numbers from 1: a measurement does neither."""
    starts_with_word = math.isnan(parse_number(column.levels[0]))
    return starts_with_word or all(level == str(number) for number, level in enumerate(column.levels, start=1))


def likely_frequencies(table: CellTable, free: Sequence[Column]) -> Column | None:
    """The first column with a name such as count, with a warning."""
    for column in free:
        if MAYBE_FREQUENCY.fullmatch(fold(column.name)):
            warn(
                f"{table.source}: {column.name} was read as the number of animals with each history. Confirm it with "
                f"{column_advice(freq=column.name)}, or keep it as a covariate with {column_advice(freq=None)}"
            )
            return column
    return None


def read_histories(
    table: CellTable,
    options: ReadOptions,
    roles: dict[str, Column],
    *,
    occasions: Sequence[Column] = (),
    groups: GroupColumns = (),
    factors: Sequence[Column] = (),
) -> Catalogue:
    """The draft catalogue. Histories are in `occasions`, or else in the role `ch`. `factors` stay text."""
    ids = roles.get("id")
    if ids is not None:
        warn_of_errors_in_ids(table, ids)
    years = None
    ordered: list[Column] = []
    if occasions:
        ordered, years = in_order_of_time(table, list(occasions))
        codes, events = column_events(table, ordered, ids, options)
    else:
        codes, events = string_events(table, roles["ch"], ids, options)
    plain = Catalogue(
        ids=row_ids(table, ids),
        years=np.arange(1, events.shape[1] + 1),
        events=events,
        codes=codes,
        rows=table.lines,
        source=table.source,
    )
    draft = by_occasion(plain, years, years_in_names(ordered), options)
    is_guessed = table.has_header and "freq" in roles and "freq" not in options.columns
    if is_guessed and is_times_seen(table, roles["freq"], (events > NOT_SEEN).sum(axis=1)):
        roles = {role: column for role, column in roles.items() if role != "freq"}
    if not groups and "freq" in roles:
        groups = [("", roles["freq"])]

    count_columns = [column for _, column in groups]
    covariate_columns = table.columns_except([*roles.values(), *occasions, *count_columns])
    note_history_columns(roles, ordered, groups, covariate_columns)
    traits = AnimalTraits(table=table, ids=draft.ids, animal_of_row=np.arange(len(table)))
    traits.add_columns(roles, covariate_columns, options.sex_conflicts, factors=factors)
    join_numbered_covariates(traits, draft.years)
    removed = removed_rows(table, roles["removed"], ids) if "removed" in roles else np.zeros(len(table), bool)
    draft = attrs.evolve(draft, removed=removed, **traits.catalogue_fields())
    if groups:
        draft = with_counts(draft, table, groups, ids)
    if ids is not None:
        draft = without_unidentified(draft, table, ids)
    is_read_plainly = draft.visits is None and draft.found_dead is None
    if is_read_plainly and years is None and options.histories != "live":
        warn_of_pairs(draft)
    return draft


def note_history_columns(
    roles: dict[str, Column], occasions: Sequence[Column], groups: GroupColumns, covariates: Sequence[Column]
) -> None:
    """Put each column's use in the account."""
    used = account().used
    used.append(f"ids from {roles['id'].name or 'the first column'}" if "id" in roles else "ids from the rows' order")
    if occasions:
        used.append(f"occasions from {len(occasions)} columns, {occasions[0].name} to {occasions[-1].name}")
    else:
        used.append(f"histories from {place_of(roles['ch'])}")
    if "freq" not in roles and groups:
        used.append(f"numbers of animals from {listed(place_of(column) for _, column in groups)}")
    note_other_columns(roles, covariates)


def place_of(column: Column) -> str:
    """Its name. Those of an .inp file are worded for messages about one cell."""
    return "column 1" if column.name == "the history" else column.name.removeprefix("the value in ")


def without_unidentified(draft: Catalogue, table: CellTable, ids: Column) -> Catalogue:
    """A row such as "unknown" pools the sightings of many animals. One with a blank id is still one history."""
    is_unidentified = unidentified_rows(ids, blanks_too=False)
    if not is_unidentified.any() or draft.rows is None:
        return draft
    warn_of_unidentified(table, ids, is_unidentified)
    return draft.take(~np.isin(draft.rows, table.lines[is_unidentified]))


def by_occasion(
    plain: Catalogue, years: NDArray[np.int64] | None, named_years: NDArray[np.int64] | None, options: ReadOptions
) -> Catalogue:
    """The histories by true occasions, with their years.

    `years` are those of columns that are one year each. `named_years` has the year in each column's name, even where
    several share one, as in 2001_1, 2001_2.
    """
    if options.death is not None:
        raise HmmcrError(
            f"{plain.source}: has a history on each row, and a death event belongs in a table of sightings. "
            f"Write the histories as live-dead pairs, and give {option_advice('histories', LIVE_DEAD)}."
        )
    seasons = None
    visits = options.visits
    if named_years is not None and years is None:
        seasons, columns_by_season = np.unique(named_years, return_counts=True)
        if options.histories == VISITS and not visits:
            visits = tuple(columns_by_season.tolist())
    if options.histories == VISITS and not visits:
        raise visits_not_given(plain.source)
    if options.histories == ONE_SEASON and not visits and options.years and len(set(options.years)) == 1:
        visits = (plain.occasions,)

    draft = plain
    if visits or options.reads_deaths:
        if years is not None and options.reads_deaths:
            raise HmmcrError(f"{plain.source}: has one column for each year, where live-dead pairs need two.")
        draft = folded(plain, visits, options.reads_deaths)
        years = seasons if seasons is not None and len(seasons) == draft.occasions else None
    if years is None:
        years = label_occasions(plain.source, draft.occasions, options)
    return attrs.evolve(draft, years=years)


def row_ids(table: CellTable, ids: Column | None) -> NDArray[Any]:
    """(rows,) distinct text. With no column of ids the rows are numbered, and an empty id becomes such as "row 7"."""
    if ids is None:
        most_digits = len(str(len(table)))
        return np.arange(1, len(table) + 1).astype(f"U{most_digits}")
    is_unnamed = ids.rows_where(map(names_no_animal, ids.levels))
    is_duplicate = is_repeat(ids.index) & ~is_unnamed
    if is_duplicate.any():
        row = int(is_duplicate.argmax())
        earlier_row = (ids.index == ids.index[row]).argmax()
        raise HmmcrError(
            f"{table.place(row, ids)}: has the same id as row {table.lines[earlier_row]}. Join the rows if they are "
            f"one animal; if they are not, number the rows instead with {column_advice(id=None)}"
        )
    if not is_unnamed.any():
        return ids.texts()
    return text_array([f"row {table.lines[row]}" if is_unnamed[row] else ids[row] for row in range(len(table))])


# Counts are weights in sums of floats, which hold whole numbers exactly up to here.
MOST_ANIMALS_COUNTED = 2**53


def with_counts(draft: Catalogue, table: CellTable, groups: GroupColumns, ids: Column | None) -> Catalogue:
    """One row for each count that is not 0. A row with only zeros stays, to be reported."""
    signed = np.column_stack([signed_counts(table, column, ids) for _, column in groups])  # (rows, groups)
    if np.abs(signed).sum(dtype=float) > MOST_ANIMALS_COUNTED:
        raise HmmcrError(f"{table.source}: the frequencies add up to more animals than can be counted.")
    is_kept = signed != 0
    has_only_zeros = ~is_kept.any(axis=1)
    is_kept[has_only_zeros, 0] = True
    table_row, group = np.nonzero(is_kept)  # both (kept,)
    group_names = text_array([name for name, _ in groups])[group]

    if len(table_row) > len(table):
        draft = draft.take(table_row)
        # A history with animals in several groups needs an id for each.
        is_split = is_kept.sum(axis=1) > 1
        new_ids = []
        for name, group_name, is_shared in zip(draft.ids, group_names, is_split[table_row].tolist(), strict=True):
            new_ids.append(f"{name}:{group_name}" if is_shared else name)
        draft = attrs.evolve(draft, ids=text_array(new_ids))
    if len(groups) > 1:
        draft = attrs.evolve(draft, covariates={"group": group_names, **draft.covariates})
    frequencies = signed[is_kept]
    return attrs.evolve(draft, counts=np.abs(frequencies), removed=draft.removed | (frequencies < 0))
