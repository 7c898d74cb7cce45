"""Which coordinates several populations have in common, and proof that they then have the values in common too."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from hmmcr.estimates.lookup import Lookup
from hmmcr.estimates.quantities import parameter_quantities, terms_of
from hmmcr.graph.identities import Identity
from hmmcr.likelihood.binding import Binding
from hmmcr.parameters.coordinates import RANDOM_EFFECT, SPREAD
from hmmcr.support.errors import HmmcrError, listed, unknown


class Value(NamedTuple):
    name: str
    typical: float
    """With the random effects at zero."""
    actual: float | None
    """With them drawn; None if it includes one of its own, which each population keeps to itself."""


def as_names(names: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(map(str, names)))


def shared_values(bindings: Mapping[str, Binding], names: list[str]) -> tuple[set[Identity], list[Identity]]:
    """The coordinates to hold in common, and the estimates that this makes equal."""
    lookups = {label: Lookup(binding, parameter_quantities(binding)) for label, binding in bindings.items()}
    coordinates: set[Identity] = set()
    wanted: dict[str, Identity] = {}
    for name in names:
        meanings = {label: _meaning(lookup, name, label) for label, lookup in lookups.items()}
        owned = {label: _coordinates_of(bindings[label], meanings[label], name, label) for label in bindings}
        for label, own in owned.items():
            if not any(own.keys() & others.keys() for other, others in owned.items() if other != label):
                raise HmmcrError(
                    f"share: {label} estimates {name} as {listed(sorted(own.values()), 4)}, which no other fit does. "
                    "Give it the same formula in each, over years that overlap. To share a slope in the animals' "
                    "covariates, put the catalogues in one table, with a column for the population."
                )
            coordinates |= own.keys()
        wanted[name] = next(iter(meanings.values()))
    values = _at_a_random_point(bindings, coordinates)
    return coordinates, [each for name in names for each in _equal_estimates(bindings, values, wanted[name], names)]


def _meaning(lookup: Lookup, name: str, label: str) -> Identity:
    if name in lookup.graph.model.parameters:
        return Identity(name)
    if identity := lookup.identity(name):
        return identity
    estimated = (each for each in lookup.dynamics.coordinates[: lookup.dynamics.active] if each.role != RANDOM_EFFECT)
    known = dict.fromkeys(each.name if each.role == SPREAD else each.parameter for each in estimated)
    raise unknown("share", f"parameter of {label}", name, known)


def _belongs_to(value: Identity, named: Identity) -> bool:
    """Whether a value is the named one or, if a whole parameter is named, one of its values or coefficients."""
    return value == named or (not named.at and value.name.partition(":")[0] == named.name)


def _coordinates_of(binding: Binding, named: Identity, name: str, label: str) -> dict[Identity, str]:
    active = binding.coordinates[: binding.active]
    if found := {each.identity: each.name for each in active if _belongs_to(each.identity, named)}:
        return found
    raise HmmcrError(
        f"share: {label} does not estimate {name} on its own: it is fixed, tied, set by a formula or without "
        "information there. Share a whole estimated parameter, or see `borrow`."
    )


def _at_a_random_point(bindings: Mapping[str, Binding], shared: set[Identity]) -> dict[Identity, dict[str, Value]]:
    """Each estimate's value in each population, at points that agree only in the shared coordinates."""
    rng = np.random.default_rng(0)
    common = {identity: rng.uniform(-1, 1) for identity in sorted(shared, key=Identity.spelt_out)}
    values: dict[Identity, dict[str, Value]] = {}
    for label, binding in bindings.items():
        point = np.array([common.get(each.identity, rng.uniform(-1, 1)) for each in binding.coordinates])
        effects = np.array([each.role == RANDOM_EFFECT for each in binding.coordinates], bool)
        quantities = parameter_quantities(binding)
        found = binding.function(terms_of(binding, quantities.values()))([np.where(effects, 0, point), point])
        idle = {each.identity for each in binding.coordinates[binding.active :]}
        for (name, quantity), (typical, actual) in zip(quantities.items(), found.T.tolist(), strict=True):
            if quantity.identity not in idle and not np.isnan(typical):
                predictor = binding.parameters.predictors.get(quantity.identity.name)
                has_own_effect = predictor is not None and bool(predictor.random) and actual != typical
                identity = quantity.identity.with_levels(quantity.held)
                values.setdefault(identity, {})[label] = Value(name, typical, None if has_own_effect else actual)
    return values


def _equal_estimates(
    bindings: Mapping[str, Binding], values: dict[Identity, dict[str, Value]], named: Identity, names: list[str]
) -> list[Identity]:
    """A coordinate's meaning can depend on the years, the covariates and the other branches of its row."""
    common = {identity: each for identity, each in values.items() if _belongs_to(identity, named) and len(each) > 1}
    if not common:
        raise HmmcrError(
            f"share: the fits have no value of {named.spelt_out()} in common. Give it the same formula in each."
        )
    for each in common.values():
        printed, *columns = zip(*each.values(), strict=True)
        for column in columns:
            if None not in column and not np.allclose(column, column[0], rtol=1e-9, atol=1e-12):
                remedy = _remedy(bindings, named.name, names)
                raise HmmcrError(f"share: {printed[0]} cannot be made equal in {listed(each)}. {remedy}")
    return [identity for identity, each in common.items() if all(value.actual is not None for value in each.values())]


def _remedy(bindings: Mapping[str, Binding], parameter: str, names: list[str]) -> str:
    rivals = dict.fromkeys(
        member
        for binding in bindings.values()
        for row in binding.parameters.sharing.get(parameter, ())
        for member, _ in row.members
        if member != parameter and (member not in names or binding.parameters.predictors[member].random)
    )
    row = f"It divides a row with {listed(rivals)}: share those too, without random effects, or fix them alike. "
    return f"{row if rivals else ''}It needs the same formula and fixed values in each, and for a trend the same years."
