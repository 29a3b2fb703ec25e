"""Explicit vector code, written with llvmlite (Numba's code generator) and called from Numba kernels.

Numba's own loops get neither a vector math library nor, on many CPUs, the full register width.
No fast-math flag is set here: arithmetic is IEEE, and fused only where `fma` says so.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lrx.kernels import internals, store
from lrx.kernels.memory import DOUBLE_BYTES, Address

_FEATURES = store.processor().features.split(",")
_ARM = binding.get_process_triple().startswith(("aarch64", "arm64"))
LANES = 8 if "+avx512f" in _FEATURES else 4
REGISTERS = 32 if LANES == 8 else 16
HAS_FMA = _ARM or "+fma" in _FEATURES

DOUBLE, INT = ir.DoubleType(), ir.IntType(64)
# Every routine takes eight integers: addresses, strides (in bytes) and counts.
_ROUTINE = ir.FunctionType(ir.VoidType(), [INT] * 8)
_OPTIMISATION_LEVEL = 2


class Vec:
    """A vector of doubles, of 64-bit integers or of truth values in the routine being written."""

    def __init__(self, code: Routine, value: ir.Value) -> None:
        self.code, self.value = code, value

    def _peer(self, other: Vec | float) -> ir.Value:
        if isinstance(other, Vec):
            return other.value
        return ir.Constant(self.value.type, [other] * self.code.width)

    def _emit(self, instruction: str, other: Vec | float, *prefix: str) -> Vec:
        return Vec(self.code, getattr(self.code.builder, instruction)(*prefix, self.value, self._peer(other)))

    def __add__(self, other: Vec | float) -> Vec:
        instruction = "fadd" if self.value.type.element == DOUBLE else "add"
        return self._emit(instruction, other)

    def __sub__(self, other: Vec | float) -> Vec:
        instruction = "fsub" if self.value.type.element == DOUBLE else "sub"
        return self._emit(instruction, other)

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

    def not_below(self, other: Vec | float) -> Vec:
        """True for NaN too."""
        return self._emit("fcmp_unordered", other, ">=")

    def equals(self, other: Vec | float) -> Vec:
        return self._emit("fcmp_ordered", other, "==")

    def is_nan(self) -> Vec:
        return self._emit("fcmp_unordered", self, "uno")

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
        code = self.code
        return Vec(code, code.builder.select(self.value, code.as_vector(chosen).value, code.as_vector(otherwise).value))

    def registers(self) -> list[ir.Value]:
        """Its parts of one register each."""
        return [self.code.shuffle(self.value, range(k, k + LANES)) for k in range(0, self.code.width, LANES)]

    def any(self) -> ir.Value:
        """Whether any lane is true. The registers are joined first, which is cheaper than packing each.

        On a common path, ask this of a single comparison: without AVX-512, combining two takes some twenty shuffles.
        """
        builder = self.code.builder
        wide = Vec(self.code, builder.sext(self.value, ir.VectorType(INT, self.code.width)))
        joined = reduce(builder.or_, wide.registers())
        signs = builder.icmp_signed("<", joined, ir.Constant(joined.type, None))
        packed = builder.bitcast(signs, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    def first(self) -> ir.Value:
        return self.code.builder.extract_element(self.value, INT(0))


def _integer(value: ir.Value | int) -> ir.Value:
    return INT(value) if isinstance(value, int) else value


class Routine:
    """One function under construction, working on `width` doubles at a time."""

    def __init__(self, module: ir.Module, name: str, width: int) -> None:
        function = ir.Function(module, _ROUTINE, name)
        function.attributes.add("nounwind")
        self.args, self.width, self.vector = function.args, width, ir.VectorType(DOUBLE, width)
        self.builder = ir.IRBuilder(function.append_basic_block())

    def call(self, name: str, result: ir.Type, args: Sequence[ir.Value]) -> ir.Value:
        module = self.builder.module
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(result, [arg.type for arg in args]), name)
        return self.builder.call(module.globals[name], args)

    def constant(self, value: float) -> Vec:
        return Vec(self, ir.Constant(self.vector, [float(value)] * self.width))

    def as_vector(self, value: Vec | float) -> Vec:
        return value if isinstance(value, Vec) else self.constant(value)

    def at(self, address: ir.Value, index: ir.Value | int, stride: ir.Value | int = DOUBLE_BYTES) -> ir.Value:
        """The address of an element, or of a row that is `stride` bytes long."""
        return self.builder.add(address, self.builder.mul(_integer(index), _integer(stride)))

    def read(self, address: ir.Value, kind: ir.Type) -> ir.Value:
        return self.builder.load(self.builder.inttoptr(address, kind.as_pointer()), align=DOUBLE_BYTES, typ=kind)

    def write(self, address: ir.Value, value: ir.Value) -> None:
        self.builder.store(value, self.builder.inttoptr(address, value.type.as_pointer()), align=DOUBLE_BYTES)

    def load(self, address: ir.Value) -> Vec:
        return Vec(self, self.read(address, self.vector))

    def broadcast(self, address: ir.Value) -> Vec:
        one = self.builder.insert_element(self.constant(0).value, self.read(address, DOUBLE), INT(0))
        return Vec(self, self.shuffle(one, [0] * self.width))

    def shuffle(self, value: ir.Value, lanes: Sequence[int]) -> ir.Value:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
        return self.builder.shuffle_vector(value, value, mask)

    @contextmanager
    def loop(self, stop: ir.Value, step: int, carried: list[Vec] | None = None) -> Iterator[ir.Value]:
        """`for index in range(0, stop, step)`. The body replaces the entries of `carried` in place."""
        builder, carried = self.builder, carried or []
        entry = builder.block
        head, body, done = (builder.append_basic_block() for _ in range(3))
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

    def patched(self, value: Vec, condition: ir.Value, replacement: Callable[[], Vec], rare: bool = True) -> Vec:
        """`replacement() if condition else value`, as a real branch."""
        before = self.builder.block
        with self.builder.if_then(condition, likely=False if rare else None):
            other, last = replacement(), self.builder.block
        phi = self.builder.phi(self.vector)
        phi.add_incoming(value.value, before)
        phi.add_incoming(other.value, last)
        return Vec(self, phi)

    def by_lane(self, scalar: Callable[..., ir.Value], *args: Vec) -> Vec:
        """Apply scalar code to each lane in turn."""
        with self.builder.goto_entry_block():
            self.builder.position_at_start(self.builder.block)
            slots = [self.builder.ptrtoint(self.builder.alloca(self.vector), INT) for _ in args]
        for slot, arg in zip(slots, args, strict=True):
            self.write(slot, arg.value)
        with self.loop(INT(self.width), 1) as lane:
            values = [self.read(self.at(slot, lane), DOUBLE) for slot in slots]
            self.write(self.at(slots[0], lane), scalar(*values))
        return self.load(slots[0])

    def libm(self, name: str, *args: Vec) -> Vec:
        return self.by_lane(lambda *lanes: self.call(name, DOUBLE, lanes), *args)


def _new_machine() -> binding.TargetMachine:
    """An engine takes its machine over, so each needs a new one."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = store.processor()
    target = binding.Target.from_triple(binding.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"  # as Numba chooses for its own code
    return target.create_target_machine(name, features, _OPTIMISATION_LEVEL, relocation, "jitdefault", jit=True)


# An engine owns its code, whose addresses the kernels hold, so none is ever dropped.
_engines: dict[str, binding.ExecutionEngine] = {}


def build(key: str, what: str, write: Callable[[ir.Module], None], names: Sequence[str]) -> list[Address]:
    """The addresses of the routines that `write` puts into a module: from memory, disk or the compiler."""
    with internals.llvm_lock():
        if key not in _engines:
            machine = _new_machine()
            code = store.load(key)
            if code is None:
                with store.compiling(what):
                    code = _compiled(write, machine)
                store.save(key, code)
            engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
            engine.add_object_file(binding.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _engines[key] = engine
        return [_engines[key].get_function_address(name) for name in names]


def _compiled(write: Callable[[ir.Module], None], machine: binding.TargetMachine) -> bytes:
    module = ir.Module()
    module.triple, module.data_layout = binding.get_process_triple(), str(machine.target_data)
    write(module)
    parsed = binding.parse_assembly(str(module))
    parsed.verify()  # LLVM would abort the process on code that is not well formed
    return machine.emit_object(parsed)


@intrinsic
def run(typing_context, routine, arguments):  # type: ignore[no-untyped-def]
    """From a kernel, call the routine at an address with a tuple of up to eight integers."""

    def emit(context, builder, signature, values):  # type: ignore[no-untyped-def]
        given = cgutils.unpack_tuple(builder, values[1])
        unused = [INT(0)] * (len(_ROUTINE.args) - len(given))
        builder.call(builder.inttoptr(values[0], _ROUTINE.as_pointer()), given + unused)
        return context.get_dummy_value()

    return types.void(types.int64, types.UniTuple(types.int64, len(arguments))), emit
