"""One line of a text table: its cells, and the number in each."""

import csv
import re

_MISSING = r"#[A-Z/0]+[!?]|#?N/A\b|n/a\b|NA\b"  # what spreadsheets put in place of a number
_COMMENT = re.compile(rf"^\s*%.*|(?=#)(?!{_MISSING}).*")
_PAIR = re.compile(r"\(([^(),]+),([^(),]+)\)")  # (re,im), as C++ and IT++ print
_SPACED_SIGN = re.compile(r" ([+-]) +(?=[\d.])")  # 1 + 2i, as MATLAB displays
_TRUTH = {"false": False, "true": True}


def split_cells(line: str) -> list[str]:
    """Beside semicolons or tabs, or in quotes, a comma is a decimal mark."""
    line = _COMMENT.sub("", line)
    line = _PAIR.sub(lambda pair: f"{pair[1].strip()}+{pair[2].strip()}j".replace("+-", "-"), line)
    line = _SPACED_SIGN.sub(r"\1", line)
    marks = [mark for mark in ";\t," if mark in line.strip().rstrip(";,")]
    cells = next(csv.reader([line], delimiter=marks[0], skipinitialspace=True)) if marks else None
    cells = [cell.strip(' \t",;').replace(",", ".") for cell in cells or line.split()]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def parse_number(cell: str) -> complex | None:
    """A bool, int, float or complex, whichever the cell is written as."""
    if re.fullmatch(r"[+-]?\d{1,18}", cell):
        return int(cell)
    if not re.search(r"\d|inf|nan", cell, re.IGNORECASE):  # complex("j") is 1j, but j is a heading
        return _TRUTH.get(cell.lower())
    try:
        return float(cell)
    except ValueError:
        if not re.search("[ij]", cell):  # (1) is 1 to complex(), but -1 to a spreadsheet
            return None
        try:
            return complex(re.sub(r"i(?=\)?$)", "j", cell))
        except ValueError:
            return None


def is_word(cell: str) -> bool:
    """A cell that starts like a number is a mistyped number, which must not vanish."""
    return parse_number(cell) is None and not re.match(rf"[\[({{]*[+-]?\.?\d|{_MISSING}", cell)
