"""From a formula's fixed part to coordinates.

A cell is one distinct combination of the formula's variables. The coordinates are the link-scale values of a few
pivot cells, from which all the others follow linearly. So every coordinate has the scale of the link, whatever the
units of a covariate, and a boundary is one coordinate going to infinity.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hmmcr.graph.formulas import Formula
from hmmcr.parameters.model_matrix import INTERCEPT, Columns, Heading, ModelMatrix, factors_in
from hmmcr.parameters.variables import is_missing
from hmmcr.support.errors import unknown
from hmmcr.tape.terms import Array, Term

_CROSSED_FACTORS = re.compile(r"(?:[01] \+ )?v\d+(?: [:*] v\d+)*|1")
INDEPENDENT = 1e-9  # of the largest singular value: anything less is rounding
OUTSIDE = 1e-7  # the same for the part of a row that other rows do not span, which has more rounding in it


class Linear(NamedTuple):
    """Values as weights @ coordinates + offsets. An offset of NaN marks a value that the formula does not give."""

    weights: Array
    offsets: Array

    def of(self, inputs: Term) -> Term:
        tape, known = inputs.tape, np.isfinite(self.offsets)
        rows, columns = np.nonzero(np.where(known[:, None], self.weights, 0))
        weights = tape.constant(self.weights[rows, columns])
        return tape.products(weights, inputs[columns], rows, tape.constant(self.offsets))


class Coefficient(NamedTuple):
    heading: Heading
    value: Linear


class Saturated:
    """Crossed factors, where every cell is its own coordinate."""

    def __init__(self, columns: Columns, used: Array) -> None:
        self.pivots = np.argsort(~used, kind="stable")
        """The cell behind each coordinate. Those that the data use come first."""
        self.coefficients: list[Coefficient] = []
        self._columns = columns

    def of_cells(self, inputs: Term) -> Term:
        return inputs[np.argsort(self.pivots)]

    def at(self, columns: Columns, cells: int, inputs: Term) -> Term:
        """The link-scale values at any cells."""
        own = _as_rows(self._columns, len(self.pivots))
        slots = dict(zip(own, self.of_cells(inputs).slots.tolist(), strict=True))
        unknown_cell = int(inputs.tape.constant(np.nan).slots)
        return Term(inputs.tape, np.array([slots.get(row, unknown_cell) for row in _as_rows(columns, cells)], np.int32))


def _as_rows(columns: Columns, cells: int) -> list[tuple[Any, ...]]:
    return list(zip(*(values.tolist() for values in columns.values()), strict=True)) if columns else [()] * cells


def is_saturated(formula: Formula, factors: list[bool]) -> bool:
    return bool(_CROSSED_FACTORS.fullmatch(formula.terms)) and all(factors)


class Regression:
    """Any other formula. Coefficients that are `given` are offsets, and their columns take no coordinate."""

    def __init__(self, build: ModelMatrix, columns: Columns, used: Array, given: Mapping[str, float]) -> None:
        self._build = build
        whole, headings = build(columns, len(used))
        self._given = _given_coefficients(headings, given, build.place)
        self._free = np.isnan(self._given)
        self.matrix = whole[:, self._free]
        self.headings = [heading for heading, free in zip(headings, self._free, strict=True) if free]

        # Centring and scaling change no span, and keep a covariate far from zero from drowning in rounding.
        self._centre = np.zeros(len(self.headings))
        if any(heading.name == INTERCEPT for heading in self.headings):
            self._centre = self.matrix[used.argmax()] * (np.ptp(self.matrix, axis=0) > 0)
        norms = abs((self.matrix[used] if used.any() else self.matrix) - self._centre).max(axis=0)
        self._scales = np.where(norms > 0, norms, 1)
        standard = self._standard(whole)

        informed = np.flatnonzero(used)[_independent_rows(standard[used])]
        self._informed_rows = standard[informed]
        self.pivots = np.concatenate([informed, _independent_rows(_beyond(standard, self._informed_rows))])
        """As in `Saturated`."""
        self._pivot_rows, self._pivot_offsets = standard[self.pivots], self._offsets(whole[self.pivots])
        self._of_cells = self._linear(whole)
        self._of_cells.weights[used, len(informed) :] = 0
        self.coefficients = self._coefficients(headings, informed)

    def of_cells(self, inputs: Term) -> Term:
        return self._of_cells.of(inputs)

    def at(self, columns: Columns, cells: int, inputs: Term) -> Term:
        """The link-scale values at any cells."""
        known = np.ones(cells, bool)
        for name, values in columns.items():
            levels = self._build.levels.get(name)
            known &= ~is_missing(values) if levels is None else np.isin(values, levels)
        weights, offsets = np.zeros((cells, len(self.pivots))), np.full(cells, np.nan)
        if known.any():
            whole = self._build({name: values[known] for name, values in columns.items()}, int(known.sum()))[0]
            weights[known], offsets[known] = self._linear(whole)
            unspanned = _beyond(self._standard(whole), self._pivot_rows).any(axis=1)
            offsets[np.flatnonzero(known)[unspanned]] = np.nan
        return Linear(weights, offsets).of(inputs)

    def _standard(self, whole: Array) -> Array:
        return (whole[:, self._free] - self._centre) / self._scales

    def _offsets(self, whole: Array) -> Array:
        return whole @ np.nan_to_num(self._given)

    def _linear(self, whole: Array) -> Linear:
        standard = self._standard(whole)
        weights = standard @ np.linalg.pinv(self._pivot_rows)
        weights = np.where(abs(weights - weights.round()) < INDEPENDENT, weights.round(), weights)
        is_informed = ~_beyond(standard, self._informed_rows).any(axis=1)
        weights[is_informed, len(self._informed_rows) :] = 0
        return Linear(weights, self._offsets(whole) - weights @ self._pivot_offsets)

    def _coefficients(self, headings: list[Heading], informed: Array) -> list[Coefficient]:
        """The formula's usual coefficients. One has a value if it is the same in every solution."""
        scales = abs(self.matrix[informed]).max(axis=0, initial=0)
        scaled = self.matrix[informed] / np.where(scales > 0, scales, 1)
        inverse = np.linalg.pinv(scaled, 1e-14)
        is_collinear = np.diag(inverse @ scaled) < 1 - 1e-5

        found = []
        for heading, given, k in zip(headings, self._given, self._free.cumsum() - 1, strict=True):
            weights = np.zeros(len(self.pivots))
            if not np.isnan(given):
                offset = given
            elif scales[k]:
                weights[: len(informed)] = inverse[k] / scales[k]
                offset = np.nan if is_collinear[k] else 0.0 - weights @ self._pivot_offsets
            else:
                continue  # no cell that the data use has this column
            found.append(Coefficient(heading, Linear(weights[None], np.array([offset]))))
        return found


def _given_coefficients(headings: list[Heading], given: Mapping[str, float], place: str) -> Array:
    """Each column's coefficient, or NaN. A term's name, such as `site`, stands for all its columns."""
    values = np.full(len(headings), np.nan)
    for text in sorted(given, key=lambda text: "[" in text):
        wanted = factors_in(text)
        chosen = [wanted in (heading.factors, heading.term) for heading in headings]
        if not any(chosen):
            raise unknown(place, "coefficient", text, [heading.name for heading in headings])
        values[chosen] = given[text]
    return values


def _beyond(rows: Array, span: Array) -> Array:
    """The part of each row that is no combination of the rows of `span`."""
    left = rows - rows @ np.linalg.pinv(span) @ span
    left[abs(left) < OUTSIDE * abs(rows).max(axis=1, keepdims=True, initial=0)] = 0
    return left


def _independent_rows(matrix: Array) -> Array:
    """Rows that span the others and lie far apart. Near ties go to the first, so rounding cannot change the choice."""
    if not matrix.size:
        return np.zeros(0, int)
    basis, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
    basis = basis[:, sizes > INDEPENDENT * sizes[0]]
    rows = []
    for _ in range(basis.shape[1]):
        lengths = (basis**2).sum(axis=1)
        row = int((lengths >= 0.9871 * lengths.max()).argmax())
        basis -= np.outer(basis @ basis[row], basis[row] / lengths[row])
        rows.append(row)
    return np.sort(np.array(rows, int))
