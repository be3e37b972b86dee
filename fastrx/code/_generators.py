"""Reads the generator polynomials and puncturing patterns of convolutional codes."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from fastrx import _arrays, _checks
from fastrx._arrays import Bits
from fastrx._kernels import _native

# Codes that are quoted in octal so often that the same digits in decimal are surely a slip.
_WELL_KNOWN = frozenset(
    frozenset(code.split(","))
    for code in (
        *("15,17", "23,35", "23,33", "21,37", "53,75", "133,171", "117,155", "247,371"),
        *("561,753", "1167,1545", "2335,3661", "13,15,17", "25,33,37", "47,53,75"),
        *("133,165,171", "117,127,155", "133,145,175", "133,145,171", "225,331,367"),
        *("557,663,711", "235,275,313,357", "473,513,671,765"),
    )
)


def octal(polynomials: Iterable[int]) -> str:
    return f"({', '.join(map(oct, polynomials))})"


def read_polynomial(name: str, value: Any, signed: bool = False) -> int:
    """An integer as it is, or a string of octal digits."""
    given = value
    if isinstance(value, str):
        if not re.fullmatch(r"-?(0[oO])?[0-7]+", value.strip()):
            raise ValueError(
                f"{name} must be octal, such as '133' or 0o133, got {value!r}{_if_binary(given)}"
            )
        value = int(value, 8)
    polynomial = _checks.integer(name, value, None if signed else 1)
    if not polynomial:
        raise ValueError(f"{name} must each have a tap, got 0")
    if polynomial.bit_length() > _native.MAX_CONSTRAINT_LENGTH:
        raise ValueError(
            f"{name}: {polynomial:#o} has constraint length {polynomial.bit_length()}; "
            f"the limit is {_native.MAX_CONSTRAINT_LENGTH}{_if_binary(given)}"
        )
    return polynomial


def read_generators(generators: Any) -> tuple[int, ...]:
    """Negative for an output that is inverted."""
    if isinstance(generators, str | bytes) or not isinstance(generators, Iterable):
        raise TypeError(f"generators must be a sequence such as (0o133, 0o171), got {generators!r}")
    given = list(generators)
    _refuse_matrix(given)
    if not 1 <= len(given) <= _native.MAX_GENERATORS:
        raise ValueError(
            f"generators must hold 1 to {_native.MAX_GENERATORS} polynomials, got {len(given)}"
        )
    polynomials = tuple(read_polynomial("generators", value, signed=True) for value in given)
    as_strings = tuple(map(oct, polynomials))
    digits = frozenset(str(abs(polynomial)) for polynomial in polynomials)
    if digits in _WELL_KNOWN and not any(isinstance(value, str) for value in given):
        raise ValueError(
            f"generators {polynomials} look like a well-known code typed in decimal: write "
            f"{octal(int(str(number), 8) for number in polynomials)}. If you do mean these values, "
            f"give them as the octal strings {as_strings}"
        )
    binary = [taps for value in given if (taps := _as_binary(value))]
    if len(binary) == len(given) > 1 and max(map(abs, binary)) >= 4:
        meant = ", ".join(f"{taps:o}" for taps in binary)
        _checks.warn(
            f"generators {tuple(given)} look like the binary taps of the code ({meant}), but are "
            f"read as {octal(polynomials)}: write {octal(binary)}. If you do mean these values, "
            f"give them as the octal strings {as_strings}"
        )
    return polynomials


def _as_binary(value: Any) -> int | None:
    """What a polynomial that was typed in the digits 0 and 1 would be in base 2."""
    text = str(value).strip()
    return int(text, 2) if re.fullmatch(r"-?(0[bB])?[01]{1,12}", text) else None


def _if_binary(value: Any) -> str:
    taps = _as_binary(value)
    return f"; if {value!r} is binary, write {taps:#o}" if taps else ""


def _refuse_matrix(given: list[Any]) -> None:
    rows = [list(row) for row in given if isinstance(row, list | tuple) or np.ndim(row)]
    if not rows or len(rows) < len(given):
        return
    if len(rows) == 1 or all(len(row) == 1 for row in rows):
        raise TypeError(
            "generators must be one flat sequence such as (0o133, 0o171), not a nested one; "
            "mind that the highest bit is on the current input"
        )
    raise TypeError(
        f"generators is a matrix with {len(rows)} rows, but codes of rate k/n with k > 1 are not "
        "supported; puncture a code of rate 1/n instead, such as "
        "`ConvCode((0o133, 0o171), puncture=[[1, 1], [1, 0]])` for rate 2/3"
    )


def read_puncture(puncture: Any, outputs: int) -> Bits:
    pattern = _arrays.as_bits("puncture", puncture)
    if pattern.ndim != 2 or len(pattern) != outputs or not pattern.size:
        raise ValueError(
            f"puncture must have one row for each of the {outputs} generators, "
            f"got shape {pattern.shape}"
        )
    sends = pattern.any(axis=0)
    if not sends.all():
        raise ValueError(
            f"puncture must send a bit at every step, or the coded length would not determine "
            f"the message length; column {sends.argmin()} is all zeros"
        )
    return pattern
