"""A SIMD vector of eight doubles, for use inside kernels.

LLVM's loop vectoriser does poorly on the short rows of a decoder, so the inner loops use vectors
explicitly. LLVM maps them onto whatever registers the processor has. Nothing here checks bounds:
pad the last axis of every array to a multiple of `LANES`, with `padded` or `pad_rows`.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
LOWEST_EXPONENT = -400.0

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)
_LOG_2 = (0.693145751953125, 1.4286068203094173e-06)  # The first part multiplies exactly.


def padded(length: int) -> int:
    """The next multiple of the lane count."""
    return -(-length // LANES) * LANES


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two.

    A vector may start at any element: there is room for it after the last.
    """
    size = int(np.prod(shape))
    buffer = np.zeros(size + 2 * LANES)
    skip = -buffer.ctypes.data // 8 % LANES
    return buffer[skip : skip + size].reshape(shape)


def pad_rows(array: np.ndarray) -> np.ndarray:
    """An aligned copy whose last axis is padded with zeros."""
    copy = aligned_zeros(*array.shape[:-1], padded(array.shape[-1]))
    copy[..., : array.shape[-1]] = array
    return copy


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Float64x8")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _load(typing: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _vector(array, types.int64), emit


def _store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.int64, _vector), emit


def _broadcast(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), arguments[0], _INDEX(0))
        return _shuffle(builder, first, [0] * LANES)

    return _vector(types.float64), emit


def _add(builder: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right)


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _reduction(combine: Any) -> Any:
    def reduce(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            lanes = arguments[0]
            for distance in (4, 2, 1):
                others = _shuffle(builder, lanes, [i ^ distance for i in range(LANES)])
                lanes = combine(builder, lanes, others)
            return builder.extract_element(lanes, _INDEX(0))

        return types.float64(_vector), emit

    return intrinsic(reduce)


def _sum_rows(typing: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _address(context, builder, signature, arguments)
        rows = [builder.load(builder.gep(first, [_INDEX(row)]), align=8) for row in range(LANES)]
        # The sums of `reduce_sum`, but each addition serves two rows.
        for distance in (4, 2, 1):
            own = [lane + LANES * bool(lane & distance) for lane in range(LANES)]
            orders = [
                ir.Constant(ir.VectorType(_INDEX, LANES), [lane ^ flip for lane in own])
                for flip in (0, distance)
            ]
            rows = [
                builder.fadd(*(builder.shuffle_vector(*pair, order) for order in orders))
                for pair in zip(rows[:distance], rows[distance:], strict=True)
            ]
        return rows[0]

    return _vector(array, types.int64), emit


def _maximum(typing: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _larger(builder, *arguments)

    return _vector(_vector, _vector), emit


def _any_below(typing: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *arguments), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_vector, _vector), emit


def _exp(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def add_product(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=("contract",)), c, flags=("contract",))

        def constant(number: float) -> Any:
            return ir.Constant(_VECTOR, [number] * LANES)

        x = _larger(builder, arguments[0], constant(LOWEST_EXPONENT))
        # x = n log 2 + rest. Adding 1.5 × 2⁵² rounds n and leaves it in the lowest bits.
        rounder = constant(1.5 * 2**52 + 1023)
        shifted = add_product(x, constant(1 / math.log(2)), rounder)
        n = builder.fsub(shifted, rounder)
        rest = add_product(n, constant(-_LOG_2[1]), add_product(n, constant(-_LOG_2[0]), x))
        series = constant(1 / math.factorial(13))
        for power in range(12, -1, -1):
            series = add_product(series, rest, constant(1 / math.factorial(power)))
        integers = ir.VectorType(ir.IntType(64), LANES)
        bits = builder.shl(builder.bitcast(shifted, integers), ir.Constant(integers, [52] * LANES))
        return builder.fmul(series, builder.bitcast(bits, _VECTOR))

    return _vector(_vector), emit


load: Any = intrinsic(_load)  # (C-ordered array, flat position)
store: Any = intrinsic(_store)  # (array, flat position, vector)
broadcast: Any = intrinsic(_broadcast)  # one number in every lane
reduce_sum = _reduction(_add)  # the sum of the lanes
reduce_max = _reduction(_larger)  # the largest lane, if none is NaN
sum_rows: Any = intrinsic(_sum_rows)  # (array, flat position): the sums of the next eight vectors
maximum: Any = intrinsic(_maximum)  # (vector, vector), lane by lane
any_below: Any = intrinsic(_any_below)  # (vector, vector): is the first less in any lane?
exp: Any = intrinsic(_exp)  # exact to rounding up to 700; arguments are clipped at LOWEST_EXPONENT


def _define_operator(symbol: Any, instruction: str) -> None:
    @type_callable(symbol)
    def result_type(context: Any) -> Any:
        return lambda left, right: _vector if left == right == _vector else None

    @lower_builtin(symbol, _VectorType, _VectorType)
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
