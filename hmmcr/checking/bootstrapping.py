"""The parametric bootstrap, with percentile intervals."""

import copy
import warnings
from functools import partial

import numpy as np
import xarray as xr

from hmmcr.checking.checkpoints import identity_of, run_replicates
from hmmcr.checking.replicates import Replicated, gathered, like_fit, replicate
from hmmcr.checking.true_values import NameAndYear, true_values
from hmmcr.estimates.intervals import BOUNDARY, CONFOUNDED
from hmmcr.fitting.arguments import as_seed
from hmmcr.fitting.fit_summaries import without_ages
from hmmcr.fitting.fitted_model import Fit, refuse_joint, tables_so_far, uncertainty_of
from hmmcr.fitting.quick_refit import refit
from hmmcr.parameters.coordinates import from_link, to_link
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.support.executors import Workers
from hmmcr.support.files import PathLike
from hmmcr.tape.terms import Array

LIMIT_QUANTILES = (0.025, 0.975)
# The k-th smallest of n replicates is taken as the quantile k / (n + 1), so with fewer the limits lie outside them all.
FEWEST_FOR_LIMITS = 39


def bootstrap(
    fit: Fit, *, seed: int, replicates: int = 1000, record: PathLike | None = None, executor: Workers = None
) -> Replicated:
    """Give errors and 95% intervals that need no normal approximation, by refitting catalogues simulated from a fit.

    Each replicate keeps the fit's surveys, groups and losses on capture and, under the conditional likelihood, its
    first captures. Random effects are drawn afresh, but the interval of a value such as one year's survival is still
    for that year, and not for any year. The interval of abundance is for the expected number. Confounded values get no
    interval; for an estimate on a boundary, prefer the fit's profile interval.

    Parameters
    ----------
    fit : Fit
        One that converged, and is not a population of a joint fit.
    seed : int
        The result depends on this alone, wherever it runs.
    replicates : int, default 1000
        How many catalogues to simulate and fit. Limits need at least 39 that converge.
    record : path, optional
        A file to which each replicate is added as it finishes. The same call then runs only the missing ones, so it
        resumes interrupted work, or extends it to more `replicates`.
    executor : int, str or concurrent.futures.Executor, optional
        Where the fits run: on at most so many local cores, on the Dask scheduler at an address, or on an executor.
        The default is all local cores.

    Returns
    -------
    Replicated
        Its `estimates` and `abundance` are the fit's, with the standard deviation of the replicates as `se`, and their
        2.5% and 97.5% points as `lower` and `upper`.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> result = hmmcr.bootstrap(hmmcr.fit("cjs", catalogue, starts=1), seed=1, replicates=39, executor=1)
    >>> print(result.estimates[["estimate", "lower", "upper"]].reset_coords(drop=True).to_pandas().round(2))
          estimate  lower  upper
    name
    phi       0.79   0.76   0.82
    p         0.60   0.55   0.64
    """
    if not isinstance(fit, Fit):
        raise HmmcrError(f"A bootstrap needs a fit, not a {type(fit).__name__}.")
    refuse_joint(fit, "a bootstrap")
    if not fit.converged:
        raise HmmcrError(f"The fit of {fit.model.name} did not converge, so there are no estimates to simulate from.")

    task = partial(replicate, partial(like_fit, fit), partial(refit, fit), as_seed(seed))
    identity = ["bootstrap", seed, identity_of(fit)]
    results = gathered(run_replicates(task, replicates, executor, record, identity))
    penalties = [name for name, value in fit.parts.items() if name.endswith(" penalty") and value]
    if penalties:
        warn(f"Every replicate has the same {listed(penalties)}, so the intervals leave out any doubt about that.")

    fitted_values = _fitted_values(fit)
    estimates, expected_numbers = tables_so_far(fit)
    estimates = _with_percentiles(estimates, results.estimates.isel(replicate=results.converged), fitted_values)
    abundance = None
    if expected_numbers is not None and results.abundance is not None:
        refitted_numbers = results.abundance.isel(replicate=results.converged)
        abundance = _with_percentiles(without_ages(expected_numbers, fit.model), refitted_numbers, fitted_values)
    if results.converged.sum() < FEWEST_FOR_LIMITS:
        warn(f"95% limits need at least {FEWEST_FOR_LIMITS} replicates that converge, so none are given.")
    title = f"Bootstrap of {fit.model.name}"
    return Replicated(title=title, estimates=estimates, abundance=abundance, replicates=results)


def _fitted_values(fit: Fit) -> dict[NameAndYear, float]:
    """The estimates, computed as a replicate's truths are, so that the two are equal where no random effect enters."""
    rebound = copy.copy(fit)  # so that nothing is added to the tape of the user's fit
    uncertainty = uncertainty_of(rebound)
    return true_values(rebound, uncertainty.binding, uncertainty.point)


def _with_percentiles(table: xr.Dataset, replicates: xr.Dataset, fitted_values: dict[NameAndYear, float]) -> xr.Dataset:
    """A table of the fit, by name or by name and year, with its errors and limits taken from the replicates."""
    draws = _recentred_draws(table, replicates.reindex(name=table["name"]), fitted_values)  # (replicate, ...)
    is_estimated = np.isin(table["note"].values, ["", BOUNDARY])
    draws = np.where(is_estimated, draws, np.nan)
    n_draws = np.isfinite(draws).sum(axis=0)

    limits = np.full((len(LIMIT_QUANTILES), *n_draws.shape), np.nan)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # a name may have no estimate in any replicate
        se = np.nanstd(draws, axis=0, ddof=1)
        if len(draws) > 0:
            limits = np.nanquantile(draws, LIMIT_QUANTILES, axis=0, method="weibull")
    lower, upper = np.where(n_draws >= FEWEST_FOR_LIMITS, limits, np.nan)

    dims = table["estimate"].dims
    return table.assign(se=(dims, se), lower=(dims, lower), upper=(dims, upper), replicates=(dims, n_draws))


def _recentred_draws(table: xr.Dataset, replicates: xr.Dataset, fitted_values: dict[NameAndYear, float]) -> Array:
    """(replicate, name) or (replicate, name, year): the replicates' estimates, with NaN for those that are confounded.

    Each replicate has random effects of its own. A value that rests on them is moved back on the link scale by as much
    as they moved its truth, so that its interval is for the year as it was, and not for any year.
    """
    fitted = _laid_out_like(table, fitted_values)
    truths = replicates["truth"].values
    draws = replicates["estimate"].where(replicates["note"] != CONFOUNDED).values
    links = table["link"].values if "link" in table.coords else np.full(fitted.shape, "log")
    rests_on_random_effects = truths != fitted
    with np.errstate(all="ignore"):  # a value on a boundary is infinite on the link scale
        for link in np.unique(links):
            moved_back = from_link(link, to_link(link, draws) + to_link(link, fitted) - to_link(link, truths))
            draws = np.where((links == link) & rests_on_random_effects, moved_back, draws)
    return draws


def _laid_out_like(table: xr.Dataset, values: dict[NameAndYear, float]) -> Array:
    """The values in the shape of the table's estimates, with NaN for any that is missing."""
    years = table["year"].values.tolist() if "year" in table.dims else [None]
    rows = []
    for name in table["name"].values.tolist():
        rows.append([values.get((name, year), np.nan) for year in years])
    return np.array(rows).reshape(table["estimate"].shape)
