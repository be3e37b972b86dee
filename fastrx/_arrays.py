"""Brings any array-like into the form that the kernels read, copying only if it has to."""

import math
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Bits: TypeAlias = NDArray[np.uint8]
Floats: TypeAlias = NDArray[np.float32]
Samples: TypeAlias = NDArray[np.complex64]
Shape: TypeAlias = tuple[int, ...]

Scalar = TypeVar("Scalar", bound=np.generic)

_CACHE_LINE = 64
_SMALL_BYTES = 1 << 17


def as_array(name: str, value: Any) -> NDArray[Any]:
    if type(value) is np.ndarray and value.dtype.kind != "V":
        return value
    if hasattr(value, "resolve_conj"):
        # PyTorch refuses to export a tensor that has a gradient, a lazy sign or no NumPy dtype.
        value = value.detach().resolve_conj().resolve_neg()
        if str(value.dtype) == "torch.bfloat16":
            value = value.float()
    if hasattr(value, "mask") and hasattr(value, "filled") and np.any(value.mask):
        raise ValueError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array: {error}") from None
    is_bfloat16 = array.dtype.kind == "V" and array.dtype.name == "bfloat16"
    return array.astype(np.float32) if is_bfloat16 else array


def convert(name: str, value: Any, dtype: type[Scalar], kinds: str, what: str) -> NDArray[Scalar]:
    """A C-contiguous, aligned array of `dtype`, from one whose dtype is of the given kinds."""
    if type(value) in (int, float) and abs(value) < 1e38:
        return np.array(value, dtype)
    array = as_array(name, value)
    if array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned:
        return array
    if array.dtype.kind not in kinds:
        came = f"an array of {array.dtype}" if array.ndim else repr(value)
        raise TypeError(f"{name} must hold {what}, got {came}")
    # What overflows becomes infinite, and is then judged like any infinity.
    with np.errstate(over="ignore", under="ignore"):
        return np.array(array, dtype, order="C")


def as_samples(name: str, value: Any) -> Samples:
    return convert(name, value, np.complex64, "cfiu", "complex or real numbers")


def as_floats(name: str, value: Any) -> Floats:
    return convert(name, value, np.float32, "fiu", "real numbers")


def as_doubles(name: str, value: Any) -> NDArray[np.float64]:
    return convert(name, value, np.float64, "fiu", "real numbers")


def as_bits(name: str, value: Any) -> Bits:
    array = as_array(name, value)
    if array.dtype.kind in "fi" or (array.dtype.kind == "u" and array.max(initial=0) > 1):
        require(name, array, (array == 0) | (array == 1), "0 or 1")
    return convert(name, array, np.uint8, "buif", "bits")


def as_indices(name: str, value: Any, size: int) -> NDArray[np.int64]:
    """Distinct whole numbers below `size`, in a new vector. MATLAB's floats are welcome."""
    array = convert(name, value, np.float64, "fiu", "indices")
    if array.ndim != 1:
        raise ValueError(f"{name} must be a vector of indices, got shape {array.shape}")
    hint = " (indices start at 0)" if array.size and array.max() == size else ""
    valid = (array >= 0) & (array < size) & (array == np.floor(array))
    require(name, array, valid, f"whole numbers from 0 to {size - 1}{hint}")
    indices = array.astype(np.int64)
    counts = np.bincount(indices, minlength=1)
    if counts.max() > 1:
        raise ValueError(f"{name} must be distinct, but {counts.argmax()} is repeated")
    return indices


def require(
    name: str, array: NDArray[Any], valid: NDArray[np.bool_], expected: str, frame_axes: int = 1
) -> None:
    """Raises a ValueError that names the first invalid entry, and its frame if there is a batch."""
    if valid.all():
        return
    index = tuple(int(i) for i in np.unravel_index(np.argmin(valid), valid.shape))
    split = max(len(index) - frame_axes, 0)
    places = [
        f" {label} {part[0] if len(part) == 1 else part}"
        for label, part in (("in frame", index[:split]), ("at index", index[split:]))
        if part
    ]
    value = array[index]
    came = "NaN" if value != value else value
    raise ValueError(f"{name} must be {expected}, got {came}{''.join(places)}")


def require_finite(name: str, array: NDArray[Any], frame_axes: int = 1) -> None:
    require(name, array, np.isfinite(array), f"finite in {array.real.dtype}", frame_axes)


def require_no_nan(name: str, llr: Floats | None) -> None:
    if llr is not None:
        require(name, llr, ~np.isnan(llr), "a number")


def frame_length(name: str, array: NDArray[Any]) -> int:
    if array.ndim == 0:
        raise ValueError(f"{name} must be an array with the frame on its last axis, got a scalar")
    length: int = array.shape[-1]
    return length


def broadcast(name: str, array: NDArray[Scalar], shape: Shape) -> NDArray[Scalar]:
    """A contiguous array of this shape."""
    if array.shape == shape:
        return array
    try:
        return np.array(np.broadcast_to(array, shape), order="C")
    except ValueError:
        raise ValueError(
            f"{name} must have shape {shape} or broadcast to it, got {array.shape}"
        ) from None


def common_shape(**arrays: NDArray[Any]) -> Shape:
    try:
        return np.broadcast(*arrays.values()).shape
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise ValueError(f"these shapes do not broadcast together: {shapes}") from None


def read_only(array: NDArray[Scalar]) -> NDArray[Scalar]:
    """A private copy that cannot be written."""
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy


def empty_together(*specs: tuple[Shape, DTypeLike]) -> list[NDArray[Any]]:
    """Arrays of these shapes and types, in one allocation if they are large.

    glibc keeps up to twice its largest block for reuse. Several blocks of like size would go back
    to the system after each call, and fresh pages cost more than most kernels do.
    """
    sizes = [math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in specs]
    if sum(sizes) < _SMALL_BYTES:
        return [np.empty(*spec) for spec in specs]
    block = np.empty(sum(sizes) + len(sizes) * _CACHE_LINE, np.uint8)
    arrays, start = [], 0
    for (shape, dtype), size in zip(specs, sizes, strict=True):
        start += -(block.ctypes.data + start) % _CACHE_LINE
        arrays.append(block[start : start + size].view(dtype).reshape(shape))
        start += size
    return arrays
