"""When a point has seen enough errors."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from fastrx.sim.results._counts import Counts
from fastrx.sim.results._ranges import Shard, range_of

# A thinned point also stops once it has seen so many times its target. Its effective errors can
# fall, so this sum is what lets a shard know that it is past the end of an unsharded run.
_MOST_SEEN = 2


@dataclass(frozen=True)
class StoppingRule:
    """Stop at `max_frames`, or at the end of the range that completes `min_frame_errors`."""

    min_frame_errors: int
    max_frames: int
    shard: Shard = field(default_factory=Shard)
    rare: bool = False

    @cached_property
    def quota(self) -> int:
        """The errors that the shard must see to be past the end of an unsharded run.

        Its share of that run's errors is binomial. Four standard deviations and three errors
        above the mean, it stops too soon less than once in 10,000 times.
        """
        total = self.min_frame_errors * (_MOST_SEEN if self.rare else 1)
        mean = total / self.shard.count
        return min(total, math.ceil(mean + 4 * math.sqrt(mean) + 3))

    def progress(self, counts: Counts) -> float:
        """The errors that count towards the quota."""
        if self.rare and self.shard.count == 1:
            return max(counts.seen_frame_errors, _MOST_SEEN * counts.effective_frame_errors)
        return counts.seen_frame_errors

    def is_met(self, stop: int, counts: Counts) -> bool:
        """Whether to end, once the shard's frames below `stop` have given these counts."""
        upcoming = self.shard.next_frames(stop)[0]
        range_is_done = upcoming >= range_of(stop - 1)[1]
        return upcoming >= self.max_frames or (
            range_is_done and self.progress(counts) >= self.quota
        )
