"""Formulas compiled to vector routines that fill columns of the least-squares problem.

Only a graph's shape is compiled. Its numbers are read at run time, so changing one compiles nothing.
"""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from lrx.arrays import Floats
from lrx.formula import Node, walk
from lrx.kernels import elementary
from lrx.kernels.simd import DOUBLE, HAS_FMA, INT, LANES, Routine, Vec, build

# Rows are padded to a multiple of this, the most that a routine handles at a time.
PADDING = 32
# The places in a `Program.entry`, and their number.
ROUTINE, NUMBERS, DERIVATIVES, ENTRY_WIDTH = range(4)

# One step: an operation and the earlier steps that it reads, or a leaf and its index.
Tape = tuple[tuple[str, tuple[int, ...]], ...]

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 8)
_LEAVES = ("field", "scalar", "number", "table")
_COMPARISONS = {"lt": Vec.__lt__, "le": Vec.__le__, "eq": Vec.equals}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "ceil": "ceil"}
_ARITHMETIC = {"add": Vec.__add__, "sub": Vec.__sub__, "mul": Vec.__mul__, "div": Vec.__truediv__}


@dataclass(frozen=True, eq=False)
class Program:
    """Compiled formulas: `routine(fields, stride, scalars, numbers, first, others, out_stride, count)`."""

    routine: int
    numbers: Floats
    outputs: int

    @cached_property
    def entry(self) -> tuple[int, int, int]:
        """A row of the table that the kernels take. It is valid while this object lives."""
        return self.routine, _start(self.numbers), self.outputs - 1

    def fill(self, fields: Floats, scalars: Floats, out: Floats) -> None:
        """Write the outputs into the rows of `out`. Rows are contiguous and padded."""
        first, stride = _start(out), out.strides[0]
        inputs = _start(fields), fields.strides[0], _start(scalars), self.entry[1]
        _SIGNATURE(self.routine)(*inputs, first, first + stride, stride, out.shape[1])


def _start(array: Floats) -> int:
    return int(array.__array_interface__["data"][0])


def compile_columns(outputs: Sequence[Node], fields: Sequence[str], scalars: Sequence[str]) -> Program:
    """Compile formulas whose variables are `fields` (a value a point) and `scalars` (a value a call)."""
    leaves = {name: ("field", (i,)) for i, name in enumerate(fields)}
    leaves |= {name: ("scalar", (i,)) for i, name in enumerate(scalars)}
    steps: dict[Node, int] = {}
    tape: list[tuple[str, tuple[int, ...]]] = []
    numbers: list[float] = []
    tables: dict[int, Floats] = {}
    for node in walk(*outputs):
        steps[node] = len(tape)
        if node.op == "var":
            tape.append(leaves[node.value])
        elif node.op != "const":
            tape.append((node.op, tuple(steps[arg] for arg in node.args)))
        elif isinstance(node.value, float):
            tape.append(("number", (len(numbers),)))
            numbers.append(node.value)
        else:
            tape.append(("table", (len(numbers),)))
            tables[len(numbers)] = node.value
            numbers += [0.0, 0.0]
    for slot, table in tables.items():  # where the table starts among the numbers, and its last index
        numbers[slot : slot + 2] = len(numbers), len(table) - 1
        numbers.extend(table)
    routine = _routine(tuple(tape), tuple(steps[node] for node in outputs))
    return Program(routine, np.array([*numbers, 0.0]), len(outputs))


@lru_cache(maxsize=1024)
def _routine(tape: Tape, outputs: tuple[int, ...]) -> int:
    def write(module: Any) -> None:
        # Several registers at a time hide the latency of a polynomial; a long formula has work enough.
        heavy = sum(op in elementary.VECTORISED or op in ("sech", "sigmoid") for op, _ in tape)
        unroll = 1 if heavy > 12 or len(tape) > 400 else 2 if heavy > 4 else 4
        _Writer(Routine(module, "columns", LANES * unroll), tape).write(outputs)

    return build(repr((tape, outputs)), "a formula", write, ["columns"])[0]


class _Writer:
    def __init__(self, code: Routine, tape: Tape) -> None:
        self.code, self.tape = code, tape
        self.values: dict[int, Any] = {}
        self.masks: dict[int, Vec] = {}
        self.uniform: set[int] = set()
        for step, (op, args) in enumerate(tape):
            if op != "field" and (op in _LEAVES or self.uniform.issuperset(args)):
                self.uniform.add(step)
        # What feeds a jump is computed exactly as NumPy does, so that both put a point on the same side.
        self.exact: set[int] = set()
        for step, (op, args) in reversed(list(enumerate(tape))):
            if op not in _LEAVES and (step in self.exact or op in (*_COMPARISONS, "floor", "ceil", "sign")):
                self.exact.update(args)

    def write(self, outputs: tuple[int, ...]) -> None:
        code = self.code
        fields, stride, scalars, numbers, first, others, out_stride, count = code.args
        for step in sorted(self.uniform):
            op, args = self.tape[step]
            if op == "table":
                self.values[step] = [code.broadcast(code.at(numbers, args[0] + i)) for i in (0, 1)]
            elif op in _LEAVES:
                self.values[step] = code.broadcast(code.at(scalars if op == "scalar" else numbers, args[0]))
            else:
                self.values[step] = self.operation(step)
        self.reciprocals = {
            step: code.constant(1) / self.values[args[1]]
            for step, (op, args) in enumerate(self.tape)
            if op == "div" and args[1] in self.uniform and step not in self.uniform | self.exact
        }
        with code.loop(count, code.width) as index:
            for step, (op, args) in enumerate(self.tape):
                if op == "field":
                    self.values[step] = code.load(code.at(code.at(fields, args[0], stride), index))
                elif step in self.reciprocals:
                    self.values[step] = self.values[args[0]] * self.reciprocals[step]
                elif step not in self.uniform:
                    self.values[step] = self.operation(step)
            for i, step in enumerate(outputs):
                row = code.at(others, i - 1, out_stride) if i else first
                code.write(code.at(row, index), self.values[step].value)
        code.builder.ret_void()

    def operation(self, step: int) -> Vec:
        op, args = self.tape[step]
        x, *rest = (self.values[arg] for arg in args)
        if op in _COMPARISONS:
            self.masks[step] = _COMPARISONS[op](x, rest[0])
            return self.masks[step].select(1.0, 0.0)
        if op in _ARITHMETIC:
            return _ARITHMETIC[op](x, rest[0])
        if op in _INTRINSICS:
            return x.call(_INTRINSICS[op])
        match op:
            case "neg":
                return -x
            case "where":
                return (self.masks.get(args[0]) or ~x.equals(0.0)).select(*rest)
            case "min":
                return ((x < rest[0]) | ~x.equals(x)).select(x, rest[0])
            case "max":
                return ((x > rest[0]) | ~x.equals(x)).select(x, rest[0])
            case "sign":
                return (x > 0.0).select(1.0, (x < 0.0).select(-1.0, x))
            case "sigmoid":
                small = _function("exp", -abs(x))
                return (x < 0.0).select(small, 1.0) / (small + 1.0)
            case "sech":
                small = _function("exp", -abs(x))
                return (small + small) / small.fma(small, 1.0)
            case "faddeeva_real" | "faddeeva_imag":
                real, imag = elementary.faddeeva(x, rest[0])
                return real if op == "faddeeva_real" else imag
            case "lookup":
                return self.lookup(x[0], x[1], rest[0])
            case "pow" if args[1] in self.uniform:
                return elementary.uniform_power(x, rest[0], lambda a, b: _function("pow", a, b))
        return _function(op, x, *rest)

    def lookup(self, start: Vec, last: Vec, index: Vec) -> Vec:
        code = self.code
        inside = (index > 0.0).select((index < last).select(index, last), 0.0)
        return code.by_lane(
            lambda i: code.read(code.at(code.args[3], code.builder.fptosi(i, INT)), DOUBLE), start + inside
        )


def _function(name: str, *args: Vec) -> Vec:
    if HAS_FMA and name in elementary.VECTORISED:
        return elementary.VECTORISED[name](*args)
    return args[0].code.libm("tgamma" if name == "gamma" else name, *args)
