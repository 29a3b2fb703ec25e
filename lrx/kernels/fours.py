"""Four doubles as one vector. A point touches four B-splines, and Numba would treat them one by one.

Where an operation takes a `Four`, a number stands for four times itself. Places count doubles from the start of a bare
view, need no alignment, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

# To mypy, which cannot follow compiled code.
Four = Any

_VECTOR = ir.VectorType(ir.DoubleType(), 4)


class _FourType(types.Type):
    """Numba's type for four doubles in one register."""

    def __init__(self) -> None:
        super().__init__("lrx.four")


@register_model(_FourType)
class _FourModel(models.PrimitiveModel):
    """Tells Numba that a `_FourType` is an LLVM vector."""

    def __init__(self, manager: object, kind: _FourType) -> None:
        super().__init__(manager, kind, _VECTOR)


_FOUR = _FourType()


def _kinds(*operands: Any) -> list[Any]:
    return [_FOUR if operand == _FOUR else types.float64 for operand in operands]


def _vector(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), 4), None))


def _fused(builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v4f64")
    return builder.call(function, [_vector(builder, value) for value in values])


def _pointer(builder: ir.IRBuilder, view: ir.Value, at: ir.Value) -> ir.Value:
    return builder.bitcast(builder.gep(view, [at]), _VECTOR.as_pointer())


@intrinsic
def all_of(_: Any, number: Any) -> Any:
    """Four times the number."""
    return _FOUR(types.float64), lambda context, builder, signature, args: _vector(builder, args[0])


@intrinsic
def entry(_: Any, four: Any, index: Any) -> Any:
    """four[index]"""
    return types.float64(_FOUR, types.int64), lambda context, builder, signature, args: builder.extract_element(*args)


@intrinsic
def load(_: Any, view: Any, at: Any) -> Any:
    """view[at : at + 4]"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(builder, *args), align=8)

    return _FOUR(view, types.int64), emit


@intrinsic
def store(_: Any, view: Any, at: Any, four: Any) -> Any:
    """view[at : at + 4] = four"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(builder, args[0], args[1]), align=8)

    return types.void(view, types.int64, _FOUR), emit


@intrinsic
def add(_: Any, view: Any, at: Any, left: Any, right: Any) -> Any:
    """view[at : at + 4] += left · right"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _pointer(builder, args[0], args[1])
        builder.store(_fused(builder, args[2], args[3], builder.load(pointer, align=8)), pointer, align=8)

    return types.void(view, types.int64, *_kinds(left, right)), emit


@intrinsic
def times(_: Any, left: Any, right: Any) -> Any:
    """left · right, entry by entry"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(*(_vector(builder, value) for value in args))

    return _FOUR(*_kinds(left, right)), emit


@intrinsic
def quotient(_: Any, left: Any, right: Any) -> Any:
    """left / right, entry by entry"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fdiv(*(_vector(builder, value) for value in args))

    return _FOUR(*_kinds(left, right)), emit


@intrinsic
def times_plus(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left · right + addend, entry by entry"""
    return _FOUR(*_kinds(left, right, addend)), lambda context, builder, signature, args: _fused(builder, *args)


def _chosen(comparison: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, *args), *args)

    return _FOUR(_FOUR, _FOUR), emit


@intrinsic
def least(_: Any, left: Any, right: Any) -> Any:
    """The smaller of each two entries."""
    return _chosen("<")


@intrinsic
def greatest(_: Any, left: Any, right: Any) -> Any:
    """The larger of each two entries."""
    return _chosen(">")
