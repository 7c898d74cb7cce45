"""Whether the likelihoods of several fits can be compared at all: they must be probabilities of the same thing."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from hmmcr.fitting.fitted_model import Fit, refuse_joint, uncertainty_of
from hmmcr.graph.declaration import Penalty
from hmmcr.likelihood.animals import trait_levels
from hmmcr.parameters.coordinates import FIXED_EFFECT, Coordinate
from hmmcr.support.errors import HmmcrError, listed, warn

Fits = Iterable[Fit] | Mapping[str, Fit]


def labelled(names: Iterable[str]) -> list[str]:
    """The names, made distinct: one that is repeated gets a number, as in `cjs (2)`."""
    labels: list[str] = []
    for name in names:
        label = name
        number = 1
        while label in labels:
            number += 1
            label = f"{name} ({number})"
        labels.append(label)
    return labels


def comparable(fits: Fits) -> dict[str, Fit]:
    """The fits by label, once it is sure that their likelihoods are of the same observations."""
    by_label = _by_label(fits)
    (first_label, first), *others = by_label.items()
    for label, fit in others:
        reason = _difference_in_data(first, fit) or _difference_in_reml(first, fit)
        if reason is not None:
            raise HmmcrError(f"{first_label} and {label} cannot be compared: {reason}.")

    not_converged = [label for label, fit in by_label.items() if not fit.converged]
    if not_converged:
        warn(f"Not converged: {listed(not_converged)}. The true optimum may rank higher.")
    return by_label


def _by_label(fits: Fits) -> dict[str, Fit]:
    """What the user gave, checked to be separate fits. Those in a list are named after their models."""
    given: list[Fit]
    if isinstance(fits, Fit):
        given = [fits]
    elif isinstance(fits, Mapping):
        given = list(fits.values())
    else:
        given = list(fits)
    if not given or not all(isinstance(fit, Fit) for fit in given):
        raise HmmcrError("Give a list of fits, or a mapping from names to fits. A posterior cannot be ranked.")
    for fit in given:
        refuse_joint(fit, "model selection")

    names = [str(name) for name in fits] if isinstance(fits, Mapping) else [fit.model.name for fit in given]
    return dict(zip(labelled(names), given, strict=True))


def _difference_in_data(one: Fit, other: Fit) -> str | None:
    """How the observations that two likelihoods explain differ, if they do."""
    if (one.catalogue.visits is None) != (other.catalogue.visits is None):
        return "they are fits of different data: only one has visits within seasons"
    if (one.catalogue.found_dead is None) != (other.catalogue.found_dead is None):
        return "they are fits of different data: only one has the animals that were found dead"
    if one.catalogue.fingerprint != other.catalogue.fingerprint:
        return f"they are fits of different data ({one.catalogue.animals} and {other.catalogue.animals} animals)"
    if not np.array_equal(one.catalogue.intervals, other.catalogue.intervals):
        return "they are fits of different data: the intervals between occasions differ"
    if one.settings.likelihood != other.settings.likelihood:
        return f"one has the {one.settings.likelihood} likelihood, and the other the {other.settings.likelihood}"
    if _explains_first_event(one) != _explains_first_event(other):
        return "one explains each animal's first event, and the other takes it as given"
    if _animals_by(one, _known_traits(one)) != _animals_by(other, _known_traits(other)):
        return "they are fits of different data: the known traits that the models read, such as sex, differ"
    if _animals_by(one, _counted_groups(one)) != _animals_by(other, _counted_groups(other)):
        return (
            "the population likelihood counts each animal's group as data, and their groups differ. Name the same "
            "groups in both, if only in the formula of an initial number"
        )
    return None


def _difference_in_reml(one: Fit, other: Fit) -> str | None:
    """A restricted likelihood has the fixed effects integrated out, so compares only with one that has the same."""
    if one.settings.reml != other.settings.reml:
        return "only one of them is a REML fit"
    if one.settings.reml and _fixed_effects(one) != _fixed_effects(other):
        return "they are REML fits whose fixed effects differ. Fit them without REML"
    return None


def _explains_first_event(fit: Fit) -> bool:
    binding = uncertainty_of(fit).binding
    return binding.counts_population or bool(binding.graph.first_capture)


def _known_traits(fit: Fit) -> list[list[Hashable]]:
    """For each trait of the model that is known for any animal: each row's level, or '' where it is unknown."""
    graph = uncertainty_of(fit).binding.graph
    columns = []
    for trait in sorted(graph.traits):
        levels = trait_levels(graph, fit.catalogue, trait)  # -1 where unknown, which picks the last name
        if (levels >= 0).any():
            level_names = np.array([*graph.traits[trait], ""])
            columns.append(level_names[levels].tolist())
    return columns


def _counted_groups(fit: Fit) -> list[list[Hashable]]:
    """For each covariate that divides the population into groups with numbers of their own: each row's level."""
    binding = uncertainty_of(fit).binding
    if not binding.counts_population:
        return []
    frame = binding.frame
    columns = []
    for name in sorted(frame.covariates, key=frame.dimension):
        levels = frame.covariates[name][frame.profile, 0].tolist()
        if len(set(levels)) > 1:
            columns.append(levels)
    return columns


def _animals_by(fit: Fit, columns: list[list[Hashable]]) -> Counter[Hashable]:
    """How many animals have each history with each set of levels, whatever the order of the rows."""
    animals: Counter[Hashable] = Counter()
    if not columns:
        return animals
    catalogue = fit.catalogue
    histories = catalogue.events if catalogue.visit_events is None else catalogue.visit_events
    if catalogue.found_dead is not None:
        columns = [*columns, catalogue.found_dead.tolist()]
    for count, events, *levels in zip(catalogue.counts.tolist(), histories, *columns, strict=True):
        animals[events.tobytes(), *levels] += count
    return animals


def coordinates_of(fit: Fit, role: str) -> list[Coordinate]:
    """The fit's fixed effects, random effects or spreads."""
    coordinates = uncertainty_of(fit).binding.objective.coordinates
    return [coordinate for coordinate in coordinates if coordinate.role == role]


def _fixed_effects(fit: Fit) -> set[Hashable]:
    """The values that the fit estimates, and the terms of its formulas: two formulas may rest on the same values."""
    effects: set[Hashable] = {coordinate.identity for coordinate in coordinates_of(fit, FIXED_EFFECT)}
    for predictor in uncertainty_of(fit).binding.parameters.predictors.values():
        for heading in predictor.headings.values():
            effects.add((predictor.name, heading.factors))
    return effects


def warn_of_penalties(fits: Mapping[str, Fit], scores: list[float] | None = None) -> None:
    """Say where penalties, which count in no criterion or test, may mislead. `scores` are a criterion's values."""
    first, *others = (_acting_penalties(fit) for fit in fits.values())
    if any(penalties != first for penalties in others):
        warn(
            "The fits have different penalties or priors. A penalised value counts as a whole parameter and is held "
            "short of its best likelihood, so the comparison leans against the fits with more of them."
        )
    elif first and scores is None:
        warn("The fits have penalties, so they are not at their best likelihoods, and the test is only a guide.")
    elif first and scores is not None:
        total_penalties = np.array([fit.objective + fit.loglik for fit in fits.values()])
        penalised_scores = np.array(scores) + 2 * total_penalties
        if (np.argsort(penalised_scores) != np.argsort(scores)).any():
            warn("The ranking is doubtful: it leaves out the penalties, and would change if they were counted.")


def _acting_penalties(fit: Fit) -> dict[str, Penalty]:
    """Those that add something to the objective."""
    return {name: penalty for name, penalty in fit.model.penalties.items() if fit.parts.get(f"{name} penalty")}
