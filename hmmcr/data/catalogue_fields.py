"""The arrays that a catalogue holds.

They stand apart from its methods so that the writers, which `Catalogue.save` calls, need not import `Catalogue`.
"""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

# In `events`, every sighting is above NOT_SEEN.
NOT_SEEN = 0
NOT_LOOKED_FOR = -1
# The code of a long table's row that has no event: it stands for the model's default sighting.
SIGHTED = "seen"
# In `found_dead`.
NOT_FOUND_DEAD = -1
# The event of a death in a long table that is saved.
DEAD = "dead"


def visit_starts(visits: NDArray[np.int64]) -> NDArray[np.int64]:
    """(seasons,) the position of each season's first visit among all the visits."""
    return np.cumsum(visits) - visits


@attrs.frozen(eq=False, repr=False, kw_only=True)
class CatalogueFields:
    """The fields of `Catalogue`, whose docstring explains them."""

    ids: NDArray[Any]  # (rows,)
    years: NDArray[np.int64]  # (occasions,)
    events: NDArray[np.int8]  # (rows, occasions)
    codes: tuple[str, ...]
    counts: NDArray[np.int64] = attrs.field()  # (rows,)
    removed: NDArray[np.bool_] = attrs.field()  # (rows,)
    surveyed: NDArray[np.bool_] = attrs.field()  # (occasions,)
    intervals: NDArray[np.float64] = attrs.field()  # (occasions - 1,)
    visits: NDArray[np.int64] | None = None  # (occasions,)
    visit_events: NDArray[np.int8] | None = None  # (rows, all visits)
    found_dead: NDArray[np.int64] | None = None  # (rows,)
    covariates: Mapping[str, NDArray[Any]] = attrs.Factory(dict)  # each (rows,) or (rows, occasions)
    factors: tuple[str, ...] = ()
    conflicts: Mapping[str, str] = attrs.Factory(dict)
    mothers: NDArray[Any] | None = None  # (rows,)
    rows: NDArray[np.int64] | None = None  # (rows,)
    source: str = "catalogue"
    reading: str = ""

    @counts.default
    def _one_animal_a_row(self) -> NDArray[np.int64]:
        return np.ones(len(self.ids), np.int64)

    @removed.default
    def _none_removed(self) -> NDArray[np.bool_]:
        return np.zeros(len(self.ids), bool)

    @surveyed.default
    def _all_surveyed(self) -> NDArray[np.bool_]:
        return np.ones(len(self.years), bool)

    @intervals.default
    def _unit_intervals(self) -> NDArray[np.float64]:
        return np.ones(len(self.years) - 1)
