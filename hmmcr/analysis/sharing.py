"""Which coordinates several populations have in common, and proof that they then have the values in common too."""

from collections.abc import Iterable, Mapping

import numpy as np

from hmmcr.analysis.quantities import parameter_quantities
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.coordinates import RANDOM_EFFECT, SPREAD, Coordinate
from hmmcr.likelihood.terms import Term
from hmmcr.support.errors import HmmcrError, listed, unknown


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


def _at_a_random_point(bindings: Mapping[str, Binding], shared: set[str]) -> dict[str, dict[str, float]]:
    """For each estimate's name, its value in each population. Only shared coordinates agree; year effects are zero."""
    rng = np.random.default_rng(0)
    common = {name: rng.uniform(-1, 1) for name in sorted(shared)}
    values: dict[str, dict[str, float]] = {}
    for label, binding in bindings.items():
        point = [
            0.0 if each.role == RANDOM_EFFECT else common.get(each.name, rng.uniform(-1, 1))
            for each in binding.coordinates
        ]
        quantities = parameter_quantities(binding)
        slots = np.array([each.slot for each in quantities.values()], np.int32)
        idle = {each.name for each in binding.coordinates[binding.active :]}
        for name, value in zip(quantities, binding.function(Term(binding.tape, slots))(point).tolist(), strict=True):
            if name not in idle and not np.isnan(value):
                values.setdefault(name, {})[label] = value
    return values


def _equal_estimates(
    bindings: Mapping[str, Binding], values: dict[str, dict[str, float]], name: str, names: list[str]
) -> list[str]:
    """A coordinate's meaning can depend on the years, the covariates and the other branches of its row."""
    common = {label: each for label, each in values.items() if _belongs_to(label, name) and len(each) > 1}
    for label, each in common.items():
        if not np.allclose(list(each.values()), next(iter(each.values())), rtol=1e-9, atol=1e-12):
            remedy = _remedy(bindings, name.partition("[")[0], names)
            raise HmmcrError(f"share: {label} cannot be made equal in {listed(each)}. {remedy}")
    if not common:
        raise HmmcrError(f"share: the fits have no value of {name} in common. Give it the same formula in each.")
    predictors = [binding.parameters.predictors.get(name) for binding in bindings.values()]
    if any(predictor and predictor.random for predictor in predictors):
        # Each population keeps its own effects, so only the values at effect zero are equal.
        depth = min(label.count(",") + label.count("[") for label in common if ":" not in label.partition("[")[0])
        return [label for label in common if label.count(",") + label.count("[") <= depth or f"{name}:" in label]
    return list(common)


def _remedy(bindings: Mapping[str, Binding], parameter: str, names: list[str]) -> str:
    rivals = dict.fromkeys(
        member
        for binding in bindings.values()
        for row in binding.parameters.sharing.get(parameter, ())
        for member, _ in row.members
        if member not in names
    )
    branches = (
        f"It divides one row of probabilities with {listed(rivals)}: share those too, or fix them alike. "
        * bool(rivals)
    )
    return f"{branches}It needs the same formula and fixed values in each, and for a trend the same years."
