"""Whether the likelihoods of several fits can be compared at all."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hmmcr.fitting.fitted_model import Fit, refuse_joint, uncertainty_of
from hmmcr.likelihood.animals import trait_levels
from hmmcr.parameters.coordinates import FIXED_EFFECT, Coordinate
from hmmcr.support.errors import HmmcrError, listed, warn

Fits = Iterable[Fit] | Mapping[str, Fit]


def labelled(names: Iterable[str]) -> list[str]:
    """A name that is repeated gets a number."""
    labels: list[str] = []
    for name in names:
        choices = (name if count == 1 else f"{name} ({count})" for count in range(1, len(labels) + 2))
        labels.append(next(label for label in choices if label not in labels))
    return labels


def comparable(fits: Fits) -> dict[str, Fit]:
    """The fits by label, once it is sure that their likelihoods are of the same observations."""
    given = [fits] if isinstance(fits, Fit) else list(fits.values() if isinstance(fits, Mapping) else fits)
    if not given or not all(isinstance(fit, Fit) for fit in given):
        raise HmmcrError("Give a list of fits, or a mapping from names to fits. A posterior cannot be ranked.")
    for fit in given:
        refuse_joint(fit, "model selection")
    labels = labelled(map(str, fits) if isinstance(fits, Mapping) else (fit.model.name for fit in given))
    for label, fit in zip(labels[1:], given[1:], strict=True):
        if reason := _difference(given[0], fit):
            raise HmmcrError(f"{labels[0]} and {label} cannot be compared: {reason}.")
    found = dict(zip(labels, given, strict=True))
    if unsettled := [label for label, fit in found.items() if not fit.converged]:
        warn(f"Not converged: {listed(unsettled)}. The true optimum may rank higher.")
    return found


def _difference(one: Fit, other: Fit) -> str | None:
    first, second = one.catalogue, other.catalogue
    if first.fingerprint != second.fingerprint:
        return f"they are fits of different data ({first.animals} and {second.animals} animals)"
    if not np.array_equal(first.intervals, second.intervals):
        return "they are fits of different data: the intervals between occasions differ"
    if one.settings.likelihood != other.settings.likelihood:
        return f"one has the {one.settings.likelihood} likelihood, and the other the {other.settings.likelihood}"
    if _explains_first_event(one) != _explains_first_event(other):
        return "one explains each animal's first event, and the other takes it as given"
    if _tally(one, _traits(one)) != _tally(other, _traits(other)):
        return "they are fits of different data: the known traits that the models read, such as sex, differ"
    if _tally(one, _groups(one)) != _tally(other, _groups(other)):
        return (
            "the population likelihood counts each animal's group as data, and their groups differ. Name the same "
            "groups in both, if only in the formula of an initial number"
        )
    if one.settings.reml != other.settings.reml:
        return "only one of them is a REML fit"
    if one.settings.reml and _fixed_effects(one) != _fixed_effects(other):
        return "they are REML fits whose fixed effects differ. Fit them without REML"
    return None


def _explains_first_event(fit: Fit) -> bool:
    binding = uncertainty_of(fit).binding
    return binding.counts_population or bool(binding.graph.first_capture)


def _traits(fit: Fit) -> list[list[Any]]:
    graph = uncertainty_of(fit).binding.graph
    known = ((trait, trait_levels(graph, fit.catalogue, trait)) for trait in sorted(graph.traits))
    return [np.array([*graph.traits[trait], ""])[levels].tolist() for trait, levels in known if (levels >= 0).any()]


def _groups(fit: Fit) -> list[list[Any]]:
    binding = uncertainty_of(fit).binding
    frame = binding.frame
    columns = (
        frame.covariates[name][frame.profile, 0].tolist() for name in sorted(frame.covariates, key=frame.dimension)
    )
    return [column for column in columns if binding.counts_population and len(set(column)) > 1]


def _tally(fit: Fit, columns: list[list[Any]]) -> Counter[tuple[Any, ...]]:
    """The animals with each history and each set of values, whatever the order of the rows."""
    tally: Counter[tuple[Any, ...]] = Counter()
    if columns:
        for count, events, *values in zip(fit.catalogue.counts.tolist(), fit.catalogue.events, *columns, strict=True):
            tally[events.tobytes(), *values] += count
    return tally


def coordinates_of(fit: Fit, role: str) -> list[Coordinate]:
    return [each for each in uncertainty_of(fit).binding.objective.coordinates if each.role == role]


def _fixed_effects(fit: Fit) -> set[Any]:
    predictors = uncertainty_of(fit).binding.parameters.predictors.values()
    coefficients = ((each.name, heading.factors) for each in predictors for heading in each.headings.values())
    return {*(each.identity for each in coordinates_of(fit, FIXED_EFFECT)), *coefficients}


def warn_of_penalties(fits: Mapping[str, Fit], scores: list[float] | None = None) -> None:
    """`scores` are the values of a criterion, in which the penalties do not count."""
    acting = [
        {name: penalty for name, penalty in fit.model.penalties.items() if fit.parts.get(f"{name} penalty")}
        for fit in fits.values()
    ]
    if any(each != acting[0] for each in acting):
        warn(
            "The fits have different penalties or priors. A penalised value counts as a whole parameter and is held "
            "short of its best likelihood, so the comparison leans against the fits with more of them."
        )
    elif acting[0] and scores is None:
        warn("The fits have penalties, so they are not at their best likelihoods, and the test is only a guide.")
    elif acting[0] and scores is not None:
        counted = [score + 2 * (fit.objective + fit.loglik) for score, fit in zip(scores, fits.values(), strict=True)]
        if (np.argsort(counted) != np.argsort(scores)).any():
            warn("The ranking is doubtful: it leaves out the penalties, and would change if they were counted.")
