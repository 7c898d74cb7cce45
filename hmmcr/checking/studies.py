"""Simulate-and-refit studies: bias, coverage and the share of fits that converge."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from hmmcr.checking.checkpoints import identity_of, run_replicates
from hmmcr.checking.replicates import Replicated, Source, gathered, like_fit, replicate
from hmmcr.estimates.intervals import BOUNDARY, CONFOUNDED, FIXED
from hmmcr.fitting.arguments import ModelLike, as_seed
from hmmcr.fitting.fit_options import request
from hmmcr.fitting.fitted_model import Fit, refuse_joint
from hmmcr.fitting.settings import HESSIAN, SIMULATED, Settings
from hmmcr.graph.changes import Params, at_values, read_params
from hmmcr.graph.declaration import Model, with_options_applied
from hmmcr.graph.loading import model as checked_model
from hmmcr.simulation.surveys import simulate_at
from hmmcr.support.errors import HmmcrError, warn
from hmmcr.support.executors import Workers
from hmmcr.support.files import PathLike
from hmmcr.support.spelling import keyword


def study(
    source: ModelLike | Fit,
    params: Params | None = None,
    years: tuple[int, int] | None = None,
    *,
    seed: int,
    replicates: int = 200,
    fitted: ModelLike | None = None,
    no_survey: Iterable[int] = (),
    releases: int | None = None,
    known_traits: float | None = None,
    visits: Sequence[int] | int | None = None,
    record: PathLike | None = None,
    executor: Workers = None,
    formulas: Mapping[str, str] | None = None,
    fixed: Mapping[str, Any] | None = None,
    free: Mapping[str, tuple[int, int]] | None = None,
    tied: Mapping[str, str] | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    weights: Mapping[str, float] | None = None,
    yearly: PathLike | pd.DataFrame | Mapping[str, Any] | None = None,
    between: PathLike | pd.DataFrame | Mapping[str, Mapping[Any, float]] | None = None,
    likelihood: str | None = None,
    reml: bool | None = None,
    errors: str | None = None,
    profile: Iterable[str] | None = None,
    starts: int | None = None,
    drop_impossible: bool | None = None,
) -> Replicated:
    """Simulate many catalogues and fit each, to show the bias, precision and coverage that a design gives.

    The keywords from `formulas` to `drop_impossible` are those of `fit`. They change the model that is fitted, and not
    the one that is simulated. In a study of a fit, `yearly`, `likelihood`, `reml` and `starts` default to that fit's.

    Parameters
    ----------
    source : str, path, Model or Fit
        A model, to simulate at `params` over `years`. Or a fit, to simulate at its estimates with its own design and
        covariates; then give none of `params`, `years`, `no_survey`, `releases`, `known_traits` and `visits`.
    params : mapping or path, optional
        The true values on the natural scale, or a JSON file of them. With a spread such as "sd(phi)", each replicate
        draws its own random effects.
    years : tuple of int, optional
        The first and last years of the study.
    seed : int
        The result depends on this alone, wherever it runs.
    replicates : int, default 200
        How many catalogues to simulate and fit. 200 measure a coverage of 95% to about 3 points either way.
    fitted : str, path or Model, optional
        The model to fit, if it is not the one that is simulated.
    no_survey : list of int, optional
        Years in which nobody looks.
    releases : int, optional
        For a model with no population, the new animals marked each year. The default is 100.
    known_traits : float, optional
        The share of animals whose traits, such as sex, and whose ages are recorded. The default is all.
    visits : int or list of int, optional
        The repeat visits in every season, or in each.
    record : path, optional
        A file to which each replicate is added as it finishes. The same call then runs only the missing ones, so it
        resumes interrupted work, or extends it to more `replicates`.
    executor : int, str or concurrent.futures.Executor, optional
        Where the fits run: on at most so many local cores, on the Dask scheduler at an address, or on an executor.
        The default is all local cores.
    formulas : mapping, optional
        A formula on the link scale for each parameter named, such as ``{"phi": "sex + year"}``.
    fixed : mapping, optional
        Values to fix, on the natural scale, such as ``{"p[2003]": 0}`` or ``{"sd(phi)": 0.5}``.
    free : mapping, optional
        For a fixed parameter, the first and last of the years in which it is estimated after all.
    tied : mapping, optional
        For a parameter, the other parameter that it equals.
    priors : mapping, optional
        The mean and standard deviation of a normal prior, on a parameter or on an expression such as "logit(phi)".
    weights : mapping, optional
        The weight of each of the model's penalties that is named.
    yearly : path, DataFrame or mapping, optional
        Yearly covariates: a table with a `year` column, or ``{name: {year: value}}``.
    between : path, DataFrame or mapping, optional
        Covariates of moves, such as distance: a table with the columns `from` and `to`, or ``{name: {pair: value}}``.
    likelihood : {"population", "conditional"}, optional
        The default is "population" where the model has one. "conditional" takes first sightings as given.
    reml : bool, optional
        Whether to estimate the spreads of random effects by REML. By default they are not.
    errors : {"simulated", "hessian"}, optional
        The default here is "hessian", for speed. Where there are births those intervals are too narrow for expected
        numbers, and a single fit uses "simulated".
    profile : list of str, optional
        The estimates that get profile-likelihood intervals, such as "phi" or "total[2012]".
    starts : int, optional
        How many starting points each fit tries. The default is 8 to 40, as needed.
    drop_impossible : bool, optional
        Whether to leave out, with a warning, histories that a model cannot give. By default they stop its fit.

    Returns
    -------
    Replicated
        Its `estimates` and `abundance` have each value's `truth`, `mean`, `bias`, `sd`, `se`, `coverage` and more.
        `converged` is the share of fits that converged, and `replicates` holds every one.

    Examples
    --------
    Fixing the sighting probability too high makes survival too low.

    >>> values = {"phi": 0.8, "p": 0.6}
    >>> result = hmmcr.study("cjs", values, (2001, 2008), fixed={"p": 0.9}, replicates=5, seed=1, starts=1, executor=1)
    >>> print(result.estimates[["truth", "mean", "bias", "coverage"]].to_pandas().round(2))
          truth  mean  bias  coverage
    name
    phi     0.8  0.73 -0.07       0.0
    p       0.6  0.90  0.30       NaN
    """
    design = _design(no_survey, releases, known_traits, visits)
    if isinstance(source, Fit):
        truth = _truth_of_fit(source, params, years, design)
    else:
        truth = _truth_of_model(source, params, years, design)
    fit_keywords = {
        "formulas": formulas,
        "fixed": fixed,
        "free": free,
        "tied": tied,
        "priors": priors,
        "weights": weights,
        "yearly": yearly,
        "between": between,
        "likelihood": likelihood,
        "reml": reml,
        "errors": HESSIAN if errors is None else errors,
        "profile": profile,
        "starts": starts,
        "drop_impossible": drop_impossible,
    }
    requested = request(fitted or truth.model, fit_keywords, truth.settings)

    task = partial(replicate, truth.simulate, requested.fit, as_seed(seed))
    how_fitted = [requested.model.to_toml(), requested.settings.as_plain(), requested.drop_impossible]
    identity = ["study", seed, truth.identity, *how_fitted]
    results = gathered(run_replicates(task, replicates, executor, record, identity))

    estimates = _performance(results.estimates.isel(replicate=results.converged))
    abundance = None
    if results.abundance is not None:
        abundance = _performance(results.abundance.isel(replicate=results.converged))
        if errors is None and with_options_applied(requested.model).births:
            warn(
                "To save time, the study's intervals are the Hessian's, which are too narrow for expected numbers. "
                f"A single fit simulates its errors; {keyword('errors', SIMULATED)} studies those."
            )
    title = f"Study of {requested.model.name}"
    return Replicated(title=title, estimates=estimates, abundance=abundance, replicates=results)


class _Truth(NamedTuple):
    """What a study simulates."""

    simulate: Source
    identity: list[Any]
    """All that the catalogues depend on but the seed, by which a record is recognised."""
    model: Model
    settings: Settings | None = None
    """A fit's own, which are the defaults for the fits of the study."""


def _design(
    no_survey: Iterable[int], releases: int | None, known_traits: float | None, visits: Sequence[int] | int | None
) -> dict[str, Any]:
    """Those keywords of the simulation that the user gave."""
    design: dict[str, Any] = {}
    skipped_years = sorted(no_survey)
    if skipped_years:
        design["no_survey"] = skipped_years
    if releases is not None:
        design["releases"] = releases
    if known_traits is not None:
        design["known_traits"] = known_traits
    if visits is not None:
        design["visits"] = np.atleast_1d(visits).tolist()
    return design


def _truth_of_fit(fit: Fit, params: Params | None, years: tuple[int, int] | None, design: dict[str, Any]) -> _Truth:
    refuse_joint(fit, "a study")
    if params is not None or years is not None or design:
        raise HmmcrError("A study of a fit takes its values, years and design from that fit; give none of them.")
    return _Truth(
        simulate=partial(like_fit, fit),
        identity=identity_of(fit),
        model=fit.model,
        settings=attrs.evolve(fit.settings, profile=()),
    )


def _truth_of_model(
    source: ModelLike, params: Params | None, years: tuple[int, int] | None, design: dict[str, Any]
) -> _Truth:
    if params is None or years is None:
        raise HmmcrError(
            f"A study of a model needs its values ({keyword('params')}) and its years ({keyword('years')})."
        )
    model = checked_model(source)
    identity = [at_values(model, params).to_toml(), list(years), design]
    simulate = partial(simulate_at, model, read_params(params), years, **design)
    return _Truth(simulate=simulate, identity=identity, model=model)


# Values closer than this differ by rounding alone, as when a truth on a boundary is also the limit of its interval.
SAME_VALUE = 1e-9


def _performance(replicates: xr.Dataset) -> xr.Dataset:
    """By name, or by name and year: how the fits did over the replicates."""
    truth = replicates["truth"]
    estimate = replicates["estimate"].where(replicates["note"] != CONFOUNDED)  # a confounded estimate is arbitrary
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # a name may have no estimate in any replicate
        error = estimate - truth
        has_truth = error.notnull().any("replicate")
        n_errors = error.count("replicate").where(has_truth)
        # The truth may differ between replicates, so the spread is that of the errors, wherever there are any.
        sd = error.where(has_truth, estimate).std("replicate", ddof=1)
        performance = xr.Dataset(
            {
                "truth": truth.mean("replicate"),
                "mean": estimate.mean("replicate"),
                "bias": error.mean("replicate"),
                "bias_se": sd / n_errors**0.5,
                "sd": sd,
                "se": replicates["se"].median("replicate"),
                "coverage": _coverage(replicates, truth),
                "actual_coverage": _coverage(replicates, replicates["actual"]),
                "intervals": _has_interval(replicates).sum("replicate"),
                "on_boundary": (replicates["note"] == BOUNDARY).sum("replicate"),
            }
        )
    if "year" in replicates.dims:
        return performance
    # A fixed value says nothing, unless it differs from the truth.
    is_telling = (replicates["note"] != FIXED) | (abs(error) > SAME_VALUE)
    return performance.isel(name=is_telling.any("replicate"))


def _has_interval(replicates: xr.Dataset) -> xr.DataArray:
    return replicates["lower"].notnull() & replicates["upper"].notnull()


def _coverage(replicates: xr.Dataset, target: xr.DataArray) -> xr.DataArray:
    """The share of intervals that hold the target, among the replicates that have both."""
    is_inside = (replicates["lower"] - SAME_VALUE <= target) & (target <= replicates["upper"] + SAME_VALUE)
    return is_inside.where(_has_interval(replicates) & target.notnull()).mean("replicate")
