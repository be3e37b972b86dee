"""What is pinned. This module must keep running on commit 61226cb, which wrote `data/`."""

import contextlib
import dataclasses
import inspect
import io
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import fastrx
from fastrx import ChannelPrior, Constellation, ConvCode, Link, Receiver
from fastrx.cli import main

DATA = Path(__file__).with_name("data")
SCENARIOS = sorted((DATA / "scenarios").glob("*.toml"))
COMMANDS = ("simulate", "plot", "merge", "decode", "bench", "info")
MODULES = "code channel constellation detector link receiver protocol environment sim".split()  # noqa: SIM905
DRAWS = {"first": (10, 2, 0, 0), "far": (-3.5, 2, 2**63 + 5, 2**40 + 15)}  # of Link.transmit


class Repeat:
    """A plug-in code with only what the release asked of one."""

    def info_length(self, capacity):
        return capacity // 2

    def coded_length(self, info_length):
        return 2 * info_length

    def encode(self, bits):
        return np.hstack([bits, bits])

    def decode(self, llr):
        first, second = np.hsplit(llr, 2)
        return SimpleNamespace(llr=first + second, extrinsic=np.hstack([second, first]))


class NamedRepeat(Repeat):
    fingerprint = "repeat twice"


def priors():
    # Powers of two, because a covariance is hashed by its bits, on any machine.
    lags = np.abs(np.subtract.outer(np.arange(24), np.arange(24)))
    cov = np.ldexp(1.0, -lags)
    return {
        "profile": ChannelPrior.from_profile("EVA", 24),
        "scaled-profile": ChannelPrior.from_profile("TDL-C", 24, 30e3, 300e-9),
        "grid": ChannelPrior.from_profile("ETU", 12, symbols=4, doppler=300),
        "flat-in-time": ChannelPrior.from_profile("EPA", 1, symbols=24, doppler=100),
        "taps": ChannelPrior.from_taps([0, 1e-6], [0, -3], 12, 15e3, symbols=2, doppler=70),
        "max-delay": ChannelPrior.from_max_delay(5e-6, 24),
        "max-delay-grid": ChannelPrior.from_max_delay(
            8e-7, 8, 312.5e3, symbols=3, doppler=500, symbol_duration=4e-6
        ),
        "covariance": ChannelPrior.from_covariance(cov),
        "rice": ChannelPrior.from_covariance(0.75 * cov, 0.5j),
        "diagonal": ChannelPrior.from_covariance(np.diag([0.5, 1.5] * 12)),
        "awgn": ChannelPrior.awgn(24),
        "rayleigh": ChannelPrior.rayleigh(24),
    }


def links():
    prior, short, qpsk = priors(), ConvCode((0o7, 0o5)), Constellation.qam(4)
    punctured = ConvCode((0o133, 0o171), puncture=[[1, 1, 0], [1, 0, 1]])
    recursive = ConvCode((0o13, 0o15), feedback=0o13, termination="truncated")
    circular = ConvCode((0o7, 0o5), termination="tail-biting")
    mask = np.zeros((4, 12), bool)
    mask[0, ::3] = mask[3, 1::3] = True
    return {name: Link(short, qpsk, channel, 4) for name, channel in prior.items()} | {
        "paper": Link.preset("etu-16qam"),
        "paper-grid": Link.preset("etu-16qam-grid"),
        "punctured": Link(punctured, Constellation.qam(64), prior["grid"], mask, seed=7),
        "recursive": Link(recursive, Constellation.psk(8), prior["profile"], [0, 11, 23]),
        "tail-biting": Link(circular, Constellation.qam(256), prior["taps"], 4, antennas=2),
        "given-layout": Link(
            short, Constellation([1j, -1j]), prior["profile"], [20, 3], [1, -1j], range(21, -1, -1)
        ),
        "no-pilots": Link(short, Constellation.psk(2), prior["awgn"], 0),
        "plug-in": Link(NamedRepeat(), qpsk, prior["profile"], 4),
    }


def drawn(link, draw):
    """The arrays of some frames. Every seventh position is enough for a large grid."""
    frames = link.transmit(*DRAWS[draw])
    step = 7 if link.size > 1000 else 1
    samples = {name: getattr(frames, name)[..., ::step] for name in ("x", "h", "y")}
    return samples | {"bits": np.packbits(frames.bits), "noise_var": np.array(frames.noise_var)}


def receivers(link):
    return {name: name for name in fastrx.RECEIVERS[:7]} | {
        "3 iterations": Receiver(link, "bp-mf", 3),
        "no early stop": Receiver(link, "bp-mf", early_stop=False),
        "max-log": Receiver(link, "bp-em", algorithm="max-log"),
        "undamped": Receiver(link, "ep", damping=1),
        "=assumed, 5 µs": Receiver(link, "ep-parallel", 8, False, "max-log", 0.7, priors()["rice"]),
    }


def hashes(points):
    return [[p.label, p.snr_db, p.ebn0_db, p.curve, p.task] for p in points]


def hashes_of_link(link):
    return hashes(fastrx.simulate(link, ["bp-mf"], [-0.0, 7.25], max_frames=1))


def hashes_of_receivers():
    link = links()["profile"]
    told = fastrx.simulate(link, receivers(link), 6, max_frames=1)
    learning = fastrx.simulate(link, "ep", 0.1 + 0.2, max_frames=1, seed=2**63, learn_noise=True)
    return hashes(told + learning)


def hashes_of_scenario(path):
    return hashes(fastrx.load_scenario(path, max_frames=1).simulate())


def campaign(out, max_frames=128, shard=None):
    """The run that wrote `results.csv` and its shards."""
    link = links()["profile"]
    chosen = {key: receivers(link)[key] for key in ("pilot-only", "bp-mf", "=assumed, 5 µs")}
    return fastrx.simulate(link, chosen, [4, 30], 10_000, max_frames, out=out, shard=shard)


def objects():
    """An instance of each public class that can be pickled, but for Point."""
    link = links()["tail-biting"]
    frames = link.transmit(20, 2)
    receiver = Receiver(link, "ep", 7, False, "max-log", 0.7, priors()["max-delay"], 2)
    code = ConvCode((0o13, 0o15), 0o13, "truncated", [[1, 1], [1, 0]])
    return {
        "ConvCode": code,
        "Decoded": code.decode(np.linspace(-3, 4, 12)),
        "Constellation": Constellation.psk(8),
        "ChannelPrior": link.channel,
        "ChannelEstimate": link.channel.update(np.ones(24), 0.1),
        "Link": link,
        "Frames": frames,
        "Detector": fastrx.Detector(link, "ep-parallel", "max-log", 0.7, priors()["max-delay"]),
        "Receiver": receiver,
        "Reception": receiver.decode(frames.y, frames.noise_var),
        "Scenario": fastrx.load_scenario(DATA / "scenarios" / "sweeps.toml", max_frames=1),
    }


def instances():
    found = objects()
    frames = found["Frames"]
    return found | {
        "Detection": found["Detector"].start(frames.y, frames.noise_var),
        "Point": fastrx.load_results(DATA / "results.csv")[0],
    }


def public(value):
    return [name for name in dir(value) if not name.startswith("_")]


def parameters(function):
    """Each parameter's name, kind and default; the last is None if there is none."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def positional_fields(cls):
    return [field.name for field in dataclasses.fields(cls) if not field.kw_only]


def flags(*command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    invocations = re.findall(r"(?m)^ {2,4}(-\S+(?: \S+)*)", text.getvalue())
    return sorted(re.findall(r"(?<!\S)--?\w[\w-]*", " ".join(invocations)))


def retired_receivers():
    qpsk, channel = Constellation.qam(4), priors()["profile"]
    circular = ConvCode((0o133, 0o171, 0o165), termination="tail-biting")
    return {
        "short tail-biting": Receiver(Link(circular, qpsk, channel, 4)),
        "restarts": Receiver(Link(ConvCode((0o7, 0o5)), qpsk, channel, 4), restarts=2),
    }
