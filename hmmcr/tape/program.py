"""The part of a tape that some outputs need, scheduled so that it runs in a few tight loops.

A program works in one vector of numbers, its workspace:

    inputs | constants | computed nodes | scratch space

A node's *slot* is its place on the tape, and its *position* is its place in the workspace. The computed nodes are
sorted by depth, so that each comes after its operands, and then by operation. A run of nodes with the same depth and
operation is a *block*, which the kernel computes in one loop.
"""

import numpy as np
from numpy.typing import ArrayLike

from hmmcr.kernels import operations as op
from hmmcr.kernels.tape_passes import evaluate
from hmmcr.tape.terms import FIRST_OPERAND, OPERATION, Array, Term

CACHE_LINE = 8  # numbers, of 8 bytes each


def aligned(size: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    padded = np.zeros(size + CACHE_LINE)
    address = padded.ctypes.data // padded.itemsize
    skip = -address % CACHE_LINE
    return padded[skip : skip + size]


class Program:
    """Computes `outputs` from a vector that holds the values of `inputs`.

    The kernels read `operands` (positions, 3), the positions that each node reads; `blocks` (blocks, 3), each one's
    operation, first position and end; and `outputs`, the positions of the results.
    """

    def __init__(self, inputs: Term, outputs: Term) -> None:
        tape = outputs.tape
        nodes = tape.nodes
        depths = tape.depths(tape.joined([tape.zero, outputs]))  # an unused operand points at zero

        needed = np.flatnonzero(depths >= 0)
        operations = nodes[needed, OPERATION]
        constants = needed[operations == op.CONSTANT]
        aliases = needed[operations == op.ALIAS]
        computed, block_starts = _scheduled(nodes, depths, needed[operations > op.ALIAS])

        layout = np.concatenate([inputs.slots, constants, computed])
        positions = np.full(len(nodes), -1, np.int32)  # by slot
        positions[layout] = np.arange(len(layout))
        positions[aliases] = positions[_meanings(nodes, aliases)]
        if (positions[needed] < 0).any():
            raise AssertionError("the outputs depend on an input that was not listed")

        self._input_count = len(inputs.slots)
        self._first_computed = len(layout) - len(computed)
        self._constants = tape.numbers[constants]
        self.operands = np.zeros((len(layout), 3), np.uint32)
        self.operands[self._first_computed :] = _operand_positions(nodes[computed], positions, len(layout))
        self.blocks = _blocks(nodes[computed, OPERATION], block_starts, self._first_computed)
        self.outputs = positions[outputs.slots].astype(np.uint32).ravel()
        self.shape = outputs.shape
        self.size = len(layout) + tape.scratch

    def workspace(self) -> Array:
        """A new workspace, with the constants filled in."""
        values = aligned(self.size)
        values[self._input_count : self._first_computed] = self._constants
        return values

    def __call__(self, points: ArrayLike) -> Array:
        """The outputs at one point, or at each row of a matrix of points."""
        points = np.array(points, float, order="C")
        if points.shape[-1] != self._input_count:
            raise ValueError(f"expected points of length {self._input_count}, not {points.shape[-1]}")
        rows = np.atleast_2d(points)
        results = np.empty((len(rows), len(self.outputs)))
        evaluate(self.operands, self.blocks, self.workspace(), rows, self.outputs, results)
        return results.reshape(points.shape[:-1] + self.shape)


def _scheduled(nodes: Array, depths: Array, slots: Array) -> tuple[Array, Array]:
    """The slots in order of depth and then of operation, and the index among them at which each block starts."""
    operation_count = op.PART + 1
    block_keys = depths[slots].astype(np.int64) * operation_count + nodes[slots, OPERATION]
    order = np.argsort(block_keys, kind="stable")
    block_starts = np.flatnonzero(np.diff(block_keys[order], prepend=-1))
    return slots[order], block_starts


def _meanings(nodes: Array, aliases: Array) -> Array:
    """The slot that each alias stands for, through any chain of aliases."""
    meanings = nodes[aliases, FIRST_OPERAND]
    while True:
        is_alias = nodes[meanings, OPERATION] == op.ALIAS
        if not is_alias.any():
            return meanings
        meanings[is_alias] = nodes[meanings[is_alias], FIRST_OPERAND]


def _operand_positions(computed_nodes: Array, positions: Array, scratch_start: int) -> Array:
    """(nodes, 3): the nodes' operands, turned from slots into positions."""
    operations = computed_nodes[:, OPERATION]
    operands = computed_nodes[:, FIRST_OPERAND:]
    translated = positions.take(operands, mode="clip")

    # Two operands of a stable distribution are not slots: the third is a scratch cell, the second the matrix's order.
    uses_scratch = operations >= op.ENTRY
    translated[uses_scratch, 2] = operands[uses_scratch, 2] + scratch_start
    is_solve = operations == op.STABLE
    translated[is_solve, 1] = operands[is_solve, 1]
    return translated


def _blocks(operations: Array, starts: Array, first_position: int) -> Array:
    """(blocks, 3): each block's operation, first position and end. `operations` are those of the scheduled nodes."""
    ends = np.append(starts, len(operations))[1:]
    return np.stack([operations[starts], first_position + starts, first_position + ends], axis=1).astype(np.uint32)
