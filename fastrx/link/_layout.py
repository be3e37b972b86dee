"""Where the pilots sit, what they send, and the order of the coded bits."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastrx import _arrays, _checks
from fastrx._arrays import Samples
from fastrx.channel import ChannelPrior
from fastrx.constellation import Constellation


def _random_words(seed: int, stream: int, count: int) -> NDArray[np.uint64]:
    # NumPy keeps the raw stream of a bit generator stable between versions, but not what its
    # methods make of it.
    return np.random.PCG64([stream, seed]).random_raw(count)


def pilot_positions(pilots: Any, channel: ChannelPrior) -> NDArray[np.int64]:
    given = _arrays.as_array("pilots", pilots)
    if given.ndim == 0:
        count = _checks.integer("pilots", pilots, 0, channel.size - 1)
        return np.linspace(0, channel.size - 1, count).round().astype(np.int64)
    if given.dtype != bool and given.ndim == 1:
        return _arrays.as_indices("pilots", given, channel.size)
    if given.shape not in ((channel.size,), channel.shape, channel.shape[::-1]):
        raise ValueError(
            f"pilots as a mask must have shape {channel.shape}, (symbols, subcarriers), "
            f"got {given.shape}"
        )
    mask = _arrays.as_bits("pilots as a mask", given)
    return np.flatnonzero(mask if mask.shape == channel.shape else mask.T)


def pilot_symbols(given: ArrayLike | None, count: int, seed: int) -> Samples:
    if given is None:
        return Constellation.qam(4).points[_random_words(seed, 0, count) % 4]
    symbols = _arrays.broadcast(
        "pilot_symbols", _arrays.as_samples("pilot_symbols", given), (count,)
    )
    _arrays.require("pilot_symbols", symbols, np.abs(symbols) < 1e6, "finite and below 1e6")
    return symbols


def interleaver(given: ArrayLike | None, length: int, seed: int) -> NDArray[np.int64]:
    if given is None:
        return np.argsort(_random_words(seed, 1, length), kind="stable")
    indices = _arrays.as_array("interleaver", given)
    if indices.shape != (length,):
        raise ValueError(
            f"interleaver must permute the {length} coded bits, got shape {indices.shape}"
        )
    return _arrays.as_indices("interleaver", indices, length)
