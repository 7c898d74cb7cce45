"""What a table says of each animal besides its history: sex, mother and covariates."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from hmmcr.data.parsing.cell_values import blank, covariate_levels, is_given, is_missing, number, text_levels
from hmmcr.data.parsing.column_names import NUMBERED, covariate_name
from hmmcr.data.parsing.text_columns import CellTable, Column, text_array
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed

UNKNOWN_SEX = re.compile(r"u|nd|un[kd].*|indet.*|unsexed|none|not.?(known|sexed|recorded)|.*\?")
SAME_SEX = {"f": "female", "m": "male"}


@attrs.define
class Traits:
    """Gathers the columns of a table by animal. `animal` gives each row's position in `ids`."""

    table: CellTable
    ids: NDArray[Any]
    animal: NDArray[Any]
    occasion: NDArray[Any] | None = None
    """The occasion of each row of a long table."""
    covariates: dict[str, NDArray[Any]] = attrs.Factory(dict)
    factors: list[str] = attrs.Factory(list)
    conflicts: dict[str, str] = attrs.Factory(dict)
    mothers: NDArray[Any] | None = None

    def fields(self) -> dict[str, Any]:
        return {
            "ids": self.ids,
            "covariates": self.covariates,
            "factors": tuple(name for name in self.factors if name in self.covariates),
            "conflicts": self.conflicts,
            "mothers": self.mothers,
        }

    def gather(self, values: NDArray[Any], index: NDArray[Any], slot: NDArray[Any], size: int) -> tuple[Any, Any]:
        """The value that the rows give to each slot, and the rows that say otherwise."""
        distinct, merged = np.unique(values, return_inverse=True)
        rows = np.flatnonzero(is_given(values)[index])
        said, slots = merged[index[rows]], slot[rows]
        chosen = np.full(size, len(distinct), np.int32)
        chosen[slots[::-1]] = said[::-1]
        return np.append(distinct, blank(values))[chosen], rows[chosen[slots] != said]

    def add_sex(self, column: Column, settle: str | None) -> None:
        spellings: dict[str, str] = {}
        said = [sexes_in(level, spellings) for level in column.levels]
        votes = np.zeros((len(self.ids), len(spellings) + 1), np.int32) if len(spellings) <= 10 else None
        if votes is None:
            self.conflicts["sex"] = f"{self.table.source}: {column.name} holds {listed(spellings.values())}: not sexes."
            self.covariates["sex"] = np.full(len(self.ids), "")
            return
        for at, sex in enumerate(spellings):
            rows = column.where(sex in sexes for sexes in said)
            votes[:, at + 1] = np.bincount(self.animal[rows], minlength=len(self.ids))
        several = (votes > 0).sum(axis=1) > 1
        tied = (votes == votes.max(axis=1, keepdims=True)).sum(axis=1) > 1
        chosen = np.where(tied if settle == "commonest" else several, 0, votes.argmax(axis=1))
        self.covariates["sex"] = text_array(["", *spellings.values()])[chosen]
        if several.any() and settle is None:
            self.conflicts["sex"] = (
                f"{self.table.source}: conflicting sexes are recorded for {several.sum():,} of the animals: "
                f"{listed(self.ids[several])}. Give --sex-conflicts unknown or --sex-conflicts commonest."
            )

    def add_mothers(self, column: Column) -> None:
        known = set(self.ids.tolist())
        names = text_array([mother_id(level, known) for level in column.levels])
        self.mothers, odd = self.gather(names, column.index, self.animal, len(self.ids))
        if len(odd):
            animals = np.unique(self.animal[odd])
            self.mothers[animals] = ""  # type: ignore[index]
            self.conflicts["mother"] = (
                f"{self.table.place(odd[0])}: more than one mother is recorded for {listed(self.ids[animals])}. "
                "Correct the file, or leave the links out with --column mother="
            )

    def add_covariate(self, column: Column, as_text: bool) -> None:
        """One value for each animal or, if the rows have occasions and it changes, for each of those."""
        name = covariate_name(column.name) or f"column_{self.table.columns.index(column) + 1}"
        animals, occasion = len(self.ids), self.occasion
        try:
            if name in self.covariates:
                raise HmmcrError(f"{self.table.source}: more than one column is named {name}. Rename one.")
            self.covariates[name] = np.full(animals, np.nan)
            values = text_levels(column) if as_text else covariate_levels(self.table, column)
            if column.categorical and values.dtype.kind == "f":
                self.factors.append(name)
            if occasion is None:
                self.covariates[name] = values[column.index]
                return
            self.covariates[name], odd = self.gather(values, column.index, self.animal, animals)
            if len(odd):
                occasions = int(occasion.max()) + 1
                held = sum(known.size for known in self.covariates.values()) + animals * occasions
                limits.check(self.table.source, "values of covariates", held, limits.FORMULA_CELLS)
                values = values if values.dtype.kind == "f" else values.astype(object)
                yearly, odd = self.gather(values, column.index, self.animal * occasions + occasion, animals * occasions)
                self.covariates[name] = yearly.reshape(animals, occasions)
            if len(odd):
                raise HmmcrError(
                    f"{self.table.place(odd[0])}, animal {self.ids[self.animal[odd[0]]]}: {name} "
                    f"'{column[odd[0]]}' differs from an earlier row of the same year. Keep one value a year."
                )
        except HmmcrError as error:
            self.conflicts[name] = str(error)

    def add_columns(
        self, roles: dict[str, Column], others: Sequence[Column], settle: str | None, factors: Sequence[Column] = ()
    ) -> None:
        if "sex" in roles:
            self.add_sex(roles["sex"], settle)
        if "mother" in roles:
            self.add_mothers(roles["mother"])
        for column in others:
            if column.name or (any(column.levels) and column is not self.table.columns[0]):
                self.add_covariate(column, column in factors)

    def join_yearly(self, years: NDArray[np.int64]) -> None:
        """Join columns such as mass1, mass2, ... or mass1990, mass1991, ... into one that changes with time."""
        families: dict[str, dict[int, str]] = defaultdict(dict)
        for name in self.covariates:
            if (found := NUMBERED.fullmatch(name)) and found[1] not in ("", "cov", "column", *self.covariates):
                families[found[1]][int(found[2])] = name
        for stem, members in families.items():
            if len(members) < max(2, len(years) - 1):
                continue
            first = min(members) if len(members) == len(years) else 1
            for labels in (years.tolist(), list(range(first, first + len(years)))):
                if members.keys() <= set(labels):
                    self.join(stem, [members.get(label) for label in labels])
                    break
            else:
                self.covariates[stem] = np.full(len(self.ids), np.nan)
                self.conflicts[stem] = (
                    f"{self.table.source}: the columns {listed(members.values())} do not match the years "
                    f"{years[0]} to {years[-1]}. Give the years of the histories with --years."
                )

    def join(self, stem: str, names: list[str | None]) -> None:
        parts = {name: self.covariates[name] for name in names if name}
        kinds = Counter(part.dtype.kind == "f" for part in parts.values() if is_given(part).any())
        joined = np.full((len(self.ids), len(names)), *(("", object) if kinds[False] else (np.nan, float)))
        for name, part in parts.items():
            given = is_given(part)
            mixed = kinds[False] and part.dtype.kind == "f"
            joined[given, names.index(name)] = [f"{value:.15g}" for value in part[given]] if mixed else part[given]
            if name in self.conflicts:
                self.conflicts[stem] = self.conflicts[name]
            # Two numbered columns may as well be two separate measurements, so they also keep their own names.
            if len(parts) > 2:
                del self.covariates[name]
                self.conflicts.pop(name, None)
        self.covariates[stem] = joined
        if not set(parts).isdisjoint(self.factors):
            self.factors.append(stem)


def sexes_in(cell: str, spellings: dict[str, str]) -> set[str]:
    """The known sexes in a cell such as "Female|Unknown". `spellings` collects the first spelling of each."""
    sexes = set()
    for part in [] if is_missing(cell) else re.split(r"[|/;,]", cell):
        sex = " ".join(part.casefold().split())
        if not is_missing(sex) and not UNKNOWN_SEX.fullmatch(sex):
            sex = SAME_SEX.get(sex, sex)
            spellings.setdefault(sex, part.strip())
            sexes.add(sex)
    return sexes


def mother_id(cell: str, known: set[str]) -> str:
    """A column of ids with gaps is often saved as numbers, which turns 184 into 184.0."""
    if cell in known:
        return cell
    if is_missing(cell) or cell.lower() in ("unknown", "unk", "none", "0"):
        return ""
    value = number(cell)
    return f"{value:.0f}" if value.is_integer() and not cell.isdigit() else cell
