"""One parameter's linear predictor: its fixed values, fixed effects and random effects."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hmmcr.graph.expressions import Expression
from hmmcr.graph.formulas import Atom, Formula, parse_formula
from hmmcr.graph.identities import Identity
from hmmcr.parameters.coordinates import FIXED_EFFECT, LINKS, RANDOM_EFFECT, SPREAD, Coordinate, to_link
from hmmcr.parameters.curve_bases import settled_basis
from hmmcr.parameters.fixed_effects import Regression, Saturated, is_saturated
from hmmcr.parameters.fixed_values import FixedValues
from hmmcr.parameters.model_matrix import Columns, Heading, ModelMatrix, factors_in
from hmmcr.parameters.variables import PROFILE, YEAR, Variables, combinations, is_missing, picked
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown
from hmmcr.tape.terms import Array, Tape, Term

USUAL_STARTS = {"probability": 0.5, "positive": 1.0, "number": 1.0, "real": 0.0}
START_SPREAD = 0.5
RIPPLE = 0.2  # cells that start equal would make a penalty 0/0, and would leave latent classes alike


class RandomEffect(NamedTuple):
    name: str
    """That of its spread: sd(p), or sd(p|stage:year)."""
    spread: Term
    effects: Term
    """Standardised, on the four axes."""
    slots: Mapping[Identity, int]
    """The same by their levels."""


def crossed_with(formula: Formula, groups: list[str]) -> Formula:
    """The formula's fixed part, with a separate copy for each combination of the groups."""
    if not groups:
        return formula
    count = len(formula.atoms)
    atoms = {f"v{count + k}": Atom(name, Expression("name", name), True) for k, name in enumerate(groups)}
    terms = list(atoms)
    if formula.terms != "1":
        terms.insert(0, formula.terms if re.fullmatch(r"v\d+", formula.terms) else f"( {formula.terms} )")
    return formula._replace(terms=" * ".join(terms), atoms=formula.atoms | atoms)


class Predictor:
    """Its arrays have the axes of `Variables`. The fixed effects are placeholders until `settle`."""

    def __init__(self, tape: Tape, variables: Variables, groups: list[str]) -> None:
        self.tape, self.variables, self.name = tape, variables, variables.name
        self.declared = declared = variables.graph.model.parameters[self.name]
        self.link = LINKS[declared.kind]
        self.formula = parse_formula(declared.formula or "1", variables.place)
        if declared.kind == "number":
            # Each group is a population with its own size, unless the formula says how the groups are related.
            named = set(map(variables.frame.dimension, self.formula.fixed_variables))
            unnamed = [group for group in groups if variables.frame.dimension(group) not in named]
            self.formula = crossed_with(self.formula, unnamed)

        self.coordinates: list[tuple[Coordinate, int]] = []
        self.coefficients: dict[str, Term] = {}
        self.headings: dict[str, Heading] = {}
        self.bases: dict[str, list[float]] = {}
        self.design: Saturated | Regression | None = None
        self.inputs = tape.zeros(0)
        self.random = {term: self._random_effect(term, names) for term, names in self.formula.random.items()}

        self.given = FixedValues(variables, self.formula)
        # A fixed value is the value at effect zero, unless it is for a given year: then it has no random effects.
        self.fixed, self.fixed_centre = self.given.at(variables)
        self.free = np.isnan(self.fixed)
        self._lay_cells(needed=self.free.any())
        self.by_cell = tape.placeholders(len(self.examples))
        self.linear = self.by_cell[self.cells]
        self._promised: dict[str, Term] = {}

    def _lay_cells(self, needed: Any) -> None:
        self.atoms = {name: self.variables.atom(atom) for name, atom in self.formula.atoms.items() if needed}
        self.cells, self.examples = combinations([values for values, _ in self.atoms.values()])

    @property
    def is_empty(self) -> bool:
        """Whether the formula has no fixed part, as 0 + (1|year) has none."""
        return self.formula.terms in ("0", "- 1")

    def coefficient(self, text: str) -> Term:
        """One that a prior reads, before the design is settled."""
        if text not in self._promised:
            self._promised[text] = self.tape.placeholders(1)[0]
        return self._promised[text]

    def cell_columns(self) -> dict[str, Array]:
        """Each atom's value in each cell."""
        return {name: picked(values, self.cells.shape, self.examples) for name, (values, _) in self.atoms.items()}

    def _random_effect(self, term: str, names: tuple[str, ...]) -> RandomEffect:
        columns = {name: self.variables.column(name) for name in names}
        for name, values in columns.items():
            if (missing := is_missing(values)).any():
                raise self._missing(name, values.shape, int(missing.argmax()))
        cells, examples = combinations(list(columns.values()))
        limits.check(self.variables.place, "random effects", len(examples), limits.RANDOM_EFFECTS)
        effects, slots = self.tape.inputs(len(examples)), {}
        named = self.variables.named(columns, cells.shape, examples, f"{self.name}|{term}")
        for (label, identity), slot in zip(named, effects.slots.tolist(), strict=True):
            slots[identity] = slot
            coordinate = Coordinate(label, self.name, RANDOM_EFFECT, "identity", 0.0, identity=identity)
            self.coordinates.append((coordinate, slot))

        name = f"sd({self.name})" if term == "year" else f"sd({self.name}|{term})"
        if term in self.declared.sd:
            return RandomEffect(name, self.tape.constant(self.declared.sd[term]), effects[cells], slots)
        log_spread = self.tape.inputs(1)[0]
        coordinate = Coordinate(
            name, self.name, SPREAD, "log", np.log(START_SPREAD), identity=self.spread_identity(term)
        )
        self.coordinates.append((coordinate, int(log_spread.slots)))
        return RandomEffect(name, log_spread.apply("exp"), effects[cells], slots)

    def spread_identity(self, term: str) -> Identity:
        dimensions = sorted(map(self.variables.frame.dimension, self.formula.random[term]))
        return Identity(f"sd({self.name}|{':'.join(dimensions)})")

    def settle(self, used: Array) -> None:
        """Choose coordinates, given the cells that anything uses."""
        if self.free.any():
            self._settle_design(used)
        by_factors = {heading.factors: name for name, heading in self.headings.items()}
        for text, placeholder in self._promised.items():
            if factors_in(text) not in by_factors:
                raise unknown(f"the prior on {self.name}:{text}", "coefficient", text, self.coefficients)
            self.tape.define(placeholder, self.coefficients[by_factors[factors_in(text)]])

    def _settle_design(self, used: Array) -> None:
        tape, columns = self.tape, self.cell_columns()
        complete = np.ones(len(used), bool)
        for name, values in columns.items():
            complete &= ~is_missing(values)
            if (lacking := used & ~complete).any():
                position = int(self.examples[lacking.argmax()])
                raise self._missing(self.formula.atoms[name].text, self.cells.shape, position)
        self.used, self.complete = used, complete
        """The cells that anything uses, and those in which no variable is missing."""
        tape.define(self.by_cell, tape.constant(np.nan))
        if self.is_empty:
            tape.define(self.by_cell, tape.zero)
        elif complete.any():
            self.design = self._design({name: values[complete] for name, values in columns.items()}, used[complete])
            limits.check(self.variables.place, "coefficients", len(self.design.pivots), limits.COEFFICIENTS)
            self.inputs = tape.inputs(len(self.design.pivots))
            tape.define(self.by_cell[complete], self.design.of_cells(self.inputs))
            self._add_coefficients(self.design)
            self.pivot_positions = self.examples[complete][self.design.pivots]
            self._add_coordinates(self.pivot_positions)

    def _design(self, columns: Columns, used: Array) -> Saturated | Regression:
        is_factor = {name: factor for name, (_, factor) in self.atoms.items()}
        if is_saturated(self.formula, list(is_factor.values())) and not (self.declared.coefficients or self._promised):
            return Saturated(columns, used)
        levels, bases = {}, {}
        for name, values in columns.items():
            if is_factor[name]:
                # The baseline is the first level that the data use.
                levels[name] = list(dict.fromkeys([*np.unique(values[used]).tolist(), *np.unique(values).tolist()]))
            elif self.formula.atoms[name].basis:
                bases[name] = self._basis(name)
        build = ModelMatrix(self.formula, levels, bases, self.variables.place)
        return Regression(build, columns, used, self.declared.coefficients)

    def basis_key(self, name: str) -> str:
        return f"{self.name}:{self.formula.atoms[name].text}"

    def _basis(self, name: str) -> list[float]:
        frame, key, basis = self.variables.frame, self.basis_key(name), self.formula.atoms[name].basis
        assert basis is not None
        if key in frame.bases:
            self.bases[key] = list(frame.bases[key])
        else:
            values = self.atoms[name][0][:, :, : frame.last + 1]
            self.bases[key] = settled_basis(*basis, np.unique(values[np.isfinite(values)]), self.variables.place)
        return self.bases[key]

    def _add_coefficients(self, design: Saturated | Regression) -> None:
        for heading, value in design.coefficients:
            if "year" not in heading.term:  # the values by year say the same more plainly
                name = f"{self.name}:{heading.name}"
                self.coefficients[name], self.headings[name] = value.of(self.inputs)[0], heading

    def _add_coordinates(self, positions: Array) -> None:
        variables, is_count = self.variables, self.declared.kind == "number"
        columns = {name: variables.column(name) for name in variables.labelling(self.formula.fixed_variables)}
        if "year" in columns:
            columns["year"] = columns["year"].clip(variables.frame.years[variables.frame.first])
        start = to_link(self.link, self._usual_value())
        taken: dict[str, int] = {}
        for k, (label, identity) in enumerate(variables.named(columns, self.cells.shape, positions)):
            taken[label] = taken.get(label, 0) + 1
            name = label
            if taken[label] > 1:  # cells that differ only in a lagged covariate
                name, identity = f"{label}#{taken[label]}", identity.with_levels({"#": taken[label]})
            own_start = start + RIPPLE * np.sin(k)
            coordinate = Coordinate(name, self.name, FIXED_EFFECT, self.link, own_start, is_count, identity)
            self.coordinates.append((coordinate, int(self.inputs.slots[k])))

    def _usual_value(self) -> float:
        """A usual survival is one from occasion to occasion, whatever the unit of time."""
        declared, graph = self.declared, self.variables.graph
        usual = USUAL_STARTS[declared.kind] if declared.start is None else declared.start
        interval = self.variables.frame.usual_interval
        if interval != 1 and self.link == "logit" and self.name in graph.parameters_in(graph.survival.values()):
            return float(np.clip(usual ** (1 / interval), 1e-9, 1 - 1e-9))
        return usual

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
