"""Build a Link from a scenario's [link], [code] and [channel]. What they omit is the preset's."""

import re
from pathlib import Path
from typing import Any

from fastrx._checks import integer
from fastrx.channel import ChannelPrior
from fastrx.constellation import Constellation
from fastrx.link import Link
from fastrx.sim.scenario._array_values import read_argument, read_indices, read_mask, read_values
from fastrx.sim.scenario._channel_table import build_channel
from fastrx.sim.scenario._code_table import build_code
from fastrx.sim.scenario._toml import Table, checked_table, keys_of

_PARTS = ("code", "constellation", "channel")
_OWN_KEYS = ("preset", "constellation", "pilot_mask", "index_base")


def build_link(tables: Table, folder: Path) -> Link:
    keys = [key for key in keys_of(Link) if key not in _PARTS]
    table = checked_table(tables.get("link", {}), "[link]", (*_OWN_KEYS, *keys))
    preset = Link.preset(table.get("preset", "etu-16qam"))
    code = build_code(tables.get("code", {}), preset.code)
    channel = build_channel(tables.get("channel", {}), "[channel]", preset.channel, folder)
    constellation = preset.constellation
    if "constellation" in table:
        constellation = _build_constellation(table["constellation"], folder)

    index_base = integer("index_base", table.get("index_base", 0), 0, 1)
    options = {key: _read(key, table[key], index_base, folder) for key in keys if key in table}
    if "pilot_mask" in table:
        if "pilots" in table:
            raise ValueError("give either pilots or pilot_mask, not both")
        options["pilots"] = read_mask(table["pilot_mask"], folder)
    elif "pilots" not in table:
        options |= _default_pilots(channel, preset)
    return Link(code, constellation, channel, **options)


def ignored_link_keys(table: Table, link: Link) -> dict[str, str]:
    """The keys that this [link] has no use for, each with the reason."""
    ignored = {}
    if not any(_holds_indices(key, value) for key, value in table.items()):
        ignored["index_base"] = "neither pilots nor interleaver is an array of positions"
    if not len(link.pilots):
        ignored["pilot_symbols"] = "there are no pilots"
    if "interleaver" in table and ("pilot_symbols" in table or not len(link.pilots)):
        ignored["seed"] = "no pilot symbols and no interleaver are left to draw"
    return ignored


def _holds_indices(key: str, value: object) -> bool:
    return key == "interleaver" or (key == "pilots" and not isinstance(value, int | float))


def _read(key: str, value: object, index_base: int, folder: Path) -> Any:
    if _holds_indices(key, value):
        return read_indices(key, value, index_base, folder)
    if key == "pilot_symbols":
        return read_values(key, value, folder)
    return read_argument(key, value, folder)


def _default_pilots(channel: ChannelPrior, preset: Link) -> Table:
    if channel.shape == preset.channel.shape:
        return {"pilots": preset.pilots}
    # Where gains are independent, one place for a pilot is as good as another.
    if channel.shape[0] > 1 and "n" not in channel.recipe[1]:
        raise ValueError("a grid of several symbols needs pilots or pilot_mask in [link]")
    return {}


def _build_constellation(value: object, folder: Path) -> Constellation:
    if not isinstance(value, str) or Path(value).suffix:
        return Constellation(read_values("constellation", value, folder))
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
