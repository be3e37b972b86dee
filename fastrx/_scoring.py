"""Compares a receiver's decisions with what was sent, iteration by iteration."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrx._batch import LANES, PART_SAMPLES
from fastrx.detector import admit
from fastrx.link import Frames, Link
from fastrx.receiver import Receiver, plan_of, rounds

_MAX_BATCH = 4096


class Score(NamedTuple):
    bit_errors: NDArray[np.int32]
    """(frames, receiver.iterations). A frame that has stopped keeps its last count."""
    iterations: NDArray[np.int32]
    squared_error: NDArray[np.float64]
    """Each frame's mean of |channel - h|²."""


def batch_size(link: Link) -> int:
    """The frames to draw and score at a time: whole vectors, in a bounded amount of memory."""
    frames = min(_MAX_BATCH, PART_SAMPLES // (link.size * link.antennas))
    return max(LANES, frames - frames % LANES)


def score(receiver: Receiver, frames: Frames, learn_noise: bool = False) -> Score:
    batch = admit(receiver.detector, frames.y, None if learn_noise else frames.noise_var, frames.h)
    bit_errors = np.empty((len(batch.y), receiver.iterations), np.int32)
    for rows in batch.split():
        for iteration, active, decoded, _ in rounds(plan_of(receiver), batch.part(rows)):
            which = active + rows.start
            wrong = decoded.bits ^ frames.bits[which]
            bit_errors[which, iteration - 1 :] = wrong.sum(axis=1, dtype=np.int32, keepdims=True)
    error = (batch.channel - frames.h.reshape(batch.y.shape)).view(np.float32)
    squared_error = np.square(error, out=error).sum(axis=1).astype(np.float64) / batch.y.shape[1]
    return Score(bit_errors, batch.iterations, squared_error)
