"""Giving numbers of animals, and what follows from them, the errors that simulated populations show."""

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


def is_about_numbers(graph: Graph, quantity: Quantity) -> bool:
    """Rates keep their Hessian errors, which cover. These do not: numbers, growth, and what sets the first year's."""
    model, name = graph.model, quantity.identity.name.partition(":")[0]

    def sets_numbers(parameter: str) -> bool:
        is_a_number = model.parameters[parameter].kind == "number"
        return is_a_number or graph.is_read_only_by(graph.initial.values(), graph.tied_to(parameter))

    if name in model.parameters:
        return sets_numbers(name)
    if name in model.derived and not by_age(graph, name):
        read = names_behind(graph, Expression("name", name)) & model.parameters.keys()
        return counts_animals(graph, name) or any(map(sets_numbers, read))
    return quantity.kind == DERIVED and name not in model.derived


def _simulated_root(uncertainty: Uncertainty, steps: Array) -> Array:
    """As the uncertainty's own root, with a column for each simulated population in place of the Hessian's."""
    padded = np.pad(steps.T, ((0, len(uncertainty.point) - steps.shape[1]), (0, 0))) / np.sqrt(len(steps))
    return np.hstack([padded, uncertainty.root[:, uncertainty.optimum.root.shape[1] :]])


def rescaled(
    uncertainty: Uncertainty, steps: Array, quantities: Sequence[Quantity], table: IntervalTable
) -> IntervalTable:
    """Each arm of an interval is stretched on the link scale as its error is, so a profile's skew is kept."""
    rows = np.flatnonzero([is_about_numbers(uncertainty.binding.graph, each) for each in quantities])
    table = IntervalTable(*(column.copy() for column in table))
    if not len(rows):
        return table
    linear = uncertainty.linearised([quantities[row] for row in rows.tolist()])
    usual = np.linalg.norm(linear.jacobian @ uncertainty.root, axis=1)
    simulated = np.linalg.norm(linear.jacobian @ _simulated_root(uncertainty, steps), axis=1)
    for k, row in enumerate(rows):
        if np.isfinite(table.se[row]) and usual[k] > 0:
            stretch, link = simulated[k] / usual[k], linear.links[k]
            table.se[row] *= stretch
            if link == "log":
                table.lower[row] = max(
                    table.lower[row], 0
                )  # a difference of numbers can be negative far along a profile
            for limits in (table.lower, table.upper):
                limits[row] = from_link(
                    link, linear.linked[k] + stretch * (to_link(link, limits[row]) - linear.linked[k])
                )
    return table


def rescaled_tables(
    uncertainty: Uncertainty, steps: Array, estimates: xr.Dataset, abundance: xr.Dataset | None
) -> tuple[xr.Dataset, xr.Dataset | None]:
    def of(table: xr.Dataset, quantities: Mapping[str, Quantity]) -> xr.Dataset:
        columns = IntervalTable(*(table[key].values.ravel() for key in IntervalTable._fields))
        found = rescaled(uncertainty, steps, list(quantities.values()), columns)._asdict()
        return table.copy(data={key: column.reshape(table[key].shape) for key, column in found.items()})

    binding, estimates = uncertainty.binding, of(estimates, uncertainty.lookup.rows)
    if abundance is None:
        return estimates, None
    with collecting_warnings():  # the fit has given them
        series = abundance_terms(binding, derived_terms(binding, True))
    return estimates, of(abundance, abundance_quantities(binding, series))


def natural_root(uncertainty: Uncertainty, steps: Array | None, quantities: Sequence[Quantity]) -> Array:
    """The quantities' covariance on the natural scale is this times its transpose."""
    linear = uncertainty.linearised(list(quantities))
    jacobian, root = linear.slopes[:, None] * linear.jacobian, uncertainty.root
    if steps is None:
        return jacobian @ root

    # The Hessian's root is turned to lie as close as it can to the simulated one, so that both fit in one matrix.
    simulated = _simulated_root(uncertainty, steps)
    simulated = np.pad(simulated, ((0, 0), (0, max(0, root.shape[1] - simulated.shape[1]))))
    left, _, right = np.linalg.svd(np.linalg.lstsq(root, simulated)[0], full_matrices=False)
    is_simulated = np.array([is_about_numbers(uncertainty.binding.graph, each) for each in quantities], bool)
    return np.where(is_simulated[:, None], jacobian @ simulated, jacobian @ root @ left @ right)
