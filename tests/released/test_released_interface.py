"""Programs and shell scripts written against the release find all that they use."""

import importlib
import json
import operator
import shlex
import shutil

import numpy as np
import pytest
import released_cases as cases
from released_cases import DATA

import fastrx
from fastrx.cli import main

RELEASED = json.loads((DATA / "interface.json").read_text())
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def test_the_names_are_still_exported():
    assert set(RELEASED["names"]) <= {name for name in fastrx.__all__ if hasattr(fastrx, name)}
    assert list(fastrx.RECEIVERS[: len(RELEASED["receivers"])]) == RELEASED["receivers"]


@pytest.mark.parametrize("path", RELEASED["modules"])
def test_the_module_paths_still_hold_their_names(path):
    module = importlib.import_module(path)
    for name in RELEASED["modules"][path]:
        assert getattr(module, name) is getattr(fastrx, name)


def test_objects_keep_their_attributes():
    for name, value in cases.instances().items():
        assert isinstance(value, getattr(fastrx, name))
        assert set(RELEASED["attributes"][name]) - set(dir(value)) == set(), name


@pytest.mark.parametrize("name", RELEASED["fields"])
def test_dataclasses_keep_the_order_of_their_fields(name):
    released = RELEASED["fields"][name]
    assert cases.positional_fields(getattr(fastrx, name))[: len(released)] == released


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_released_call_keeps_its_meaning(name):
    now = cases.parameters(operator.attrgetter(name)(fastrx))
    unmatched = {key: (kind, default) for key, kind, default in now}
    for index, (key, kind, default) in enumerate(RELEASED["signatures"][name]):
        assert key in unmatched
        kind_now, default_now = unmatched.pop(key)
        assert kind_now == kind or (kind_now == "POSITIONAL_OR_KEYWORD" and kind not in VARIADIC)
        assert default in (None, default_now), key
        if kind.startswith("POSITIONAL"):
            assert now[index][0] == key
    for key, (kind, default) in unmatched.items():
        assert default is not None or kind in VARIADIC, f"{key} is new and required"


def test_a_released_plug_in_is_still_a_code():
    assert isinstance(cases.Repeat(), fastrx.Code)
    link = fastrx.Link(cases.Repeat(), fastrx.Constellation.qam(4), cases.priors()["profile"], 4)
    frames = link.transmit(30, 3)
    for algorithm in ("log-map", "max-log"):
        result = fastrx.Receiver(link, algorithm=algorithm).decode(frames.y, frames.noise_var)
        assert np.array_equal(result.bits, frames.bits)


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_the_commands_keep_their_flags(command):
    assert set(RELEASED["flags"][command]) - set(cases.flags(*command.split())) == set()


def test_released_command_lines_run(tmp_path, monkeypatch):
    shutil.copytree(DATA / "scenarios", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    frames = fastrx.Link.preset("etu-16qam").transmit(25, 3)
    np.savez("in.npz", rx=frames.y.T, gains=frames.h.T)
    run = "simulate arrays.toml --receivers bp-mf,ep --min-frame-errors 1e3 --max-frames 64"
    for line in [
        f"{run} --snr -2:2:4 --seed 1 --iterations 2 --learn-noise --shard 1/2 -o a.csv",
        f"{run} --ebn0 3,4 --target-ber 1e-3 --workers 1 --out b.csv",
        "merge a.csv b.csv --out c.csv",
        "plot c.csv --x ebn0,iteration --y ber --snr 2 -o c.svg",
        "decode in.npz --variable rx --frames-in columns --noise-var 0.003 --preset etu-16qam"
        " --receiver perfect-csi --known-channel in.npz --known-channel-variable gains"
        " --iterations 3 --workers 1 --out bits.npy --llr-out llr.mat --channel-out h.npz"
        " --channel-var-out v.bin --noise-var-out n.npy",
        "info --cflags --libs",
    ]:
        assert main(shlex.split(line)) == 0, line
    assert len(fastrx.load_results("c.csv")) == 8
    assert "<svg" in (tmp_path / "c.svg").read_text(encoding="utf-8")
    assert np.array_equal(np.load("bits.npy"), frames.bits)
