"""A formula's model matrix, with its levels and bases fixed once so that it can be built again at other values."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hmmcr.graph.formulas import Formula
from hmmcr.graph.identities import short_texts
from hmmcr.parameters.curve_bases import basis_columns
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.terms import Array

Columns = Mapping[str, Array]
"""Each atom's value in each cell, by the atom's safe name."""

INTERCEPT = "Intercept"
_SAFE_NAME = re.compile(r"basis_(v\d+)\(v\d+\)|(v\d+(?:_\d+)?)")


class Heading(NamedTuple):
    """What one column of the matrix is called."""

    name: str
    """Such as `sex[M]:mass`."""
    factors: frozenset[str]
    """The parts of that name, without spaces and in no order."""
    term: frozenset[str]
    """The same without their levels: `sex` and `mass`."""
    is_offset: bool = False
    """Whether its coefficient is one, as in `offset(log(effort))`."""


def factors_in(text: str) -> frozenset[str]:
    """The parts of an interaction as it was typed. A colon inside brackets does not part them."""
    return frozenset(re.findall(r"(?:\[[^\]]*\]|[^:])+", text.replace(" ", "")))


class ModelMatrix:
    """The formula library sees only safe names: v0 for an atom, and v0_1 for one of its levels."""

    def __init__(
        self, formula: Formula, levels: Mapping[str, list[Any]], bases: Mapping[str, Sequence[float]], place: str
    ) -> None:
        """`levels` are those of each factor, the baseline first. Both they and `bases` are by the atom's safe name."""
        self.formula = formula
        self.levels = levels
        self.bases = bases
        self.place = place

    def __call__(self, columns: Columns, cells: int) -> tuple[Array, list[Heading]]:
        """The matrix (cells, columns) and its headings. Every level must be known."""
        import formulaic
        import pandas as pd

        table = dict(columns)
        for name, levels in self.levels.items():
            codes = pd.Index(levels).get_indexer(columns[name])
            table[name] = pd.Categorical.from_codes(codes, [f"{name}_{k}" for k in range(len(levels))])
        functions = {f"basis_{name}": partial(self._basis, name) for name in self.bases}
        try:
            terms = formulaic.Formula(self.formula.terms)
            self._check_size(terms, cells)
            with warnings.catch_warnings(action="ignore"):
                frame = pd.DataFrame(table, index=range(cells))
                built = terms.get_model_matrix(frame, context=functions, na_action="raise", output="numpy")
        except HmmcrError:
            raise
        except Exception:  # the library's errors speak of the safe names, and are of many types
            raise HmmcrError(
                f"{self.place}: these terms cannot be expanded. Join them with + - * : and brackets."
            ) from None
        matrix = np.array(built, float).reshape(cells, len(built.model_spec.column_names))
        matrix = np.column_stack([matrix, *(columns[name] for name in self.formula.offsets)])
        if not matrix.size or not np.isfinite(matrix).all():
            raise HmmcrError(f"{self.place}: the terms leave no usable column. For no fixed part, write 0 + (1|year).")
        spellings = self._spellings()
        headings = [_heading(name, spellings) for name in built.model_spec.column_names]
        headings += [_heading(name, spellings)._replace(is_offset=True) for name in self.formula.offsets]
        return matrix, headings

    def _basis(self, name: str, values: Any) -> dict[int, Array]:
        """The columns of a spline or polynomial, numbered from one."""
        basis = self.formula.atoms[name].basis
        assert basis is not None
        kind, _ = basis
        columns = basis_columns(kind, self.bases[name], np.asarray(values, float))
        return dict(enumerate(columns.T, 1))

    def _check_size(self, terms: Any, cells: int) -> None:
        """Refuse a huge matrix before it is built. An interaction has a column for each combination of levels."""
        level_counts = {name: len(levels) for name, levels in self.levels.items()}
        width = 0
        for term in terms:
            width += math.prod(level_counts.get(str(factor), 1) for factor in term.factors)
        limits.check(self.place, "cells in the design matrix", width * cells, limits.FORMULA_CELLS)

    def _spellings(self) -> dict[str, str]:
        """The user's own words for each safe name."""
        spellings = {name: atom.text for name, atom in self.formula.atoms.items()}
        for name, levels in self.levels.items():
            texts = levels if isinstance(levels[0], str) else short_texts(levels).values()
            spellings |= {f"{name}_{k}": text for k, text in enumerate(texts)}
        return spellings


def _heading(safe: str, spellings: Mapping[str, str]) -> Heading:
    """A column's heading in the user's words, from one such as `v0[T.v0_1]:v1`."""

    def spelt(text: str) -> str:
        return _SAFE_NAME.sub(lambda match: spellings[match[1] or match[2]], text)

    parts = safe.replace("[T.", "[").split(":")
    without_levels = [part.partition("[")[0] for part in parts]
    return Heading(
        name=":".join(spelt(part) for part in parts),
        factors=frozenset(spelt(part).replace(" ", "") for part in parts),
        term=frozenset(spelt(part).replace(" ", "") for part in without_levels),
    )
