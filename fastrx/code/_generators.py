"""Reads the generator polynomials and puncturing patterns of convolutional codes."""

import re
from collections.abc import Iterable
from typing import Any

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


def read_polynomial(name: str, value: Any) -> int:
    """An integer as it is, or a string of octal digits."""
    if isinstance(value, str):
        if not re.fullmatch(r"(0[oO])?[0-7]+", value.strip()):
            raise ValueError(f"{name} must be octal, such as '133' or 0o133, got {value!r}")
        value = int(value, 8)
    polynomial = _checks.integer(name, value, 1)
    if polynomial.bit_length() > _native.MAX_CONSTRAINT_LENGTH:
        raise ValueError(
            f"{name}: {polynomial:#o} has constraint length {polynomial.bit_length()}; "
            f"the limit is {_native.MAX_CONSTRAINT_LENGTH}"
        )
    return polynomial


def read_generators(generators: Any) -> tuple[int, ...]:
    if isinstance(generators, str | bytes) or not isinstance(generators, Iterable):
        raise TypeError(f"generators must be a sequence such as (0o133, 0o171), got {generators!r}")
    given = list(generators)
    if not 1 <= len(given) <= _native.MAX_GENERATORS:
        raise ValueError(
            f"generators must hold 1 to {_native.MAX_GENERATORS} polynomials, got {len(given)}"
        )
    polynomials = tuple(read_polynomial("generators", value) for value in given)
    digits = [str(polynomial) for polynomial in polynomials]
    if frozenset(digits) in _WELL_KNOWN and not any(isinstance(value, str) for value in given):
        raise ValueError(
            f"generators {polynomials} look like a well-known code typed in decimal: write "
            f"{octal(int(number, 8) for number in digits)}. If you do mean these values, give "
            f"them as the octal strings {tuple(f'{value:o}' for value in polynomials)}"
        )
    return polynomials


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
