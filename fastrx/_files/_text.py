"""Tables of numbers as editors, spreadsheets, MATLAB, NumPy and pandas save them."""

import json
import re
import unicodedata
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrx._files._cells import is_word, parse_number, split_cells
from fastrx._files._labels import find_labels


def decode_text(data: bytes) -> str:
    """Decode UTF-8, -16 or -32, with or without a byte-order mark. Other bytes become U+FFFD."""
    return data.decode(json.detect_encoding(data), errors="replace")


def read_text(path: Path) -> str:
    """The text of a file in any Unicode encoding, with every line ending in a plain newline."""
    return re.sub(r"\r+\n|\r", "\n", decode_text(path.read_bytes()))


def read_table(path: Path) -> NDArray[Any]:
    """A 2-D array: bool or integer if every entry is written as one, else real or complex.

    Comments, empty rows, lines of words above the first number, and the header and index of a
    pandas table are skipped.
    """
    heading, lines = _split_lines(read_text(path))
    if not lines:
        raise ValueError("the file holds no numbers; if it is truncated, copy or save it again")
    labels = find_labels(heading, list(lines.values()))
    rows: list[list[complex]] = []
    for line_number, cells in list(lines.items())[labels.rows :]:
        numbers = [_number(cell, line_number) for cell in cells[labels.columns :] or [""]]
        if rows and len(numbers) != len(rows[0]):
            raise ValueError(
                f"line {line_number} has {len(numbers)} numbers and the lines above have "
                f"{len(rows[0])}; give every row the same length"
            )
        rows.append(numbers)
    if labels.doubt:
        warnings.warn(f"{path}: {labels.doubt}", stacklevel=2)
    return np.array(rows)


def _split_lines(text: str) -> tuple[list[str], dict[int, list[str]]]:
    """The last line of words above the table, and the cells of its rows by line number."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    heading: list[str] = []
    lines: dict[int, list[str]] = {}
    for line_number, line in enumerate(text.split("\n"), start=1):
        cells = split_cells(line)
        if cells and all(map(is_word, cells)) and all(row == [""] for row in lines.values()):
            heading, lines = cells, {}
        elif cells or line == '""':  # how pandas writes a missing value in a single column
            lines[line_number] = cells or [""]
    return heading, lines


def _number(cell: str, line_number: int) -> complex:
    number = parse_number(cell)
    if number is None:
        raise ValueError(f"line {line_number}: {cell[:40]!r} is not a number")
    return number
