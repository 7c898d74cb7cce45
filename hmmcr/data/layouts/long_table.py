"""Long tables: one row for each sighting."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue import NOT_LOOKED_FOR, NOT_SEEN, SIGHTED, Catalogue
from hmmcr.data.layouts.animal_traits import Traits
from hmmcr.data.layouts.event_codes import check_events, fill_blanks, fold_code, number_codes, translate
from hmmcr.data.layouts.survey_design import check_size
from hmmcr.data.parsing.cell_values import counts, flags, is_missing, refuse_first
from hmmcr.data.parsing.column_names import DETECTED, find_roles, fold, role_of
from hmmcr.data.parsing.dates import row_years
from hmmcr.data.parsing.text_columns import CellTable, Column, text_array
from hmmcr.data.read_options import Options
from hmmcr.support.errors import HmmcrError, listed, unknown, warn

ROLES = ("id", "year", "date", "month", "event", "sex", "mother", "freq", "removed")


def read_sightings(table: CellTable, options: Options) -> Catalogue:
    roles = sighting_roles(table, options)
    ids = roles["id"]
    refuse_first(table, ids, ids.where(map(is_missing, ids.levels)), "names no animal. Give one or delete the row.")
    warn_of_alike_ids(table, ids)
    years, occasion = np.unique(row_years(table, roles, options), return_inverse=True)
    check_size(table.source, len(ids.levels), years)
    others = [column for column in table.columns if column not in roles.values()]
    animal = ids.index.astype(np.int64)
    codes, events = yearly_events(table, roles, options, years, animal * len(years) + occasion)
    warn_of_odd_shape(table, roles, others, events)
    traits = Traits(table, text_array(ids.levels), animal, occasion)
    traits.add_columns(roles, others, options.sex_conflicts)
    first_rows = np.unique(animal, return_index=True)[1]
    numbers, removed = np.ones(len(first_rows), np.int64), np.zeros(len(first_rows), bool)
    if "freq" in roles:
        signed = counts(table, roles["freq"], ids)
        numbers = np.abs(signed[first_rows])
        fault = "differs from the animal's first row. If it is not a number of animals, give --column freq="
        refuse_first(table, roles["freq"], np.abs(signed) != numbers[animal], fault, ids)
        removed[animal[signed < 0]] = True
    if "removed" in roles:
        removed[animal[flags(table, roles["removed"], ids)]] = True
    return Catalogue(
        years=years,
        events=events,
        codes=codes,
        counts=numbers,
        removed=removed,
        rows=table.lines[first_rows],
        source=table.source,
        **traits.fields(),
    )


def sighting_roles(table: CellTable, options: Options) -> dict[str, Column]:
    roles = find_roles(table, options.columns, ROLES)
    if "id" not in roles:
        free = [column for column in table.columns if column.name and column not in roles.values()]
        likely = [column for column in free if fold(column.name).endswith(("_id", "name"))]
        if len(likely) == 1:
            roles["id"] = likely[0]
            warn(f"{table.source}: animals were told apart by {likely[0].name}. Confirm it with --column id=NAME.")
    for role, found in (("id", "id" in roles), ("year", "year" in roles or "date" in roles)):
        if not found:
            raise HmmcrError(
                f"{table.source}: a table of sightings needs a column for the {role}; this one has "
                f"{listed(column.name for column in table.columns)}. Name it with --column {role}=NAME."
            )
    return roles


def warn_of_odd_shape(
    table: CellTable, roles: dict[str, Column], others: list[Column], events: NDArray[np.int8]
) -> None:
    """Histories that suggest a column in the wrong role."""
    if "event" not in roles and others and min(events.shape) > 2 and events.all():
        warn(
            f"{table.source}: every animal has a row in every year, and each row counts as a sighting. "
            "If a column says whether it was seen, name it with --column event=NAME."
        )
    if len(events) == len(table) and any(role_of(column.name, {}) == "id" for column in others):
        warn(f"{table.source}: no {roles['id'].name} is repeated. If it only numbers the rows, give --column id=NAME.")
    if events.shape[1] == 1 and len(events) + 1 < len(table):
        warn(
            f"{table.source}: all sightings fall in one year, which is one occasion. For shorter occasions, "
            "number them in a column and name it with --column year=NAME."
        )


def warn_of_alike_ids(table: CellTable, ids: Column) -> None:
    if len({name.casefold() for name in ids.levels}) < len(ids.levels):
        spellings = Counter(name.casefold() for name in ids.levels)
        alike = sorted((name for name in ids.levels if spellings[name.casefold()] > 1), key=str.casefold)
        warn(f"{table.source}: ids that differ only in letter case are different animals: {listed(alike)}.")


def yearly_events(
    table: CellTable, roles: dict[str, Column], options: Options, years: NDArray[np.int64], cell: NDArray[np.int64]
) -> tuple[tuple[str, ...], NDArray[np.int8]]:
    """One event for each animal and year. `cell` is each row's place in the flattened histories."""
    ids = roles["id"]
    column = roles.get("event") or Column("event", [""], np.zeros(len(table), np.int32))
    check_events(table, column, ids)
    translated = translate(column.levels, options.codes, detections=bool(re.fullmatch(DETECTED, fold(column.name))))
    column = column.relabel(list(fill_blanks(translated, SIGHTED, table.source).values()))
    codes, numbers = number_codes(column.levels, table.source)
    preferred = [fold_code(code) for code in options.prefer]
    for code in (code for code in preferred if code not in codes):
        raise unknown("--prefer", "event code", code, codes[1:])
    events = np.zeros(len(ids.levels) * len(years), np.int8)
    said = np.array([numbers[code] for code in column.levels], np.int8)[column.index]
    # Later writes win: a named event outranks a bare sighting, and a preferred one outranks the rest.
    weak = [NOT_LOOKED_FOR, numbers.get(SIGHTED, NOT_LOOKED_FOR)]
    strong = [numbers[code] for code in reversed(preferred)]
    plain = np.flatnonzero(~np.isin(said, [NOT_SEEN, *weak, *strong]))
    for rows in (*(said == event for event in weak), plain[::-1], *(said == event for event in strong)):
        events[cell[rows]] = said[rows]
    kept = events[cell[plain]]
    clashes = plain[(kept != said[plain]) & ~np.isin(kept, strong)]
    if len(clashes):
        row = clashes[0]
        both = codes[events[cell[row]]], column[row]
        animals = [ids.levels[animal] for animal in np.unique(ids.index[clashes]).tolist()]
        raise HmmcrError(
            f"{table.place(row, ids)}, year {years[cell[row] % len(years)]}: has the conflicting events '{both[0]}' "
            f"and '{both[1]}'. Say which wins, as in --prefer {','.join(both)}. Animals affected: {listed(animals)}."
        )
    return codes, events.reshape(-1, len(years))
