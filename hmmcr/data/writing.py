"""Saving a catalogue, and laying it out as a table that reads back as it was."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue_fields import (
    DEAD,
    NOT_FOUND_DEAD,
    NOT_LOOKED_FOR,
    NOT_SEEN,
    SIGHTED,
    CatalogueFields,
    visit_starts,
)
from hmmcr.data.export_columns import events_by_visit, flat_covariates, history_texts, signed_frequencies
from hmmcr.data.export_notes import DESIGN_COLUMN, design_note
from hmmcr.data.inp_writing import inp_text
from hmmcr.data.parsing.cell_values import is_given
from hmmcr.support.errors import HmmcrError, listed, unknown, warn
from hmmcr.support.files import PathLike, write_csv, write_text

Columns = dict[str, list[Any]]
# In a history, a reader or a spreadsheet would take these for quotes, separators or the start of a formula.
UNSAFE_IN_A_HISTORY = "',+-=\""


def save_catalogue(catalogue: CatalogueFields, path: PathLike) -> None:
    """Write the format that the suffix names, and warn of what a file cannot hold."""
    suffix = Path(path).suffix.lower()
    if suffix == ".inp":
        write_text(path, inp_text(catalogue))
    elif suffix == ".csv":
        header, rows = table(catalogue)
        write_csv(path, header, rows)
    else:
        raise HmmcrError(f"{path}: a catalogue is saved as .csv or .inp.")
    if catalogue.factors:
        warn(f"{path}: it cannot mark {listed(catalogue.factors)} as categories. In a formula, write C(NAME).")
    for name, message in catalogue.conflicts.items():
        warn(f"{path}: {name} is saved without what could not be settled. {message}")


def table(catalogue: CatalogueFields, layout: str | None = None) -> tuple[list[str], Iterable[tuple[Any, ...]]]:
    """The header and rows of a "ch" or a "long" table. By default "ch", if every code is one character."""
    if layout not in (None, "ch", "long"):
        raise unknown("table", "layout", layout, ("ch", "long"))
    fits_in_ch = all(len(code) == 1 and code not in UNSAFE_IN_A_HISTORY for code in catalogue.codes)
    if layout == "ch" and not fits_in_ch:
        raise HmmcrError(f"A ch table cannot hold the event codes {listed(catalogue.codes[1:])}. Use the long layout.")

    is_long = layout == "long" or not fits_in_ch
    if is_long:
        has_row = long_table_cells(catalogue)
        columns = long_columns(catalogue, has_row)
        rows_show_design = catalogue.surveyed.all() and has_row[:, 0].any() and has_row[:, -1].any()
    else:
        columns = ch_columns(catalogue)
        rows_show_design = catalogue.years[0] == 1  # its dots show the survey
    has_other_form = catalogue.visits is not None or catalogue.found_dead is not None
    if has_other_form or not rows_show_design or (catalogue.intervals != 1).any():
        notes = [""] * len(columns["id"])
        notes[0] = design_note(catalogue, with_survey=is_long)
        columns[DESIGN_COLUMN] = notes
    return list(columns), zip(*columns.values(), strict=True)


def ch_columns(catalogue: CatalogueFields) -> Columns:
    """The columns of a table with a row for each history."""
    columns: Columns = {"id": catalogue.ids.tolist(), "ch": history_texts(catalogue, catalogue.codes)}
    frequencies = signed_frequencies(catalogue)
    if (frequencies != 1).any():
        columns["freq"] = frequencies.tolist()
    add_covariates(columns, flat_covariates(catalogue))
    if catalogue.mothers is not None:
        columns["mother"] = catalogue.mothers.tolist()
    return columns


def long_table_cells(catalogue: CatalogueFields) -> NDArray[np.bool_]:
    """(rows, all visits): where there is a sighting, a dot in a surveyed year, or the value of a covariate."""
    visits, events = events_by_visit(catalogue)
    is_passed_over = (events == NOT_LOOKED_FOR) & np.repeat(catalogue.surveyed, visits)
    has_row = (events > NOT_SEEN) | is_passed_over
    for values in catalogue.covariates.values():
        if values.ndim == 2:
            has_row[:, visit_starts(visits)] |= is_given(values)
    return has_row


def long_columns(catalogue: CatalogueFields, has_row: NDArray[np.bool_]) -> Columns:
    """The columns of a table with a row for each animal and visit that `has_row` marks, and then for each death."""
    visits, visit_events = events_by_visit(catalogue)
    animal, visit = np.nonzero(has_row)
    events = visit_events[animal, visit]
    if catalogue.found_dead is not None:
        dead = np.flatnonzero(catalogue.found_dead != NOT_FOUND_DEAD)
        last_visits = np.cumsum(visits) - 1
        animal = np.append(animal, dead)
        visit = np.append(visit, last_visits[catalogue.found_dead[dead]])
        events = np.append(events, np.full(len(dead), len(catalogue.codes)))
    occasion = np.repeat(np.arange(len(visits)), visits)[visit]
    code_of_event = np.array([*catalogue.codes, DEAD, "."], object)  # NOT_LOOKED_FOR, being -1, picks the dot
    if (events != NOT_SEEN).all():  # beside a 0, a blank would mean that nobody looked
        code_of_event[code_of_event == SIGHTED] = ""
    covariates = {}
    for name, values in catalogue.covariates.items():
        covariates[name] = values[animal] if values.ndim == 1 else values[animal, occasion]

    blanks = np.full(len(animal), "")
    mothers = blanks if catalogue.mothers is None else catalogue.mothers[animal]
    columns = {
        "id": catalogue.ids[animal].tolist(),
        "year": catalogue.years[occasion].tolist(),
        "event": code_of_event[events].tolist(),
        "sex": covariates.pop("sex", blanks).tolist(),
        "mother": mothers.tolist(),
    }
    if catalogue.visits is not None:
        columns["visit"] = (visit - visit_starts(visits)[occasion] + 1).tolist()
    frequencies = signed_frequencies(catalogue)
    if (frequencies != 1).any():
        columns["freq"] = frequencies[animal].tolist()
    add_covariates(columns, covariates)
    return columns


def add_covariates(columns: Columns, covariates: Mapping[str, NDArray[Any]]) -> None:
    """Add a column for each covariate, renamed if it would be read back in another role."""
    for name, values in covariates.items():
        is_taken = name in ("id", "ch", "freq") or name in columns
        heading = f"{name}_covariate" if is_taken else name
        columns[heading] = values.tolist()
