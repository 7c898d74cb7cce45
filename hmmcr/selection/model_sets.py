"""Many fits of one catalogue: a set of models, or one model at several settings."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np
import xarray as xr

from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.intervals import CONFOUNDED, FIXED, NO_INFORMATION
from hmmcr.estimates.result_tables import Rows, Shown
from hmmcr.fitting.arguments import ModelLike, as_catalogue
from hmmcr.fitting.fit_options import CHANGES, Request, request
from hmmcr.fitting.fit_summaries import rows_of, without_ages
from hmmcr.fitting.fitted_model import Fit, tables_so_far, uncertainty_of
from hmmcr.graph.changes import changed
from hmmcr.graph.declaration import Model
from hmmcr.graph.loading import model as checked_model
from hmmcr.selection.same_data import labelled
from hmmcr.support.errors import HmmcrError, listed, unknown, warn
from hmmcr.support.executors import Workers, run_tasks

Member = ModelLike | tuple[ModelLike, Mapping[str, Any]]
LONG_SERIES = 8  # a parameter with more free values is shown by their mean


class FitSet(dict[str, Fit]):
    """Fits by name."""

    failures: dict[str, str]
    """For each model that could not be fitted, the reason."""


def fit_all(
    models: Iterable[Member] | Mapping[str, Member], catalogue: Any, *, executor: Workers = None, **options: Any
) -> FitSet:
    """Fit each model, or each pair of a model and its own keywords of `hmmcr.fit`. All share the `options`."""
    models = [models] if isinstance(models, str | Model) else models
    requests = [_request(member, options) for member in (models.values() if isinstance(models, Mapping) else models)]
    if not requests:
        raise HmmcrError("There is no model to fit.")
    labels = labelled(map(str, models) if isinstance(models, Mapping) else (each.model.name for each in requests))
    # Sets tend to grow towards their end, and the cores are best used if the long fits start first.
    outcomes = run_tasks(partial(_fitted, as_catalogue(catalogue)), requests[::-1], executor, "Fitting models")[::-1]
    fits = FitSet()
    fits.failures = {}
    for label, outcome in zip(labels, outcomes, strict=True):
        if outcome.error is None:
            fits[label] = outcome.value
        else:
            fits.failures[label] = outcome.error
    if not fits:
        raise HmmcrError(f"No model could be fitted. {labels[0]}: {fits.failures[labels[0]]}")
    sources = defaultdict(list)
    for label in labels:
        for message in fits[label].warnings if label in fits else [f"could not be fitted. {fits.failures[label]}"]:
            sources[message].append(label)
    for message, names in sources.items():
        warn(f"{listed(names)}: {message}")
    return fits


def _request(member: Member, shared: dict[str, Any]) -> Request:
    model, own = member if isinstance(member, tuple) else (member, {})
    both = {key: {**(shared.get(key) or {}), **own[key]} for key in CHANGES if own.get(key)}
    return request(model, {**shared, **own, **both})


def _fitted(catalogue: Catalogue, asked: Request) -> Fit:
    return asked.fit(catalogue)


@attrs.frozen(eq=False, repr=False)
class Sweep(Shown):
    """What `hmmcr.sweep` gives. Each table is by name and setting."""

    fits: FitSet
    estimates: xr.DataArray
    parts: xr.DataArray

    def _sections(self) -> tuple[list[str], list[Rows]]:
        lines = [f"{label} did not converge." for label, fit in self.fits.items() if not fit.converged]
        lines += [f"{label} could not be fitted." for label in self.fits.failures]
        return lines, [side_by_side("estimate", self.estimates), side_by_side("part of the objective", self.parts)]


def side_by_side(heading: str, table: xr.DataArray) -> Rows:
    rows = zip(table["name"].values.tolist(), table.values.tolist(), strict=True)
    return [heading, *table["setting"].values.tolist()], [[name, *values] for name, values in rows]


def sweep(
    model: ModelLike, catalogue: Any, over: str, values: Iterable[Any], *, executor: Workers = None, **options: Any
) -> Sweep:
    """Fit a model at each value of one of its options, or at each weight of one of its penalties."""
    declared = checked_model(model)
    penalties = changed(declared, priors=options.get("priors")).penalties
    if over not in declared.options and over not in penalties:
        raise unknown(declared.name, "option or penalty", over, [*declared.options, *penalties])
    members: dict[str, Member] = {
        f"{over}={value}": (
            declared.with_options(**{over: value})
            if over in declared.options
            else (declared, {"weights": {over: _weight(over, value)}})
        )
        for value in values
    }
    fits = fit_all(members, catalogue, executor=executor, **options)

    def table(columns: list[dict[str, float]]) -> xr.DataArray:
        names = list(dict.fromkeys(name for column in sorted(columns, key=len, reverse=True) for name in column))
        cells = [[column.get(name, np.nan) for column in columns] for name in names]
        return xr.DataArray(cells, {"name": names, "setting": list(members)}, ("name", "setting"))

    return Sweep(
        fits, *(table([of(fits[label]) if label in fits else {} for label in members]) for of in (_headlines, _parts))
    )


def _weight(penalty: str, value: Any) -> float:
    try:
        if 0 <= float(value) < np.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise HmmcrError(f"The weight of {penalty}: give a number that is zero or more, not {value!r}.")


def _headlines(fit: Fit) -> dict[str, float]:
    """Single values and short series, the mean of each long one, and abundance in the first and last years."""
    estimates, abundance = tables_so_far(fit)
    series: dict[str, dict[str, float]] = defaultdict(dict)
    for name, estimate, *_, note in rows_of(estimates):
        stem, bracket, _ = name.partition("[")
        if not bracket or (stem in fit.model.parameters and note not in (FIXED, NO_INFORMATION)):
            series[stem + bracket][name] = np.nan if note == CONFOUNDED else estimate
    found: dict[str, float] = {}
    for stem, cells in series.items():
        found |= cells if len(cells) <= LONG_SERIES else {f"mean({stem[:-1]})": float(np.mean([*cells.values()]))}
    if abundance is not None:
        ends = without_ages(abundance, fit.model).isel(year=[0, -1])
        found |= {f"{name}[{year}]": np.nan if row[-1] == CONFOUNDED else row[0] for name, year, *row in rows_of(ends)}
    return found


def _parts(fit: Fit) -> dict[str, float]:
    penalties = uncertainty_of(fit).binding.penalties
    unweighted = {
        f"{name} penalty before its weight": fit.parts[f"{name} penalty"] / (penalty.weight or 1)
        for name, penalty in penalties.items()
    }
    totals = {"objective": fit.objective, "loglik": fit.loglik}
    return fit.parts | totals | unweighted | {"objective before weights": sum(unweighted.values()) - fit.loglik}
