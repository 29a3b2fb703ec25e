"""Explicit vector code, written with llvmlite (Numba's code generator) and called from Numba kernels.

Numba's own loops get neither a vector math library nor, on many CPUs, the full register width.
No fast-math flag is set here: arithmetic is IEEE, and fused only where `fma` says so.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lrx.kernels import internals, store

_FEATURES = store.processor()[1].split(",")
_ARM = binding.get_process_triple().startswith(("aarch64", "arm64"))
LANES = 8 if "+avx512f" in _FEATURES else 4
REGISTERS = 32 if LANES == 8 else 16
HAS_FMA = _ARM or "+fma" in _FEATURES

DOUBLE, INT, BIT = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
# Every routine takes eight integers: addresses, strides (in bytes) and counts.
_ROUTINE = ir.FunctionType(ir.VoidType(), [INT] * 8)


class Vec:
    """A vector of doubles, of 64-bit integers or of truth values in the routine being written."""

    def __init__(self, code: Routine, value: Any) -> None:
        self.code, self.value = code, value

    def _peer(self, other: Vec | float) -> Any:
        if isinstance(other, Vec):
            return other.value
        return ir.Constant(self.value.type, [other] * self.code.width)

    def _emit(self, instruction: str, other: Vec | float, *prefix: str) -> Vec:
        return Vec(self.code, getattr(self.code.builder, instruction)(*prefix, self.value, self._peer(other)))

    def __add__(self, other: Vec | float) -> Vec:
        return self._emit("fadd" if self.value.type.element == DOUBLE else "add", other)

    def __sub__(self, other: Vec | float) -> Vec:
        return self._emit("fsub" if self.value.type.element == DOUBLE else "sub", other)

    def __mul__(self, other: Vec | float) -> Vec:
        return self._emit("fmul", other)

    def __truediv__(self, other: Vec | float) -> Vec:
        return self._emit("fdiv", other)

    def __neg__(self) -> Vec:
        return Vec(self.code, self.code.builder.fneg(self.value))

    def __abs__(self) -> Vec:
        return self.call("fabs")

    def __lt__(self, other: Vec | float) -> Vec:
        return self._emit("fcmp_ordered", other, "<")

    def __le__(self, other: Vec | float) -> Vec:
        return self._emit("fcmp_ordered", other, "<=")

    def __gt__(self, other: Vec | float) -> Vec:
        return self._emit("fcmp_ordered", other, ">")

    def equals(self, other: Vec | float) -> Vec:
        return self._emit("fcmp_ordered", other, "==")

    def __and__(self, other: Vec | int) -> Vec:
        return self._emit("and_", other)

    def __or__(self, other: Vec | int) -> Vec:
        return self._emit("or_", other)

    def __xor__(self, other: Vec | int) -> Vec:
        return self._emit("xor", other)

    def __invert__(self) -> Vec:
        return self ^ 1

    def __lshift__(self, count: int) -> Vec:
        return self._emit("shl", count)

    def __rshift__(self, count: int) -> Vec:
        return self._emit("lshr", count)

    def bits(self) -> Vec:
        return Vec(self.code, self.code.builder.bitcast(self.value, ir.VectorType(INT, self.code.width)))

    def floats(self) -> Vec:
        return Vec(self.code, self.code.builder.bitcast(self.value, self.code.vector))

    def call(self, name: str, *others: Vec | float) -> Vec:
        """An LLVM intrinsic on vectors of doubles."""
        args = [self.value, *map(self._peer, others)]
        return Vec(self.code, self.code.call(f"llvm.{name}.v{self.code.width}f64", self.code.vector, args))

    def fma(self, factor: Vec | float, addend: Vec | float) -> Vec:
        return self.call("fmuladd", factor, addend)

    def select(self, chosen: Vec | float, otherwise: Vec | float) -> Vec:
        a, b = (x if isinstance(x, Vec) else self.code.constant(x) for x in (chosen, otherwise))
        return Vec(self.code, self.code.builder.select(self.value, a.value, b.value))

    def registers(self) -> list[ir.Value]:
        """Its parts of one register each."""
        return [self.code.shuffle(self.value, range(k, k + LANES)) for k in range(0, self.code.width, LANES)]

    def any(self) -> Any:
        packed = self.code.builder.bitcast(self.value, ir.IntType(self.code.width))
        return self.code.builder.icmp_unsigned("!=", packed, packed.type(0))

    def first(self) -> Any:
        return self.code.builder.extract_element(self.value, INT(0))


class Routine:
    """One function under construction, working on `width` doubles at a time."""

    def __init__(self, module: Any, name: str, width: int) -> None:
        function = ir.Function(module, _ROUTINE, name)
        function.attributes.add("nounwind")
        self.args, self.width, self.vector = function.args, width, ir.VectorType(DOUBLE, width)
        self.builder = ir.IRBuilder(function.append_basic_block())

    def call(self, name: str, result: Any, args: Sequence[Any]) -> Any:
        module = self.builder.module
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(result, [arg.type for arg in args]), name)
        return self.builder.call(module.globals[name], args)

    def constant(self, value: float) -> Vec:
        return Vec(self, ir.Constant(self.vector, [float(value)] * self.width))

    def at(self, address: Any, index: Any, stride: Any = 8) -> Any:
        index, stride = (INT(x) if isinstance(x, int) else x for x in (index, stride))
        return self.builder.add(address, self.builder.mul(index, stride))

    def read(self, address: Any, kind: Any) -> Any:
        return self.builder.load(self.builder.inttoptr(address, kind.as_pointer()), align=8, typ=kind)

    def write(self, address: Any, value: Any) -> None:
        self.builder.store(value, self.builder.inttoptr(address, value.type.as_pointer()), align=8)

    def load(self, address: Any) -> Vec:
        return Vec(self, self.read(address, self.vector))

    def broadcast(self, address: Any) -> Vec:
        one = self.builder.insert_element(self.constant(0).value, self.read(address, DOUBLE), INT(0))
        return Vec(self, self.shuffle(one, [0] * self.width))

    def shuffle(self, value: Any, lanes: Sequence[int]) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
        return self.builder.shuffle_vector(value, value, mask)

    @contextmanager
    def loop(self, stop: Any, step: int, carried: list[Vec] | None = None) -> Iterator[Any]:
        """`for index in range(0, stop, step)`. The body replaces the entries of `carried` in place."""
        builder, carried = self.builder, carried or []
        entry, (head, body, done) = builder.block, (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        starts = [INT(0), *(vec.value for vec in carried)]
        phis = [builder.phi(start.type) for start in starts]
        builder.cbranch(builder.icmp_signed("<", phis[0], stop), body, done)
        builder.position_at_end(body)
        carried[:] = [Vec(self, phi) for phi in phis[1:]]
        yield phis[0]
        ends = [builder.add(phis[0], INT(step)), *(vec.value for vec in carried)]
        for phi, start, end in zip(phis, starts, ends, strict=True):
            phi.add_incoming(start, entry)
            phi.add_incoming(end, builder.block)
        builder.branch(head)
        builder.position_at_end(done)
        carried[:] = [Vec(self, phi) for phi in phis[1:]]

    def patched(self, value: Vec, condition: Any, replacement: Callable[[], Vec], rare: bool = True) -> Vec:
        """`replacement() if condition else value`, as a real branch."""
        before = self.builder.block
        with self.builder.if_then(condition, likely=False if rare else None):
            other, last = replacement(), self.builder.block
        phi = self.builder.phi(self.vector)
        phi.add_incoming(value.value, before)
        phi.add_incoming(other.value, last)
        return Vec(self, phi)

    def by_lane(self, scalar: Callable[..., Any], *args: Vec) -> Vec:
        """Apply scalar code to each lane in turn."""
        with self.builder.goto_entry_block():
            self.builder.position_at_start(self.builder.block)
            slots = [self.builder.ptrtoint(self.builder.alloca(self.vector), INT) for _ in args]
        for slot, arg in zip(slots, args, strict=True):
            self.write(slot, arg.value)
        with self.loop(INT(self.width), 1) as lane:
            self.write(self.at(slots[0], lane), scalar(*(self.read(self.at(s, lane), DOUBLE) for s in slots)))
        return self.load(slots[0])

    def libm(self, name: str, *args: Vec) -> Vec:
        return self.by_lane(lambda *lanes: self.call(name, DOUBLE, lanes), *args)


@cache
def _machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = store.processor()
    target = binding.Target.from_triple(binding.get_process_triple())
    reloc = "static" if target.name.startswith("x86") else "default"
    return lambda: target.create_target_machine(name, features, 2, reloc, "jitdefault", jit=True)


_engines: dict[str, Any] = {}


def build(key: str, what: str, write: Callable[[Any], None], names: Sequence[str]) -> list[int]:
    """The addresses of the routines that `write` puts into a module: from memory, disk or the compiler."""
    with internals.llvm_lock():
        if key not in _engines:
            machine, code = _machine()(), store.load(key)
            with nullcontext() if code else store.compiling(what):
                if not code:
                    module = ir.Module()
                    module.triple = binding.get_process_triple()
                    write(module)
                    code = machine.emit_object(binding.parse_assembly(str(module)))
                    store.save(key, code)
            engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
            engine.add_object_file(binding.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _engines[key] = engine
        return [_engines[key].get_function_address(name) for name in names]


@intrinsic
def run(typing_context, routine, arguments):  # type: ignore[no-untyped-def]
    """From a kernel, call the routine at an address with a tuple of up to eight integers."""

    def emit(context, builder, signature, values):  # type: ignore[no-untyped-def]
        given = cgutils.unpack_tuple(builder, values[1])
        unused = [INT(0)] * (len(_ROUTINE.args) - len(given))
        builder.call(builder.inttoptr(values[0], _ROUTINE.as_pointer()), given + unused)
        return context.get_dummy_value()

    return types.void(types.int64, types.UniTuple(types.int64, len(arguments))), emit
