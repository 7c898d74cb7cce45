"""Array arithmetic that is recorded on a tape instead of being done."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmcr.kernels import operations as op
from hmmcr.kernels import tape_writing
from hmmcr.kernels.stable_distribution import scratch_size
from hmmcr.support import limits

Array = NDArray[Any]
_UNARY = {"exp": op.EXP, "log": op.LOG, "logistic": op.LOGISTIC, "logit": op.LOGIT, "sqrt": op.SQRT, "guard": op.GUARD}


class Tape:
    def __init__(self) -> None:
        self._arrays = (np.zeros((0, 4), np.int32), np.zeros(0), np.zeros(0, np.int32), np.zeros(1, np.int64))
        self._leaves = 0
        self.scratch = 0
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    @property
    def nodes(self) -> Array:
        return self._arrays[0][: self._arrays[3][0]]

    @property
    def numbers(self) -> Array:
        return self._arrays[1]

    def _with_room(self, more: int) -> tuple[Array, ...]:
        nodes, numbers, _, count = self._arrays
        if count[0] + more > len(nodes):
            limits.check("the model with this catalogue", "operations", int(count[0] + more), limits.OPERATIONS)
            capacity = max(1 << 14, 1 << int(count[0] + more).bit_length())
            self._arrays = (
                np.zeros((capacity, 4), np.int32),
                np.zeros(capacity),
                np.empty(2 * capacity, np.int32),
                count,
            )
            self._arrays[0][: len(nodes)], self._arrays[1][: len(nodes)] = nodes, numbers
            tape_writing.rehash(self._arrays)
        return self._arrays

    def constant(self, values: Any) -> "Term":
        values = np.array(values, float, order="C")
        slots = np.empty(values.shape, np.int32)
        tape_writing.record_constants(self._with_room(values.size), values.reshape(-1), slots.reshape(-1))
        return Term(self, slots)

    def term(self, value: Any) -> "Term":
        return value if isinstance(value, Term) else self.constant(value)

    def record(self, operation: int, *operands: Any) -> "Term":
        """An operation on broadcast arrays of slots."""
        shape = np.broadcast(*operands).shape
        columns, slots = np.zeros((3, *shape), np.int32), np.empty(shape, np.int32)
        for k, operand in enumerate(operands):
            columns[k] = operand
        tape_writing.record(self._with_room(slots.size), operation, columns.reshape(3, -1), slots.reshape(-1))
        return Term(self, slots)

    def inputs(self, count: int) -> "Term":
        return self._new_leaves(op.INPUT, count)

    def placeholders(self, count: int) -> "Term":
        """Nodes to `define` later, once it is known which of them anything uses."""
        return self._new_leaves(op.ALIAS, count)

    def _new_leaves(self, operation: int, count: int) -> "Term":
        self._leaves += count
        return self.record(operation, op.ZERO, np.arange(self._leaves - count, self._leaves))

    def define(self, placeholders: "Term", meanings: "Term") -> None:
        self.nodes[placeholders.slots, 1] = meanings.slots

    def products(self, left: "Term", right: "Term", targets: Array, onto: "Term") -> "Term":
        """`onto` with left * right added at the flat positions `targets`."""
        columns = np.empty((3, *np.broadcast(left.slots, right.slots, targets).shape), np.int32)
        columns[0], columns[1], columns[2] = left.slots, right.slots, targets
        totals = np.array(onto.slots, np.int32, order="C")
        tape_writing.record_products(self._with_room(columns[0].size), columns.reshape(3, -1), totals.reshape(-1))
        return Term(self, totals)

    def zeros(self, *shape: int) -> "Term":
        return Term(self, np.zeros(shape, np.int32))

    def stack(self, terms: Sequence[Any], axis: int = -1) -> "Term":
        slots = [self.term(term).slots for term in terms]
        return Term(self, np.stack(np.broadcast_arrays(*slots), axis))

    def joined(self, terms: Sequence["Term"]) -> "Term":
        return Term(self, np.concatenate([np.zeros(0, np.int32), *(term.slots.ravel() for term in terms)]))

    def where(self, condition: Any, chosen: Any, otherwise: Any) -> "Term":
        return Term(self, np.where(condition, self.term(chosen).slots, self.term(otherwise).slots))

    def stable_distribution(self, matrix: "Term") -> "Term":
        """The leading eigenvector of matrix[to, from], summing to one."""
        order, at, last = len(matrix.slots), self.scratch, self.zero
        self.scratch += scratch_size(order)
        for cell in np.flatnonzero(matrix.slots):
            last = self.record(op.ENTRY, matrix.slots.flat[cell], last.slots, at + cell)
        solved = self.record(op.STABLE, last.slots, order, at)
        return self.record(op.PART, solved.slots, op.ZERO, at + 2 * order * order + np.arange(order))

    def depths(self, roots: "Term") -> Array:
        return tape_writing.depths(self.nodes, np.array(roots.slots, np.int32).ravel())


class Term:
    """An array of values on a tape. A slot of 0 is a structural zero."""

    __slots__ = ("slots", "tape")
    __array_ufunc__ = None  # makes numpy hand `array * term` over to this class

    def __init__(self, tape: Tape, slots: Array) -> None:
        self.tape, self.slots = tape, slots

    @property
    def shape(self) -> tuple[int, ...]:
        return self.slots.shape

    @property
    def known(self) -> Array:
        """The value where it is a constant."""
        return np.where(self.is_constant, self.tape.numbers[self.slots], np.nan)

    @property
    def is_constant(self) -> Array:
        return self.tape.nodes[self.slots, 0] == op.CONSTANT

    def __getitem__(self, index: Any) -> "Term":
        return Term(self.tape, np.asarray(self.slots[index]))

    def reshape(self, *shape: int) -> "Term":
        return Term(self.tape, self.slots.reshape(shape))

    def spread(self, *shape: int) -> "Term":
        return Term(self.tape, np.broadcast_to(self.slots, shape))

    def squeezed(self) -> "Term":
        """The same values, with length one along each axis where they do not vary."""
        slots = self.slots
        for axis in range(slots.ndim):
            if slots.shape[axis] > 1 and (slots == (first := slots.take([0], axis))).all():
                slots = first
        return Term(self.tape, slots)

    def sum(self, axis: int | None = None) -> "Term":
        """Pairwise, which keeps the tape shallow."""
        slots = self.slots[self.slots != op.ZERO] if axis is None else np.moveaxis(self.slots, axis, 0)
        if not len(slots):
            return self.tape.zeros(*slots.shape[1:])
        while (half := len(slots) // 2) > 0:
            pairs = self.tape.record(op.ADD, slots[:half], slots[half : 2 * half]).slots
            slots = np.concatenate([pairs, slots[2 * half :]])
        return Term(self.tape, np.asarray(slots[0]))

    def apply(self, function: str, *arguments: Any) -> "Term":
        terms = [self.tape.term(argument) for argument in arguments or (self,)]
        if function == "max":
            return -self.apply("min", *(-term for term in terms))
        return self.tape.record(op.MINIMUM if function == "min" else _UNARY[function], *(term.slots for term in terms))

    def _with(self, operation: int, left: Any, right: Any) -> "Term":
        return self.tape.record(operation, self.tape.term(left).slots, self.tape.term(right).slots)

    def __add__(self, other: Any) -> "Term":
        return self._with(op.ADD, self, other)

    def __mul__(self, other: Any) -> "Term":
        return self._with(op.MULTIPLY, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> "Term":
        return self._with(op.SUBTRACT, self, other)

    def __rsub__(self, other: Any) -> "Term":
        return self._with(op.SUBTRACT, other, self)

    def __truediv__(self, other: Any) -> "Term":
        return self._with(op.DIVIDE, self, other)

    def __rtruediv__(self, other: Any) -> "Term":
        return self._with(op.DIVIDE, other, self)

    def __pow__(self, other: Any) -> "Term":
        return self._with(op.POWER, self, other)

    def __rpow__(self, other: Any) -> "Term":
        return self._with(op.POWER, other, self)

    def __neg__(self) -> "Term":
        return self.tape.zero - self
