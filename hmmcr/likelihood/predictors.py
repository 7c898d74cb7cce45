"""One parameter's linear predictor: its fixed values, fixed effects and random effects."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hmmcr.graph.expressions import Expression
from hmmcr.graph.formulas import Atom, parse_formula
from hmmcr.likelihood.coordinates import FIXED_EFFECT, LINKS, RANDOM_EFFECT, SPREAD, Coordinate, to_link
from hmmcr.likelihood.designs import design
from hmmcr.likelihood.terms import Array, Tape, Term
from hmmcr.likelihood.variables import PROFILE, YEAR, Variables, along, combinations, is_missing, picked
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError

USUAL_STARTS = {"probability": 0.5, "positive": 1.0, "number": 1.0, "real": 0.0}
START_SPREAD = 0.5
RIPPLE = 0.2  # cells that start equal would make a penalty 0/0, and would leave latent classes alike


class RandomEffect(NamedTuple):
    name: str
    """That of its spread: sd(p), or sd(p|stage:year)."""
    spread: Term
    effects: Term
    """Standardised, on the four axes."""


class Predictor:
    """Its arrays have the axes of `Variables`. The fixed effects are placeholders until `settle`."""

    def __init__(self, tape: Tape, variables: Variables, groups: list[str]) -> None:
        self.tape, self.variables, self.name = tape, variables, variables.name
        self.declared = declared = variables.graph.model.parameters[self.name]
        self.link = LINKS[declared.kind]
        self.formula = formula = parse_formula(declared.formula or "1", variables.place)
        if declared.kind == "number" and groups:
            # Each group is a population with its own size.
            atoms = {
                f"v{len(formula.atoms) + k}": Atom(name, Expression("name", name), True)
                for k, name in enumerate(groups)
            }
            terms = formula.terms if re.fullmatch(r"v\d+", formula.terms) else f"( {formula.terms} )"
            terms = " * ".join([*([] if formula.terms == "1" else [terms]), *atoms])
            self.formula = formula._replace(terms=terms, atoms=formula.atoms | atoms)
        self.coordinates: list[tuple[Coordinate, int]] = []
        self.coefficients: dict[str, Term] = {}
        self.random = {term: self._random_effect(term, names) for term, names in self.formula.random.items()}
        # A fixed value is the value at effect zero, unless it is for a given year: then it has no random effects.
        self.fixed, self.fixed_centre = self._fixed_values()
        self.free = np.isnan(self.fixed)
        self.atoms = {name: variables.atom(atom) for name, atom in self.formula.atoms.items() if self.free.any()}
        self.cells, self.examples = combinations([values for values, _ in self.atoms.values()])
        self.by_cell = tape.placeholders(len(self.examples))
        self.linear = self.by_cell[self.cells]

    def _random_effect(self, term: str, names: tuple[str, ...]) -> RandomEffect:
        columns = {name: self.variables.column(name) for name in names}
        for name, values in columns.items():
            if (missing := is_missing(values)).any():
                raise self._missing(name, values.shape, int(missing.argmax()))
        cells, examples = combinations(list(columns.values()))
        limits.check(self.variables.place, "random effects", len(examples), limits.RANDOM_EFFECTS)
        effects = self.tape.inputs(len(examples))
        labels = self.variables.labels(columns, cells.shape, examples, f"{self.name}|{term}")
        for label, slot in zip(labels, effects.slots.tolist(), strict=True):
            self.coordinates.append((Coordinate(label, self.name, RANDOM_EFFECT, "identity", 0.0), slot))
        name = f"sd({self.name})" if term == "year" else f"sd({self.name}|{term})"
        if term in self.declared.sd:
            return RandomEffect(name, self.tape.constant(self.declared.sd[term]), effects[cells])
        log_spread = self.tape.inputs(1)[0]
        self.coordinates.append(
            (Coordinate(name, self.name, SPREAD, "log", np.log(START_SPREAD)), int(log_spread.slots))
        )
        return RandomEffect(name, log_spread.apply("exp"), effects[cells])

    def _fixed_values(self) -> tuple[Array, Array]:
        """The values, NaN where the parameter is free; and where they hold for every year."""
        declared, frame = self.declared, self.variables.frame
        table: Mapping[str, Any] = declared.fixed if isinstance(declared.fixed, Mapping) else {"": declared.fixed}
        fixed = np.full((1, 1, 1, 1), np.nan if table.get("") is None else table[""], float)
        timeless = ~np.isnan(fixed) & (not declared.free)
        if declared.free:
            years = along(YEAR, frame.years)
            inside = (years >= declared.free[0]) & (years <= declared.free[1])
            if not inside.any():
                place = self.variables.graph.place("parameters", self.name, "free")
                raise HmmcrError(f"{place}: none of these years is in {frame.years[0]} to {frame.years[-1]}.")
            fixed = np.where(inside, np.nan, fixed)
        for label in sorted(filter(None, table), key=lambda label: label.count(",")):
            where = self.variables.matching(label, self.formula.variables)
            fixed, timeless = np.where(where, table[label], fixed), np.where(where, where.shape[YEAR] == 1, timeless)
        if fixed.shape[YEAR] > 1 and not declared.free:
            for year in range(frame.first - 1, -1, -1):  # a lead-in takes the earliest value that is given
                fixed[:, :, year] = np.where(np.isnan(fixed[:, :, year]), fixed[:, :, year + 1], fixed[:, :, year])
        return fixed, timeless

    def settle(self, used: Array) -> None:
        """Choose coordinates, given the cells that anything uses."""
        if not self.free.any():
            return
        shape, tape = self.cells.shape, self.tape
        columns = {
            name: (picked(values, shape, self.examples), factor) for name, (values, factor) in self.atoms.items()
        }
        complete = np.ones(len(used), bool)
        for name, (values, _) in columns.items():
            complete &= ~is_missing(values)
            if (lacking := used & ~complete).any():
                raise self._missing(self.formula.atoms[name].text, shape, int(self.examples[lacking.argmax()]))
        tape.define(self.by_cell, tape.constant(np.nan))
        if not complete.any():
            return
        columns = {name: (values[complete], factor) for name, (values, factor) in columns.items()}
        chosen = design(self.formula, columns, used[complete], self.variables.place)
        limits.check(self.variables.place, "coefficients", len(chosen.pivots), limits.COEFFICIENTS)
        inputs = tape.inputs(len(chosen.pivots))
        if chosen.weights is None:
            tape.define(self.by_cell[complete][chosen.pivots], inputs)
        else:
            tape.define(self.by_cell[complete], self._combined(chosen.weights, inputs))
        for name, weights in chosen.coefficients.items():
            if "year[" not in name:
                self.coefficients[f"{self.name}:{name}"] = self._combined(weights[None], inputs)[0]
        self._add_coordinates(self.examples[complete][chosen.pivots], inputs)

    def _combined(self, weights: Array, inputs: Term) -> Term:
        rows, columns = np.nonzero(weights)
        return self.tape.products(
            self.tape.constant(weights[rows, columns]), inputs[columns], rows, self.tape.zeros(len(weights))
        )

    def _add_coordinates(self, positions: Array, inputs: Term) -> None:
        variables, declared = self.variables, self.declared
        columns = {name: variables.column(name) for name in variables.labelling(self.formula.fixed_variables)}
        if "year" in columns:
            columns["year"] = columns["year"].clip(variables.frame.years[variables.frame.first])
        start = to_link(self.link, USUAL_STARTS[declared.kind] if declared.start is None else declared.start)
        taken: dict[str, int] = {}
        for k, label in enumerate(variables.labels(columns, self.cells.shape, positions)):
            taken[label] = taken.get(label, 0) + 1
            name = label if taken[label] == 1 else f"{label}#{taken[label]}"
            coordinate = Coordinate(
                name, self.name, FIXED_EFFECT, self.link, start + RIPPLE * np.sin(k), declared.kind == "number"
            )
            self.coordinates.append((coordinate, int(inputs.slots[k])))

    def _missing(self, variable: str, shape: tuple[int, ...], position: int) -> HmmcrError:
        frame, index = self.variables.frame, np.unravel_index(position, shape)
        year, where = frame.years[index[YEAR]], ""
        if frame.catalogue is not None and any(name in variable for name in frame.covariates):
            animal = int((frame.profile == index[PROFILE]).argmax())
            where = f"{frame.catalogue.place(animal)}, "
            year = year if shape[YEAR] > 1 else frame.catalogue.years[frame.catalogue.first[animal]]
        return HmmcrError(
            f"{where}year {year}: {variable} is missing or not finite, and {self.variables.place} needs it."
        )
