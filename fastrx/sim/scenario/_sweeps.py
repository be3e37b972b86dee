"""Sweeps in a scenario, and the words for their values in labels."""

import math
import re
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

MAX_VARIANTS = 1000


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
    if isinstance(value, np.ndarray):
        yield f"{key}=[{'x'.join(map(str, value.shape))}]"
    elif not isinstance(value, dict):
        text = str(value).lower() if isinstance(value, bool) else str(value)
        text = re.sub(r"[' ]|\b0o", "", text) if isinstance(value, list) else text
        yield f"{key}={text if len(text) <= 40 else text[:18] + '...' + text[-18:]}"
    elif "sweep" not in value:
        for name, item in value.items():
            yield from describe(name, item)
