"""Links: a code, a constellation, pilots and a channel put together, and the frames they carry."""

from fastrx.link._link import PRESETS, Frames, Link, received_shape

__all__ = ["PRESETS", "Frames", "Link", "received_shape"]
