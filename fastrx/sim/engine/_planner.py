"""Decide which frames to compute next. This sets the speed of a run, never its counts."""

from collections.abc import Sequence

from fastrx.detector import batch_size
from fastrx.sim.engine._job import Job, Source
from fastrx.sim.engine._running_point import RunningPoint
from fastrx.sim.results import MIN_RANGE, Subtotal

# A job lasts so long per worker that the coordinator sees 25 jobs a second, which even Dask's
# scheduler can bear. The limits keep overhead low on a laptop, and bound what a kill can lose.
_SECONDS_PER_WORKER = 0.04
SHORTEST_JOB_SECONDS, LONGEST_JOB_SECONDS = 0.4, 40.0
_BATCH_SECONDS = 1.5


class Planner:
    """Hands out jobs for a set of points, the lowest SNR first."""

    def __init__(self, points: Sequence[RunningPoint], workers: int) -> None:
        self._groups: dict[Source, list[RunningPoint]] = {}
        for point in points:
            self._groups.setdefault(point.source, []).append(point)
        self._ready = set(self._groups)  # the others have nothing to offer until news comes
        self._unfinished = {point for point in points if not point.finished}
        self._under_way: dict[Job, list[RunningPoint]] = {}
        self._workers = workers
        seconds = _SECONDS_PER_WORKER * workers
        self._job_seconds = min(LONGEST_JOB_SECONDS, max(SHORTEST_JOB_SECONDS, seconds))

    @property
    def finished(self) -> bool:
        return not self._unfinished

    def next_job(self) -> Job | None:
        """None if all the frames that are likely to be needed are under way."""
        while self._ready:
            key = min(self._ready)
            if job := self._job_for(self._groups[key]):
                return job
            self._ready.remove(key)
        return None

    def complete(self, job: Job, results: Sequence[Sequence[Subtotal]]) -> None:
        points = self._under_way.pop(job)
        for point, subtotals in zip(points, results, strict=True):
            seconds = sum(subtotal.counts.seconds for subtotal in subtotals)
            point.seconds_per_frame = seconds / (job.stop - job.start)
            point.add(subtotals)
            if point.finished:
                self._unfinished.discard(point)
        self._ready.add(points[0].source)

    def _job_for(self, group: Sequence[RunningPoint]) -> Job | None:
        horizons = {point: point.horizon() for point in group if not point.finished}
        wanting = [point for point, horizon in horizons.items() if point.requested < horizon]
        if not wanting:
            return None
        start = min(point.requested for point in wanting)
        points = [point for point in wanting if point.requested == start]
        stop = min(
            start + self._job_frames(points, max(horizons[point] for point in points) - start),
            *(min(horizons[point], point.next_obstacle()) for point in points),
            # Receivers that lag stop where the others are, and share their frames from there on.
            *(point.requested for point in wanting if point.requested > start),
        )
        for point in points:
            point.request(stop)
        receivers = tuple((point.receiver, point.learn_noise) for point in points)
        job = Job(receivers, points[0].source, start, stop)
        self._under_way[job] = points
        return job

    def _job_frames(self, points: Sequence[RunningPoint], remaining: int) -> int:
        batch = batch_size(points[0].receiver.link)
        seconds = sum(point.seconds_per_frame for point in points)
        if not seconds:
            return min(batch, MIN_RANGE)  # a user's decoder may take a second for these
        # Whole batches decode fastest, and are worth a somewhat longer job.
        longest = int(max(self._job_seconds / seconds, min(batch, _BATCH_SECONDS / seconds)))
        # Jobs shrink toward the end of a point, so that the workers finish together.
        frames = max(longest // 10, min(longest, remaining // (2 * self._workers)), 1)
        unit = batch if frames >= batch else min(frames, MIN_RANGE)
        return frames - frames % unit
