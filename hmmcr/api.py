"""The public functions for declaring, evaluating, simulating and fitting a model."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.pair_covariates import read_between
from hmmcr.estimates.given_values import Evaluation, projection
from hmmcr.fitting import netcdf
from hmmcr.fitting.arguments import ModelLike, as_catalogue, as_seed, as_yearly, with_changes
from hmmcr.fitting.fitted_model import KIND, Fit, Settings, finish, fit_from
from hmmcr.fitting.maximum_likelihood import bind, fit_model, with_years_to_skip
from hmmcr.fitting.settings import SIMULATED
from hmmcr.graph.changes import Params, changed
from hmmcr.graph.checks import resolve
from hmmcr.graph.loading import load as load_model
from hmmcr.likelihood.objective import Objective
from hmmcr.simulation.surveys import simulate_at
from hmmcr.support.errors import HmmcrError
from hmmcr.support.executors import Workers, mapper
from hmmcr.support.files import PathLike


def fit(
    model: ModelLike,
    catalogue: Any,
    *,
    formulas: Mapping[str, str] | None = None,
    fixed: Mapping[str, Any] | None = None,
    free: Mapping[str, tuple[int, int]] | None = None,
    tied: Mapping[str, str] | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    weights: Mapping[str, float] | None = None,
    yearly: Any = None,
    between: Any = None,
    likelihood: str | None = None,
    reml: bool = False,
    errors: str | None = None,
    profile: Iterable[str] = (),
    starts: int | None = None,
    seed: int = 0,
    drop_impossible: bool = False,
    executor: Workers = None,
) -> Fit:
    """Fit a model by maximum likelihood. docs/fitting.md explains each argument."""
    settings = Settings(
        likelihood=likelihood,
        yearly=as_yearly(yearly),
        reml=reml,
        starts=starts,
        seed=as_seed(seed),
        profile=profile,
        errors=errors,
    )
    declared = changed(load_model(model), formulas, fixed, free, tied, priors, weights, read_between(between))
    fitted = fit_model(declared, as_catalogue(catalogue), settings, drop_impossible, mapper(executor))
    if fitted.settings.errors == SIMULATED:
        finish([fitted], executor)  # any other fit counts its animals when they are first read
    return fitted


def objective(
    model: ModelLike, catalogue: Any, *, yearly: Any = None, likelihood: str | None = None, **changes: Any
) -> Objective:
    """The function that `fit` minimises, for other optimisers. `changes` are `fit`'s, `formulas` to `weights`."""
    settings = Settings(likelihood=likelihood, yearly=as_yearly(yearly))
    declared, catalogue = with_changes(load_model(model), changes), as_catalogue(catalogue)
    return bind(declared, catalogue, with_years_to_skip(declared, catalogue, settings))[1].objective


def evaluate(
    model: ModelLike, catalogue: Any, params: Params, *, likelihood: str | None = None, drop_impossible: bool = False
) -> Evaluation:
    """A model at given values, as a mapping or a parameter file: its log-likelihood, numbers and stages."""
    return Evaluation(load_model(model), as_catalogue(catalogue), params, likelihood, drop_impossible)


def project(model: ModelLike, params: Params, years: tuple[int, int]) -> xr.Dataset:
    """Expected numbers at given values: one variable for each stage and each derived quantity."""
    return projection(load_model(model), params, years)


def simulate(
    model: ModelLike,
    params: Params,
    years: tuple[int, int],
    *,
    seed: int,
    no_survey: Iterable[int] = (),
    releases: int = 100,
    known_traits: float = 1.0,
) -> Catalogue:
    """A catalogue, simulated animal by animal. A model with no population marks `releases` new animals each year."""
    rng = np.random.default_rng(as_seed(seed))
    return simulate_at(load_model(model), params, years, rng, no_survey, releases, known_traits)[1].catalogue


def load(path: PathLike) -> Any:
    """A saved fit or posterior."""
    kind, version, groups = netcdf.read(path)
    if version == 1 and kind in (KIND, "posterior"):
        from hmmcr.fitting.migration import from_format_1

        with netcdf.expecting_whole(str(path)):
            groups = from_format_1(groups, str(path))
    if kind not in (KIND, "posterior"):
        raise HmmcrError(f"{path}: it holds a {kind}, which this release cannot open.")
    fit = fit_from(groups, str(path))
    if any(stage.written_with is not None for stage in fit.model.stages.values()):
        resolve(fit.model)  # to repeat any warning about a variant's new stages
    if kind == KIND:
        return fit

    from hmmcr.bayes.posterior import posterior_from

    return posterior_from(groups, str(path))
