"""A model's penalties. Each adds weight * sum(((value - mean) / sd) ** 2) / 2 to the objective."""

from typing import NamedTuple

import numpy as np

from hmmcr.likelihood.derived_series import Series
from hmmcr.support.errors import HmmcrError, warn
from hmmcr.tape.terms import Term


class PenaltyTerms(NamedTuple):
    """One penalty, on the tape."""

    value: Term
    """Half the sum of squares of the residuals, before the weight."""
    weight: float
    residuals: Term
    """(values,): how many standard deviations each is from the mean."""
    mean: Term
    sd: Term


def penalties_of(series: Series) -> dict[str, PenaltyTerms]:
    """The model's penalties by name, less any that have no meaning in it."""
    penalties = {}
    for name in series.graph.model.penalties:
        penalty = _penalty(series, name)
        if penalty is not None:
            penalties[name] = penalty
    return penalties


def _penalty(series: Series, name: str) -> PenaltyTerms | None:
    """None where it is 0/0, because the values that it reads are equal by construction."""
    graph, tape = series.graph, series.tape
    declared = graph.model.penalties[name]
    place = graph.place("penalties", name)
    weight = float(series.of(declared.weight, f"{place}.weight").known.max())
    if not 0 <= weight < np.inf:
        raise HmmcrError(f"{place}.weight: give a number that is zero or more.")
    if weight == 0:
        return PenaltyTerms(value=tape.zero, weight=0.0, residuals=tape.zeros(0), mean=tape.zero, sd=tape.one)

    penalised = graph.written_out(declared.on, place)
    mean = series.of(declared.mean, f"{place}.mean", name)
    sd = series.of(declared.sd, f"{place}.sd", name)
    values = series.within_its_years(penalised, place, name)
    if mean.shape or sd.shape:
        raise HmmcrError(f"{place}: the mean and sd are each one number, not a series over years.")
    deviations = values - mean
    if _is_always_zero(sd) and _is_always_zero(deviations):
        warn(f"{place}: left out, since the values that it compares are equal in this model.")
        return None
    if sd.is_constant and not sd.known > 0:
        raise HmmcrError(f"{place}.sd: it must be more than zero.")
    residuals = (deviations / sd).reshape(-1)
    return PenaltyTerms(value=(residuals * residuals).sum() / 2, weight=weight, residuals=residuals, mean=mean, sd=sd)


def _is_always_zero(term: Term) -> bool:
    return not term.slots.any()
