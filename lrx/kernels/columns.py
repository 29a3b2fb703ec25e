"""Formulas compiled to vector routines that fill columns of the least-squares problem.

A formula's numbers are read at run time, so changing one compiles nothing.
"""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

from llvmlite import ir

from lrx.arrays import Floats
from lrx.formula import Node
from lrx.kernels import elementary
from lrx.kernels.memory import Address, start_of
from lrx.kernels.simd import DOUBLE, HAS_FMA, INT, LANES, Routine, Vec, build
from lrx.kernels.tape import LEAVES, Tape, recorded

# Rows are padded to a multiple of this, the most that a routine handles at a time.
PADDING = 32
# The places in a `Program.entry`, and their number.
ROUTINE, NUMBERS, DERIVATIVES, ENTRY_WIDTH = range(4)

# Four registers at a time hide the latency of a polynomial. A formula with more of them, or with very many steps,
# has work enough with two or with one, and compiles sooner.
_MANY_POLYNOMIALS = 4
_VERY_MANY_POLYNOMIALS = 12
_VERY_MANY_STEPS = 400

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 8)
_COMPARISONS = {"lt": Vec.__lt__, "le": Vec.__le__, "eq": Vec.equals}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "ceil": "ceil"}
_ARITHMETIC = {"add": Vec.__add__, "sub": Vec.__sub__, "mul": Vec.__mul__, "div": Vec.__truediv__}
_WITH_POLYNOMIAL = {*elementary.VECTORISED, "sech", "sigmoid"}
_C_NAMES = {"gamma": "tgamma"}


@dataclass(frozen=True, eq=False)
class Program:
    """Compiled formulas: `routine(fields, stride, scalars, numbers, first output, other outputs, stride, count)`."""

    routine: Address
    numbers: Floats
    outputs: int

    @cached_property
    def entry(self) -> tuple[Address, Address, int]:
        """A row of the table that the kernels take. It is valid while this object lives."""
        return self.routine, start_of(self.numbers), self.outputs - 1

    def fill(self, fields: Floats, scalars: Floats, out: Floats) -> None:
        """From `fields`, (fields, n), write the outputs into `out`. Rows are contiguous and padded."""
        first, stride = start_of(out), out.strides[0]
        inputs = start_of(fields), fields.strides[0], start_of(scalars), self.entry[NUMBERS]
        _SIGNATURE(self.routine)(*inputs, first, first + stride, stride, out.shape[1])


def compile_columns(outputs: Sequence[Node], fields: Sequence[str], scalars: Sequence[str]) -> Program:
    """Compile formulas whose variables are `fields` (a value a point) and `scalars` (a value a call)."""
    tape, numbers = recorded(outputs, fields, scalars)
    return Program(_routine(tape), numbers, len(outputs))


@lru_cache(maxsize=1024)
def _routine(tape: Tape) -> Address:
    def write(module: ir.Module) -> None:
        _Writer(Routine(module, "columns", LANES * _registers_at_a_time(tape)), tape).write()

    return build(repr(tape), "a formula", write, ["columns"])[0]


def _registers_at_a_time(tape: Tape) -> int:
    polynomials = sum(step.op in _WITH_POLYNOMIAL for step in tape.steps)
    if polynomials > _VERY_MANY_POLYNOMIALS or len(tape.steps) > _VERY_MANY_STEPS:
        return 1
    if polynomials > _MANY_POLYNOMIALS:
        return 2
    return 4


class _Writer:
    """Writes a tape as one loop over the points, after all that is the same for each of them."""

    def __init__(self, code: Routine, tape: Tape) -> None:
        self.code, self.tape, self.uniform = code, tape, tape.uniform()
        self.fields, self.stride, self.scalars, self.numbers = code.args[:4]
        self.values: dict[int, Vec] = {}  # by step; for a table, where it starts
        self.last_indices: dict[int, Vec] = {}  # of tables
        self.masks: dict[int, Vec] = {}  # of comparisons

    def write(self) -> None:
        code = self.code
        first_output, other_outputs, out_stride, count = code.args[4:]
        for step in sorted(self.uniform):
            self.values[step] = self._uniform_value(step)
        reciprocals = self._reciprocals()
        with code.loop(count, code.width) as index:
            for step, (op, args) in enumerate(self.tape.steps):
                if op == "field":
                    self.values[step] = code.load(code.at(code.at(self.fields, args[0], self.stride), index))
                elif step in reciprocals:
                    self.values[step] = self.values[args[0]] * reciprocals[step]
                elif step not in self.uniform:
                    self.values[step] = self._operation(step)
            others = [code.at(other_outputs, i, out_stride) for i in range(len(self.tape.outputs) - 1)]
            for row, step in zip([first_output, *others], self.tape.outputs, strict=True):
                code.write(code.at(row, index), self.values[step].value)
        code.builder.ret_void()

    def _uniform_value(self, step: int) -> Vec:
        code, (op, args) = self.code, self.tape.steps[step]
        if op not in LEAVES:
            return self._operation(step)
        if op == "scalar":
            return code.broadcast(code.at(self.scalars, args[0]))
        if op == "table":
            self.last_indices[step] = code.broadcast(code.at(self.numbers, args[0] + 1))
        return code.broadcast(code.at(self.numbers, args[0]))

    def _reciprocals(self) -> dict[int, Vec]:
        """Of the uniform divisors, by division. What feeds a jump is divided as in NumPy, for the same side."""
        exact = self.uniform | self.tape.feeding_jumps()
        return {
            step: self.code.constant(1) / self.values[args[1]]
            for step, (op, args) in enumerate(self.tape.steps)
            if op == "div" and args[1] in self.uniform and step not in exact
        }

    def _operation(self, step: int) -> Vec:
        op, args = self.tape.steps[step]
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
                condition = self.masks.get(args[0]) or ~x.equals(0.0)
                return condition.select(*rest)
            case "min":
                return ((x < rest[0]) | x.is_nan()).select(x, rest[0])
            case "max":
                return ((x > rest[0]) | x.is_nan()).select(x, rest[0])
            case "sign":
                return (x > 0.0).select(1.0, (x < 0.0).select(-1.0, x))
            case "sigmoid":
                small = _function("exp", -abs(x))
                return (x < 0.0).select(small, 1.0) / (small + 1.0)
            case "sech":
                small = _function("exp", -abs(x))
                return (small + small) / small.fma(small, 1.0)
            case "faddeeva_real":
                return elementary.faddeeva(x, rest[0]).real
            case "faddeeva_imag":
                return elementary.faddeeva(x, rest[0]).imag
            case "lookup":
                return self._lookup(x, self.last_indices[args[0]], rest[0])
            case "pow" if args[1] in self.uniform:
                return elementary.uniform_power(x, rest[0], partial(_function, "pow"))
        return _function(op, x, *rest)

    def _lookup(self, start: Vec, last: Vec, index: Vec) -> Vec:
        code = self.code

        def entry(place: ir.Value) -> ir.Value:
            return code.read(code.at(self.numbers, code.builder.fptosi(place, INT)), DOUBLE)

        at_most_last = (index < last).select(index, last)
        return code.by_lane(entry, start + (index > 0.0).select(at_most_last, 0.0))


def _function(name: str, *args: Vec) -> Vec:
    if HAS_FMA and name in elementary.VECTORISED:
        return elementary.VECTORISED[name](*args)
    return args[0].code.libm(_C_NAMES.get(name, name), *args)
