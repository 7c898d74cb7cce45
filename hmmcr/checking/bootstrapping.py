"""The parametric bootstrap, with percentile intervals."""

import copy
import warnings
from functools import partial

import numpy as np
import xarray as xr

from hmmcr.checking.checkpoints import identity_of, run_replicates
from hmmcr.checking.replicates import Key, Replicated, gathered, like_fit, replicate, true_values
from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.intervals import BOUNDARY, CONFOUNDED
from hmmcr.fitting.arguments import as_seed
from hmmcr.fitting.fit_summaries import without_ages
from hmmcr.fitting.fitted_model import Fit, refuse_joint, tables_so_far, uncertainty_of
from hmmcr.fitting.quick_refit import refit
from hmmcr.parameters.coordinates import from_link, to_link
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.support.executors import Workers
from hmmcr.support.files import PathLike

LEVELS = (0.025, 0.975)
FEWEST_FOR_LIMITS = 39  # with fewer, the percentiles lie outside the replicates


def bootstrap(
    fit: Fit, *, seed: int, replicates: int = 1000, record: PathLike | None = None, executor: Workers = None
) -> Replicated:
    """Refit catalogues simulated from a fit. See docs/studies.md."""
    if not isinstance(fit, Fit):
        raise HmmcrError(f"A bootstrap needs a fit, not a {type(fit).__name__}.")
    refuse_joint(fit, "a bootstrap")
    if not fit.converged:
        raise HmmcrError(f"The fit of {fit.model.name} did not converge, so there are no estimates to simulate from.")
    task = partial(replicate, partial(like_fit, fit), partial(_refit, fit), as_seed(seed))
    found = gathered(run_replicates(task, replicates, executor, record, ["bootstrap", seed, identity_of(fit)]))
    if penalties := [name for name, value in fit.parts.items() if name.endswith(" penalty") and value]:
        warn(f"Every replicate has the same {listed(penalties)}, so the intervals leave out any doubt about that.")
    own = copy.copy(fit)
    uncertainty = uncertainty_of(own)
    centre = true_values(own, uncertainty.binding, uncertainty.point)
    fitted, expected = tables_so_far(fit)
    estimates, abundance = _percentiles(fitted, found.estimates.isel(replicate=found.converged), centre), None
    if expected is not None and found.abundance is not None:
        numbers = found.abundance.isel(replicate=found.converged)
        abundance = _percentiles(without_ages(expected, fit.model), numbers, centre)
    if found.converged.sum() < FEWEST_FOR_LIMITS:
        warn(f"95% limits need at least {FEWEST_FOR_LIMITS} replicates that converge, so none are given.")
    return Replicated(f"Bootstrap of {fit.model.name}", estimates, abundance, found)


def _refit(fit: Fit, catalogue: Catalogue) -> Fit:
    return refit(copy.copy(fit), catalogue)  # a binding of its own, since threads cannot share a tape


def _percentiles(table: xr.Dataset, replicates: xr.Dataset, centre: dict[Key, float]) -> xr.Dataset:
    """Each replicate has random effects of its own. A value that rests on them is moved back by as much as they
    moved it, so that its interval is for the year as it was, and not for any year. Other values are not moved."""
    replicates = replicates.reindex(name=table["name"])
    names, years = table["name"].values.tolist(), table["year"].values.tolist() if "year" in table.dims else [None]
    dims, shape = table["estimate"].dims, table["estimate"].shape
    fitted = np.array([[centre.get((name, year), np.nan) for year in years] for name in names]).reshape(shape)
    links = table["link"].values if "link" in table.coords else np.full(shape, "log")
    draws, truths = replicates["estimate"].where(replicates["note"] != CONFOUNDED).values, replicates["truth"].values
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # a name may have no estimate in any replicate
        for link in np.unique(links):
            moved = from_link(link, to_link(link, draws) + to_link(link, fitted) - to_link(link, truths))
            draws = np.where((links == link) & (truths != fitted), moved, draws)
        draws = np.where(np.isin(table["note"].values, ["", BOUNDARY]), draws, np.nan)
        counts = np.isfinite(draws).sum(axis=0)
        limits = np.nanquantile(draws, LEVELS, axis=0, method="weibull") if len(draws) else np.nan
        lower, upper = np.where(counts >= FEWEST_FOR_LIMITS, limits, np.full((2, *shape), np.nan))
        columns = {"se": np.nanstd(draws, axis=0, ddof=1), "lower": lower, "upper": upper, "replicates": counts}
    return table.assign({key: (dims, column) for key, column in columns.items()})
