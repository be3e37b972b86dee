"""Links: a code, a constellation, pilots and a channel put together, and the frames they carry."""

from fastrx.link._link import PRESETS, Frames, Link, received_shape, transmit_chosen
from fastrx.link._risk import RiskModel, obstacle_to_scoring

__all__ = [
    "PRESETS",
    "Frames",
    "Link",
    "RiskModel",
    "obstacle_to_scoring",
    "received_shape",
    "transmit_chosen",
]
