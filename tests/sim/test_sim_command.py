"""The command line: flags in, tables and one-line errors out."""

import os
import shlex
from concurrent.futures import BrokenExecutor
from pathlib import Path

import pytest

import fastrx
from fastrx.sim.engine import _coordinator


def test_flags_override_the_file_and_the_table_shows_the_points(
    small_scenario, small_link, command
):
    flags = "--receivers ep --snr -4:0:4,60 --max-frames 3e2 --min-frame-errors 5 --seed 7"
    status, table, log = command("simulate", small_scenario, *flags.split())
    points = fastrx.simulate(small_link, "ep", [-4, 0, 60], 5, 300, seed=7)
    rows = [line.split() for line in table.splitlines()[1:]]
    assert status == 0
    assert [(r[0], float(r[1]), int(r[3]), int(r[4])) for r in rows] == [
        ("ep", p.snr_db, p.frames, p.frame_errors) for p in points
    ]
    assert float(rows[0][6]) == pytest.approx(points[0].ber, rel=0.01)
    assert rows[2][5] == rows[2][6] == "<1.22e-02"
    assert len(log.splitlines()) == 3
    assert "\r" not in log


def test_a_terminal_gets_a_bar(small_scenario, launch):
    ours, theirs = os.openpty()
    process = launch("simulate", small_scenario, stderr=theirs)
    process.communicate(timeout=60)
    shown = os.read(ours, 10_000).decode()
    os.close(ours)
    os.close(theirs)
    assert f"[{'#' * 30}] 100%" in shown
    assert "\n" not in shown


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simulate missing.toml", "missing.toml: No such file"),
        ("simulate --receivers bpmf", "bp-mf"),
        ("simulate --snr 0:2:16", "step comes last"),
        ("simulate --snr 1 --ebn0 1", "not both"),
        ("simulate --max-frames 1.5", "--max-frames"),
        ("simulate --workers -1", "workers"),
        ("simulate --shard 3", "I/N"),
        ("simulate --out small.toml", "left alone"),
        ("simulate small.toml --out small.toml", "would overwrite"),
        ("simulate --out r.png --plot r.png", "would overwrite"),
        ("simulate --algorithm maxlog", "max-log"),
        ("plot r.png", "would overwrite"),
        ("simulate --out .", "regular file"),
        ("simulate --out nowhere/r.csv", "nowhere/r.csv"),
        ("merge small.toml", "not a fastrx results file"),
        ("simulat", "simulate"),
    ],
)
def test_a_mistake_gets_one_line(small_scenario, command, line, words):
    status, output, errors = command(*line.split())
    assert status in (1, 2)
    assert output == ""
    assert words in errors
    assert errors.count("\n") == 1


@pytest.mark.parametrize(
    ("line", "words", "mended"),
    [
        ("--snr -10:2:10", "start:stop:step", "--snr -10:10:2"),
        ("--snr 3 --target-ber 1e-3", "single SNR", "--snr 3,4 --target-ber 1e-3"),
        ("--shard 0/2", "--out", "--shard 0/2 --out r.csv"),
    ],
)
def test_a_warning_gets_one_line(small_scenario, command, line, words, mended):
    run = ("simulate", small_scenario, "--max-frames", 1)
    status, _, log = command(*run, *line.split())
    (warning,) = [line for line in log.splitlines() if "%" not in line]
    assert status == 0
    assert warning.startswith("fastrx: warning: ")
    assert words in warning
    assert "warning" not in command(*run, *mended.split())[2]


def test_the_algorithm_flag_reaches_every_receiver(small_scenario, small_link, command):
    flags = "--algorithm max-log --snr 3 --max-frames 9 --out r.csv"
    assert command("simulate", small_scenario, *flags.split())[0] == 0
    names = ("pilot-only", "bp-mf")
    receivers = {name: fastrx.Receiver(small_link, name, algorithm="max-log") for name in names}
    assert fastrx.load_results("r.csv") == fastrx.simulate(small_link, receivers, 3, max_frames=9)


def test_no_output_replaces_a_file_of_the_scenario(small_scenario, command):
    Path("s.toml").write_text('link.pilots = "pilots.csv"')
    Path("pilots.csv").write_text("0\n9\n299\n")
    Path("alias.svg").symlink_to("pilots.csv")
    for flag, name in (("--out", "pilots.csv"), ("--plot", "alias.svg")):
        status, _, errors = command("simulate", "s.toml", flag, name)
        assert status == 1
        assert "would overwrite" in errors
    assert Path("pilots.csv").read_text() == "0\n9\n299\n"


@pytest.mark.parametrize(
    ("error", "words"), [(MemoryError(), "out of memory"), (BrokenExecutor("gone"), "gone")]
)
def test_a_run_that_breaks_says_how_to_resume(small_scenario, command, monkeypatch, error, words):
    def fail_at_high_snr(job, run_job=_coordinator.run_job):
        if job.source.snr_db > 10:
            raise error
        return run_job(job)

    run = ("simulate", small_scenario, "--max-frames", 200, "--out", "r.csv", "--workers", 1)
    with monkeypatch.context() as patch:
        patch.setattr(_coordinator, "run_job", fail_at_high_snr)
        status, _, log = command(*run)
    assert status == 1
    assert log.splitlines()[-1].startswith(f"fastrx: error: {words}")
    assert log.endswith("the same command resumes from r.csv\n")
    assert fastrx.load_results("r.csv")
    assert command(*run)[0] == 0
    assert fastrx.load_results("r.csv") == fastrx.load_scenario(run[1], max_frames=200).simulate()


def test_info(command):
    assert command("info")[1].splitlines() == [
        f"version: {fastrx.__version__}",
        f"instruction set: {fastrx.isa()}",
        f"cores: {fastrx.available_cores()}",
    ]
    include, library, maths = shlex.split(command("info", "--cflags", "--libs")[1])
    assert Path(include.removeprefix("-I"), "fastrx.h").is_file()
    assert Path(library).is_file()
    assert shlex.split(command("info", "--cflags")[1]) == [include]
    assert shlex.split(command("info", "--libs")[1]) == [library, maths]
