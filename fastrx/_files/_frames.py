"""Find the frames in an array from a file."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrx._files._disk import DiskArray
from fastrx._files._formats import open_array
from fastrx.link import Link


@dataclass(frozen=True)
class FrameFile:
    """Frames of one shape, read a run at a time."""

    path: Path
    array: DiskArray | NDArray[Any]
    count: int
    frame_shape: tuple[int, ...]

    def read(self, start: int, stop: int) -> NDArray[np.complex64]:
        step = self.array.shape[0] // self.count  # above 1 where the array has no axis of frames
        with np.errstate(over="ignore", invalid="ignore"):
            frames = self.array[start * step : stop * step].astype(np.complex64, copy=False)
        frames = frames.reshape(-1, *self.frame_shape)
        finite = np.isfinite(frames).reshape(len(frames), -1).all(axis=1)
        if not finite.all():
            raise ValueError(
                f"{self.path}: frame {start + finite.argmin()} (counting from 0) holds NaN, "
                "infinity or a value too large for complex64"
            )
        return frames


def open_frames(
    path: Path,
    link: Link,
    name: str,
    variable: str | None = None,
    layout: str | None = None,
    *,
    complex_only: bool = False,
) -> FrameFile:
    """The frames of `link` in a file; `name` is the variable to take if none is asked for.

    In `layout` "rows" the axes are (frames, antennas, symbols, subcarriers), where the last two
    may be merged and any of length 1 left out. "columns" is the reverse. None finds out which.
    A vector holds whole frames one after another.
    """
    array = open_array(path, variable, default=name)
    stored = array.shape
    if 0 in stored:
        raise ValueError(f"{path}: the array of shape {stored} holds no frames")
    if complex_only and array.dtype.kind != "c":
        raise ValueError(
            f"{path}: the values are real ({array.dtype}); expected complex ones, so join I and Q "
            "before saving"
        )
    array = array.squeeze()
    frame_shape = (link.antennas, link.size) if link.antennas > 1 else (link.size,)
    length = math.prod(frame_shape)

    if len(array.shape) == 1:
        count, extra = divmod(array.shape[0], length)
        if extra:
            raise ValueError(
                f"{path}: {array.shape[0]} values make {count} frames of {length} with {extra} "
                "left over; if the file is truncated, cut it to whole frames, else check the link"
            )
        return FrameFile(path, array, count, frame_shape)

    grid = tuple(axis for axis in (link.antennas, *link.channel.shape) if axis > 1)
    fits = {
        key: FrameFile(path, view, math.prod(view.shape) // length, frame_shape)
        for key, view in (("rows", array), ("columns", array.transpose()))
        if layout in (None, key) and {view.shape, view.shape[1:]} & {frame_shape, grid}
    }
    if len(fits) > 1:
        raise ValueError(
            f"{path}: shape {stored} is ambiguous, as frames may be in rows or in columns; "
            "say which with --frames-in"
        )
    if not fits:
        axes = ["frames", *map(str, grid)]
        expected = {"rows": ", ".join(axes), "columns": ", ".join(reversed(axes))}
        shapes = [f"({expected[key]}) in {key}" for key in expected if layout in (None, key)]
        raise ValueError(
            f"{path}: shape {stored} does not fit the link; expected {' or '.join(shapes)}"
        )
    return next(iter(fits.values()))
