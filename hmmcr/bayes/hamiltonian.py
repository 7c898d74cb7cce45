"""Hamiltonian Monte Carlo for a target that another sampler changes between steps."""

from collections.abc import Callable

import numpy as np

from hmmcr.tape.terms import Array

Cost = Callable[[Array], tuple[float, Array]]
ACCEPTANCE = 0.8
LENGTHS = (0.8, 2.6)  # of a trajectory, in standard deviations
MOST_LEAPS = 64
FLATTEST = 0.1  # the least curvature that the metric believes, on the link scale
DIFFERENCE = 1e-5
WINDOWS, CURVATURES = (0.05, 0.15, 0.35, 0.7), 6  # where in the warm-up the metric is renewed, and from how many


class Hamiltonian:
    """The metric is the mean curvature of the changing target. It and the step are tuned in the warm-up alone."""

    def __init__(self, cost: Cost, point: Array, warmup: int, rng: np.random.Generator) -> None:
        self.cost, self.point, self.warmup, self.rng = cost, point, warmup, rng
        self.steps = self.tuned = 0
        self.log_step = self.mean_log_step = float(np.log(0.2))
        self.curvatures: list[Array] = []
        self.renewals = [int(share * warmup) for share in WINDOWS]
        spans = zip([0, *self.renewals], self.renewals, strict=False)
        self.readings = {int(at) for span in spans for at in np.linspace(*span, CURVATURES + 1)[1:]}
        self.root = np.eye(len(point))
        self._read_curvature()
        self._renew_metric()

    def step(self) -> None:
        """The last call of `cost` is at the new point."""
        accepted = self._move()
        self.steps += 1
        if self.steps <= self.warmup:
            self._tune(accepted)
        self.cost(self.point)

    def _move(self) -> float:
        step = np.exp(self.log_step) * self.rng.uniform(0.5, 1.2)
        leaps = min(int(np.ceil(self.rng.uniform(*LENGTHS) / step)), MOST_LEAPS)
        point, momentum = self.point, self.rng.normal(size=len(self.point))
        value, gradient = self.cost(point)
        energy = value + momentum @ momentum / 2
        with np.errstate(all="ignore"):
            force = gradient @ self.root
            for _ in range(leaps):
                momentum = momentum - step / 2 * force
                point = point + step * (self.root @ momentum)
                value, gradient = self.cost(point)
                if not np.isfinite(value):
                    return 0.0
                force = gradient @ self.root
                momentum = momentum - step / 2 * force
            chance = float(np.nan_to_num(np.exp(np.minimum(energy - value - momentum @ momentum / 2, 0))))
        if self.rng.random() < chance:
            self.point = point
        return chance

    def _tune(self, accepted: float) -> None:
        self.tuned += 1
        self.log_step = min(self.log_step + (accepted - ACCEPTANCE) / self.tuned**0.5, 0.0)
        self.mean_log_step += (self.log_step - self.mean_log_step) * 2 / (self.tuned + 1)
        if self.steps in self.readings:
            self._read_curvature()
        if self.steps in self.renewals:
            self._renew_metric()
        if self.steps == self.warmup:
            self.log_step = self.mean_log_step

    def _read_curvature(self) -> None:
        here = self.cost(self.point)[1]
        nearby = [self.cost(self.point + shift) for shift in DIFFERENCE * np.eye(len(here))]
        rows = np.array([gradient - here for _, gradient in nearby]).reshape(self.root.shape) / DIFFERENCE
        if np.isfinite(rows).all() and np.isfinite([value for value, _ in nearby]).all():
            self.curvatures.append((rows + rows.T) / 2)

    def _renew_metric(self) -> None:
        if self.curvatures:
            sizes, directions = np.linalg.eigh(np.mean(self.curvatures, axis=0))
            self.root = directions / np.sqrt(abs(sizes).clip(min=FLATTEST))
        self.curvatures, self.tuned = [], 0
