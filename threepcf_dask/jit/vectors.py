"""A small notation for inner loops with explicit vectors.

A function decorated with `emitted` runs once, while Numba compiles its caller, and writes LLVM code.
So a Python `for` in it is unrolled and a Python `if` is decided at compile time, while `code.loop`
and `code.when` are the loops and branches that run. Arrays arrive as flat `Memory`, numbers as `Value`,
and named tuples keep their fields. Nothing checks bounds: callers size their buffers from the input.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from .target import AVX512

F64, F32 = ir.DoubleType(), ir.FloatType()
I64, I32, I16 = (ir.IntType(bits) for bits in (64, 32, 16))

# Where stores go to computed addresses, loops do this many loads first. On machines that guard against Spectre v4
# a load waits for the address of every store before it, which would otherwise chain each turn to the last.
UNROLL = 8


def _bits(scalar: ir.Type) -> int:
    return 64 if scalar == F64 else 32 if scalar == F32 else scalar.width


def _shaped(scalar: ir.Type, lanes: int) -> ir.Type:
    return ir.VectorType(scalar, lanes) if lanes > 1 else scalar


def _call_llvm(builder: ir.IRBuilder, name: str, result: ir.Type, operands: Sequence[Any]) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}", fnty=kind), operands)


def _arithmetic(real: str | None, integer: str | None, reflected: bool = False) -> Callable[["Value", Any], "Value"]:
    def operate(self: "Value", other: Any) -> "Value":
        operands = self._aligned(other)[:: -1 if reflected else 1]
        return Value(self.builder, getattr(self.builder, str(real if self.is_real else integer))(*operands))

    return operate


def _comparison(symbol: str) -> Callable[["Value", Any], "Value"]:
    def compare(self: "Value", other: Any) -> "Value":
        method = self.builder.fcmp_ordered if self.is_real else self.builder.icmp_signed
        return Value(self.builder, method(symbol, *self._aligned(other)))

    return compare


class Value:
    """A number or a vector of numbers. Each operator rounds once; only `fma` may fuse."""

    def __init__(self, builder: ir.IRBuilder, value: Any) -> None:
        self.builder, self.ir = builder, value
        self.lanes: int = getattr(value.type, "count", 1)
        self.scalar: ir.Type = getattr(value.type, "element", value.type)
        self.is_real = self.scalar in (F64, F32)

    def like(self, other: Any) -> "Value":
        """`other`, a Python number or a value, with this one's type and at least its lanes."""
        if not isinstance(other, Value):
            other = Value(self.builder, self.scalar(float(other) if self.is_real else other))
        return other.to(self.scalar).splat(self.lanes)

    def _aligned(self, other: Any) -> tuple[Any, Any]:
        other = self.like(other)
        return self.splat(other.lanes).ir, other.ir

    __add__, __radd__ = _arithmetic("fadd", "add"), _arithmetic("fadd", "add", True)
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", True)
    __mul__, __rmul__ = _arithmetic("fmul", "mul"), _arithmetic("fmul", "mul", True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", None), _arithmetic("fdiv", None, True)
    __rshift__ = _arithmetic(None, "ashr")
    __and__, __or__ = _arithmetic(None, "and_"), _arithmetic(None, "or_")
    __lt__, __le__, __gt__, __ge__ = (_comparison(symbol) for symbol in ("<", "<=", ">", ">="))
    equals, differs = _comparison("=="), _comparison("!=")

    def __neg__(self) -> "Value":
        return Value(self.builder, self.builder.fneg(self.ir))

    def __abs__(self) -> "Value":
        return self._call("fabs")

    def __bool__(self) -> bool:
        raise TypeError("this is known only at run time: use code.when or Value.choose")

    def _call(self, name: str, *others: Any) -> "Value":
        suffix = f"{f'v{self.lanes}' if self.lanes > 1 else ''}{'f' if self.is_real else 'i'}{_bits(self.scalar)}"
        operands = [self.ir, *(self.like(other).ir for other in others)]
        return Value(self.builder, _call_llvm(self.builder, f"{name}.{suffix}", self.ir.type, operands))

    def fma(self, factor: Any, addend: Any) -> "Value":
        """self * factor + addend, in one instruction where the processor has it."""
        return self._call("fmuladd", factor, addend)

    def sqrt(self) -> "Value":
        return self._call("sqrt")

    def inverse_root(self) -> "Value":
        """1 / sqrt(self) within two roundings, for numbers above zero. That of infinity is zero."""
        if not (AVX512 and self.lanes * _bits(self.scalar) == 512):
            return 1 / self.sqrt()
        # Roots and quotients are slow at this width. So a guess of 14 bits is corrected by the series of (1 - e)^-1/2.
        name = f"x86.avx512.rsqrt14.{'pd' if self.scalar == F64 else 'ps'}.512"
        finite = self < math.inf
        operands = [self.ir, self.like(0).ir, finite.as_integer().ir]
        guess = Value(self.builder, _call_llvm(self.builder, name, self.ir.type, operands))
        error = finite.choose((self * guess).fma(-guess, 1), 0)
        series = error.fma(5 / 16, 3 / 8).fma(error, 1 / 2) if self.scalar == F64 else 1 / 2
        return (guess * error).fma(series, guess)

    def high_product(self, factor: "Value") -> "Value":
        """Of 16-bit integers: self * factor / 65536, rounded down."""
        return ((self.to(I32) * factor.splat(self.lanes).to(I32)) >> 16).to(I16)

    def ones(self) -> "Value":
        """The number of set bits."""
        return self._call("ctpop")

    def compacted(self, mask: "Value") -> "Value":
        """With AVX-512, of sixteen 32-bit integers: those in the mask moved to the front."""
        name, operands = "x86.avx512.mask.compress.v16i32", [self.ir, self.ir, mask.ir]
        return Value(self.builder, _call_llvm(self.builder, name, self.ir.type, operands))

    def as_integer(self) -> "Value":
        """The bits of all lanes as one number, with lane 0 lowest."""
        return Value(self.builder, self.builder.bitcast(self.ir, ir.IntType(self.lanes * _bits(self.scalar))))

    def all(self) -> "Value":
        """Whether every lane of a mask is true."""
        return self.as_integer().equals(-1)

    def choose(self, if_true: "Value", if_false: Any) -> "Value":
        return Value(self.builder, self.builder.select(self.ir, if_true.ir, if_true.like(if_false).ir))

    def at_least(self, floor: Any) -> "Value":
        return (self > floor).choose(self, floor)

    def at_most(self, ceiling: Any) -> "Value":
        return (self < ceiling).choose(self, ceiling)

    def to(self, scalar: ir.Type) -> "Value":
        """Convert each lane. Reals are truncated to integers; masks and bytes count as unsigned."""
        if scalar == self.scalar:
            return self
        wider = _bits(scalar) > _bits(self.scalar)
        if scalar in (F64, F32):
            how = ("fpext" if wider else "fptrunc") if self.is_real else "sitofp"
        elif self.is_real:
            how = "fptosi"
        else:
            how = "trunc" if not wider else "zext" if _bits(self.scalar) <= 8 else "sext"
        return Value(self.builder, getattr(self.builder, how)(self.ir, _shaped(scalar, self.lanes)))

    def splat(self, lanes: int) -> "Value":
        if self.lanes > 1 or lanes == 1:
            return self
        first = self.builder.insert_element(ir.VectorType(self.scalar, lanes)(ir.Undefined), self.ir, I32(0))
        return Value(self.builder, first).pick([0] * lanes)

    def pick(self, lanes: Iterable[int], other: "Value | None" = None) -> "Value":
        """A vector of the given lanes, counting on through `other`."""
        order = list(lanes)
        if len(order) == 1:
            return Value(self.builder, self.builder.extract_element(self.ir, I32(order[0])))
        second = self if other is None else other
        mask = ir.VectorType(I32, len(order))(order)
        return Value(self.builder, self.builder.shuffle_vector(self.ir, second.ir, mask))

    def folded(self, lanes: int = 1) -> "Value":
        """Add the upper half to the lower until `lanes` are left."""
        half = self.lanes // 2
        return self if half < lanes else (self.pick(range(half)) + self.pick(range(half, 2 * half))).folded(lanes)


def joined(parts: Sequence[Value]) -> Value:
    """One vector of the lanes of 1, 2, 4 or 8 vectors."""
    if len(parts) == 1:
        return parts[0]
    left, right = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
    return left.pick(range(2 * left.lanes), right)


def _interleaved(a: Value, b: Value, run: int, start: int) -> Value:
    """From each four lanes of a and of b, two from `start` on: singly in turn, or as runs of two."""
    order = (0, a.lanes, 1, a.lanes + 1) if run == 1 else (0, 1, a.lanes, a.lanes + 1)
    return a.pick([four + start + step for four in range(0, a.lanes, 4) for step in order], b)


def lane_sums(vectors: Sequence[Value]) -> Value:
    """The sums over the lanes of four vectors, as one vector of four."""

    def pairwise_sums(a: Value, b: Value, run: int) -> Value:
        # Adds neighbouring runs of lanes in a and in b, and interleaves the results.
        starts = [start + source for start in range(0, a.lanes, 2 * run) for source in (0, a.lanes)]
        first = [start + step for start in starts for step in range(run)]
        return a.pick(first, b) + a.pick([lane + run for lane in first], b)

    a, b, c, d = vectors
    if a.scalar == F32:  # in the order below, LLVM would use slow horizontal additions
        left, right = (_interleaved(*pair, 1, 0) + _interleaved(*pair, 1, 2) for pair in ((a, b), (c, d)))
        return (_interleaved(left, right, 2, 0) + _interleaved(left, right, 2, 2)).folded(4)
    left, right = pairwise_sums(a, b, 1), pairwise_sums(c, d, 1)
    return joined([left, right]) if a.lanes == 2 else pairwise_sums(left, right, 2).folded(4)


def columns(rows: Sequence["Memory"]) -> list[Value]:
    """Transpose: from rows of four numbers, four vectors. Rows of float32 come in fours, and others in twos."""
    if rows[0].scalar == F32:
        a, b, c, d = (joined([row.load(0, 4) for row in rows[place::4]]) for place in range(4))
        halves = [(_interleaved(a, b, 1, start), _interleaved(c, d, 1, start)) for start in (0, 2)]
        return [_interleaved(left, right, 2, start) for left, right in halves for start in (0, 2)]
    count, result = len(rows), []
    for half in (0, 2):
        even, odd = (joined([row.load(half, 2) for row in rows[parity::2]]) for parity in (0, 1))
        for part in (0, 1):
            result.append(even.pick([lane + part + side for lane in range(0, count, 2) for side in (0, count)], odd))
    return result


class Memory:
    """A C-contiguous array, indexed by element from its start. `shape` is that of the whole array."""

    def __init__(self, builder: ir.IRBuilder, pointer: Any, scalar: ir.Type, shape: Sequence[Value] = ()) -> None:
        self.builder, self.pointer, self.scalar, self.shape = builder, pointer, scalar, shape

    def __add__(self, offset: Any) -> "Memory":
        index = offset.to(I64).ir if isinstance(offset, Value) else I64(offset)
        return Memory(self.builder, self.builder.gep(self.pointer, [index], inbounds=True), self.scalar, self.shape)

    def _address(self, index: Any, lanes: int) -> Any:
        return self.builder.bitcast((self + index).pointer, _shaped(self.scalar, lanes).as_pointer())

    def load(self, index: Any, lanes: int) -> Value:
        return Value(self.builder, self.builder.load(self._address(index, lanes), align=_bits(self.scalar) // 8))

    def __getitem__(self, index: Any) -> Value:
        return self.load(index, 1)

    def __setitem__(self, index: Any, value: Value) -> None:
        """Store a number, or a vector from this element on."""
        self.builder.store(value.to(self.scalar).ir, self._address(index, value.lanes), align=_bits(self.scalar) // 8)

    def store_bits(self, index: Any, mask: Value) -> None:
        """Store a mask in an array of bytes, with lane 0 in the lowest bit of the first."""
        self[index] = Value(self.builder, self.builder.bitcast(mask.ir, _shaped(self.scalar, mask.lanes // 8)))

    def add(self, index: Any, value: Value) -> None:
        self[index] = self.load(index, value.lanes) + value


class Variable:
    """A value that changes from one turn of a loop to the next. LLVM keeps it in a register."""

    def __init__(self, initial: Value) -> None:
        self._builder = initial.builder
        with self._builder.goto_entry_block():
            self._slot = self._builder.alloca(initial.ir.type)
        self.value = initial

    @property
    def value(self) -> Value:
        return Value(self._builder, self._builder.load(self._slot))

    @value.setter
    def value(self, new: Value) -> None:
        self._builder.store(new.ir, self._slot)


class Code:
    """Constants and control flow in the function being written."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder

    def constant(self, number: float, scalar: ir.Type = I64, lanes: int = 1) -> Value:
        return Value(self.builder, scalar(number)).splat(lanes)

    def indices(self, scalar: ir.Type, lanes: int) -> Value:
        """The vector 0, 1, 2, ..."""
        return Value(self.builder, ir.VectorType(scalar, lanes)([scalar(lane) for lane in range(lanes)]))

    def _index(self, number: Any) -> Value:
        return number.to(I64) if isinstance(number, Value) else self.constant(number)

    @contextmanager
    def repeat_while(self, condition: Callable[[], Value]) -> Iterator[None]:
        builder = self.builder
        test, body, done = (builder.append_basic_block(name) for name in ("test", "body", "done"))
        builder.branch(test)
        builder.position_at_end(test)
        builder.cbranch(condition().ir, body, done)
        builder.position_at_end(body)
        yield
        builder.branch(test).set_metadata("llvm.loop", self._leave_as_written())
        builder.position_at_end(done)

    def _leave_as_written(self) -> Any:
        """Loop hints against unrolling and vectorising, which only add code and compile time here."""
        module = self.builder.module
        hints = [["llvm.loop.unroll.disable"], ["llvm.loop.isvectorized", I32(1)]]
        node = module.add_metadata([f"loop {len(module.metadata)}"])
        node.operands = (node, *(module.add_metadata(hint) for hint in hints))
        return node

    @contextmanager
    def loop(self, start: Any, stop: Any, step: Any = 1) -> Iterator[Value]:
        counter, end = Variable(self._index(start)), self._index(stop)
        with self.repeat_while(lambda: counter.value < end):
            now = counter.value
            yield now
            counter.value = now + step

    @contextmanager
    def when(self, condition: Value, likely: bool | None = None) -> Iterator[None]:
        with self.builder.if_then(condition.ir, likely=likely):
            yield

    def cases(self, selector: Value, options: Iterable[int]) -> Iterator[int]:
        """Write the body of a `for` over this once for each option; the one equal to `selector` runs.

        Any other value stops the process, since skipping the work would give a wrong count.
        """
        builder = self.builder
        done, unknown = builder.append_basic_block("done"), builder.append_basic_block("unknown")
        switch = builder.switch(selector.ir, unknown)
        builder.position_at_end(unknown)
        _call_llvm(builder, "trap", ir.VoidType(), [])
        builder.unreachable()
        for option in options:
            block = builder.append_basic_block("case")
            switch.add_case(selector.scalar(option), block)
            builder.position_at_end(block)
            yield option
            builder.branch(done)
        builder.position_at_end(done)
