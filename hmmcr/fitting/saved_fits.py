"""A fit as the groups of a netCDF file, and back.

==============  =====================================================================================
Group           Holds
==============  =====================================================================================
optimum         The optimum's arrays; and as attributes the model, the settings and the other results
catalogue       The data
estimates       The estimates, without the realised numbers' rows
abundance       The expected numbers, under the population likelihood
simulated       The steps of the simulated errors, if there are any
realised_TABLE  Each table of realised numbers, once the animals have been counted
present         The animals present, with repeat visits under the conditional likelihood
==============  =====================================================================================
"""

from typing import NamedTuple

import attrs
import numpy as np
import xarray as xr

from hmmcr.abundance.counter import Realised
from hmmcr.data.catalogue import Catalogue
from hmmcr.data.labelled_arrays import from_xarray
from hmmcr.fitting import netcdf
from hmmcr.fitting.fit_finishing import FitTables
from hmmcr.fitting.netcdf import Groups
from hmmcr.fitting.settings import Settings
from hmmcr.graph.declaration import Model
from hmmcr.graph.loading import from_toml
from hmmcr.inference.multistart import Optimum

KIND = "fit"

# The axes of the optimum's arrays. Any other has one, the coordinates.
_AXES = {
    "root": ("coordinate", "direction"),
    "flat": ("coordinate", "flat_direction"),
    "start_values": ("start",),
    "rivals": ("rival", "coordinate"),
    "supported": ("supported_point", "coordinate"),
}


class FitContents(NamedTuple):
    """All that is saved of a fit. The fields are the arguments of `Fit`."""

    model: Model
    catalogue: Catalogue
    settings: Settings
    optimum: Optimum
    coordinates: list[str]
    tables: FitTables
    parts: dict[str, float]
    confounded: list[list[str]]
    warnings: list[str]


def as_groups(contents: FitContents) -> Groups:
    """The groups of a fit's file."""
    tables = contents.tables
    groups = {
        "optimum": _optimum_group(contents),
        "catalogue": contents.catalogue.to_xarray(),
        "estimates": tables.estimates,
    }
    if tables.abundance is not None:
        groups["abundance"] = tables.abundance
    if tables.present is not None:
        groups["present"] = tables.present
    if tables.steps is not None:
        groups["simulated"] = xr.Dataset({"steps": (("population", "coordinate"), tables.steps)})
    if tables.realised is not None:
        for name, table in tables.realised._asdict().items():
            groups[f"realised_{name}"] = table
    return groups


def _optimum_group(contents: FitContents) -> xr.Dataset:
    arrays = {}
    results = {}
    for field, value in contents.optimum._asdict().items():
        if isinstance(value, np.ndarray):
            arrays[field] = (_AXES.get(field, "coordinate"), value)
        else:
            results[field] = value
    results["parts"] = contents.parts
    results["confounded"] = contents.confounded
    results["warnings"] = contents.warnings
    results["is_finished"] = contents.tables.is_finished
    texts = {
        "model": contents.model.to_toml(),
        "settings": netcdf.as_json(attrs.asdict(contents.settings)),
        "results": netcdf.as_json(results),
    }
    return xr.Dataset(arrays, coords={"coordinate": np.array(contents.coordinates, str)}, attrs=texts)


def from_groups(groups: Groups, source: str) -> FitContents:
    """The contents of a fit's file, whose name is `source`."""
    with netcdf.expecting_whole(source):
        saved = groups["optimum"]
        results = netcdf.from_json(saved.attrs["results"])
        results["supported"] = np.zeros((0, saved.sizes["coordinate"]))  # for format 1, which has no such array
        optimum = Optimum._make(saved[field].values if field in saved else results[field] for field in Optimum._fields)
        return FitContents(
            model=from_toml(saved.attrs["model"], source),
            catalogue=from_xarray(groups["catalogue"]),
            settings=_settings_from(saved.attrs["settings"]),
            optimum=optimum,
            coordinates=saved["coordinate"].values.tolist(),
            tables=_tables_from(groups, is_finished=results.get("is_finished", True)),  # format 1 always was
            parts=results["parts"],
            confounded=results["confounded"],
            warnings=results["warnings"],
        )


def _settings_from(text: str) -> Settings:
    fields = netcdf.from_json(text)
    yearly = {}
    for name, by_year in fields["yearly"].items():
        yearly[name] = {int(year): value for year, value in by_year.items()}  # JSON's keys are strings
    fields["yearly"] = yearly
    return Settings(**fields)


def _tables_from(groups: Groups, is_finished: bool) -> FitTables:
    tables = FitTables(groups["estimates"], groups.get("abundance"), is_finished, present=groups.get("present"))
    if "simulated" in groups:
        tables = tables._replace(steps=groups["simulated"]["steps"].values)
    if "realised_series" in groups:
        realised = Realised._make(groups[f"realised_{name}"] for name in Realised._fields)
        tables = tables._replace(realised=realised)
    return tables
