"""A published series of abundance, to draw beside a fit's."""

import os
from collections.abc import Collection
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.yearly_covariates import read_yearly
from hmmcr.support.errors import HmmcrError, listed

ESTIMATE_NAMES = ("estimate", "abundance", "n", "median", "mean")
LOWER_NAMES = ("lower", "lcl", "low")
UPPER_NAMES = ("upper", "ucl", "high")


class Published(NamedTuple):
    """Estimates by year. `lower` and `upper` are NaN where there is no limit."""

    label: str
    years: NDArray[np.int64]
    estimate: NDArray[np.float64]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]


def read_published(source: Any) -> Published:
    """From a table with the columns `year`, `estimate` and, if there are limits, `lower` and `upper`."""
    if isinstance(source, Published):
        return source
    place = os.fspath(source) if isinstance(source, str | os.PathLike) else "published"
    columns = read_yearly(source)
    estimate_name, limit_names = series_columns(columns, place)
    years = sorted(columns[estimate_name])
    if not years:
        raise HmmcrError(f"{place}: the column {estimate_name} has no numbers.")

    def by_year(name: str) -> NDArray[np.float64]:
        return np.array([columns[name].get(year, np.nan) for year in years])

    estimate = by_year(estimate_name)
    if limit_names:
        lower, upper = map(by_year, limit_names)
    else:
        lower, upper = np.full((2, len(years)), np.nan)
    is_outside = (lower > estimate) | (upper < estimate)
    if is_outside.any():
        raise HmmcrError(f"{place}, year {years[is_outside.argmax()]}: the estimate is not between its limits.")
    return Published(label=PurePath(place).stem, years=np.array(years), estimate=estimate, lower=lower, upper=upper)


def series_columns(names: Collection[str], place: str) -> tuple[str, list[str]]:
    """The name of the column of estimates, and those of the lower and upper limits if there are any."""
    estimates = [name for name in names if name.casefold() in ESTIMATE_NAMES]
    lowers = [name for name in names if name.casefold() in LOWER_NAMES]
    uppers = [name for name in names if name.casefold() in UPPER_NAMES]
    if not estimates:  # any name will do, if it is the only one left
        estimates = [name for name in names if name not in lowers + uppers]
    if len(estimates) != 1 or len(lowers) != len(uppers) or len(lowers) > 1:
        raise HmmcrError(
            f"{place}: needs one column named estimate and, for limits, both lower and upper. It has {listed(names)}."
        )
    return estimates[0], lowers + uppers
