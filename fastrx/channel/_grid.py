"""The subcarriers and OFDM symbols on which a channel is sampled."""

from typing import NamedTuple

import numpy as np

from fastrx import _checks
from fastrx._kernels import _native
from fastrx.channel._factors import Reals

# An OFDM symbol with the normal cyclic prefix of LTE and NR, on average, over one without.
_WITH_PREFIX = 15 / 14


class Grid(NamedTuple):
    subcarriers: int
    spacing: float
    symbols: int
    doppler: float
    symbol_duration: float | None

    def checked(self) -> "Grid":
        duration = self.symbol_duration
        grid = Grid(
            _checks.integer("subcarriers", self.subcarriers, 1, _native.MAX_POSITIONS),
            _checks.positive("spacing", self.spacing),
            _checks.integer("symbols", self.symbols, 1, _native.MAX_POSITIONS),
            _checks.real("doppler", self.doppler, 0),
            None if duration is None else _checks.positive("symbol_duration", duration),
        )
        _checks.integer(
            "subcarriers * symbols", grid.subcarriers * grid.symbols, 1, _native.MAX_POSITIONS
        )
        if grid.doppler_cycles > 0.5:
            raise ValueError(
                f"doppler * symbol_duration must be at most 0.5, got {grid.doppler_cycles:.3g}; "
                "doppler is in Hz and symbol_duration in seconds"
            )
        return grid

    @property
    def doppler_cycles(self) -> float:
        return self.doppler * (self.symbol_duration or _WITH_PREFIX / self.spacing)

    def delay_cycles(self, name: str, delays: Reals) -> Reals:
        longest = np.abs(delays).max()
        if longest * self.spacing > 1:
            raise ValueError(
                f"{name} must be in seconds: a delay of {longest:g} s is longer than the symbol "
                f"of {1 / self.spacing:.3g} s. If it is in ns, multiply by 1e-9"
            )
        return delays * self.spacing
