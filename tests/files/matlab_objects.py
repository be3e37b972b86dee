"""MAT files with strings, datetimes and tables, laid out as MATLAB saves them."""

import io
import struct
import zlib

import scipy.io


def _element(kind, data):
    if len(data) in range(1, 5):
        return struct.pack("=I", len(data) << 16 | kind) + data.ljust(4, b"\0")
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)


def _matrix(array_class, *elements):
    return _element(14, _element(6, struct.pack("=II", array_class, 0)) + b"".join(elements))


def _unnamed(array_class, kind, count, data):
    shape = _element(5, struct.pack("=ii", count, 1))
    return _matrix(array_class, shape, _element(1, b""), _element(kind, data))


def mat_with_objects(arrays, objects, compressed=True):
    """`objects` maps names to classes. They come first; their contents are a stand-in."""
    reference = _unnamed(13, 6, 6, struct.pack("=6I", 0xDD000000, 2, 1, 1, 1, 1))
    opaque = [
        _matrix(17, *(_element(1, text.encode()) for text in (name, "MCOS", kind)), reference)
        for name, kind in objects.items()
    ]
    *opaque, contents = [
        struct.pack("=II", 15, len(packed := zlib.compress(item))) + packed if compressed else item
        for item in [*opaque, _unnamed(9, 2, 16, bytes(16))]
    ]
    file = io.BytesIO()
    scipy.io.savemat(file, arrays, do_compression=compressed)
    return file.getvalue()[:128] + b"".join(opaque) + file.getvalue()[128:] + contents
