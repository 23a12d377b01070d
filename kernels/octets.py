"""SIMD values for numba: `OCTETS` bytes at a time, for soft bits and hard ones.

As in `lanes`, these are LLVM's generic vectors, so every processor gives the same results. Arrays
are flat and are addressed in bytes, at any alignment and without a check of bounds: an array
needs `OCTETS` bytes of room after the last one that matters.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from .compiler import intrinsic
from .lanes import LANES, shuffle

#: One register's worth with AVX-512 or AVX2.
OCTETS = 2 * LANES

_VECTOR = ir.VectorType(ir.IntType(8), OCTETS)
_FLAGS = ir.VectorType(ir.IntType(1), OCTETS)
_MASK = ir.IntType(OCTETS)
_ZERO = _VECTOR([0] * OCTETS)
# Bits are packed most significant first, and LLVM packs them least significant first.
_BIT_ORDER = [lane ^ 7 for lane in range(OCTETS)]


class _Octets(types.Type):  # type: ignore[misc]
    pass


@register_model(_Octets)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, octets: _Octets) -> None:
        super().__init__(manager, octets, _VECTOR)


_OCTETS = _Octets("Octets")


def new_octets(count: int, dtype: type = np.int8) -> Any:
    """``count`` zero bytes on a cache-line boundary, and the room after them."""
    room: Any = np.zeros(count + 128, dtype)
    first = -room.ctypes.data % 64
    return room[first : first + count + 64]


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _OCTETS:
        return value
    scalar = context.cast(builder, value, kind, types.int8)
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return shuffle(builder, first, first, [0] * OCTETS)


def _lanewise(emit: Callable[..., Any], result: Any = _OCTETS) -> Any:
    """An intrinsic whose arguments are octets, or integers that stand for every lane."""

    def typed(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            pairs = zip(values, kinds, strict=True)
            return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

        return result(*kinds), generate

    by_arity: dict[int, Callable[..., Any]] = {
        1: lambda _, a: typed(a),
        2: lambda _, a, b: typed(a, b),
        4: lambda _, a, b, c, d: typed(a, b, c, d),
    }
    return intrinsic(by_arity[emit.__code__.co_argcount - 1])


def _named(name: str) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * 2)
        function = cgutils.get_or_insert_function(
            builder.module, signature, f"llvm.{name}.v{OCTETS}i8"
        )
        return builder.call(function, [a, b])

    return _lanewise(emit)


def _negative(builder: Any, x: Any) -> Any:
    return builder.icmp_signed("<", x, _ZERO)


def _negate_where(builder: Any, x: Any, sign: Any) -> Any:
    return builder.select(_negative(builder, sign), builder.sub(_ZERO, x), x)


def _any_below(builder: Any, x: Any, limit: Any) -> Any:
    found = builder.bitcast(builder.icmp_signed("<", x, limit), _MASK)
    return builder.icmp_unsigned("!=", found, _MASK(0))


def _first(builder: Any, count: Any) -> Any:
    return builder.sext(builder.icmp_signed("<", _VECTOR(list(range(OCTETS))), count), _VECTOR)


octets = _lanewise(lambda _, x: x)
xor = _lanewise(lambda b, x, y: b.xor(x, y))
both = _lanewise(lambda b, x, y: b.and_(x, y))
saturating_plus, saturating_minus = _named("sadd.sat"), _named("ssub.sat")
signed_min, signed_max = _named("smin"), _named("smax")
#: Of unsigned bytes, such as magnitudes. `excess` is the difference, or 0 if that is negative.
least, most, excess = _named("umin"), _named("umax"), _named("usub.sat")
#: The absolute value, unsigned: that of −128 is 128.
magnitude = _lanewise(lambda b, x: _negate_where(b, x, x))
#: ``negate_where(x, sign)`` is −x where ``sign`` is negative, and x elsewhere.
negate_where = _lanewise(_negate_where)
#: ``if_equal(a, b, x, y)`` is x where a equals b, and y elsewhere.
if_equal = _lanewise(lambda b, p, q, x, y: b.select(b.icmp_signed("==", p, q), x, y))
#: Whether any signed lane is below a limit.
any_below = _lanewise(_any_below, types.boolean)
#: All ones in so many lanes, at most 127, and zeros in the rest.
first_lanes = _lanewise(_first)


def _pointer(context: Any, builder: Any, signature: Any, values: Any, to: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    at = context.cast(builder, values[1], signature.args[1], types.intp)
    byte = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [at])
    return builder.bitcast(byte, to.as_pointer())


def _reader(stored: Any, result: Any, convert: Callable[..., Any] = lambda _, x: x) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, signature, values, stored)
        return convert(builder, builder.load(pointer, align=1))

    return intrinsic(lambda _, array, at: (result(array, at), generate))


def _writer(stored: Any, convert: Callable[..., Any] = lambda _, x: x) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pointer(context, builder, signature, values, stored)
        builder.store(convert(builder, values[2]), pointer, align=1)

    return intrinsic(lambda _, array, at, x: (types.void(array, at, _OCTETS), generate))


def _unpack(builder: Any, mask: Any) -> Any:
    spread = builder.sext(builder.bitcast(mask, _FLAGS), _VECTOR)
    return shuffle(builder, spread, spread, _BIT_ORDER)


def _pack(builder: Any, x: Any) -> Any:
    return builder.bitcast(_negative(builder, shuffle(builder, x, x, _BIT_ORDER)), _MASK)


#: ``read(array, at)`` and ``write(array, at, x)``.
read, write = _reader(_VECTOR, _OCTETS), _writer(_VECTOR)
#: The same for packed bits, of which a 1 is a negative lane.
read_bits, write_bits = _reader(_MASK, _OCTETS, _unpack), _writer(_MASK, _pack)
#: Eight bytes as one number, the first one lowest.
read_word = _reader(ir.IntType(64), types.uint64)
