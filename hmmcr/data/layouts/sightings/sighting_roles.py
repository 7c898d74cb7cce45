"""The role of each column in a table of sightings: suggested by its name, and then weighed against its cells."""

from contextlib import nullcontext

import attrs
import numpy as np
from numpy.typing import NDArray

from hmmcr.data.layouts.sightings.death_rows import column_of_deaths
from hmmcr.data.layouts.sightings.sighting_visits import visit_column
from hmmcr.data.option_wording import column_advice
from hmmcr.data.parsing.account import account, note_other_columns
from hmmcr.data.parsing.column_names import column_named, find_roles
from hmmcr.data.parsing.dates import goes_by_date, row_years
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.data.read_options import ReadOptions
from hmmcr.data.weighing import odd_ids
from hmmcr.data.weighing.odd_years import checked_years
from hmmcr.data.weighing.sighting_columns import chosen_id, refuse_rows_of_absence, time_role
from hmmcr.data.weighing.sums import is_times_seen
from hmmcr.support.errors import HmmcrError, collecting_warnings, listed

Roles = dict[str, Column]
ROLES_BESIDE_ID = ("year", "date", "month", "event", "sex", "mother", "freq", "removed")


def identified_sightings(table: CellTable, options: ReadOptions) -> tuple[CellTable, Roles, NDArray[np.int64]]:
    """The rows that name an animal, the columns with a role, and (rows,) each one's year."""
    roles = named_roles(table, options)
    free = table.columns_except(roles.values())
    if "id" not in roles and "id" not in options.columns:
        # Until the ids are known, a message can name only the row.
        nameless = Column("id", [""], np.zeros(len(table), np.int32))
        time = time_column(roles, options)
        try:
            times = years_of_rows(table, roles | {"id": nameless}, options, quietly=True)
        except HmmcrError:
            times = time.index.astype(np.int64)  # the fault is raised below, with its animal
        if len(np.unique(times)) == 1:
            times = roles.get("visit", time).index.astype(np.int64)
        ids = chosen_id(table, free, times)
        if ids is not None:
            roles["id"] = ids
    if "id" not in roles:
        raise absent_role(table, "id")

    table, roles = with_one_animal_in_each_row(table, roles, is_chosen="id" in options.columns)
    ids = roles["id"]
    years = years_of_rows(table, roles, options)
    weigh_counts_and_events(table, roles, options, years)
    return table, roles, checked_years(table, time_column(roles, options), ids, years, options)


def named_roles(table: CellTable, options: ReadOptions) -> Roles:
    """The columns that the user, or their names, give a role. Among them must be a year, a date or a visit."""
    visit = None
    if options.columns.get("visit"):
        visit = column_named(table, options.columns["visit"])
    elif options.reads_visits and "visit" not in options.columns:
        chosen = [column_named(table, name) for name in options.columns.values() if name]
        visit = visit_column(attrs.evolve(table, columns=table.columns_except(chosen)))
    columns = [attrs.evolve(column, name="") if column is visit else column for column in table.columns]
    wanted = ("id", *ROLES_BESIDE_ID) if "id" in options.columns else ROLES_BESIDE_ID
    roles = find_roles(attrs.evolve(table, columns=columns), options.columns, wanted)
    if visit is not None:
        roles["visit"] = visit
    if not roles.keys() & {"year", "date", "visit"}:
        raise absent_role(table, "year")

    has_both = "year" in roles and "date" in roles and not goes_by_date(roles, options)
    if has_both and "year" not in options.columns and time_role(table, roles["year"], roles["date"]) == "date":
        del roles["year"]
    return roles


def time_column(roles: Roles, options: ReadOptions) -> Column:
    """The column that gives each row's occasion."""
    if goes_by_date(roles, options):
        return roles["date"]
    return roles["year"] if "year" in roles else roles["visit"]


def years_of_rows(table: CellTable, roles: Roles, options: ReadOptions, quietly: bool = False) -> NDArray[np.int64]:
    """(rows,) all are 1 in a table that has only visits."""
    if "year" not in roles and "date" not in roles:
        return np.ones(len(table), np.int64)
    with collecting_warnings() if quietly else nullcontext():
        return row_years(table, roles, options)


def with_one_animal_in_each_row(table: CellTable, roles: Roles, is_chosen: bool) -> tuple[CellTable, Roles]:
    """Without the rows that name no animal. One that names several is refused, unless the user chose the column."""
    odd_ids.refuse_spoilt_ids(table, roles["id"])
    is_unidentified = odd_ids.unidentified_rows(roles["id"], blanks_too=True)
    if is_unidentified.any():
        odd_ids.warn_of_unidentified(table, roles["id"], is_unidentified)
        kept = table.take(~is_unidentified)
        roles = {role: kept.columns[table.columns.index(column)] for role, column in roles.items()}
        table = kept
    odd_ids.refuse_several_ids(table, roles["id"], only_warn=is_chosen)
    return table, roles


def weigh_counts_and_events(table: CellTable, roles: Roles, options: ReadOptions, years: NDArray[np.int64]) -> None:
    """Drop a frequency that only counts each animal's rows, and look for events that no name announces."""
    ids = roles["id"]
    rows_of_animal = np.bincount(ids.index)[ids.index]
    if "freq" in roles and "freq" not in options.columns and is_times_seen(table, roles["freq"], rows_of_animal):
        del roles["freq"]
    if "event" in roles or "event" in options.columns:
        return
    free = table.columns_except(roles.values())
    deaths = column_of_deaths(free, options) if options.reads_deaths else None
    if deaths is None:
        refuse_rows_of_absence(table, ids, free, years)
    else:
        roles["event"] = deaths


def absent_role(table: CellTable, role: str) -> HmmcrError:
    """The error for a table with no column for a role that it needs."""
    names = listed(column.name for column in table.columns)
    return HmmcrError(
        f"{table.source}: a table of sightings needs a column for the {role}; this one has {names}. "
        f"Name it with {column_advice(**{role: 'NAME'})}."
    )


def note_columns(roles: Roles, time: Column, covariates: list[Column]) -> None:
    """Put each column's use in the account."""
    events = f"events from {roles['event'].name}" if "event" in roles else "each row a sighting"
    account().used += [f"ids from {roles['id'].name}", f"times from {time.name}", events]
    if "visit" in roles and roles["visit"] is not time:
        account().used.append(f"visits from {roles['visit'].name}")
    note_other_columns(roles, covariates)
