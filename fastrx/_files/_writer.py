"""Write results a run of frames at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from fastrx._files._output import whole_file

_STREAMED = (".npy", ".bin", ".dat", ".raw")
_HELD = (".mat", ".npz")
_MAT_LIMIT = 2**31  # bytes in one variable of MAT version 5


class FrameWriter:
    """Takes frames in rows. See `write_frames`."""

    def __init__(self, file: BinaryIO, path: Path, variable: str, count: int) -> None:
        self._file = file
        self._path = path
        self._suffix = path.suffix.lower()
        self._variable = variable
        self._count = count
        self._held: list[NDArray[Any]] = []

    def write(self, frames: NDArray[Any]) -> None:
        """All is written by the last call, so a full disk shows before any output is replaced."""
        if self._suffix == ".mat" and self._count * frames[:1].nbytes >= _MAT_LIMIT:
            raise ValueError(f"{self._path}: a .mat variable holds under 2 GiB; write .npy instead")
        if self._suffix in _STREAMED:
            self._append(frames)
        else:
            self._held.append(frames)
            if sum(map(len, self._held)) == self._count:
                self._save_held()
        self._file.flush()

    def _append(self, frames: NDArray[Any]) -> None:
        if self._suffix == ".npy" and self._file.tell() == 0:
            shape = (self._count, *frames.shape[1:])
            header = {"descr": frames.dtype.str, "fortran_order": False, "shape": shape}
            npy.write_array_header_1_0(self._file, header)
        self._file.write(frames.tobytes())

    def _save_held(self) -> None:
        variables: dict[str, Any] = {self._variable: np.concatenate(self._held)}
        if self._suffix == ".npz":
            np.savez(self._file, **variables)
        else:
            from scipy.io import savemat

            # SciPy takes an open file; its stubs do not say so.
            savemat(self._file, variables, oned_as="column")  # type: ignore[arg-type]


@contextmanager
def write_frames(path: Path, variable: str, count: int) -> Iterator[FrameWriter]:
    """A writer for exactly `count` frames, as a `whole_file` in the format of the suffix."""
    if path.suffix.lower() not in _STREAMED + _HELD:
        raise ValueError(f"{path}: expected a name ending in {', '.join(_STREAMED + _HELD)}")
    with whole_file(path) as file:
        yield FrameWriter(file, path, variable, count)
