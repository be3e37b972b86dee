"""Reads LLRs, and notices the things that people pass in their place."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrx import _arrays, _checks
from fastrx._arrays import Floats, Shape
from fastrx._kernels import _native

CERTAIN = 1e32

_FOR_BITS = (
    "convert hard bits with `np.log((1 - p) / p) * (1.0 - 2.0 * x)`, where p is the share of them "
    'that is wrong, or with `1.0 - 2.0 * x` and algorithm="max-log"'
)
_FOR_LEVELS = (
    "convert soft values, from 0 for a sure 0 to {0} for a sure 1, with `{1} - x` "
    'and algorithm="max-log"'
)
_FOR_PROBABILITIES = "convert probabilities of a 1 with `np.log((1 - x) / x)`"

_FLOAT32 = np.dtype(np.float32)

# One negative value among the first few clears an array, and no more than a sample is ever read.
_SAMPLE = 4096
_FEWEST_TO_JUDGE = 32


def read(name: str, value: Any, shape: Shape | None = None) -> Floats:
    """As contiguous float32, broadcast to `shape` if there is one."""
    is_float32 = type(value) is np.ndarray and value.dtype is _FLOAT32
    llr = value if is_float32 and _native.are_plain_llrs(value) else _examine(name, value)
    return llr if shape is None else _arrays.broadcast(name, llr, shape)


def _examine(name: str, value: Any) -> Floats:
    array = _arrays.as_array(name, value)
    if array.dtype.kind in "bu":
        raise TypeError(
            f"{name} must hold LLRs, as floats or signed integers, got {array.dtype}; "
            f"{_remedy_for_unsigned(array)}"
        )
    llr = _arrays.convert(name, value if array.ndim == 0 else array, np.float32, "fi", "LLRs")
    if llr.size and not _native.are_plain_llrs(llr):
        _warn_of_impostors(name, llr.reshape(-1)[:_SAMPLE])
    return llr


def _remedy_for_unsigned(array: NDArray[Any]) -> str:
    top = 2 ** int(array.max(initial=0)).bit_length() - 1
    return _FOR_BITS if top <= 1 else _FOR_LEVELS.format(top, top / 2)


def _warn_of_impostors(name: str, sample: Floats) -> None:
    """LLRs that are never negative are legal, as for the all-zero codeword, but not these."""
    low, high = sample.min(), sample.max()
    if not 0 <= low < high <= 255:
        return
    is_whole = (sample == np.floor(sample)).all()
    if high == 1 and is_whole:
        looks, remedy = "only 0 and 1, so it looks like bits", _FOR_BITS
    elif len(sample) < _FEWEST_TO_JUDGE:
        return
    elif high <= 1 and len(np.unique(sample)) >= _FEWEST_TO_JUDGE and _fills_both_ends(sample):
        looks, remedy = (
            "only values from 0 to 1, so it looks like probabilities",
            _FOR_PROBABILITIES,
        )
    elif is_whole and _fills_both_ends(sample / 255):
        looks = "only whole numbers from 0 to 255, so it looks like soft bytes"
        remedy = _FOR_LEVELS.format(255, 127.5)
    else:
        return
    _checks.warn(f"{name} holds {looks}, not LLRs, which are negative for a 1; {remedy}")


def _fills_both_ends(shares: NDArray[Any]) -> bool:
    return bool(min((shares < 0.45).mean(), (shares > 0.55).mean()) > 0.3)
