"""What a table says of each animal besides its history: sex, mother and covariates.

A fault in one of these columns is not raised. It is kept in `conflicts`, and stops only a model that uses the column.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from hmmcr.data.option_wording import column_advice, option_advice
from hmmcr.data.parsing.cell_values import (
    covariate_levels,
    is_given,
    is_missing,
    missing_value,
    parse_number,
    text_levels,
)
from hmmcr.data.parsing.column_names import covariate_name
from hmmcr.data.parsing.text_columns import CellTable, Column, text_array
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed

UNKNOWN_SEX = re.compile(r"u|nd|un[kd].*|indet.*|unsexed|none|not.?(known|sexed|recorded)|.*\?")
SEX_OF_INITIAL = {"f": "female", "m": "male"}
# Room for misspellings and other languages. A column with more levels holds something else.
MOST_SEXES = 10
UNKNOWN_MOTHER = ("unknown", "unk", "none", "0")


@attrs.define(kw_only=True)
class AnimalTraits:
    """Gathers the columns of a table by animal. The last four fields grow into those of the catalogue."""

    table: CellTable
    ids: NDArray[Any]
    """(animals,)"""
    animal_of_row: NDArray[np.int64]
    """(rows,) positions in `ids`."""
    occasion_of_row: NDArray[np.int64] | None = None
    """(rows,) for a long table alone."""
    covariates: dict[str, NDArray[Any]] = attrs.Factory(dict)
    factors: list[str] = attrs.Factory(list)
    conflicts: dict[str, str] = attrs.Factory(dict)
    mothers: NDArray[Any] | None = None

    def catalogue_fields(self) -> dict[str, Any]:
        """What has been gathered, as keyword arguments of `Catalogue`."""
        return {
            "ids": self.ids,
            "covariates": self.covariates,
            "factors": tuple(name for name in self.factors if name in self.covariates),
            "conflicts": self.conflicts,
            "mothers": self.mothers,
        }

    def add_columns(
        self,
        roles: dict[str, Column],
        covariate_columns: Sequence[Column],
        sex_conflicts: str | None,
        factors: Sequence[Column] = (),
    ) -> None:
        """Add the sex, the mother and each covariate. Those among `factors` stay text even if they hold numbers."""
        if "sex" in roles:
            self.add_sex(roles["sex"], sex_conflicts)
        if "mother" in roles:
            self.add_mothers(roles["mother"])
        for column in covariate_columns:
            # With no name, an empty column is padding, and the first column is row names.
            if column.name or (any(column.levels) and column is not self.table.columns[0]):
                self.add_covariate(column, as_text=column in factors)

    def add_sex(self, column: Column, sex_conflicts: str | None) -> None:
        """Each row votes for the sexes that it names. `sex_conflicts` settles an animal with votes for several."""
        spellings: dict[str, str] = {}
        sexes_of_level = [sexes_in(level, spellings) for level in column.levels]
        if len(spellings) > MOST_SEXES:
            self.conflicts["sex"] = f"{self.table.source}: {column.name} holds {listed(spellings.values())}: not sexes."
            self.covariates["sex"] = np.full(len(self.ids), "")
            return

        # (animals, 1 + sexes): the first column stands for unknown, and wins only where nothing has a vote.
        votes = np.zeros((len(self.ids), 1 + len(spellings)), np.int32)
        for position, sex in enumerate(spellings, start=1):
            names_sex = column.rows_where(sex in sexes for sexes in sexes_of_level)
            votes[:, position] = np.bincount(self.animal_of_row[names_sex], minlength=len(self.ids))
        has_several = (votes > 0).sum(axis=1) > 1
        if sex_conflicts == "commonest":
            is_commonest = votes == votes.max(axis=1, keepdims=True)
            is_unknown = is_commonest.sum(axis=1) > 1
        else:
            is_unknown = has_several
        winner = np.where(is_unknown, 0, votes.argmax(axis=1))
        self.covariates["sex"] = text_array(["", *spellings.values()])[winner]
        if has_several.any() and sex_conflicts is None:
            remedy = f"{option_advice('sex_conflicts', 'unknown')} or {option_advice('sex_conflicts', 'commonest')}"
            self.conflicts["sex"] = (
                f"{self.table.source}: conflicting sexes are recorded for {has_several.sum():,} of the animals: "
                f"{listed(self.ids[has_several])}. Give {remedy}."
            )

    def add_mothers(self, column: Column) -> None:
        """Each animal's mother. One that is given two has none."""
        known_ids = set(self.ids.tolist())
        mother_of_level = text_array([mother_id(level, known_ids) for level in column.levels])
        mothers, dissenting_rows = gather(mother_of_level, column, self.animal_of_row, len(self.ids))
        if len(dissenting_rows):
            animals = np.unique(self.animal_of_row[dissenting_rows])
            mothers[animals] = ""
            self.conflicts["mother"] = (
                f"{self.table.place(dissenting_rows[0])}: more than one mother is recorded for "
                f"{listed(self.ids[animals])}. "
                f"Correct the file, or leave the links out with {column_advice(mother=None)}"
            )
        self.mothers = mothers

    def add_covariate(self, column: Column, as_text: bool) -> None:
        """One value for each animal or, if its rows differ, for each animal and occasion."""
        name = covariate_name(column.name) or f"column_{self.table.columns.index(column) + 1}"
        if name in self.covariates:
            self.conflicts[name] = f"{self.table.source}: more than one column is named {name}. Rename one."
            return
        self.covariates[name] = np.full(len(self.ids), np.nan)  # what stays if the cells are refused
        try:
            values = text_levels(column) if as_text else covariate_levels(self.table, column)
            if column.categorical and values.dtype.kind == "f":
                self.factors.append(name)
            if self.occasion_of_row is None:
                self.covariates[name] = values[column.index]
                return
            by_animal = gather(values, column, self.animal_of_row, len(self.ids))
            self.covariates[name] = by_animal.values
            if len(by_animal.dissenting_rows):
                self.add_changing_covariate(name, column, values, self.occasion_of_row)
        except HmmcrError as error:
            self.conflicts[name] = str(error)

    def add_changing_covariate(
        self, name: str, column: Column, values: NDArray[Any], occasion_of_row: NDArray[np.int64]
    ) -> None:
        """An (animals, occasions) covariate, from the value of each of the column's levels."""
        animals = len(self.ids)
        occasions = int(occasion_of_row.max()) + 1
        values_held = sum(covariate.size for covariate in self.covariates.values())
        limits.check(self.table.source, "values of covariates", values_held + animals * occasions, limits.FORMULA_CELLS)
        if values.dtype.kind != "f":
            values = values.astype(object)  # so that the many cells share their text
        cell_of_row = self.animal_of_row * occasions + occasion_of_row
        by_cell = gather(values, column, cell_of_row, animals * occasions)
        self.covariates[name] = by_cell.values.reshape(animals, occasions)
        if len(by_cell.dissenting_rows):
            row = by_cell.dissenting_rows[0]
            raise HmmcrError(
                f"{self.table.place(row)}, animal {self.ids[self.animal_of_row[row]]}: {name} "
                f"'{column[row]}' differs from an earlier row of the same year. Keep one value a year."
            )


class GatheredValues(NamedTuple):
    """The first value that the rows give to each slot, and the rows that give their slot another."""

    values: NDArray[Any]
    dissenting_rows: NDArray[np.intp]


def gather(values: NDArray[Any], column: Column, slot_of_row: NDArray[np.int64], slots: int) -> GatheredValues:
    """Gather rows into slots, which are animals or animal-occasions. `values` has one entry for each level."""
    distinct_values, value_of_level = np.unique(values, return_inverse=True)
    rows = np.flatnonzero(is_given(values)[column.index])
    stated = value_of_level[column.index[rows]]  # for each of those rows, a position in distinct_values
    slot = slot_of_row[rows]

    values_or_missing = np.append(distinct_values, missing_value(values))
    first_stated = np.full(slots, len(distinct_values), np.int32)  # missing, until a row says otherwise
    first_stated[slot[::-1]] = stated[::-1]  # backwards, since the last write wins
    return GatheredValues(values=values_or_missing[first_stated], dissenting_rows=rows[first_stated[slot] != stated])


def sexes_in(cell: str, spellings: dict[str, str]) -> set[str]:
    """The known sexes in a cell such as "Female|Unknown". `spellings` collects the first spelling of each."""
    if is_missing(cell):
        return set()
    sexes = set()
    for part in re.split(r"[|/;,]", cell):
        word = " ".join(part.casefold().split())
        if is_missing(word) or UNKNOWN_SEX.fullmatch(word):
            continue
        sex = SEX_OF_INITIAL.get(word, word)
        spellings.setdefault(sex, part.strip())
        sexes.add(sex)
    return sexes


def mother_id(cell: str, known_ids: set[str]) -> str:
    """The id that a cell names, or "" if it names no mother."""
    if cell in known_ids:
        return cell
    if is_missing(cell) or cell.lower() in UNKNOWN_MOTHER:
        return ""
    # A column of ids with gaps is often saved as numbers, which turns 184 into 184.0.
    value = parse_number(cell)
    if value.is_integer() and not cell.isdigit():
        return f"{value:.0f}"
    return cell
