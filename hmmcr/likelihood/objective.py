"""The function that is minimised or sampled."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from hmmcr.kernels.lanes import LANES
from hmmcr.kernels.objective_gradient import values_and_gradients
from hmmcr.likelihood.segments import Plan
from hmmcr.parameters.coordinates import Coordinate
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.program import Program, aligned
from hmmcr.tape.terms import Array, Term

CELLS_IN_CACHE = 16384  # factors are filled a stretch at a time, so that large catalogues do not thrash


class Objective:
    """Penalties less the log-likelihood, on the link scale.

    Random effects are entries of the vector, standardised, and add half their sum of squares. The value is infinite
    or NaN where the parameters are impossible. Threads can share one objective: it releases the GIL.
    """

    def __init__(self, coordinates: Sequence[Coordinate], inputs: Term, total: Term, plan: Plan) -> None:
        """The value is `total` less the log-likelihood of the plan's segments."""
        self.coordinates = list(coordinates)
        self.names = [coordinate.name for coordinate in coordinates]
        self.start = np.array([coordinate.start for coordinate in coordinates], float)
        tape = total.tape
        factors = Term(tape, plan.factor_slots.view(np.int32))
        cells = np.flatnonzero(~factors.is_constant).astype(np.uint32)
        cells = cells[np.lexsort((factors.slots[cells], cells // CELLS_IN_CACHE))]
        ends = np.flatnonzero(np.diff(factors.slots[cells], append=-1))
        self._program = Program(inputs, tape.joined([total, factors[cells[ends]]]))
        fills = np.stack([self._program.outputs, np.append(0, ends + 1)], axis=1).astype(np.uint32)
        self._plan = (fills, cells, *plan[1:])
        self._factors, self._numbers = factors.slots, tape.numbers[: factors.slots.max(initial=0) + 1]
        self._local = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_local": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _local=threading.local())

    def _arguments(self) -> tuple[Any, ...]:
        try:
            return self._local.arguments  # type: ignore[no-any-return]
        except AttributeError:
            program, tiles = self._program, self._plan[-1]
            factors, rows = len(self._factors), int(tiles[:, 1].max())
            scales = (int(np.diff(tiles[:, 0]).max(initial=0)) + 1) * LANES
            work = (program.workspace(), *map(aligned, (program.size, factors, factors, rows, rows, scales)))
            self._numbers.take(self._factors, out=work[2], mode="clip")
            self._local.arguments = (program.operands, program.blocks, int(program.outputs[0]), self._plan, work)
            return self._arguments()

    def values_and_gradients(self, points: Any) -> tuple[Array, Array]:
        """At each row of a matrix."""
        points = np.array(points, float, order="C")
        if points.ndim != 2 or points.shape[1] != len(self.names):
            raise HmmcrError(
                f"The objective takes vectors of length {len(self.names)}, not of shape {points.shape[1:]}."
            )
        values, gradients = np.empty(len(points)), np.empty(points.shape)
        values_and_gradients(*self._arguments(), points, values, gradients)
        return values, gradients

    def value_and_gradient(self, point: Any) -> tuple[float, Array]:
        values, gradients = self.values_and_gradients((point,))
        return float(values[0]), gradients[0]
