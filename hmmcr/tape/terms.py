"""Array arithmetic that is recorded on a tape instead of being done.

A tape is a list of *nodes*, each an operation on up to three earlier nodes. A node's place in the list is its *slot*.
A `Term` is an array of slots, so `survival * (1 - sighting)` broadcasts as in NumPy, but adds nodes to the tape and
gives their slots. Indexing or reshaping a term only rearranges slots, and records nothing.

Constants are folded, and equal nodes are stored once. So two values with the same slot are equal at every point, and a
value with slot 0 is zero at every point: a *structural zero*.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hmmcr.kernels import operations as op
from hmmcr.kernels import tape_writing
from hmmcr.kernels.stable_distribution import scratch_size
from hmmcr.support import limits

Array = NDArray[Any]
TermLike: TypeAlias = "Term | ArrayLike"

# The columns of a tape's nodes. The second and third operands follow the first.
OPERATION = 0
FIRST_OPERAND = 1

LEAST_CAPACITY = 2**14  # nodes: a few hundred kilobytes, so that a small model's tape never has to grow
_FUNCTIONS = {
    "exp": op.EXP,
    "log": op.LOG,
    "logistic": op.LOGISTIC,
    "logit": op.LOGIT,
    "sqrt": op.SQRT,
    "guard": op.GUARD,
    "min": op.MINIMUM,
}


class Tape:
    """The nodes recorded so far. `numbers` holds each constant's value by slot.

    `scratch` counts the extra numbers that a program needs for solving this tape's stable distributions.
    """

    def __init__(self) -> None:
        self._nodes = np.zeros((0, 4), np.int32)
        self.numbers = np.zeros(0)
        self._hash_table = np.zeros(0, np.int32)
        self._count = np.zeros(1, np.int64)  # an array, so that the kernels can add to it
        self._leaves = 0
        self.scratch = 0
        self.constant([0.0, 1.0])  # which gives them the slots ZERO and ONE

    # A tape keeps no term, since the two would then hold each other's memory after use.

    @property
    def zero(self) -> "Term":
        """The structural zero."""
        return Term(self, np.array(op.ZERO, np.int32))

    @property
    def one(self) -> "Term":
        """The constant one."""
        return Term(self, np.array(op.ONE, np.int32))

    @property
    def nodes(self) -> Array:
        """(slots, 4): each node's operation and three operands."""
        return self._nodes[: self._count[0]]

    def _with_room(self, more: int) -> tuple[Array, ...]:
        """The tape as the kernels take it, with room for so many more nodes."""
        needed = self._count[0] + more
        if needed > len(self._nodes):
            self._grow(int(needed))
        return self._nodes, self.numbers, self._hash_table, self._count

    def _grow(self, needed: int) -> None:
        """Move to larger arrays. Their size is a power of two, which the hash table relies on."""
        limits.check("the model with this catalogue", "operations", needed, limits.OPERATIONS)
        capacity = max(LEAST_CAPACITY, 2 ** needed.bit_length())
        nodes = np.zeros((capacity, 4), np.int32)
        nodes[: len(self._nodes)] = self._nodes
        numbers = np.zeros(capacity)
        numbers[: len(self.numbers)] = self.numbers
        hash_table = np.empty(2 * capacity, np.int32)
        tape_writing.rehash((nodes, numbers, hash_table, self._count))
        self._nodes = nodes
        self.numbers = numbers
        self._hash_table = hash_table

    def constant(self, values: ArrayLike) -> "Term":
        """A term for known numbers."""
        values = np.array(values, float, order="C")
        slots = np.empty(values.shape, np.int32)
        tape_writing.record_constants(self._with_room(values.size), values.reshape(-1), slots.reshape(-1))
        return Term(self, slots)

    def term(self, value: TermLike) -> "Term":
        """A term as it is, or numbers as a constant."""
        return value if isinstance(value, Term) else self.constant(value)

    def record(self, operation: int, *operands: ArrayLike) -> "Term":
        """An operation on broadcast arrays of slots."""
        shape = np.broadcast(*operands).shape
        columns = np.zeros((3, *shape), np.int32)
        for k, operand in enumerate(operands):
            columns[k] = operand
        slots = np.empty(shape, np.int32)
        tape_writing.record(self._with_room(slots.size), operation, columns.reshape(3, -1), slots.reshape(-1))
        return Term(self, slots)

    def inputs(self, count: int) -> "Term":
        """Nodes whose values are given each time that a program runs."""
        return self._new_leaves(op.INPUT, count)

    def placeholders(self, count: int) -> "Term":
        """Nodes to `define` later, once it is known which of them anything uses."""
        return self._new_leaves(op.ALIAS, count)

    def _new_leaves(self, operation: int, count: int) -> "Term":
        """Each has a serial number as its second operand, or they would be merged as equal nodes."""
        serial_numbers = np.arange(self._leaves, self._leaves + count)
        self._leaves += count
        return self.record(operation, op.ZERO, serial_numbers)

    def define(self, placeholders: "Term", meanings: "Term") -> None:
        """Make each placeholder stand for its meaning."""
        self.nodes[placeholders.slots, FIRST_OPERAND] = meanings.slots

    def products(self, left: "Term", right: "Term", targets: Array, onto: "Term") -> "Term":
        """`onto` with left * right added at the flat positions `targets`, as `np.add.at` would add them."""
        shape = np.broadcast(left.slots, right.slots, targets).shape
        columns = np.empty((3, *shape), np.int32)
        columns[0] = left.slots
        columns[1] = right.slots
        columns[2] = targets
        totals = np.array(onto.slots, np.int32, order="C")
        tape_writing.record_products(self._with_room(columns[0].size), columns.reshape(3, -1), totals.reshape(-1))
        return Term(self, totals)

    def zeros(self, *shape: int) -> "Term":
        """Structural zeros."""
        return Term(self, np.zeros(shape, np.int32))

    def stack(self, terms: Sequence[TermLike], axis: int = -1) -> "Term":
        """The terms, broadcast together, along a new axis."""
        slots = [self.term(term).slots for term in terms]
        return Term(self, np.stack(np.broadcast_arrays(*slots), axis))

    def joined(self, terms: Sequence["Term"]) -> "Term":
        """All the terms' values in one vector, which is empty if there are no terms."""
        empty = np.zeros(0, np.int32)
        return Term(self, np.concatenate([empty, *(term.slots.ravel() for term in terms)]))

    def where(self, condition: ArrayLike, chosen: TermLike, otherwise: TermLike) -> "Term":
        """As `np.where`. The condition is known now, and cannot depend on the inputs."""
        return Term(self, np.where(condition, self.term(chosen).slots, self.term(otherwise).slots))

    def stable_distribution(self, matrix: "Term") -> "Term":
        """The leading eigenvector of matrix[to, from], summing to one.

        A node has only three operands, so the matrix is copied into scratch space by a chain of nodes, one for each
        entry. The node that solves it follows the last of those, and each part of the answer follows that.
        """
        order = len(matrix.slots)
        matrix_start = self.scratch
        answer_start = matrix_start + 2 * order * order  # past the matrix and its factors
        self.scratch += scratch_size(order)

        last_entry = self.zero
        for cell in np.flatnonzero(matrix.slots):
            last_entry = self.record(op.ENTRY, matrix.slots.flat[cell], last_entry.slots, matrix_start + cell)
        solved = self.record(op.STABLE, last_entry.slots, order, matrix_start)
        return self.record(op.PART, solved.slots, op.ZERO, answer_start + np.arange(order))

    def depths(self, roots: "Term") -> Array:
        """(slots,): the longest chain of operands under each node that the roots need, and -1 for the others."""
        return tape_writing.depths(self.nodes, np.array(roots.slots, np.int32).ravel())


class Term:
    """An array of values on a tape. A slot of 0 is a structural zero."""

    __slots__ = ("slots", "tape")
    __array_ufunc__ = None  # makes numpy hand `array * term` over to this class

    def __init__(self, tape: Tape, slots: Array) -> None:
        self.tape = tape
        self.slots = slots

    @property
    def shape(self) -> tuple[int, ...]:
        """As an array's."""
        return self.slots.shape

    @property
    def known(self) -> Array:
        """The value where it is a constant, and NaN elsewhere."""
        return np.where(self.is_constant, self.tape.numbers[self.slots], np.nan)

    @property
    def is_constant(self) -> Array:
        """For each value, whether it is known without any input."""
        return self.tape.nodes[self.slots, OPERATION] == op.CONSTANT

    def __getitem__(self, index: Any) -> "Term":
        return Term(self.tape, np.asarray(self.slots[index]))

    def reshape(self, *shape: int) -> "Term":
        """The same values in another shape."""
        return Term(self.tape, self.slots.reshape(shape))

    def spread(self, *shape: int) -> "Term":
        """The values broadcast to a shape."""
        return Term(self.tape, np.broadcast_to(self.slots, shape))

    def squeezed(self) -> "Term":
        """The same values, with length one along each axis where they do not vary."""
        slots = self.slots
        for axis in range(slots.ndim):
            if slots.shape[axis] > 1:
                first = slots.take([0], axis)
                if (slots == first).all():
                    slots = first
        return Term(self.tape, slots)

    def sum(self, axis: int | None = None) -> "Term":
        """The sum along an axis, or of everything. It is taken in pairs, which keeps the tape shallow."""
        slots = self.slots[self.slots != op.ZERO] if axis is None else np.moveaxis(self.slots, axis, 0)
        if not len(slots):
            return self.tape.zeros(*slots.shape[1:])
        while len(slots) > 1:
            half = len(slots) // 2
            pairs = self.tape.record(op.ADD, slots[:half], slots[half : 2 * half]).slots
            odd_one_out = slots[2 * half :]
            slots = np.concatenate([pairs, odd_one_out])
        return Term(self.tape, np.asarray(slots[0]))

    def apply(self, function: str, *arguments: TermLike) -> "Term":
        """A named function of this term or, if there are `arguments`, of those instead."""
        terms = [self.tape.term(argument) for argument in arguments] if arguments else [self]
        if function == "max":
            return -self.apply("min", *(-term for term in terms))
        return self.tape.record(_FUNCTIONS[function], *(term.slots for term in terms))

    def _binary(self, operation: int, left: TermLike, right: TermLike) -> "Term":
        return self.tape.record(operation, self.tape.term(left).slots, self.tape.term(right).slots)

    def __add__(self, other: TermLike) -> "Term":
        return self._binary(op.ADD, self, other)

    __radd__ = __add__

    def __mul__(self, other: TermLike) -> "Term":
        return self._binary(op.MULTIPLY, self, other)

    __rmul__ = __mul__

    def __sub__(self, other: TermLike) -> "Term":
        return self._binary(op.SUBTRACT, self, other)

    def __rsub__(self, other: TermLike) -> "Term":
        return self._binary(op.SUBTRACT, other, self)

    def __truediv__(self, other: TermLike) -> "Term":
        return self._binary(op.DIVIDE, self, other)

    def __rtruediv__(self, other: TermLike) -> "Term":
        return self._binary(op.DIVIDE, other, self)

    def __pow__(self, other: TermLike) -> "Term":
        return self._binary(op.POWER, self, other)

    def __rpow__(self, other: TermLike) -> "Term":
        return self._binary(op.POWER, other, self)

    def __neg__(self) -> "Term":
        return self.tape.zero - self
