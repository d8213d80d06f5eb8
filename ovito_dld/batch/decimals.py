"""Rows of numbers as text, each with as few digits as give back its exact value.

Python needs about a microsecond per number, and OVITO's exporters round the last digits wrongly.
The method is that of Loitsch's Grisu2: scale a number and the interval that rounds to it to 64-bit
integers, and drop digits while the interval still holds a whole number.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache

import numpy as np

from ovito_dld.runtime.kernel import inlined, kernel
from ovito_dld.runtime.types import Array

_INTEGER, _TEXT = 0, 1  # Any other kind of column is a float with that many bits of mantissa.
_WIDEST = 25  # bytes of a number and its separator, as in -1.2345678901234567e-300
_LEAST_EXPONENT = -1073  # of math.frexp
_SLACK = 4  # units of the scaled integers that their rounding may be off by
_NAN_INF = np.frombuffer(b"naninf", np.uint8)
_MINUS, _POINT, _ZERO, _E, _NEWLINE = b"-.0e\n"


def as_lines(columns: Sequence[Array], separator: str, quoted: Callable[[str], str]) -> bytes:
    """A line of UTF-8 per row of the (n,) `columns`. Text passes through `quoted`."""
    cells = np.empty((len(columns), len(columns[0])), np.int64)
    kinds, width = np.empty(len(columns), np.int64), 0
    words: list[bytes] = []
    for k, values in enumerate(columns):
        if values.dtype.kind == "U":
            distinct, codes = np.unique(values, return_inverse=True)
            kinds[k], cells[k] = _TEXT, codes + len(words)
            words += [quoted(str(word)).encode() for word in distinct]
            width += max(map(len, words), default=0)
        elif values.dtype.kind == "f":
            kinds[k], cells.view(np.float64)[k] = np.finfo(values.dtype).nmant + 1, values
        else:
            kinds[k], cells[k] = _INTEGER, values
    letters = np.frombuffer(b"".join(words), np.uint8)
    starts = np.cumsum([0, *map(len, words)], dtype=np.int64)
    out = np.empty(cells.shape[1] * (width + _WIDEST * len(columns)), np.uint8)
    size = _write_rows(
        cells, cells.view(np.float64), kinds, letters, starts, ord(separator), _scales(), out
    )
    return out[:size].tobytes()


@cache
def _scales() -> Array:
    """For each binary exponent e, the integers s and k with 2^e ≈ s 10^k and 9e17 ≤ s < 9e18."""
    rows = []
    for exponent in range(_LEAST_EXPONENT, 1025):
        k = math.floor(exponent * math.log10(2) - math.log10(9e17))
        rows.append((round(Fraction(2) ** exponent / Fraction(10) ** k), k))
    return np.array(rows, np.int64)


@kernel
def _write_rows(
    integers: Array,
    floats: Array,
    kinds: Array,
    letters: Array,
    starts: Array,
    separator: int,
    scales: Array,
    out: Array,
) -> int:
    at = 0
    for row in range(integers.shape[1]):
        for k in range(len(kinds)):
            cell = integers[k, row]
            if kinds[k] == _TEXT:
                for letter in range(starts[cell], starts[cell + 1]):
                    out[at] = letters[letter]
                    at += 1
            elif kinds[k] == _INTEGER:
                at = _write_decimal(cell, 0, out, at)
            else:
                at = _write_float(floats[k, row], kinds[k], scales, out, at)
            out[at] = separator
            at += 1
        out[at - 1] = _NEWLINE
    return at


@inlined
def _write_float(value: float, bits: int, scales: Array, out: Array, at: int) -> int:
    if value < 0:
        out[at] = _MINUS
        at += 1
    if not math.isfinite(value):
        for k in range(3):
            out[at + k] = _NAN_INF[k if math.isnan(value) else k + 3]
        return at + 3
    digits, power = _shortest(abs(value), bits, scales) if value != 0 else (0, 0)
    exponent = power + _length(digits) - 1
    plain = -5 < exponent < 16
    places = -power if plain else exponent - power
    while places < 1:  # A float always shows a point.
        digits, places = digits * 10, places + 1
    at = _write_decimal(digits, places, out, at)
    if plain:
        return at
    out[at] = _E
    return _write_decimal(exponent, 0, out, at + 1)


@inlined
def _shortest(value: float, bits: int, scales: Array) -> tuple[int, int]:
    """The integers d and k for which d 10^k rounds to the positive `value`."""
    fraction, exponent = math.frexp(value)
    scale, power = scales[exponent - _LEAST_EXPONENT, 0], scales[exponent - _LEAST_EXPONENT, 1]
    # fraction × scale, from halves whose products fit in 63 bits
    mantissa = int(fraction * 2.0**53)
    m1, m0, s1, s0 = mantissa >> 26, mantissa & (2**26 - 1), scale >> 32, scale & (2**32 - 1)
    middle = (m0 * s0 >> 53) + (m1 * s0 >> 27) + (m0 * s1 >> 21) + (m1 * s1 << 5)
    # Half the way to the next float; below a power of two they lie twice as close.
    reach = scale >> (bits + 1 + (fraction == 0.5))
    reach -= max(_SLACK, reach >> 20)  # Single precision may be read by way of double.
    low, high, unit = middle - reach, middle + reach, 1
    while (low + 9) // 10 <= high // 10:
        low, high, unit, power = (low + 9) // 10, high // 10, unit * 10, power + 1
    return min(max(middle // unit + (middle % unit > unit // 2), low), high), power


@inlined
def _write_decimal(number: int, places: int, out: Array, at: int) -> int:
    """`number`, with a point before its last `places` digits if there are any."""
    if number < 0:
        out[at] = _MINUS
        at += 1
    rest, ten = np.uint64(abs(number)), np.uint64(10)
    end = at + max(_length(number), places + 1) + (places > 0)
    for place in range(end - 1, at - 1, -1):
        if places and place == end - 1 - places:
            out[place] = _POINT
        else:
            out[place] = np.uint64(_ZERO) + rest % ten
            rest //= ten
    return end


@inlined
def _length(number: int) -> int:
    size, length, bound = np.uint64(abs(number)), 1, np.uint64(10)
    while size >= bound:
        length, bound = length + 1, bound * np.uint64(10)
    return length
