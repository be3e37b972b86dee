import errno
import os
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from fastrx._files import require_not_an_input, whole_file


@pytest.fixture(autouse=True)
def _in_folder_with_an_older_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("old").write_bytes(b"older")


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def write(name, error=None):
    with whole_file(name) as file:
        file.write(b"newer")
        if error:
            raise error


def test_the_file_appears_only_at_the_end():
    with whole_file("old") as first, whole_file("n" * 255) as second:
        for file in (first, second):
            file.write(b"newer")
            file.flush()
        assert {k: v for k, v in contents().items() if k[0] != "."} == {"old": b"older"}
    assert contents() == {"old": b"newer", "n" * 255: b"newer"}
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_any_thread_can_write():
    with ThreadPoolExecutor(1) as pool:
        pool.submit(write, "old").result()
    assert contents() == {"old": b"newer"}


@pytest.mark.parametrize("name", ["old", "new"])
@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt, MemoryError])
def test_an_error_leaves_nothing(name, error):
    with pytest.raises(error):
        write(name, error)
    assert contents() == {"old": b"older"}


@pytest.mark.parametrize("size", [2000, 200_000], ids=["on closing", "on writing"])
def test_running_out_of_room_names_the_file_and_leaves_nothing(run_python, size):
    printed = run_python(f"""
        import resource
        from fastrx._files import whole_file
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
        try:
            with whole_file("old") as file:
                file.write(bytes({size}))
        except OSError as error:
            print(error.errno, error.filename)
    """)
    assert printed == f"{errno.EFBIG} old"
    assert contents() == {"old": b"older"}


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_nothing(number):
    script = (
        "import signal, fastrx._files as files\n"
        f"signal.signal({number}, signal.SIG_DFL)\n"
        f"with files.whole_file('old'): signal.raise_signal({number})"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 128 + number
    assert contents() == {"old": b"older"}


def test_permissions_are_the_older_files_or_the_usual_ones():
    usual = Path("old").stat().st_mode
    Path("old").chmod(0o604)
    write("old")
    write("new")
    assert stat.S_IMODE(Path("old").stat().st_mode) == 0o604
    assert Path("new").stat().st_mode == usual


def test_a_write_protected_file_stays(monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write to anything
    with pytest.raises(PermissionError, match="old"):
        write("old")
    assert contents() == {"old": b"older"}


@pytest.mark.parametrize("target", ["old", "absent"])
def test_a_symbolic_link_is_written_through(target):
    Path("link").symlink_to(target)
    write("link")
    assert Path("link").is_symlink()
    assert Path(target).read_bytes() == b"newer"


def test_only_a_regular_file_is_replaced():
    os.mkfifo("pipe")
    Path("loop").symlink_to("loop")
    for name in ("pipe", "loop", "."):
        with pytest.raises(ValueError, match="not a regular file; choose another name"):
            write(name)
    with pytest.raises(ValueError, match="absent does not exist"):
        write("absent/new")


def test_an_input_is_known_under_any_name(tmp_path):
    Path("soft").symlink_to("old")
    Path("hard").hardlink_to("old")
    Path("here").symlink_to(".")
    for name in ("old", "./old", tmp_path / "old", "soft", "hard", "here/old"):
        for output, source in ((name, "old"), ("old", name)):
            with pytest.raises(ValueError, match=r"would overwrite .*; choose another name"):
                require_not_an_input(output, ["other", source])
    with pytest.raises(ValueError, match="would overwrite"):
        require_not_an_input("here/absent", ["absent"])
    Path("copy").write_bytes(b"older")
    require_not_an_input("copy", ["old", "absent"])
