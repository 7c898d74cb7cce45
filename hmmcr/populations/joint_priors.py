"""Priors that several populations of a joint fit have in common, and that must count once."""

from collections.abc import Collection, Mapping

import numpy as np

from hmmcr.graph.identities import Identity
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.objective import Objective
from hmmcr.support.errors import listed, warn

TRIALS = 3  # random points, at all of which two penalties must be equal to be the same one


def objectives_without_repeats(bindings: Mapping[str, Binding], shared: Collection[Identity]) -> list[Objective] | None:
    """Each population's objective, less any penalty that an earlier population has too. None if there is no such one.

    Two penalties are the same if they are the same function of the shared coordinates, whatever their names.
    """
    rng = np.random.default_rng(0)
    common = {identity: rng.uniform(-1, 1, TRIALS) for identity in sorted(shared, key=Identity.spelt_out)}
    counted: list[tuple[str, str, np.ndarray, set[Identity]]] = []
    objectives, any_repeats = [], False
    for label, binding in bindings.items():
        points = np.transpose([common.get(each.identity, rng.uniform(-1, 1, TRIALS)) for each in binding.coordinates])
        total, earlier = binding.total, list(counted)
        for name, penalty in binding.penalties.items():
            cost = penalty.weight * penalty.value
            values = binding.function(cost)(points)
            is_read = binding.tape.depths(cost)[binding.inputs.slots] >= 0
            read = {each.identity for each, needed in zip(binding.coordinates, is_read, strict=True) if needed}
            if read and any(np.allclose(values, other, rtol=1e-9, atol=0) for _, _, other, _ in earlier):
                total, any_repeats = total - cost, True
                continue
            if rivals := [f"{other} of {owner}" for owner, other, _, its in earlier if its & read & set(shared)]:
                warn(
                    f"The penalty {name} of {label} bears on a shared value, as does {listed(rivals)}. They differ, so "
                    "each counts. If they state the same knowledge, keep it in one of the fits alone."
                )
            counted.append((label, name, values, read))
        active = binding.active
        objectives.append(Objective(binding.coordinates[:active], binding.inputs[:active], total, binding.plan))
    return objectives if any_repeats else None
