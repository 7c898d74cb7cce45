"""The normal approximation at an optimum, on the link scale, and the delta method that carries it to any quantity."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmmcr.estimates.quantities import Quantity, terms_of
from hmmcr.inference.estimability import INVOLVED
from hmmcr.inference.local_search import EDGE
from hmmcr.inference.optimum import Optimum
from hmmcr.inference.profile_surface import FAR
from hmmcr.likelihood.binding import Binding
from hmmcr.parameters.coordinates import RANDOM_EFFECT, from_link, to_link
from hmmcr.tape.terms import Array, Term

STEP = 1e-5  # of the central differences that give a quantity's gradient: it balances their error against rounding
LONG_STEP = 0.01  # outwards from a boundary, where only a long step shows through rounding
FELT = 1e-7  # a curvature that is more than rounding
WEAK = 3.0  # a standard error on the link scale, at which the usual interval runs from almost 0 to almost 1


class Linearised(NamedTuple):
    """Quantities at the optimum, with their gradients."""

    values: Array
    links: Array
    linked: Array
    """The values on their link scales."""
    jacobian: Array
    """(quantities, coordinates): of the linked values."""

    @property
    def slopes(self) -> Array:
        """The derivative of each value in its linked value."""
        values = self.values
        return np.select([self.links == "logit", self.links == "log"], [values * (1 - values), values], 1.0)


class NormalApproximation:
    """An optimum spread over all of a binding's coordinates.

    The optimum has only the *active* coordinates, which the likelihood reads. The *idle* ones come after them. An idle
    random effect keeps its prior, and any other idle coordinate has no information. `point`, `root`, `flat`, `edge`
    and `uninformed` are as in `Optimum`, but with a row for every coordinate.
    """

    def __init__(self, binding: Binding, optimum: Optimum) -> None:
        self.binding = binding
        self.optimum = optimum
        self.is_random = np.array([coordinate.role == RANDOM_EFFECT for coordinate in binding.coordinates], bool)
        self._links = np.array([coordinate.link for coordinate in binding.coordinates], str)
        is_idle = np.arange(len(binding.coordinates)) >= binding.active

        def padded(rows: Array) -> Array:
            idle_rows = np.zeros((is_idle.sum(), *rows.shape[1:]), rows.dtype)
            return np.concatenate([rows, idle_rows])

        self.point = np.where(is_idle, binding.start, padded(optimum.point))
        prior_root = np.eye(len(is_idle))[:, is_idle & self.is_random]
        self.root = np.hstack([padded(optimum.root), prior_root])
        self.flat = padded(optimum.flat)
        self.edge = padded(optimum.edge)
        self.uninformed = padded(optimum.uninformed) | (is_idle & ~self.is_random)

        is_far = (self._links != "identity") & (abs(self.point) > FAR) & ~is_idle
        self._outwards = np.where(self.edge | is_far, np.sign(self.point), 0.0)

    @cached_property
    def way_out(self) -> Array:
        """(coordinates,): the direction in which the optimum would go on running, towards its boundaries.

        Coordinates that are not on a boundary may follow, as a slope does when its curve becomes a step.
        """
        is_on_a_ridge = ~self.edge & (np.linalg.norm(self.flat, axis=1) > INVOLVED)
        outwards = np.where(is_on_a_ridge, 0.0, self._outwards)
        if not outwards.any():
            return outwards
        active = self.binding.active
        either_side = self.point + LONG_STEP * np.outer([1, -1], outwards)
        _, (ahead, behind) = self.binding.objective.values_and_gradients(either_side[:, :active])
        pull = (ahead - behind) / (2 * LONG_STEP)  # the Hessian times `outwards`
        pull = np.where(abs(pull) > FELT, pull, 0)
        # The others take the Newton step that cancels the pull on them.
        return outwards - self.root @ (pull @ self.root[:active])

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """(count, coordinates): points from the approximation."""
        return self.moved(self.steps(count, rng))

    def steps(self, count: int, rng: np.random.Generator) -> Array:
        """(count, coordinates): normal steps on the link scale, with the optimum's covariance."""
        return rng.normal(size=(count, self.root.shape[1])) @ self.root.T

    def moved(self, steps: Array) -> Array:
        """The point after each of some steps on the link scale.

        A survival of 0.999 has a huge error there only because the link is so steep. Such a value takes its step on
        the natural scale, as far as its boundary.
        """
        points = self.point + steps
        is_weak = np.linalg.norm(self.root, axis=1) > WEAK
        for k in np.flatnonzero(is_weak & (self._links != "identity")):
            link = self._links[k]
            value = from_link(link, self.point[k])
            slope = value * (1 - value) if link == "logit" else value
            highest = from_link(link, EDGE) if link == "logit" else np.inf
            moved_values = np.clip(value + slope * steps[:, k], np.exp(-EDGE), highest)
            points[:, k] = to_link(link, moved_values)
        return points

    def linearised(self, quantities: list[Quantity]) -> Linearised:
        """The quantities' values and gradients. One that lies outside the range of its link loses that link."""
        terms = terms_of(self.binding, quantities)
        values = self.binding.function(terms)(self.point)
        links = np.array([quantity.link for quantity in quantities], str)
        is_out_of_range = (values < 0) | ((links == "logit") & (values > 1))
        links = np.where(is_out_of_range, "identity", links)

        linked_slots = terms.slots.copy()
        for link in ("log", "logit"):
            linked_slots[links == link] = terms[links == link].apply(link).slots
        linked_at = self.binding.function(Term(terms.tape, linked_slots))

        lengths = np.where(self._outwards != 0, LONG_STEP, STEP)
        steps = np.diag(lengths)
        linked = linked_at(np.vstack([self.point, self.point + steps, self.point - steps]))
        ahead, behind = np.split(linked[1:], 2)  # each (coordinates, quantities)
        with np.errstate(invalid="ignore"):
            jacobian = (ahead - behind).T / (2 * lengths)
        return Linearised(values, links, linked[0], np.nan_to_num(jacobian, nan=0.0, posinf=0.0, neginf=0.0))

    def link_errors(self, linear: Linearised) -> Array:
        """Each quantity's standard error on its link scale, by the delta method."""
        return np.linalg.norm(linear.jacobian @ self.root, axis=1)
