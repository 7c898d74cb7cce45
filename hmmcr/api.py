"""The public functions for evaluating, simulating and fitting a model, and for opening a saved result."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.given_values import Evaluation, projection
from hmmcr.fitting import netcdf, saved_fits
from hmmcr.fitting.arguments import (
    BetweenLike,
    CatalogueLike,
    FixedValues,
    ModelLike,
    YearlyLike,
    as_catalogue,
    as_seed,
    as_yearly,
    with_changes,
)
from hmmcr.fitting.fitted_model import Fit, finish, fit_from
from hmmcr.fitting.maximum_likelihood import bind, fit_model
from hmmcr.fitting.prior_years import with_years_to_skip
from hmmcr.fitting.settings import SIMULATED, Settings
from hmmcr.graph.changes import Params
from hmmcr.graph.checks import resolve
from hmmcr.graph.loading import load as load_model
from hmmcr.kernels.first_fit import compile_on_two_cores
from hmmcr.likelihood.objective import Objective
from hmmcr.simulation.surveys import simulate_at
from hmmcr.support.errors import HmmcrError
from hmmcr.support.executors import Workers, local_cores, mapper
from hmmcr.support.files import PathLike
from hmmcr.support.threads import lending_threads

if TYPE_CHECKING:
    from hmmcr.bayes.posterior import Posterior


def fit(
    model: ModelLike,
    catalogue: CatalogueLike,
    *,
    formulas: Mapping[str, str] | None = None,
    fixed: FixedValues | None = None,
    free: Mapping[str, tuple[int, int]] | None = None,
    tied: Mapping[str, str] | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    weights: Mapping[str, float] | None = None,
    yearly: YearlyLike | None = None,
    between: BetweenLike | None = None,
    likelihood: str | None = None,
    reml: bool = False,
    errors: str | None = None,
    profile: Iterable[str] = (),
    starts: int | None = None,
    seed: int = 0,
    drop_impossible: bool = False,
    executor: Workers = None,
) -> Fit:
    """Fit a model to a catalogue by maximum likelihood, with any random effects integrated out.

    Parameters
    ----------
    model : str, path or Model
        The name of a shipped model, such as "cjs" or "jolly_seber", or the path of a model file; either may end in
        ":preset". Or a `Model`, as `hmmcr.model` gives with options set.
    catalogue : Catalogue, path or table
        The sightings, from `hmmcr.read`; or a file, a DataFrame or an xarray object that it can read with no options.
    formulas : mapping of str to str, optional
        By parameter, the terms of its formula on the link scale, written as in R: ``{"phi": "sex + year"}``. "1" is
        constant, "year" gives each year its own value (MARK's t), "trend" is linear in time (MARK's T), and "(1|year)"
        is a random effect. Other names are "stage", "age", "cohort", columns of the catalogue, and covariates.
    fixed : mapping, optional
        Values to hold, on the natural scale: of a whole parameter, ``{"p": 1}``; of some of its values,
        ``{"p[1990:1995]": 0}`` or ``{"p": {1990: 0}}``; or of a spread, "sd(phi)". A coefficient, such as "phi:mass",
        is on the link scale. As in MARK, a fixed value leaves the formula, which goes on for the others. Fixing a whole
        parameter drops its formula, unless one is given too.
    free : mapping of str to (int, int), optional
        By parameter, the first and the last year in which it is estimated. In the others it has its fixed value.
    tied : mapping of str to str, optional
        Makes one whole parameter equal another: ``{"p_calf": "p_adult"}``.
    priors : mapping of str to (float, float), optional
        The mean and the standard deviation of a normal penalty: ``{"p": (0.6, 0.1)}``. It can be on a parameter, on one
        of its values or coefficients, or on an expression such as "logit(phi)".
    weights : mapping of str to float, optional
        By name, new weights for the penalties that the model declares.
    yearly : path, table or mapping, optional
        Covariates of years, for use in formulas: a table with a `year` column, or ``{name: {year: value}}``.
    between : path, table or mapping, optional
        Covariates of a move, such as distance: a table with the columns `from` and `to`, or
        ``{name: {("A", "B"): value}}``. A pair that is given one way holds both ways.
    likelihood : {"population", "conditional"}, optional
        "population" also models how animals enter and are first seen, as Jolly-Seber does, and so gives numbers of
        animals. It is the default where the model has a population. "conditional" starts each history at its first
        sighting, as Cormack-Jolly-Seber does. The two cannot be compared by AIC.
    reml : bool, default False
        Integrate out the fixed effects too, when estimating the spreads of random effects.
    errors : {"simulated", "hessian"}, optional
        Where the errors of numbers of animals, and of their growth, come from. "hessian" takes the animals' lives as
        independent. "simulated" uses 200 populations simulated at the estimates, and is the default for a model with
        births or with rates that depend on numbers. Estimates, and the errors of rates, are the same either way.
    profile : str or list of str, optional
        The estimates that are to have profile likelihood intervals, such as "phi", or "total[2012]" for an expected
        number. Parameters on or near a boundary get them unasked.
    starts : int, optional
        The number of starting points of the search. By default 8, or 20 for a small model, and 40 if they disagree.
    seed : int, default 0
        The seed of the starts and the simulations. It gives the same result on any number of cores.
    drop_impossible : bool, default False
        Leave out, with a warning, the histories that the model cannot give. Otherwise they are listed in an error.
    executor : int, str or concurrent.futures.Executor, optional
        Where the starts and the simulations run: a number of cores, the address of a Dask scheduler, or your own
        executor. By default, this machine's cores are used once the work has proved long enough.

    Returns
    -------
    Fit
        The estimates with their intervals, the numbers of animals, the AIC and any warnings. Print it for a summary.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> constant = hmmcr.fit("cjs", catalogue)
    >>> round(constant.estimates["estimate"].sel(name="phi").item(), 2)
    0.79

    Survival that differs by year is not worth its six extra parameters here:

    >>> by_year = hmmcr.fit("cjs", catalogue, formulas={"phi": "year"})
    >>> by_year.n_parameters, by_year.aic > constant.aic
    (8, True)
    """
    settings = Settings(
        likelihood=likelihood,
        yearly=as_yearly(yearly),
        reml=reml,
        starts=starts,
        seed=as_seed(seed),
        profile=profile,
        errors=errors,
    )
    changes = {
        "formulas": formulas,
        "fixed": fixed,
        "free": free,
        "tied": tied,
        "priors": priors,
        "weights": weights,
        "between": between,
    }
    declared = with_changes(load_model(model), changes)
    sightings = as_catalogue(catalogue, declared)
    cores = local_cores(executor)
    if cores > 1:
        compile_on_two_cores()
    with lending_threads(cores):
        fitted = fit_model(declared, sightings, settings, drop_impossible, mapper(executor))
    if fitted.settings.errors == SIMULATED:
        finish([fitted], executor)  # any other fit counts its animals when they are first read
    return fitted


def objective(
    model: ModelLike,
    catalogue: CatalogueLike,
    *,
    formulas: Mapping[str, str] | None = None,
    fixed: FixedValues | None = None,
    free: Mapping[str, tuple[int, int]] | None = None,
    tied: Mapping[str, str] | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    weights: Mapping[str, float] | None = None,
    yearly: YearlyLike | None = None,
    between: BetweenLike | None = None,
    likelihood: str | None = None,
) -> Objective:
    """The function that `fit` minimises, with its exact gradient, for your own optimiser or sampler.

    Its value is any penalties less the log-likelihood. Its vector holds link-scale values, the logs of spreads, and
    standardised random effects. Those effects are not integrated out: they add half their sum of squares.

    Parameters
    ----------
    model : str, path or Model
        The name of a shipped model or the path of a model file, either with an optional ":preset"; or a `Model`.
    catalogue : Catalogue, path or table
        The sightings, from `hmmcr.read`; or whatever it can read with no options.
    formulas : mapping of str to str, optional
        By parameter, the terms of its formula: ``{"phi": "sex + year"}``. This and the rest are as in `fit`.
    fixed : mapping, optional
        Values to hold, on the natural scale: ``{"p[1990]": 0}``.
    free : mapping of str to (int, int), optional
        By parameter, the first and the last year in which it is estimated. In the others it has its fixed value.
    tied : mapping of str to str, optional
        Makes one whole parameter equal another.
    priors : mapping of str to (float, float), optional
        The mean and the standard deviation of a normal penalty, on a parameter or an expression.
    weights : mapping of str to float, optional
        By name, new weights for the penalties that the model declares.
    yearly : path, table or mapping, optional
        Covariates of years: a table with a `year` column, or ``{name: {year: value}}``.
    between : path, table or mapping, optional
        Covariates of a move: a table with the columns `from` and `to`, or ``{name: {("A", "B"): value}}``.
    likelihood : {"population", "conditional"}, optional
        Whether first sightings are modelled too, or taken as given. The default is the first, where the model has a
        population.

    Returns
    -------
    Objective
        `value_and_gradient(vector)` evaluates it, `names` says what each entry of the vector is, and `start` is a
        vector to start from.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from scipy.special import expit
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> objective = hmmcr.objective("cjs", catalogue)
    >>> objective.names
    ['phi', 'p']
    >>> best = minimize(objective.value_and_gradient, objective.start, jac=True)
    >>> expit(best.x).round(2).tolist()
    [0.79, 0.6]
    """
    settings = Settings(likelihood=likelihood, yearly=as_yearly(yearly))
    changes = {
        "formulas": formulas,
        "fixed": fixed,
        "free": free,
        "tied": tied,
        "priors": priors,
        "weights": weights,
        "between": between,
    }
    declared = with_changes(load_model(model), changes)
    catalogue = as_catalogue(catalogue, declared)
    settings = with_years_to_skip(declared, catalogue, settings)
    _, binding = bind(declared, catalogue, settings)
    return binding.objective


def evaluate(
    model: ModelLike,
    catalogue: CatalogueLike,
    params: Params,
    *,
    likelihood: str | None = None,
    drop_impossible: bool = False,
) -> Evaluation:
    """A model at values that you give, with nothing fitted: its log-likelihood, its numbers and the animals' stages.

    Parameters
    ----------
    model : str, path or Model
        The name of a shipped model or the path of a model file, either with an optional ":preset"; or a `Model`.
    catalogue : Catalogue, path or table
        The sightings, from `hmmcr.read`; or whatever it can read with no options.
    params : mapping or path
        By parameter, a number or ``{year: number}``, on the natural scale; or a JSON file of the same. Each replaces
        the parameter's formula and random effects. The model's penalties are left out.
    likelihood : {"population", "conditional"}, optional
        Whether first sightings are modelled too, or taken as given. The default is the first, where the model has a
        population.
    drop_impossible : bool, default False
        Leave out, with a warning, the histories that these values cannot give. Otherwise they are listed in an error.

    Returns
    -------
    Evaluation
        It has `loglik`, each animal's part of it in `history_logliks`, and `stages`, `traits` and `paths` as a fit has.
        With a population it also has `abundance` and `never_seen`.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> round(hmmcr.evaluate("cjs", catalogue, {"phi": 0.8, "p": 0.6}).loglik, 1)
    -1514.4
    """
    declared = load_model(model)
    return Evaluation(declared, as_catalogue(catalogue, declared), params, likelihood, drop_impossible)


def project(model: ModelLike, params: Params, years: tuple[int, int]) -> xr.Dataset:
    """The expected numbers of a population at values that you give. It needs no data, and leaves nothing to chance.

    Parameters
    ----------
    model : str, path or Model
        A model that has a population: the name of a shipped one or the path of a model file, either with an optional
        ":preset"; or a `Model`.
    params : mapping or path
        By parameter, a number or ``{year: number}``, on the natural scale; or a JSON file of the same. Only the
        parameters that move the population are needed.
    years : (int, int)
        The first and the last year.

    Returns
    -------
    xarray.Dataset
        A variable for each stage and each derived quantity, by `year` unless it is a single number.

    Examples
    --------
    >>> values = {"phi": 0.8, "starting": 200, "entries": 30}
    >>> expected = hmmcr.project("jolly_seber:constant_entry", values, (2001, 2004))
    >>> expected["alive"].values.round(1).tolist()
    [200.0, 190.0, 182.0, 175.6]
    """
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
    visits: Sequence[int] | int | None = None,
) -> Catalogue:
    """Simulate a population animal by animal, and give the catalogue that its surveys would make.

    Parameters
    ----------
    model : str, path or Model
        The name of a shipped model or the path of a model file, either with an optional ":preset"; or a `Model`.
    params : mapping or path
        By parameter, a number or ``{year: number}``, on the natural scale; or a JSON file of the same. A spread, such
        as "sd(phi)", draws random year effects around the value, on the link scale.
    years : (int, int)
        The first and the last year.
    seed : int
        The same seed gives the same catalogue.
    no_survey : list of int, optional
        Years in which nobody looks.
    releases : int, default 100
        The new animals that are marked each year, in a model with no population, such as "cjs".
    known_traits : float, default 1.0
        The share of the animals whose traits, such as sex, are recorded; and their ages, if the model reads them.
    visits : int or list of int, optional
        The repeat visits in every season, or in each. "robust" and "closed" need them.

    Returns
    -------
    Catalogue
        The histories of the animals that were seen, ready to fit or to save.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1, releases=50)
    >>> catalogue.animals, catalogue.occasions
    (350, 8)
    """
    rng = np.random.default_rng(as_seed(seed))
    _, simulated = simulate_at(load_model(model), params, years, rng, no_survey, releases, known_traits, visits)
    return simulated.catalogue


def load(path: PathLike) -> "Fit | Posterior":
    """Open a saved fit or posterior.

    The file holds the model and the data as well as the results, so nothing else is needed. A file from an earlier
    release keeps its estimates; it opens with a warning if a name or a formula in it had to be corrected.

    Parameters
    ----------
    path : str or path
        A netCDF file that `Fit.save`, `Posterior.save` or the `hmmcr` command wrote.

    Returns
    -------
    Fit or Posterior
        Whichever was saved.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> fit = hmmcr.fit("cjs", catalogue)
    >>> fit.save("fit.nc")
    >>> hmmcr.load("fit.nc").aic == fit.aic
    True
    """
    source = str(path)
    kind, version, groups = netcdf.read(path)
    if kind not in (saved_fits.KIND, "posterior"):
        raise HmmcrError(f"{path}: it holds a {kind}, which this release cannot open.")
    if version == 1:
        from hmmcr.fitting.migration import from_format_1

        with netcdf.expecting_whole(source):
            groups = from_format_1(groups, source)

    fitted = fit_from(groups, source)  # a posterior holds the fit that it was sampled from
    has_new_stages = any(stage.written_with is not None for stage in fitted.model.stages.values())
    if has_new_stages:
        resolve(fitted.model)  # to repeat any warning about them
    if kind == saved_fits.KIND:
        return fitted

    from hmmcr.bayes.posterior import posterior_from

    return posterior_from(groups, source)
