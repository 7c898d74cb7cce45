"""A catalogue: who was seen, when and how."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import NDArray

from hmmcr.data.parsing.cell_values import is_given
from hmmcr.support.errors import listed

if TYPE_CHECKING:
    import xarray

NOT_SEEN = 0
NOT_LOOKED_FOR = -1
# The code of a long table's row that has no event: it stands for the model's default sighting.
SIGHTED = "seen"


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Catalogue:
    """Sighting histories, one row for each animal or for each group of identical animals.

    Every row has at least one sighting. `n` is the number of rows and `T` the number of occasions.
    """

    ids: NDArray[Any]
    """(n,) distinct text."""
    years: NDArray[np.int64]
    """(T,) the labels of the occasions: consecutive, unless the intervals span the years between them."""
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
    factors: tuple[str, ...] = ()
    """The covariates whose numbers only name groups, as those of a pandas categorical do."""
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

    @property
    def fingerprint(self) -> str:
        """A hash of the histories and the survey. Row order, pooling of rows, ids and covariates do not change it."""
        import hashlib

        keys = np.ascontiguousarray(np.column_stack([self.events, self.removed]), np.int8)
        distinct, which = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), return_inverse=True)
        totals = np.bincount(which, self.counts)
        digest = hashlib.sha256(ascii([str(code) for code in self.codes]).encode())
        for part in (
            self.years.astype("<i8"),
            self.surveyed,
            totals.astype("<i8"),
            distinct,
        ):
            digest.update(part.tobytes())
        return digest.hexdigest()[:16]

    def summary(self) -> dict[str, Any]:
        """What was read, in plain Python values."""
        years = self.years.tolist()
        sightings = {
            code: int(np.count_nonzero(self.events == at, axis=1) @ self.counts)
            for at, code in enumerate(self.codes)
            if at
        }
        seen = [int(self.counts[column > NOT_SEEN].sum()) for column in self.events.T]
        return {
            "animals": self.animals,
            "occasions": self.occasions,
            "years": [years[0], years[-1]],
            "no_survey": self.years[~self.surveyed].tolist(),
            "intervals": self.intervals.tolist(),
            "events": sightings,
            "seen": dict(zip(map(str, years), seen, strict=True)),
            "removed": int(self.counts[self.removed].sum()),
            "mother_links": 0 if self.mothers is None else int((self.mothers != "").sum()),
            "covariates": {name: describe(values) for name, values in self.covariates.items()},
            "conflicts": dict(self.conflicts),
        }

    def facts(self) -> dict[str, str]:
        """The summary in words, for a person."""
        summary = self.summary()
        facts = {
            "animals": f"{self.animals:,}",
            "occasions": f"{self.occasions} ({self.years[0]} to {self.years[-1]})",
            "no survey": listed(summary["no_survey"]),
            "intervals": listed(f"{gap:g}" for gap in self.intervals) if (self.intervals != 1).any() else "",
            "sightings": "; ".join(f"{code}: {count:,}" for code, count in summary["events"].items()),
            "lost on capture": f"{summary['removed']:,}",
            "mother links": f"{summary['mother_links']:,}",
            **{f"covariate {name}": about for name, about in summary["covariates"].items()},
            **{f"unusable {name}": message for name, message in self.conflicts.items()},
        }
        return {label: fact for label, fact in facts.items() if fact not in ("", "0")}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .csv or a MARK .inp file, which `read` gives back."""
        from hmmcr.data.writing import save

        save(self, path)

    def to_xarray(self) -> "xarray.Dataset":
        """Every field, labelled by id and year. `events` holds positions along `code`, or -1 where nobody looked."""
        from hmmcr.data.labelled_arrays import to_xarray

        return to_xarray(self)

    def __repr__(self) -> str:
        return f"<Catalogue {self.source}: {self.animals:,} animals, {self.years[0]} to {self.years[-1]}>"

    def _repr_html_(self) -> str:
        from html import escape

        rows = "".join(
            f"<tr><th>{escape(label)}</th><td>{escape(fact)}</td></tr>" for label, fact in self.facts().items()
        )
        return f"<table><caption>{escape(self.source)}</caption>{rows}</table>"


def describe(values: NDArray[Any]) -> str:
    """A covariate's range or levels, and how much of it is missing."""
    given = values[is_given(values)]
    if not given.size:
        return "empty"
    about = (
        f"{given.min():g} to {given.max():g}" if values.dtype.kind == "f" else listed(sorted(set(given.tolist())), 6)
    )
    missing = f"; {values.size - given.size:,} missing" if given.size < values.size else ""
    return about + "; changes with time" * (values.ndim == 2) + missing
