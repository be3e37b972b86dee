"""A receiver under test, and the hashes that keep its counts apart from all others."""

import hashlib
import inspect
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastrx._checks import flag
from fastrx.channel import ChannelPrior
from fastrx.code import ConvCode
from fastrx.link import Link
from fastrx.receiver import Receiver
from fastrx.sim.results import PointId


def option_defaults() -> dict[str, Any]:
    """The options of a Receiver, each with its default."""
    parameters = inspect.signature(Receiver).parameters
    return {key: p.default for key, p in parameters.items() if key not in ("link", "name")}


def changed_options(receiver: Receiver) -> dict[str, Any]:
    """Leaving out the defaults keeps old hashes valid when Receiver gains an option."""
    options = {
        key: value
        for key, default in option_defaults().items()
        if (value := getattr(receiver, key)) != default
    }
    if options.get("channel") is receiver.link.channel:
        del options["channel"]
    return options


def default_label(receiver: Receiver) -> str:
    options = changed_options(receiver)
    assumed = ["assumed-channel"] if options.pop("channel", None) is not None else []
    return " ".join([receiver.name, *(f"{k}={v}" for k, v in options.items()), *assumed])


@dataclass(frozen=True)
class Curve:
    """One line of a plot. Curves with equal `link_hash` and `seed` see the same frames."""

    label: str
    receiver: Receiver
    learn_noise: bool
    seed: int
    link_hash: str

    def __post_init__(self) -> None:
        flag("learn_noise", self.learn_noise)
        if not (self.label.strip() and self.label.isprintable() and len(self.label) <= 500):
            raise ValueError(
                f"a label must be one line of 1 to 500 characters, got {self.label[:60]!r}"
            )

    @cached_property
    def hash(self) -> str:
        receiver = (self.receiver.name, changed_options(self.receiver), self.learn_noise)
        return "c" + _digest((self.link_hash, receiver, self.seed))

    def point_id(self, level_db: float, per_bit: bool) -> PointId:
        """The point at an Es/N0, or at an Eb/N0 if `per_bit`."""
        link = self.receiver.link
        rate_db = 10 * math.log10(link.info_length / link.size)
        # Rounding makes 0.1 + 0.2 the same point as 0.3; adding 0 does that for -0.
        snr_db = round(level_db + rate_db * per_bit, 9) + 0.0
        return PointId(
            receiver=self.receiver.name,
            label=self.label,
            snr_db=snr_db,
            ebn0_db=round(snr_db - rate_db, 6) + 0.0,
            info_length=link.info_length,
            seed=self.seed,
            curve=self.hash,
            # The letter stops a spreadsheet from reading a hash such as 12e4... as a number.
            task="t" + _digest((self.hash, snr_db)),
        )


def hash_link(link: Link) -> str:
    parts = (link.constellation.points, link.channel, link.antennas, link.info_length)
    return _digest((_identify_code(link), parts, link.pilots, link.pilot_symbols, link.interleaver))


def _identify_code(link: Link) -> object:
    code = link.code
    if type(code) is ConvCode:
        return code.generators, code.feedback, code.termination, code.puncture
    fingerprint = getattr(code, "fingerprint", None)
    if fingerprint is not None and not isinstance(fingerprint, str):
        raise TypeError(f"code.fingerprint must be a str, got {type(fingerprint).__name__}")
    return type(code).__qualname__, fingerprint or _probe(link)


def _probe(link: Link) -> object:
    """What a user's code does to a few fixed frames, from hopeless to clean.

    Its pickle would differ between processes and miss an edit of its source. Four digits of a mean
    notice a change of decoder but, as a rule, not another machine's rounding.
    """
    receiver = Receiver(link, "perfect-csi", iterations=2, early_stop=False)
    behaviour = []
    for index, snr_db in enumerate((-10, 0, 5, 10, 20)):
        frames = link.transmit(snr_db, 1, start=index)
        llr = receiver.decode(frames.y, frames.noise_var, h=frames.h).llr
        confidence = np.minimum(np.abs(llr), 1e3).mean(dtype=np.float64)
        behaviour.append((frames.x, f"{confidence:.3e}"))
    return behaviour


def _digest(value: object) -> str:
    return hashlib.sha256(repr(_plain(value)).encode()).hexdigest()[:16]


def _plain(value: object) -> object:
    """Built-in values whose repr is the same on every machine and in every NumPy."""
    if isinstance(value, ChannelPrior):
        return _plain(value.recipe)
    if isinstance(value, dict):
        return [(key, _plain(item)) for key, item in sorted(value.items())]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray):
        content = hashlib.sha256()
        for row in np.atleast_2d(value):  # by rows, as a covariance can take 256 MB
            content.update((row.astype(np.complex128) + 0.0).astype("<c16").tobytes())
        return value.shape, content.hexdigest()
    if isinstance(value, np.generic):
        value = value.item()
    return int(value) if isinstance(value, float) and value.is_integer() else value
