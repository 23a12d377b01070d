"""SIMD values for numba: one number for each of `LANES` consecutive vectors of a stream.

LLVM's automatic vectorizer neither blocks for registers nor transposes, so the kernels state their
vectors outright. These are LLVM's generic vectors, which it maps to whatever the processor has.
The usual operators work on them, and a scalar on either side stands for every lane. Nothing
is reassociated, so a result does not depend on the lane in which it was computed.
"""

import operator
import os
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .compiler import intrinsic


def _has_wide_registers() -> bool:
    if config.CPU_FEATURES is not None:
        return "+avx512f" in config.CPU_FEATURES
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:
        return False


def _lane_count() -> int:
    """Either width runs on any processor, so ``HYBD_LANES`` lets one machine test both."""
    chosen = os.environ.get("HYBD_LANES")
    if chosen and chosen not in ("16", "32"):
        raise ValueError(f"HYBD_LANES must be 16 or 32, or unset, but it is {chosen!r}")
    # Two registers' worth on x86, so that every operation has an independent twin to overlap with.
    return int(chosen) if chosen else 32 if _has_wide_registers() else 16


LANES = _lane_count()
#: The complex numbers that fill the lanes, as pairs of real and imaginary parts.
PAIRS = LANES // 2


class Lanes(types.Type):  # type: ignore[misc]
    """The numba type of `LANES` float32, uint32 or float64 values."""

    def __init__(self, scalar: Any, element: Any) -> None:
        self.scalar = scalar
        self.vector = ir.VectorType(element, LANES)
        # A kernel's fingerprint holds this name, and so tells the widths apart.
        super().__init__(f"Lanes({LANES} x {scalar})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


_WORD = ir.IntType(32)
FLOATS = Lanes(types.float32, ir.FloatType())
WORDS = Lanes(types.uint32, _WORD)
DOUBLES = Lanes(types.float64, ir.DoubleType())


def shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    """Emit the vector of the picked elements of ``first`` followed by ``second``."""
    return builder.shuffle_vector(first, second, ir.VectorType(_WORD, len(picks))(picks))


def _spread(context: Any, builder: Any, value: Any, given: Any, lanes: Lanes) -> Any:
    if isinstance(given, Lanes):
        return value
    scalar = context.cast(builder, value, given, lanes.scalar)
    first = builder.insert_element(lanes.vector(ir.Undefined), scalar, _WORD(0))
    return shuffle(builder, first, first, [0] * LANES)


def _lanewise(emit: Callable[..., Any], given: Lanes, result: Lanes | None = None) -> Any:
    """An intrinsic whose one to three arguments are ``given`` lanes, or scalars to be spread."""

    def typed(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            pairs = zip(values, kinds, strict=True)
            return emit(builder, *(_spread(context, builder, *pair, given) for pair in pairs))

        fits = all(kind == given or isinstance(kind, types.Number) for kind in kinds)
        return ((result or given)(*kinds), generate) if fits else None

    by_arity = (
        lambda _, a: typed(a),
        lambda _, a, b: typed(a, b),
        lambda _, a, b, c: typed(a, b, c),
    )
    return intrinsic(by_arity[emit.__code__.co_argcount - 2])


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    suffix = f"v{kind.count}{kind.element.intrinsic_name}"
    signature = ir.FunctionType(kind, [kind] * len(values))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, values)


def _define_operator(symbol: Any, instructions: dict[Lanes, str]) -> None:
    def result(a: Any, b: Any) -> Any:
        kinds = {kind for kind in (a, b) if not isinstance(kind, types.Number)}
        return kinds.pop() if len(kinds) == 1 and kinds <= instructions.keys() else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, pairs = signature.return_type, zip(values, signature.args, strict=True)
        operands = [_spread(context, builder, *pair, lanes) for pair in pairs]
        return getattr(builder, instructions[lanes])(*operands)

    type_callable(symbol)(lambda _: result)
    for operands in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
        lower_builtin(symbol, *operands)(generate)


_define_operator(operator.add, {FLOATS: "fadd", WORDS: "add"})
_define_operator(operator.sub, {FLOATS: "fsub", WORDS: "sub"})
_define_operator(operator.mul, {FLOATS: "fmul", WORDS: "mul"})
_define_operator(operator.truediv, {FLOATS: "fdiv"})
_define_operator(operator.and_, {WORDS: "and_"})
_define_operator(operator.or_, {WORDS: "or_"})
_define_operator(operator.xor, {WORDS: "xor"})
_define_operator(operator.lshift, {WORDS: "shl"})
_define_operator(operator.rshift, {WORDS: "lshr"})


def _high_product(builder: Any, a: Any, b: Any) -> Any:
    # Even and odd lanes apart, as 64-bit halves: x86 multiplies these in place, without widening.
    pairs = ir.VectorType(ir.IntType(64), LANES // 2)
    low, shift = pairs([0xFFFFFFFF] * (LANES // 2)), pairs([32] * (LANES // 2))
    a, b = builder.bitcast(a, pairs), builder.bitcast(b, pairs)
    even = builder.mul(builder.and_(a, low), builder.and_(b, low))
    odd = builder.mul(builder.lshr(a, shift), builder.lshr(b, shift))
    even, odd = builder.bitcast(even, WORDS.vector), builder.bitcast(odd, WORDS.vector)
    return shuffle(builder, even, odd, [i + LANES if i % 2 else i + 1 for i in range(LANES)])


def _clip(builder: Any, x: Any, low: Any, high: Any) -> Any:
    x = builder.select(builder.fcmp_ordered(">", x, low), x, low)
    return builder.select(builder.fcmp_ordered("<", x, high), x, high)


def _times_i(builder: Any, x: Any) -> Any:
    picks = [lane - 1 if lane % 2 else LANES + lane + 1 for lane in range(LANES)]
    return shuffle(builder, x, builder.fneg(x), picks)


def _count_ones(builder: Any, x: Any) -> Any:
    octets = builder.bitcast(x, ir.VectorType(ir.IntType(8), 4 * LANES))
    return builder.bitcast(_call(builder, "ctpop", octets), WORDS.vector)


def _below(builder: Any, a: Any, b: Any) -> Any:
    return builder.sext(builder.icmp_unsigned("<", a, b), WORDS.vector)


floats = _lanewise(lambda _, x: x, FLOATS)
words = _lanewise(lambda _, x: x, WORDS)
#: ``first``, ``first + 1``, … across the lanes.
count_from = _lanewise(lambda b, first: b.add(first, WORDS.vector(list(range(LANES)))), WORDS)
#: ``x * y + z``, in one instruction where there is one.
fma = _lanewise(lambda b, x, y, z: _call(b, "fmuladd", x, y, z), FLOATS)
doubles = _lanewise(lambda _, x: x, DOUBLES)
double_fma = _lanewise(lambda b, x, y, z: _call(b, "fmuladd", x, y, z), DOUBLES)
sqrt = _lanewise(lambda b, x: _call(b, "sqrt", x), FLOATS)
floor = _lanewise(lambda b, x: _call(b, "floor", x), FLOATS)
#: For lanes that hold real and imaginary parts in turn.
times_i = _lanewise(_times_i, FLOATS)
#: ``clip(x, low, high)``; a NaN becomes ``low``.
clip = _lanewise(_clip, FLOATS)
#: The upper 32 bits of a product.
high_product = _lanewise(_high_product, WORDS)
#: All ones where the first is less than the second, else zero.
below = _lanewise(_below, WORDS)
#: The number of ones in each byte.
count_ones = _lanewise(_count_ones, WORDS)
from_signed = _lanewise(lambda b, x: b.sitofp(x, FLOATS.vector), WORDS, FLOATS)
from_unsigned = _lanewise(lambda b, x: b.uitofp(x, FLOATS.vector), WORDS, FLOATS)
truncate = _lanewise(lambda b, x: b.fptosi(x, WORDS.vector), FLOATS, WORDS)
#: The same bits, as the other type.
as_floats = _lanewise(lambda b, x: b.bitcast(x, FLOATS.vector), WORDS, FLOATS)
as_words = _lanewise(lambda b, x: b.bitcast(x, WORDS.vector), FLOATS, WORDS)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes, in float64."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        sums = builder.fpext(values[0], ir.VectorType(ir.DoubleType(), LANES))
        while (half := sums.type.count // 2) > 0:
            parts = (shuffle(builder, sums, sums, [*range(n, n + half)]) for n in (0, half))
            sums = builder.fadd(*parts)
        return builder.extract_element(sums, _WORD(0))

    return types.float64(FLOATS), generate


@intrinsic
def peek(_: Any, array: Any, index: Any) -> Any:
    """``array[index]``, without the test for a negative index that slows an inner loop."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.load(builder.gep(data, [values[1]]))

    return array.dtype(array, types.intp), generate


def _lanes_of(tile: Any) -> Lanes:
    return DOUBLES if tile.dtype == types.float64 else FLOATS


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(
        builder.bitcast(data, _lanes_of(signature.args[0]).vector.as_pointer()), [row]
    )


@intrinsic
def load(_: Any, tile: Any, row: Any) -> Any:
    """``tile[row]`` of a float32 or float64 array ``(rows, LANES)``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values), align=4)

    return _lanes_of(tile)(tile, row), generate


@intrinsic
def store(_: Any, tile: Any, row: Any, value: Any) -> Any:
    """``tile[row] = value``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row(context, builder, signature, values), align=4)

    return types.void(tile, row, _lanes_of(tile)), generate


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), FLOATS.vector.as_pointer())


@intrinsic
def load_at(_: Any, array: Any, index: Any) -> Any:
    """``array.flat[index : index + LANES]`` of a float32 array, or half as many of complex64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_element(context, builder, signature, values), align=4)

    return FLOATS(array, index), generate


@intrinsic
def store_at(_: Any, array: Any, index: Any, value: Any) -> Any:
    """``array.flat[index : index + LANES] = value``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _element(context, builder, signature, values), align=4)

    return types.void(array, index, FLOATS), generate
