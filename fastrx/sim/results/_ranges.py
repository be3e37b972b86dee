"""The fixed cuts of a point's frames: where it may stop, and which shard owns what.

Both depend on the frame number alone. That is what makes counts independent of workers, engines
and interruptions, so a change here needs a new version of the results format.
"""

import math
from dataclasses import dataclass
from functools import cached_property

MIN_RANGE = 64


def range_of(frame: int) -> tuple[int, int]:
    """The range [start, stop) that holds a frame. The stopping rule is tested at every `stop`.

    Ranges have 64 frames up to frame 1024, and from there on eight make an octave. A point thus
    overshoots its error target by at most an eighth, and a billion frames are 176 ranges.
    """
    length = max(MIN_RANGE, 1 << max(0, frame.bit_length() - 4))
    start = frame - frame % length
    return start, start + length


@dataclass(frozen=True)
class Shard:
    """Part `index` of every range, cut into `count` equal parts."""

    index: int = 0
    count: int = 1

    def next_frames(self, frame: int) -> tuple[int, int]:
        """This shard's first consecutive frames [start, stop) at or after `frame`."""
        if self.count == 1:
            return frame, 2**64
        while True:
            start, stop = range_of(frame)
            first = max(frame, start + (stop - start) * self.index // self.count)
            last = start + (stop - start) * (self.index + 1) // self.count
            if first < last:
                return first, last
            frame = stop


@dataclass(frozen=True)
class StoppingRule:
    """Stop at `max_frames`, or at the end of the range that completes `min_frame_errors`."""

    min_frame_errors: int
    max_frames: int
    shard: Shard = Shard()

    @cached_property
    def quota(self) -> int:
        """The errors that the shard must see to be past the end of an unsharded run.

        Its share of that run's errors is binomial. Four standard deviations and three errors
        above the mean, it stops too soon less than once in 10,000 times.
        """
        mean = self.min_frame_errors / self.shard.count
        return min(self.min_frame_errors, math.ceil(mean + 4 * math.sqrt(mean) + 3))

    def is_met(self, stop: int, frame_errors: int) -> bool:
        """Whether to end, once the shard's frames below `stop` have given so many errors."""
        upcoming = self.shard.next_frames(stop)[0]
        range_is_done = upcoming >= range_of(stop - 1)[1]
        return upcoming >= self.max_frames or (range_is_done and frame_errors >= self.quota)
