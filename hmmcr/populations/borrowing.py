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
from hmmcr.graph.declaration import Model, Penalty, with_options_applied
from hmmcr.graph.formulas import parse_formula
from hmmcr.graph.loading import load
from hmmcr.graph.loans import Loan, loans_in, parameter_of
from hmmcr.populations.shared_values import as_names
from hmmcr.support.errors import HmmcrError, listed, unknown, warn

DETERMINED = 1e-5  # of a value's standard error, left once the values before it are known
WIDE = 2.0  # a standard error on the link scale


def borrow(model: ModelLike, donor: Fit, names: Iterable[str], *, fixed: bool = False) -> Model:
    """The model with the donor's estimates of some parameters: as a normal prior on the link scale, or `fixed`."""
    if not isinstance(donor, Fit):
        raise HmmcrError(f"borrow: the donor is a fit, not a {type(donor).__name__}.")
    model = with_options_applied(load(model))
    quantities = _lent(model, donor, as_names(names))
    if not donor.converged:
        warn("The donor's fit did not converge, so what is borrowed from it cannot be trusted.")
    model = (_fixed_at if fixed else _with_prior)(model, donor, quantities)
    loan = Loan(tuple(quantities), fixed, (donor.catalogue.fingerprint, *donors_of(donor)))
    model = attrs.evolve(model, about=f"{model.about} {loan}".strip())
    resolve(model)
    return model


def donors_of(fit: Fit) -> list[str]:
    """The fingerprints of the catalogues that it borrows from, at first or second hand."""
    return list(dict.fromkeys(each for loan in loans_in(fit.model.about) for each in loan.fingerprints))


def _lent(model: Model, donor: Fit, names: list[str]) -> dict[str, Quantity]:
    if not names:
        raise HmmcrError("borrow: name at least one parameter.")
    lookup, found = uncertainty_of(donor).lookup, {}
    available = {label: each for label, each in lookup.rows.items() if parameter_of(label) in donor.model.parameters}
    for typed in names:
        name = lookup.row_named(typed) or typed
        if name not in available:
            if cells := [label for label in available if label.startswith(f"{name}[")]:
                raise HmmcrError(
                    f"borrow: the donor has no one value of {name}. Name those to take ({listed(cells, 4)}), or fit "
                    "the donor with it constant or with a random effect."
                )
            raise unknown("borrow", "estimate of the donor", name, available)
        parameter, note = parameter_of(name), _estimate(donor, name).note
        if parameter not in model.parameters:
            raise unknown("borrow", f"parameter of {model.name}", parameter, model.parameters)
        if (kind := model.parameters[parameter].kind) != donor.model.parameters[parameter].kind:
            raise HmmcrError(f"borrow: {parameter} is of kind '{kind}' in {model.name}, and of another in the donor.")
        if note in (CONFOUNDED, NO_INFORMATION):
            raise HmmcrError(f"borrow: the donor has no estimate of {name} to lend ({note}).")
        if f"borrowed {name}" in model.penalties:
            raise HmmcrError(f"borrow: {model.name} has borrowed {name} already.")
        if available[name].held:
            warn(f"{name} is lent at the donor's mean: {means_in_words(available[name].held)}.")
        found[name] = available[name]
    return found


def _estimate(donor: Fit, name: str) -> Estimate:
    estimator = estimator_of(donor)
    quantity = estimator.lookup.rows[name]
    return estimator.estimates({quantity.identity: Found(quantity, name)})[quantity.identity]


def _for_any_model(name: str, quantity: Quantity) -> str:
    """With its dimensions, since the borrower may read a bare label in another way."""
    return quantity.identity.spelt_out() if quantity.identity.at else name


def _fixed_at(model: Model, donor: Fit, quantities: dict[str, Quantity]) -> Model:
    """A parameter that has only random effects keeps them, around the borrowed value."""
    if edge := [name for name in quantities if _estimate(donor, name).note == BOUNDARY]:
        warn(f"The donor has {listed(edge)} on a boundary, which is seldom a value to rely on.")
    formulas: dict[str, str] = {}
    for name in quantities:
        if name in model.parameters and (text := model.parameters[name].formula):
            formula = parse_formula(text, f"the formula of {name}")
            formulas |= {name: text} if formula.random and not formula.fixed_variables else {}
    values = {_for_any_model(name, each): _estimate(donor, name).estimate for name, each in quantities.items()}
    spreads = {f"sd({name}|{term})": sd for name in formulas for term, sd in model.parameters[name].sd.items()}
    return changed(model, formulas, spreads | values)


def _with_prior(model: Model, donor: Fit, quantities: dict[str, Quantity]) -> Model:
    """The joint normal is written as a chain: each value's prior is given the values before it."""
    uncertainty, names = uncertainty_of(donor), list(quantities)
    expressions = [_on_link_scale(donor, name, each) for name, each in quantities.items()]
    _, links, means, jacobian = uncertainty.linearised(list(quantities.values()))
    root = jacobian @ uncertainty.root
    errors = np.linalg.norm(root, axis=1)
    if wide := [
        name for name, link, error in zip(names, links, errors, strict=True) if link != "identity" and error > WIDE
    ]:
        warn(f"The donor holds {listed(wide)} only loosely, and a normal prior may describe that poorly.")
    parameters, penalties = dict(model.parameters), dict(model.penalties)
    for k, name in enumerate(names):
        slopes = np.linalg.lstsq(root[:k].T, root[k])[0]
        sd = float(np.linalg.norm(root[k] - slopes @ root[:k]))
        if not sd > DETERMINED * errors[k]:
            raise HmmcrError(f"borrow: in the donor, {name} follows from {listed(names[:k])}; leave it out.")
        given = "".join(f" {-slope:+.10g} * {each}" for slope, each in zip(slopes, expressions, strict=False))
        penalties[f"borrowed {name}"] = Penalty(
            on=expressions[k] + given, mean=float(means[k] - slopes @ means[:k]), sd=sd
        )
        declared = parameters[parameter_of(name)]
        if name in parameters and isinstance(declared.fixed, int | float) and not declared.free:
            parameters[name] = attrs.evolve(declared, fixed=None)
        elif declared.fixed is not None and not _in_free_years(quantities[name], declared.free):
            raise HmmcrError(f"borrow: {model.name} fixes values of {parameter_of(name)}; free them to take a prior.")
    return attrs.evolve(model, parameters=parameters, penalties=penalties)


def _in_free_years(quantity: Quantity, free: tuple[int, int] | None) -> bool:
    year = quantity.identity.at.get("year")
    return free is not None and year is not None and free[0] <= int(year) <= free[1]


def _on_link_scale(donor: Fit, name: str, quantity: Quantity) -> str:
    """The mean over the years makes a prior count once, whatever formula the parameter is later given.

    It is taken on the natural scale. A mean of logits could be met by one year that runs off towards its boundary.
    """
    if note := _estimate(donor, name).note:
        state = "was fixed" if note == FIXED else "is on a boundary"
        raise HmmcrError(f"borrow: in the donor {name} {state}, so it has no normal prior to lend; borrow it fixed.")
    if name.startswith("sd("):
        raise HmmcrError(
            f"borrow: a prior can go on a parameter or one of its values, but not on {name}. "
            "Borrow that fixed, or share it in a joint fit."
        )
    value = _for_any_model(name, quantity)
    return f"mean({value})" if quantity.link == "identity" else f"{quantity.link}(mean({value}))"
