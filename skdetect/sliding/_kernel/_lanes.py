"""Numba intrinsics for packs: one number from each of eight lines, in SIMD lanes.

A complex pack is eight real parts followed by eight imaginary ones. Every operation takes its
kind from its arguments, so one kernel serves real and complex data. LLVM splits the vectors on
processors with narrower registers.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from . import LANES

intrinsic: Any = extending.intrinsic  # callers do not pass the first argument of each definition

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)
_ZERO = ir.Constant(_VECTOR, [0.0] * LANES)


class Pack(types.Type):
    """The Numba type of a pack with one or two planes."""

    def __init__(self, planes: int) -> None:
        self.planes = planes
        super().__init__(name=f"Pack{planes}")


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack) -> None:
        super().__init__(manager, pack, ir.ArrayType(_VECTOR, pack.planes))


def _pack_of(scalar: Any) -> Pack:
    return Pack(2 if isinstance(scalar, types.Complex) else 1)


def _planes(builder: Any, pack: Any) -> list[Any]:
    return cgutils.unpack_tuple(builder, pack, pack.type.count)


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, vectors)


def _pointers(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> list[Any]:
    planes = _pack_of(kind.dtype).planes
    data = context.make_array(kind)(context, builder, array).data
    first = builder.mul(index, index.type(planes))
    base = builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [first])
    return [builder.gep(base, [_INDEX(plane)]) for plane in range(planes)]


def _load(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    pointers = _pointers(context, builder, kind, array, index)
    return cgutils.pack_array(builder, [builder.load(each, align=8) for each in pointers])


def _store(context: Any, builder: Any, kind: Any, array: Any, index: Any, pack: Any) -> None:
    pointers = _pointers(context, builder, kind, array, index)
    for pointer, plane in zip(pointers, _planes(builder, pack), strict=True):
        builder.store(plane, pointer, align=8)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return pack number ``index`` of a flat array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _load(context, builder, signature.args[0], *args)

    return _pack_of(array.dtype)(array, types.intp), generate


@intrinsic
def load_each(_: Any, array: Any, starts: Any, offset: Any) -> Any:
    """Return the tuple of packs number ``start + offset``, for a tuple of starts."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        indices = (builder.add(start, args[2]) for start in cgutils.unpack_tuple(builder, args[1]))
        packs = [_load(context, builder, signature.args[0], args[0], index) for index in indices]
        return context.make_tuple(builder, signature.return_type, packs)

    return types.UniTuple(_pack_of(array.dtype), starts.count)(array, starts, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, pack: Any) -> Any:
    """Overwrite pack number ``index`` of a flat array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _store(context, builder, signature.args[0], *args)

    return types.void(array, types.intp, pack), generate


def _stretch(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@intrinsic
def load_at(_: Any, array: Any, index: Any) -> Any:
    """Return the eight values of a real array from ``index`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _stretch(context, builder, array, *args)
        return cgutils.pack_array(builder, [builder.load(pointer, align=8)])

    return Pack(1)(array, types.intp), generate


@intrinsic
def store_at(_: Any, array: Any, index: Any, pack: Any) -> Any:
    """Overwrite the eight values of a real array from ``index`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _stretch(context, builder, array, *args[:2])
        builder.store(_planes(builder, args[2])[0], pointer, align=8)

    return types.void(array, types.intp, pack), generate


@intrinsic
def gather(_: Any, array: Any, starts: Any, offset: Any) -> Any:
    """Return the pack whose lanes are ``array[start + offset]``, for a tuple of starts."""
    pack = _pack_of(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        planes = [_ZERO] * pack.planes
        for position, start in enumerate(cgutils.unpack_tuple(builder, args[1])):
            lane, index = _INDEX(position), builder.add(start, args[2])
            parts = _parts(builder, builder.load(builder.gep(data, [index]), align=8))
            planes = [
                builder.insert_element(*pair, lane) for pair in zip(planes, parts, strict=True)
            ]
        return cgutils.pack_array(builder, planes)

    return pack(array, starts, types.intp), generate


def _parts(builder: Any, scalar: Any) -> list[Any]:
    return [scalar] if scalar.type == ir.DoubleType() else cgutils.unpack_tuple(builder, scalar, 2)


def _spread(builder: Any, parts: list[Any]) -> list[Any]:
    everywhere = ir.Constant(ir.VectorType(_INDEX, LANES), [0] * LANES)
    firsts = (builder.insert_element(_ZERO, part, _INDEX(0)) for part in parts)
    return [builder.shuffle_vector(each, each, everywhere) for each in firsts]


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return a pack with the same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.pack_array(builder, _spread(builder, _parts(builder, args[0])))

    return _pack_of(value)(value), generate


def _on_planes(operation: Callable[..., list[Any]]) -> Callable[..., Any]:
    """Turn a function of lists of planes into a code generator."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.pack_array(builder, operation(builder, *(_planes(builder, a) for a in args)))

    return generate


def _multiply_add(
    builder: Any, total: list[Any], a: list[Any], b: list[Any], subtract: bool, conjugate: bool
) -> list[Any]:
    """Return the planes of ``total +- a * b``, with ``b`` conjugated or not."""
    for i, x in enumerate(a):
        for j, y in enumerate(b):
            negative = subtract ^ (i + j == 2) ^ (conjugate and j == 1)
            factor = builder.fneg(x) if negative else x
            total[i ^ j] = _call(builder, "fmuladd", factor, y, total[i ^ j])
    return total


def _accumulator(subtract: bool, conjugate: bool) -> Any:
    generate = _on_planes(partial(_multiply_add, subtract=subtract, conjugate=conjugate))
    return intrinsic(lambda _, total, a, b: (total(total, a, b), generate))


add_product = _accumulator(subtract=False, conjugate=False)
add_inner = _accumulator(subtract=False, conjugate=True)
subtract_product = _accumulator(subtract=True, conjugate=False)
subtract_inner = _accumulator(subtract=True, conjugate=True)


@intrinsic
def add_inners(_: Any, total: Any, a: Any, b: Any) -> Any:
    """Return ``total`` plus the sum of ``x * conj(y)`` over two tuples of packs."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        planes = _planes(builder, args[0])
        for pair in zip(*(cgutils.unpack_tuple(builder, each) for each in args[1:]), strict=True):
            x, y = (_planes(builder, each) for each in pair)
            planes = _multiply_add(builder, planes, x, y, subtract=False, conjugate=True)
        return cgutils.pack_array(builder, planes)

    return total(total, a, b), generate


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    """Return ``a + b``."""
    return a(a, b), _on_planes(lambda builder, a, b: list(map(builder.fadd, a, b)))


@intrinsic
def scale(_: Any, a: Any, factor: Any) -> Any:
    """Return ``a`` times a real pack."""
    return a(a, factor), _on_planes(lambda builder, a, f: [builder.fmul(x, f[0]) for x in a])


@intrinsic
def real(_: Any, a: Any) -> Any:
    """Return the real part."""
    return Pack(1)(a), _on_planes(lambda builder, a: a[:1])


@intrinsic
def add_energy(_: Any, total: Any, a: Any) -> Any:
    """Return the real pack ``total + |a|**2``."""

    def operation(builder: Any, total: list[Any], a: list[Any]) -> list[Any]:
        for plane in a:
            total[0] = _call(builder, "fmuladd", plane, plane, total[0])
        return total

    return total(total, a), _on_planes(operation)


@intrinsic
def inverse_root(_: Any, a: Any) -> Any:
    """Return ``1 / sqrt(a)`` of a real pack."""
    one = ir.Constant(_VECTOR, [1.0] * LANES)
    return a(a), _on_planes(lambda builder, a: [builder.fdiv(one, _call(builder, "sqrt", a[0]))])


@intrinsic
def add_size(_: Any, total: Any, a: Any) -> Any:
    """Return the real pack ``total + |a.real| + |a.imag|``, which cannot underflow."""

    def operation(builder: Any, total: list[Any], a: list[Any]) -> list[Any]:
        return [
            builder.fadd(total[0], reduce(builder.fadd, [_call(builder, "fabs", x) for x in a]))
        ]

    return total(total, a), _on_planes(operation)


@intrinsic
def nan_if_zero(_: Any, a: Any, size: Any) -> Any:
    """Return ``a``, with NaN in the lanes where the real pack ``size`` is zero."""

    def operation(builder: Any, a: list[Any], size: list[Any]) -> list[Any]:
        nan = ir.Constant(_VECTOR, [float("nan")] * LANES)
        return [builder.select(builder.fcmp_ordered("==", size[0], _ZERO), nan, x) for x in a]

    return a(a, size), _on_planes(operation)


@intrinsic
def subtract(_: Any, a: Any, b: Any) -> Any:
    """Return ``a - b``."""
    return a(a, b), _on_planes(lambda builder, a, b: list(map(builder.fsub, a, b)))


@intrinsic
def divide(_: Any, a: Any, b: Any) -> Any:
    """Return ``a`` over a real pack."""
    return a(a, b), _on_planes(lambda builder, a, b: [builder.fdiv(x, b[0]) for x in a])


@intrinsic
def if_above(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """Return ``yes`` in the lanes where ``a > b``, and ``no`` in the others, NaN among them."""

    def operation(builder: Any, a: list[Any], b: list[Any], *choices: list[Any]) -> list[Any]:
        above = builder.fcmp_ordered(">", a[0], b[0])
        return [builder.select(above, *pair) for pair in zip(*choices, strict=True)]

    return yes(a, b, yes, no), _on_planes(operation)


@intrinsic
def any_above(_: Any, a: Any, b: Any) -> Any:
    """Tell whether ``a > b`` in some lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        above = builder.fcmp_ordered(">", *(_planes(builder, each)[0] for each in args))
        bits = builder.bitcast(above, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, b), generate


# The rest treat a pack as eight adjacent entries of one matrix's row.


def _doubles(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> list[Any]:
    """Return the parts of the number that starts ``index`` doubles into an array of packs."""
    data = context.make_array(kind)(context, builder, array).data
    first = builder.gep(builder.bitcast(data, ir.DoubleType().as_pointer()), [index])
    planes = range(_pack_of(kind.dtype).planes)
    return [builder.load(builder.gep(first, [_INDEX(LANES * plane)])) for plane in planes]


@intrinsic
def entry(_: Any, array: Any, index: Any, lane: Any) -> Any:
    """Return the number in one lane of pack number ``index``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        size = args[1].type(LANES * _pack_of(array.dtype).planes)
        start = builder.add(builder.mul(args[1], size), args[2])
        parts = _doubles(context, builder, array, args[0], start)
        return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)

    return array.dtype(array, types.intp, types.intp), generate


@intrinsic
def pick(_: Any, array: Any, starts: Any, offset: Any) -> Any:
    """Return `gather` from an array of packs, whose starts and offset count doubles."""
    pack = _pack_of(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        planes = [_ZERO] * pack.planes
        for lane, start in enumerate(cgutils.unpack_tuple(builder, args[1])):
            parts = _doubles(context, builder, array, args[0], builder.add(start, args[2]))
            pairs = zip(planes, parts, strict=True)
            planes = [builder.insert_element(*pair, _INDEX(lane)) for pair in pairs]
        return cgutils.pack_array(builder, planes)

    return pack(array, starts, types.intp), generate


@intrinsic
def subtract_tile(_: Any, array: Any, to: Any, left: Any, right: Any, count: Any) -> Any:
    """Take ``A^H B`` from eight packs, where A and B are ``count`` packs at ``left`` and ``right``.

    It keeps as many of the eight sums in registers as the processor has room for.
    """
    planes = _pack_of(array.dtype).planes

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (work, to, left, right, count), number = args, args[1].type
        rows = LANES if "+avx512f" in context.codegen().magic_tuple()[2] else 4 // planes
        for first in range(0, LANES, rows):
            lanes = range(first, first + rows)
            places = [builder.add(to, number(lane)) for lane in lanes]
            sums = [
                cgutils.alloca_once_value(builder, _load(context, builder, array, work, place))
                for place in places
            ]
            with cgutils.for_range(builder, count) as loop:
                row = _load(context, builder, array, work, builder.add(right, loop.index))
                start = builder.mul(builder.add(left, loop.index), number(LANES * planes))
                for lane, total in zip(lanes, sums, strict=True):
                    parts = _doubles(
                        context, builder, array, work, builder.add(start, number(lane))
                    )
                    old, factor = _planes(builder, builder.load(total)), _spread(builder, parts)
                    new = _multiply_add(builder, old, _planes(builder, row), factor, True, True)
                    builder.store(cgutils.pack_array(builder, new), total)
            for place, total in zip(places, sums, strict=True):
                _store(context, builder, array, work, place, builder.load(total))

    return types.void(array, *[types.intp] * 4), generate
