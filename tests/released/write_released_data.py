"""Writes `data/`, but for the scenario files. Run it only against an install of commit 61226cb:

    git worktree add ../release 61226cb && pip install --target ../installed ../release
    PYTHONPATH=../installed python tests/released/write_released_data.py

Never write the data again to make a test pass: they stand for the files that users have.
"""

import dataclasses
import importlib
import inspect
import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import released_cases as cases
from released_cases import DATA

import fastrx
from fastrx import ChannelPrior, Constellation, ConvCode, Link, Receiver

NOT_BUILT_BY_USERS = ("ChannelPrior", "Code", "Detection", "Scenario", "SoftOutput")


def interface():
    exported = {name: getattr(fastrx, name) for name in fastrx.__all__}
    classes = {name: value for name, value in exported.items() if inspect.isclass(value)}
    callables = {
        name: value
        for name, value in exported.items()
        if callable(value) and name not in NOT_BUILT_BY_USERS
    }
    for name, cls in classes.items():
        members = {f"{name}.{key}": getattr(cls, key) for key in cases.public(cls)}
        callables |= {key: member for key, member in members.items() if callable(member)}
    modules = {name: importlib.import_module(f"fastrx.{name}") for name in cases.MODULES}
    return {
        "names": fastrx.__all__,
        "receivers": fastrx.RECEIVERS,
        "modules": {
            module.__name__: [
                name
                for name, value in exported.items()
                if getattr(value, "__module__", "fastrx.detector").startswith(module.__name__)
                and hasattr(module, name)
            ]
            for module in modules.values()
        },
        "attributes": {name: cases.public(value) for name, value in cases.instances().items()},
        "fields": {
            name: cases.positional_fields(cls)
            for name, cls in classes.items()
            if dataclasses.is_dataclass(cls) and name not in NOT_BUILT_BY_USERS
        },
        "signatures": {name: cases.parameters(value) for name, value in callables.items()},
        "flags": {"": cases.flags()} | {name: cases.flags(name) for name in cases.COMMANDS},
    }


def write_retired_results(out, line_of_sight):
    """Curves that later versions compute in another way, and so do not resume."""
    code, qpsk, channel = ConvCode((0o7, 0o5)), Constellation.qam(4), cases.priors()["profile"]
    for label, receiver in {
        "line of sight": Receiver(Link(code, qpsk, line_of_sight, 4)),
        "no fingerprint": Receiver(Link(cases.Repeat(), qpsk, channel, 4)),
        **cases.retired_receivers(),
    }.items():
        fastrx.simulate(receiver.link, {label: receiver}, [2, 5], max_frames=64, out=out)
    grid = {"link": {"preset": "etu-16qam-grid"}, "channel": {"profile": "rayleigh"}}
    fastrx.load_scenario(receivers=["bp-mf"], snr_db=5, max_frames=4, **grid).simulate(out=out)


def write_json(name, value):
    # One line for each innermost list.
    text = re.sub(r"\[[^][{}]*]", lambda m: " ".join(m[0].split()), json.dumps(value, indent=1))
    (DATA / name).write_text(text + "\n")


def main():
    line_of_sight = ChannelPrior.from_profile("TDL-D", 12, 30e3, 1e-7, symbols=2, doppler=1000)
    for path in DATA.glob("*.csv"):
        path.unlink()
    points = cases.campaign(DATA / "results.csv")
    for index in range(2):
        cases.campaign(DATA / f"shard-{index}.csv", shard=(index, 2))
    write_retired_results(DATA / "retired.csv", line_of_sight)

    links = cases.links()
    write_json("interface.json", interface())
    write_json(
        "hashes.json",
        {
            "links": {name: cases.hashes_of_link(link) for name, link in links.items()},
            "receivers": cases.hashes_of_receivers(),
            "scenarios": {path.name: cases.hashes_of_scenario(path) for path in cases.SCENARIOS},
        },
    )
    write_json(
        "points.json",
        {
            name: [
                {key: getattr(point, key) for key in cases.public(point)}
                for point in fastrx.load_results(DATA / name)
            ]
            for name in ("results.csv", "retired.csv")
        },
    )
    frames = {
        f"{name} {draw} {key}": array
        for name, link in links.items()
        for draw in cases.DRAWS
        for key, array in cases.drawn(link, draw).items()
    }
    np.savez_compressed(DATA / "frames.npz", **frames)

    stored = cases.objects() | {
        "Point": points[0],
        "line of sight": (line_of_sight, line_of_sight.mean, line_of_sight.covariance()),
    }
    stored |= {f"link {name}": link for name, link in links.items() if "paper" not in name}
    # Pickled one by one, so that a test can name the one that no longer opens.
    pickles = {name: np.frombuffer(pickle.dumps(value), np.uint8) for name, value in stored.items()}
    np.savez_compressed(DATA / "pickles.npz", **pickles)

    shutil.copy(Path(fastrx.get_include(), "fastrx.h"), DATA / "fastrx.h.txt")
    shutil.copy(Path(fastrx.__file__).with_name("capi.pxd"), DATA / "capi.pxd.txt")


if __name__ == "__main__":
    main()
