"""Progress on standard error: a bar on a terminal, plain lines in a log."""

import sys
import time

from fastrx import Point
from fastrx.cli._table import rate

_BAR_WIDTH = 30
_LOG_SECONDS = 60
_ERASE_LINE = "\r\x1b[K"


def say(line: str) -> None:
    """A line on standard error, in place of any bar that stands there."""
    print(_ERASE_LINE * sys.stderr.isatty() + line, file=sys.stderr, flush=True)


class ProgressDisplay:
    def __init__(self) -> None:
        self._on_terminal = sys.stderr.isatty()
        self._started = self._logged = time.monotonic()
        self._finished = 0

    def __call__(self, fraction: float, finished: list[Point]) -> None:
        now = time.monotonic()
        minutes, seconds = divmod(int(now - self._started), 60)
        self._finished += len(finished)
        status = f"{int(100 * fraction):3}% {minutes:3}:{seconds:02}"
        if self._on_terminal:
            bar = ("#" * int(_BAR_WIDTH * fraction)).ljust(_BAR_WIDTH, ".")
            self._write(f"{_ERASE_LINE}[{bar}] {status}  {self._finished} points done")
            return
        for p in finished:
            self._write(
                f"{status}  {p.label} at {p.snr_db:g} dB: BER {rate(p.ber, p.ber_interval)}, "
                f"{p.frame_errors} of {p.frames} frames wrong\n"
            )
        if finished:
            self._logged = now
        elif now - self._logged >= _LOG_SECONDS:
            self._write(f"{status}  running\n")
            self._logged = now

    def close(self) -> None:
        if self._on_terminal:
            self._write(_ERASE_LINE)

    @staticmethod
    def _write(text: str) -> None:
        print(text, end="", file=sys.stderr, flush=True)
