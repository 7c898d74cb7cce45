"""Choosing among fits of the same data: information criteria, likelihood-ratio tests and model averaging."""

import math
from collections import Counter
from numbers import Real
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from hmmcr.abundance.simulated_errors import directions_given_spreads, trials
from hmmcr.fitting.fitted_model import Fit, rebinder, uncertainty_of
from hmmcr.graph.declaration import Parameter
from hmmcr.inference.multistart import SAME_OPTIMUM
from hmmcr.likelihood.binding import POPULATION
from hmmcr.parameters.coordinates import FIXED_EFFECT, RANDOM_EFFECT, SPREAD
from hmmcr.selection.averaging import Averaged, averaged
from hmmcr.selection.same_data import Fits, comparable, coordinates_of, warn_of_penalties
from hmmcr.support.errors import HmmcrError, listed, unknown

CRITERIA = ("aic", "aicc", "qaic", "qaicc", "conditional_aic", "composite_aic")
CRITERION_POPULATIONS = 600  # they give the composite criterion to a point or two


class LikelihoodRatio(NamedTuple):
    statistic: float
    df: int
    on_boundary: int
    """How many of the added parameters the simpler model holds at a limit, as a variance is at zero."""
    p_value: float


def select(fits: Fits, criterion: str | None = None, *, overdispersion: float | None = None) -> xr.Dataset:
    """By model, best first: loglik, parameters, the criterion, delta, weight, converged and terms."""
    return _ranking(comparable(fits), criterion, overdispersion)


def average(fits: Fits, criterion: str | None = None, *, overdispersion: float | None = None) -> Averaged:
    """Estimates and abundance averaged over models, with errors that include the doubt about the model."""
    return averaged(*ranked(fits, criterion, overdispersion), overdispersion or 1.0)


def ranked(fits: Fits, criterion: str | None, overdispersion: float | None) -> tuple[list[Fit], xr.Dataset]:
    """The fits, best first, and their ranking."""
    found = comparable(fits)
    ranking = _ranking(found, criterion, overdispersion)
    return [found[label] for label in ranking["model"].values.tolist()], ranking


def _ranking(fits: dict[str, Fit], criterion: str | None, overdispersion: float | None) -> xr.Dataset:
    check_criterion(criterion, overdispersion)
    random = any(coordinates_of(fit, RANDOM_EFFECT) for fit in fits.values())
    criterion = criterion or ("qaic" if overdispersion else "conditional_aic" if random else "aic")
    conditional = criterion in ("conditional_aic", "composite_aic")
    logliks = np.array([fit.conditional_loglik if conditional else fit.loglik for fit in fits.values()])
    counts = np.array([fit.effective_parameters if conditional else fit.n_parameters for fit in fits.values()])
    chance = {}
    if criterion == "composite_aic":
        counts, errors = np.transpose([_composite_parameters(fit) for fit in fits.values()])
        chance = {"simulation_se": 2 * errors}
    scores, facts = 2 * (counts - logliks / (overdispersion or 1)), {"criterion": criterion}
    if criterion.endswith("aicc"):
        size = _sample_size(next(iter(fits.values())))
        if size <= counts.max() + 1:
            raise HmmcrError(f"{criterion}: the sample size, {size}, is too small for {counts.max()} parameters.")
        scores = scores + 2 * counts * (counts + 1) / (size - counts - 1)
    warn_of_penalties(fits, scores.tolist())
    support = np.exp((scores.min() - scores) / 2)
    columns = {
        "conditional_loglik" if conditional else "loglik": logliks,
        "effective_parameters" if conditional else "n_parameters": counts,
        criterion: scores,
        **chance,
        "delta": scores - scores.min(),
        "weight": support / support.sum(),
        **({"aic": [fit.aic for fit in fits.values()]} if conditional else {}),
        "converged": [fit.converged for fit in fits.values()],
        "terms": _terms(list(fits.values())),
    }
    table = xr.Dataset({key: ("model", column) for key, column in columns.items()}, {"model": list(fits)}, facts)
    return table.isel(model=np.argsort(scores, kind="stable"))


def _composite_parameters(fit: Fit) -> tuple[float, float]:
    """tr(H⁻¹J), which is the usual count if lives are independent; and its error from the simulation."""
    uncertainty = uncertainty_of(fit)
    optimum, others = uncertainty.optimum, directions_given_spreads([uncertainty])
    scores = trials(rebinder(fit), [fit.settings.seed, 1], None, CRITERION_POPULATIONS, numbers=False).scores
    squares = ((scores @ optimum.root @ others) ** 2).sum(axis=1)
    # Spreads and values on a boundary count for one each, as they do in the other criteria.
    unsimulated = round(len(others) - np.trace(others)) + optimum.edge.sum()
    return float(squares.mean() + unsimulated), float(squares.std(ddof=1) / np.sqrt(len(squares)))


def check_criterion(criterion: str | None, overdispersion: float | None) -> None:
    if overdispersion is not None and not (isinstance(overdispersion, Real) and 1 <= overdispersion < math.inf):
        raise HmmcrError(f"overdispersion: give a number that is 1 or more, not {overdispersion!r}.")
    if criterion is not None and criterion not in CRITERIA:
        raise unknown("criterion", "choice", criterion, CRITERIA)
    if criterion is not None and criterion.startswith("q") != (overdispersion is not None):
        raise HmmcrError("criterion: qaic and qaicc need an overdispersion factor, and the others take none.")


def _sample_size(fit: Fit) -> int:
    """All sightings or, given first capture, those after which the animal could be seen again."""
    catalogue = fit.catalogue
    sightings = (catalogue.events > 0).sum(axis=1)
    if fit.settings.likelihood != POPULATION:
        sightings -= catalogue.removed | (catalogue.last == np.flatnonzero(catalogue.surveyed)[-1])
    return int(sightings @ catalogue.counts)


def _terms(fits: list[Fit]) -> list[str]:
    """What sets each model apart: its formulas and free parameters that not all share, and its own fixed values."""

    def term(name: str, parameter: Parameter) -> str:
        if parameter.same_as:
            return f"{name} ~ {parameter.same_as}"
        if parameter.formula not in (None, "1"):
            return f"{name} ~ {parameter.formula}"
        return f"{name} = {parameter.fixed:g}" if isinstance(parameter.fixed, Real) and not parameter.free else name

    each = [{name: term(name, parameter) for name, parameter in fit.model.parameters.items()} for fit in fits]
    uses = Counter(item for terms in each for item in terms.items())
    fixings = Counter(name for name, text in uses if text.startswith(f"{name} = "))
    return [
        ", ".join(
            text
            for name, text in terms.items()
            if uses[name, text] < len(fits) and not (text.startswith(f"{name} = ") and fixings[name] == 1)
        )
        for terms in each
    ]


def likelihood_ratio(
    one: Fit, other: Fit, *, overdispersion: float | None = None, on_boundary: int | None = None
) -> LikelihoodRatio:
    """Test the fit with fewer parameters against the other, of which it must be a special case."""
    check_criterion(None, overdispersion)
    fits = comparable([one, other])
    simple, full = sorted(fits.values(), key=lambda fit: fit.n_parameters)
    df, gain = full.n_parameters - simple.n_parameters, full.loglik - simple.loglik
    spreads = [{each.identity: each.name for each in coordinates_of(fit, SPREAD)} for fit in (simple, full)]
    refusal = "The models are not nested"
    if not df:
        raise HmmcrError(f"{refusal}: both have {full.n_parameters} estimable parameters.")
    if lacking := [name for identity, name in spreads[0].items() if identity not in spreads[1]]:
        raise HmmcrError(f"{refusal}: only the simpler has {listed(sorted(lacking))}.")
    if gain < -SAME_OPTIMUM and full.objective > simple.objective + SAME_OPTIMUM:
        raise HmmcrError(f"{refusal}, or the fuller one missed its optimum: the simpler fits better.")
    if on_boundary is None:
        on_boundary = min(df, len(spreads[1].keys() - spreads[0].keys()) + _held_at_limits(simple, full))
    if on_boundary not in range(df + 1):
        raise HmmcrError(f"on_boundary: give a whole number from 0 to {df}, not {on_boundary!r}.")
    warn_of_penalties(fits)
    statistic = 2 * gain / (overdispersion or 1) if gain > 1e-6 else 0.0
    # Each parameter on a boundary stays there half of the time, and then adds nothing to the statistic.
    tails = (
        math.comb(on_boundary, staying) * (chdtrc(df - staying, statistic) if staying < df else statistic == 0)
        for staying in range(on_boundary + 1)
    )
    return LikelihoodRatio(statistic, df, on_boundary, float(sum(tails)) / 2**on_boundary)


def _held_at_limits(simple: Fit, full: Fit) -> int:
    """The single values that one fit estimates and the other fixes at the end of their range."""
    limits = {"logit": (0, 1), "log": (0,)}
    free = {each.parameter for each in coordinates_of(simple, FIXED_EFFECT)}
    return sum(
        simple.model.parameters.get(each.name, Parameter()).fixed in limits.get(each.link, ())
        for each in coordinates_of(full, FIXED_EFFECT)
        if each.parameter not in free
    )
