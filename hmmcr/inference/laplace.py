"""Integrating coordinates out by the Laplace approximation, with its gradient from the objective's own.

With H the Hessian in the inner coordinates and H⁻¹ = Σ v vᵀ, the gradient of log det H is the sum over v of the
second difference of the objective's gradient along v.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from hmmcr.inference.descent import descend, steering
from hmmcr.inference.surfaces import Differentiable, Surface, gradient_changes, symmetric
from hmmcr.likelihood.coordinates import RANDOM_EFFECT, SPREAD
from hmmcr.likelihood.terms import Array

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

    def __init__(self, objective: Differentiable, point: Array, inner: Array) -> None:
        super().__init__(objective)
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
            start, value, gradient, _ = descend(self.joint.value_and_gradient, start, inverse, 1e-13, 100)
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
        steps = SECOND_DIFFERENCE_STEP * mode.root.T
        gradients = self.objective.values_and_gradients(np.vstack([mode.point + steps, mode.point - steps]))[1]
        return (gradients - mode.joint_gradient).sum(axis=0) / (2 * SECOND_DIFFERENCE_STEP**2)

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
        """That of the joint objective at the mode, plus that of the log determinant where it matters."""
        mode = self.mode(point)
        if mode is None:
            return np.eye(free.sum())
        self._recent = mode
        hessian = (gradient_changes(self.objective, mode.point, free, precise) @ mode.response)[:, free]
        spreads = np.array([each.role == SPREAD for each in self.coordinates])
        chosen = (spreads | precise)[free]
        steps = CORRECTION_STEP * np.eye(len(point))[free][chosen]
        here = self.log_det_gradient(mode) @ mode.response
        ahead = np.array([self._correction(point + step) for step in steps]).reshape(steps.shape)

        def with_correction(rows: Array) -> Array:
            extra = np.zeros_like(hessian)
            extra[chosen] = rows[:, free] / CORRECTION_STEP
            extra[np.ix_(~chosen, chosen)] = extra[np.ix_(chosen, ~chosen)].T
            return symmetric(hessian + extra)

        total = with_correction(ahead - here)
        scales = np.sqrt(abs(np.diag(total))) + 1e-30
        if precise and free.any() and np.linalg.eigvalsh(total / scales / scales[:, None])[0] < 100 * self.flat:
            # Telling a flat direction from a weak one takes central differences.
            return with_correction((ahead - np.array([self._correction(point - step) for step in steps])) / 2)
        return total

    def _correction(self, point: Array) -> Array:
        mode = self.mode(point)
        return np.full(len(point), np.nan) if mode is None else self.log_det_gradient(mode) @ mode.response
