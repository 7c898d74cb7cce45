"""The true value of each thing that a fit reports, in the model from which its catalogue was simulated.

The fitted model may be another one, so values are matched by what they are. A value that the simulated model lacks,
such as a slope, has no truth.
"""

import copy

import numpy as np

from hmmcr.estimates.lookup import Found, Lookup
from hmmcr.estimates.quantities import (
    abundance_terms,
    derived_quantities,
    derived_terms,
    needs_population,
    parameter_quantities,
    series_identities,
)
from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.simulation.surveys import Simulated
from hmmcr.support.errors import collecting_warnings
from hmmcr.tape.terms import Array, Term

# A name as the fit prints it, with a year for abundance and None for anything else.
NameAndYear = tuple[str, int | None]


def true_values(fit: Fit, dynamics: Dynamics, point: Array) -> dict[NameAndYear, float]:
    """What the fit reports, as the simulated `dynamics` have it at `point`. Numbers of animals are expected ones."""
    fitted = uncertainty_of(fit)
    counts_population = _counts_population(dynamics)
    with collecting_warnings(), np.errstate(all="ignore"):
        derived = derived_terms(dynamics, counts_population)
        true_lookup = Lookup(dynamics, parameter_quantities(dynamics) | derived_quantities(dynamics, derived))
        true_series = abundance_terms(dynamics, derived) if counts_population else {}

    slots = _slots_of_estimates(fitted.lookup, true_lookup)
    slots |= _slots_of_abundance(fitted.binding, dynamics, true_series)
    terms = Term(dynamics.tape, np.array(list(slots.values()), np.int32))
    values = dynamics.function(terms)(point)
    return dict(zip(slots, values.tolist(), strict=True))


def actual_values(fit: Fit, dynamics: Dynamics, simulated: Simulated) -> dict[NameAndYear, float]:
    """The true values, with the simulated animals in place of their expected numbers."""
    actual = true_values(fit, _with_numbers(dynamics, simulated.realised), simulated.point)
    # The simulation counts the animals of all groups together, so what rests on one group's numbers is not known.
    binding = uncertainty_of(fit).binding
    names_of_groups = series_identities(binding)
    for name, year in actual:
        is_abundance = year is not None
        if name in names_of_groups and (is_abundance or needs_population(binding.graph, name)):
            actual[name, year] = np.nan
    return actual


def _slots_of_estimates(fitted_lookup: Lookup, true_lookup: Lookup) -> dict[NameAndYear, int]:
    """Where on the simulated model's tape each of the fit's estimates lies."""
    # A value that the fit gives at its own mean of a covariate has its truth at that same mean.
    identities = {name: quantity.identity.with_levels(quantity.held) for name, quantity in fitted_lookup.rows.items()}
    matches = true_lookup.find(identities.values())
    slots: dict[NameAndYear, int] = {}
    for name, identity in identities.items():
        match = matches[identity]
        if isinstance(match, Found):
            slots[name, None] = match.quantity.slot
    return slots


def _slots_of_abundance(fitted: Binding, dynamics: Dynamics, true_series: dict[str, Term]) -> dict[NameAndYear, int]:
    """Where on the simulated model's tape each series of numbers lies in each year, under the fit's name for it."""
    fitted_group_names = {identity: name for name, identity in series_identities(fitted).items()}
    true_group_identities = series_identities(dynamics)
    frame = dynamics.frame
    years = frame.years[frame.covered].tolist()

    slots: dict[NameAndYear, int] = {}
    for true_name, series in true_series.items():
        name: str | None = true_name
        if true_name in true_group_identities:
            name = fitted_group_names.get(true_group_identities[true_name])
        if name is None:
            continue  # the fit has no such group
        for year, slot in zip(years, series.slots[frame.covered].tolist(), strict=True):
            slots[name, year] = slot
    return slots


def _counts_population(dynamics: Dynamics) -> bool:
    """A fit may have used the conditional likelihood, though its model has a population."""
    return dynamics.counts_population if isinstance(dynamics, Binding) else dynamics.graph.has_population


def _with_numbers(dynamics: Dynamics, numbers: Array) -> Dynamics:
    """The same dynamics with given numbers (year, stage), shared evenly among any groups and strata."""
    if not _counts_population(dynamics):
        return dynamics
    shape = dynamics.population.numbers.shape
    n_groups, _, n_classes, _ = shape
    shared_evenly = np.broadcast_to(numbers[:, None] / (n_groups * n_classes), shape)  # (group, year, class, stage)
    counted = copy.copy(dynamics)
    counted.population = copy.copy(dynamics.population)
    counted.population.numbers = dynamics.tape.constant(shared_evenly)
    return counted
