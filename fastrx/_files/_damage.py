"""What to say when a library cannot read a file."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager

PICKLED = "it holds Python objects, which are never unpickled; save a plain numeric array"


@contextmanager
def reporting_damage(*errors: type[Exception]) -> Iterator[None]:
    """Libraries report a broken file in many ways, none of which says what to do."""
    errors += (ValueError, OSError, EOFError, zlib.error)
    try:
        yield
    except errors as error:
        if "allow_pickle" in str(error):
            raise ValueError(PICKLED) from error
        raise ValueError(
            f"the file is truncated or damaged ({error}); copy or save it again"
        ) from error
