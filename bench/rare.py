"""Measures what rare-error runs save, and how often their intervals hold, for docs/rare.md.

python bench/rare.py [--write] [SECTION ...]
"""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import report

import fastrx
from fastrx import ChannelPrior, Constellation, ConvCode, Link
from fastrx.link import RiskModel

PAPER = Link.preset("etu-16qam")
ENDLESS = 10**12


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def savings():
    """A plain run needs the frames that hold as many errors as the effective ones."""
    rows = []
    for snr_db in (14, 16, 18, 20):
        run = {"snr_db": snr_db, "workers": 1}
        _, before = timed(fastrx.simulate, PAPER, "bp-mf", **run, max_frames=20_000)
        (point,), rare = timed(
            fastrx.simulate, PAPER, "bp-mf", **run, max_frames=ENDLESS, rare=True
        )
        _, after = timed(fastrx.simulate, PAPER, "bp-mf", **run, max_frames=20_000)
        plain = (before + after) / 40_000 * point.effective_frame_errors / point.fer
        counts = (f"{count:,}" for count in (point.frames, point.decoded_frames))
        rates = f"{point.ber:.1e}", f"{point.hidden_floor / point.fer:.1f}"
        rows.append([f"{snr_db} dB", *counts, *rates, f"{rare:.1f}", f"{plain / rare:.0f}×"])
    scoring = min(timed(RiskModel(PAPER, 18).score, 0, 0, 2**18)[1] for _ in range(5)) / 2**18
    header = ["Es/N0", "drawn", "decoded", "BER", "floor over FER", "CPU seconds", "faster by"]
    note = f"Measured on {report.machine()}. Scoring took {1e6 * scoring:.2f} µs a frame."
    return f"{report.table(header, rows)}\n\n{note}"


def coverage(runs=100):
    code, qpsk = ConvCode((0o5, 0o7)), Constellation.psk(4)
    eva = ChannelPrior.from_profile("EVA", 48)
    grid = ChannelPrior.from_profile("EVA", 12, 60e3, symbols=4, doppler=1000)
    cases = {
        "EVA, 48 subcarriers, `bp-mf`": (Link(code, qpsk, eva, 4), "bp-mf", 22),
        "the same, `pilot-only`": (Link(code, qpsk, eva, 4), "pilot-only", 23),
        "two antennas": (Link(code, qpsk, eva, 4, antennas=2), "bp-mf", 11),
        "a 4 × 12 grid": (Link(code, qpsk, grid, np.arange(1, 48, 5)), "bp-mf", 20),
        "uncoded, `perfect-csi`": (Link(fastrx.Uncoded(), qpsk, eva, 0), "perfect-csi", 42),
    }
    rows = []
    for name, case in cases.items():
        (truth,) = fastrx.simulate(*case, 2000, ENDLESS, seed=runs)
        row = [name, f"{truth.fer:.1e}"]
        for errors in (20, 100):

            def run(seed, case=case, errors=errors):
                return fastrx.simulate(*case, errors, ENDLESS, seed, workers=1, rare=True)[0]

            with ThreadPoolExecutor(fastrx.available_cores()) as pool:
                points = list(pool.map(run, range(runs)))
            fer = sum(p.fer_interval[0] <= truth.fer <= p.fer_interval[1] for p in points)
            ber = sum(p.ber_interval[0] <= truth.ber <= p.ber_interval[1] for p in points)
            row.append(f"{fer / runs:.0%}, {ber / runs:.0%}".replace("%", " %"))
        rows.append([*row, f"{np.mean([point.ber for point in points]) / truth.ber:.2f}"])
    header = ["link", "FER", "FER, BER: 20 errors", "100 errors", "mean BER over plain"]
    return report.table(header, rows)


if __name__ == "__main__":
    report.main(__doc__, "rare.md", [savings, coverage])
