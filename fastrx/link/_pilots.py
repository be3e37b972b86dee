"""Where the pilots sit, and what each layer sends there."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastrx import _arrays, _checks
from fastrx._arrays import Samples
from fastrx.channel import ChannelPrior
from fastrx.constellation import Constellation
from fastrx.link._layout import positions_in, random_words


def place_pilots(
    pilots: Any,
    symbols: ArrayLike | None,
    channel: ChannelPrior,
    nulls: NDArray[np.int64],
    layers: int,
    seed: int,
) -> tuple[NDArray[np.int64], Samples]:
    """Their positions, and what each of the layers sends there."""
    has_rows = _has_a_row_for_each_layer(pilots, channel, layers)
    if has_rows:
        own = [_positions_in_row(row, channel) for row in pilots]
        positions = np.unique(np.concatenate(own))
    else:
        is_count = _arrays.as_array("pilots", pilots).ndim == 0
        positions = (
            _even_groups(pilots, channel, nulls, layers)
            if is_count
            else positions_in("pilots", pilots, channel)
        )
        own = [positions[layer::layers] for layer in range(layers)]
    if len(both := np.intersect1d(positions, nulls)):
        raise ValueError(
            f"position {both[0]} is both a pilot and a null, as are {len(both) - 1} more; "
            "take the nulls out of pilots, as in `pilots & ~nulls`"
        )
    sends = np.array([np.isin(positions, mine) for mine in own])
    if symbols is None:
        words = random_words(seed, 0, sends.size).reshape(sends.shape)
        drawn = sends * Constellation.qam(4).points[words % 4] / np.sqrt(sends.sum(axis=0))
        return positions, drawn.astype(np.complex64)

    values = _arrays.as_samples("pilot_symbols", symbols)
    _arrays.require("pilot_symbols", values, np.abs(values) < 1e6, "finite and below 1e6")
    if layers > 1 and values.shape == sends.shape:
        return positions, values
    if layers == 1 or (values.ndim < 2 and not has_rows):
        row = _arrays.broadcast("pilot_symbols", values, positions.shape)
        return positions, np.where(sends, row, np.complex64(0))
    return positions, _spread_rows(values, own, positions)


def _has_a_row_for_each_layer(pilots: Any, channel: ChannelPrior, layers: int) -> bool:
    """Rows may differ in length. A mask of the grid is not meant so, even with as many symbols."""
    is_list = isinstance(pilots, list | tuple)
    rows = pilots if is_list else _arrays.as_array("pilots", pilots)
    if layers == 1 or not (any(map(np.ndim, rows[:1])) if is_list else rows.ndim > 1):
        return False
    if is_list and len(rows) not in (layers, channel.shape[0]):
        raise ValueError(f"pilots must have a row for each of {layers} layers, got {len(rows)}")
    return len(rows) == layers and {(layers, *np.shape(row)) for row in rows} != {channel.shape}


def _positions_in_row(row: ArrayLike, channel: ChannelPrior) -> NDArray[np.int64]:
    if np.shape(row) == (channel.size,):
        row = _arrays.as_bits("pilots as a mask", row) == 1
    return positions_in("pilots", row, channel)


def _even_groups(
    count: Any, channel: ChannelPrior, nulls: NDArray[np.int64], layers: int
) -> NDArray[np.int64]:
    used = np.delete(np.arange(channel.size, dtype=np.int64), nulls)
    count = _checks.integer("pilots", count, 0, (len(used) - 1) // layers)
    starts = np.linspace(0, len(used) - layers, count).round().astype(np.intp)
    return used[np.add.outer(starts, np.arange(layers)).ravel()]


def _spread_rows(
    values: Samples, own: list[NDArray[np.int64]], positions: NDArray[np.int64]
) -> Samples:
    """From each layer's symbols at its own positions to those at all the pilots'."""
    placed = np.zeros((len(own), len(positions)), np.complex64)
    counts = {len(mine) for mine in own}
    if len(counts) > 1 and values.size > 1:
        raise ValueError(f"pilot_symbols must have shape {placed.shape}, got {values.shape}")
    rows = _arrays.broadcast("pilot_symbols", values, (len(own), max(counts)))
    order = np.argsort(positions)
    for sent, mine, row in zip(placed, own, rows, strict=True):
        sent[order[np.searchsorted(positions, mine, sorter=order)]] = row[: len(mine)]
    return placed
