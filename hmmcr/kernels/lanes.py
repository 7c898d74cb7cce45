"""The vector instruction that the history kernel is made of."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8  # histories side by side: their eight numbers fill one cache line
ALIGNMENT = 8  # in bytes; only that of a single number is promised


@intrinsic
def multiply_add(typing: Any, total: Any, i: Any, left: Any, j: Any, right: Any, k: Any) -> Any:
    """total[i:i+8] += left[j:j+8] * right[k:k+8].

    It is written as one vector because the compiler cannot prove that the slices do not overlap.
    LLVM splits it to fit whatever registers the processor has.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), LANES)

        def address_of_slice(argument: int) -> Any:
            """For the array that is this argument, and the offset that is the next."""
            array = context.make_array(signature.args[argument])(context, builder, arguments[argument])
            offset = context.cast(builder, arguments[argument + 1], signature.args[argument + 1], types.intp)
            return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())

        total_address = address_of_slice(0)
        left_address = address_of_slice(2)
        right_address = address_of_slice(4)
        so_far = builder.load(total_address, align=ALIGNMENT)
        lefts = builder.load(left_address, align=ALIGNMENT)
        rights = builder.load(right_address, align=ALIGNMENT)
        three_vectors_to_one = ir.FunctionType(vector, [vector, vector, vector])
        fused = cgutils.get_or_insert_function(builder.module, three_vectors_to_one, f"llvm.fmuladd.v{LANES}f64")
        builder.store(builder.call(fused, [lefts, rights, so_far]), total_address, align=ALIGNMENT)

    return types.void(total, i, left, j, right, k), generate
