"""A point while it is being simulated. Subtotals arrive in any order and count in frame order."""

import math
from collections import deque
from collections.abc import Sequence

from fastrx.receiver import Receiver
from fastrx.sim.engine._job import Source
from fastrx.sim.results import (
    Counts,
    Point,
    PointId,
    Row,
    StoppingRule,
    Subtotal,
    add,
    coalesce,
    range_of,
)


class RunningPoint:
    """Frames below `counted` are in `counts`; those below `requested` are known or under way.

    `saved` is what a results file already holds, sorted and without overlap.
    """

    def __init__(
        self,
        id: PointId,
        receiver: Receiver,
        learn_noise: bool,
        source: Source,
        rule: StoppingRule,
        saved: Sequence[Subtotal],
    ) -> None:
        self.id = id
        self.receiver = receiver
        self.learn_noise = learn_noise
        self.source = source
        self.seconds_per_frame = 0.0  # from this run: saved counts may be another machine's
        self.counts = Counts()
        self._rule = rule
        self.counted = self.requested = self._next_frame(0)
        self.finished = self.counted >= rule.max_frames
        self._stop = 0  # one past the last frame in `counts`
        self._saved_ahead = deque(saved)
        self._waiting = {subtotal.start: (subtotal, False) for subtotal in saved}
        self._unsaved: list[Subtotal] = []
        self.request(self.requested)
        self.add([])

    def request(self, stop: int) -> None:
        """Note that the frames up to `stop` are under way."""
        self.requested = self._next_frame(stop)
        while self._saved_ahead and self._saved_ahead[0].start == self.requested:
            self.requested = self._next_frame(self._saved_ahead.popleft().stop)

    def add(self, subtotals: Sequence[Subtotal]) -> None:
        self._waiting.update((subtotal.start, (subtotal, True)) for subtotal in subtotals)
        while not self.finished and self.counted in self._waiting:
            subtotal, is_new = self._waiting.pop(self.counted)
            if is_new:
                self._unsaved.append(subtotal)
            self.counts = add(self.counts, subtotal.counts)
            self._stop = subtotal.stop
            self.counted = self._next_frame(subtotal.stop)
            self.finished = self._rule.is_met(self._stop, self.counts)

    def take_unsaved(self) -> list[Row]:
        subtotals, self._unsaved = self._unsaved, []
        return [Row(self.id, part, self._rule.min_frame_errors) for part in coalesce(subtotals)]

    def result(self) -> Point:
        return Point.from_counts(self.id, self.counts, self._stop)

    def horizon(self) -> int:
        """How far the point will very likely have to go. Work beyond it could be wasted."""
        errors = self._rule.progress(self.counts)
        high_fer = min(1.0, (errors + math.sqrt(errors) + 1) / max(1, self.counts.frames))
        frames = max(0, self._rule.quota - errors) / high_fer * self._rule.shard.count
        return min(self._rule.max_frames, range_of(self.counted + int(frames))[1])

    def next_obstacle(self) -> int:
        """The first frame after `requested` that is saved already, or is another shard's."""
        stop = self._rule.shard.next_frames(self.requested)[1]
        return min(stop, self._saved_ahead[0].start) if self._saved_ahead else stop

    def fraction_done(self) -> float:
        if self.finished:
            return 1.0
        by_errors = self._rule.progress(self.counts) / self._rule.quota
        return min(0.99, max(by_errors, self.counted / self._rule.max_frames))

    def _next_frame(self, frame: int) -> int:
        return self._rule.shard.next_frames(frame)[0]
