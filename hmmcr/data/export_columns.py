"""A catalogue's fields in the form that tables and MARK files share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue_fields import CatalogueFields


def history_texts(catalogue: CatalogueFields, symbols: Iterable[str]) -> list[str]:
    """Each row's history as text, given one character for each code."""
    symbol_of_event = np.array([*symbols, "."])  # NOT_LOOKED_FOR, being -1, picks the dot
    characters = np.ascontiguousarray(symbol_of_event[catalogue.events])  # (rows, occasions)
    joined = characters.view(f"U{len(catalogue.years)}")  # (rows, 1)
    return joined.ravel().tolist()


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
