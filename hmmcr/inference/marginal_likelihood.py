"""The optimum with the random effects integrated out, and for REML the fixed effects too."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from hmmcr.inference.laplace import Laplace
from hmmcr.inference.local_search import Minimum, minimise
from hmmcr.inference.objective_surface import Differentiable, KnownStructure, Surface, having_role
from hmmcr.inference.optimum import Optimum, described, with_rivals
from hmmcr.inference.ridges import along_ridges, off_idle_edges
from hmmcr.parameters.coordinates import FIXED_EFFECT, RANDOM_EFFECT, SPREAD
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.tape.terms import Array


class _Integrated(NamedTuple):
    """A minimum with its own surface, which remembers the mode of the inner coordinates there."""

    surface: Laplace
    minimum: Minimum


def _integrated(
    objective: Differentiable, start: Array, inner: Array, held: Array, advance: Callable[[], None]
) -> _Integrated:
    """Minimise from one start, with the `inner` coordinates integrated out."""
    surface = Laplace(objective, start, inner, advance)
    minimum = along_ridges(surface, minimise(surface, start, held), held)
    if not np.isfinite(minimum.value):
        raise HmmcrError("The random effects have no mode at the start, so they cannot be integrated out.")
    return _Integrated(surface, minimum)


def marginal_optimum(
    objective: Differentiable, minima: list[Minimum], structure: KnownStructure | None, advance: Callable[[], None]
) -> Optimum:
    """Maximum likelihood, from the `minima` that were found with the spreads held, best first."""
    is_random = having_role(objective, RANDOM_EFFECT)
    start_values = np.array([minimum.value for minimum in minima])
    contenders = [_integrated(objective, minima[k].point, is_random, is_random, advance) for k in _close(start_values)]

    surface, best = min(contenders, key=lambda contender: (not contender.minimum.converged, contender.minimum.value))
    best = off_idle_edges(surface, best, is_random)
    optimum = described(surface, best, is_random, start_values, structure)

    at_modes = []
    for contender in contenders:
        mode = contender.surface.mode(contender.minimum.point)
        if mode is not None:
            at_modes.append(contender.minimum._replace(point=mode.point))
    return with_rivals(optimum, at_modes)


# Close rivals may change places once the spreads are free. Each costs a whole Laplace fit, so few are tried.
MOST_CONTENDERS = 2
CLOSE_GAP = 2  # in the objective, from the best: about the rise at a 95% limit
DISTINCT_GAP = 0.05  # from the one before: a smaller gap is taken as the same optimum


def _close(values: Array) -> Array:
    """The places, among sorted values, of the best and of its closest distinct rivals."""
    is_distinct = np.diff(values, prepend=-np.inf) > DISTINCT_GAP
    is_close = values < values[0] + CLOSE_GAP
    return np.flatnonzero(is_distinct & is_close)[:MOST_CONTENDERS]


# The largest standard error, on the link scale, of a fixed effect that is integrated out. Each time that REML fails,
# it tries the next, and so leaves out more values.
WEAK_ERRORS = (np.inf, 0.9, 0.4)


def restricted_optimum(objective: Differentiable, optimum: Optimum, advance: Callable[[], None]) -> Optimum:
    """REML, from the maximum likelihood. A value that the data barely hold off its boundary has no finite integral."""
    is_spread = having_role(objective, SPREAD)
    estimable = ~is_spread & ~optimum.edge & ~optimum.uninformed
    estimable[_one_on_each_ridge(optimum.flat)] = False
    has_boundary = estimable & having_role(objective, FIXED_EFFECT) & Surface(objective).linked
    errors = np.linalg.norm(optimum.root, axis=1)

    for largest_error in WEAK_ERRORS:
        is_last_try = largest_error == WEAK_ERRORS[-1]
        is_weak = has_boundary & (errors > largest_error)
        held = ~is_spread & ~is_weak
        try:
            surface, minimum = _integrated(objective, optimum.point, estimable & ~is_weak, held, advance)
        except HmmcrError:
            if is_last_try:
                raise
            continue
        if minimum.converged:
            break

    if is_weak.any():
        names = listed((objective.coordinates[k].name for k in np.flatnonzero(is_weak).tolist()), 6)
        warn(
            f"REML cannot integrate out {names}, which the data barely determine, so they are maximised instead. "
            "Do not compare this objective with another fit's."
        )
    # What is estimable, and which other optima there are, was settled at the maximum likelihood.
    return described(surface, minimum, held, optimum.start_values, structure=None)._replace(
        flat=optimum.flat, uninformed=optimum.uninformed, n_parameters=optimum.n_parameters, rivals=optimum.rivals
    )


def _one_on_each_ridge(flat: Array) -> Array:
    """As many coordinates as there are flat directions, such that holding them leaves no flat direction."""
    _, _, pivots = scipy.linalg.qr(flat.T, pivoting=True)
    return pivots[: flat.shape[1]]
