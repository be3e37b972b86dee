"""Turn a TOML file into a Scenario."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from fastrx._checks import integer
from fastrx.detector import RECEIVERS
from fastrx.link import Link
from fastrx.receiver import Receiver
from fastrx.sim.scenario._curve import Curve, hash_link, option_defaults
from fastrx.sim.scenario._link_tables import build_channel, build_link
from fastrx.sim.scenario._scenario import Scenario
from fastrx.sim.scenario._toml import (
    Table,
    check_variants,
    checked_table,
    describe,
    named_files,
    normalise,
    parse_grid,
    read_toml,
    variants,
    whole,
)

_RUN_KEYS = ("receivers", "snr_db", "ebn0_db", "min_frame_errors", "max_frames", "target_ber")
_FRAME_KEYS = ("link", "code", "channel", "seed")


def load_scenario(path: str | os.PathLike[str] | None = None, **overrides: Any) -> Scenario:
    """Read a scenario file. What it leaves out is as in the paper; with no `path`, all of it.

    `overrides` replace top-level keys, as the command line's flags do. A name in `receivers`
    picks the file's receivers that have this label or name, with their options, if there are any.

    >>> scenario = load_scenario(receivers=["ep"], link={"pilots": {"sweep": [6, 20]}})
    >>> [len(receiver.link.pilots) for receiver in scenario.receivers()]
    [6, 20]
    """
    overrides = normalise(overrides)
    if path is None:
        return _load({}, overrides, Path(), [])
    try:
        return _load(read_toml(Path(path)), overrides, Path(path).parent, [Path(path)])
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    except TypeError as error:
        raise TypeError(f"{path}: {error}") from error


def _load(document: Table, overrides: Table, folder: Path, files: list[Path]) -> Scenario:
    files = [*files, *named_files(document, folder), *named_files(overrides, folder)]
    scenario = _build(_override(document, overrides), folder)
    return replace(scenario, files=tuple(dict.fromkeys(file.absolute() for file in files)))


def _override(document: Table, overrides: Table) -> Table:
    if overrides.keys() & {"snr_db", "ebn0_db"}:
        document = {key: v for key, v in document.items() if key not in ("snr_db", "ebn0_db")}
    entries = _receiver_entries(document)
    if "receivers" in overrides:
        entries = [
            entry for wanted in _receiver_entries(overrides) for entry in _matches(wanted, entries)
        ]
    # A flag such as --iterations is meant for every receiver, whatever the file gives each one.
    forced = overrides.keys() & _shared_options()
    entries = [{key: v for key, v in entry.items() if key not in forced} for entry in entries]
    return document | overrides | {"receivers": entries}


def _matches(wanted: Table, entries: list[Table]) -> list[Table]:
    if wanted.keys() == {"name"}:
        name = str(wanted["name"]).lower()
        for key in ("label", "name"):
            if found := [entry for entry in entries if str(entry.get(key)).lower() == name]:
                return found
    return [wanted]


def _receiver_entries(document: Table) -> list[Table]:
    value = document.get("receivers", list(RECEIVERS))
    if isinstance(value, str):
        value = [name.strip() for name in value.split(",")]
    keys = ("name", "label", "channel", *_shared_options())
    return [
        {"name": entry} if isinstance(entry, str) else checked_table(entry, "a receiver", keys)
        for entry in (value if isinstance(value, list) else [value])
    ]


def _shared_options() -> list[str]:
    """Options that can also stand at the top level, where `channel` is the link's."""
    return [*(key for key in option_defaults() if key != "channel"), "learn_noise"]


def _build(document: Table, folder: Path) -> Scenario:
    if "sweep" in document:
        variants(document)  # explains how sweeps are written
    checked_table(document, "a scenario", (*_RUN_KEYS, *_FRAME_KEYS, *_shared_options()))
    if "snr_db" in document and "ebn0_db" in document:
        raise ValueError("give either snr_db or ebn0_db, not both")
    axis = "ebn0_db" if "ebn0_db" in document else "snr_db"
    levels_db = parse_grid(document.get(axis, "0:16:2"), axis)

    shared = {key: document[key] for key in _shared_options() if key in document}
    receivers = [
        (options, _own_words(entry) + tags)
        for entry in document["receivers"]
        for options, tags in variants(shared | entry)
    ]
    links = variants({key: document[key] for key in _FRAME_KEYS if key in document})
    check_variants(len(links) * len(receivers))
    curves = []
    for tables, link_tags in links:
        link = build_link(tables, folder)
        link_hash = hash_link(link)
        seed = integer("seed", whole(tables.get("seed", 0)), 0, 2**64 - 1)
        for options, tags in receivers:
            receiver = _build_receiver(link, options, folder)
            label = options.get("label", receiver.name)
            if not isinstance(label, str):
                raise TypeError(f"label must be text, got {label!r:.60}")
            label = " ".join([label, *tags, *link_tags])
            learn_noise = options.get("learn_noise", False)
            curves.append(Curve(label, receiver, learn_noise, seed, link_hash))
    return Scenario(
        tuple(curves),
        levels_db,
        per_bit=axis == "ebn0_db",
        min_frame_errors=whole(document.get("min_frame_errors", 100)),
        max_frames=whole(document.get("max_frames", 1_000_000)),
        target_ber=document.get("target_ber"),
    )


def _own_words(entry: Table) -> list[str]:
    """What sets a receiver apart from its namesakes, unless a label already does."""
    options = {key: value for key, value in entry.items() if key != "name"}
    return [] if "label" in entry else list(describe("", options))


def _build_receiver(link: Link, table: Table, folder: Path) -> Receiver:
    if "name" not in table:
        raise ValueError(f"a receiver needs a name, one of {', '.join(RECEIVERS)}")
    options = {key: value for key, value in table.items() if key not in ("label", "learn_noise")}
    if "channel" in options:
        where = "a receiver's channel"
        options["channel"] = build_channel(options["channel"], where, link.channel, folder)
    return Receiver(link, **options)
