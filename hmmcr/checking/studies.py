"""Simulate-and-refit studies: bias, coverage and the share of fits that converge."""

import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any

import attrs
import numpy as np
import xarray as xr

from hmmcr.checking.checkpoints import identity_of, run_replicates
from hmmcr.checking.replicates import Replicated, Source, gathered, like_fit, replicate
from hmmcr.estimates.intervals import BOUNDARY, CONFOUNDED, FIXED
from hmmcr.fitting.arguments import ModelLike, as_seed
from hmmcr.fitting.fit_options import Request, request
from hmmcr.fitting.fitted_model import Fit, refuse_joint
from hmmcr.fitting.settings import HESSIAN
from hmmcr.graph.changes import Params, at_values, read_params
from hmmcr.graph.declaration import with_options_applied
from hmmcr.graph.loading import model as checked_model
from hmmcr.simulation.surveys import simulate_at
from hmmcr.support.errors import HmmcrError, warn
from hmmcr.support.executors import Workers
from hmmcr.support.files import PathLike

ROUNDING = 1e-9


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
    record: PathLike | None = None,
    executor: Workers = None,
    **options: Any,
) -> Replicated:
    """Simulate from a model at given values, or from a fit, and fit each catalogue as `hmmcr.fit` would.

    `fitted` is the model to fit, if it is another; `options` are keywords of `hmmcr.fit`. See docs/studies.md.
    """
    design = {"no_survey": sorted(no_survey) or None, "releases": releases, "known_traits": known_traits}
    design = {key: value for key, value in design.items() if value is not None}
    is_default = options.get("errors") is None
    options = options | {"errors": HESSIAN} if is_default else options
    simulate: Source
    if isinstance(source, Fit):
        refuse_joint(source, "a study")
        if params is not None or years is not None or design:
            raise HmmcrError("A study of a fit takes its values, years and design from that fit; give none of them.")
        simulate, identity = partial(like_fit, source), identity_of(source)
        asked = request(fitted or source.model, options, attrs.evolve(source.settings, profile=()))
    else:
        if params is None or years is None:
            raise HmmcrError("A study of a model needs its values (--params) and its years (--years).")
        model = checked_model(source)
        identity = [at_values(model, params).to_toml(), list(years), design]
        simulate = partial(simulate_at, model, read_params(params), years, **design)  # type: ignore[arg-type]
        asked = request(fitted or model, options)
    task = partial(replicate, simulate, asked.fit, as_seed(seed))
    found = gathered(run_replicates(task, replicates, executor, record, ["study", seed, identity, *_identity(asked)]))
    estimates, abundance = (
        None if table is None else _performance(table.isel(replicate=found.converged)) for table in found[:2]
    )
    assert estimates is not None
    if is_default and abundance is not None and with_options_applied(asked.model).births:
        warn(
            "To save time, the study's intervals are the Hessian's, which are too narrow for expected numbers. "
            "A single fit simulates its errors; --errors simulated studies those."
        )
    return Replicated(f"Study of {asked.model.name}", estimates, abundance, found)


def _identity(asked: Request) -> list[Any]:
    return [asked.model.to_toml(), asked.settings.as_plain(), asked.drop_impossible]


def _performance(table: xr.Dataset) -> xr.Dataset:
    """Over the replicates. A confounded estimate is arbitrary, so it is left out."""
    estimate = table["estimate"].where(table["note"] != CONFOUNDED)
    has_interval = table["lower"].notnull() & table["upper"].notnull()

    def coverage(target: xr.DataArray) -> xr.DataArray:
        inside = (table["lower"] - ROUNDING <= target) & (target <= table["upper"] + ROUNDING)
        return inside.where(has_interval & target.notnull())

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # a name may have no estimate in any replicate
        errors = estimate - table["truth"]
        spread = errors.where(errors.notnull().any("replicate"), estimate).std("replicate", ddof=1)
        columns = {
            "truth": table["truth"].mean("replicate"),
            "mean": estimate.mean("replicate"),
            "bias": errors.mean("replicate"),
            "bias_se": spread / errors.count("replicate").where(errors.notnull().any("replicate")) ** 0.5,
            "sd": spread,
            "se": table["se"].median("replicate"),
            "coverage": coverage(table["truth"]).mean("replicate"),
            "actual_coverage": coverage(table["actual"]).mean("replicate"),
            "intervals": has_interval.sum("replicate"),
            "on_boundary": (table["note"] == BOUNDARY).sum("replicate"),
        }
    if "year" in table.dims:
        return xr.Dataset(columns)
    # A fixed value says nothing, unless it differs from the truth.
    return xr.Dataset(columns).isel(name=~((table["note"] == FIXED) & ~(abs(errors) > ROUNDING)).all("replicate"))
