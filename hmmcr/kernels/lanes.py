"""The vector instruction that the history kernel is made of."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8


@intrinsic
def multiply_add(typing: Any, total: Any, i: Any, left: Any, j: Any, right: Any, k: Any) -> Any:
    """total[i:i+8] += left[j:j+8] * right[k:k+8].

    It is written as one vector because the compiler cannot prove that the slices do not overlap.
    LLVM splits it to fit whatever registers the processor has.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), LANES)
        addresses = []
        for at in (0, 2, 4):
            data = context.make_array(signature.args[at])(context, builder, arguments[at]).data
            offset = context.cast(builder, arguments[at + 1], signature.args[at + 1], types.intp)
            addresses.append(builder.bitcast(builder.gep(data, [offset]), vector.as_pointer()))
        so_far, a, b = (builder.load(address, align=8) for address in addresses)
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{LANES}f64"
        )
        builder.store(builder.call(fused, [a, b, so_far]), addresses[0], align=8)

    return types.void(total, i, left, j, right, k), generate
