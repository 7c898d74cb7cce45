"""A catalogue: who was seen, when and how."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

NOT_SEEN = 0
NOT_LOOKED_FOR = -1
# The code of a long table's row that has no event: it stands for the model's default sighting.
SIGHTED = "seen"


@attrs.frozen(eq=False, kw_only=True)
class Catalogue:
    """Sighting histories, one row for each animal or for each group of identical animals.

    Every row has at least one sighting. `n` is the number of rows and `T` the number of occasions.
    """

    ids: NDArray[Any]
    """(n,) distinct text."""
    years: NDArray[np.int64]
    """(T,) consecutive labels of the occasions."""
    events: NDArray[np.int8]
    """(n, T) positions in `codes`, or NOT_LOOKED_FOR."""
    codes: tuple[str, ...]
    """"0", then the sighting codes that occur, sorted."""
    counts: NDArray[np.int64] = attrs.Factory(lambda self: np.ones(len(self.ids), np.int64), takes_self=True)
    """(n,) the animals that each row stands for."""
    removed: NDArray[np.bool_] = attrs.Factory(lambda self: np.zeros(len(self.ids), bool), takes_self=True)
    """(n,) lost on capture, at the last sighting."""
    surveyed: NDArray[np.bool_] = attrs.Factory(lambda self: np.ones(len(self.years), bool), takes_self=True)
    """(T,) where false, the whole column of `events` is NOT_LOOKED_FOR."""
    intervals: NDArray[np.float64] = attrs.Factory(lambda self: np.ones(len(self.years) - 1), takes_self=True)
    """(T - 1,) the time from each occasion to the next."""
    covariates: Mapping[str, NDArray[Any]] = attrs.Factory(dict)
    """(n,) or, when it changes with time, (n, T). Floats with NaN, or text with "", where missing."""
    conflicts: Mapping[str, str] = attrs.Factory(dict)
    """Columns that cannot be used as they stand, with the message for whoever tries."""
    mothers: NDArray[Any] | None = None
    """(n,) the id of each animal's mother, or ""."""
    rows: NDArray[np.int64] | None = None
    """(n,) the line of the source on which each animal first appears."""
    source: str = "catalogue"

    @property
    def animals(self) -> int:
        return int(self.counts.sum())

    @property
    def occasions(self) -> int:
        return len(self.years)

    @property
    def first(self) -> NDArray[np.intp]:
        """(n,) the occasion of the first sighting."""
        return (self.events > NOT_SEEN).argmax(axis=1)

    @property
    def last(self) -> NDArray[np.intp]:
        """(n,) the occasion of the last sighting."""
        return self.occasions - 1 - (self.events[:, ::-1] > NOT_SEEN).argmax(axis=1)

    def place(self, animal: int) -> str:
        """Where an animal is, for the start of a message."""
        row = "" if self.rows is None else f", row {self.rows[animal]}"
        return f"{self.source}{row}, animal {self.ids[animal]}"

    def take(self, animals: NDArray[Any]) -> "Catalogue":
        """The catalogue of some rows, chosen by position or by a mask."""
        return attrs.evolve(
            self,
            ids=self.ids[animals],
            events=self.events[animals],
            counts=self.counts[animals],
            removed=self.removed[animals],
            covariates={name: values[animals] for name, values in self.covariates.items()},
            mothers=None if self.mothers is None else self.mothers[animals],
            rows=None if self.rows is None else self.rows[animals],
        )
