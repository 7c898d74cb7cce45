"""Integrating coordinates out by the Laplace approximation, with its gradient from the objective's own.

With H the Hessian in the inner coordinates and H⁻¹ = Σ v vᵀ, the gradient of log det H is the sum over v of the
second difference of the objective's gradient along v.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from hmmcr.inference.objective_surface import Differentiable, Surface, gradient_changes, symmetric
from hmmcr.inference.quasi_newton import descend, steering
from hmmcr.parameters.coordinates import RANDOM_EFFECT, SPREAD
from hmmcr.tape.terms import Array

SECOND_DIFFERENCE_STEP = 3e-3
CORRECTION_STEP = 1e-3


class Mode(NamedTuple):
    point: Array
    joint_value: float
    joint_gradient: Array
    root: Array
    """(all, inner): its columns are the v."""
    response: Array
    """(all, all): how the whole point moves with each outer coordinate."""
    half_log_det: float


class Laplace(Surface):
    """Points keep their full length. Their inner entries are ignored, and the gradient there is zero."""

    tolerance = 1e-8
    flat = 2e-5

    def __init__(
        self, objective: Differentiable, point: Array, inner: Array, on_work: Callable[[], None] = lambda: None
    ) -> None:
        super().__init__(objective)
        self.on_work = on_work
        self.joint, self.inner = Surface(objective), inner
        # A random effect's normal density cancels its own 2π; a fixed effect, integrated out for REML, has none.
        flat_priors = sum(
            each.role != RANDOM_EFFECT for each, inside in zip(self.coordinates, inner, strict=True) if inside
        )
        self._constant = -flat_priors * np.log(2 * np.pi) / 2
        inverse = steering(self.joint.hessian(point, inner), self.joint.value_and_gradient(point)[1], inner)
        self._recent = Mode(
            point,
            np.inf,
            0 * point,
            np.linalg.cholesky(inverse + np.diag(~inner))[:, inner],
            np.diag(1.0 * ~inner),
            0.0,
        )
        self._last: tuple[bytes, tuple[float, Array]] | None = None

    def mode(self, point: Array) -> Mode | None:
        recent, inner = self._recent, self.inner
        if np.isfinite(recent.joint_value) and (point == recent.point)[~inner].all():
            return recent
        guesses = np.where(inner, [recent.point + recent.response @ (point - recent.point), recent.point, point], point)
        start = guesses[np.nan_to_num(self.joint.values(guesses), nan=np.inf).argmin()]
        inverse = np.asfortranarray(recent.root @ recent.root.T)
        for _ in range(5):
            start, value, gradient = descend(self.joint.value_and_gradient, start, inverse, 1e-13, 100)[:3]
            if not np.isfinite(value + gradient.sum()):
                return None
            rows = gradient_changes(self.objective, start, inner)
            hessian = symmetric(rows[:, inner])
            try:
                lower = np.linalg.cholesky(hessian)
            except np.linalg.LinAlgError:
                inverse = steering(hessian, gradient, inner)
                continue
            root = np.zeros((len(point), len(lower)))
            root[inner] = solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False).T
            if ((gradient @ root) ** 2).sum() < 1e-8:
                response = (np.eye(len(point)) - root @ (root[inner].T @ rows)) * ~inner
                return Mode(start, value, gradient, root, response, np.log(np.diag(lower)).sum() + self._constant)
            inverse = np.asfortranarray(root @ root.T)
        return None

    def log_det_gradient(self, mode: Mode) -> Array:
        """Of half the log determinant, in every coordinate."""
        return self._along(mode.root, mode.point)[0]

    def _along(self, root: Array, point: Array) -> tuple[Array, Array]:
        """With the v held: the gradient of Σ vᵀHv / 2 at a point, and the matrix of vᵀHv' there."""
        self.on_work()
        steps = SECOND_DIFFERENCE_STEP * root.T
        gradients = self.objective.values_and_gradients(np.vstack([point, point + steps, point - steps]))[1]
        ahead, behind = np.split(gradients[1:] - gradients[0], 2)
        return (ahead + behind).sum(axis=0) / (2 * SECOND_DIFFERENCE_STEP**2), (ahead - behind) @ root / (
            2 * SECOND_DIFFERENCE_STEP
        )

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        if self._last and self._last[0] == point.tobytes():
            return self._last[1]
        mode = self.mode(point)
        if mode is None:
            return np.inf, np.full(len(point), np.nan)
        self._recent, extra = mode, self.log_det_gradient(mode)
        # One more Newton step, taken on paper, removes the effect of stopping just short of the mode.
        step = -mode.root @ (mode.joint_gradient @ mode.root)
        value = mode.joint_value + mode.half_log_det + (mode.joint_gradient / 2 + extra) @ step
        self._last = point.tobytes(), (float(value), (mode.joint_gradient + extra) @ mode.response)
        return self._last[1]

    def values(self, points: Array) -> Array:
        modes = (self.mode(point) for point in points)
        return np.array([np.inf if mode is None else mode.joint_value + mode.half_log_det for mode in modes])

    def hessian(self, point: Array, free: Array, precise: bool = False) -> Array:
        """That of the joint objective at the mode, plus that of the log determinant: if rough, only in the spreads."""
        mode = self.mode(point)
        if mode is None:
            return np.eye(free.sum())
        self._recent = mode
        joint = symmetric((gradient_changes(self.objective, mode.point, free, precise) @ mode.response)[:, free])
        chosen = (np.array([each.role == SPREAD for each in self.coordinates]) | precise)[free]
        total, paths = joint.copy(), mode.response[:, free][:, chosen].T
        total[np.ix_(chosen, chosen)] += self._log_det_hessian(mode, paths, CORRECTION_STEP)
        scales = np.sqrt(abs(np.diag(total))) + 1e-30
        if precise and free.any() and np.linalg.eigvalsh(total / scales / scales[:, None])[0] < 100 * self.flat:
            # Telling a flat direction from a weak one takes central differences.
            return (total + joint + self._log_det_hessian(mode, paths, -CORRECTION_STEP)) / 2
        return total

    @np.errstate(invalid="ignore")  # a step may be impossible
    def _log_det_hessian(self, mode: Mode, paths: Array, step: float) -> Array:
        """Of half the log determinant, along the rows of `paths`, each the way that the mode moves with a coordinate.

        It has three parts: the curvature of H, the square of H's slope, and the bend in the path of the mode.
        """
        if not len(paths):
            return np.zeros((0, 0))
        gradient, matrix = self._along(mode.root, mode.point)
        gradients, matrices = zip(*(self._along(mode.root, mode.point + step * path) for path in paths), strict=True)
        slopes = (np.array(matrices) - matrix).reshape(len(paths), -1) / step
        pull = mode.root @ (gradient @ mode.root)
        corners = [
            self.objective.values_and_gradients(mode.point + step * (one * pull + other * paths))[1] * one * other
            for one in (1, -1)
            for other in (1, -1)
        ]
        rows = (np.array(gradients) - gradient) / step - sum(corners) / (4 * step**2)
        return symmetric(rows @ paths.T - slopes @ slopes.T / 2)
