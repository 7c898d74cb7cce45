"""Integrating coordinates out by the Laplace approximation, with its gradient from the objective's own.

The *inner* coordinates are integrated out, and the *outer* ones remain. The surface is the joint objective at the mode
of the inner coordinates, plus log det H / 2, where H is the Hessian in those.

With H⁻¹ = Σ v vᵀ, the gradient of log det H is the sum over v of the second difference of the objective's gradient
along v. So no third derivatives have to be coded.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from hmmcr.inference.objective_surface import (
    Differentiable,
    Surface,
    gradient_changes,
    having_role,
    laplace_spreads,
    nan_as_worst,
    symmetric,
)
from hmmcr.inference.quasi_newton import descend, steering
from hmmcr.parameters.coordinates import RANDOM_EFFECT
from hmmcr.tape.terms import Array

# The search for a mode. An error in the mode passes straight into log det H, so it is found as closely as it can be.
MODE_TOLERANCE = 1e-13
MOST_MODE_STEPS = 100
MOST_MODE_ROUNDS = 5  # each from a fresh Hessian; after these there is taken to be no mode
AT_MODE = 1e-8  # the squared length of the Newton step that is left, in standard deviations

# Differences of differences magnify rounding, so these steps are longer than those of a plain Hessian.
SECOND_DIFFERENCE_STEP = 4e-3  # in standard deviations of the inner coordinates
CORRECTION_STEP = 1e-3  # in the outer coordinates
NEARLY_FLAT = 100  # times the surface's `flat`: a curvature that the error of forward differences could account for


class Mode(NamedTuple):
    """The best inner coordinates for given outer ones, and the curvature there."""

    point: Array
    joint_value: float
    joint_gradient: Array
    root: Array
    """(all, inner): its columns are the v."""
    response: Array
    """(all, all): how the whole point moves with each outer coordinate."""
    half_log_det: float


class Laplace(Surface):
    """Points keep their full length. Their inner entries are ignored, and the gradient there is zero.

    Each search for a mode starts from the most recent one. `on_work` is called often, to move a progress bar.
    """

    # Looser than a plain surface's, since the value itself rests on differences.
    tolerance = 1e-8
    flat = 2e-5
    is_costly = True

    def __init__(
        self, objective: Differentiable, point: Array, inner: Array, on_work: Callable[[], None] = lambda: None
    ) -> None:
        super().__init__(objective)
        self.on_work = on_work
        self.joint = Surface(objective)
        self.inner = inner
        # A random effect's normal density cancels its own 2π; a fixed effect, integrated out for REML, has none.
        flat_priors = int((inner & ~having_role(objective, RANDOM_EFFECT)).sum())
        self._constant = -flat_priors * np.log(2 * np.pi) / 2
        self._recent = self._stand_in_for_mode(point)

    def _stand_in_for_mode(self, point: Array) -> Mode:
        """Enough to start the first search. Its infinite value shows that it is no real mode."""
        hessian = self.joint.hessian(point, self.inner)
        _, gradient = self.joint.value_and_gradient(point)
        inverse = steering(hessian, gradient, self.inner)
        outer_identity = np.diag((~self.inner).astype(float))
        return Mode(
            point=point,
            joint_value=np.inf,
            joint_gradient=np.zeros(len(point)),
            root=np.linalg.cholesky(inverse + outer_identity)[:, self.inner],
            response=outer_identity,
            half_log_det=0.0,
        )

    def mode(self, point: Array) -> Mode | None:
        """The mode for this point's outer coordinates, or None if none is found."""
        recent = self._recent
        inner = self.inner
        if np.isfinite(recent.joint_value) and (point == recent.point)[~inner].all():
            return recent

        predicted = recent.point + recent.response @ (point - recent.point)
        guesses = np.where(inner, [predicted, recent.point, point], point)
        start = guesses[nan_as_worst(self.joint.values(guesses)).argmin()]
        inverse = recent.root @ recent.root.T
        for _ in range(MOST_MODE_ROUNDS):
            reached = descend(self.joint.value_and_gradient, start, inverse, MODE_TOLERANCE, MOST_MODE_STEPS)
            if not np.isfinite(reached.value + reached.gradient.sum()):
                return None
            start = reached.point
            rows = gradient_changes(self.objective, start, inner)  # (inner, all)
            hessian = symmetric(rows[:, inner])
            try:
                lower = np.linalg.cholesky(hessian)
            except np.linalg.LinAlgError:
                inverse = steering(hessian, reached.gradient, inner)
                continue
            root = np.zeros((len(point), len(lower)))
            root[inner] = np.linalg.inv(lower.T)
            if ((reached.gradient @ root) ** 2).sum() < AT_MODE:
                # The inner gradient stays zero, so the mode moves by -H⁻¹ times the cross-derivatives.
                response = (np.eye(len(point)) - root @ (root[inner].T @ rows)) * ~inner
                half_log_det = np.log(np.diag(lower)).sum() + self._constant
                return Mode(start, reached.value, reached.gradient, root, response, half_log_det)
            inverse = root @ root.T
        return None

    def _differences_along(self, root: Array, point: Array, pattern: Array) -> tuple[Array, Array]:
        """With the v held: the gradient of Σ vᵀHv / 2 at a point, and the matrix (inner, inner) of vᵀHv' there.

        At the mode that the v belong to, the first is the gradient of log det H / 2, and the second is the identity.
        Each row of `pattern` mixes the v into one step. Its columns are orthonormal, and each sums to zero.
        """
        self.on_work()
        steps = SECOND_DIFFERENCE_STEP * pattern @ root.T  # (steps, all)
        _, gradients = self.objective.values_and_gradients(np.vstack([point, point + steps]))
        changes = gradients[1:] - gradients[0]
        gradient = changes.sum(axis=0) / SECOND_DIFFERENCE_STEP**2
        curvatures = pattern.T @ (changes @ root) / SECOND_DIFFERENCE_STEP
        return gradient, curvatures

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        """At one point. The value is infinite where there is no mode."""
        if point.tobytes() == self._last_point:
            return self._last_answer
        mode = self.mode(point)
        if mode is None:
            return np.inf, np.full(len(point), np.nan)
        self._recent = mode
        log_det_gradient, _ = self._differences_along(mode.root, mode.point, _both_ways(mode.root.shape[1]))

        # One more Newton step, taken on paper, removes the effect of stopping just short of the mode.
        step = -mode.root @ (mode.joint_gradient @ mode.root)
        value = mode.joint_value + mode.half_log_det + (mode.joint_gradient / 2 + log_det_gradient) @ step
        gradient = (mode.joint_gradient + log_det_gradient) @ mode.response
        self._last_point = point.tobytes()
        self._last_answer = (float(value), gradient)
        return self._last_answer

    def values(self, points: Array) -> Array:
        """At each row of `points`. These are only trials, so their modes are not remembered."""
        modes = (self.mode(point) for point in points)
        return np.array([np.inf if mode is None else mode.joint_value + mode.half_log_det for mode in modes])

    def hessian(self, point: Array, free: Array, precise: bool = False) -> Array:
        """That of the joint objective at the mode, plus that of the log determinant: if rough, only in the spreads."""
        mode = self.mode(point)
        if mode is None:
            return np.eye(free.sum())
        self._recent = mode
        rows = gradient_changes(self.objective, mode.point, free, central=precise)  # (free, all)
        joint = symmetric((rows @ mode.response)[:, free])

        corrected = (laplace_spreads(self.objective) | precise)[free]
        paths = mode.response[:, free][:, corrected].T  # (corrected, all)
        total = joint.copy()
        total[np.ix_(corrected, corrected)] += self._log_det_hessian(mode, paths, CORRECTION_STEP)
        if precise and free.any() and _least_relative_curvature(total) < NEARLY_FLAT * self.flat:
            # Telling a flat direction from a weak one takes central differences: the mean of forward and backward.
            return (total + joint + self._log_det_hessian(mode, paths, -CORRECTION_STEP)) / 2
        return total

    @np.errstate(invalid="ignore")  # a step may be impossible
    def _log_det_hessian(self, mode: Mode, paths: Array, step: float) -> Array:
        """Of half the log determinant, along the rows of `paths`, each the way that the mode moves with a coordinate.

        It has three parts: the curvature of H, the bend in the path of the mode, and the square of H's slope.
        """
        if not len(paths):
            return np.zeros((0, 0))
        # The simplex errs by a thousandth of this correction. Turned round with the step, its error turns round too.
        pattern = np.sign(step) * _simplex(mode.root.shape[1])
        gradient, curvatures = self._differences_along(mode.root, mode.point, pattern)
        moved = [self._differences_along(mode.root, mode.point + step * path, pattern) for path in paths]
        moved_gradients, moved_curvatures = zip(*moved, strict=True)
        curvature_of_h = (np.array(moved_gradients) - gradient) / step  # (paths, all)
        slopes_of_h = (np.array(moved_curvatures) - curvatures).reshape(len(paths), -1) / step  # (paths, inner²)

        # The bend is a mixed second difference of the gradient: along each path, and along H⁻¹ times `gradient`.
        pull = mode.root @ (gradient @ mode.root)
        mixed_difference = np.zeros(paths.shape)
        for pull_sign, path_sign in product((1, -1), repeat=2):
            corners = mode.point + step * (pull_sign * pull + path_sign * paths)
            _, corner_gradients = self.objective.values_and_gradients(corners)
            mixed_difference += corner_gradients * pull_sign * path_sign
        bend = mixed_difference / (4 * step**2)

        return symmetric((curvature_of_h - bend) @ paths.T - slopes_of_h @ slopes_of_h.T / 2)


def _both_ways(size: int) -> Array:
    """(2 size, size): a step each way along every axis, as central differences take."""
    return np.vstack([np.eye(size), -np.eye(size)]) / np.sqrt(2)


def _simplex(size: int) -> Array:
    """(size + 1, size): the corners of a regular simplex. No fewer steps can cancel a slope and keep a curvature."""
    last_corner = -np.ones(size) / np.sqrt(size + 1)
    shift = 1 / (size + 1 + np.sqrt(size + 1))
    return np.vstack([np.eye(size) - shift, last_corner])


def _least_relative_curvature(hessian: Array) -> float:
    """The least eigenvalue, once each coordinate is scaled to a curvature of one."""
    scales = np.sqrt(abs(np.diag(hessian))) + 1e-30  # never zero
    return float(np.linalg.eigvalsh(hessian / scales / scales[:, None])[0])
