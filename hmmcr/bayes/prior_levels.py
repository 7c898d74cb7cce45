"""A parameter's fixed effects, split into the levels and slopes on which priors are put.

A *level* is a link-scale value at the centre of any numeric covariates. A *slope* is the change, over its range, in
what a numeric column adds to the columns before it. Neither depends on a covariate's units or origin. Both are linear
in the coordinates, so only the links need a Jacobian.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.parameters.coordinates import FIXED_EFFECT
from hmmcr.parameters.fixed_effects import Regression
from hmmcr.parameters.predictors import Predictor
from hmmcr.parameters.variables import combinations
from hmmcr.tape.terms import Array, Term

NO_LEVEL = -1


class LevelsAndSlopes(NamedTuple):
    """Together they are as many as the parameter's fixed-effect coordinates, and determine them."""

    levels: Term
    """(levels,)."""
    level_names: list[str]
    level_of_cell: Array
    """(cells,): the level that is the cell's own value, or NO_LEVEL."""
    slopes: dict[str, Term]
    """By the name of the coefficient."""


def levels_and_slopes(binding: Dynamics, predictor: Predictor) -> LevelsAndSlopes:
    """Of a parameter that has fixed effects to estimate."""
    names = []
    slots = []
    for coordinate, slot in predictor.coordinates:
        if coordinate.role == FIXED_EFFECT:
            names.append(coordinate.name)
            slots.append(slot)
    coordinates = Term(binding.tape, np.array(slots, np.int32))
    if not all(is_factor for _, is_factor in predictor.atoms.values()):
        return _split_regression(binding, predictor, coordinates)

    # With factors alone, the coordinates are themselves the levels: those of the pivot cells.
    level_of_slot = {slot: level for level, slot in enumerate(coordinates.slots.tolist())}
    meanings = binding.tape.nodes[predictor.by_cell.slots, 1]  # what each cell's placeholder was defined as
    level_of_cell = np.array([level_of_slot.get(slot, NO_LEVEL) for slot in meanings.tolist()])
    return LevelsAndSlopes(coordinates, names, level_of_cell, slopes={})


def _split_regression(binding: Dynamics, predictor: Predictor, coordinates: Term) -> LevelsAndSlopes:
    """Make the design's columns orthogonal, factors first, and project the cells' values on them.

    A *group* is the cells that share the level of every factor.
    """
    assert isinstance(predictor.design, Regression)
    design = predictor.design.matrix  # (complete cells, columns)
    group_of_cell, example_of_group = _groups_of_cells(predictor, len(design))
    is_of_factors = (design == design[example_of_group[group_of_cell]]).all(axis=0)  # constant within each group
    basis, columns = _orthonormal_basis(design, order=np.argsort(~is_of_factors, kind="stable"))
    cell_weights = _cell_weights(binding, predictor, coordinates)

    slopes = {}
    for direction, column in zip(basis.T, columns, strict=True):
        if not is_of_factors[column]:
            reach = np.ptp(direction)
            if reach == 0:
                reach = abs(direction[0])  # it is the same in every cell, so its range is taken from zero
            name = f"{predictor.name}:{predictor.design.headings[column].name}"
            slopes[name] = (coordinates * (reach * direction @ cell_weights)).sum()

    level_count = len(columns) - len(slopes)
    factor_basis = basis[:, :level_count]  # (complete cells, levels)
    by_group = factor_basis[example_of_group]  # (groups, levels)
    pivot_groups = _independent_rows(by_group)
    level_weights = by_group[pivot_groups] @ factor_basis.T @ cell_weights  # (levels, coordinates)
    levels = (coordinates * level_weights).sum(1)

    level_of_group = np.full(len(example_of_group), NO_LEVEL)
    level_of_group[pivot_groups] = np.arange(level_count)
    level_of_cell = np.full(len(predictor.complete), NO_LEVEL)
    level_of_cell[predictor.complete] = level_of_group[group_of_cell]
    return LevelsAndSlopes(levels, [predictor.name] * level_count, level_of_cell, slopes)


def _groups_of_cells(predictor: Predictor, cells: int) -> tuple[Array, Array]:
    """The group of each complete cell, and one such cell for each group."""
    factors = []
    for name, values in predictor.cell_columns().items():
        _, is_factor = predictor.atoms[name]
        if is_factor:
            factors.append(values[predictor.complete].reshape(-1, 1, 1, 1))
    groups, examples = combinations(factors)
    return np.broadcast_to(groups.ravel(), cells), examples


def _cell_weights(binding: Dynamics, predictor: Predictor, coordinates: Term) -> Array:
    """(complete cells, coordinates): how each cell's link-scale value changes with each coordinate."""
    cell_values = binding.function(predictor.by_cell[predictor.complete])
    unit_points = (binding.inputs.slots == coordinates.slots[:, None]).astype(float)
    origin = np.zeros(len(binding.inputs.slots))
    return (cell_values(unit_points) - cell_values(origin)).T  # coefficients that are given add a constant


COLLINEAR = 1e-9  # a column that adds less than this share of its length adds only rounding


def _orthonormal_basis(design: Array, order: Array) -> tuple[Array, list[int]]:
    """Gram-Schmidt on the columns in this order. Give the basis, and the column behind each of its directions."""
    basis = np.zeros((len(design), 0))
    columns = []
    for column in order:
        added = design[:, column] - basis @ (basis.T @ design[:, column])
        added -= basis @ (basis.T @ added)  # twice, since a covariate far from zero leaves rounding the first time
        length = np.linalg.norm(added)
        if length > COLLINEAR * np.linalg.norm(design[:, column]):
            basis = np.column_stack([basis, added / length])
            columns.append(column)
    return basis, columns


PIVOT_DECIMALS = 9  # so that rows which tie are not told apart by a machine's rounding


def _independent_rows(matrix: Array) -> Array:
    """As many rows as there are columns, from which the other rows follow."""
    count = matrix.shape[1]
    if not count:
        return np.zeros(0, int)
    _, _, pivots = qr(matrix.T.round(PIVOT_DECIMALS), pivoting=True)
    return np.sort(pivots[:count])
