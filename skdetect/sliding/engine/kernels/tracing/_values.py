"""Numbers in a kernel, and their arithmetic."""

import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

from .. import LANES
from ._code import BOOL, INT, MASK, REAL, VECTOR, Register, cast, emit, intrinsic

Number: TypeAlias = "Value | float | complex"


class _Term(NamedTuple):
    plane: int  # 0 for the real part, and 1 for the imaginary one
    negative: bool
    register: Register


def widen(register: Register, kind: str) -> Register:
    """Convert along the chain from truth values through integers and reals to packs."""
    if register.type == BOOL and kind not in (BOOL, MASK):
        register = cast("zext", register, INT)
    if register.type == INT and kind != INT:
        register = cast("sitofp", register, REAL)
    if register.type != kind:
        first = emit(kind, f"insertelement {kind} undef, {register}, i32 0")
        return emit(kind, f"shufflevector {first}, {first}, <{LANES} x i32> zeroinitializer")
    return register


def alike(a: Register, b: Register) -> tuple[Register, Register]:
    kind = max(a.type, b.type, key=(BOOL, MASK, INT, REAL, VECTOR).index)
    return widen(a, kind), widen(b, kind)


def _binary(on_integers: str, on_reals: str, a: Register, b: Register) -> Register:
    a, b = alike(a, b)
    operation = on_reals if a.type in (REAL, VECTOR) else on_integers
    kind = a.type if "cmp" not in operation else MASK if a.type == VECTOR else BOOL
    return emit(kind, f"{operation} {a}, {b.name}")


def _operator(on_integers: str, on_reals: str = "") -> Callable[["Value", Any], "Value"]:
    return lambda a, b: Value.of(_binary(on_integers, on_reals, a.only, value(b).only))


class Value:
    """A sum of signed terms for each plane.

    A complex product keeps its four terms apart until they are added to something, so that in
    ``total + a * b`` each becomes one fused multiply-add. Conjugating only changes their signs.
    """

    def __init__(self, terms: Sequence[_Term]) -> None:
        self._terms = list(terms)

    @staticmethod
    def of(*planes: Register) -> "Value":
        return Value([_Term(plane, False, each) for plane, each in enumerate(planes)])

    def terms(self) -> list[_Term]:
        return self._terms

    def planes(self) -> list[Register]:
        """Return the real part, and the imaginary one if there is one."""
        totals: dict[int, Register] = {}
        for plane, negative, term in self.terms():
            if plane not in totals and not negative:
                totals[plane] = term
            else:
                name = "sub" if negative else "add"
                total = totals.get(plane, Register(INT, "0"))
                totals[plane] = _binary(f"{name} nsw", f"f{name} contract", total, term)
        return [totals[plane] for plane in sorted(totals)]

    @property
    def only(self) -> Register:
        (register,) = self.planes()
        return register

    def _factors(self) -> list[_Term]:
        terms = self.terms()
        single = len({term.plane for term in terms}) == len(terms)
        return terms if single else Value.of(*self.planes()).terms()

    def __mul__(self, other: Number) -> "Value":
        right = value(other)._factors()
        return Value(
            [
                _Term(i ^ j, s ^ t ^ (i == j == 1), _binary("mul nsw", "fmul contract", x, y))
                for i, s, x in self._factors()
                for j, t, y in right
            ]
        )

    def __add__(self, other: Number) -> "Value":
        return Value.of(*Value(self.terms() + value(other).terms()).planes())

    def __neg__(self) -> "Value":
        return Value([term._replace(negative=not term.negative) for term in self.terms()])

    def __sub__(self, other: Number) -> "Value":
        return self + -value(other)

    def __rsub__(self, other: Number) -> "Value":
        return value(other) - self

    def __truediv__(self, real: Number) -> "Value":
        divisor = (value(real) * 1.0).only
        return Value.of(*(_binary("", "fdiv", each, divisor) for each in self.planes()))

    def __rtruediv__(self, other: Number) -> "Value":
        return value(other) / self

    def __abs__(self) -> "Value":
        return Value.of(intrinsic("fabs", self.only))

    def __invert__(self) -> "Value":
        return self ^ True

    def __bool__(self) -> bool:
        raise TypeError("This value is not known until the kernel runs. Use when or where.")

    __radd__, __rmul__ = __add__, __mul__
    __floordiv__, __mod__ = _operator("udiv"), _operator("urem")  # of integers from 0 upwards
    __and__, __or__, __xor__ = _operator("and"), _operator("or"), _operator("xor")
    __lshift__ = _operator("shl")
    # A comparison with NaN is false.
    __lt__, __le__ = _operator("icmp slt", "fcmp olt"), _operator("icmp sle", "fcmp ole")
    __gt__, __ge__ = _operator("icmp sgt", "fcmp ogt"), _operator("icmp sge", "fcmp oge")
    __eq__: Any = _operator("icmp eq", "fcmp oeq")

    is_index_of = _operator("icmp ult")  # from 0 up to, but not including, a length

    def conj(self) -> "Value":
        return Value([_Term(plane, sign ^ (plane == 1), x) for plane, sign, x in self.terms()])

    @property
    def real(self) -> "Value":
        return Value([term for term in self.terms() if not term.plane])

    def energy(self) -> "Value":
        """Return the square of the magnitude."""
        parts = map(Value.of, self.planes())
        return Value([term for part in parts for term in (part * part).terms()])

    def is_zero(self) -> "Value":
        """Tell whether both parts are zero, which their energy would not if it underflows."""
        real, *imaginary = (Value.of(each) == 0 for each in self.planes())
        return real & imaginary[0] if imaginary else real

    def lane(self, index: Number) -> "Value":
        at = value(index).only
        return Value.of(*(emit(REAL, f"extractelement {each}, {at}") for each in self.planes()))


def value(number: Number) -> Value:
    """Return a Python number as a constant, and a value as it is."""
    if isinstance(number, Value):
        return number
    if isinstance(number, int):
        return Value.of(Register(BOOL if isinstance(number, bool) else INT, str(int(number))))
    parts = (number.real, number.imag) if isinstance(number, complex) else (number,)
    return Value.of(*(Register(REAL, "0x" + struct.pack(">d", part).hex()) for part in parts))


def padded(number: Number, count: int) -> list[Register]:
    """Return a number's planes, with an imaginary one of zero if ``count`` asks for that."""
    planes = value(number).planes()
    return planes + [value(0.0).only] * (count - len(planes))
