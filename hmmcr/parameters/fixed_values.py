"""The values of a parameter that are given rather than estimated."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hmmcr.graph.formulas import Formula
from hmmcr.parameters.labels import Reading, cells_of, no_such_value, read_label, spelt
from hmmcr.parameters.variables import YEAR, Variables
from hmmcr.support.errors import HmmcrError, warn
from hmmcr.tape.terms import Array


class FixedValues:
    """A parameter's `fixed` and `free`, with each label read once."""

    def __init__(self, variables: Variables, formula: Formula) -> None:
        self._declared = declared = variables.graph.model.parameters[variables.name]
        table: Mapping[str, Any] = declared.fixed if isinstance(declared.fixed, Mapping) else {"": declared.fixed}
        self.whole: float | None = table.get("")
        self.cells: list[tuple[Reading, float]] = []
        """In the order in which they are laid over each other."""
        self.outside: list[str] = []
        """The names of values for years that the model does not run over, as a table for a longer study has."""

        laid: list[Array] = []
        for label in sorted(filter(None, table), key=lambda label: label.count(",")):
            reading = read_label(variables, formula, label)
            where = cells_of(variables, reading)
            if where.any():
                self._lay(variables.name, reading, table[label], where, laid)
                continue
            if "year" not in reading or not cells_of(variables, _but_for_year(reading)).any():
                raise no_such_value(variables, reading)
            self.outside.append(spelt(variables.name, reading))
        self._check_free_years(variables)

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(variable for reading, _ in self.cells for variable in reading))

    def _lay(self, name: str, reading: Reading, value: float, where: Array, laid: list[Array]) -> None:
        """Where two labels overlap, the narrower one holds; if neither is, the later one."""
        position = len(laid)
        for k, (other, other_value) in enumerate(self.cells):
            if _surely_apart(reading, other) or other_value == value or not (where & laid[k]).any():
                continue
            is_inside, is_around = not (where & ~laid[k]).any(), not (laid[k] & ~where).any()
            if is_around and not is_inside:
                position = min(position, k)
            elif is_around == is_inside:
                warn(
                    f"{spelt(name, other)} and {spelt(name, reading)} give different values to the same cells. "
                    f"There, {name} is {value:g}."
                )
        self.cells.insert(position, (reading, value))
        laid.insert(position, where)

    def _check_free_years(self, variables: Variables) -> None:
        years = variables.frame.years
        if self._declared.free and not self._in_free_years(years).any():
            place = variables.graph.place("parameters", variables.name, "free")
            raise HmmcrError(f"{place}: none of these years is in {years[0]} to {years[-1]}.")

    def _in_free_years(self, years: Array) -> Array:
        assert self._declared.free is not None
        return (years >= self._declared.free[0]) & (years <= self._declared.free[1])

    def at(self, variables: Variables) -> tuple[Array, Array]:
        """The values, NaN where the parameter is free; and where they hold for every year."""
        frame, free_years = variables.frame, self._declared.free
        fixed = np.full((1, 1, 1, 1), np.nan if self.whole is None else self.whole, float)
        timeless = ~np.isnan(fixed) & (not free_years)
        if free_years:
            fixed = np.where(self._in_free_years(variables.column("year")), np.nan, fixed)
        for reading, value in self.cells:
            where = cells_of(variables, reading)
            fixed = np.where(where, value, fixed)
            timeless = np.where(where, where.shape[YEAR] == 1 and "year" not in reading, timeless)
        if fixed.shape[YEAR] > 1 and not free_years:
            for year in range(frame.first - 1, -1, -1):  # a lead-in takes the earliest value that is given
                fixed[:, :, year] = np.where(np.isnan(fixed[:, :, year]), fixed[:, :, year + 1], fixed[:, :, year])
        return fixed, timeless


def _but_for_year(reading: Reading) -> Reading:
    return {variable: level for variable, level in reading.items() if variable != "year"}


def _surely_apart(one: Reading, other: Reading) -> bool:
    """Two single years. Most labels are, so this saves comparing their cells."""
    years = one.get("year", ":"), other.get("year", ":")
    return years[0] != years[1] and years[0].isdigit() and years[1].isdigit()
