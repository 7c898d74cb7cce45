"""Many fits of one catalogue: a set of models, or one model at several settings."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.result_tables import Rows, Shown
from hmmcr.fitting.arguments import ModelLike, as_catalogue
from hmmcr.fitting.fit_options import CHANGES, Request, request
from hmmcr.fitting.fitted_model import Fit
from hmmcr.graph.changes import changed
from hmmcr.graph.declaration import Model
from hmmcr.graph.loading import model as checked_model
from hmmcr.selection.same_data import labelled
from hmmcr.selection.sweep_tables import by_setting, main_estimates, objective_parts
from hmmcr.support.errors import HmmcrError, listed, unknown, warn
from hmmcr.support.executors import Workers, run_tasks
from hmmcr.support.files import PathLike

# One model of a set: alone, or with keywords of `hmmcr.fit` that apply only to it.
Member = ModelLike | tuple[ModelLike, Mapping[str, Any]]


class FitSet(dict[str, Fit]):
    """A dict of fits by name, as `hmmcr.fit_all` gives it.

    Attributes
    ----------
    failures : dict
        For each model that could not be fitted, and so is not among the fits, the reason.
    """

    failures: dict[str, str]


def fit_all(
    models: Iterable[Member] | Mapping[str, Member] | Model,
    catalogue: Catalogue | PathLike | pd.DataFrame | xr.Dataset | xr.DataArray,
    *,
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
    seed: int | None = None,
    drop_impossible: bool | None = None,
    executor: Workers = None,
) -> FitSet:
    """Fit a set of models to one catalogue, in parallel, ready for `select` or `average`.

    The keywords from `formulas` to `drop_impossible` are those of `fit`, and apply to every model. A model that cannot
    be fitted gets a warning, and does not stop the others.

    Parameters
    ----------
    models : list, or mapping from names
        Each entry is a model (a shipped name, a file or a `Model`), or a pair of a model and a dict of its own keywords
        of `fit`. Its own mappings, from `formulas` to `weights`, and `between`, add to the shared ones; its other
        keywords replace them. Entries in a list are named after their models.
    catalogue : Catalogue, path, DataFrame or xarray object
        The sightings, or anything that `read` can read without options.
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
        Simulated errors allow for chance in births, and are the default where the model has births.
    profile : list of str, optional
        The estimates that get profile-likelihood intervals, such as "phi" or "total[2012]".
    starts : int, optional
        How many starting points each fit tries. The default is 8 to 40, as needed.
    seed : int, optional
        For each fit's starting points and simulations. The default is 0.
    drop_impossible : bool, optional
        Whether to leave out, with a warning, histories that a model cannot give. By default they stop its fit.
    executor : int, str or concurrent.futures.Executor, optional
        Where the fits run: on at most so many local cores, on the Dask scheduler at an address, or on an executor.
        The default is all local cores.

    Returns
    -------
    FitSet
        A dict of the fits by name, in the order given. Its `failures` has the reason for each one that is missing.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> models = {"constant": "cjs", "by_year": ("cjs", {"formulas": {"p": "year"}})}
    >>> fits = hmmcr.fit_all(models, catalogue, starts=1)
    >>> {name: fit.n_parameters for name, fit in fits.items()}
    {'constant': 2, 'by_year': 8}
    """
    shared = {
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
        "errors": errors,
        "profile": profile,
        "starts": starts,
        "seed": seed,
        "drop_impossible": drop_impossible,
    }
    requests = _requests_by_label(models, shared)
    fits = _fit_each(requests, as_catalogue(catalogue, next(iter(requests.values())).model), executor)
    for message, labels in _labels_by_warning(fits, list(requests)).items():
        warn(f"{listed(labels)}: {message}")
    return fits


def _requests_by_label(
    models: Iterable[Member] | Mapping[str, Member] | Model, shared: Mapping[str, Any]
) -> dict[str, Request]:
    """Every member's model and settings, all checked before any is fitted."""
    if isinstance(models, str | Model):
        models = [models]
    if isinstance(models, Mapping):
        requests = [_request_for(member, shared) for member in models.values()]
        names = [str(name) for name in models]
    else:
        requests = [_request_for(member, shared) for member in models]
        names = [requested.model.name for requested in requests]
    if not requests:
        raise HmmcrError("There is no model to fit.")
    return dict(zip(labelled(names), requests, strict=True))


def _request_for(member: Member, shared: Mapping[str, Any]) -> Request:
    """A member's changes to its model add to the shared ones, and its other keywords replace them."""
    if not isinstance(member, tuple):
        return request(member, shared)
    model, member_keywords = member
    keywords = {**shared, **member_keywords}
    for key in CHANGES:
        if member_keywords.get(key):
            shared_changes = shared[key] or {}
            keywords[key] = {**shared_changes, **member_keywords[key]}
    return request(model, keywords)


def _fit_each(requests: dict[str, Request], catalogue: Catalogue, executor: Workers) -> FitSet:
    """The fits and the failures. It is an error only if all fail."""
    # Sets tend to grow towards their end, and the cores are best used if the long fits start first.
    last_first = list(reversed(requests.values()))
    outcomes = run_tasks(partial(_fit_one, catalogue), last_first, executor, "Fitting models")

    fits = FitSet()
    fits.failures = {}
    for label, outcome in zip(requests, reversed(outcomes), strict=True):
        if outcome.error is None:
            fits[label] = outcome.value
        else:
            fits.failures[label] = outcome.error
    if not fits:
        label, reason = next(iter(fits.failures.items()))
        raise HmmcrError(f"No model could be fitted. {label}: {reason}")
    return fits


def _fit_one(catalogue: Catalogue, requested: Request) -> Fit:
    return requested.fit(catalogue)


def _labels_by_warning(fits: FitSet, labels: list[str]) -> dict[str, list[str]]:
    """The models that gave each warning, so that one that many share is shown once."""
    labels_by_warning = defaultdict(list)
    for label in labels:
        messages = fits[label].warnings if label in fits else [f"could not be fitted. {fits.failures[label]}"]
        for message in messages:
            labels_by_warning[message].append(label)
    return labels_by_warning


@attrs.frozen(eq=False, repr=False)
class Sweep(Shown):
    """One model at several settings, side by side, as `hmmcr.sweep` gives it.

    Attributes
    ----------
    fits : FitSet
        The whole fits, by setting, such as "weight=2.5". Its `failures` has any that could not be fitted.
    estimates : xarray.DataArray
        By `name` and `setting`: the estimates, with the mean of any parameter that has more than eight free values, and
        the expected abundance in the first and last years. A confounded value is NaN.
    parts : xarray.DataArray
        By `name` and `setting`: the parts of the objective, their totals, and each penalty before its weight.
    """

    fits: FitSet
    estimates: xr.DataArray
    parts: xr.DataArray

    def _sections(self) -> tuple[list[str], list[Rows]]:
        lines = [f"{label} did not converge." for label, fit in self.fits.items() if not fit.converged]
        lines += [f"{label} could not be fitted." for label in self.fits.failures]
        return lines, [side_by_side("estimate", self.estimates), side_by_side("part of the objective", self.parts)]


def side_by_side(heading: str, table: xr.DataArray) -> Rows:
    """A table of a sweep as a header and rows, with a column for each setting."""
    header = [heading, *table["setting"].values.tolist()]
    names = table["name"].values.tolist()
    rows = [[name, *values] for name, values in zip(names, table.values.tolist(), strict=True)]
    return header, rows


def sweep(
    model: ModelLike,
    catalogue: Catalogue | PathLike | pd.DataFrame | xr.Dataset | xr.DataArray,
    over: str,
    values: Iterable[float | str | bool],
    *,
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
    seed: int | None = None,
    drop_impossible: bool | None = None,
    executor: Workers = None,
) -> Sweep:
    """Fit a model at each value of one of its options, or at each weight of a penalty, to see how much that matters.

    The keywords from `formulas` to `drop_impossible` are those of `fit`, and apply at every setting.

    Parameters
    ----------
    model : str, path or Model
        A shipped name or a model file, either with an optional ":preset", or a `Model`.
    catalogue : Catalogue, path, DataFrame or xarray object
        The sightings, or anything that `read` can read without options.
    over : str
        An option or a penalty that the model declares. A prior in `priors` is a penalty too, named like "prior on p".
    values : list
        The option's values, or the penalty's weights, which are zero or more.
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
        Simulated errors allow for chance in births, and are the default where the model has births.
    profile : list of str, optional
        The estimates that get profile-likelihood intervals, such as "phi" or "total[2012]".
    starts : int, optional
        How many starting points each fit tries. The default is 8 to 40, as needed.
    seed : int, optional
        For each fit's starting points and simulations. The default is 0.
    drop_impossible : bool, optional
        Whether to leave out, with a warning, histories that a model cannot give. By default they stop its fit.
    executor : int, str or concurrent.futures.Executor, optional
        Where the fits run: on at most so many local cores, on the Dask scheduler at an address, or on an executor.
        The default is all local cores.

    Returns
    -------
    Sweep
        With the tables `estimates` and `parts`, each by name and setting, and the whole `fits`.

    Examples
    --------
    A heavier prior pulls the sighting probability further towards 0.5.

    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> swept = hmmcr.sweep("cjs", catalogue, "prior on p", [0, 10], priors={"p": (0.5, 0.05)}, starts=1)
    >>> print(swept.estimates.to_pandas().round(2))
    setting  prior on p=0  prior on p=10
    name
    phi              0.79           0.80
    p                0.60           0.55
    """
    members = _members_over(checked_model(model), over, values, priors)
    fits = fit_all(
        members,
        catalogue,
        formulas=formulas,
        fixed=fixed,
        free=free,
        tied=tied,
        priors=priors,
        weights=weights,
        yearly=yearly,
        between=between,
        likelihood=likelihood,
        reml=reml,
        errors=errors,
        profile=profile,
        starts=starts,
        seed=seed,
        drop_impossible=drop_impossible,
        executor=executor,
    )
    settings = list(members)
    return Sweep(
        fits=fits,
        estimates=by_setting(fits, settings, main_estimates),
        parts=by_setting(fits, settings, objective_parts),
    )


def _members_over(
    model: Model, over: str, values: Iterable[float | str | bool], priors: Mapping[str, tuple[float, float]] | None
) -> dict[str, Member]:
    """The model at each value, by the label of that setting."""
    penalties = changed(model, priors=priors).penalties
    if over not in model.options and over not in penalties:
        raise unknown(model.name, "option or penalty", over, [*model.options, *penalties])

    members: dict[str, Member] = {}
    for value in values:
        setting = f"{over}={value}"
        if over in model.options:
            members[setting] = model.with_options(**{over: value})
        else:
            members[setting] = (model, {"weights": {over: _as_weight(over, value)}})
    return members


def _as_weight(penalty: str, value: float | str) -> float:
    """A penalty's weight, which the command line gives as text."""
    try:
        weight = float(value)
    except (TypeError, ValueError):
        weight = np.nan
    if not 0 <= weight < np.inf:
        raise HmmcrError(f"The weight of {penalty}: give a number that is zero or more, not {value!r}.")
    return weight
