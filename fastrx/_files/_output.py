"""The two rules for an output: it appears whole or not at all, and it replaces no input."""

import errno
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from fastrx._files._signals import sigterm_exits

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def require_not_an_input(
    output: str | os.PathLike[str], inputs: Iterable[str | os.PathLike[str]]
) -> None:
    """Refuse an output that is one of `inputs` under any name. Neither has to exist."""
    for source in inputs:
        if _same_file(output, source):
            raise ValueError(f"writing {output} would overwrite {source}; choose another name")


def _same_file(a: str | os.PathLike[str], b: str | os.PathLike[str]) -> bool:
    with suppress(OSError):
        return Path(a).samefile(b)
    return os.path.realpath(a) == os.path.realpath(b)


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` if the context ends without an error.

    Otherwise nothing is left of it, and an older file stays as it was. A symbolic link is written
    through, and an older file's permissions are kept.
    """
    target = _writable_target(path)
    # Hidden and of another suffix, so that no pattern such as *.csv picks it up meanwhile.
    partial = target.with_name(f".fastrx-{os.urandom(8).hex()}.partial")
    with sigterm_exits():
        try:
            with partial.open("xb") as file:
                with suppress(OSError):  # there is no older file, or the disk has no permissions
                    shutil.copymode(target, partial)
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        except OSError as error:
            if error.filename == str(partial) or (not error.filename and error.errno in _NO_ROOM):
                raise OSError(error.errno, error.strerror, os.fspath(path)) from error
            raise
        finally:
            with suppress(OSError):
                partial.unlink()
    _sync_folder(target.parent)


def _writable_target(path: str | os.PathLike[str]) -> Path:
    target = Path(os.path.realpath(path))
    if os.path.lexists(target) and not target.is_file():
        raise ValueError(f"{path} exists and is not a regular file; choose another name")
    if not target.parent.is_dir():
        raise ValueError(f"{path}: the folder {target.parent} does not exist")
    if target.exists() and not os.access(target, os.W_OK):  # a rename would not ask
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(path))
    return target


def _sync_folder(folder: Path) -> None:
    """Makes a rename outlast a power cut, where the file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
