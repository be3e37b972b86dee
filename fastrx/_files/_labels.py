"""Tell the header and the index that pandas writes, by default 0, 1, 2, ..., from data.

No matrix that fastrx reads has 0, 1, 2 along an edge: masks hold only 0 and 1, a covariance that
starts with 0 has zeros beside it, and frames are complex. Shorter runs need other evidence.
"""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from fastrx._files._cells import is_word, parse_number

_INDEX_NAME = re.compile(r"|index|level_\d|Unnamed: \d+(\.\d+)?")  # those that pandas gives
_REAL = re.compile(r"[+-]?\d+(\.\d*)?(e[+-]?\d+)?", re.IGNORECASE)
_LONGEST_PILOT_RUN = 64  # a longer 0, 1, 2, ... is taken for the identity interleaver


class Labels(NamedTuple):
    """How many leading rows and columns are not data, and a warning if that is in doubt."""

    rows: int = 0
    columns: int = 0
    doubt: str | None = None


def find_labels(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> Labels:
    """For the cells of a table; `heading` is the line of words above them, if there is one."""
    top, left = rows[0], [row[0] for row in rows]
    names = heading if len(heading) == len(top) else []
    if columns := len(list(takewhile(_INDEX_NAME.fullmatch, names[:-1]))):
        return Labels(0, columns)
    if len(rows) > 1 and (columns := _corner_width(rows[0], rows[1:])):
        return Labels(1, columns)
    if labels := _around_typed_values(rows):
        return labels
    if len(names) > 1 and len(left) > 2 and _counts(left):
        return Labels(
            doubt=f"the column {names[0]!r} counts 0, 1, 2, ... and is read as data. If it is an "
            "index, delete it"
        )
    if names:
        return Labels()

    is_header = _is_numbering(top, [cell for row in rows[1:] for cell in row])
    is_index = _is_numbering(left, [cell for row in rows for cell in row[1:]])
    # Where both count, it is the index if that leaves a vector or a square.
    if is_header and not (is_index and len(left) > 2 and len(top) - 1 in (1, len(left))):
        return Labels(rows=1)
    if is_index:
        return Labels(columns=1)
    if _may_be_header(top, left[1:]):
        return Labels(
            doubt=f"the first row, {','.join(top)}, is read as data, but pandas writes the same as "
            "a header. If it is one, replace it with a word for each column; if it is data, put "
            "such a line above it"
        )
    return Labels()


def _counts(cells: Sequence[str], start: int = 0) -> bool:
    return bool(cells) and all(cell == str(number) for number, cell in enumerate(cells, start))


def _corner_width(top: Sequence[str], below: Sequence[Sequence[str]]) -> int:
    """The index columns under a header such as `,0,1,2` or `frame,0,1,2`."""
    index = [row[0] for row in below]
    if len(top) == len(below[0]) - 1:  # between spaces, the empty corner is lost
        return int(_counts(top) and _counts(index))
    if not all(index) or (top[0] and any(map(is_word, index))):  # the first row is like the rest
        return 0
    width = len(list(takewhile(is_word, top)))
    numbered = _counts(top[width:]) or _counts(top[width:], 1)
    return width if numbered or (len(index) > 1 and _counts(index)) else 0


def _around_typed_values(rows: Sequence[Sequence[str]]) -> Labels | None:
    """Beside a block of Python's (1+2j) or True and False, any real number or word is a label."""

    def is_typed(cell: str) -> bool:
        return cell.endswith(("j", "j)")) or isinstance(parse_number(cell), bool)

    def is_label(cell: str) -> bool:
        return is_word(cell) or bool(_REAL.fullmatch(cell))

    above = len(list(takewhile(lambda row: all(map(is_label, row)), rows)))
    beside = len(list(takewhile(is_label, rows[-1])))
    if not above + beside or not all(is_label(cell) for row in rows for cell in row[:beside]):
        return None
    block = [cell for row in rows[above:] for cell in row[beside:]]
    # Without brackets, 1, -1, 1j, -1j is a vector that someone typed.
    if not all(map(is_typed, block)) or all(cell.endswith("j") for cell in block):
        return None
    if above > 1 and len(rows[0]) == 1:
        return None
    return None if beside > 1 and len(rows) == 1 else Labels(above, beside)


def _is_numbering(edge: Sequence[str], rest: Sequence[str]) -> bool:
    """Whether the first row or column, `edge`, cannot be data."""
    if rest and len(edge) > 2:  # a spreadsheet may have made it 0.00, 1.00, 2.00
        return all(parse_number(cell) == number for number, cell in enumerate(edge))
    if not rest or not _counts(edge):
        return False
    if len(edge) == 2:
        return not set(rest) <= {"0", "1"}
    values = [parse_number(cell) for cell in rest]
    if all(type(value) is complex for value in values):
        return all(cell.endswith("j") for cell in rest)
    if all(cell.isdigit() for cell in rest):  # no position can occur twice
        return 0 in values and len(set(values)) == len(values) > 2
    # Whatever wrote the other values would have written 0.0.
    if all(type(value) is float for value in values):
        return 0 in values or all(re.fullmatch(r"\d+\.0", cell) for cell in rest)
    return False


def _may_be_header(top: Sequence[str], column: Sequence[str]) -> bool:
    """Whether pandas would write this very file for the table less its first row."""
    kinds = {type(parse_number(cell)) for cell in column}
    if not _counts(top) or kinds not in ({int}, {float}):
        return False
    is_permutation = set(column) == {str(number + 1) for number in range(len(column))}
    return not is_permutation or (_counts(column, 1) and len(column) <= _LONGEST_PILOT_RUN)
