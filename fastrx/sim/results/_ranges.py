"""The fixed cuts of a point's frames: where it may stop, and which shard owns what.

Both depend on the frame number alone. That is what makes counts independent of workers, engines
and interruptions, so a change here needs a new version of the results format.
"""

from dataclasses import dataclass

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
