"""Links: a code, a constellation, pilots and a channel put together, and the frames they carry."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastrx import _arrays, _checks
from fastrx._arrays import Bits, Samples, Shape
from fastrx._immutable import Compiled, kernel_of
from fastrx._kernels import _native
from fastrx.channel import ChannelPrior
from fastrx.code import Code, ConvCode, encode, lengths_within
from fastrx.constellation import Constellation
from fastrx.link import _layout

PRESETS = ("etu-16qam", "etu-16qam-grid")

_LARGEST_SEED = 2**64 - 1


@dataclass(frozen=True, slots=True, eq=False)
class Frames:
    """Simulated frames, y = h x + w. With several antennas, h and y have an antenna axis."""

    bits: Bits
    x: Samples
    h: Samples
    y: Samples
    noise_var: float


class Link(Compiled[_native.Link]):
    """Everything that transmitter and receiver agree on.

    `pilots` is a count, to be spaced evenly; or their positions; or a bool mask, flat or of
    `channel.shape`. Data symbols fill the other positions in ascending order, with
    `sent[i] = coded[interleaver[i]]` and known zeros after the last coded bit. `seed` fixes the
    QPSK pilots and the interleaver unless they are given. Each of the `antennas` receives through
    its own draw from `channel`. `info_length` fixes the payload, which is otherwise the longest
    that fits.

    >>> link = Link.preset("etu-16qam")
    >>> link.info_length, link.coded_length
    (380, 1158)
    >>> link.transmit(snr_db=12, count=5).y.shape
    (5, 300)
    """

    code: Code
    constellation: Constellation
    channel: ChannelPrior
    pilots: NDArray[np.int64]
    pilot_symbols: Samples
    interleaver: NDArray[np.int64]
    seed: int
    antennas: int
    size: int
    """The positions in a frame, pilots included."""
    info_length: int
    coded_length: int
    _fixed_payload: bool

    def __init__(
        self,
        code: Code,
        constellation: Constellation,
        channel: ChannelPrior,
        pilots: int | ArrayLike = 10,
        pilot_symbols: ArrayLike | None = None,
        interleaver: ArrayLike | None = None,
        seed: int = 0,
        antennas: int = 1,
        *,
        info_length: int | None = None,
    ) -> None:
        _require_unit_energy(_checks.instance("constellation", constellation, Constellation))
        size = _checks.instance("channel", channel, ChannelPrior).size
        seed = _checks.integer("seed", seed, 0, _LARGEST_SEED)
        antennas = _checks.integer("antennas", antennas, 1, _native.MAX_ANTENNAS)
        positions = _layout.pilot_positions(pilots, channel)
        capacity = (size - len(positions)) * constellation.bits_per_symbol
        if not capacity:
            raise ValueError(f"pilots must leave room for data, but take all {size} positions")
        fixed_payload = info_length is not None
        info_length, coded_length = lengths_within(code, capacity, info_length)
        symbols = _layout.pilot_symbols(pilot_symbols, len(positions), seed)
        permutation = _layout.interleaver(interleaver, coded_length, seed)
        self._initialise(
            code=code,
            constellation=constellation,
            channel=channel,
            pilots=_arrays.read_only(positions),
            pilot_symbols=_arrays.read_only(symbols),
            interleaver=_arrays.read_only(permutation),
            seed=seed,
            antennas=antennas,
            size=size,
            info_length=info_length,
            coded_length=coded_length,
            _fixed_payload=fixed_payload,
            _kernel=_native.Link(
                kernel_of(constellation),
                size,
                antennas,
                positions.astype(np.uint32),
                symbols,
                permutation.astype(np.uint32),
            ),
        )

    @classmethod
    def preset(cls, name: str) -> Self:
        """A ready link with the code (133, 171, 165), 16-QAM and ETU on 300 subcarriers.

        "etu-16qam" is the paper's: one OFDM symbol with 10 pilots. "etu-16qam-grid" has 14 symbols
        at 300 Hz Doppler, and pilots where LTE has those of its first antenna port.
        """
        code, qam = ConvCode((0o133, 0o171, 0o165)), Constellation.qam(16)
        if _checks.choice("name", name, PRESETS) == "etu-16qam":
            return cls(code, qam, ChannelPrior.from_profile("ETU"))
        channel = ChannelPrior.from_profile("ETU", symbols=14, doppler=300.0)
        mask = np.zeros(channel.shape, bool)
        mask[[0, 7], 0::6] = mask[[4, 11], 3::6] = True
        return cls(code, qam, channel, mask)

    def modulate(self, bits: ArrayLike) -> Samples:
        """Encodes, interleaves and maps (..., info_length) bits to (..., size) symbols."""
        bits = _arrays.as_bits("bits", bits)
        if bits.shape[-1:] != (self.info_length,):
            raise ValueError(f"bits must have shape (..., {self.info_length}), got {bits.shape}")
        coded = encode(self.code, bits.reshape(-1, self.info_length), self.coded_length)
        x = np.empty((len(coded), self.size), np.complex64)
        self._kernel.modulate(coded, x)
        return x.reshape(*bits.shape[:-1], self.size)

    def transmit(self, snr_db: float, count: int, seed: int = 0, start: int = 0) -> Frames:
        """Draws `count` frames with noise_var = 10^(-snr_db / 10).

        Frame i depends on (seed, start + i) alone. Another SNR only scales its noise.
        """
        snr_db = _checks.real("snr_db", snr_db, -100, 200)
        count = _checks.integer("count", count, 0, 2**32 - 1)
        seed = _checks.integer("seed", seed, 0, _LARGEST_SEED)
        start = _checks.integer("start", start, 0, 2**64 - max(count, 1))
        return transmit_chosen(self, snr_db, seed, np.uint64(start) + np.arange(count, dtype="u8"))

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self.code, self.constellation, self.channel
        layout = self.pilots, self.pilot_symbols, self.interleaver
        options: dict[str, Any] = {"info_length": self.info_length} if self._fixed_payload else {}
        return partial(type(self), **options), (*parts, *layout, self.seed, self.antennas)

    def __repr__(self) -> str:
        antennas = f", {self.antennas} antennas" if self.antennas > 1 else ""
        return (
            f"<Link of {self.info_length} bits: {self.code!r}, {self.constellation!r}, "
            f"{self.channel!r}, {len(self.pilots)} pilots{antennas}>"
        )


def transmit_chosen(
    link: Link, snr_db: float, seed: int, frames: NDArray[np.uint64], spent: Frames | None = None
) -> Frames:
    """`link.transmit` for any frames, by their numbers, and without its checks.

    It overwrites the samples of `spent` if there are enough: fresh memory costs as much as filling.
    """
    count, noise_var = len(frames), 10 ** (-snr_db / 10)
    if spent is not None and len(spent.x) >= count:
        x, h, y = spent.x[:count], spent.h[:count], spent.y[:count]
    else:
        shapes = (link.size,), received_shape(link), received_shape(link)
        x, h, y = (np.empty((count, *shape), np.complex64) for shape in shapes)
    bits = _native.draw_bits(seed, frames, link.info_length)
    kernel_of(link).modulate(encode(link.code, bits, link.coded_length), x)
    kernel_of(link).propagate(kernel_of(link.channel), seed, frames, noise_var, x, h, y)
    return Frames(bits, x, h, y, noise_var)


def received_shape(link: Link) -> Shape:
    """The shape of y and h for one frame."""
    return (link.size,) if link.antennas == 1 else (link.antennas, link.size)


def _require_unit_energy(constellation: Constellation) -> None:
    energy = np.mean(np.abs(constellation.points) ** 2)
    if abs(energy - 1) > 1e-2:
        raise ValueError(
            f"constellation must have unit mean energy, which the SNR refers to, got {energy:.4g}; "
            f"divide its points by {np.sqrt(energy):.6g}"
        )
