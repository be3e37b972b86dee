"""Received frames on their way through a detector: checked inputs, and room for the estimates."""

import math
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastrx import _arrays
from fastrx._arrays import Floats, Samples, Scalar, Shape

# The samples of one part: enough for a decoder in Python, and a tenth of a second for ours.
PART_SAMPLES = 1024 * 300


class Batch(NamedTuple):
    """Every array has one row per frame."""

    y: Samples
    h: Samples | None
    learn_noise: bool
    noise_var: NDArray[np.float64]
    channel: Samples | None
    channel_var: Floats | None
    shape: Shape
    """The user's batch dimensions."""
    frame_shape: Shape

    @classmethod
    def admit(
        cls,
        frame_shape: Shape,
        y: ArrayLike,
        noise_var: ArrayLike | None,
        h: ArrayLike | None,
        estimates: bool = True,
    ) -> Self:
        y = _arrays.as_samples("y", y)
        shape = y.shape[: -len(frame_shape)]
        if y.shape != shape + frame_shape:
            raise ValueError(
                f"y must have shape (..., {', '.join(map(str, frame_shape))}), got {y.shape}"
            )
        rows = y.reshape(math.prod(shape), math.prod(frame_shape))
        if h is not None:
            h = _arrays.broadcast("h", _arrays.as_samples("h", h), y.shape).reshape(rows.shape)
        return cls(
            y=rows,
            h=h,
            learn_noise=noise_var is None,
            noise_var=np.empty(len(rows)) if noise_var is None else _per_frame(noise_var, shape),
            channel=np.empty_like(rows) if estimates else None,
            channel_var=np.empty(rows.shape, np.float32) if estimates else None,
            shape=shape,
            frame_shape=frame_shape,
        )

    def split(self, threads: int = 1) -> list[slice]:
        """Parts of about equal size. Threads get several each, so that they finish together."""
        count = len(self.y)
        parts = math.ceil(self.y.size / PART_SAMPLES)
        if threads > 1:
            parts = max(math.ceil(parts / threads), min(8, count // (64 * threads))) * threads
        size = math.ceil(count / parts) if count else 1
        return [slice(start, start + size) for start in range(0, count, size)]

    def part(self, rows: slice) -> Self:
        """A view of some of the frames."""
        parts: list[Any] = [item[rows] if isinstance(item, np.ndarray) else item for item in self]
        return type(self)(*parts)

    def unflatten(self, gains: NDArray[Scalar] | None) -> NDArray[Scalar]:
        assert gains is not None
        return gains.reshape(self.shape + self.frame_shape)

    def noise_var_by_frame(self) -> Floats:
        return _arrays.as_floats("noise_var", self.noise_var).reshape(self.shape)

    def name_bad_sample(self) -> NoReturn:
        """Finds the sample that a kernel has refused, and gives its frame as the user counts it."""
        try:
            for name, samples in (("y", self.y), ("h", self.h)):
                if samples is not None:
                    _arrays.require_finite(name, self.unflatten(samples), len(self.frame_shape))
        except ValueError as error:
            raise error from None
        raise ValueError("y or h is over 1e17 times the prior's gain; check its unit") from None


def _per_frame(noise_var: ArrayLike, shape: Shape) -> NDArray[np.float64]:
    if isinstance(noise_var, float) and 0 < noise_var < math.inf:
        return np.full(math.prod(shape), noise_var)
    values = _arrays.as_doubles("noise_var", noise_var)
    _arrays.require("noise_var", values, (values > 0) & (values < np.inf), "positive and finite", 0)
    while values.ndim > len(shape) and values.shape[-1] == 1:
        values = values[..., 0]
    name = "noise_var (a scalar, or one value per frame)"
    return _arrays.broadcast(name, values, shape).flatten()
