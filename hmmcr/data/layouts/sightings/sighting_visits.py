"""The visits within each season of a long table, from its column of visits or from its dates."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.history_forms import folded
from hmmcr.data.layouts.survey_design import moved_to, years_at_intervals
from hmmcr.data.option_wording import option_name
from hmmcr.data.parsing.cell_values import missing_rows, refuse_first
from hmmcr.data.parsing.column_names import fold
from hmmcr.data.parsing.dates import label_order, row_days
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.data.read_options import ReadOptions
from hmmcr.support.errors import HmmcrError, listed

VISIT_NAME = re.compile(
    r"(visit|sec(ondary)?(_?(occasion|occ|session|period|sample))?|night|replicate|survey|trip)(_?(id|no|nr|num|number))?"
)
# Beside a column of seasons, these are visits. Alone, they are the occasions.
VISIT_BESIDE_SEASON = ("occasion", "session")
SEASON_NAME = re.compile(r"year|yr|season|session|primary.*")


class RowVisits(NamedTuple):
    """When each row's sighting was made."""

    visits: NDArray[np.int64]
    """(seasons,) the number in each."""
    visit_of_row: NDArray[np.int64]
    """(rows,) counted from 0 within the row's season."""


def visit_column(table: CellTable) -> Column | None:
    """The column whose name says that it holds visits."""
    names = {column: fold(column.name) for column in table.columns}
    named = [column for column, name in names.items() if VISIT_NAME.fullmatch(name)]
    if named:
        return min(named, key=lambda column: not names[column].startswith(("visit", "sec")))
    for visit_name in VISIT_BESIDE_SEASON:
        has_season = any(SEASON_NAME.fullmatch(name) for name in names.values() if name != visit_name)
        for column, name in names.items():
            if name == visit_name and has_season:
                return column
    return None


def row_visits(
    table: CellTable,
    roles: dict[str, Column],
    options: ReadOptions,
    years: NDArray[np.int64],
    season_of_row: NDArray[np.int64],
    is_live: NDArray[np.bool_],
) -> RowVisits | None:
    """The visits, or None if the table has neither a column of them nor dates. A death makes no visit."""
    visit_of_row = np.zeros(len(table), np.int64)
    if not is_live.all():
        roles = {role: column.take(is_live) for role, column in roles.items()}
        table = table.take(is_live)
    live = live_visits(table, roles, options, years, season_of_row[is_live])
    if live is None:
        return None
    visit_of_row[is_live] = live.visit_of_row
    return RowVisits(live.visits, visit_of_row)


def live_visits(
    table: CellTable,
    roles: dict[str, Column],
    options: ReadOptions,
    years: NDArray[np.int64],
    season_of_row: NDArray[np.int64],
) -> RowVisits | None:
    """The same for a table with no deaths."""
    if "visit" in roles:
        column = roles["visit"]
        refuse_first(table, column, missing_rows(column), "names no visit.", roles["id"])
        times = label_order(table, column, roles["id"], options)
        is_numbered = counts_from_one(times, season_of_row, options)
    else:
        days = row_days(table, roles, options)
        if days is None:
            return None
        times, is_numbered = days, False

    visit_of_row = times - 1
    visits = np.zeros(len(years), np.int64)
    for season in range(len(years)):
        is_in_season = season_of_row == season
        if not is_numbered:
            _, visit_of_row[is_in_season] = np.unique(times[is_in_season], return_inverse=True)
        visits[season] = visit_of_row[is_in_season].max(initial=0) + 1

    for season, stated in enumerate(stated_visits(table.source, years, options)):
        # Only numbers can show which of the visits had no sighting.
        if stated and (stated < visits[season] or (stated > visits[season] and not is_numbered)):
            row = int(np.where(season_of_row == season, visit_of_row, -1).argmax())
            raise HmmcrError(
                f"{table.place(row, roles['id'])}: is on visit {visits[season]}, the last of season {years[season]}, "
                f"but {option_name('visits')} gives that season {stated}."
            )
        visits[season] = max(visits[season], stated)
    return RowVisits(visits, visit_of_row)


def counts_from_one(times: NDArray[np.int64], season_of_row: NDArray[np.int64], options: ReadOptions) -> bool:
    """Whether each season numbers its visits from 1, so that a number with no row is a visit with no sighting."""
    if times.min() < 1:
        return False
    if options.visits:
        return bool(times.max() <= max(options.visits))
    numbers = np.unique(times)
    season_and_number = np.unique(season_of_row * (numbers[-1] + 1) + times)
    starts_again = len(season_and_number) > len(numbers) or season_of_row.max() == 0
    # Days of the month, or the serial numbers of trips, leave most numbers unused.
    return bool(starts_again and numbers[0] == 1 and numbers[-1] < 2 * len(numbers))


def stated_visits(source: str, years: NDArray[np.int64], options: ReadOptions) -> list[int]:
    """For each year that has a row, the number of visits that the user gives, or 0."""
    if not options.visits:
        return [0] * len(years)
    visits_of_year = visits_by_year(source, years, options)
    return [visits_of_year.get(year, 0) for year in years.tolist()]


def visits_by_year(source: str, years: NDArray[np.int64], options: ReadOptions) -> dict[int, int]:
    """The user's visits, which may be for every season of the study or for those that have a row."""
    visits = options.visits or ()
    first, last = options.years or (int(years[0]), int(years[-1]))
    for seasons in (years_at_intervals(options, first, last), np.arange(first, last + 1), years):
        if seasons is not None and len(seasons) == len(visits):
            return dict(zip(seasons.tolist(), visits, strict=True))
    raise HmmcrError(f"{source}: has the seasons {listed(years)}, but {option_name('visits')} gives {len(visits)}.")


def with_empty_seasons(draft: Catalogue, visits_of_year: dict[int, int]) -> Catalogue:
    """The draft with the user's visits in the seasons that have no row."""
    draft = moved_to(draft, np.union1d(draft.years, list(visits_of_year)), cause=option_name("visits"))
    assert draft.visits is not None
    assert draft.visit_events is not None
    visits = np.array([visits_of_year.get(year, own) for year, own in zip(draft.years, draft.visits, strict=True)])
    # A new season has one empty visit, which is repeated.
    copies = np.repeat(visits // draft.visits, draft.visits)
    return attrs.evolve(draft, visits=visits, visit_events=np.repeat(draft.visit_events, copies, axis=1))


def from_numbered_visits(draft: Catalogue, visits: Sequence[int]) -> Catalogue:
    """The draft by season, for a table whose only times number the visits of the whole study."""
    if draft.found_dead is not None:
        raise HmmcrError(f"{draft.source}: with deaths and visits, the table needs dates, or columns year and visit.")
    first = 1 if 1 <= draft.years[0] <= sum(visits) else draft.years[0]
    last = max(draft.years[-1], first + sum(visits) - 1) if first == 1 else draft.years[-1]
    plain = moved_to(draft, np.arange(first, last + 1), cause=option_name("visits"))
    return folded(plain, visits, with_deaths=False)
