"""One parameter's linear predictor: its fixed values, fixed effects and random effects.

Which cells of a formula matter is known only when the whole likelihood is on the tape. So each cell begins as a
placeholder, and `settle` then chooses the coordinates.
"""

import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hmmcr.graph.declared_parts import DATA
from hmmcr.graph.expressions import Expression
from hmmcr.graph.formulas import ANIMAL, Atom, Formula, parse_formula
from hmmcr.graph.identities import Identity
from hmmcr.parameters.coordinates import FIXED_EFFECT, LINKS, RANDOM_EFFECT, SPREAD, Coordinate, to_link
from hmmcr.parameters.curve_bases import settled_basis
from hmmcr.parameters.fixed_effects import Regression, Saturated, is_saturated
from hmmcr.parameters.fixed_values import FixedValues
from hmmcr.parameters.model_matrix import Columns, Heading, ModelMatrix, factors_in
from hmmcr.parameters.variables import (
    CLASS,
    PROFILE,
    USE,
    YEAR,
    AtomValues,
    Variables,
    along,
    combinations,
    is_missing,
    picked,
)
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, unknown
from hmmcr.support.spelling import keyword
from hmmcr.tape.terms import Array, Tape, Term

# Where the search starts, on the natural scale, unless the model says. Each is zero on its link scale.
USUAL_STARTS = {"probability": 0.5, "positive": 1.0, "number": 1.0, "real": 0.0, DATA: 0.0}
START_SPREAD = 0.5  # well clear of zero, where a spread has no gradient
RIPPLE = 0.2  # cells that start equal would make a penalty 0/0, and would leave latent classes alike
START_MARGIN = 1e-9  # keeps a starting probability's logit finite


class RandomEffect(NamedTuple):
    """One term such as (1|year). It adds spread * effects to the linear predictor."""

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
    atoms = {}
    for number, name in enumerate(groups, len(formula.atoms)):
        atoms[f"v{number}"] = Atom(name, Expression("name", name), as_factor=True)

    crossed = list(atoms)
    if re.fullmatch(r"v\d+", formula.terms):
        crossed.insert(0, formula.terms)
    elif formula.terms != "1":
        crossed.insert(0, f"( {formula.terms} )")
    return formula._replace(terms=" * ".join(crossed), atoms=formula.atoms | atoms)


class Predictor:
    """One parameter on its link scale. Its arrays have the four axes of `Variables`."""

    def __init__(self, tape: Tape, variables: Variables, groups: list[str], z: Array | None = None) -> None:
        """`z` is the standardised effect of the animals in each class, if the formula has (1|id)."""
        self.tape = tape
        self.variables = variables
        self.name = variables.name
        self.declared = variables.graph.model.parameters[self.name]
        self.link = LINKS[self.declared.kind]
        self.formula = self._formula(groups)

        self.coordinates: list[tuple[Coordinate, int]] = []
        """Each with its slot on the tape."""
        self.coefficients: dict[str, Term] = {}
        self.headings: dict[str, Heading] = {}
        self.bases: dict[str, list[float]] = {}
        self.design: Saturated | Regression | None = None
        self.inputs = tape.zeros(0)
        self._promised: dict[str, Term] = {}
        self.random: dict[str, RandomEffect] = {}
        for term, names in self.formula.random.items():
            self.random[term] = self._animal_effect(z) if term == ANIMAL else self._random_effect(term, names)

        self.given = FixedValues(variables, self.formula)
        # A fixed value is the value at effect zero, unless it is for a given year: then it has no random effects.
        self.fixed, self.fixed_centre = self.given.at(variables)
        self.free = np.isnan(self.fixed)
        self._lay_cells(needed=bool(self.free.any()))
        self.by_cell = tape.placeholders(len(self.examples))
        self.linear = self.by_cell[self.cells]

    def _formula(self, groups: list[str]) -> Formula:
        if self.declared.kind == DATA:
            return parse_formula("year", self.variables.place)  # so that a year with no value can be named
        formula = parse_formula(self.declared.formula or "1", self.variables.place)
        if self.declared.kind != "number":
            return formula
        # Each group is a population with its own size, unless the formula says how the groups are related.
        frame = self.variables.frame
        named = {frame.dimension(variable) for variable in formula.fixed_variables}
        return crossed_with(formula, [group for group in groups if frame.dimension(group) not in named])

    def _lay_cells(self, needed: bool) -> None:
        """Number the distinct combinations of the fixed part. Nothing is read for a parameter that is wholly fixed."""
        self.atoms: dict[str, AtomValues] = {}
        if needed:
            self.atoms = {name: self.variables.atom(atom) for name, atom in self.formula.atoms.items()}
        self.cells, self.examples = combinations([atom.values for atom in self.atoms.values()])

    @property
    def is_empty(self) -> bool:
        """Whether the formula has no fixed part, as 0 + (1|year) has none."""
        return self.formula.terms in ("0", "- 1") and not self.formula.offsets

    def coefficient(self, text: str) -> Term:
        """One that a prior reads, before the design is settled."""
        if text not in self._promised:
            self._promised[text] = self.tape.placeholders(1)[0]
        return self._promised[text]

    def cell_columns(self) -> dict[str, Array]:
        """Each atom's value in each cell."""
        return {name: picked(atom.values, self.cells.shape, self.examples) for name, atom in self.atoms.items()}

    def _random_effect(self, term: str, names: tuple[str, ...]) -> RandomEffect:
        columns = {name: self.variables.column(name) for name in names}
        for name, values in columns.items():
            missing = is_missing(values)
            if missing.any():
                raise self._missing(name, values.shape, int(missing.argmax()))

        cells, examples = combinations(list(columns.values()))
        limits.check(self.variables.place, "random effects", len(examples), limits.RANDOM_EFFECTS)
        effects = self.tape.inputs(len(examples))
        named = self.variables.named(columns, cells.shape, examples, f"{self.name}|{term}")
        slots = {}
        for (label, identity), slot in zip(named, effects.slots.tolist(), strict=True):
            slots[identity] = slot
            coordinate = Coordinate(label, self.name, RANDOM_EFFECT, link="identity", start=0.0, identity=identity)
            self.coordinates.append((coordinate, slot))

        name = f"sd({self.name})" if term == "year" else f"sd({self.name}|{term})"
        return RandomEffect(name, self._spread(term, name), effects[cells], slots)

    def _animal_effect(self, z: Array | None) -> RandomEffect:
        """It is summed over, so its levels are no coordinates. Its spread has the short name if it is the only one."""
        assert z is not None
        name = f"sd({self.name})" if len(self.formula.random) == 1 else f"sd({self.name}|{ANIMAL})"
        return RandomEffect(name, self._spread(ANIMAL, name), self.tape.constant(along(CLASS, z)), slots={})

    def _spread(self, term: str, name: str) -> Term:
        """A random effect's standard deviation: as declared, or else a new coordinate."""
        if term in self.declared.sd:
            return self.tape.constant(self.declared.sd[term])
        log_spread = self.tape.inputs(1)[0]
        identity = self.spread_identity(term)
        coordinate = Coordinate(name, self.name, SPREAD, link="log", start=np.log(START_SPREAD), identity=identity)
        coordinate = coordinate._replace(is_of_animals=term == ANIMAL)
        self.coordinates.append((coordinate, int(log_spread.slots)))
        return log_spread.apply("exp")

    def spread_identity(self, term: str) -> Identity:
        """The same for (1|stage:year) as for (1|year:stage)."""
        dimensions = sorted(self.variables.frame.dimension(variable) for variable in self.formula.random[term])
        return Identity(f"sd({self.name}|{':'.join(dimensions)})")

    def settle(self, used: Array) -> None:
        """Choose coordinates, given the cells that anything uses."""
        if self.declared.kind == DATA:
            self._check_data(used)
        if self.free.any():
            self._settle_design(used)
        by_factors = {heading.factors: name for name, heading in self.headings.items()}
        for text, placeholder in self._promised.items():
            name = by_factors.get(factors_in(text))
            if name is None:
                raise unknown(f"the prior on {self.name}:{text}", "coefficient", text, self.coefficients)
            self.tape.define(placeholder, self.coefficients[name])

    def _check_data(self, used: Array) -> None:
        """Data are never estimated, so every year that anything reads must be given."""
        is_lacking = (self.free & used[self.cells]).any(axis=(USE, PROFILE, CLASS))
        if is_lacking.any():
            years = listed(self.variables.frame.years[is_lacking], 6)
            raise HmmcrError(
                f"{self.variables.graph.model.name} reads {self.name} as data, and has no value for {years}. Give a "
                f"table with the columns year and {self.name} to {keyword('yearly')}, or values in a parameter file."
            )

    def _settle_design(self, used: Array) -> None:
        tape = self.tape
        columns = self.cell_columns()
        complete = self._complete_cells(columns, used)
        self.used = used
        """The cells that anything uses."""
        self.complete = complete
        """The cells in which no variable is missing."""

        tape.define(self.by_cell, tape.constant(np.nan))
        if self.is_empty:
            tape.define(self.by_cell, tape.zero)
            return
        if not complete.any():
            return

        self.design = self._design({name: values[complete] for name, values in columns.items()}, used[complete])
        limits.check(self.variables.place, "coefficients", len(self.design.pivots), limits.COEFFICIENTS)
        self.inputs = tape.inputs(len(self.design.pivots))
        tape.define(self.by_cell[complete], self.design.of_cells(self.inputs))
        self._add_coefficients(self.design)
        self.pivot_positions = self.examples[complete][self.design.pivots]
        self._add_coordinates(self.pivot_positions)

    def _complete_cells(self, columns: Columns, used: Array) -> Array:
        """A covariate may be missing only where nothing reads it."""
        complete = np.ones(len(used), bool)
        for name, values in columns.items():
            complete &= ~is_missing(values)
            lacking = used & ~complete
            if lacking.any():
                position = int(self.examples[lacking.argmax()])
                raise self._missing(self.formula.atoms[name].text, self.cells.shape, position)
        return complete

    def _design(self, columns: Columns, used: Array) -> Saturated | Regression:
        needs_coefficients = self.declared.coefficients or self._promised
        if is_saturated(self.formula, [atom.is_factor for atom in self.atoms.values()]) and not needs_coefficients:
            return Saturated(columns, used)

        levels = {}
        bases = {}
        for name, values in columns.items():
            if self.atoms[name].is_factor:
                # The baseline is the first level that the data use.
                used_levels = np.unique(values[used]).tolist()
                levels[name] = list(dict.fromkeys(used_levels + np.unique(values).tolist()))
            elif self.formula.atoms[name].basis:
                bases[name] = self._basis(name)
        build = ModelMatrix(self.formula, levels, bases, self.variables.place)
        return Regression(build, columns, used, self.declared.coefficients)

    def basis_key(self, name: str) -> str:
        """The name under which a fit's settings keep the knots of one atom."""
        return f"{self.name}:{self.formula.atoms[name].text}"

    def _basis(self, name: str) -> list[float]:
        """An earlier fit's basis, or else one from the covariate's values up to the catalogue's last year."""
        frame = self.variables.frame
        key = self.basis_key(name)
        basis = self.formula.atoms[name].basis
        assert basis is not None
        if key in frame.bases:
            self.bases[key] = list(frame.bases[key])
        else:
            values = self.atoms[name].values[:, :, : frame.last + 1]
            distinct = np.unique(values[np.isfinite(values)])
            self.bases[key] = settled_basis(*basis, distinct, self.variables.place)
        return self.bases[key]

    def _add_coefficients(self, design: Saturated | Regression) -> None:
        for heading, value in design.coefficients:
            if "year" in heading.term:
                continue  # the values by year say the same more plainly
            name = f"{self.name}:{heading.name}"
            self.coefficients[name] = value.of(self.inputs)[0]
            self.headings[name] = heading

    def _add_coordinates(self, positions: Array) -> None:
        """One for each pivot cell, named for that cell."""
        variables = self.variables
        columns = {name: variables.column(name) for name in variables.labelling(self.formula.fixed_variables)}
        if "year" in columns:
            columns["year"] = columns["year"].clip(variables.frame.years[variables.frame.first])
        usual_start = to_link(self.link, self._usual_value())

        times_named: Counter[str] = Counter()
        for k, (name, identity) in enumerate(variables.named(columns, self.cells.shape, positions)):
            times_named[name] += 1
            repeat = times_named[name]
            if repeat > 1:  # cells that differ only in a lagged covariate
                name = f"{name}#{repeat}"
                identity = identity.with_levels({"#": repeat})
            coordinate = Coordinate(
                name=name,
                parameter=self.name,
                role=FIXED_EFFECT,
                link=self.link,
                start=usual_start + RIPPLE * np.sin(k),
                is_count=self.declared.kind == "number",
                identity=identity,
            )
            self.coordinates.append((coordinate, int(self.inputs.slots[k])))

    def _usual_value(self) -> float:
        """A usual survival is one from occasion to occasion, whatever the unit of time."""
        graph = self.variables.graph
        usual = USUAL_STARTS[self.declared.kind] if self.declared.start is None else self.declared.start
        interval = self.variables.frame.usual_interval
        if interval != 1 and self.link == "logit" and self.name in graph.parameters_in(graph.survival.values()):
            return float(np.clip(usual ** (1 / interval), START_MARGIN, 1 - START_MARGIN))
        return usual

    def _missing(self, variable: str, shape: tuple[int, ...], position: int) -> HmmcrError:
        """The error for a gap at a flat position, with its year and, for a covariate of the animals, one of them."""
        frame = self.variables.frame
        index = np.unravel_index(position, shape)
        year = frame.years[index[YEAR]]
        where = ""
        if frame.catalogue is not None and any(name in variable for name in frame.covariates):
            animal = int((frame.profile == index[PROFILE]).argmax())
            where = f"{frame.catalogue.place(animal)}, "
            if shape[YEAR] == 1:
                year = frame.catalogue.years[frame.catalogue.first[animal]]
        return HmmcrError(
            f"{where}year {year}: {variable} is missing or not finite, and {self.variables.place} needs it."
        )
