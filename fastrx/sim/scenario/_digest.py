"""Hashes of values and of constructors' arguments, the same on every machine and in every NumPy."""

import hashlib
import inspect
from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np

from fastrx._immutable import Immutable
from fastrx.channel import ChannelPrior

_SCALARS = (type(None), int, float, complex, str, bytes, np.generic)


def digest(value: object) -> str:
    return hashlib.sha256(repr(_plain(value)).encode()).hexdigest()[:16]


def changed_arguments(instance: object, skip: Collection[str] = ()) -> dict[str, Any]:
    """The constructor's arguments that are not at their defaults, read from attributes.

    So a class can gain a parameter without any change to old hashes, and without a chance to
    leave it out of new ones. A user's subclass need not keep its arguments, or keep them as data.
    """
    arguments = {}
    for name, (default, ours) in _parameters(type(instance)).items():  # type: ignore[arg-type]
        if name in skip:
            continue
        value = getattr(instance, name) if ours else getattr(instance, name, default)
        if (ours or _is_data(value)) and not _is_default(value, default):
            arguments[name] = value
    return arguments


def is_ours(definition: object) -> bool:
    return str(getattr(definition, "__module__", "")).startswith("fastrx.")


@cache
def _parameters(kind: type) -> dict[str, tuple[object, bool]]:
    """The default of each, and whether it is fastrx's own. A base class's default counts."""
    found: dict[str, tuple[object, bool]] = {}
    for base in reversed(kind.__mro__):
        if inspect.isfunction(constructor := vars(base).get("__init__")):
            for p in list(inspect.signature(constructor).parameters.values())[1:]:
                if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
                    found.setdefault(p.name, (p.default, is_ours(base)))
    return found


def _is_default(value: object, default: object) -> bool:
    return value is default or (
        _is_data(value) and _is_data(default) and _plain(value) == _plain(default)
    )


def _is_data(value: object) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_data, value))
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biufc"
    return isinstance(value, _SCALARS)


def _plain(value: object) -> object:
    """Built-in values, whose repr says everything about them."""
    if isinstance(value, ChannelPrior):
        return _plain(_recipe(value))
    if isinstance(value, Immutable):
        return type(value).__qualname__, _plain(changed_arguments(value))
    if isinstance(value, dict):
        return [(key, _plain(item)) for key, item in sorted(value.items())]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray):
        content = hashlib.sha256()
        for row in np.atleast_2d(value):  # by rows, as a covariance can take 256 MB
            content.update((row.astype(np.complex128) + 0.0).astype("<c16").tobytes())
        return value.shape, content.hexdigest()
    if not isinstance(value, _SCALARS):
        raise TypeError(f"a {type(value).__name__} cannot be part of a curve's hash")
    if isinstance(value, np.generic):
        value = value.item()
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _recipe(channel: ChannelPrior) -> tuple[str, dict[str, Any]]:
    """In the form that stored hashes have for the same frames."""
    method, arguments = channel.recipe
    if "n" in arguments:  # independent gains are the same whichever way they are laid out
        arguments["n"] *= arguments.pop("symbols", 1)
    if arguments.get("known_phase"):  # which every line of sight had before it could turn
        del arguments["known_phase"]
    return method, arguments
