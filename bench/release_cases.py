"""The cases of release.py, for whichever fastrx is on the path. It reads names and prints times.

The first release has neither fixed point nor `extrinsic=False`, so it runs plain max-log for those.
"""

import inspect
import os
import sys
import time
from functools import cache, partial

import numpy as np

import fastrx
from fastrx._bench import workloads
from fastrx._kernels import limit_isa

IS_RELEASE = "extrinsic" not in inspect.signature(fastrx.ConvCode.decode).parameters
PAPER, GRID = map(fastrx.Link.preset, ("etu-16qam", "etu-16qam-grid"))
RECURSIVE = fastrx.ConvCode((0o13, 0o15), feedback=0o13)
WIDEST = fastrx.isa()
inputs = cache(partial(workloads.Inputs, PAPER))


def decode(code, llr, algorithm, extrinsic=True):
    if IS_RELEASE:
        algorithm = algorithm.replace("fixed-point", "max-log")
    options = {} if IS_RELEASE else {"extrinsic": extrinsic}
    return "", partial(code.decode, llr, algorithm=algorithm, **options), len(llr)


def recursive(length, algorithm, extrinsic=False):
    """BPSK at Eb/N0 = 3 dB."""
    rng = np.random.default_rng(0)
    signs = 1 - 2 * RECURSIVE.encode(rng.integers(2, size=(2048, length), dtype="u1")).astype("f4")
    llr = 4 * signs + np.float32(np.sqrt(8)) * rng.standard_normal(signs.shape, np.float32)
    return decode(RECURSIVE, llr, algorithm, extrinsic)


def single_frames():
    frames, receiver = PAPER.transmit(12, 64), fastrx.Receiver(PAPER, "bp-mf", 5, early_stop=False)
    return "", lambda: [receiver.decode(y, frames.noise_var) for y in frames.y], 64


def fixed_point_simulation(count=8192):
    receiver = fastrx.Receiver(PAPER, algorithm="log-map" if IS_RELEASE else "fixed-point")
    return "", lambda: fastrx.simulate(PAPER, [receiver], [12], count, count, workers=1), count


def iteration(receiver, link=PAPER, **options):
    return partial(workloads.iteration, "", link, receiver, **options)


CASES = {
    "bp-mf iteration": iteration("bp-mf"),
    "bp-mf iteration, 24 dB": iteration("bp-mf", snr_db=24),
    "ep-parallel iteration": iteration("ep-parallel"),
    "ep iteration": iteration("ep"),
    "bp-ga iteration": iteration("bp-ga"),
    "simulate": partial(workloads.simulation, "", PAPER),
    "simulate, fixed point (0.1.0: log-MAP)": fixed_point_simulation,
    "one frame a call, five iterations": single_frames,
    "64 states, log-MAP": lambda: decode(PAPER.code, inputs().llr, "log-map"),
    "64 states, max-log": lambda: decode(PAPER.code, inputs().llr, "max-log"),
    "64 states, fixed point": lambda: decode(PAPER.code, inputs().llr, "fixed-point"),
    "8 states, K = 384, log-MAP": partial(recursive, 384, "log-map", True),
    **{
        f"8 states, K = {length}, {algorithm}, no extrinsics": partial(recursive, length, algorithm)
        for length in (384, 6144)
        for algorithm in ("max-log", "fixed-point")
    },
    "demapping": lambda: workloads.demapper("", inputs()),
    "channel update": lambda: workloads.channel_update("", inputs()),
    "frame generation": lambda: ("", partial(PAPER.transmit, 12, 2048), 2048),
    "grid, bp-mf iteration": iteration("bp-mf", GRID, count=128),
    "grid, ep iteration": iteration("ep", GRID, count=64),
    "AVX2: bp-mf iteration": iteration("bp-mf", count=1024),
    "AVX2: ep iteration": iteration("ep", count=512),
    "AVX2: 64 states, log-MAP": lambda: decode(PAPER.code, inputs().llr, "log-map"),
    "AVX2: channel update": lambda: workloads.channel_update("", inputs()),
    "(two threads)": iteration("bp-mf", threads=2),
    "(two workers)": partial(workloads.simulation, "", PAPER, workers=2),
}


def main():
    print(*CASES, sep="\t", flush=True)
    prepared = cache(lambda name: CASES[name]())
    cores = sorted(os.sched_getaffinity(0))
    for line in sys.stdin:
        name, core = line.rstrip("\n").split("\t")
        # Cores of a shared machine have different neighbours, so versions take turns on one.
        os.sched_setaffinity(0, cores if name.startswith("(") else [cores[int(core)]])
        _, run, units = prepared(name)
        limit_isa("avx2" if name.startswith("AVX2") else WIDEST)
        times = []
        while sum(times) < 0.03:
            start = time.perf_counter()
            run()
            times.append(time.perf_counter() - start)
        print(min(times) / units, flush=True)


if __name__ == "__main__":
    main()
