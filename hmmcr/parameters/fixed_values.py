"""The values of a parameter that are given rather than estimated."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hmmcr.graph.declared_parts import DATA
from hmmcr.graph.formulas import Formula
from hmmcr.parameters.labels import Reading, cells_of, no_such_value, read_label, spelt
from hmmcr.parameters.variables import ONE_CELL, YEAR, Variables
from hmmcr.support.errors import HmmcrError, warn
from hmmcr.tape.terms import Array


class FixedValues:
    """A parameter's `fixed` and `free`, with each label read once."""

    def __init__(self, variables: Variables, formula: Formula) -> None:
        declared = variables.graph.model.parameters[variables.name]
        by_label: Mapping[str, Any] = declared.fixed if isinstance(declared.fixed, Mapping) else {"": declared.fixed}
        self._free_years = declared.free
        self.whole: float | None = by_label.get("")
        """The value of every cell that no label names."""
        self._is_from_yearly_table = (
            declared.kind == DATA and self.whole is None and variables.name in variables.frame.yearly
        )
        self.cells: list[tuple[Reading, float]] = []
        """In the order in which they are laid over each other."""
        self.outside: list[str] = []
        """The names of values for years that the model does not run over, as a table for a longer study has."""

        masks: list[Array] = []  # where each of `cells` applies
        labels = [label for label in by_label if label]
        for label in sorted(labels, key=lambda label: label.count(",")):
            reading = read_label(variables, formula, label)
            where = cells_of(variables, reading)
            if where.any():
                self._lay(variables.name, reading, by_label[label], where, masks)
            elif "year" in reading and cells_of(variables, _but_for_year(reading)).any():
                self.outside.append(spelt(variables.name, reading))
            else:
                raise no_such_value(variables, reading)
        self._check_free_years(variables)

    @property
    def variables(self) -> list[str]:
        """Those that any label names."""
        names: list[str] = []
        for reading, _ in self.cells:
            names += reading
        return list(dict.fromkeys(names))

    def _lay(self, name: str, reading: Reading, value: float, where: Array, masks: list[Array]) -> None:
        """Where two labels overlap, the narrower one holds; if neither is, the later one."""
        position = len(masks)
        for k, (other, other_value) in enumerate(self.cells):
            if _surely_apart(reading, other) or other_value == value or not (where & masks[k]).any():
                continue
            is_inside = not (where & ~masks[k]).any()
            is_around = not (masks[k] & ~where).any()
            if is_around and not is_inside:
                position = min(position, k)
            elif is_around == is_inside:
                warn(
                    f"{spelt(name, other)} and {spelt(name, reading)} give different values to the same cells. "
                    f"There, {name} is {value:g}."
                )
        self.cells.insert(position, (reading, value))
        masks.insert(position, where)

    def _check_free_years(self, variables: Variables) -> None:
        years = variables.frame.years
        if self._free_years and not self._in_free_years(years).any():
            place = variables.graph.place("parameters", variables.name, "free")
            raise HmmcrError(f"{place}: none of these years is in {years[0]} to {years[-1]}.")

    def _in_free_years(self, years: Array) -> Array:
        assert self._free_years is not None
        first, last = self._free_years
        return (years >= first) & (years <= last)

    def at(self, variables: Variables) -> tuple[Array, Array]:
        """The values, NaN where the parameter is free; and where they hold for every year."""
        fixed = np.full(ONE_CELL, np.nan if self.whole is None else self.whole, float)
        timeless = np.full(ONE_CELL, self.whole is not None and not self._free_years)
        if self._is_from_yearly_table:
            fixed = variables.column(variables.name)
        if self._free_years:
            fixed = np.where(self._in_free_years(variables.column("year")), np.nan, fixed)

        for reading, value in self.cells:
            where = cells_of(variables, reading)
            is_for_every_year = where.shape[YEAR] == 1 and "year" not in reading
            fixed = np.where(where, value, fixed)
            timeless = np.where(where, is_for_every_year, timeless)

        if fixed.shape[YEAR] > 1 and not self._free_years:
            # A lead-in takes the earliest value that is given.
            for year in reversed(range(variables.frame.first)):
                is_open = np.isnan(fixed[:, :, year])
                fixed[:, :, year] = np.where(is_open, fixed[:, :, year + 1], fixed[:, :, year])
        return fixed, timeless


def _but_for_year(reading: Reading) -> Reading:
    return {variable: level for variable, level in reading.items() if variable != "year"}


def _surely_apart(one: Reading, other: Reading) -> bool:
    """Whether they are for two single years. Most labels are, so this saves comparing their cells."""
    year = one.get("year", "")
    other_year = other.get("year", "")
    return year.isdigit() and other_year.isdigit() and year != other_year
