"""Arrays in the files that other programs write and read. Nothing here ever unpickles."""

from fastrx._files._formats import read_array
from fastrx._files._frames import FrameFile, open_frames
from fastrx._files._output import require_not_an_input, whole_file
from fastrx._files._signals import sigterm_exits
from fastrx._files._text import read_text
from fastrx._files._writer import write_frames

__all__ = [
    "FrameFile",
    "open_frames",
    "read_array",
    "read_text",
    "require_not_an_input",
    "sigterm_exits",
    "whole_file",
    "write_frames",
]
