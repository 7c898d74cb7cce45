"""Joining columns such as mass1, mass2, ... or mass1990, mass1991, ... into one covariate that changes with time."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.layouts.animal_traits import AnimalTraits
from hmmcr.data.option_wording import advice
from hmmcr.data.parsing.cell_values import is_given
from hmmcr.data.parsing.column_names import NUMBERED_NAME
from hmmcr.support.errors import listed

# The readers' own names for columns that have none, such as cov1 and column_3, make no series.
STEMS_OF_UNNAMED = ("", "cov", "column")


def join_numbered_covariates(traits: AnimalTraits, years: NDArray[np.int64]) -> None:
    """Join each series that has a column for every occasion, or for all but one as in RMark."""
    for stem, name_of_number in numbered_series(traits.covariates).items():
        if len(name_of_number) < max(2, len(years) - 1):
            continue
        labels = matching_labels(name_of_number.keys(), years)
        if labels is None:
            remedy = advice(command="--years", python="years=(FIRST, LAST)")
            traits.covariates[stem] = np.full(len(traits.ids), np.nan)
            traits.conflicts[stem] = (
                f"{traits.table.source}: the columns {listed(name_of_number.values())} do not match the years "
                f"{years[0]} to {years[-1]}. Give the years of the histories with {remedy}."
            )
            continue
        name_of_occasion = {}
        for occasion, label in enumerate(labels):
            if label in name_of_number:
                name_of_occasion[occasion] = name_of_number[label]
        join_series(traits, stem, name_of_occasion, len(years))


def numbered_series(names: Collection[str]) -> dict[str, dict[int, str]]:
    """The names that end in a number, by stem and number. A stem that is a name itself makes no series."""
    series: dict[str, dict[int, str]] = defaultdict(dict)
    for name in names:
        parts = NUMBERED_NAME.fullmatch(name)
        if parts and parts["stem"] not in STEMS_OF_UNNAMED and parts["stem"] not in names:
            series[parts["stem"]][int(parts["number"])] = name
    return series


def matching_labels(numbers: Collection[int], years: NDArray[np.int64]) -> list[int] | None:
    """A label for each occasion that accounts for all these numbers: the years, or else a plain count."""
    if set(numbers) <= set(years.tolist()):
        return years.tolist()
    # A full series may count from anywhere. One with a column absent must count from 1, to show which is absent.
    first = min(numbers) if len(numbers) == len(years) else 1
    counted = list(range(first, first + len(years)))
    return counted if set(numbers) <= set(counted) else None


def join_series(traits: AnimalTraits, stem: str, name_of_occasion: Mapping[int, str], occasions: int) -> None:
    """Add the joined covariate, which takes over any conflict of its columns."""
    columns = {occasion: traits.covariates[name] for occasion, name in name_of_occasion.items()}
    traits.covariates[stem] = side_by_side(columns, shape=(len(traits.ids), occasions))
    names = name_of_occasion.values()
    if any(name in traits.factors for name in names):
        traits.factors.append(stem)
    for name in names:
        if name in traits.conflicts:
            traits.conflicts[stem] = traits.conflicts[name]
    # Two numbered columns may as well be two separate measurements, so they also keep their own names.
    if len(names) > 2:
        for name in names:
            del traits.covariates[name]
            traits.conflicts.pop(name, None)


def side_by_side(columns: Mapping[int, NDArray[Any]], shape: tuple[int, int]) -> NDArray[Any]:
    """(animals, occasions) from an (animals,) column for some occasions. If any column holds text, all become text."""
    is_text = any(values.dtype.kind != "f" and is_given(values).any() for values in columns.values())
    joined = np.full(shape, "", object) if is_text else np.full(shape, np.nan)
    for occasion, values in columns.items():
        is_filled = is_given(values)
        if is_text and values.dtype.kind == "f":
            joined[is_filled, occasion] = [f"{value:.15g}" for value in values[is_filled]]
        else:
            joined[is_filled, occasion] = values[is_filled]
    return joined
