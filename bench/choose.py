"""Measures what each receiver and option gains, for docs/receivers.md.

python bench/choose.py [--write] [SECTION ...]
"""

from functools import partial

import numpy as np
import report

import fastrx
from fastrx import ChannelPrior, Link, Receiver
from fastrx._bench import timing
from fastrx._bench.timing import Workload

PAPER = Link.preset("etu-16qam")
BATCH = 5_000
FRAMES = 60_000


def with_pilots(count):
    return Link(PAPER.code, PAPER.constellation, PAPER.channel, count)


def informed(receiver):
    return lambda frames: receiver.decode(frames.y, frames.noise_var, frames.h, threads=2).bits


def known_data(link):
    """A bound, not a receiver: the channel estimator is told every symbol."""
    data = np.setdiff1d(np.arange(link.size), link.pilots)

    def decode(frames):
        gain = link.channel.update(frames.y / frames.x, frames.noise_var / np.abs(frames.x) ** 2)
        y, h, h_var = (a[:, data] for a in (frames.y, gain.extrinsic_mean, gain.extrinsic_var))
        prior = np.full((len(y), len(data) * link.constellation.bits_per_symbol), np.inf, "f4")
        prior[:, : link.coded_length] = 0
        for _ in range(5):
            llr = link.constellation.demap(y, frames.noise_var, h, h_var, prior)
            decoded = link.code.decode(llr[:, np.argsort(link.interleaver)])
            prior[:, : link.coded_length] = decoded.extrinsic[:, link.interleaver]
        return decoded.bits

    return decode


def bers(link, decoders, snr_db=12, count=FRAMES):
    """The BER of each decoder on the same frames."""
    errors = np.zeros(len(decoders))
    for start in range(0, count, BATCH):
        frames = link.transmit(snr_db, BATCH, start=start)
        errors += [np.count_nonzero(decode(frames) != frames.bits) for decode in decoders]
    return errors / (count * link.info_length)


def microseconds(receivers, count=2048, snr_db=12):
    """Per frame on one core, in one run."""
    frames = receivers[0].link.transmit(snr_db, count)
    runs = [
        Workload(str(i), partial(receiver.decode, frames.y, frames.noise_var, frames.h), count)
        for i, receiver in enumerate(receivers)
    ]
    return [1e6 * seconds for seconds in timing.measure(runs, rounds=2).values()]


def rates(values):
    return [f"{value:.1e}" for value in values]


def cost():
    limits = (1, 2, 3, 5, 8, 15)
    figure = report.figure(9, 4.2)
    for axes, pilots in zip(figure.subplots(1, 2, sharey=True), (10, 6), strict=True):
        link = with_pilots(pilots)
        receivers = [Receiver(link, name, limit) for name in fastrx.RECEIVERS for limit in limits]
        times = np.reshape(microseconds(receivers, 512), (-1, len(limits)))
        points = fastrx.simulate(
            link, fastrx.RECEIVERS, [12], min_frame_errors=20_000, max_frames=20_000
        )
        for point, time, marker in zip(points, times, "ov^sDPx", strict=True):
            ber = [point.ber_by_iteration[limit - 1] for limit in limits]
            axes.semilogy(time, ber, marker=marker, markersize=5, label=point.receiver)
        axes.set(title=f"{pilots} pilots, 12 dB", xlabel="CPU time per frame (µs)", xlim=(0, None))
        axes.grid(which="both", alpha=0.25)
    figure.axes[0].set_ylabel("BER")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return report.Illustrated(f"Measured on {report.machine()}.", figure, "ber-against-time.png")


def pilots():
    rows = []
    for count in (4, 6, 8, 10, 15, 25):
        link = with_pilots(count)
        decoders = [informed(Receiver(link, name)) for name in fastrx.RECEIVERS]
        rows.append([count, *rates(bers(link, decoders, count=30_000))])
    return report.table(["pilots", *(f"`{name}`" for name in fastrx.RECEIVERS)], rows)


def options():
    link = with_pilots(6)
    receivers = {"`bp-mf`": Receiver(link, "bp-mf"), "`ep-parallel`": Receiver(link, "ep-parallel")}
    for option, value in (
        *(("damping", 0.3), ("damping", 1.0), ("iterations", 60)),
        *(("restarts", 2), ("restarts", 8), ("restarts", 32)),
    ):
        receivers[f"`ep-parallel`, `{option}={value}`"] = Receiver(
            link, "ep-parallel", **{option: value}
        )
    *errors, bound = rates(bers(link, [*map(informed, receivers.values()), known_data(link)]))
    times = [f"{time:.0f}" for time in microseconds(list(receivers.values()))]
    rows = [*zip(receivers, errors, times, strict=True), ("bound: every symbol known", bound, "")]
    return report.table(["6 pilots, 12 dB", "BER", "µs per frame"], rows)


def floor():
    rows = []
    for count in (10, 6):
        link = with_pilots(count)
        receivers = {"`perfect-csi`": Receiver(link, "perfect-csi")}
        for name in ("bp-mf", "ep-parallel"):
            receivers[f"`{name}`"] = Receiver(link, name)
            receivers[f"`{name}`, `restarts=8`"] = Receiver(link, name, restarts=8)
        points = fastrx.simulate(link, receivers, 18, 50, 10**7, rare=True)
        times = microseconds(list(receivers.values()), 8192, snr_db=18)
        cells = zip(points, times, strict=True)
        rows.append([(f"{p.ber:.1e} ({p.seen_frame_errors})", f"{time:.0f}") for p, time in cells])
    header = ["18 dB", "BER, 10 pilots", "µs per frame", "BER, 6 pilots", "µs per frame"]
    return report.table(header, [[n, *a, *b] for n, a, b in zip(receivers, *rows, strict=True)])


def arithmetic():
    rows = []
    algorithms = ("log-map", "max-log", "fixed-point")
    receivers = [Receiver(PAPER, algorithm=algorithm) for algorithm in algorithms]
    for snr_db, count in ((0, 2e3), (4, 2e3), (8, 4e3), (12, 1e5), (16, 2e6), (20, 2e7)):
        points = fastrx.simulate(PAPER, receivers, snr_db, 10**9, int(count), rare=True)
        bers = [point.ber for point in points]
        rows.append([f"{snr_db} dB", *rates(bers), f"{bers[2] / bers[1]:.3f}"])
    rows.append(["µs per frame, 12 dB", *(f"{time:.0f}" for time in microseconds(receivers)), ""])
    header = ["BER of `bp-mf`", *(f"`{name}`" for name in algorithms), "fixed point over max-log"]
    return report.table(header, rows)


def noise():
    names, rows = ("bp-mf", "ep", "ep-parallel", "bp-ga"), []
    receivers = [Receiver(PAPER, name) for name in names]
    learning = [lambda frames, r=r: r.decode(frames.y, None, threads=2).bits for r in receivers]
    for snr_db, count in ((6, 10_000), (10, 10_000), (12, 20_000), (16, 50_000), (40, 10_000)):
        told, learned = np.split(
            bers(PAPER, [*map(informed, receivers), *learning], snr_db, count), 2
        )
        cells = [
            f"{b / a:.2f}" if a else f"BER {b:.2g}" for a, b in zip(told, learned, strict=True)
        ]
        rows.append([f"{snr_db} dB, {count:,} frames", *cells])
    return report.table(["BER, learned over told", *(f"`{name}`" for name in names)], rows)


def profile():
    even, rows = ChannelPrior.from_max_delay(5e-6), []
    for count in (10, 15, 20, 25, 30):
        link = with_pilots(count)
        receivers = [
            Receiver(link, name, channel=prior)
            for name in ("bp-mf", "ep-parallel")
            for prior in (None, even)
        ]
        errors = rates(bers(link, [informed(receiver) for receiver in receivers], count=BATCH))
        rows.append(
            [count, *errors, " / ".join(f"{time:.0f}" for time in microseconds(receivers[:2], 256))]
        )
    header = [
        "pilots",
        "`bp-mf`, ETU",
        "`bp-mf`, even",
        "`ep-parallel`, ETU",
        "`ep-parallel`, even",
    ]
    return report.table([*header, "`bp-mf` µs, ETU / even"], rows)


if __name__ == "__main__":
    sections = cost, pilots, options, floor, arithmetic, noise, profile
    report.main(__doc__, "receivers.md", sections)
