"""Warnings for the cases in which simulation has shown that intervals hold the truth too seldom."""

import numpy as np

from hmmcr.estimates.intervals import BOUNDARY, IntervalTable, Uncertainty
from hmmcr.estimates.quantities import PARAMETER, Quantity, terms_of
from hmmcr.graph.series_expressions import names_behind
from hmmcr.likelihood.objective import Objective
from hmmcr.likelihood.segments import empty_plan
from hmmcr.support.errors import listed, warn

PULLED = 0.5  # standard errors: a bias of this size lowers a 95% interval's coverage to 92%
NEARLY_CONFOUNDED = 0.99  # a correlation at which each error is seven times what it would be with the other known
FAR_ALONG = 7.0  # standard errors: the same ratio, for a value whose partner is held on its boundary


def warn_of_short_intervals(uncertainty: Uncertainty, named: dict[str, Quantity], table: IntervalTable) -> None:
    parameters = uncertainty.binding.graph.model.parameters
    rates = {name: each for name, each in named.items() if each.kind == PARAMETER and each.identity.name in parameters}
    notes, errors = (dict(zip(named, column, strict=True)) for column in (table.note, table.se))
    plain = {name: each for name, each in rates.items() if notes[name] == ""}
    _warn_of_spreads_at_zero(uncertainty)
    if plain and uncertainty.optimum.converged:
        rows = uncertainty.linearised(list(plain.values())).jacobian @ uncertainty.root
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        units = np.divide(rows, lengths, out=np.zeros(rows.shape), where=lengths > 0)
        _warn_of_pulls(uncertainty, plain, units)
        names = list(plain)
        pairs = [
            (names[one], names[other]) for one, other in np.argwhere(np.triu(abs(units @ units.T) > NEARLY_CONFOUNDED))
        ]
        at_ends = {name: each for name, each in rates.items() if notes[name] == BOUNDARY}
        pairs += _pairs_along_ridges(uncertainty, plain, at_ends, np.array([errors[name] for name in plain]))
        _warn_of_near_confounding(uncertainty, rates, pairs)


def _warn_of_spreads_at_zero(uncertainty: Uncertainty) -> None:
    at_zero = {each.name for each, edge in zip(uncertainty.binding.coordinates, uncertainty.edge, strict=True) if edge}
    for name, predictor in uncertainty.binding.parameters.predictors.items():
        for term, effect in predictor.random.items():
            if effect.name in at_zero:
                warn(
                    f"{effect.name} is estimated as zero, so the values of {name} by {term} are not told apart, and "
                    "their intervals are too narrow for any one of them. Sample a posterior, or fix "
                    f"{effect.name} at its upper limit, to see how far they may differ."
                )


def _warn_of_pulls(uncertainty: Uncertainty, plain: dict[str, Quantity], units: np.ndarray) -> None:
    """A penalty that the data resist moves other parameters, and their intervals take no account of its being wrong."""
    binding, graph = uncertainty.binding, uncertainty.binding.graph
    # Starting numbers and single years' effects are what the papers' penalties are there to steady.
    life_history = {
        name for name in graph.parameters_in(graph.moving_sites) if not binding.parameters.predictors[name].random
    }
    for name, penalty in binding.penalties.items():
        if name.startswith(("prior on ", "borrowed ")):
            continue  # the user has just asked for its pull
        cost = Objective(binding.coordinates, binding.inputs, penalty.weight * penalty.value, empty_plan())
        shifts = units @ (cost.value_and_gradient(uncertainty.point)[1] @ uncertainty.root)
        read = names_behind(graph, graph.written_out(graph.model.penalties[name].on, name))
        moved = [
            label
            for (label, each), shift in zip(plain.items(), shifts, strict=True)
            if abs(shift) > PULLED and graph.tied_to(each.identity.name) in life_history - read
        ]
        if moved:
            warn(
                f"The penalty '{name}' moves {listed(moved, 6)} by over half a standard error. If what it assumes is "
                "wrong, those intervals will often miss. Compare several weights with `sweep`."
            )


def _pairs_along_ridges(
    uncertainty: Uncertainty, plain: dict[str, Quantity], at_ends: dict[str, Quantity], errors: np.ndarray
) -> list[tuple[str, str]]:
    """An estimate at the end of a ridge has no correlation, but its profile's points show what it trades with."""
    binding, points = uncertainty.binding, [uncertainty.optimum.point, *uncertainty.optimum.supported]
    if not at_ends or len(points) < 4:  # a line fits fewer too easily
        return []
    whole = [np.concatenate([point, uncertainty.point[len(point) :]]) for point in points]
    values = binding.function(terms_of(binding, [*plain.values(), *at_ends.values()]))(whole)
    with np.errstate(all="ignore"):
        correlations = np.corrcoef(values.T)[: len(plain), len(plain) :]
    moves_far = np.ptp(values[:, : len(plain)], axis=0) > FAR_ALONG * errors
    found = np.argwhere((abs(correlations) > NEARLY_CONFOUNDED) & moves_far[:, None])
    return [(list(plain)[one], list(at_ends)[other]) for one, other in found]


def _warn_of_near_confounding(
    uncertainty: Uncertainty, rates: dict[str, Quantity], pairs: list[tuple[str, str]]
) -> None:
    """Along such a ridge the estimates stray towards its ends, and take their neighbours with them."""
    graph = uncertainty.binding.graph
    by_owners: dict[tuple[str, str], tuple[str, str]] = {}
    for labels in pairs:
        one, other = (graph.tied_to(rates[label].identity.name) for label in labels)
        if one != other:
            by_owners.setdefault((one, other), labels)
    for (one, other), labels in by_owners.items():
        rows = [row for owner in (one, other) for row in uncertainty.binding.parameters.sharing.get(owner, ())]
        neighbours = sorted({member for row in rows for member, _ in row.members} - {one, other})
        also = f", and those of {listed(neighbours)}," if neighbours else ""
        warn(
            f"The data can hardly tell {labels[0]} from {labels[1]}: a change in one is made up for by the other. "
            f"Their intervals{also} may miss too often. Fix one, or give it a prior."
        )
