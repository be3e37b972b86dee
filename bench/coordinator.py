"""The CPU time that the coordinator of a campaign spends on each job, and the cores it could feed.

    python bench/coordinator.py                       # threads, processes and Dask
    mpiexec -n 2 python bench/coordinator.py --mpi

The jobs are those of the paper's link with all receivers, made as short as they can be. What is
timed is the coordinator's process: choosing jobs, pickling, adding up, and writing the results
file. With Dask that includes the scheduler. With threads it is the coordinating thread alone.
"""

import argparse
import importlib.util
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import fastrx
from fastrx.cli._engines import dask_executor
from fastrx.sim.engine._planner import LONGEST_JOB_SECONDS, Planner

JOBS = 1000


def report(name: str, executor: Executor, clock: Callable[[], float] = time.process_time) -> None:
    link = fastrx.Link.preset("etu-16qam")
    fastrx.simulate(link, fastrx.RECEIVERS, 30, max_frames=1, executor=executor)  # warm up
    with (
        mock.patch.object(Planner, "_job_frames", return_value=1),
        tempfile.TemporaryDirectory() as folder,
    ):
        options = {"workers": 8, "executor": executor, "out": Path(folder, "results.csv")}
        began = clock()
        fastrx.simulate(link, fastrx.RECEIVERS, 30, 10**9, JOBS, **options)
        seconds = (clock() - began) / JOBS
    cores = LONGEST_JOB_SECONDS / seconds
    print(
        f"{name:10} {1e3 * seconds:5.2f} ms a job; "
        f"saturated by {cores:,.0f} cores with jobs of {LONGEST_JOB_SECONDS:g} s (extrapolated)"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--mpi", action="store_true", help="measure MPI, under mpiexec")
    if parser.parse_args().mpi:
        from mpi4py.futures import MPICommExecutor

        with MPICommExecutor() as ranks:
            if ranks is not None:
                report("MPI", ranks)
        return

    with ThreadPoolExecutor(1) as threads:
        report("threads", threads, time.thread_time)
    with ProcessPoolExecutor(1) as processes:
        report("processes", processes)
    if importlib.util.find_spec("distributed") is None:
        print("Dask       missing")
        return
    from distributed import LocalCluster

    with (
        LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None) as cluster,
        dask_executor(cluster.scheduler_address) as (executor, _),
    ):
        report("Dask", executor)


if __name__ == "__main__":
    main()
