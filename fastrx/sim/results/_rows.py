"""The CSV format of results: one row for each subtotal of each point."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields
from typing import Any, NamedTuple

from fastrx.sim.results._counts import Counts, Subtotal
from fastrx.sim.results._point import PointId
from fastrx.sim.results._ranges import range_of

FORMAT = 1
_FORMULA = ("=", "+", "-", "@", "'")  # a spreadsheet evaluates text that starts like this


class Row(NamedTuple):
    id: PointId
    subtotal: Subtotal
    min_frame_errors: int  # of the run that wrote it: tells a merge where that run would stop
    origin: str = ""  # file and line, for messages


def _whole(cell: str) -> int:
    # 1.000 is one in England and a thousand in Germany, and 1E+15 has lost digits.
    if not re.fullmatch(r"\d{1,40}([.,]0)?", cell):
        raise ValueError("a whole number in plain digits")
    return int(re.split("[.,]", cell)[0])


def _real(cell: str) -> float:
    number = cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", number):
        raise ValueError("a number without thousands separators")
    if not math.isfinite(float(number)):
        raise ValueError("a finite number")
    return float(number)


def _wholes(cell: str) -> tuple[int, ...]:
    return tuple(map(_whole, cell.split() or [""]))


def _text(cell: str) -> str:
    if "\N{REPLACEMENT CHARACTER}" in cell:
        raise ValueError("text in UTF-8")
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA) else cell


def _hash(cell: str) -> str:
    if not re.fullmatch(r"[ct][0-9a-f]{16}", cell.lower()):
        raise ValueError("a hash of 17 characters")
    return cell.lower()


# The hash comes last: its fixed length shows whether a final line without a newline is whole.
_COLUMNS: dict[str, Callable[[str], Any]] = {
    "fastrx_format": _whole,
    "receiver": _text,
    "label": _text,
    "snr_db": _real,
    "ebn0_db": _real,
    "first_frame": _whole,
    "frames": _whole,
    "frame_errors": _whole,
    "bit_errors": _whole,
    "info_length": _whole,
    "total_iterations": _whole,
    "channel_error": _real,
    "channel_error_squared": _real,
    "seconds": _real,
    "frame_errors_by_iteration": _wholes,
    "bit_errors_by_iteration": _wholes,
    "bit_errors_squared_by_iteration": _wholes,
    "min_frame_errors": _whole,
    "seed": _whole,
    "isa": lambda cell: tuple(cell.lower().split()),
    "curve": _hash,
    "task": _hash,
}
HEADER = ",".join(_COLUMNS) + "\n"


def format_rows(rows: Iterable[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for id, subtotal, min_frame_errors, _ in rows:
        values = vars(id) | vars(subtotal.counts)
        values |= {
            "fastrx_format": FORMAT,
            "first_frame": subtotal.start,
            "min_frame_errors": min_frame_errors,
            "seconds": float(f"{subtotal.counts.seconds:.6g}"),
        }
        writer.writerow(_cell(values[column]) for column in _COLUMNS)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, tuple):
        return " ".join(map(str, value))
    return "'" + value if isinstance(value, str) and value.startswith(_FORMULA) else value


def parse_rows(text: str, name: str) -> Iterator[Row]:
    """The rows of a results file, also after a trip through a spreadsheet.

    A last line that lacks its newline and is not a whole row is what a kill leaves; it is skipped.
    """
    if HEADER.startswith(text.strip()):
        return
    lines = re.split(r"\r*\n|\r", text)
    first = next((i for i, line in enumerate(lines[:20]) if "fastrx_format" in line.lower()), None)
    if first is None:
        raise ValueError(f"{name} is not a fastrx results file: it has no fastrx_format column")
    delimiter = max(",;\t|", key=lines[first].count)
    header = [cell.lower() for cell in _split(lines[first], delimiter)]
    for number, line in enumerate(lines[first + 1 :], start=first + 2):
        origin = f"{name}, line {number}"
        try:
            cells = _split(line, delimiter)
            # Files joined with cat repeat their header.
            if any(cells) and line.lstrip("\ufeff") != lines[first]:
                yield _parse_row(header, cells, origin)
        except (ValueError, csv.Error) as error:
            if number < len(lines) or ends_like_a_row(line):
                raise ValueError(f"{origin}: {error}") from None


def ends_like_a_row(line: str) -> bool:
    return re.search(r"\bc[0-9a-f]{16}\W+t[0-9a-f]{16}\b", line, re.IGNORECASE) is not None


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _parse_row(header: list[str], cells: list[str], origin: str) -> Row:
    record = dict(zip(header, cells, strict=False))
    values = {}
    for column, parse in _COLUMNS.items():
        if header.count(column) != 1:
            raise ValueError(f"expected one column {column!r}, found {header.count(column)}")
        if column not in record:
            raise ValueError(f"the row has {len(cells)} cells and the header {len(header)}")
        try:
            values[column] = parse(record[column])
        except ValueError as expected:
            raise ValueError(
                f"{column} is {record[column][:40]!r}, expected {expected}; "
                "if a spreadsheet saved this file, use the original"
            ) from None
        if values["fastrx_format"] != FORMAT:
            raise ValueError(
                f"the format is version {values['fastrx_format']} and this fastrx reads {FORMAT}"
            )
    values["label"] = values["label"] or values["receiver"]  # or its curve would have no legend
    id = PointId(**{field.name: values[field.name] for field in fields(PointId)})
    counts = Counts(**{field.name: values[field.name] for field in fields(Counts)})
    subtotal = Subtotal(values["first_frame"], counts)
    if not (_is_consistent(subtotal, id.info_length) and values["min_frame_errors"]):
        raise ValueError("the counts contradict each other, so the row was edited or damaged")
    return Row(id, subtotal, values["min_frame_errors"], origin)


def _is_consistent(subtotal: Subtotal, info_length: int) -> bool:
    counts = subtotal.counts
    frame_errors, bit_errors = counts.frame_errors_by_iteration, counts.bit_errors_by_iteration
    squares = counts.bit_errors_squared_by_iteration
    return (
        subtotal.start < subtotal.stop <= range_of(subtotal.start)[1]
        and info_length > 0
        and min(counts.channel_error, counts.channel_error_squared, counts.seconds) >= 0
        and len(frame_errors) == len(bit_errors) == len(squares)
        and (frame_errors[-1], bit_errors[-1]) == (counts.frame_errors, counts.bit_errors)
        and all(
            frames <= counts.frames and frames <= bits <= min(squared, frames * info_length)
            for frames, bits, squared in zip(frame_errors, bit_errors, squares, strict=True)
        )
    )
