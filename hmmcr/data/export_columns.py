"""A catalogue's fields in the form that tables and MARK files share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue_fields import CatalogueFields


def history_texts(catalogue: CatalogueFields, symbols: Iterable[str]) -> list[str]:
    """Each row's history as text, given one character for each code. A character for a death ends each occasion."""
    symbol_of_event = np.array([*symbols, "."])  # NOT_LOOKED_FOR, being -1, picks the dot
    visits, events = events_by_visit(catalogue)
    characters = symbol_of_event[events]  # (rows, all visits)
    if catalogue.found_dead is not None:
        is_death = catalogue.found_dead[:, None] == np.arange(len(visits))  # (rows, occasions)
        characters = np.insert(characters, np.cumsum(visits), np.where(is_death, "1", "0"), axis=1)
    joined = np.ascontiguousarray(characters).view(f"U{characters.shape[1]}")  # (rows, 1)
    return joined.ravel().tolist()


def events_by_visit(catalogue: CatalogueFields) -> tuple[NDArray[np.int64], NDArray[np.int8]]:
    """The visits in each season, and the (rows, all visits) events. With no visits, an occasion counts as one."""
    if catalogue.visits is None or catalogue.visit_events is None:
        return np.ones(len(catalogue.years), np.int64), catalogue.events
    return catalogue.visits, catalogue.visit_events


def signed_frequencies(catalogue: CatalogueFields) -> NDArray[np.int64]:
    """The counts, negative for animals lost on capture."""
    return np.where(catalogue.removed, -catalogue.counts, catalogue.counts)


def flat_covariates(catalogue: CatalogueFields) -> dict[str, NDArray[Any]]:
    """The covariates as (rows,) columns. One that changes with time has a column for each year, such as mass_2001."""
    columns = {}
    for name, values in catalogue.covariates.items():
        if values.ndim == 1:
            columns[name] = values
        else:
            for occasion, year in enumerate(catalogue.years.tolist()):
                columns[f"{name}_{year}"] = values[:, occasion]
    return columns
