"""The part of a tape that some outputs need, scheduled so that it runs in a few tight loops."""

from typing import Any

import numpy as np

from hmmcr.kernels import operations as op
from hmmcr.kernels.tape_passes import evaluate
from hmmcr.tape.terms import Array, Term

CACHE_LINE = 8  # in numbers


def aligned(size: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    padded = np.zeros(size + CACHE_LINE)
    skip = -(padded.ctypes.data // 8) % CACHE_LINE
    return padded[skip : skip + size]


class Program:
    """Computes `outputs` from a vector that holds the values of `inputs`."""

    def __init__(self, inputs: Term, outputs: Term) -> None:
        tape, self.shape = outputs.tape, outputs.shape
        nodes, depth = tape.nodes, tape.depths(tape.joined([tape.zero, outputs]))
        needed = np.flatnonzero(depth >= 0)
        kinds = nodes[needed, 0]
        constants, aliases, computed = (
            needed[which] for which in (kinds == op.CONSTANT, kinds == op.ALIAS, kinds > op.ALIAS)
        )
        turns = depth[computed].astype(np.int64) * (op.PART + 1) + nodes[computed, 0]
        order = np.argsort(turns, kind="stable")
        computed, turns = computed[order], turns[order]

        layout = np.concatenate([inputs.slots, constants, computed])
        position = np.full(len(nodes), -1, np.int32)
        position[layout] = np.arange(len(layout))
        meanings = nodes[aliases, 1]
        while (is_alias := nodes[meanings, 0] == op.ALIAS).any():
            meanings[is_alias] = nodes[meanings[is_alias], 1]
        position[aliases] = position[meanings]
        if (position[needed] < 0).any():
            raise AssertionError("the outputs depend on an input that was not listed")
        first = len(layout) - len(computed)
        operations, operands = nodes[computed, 0], nodes[computed, 1:]
        self.operands = np.zeros((len(layout), 3), np.uint32)
        self.operands[first:] = position.take(operands, mode="clip")
        self.operands[first:, 2][operations >= op.ENTRY] = operands[operations >= op.ENTRY, 2] + len(layout)
        self.operands[first:, 1][operations == op.STABLE] = operands[operations == op.STABLE, 1]

        starts = np.flatnonzero(np.diff(turns, prepend=-1))
        ends = np.append(starts, len(turns))[1:]
        self.blocks = np.stack([operations[starts], first + starts, first + ends], axis=1).astype(np.uint32)
        self.outputs = position[outputs.slots].astype(np.uint32).ravel()
        self.size = len(layout) + tape.scratch
        self._constants = (len(inputs.slots), first, tape.numbers[constants])

    def workspace(self) -> Array:
        values = aligned(self.size)
        first, end, constants = self._constants
        values[first:end] = constants
        return values

    def __call__(self, points: Any) -> Array:
        """The outputs at one point, or at each row of a matrix of points."""
        points = np.array(points, float, order="C")
        if points.shape[-1] != self._constants[0]:
            raise ValueError(f"expected points of length {self._constants[0]}, not {points.shape[-1]}")
        rows = np.atleast_2d(points)
        results = np.empty((len(rows), len(self.outputs)))
        evaluate(self.operands, self.blocks, self.workspace(), rows, self.outputs, results)
        return results.reshape(points.shape[:-1] + self.shape)
