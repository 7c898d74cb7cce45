"""Hamiltonian Monte Carlo for a target that another sampler changes between steps.

Each step draws a momentum, follows the leapfrog integrator, and accepts the end with chance exp(-gain in energy).
Lengths are in standard deviations of the target, as judged from its curvature.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from hmmcr.tape.terms import Array

Cost = Callable[[Array], tuple[float, Array]]
"""From a point to the negative log density there, and its gradient."""

# On a standard normal, a trajectory of pi / 2 ends independent of its start. Lengths and steps are drawn from ranges,
# so that no trajectory keeps returning to where it began, and some steps are short enough for a tight spot.
TRAJECTORY_LENGTHS = (0.8, 2.6)
STEP_FACTORS = (0.5, 1.2)
MOST_LEAPS = 64  # bounds the time of a step while the metric is poor, at the price of shorter moves

FIRST_STEP = 0.2  # cautious, since the first metric rests on one reading
LONGEST_LOG_STEP = 0.0  # one standard deviation: leapfrog is unstable at two
TARGET_ACCEPTANCE = 0.8  # higher wastes leaps, and lower wastes trajectories

# The shares of the warm-up after which the metric is renewed. The windows lengthen as the chain settles, and the last
# part tunes the step alone.
WINDOW_ENDS = (0.05, 0.15, 0.35, 0.7)
READINGS_PER_WINDOW = 6  # more would average over more targets, but each costs a gradient for every coordinate
DIFFERENCE = 1e-5  # on the link scale: small beside any standard deviation, and large beside rounding
LEAST_CURVATURE = 0.1  # caps the scale of a flat direction at about 3 on the link scale


class Hamiltonian:
    """The metric is the mean curvature of the changing target. It and the step are tuned in the warm-up alone."""

    def __init__(self, cost: Cost, point: Array, warmup: int, rng: np.random.Generator) -> None:
        self.point = point
        self._cost = cost
        self._warmup = warmup
        self._rng = rng
        self._steps = 0
        self._steps_in_window = 0
        self._log_step = float(np.log(FIRST_STEP))
        self._mean_log_step = self._log_step

        self._renewals = [int(share * warmup) for share in WINDOW_ENDS]
        self._readings: set[int] = set()
        for begin, end in pairwise([0, *self._renewals]):
            evenly_spaced = np.linspace(begin, end, READINGS_PER_WINDOW + 1)[1:]
            self._readings.update(int(step) for step in evenly_spaced)

        self._curvatures: list[Array] = []
        self._root = np.eye(len(point))  # of the covariance: it turns standard deviations into coordinates
        self._read_curvature()
        self._renew_metric()

    def step(self) -> None:
        """Move `point`. The last call of `cost` is at the new point, on which the other sampler relies."""
        acceptance = self._move()
        self._steps += 1
        if self._steps <= self._warmup:
            self._tune(acceptance)
        self._cost(self.point)

    def _move(self) -> float:
        """Propose the end of one trajectory. Give the chance that it had of being accepted."""
        step = np.exp(self._log_step) * self._rng.uniform(*STEP_FACTORS)
        length = self._rng.uniform(*TRAJECTORY_LENGTHS)
        leaps = min(int(np.ceil(length / step)), MOST_LEAPS)
        point = self.point
        momentum = self._rng.normal(size=len(point))
        value, gradient = self._cost(point)
        first_energy = value + momentum @ momentum / 2
        with np.errstate(all="ignore"):
            slope = gradient @ self._root
            for _ in range(leaps):
                momentum = momentum - step / 2 * slope
                point = point + step * (self._root @ momentum)
                value, gradient = self._cost(point)
                if not np.isfinite(value):
                    return 0.0
                slope = gradient @ self._root
                momentum = momentum - step / 2 * slope
            energy_lost = first_energy - value - momentum @ momentum / 2
            acceptance = float(np.nan_to_num(np.exp(np.minimum(energy_lost, 0))))
        if self._rng.random() < acceptance:
            self.point = point
        return acceptance

    def _tune(self, acceptance: float) -> None:
        """Nudge the step towards the target acceptance, by less and less within a window."""
        self._steps_in_window += 1
        nudge = (acceptance - TARGET_ACCEPTANCE) / self._steps_in_window**0.5
        self._log_step = min(self._log_step + nudge, LONGEST_LOG_STEP)
        # A running mean, in which the k-th step of the window has weight k.
        self._mean_log_step += (self._log_step - self._mean_log_step) * 2 / (self._steps_in_window + 1)
        if self._steps in self._readings:
            self._read_curvature()
        if self._steps in self._renewals:
            self._renew_metric()
        if self._steps == self._warmup:
            self._log_step = self._mean_log_step

    def _read_curvature(self) -> None:
        """Keep the Hessian here, from differences of the gradient, unless a point nearby is impossible."""
        size = len(self.point)
        _, gradient = self._cost(self.point)
        values = np.empty(size)
        hessian = np.empty((size, size))
        for k, shift in enumerate(DIFFERENCE * np.eye(size)):
            values[k], shifted_gradient = self._cost(self.point + shift)
            hessian[k] = (shifted_gradient - gradient) / DIFFERENCE
        if np.isfinite(hessian).all() and np.isfinite(values).all():
            self._curvatures.append((hessian + hessian.T) / 2)

    def _renew_metric(self) -> None:
        """Take the mean of the window's curvatures, and open a new window."""
        if self._curvatures:
            curvatures, directions = np.linalg.eigh(np.mean(self._curvatures, axis=0))
            # Away from the mode a curvature can be negative, but its size still gives a scale.
            self._root = directions / np.sqrt(abs(curvatures).clip(min=LEAST_CURVATURE))
        self._curvatures = []
        self._steps_in_window = 0
