"""Lists and ranges of SNRs, as typed in a scenario or a flag."""

import math

from fastrx._checks import warn
from fastrx.sim.scenario._scenario import MAX_POINTS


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
    steps = _steps(start, stop, step)
    matlab_steps = _steps(start, step, stop) if len(numbers) == 3 else 0
    rewritten = f'"{start:g}:{step:g}:{stop:g}"'
    if not steps and (start != stop or not step):
        raise ValueError(
            f"{expected}, whose step does not lead to its stop; the step comes last"
            + f", as in {rewritten}" * bool(matlab_steps)
        )
    levels = [round(start + i * step, 9) for i in range(int(min(steps, MAX_POINTS)) + 1)]
    only_matlab_arrives = matlab_steps and _is_whole(matlab_steps) and not _is_whole(steps)
    if matlab_steps >= math.floor(min(steps, MAX_POINTS)) + 1 or only_matlab_arrives:
        shown = ", ".join(f"{level:g}" for level in levels[:6]) + ", ..." * (len(levels) > 6)
        warn(
            f"{name} {part!r} is read as start:stop:step, and gives {shown}. For MATLAB's "
            f"start:step:stop write {rewritten}; if you do mean these values, list them"
        )
    return levels


def _steps(start: float, stop: float, step: float) -> float:
    """How many steps lead from start to stop, or 0 if not even one does."""
    steps = (stop - start) / step + 1e-9 if step else 0
    return steps if steps >= 1 else 0


def _is_whole(steps: float) -> bool:
    return steps % 1 < 1e-6
