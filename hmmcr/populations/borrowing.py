"""Taking parameters from another population's fit: fixed, or as a prior that carries their joint uncertainty."""

from collections.abc import Iterable

import attrs
import numpy as np

from hmmcr.estimates.intervals import BOUNDARY, CONFOUNDED, FIXED, NO_INFORMATION
from hmmcr.estimates.lookup import Found
from hmmcr.estimates.prediction import Estimate, means_in_words
from hmmcr.estimates.quantities import Quantity
from hmmcr.fitting.arguments import ModelLike
from hmmcr.fitting.fitted_model import Fit, estimator_of, uncertainty_of
from hmmcr.graph.changes import changed
from hmmcr.graph.checks import resolve
from hmmcr.graph.declaration import Model, Parameter, Penalty, with_options_applied
from hmmcr.graph.formulas import parse_formula
from hmmcr.graph.loading import load
from hmmcr.graph.loans import Loan, parameter_of
from hmmcr.populations.independence import donors_of
from hmmcr.populations.shared_values import as_names
from hmmcr.support.errors import HmmcrError, listed, unknown, warn
from hmmcr.tape.terms import Array


def borrow(model: ModelLike, donor: Fit, names: Iterable[str], *, fixed: bool = False) -> Model:
    """Put another population's estimates into a model, for a catalogue that is too small to estimate them alone.

    By default they become a normal prior on the link scale, correlations included, which gives nearly the errors of a
    joint fit. Fixing them ignores the donor's error, so intervals come out too narrow. Neither allows for a real
    difference between the populations: where the data permit, test for one first with `fit_joint`.

    Parameters
    ----------
    model : str, path or Model
        The borrower's model: a shipped name or a model file, either with an optional ":preset", or a `Model`.
    donor : Fit
        The fit of the other population.
    names : str or list of str
        What to take: a parameter that is constant in the donor or has only random effects, one value such as
        "p[2005]", or a spread such as "sd(phi)". Values that are confounded or without information are refused.
    fixed : bool, default False
        Whether to take the estimates as known. A spread, or a value that is fixed or on a boundary in the donor, can be
        taken only so.

    Returns
    -------
    Model
        To be fitted as usual. Its priors are penalties named like "borrowed phi", and its `about` lists what it took.
        A prior frees a value that the model fixes; on a parameter that varies, it bears on the mean.

    Examples
    --------
    >>> values = {"phi": 0.8, "p": 0.6}
    >>> donor = hmmcr.fit("cjs", hmmcr.simulate("cjs", values, (2001, 2008), seed=1), starts=1)
    >>> few = hmmcr.simulate("cjs", values, (2001, 2005), seed=2, releases=15)
    >>> for model in ("cjs", hmmcr.borrow("cjs", donor, ["phi"])):
    ...     survival = hmmcr.fit(model, few, starts=1).estimates.sel(name="phi")
    ...     print(f"{survival['estimate']:.2f}, se {survival['se']:.2f}")
    0.81, se 0.06
    0.79, se 0.01
    """
    if not isinstance(donor, Fit):
        raise HmmcrError(f"borrow: the donor is a fit, not a {type(donor).__name__}.")
    borrower = with_options_applied(load(model))
    lent = _lent_quantities(borrower, donor, as_names(names))
    if not donor.converged:
        warn("The donor's fit did not converge, so what is borrowed from it cannot be trusted.")
    borrower = _with_fixed_values(borrower, donor, lent) if fixed else _with_priors(borrower, donor, lent)

    loan = Loan(names=tuple(lent), is_fixed=fixed, fingerprints=(donor.catalogue.fingerprint, *donors_of(donor)))
    borrower = attrs.evolve(borrower, about=f"{borrower.about} {loan}".strip())
    resolve(borrower)  # so that any fault shows here, and not in a later fit
    return borrower


def _lent_quantities(model: Model, donor: Fit, typed_names: list[str]) -> dict[str, Quantity]:
    """The donor's values that the user named, by the donor's names for them."""
    if not typed_names:
        raise HmmcrError("borrow: name at least one parameter.")
    lookup = uncertainty_of(donor).lookup
    on_offer = {name: row for name, row in lookup.rows.items() if parameter_of(name) in donor.model.parameters}

    lent = {}
    for typed in typed_names:
        name = lookup.row_named(typed) or typed
        if name not in on_offer:
            raise _not_on_offer(name, list(on_offer))
        _check_loan(model, donor, name)
        lent[name] = on_offer[name]
        if lent[name].held:
            warn(f"{name} is lent at the donor's mean: {means_in_words(lent[name].held)}.")
    return lent


def _not_on_offer(name: str, on_offer: list[str]) -> HmmcrError:
    """The error for a name that is no single estimate of the donor."""
    its_values = [offered for offered in on_offer if offered.startswith(f"{name}[")]
    if its_values:
        return HmmcrError(
            f"borrow: the donor has no one value of {name}. Name those to take ({listed(its_values, 4)}), or fit "
            "the donor with it constant or with a random effect."
        )
    return unknown("borrow", "estimate of the donor", name, on_offer)


def _check_loan(model: Model, donor: Fit, name: str) -> None:
    """Refuse a value that the model has no place for, that the donor could not estimate, or that is already taken."""
    parameter = parameter_of(name)
    note = _donors_estimate(donor, name).note
    if parameter not in model.parameters:
        raise unknown("borrow", f"parameter of {model.name}", parameter, model.parameters)
    kind = model.parameters[parameter].kind
    if kind != donor.model.parameters[parameter].kind:
        raise HmmcrError(f"borrow: {parameter} is of kind '{kind}' in {model.name}, and of another in the donor.")
    if note in (CONFOUNDED, NO_INFORMATION):
        raise HmmcrError(f"borrow: the donor has no estimate of {name} to lend ({note}).")
    if f"borrowed {name}" in model.penalties:
        raise HmmcrError(f"borrow: {model.name} has borrowed {name} already.")


def _donors_estimate(donor: Fit, name: str) -> Estimate:
    estimator = estimator_of(donor)
    quantity = estimator.lookup.rows[name]
    estimates = estimator.estimates({quantity.identity: Found(quantity, name)})
    return estimates[quantity.identity]


def _name_in_any_model(name: str, quantity: Quantity) -> str:
    """With its dimensions, since the borrower may read a bare label in another way."""
    return quantity.identity.spelt_out() if quantity.identity.at else name


def _with_fixed_values(model: Model, donor: Fit, lent: dict[str, Quantity]) -> Model:
    """The model with the donor's estimates as known values."""
    estimates = {name: _donors_estimate(donor, name) for name in lent}
    on_boundary = [name for name, estimate in estimates.items() if estimate.note == BOUNDARY]
    if on_boundary:
        warn(f"The donor has {listed(on_boundary)} on a boundary, which is seldom a value to rely on.")

    # Fixing a parameter drops its formula and its fixed spreads, so those that are to stay are given again.
    formulas = _formulas_of_random_effects(model, lent)
    fixed = {}
    for name in formulas:
        for term, spread in model.parameters[name].sd.items():
            fixed[f"sd({name}|{term})"] = spread
    for name, quantity in lent.items():
        fixed[_name_in_any_model(name, quantity)] = estimates[name].estimate
    return changed(model, formulas=formulas, fixed=fixed)


def _formulas_of_random_effects(model: Model, names: Iterable[str]) -> dict[str, str]:
    """Of the whole parameters among `names` that have only random effects, which can vary around a fixed value."""
    formulas = {}
    for name in names:
        text = model.parameters[name].formula if name in model.parameters else None
        if not text:
            continue
        formula = parse_formula(text, f"the formula of {name}")
        if formula.random and not formula.fixed_variables:
            formulas[name] = text
    return formulas


# A standard error on the logit or log scale. Beyond it the 95% interval of a probability of a half runs from 0.02 to
# 0.98, and the likelihood is unlikely to be near a normal curve.
LOOSE_ERROR = 2.0


def _with_priors(model: Model, donor: Fit, lent: dict[str, Quantity]) -> Model:
    """The model with the donor's estimates as a joint normal prior on their link scales.

    A penalty is a normal density of one expression, so the joint density is written as a chain of them: each value's
    prior is given the values before it.
    """
    uncertainty = uncertainty_of(donor)
    names = list(lent)
    expressions = [_link_scale_expression(donor, name, quantity) for name, quantity in lent.items()]
    _, links, means, jacobian = uncertainty.linearised(list(lent.values()))
    root = jacobian @ uncertainty.root  # (value, direction): the values' covariance is root @ root.T
    errors = np.linalg.norm(root, axis=1)

    is_loose = (links != "identity") & (errors > LOOSE_ERROR)
    if is_loose.any():
        loose = [names[k] for k in np.flatnonzero(is_loose)]
        warn(f"The donor holds {listed(loose)} only loosely, and a normal prior may describe that poorly.")

    parameters = dict(model.parameters)
    penalties = dict(model.penalties)
    for k, name in enumerate(names):
        prior = _prior_given_earlier(k, expressions, means, root)
        if prior is None:
            raise HmmcrError(f"borrow: in the donor, {name} follows from {listed(names[:k])}; leave it out.")
        penalties[f"borrowed {name}"] = prior
        parameter = parameter_of(name)
        parameters[parameter] = _free_for_prior(parameters[parameter], name, lent[name], model.name)
    return attrs.evolve(model, parameters=parameters, penalties=penalties)


# The share of a value's standard error that must be left once the values before it are known. With less, what is left
# is the noise of numerical derivatives, and its prior would be a spike.
LEAST_ERROR_LEFT = 1e-5


def _prior_given_earlier(k: int, expressions: list[str], means: Array, root: Array) -> Penalty | None:
    """The normal prior on what is left of value k after its regression on the earlier ones; None if nothing is."""
    slopes, *_ = np.linalg.lstsq(root[:k].T, root[k])
    residual_sd = float(np.linalg.norm(root[k] - slopes @ root[:k]))
    is_anything_left = residual_sd > LEAST_ERROR_LEFT * np.linalg.norm(root[k])
    if not is_anything_left:
        return None
    residual = expressions[k]
    for slope, earlier in zip(slopes, expressions[:k], strict=True):
        residual += f" {-slope:+.10g} * {earlier}"
    return Penalty(on=residual, mean=float(means[k] - slopes @ means[:k]), sd=residual_sd)


def _free_for_prior(declared: Parameter, name: str, quantity: Quantity, model_name: str) -> Parameter:
    """The borrower's parameter, with the lent value free. Only a whole parameter fixed at one number is freed here."""
    is_whole_parameter = name == parameter_of(name)
    if is_whole_parameter and isinstance(declared.fixed, int | float) and not declared.free:
        return attrs.evolve(declared, fixed=None)
    if declared.fixed is not None and not _in_free_years(quantity, declared.free):
        raise HmmcrError(f"borrow: {model_name} fixes values of {parameter_of(name)}; free them to take a prior.")
    return declared


def _in_free_years(quantity: Quantity, free: tuple[int, int] | None) -> bool:
    year = quantity.identity.at.get("year")
    if free is None or year is None:
        return False
    first, last = free
    return first <= int(year) <= last


def _link_scale_expression(donor: Fit, name: str, quantity: Quantity) -> str:
    """What the prior is on, such as `logit(mean(phi))`. A value that can lend no normal prior is refused.

    The mean over the years makes a prior count once, whatever formula the parameter is later given. It is taken on the
    natural scale, since a mean of logits could be met by one year that runs off towards its boundary.
    """
    note = _donors_estimate(donor, name).note
    if note:
        state = "was fixed" if note == FIXED else "is on a boundary"
        raise HmmcrError(f"borrow: in the donor {name} {state}, so it has no normal prior to lend; borrow it fixed.")
    if name.startswith("sd("):
        raise HmmcrError(
            f"borrow: a prior can go on a parameter or one of its values, but not on {name}. "
            "Borrow that fixed, or share it in a joint fit."
        )
    mean = f"mean({_name_in_any_model(name, quantity)})"
    return mean if quantity.link == "identity" else f"{quantity.link}({mean})"
