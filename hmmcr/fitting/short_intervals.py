"""Warnings for the cases in which simulation has shown that intervals hold the truth too seldom.

There are three: a spread estimated as zero, a penalty that the data resist, and two rates that are nearly confounded.
"""

import numpy as np

from hmmcr.estimates.intervals import BOUNDARY, IntervalTable, Uncertainty
from hmmcr.estimates.quantities import PARAMETER, Quantity, terms_of
from hmmcr.graph.formulas import ANIMAL
from hmmcr.graph.series_expressions import names_behind
from hmmcr.likelihood.objective import Objective
from hmmcr.likelihood.walking.segments import empty_plan
from hmmcr.support.arithmetic import ratio
from hmmcr.support.errors import listed, warn
from hmmcr.tape.terms import Array

Rows = dict[str, Quantity]
Pair = tuple[str, str]


def warn_of_short_intervals(uncertainty: Uncertainty, quantities: Rows, table: IntervalTable) -> None:
    """Warn of each of the three cases. `table` has a row for each of the quantities."""
    _warn_of_spreads_at_zero(uncertainty)

    parameters = uncertainty.binding.graph.model.parameters
    interior: Rows = {}
    errors_of_interior = []
    on_boundary: Rows = {}
    for (name, quantity), se, note in zip(quantities.items(), table.se, table.note, strict=True):
        is_rate = quantity.kind == PARAMETER and quantity.identity.name in parameters  # not a spread or a coefficient
        if is_rate and note == "":
            interior[name] = quantity
            errors_of_interior.append(se)
        elif is_rate and note == BOUNDARY:
            on_boundary[name] = quantity
    if not interior or not uncertainty.optimum.converged:
        return

    correlation_root = _correlation_root(uncertainty, interior)
    _warn_of_pulls(uncertainty, interior, correlation_root)
    pairs = _correlated_pairs(list(interior), correlation_root)
    pairs += _pairs_along_ridges(uncertainty, interior, np.array(errors_of_interior), on_boundary)
    _warn_of_near_confounding(uncertainty, quantities, pairs)


def _correlation_root(uncertainty: Uncertainty, rows: Rows) -> Array:
    """(row, direction): a matrix whose product with its own transpose is the rows' correlation."""
    covariance_root = uncertainty.linearised(list(rows.values())).jacobian @ uncertainty.root
    errors = np.linalg.norm(covariance_root, axis=1, keepdims=True)
    return ratio(covariance_root, errors)


def _warn_of_spreads_at_zero(uncertainty: Uncertainty) -> None:
    binding = uncertainty.binding
    on_boundary = {binding.coordinates[k].name for k in np.flatnonzero(uncertainty.edge)}
    for name, predictor in binding.parameters.predictors.items():
        for term, effect in predictor.random.items():
            if effect.name in on_boundary and term == ANIMAL:
                warn(
                    f"{effect.name} is estimated as zero, so all animals are given the same {name}, and the other "
                    f"intervals take that as known. Fix {effect.name} at its upper limit, to see how much it matters."
                )
            elif effect.name in on_boundary:
                warn(
                    f"{effect.name} is estimated as zero, so the values of {name} by {term} are not told apart, and "
                    "their intervals are too narrow for any one of them. Sample a posterior, or fix "
                    f"{effect.name} at its upper limit, to see how far they may differ."
                )


PULLED = 0.5  # standard errors: a bias of this size lowers a 95% interval's coverage to 92%


def _warn_of_pulls(uncertainty: Uncertainty, interior: Rows, correlation_root: Array) -> None:
    """A penalty that the data resist moves other parameters, and their intervals take no account of its being wrong.

    Without a penalty whose gradient is g, one Newton step would move the estimates by H⁻¹g.
    """
    binding = uncertainty.binding
    graph = binding.graph
    # Starting numbers and single years' effects are what the papers' penalties are there to steady.
    predictors = binding.parameters.predictors
    life_history = {name for name in graph.parameters_in(graph.moving_sites) if not predictors[name].random}
    for name, penalty in binding.penalties.items():
        if name.startswith(("prior on ", "borrowed ")):
            continue  # the user has just asked for its pull
        cost = Objective(binding.coordinates, binding.inputs, penalty.weight * penalty.value, empty_plan())
        _, gradient = cost.value_and_gradient(uncertainty.point)
        shifts = correlation_root @ (gradient @ uncertainty.root)  # in standard errors

        penalised = names_behind(graph, graph.written_out(graph.model.penalties[name].on, name))
        bystanders = life_history - penalised
        moved = []
        for (row, quantity), shift in zip(interior.items(), shifts, strict=True):
            if abs(shift) > PULLED and graph.tied_to(quantity.identity.name) in bystanders:
                moved.append(row)
        if moved:
            warn(
                f"The penalty '{name}' moves {listed(moved, 6)} by over half a standard error. If what it assumes is "
                "wrong, those intervals will often miss. Compare several weights with `sweep`."
            )


NEARLY_CONFOUNDED = 0.99  # a correlation at which each error is seven times what it would be with the other known
FAR_ALONG = 7.0  # standard errors: the same ratio, for a value whose partner is held on its boundary
FEWEST_POINTS = 4  # a line fits fewer too easily


def _correlated_pairs(names: list[str], correlation_root: Array) -> list[Pair]:
    """The pairs of nearly confounded estimates, each once. Every estimate is also paired with itself."""
    correlations = correlation_root @ correlation_root.T
    is_high = np.triu(abs(correlations) > NEARLY_CONFOUNDED)
    return [(names[one], names[other]) for one, other in np.argwhere(is_high)]


def _pairs_along_ridges(uncertainty: Uncertainty, interior: Rows, errors: Array, on_boundary: Rows) -> list[Pair]:
    """An estimate at the end of a ridge has no correlation, but its profile's points show what it trades with."""
    binding = uncertainty.binding
    active_points = [uncertainty.optimum.point, *uncertainty.optimum.supported]
    if not on_boundary or len(active_points) < FEWEST_POINTS:
        return []
    idle = uncertainty.point[binding.active :]
    points = [np.concatenate([point, idle]) for point in active_points]
    terms = terms_of(binding, [*interior.values(), *on_boundary.values()])
    values = binding.function(terms)(points)  # (point, row)

    count = len(interior)
    with np.errstate(all="ignore"):  # a value that does not move has no correlation
        correlations = np.corrcoef(values.T)[:count, count:]  # (interior, on a boundary)
    moves_far = np.ptp(values[:, :count], axis=0) > FAR_ALONG * errors
    trades_off = (abs(correlations) > NEARLY_CONFOUNDED) & moves_far[:, None]
    interior_names = list(interior)
    boundary_names = list(on_boundary)
    return [(interior_names[one], boundary_names[other]) for one, other in np.argwhere(trades_off)]


def _warn_of_near_confounding(uncertainty: Uncertainty, quantities: Rows, pairs: list[Pair]) -> None:
    """Along such a ridge the estimates stray towards its ends, and take their neighbours with them."""
    graph = uncertainty.binding.graph
    # One pair of values stands for each pair of parameters.
    examples: dict[Pair, Pair] = {}
    for one, other in pairs:
        parameter = graph.tied_to(quantities[one].identity.name)
        partner = graph.tied_to(quantities[other].identity.name)
        if parameter != partner:
            examples.setdefault((parameter, partner), (one, other))

    for parameters, (one, other) in examples.items():
        neighbours = _neighbours(uncertainty, parameters)
        also = f", and those of {listed(neighbours)}," if neighbours else ""
        warn(
            f"The data can hardly tell {one} from {other}: a change in one is made up for by the other. "
            f"Their intervals{also} may miss too often. Fix one, or give it a prior."
        )


def _neighbours(uncertainty: Uncertainty, parameters: Pair) -> list[str]:
    """The other parameters that share a row of exclusive outcomes with either of these."""
    sharing = uncertainty.binding.parameters.sharing
    members: set[str] = set()
    for parameter in parameters:
        for row in sharing.get(parameter, ()):
            members.update(member for member, _ in row.members)
    return sorted(members - set(parameters))
