"""From a formula's fixed part to coordinates.

A cell is one distinct combination of the formula's variables. The coordinates are the link-scale values of a few
pivot cells, from which all the others follow linearly. So every coordinate has the scale of the link, whatever the
units of a covariate, and a boundary is one coordinate going to infinity.
"""

import re
import warnings
from typing import NamedTuple

import numpy as np

from hmmcr.graph.formulas import Formula
from hmmcr.likelihood.terms import Array
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError

_CROSSED_FACTORS = re.compile(r"(?:[01] \+ )?v\d+(?: [:*] v\d+)*|1")
INDEPENDENT = 1e-9


class Design(NamedTuple):
    pivots: Array
    """The cell behind each coordinate. Those that the data use come first."""
    weights: Array | None
    """(cells, coordinates), or None where every cell is its own coordinate."""
    coefficients: dict[str, Array]
    """The formula's usual coefficients as weights on the coordinates; NaN where collinear."""


def design(formula: Formula, columns: dict[str, tuple[Array, bool]], used: Array, place: str) -> Design:
    """`columns` holds each atom's value in each cell, and whether it is a factor."""
    if formula.terms in ("0", "- 1"):
        return Design(np.zeros(0, int), np.zeros((len(used), 0)), {})
    if _CROSSED_FACTORS.fullmatch(formula.terms) and all(factor for _, factor in columns.values()):
        return Design(np.argsort(~used, kind="stable"), None, {})
    matrix, names = _model_matrix(formula, columns, used, place)
    standard = matrix - matrix[used.argmax()] * (np.ptp(matrix, axis=0) > 0) if "Intercept" in names else matrix
    norms = abs(standard[used] if used.any() else standard).max(axis=0)
    standard = standard / np.where(norms > 0, norms, 1)
    informed = np.flatnonzero(used)[_independent_rows(standard[used])]
    beyond = standard - standard @ np.linalg.pinv(standard[informed]) @ standard[informed]
    beyond[abs(beyond) < 1e-7 * abs(standard).max(axis=1, keepdims=True)] = 0
    pivots = np.concatenate([informed, _independent_rows(beyond)])
    weights = standard @ np.linalg.pinv(standard[pivots])
    weights = np.where(abs(weights - weights.round()) < INDEPENDENT, weights.round(), weights)
    weights[used, len(informed) :] = 0

    # A coefficient is estimable when it is the same in every solution.
    scales = abs(matrix[informed]).max(axis=0, initial=0)
    scaled = matrix[informed] / np.where(scales > 0, scales, 1)
    inverse = np.linalg.pinv(scaled, 1e-14)
    inverse[np.diag(inverse @ scaled) < 1 - 1e-5] = np.nan
    padding = np.zeros(len(pivots) - len(informed))
    coefficients = {name: np.append(inverse[k] / scales[k], padding) for k, name in enumerate(names) if scales[k]}
    return Design(pivots, weights, coefficients)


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


def _model_matrix(
    formula: Formula, columns: dict[str, tuple[Array, bool]], used: Array, place: str
) -> tuple[Array, list[str]]:
    import formulaic
    import pandas as pd

    table, widths = {}, {}
    spellings: dict[str, str] = {}
    for name, (values, factor) in columns.items():
        table[name], widths[name] = values, 1
        if factor:
            # Levels get safe names too. The baseline is the first level that the data use.
            levels = list(dict.fromkeys([*np.unique(values[used]).tolist(), *np.unique(values).tolist()]))
            codes = pd.Index(levels).get_indexer(values)
            table[name] = pd.Categorical.from_codes(codes, [f"{name}_{k}" for k in range(len(levels))])
            spellings |= {
                f"{name}_{k}": f"{level:g}" if isinstance(level, float) else str(level)
                for k, level in enumerate(levels)
            }
            widths[name] = len(levels)
    spellings |= {name: atom.text for name, atom in formula.atoms.items()}
    try:
        terms = formulaic.Formula(formula.terms)
        width = sum(np.prod([widths.get(str(factor), 1) for factor in term.factors], dtype=float) for term in terms)
        limits.check(place, "cells in the design matrix", int(width) * len(used), limits.FORMULA_CELLS)
        with warnings.catch_warnings(action="ignore"):
            frame = pd.DataFrame(table, index=range(len(used)))
            built = terms.get_model_matrix(frame, context={}, na_action="raise", output="numpy")
    except HmmcrError:
        raise
    except Exception:  # the library's errors speak of the safe names, and are of many types
        raise HmmcrError(f"{place}: these terms cannot be expanded. Join them with + - * : and brackets.") from None
    matrix = np.array(built, float).reshape(len(used), -1)
    if not matrix.size or not np.isfinite(matrix).all():
        raise HmmcrError(f"{place}: the terms leave no usable column. For no fixed part, write 0 + (1|year).")
    names = [
        re.sub(r"v\d+(?:_\d+)?", lambda safe: spellings.get(safe[0], "group"), name)
        for name in built.model_spec.column_names
    ]
    return matrix, [re.sub(r"\((\w+)\((.*), (?:df=)?\d+\)", r"(\1(\2", name.replace("[T.", "[")) for name in names]
