"""A published series of abundance, to draw beside a fit's."""

import os
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.yearly_covariates import read_yearly
from hmmcr.support.errors import HmmcrError, listed

NAMES = {
    "estimate": ("estimate", "abundance", "n", "median", "mean"),
    "lower": ("lower", "lcl", "low"),
    "upper": ("upper", "ucl", "high"),
}


class Published(NamedTuple):
    label: str
    years: NDArray[Any]
    estimate: NDArray[Any]
    lower: NDArray[Any]
    upper: NDArray[Any]
    """NaN where there is no limit."""


def read_published(source: Any) -> Published:
    """From a table with the columns `year`, `estimate` and, if there are limits, `lower` and `upper`."""
    if isinstance(source, Published):
        return source
    is_file = isinstance(source, str | os.PathLike)
    place, columns = os.fspath(source) if is_file else "published", read_yearly(source)
    found = {role: [name for name in columns if name.casefold() in names] for role, names in NAMES.items()}
    others = [name for name in columns if not any(name in each for each in found.values())]
    found["estimate"] = found["estimate"] or others
    if len(found["estimate"]) != 1 or len(found["lower"]) != len(found["upper"]) or len(found["lower"]) > 1:
        raise HmmcrError(
            f"{place}: needs one column named estimate and, for limits, both lower and upper. It has {listed(columns)}."
        )

    years = sorted(columns[found["estimate"][0]])
    if not years:
        raise HmmcrError(f"{place}: the column {found['estimate'][0]} has no numbers.")

    def by_year(names: list[str]) -> NDArray[Any]:
        values: Mapping[int, float] = columns[names[0]] if names else {}
        return np.array([values.get(year, np.nan) for year in years])

    estimate, lower, upper = (by_year(found[role]) for role in NAMES)
    if (is_wrong := (lower > estimate) | (upper < estimate)).any():
        raise HmmcrError(f"{place}, year {years[is_wrong.argmax()]}: the estimate is not between its limits.")
    return Published(PurePath(place).stem, np.array(years), estimate, lower, upper)
