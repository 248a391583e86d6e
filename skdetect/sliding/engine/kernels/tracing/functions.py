"""NumPy's elementwise functions for the values of a kernel, and the making of packs."""

from .. import LANES
from ._code import BOOL, MASK, REAL, VECTOR, Register, cast, emit, intrinsic
from ._values import Number, Value, alike, padded, value, widen


def where(condition: Value, yes: Number, no: Number) -> Value:
    test, chosen = condition.only, []
    count = 1 + max(term.plane for each in (yes, no) for term in value(each).terms())
    for a, b in zip(padded(yes, count), padded(no, count), strict=True):
        a, b = alike(widen(a, VECTOR) if test.type == MASK else a, b)
        chosen.append(emit(a.type, f"select {test}, {a}, {b}"))
    return Value.of(*chosen)


def minimum(a: Number, b: Number) -> Value:
    """Return the lesser number, or ``a`` if either is NaN; so too for `maximum`."""
    return where(value(b) < a, b, a)


def maximum(a: Number, b: Number) -> Value:
    return where(value(b) > a, b, a)


def clip(number: Number, low: Number, high: Number) -> Value:
    return minimum(maximum(number, low), high)


def sqrt(real: Value) -> Value:
    return Value.of(intrinsic("sqrt", real.only))


def trailing_zeros(integer: Value) -> Value:
    return Value.of(intrinsic("cttz", integer.only, Register(BOOL, "0")))


def any_lane(mask: Value) -> Value:
    return Value.of(emit(BOOL, f"icmp ne {cast('bitcast', mask.only, f'i{LANES}')}, 0"))


def pack(lanes: "Number | list[Value]") -> Value:
    """Return the pack of eight numbers, or of one number in every lane."""
    if not isinstance(lanes, list):
        return Value.of(*(widen(each, VECTOR) for each in value(lanes).planes()))
    planes = []
    for parts in zip(*(each.planes() for each in lanes), strict=True):
        vector = Register(VECTOR, "undef")
        for lane, part in enumerate(parts):
            vector = emit(VECTOR, f"insertelement {vector}, {widen(part, REAL)}, i32 {lane}")
        planes.append(vector)
    return Value.of(*planes)
