"""Chooses the frames that a rare-error run decodes, and the weight of each.

A frame is decoded with probability 1/w and counted w times. Its coin is independent of all else, so
the estimates are unbiased whatever w is. And w depends on the link, the SNR, the seed and the frame
alone, so they do not depend on how a run is divided. A change here needs new curve hashes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrx.link import Link, RiskModel

PLAIN_FRAMES = 4096
# The riskiest _SURE_FRAMES / i of the frames near frame i have w = 1. A point that has come so far
# without 100 errors has a FER under a tenth of that share.
_SURE_FRAMES_LOG2 = 10
# With each doubling of the rank, w doubles, up to what a coin of 8 bits allows. Past the greatest
# depth nearly all decodes are at that weight, and a smaller share would save nothing.
_HEAVIEST_LOG2, _GREATEST_DEPTH = 8, 12
_CALIBRATION_FRAMES = 2**16

# For each value of a coin, the log2 of the largest weight at which it lets a frame through.
_COIN_BITS = np.array([_HEAVIEST_LOG2, *((c & -c).bit_length() - 1 for c in range(1, 256))])


class Selection(NamedTuple):
    frames: NDArray[np.uint64]
    weights: NDArray[np.int64]


def depth_at(frame: int) -> int:
    """The share of frames with w = 1 is about 2^-depth. It is constant within an octave."""
    depth = frame.bit_length() - 1 - _SURE_FRAMES_LOG2
    return 0 if frame < PLAIN_FRAMES else min(depth, _GREATEST_DEPTH)


def largest_weight_at(frame: int) -> int:
    return 1 << min(depth_at(frame), _HEAVIEST_LOG2)


class Thinning:
    """For one link, SNR and seed."""

    def __init__(self, link: Link, snr_db: float, seed: int) -> None:
        self._model = RiskModel(link, snr_db)
        self._seed = seed
        sample = self._model.score(seed, 0, _CALIBRATION_FRAMES)
        ranks = _CALIBRATION_FRAMES >> np.arange(1, _GREATEST_DEPTH + 1)
        # A share 2^-k of the frames lies at or under limits[k].
        self._limits = [
            np.r_[np.inf, np.sort(scores)[ranks]].astype(np.float32)
            for scores in (sample.fade, sample.mislead)
        ]

    def select(self, start: int, stop: int) -> Selection:
        """Among frames that are all of one depth."""
        risk, depth = self._model.score(self._seed, start, stop - start), depth_at(start)
        needed = np.where(_COIN_BITS == _HEAVIEST_LOG2, 0, (depth - _COIN_BITS).clip(0))
        scores = list(zip((risk.fade, risk.mislead), self._limits, strict=True))
        fades, misleads = (score <= limits[needed].take(risk.coin) for score, limits in scores)
        chosen = np.flatnonzero(fades | misleads)
        rarity = np.maximum(*((s[chosen, None] <= limits[1:]).sum(axis=1) for s, limits in scores))
        weights = 1 << (depth - rarity).clip(0, _HEAVIEST_LOG2)
        return Selection(chosen.astype(np.uint64) + np.uint64(start), weights)
