"""Catalogues as xarray objects."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue import NOT_LOOKED_FOR, Catalogue
from hmmcr.data.parsing.column_names import role_of
from hmmcr.data.parsing.text_columns import text_array
from hmmcr.support.errors import HmmcrError, listed

if TYPE_CHECKING:
    import xarray

DIMENSIONS = {
    "events": ("id", "year"),
    "counts": ("id",),
    "removed": ("id",),
    "surveyed": ("year",),
    "mothers": ("id",),
    "rows": ("id",),
}


def to_xarray(catalogue: Catalogue) -> "xarray.Dataset":
    import xarray

    variables: dict[str, Any] = {
        name: (dimensions, values)
        for name, dimensions in DIMENSIONS.items()
        if (values := getattr(catalogue, name)) is not None
    }
    # Beside its year, an interval stays right when years are selected.
    variables["intervals"] = ("year", np.append(catalogue.intervals, np.nan), {"about": "time to the next occasion"})
    for at, (name, values) in enumerate(catalogue.covariates.items()):
        key = f"covariate_{name if name.isidentifier() else at}"
        about: dict[str, Any] = {"covariate": name}
        if name in catalogue.factors:
            about["factor"] = 1
        variables[key] = (("id", "year")[: values.ndim], values, about)
    return xarray.Dataset(
        variables,
        coords={"id": catalogue.ids, "year": catalogue.years, "code": list(catalogue.codes)},
        attrs={"source": catalogue.source, "conflicts": json.dumps(dict(catalogue.conflicts))},
    )


def is_saved_catalogue(source: Any) -> bool:
    return hasattr(source, "data_vars") and {"events", "code", "counts", "surveyed"} <= set(source.variables)


def from_xarray(dataset: "xarray.Dataset") -> Catalogue:
    """The inverse of `Catalogue.to_xarray`."""

    def values(name: Any, dtype: Any = None) -> NDArray[Any]:
        found = dataset[name].transpose("id", "year", ..., missing_dims="ignore").to_numpy()
        if dtype:
            return found.astype(dtype)
        return text_array(list(map(str, found.ravel().tolist()))).reshape(found.shape)

    try:
        catalogue = Catalogue(
            ids=values("id"),
            years=values("year", np.int64),
            events=np.ascontiguousarray(values("events", np.int8)),
            codes=tuple(values("code").tolist()),
            counts=values("counts", np.int64),
            removed=values("removed", bool),
            surveyed=values("surveyed", bool),
            intervals=values("intervals", float)[:-1],
            covariates={
                variable.attrs["covariate"]: values(name, float if variable.dtype.kind in "fiub" else None)
                for name, variable in dataset.data_vars.items()
                if "covariate" in variable.attrs
            },
            factors=tuple(each.attrs["covariate"] for each in dataset.data_vars.values() if each.attrs.get("factor")),
            conflicts=json.loads(dataset.attrs.get("conflicts", "{}")),
            mothers=values("mothers") if "mothers" in dataset else None,
            rows=values("rows", np.int64) if "rows" in dataset else None,
            source=str(dataset.attrs.get("source", "Dataset")),
        )
        events = catalogue.events
        if events.shape != (len(catalogue.ids), len(catalogue.years)) or (np.diff(catalogue.years) < 1).any():
            raise ValueError("the events need one row for each id and one column for each year, in order")
        if events.min() < NOT_LOOKED_FOR or events.max() >= len(catalogue.codes) or catalogue.counts.min() < 0:
            raise ValueError("an event or a count is out of range")
    except (KeyError, TypeError, ValueError) as error:
        raise HmmcrError(f"Dataset: is not a whole catalogue: {error}.") from error
    return catalogue


def xarray_frame(source: Any) -> Any:
    """Any other xarray object as a pandas table: long if it has one dimension, wide if it has animals and years."""
    dataset = source if hasattr(source, "data_vars") else source.to_dataset(name=source.name or "event")
    dimensions = list(dataset.sizes)
    if len(dimensions) == 1:
        return dataset.to_dataframe().reset_index(drop=dimensions[0] not in dataset.coords)
    grids = [name for name, variable in dataset.data_vars.items() if variable.ndim == 2]
    events = [name for name in grids if role_of(str(name).removesuffix("s"), {}) in ("event", "ch")] or grids
    if len(dimensions) != 2 or len(events) != 1:
        raise HmmcrError(
            f"{type(source).__name__}: expected a variable named event over animals and years, but found "
            f"{listed(dataset.data_vars) or 'nothing'} over {listed(dimensions) or 'no dimensions'}."
        )
    animal, time = dataset[events[0]].dims
    if role_of(str(animal), {}) in ("year", "date") or animal == "time" or role_of(str(time), {}) == "id":
        animal, time = time, animal
    labels = dataset[time].dt.strftime("%Y-%m-%d") if dataset[time].dtype.kind == "M" else dataset[time]
    suffixes = labels.to_numpy().tolist() if time in dataset.coords else range(1, dataset.sizes[time] + 1)
    columns = {"id": dataset[animal].to_numpy()} if animal in dataset.coords else {}
    for name, variable in dataset.variables.items():
        if variable.dims == (animal,) and name != animal:
            columns[str(name)] = variable.to_numpy()
        elif variable.ndim == 2:
            stem = "" if name == events[0] else f"{name}_"
            grid = variable.transpose(time, animal).to_numpy()
            columns |= {f"{stem}{suffix}": column for suffix, column in zip(suffixes, grid, strict=True)}
    import pandas

    return pandas.DataFrame(columns)
