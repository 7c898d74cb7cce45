"""A catalogue: who was seen, when and how."""

import hashlib
import json
import os
from html import escape
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue_fields import NOT_FOUND_DEAD, NOT_LOOKED_FOR, NOT_SEEN, SIGHTED, CatalogueFields
from hmmcr.data.parsing.cell_values import is_given
from hmmcr.data.writing import save_catalogue
from hmmcr.support.errors import listed

if TYPE_CHECKING:
    import xarray

__all__ = ["NOT_FOUND_DEAD", "NOT_LOOKED_FOR", "NOT_SEEN", "SIGHTED", "Catalogue"]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Catalogue(CatalogueFields):
    """Encounter histories, one row for each animal or for each group of identical animals.

    `read` makes a catalogue from a file, and `simulate` from a model. Every row has at least one sighting. The
    constructor checks nothing; `read` accepts a catalogue built by hand, and drops its empty rows and unused codes.

    Parameters
    ----------
    ids : array of str, shape (rows,)
        A distinct name for each row.
    years : array of int, shape (occasions,)
        The label of each occasion. They are consecutive, unless the intervals span the years between them.
    events : array of int8, shape (rows, occasions)
        The histories, as positions in `codes`: 0 is not seen, and anything above it is a sighting. -1 says that
        nobody looked for the animal, as a dot does in MARK.
    codes : tuple of str
        "0", then the sighting codes that occur, sorted.
    counts : array of int, shape (rows,), optional
        The number of animals that each row stands for: MARK's frequency, without its sign. By default 1.
    removed : array of bool, shape (rows,), optional
        Whether the row's animals were lost on capture at their last sighting, which MARK shows by a negative
        frequency. By default none were.
    surveyed : array of bool, shape (occasions,), optional
        False where nobody looked at all, so that the whole column of `events` is -1. By default all true.
    intervals : array of float, shape (occasions - 1,), optional
        The time from each occasion to the next. By default 1.
    visits : array of int, shape (occasions,), optional
        The number of visits in each season. With visits, an occasion is a season, and `events` holds each season's
        first sighting. None if each occasion is one survey.
    visit_events : array of int8, shape (rows, sum of visits), optional
        The event on each visit, coded as `events` is. It is given with `visits`.
    found_dead : array of int, shape (rows,), optional
        The occasion, counted from 0, after which the row's animals were found dead, before any next one; or -1. None
        if the source records no deaths.
    covariates : mapping of str to array, optional
        Individual covariates, `sex` and `group` among them. Each has shape (rows,) or, if it changes with time,
        (rows, occasions). Numbers are floats with NaN where missing; factors are text with "" where missing.
    factors : tuple of str, optional
        The covariates whose numbers only name groups, as those of a pandas categorical do.
    conflicts : mapping of str to str, optional
        Columns that cannot be used as they stand, each with the error that a model which uses it will raise.
    mothers : array of str, shape (rows,), optional
        The id of each animal's mother, or "" where she is not known. None if the source has no such column.
    rows : array of int, shape (rows,), optional
        The line of the source on which each animal first appears, for messages.
    reading : str, optional
        One line on how it was read: which columns gave the ids, times and events, and what was ignored or left out.
    source : str, optional
        Where the catalogue came from, for messages.

    Examples
    --------
    >>> import numpy as np
    >>> catalogue = hmmcr.Catalogue(
    ...     ids=np.array(["a", "b"]),
    ...     years=np.array([2001, 2002, 2003]),
    ...     events=np.array([[1, 0, 1], [0, 1, 0]], np.int8),
    ...     codes=("0", "1"),
    ...     counts=np.array([1, 4]),
    ... )
    >>> catalogue.animals, catalogue.occasions
    (5, 3)
    >>> catalogue.years[catalogue.last].tolist()
    [2003, 2002]
    >>> catalogue.summary()["seen"]
    {'2001': 1, '2002': 4, '2003': 1}
    >>> catalogue.save("birds.inp")
    >>> hmmcr.read("birds.inp").fingerprint == catalogue.fingerprint
    True
    """

    @property
    def animals(self) -> int:
        """The number of animals, which is the sum of `counts`."""
        return int(self.counts.sum())

    @property
    def occasions(self) -> int:
        """The number of occasions, surveyed or not."""
        return len(self.years)

    @property
    def first(self) -> NDArray[np.intp]:
        """The occasion of each row's first sighting, counted from 0."""
        return (self.events > NOT_SEEN).argmax(axis=1)

    @property
    def last(self) -> NDArray[np.intp]:
        """The occasion of each row's last sighting, counted from 0."""
        is_seen_backwards = self.events[:, ::-1] > NOT_SEEN
        return self.occasions - 1 - is_seen_backwards.argmax(axis=1)

    @property
    def fingerprint(self) -> str:
        """A hash of the histories and the survey. Row order, pooling of rows, ids and covariates do not change it."""
        parts = [self.events if self.visit_events is None else self.visit_events, self.removed]
        if self.found_dead is not None:
            parts.append(self.found_dead[:, None] == np.arange(self.occasions))
        histories = np.column_stack(parts)
        histories = np.ascontiguousarray(histories, np.int8)
        as_bytes = histories.view(f"V{histories.shape[1]}").ravel()  # (rows,)
        distinct_histories, history_of_row = np.unique(as_bytes, return_inverse=True)
        animals_by_history = np.bincount(history_of_row, self.counts)

        # Saved fits hold this hash, so the byte order is fixed whatever the machine.
        digest = hashlib.sha256(ascii([str(code) for code in self.codes]).encode())
        digest.update(self.years.astype("<i8").tobytes())
        digest.update(self.surveyed.tobytes())
        digest.update(animals_by_history.astype("<i8").tobytes())
        digest.update(distinct_histories.tobytes())
        if self.visits is not None:
            digest.update(self.visits.astype("<i8").tobytes())
        return digest.hexdigest()[:16]

    def place(self, animal: int) -> str:
        """Where an animal is in the source, for the start of a message.

        Parameters
        ----------
        animal : int
            The position of its row, counted from 0.

        Returns
        -------
        str
            Such as "birds.csv, row 3, animal R52".
        """
        row = "" if self.rows is None else f", row {self.rows[animal]}"
        return f"{self.source}{row}, animal {self.ids[animal]}"

    def take(self, animals: NDArray[np.integer[Any] | np.bool_]) -> "Catalogue":
        """The catalogue of some of the rows.

        Parameters
        ----------
        animals : array of int or of bool
            The positions of the rows to keep, or a mask such as ``catalogue.covariates["sex"] == "F"``.

        Returns
        -------
        Catalogue
            Those rows, with the years, survey and codes of the whole.
        """
        return attrs.evolve(
            self,
            ids=self.ids[animals],
            events=self.events[animals],
            counts=self.counts[animals],
            removed=self.removed[animals],
            visit_events=None if self.visit_events is None else self.visit_events[animals],
            found_dead=None if self.found_dead is None else self.found_dead[animals],
            covariates={name: values[animals] for name, values in self.covariates.items()},
            mothers=None if self.mothers is None else self.mothers[animals],
            rows=None if self.rows is None else self.rows[animals],
        )

    def summary(self) -> dict[str, Any]:
        """What was read, in plain Python values.

        Returns
        -------
        dict
            The numbers of `animals` and `occasions`; the first and last of the `years`; the years with `no_survey`;
            the `intervals`; the sightings of each code, as `events`; the animals `seen` in each year; the animals
            `removed` on capture; the rows with a known mother, as `mother_links`; the range or levels of the
            `covariates`; and the `conflicts`. The `visits` in each season, and the animals `found_dead` after each
            year's occasion, are None for a catalogue that has none.
        """
        years = self.years.tolist()
        finest_events = self.events if self.visit_events is None else self.visit_events
        sightings_by_code = {}
        for event, code in enumerate(self.codes[1:], start=1):
            sightings_by_row = np.count_nonzero(finest_events == event, axis=1)
            sightings_by_code[code] = int(sightings_by_row @ self.counts)
        seen_by_year = {}
        for year, events in zip(years, self.events.T, strict=True):
            seen_by_year[str(year)] = int(self.counts[events > NOT_SEEN].sum())
        dead_by_year = None
        if self.found_dead is not None:
            dead_by_year = {}
            for occasion, year in enumerate(years):
                dead_by_year[str(year)] = int(self.counts[self.found_dead == occasion].sum())
        return {
            "animals": self.animals,
            "occasions": self.occasions,
            "reading": self.reading,
            "years": [years[0], years[-1]],
            "no_survey": self.years[~self.surveyed].tolist(),
            "intervals": self.intervals.tolist(),
            "visits": None if self.visits is None else self.visits.tolist(),
            "events": sightings_by_code,
            "seen": seen_by_year,
            "found_dead": dead_by_year,
            "removed": int(self.counts[self.removed].sum()),
            "mother_links": 0 if self.mothers is None else int((self.mothers != "").sum()),
            "covariates": {name: describe_covariate(values) for name, values in self.covariates.items()},
            "conflicts": dict(self.conflicts),
        }

    def facts(self) -> dict[str, str]:
        """The summary in words, for a person.

        Returns
        -------
        dict of str to str
            A line of text under each label, such as "animals" or "no survey". Facts with nothing to say are left out.
        """
        summary = self.summary()
        has_unit_intervals = (self.intervals == 1).all()
        facts = {
            "read": self.reading,
            "animals": f"{self.animals:,}",
            "occasions": f"{self.occasions} ({self.years[0]} to {self.years[-1]})",
            "visits": listed(summary["visits"] or ()),
            "no survey": listed(summary["no_survey"]),
            "intervals": "" if has_unit_intervals else listed(f"{gap:g}" for gap in self.intervals),
            "sightings": "; ".join(f"{code}: {count:,}" for code, count in summary["events"].items()),
            "found dead": "" if self.found_dead is None else f"{sum(summary['found_dead'].values()):,}",
            "lost on capture": f"{summary['removed']:,}",
            "mother links": f"{summary['mother_links']:,}",
        }
        for name, description in summary["covariates"].items():
            facts[f"covariate {name}"] = description
        for name, message in self.conflicts.items():
            facts[f"unusable {name}"] = message
        return {label: fact for label, fact in facts.items() if fact not in ("", "0")}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `read` gives back with no options. A warning names anything that the file cannot hold.

        Parameters
        ----------
        path : str or path
            A name that ends in ``.csv`` gives a table with a column `ch`, or a row for each sighting if the codes are
            words. One that ends in ``.inp`` gives a MARK file, in which factors become groups and numbers become
            individual covariates. A file of that name is replaced.
        """
        save_catalogue(self, path)

    def to_xarray(self) -> "xarray.Dataset":
        """Every field, labelled by id and year.

        Returns
        -------
        xarray.Dataset
            `events` holds positions along the coordinate `code`, or -1 where nobody looked. A covariate such as mass
            is `covariate_mass`. `visit_events` runs along `visit`, whose seasons are in `visit_year`. `found_dead` is
            true in the year after whose occasion an animal was found dead. `read` turns the dataset, or a selection
            from it, back into a catalogue.
        """
        import xarray

        # `labelled_arrays.from_xarray` is the inverse. Saved fits hold this layout.
        variables: dict[str, Any] = {
            "events": (("id", "year"), self.events),
            "counts": ("id", self.counts),
            "removed": ("id", self.removed),
            "surveyed": ("year", self.surveyed),
        }
        if self.mothers is not None:
            variables["mothers"] = ("id", self.mothers)
        if self.rows is not None:
            variables["rows"] = ("id", self.rows)
        # Beside their years, visits, deaths and intervals stay right when years are selected.
        if self.visits is not None:
            variables["visit_events"] = (("id", "visit"), self.visit_events)
            variables["visit_year"] = ("visit", np.repeat(self.years, self.visits))
        if self.found_dead is not None:
            variables["found_dead"] = (("id", "year"), self.found_dead[:, None] == np.arange(self.occasions))
        variables["intervals"] = ("year", np.append(self.intervals, np.nan), {"about": "time to the next occasion"})
        for position, (name, values) in enumerate(self.covariates.items()):
            suffix = name if name.isidentifier() else position  # netCDF refuses names such as "a/b"
            dimensions = ("id",) if values.ndim == 1 else ("id", "year")
            attributes: dict[str, str | int] = {"covariate": name}
            if name in self.factors:
                attributes["factor"] = 1
            variables[f"covariate_{suffix}"] = (dimensions, values, attributes)
        return xarray.Dataset(
            variables,
            coords={"id": self.ids, "year": self.years, "code": list(self.codes)},
            attrs={"source": self.source, "reading": self.reading, "conflicts": json.dumps(dict(self.conflicts))},
        )

    def __repr__(self) -> str:
        return f"<Catalogue {self.source}: {self.animals:,} animals, {self.years[0]} to {self.years[-1]}>"

    def _repr_html_(self) -> str:
        rows = [f"<tr><th>{escape(label)}</th><td>{escape(fact)}</td></tr>" for label, fact in self.facts().items()]
        return f"<table><caption>{escape(self.source)}</caption>{''.join(rows)}</table>"


def describe_covariate(values: NDArray[Any]) -> str:
    """A covariate's range or levels, and how much of it is missing."""
    given = values[is_given(values)]
    if not given.size:
        return "empty"
    if values.dtype.kind == "f":
        parts = [f"{given.min():g} to {given.max():g}"]
    else:
        levels = sorted(set(given.tolist()))
        parts = [listed(levels, most=6)]
    if values.ndim == 2:
        parts.append("changes with time")
    if given.size < values.size:
        parts.append(f"{values.size - given.size:,} missing")
    return "; ".join(parts)
