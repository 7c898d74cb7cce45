"""Eight numbers as one value, which the history kernel keeps in vector registers.

The compiler would not make vectors of plain loops here, since it cannot prove that slices do not overlap. LLVM splits
a vector to fit whatever registers the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8  # histories side by side: their eight numbers fill one cache line
ALIGNMENT = 8  # in bytes; only that of a single number is promised
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    """numba's type for such a value."""


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES_TYPE = _LanesType("lanes")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of a slice, where the first argument is an array and the second an offset."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    offset = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(array.data, [offset]), _VECTOR.as_pointer())


@intrinsic
def zeros(typing: Any) -> Any:
    """Zero in every lane."""
    return _LANES_TYPE(), lambda *_: ir.Constant(_VECTOR, None)


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """array[at:at+8]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=ALIGNMENT)

    return _LANES_TYPE(array, at), generate


@intrinsic
def store(typing: Any, array: Any, at: Any, value: Any) -> Any:
    """array[at:at+8] = value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=ALIGNMENT)

    return types.void(array, at, value), generate


@intrinsic
def multiply_add(typing: Any, left: Any, right: Any, onto: Any) -> Any:
    """Left * right + onto."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        three_vectors_to_one = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        fused = cgutils.get_or_insert_function(builder.module, three_vectors_to_one, f"llvm.fmuladd.v{LANES}f64")
        return builder.call(fused, arguments)

    return _LANES_TYPE(left, right, onto), generate
