"""Which coordinates several populations have in common, and proof that they then have the values in common too.

A joint fit shares coordinates, but a user asks to share values. A coordinate's meaning can depend on the years, the
covariates and the other branches of its row, so equal coordinates need not give equal values. The values are therefore
computed at random points that agree only in the shared coordinates: any that are equal there are equal everywhere.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from hmmcr.estimates.lookup import Lookup
from hmmcr.estimates.quantities import parameter_quantities, terms_of
from hmmcr.graph.identities import Identity
from hmmcr.likelihood.binding import Binding
from hmmcr.parameters.coordinates import RANDOM_EFFECT, SPREAD
from hmmcr.support.errors import HmmcrError, listed, unknown
from hmmcr.tape.terms import Array

# Two numbers that agree this closely, relatively or near zero, differ by rounding alone.
AGREEMENT = 1e-9
AGREEMENT_NEAR_ZERO = 1e-12


class SharedIdentities(NamedTuple):
    """The coordinates to hold in common, and the estimates that this makes equal."""

    coordinates: set[Identity]
    estimates: list[Identity]


class _ProbedValue(NamedTuple):
    """An estimate of one population, at its random point."""

    name: str
    typical: float
    """With the random effects at zero."""
    actual: float | None
    """With them drawn; None if it includes one of its own, which each population keeps to itself."""


def as_names(names: Iterable[str]) -> list[str]:
    """One name or several, each once."""
    if isinstance(names, str):
        return [names]
    return list(dict.fromkeys(map(str, names)))


def shared_values(bindings: Mapping[str, Binding], names: list[str]) -> SharedIdentities:
    """What sharing the named parameters, single values or spreads comes to. What cannot be made equal is refused."""
    lookups = {label: Lookup(binding, parameter_quantities(binding)) for label, binding in bindings.items()}
    coordinates: set[Identity] = set()
    requested = []
    for name in names:
        meanings = {label: _meaning(lookup, name, label) for label, lookup in lookups.items()}
        coordinates |= _coordinates_to_share(bindings, meanings, name)
        requested.append(next(iter(meanings.values())))

    values: dict[Identity, dict[str, _ProbedValue]] = defaultdict(dict)  # by estimate, and then by population
    for label, (point,) in random_points(bindings, coordinates, count=1).items():
        for identity, value in _probed_values(bindings[label], point).items():
            values[identity][label] = value

    estimates = []
    for identity in requested:
        estimates += _equal_estimates(bindings, values, identity, names)
    return SharedIdentities(coordinates, estimates)


def _meaning(lookup: Lookup, name: str, label: str) -> Identity:
    """What a typed name is in one population."""
    if name in lookup.graph.model.parameters:
        return Identity(name)
    identity = lookup.identity(name)
    if identity is not None:
        return identity

    shareable = []
    for coordinate in lookup.dynamics.coordinates[: lookup.dynamics.active]:
        if coordinate.role == SPREAD:
            shareable.append(coordinate.name)
        elif coordinate.role != RANDOM_EFFECT:
            shareable.append(coordinate.parameter)
    raise unknown("share", f"parameter of {label}", name, dict.fromkeys(shareable))


def _belongs_to(value: Identity, named: Identity) -> bool:
    """Whether a value is the named one or, if a whole parameter is named, one of its values or coefficients."""
    if named.at:
        return value == named
    parameter, _, _ = value.name.partition(":")
    return value == named or parameter == named.name


def _coordinates_to_share(bindings: Mapping[str, Binding], meanings: dict[str, Identity], name: str) -> set[Identity]:
    """The coordinates behind one name in all populations. Each population must have some that another has too."""
    by_population = {label: _coordinates_behind(bindings[label], meanings[label], name, label) for label in bindings}
    shared: set[Identity] = set()
    for label, coordinates in by_population.items():
        others = [theirs for other, theirs in by_population.items() if other != label]
        if not any(coordinates.keys() & theirs.keys() for theirs in others):
            raise HmmcrError(
                f"share: {label} estimates {name} as {listed(sorted(coordinates.values()), 4)}, which no other fit "
                "does. Give it the same formula in each, over years that overlap. To share a slope in the animals' "
                "covariates, put the catalogues in one table, with a column for the population."
            )
        shared.update(coordinates)
    return shared


def _coordinates_behind(binding: Binding, named: Identity, name: str, label: str) -> dict[Identity, str]:
    """The coordinates by which one population estimates the named thing, with their names."""
    coordinates = {}
    for coordinate in binding.coordinates[: binding.active]:
        if _belongs_to(coordinate.identity, named):
            coordinates[coordinate.identity] = coordinate.name
    if not coordinates:
        raise HmmcrError(
            f"share: {label} does not estimate {name} on its own: it is fixed, tied, set by a formula or without "
            "information there. Share a whole estimated parameter, or see `borrow`."
        )
    return coordinates


def random_points(bindings: Mapping[str, Binding], shared: Collection[Identity], count: int) -> dict[str, Array]:
    """For each population, points (count, coordinate) that agree with the others' only in the shared coordinates."""
    rng = np.random.default_rng(0)  # any points will do, and the answer should not change from run to run
    in_common = {identity: rng.uniform(-1, 1, count) for identity in sorted(shared, key=Identity.spelt_out)}
    points = {}
    for label, binding in bindings.items():
        draws = rng.uniform(-1, 1, (len(binding.coordinates), count))
        for position, coordinate in enumerate(binding.coordinates):
            if coordinate.identity in in_common:
                draws[position] = in_common[coordinate.identity]
        points[label] = draws.T
    return points


def _probed_values(binding: Binding, point: Array) -> dict[Identity, _ProbedValue]:
    """Each value of one population's parameters at a point, but for those without information."""
    is_random_effect = np.array([coordinate.role == RANDOM_EFFECT for coordinate in binding.coordinates], bool)
    typical_point = np.where(is_random_effect, 0, point)
    quantities = parameter_quantities(binding)
    values_at = binding.function(terms_of(binding, quantities.values()))
    typicals, actuals = values_at([typical_point, point]).tolist()
    idle = {coordinate.identity for coordinate in binding.coordinates[binding.active :]}

    values = {}
    for (name, quantity), typical, actual in zip(quantities.items(), typicals, actuals, strict=True):
        if quantity.identity in idle or np.isnan(typical):
            continue
        predictor = binding.parameters.predictors.get(quantity.identity.name)
        has_own_effect = predictor is not None and bool(predictor.random) and actual != typical
        # Values at different means of a covariate are different values.
        identity = quantity.identity.with_levels(quantity.held)
        values[identity] = _ProbedValue(name, typical, actual=None if has_own_effect else actual)
    return values


def _equal_estimates(
    bindings: Mapping[str, Binding], values: dict[Identity, dict[str, _ProbedValue]], named: Identity, names: list[str]
) -> list[Identity]:
    """The estimates of the named thing that several populations have, once it is sure that they would be equal."""
    in_common = [identity for identity in values if _belongs_to(identity, named) and len(values[identity]) > 1]
    if not in_common:
        raise HmmcrError(
            f"share: the fits have no value of {named.spelt_out()} in common. Give it the same formula in each."
        )

    equal = []
    for identity in in_common:
        probes = list(values[identity].values())
        actuals = [probe.actual for probe in probes if probe.actual is not None]
        # Where a population adds a random effect of its own, only the value around which it varies is shared.
        is_wholly_shared = len(actuals) == len(probes)
        agrees = _all_agree([probe.typical for probe in probes])
        if is_wholly_shared:
            agrees = agrees and _all_agree(actuals)
            equal.append(identity)
        if not agrees:
            remedy = _remedy(bindings, named.name, names)
            raise HmmcrError(f"share: {probes[0].name} cannot be made equal in {listed(values[identity])}. {remedy}")
    return equal


def _all_agree(numbers: list[float]) -> bool:
    return np.allclose(numbers, numbers[0], rtol=AGREEMENT, atol=AGREEMENT_NEAR_ZERO)


def _remedy(bindings: Mapping[str, Binding], parameter: str, names: list[str]) -> str:
    """What to tell a user whose parameter could not be made equal."""
    rivals = []
    for binding in bindings.values():
        rivals += _unshared_branches(binding, parameter, names)
    remedy = "It needs the same formula and fixed values in each, and for a trend the same years."
    if not rivals:
        return remedy
    branches = listed(dict.fromkeys(rivals))
    return f"It divides a row with {branches}: share those too, without random effects, or fix them alike. {remedy}"


def _unshared_branches(binding: Binding, parameter: str, names: list[str]) -> list[str]:
    """The parameters that divide a row of probabilities with this one, and that still differ between populations."""
    branches = []
    for row in binding.parameters.sharing.get(parameter, ()):
        for member, _ in row.members:
            if member != parameter and (member not in names or binding.parameters.predictors[member].random):
                branches.append(member)
    return branches
