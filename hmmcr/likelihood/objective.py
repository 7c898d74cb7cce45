"""The function that is minimised or sampled. `kernels.objective_gradient` describes the arrays that are made here."""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hmmcr.kernels.lanes import LANES
from hmmcr.kernels.objective_gradient import SMALL_WEIGHTS, values_and_gradients
from hmmcr.kernels.tile_plans import ROWS_USED, SPANS_END
from hmmcr.likelihood.walking.segments import Plan
from hmmcr.parameters.coordinates import Coordinate
from hmmcr.support.errors import HmmcrError
from hmmcr.support.threads import in_parts
from hmmcr.tape.program import Program, aligned
from hmmcr.tape.terms import Array, Term

# Factors are filled a stretch of 128 kB at a time, so that a large catalogue does not thrash the processor's cache.
CELLS_IN_CACHE = 16384
STEPS_WORTH_A_THREAD = 200_000  # a millisecond or two, against the tenth of one that waking a thread takes


class Objective:
    """The function that `hmmcr.fit` minimises, with its exact gradient, for use in another optimiser or sampler.

    Its value is minus the log-likelihood, plus the model's penalties. Its argument is a vector of parameters on the
    link scale, like MARK's beta parameters under an identity design matrix: each entry is the link of the real
    parameter that `names` gives. Spreads are on the log scale. Random effects are entries too, standardised; they add
    half their sum of squares, and are not integrated out.

    The value is infinite or NaN where the parameters are impossible. An objective can be pickled, and threads can
    share one, since it releases the GIL. Get one from `hmmcr.objective`; do not call this class yourself.

    Attributes
    ----------
    names : list of str
        What each entry of the vector is, such as `phi` or `p[2003]`. Fixed parameters have no entry.
    start : numpy.ndarray
        The starting values, on the link scale.
    coordinates : list
        A record for each entry, with its `name`, `parameter`, `role`, `link` and `start`.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> objective = hmmcr.objective("cjs", catalogue)
    >>> objective.names
    ['phi', 'p']
    >>> value, gradient = objective.value_and_gradient([0.0, 0.0])  # both probabilities are 0.5
    >>> print(round(value, 1), gradient.round(1))
    1828.0 [-445.9 -212.7]
    """

    def __init__(self, coordinates: Sequence[Coordinate], inputs: Term, total: Term, plan: Plan) -> None:
        """The value is `total` less the log-likelihood of the plan's segments."""
        self.coordinates = list(coordinates)
        self.names = [coordinate.name for coordinate in coordinates]
        self.start = np.array([coordinate.start for coordinate in coordinates], float)

        tape = total.tape
        factors = plan.factors_on(tape)
        cells, run_ends = _cells_to_fill(factors)
        value_of_run = factors[cells[run_ends - 1]]
        self._program = Program(inputs, tape.joined([total, value_of_run]))
        fills = np.stack([self._program.outputs, np.append(0, run_ends)], axis=1).astype(np.uint32)
        self._plan = (
            fills,
            cells,
            plan.inflows,
            plan.outflows,
            plan.flow_ends,
            plan.readouts,
            plan.weights,
            plan.spans,
            plan.tiles,
            plan.lanes_are_classes,
        )
        self._tiles = plan.tiles
        self._steps = len(plan.inflows) // 2
        self._factor_slots = factors.slots
        self._constants = tape.numbers[: factors.slots.max(initial=0) + 1]  # by slot
        self._of_this_thread = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_of_this_thread": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _of_this_thread=threading.local())

    def _kernel(self) -> Callable[[Array, Array, Array], None]:
        """The kernel, with the arguments that never change. Each thread has its own work arrays."""
        kernel = getattr(self._of_this_thread, "kernel", None)
        if kernel is None:
            program = self._program
            place_of_total = int(program.outputs[0])
            arguments = (program.operands, program.blocks, place_of_total, self._plan, self._new_work_arrays())
            no_points = np.zeros((0, len(self.names)))
            values_and_gradients(*arguments, no_points, np.zeros(0), no_points)  # which checks their types
            kernel = self._of_this_thread.kernel = partial(values_and_gradients.unchecked(), *arguments)
        return kernel

    def _new_work_arrays(self) -> tuple[Array, ...]:
        values = self._program.workspace()
        adjoints = aligned(self._program.size)

        factors = aligned(len(self._factor_slots))
        self._constants.take(self._factor_slots, out=factors, mode="clip")  # the kernel fills in the other cells
        factor_adjoints = aligned(len(factors))

        rows = aligned(int(self._tiles[:, ROWS_USED].max()))
        row_adjoints = aligned(len(rows))
        most_spans = int(np.diff(self._tiles[:, SPANS_END]).max(initial=0))
        scales = aligned((most_spans + 1) * LANES)
        return values, adjoints, factors, factor_adjoints, rows, row_adjoints, scales, np.empty(SMALL_WEIGHTS)

    def values_and_gradients(self, points: ArrayLike) -> tuple[Array, Array]:
        """The objective and its gradient at many points, which is quicker than asking for one at a time.

        Parameters
        ----------
        points : array_like
            A matrix with a row for each point and a column for each of `names`, on the link scale.

        Returns
        -------
        values : numpy.ndarray
            The objective at each point.
        gradients : numpy.ndarray
            Its derivatives, in the shape of `points`.
        """
        matrix = self._checked(points)
        values = np.empty(len(matrix))
        gradients = np.empty(matrix.shape)
        if len(matrix) * self._steps > STEPS_WORTH_A_THREAD:
            in_parts(lambda rows: self._kernel()(matrix[rows], values[rows], gradients[rows]), len(matrix))
        else:
            self._kernel()(matrix, values, gradients)
        return values, gradients

    def value_and_gradient(self, point: ArrayLike) -> tuple[float, Array]:
        """The objective and its gradient at one point, as `scipy.optimize.minimize(..., jac=True)` wants them.

        Parameters
        ----------
        point : array_like
            A value for each of `names`, on the link scale.

        Returns
        -------
        value : float
            Minus the log-likelihood, plus penalties and half the sum of squares of any random effects.
        gradient : numpy.ndarray
            The derivative of the value in each entry of `point`.
        """
        points = self._checked(np.asarray(point)[None])
        values = np.empty(1)
        gradients = np.empty(points.shape)
        self._kernel()(points, values, gradients)
        return values.item(), gradients[0]

    def _checked(self, points: Any) -> Array:
        matrix = np.array(points, float, order="C")
        if matrix.ndim != 2 or matrix.shape[1] != len(self.names):
            raise HmmcrError(
                f"The objective takes vectors of length {len(self.names)}, not of shape {matrix.shape[1:]}."
            )
        return matrix


def _cells_to_fill(factors: Term) -> tuple[Array, Array]:
    """The cells whose factors are not constant, in runs that hold the same value, and where each run ends."""
    cells = np.flatnonzero(~factors.is_constant).astype(np.uint32)
    stretch = cells // CELLS_IN_CACHE
    cells = cells[np.lexsort((factors.slots[cells], stretch))]
    is_last_of_run = np.diff(factors.slots[cells], append=-1) != 0
    return cells, np.flatnonzero(is_last_of_run) + 1
