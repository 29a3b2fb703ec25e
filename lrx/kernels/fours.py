"""Four doubles as one vector. A point touches four B-splines, and Numba would treat them one by one.

The operations take and return tuples, which LLVM keeps in vector registers from one operation to the next.
Places are flat indices into C-ordered arrays, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from lrx.arrays import Floats
from lrx.kernels.jit import inner

Four = tuple[float, float, float, float]

_TUPLE = types.containers.UniTuple(types.float64, 4)
_VECTOR = ir.VectorType(ir.DoubleType(), 4)


def _vector_of(builder: ir.IRBuilder, entries: list[ir.Value]) -> ir.Value:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for k, entry in enumerate(entries):
        vector = builder.insert_element(vector, entry, ir.IntType(32)(k))
    return vector


def _packed(builder: ir.IRBuilder, four: ir.Value) -> ir.Value:
    return _vector_of(builder, cgutils.unpack_tuple(builder, four))


def _unpacked(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    return cgutils.pack_array(builder, [builder.extract_element(vector, ir.IntType(32)(k)) for k in range(4)])


def _fused(builder: ir.IRBuilder, *vectors: ir.Value) -> ir.Value:
    """The first times the second, plus the third."""
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v4f64"), vectors)


def _pointer(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    """To the place `args[1]` of the array `args[0]`."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """array.flat[at : at + 4]"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _unpacked(builder, builder.load(_pointer(context, builder, signature, args), align=8))

    return _TUPLE(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, at: Any, four: Any) -> Any:
    """array.flat[at : at + 4] = four"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(_packed(builder, args[2]), _pointer(context, builder, signature, args), align=8)

    return types.void(array, types.int64, _TUPLE), emit


@intrinsic
def product(_: Any, left: Any, right: Any) -> Any:
    """left · right, entry by entry"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _unpacked(builder, builder.fmul(*(_packed(builder, four) for four in args)))

    return _TUPLE(_TUPLE, _TUPLE), emit


@intrinsic
def quotient(_: Any, left: Any, right: Any) -> Any:
    """left / right, entry by entry"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _unpacked(builder, builder.fdiv(*(_packed(builder, four) for four in args)))

    return _TUPLE(_TUPLE, _TUPLE), emit


@intrinsic
def product_plus(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left · right + addend, entry by entry"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _unpacked(builder, _fused(builder, *(_packed(builder, four) for four in args)))

    return _TUPLE(_TUPLE, _TUPLE, _TUPLE), emit


@intrinsic
def times(_: Any, factor: Any, four: Any) -> Any:
    """factor · four"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _unpacked(builder, builder.fmul(_vector_of(builder, [args[0]] * 4), _packed(builder, args[1])))

    return _TUPLE(types.float64, _TUPLE), emit


@intrinsic
def times_plus(_: Any, factor: Any, four: Any, addend: Any) -> Any:
    """factor · four + addend"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factors = _vector_of(builder, [args[0]] * 4)
        return _unpacked(builder, _fused(builder, factors, _packed(builder, args[1]), _packed(builder, args[2])))

    return _TUPLE(types.float64, _TUPLE, _TUPLE), emit


@inner
def add(array: Floats, at: int, factor: float, four: Four) -> None:
    """array.flat[at : at + 4] += factor · four"""
    store(array, at, times_plus(factor, four, load(array, at)))
