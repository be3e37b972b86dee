"""The coordinator: keeps an executor busy, saves the counts and reports progress."""

import queue
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future

from fastrx.sim.engine._job import Job, run_job
from fastrx.sim.engine._planner import Planner
from fastrx.sim.engine._running_point import RunningPoint
from fastrx.sim.results import Point, ResultsFile, Subtotal

Progress = Callable[[float, list[Point]], None]

_SAVE_SECONDS = 2.0
_REPORT_SECONDS = 0.25


class Coordinator:
    """One run. Each of `curves` holds the points of one receiver on one link."""

    def __init__(
        self,
        curves: list[list[RunningPoint]],
        executor: Executor,
        workers: int,
        file: ResultsFile | None,
        progress: Progress | None,
    ) -> None:
        self._curves = curves
        self._executor = executor
        self._workers = workers
        self._file = file
        self._progress = progress
        self._points = [point for curve in curves for point in curve]
        self._results: dict[RunningPoint, Point] = {}
        self._skipped: set[RunningPoint] = set()

    def run(self, target_ber: float | None) -> list[Point]:
        if target_ber is None:
            self._finish(self._points)
        else:
            self._climb(target_ber)
        self._report([])
        return [self._results[point] for point in self._points if point in self._results]

    def _climb(self, target_ber: float) -> None:
        """Go up one SNR at a time, with the curves that are still above the target."""
        curves = [sorted(curve, key=lambda point: -point.id.snr_db) for curve in self._curves]
        while curves:
            step = [curve.pop() for curve in curves]
            self._finish(step)
            for curve, point in zip(curves, step, strict=True):
                if point.result().ber < target_ber:
                    self._skipped.update(curve)
                    curve.clear()
            curves = [curve for curve in curves if curve]

    def _finish(self, points: Sequence[RunningPoint]) -> None:
        planner = Planner(points, self._workers)
        running: dict[Future[list[list[Subtotal]]], Job] = {}
        # Unlike concurrent.futures.wait, a queue costs the same however many jobs are running.
        done: queue.SimpleQueue[Future[list[list[Subtotal]]]] = queue.SimpleQueue()
        saved = reported = time.monotonic()
        try:
            while not planner.finished:
                # Each worker has a second job waiting, so it never idles for the coordinator.
                while len(running) < 2 * self._workers and (job := planner.next_job()):
                    future = self._submit(job)
                    running[future] = job
                    future.add_done_callback(done.put)
                try:
                    future = done.get(timeout=_REPORT_SECONDS)
                except queue.Empty:
                    pass
                else:
                    if future.cancelled():
                        raise BrokenExecutor(
                            "the executor cancelled a job, as Dask does when it loses its scheduler"
                        )
                    planner.complete(running.pop(future), future.result())
                now = time.monotonic()
                if now - saved >= _SAVE_SECONDS:
                    self._save(points)
                    saved = time.monotonic()
                if now - reported >= _REPORT_SECONDS:
                    self._report(points)
                    reported = time.monotonic()
        finally:
            try:
                self._save(points)
            finally:
                for future in running:
                    future.cancel()
        self._report(points)

    def _submit(self, job: Job) -> Future[list[list[Subtotal]]]:
        try:
            return self._executor.submit(run_job, job)
        except BrokenExecutor:
            raise
        except RuntimeError as error:  # it was shut down, or can start no thread
            raise BrokenExecutor(f"the executor takes no more jobs: {error}") from error

    def _save(self, points: Sequence[RunningPoint]) -> None:
        rows = [row for point in points for row in point.take_unsaved()]
        if self._file:
            self._file.append(rows)

    def _report(self, points: Sequence[RunningPoint]) -> None:
        new = {
            point: point.result()
            for point in points
            if point.finished and point.counts.frames and point not in self._results
        }
        self._results |= new
        if self._progress:
            done = sum(1 if p in self._skipped else p.fraction_done() for p in self._points)
            self._progress(done / len(self._points), list(new.values()))
