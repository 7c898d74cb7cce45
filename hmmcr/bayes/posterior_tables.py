"""Draws as the groups of a saved posterior: those that ArviZ reads, and tables shaped like a fit's."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hmmcr.bayes.nuts import Chains, from_extra
from hmmcr.estimates.intervals import CONFOUNDED, FIXED, NO_INFORMATION
from hmmcr.fitting.fitted_model import Fit
from hmmcr.tape.terms import Array

SAMPLE = ("chain", "draw")
TAILS = (0.5, 0.025, 0.975)


class Numbers(NamedTuple):
    """The arrays are (draws, series, the catalogue's years)."""

    series: list[str]
    expected: Array
    realised: Array


def median_and_limits(values: Array) -> Array:
    """Along the first axis. A draw in which a value is not a number, such as growth from nobody, is passed over."""
    with warnings.catch_warnings(action="ignore"):
        if np.isfinite(values).all():
            return np.quantile(values, TAILS, axis=0)
        return np.nanquantile(values, TAILS, axis=0, method="nearest")


def result_groups(
    fit: Fit,
    coordinates: list[str],
    sampled: Chains,
    labels: list[tuple[str, str, str]],
    values: Array,
    numbers: Numbers | None,
) -> dict[str, xr.Dataset]:
    """`values` is (draws, labels), and a label is a name, its kind and its link."""
    shape, (names, kinds, links) = sampled.points.shape[:2], map(list, zip(*labels, strict=True))
    index = {name: np.arange(size) for name, size in zip(SAMPLE, shape, strict=True)}
    notes = _notes(fit.estimates, names)
    draws = _by_parameter(names, values.reshape(*shape, -1)).assign_coords(index)
    groups = {
        "posterior_estimates": summary_table(values, notes).assign_coords(kind=("name", kinds), link=("name", links)),
        "unconstrained_posterior": xr.Dataset(
            {"point": ((*SAMPLE, "coordinate"), sampled.points)}, index | {"coordinate": coordinates}
        ),
    }
    if sampled.statistics:
        groups["sample_stats"] = xr.Dataset({key: (SAMPLE, each) for key, each in sampled.statistics.items()}, index)
    checked = dict(zip(names, values.T, strict=True))
    if numbers and fit.abundance is not None:
        notes, years = _notes(fit.abundance, numbers.series), fit.catalogue.years
        draws = draws.assign_coords(series=numbers.series, year=years)
        for kind, counts in (("expected", numbers.expected), ("realised", numbers.realised)):
            groups[f"posterior_{kind}"] = summary_table(
                counts, notes.where(notes != FIXED, "") if kind == "realised" else notes
            )
            groups[f"posterior_{kind}"].attrs["numbers"] = kind
            stored = counts.reshape(*shape, *counts.shape[1:]).astype(np.float32)
            draws[f"{kind}_abundance"] = xr.Variable((*SAMPLE, "series", "year"), stored, encoding={"zlib": True})
            for k, name in enumerate(numbers.series):
                checked |= {f"{kind} {name} in {years[end]}": counts[:, k, end] for end in (0, -1)}
    return groups | {"posterior": draws, "diagnostics": _diagnostics(checked, shape)}


def _notes(table: xr.Dataset, names: Sequence[str]) -> xr.DataArray:
    return table["note"].reindex(name=names, fill_value="")


def summary_table(values: Array, notes: xr.DataArray) -> xr.Dataset:
    """Of the fit's notes, those that say that the prior speaks alone still hold."""
    estimate, lower, upper = median_and_limits(values)
    note = np.where(np.isin(notes.values, [FIXED, CONFOUNDED, NO_INFORMATION]), notes.values, "").astype(object)
    with warnings.catch_warnings(action="ignore"):
        spreads = {"se": np.nanstd(values, axis=0, ddof=1), "lower": lower, "upper": upper}
    columns = {"estimate": estimate, **{key: np.where(note == FIXED, np.nan, each) for key, each in spreads.items()}}
    coords = {dim: notes[dim].values for dim in notes.dims}
    return xr.Dataset({key: (notes.dims, each) for key, each in (columns | {"note": note}).items()}, coords)


def _by_parameter(names: list[str], values: Array) -> xr.Dataset:
    """A variable for each single value, and one with a dimension of labels for each family such as p[1990]."""
    variables: dict[str, Any] = {}
    families: dict[str, dict[str, int]] = defaultdict(dict)
    for k, name in enumerate(names):
        stem, _, label = name.partition("[")
        if label and stem.isidentifier():
            families[stem][label[:-1]] = k
        else:
            variables[name.replace("/", " over ")] = (SAMPLE, values[..., k])  # netCDF keeps / for its groups
    for stem, columns in families.items():
        variable, dim = f"{stem}_values" if stem in variables else stem, f"{stem}_label"
        variables[variable] = xr.DataArray(values[..., list(columns.values())], {dim: list(columns)}, (*SAMPLE, dim))
    taken = {*SAMPLE, "series", "year"}
    return xr.Dataset({f"{name}_" if name in taken else name: each for name, each in variables.items()})


def _diagnostics(checked: dict[str, Array], shape: tuple[int, ...]) -> xr.Dataset:
    """Rank-normalised R-hat, and the lesser of the effective sizes in the bulk and in the tails, of all that varies."""
    arviz, rows = from_extra("arviz"), {}
    with warnings.catch_warnings(action="ignore"):
        for name, values in checked.items():
            if np.isfinite(values).all() and np.ptp(values) > 1e-12 * abs(values).max():
                chains = values.reshape(shape)
                r_hat = arviz.rhat(chains) if len(chains) > 1 else np.nan
                sizes = arviz.ess(chains, method="bulk"), arviz.ess(chains, method="tail", prob=(0.05, 0.95))
                rows[name] = (r_hat, np.fmin(*sizes))
    r_hats, least = np.array(list(rows.values()), float).reshape(-1, 2).T
    return xr.Dataset({"r_hat": ("name", r_hats), "ess": ("name", least)}, {"name": np.array(list(rows), str)})


def individual_groups(stages: xr.DataArray, mothers: Sequence[Sequence[Any]], alive: Array) -> dict[str, xr.Dataset]:
    """What only the individual-based sampler gives. `alive` is (chains, draws, the frame's years, stages)."""
    columns: dict[str, Any] = {
        key: ("link", np.array([row[k] for row in mothers], kind))
        for k, (key, kind) in enumerate({"young": str, "mother": str, "probability": float}.items())
    }
    counts = xr.Variable((*SAMPLE, "model_year", "model_stage"), alive.astype(np.int32), encoding={"zlib": True})
    return {"individuals": xr.Dataset({"probability": stages, "alive": counts}), "mothers": xr.Dataset(columns)}
