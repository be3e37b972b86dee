"""Let a request to terminate run the code that saves or removes unfinished files."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def sigterm_exits() -> Iterator[None]:
    """Let SIGTERM and SIGHUP unwind the stack, as Ctrl-C does, unless the program handles them."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [n for n in _TERMINATING if in_main_thread and signal.getsignal(n) is signal.SIG_DFL]

    def leave(received: int, frame: FrameType | None) -> None:
        for number in taken:  # a scheduler and a launcher may each send one
            signal.signal(number, signal.SIG_IGN)
        raise SystemExit(128 + received)

    try:
        for number in taken:
            signal.signal(number, leave)
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
