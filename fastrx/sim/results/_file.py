"""A results file that is open for appending, safe against kills and against other runs."""

import fcntl
import io
import os
import warnings
import weakref
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from fastrx.sim.results._counts import Subtotal
from fastrx.sim.results._point import PointId
from fastrx.sim.results._ranges import Shard
from fastrx.sim.results._rows import HEADER, Row, by_task, ends_like_a_row, format_rows, parse_rows

_open_files: weakref.WeakSet[io.FileIO] = weakref.WeakSet()


def _close_inherited_files() -> None:
    """A forked worker would otherwise hold the lock, even after its parent was killed."""
    for file in _open_files:
        file.close()


os.register_at_fork(after_in_child=_close_inherited_files)


class ResultsFile:
    """Locks the file, reads what it holds, and removes half a row from its end."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path)
        if self._path.exists() and not self._path.is_file():
            raise ValueError(f"{path} is not a regular file, so it cannot hold results")
        self._file = io.FileIO(self._path, "a+")
        _open_files.add(self._file)
        try:
            self._lock()
            self.rows = self._recover()
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def subtotals(self, id: PointId, shard: Shard) -> list[Subtotal]:
        """What the file held of a point when it was opened, in frame order."""
        rows = self.rows.get(id.task, [])
        for row in rows:
            start, stop = shard.next_frames(row.subtotal.start)
            if start != row.subtotal.start or stop < row.subtotal.stop:
                raise ValueError(
                    f"{row.origin} holds frames that are not this shard's; "
                    "give each shard a results file of its own"
                )
        return [row.subtotal for row in rows]

    def append(self, rows: Iterable[Row]) -> None:
        self._write(format_rows(rows))

    def _write(self, text: str) -> None:
        data = memoryview(text.encode())
        try:
            while data:
                data = data[self._file.write(data) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from None

    def _lock(self) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(
                f"{self._path} is in use by another run; wait for it or choose another file"
            ) from None
        except OSError as error:  # some cluster file systems are mounted without locks
            warnings.warn(
                f"{self._path} cannot be locked ({error.strerror}); start only one run on it",
                stacklevel=2,
            )

    def _recover(self) -> dict[str, list[Row]]:
        """Nothing is changed until all of the file has proved to be ours."""
        self._file.seek(0)
        data = self._file.read(len(HEADER) + 5)
        if len(data) <= len(HEADER) and HEADER.encode().startswith(data.strip()):
            self._file.truncate(0)
            self._write(HEADER)
            return {}
        if data.decode("utf-8-sig", "replace").splitlines()[:1] != [HEADER.strip()]:
            raise ValueError(
                f"{self._path} is not a results file as fastrx writes them, so it was left alone; "
                "choose another name ('fastrx merge' restores a spreadsheet's copy)"
            )
        data += self._file.readall()
        rows = by_task(parse_rows(data.decode("utf-8-sig", "replace"), str(self._path)))
        whole_lines = data.rfind(b"\n") + 1
        if not whole_lines or ends_like_a_row(data[whole_lines:].decode(errors="replace")):
            self._write("\n")
        elif whole_lines < len(data):
            self._file.truncate(whole_lines)
        return rows
