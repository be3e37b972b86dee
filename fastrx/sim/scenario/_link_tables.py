"""Build a Link from a scenario's [link], [code] and [channel]. What they omit is the preset's."""

import inspect
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrx._checks import integer
from fastrx._files import read_array
from fastrx.channel import ChannelPrior
from fastrx.code import ConvCode
from fastrx.constellation import Constellation
from fastrx.link import Link
from fastrx.protocol import Code
from fastrx.sim.scenario._toml import Table, checked_table, whole

_LINK_KEYS = (
    "preset",
    "constellation",
    "pilots",
    "pilot_mask",
    "pilot_symbols",
    "interleaver",
    "index_base",
    "seed",
    "antennas",
)
_CODE_KEYS = ("generators", "feedback", "termination", "puncture")
_GRID_KEYS = ("subcarriers", "spacing", "symbols", "doppler", "symbol_duration")
# The key that selects a kind of channel: its constructor, and the other keys that it takes.
_CHANNEL_KINDS = {
    "profile": ("from_profile", ("delay_spread", *_GRID_KEYS)),
    "delays": ("from_taps", ("powers_db", *_GRID_KEYS)),
    "max_delay": ("from_max_delay", _GRID_KEYS),
    "covariance": ("from_covariance", ("mean",)),
}


def build_link(tables: Table, folder: Path) -> Link:
    table = checked_table(tables.get("link", {}), "[link]", _LINK_KEYS)
    preset = Link.preset(table.get("preset", "etu-16qam"))
    code = _build_code(tables.get("code", {}), preset.code)
    channel = build_channel(tables.get("channel", {}), "[channel]", preset.channel, folder)
    constellation = preset.constellation
    if "constellation" in table:
        constellation = _build_constellation(table["constellation"], folder)

    options: Table = {key: whole(table[key]) for key in ("seed", "antennas") if key in table}
    index_base = integer("index_base", table.get("index_base", 0), 0, 1)
    if "pilots" in table and "pilot_mask" in table:
        raise ValueError("give either pilots or pilot_mask, not both")
    if "pilot_mask" in table:
        options["pilots"] = _mask(table["pilot_mask"], folder)
    elif isinstance(table.get("pilots"), int | float):
        options["pilots"] = whole(table["pilots"])
    elif "pilots" in table:
        options["pilots"] = _indices("pilots", table["pilots"], index_base, folder)
    elif channel.shape == preset.channel.shape:
        options["pilots"] = preset.pilots
    elif channel.shape[0] > 1:
        raise ValueError("a grid of several symbols needs pilots or pilot_mask in [link]")
    if "pilot_symbols" in table:
        options["pilot_symbols"] = _array("pilot_symbols", table["pilot_symbols"], folder)
    if "interleaver" in table:
        options["interleaver"] = _indices("interleaver", table["interleaver"], index_base, folder)
    return Link(code, constellation, channel, **options)


def _build_code(value: object, preset: Code) -> Code:
    table = dict(checked_table(value, "[code]", _CODE_KEYS))
    if "generators" not in table:
        table["generators"] = getattr(preset, "generators", ())
    elif isinstance(table["generators"], list):
        table["generators"] = [_octal("generators", item) for item in table["generators"]]
    else:
        raise TypeError(
            f"generators must be a list such as [133, 171], got {table['generators']!r}"
        )
    if "feedback" in table:
        table["feedback"] = _octal("feedback", table["feedback"])
    return ConvCode(**table)


def _octal(name: str, value: object) -> str:
    digits = str(value).strip().lower().removeprefix("0o")
    if not re.fullmatch("[0-7]+", digits):
        raise ValueError(f'{name} must be in octal, as 133, "133" or 0o133; got {value!r:.40}')
    return digits


def _build_constellation(value: object, folder: Path) -> Constellation:
    if not isinstance(value, str) or Path(value).suffix:
        return Constellation(_array("constellation", value, folder))
    name = re.sub(r"[\s_-]", "", value.lower())
    name = {"bpsk": "2psk", "qpsk": "4psk"}.get(name, name)
    match = re.fullmatch(r"(\d{1,6})(?:qam|psk)|(?:qam|psk)(\d{1,6})", name)
    if not match:
        raise ValueError(
            'constellation must be a name such as "BPSK", "QPSK", "8-PSK" or "16-QAM", '
            f"a list of points or a file; got {value[:40]!r}"
        )
    build = Constellation.qam if "qam" in name else Constellation.psk
    return build(int(match[1] or match[2]))


def build_channel(value: object, where: str, base: ChannelPrior, folder: Path) -> ChannelPrior:
    """A table that names a kind of channel takes only the grid from `base`; others amend it."""
    all_keys = {key: None for kind, (_, keys) in _CHANNEL_KINDS.items() for key in (kind, *keys)}
    table = {key: whole(item) for key, item in checked_table(value, where, all_keys).items()}
    if not table:
        return base
    constructor, inherited = base.recipe
    kinds = [kind for kind in _CHANNEL_KINDS if kind in table]
    if len(kinds) > 1:
        raise ValueError(f"{where} has both {kinds[0]} and {kinds[1]}; give one of them")
    if kinds:
        constructor = _CHANNEL_KINDS[kinds[0]][0]
        grid = {"symbols": base.shape[0], "subcarriers": base.shape[1], "spacing": 15e3}
        inherited = {key: item for key, item in (grid | inherited).items() if key in _GRID_KEYS}

    for key in ("delays", "powers_db", "covariance", "mean"):
        if key in table:
            table[key] = _array(key, table[key], folder)
    renamed = {"profile": "name", "covariance": "cov"}
    given = {renamed.get(key, key): item for key, item in table.items()}
    if (name := str(given.get("name")).strip().lower()) in ("awgn", "rayleigh"):
        del given["name"]
        size = [given.pop(key, inherited[key]) for key in ("subcarriers", "symbols")]
        positions = integer("subcarriers", size[0], 1, 2**16) * integer(
            "symbols", size[1], 1, 2**16
        )
        constructor, inherited = name, {"n": positions}

    build = getattr(ChannelPrior, constructor)
    parameters = inspect.signature(build).parameters
    arguments = {key: item for key, item in inherited.items() if key in parameters} | given
    for key in sorted(arguments.keys() - parameters.keys()):
        raise ValueError(f"{key} in {where} does not apply to a channel built by {constructor}")
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in arguments:
            raise ValueError(f"{where} needs {key} too")
    channel: ChannelPrior = build(**arguments)
    return channel


def _array(name: str, value: object, folder: Path) -> NDArray[Any]:
    """An array written out (complex numbers as "1-1j"), a file name, or {file, variable}."""
    if isinstance(value, str):
        if not (folder / value).is_file():
            raise ValueError(
                f"{name} is text, so it names a file, but there is no {folder / value}"
            )
        return read_array(folder / value)
    if isinstance(value, dict):
        table = checked_table(value, name, ("file", "variable"))
        if isinstance(table.get("file"), str):
            return read_array(folder / table["file"], table.get("variable"))
    elif isinstance(value, list):
        try:
            array = np.array(_numbers(value))
        except ValueError:
            raise ValueError(
                f"{name} must hold numbers in rows of equal length, got {value!r:.60}"
            ) from None
        if array.dtype.kind in "biufc":
            return array
    raise TypeError(f"{name} must be a list of numbers or a file name, got {value!r:.60}")


def _numbers(value: object) -> object:
    if isinstance(value, list):
        return [_numbers(item) for item in value]
    if isinstance(number := whole(value), str):
        return complex(number.replace(" ", "").replace("i", "j"))
    return number


def _indices(name: str, value: object, base: int, folder: Path) -> NDArray[np.int64]:
    array = _array(name, value, folder)
    is_mask = array.dtype == bool or (array.size > 2 and np.isin(array, (0, 1)).all())
    if is_mask and name == "pilots":
        raise ValueError("pilots must be a count or indices; give a mask as pilot_mask")
    if array.dtype.kind not in "iuf" or not np.all((array == np.round(array)) & (array < 2**31)):
        raise ValueError(f"{name} must hold whole numbers below 2**31")
    if array.size and array.min() < base:
        raise ValueError(
            f"{name} holds {array.min():g}, but with index_base = {base} none is lower"
        )
    if name == "interleaver" and base == 0 and array.size and array.min() == 1:
        raise ValueError("interleaver starts at 1; if it comes from MATLAB, set index_base = 1")
    return array.astype(np.int64) - base


def _mask(value: object, folder: Path) -> NDArray[np.bool_]:
    array = _array("pilot_mask", value, folder)
    if not np.isin(array, (0, 1)).all():
        raise ValueError("pilot_mask must hold only 0 and 1, or false and true")
    return array.astype(bool)
