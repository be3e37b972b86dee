"""Iterative receivers: a detector and a decoder, run to their decisions."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastrx import _checks
from fastrx._arrays import Bits, Floats, Samples
from fastrx._batch import Batch
from fastrx._immutable import Immutable
from fastrx.channel import ChannelPrior
from fastrx.code import Decoder
from fastrx.detector import TRAITS, Detector, admit
from fastrx.link import Link
from fastrx.receiver import _schedule

_MAX_ITERATIONS = 1000
_MAX_RESTARTS = 100


@dataclass(frozen=True, slots=True, eq=False)
class Reception:
    """What a receiver found, frame by frame."""

    bits: Bits
    llr: Floats
    """The posteriors of the information bits, ln P(0)/P(1)."""
    channel: Samples
    """The posterior mean of h, shaped like y."""
    channel_var: Floats
    iterations: NDArray[np.int32]
    """Those of restarts included."""
    noise_var: Floats
    """As given, or as learned."""


class Receiver(Immutable):
    """A joint channel estimator and decoder; `name` is one of `RECEIVERS`.

    With `early_stop`, a frame ends once its decisions repeat and all its |LLR| exceed 6.
    `algorithm` applies to the demapper and to a `ConvCode`. `damping` is the step size of the EP
    rules. `channel` is the prior to assume in place of the link's. A frame that ends with a mean
    |LLR| below 10 is tried again along another path, up to `restarts` times, and its most confident
    result counts.

    >>> link = Link.preset("etu-16qam")
    >>> frames = link.transmit(snr_db=16, count=4)
    >>> result = Receiver(link, "bp-mf").decode(frames.y, frames.noise_var)
    >>> bool((result.bits == frames.bits).all())
    True
    """

    link: Link
    name: str
    iterations: int
    early_stop: bool
    algorithm: str
    damping: float
    channel: ChannelPrior | None
    restarts: int
    detector: Detector

    def __init__(
        self,
        link: Link,
        name: str = "bp-mf",
        iterations: int = 15,
        early_stop: bool = True,
        algorithm: str = "log-map",
        damping: float = 0.5,
        channel: ChannelPrior | None = None,
        restarts: int = 0,
    ) -> None:
        detector = Detector(link, name, algorithm, damping, channel)
        self._initialise(
            link=link,
            name=detector.name,
            iterations=_checks.integer("iterations", iterations, 1, _MAX_ITERATIONS),
            early_stop=_checks.flag("early_stop", early_stop),
            algorithm=detector.algorithm,
            damping=detector.damping,
            channel=channel,
            restarts=_checks.integer("restarts", restarts, 0, _MAX_RESTARTS),
            detector=detector,
        )

    def decode(
        self,
        y: ArrayLike,
        noise_var: ArrayLike | None,
        h: ArrayLike | None = None,
        threads: int = 1,
    ) -> Reception:
        """Decodes (..., size) or (..., antennas, size) received samples.

        `noise_var` is a scalar, one value per frame, or None to learn it. Only "perfect-csi" reads
        `h`. The result does not depend on `threads`.
        """
        threads = _checks.integer("threads", threads, 1)
        batch = admit(self.detector, y, noise_var, h)
        llr = np.empty((len(batch.y), self.link.info_length), np.float32)

        def decode_part(rows: slice) -> None:
            for _, frames, decoded, finished in _schedule.rounds(plan_of(self), batch.part(rows)):
                llr[rows][frames[finished]] = decoded.llr[finished]

        parts = batch.split(threads)
        with batch.naming_bad_samples():
            if threads == 1 or len(parts) <= 1:
                for rows in parts:
                    decode_part(rows)
            else:
                from concurrent.futures import ThreadPoolExecutor

                # A pool that outlived the call would not survive a fork.
                with ThreadPoolExecutor(threads) as pool:
                    list(pool.map(decode_part, parts))
        return _reception(batch, llr)

    def iterate(
        self, y: ArrayLike, noise_var: ArrayLike | None, h: ArrayLike | None = None
    ) -> Iterator[Reception]:
        """Like `decode`, but yields the state after each iteration, until all frames have stopped.

        A frame that has stopped keeps its last values. If there were restarts, one more state
        follows with their outcome.
        """
        batch = admit(self.detector, y, noise_var, h)
        llr = np.empty((len(batch.y), self.link.info_length), np.float32)
        shown = steps_shown = 0
        with batch.naming_bad_samples():
            for iteration, frames, decoded, _ in _schedule.rounds(plan_of(self), batch):
                llr[frames] = decoded.llr
                if iteration > shown:
                    shown, steps_shown = iteration, int(batch.iterations.sum())
                    yield copy.deepcopy(_reception(batch, llr))
        if batch.iterations.sum() > steps_shown:
            yield _reception(batch, llr)

    def __reduce__(self) -> tuple[Any, ...]:
        options = self.early_stop, self.algorithm, self.damping, self.channel, self.restarts
        return type(self), (self.link, self.name, self.iterations, *options)

    def __repr__(self) -> str:
        return f"<Receiver {self.name} for {self.link!r}>"


def plan_of(receiver: Receiver) -> _schedule.Plan:
    link, learner = receiver.link, TRAITS[receiver.name].noise_learner
    return _schedule.Plan(
        receiver.detector,
        Decoder(link.code, link.info_length, receiver.algorithm),
        receiver.iterations,
        receiver.early_stop,
        receiver.restarts,
        plan_of(Receiver(link, learner, channel=receiver.channel)) if learner else None,
    )


def _reception(batch: Batch, llr: Floats) -> Reception:
    llr = llr.reshape(*batch.shape, llr.shape[1])
    return Reception(
        bits=(llr < 0).view(np.uint8),
        llr=llr,
        channel=batch.unflatten(batch.channel),
        channel_var=batch.unflatten(batch.channel_var),
        iterations=batch.iterations.reshape(batch.shape),
        noise_var=batch.noise_var_by_frame(),
    )
