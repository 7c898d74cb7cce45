"""Choosing among fits of the same data: information criteria, model averaging and likelihood-ratio tests."""

import math
from numbers import Real
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from hmmcr.abundance.simulated_errors import directions_given_spreads, trials
from hmmcr.fitting.fitted_model import Fit, rebinder, uncertainty_of
from hmmcr.graph.identities import Identity
from hmmcr.inference.multistart import SAME_OPTIMUM
from hmmcr.likelihood.binding import POPULATION
from hmmcr.parameters.coordinates import FIXED_EFFECT, RANDOM_EFFECT, SPREAD
from hmmcr.selection.averaging import Averaged, averaged
from hmmcr.selection.model_terms import distinguishing_terms
from hmmcr.selection.same_data import Fits, comparable, coordinates_of, warn_of_penalties
from hmmcr.support.errors import HmmcrError, listed, unknown
from hmmcr.tape.terms import Array

CRITERIA = ("aic", "aicc", "qaic", "qaicc", "conditional_aic", "composite_aic")
QUASI_CRITERIA = ("qaic", "qaicc")
SMALL_SAMPLE_CRITERIA = ("aicc", "qaicc")
# These take the likelihood at the estimated random effects, where the others integrate those out.
CONDITIONAL_CRITERIA = ("conditional_aic", "composite_aic")


def select(fits: Fits, criterion: str | None = None, *, overdispersion: float | None = None) -> xr.Dataset:
    """Rank fits of one catalogue by an information criterion, as in MARK's results browser.

    Fits whose likelihoods are not of the same observations are refused. Penalties and priors never count in a
    criterion; there is a warning where that may matter.

    Parameters
    ----------
    fits : list of Fit, or mapping from names to Fit
        Such as the result of `fit_all`. Fits in a list are named after their models.
    criterion : str, optional
        With L the log-likelihood and K the estimable parameters, including those on a boundary:

        - "aic": -2L + 2K.
        - "aicc": AIC + 2K(K + 1) / (n - K - 1). n is the number of sightings or, under the conditional likelihood, of
          those after which the animal could be seen again.
        - "qaic", "qaicc": the same with L / `overdispersion`, which K does not count.
        - "conditional_aic": with L at the estimated random effects, each of which counts as a fraction of a parameter.
        - "composite_aic": the same, with each parameter counted by how much it varies over 600 populations simulated
          from the fit. It allows for lives that are not independent, as where there are births, and is slow.

        The default is "qaic" if `overdispersion` is given, else "conditional_aic" if any model has random effects,
        else "aic".
    overdispersion : float, optional
        MARK's c-hat, 1 or more, for "qaic" and "qaicc". `check` estimates it.

    Returns
    -------
    xarray.Dataset
        By `model`, best first: `loglik`, `n_parameters`, the criterion under its own name, `delta` from the best, the
        Akaike `weight`, `converged`, and the `terms` that set the model apart. The conditional and composite criteria
        have `conditional_loglik` and `effective_parameters` in place of the first two, and add `aic`. The composite
        one also has its own `simulation_se`. ``attrs["criterion"]`` names the criterion.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> models = {"constant": "cjs", "trend": ("cjs", {"formulas": {"phi": "trend"}})}
    >>> ranking = hmmcr.select(hmmcr.fit_all(models, catalogue, starts=1), "aicc")
    >>> print(ranking[["n_parameters", "delta", "weight"]].to_pandas().round(2))
              n_parameters  delta  weight
    model
    constant             2   0.00     0.6
    trend                3   0.81     0.4
    """
    return _ranking(comparable(fits), criterion, overdispersion)


def average(fits: Fits, criterion: str | None = None, *, overdispersion: float | None = None) -> Averaged:
    """Average estimates and abundance over models, with errors that include the doubt about the model.

    Values are averaged on the natural scale with the Akaike weights w. The standard error is the unconditional one,
    √Σ w (c·se² + (estimate - average)²), where c is the overdispersion. Each model predicts each row, so a constant
    survival stands for every year's. A coefficient is averaged only over the models in which it has the same meaning.

    Parameters
    ----------
    fits : list of Fit, or mapping from names to Fit
        Fits of one catalogue, such as the result of `fit_all`.
    criterion : str, optional
        What gives the weights: "aic", "aicc", "qaic", "qaicc", "conditional_aic" or "composite_aic", as in `select`.
        The default is "qaic" if `overdispersion` is given, else "conditional_aic" if any model has random effects,
        else "aic".
    overdispersion : float, optional
        MARK's c-hat, 1 or more. It enters the weights, and multiplies each model's variances.

    Returns
    -------
    Averaged
        With the tables `ranking`, `estimates`, `abundance` and `realised`, and `predict` for any other value.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> models = {"constant": "cjs", "trend": ("cjs", {"formulas": {"phi": "trend"}})}
    >>> averaged = hmmcr.average(hmmcr.fit_all(models, catalogue, starts=1))
    >>> print(averaged.estimates[["estimate", "se"]].sel(name=["phi[2001]", "phi[2007]"]).to_pandas().round(2))
               estimate    se
    name
    phi[2001]      0.80  0.02
    phi[2007]      0.78  0.02
    """
    best_first, ranking = ranked(fits, criterion, overdispersion)
    return averaged(best_first, ranking, _variance_factor(overdispersion))


def ranked(fits: Fits, criterion: str | None, overdispersion: float | None) -> tuple[list[Fit], xr.Dataset]:
    """The fits, best first, and their ranking."""
    by_label = comparable(fits)
    ranking = _ranking(by_label, criterion, overdispersion)
    best_first = [by_label[label] for label in ranking["model"].values.tolist()]
    return best_first, ranking


def check_criterion(criterion: str | None, overdispersion: float | None) -> None:
    """Refuse an unknown criterion, an impossible overdispersion factor, or a pair that do not go together."""
    _check_overdispersion(overdispersion)
    if criterion is None:
        return
    if criterion not in CRITERIA:
        raise unknown("criterion", "choice", criterion, CRITERIA)
    needs_factor = criterion in QUASI_CRITERIA
    has_factor = overdispersion is not None
    if needs_factor != has_factor:
        raise HmmcrError("criterion: qaic and qaicc need an overdispersion factor, and the others take none.")


def _check_overdispersion(overdispersion: float | None) -> None:
    if overdispersion is None:
        return
    if not (isinstance(overdispersion, Real) and 1 <= overdispersion < math.inf):
        raise HmmcrError(f"overdispersion: give a number that is 1 or more, not {overdispersion!r}.")


def _variance_factor(overdispersion: float | None) -> float:
    return 1.0 if overdispersion is None else overdispersion


def _default_criterion(fits: list[Fit], overdispersion: float | None) -> str:
    has_random_effects = any(coordinates_of(fit, RANDOM_EFFECT) for fit in fits)
    if overdispersion is not None:
        return "qaic"
    return "conditional_aic" if has_random_effects else "aic"


def _ranking(by_label: dict[str, Fit], criterion: str | None, overdispersion: float | None) -> xr.Dataset:
    """The table that `select` gives."""
    check_criterion(criterion, overdispersion)
    fits = list(by_label.values())
    if criterion is None:
        criterion = _default_criterion(fits, overdispersion)

    logliks, parameters, parameters_se = _criterion_parts(fits, criterion)
    scores = 2 * (parameters - logliks / _variance_factor(overdispersion))
    if criterion in SMALL_SAMPLE_CRITERIA:
        scores = scores + _small_sample_correction(criterion, parameters, _sample_size(fits[0]))
    warn_of_penalties(by_label, scores.tolist())
    delta = scores - scores.min()
    relative_likelihood = np.exp(-delta / 2)

    columns: dict[str, ArrayLike]
    if criterion in CONDITIONAL_CRITERIA:
        columns = {"conditional_loglik": logliks, "effective_parameters": parameters}
    else:
        columns = {"loglik": logliks, "n_parameters": parameters}
    columns[criterion] = scores
    if parameters_se is not None:
        columns["simulation_se"] = 2 * parameters_se
    columns["delta"] = delta
    columns["weight"] = relative_likelihood / relative_likelihood.sum()
    if criterion in CONDITIONAL_CRITERIA:
        columns["aic"] = [fit.aic for fit in fits]
    columns["converged"] = [fit.converged for fit in fits]
    columns["terms"] = distinguishing_terms([fit.model for fit in fits])

    variables = {key: ("model", column) for key, column in columns.items()}
    table = xr.Dataset(variables, coords={"model": list(by_label)}, attrs={"criterion": criterion})
    return table.isel(model=np.argsort(scores, kind="stable"))


class _CriterionParts(NamedTuple):
    """By model: the L and K of -2L + 2K, and the error of K if it is simulated."""

    logliks: Array
    parameters: Array
    parameters_se: Array | None = None


def _criterion_parts(fits: list[Fit], criterion: str) -> _CriterionParts:
    if criterion not in CONDITIONAL_CRITERIA:
        logliks = np.array([fit.loglik for fit in fits])
        return _CriterionParts(logliks, np.array([fit.n_parameters for fit in fits]))
    logliks = np.array([fit.conditional_loglik for fit in fits])
    if criterion == "conditional_aic":
        return _CriterionParts(logliks, np.array([fit.effective_parameters for fit in fits]))
    parameters, parameters_se = np.transpose([_composite_parameters(fit) for fit in fits])
    return _CriterionParts(logliks, parameters, parameters_se)


# They give the composite criterion to a point or two. Halving that error would take four times as long.
CRITERION_POPULATIONS = 600


def _composite_parameters(fit: Fit) -> tuple[float, float]:
    """tr(H⁻¹J), which is the usual count of parameters if lives are independent; and its error from the simulation.

    H is the Hessian, and J the variance of the score s over populations simulated from the fit. With H⁻¹ = R Rᵀ, the
    trace is the mean of |Rᵀs|².
    """
    uncertainty = uncertainty_of(fit)
    optimum = uncertainty.optimum
    without_spreads = directions_given_spreads([uncertainty])  # a projection, (direction, direction)
    seed = [fit.settings.seed, 1]
    scores = trials(rebinder(fit), seed, None, CRITERION_POPULATIONS, numbers=False).scores  # (population, coordinate)
    standardised = scores @ optimum.root @ without_spreads  # (population, direction)
    squared_lengths = (standardised**2).sum(axis=1)

    # Spreads and values on a boundary count for one each, as they do in the other criteria.
    spreads = round(len(without_spreads) - np.trace(without_spreads))  # the trace of a projection is its rank
    not_simulated = spreads + optimum.edge.sum()
    parameters = squared_lengths.mean() + not_simulated
    se = squared_lengths.std(ddof=1) / np.sqrt(len(squared_lengths))
    return float(parameters), float(se)


def _small_sample_correction(criterion: str, parameters: Array, sample_size: int) -> Array:
    """By model, what AICc adds to AIC."""
    if sample_size <= parameters.max() + 1:
        raise HmmcrError(
            f"{criterion}: the sample size, {sample_size}, is too small for {parameters.max()} parameters."
        )
    return 2 * parameters * (parameters + 1) / (sample_size - parameters - 1)


def _sample_size(fit: Fit) -> int:
    """All sightings or, given first capture, those after which the animal could be seen again."""
    catalogue = fit.catalogue
    sightings = (catalogue.events > 0).sum(axis=1)  # by row
    if fit.settings.likelihood != POPULATION:
        last_survey = np.flatnonzero(catalogue.surveyed)[-1]
        ends_without_release = catalogue.removed | (catalogue.last == last_survey)
        sightings -= ends_without_release
    return int(sightings @ catalogue.counts)


class LikelihoodRatio(NamedTuple):
    """A likelihood-ratio test, as `hmmcr.likelihood_ratio` gives it.

    Attributes
    ----------
    statistic : float
        Twice the fuller model's gain in log-likelihood, divided by any overdispersion factor.
    df : int
        How many more estimable parameters the fuller model has.
    on_boundary : int
        How many of those the simpler model holds at a limit, as a variance is at zero.
    p_value : float
        The chance of so large a statistic if the simpler model is true.
    """

    statistic: float
    df: int
    on_boundary: int
    p_value: float


# A smaller gain in log-likelihood is the optimiser's noise. It matters on a boundary, where a statistic of exactly zero
# has a p-value of 1, and one just above zero has a half.
NO_GAIN = 1e-6


def likelihood_ratio(
    one: Fit, other: Fit, *, overdispersion: float | None = None, on_boundary: int | None = None
) -> LikelihoodRatio:
    """Test the fit with fewer parameters against the other, of which it must be a special case.

    You must know that the models are nested: only plain breaches are refused. The statistic is set against χ², or
    against a mixture of χ² distributions if the simpler model holds parameters on a boundary. That halves the p-value
    when one such parameter is the only difference.

    Parameters
    ----------
    one, other : Fit
        Two fits of one catalogue, in either order.
    overdispersion : float, optional
        MARK's c-hat, 1 or more, by which the statistic is divided.
    on_boundary : int, optional
        How many of the added parameters the simpler model holds at the end of their range. By default these are the
        added spreads of random effects, and the values that it fixes at a limit such as 0. Give the number where it
        cannot be seen, as when the simpler model lacks a transition altogether.

    Returns
    -------
    LikelihoodRatio
        A named tuple of `statistic`, `df`, `on_boundary` and `p_value`.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> constant = hmmcr.fit("cjs", catalogue, starts=1)
    >>> by_year = hmmcr.fit("cjs", catalogue, formulas={"p": "year"}, starts=1)
    >>> test = hmmcr.likelihood_ratio(constant, by_year)
    >>> print(f"{test.statistic:.1f} on {test.df} df, p = {test.p_value:.2f}")
    4.7 on 6 df, p = 0.59
    """
    _check_overdispersion(overdispersion)
    fits = comparable([one, other])
    simple, full = sorted(fits.values(), key=lambda fit: fit.n_parameters)
    _check_nested(simple, full)

    df = full.n_parameters - simple.n_parameters
    if on_boundary is None:
        added_spreads = _spreads(full).keys() - _spreads(simple).keys()
        on_boundary = min(df, len(added_spreads) + _count_fixed_at_limits(simple, full))
    if on_boundary not in range(df + 1):
        raise HmmcrError(f"on_boundary: give a whole number from 0 to {df}, not {on_boundary!r}.")
    warn_of_penalties(fits)

    gain = full.loglik - simple.loglik
    statistic = 2 * gain / _variance_factor(overdispersion) if gain > NO_GAIN else 0.0
    return LikelihoodRatio(statistic, df, on_boundary, p_value=_mixture_tail(statistic, df, on_boundary))


def _spreads(fit: Fit) -> dict[Identity, str]:
    """The name of each standard deviation of random effects that the fit estimates."""
    return {spread.identity: spread.name for spread in coordinates_of(fit, SPREAD)}


def _check_nested(simple: Fit, full: Fit) -> None:
    """Refuse a pair of which the simpler is plainly not a special case of the fuller."""
    refusal = "The models are not nested"
    if full.n_parameters == simple.n_parameters:
        raise HmmcrError(f"{refusal}: both have {full.n_parameters} estimable parameters.")

    full_spreads = _spreads(full)
    only_in_simple = [name for identity, name in _spreads(simple).items() if identity not in full_spreads]
    if only_in_simple:
        raise HmmcrError(f"{refusal}: only the simpler has {listed(sorted(only_in_simple))}.")

    # A penalised fit may give up likelihood for a smaller penalty, so it must be worse on both counts.
    has_worse_loglik = full.loglik - simple.loglik < -SAME_OPTIMUM
    has_worse_objective = full.objective > simple.objective + SAME_OPTIMUM
    if has_worse_loglik and has_worse_objective:
        raise HmmcrError(f"{refusal}, or the fuller one missed its optimum: the simpler fits better.")


def _count_fixed_at_limits(simple: Fit, full: Fit) -> int:
    """The single values that the fuller fit estimates, and the simpler fixes at the end of their range."""
    limits_by_link = {"logit": (0, 1), "log": (0,)}
    estimated_in_simple = {coordinate.parameter for coordinate in coordinates_of(simple, FIXED_EFFECT)}
    count = 0
    for coordinate in coordinates_of(full, FIXED_EFFECT):
        declared = simple.model.parameters.get(coordinate.name)
        if declared is None or coordinate.parameter in estimated_in_simple:
            continue
        if declared.fixed in limits_by_link.get(coordinate.link, ()):
            count += 1
    return count


def _mixture_tail(statistic: float, df: int, on_boundary: int) -> float:
    """The p-value from a binomial mixture of χ² distributions, which is plain χ² with nothing on a boundary.

    Each parameter on a boundary stays there half of the time, independently of the others, and then adds nothing to the
    statistic.
    """
    total = 0.0
    for staying in range(on_boundary + 1):
        if staying < df:
            tail = chdtrc(df - staying, statistic)
        elif statistic == 0:  # χ² with no degrees of freedom is always zero
            tail = 1.0
        else:
            tail = 0.0
        total += math.comb(on_boundary, staying) * tail
    return float(total) / 2**on_boundary
