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
    """(values, coordinates)."""
    offsets: Array

    def of(self, inputs: Term) -> Term:
        """The values, on the tape."""
        tape = inputs.tape
        is_known = np.isfinite(self.offsets)
        rows, columns = np.nonzero(np.where(is_known[:, None], self.weights, 0))
        weights = tape.constant(self.weights[rows, columns])
        return tape.products(weights, inputs[columns], rows, tape.constant(self.offsets))


class Coefficient(NamedTuple):
    """One of a formula's usual coefficients, as a function of the coordinates."""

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
        """The link-scale value of each of the formula's own cells."""
        return inputs[np.argsort(self.pivots)]

    def at(self, columns: Columns, cells: int, inputs: Term) -> Term:
        """The link-scale values at any cells; NaN at one that the formula does not have."""
        own_cells = _as_rows(self._columns, len(self.pivots))
        slot_of = dict(zip(own_cells, self.of_cells(inputs).slots.tolist(), strict=True))
        no_value = int(inputs.tape.constant(np.nan).slots)
        slots = [slot_of.get(cell, no_value) for cell in _as_rows(columns, cells)]
        return Term(inputs.tape, np.array(slots, np.int32))


def _as_rows(columns: Columns, cells: int) -> list[tuple[Any, ...]]:
    if not columns:
        return [()] * cells
    return list(zip(*(values.tolist() for values in columns.values()), strict=True))


def is_saturated(formula: Formula, factors: list[bool]) -> bool:
    """Whether the fixed part is a constant, or one product of factors. `factors` says which atoms are factors."""
    return bool(_CROSSED_FACTORS.fullmatch(formula.terms)) and all(factors) and not formula.offsets


class Regression:
    """Any other formula. Coefficients that are `given` are offsets, and their columns take no coordinate."""

    def __init__(self, build: ModelMatrix, columns: Columns, used: Array, given: Mapping[str, float]) -> None:
        self._build = build
        whole, headings = build(columns, len(used))  # (cells, all columns)
        self._given = _given_coefficients(headings, given, build.place)
        self._given[[heading.is_offset for heading in headings]] = 1
        self._free = np.isnan(self._given)
        self.matrix = whole[:, self._free]
        self.headings = [heading for heading, free in zip(headings, self._free, strict=True) if free]
        self._centre, self._scales = self._centre_and_scales(used)
        standard = self._standard(whole)

        # First the pivots that span the cells which the data use; then any more that the other cells need.
        informed = np.flatnonzero(used)[_independent_rows(standard[used])]
        self._informed_rows = standard[informed]
        uninformed = _independent_rows(_beyond(standard, self._informed_rows))
        self.pivots = np.concatenate([informed, uninformed])
        """As in `Saturated`."""
        self._pivot_rows = standard[self.pivots]
        self._pivot_offsets = self._offsets(whole[self.pivots])

        self._of_cells = self._linear(whole)
        self._of_cells.weights[used, len(informed) :] = 0
        self.coefficients = self._coefficients(headings, informed)

    def _centre_and_scales(self, used: Array) -> tuple[Array, Array]:
        """They change no span, and keep a covariate that is far from zero from drowning in rounding."""
        centre = np.zeros(len(self.headings))
        if any(heading.name == INTERCEPT for heading in self.headings):
            is_varying = np.ptp(self.matrix, axis=0) > 0
            centre = np.where(is_varying, self.matrix[used.argmax()], 0.0)
        rows = self.matrix[used] if used.any() else self.matrix
        reach = abs(rows - centre).max(axis=0)
        return centre, np.where(reach > 0, reach, 1)

    def of_cells(self, inputs: Term) -> Term:
        """The link-scale value of each of the formula's own cells."""
        return self._of_cells.of(inputs)

    def at(self, columns: Columns, cells: int, inputs: Term) -> Term:
        """The link-scale values at any cells; NaN at a new level, and where the pivots do not decide the value."""
        known = np.ones(cells, bool)
        for name, values in columns.items():
            levels = self._build.levels.get(name)
            known &= ~is_missing(values) if levels is None else np.isin(values, levels)

        weights = np.zeros((cells, len(self.pivots)))
        offsets = np.full(cells, np.nan)
        if known.any():
            known_columns = {name: values[known] for name, values in columns.items()}
            whole, _ = self._build(known_columns, int(known.sum()))
            weights[known], offsets[known] = self._linear(whole)
            is_unspanned = _beyond(self._standard(whole), self._pivot_rows).any(axis=1)
            offsets[np.flatnonzero(known)[is_unspanned]] = np.nan
        return Linear(weights, offsets).of(inputs)

    def _standard(self, whole: Array) -> Array:
        return (whole[:, self._free] - self._centre) / self._scales

    def _offsets(self, whole: Array) -> Array:
        return whole @ np.nan_to_num(self._given)

    def _linear(self, whole: Array) -> Linear:
        """Rows of the model matrix, as combinations of the pivots' rows."""
        standard = self._standard(whole)
        weights = standard @ np.linalg.pinv(self._pivot_rows)
        # Exact zeros and ones keep the tape short, and let one cell reach a boundary without moving the others.
        is_whole = abs(weights - weights.round()) < INDEPENDENT
        weights = np.where(is_whole, weights.round(), weights)
        is_informed = ~_beyond(standard, self._informed_rows).any(axis=1)
        weights[is_informed, len(self._informed_rows) :] = 0
        return Linear(weights, self._offsets(whole) - weights @ self._pivot_offsets)

    def _coefficients(self, headings: list[Heading], informed: Array) -> list[Coefficient]:
        """The formula's usual coefficients. One has a value if it is the same in every solution."""
        scales = abs(self.matrix[informed]).max(axis=0, initial=0)
        scaled = self.matrix[informed] / np.where(scales > 0, scales, 1)
        # The rows are independent but not centred, so only singular values at the level of rounding are dropped.
        inverse = np.linalg.pinv(scaled, 1e-14)
        # This projects onto what the rows decide. Its diagonal is one, but for rounding, where they decide a column.
        is_collinear = np.diag(inverse @ scaled) < 1 - 1e-5

        coefficients = []
        among_free = self._free.cumsum() - 1
        for heading, given, column in zip(headings, self._given, among_free, strict=True):
            weights = np.zeros(len(self.pivots))
            if heading.is_offset:
                continue
            if not np.isnan(given):
                offset = given
            elif scales[column]:
                weights[: len(informed)] = inverse[column] / scales[column]
                offset = np.nan if is_collinear[column] else 0.0 - weights @ self._pivot_offsets
            else:
                continue  # no cell that the data use has this column
            coefficients.append(Coefficient(heading, Linear(weights[None], np.array([offset]))))
        return coefficients


def _given_coefficients(headings: list[Heading], given: Mapping[str, float], place: str) -> Array:
    """Each column's coefficient, or NaN. A term's name, such as `site`, stands for all its columns."""
    values = np.full(len(headings), np.nan)
    terms_before_levels = sorted(given, key=lambda text: "[" in text)
    for text in terms_before_levels:
        wanted = factors_in(text)
        chosen = [wanted in (heading.factors, heading.term) for heading in headings]
        if not any(chosen):
            raise unknown(place, "coefficient", text, [heading.name for heading in headings])
        values[chosen] = given[text]
    return values


def _beyond(rows: Array, span: Array) -> Array:
    """The part of each row that is no combination of the rows of `span`."""
    residuals = rows - rows @ np.linalg.pinv(span) @ span
    row_sizes = abs(rows).max(axis=1, keepdims=True, initial=0)
    residuals[abs(residuals) < OUTSIDE * row_sizes] = 0
    return residuals


# Rows this near to the longest count as tied with it. It is no round number, so that a regular design is unlikely to
# have a row exactly on it. Saved fits hold coordinates, so a change here needs a new version of their format.
NEAR_TIE = 0.9871


def _independent_rows(matrix: Array) -> Array:
    """Rows that span the others and lie far apart. Near ties go to the first, so rounding cannot change the choice."""
    if not matrix.size:
        return np.zeros(0, int)
    basis, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
    basis = basis[:, sizes > INDEPENDENT * sizes[0]]  # (rows, rank)
    chosen = []
    for _ in range(basis.shape[1]):
        lengths = (basis**2).sum(axis=1)
        row = int((lengths >= NEAR_TIE * lengths.max()).argmax())
        chosen.append(row)
        # Take that row's direction out of every row.
        basis -= np.outer(basis @ basis[row], basis[row] / lengths[row])
    return np.sort(np.array(chosen, int))
