"""The work that is sent to a thread or a remote process: decode frames, count errors."""

import math
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastrx.environment import isa
from fastrx.receiver import Receiver, Score, batch_size, score
from fastrx.sim.results import Counts, Subtotal, coalesce, range_of


@dataclass(frozen=True, eq=False)
class Job:
    """Frames [start, stop) of one link, for receivers each paired with its `learn_noise`."""

    receivers: tuple[tuple[Receiver, bool], ...]
    snr_db: float
    seed: int
    start: int
    stop: int


def run_job(job: Job) -> list[list[Subtotal]]:
    """The subtotals of each receiver. The frames are generated once for all of them."""
    link = job.receivers[0][0].link
    batch = batch_size(link)
    subtotals: list[list[Subtotal]] = [[] for _ in job.receivers]
    for start in range(job.start, job.stop, batch):
        frames = link.transmit(job.snr_db, min(batch, job.stop - start), job.seed, start)
        for found, (receiver, learn_noise) in zip(subtotals, job.receivers, strict=True):
            began = time.perf_counter()
            scores = score(receiver, frames, learn_noise)
            found += _count(scores, start, frames.noise_var, time.perf_counter() - began)
    return [coalesce(found) for found in subtotals]


def _count(scores: Score, first: int, noise_var: float, seconds: float) -> list[Subtotal]:
    """Sum the scores of frames `first`, `first` + 1, ... range by range."""
    total = len(scores.iterations)
    channel_error = _summable(scores.squared_error, noise_var)
    channel_error_squared = _summable(scores.squared_error**2, noise_var**2)
    subtotals = []
    start = 0
    while start < total:
        stop = min(total, range_of(first + start)[1] - first)
        errors = scores.bit_errors[start:stop].astype(np.int64)
        frame_errors = tuple(np.count_nonzero(errors, axis=0).tolist())
        bit_errors = tuple(errors.sum(axis=0).tolist())
        counts = Counts(
            frames=stop - start,
            frame_errors=frame_errors[-1],
            bit_errors=bit_errors[-1],
            total_iterations=int(scores.iterations[start:stop].sum()),
            channel_error=float(channel_error[start:stop].sum()),
            channel_error_squared=float(channel_error_squared[start:stop].sum()),
            frame_errors_by_iteration=frame_errors,
            bit_errors_by_iteration=bit_errors,
            bit_errors_squared_by_iteration=tuple((errors * errors).sum(axis=0).tolist()),
            seconds=seconds * (stop - start) / total,
            isa=(isa(),),
        )
        subtotals.append(Subtotal(first + start, counts))
        start = stop
    return subtotals


def _summable(values: NDArray[np.float64], scale: float) -> NDArray[np.float64]:
    """Round to a binary grid near 1e-9 of `scale`, on which float sums are exact in any order.

    That holds until a sum reaches 2**23 times the scale; beyond it only the last bits vary.
    """
    step = math.ldexp(1.0, math.frexp(min(scale, 1.0))[1] - 30)
    return np.round(values / step) * step
