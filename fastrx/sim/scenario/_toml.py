"""The syntax of scenario files: TOML as people type it, SNR grids and sweeps."""

import math
import os
import re
import tomllib
from collections.abc import Collection, Iterator
from itertools import product
from pathlib import Path
from typing import Any

from fastrx._checks import choice
from fastrx._files import read_text
from fastrx.sim.scenario._scenario import MAX_POINTS

Table = dict[str, Any]

MAX_VARIANTS = 1000
_MAX_BYTES = 16 * 2**20
_MAX_DEPTH = 12

# The groups before the last one skip strings and comments.
_BASED_INTEGER = re.compile(
    r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*'''
    r"|\b(0o[0-7]+(?:_[0-7]+)*|0b[01]+(?:_[01]+)*|0x[0-9a-fA-F]+(?:_[0-9a-fA-F]+)*)\b"
)


def read_toml(path: Path) -> Table:
    """The document with keys in lower case, and with integers such as 0o133 as text ("0o133").

    A parser would turn 0o13 into 11, which could no longer be told from the octal generator 11.
    """
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError("a scenario may have up to 16 MB; name files for large arrays")
    text = read_text(path)
    quoted = _BASED_INTEGER.sub(lambda m: f'"{int(m[1], 0):#o}"' if m[1] else m[0], text)
    try:
        document: Table = normalise(tomllib.loads(quoted))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"this is not valid TOML: {error}{_hint(text, str(error))}") from None
    except RecursionError:
        raise ValueError(f"tables and arrays may be nested {_MAX_DEPTH} deep") from None
    return document


def _hint(text: str, error: str) -> str:
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    if re.search(r"generators|feedback", line, re.IGNORECASE):
        return f' in {line[:60]!r}; write octal numbers as 133, "133" or 0o133'
    if re.search(r"=[\s\[]*[^\s\[{\"']*[^\d\s\[{\"'.,+\]-]", line):
        return f' in {line[:60]!r}; text and ranges need plain quotes, as in "0:16:2"'
    return f" in {line[:60]!r}" if line else ""


def normalise(value: Any, depth: int = 0) -> Any:
    if depth > _MAX_DEPTH:
        raise ValueError(f"tables and arrays may be nested {_MAX_DEPTH} deep")
    if isinstance(value, list | tuple):
        return [normalise(item, depth + 1) for item in value]
    if isinstance(value, str) and "\N{REPLACEMENT CHARACTER}" in value:
        raise ValueError(f"{value[:40]!r} is not Unicode; save the file as UTF-8")
    if not isinstance(value, dict):
        return value
    table: Table = {}
    for key, item in value.items():
        name = key.strip().lower().replace("-", "_")
        if name in table:
            raise ValueError(f"the key {name!r} is given twice")
        table[name] = normalise(item, depth + 1)
    return table


def named_files(table: Table, folder: Path) -> Iterator[Path]:
    """The files that a document names, also in the parts that a run overrides or leaves out."""
    for key, value in table.items():
        for item in value if key in ("sweep", "receivers") and isinstance(value, list) else [value]:
            if isinstance(item, dict):
                yield from named_files(item, folder)
            elif isinstance(item, str) and key not in ("label", "name", "receivers", "variable"):
                # Unlike Path.is_file, this bears text that is too long for a name.
                yield from filter(os.path.isfile, [folder / item])


def checked_table(value: object, where: str, keys: Collection[str]) -> Table:
    if not isinstance(value, dict):
        raise TypeError(f"{where} must be a table, got {value!r:.60}")
    for key in value:
        choice(f"a key of {where}", key, tuple(keys))
    return value


def whole(value: Any) -> Any:
    """1e6 and 0xff as integers. Anything else is left for its user to accept or refuse."""
    if isinstance(value, str) and re.fullmatch("0o[0-7]+", value):
        return int(value, 8)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def parse_grid(value: object, name: str) -> tuple[float, ...]:
    """Numbers and "start:stop:step" ranges that include their stop, in a list or with commas."""
    items = value if isinstance(value, list) else [value]
    levels: list[float] = []
    for item in items:
        for part in item.split(",") if isinstance(item, str) else [item]:
            levels += _parse_range(part, name)
            if len(levels) > MAX_POINTS:
                raise ValueError(f"{name} has more than {MAX_POINTS} values")
    return tuple(levels)


def _parse_range(part: object, name: str) -> list[float]:
    expected = f'{name} must be numbers or "start:stop:step", got {part!r:.60}'
    try:
        numbers = [float(n) for n in str(part).replace("\N{MINUS SIGN}", "-").split(":")]
    except ValueError:
        raise ValueError(expected) from None
    if len(numbers) > 3 or not all(map(math.isfinite, numbers)):
        raise ValueError(expected)
    if len(numbers) == 1:
        return numbers
    start, stop, step = (*numbers, 1.0)[:3]
    steps = (stop - start) / step + 1e-9 if step else -1
    if steps < 0 or (steps < 1 and start != stop):
        raise ValueError(f"{expected}, whose step does not lead to its stop; the step comes last")
    return [round(start + i * step, 9) for i in range(int(min(steps, MAX_POINTS)) + 1)]


def variants(value: Any, key: str = "") -> list[tuple[Any, list[str]]]:
    """Expand every `{sweep = [a, b]}`. Each variant comes with its choices, as "key=a"."""
    if not isinstance(value, dict):
        return [(value, [])]
    if "sweep" not in value:
        options = [variants(item, name) for name, item in value.items()]
        check_variants(math.prod(map(len, options)))
        return [
            (
                {name: item for name, (item, _) in zip(value, picks, strict=True)},
                [tag for _, tags in picks for tag in tags],
            )
            for picks in product(*options)
        ]
    if len(value) > 1 or not isinstance(value["sweep"], list) or not value["sweep"]:
        raise ValueError("a sweep stands in place of a value, as in pilots = {sweep = [6, 10]}")
    found = []
    for option in value["sweep"]:
        found += [(item, list(describe(key, item))) for item, _ in variants(option, key)]
        check_variants(len(found))
    return found


def check_variants(count: int) -> None:
    if count > MAX_VARIANTS:
        raise ValueError(f"the sweeps give {count} or more curves; the limit is {MAX_VARIANTS}")


def describe(key: str, value: Any) -> Iterator[str]:
    """Words for a label, such as "pilots=6". Sweeps are described when they are expanded."""
    if not isinstance(value, dict):
        text = str(value).lower() if isinstance(value, bool) else str(value)
        text = re.sub(r"[' ]|\b0o", "", text) if isinstance(value, list) else text
        yield f"{key}={text if len(text) <= 40 else text[:18] + '...' + text[-18:]}"
    elif "sweep" not in value:
        for name, item in value.items():
            yield from describe(name, item)
