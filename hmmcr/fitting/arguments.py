"""The forms in which the public functions take their arguments."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.history_forms import in_form
from hmmcr.data.pair_covariates import read_between
from hmmcr.data.reading import read
from hmmcr.data.yearly_covariates import read_yearly
from hmmcr.graph.changes import changed
from hmmcr.graph.declaration import Model
from hmmcr.parameters.frame import Yearly
from hmmcr.support import limits
from hmmcr.support.files import PathLike

ModelLike: TypeAlias = Model | PathLike
"""A model, the name of a shipped one, or the path of a model file. A name or a path may end in `:preset`."""

TableLike: TypeAlias = PathLike | pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray
"""A table, or the path of a file that holds one."""

CatalogueLike: TypeAlias = Catalogue | TableLike
"""A catalogue, or whatever `hmmcr.read` can read with no options."""

YearlyLike: TypeAlias = TableLike | Yearly | Mapping[str, Iterable[float]]
"""Yearly covariates: a table with a `year` column, {name: {year: value}}, or a mapping of such a table's columns."""

BetweenLike: TypeAlias = TableLike | Mapping[str, Mapping[str, float] | Mapping[tuple[str, str], float]]
"""Covariates of a move: a table with the columns `from` and `to`, or {name: {"A,B": value}}, or with ("A", "B")."""

FixedValues: TypeAlias = Mapping[str, float | Mapping[int, float] | Mapping[str, float]]
"""By name, one value, or a value for each year or label."""


def as_catalogue(source: CatalogueLike, model: Model) -> Catalogue:
    """The catalogue itself, or the one that is read from a table, in the form that the model needs."""
    if isinstance(source, Catalogue):
        return in_form(source, model.histories)
    return read(source, histories=model.histories)


def as_yearly(source: YearlyLike | None) -> Yearly:
    """Yearly covariates as {name: {year: value}}."""
    is_empty = isinstance(source, dict) and not source
    if source is None or is_empty:
        return {}
    return read_yearly(source)


def as_seed(seed: int) -> int:
    """A checked seed, as a plain int, so that it can be saved."""
    limits.check_count("seed", seed, 0)
    return int(seed)


def with_changes(model: Model, changes: Mapping[str, Any]) -> Model:
    """The model after `changes`, which are those keywords of `hmmcr.fit` that change a model."""
    keywords = dict(changes)
    keywords["between"] = read_between(changes.get("between"))
    return changed(model, **keywords)
