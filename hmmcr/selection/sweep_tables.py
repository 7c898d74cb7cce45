"""What a sweep shows of each fit: a column of its main estimates, and a column of the parts of its objective."""

from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from hmmcr.estimates.intervals import CONFOUNDED, FIXED, NO_INFORMATION
from hmmcr.fitting.fit_summaries import rows_of, without_ages
from hmmcr.fitting.fitted_model import Fit, tables_so_far, uncertainty_of


def by_setting(
    fits: Mapping[str, Fit], settings: list[str], column_of: Callable[[Fit], dict[str, float]]
) -> xr.DataArray:
    """(name, setting): a column for each setting, which is empty if it could not be fitted."""
    columns = [column_of(fits[setting]) if setting in fits else {} for setting in settings]
    # The fullest column sets the order of the rows.
    names: list[str] = []
    for column in sorted(columns, key=len, reverse=True):
        names += [name for name in column if name not in names]

    cells = []
    for name in names:
        cells.append([column.get(name, np.nan) for column in columns])
    return xr.DataArray(cells, coords={"name": names, "setting": settings}, dims=("name", "setting"))


# A parameter with more free values is shown by their mean, so that a rate by year does not crowd out the rest.
MOST_VALUES_SHOWN = 8


def main_estimates(fit: Fit) -> dict[str, float]:
    """Single values and short series, the mean of each long one, and abundance in the first and last years."""
    estimates, abundance = tables_so_far(fit)
    column: dict[str, float] = {}
    for (stem, _), values in _free_values(fit, estimates).items():
        if len(values) <= MOST_VALUES_SHOWN:
            column |= values
        else:
            column[f"mean({stem})"] = float(np.mean(list(values.values())))

    if abundance is not None:
        ends = without_ages(abundance, fit.model).isel(year=[0, -1])
        for name, year, estimate, *_, note in rows_of(ends):
            column[f"{name}[{year}]"] = np.nan if note == CONFOUNDED else estimate
    return column


def _free_values(fit: Fit, estimates: xr.Dataset) -> dict[tuple[str, bool], dict[str, float]]:
    """Every single value, and each parameter's estimated series, by their name and whether they are a series."""
    values: dict[tuple[str, bool], dict[str, float]] = defaultdict(dict)
    for name, estimate, *_, note in rows_of(estimates):
        stem, bracket, _ = name.partition("[")
        is_series = bool(bracket)
        if is_series and (stem not in fit.model.parameters or note in (FIXED, NO_INFORMATION)):
            continue
        values[stem, is_series][name] = np.nan if note == CONFOUNDED else estimate
    return values


def objective_parts(fit: Fit) -> dict[str, float]:
    """The parts of the objective and their totals, and the same with every penalty at a weight of one."""
    unweighted = {}
    for name, penalty in uncertainty_of(fit).binding.penalties.items():
        weighted = fit.parts[f"{name} penalty"]
        unweighted[f"{name} penalty before its weight"] = weighted / penalty.weight if penalty.weight else weighted
    return {
        **fit.parts,
        "objective": fit.objective,
        "loglik": fit.loglik,
        **unweighted,
        "objective before weights": sum(unweighted.values()) - fit.loglik,
    }
