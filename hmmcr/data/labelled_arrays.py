"""Reading xarray objects: a dataset that `Catalogue.to_xarray` made, or any other that holds a table."""

import json
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any, TypeGuard

import attrs
import numpy as np
from numpy.typing import DTypeLike, NDArray

from hmmcr.data.catalogue import NOT_LOOKED_FOR, Catalogue
from hmmcr.data.history_forms import death_occasions, season_events
from hmmcr.data.parsing.column_names import role_of
from hmmcr.data.parsing.text_columns import text_array
from hmmcr.support.errors import HmmcrError, listed

if TYPE_CHECKING:
    import pandas
    import xarray


def is_saved_catalogue(source: Any) -> "TypeGuard[xarray.Dataset]":
    """Whether this is a dataset that `Catalogue.to_xarray` made."""
    return hasattr(source, "data_vars") and {"events", "code", "counts", "surveyed"} <= set(source.variables)


def from_xarray(dataset: "xarray.Dataset") -> Catalogue:
    """The inverse of `Catalogue.to_xarray`. The dataset may have been edited, so it is checked."""
    try:
        catalogue = unchecked_catalogue(dataset)
        if "visit_events" in dataset:
            catalogue = with_visits(catalogue, dataset)
        if "found_dead" in dataset:
            found_dead = death_occasions(catalogue, as_type(dataset["found_dead"], bool))
            catalogue = attrs.evolve(catalogue, found_dead=found_dead)
        check_events_and_counts(catalogue)
    except (KeyError, TypeError, ValueError) as error:
        raise HmmcrError(f"Dataset: is not a whole catalogue: {error}.") from error
    return catalogue


def unchecked_catalogue(dataset: "xarray.Dataset") -> Catalogue:
    """Each field from its variable."""
    covariates = {}
    factors = []
    for variable in dataset.data_vars.values():
        if "covariate" in variable.attrs:
            is_numeric = variable.dtype.kind in "fiub"
            covariates[variable.attrs["covariate"]] = as_type(variable, float) if is_numeric else as_text(variable)
        if variable.attrs.get("factor"):
            factors.append(variable.attrs["covariate"])
    return Catalogue(
        ids=as_text(dataset["id"]),
        years=as_type(dataset["year"], np.int64),
        events=np.ascontiguousarray(as_type(dataset["events"], np.int8)),
        codes=tuple(as_text(dataset["code"]).tolist()),
        counts=as_type(dataset["counts"], np.int64),
        removed=as_type(dataset["removed"], bool),
        surveyed=as_type(dataset["surveyed"], bool),
        intervals=as_type(dataset["intervals"], float)[:-1],  # none follows the last occasion
        covariates=covariates,
        factors=tuple(factors),
        conflicts=json.loads(dataset.attrs.get("conflicts", "{}")),
        mothers=as_text(dataset["mothers"]) if "mothers" in dataset else None,
        rows=as_type(dataset["rows"], np.int64) if "rows" in dataset else None,
        source=str(dataset.attrs.get("source", "Dataset")),
        reading=str(dataset.attrs.get("reading", "")),
    )


def with_visits(catalogue: Catalogue, dataset: "xarray.Dataset") -> Catalogue:
    """The catalogue with the visits of the years that the dataset still has."""
    visit_years = as_type(dataset["visit_year"], np.int64)
    visits = (visit_years == catalogue.years[:, None]).sum(axis=1)
    if not visits.all() or (np.diff(visit_years) < 0).any():
        raise ValueError("each year needs at least one visit, and the visits must be in order")
    is_kept = np.isin(visit_years, catalogue.years)
    visit_events = np.ascontiguousarray(as_type(dataset["visit_events"], np.int8)[:, is_kept])
    return attrs.evolve(catalogue, visits=visits, visit_events=visit_events, events=season_events(visit_events, visits))


def animals_first(variable: "xarray.DataArray") -> NDArray[Any]:
    """A variable's bare values, with animals before years."""
    return variable.transpose("id", "year", ..., missing_dims="ignore").to_numpy()


def as_type(variable: "xarray.DataArray", dtype: DTypeLike) -> NDArray[Any]:
    """A variable's values as numbers or truth values."""
    return animals_first(variable).astype(dtype)


def as_text(variable: "xarray.DataArray") -> NDArray[Any]:
    """A variable's values as text."""
    values = animals_first(variable)
    texts = [str(value) for value in values.ravel().tolist()]
    return text_array(texts).reshape(values.shape)


def check_events_and_counts(catalogue: Catalogue) -> None:
    """Raise ValueError if the arrays cannot be histories."""
    events = catalogue.events
    if events.shape != (len(catalogue.ids), len(catalogue.years)) or (np.diff(catalogue.years) < 1).any():
        raise ValueError("the events need one row for each id and one column for each year, in order")
    if catalogue.visit_events is not None:
        events = catalogue.visit_events
    if events.min() < NOT_LOOKED_FOR or events.max() >= len(catalogue.codes) or catalogue.counts.min() < 0:
        raise ValueError("an event or a count is out of range")


def xarray_frame(source: Any) -> "pandas.DataFrame":
    """Any other xarray object as a pandas table: long if it has one dimension, wide if it has animals and years."""
    dataset = source if hasattr(source, "data_vars") else source.to_dataset(name=source.name or "event")
    dimensions = list(dataset.sizes)
    if len(dimensions) == 1:
        has_labels = dimensions[0] in dataset.coords
        return dataset.to_dataframe().reset_index(drop=not has_labels)

    grids = [name for name, variable in dataset.data_vars.items() if variable.ndim == 2]
    named_as_events = [name for name in grids if role_of(str(name).removesuffix("s")) in ("event", "ch")]
    candidates = named_as_events or grids
    if len(dimensions) != 2 or len(candidates) != 1:
        raise HmmcrError(
            f"{type(source).__name__}: expected a variable named event over animals and years, but found "
            f"{listed(dataset.data_vars) or 'nothing'} over {listed(dimensions) or 'no dimensions'}."
        )
    return wide_frame(dataset, events_name=candidates[0])


def wide_frame(dataset: "xarray.Dataset", events_name: Hashable) -> "pandas.DataFrame":
    """A row for each animal. Events take a column for each year, and any other grid columns such as mass_2001."""
    import pandas

    animal, time = dataset[events_name].dims
    if role_of(str(animal)) in ("year", "date") or animal == "time" or role_of(str(time)) == "id":
        animal, time = time, animal
    labels = occasion_labels(dataset, time)
    columns = {}
    if animal in dataset.coords:
        columns["id"] = dataset[animal].to_numpy()
    for name, variable in dataset.variables.items():
        if variable.dims == (animal,) and name != animal:
            columns[str(name)] = variable.to_numpy()
        elif variable.ndim == 2:
            stem = "" if name == events_name else f"{name}_"
            by_occasion = variable.transpose(time, animal).to_numpy()
            for label, values in zip(labels, by_occasion, strict=True):
                columns[f"{stem}{label}"] = values
    return pandas.DataFrame(columns)


def occasion_labels(dataset: "xarray.Dataset", time: Hashable) -> Iterable[object]:
    """The labels along the dimension of time, or numbers from 1 if it has none."""
    if time not in dataset.coords:
        return range(1, dataset.sizes[time] + 1)
    labels = dataset[time]
    if labels.dtype.kind == "M":  # dates
        labels = labels.dt.strftime("%Y-%m-%d")
    return labels.to_numpy().tolist()
