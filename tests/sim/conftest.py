import subprocess
import sys
import time

import pytest

import fastrx
from fastrx.cli import main

SMALL_SCENARIO = """
receivers = ["pilot-only", "bp-mf"]
snr_db = [4, 12]
min_frame_errors = 60
max_frames = 5000

[link]
constellation = "QPSK"
pilots = 4

[code]
generators = [5, 7]

[channel]
profile = "EVA"
subcarriers = 48
"""


@pytest.fixture(scope="session")
def small_link():
    """The link of `small_scenario`."""
    channel = fastrx.ChannelPrior.from_profile("EVA", subcarriers=48)
    return fastrx.Link(fastrx.ConvCode((0o5, 0o7)), fastrx.Constellation.psk(4), channel, pilots=4)


@pytest.fixture
def small_scenario(tmp_path, monkeypatch):
    """A scenario file in the working directory, which is a fresh one."""
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "small.toml"
    path.write_text(SMALL_SCENARIO)
    return path


@pytest.fixture
def load(tmp_path):
    """Load a scenario from its text."""

    def load(text, encoding="utf-8", **overrides):
        path = tmp_path / "scenario.toml"
        path.write_bytes(text.encode(encoding))
        return fastrx.load_scenario(path, **overrides)

    return load


@pytest.fixture
def command(capsys):
    """Run `fastrx ...` in this process; gives the status, standard output and standard error."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def launch(tmp_path):
    """Start `fastrx ...` as a process, which is killed if it outlives the test."""
    processes = []

    def start(*arguments, launcher=(), **options):
        words = [*launcher, sys.executable, "-m", "fastrx", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen(words, cwd=tmp_path, **(pipes | options)))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


@pytest.fixture
def wait_for_rows():
    def wait(path, process):
        deadline = time.monotonic() + 120
        while not (path.exists() and path.read_bytes().count(b"\n") > 1):
            assert process.poll() is None, process.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.05)

    return wait
