"""Times workloads against each other on a machine whose speed drifts."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fastrx._kernels import _native

# Six multiply-adds for each of the 64 states and 386 steps of the paper's code.
_FLOOR_MULTIPLY_ADDS = 6 * 64 * 386

# A shorter sample would measure the clock, and the core changing its frequency.
_SHORTEST_SAMPLE = 0.02
_LONG_CALL = 0.1


class Workload(NamedTuple):
    name: str
    run: Callable[[], object]
    units: float
    """What one call gets through, usually frames. Times are reported per unit."""


def floor() -> Workload:
    """The least time in which this core could decode one frame of the paper's link."""
    rounds = 100_000
    units = _native.multiply_adds(rounds) / _FLOOR_MULTIPLY_ADDS
    return Workload("floor", lambda: _native.multiply_adds(rounds), units)


def measure(workloads: Sequence[Workload], rounds: int) -> dict[str, float]:
    """The seconds per unit of each workload: its best sample, the workloads taking turns."""
    best = {workload.name: _sample(workload) for workload in workloads}
    for _ in range(rounds):
        for workload in workloads:
            if best[workload.name] < _LONG_CALL:
                # This call pays for the pages and cache lines that another workload has taken.
                workload.run()
            best[workload.name] = min(best[workload.name], _sample(workload))
    return {workload.name: best[workload.name] / workload.units for workload in workloads}


def _sample(workload: Workload) -> float:
    calls, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < _SHORTEST_SAMPLE or not calls:
        workload.run()
        calls += 1
    return elapsed / calls
