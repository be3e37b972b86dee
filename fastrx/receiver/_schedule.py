"""The message schedule of every receiver: detector and decoder exchange extrinsic LLRs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrx._arrays import Floats
from fastrx._batch import Batch
from fastrx.code import Decoded, Decoder
from fastrx.detector import Detection, Detector

# A frame stops early once its decisions repeat with every |LLR| above this...
_CONFIDENT_LLR = 6.0
# ...and its noise variance, if that is being learned, has twice moved by less than this share.
# Once is not enough: the first update often lands near the initial guess by chance.
_SETTLED_NOISE = 0.05

# A frame whose mean |LLR| ends below this has lost its channel. A restart adds noise to the
# decoder's first extrinsics, which sends the estimate towards another fixed point.
_LOST_LLR = 10.0
_DITHER_LLR = 3.0
_DITHERED_ITERATIONS = 5


class Plan(NamedTuple):
    detector: Detector
    decoder: Decoder
    iterations: int
    early_stop: bool
    restarts: int
    noise_learner: "Plan | None"


class Round(NamedTuple):
    """New decisions for some frames of a batch."""

    iteration: int
    frames: NDArray[np.intp]
    decoded: Decoded
    finished: NDArray[np.bool_]


def exchange(plan: Plan, batch: Batch, dither: Floats | None = None) -> Iterator[Round]:
    """Iterates until every frame has stopped, each time with only those that have not."""
    detection = Detection(plan.detector, batch)
    frames = np.arange(len(batch.y))
    noise_history: list[NDArray[np.float64]] = []
    prior = last_bits = state = None
    for iteration in range(1, plan.iterations + 1):
        if not len(frames):
            return
        llr = detection.step(prior, frames)
        posterior, extrinsic, ok, state = plan.decoder(llr, state)
        decoded = Decoded((posterior < 0).view(np.uint8), posterior, extrinsic)

        finished = np.zeros(len(frames), bool)
        if plan.early_stop and ok is not None:
            finished |= ok
        elif plan.early_stop and last_bits is not None:
            finished = (decoded.bits == last_bits).all(axis=1)
            finished &= np.abs(decoded.llr).min(axis=1) > _CONFIDENT_LLR
        if batch.learn_noise:
            noise_history = [*noise_history[-2:], batch.noise_var.copy()]
            finished &= _has_settled(noise_history)[frames]
        finished |= iteration == plan.iterations
        yield Round(iteration, frames, decoded, finished)

        active = ~finished if finished.any() else slice(None)
        frames, prior, last_bits = frames[active], decoded.extrinsic[active], decoded.bits[active]
        state = None if state is None else state[active]
        if dither is not None and iteration <= len(dither):
            prior = prior + dither[iteration - 1]


def rounds(plan: Plan, batch: Batch) -> Iterator[Round]:
    """The exchange, and then whatever restarts improve, all counted as the last iteration."""
    if batch.learn_noise and plan.noise_learner:
        for _ in exchange(plan.noise_learner, replace(batch, iterations=batch.iterations.copy())):
            pass
        batch = replace(batch, learn_noise=False)
    confidence = np.zeros(len(batch.y), np.float32)
    for state in exchange(plan, batch):
        if plan.restarts:
            confidence[state.frames] = _confidence(state.decoded)
        yield state

    for restart in range(plan.restarts):
        lost = np.flatnonzero((confidence < _LOST_LLR) & (batch.iterations >= plan.iterations))
        if not len(lost):
            return
        retry = batch.part(lost)
        dither = _dither(restart, plan.detector.link.coded_length)
        for _, frames, decoded, finished in exchange(plan, retry, dither):
            new_confidence = _confidence(decoded)
            better = finished & (new_confidence > confidence[lost[frames]])
            if better.any():
                improved = lost[frames[better]]
                confidence[improved] = new_confidence[better]
                batch.adopt_estimates(improved, retry.part(frames[better]))
                best = Decoded(decoded.bits[better], decoded.llr[better], decoded.extrinsic[better])
                yield Round(plan.iterations, improved, best, finished[better])
        batch.iterations[lost] = retry.iterations


def _has_settled(history: list[NDArray[np.float64]]) -> NDArray[np.bool_]:
    changes = np.abs(np.diff(np.log(history), axis=0))
    settled: NDArray[np.bool_] = (changes < _SETTLED_NOISE).sum(axis=0) == 2
    return settled


def _confidence(decoded: Decoded) -> Floats:
    # The cap keeps a few certain bits from speaking for the frame.
    confidence: Floats = np.minimum(np.abs(decoded.llr), 10 * _LOST_LLR).mean(axis=1)
    return confidence


def _dither(restart: int, length: int) -> Floats:
    """Uniform, and the same for every frame, so that a result does not depend on its batch."""
    words = np.random.PCG64(restart).random_raw((_DITHERED_ITERATIONS, length))
    return (_DITHER_LLR * (words / 2.0**63 - 1)).astype(np.float32)
