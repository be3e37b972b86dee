"""Build a code from a scenario's [code]."""

import re
from collections.abc import Callable

from fastrx._checks import choice
from fastrx.code import Code, ConvCode, Uncoded
from fastrx.sim.scenario._toml import checked_table, keys_of, whole

# The other keys of a table are the parameters of its type's constructor.
_TYPES: dict[str, Callable[..., Code]] = {"convolutional": ConvCode, "uncoded": Uncoded}
_SYNONYMS = {"conv": "convolutional", "convcode": "convolutional", "none": "uncoded"}


def build_code(value: object, preset: Code) -> Code:
    """A text in place of the table is its type."""
    all_keys = dict.fromkeys(key for build in _TYPES.values() for key in keys_of(build))
    given = {"type": value} if isinstance(value, str) else value
    table = dict(checked_table(given, "[code]", ("type", *all_keys)))
    kind = table.pop("type", "convolutional")
    kind = choice("the code's type", _SYNONYMS.get(str(kind).strip().lower(), kind), _TYPES)
    keys = keys_of(_TYPES[kind])
    for key in sorted(table.keys() - keys):
        raise ValueError(f"{key} in [code] does not apply to the type {kind}; remove it")
    arguments = {key: _read(key, item) for key, item in table.items()}
    if "generators" in keys:
        arguments.setdefault("generators", getattr(preset, "generators", ()))
    return _TYPES[kind](**arguments)


def _read(key: str, value: object) -> object:
    if key == "feedback":
        return _octal(key, value)
    if key != "generators":
        return whole(value)
    if not isinstance(value, list):
        raise TypeError(f"generators must be a list such as [133, 171], got {value!r:.60}")
    if any(isinstance(item, list) for item in value):
        return value  # the matrix of a rate-k/n code, which ConvCode explains
    if not value:
        raise ValueError('generators is empty; for no code at all, write type = "uncoded"')
    return [_octal(key, item) for item in value]


def _octal(name: str, value: object) -> str:
    text = str(value).strip().lower().replace("\N{MINUS SIGN}", "-")
    if not (match := re.fullmatch("(-?)(?:0o)?([0-7]+)", text)):
        raise ValueError(f'{name} must be in octal, as 133, "133" or 0o133; got {value!r:.40}')
    return match[1] + match[2]
