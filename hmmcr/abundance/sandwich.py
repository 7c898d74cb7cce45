"""Giving numbers of animals, and what follows from them, the errors that simulated populations show.

A *root* is a matrix whose product with its own transpose is a covariance. The fit has the Hessian's root. The `steps`
of `simulated_errors.py`, (population, coordinate), give another, whose covariance is the sandwich H⁻¹JH⁻¹.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from hmmcr.estimates.intervals import IntervalTable, Uncertainty
from hmmcr.estimates.quantities import (
    DERIVED,
    Quantity,
    abundance_quantities,
    abundance_terms,
    counts_animals,
    derived_terms,
)
from hmmcr.graph.expressions import Expression
from hmmcr.graph.graph import Graph
from hmmcr.graph.series_expressions import by_age, names_behind
from hmmcr.parameters.coordinates import from_link, to_link
from hmmcr.support.errors import collecting_warnings
from hmmcr.tape.terms import Array


def rescaled_tables(
    uncertainty: Uncertainty, steps: Array, estimates: xr.Dataset, abundance: xr.Dataset | None
) -> tuple[xr.Dataset, xr.Dataset | None]:
    """A fit's estimates and expected numbers, with simulated errors where they apply."""
    estimates = _rescaled_dataset(uncertainty, steps, uncertainty.lookup.rows, estimates)
    if abundance is None:
        return estimates, None
    binding = uncertainty.binding
    with collecting_warnings():  # the fit has given them
        series = abundance_terms(binding, derived_terms(binding, population=True))
    abundance = _rescaled_dataset(uncertainty, steps, abundance_quantities(binding, series), abundance)
    return estimates, abundance


def _rescaled_dataset(
    uncertainty: Uncertainty, steps: Array, quantities: Mapping[str, Quantity], dataset: xr.Dataset
) -> xr.Dataset:
    """`rescaled`, for a dataset whose flattened cells are the quantities."""
    table = IntervalTable._make(dataset[key].values.ravel() for key in IntervalTable._fields)
    table = rescaled(uncertainty, steps, list(quantities.values()), table)
    return dataset.copy(data={key: column.reshape(dataset[key].shape) for key, column in table._asdict().items()})


def rescaled(
    uncertainty: Uncertainty, steps: Array, quantities: Sequence[Quantity], table: IntervalTable
) -> IntervalTable:
    """A copy of the table, with simulated errors for the quantities that are about numbers.

    Each arm of an interval is stretched on the link scale as its error is, so a profile's skew is kept.
    """
    table = IntervalTable._make(column.copy() for column in table)
    rows = np.flatnonzero(_are_about_numbers(uncertainty, quantities)).tolist()
    if not rows:
        return table
    linear = uncertainty.linearised([quantities[row] for row in rows])
    hessian_errors = np.linalg.norm(linear.jacobian @ uncertainty.root, axis=1)
    simulated_errors = np.linalg.norm(linear.jacobian @ _simulated_root(uncertainty, steps), axis=1)
    for k, row in enumerate(rows):
        if np.isfinite(table.se[row]) and hessian_errors[k] > 0:
            stretch = simulated_errors[k] / hessian_errors[k]
            _stretch_row(table, row, stretch, link=linear.links[k], centre=linear.linked[k])
    return table


def _stretch_row(table: IntervalTable, row: int, stretch: float, link: str, centre: float) -> None:
    """Multiply a row's error, and the distance of each limit from the estimate, `centre`, on the link scale."""
    table.se[row] *= stretch
    if link == "log":
        # A difference of numbers can be negative far along a profile.
        table.lower[row] = max(table.lower[row], 0)
    for limits in (table.lower, table.upper):
        arm = to_link(link, limits[row]) - centre
        limits[row] = from_link(link, centre + stretch * arm)


def natural_root(uncertainty: Uncertainty, steps: Array | None, quantities: Sequence[Quantity]) -> Array:
    """(quantity, direction): a root of the quantities' covariance on the natural scale."""
    linear = uncertainty.linearised(list(quantities))
    jacobian = linear.slopes[:, None] * linear.jacobian
    hessian_root = uncertainty.root
    if steps is None:
        return jacobian @ hessian_root

    simulated_root = _simulated_root(uncertainty, steps)
    columns_short = max(0, hessian_root.shape[1] - simulated_root.shape[1])
    simulated_root = np.pad(simulated_root, ((0, 0), (0, columns_short)))
    # Rates take one root and numbers the other, so the two need the same columns. The Hessian's is turned to lie as
    # close as it can to the simulated one: `left @ right` is the rotation nearest to the least-squares map.
    least_squares_map, *_ = np.linalg.lstsq(hessian_root, simulated_root)
    left, _, right = np.linalg.svd(least_squares_map, full_matrices=False)
    of_numbers = jacobian @ simulated_root
    of_rates = jacobian @ hessian_root @ left @ right
    return np.where(_are_about_numbers(uncertainty, quantities)[:, None], of_numbers, of_rates)


def _simulated_root(uncertainty: Uncertainty, steps: Array) -> Array:
    """As the uncertainty's own root, with a column for each simulated population in place of the Hessian's."""
    populations, active = steps.shape
    idle = len(uncertainty.point) - active
    of_populations = np.pad(steps.T, ((0, idle), (0, 0))) / np.sqrt(populations)
    hessian_columns = uncertainty.optimum.root.shape[1]
    of_idle_effects = uncertainty.root[:, hessian_columns:]
    return np.hstack([of_populations, of_idle_effects])


def _are_about_numbers(uncertainty: Uncertainty, quantities: Sequence[Quantity]) -> Array:
    graph = uncertainty.binding.graph
    return np.array([_is_about_numbers(graph, quantity) for quantity in quantities], bool)


def _is_about_numbers(graph: Graph, quantity: Quantity) -> bool:
    """Rates keep their Hessian errors, which cover. These do not: numbers, growth, and what sets the first year's."""
    model = graph.model
    name = quantity.identity.name.partition(":")[0]  # a coefficient goes with its parameter
    if name in model.parameters:
        return _sets_numbers(graph, name)
    if name not in model.derived:
        return quantity.kind == DERIVED  # the number in a stage or a group
    if by_age(graph, name):
        return False
    parameters_read = names_behind(graph, Expression("name", name)) & model.parameters.keys()
    return counts_animals(graph, name) or any(_sets_numbers(graph, parameter) for parameter in parameters_read)


def _sets_numbers(graph: Graph, parameter: str) -> bool:
    """Whether a parameter is a number of animals, or does nothing but shape the first year's numbers."""
    if graph.model.parameters[parameter].kind == "number":
        return True
    return graph.is_read_only_by(graph.initial.values(), graph.tied_to(parameter))
