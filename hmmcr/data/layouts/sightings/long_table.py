"""Long tables: one row for each sighting."""

import re
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue import NOT_LOOKED_FOR, NOT_SEEN, SIGHTED, Catalogue
from hmmcr.data.catalogue_fields import visit_starts
from hmmcr.data.history_forms import season_events
from hmmcr.data.layouts.animal_traits import AnimalTraits
from hmmcr.data.layouts.event_codes import check_event_cells, fill_blanks, fold_code, number_codes, translate
from hmmcr.data.layouts.sightings.death_rows import death_codes, found_dead_of
from hmmcr.data.layouts.sightings.sighting_roles import identified_sightings, note_columns, time_column
from hmmcr.data.layouts.sightings.sighting_visits import (
    from_numbered_visits,
    row_visits,
    visits_by_year,
    with_empty_seasons,
)
from hmmcr.data.layouts.survey_design import check_size
from hmmcr.data.option_wording import advice, column_advice, option_name
from hmmcr.data.parsing.cell_values import refuse_first, removed_rows, signed_counts
from hmmcr.data.parsing.column_names import DETECTED, fold
from hmmcr.data.parsing.dates import row_days
from hmmcr.data.parsing.text_columns import CellTable, Column, text_array
from hmmcr.data.read_options import ReadOptions
from hmmcr.support.errors import HmmcrError, listed, unknown, warn


def read_sightings(table: CellTable, options: ReadOptions) -> Catalogue:
    """The draft catalogue, with animals in order of appearance and only the years that have a row."""
    table, roles, year_of_row = identified_sightings(table, options)
    ids = roles["id"]
    warn_of_alike_ids(table, ids)
    animal_of_row = ids.index.astype(np.int64)
    years, occasion_of_row = np.unique(year_of_row, return_inverse=True)
    check_size(table.source, len(ids.levels), years)

    covariate_columns = table.columns_except(roles.values())
    note_columns(roles, time_column(roles, options), covariate_columns)
    traits = AnimalTraits(
        table=table, ids=text_array(ids.levels), animal_of_row=animal_of_row, occasion_of_row=occasion_of_row
    )
    traits.add_columns(roles, covariate_columns, options.sex_conflicts)
    _, first_rows = np.unique(animal_of_row, return_index=True)
    counts, removed = counts_and_losses(table, roles, first_rows)
    draft = Catalogue(
        years=years,
        counts=counts,
        removed=removed,
        rows=table.lines[first_rows],
        source=table.source,
        **history_fields(table, roles, options, years, occasion_of_row),
        **traits.catalogue_fields(),
    )
    if draft.visits is None:
        warn_of_odd_shape(table, roles, covariate_columns, draft.events)
    if draft.visits is None and options.visits:
        return from_numbered_visits(draft, options.visits)
    if options.visits:
        return with_empty_seasons(draft, visits_by_year(table.source, years, options))
    return draft


def history_fields(
    table: CellTable,
    roles: dict[str, Column],
    options: ReadOptions,
    years: NDArray[np.int64],
    occasion_of_row: NDArray[np.int64],
) -> dict[str, Any]:
    """The codes, events, visits and deaths, as keyword arguments of `Catalogue`."""
    ids = roles["id"]
    column = code_column(table, roles, options)
    deaths = death_codes(table.source, set(column.levels), options)
    is_live = ~column.rows_where(code in deaths for code in column.levels)
    fields: dict[str, Any] = {}
    if options.reads_deaths:
        is_sighting = is_live & column.rows_where(code not in ("0", ".") for code in column.levels)
        days = row_days(table, roles, options)
        fields["found_dead"] = found_dead_of(table, ids, ~is_live, is_sighting, occasion_of_row, days)

    visits = row_visits(table, roles, options, years, occasion_of_row, is_live) if options.reads_visits else None
    if visits is None:
        year_of_slot, slot_of_row = years, occasion_of_row
    else:
        year_of_slot = np.repeat(years, visits.visits)
        slot_of_row = visit_starts(visits.visits)[occasion_of_row] + visits.visit_of_row
        check_size(table.source, len(ids.levels), range(len(year_of_slot)))
    # A death is no event of a visit, and "not seen" gives way to any other row.
    column = column.relabel(["0" if code in deaths else code for code in column.levels])
    cell_of_row = ids.index.astype(np.int64) * len(year_of_slot) + slot_of_row
    codes, events = strongest_events(table, ids, column, options, year_of_slot, cell_of_row)
    if visits is not None:
        fields |= {"visits": visits.visits, "visit_events": events}
        events = season_events(events, visits.visits)
    return fields | {"codes": codes, "events": events}


def counts_and_losses(
    table: CellTable, roles: dict[str, Column], first_rows: NDArray[np.intp]
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """For each id, the animals that it stands for, and whether any of its rows marks a loss on capture."""
    ids = roles["id"]
    counts = np.ones(len(first_rows), np.int64)
    removed = np.zeros(len(first_rows), bool)
    if "freq" in roles:
        signed = signed_counts(table, roles["freq"], ids)  # (rows,)
        counts = np.abs(signed[first_rows])
        remedy = column_advice(freq=None)
        fault = f"differs from the animal's first row. If it is not a number of animals, give {remedy}"
        refuse_first(table, roles["freq"], np.abs(signed) != counts[ids.index], fault, ids)
        removed[ids.index[signed < 0]] = True
    if "removed" in roles:
        is_loss = removed_rows(table, roles["removed"], ids)
        removed[ids.index[is_loss]] = True
    return counts, removed


def warn_of_alike_ids(table: CellTable, ids: Column) -> None:
    """Warn of ids such as w1 and W1, which may be one animal."""
    if len({name.casefold() for name in ids.levels}) == len(ids.levels):
        return
    spellings = Counter(name.casefold() for name in ids.levels)
    alike = sorted((name for name in ids.levels if spellings[name.casefold()] > 1), key=str.casefold)
    warn(f"{table.source}: ids that differ only in letter case are different animals: {listed(alike)}.")


def warn_of_odd_shape(
    table: CellTable, roles: dict[str, Column], covariate_columns: list[Column], events: NDArray[np.int8]
) -> None:
    """Warn of histories that suggest a column in the wrong role."""
    animals, occasions = events.shape
    # With only two animals or two years, a full grid is no surprise.
    if "event" not in roles and covariate_columns and min(animals, occasions) > 2 and events.all():
        warn(
            f"{table.source}: every animal has a row in every year, and each row counts as a sighting. "
            f"If a column says whether it was seen, name it with {column_advice(event='NAME')}."
        )
    resightings = len(table) - animals
    if occasions == 1 and resightings > 1:
        warn(
            f"{table.source}: all sightings fall in one year, which is one occasion. For shorter occasions, "
            f"number them in a column and name it with {column_advice(year='NAME')}."
        )


def code_column(table: CellTable, roles: dict[str, Column], options: ReadOptions) -> Column:
    """The code of each row. With no column of events, every row is a bare sighting."""
    column = roles["event"] if "event" in roles else Column("event", [""], np.zeros(len(table), np.int32))
    check_event_cells(table, column, roles["id"])
    are_detections = bool(re.fullmatch(DETECTED, fold(column.name)))
    translated = translate(column.levels, options.codes, are_detections=are_detections)
    code_of_cell = fill_blanks(translated, SIGHTED, table.source)
    return column.relabel([code_of_cell[level] for level in column.levels])


def strongest_events(
    table: CellTable,
    ids: Column,
    column: Column,
    options: ReadOptions,
    years: NDArray[np.int64],
    cell_of_row: NDArray[np.int64],
) -> tuple[tuple[str, ...], NDArray[np.int8]]:
    """The codes and the events, from a `column` of codes. `cell_of_row` is each row's place in the flattened events.

    The events are (animals, years), where a year comes once for each of its visits.

    Where an animal has several rows in a year, the strongest wins. From the weakest: not seen, nobody looked, a bare
    sighting, a named event, and the events that the user prefers. Two named events, neither preferred, are refused.
    """
    codes, event_of_code = number_codes(column.levels, table.source)
    event_of_row = np.array([event_of_code[code] for code in column.levels], np.int8)[column.index]
    weak = [NOT_LOOKED_FOR]
    if SIGHTED in event_of_code:
        weak.append(event_of_code[SIGHTED])
    preferred = [event_of_code[code] for code in preferred_codes(options, codes)]
    named_rows = np.flatnonzero(~np.isin(event_of_row, [NOT_SEEN, *weak, *preferred]))

    # Later writes win, so the weakest go first. Named rows go backwards, so that the first in the file stands.
    events = np.full(len(ids.levels) * len(years), NOT_SEEN, np.int8)
    for event in weak:
        events[cell_of_row[event_of_row == event]] = event
    events[cell_of_row[named_rows[::-1]]] = event_of_row[named_rows[::-1]]
    for event in reversed(preferred):
        events[cell_of_row[event_of_row == event]] = event

    winners = events[cell_of_row[named_rows]]
    clashing_rows = named_rows[(winners != event_of_row[named_rows]) & ~np.isin(winners, preferred)]
    if len(clashing_rows):
        row = clashing_rows[0]
        year = years[cell_of_row[row] % len(years)]
        earlier_code = codes[events[cell_of_row[row]]]
        animals = [ids.levels[animal] for animal in np.unique(ids.index[clashing_rows]).tolist()]
        raise conflicting_events(f"{table.place(row, ids)}, year {year}", earlier_code, column[row], animals)
    return codes, events.reshape(-1, len(years))


def preferred_codes(options: ReadOptions, codes: tuple[str, ...]) -> list[str]:
    """The user's preferences, strongest first. Each must occur in the table."""
    preferred = [fold_code(code) for code in options.prefer]
    for code in preferred:
        if code not in codes:
            raise unknown(option_name("prefer"), "event code", code, codes[1:])
    return preferred


def conflicting_events(place: str, earlier: str, later: str, animals: list[str]) -> HmmcrError:
    """The error for two named events in one animal's year."""
    remedy = advice(command=f"--prefer {earlier},{later}", python=f"prefer={[earlier, later]!r}")
    return HmmcrError(
        f"{place}: has the conflicting events '{earlier}' and '{later}'. "
        f"Say which wins, as in {remedy}. Animals affected: {listed(animals)}."
    )
