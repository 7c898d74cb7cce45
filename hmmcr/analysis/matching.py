"""Matching what different models report, by name."""

from collections.abc import Mapping
from typing import TypeVar

import xarray as xr

from hmmcr.graph.declaration import Model

Key = tuple[str, int | None]  # a name, and for abundance a year
Value = TypeVar("Value")


def matched(values: Mapping[Key, Value], name: str, year: int | None, missing: Value) -> Value:
    """Where one model has p[calves,2001] and this one is simpler, its p[2001] or its p stands for that value."""
    if (name, year) in values or year is not None:
        return values.get((name, year), missing)
    stem, _, label = name.removesuffix("]").partition("[")
    parts = label.split(",")
    wider = [f"{stem}[{','.join(parts[:k] + parts[k + 1 :])}]" for k in range(len(parts))]
    wider += [*(f"{stem}[{part}]" for part in parts), stem]
    return next((values[other, None] for other in wider if (other, None) in values), missing)


def without_ages(abundance: xr.Dataset, *models: Model) -> xr.Dataset:
    """A stage with ages keeps its total, and loses its row for each age."""
    ages = tuple(f"{name}[" for model in models for name, stage in model.stages.items() if stage.ages)
    return abundance.sel(name=[name for name in abundance["name"].values.tolist() if not name.startswith(ages)])
