"""Times plain decoding against VOLK's Viterbi decoder, which has no soft output.

python bench/viterbi.py [--write]

It needs a C compiler and libvolk2-dev. VOLK is given its 8-bit inputs ready made.
"""

from functools import partial

import numpy as np
import report
from peers.native import load_harness

import fastrx
from fastrx._bench import timing
from fastrx._bench.timing import Workload

CODE = fastrx.ConvCode((0o133, 0o171))
FRAMES, LENGTH, TAIL = 2048, 384, 6
EBN0_DB = 3


def viterbi():
    volk = load_harness("volk_harness.c", "volk", "libvolk2-dev")
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=(FRAMES, LENGTH), dtype=np.uint8)
    signs = 1 - 2.0 * CODE.encode(bits)
    received = signs + 10 ** (-EBN0_DB / 20) * rng.standard_normal(signs.shape)
    soft = (127.5 - 48 * received).round().clip(0, 255).astype(np.uint8)
    llr = np.float32(2 * 10 ** (EBN0_DB / 10) * received)

    def with_volk():
        decided = np.empty_like(bits)
        volk.volk_decode(FRAMES, LENGTH, soft.ctypes, decided.ctypes)
        return decided

    def with_fastrx(algorithm):
        return CODE.decode(llr, algorithm=algorithm, extrinsic=False).bits

    decoders = {"VOLK, hard output": with_volk} | {
        f"fastrx, `{name}`": partial(with_fastrx, name) for name in ("fixed-point", "max-log")
    }
    steps = FRAMES * (LENGTH + TAIL)
    seconds = timing.measure([Workload(name, run, steps) for name, run in decoders.items()], 15)
    rows = [
        [
            name,
            f"{1e9 * seconds[name]:.1f}",
            f"{seconds[name] / seconds['VOLK, hard output']:.2f}",
            f"{np.mean(decode() != bits):.1e}",
        ]
        for name, decode in decoders.items()
    ]
    return report.table(["", "ns per step", "time over VOLK's", f"BER at {EBN0_DB} dB"], rows)


if __name__ == "__main__":
    report.main(__doc__, "performance.md", [viterbi])
