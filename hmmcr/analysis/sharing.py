"""Which coordinates several populations have in common, and proof that they then have the values in common too."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from hmmcr.analysis.quantities import parameter_quantities
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.coordinates import RANDOM_EFFECT, SPREAD, Coordinate
from hmmcr.likelihood.terms import Term
from hmmcr.support.errors import HmmcrError, listed, unknown


class Value(NamedTuple):
    typical: float
    """With the random effects at zero."""
    actual: float | None
    """With them drawn; None if it includes one of its own, which each population keeps to itself."""


def as_names(names: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(map(str, names)))


def _belongs_to(label: str, name: str) -> bool:
    """Whether an estimate is the named one, or one of its values or coefficients."""
    return label == name or label.startswith((f"{name}[", f"{name}:"))


def _names_for(coordinate: Coordinate) -> list[str]:
    if coordinate.role == RANDOM_EFFECT:
        return []
    return [coordinate.name] if coordinate.role == SPREAD else [coordinate.parameter, coordinate.name]


def shared_values(bindings: Mapping[str, Binding], names: list[str]) -> tuple[set[str], list[str]]:
    """The coordinates to hold in common, and the names of the estimates that this makes equal."""
    coordinates: set[str] = set()
    for name in names:
        owned = {label: _coordinates_of(binding, name, label) for label, binding in bindings.items()}
        for label, own in owned.items():
            if not any(own & others for other, others in owned.items() if other != label):
                raise HmmcrError(
                    f"share: {label} estimates {name} as {listed(sorted(own), 4)}, which no other fit does. "
                    "Give it the same formula in each, over years that overlap."
                )
            coordinates |= own
    values = _at_a_random_point(bindings, coordinates)
    return coordinates, [label for name in names for label in _equal_estimates(bindings, values, name, names)]


def _coordinates_of(binding: Binding, name: str, label: str) -> set[str]:
    active = binding.coordinates[: binding.active]
    if found := {each.name for each in active if name in _names_for(each)}:
        return found
    if name in binding.graph.model.parameters or name in parameter_quantities(binding):
        raise HmmcrError(
            f"share: {label} does not estimate {name} on its own: it is fixed, tied, set by a formula or without "
            "information there. Share a whole estimated parameter, or see `borrow`."
        )
    known = dict.fromkeys(each[0] for each in map(_names_for, active) if each)
    raise unknown("share", f"parameter of {label}", name, known)


def _at_a_random_point(bindings: Mapping[str, Binding], shared: set[str]) -> dict[str, dict[str, Value]]:
    """For each estimate's name, its value in each population, at points that agree only in the shared coordinates."""
    rng = np.random.default_rng(0)
    common = {name: rng.uniform(-1, 1) for name in sorted(shared)}
    values: dict[str, dict[str, Value]] = {}
    for label, binding in bindings.items():
        point = np.array([common.get(each.name, rng.uniform(-1, 1)) for each in binding.coordinates])
        effects = np.array([each.role == RANDOM_EFFECT for each in binding.coordinates], bool)
        quantities = parameter_quantities(binding)
        slots = np.array([each.slot for each in quantities.values()], np.int32)
        found = binding.function(Term(binding.tape, slots))([np.where(effects, 0, point), point])
        idle = {each.name for each in binding.coordinates[binding.active :]}
        for name, (typical, actual) in zip(quantities, found.T.tolist(), strict=True):
            if name not in idle and not np.isnan(typical):
                predictor = binding.parameters.predictors.get(name.partition("[")[0])
                has_own_effect = predictor is not None and bool(predictor.random) and actual != typical
                values.setdefault(name, {})[label] = Value(typical, None if has_own_effect else actual)
    return values


def _equal_estimates(
    bindings: Mapping[str, Binding], values: dict[str, dict[str, Value]], name: str, names: list[str]
) -> list[str]:
    """A coordinate's meaning can depend on the years, the covariates and the other branches of its row."""
    common = {label: each for label, each in values.items() if _belongs_to(label, name) and len(each) > 1}
    if not common:
        raise HmmcrError(f"share: the fits have no value of {name} in common. Give it the same formula in each.")
    for label, each in common.items():
        for column in zip(*each.values(), strict=True):
            if None not in column and not np.allclose(column, column[0], rtol=1e-9, atol=1e-12):
                remedy = _remedy(bindings, name.partition("[")[0], names)
                raise HmmcrError(f"share: {label} cannot be made equal in {listed(each)}. {remedy}")
    return [label for label, each in common.items() if all(value.actual is not None for value in each.values())]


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
