"""Received frames on their way through a detector: checked inputs, and room for the estimates."""

import math
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastrx import _arrays, _checks
from fastrx._arrays import Floats, Samples, Scalar, Shape
from fastrx.link import Link, channel_shape, read_noise_scale, received_shape, used_positions

# The samples of one part: enough for a decoder in Python, and a tenth of a second for ours.
_PART_SAMPLES = 1024 * 300
_LANES = 16
_MOST_FRAMES = 4096


def batch_size(link: Link) -> int:
    """The frames to take at a time: whole vectors of them, in a bounded amount of memory.

    Even the longest come one vector at a time, as they share a workspace and the pilots' factor.
    """
    frames = min(_MOST_FRAMES, _PART_SAMPLES // (link.size * link.antennas * link.layers))
    return max(_LANES, frames - frames % _LANES)


class Batch(NamedTuple):
    """Every array has one row per frame, but for a `noise_scale` that all frames share."""

    y: Samples
    h: Samples | None
    learn_noise: bool
    noise_var: NDArray[np.float64]
    noise_scale: Floats | None
    channel: Samples | None
    channel_var: Floats | None
    gain: Samples | None
    shape: Shape
    """The user's batch dimensions."""
    link: Link

    @classmethod
    def admit(
        cls,
        link: Link,
        y: ArrayLike,
        noise_var: ArrayLike | None,
        h: ArrayLike | None,
        noise_scale: ArrayLike | None,
        estimates: bool = True,
        gains: int = 0,
    ) -> Self:
        """With `estimates` there is room for the channel, and for so many `gains` a frame."""
        frame_shape = received_shape(link)
        y = _arrays.as_samples("y", y)
        shape = y.shape[: -len(frame_shape)]
        if y.shape != shape + frame_shape:
            raise ValueError(
                f"y must have shape (..., {', '.join(map(str, frame_shape))}), got {y.shape}"
                + "; merge its last two axes, symbols and subcarriers, with reshape"
                * (y.shape[-2:] == link.channel.shape)
            )
        rows = y.reshape(math.prod(shape), math.prod(frame_shape))
        paths = len(rows), rows.shape[1] * link.layers
        if h is not None:
            h = _arrays.broadcast(
                "h", _arrays.as_samples("h", h), shape + channel_shape(link)
            ).reshape(paths)
        channel = channel_var = None
        if estimates:
            channel, channel_var = _arrays.empty_together(
                (paths, np.complex64), (paths, np.float32)
            )
        return cls(
            y=rows,
            h=h,
            learn_noise=noise_var is None,
            noise_var=np.empty(len(rows))
            if noise_var is None
            else _per_frame(noise_var, shape, link),
            noise_scale=None if noise_scale is None else _per_sample(noise_scale, y.shape, link),
            channel=channel,
            channel_var=channel_var,
            gain=np.empty((len(rows), gains), np.complex64) if gains else None,
            shape=shape,
            link=link,
        )

    def split(self, threads: int = 1) -> list[slice]:
        """Parts of about equal size. Threads get several each, so that they finish together."""
        count = len(self.y)
        parts = math.ceil(count / batch_size(self.link))
        if threads > 1:
            parts = max(math.ceil(parts / threads), min(8, count // (64 * threads))) * threads
        size = math.ceil(count / parts) if count else 1
        return [slice(start, start + size) for start in range(0, count, size)]

    def part(self, rows: slice) -> Self:
        """A view of some of the frames."""
        parts: list[Any] = [item[rows] if isinstance(item, np.ndarray) else item for item in self]
        part = type(self)(*parts)
        shared = self.noise_scale is not None and self.noise_scale.ndim == 1
        return part._replace(noise_scale=self.noise_scale) if shared else part

    def unflatten(self, gains: NDArray[Scalar] | None) -> NDArray[Scalar]:
        assert gains is not None
        return gains.reshape(self.shape + channel_shape(self.link))

    def noise_var_by_frame(self) -> Floats:
        return _arrays.as_floats("noise_var", self.noise_var).reshape(self.shape)

    def gain_by_frame(self) -> Samples | None:
        return None if self.gain is None else self.gain.reshape(*self.shape, self.gain.shape[1])

    def name_bad_sample(self) -> NoReturn:
        """Finds the sample that a kernel has refused, and gives its frame as the user counts it."""
        used, y = used_positions(self.link), self.y
        if self.noise_scale is not None:
            y = np.where(self.noise_scale < np.inf, y, 0)
        try:
            for name, rows, shape in (
                ("y", y, received_shape(self.link)),
                ("h", self.h, channel_shape(self.link)),
            ):
                if rows is not None:
                    frames = np.where(used, rows.reshape(self.shape + shape), 0)
                    _arrays.require_finite(name, frames, len(shape))
        except ValueError as error:
            raise error from None
        raise ValueError("y or h is over 1e17 times the prior's gain; check its unit") from None


def _per_frame(noise_var: ArrayLike, shape: Shape, link: Link) -> NDArray[np.float64]:
    if isinstance(noise_var, float) and 0 < noise_var < math.inf:
        return np.full(math.prod(shape), noise_var)
    values = _arrays.as_doubles("noise_var", noise_var)
    _arrays.require("noise_var", values, (values > 0) & (values < np.inf), "positive and finite", 0)
    by_position = values.ndim and 1 < values.shape[-1] in (link.size, link.channel.shape[1])
    if by_position and shape[-1:] == values.shape[-1:] and values.ndim <= len(shape):
        _checks.warn(
            f"noise_var has {shape[-1]} values, and is read as one for each frame; add a last axis "
            "of length 1 to say so. For one at each position, pass them as noise_scale"
        )
    while values.ndim > len(shape) and values.shape[-1] == 1:
        values = values[..., 0]
    try:
        return _arrays.broadcast(
            "noise_var (a scalar, or one value per frame)", values, shape
        ).flatten()
    except ValueError as error:
        raise ValueError(
            f"{error}; for noise that differs within a frame, pass it as noise_scale, "
            "with noise_var=1"
        ) from None


def _per_sample(noise_scale: ArrayLike, y_shape: Shape, link: Link) -> Floats:
    scale = read_noise_scale(noise_scale, link.channel.shape, link.nulls)
    frame_shape = received_shape(link)
    if scale.ndim <= len(frame_shape):
        return _arrays.broadcast("noise_scale", scale, frame_shape).reshape(-1)
    return _arrays.broadcast("noise_scale", scale, y_shape).reshape(-1, math.prod(frame_shape))
