"""Any text cell gives the right number or a ValueError."""

import re
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skdetect import as_complex

FLOATS = st.floats(allow_nan=False, min_value=-1e300, max_value=1e300)
PIECES = [*"0123456789..,,++--eEiijJ()*_ ;%x\t\u2212\u00a0", "12", "1e3", "e999", "inf", "nan"]
TERM = re.compile(
    r"(\+-|[-+]?)(?:(inf|nan)|(\d+\.?\d*|\.\d+)(?:e(\+-|[-+]?)(\d+))?)?( *\*? *[ij])?"
)


def read(cell, decimal="."):
    return as_complex(np.array([cell, 1j], object), decimal=decimal)[0]


def oracle(cell, decimal):
    """Read a cell term by term in exact arithmetic; None if it is no number."""
    if ("," if decimal == "." else ".") in cell:
        return None
    text = " ".join(cell.replace("\u2212", "-").replace(",", ".").lower().split())
    for symbol in "+-()":
        text = symbol.join(part.strip() for part in text.split(symbol))
    if not text:
        return complex(np.nan, 0)
    text, parts = text[1:-1] if re.fullmatch(r"\(.*[ij]\)", text) else text, {}
    while text:
        term = TERM.match(text)
        sign, word, digits, exponent_sign, exponent, unit = term.groups()
        if not (word or digits or unit) or (parts and not (sign and unit)) or True in parts:
            return None
        power = min(int(exponent or 0), 2000) * (-1 if "-" in (exponent_sign or "") else 1)
        size = Fraction(digits or 1) * Fraction(10) ** power
        if size >= 2**1024:
            return None
        parts[bool(unit)] = float(word or size) * (-1 if "-" in sign else 1)
        text = text[term.end() :]
    return complex(parts.get(False, 0), parts.get(True, 0))


@settings(max_examples=600)
@given(
    st.lists(st.sampled_from(PIECES), max_size=7).map("".join)
    | st.text(st.characters(max_codepoint=127, min_codepoint=32), max_size=4),
    st.sampled_from(".,"),
)
@example("1_2", ".")
@example("1e999i", ".")
@example("1.234", ",")
@example("(2.5)", ".")
def test_any_cell(cell, decimal):
    try:
        found = read(cell, decimal)
    except ValueError as error:
        assert "index [0]" in str(error)
    else:
        expected = oracle(cell, decimal)
        assert expected is not None
        assert_array_equal([found.real, found.imag], [expected.real, expected.imag])


@settings(max_examples=200)
@given(
    FLOATS,
    FLOATS,
    st.sampled_from(["{}{}{}i", "({}{}{}j)", " {} {} {} J ", "{}{}{}*I", "\ufeff{}\u00a0{}{}i"]),
    st.sampled_from(["{!r}", "{:.17E}"]),
    st.sampled_from(".,"),
    st.sampled_from("-\u2212"),
)
def test_written_numbers_come_back(real, imag, form, digits, decimal, minus):
    cell = form.format(digits.format(real), "-" if imag < 0 else "+", digits.format(abs(imag)))
    assert read(cell.replace(".", decimal).replace("-", minus), decimal) == complex(real, imag)


def test_cells_that_are_not_text():
    assert [read(cell) for cell in (Decimal("1.5"), Fraction(1, 4), b"2i")] == [1.5, 0.25, 2j]
    for cell in (10**400, b"\xff", {}):
        with pytest.raises(ValueError, match="Cannot read"):
            read(cell)
