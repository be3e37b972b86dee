"""What a user's object would run, as far as its Python shows.

Unlike the source file, bytecode is what really runs, and it leaves out comments and docstrings.
"""

import dis
import inspect
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType

from fastrx.sim.scenario._digest import is_ours


def summarise(instance: object, methods: Iterable[str]) -> object:
    """The instructions that `methods` reach in their classes and modules, and the numbers read.

    Numbers that they also write are counters or caches, not settings.
    """
    functions = list(dict.fromkeys(f for name in methods for f in _methods(instance, name)))
    instructions, written = [], set()
    values: list[tuple[str, object]] = []
    for function in functions:  # which grows meanwhile
        values += _bound_values(function)
        for operation, argument in _operations(function.__code__):
            instructions.append((operation, argument))
            reached: list[FunctionType] = []
            if operation in ("STORE_ATTR", "STORE_GLOBAL", "STORE_DEREF"):
                written.add(argument)
            elif operation in ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR"):
                values.append((argument, inspect.getattr_static(instance, argument, None)))
                reached = _methods(instance, argument)
            elif operation == "LOAD_GLOBAL":
                values.append((argument, value := function.__globals__.get(argument)))
                reached = [f for f in _functions([value]) if f.__module__ == function.__module__]
            functions += [f for f in reached if f not in functions]
    settings = [(k, v) for k, v in values if isinstance(v, int | float) and k not in written]
    return instructions, settings


def _methods(instance: object, name: str) -> list[FunctionType]:
    """Those of base classes too, which super() can reach."""
    owners = (instance, *type(instance).__mro__)
    return _functions(getattr(owner, "__dict__", {}).get(name) for owner in owners)


def _functions(members: Iterable[object]) -> list[FunctionType]:
    found = []
    for member in members:
        for wrapped in ("__func__", "fget", "__wrapped__"):  # methods, properties, decorators
            member = getattr(member, wrapped, member)
        if isinstance(member, FunctionType) and not is_ours(member):
            found.append(member)
    return found


def _bound_values(function: FunctionType) -> Iterator[tuple[str, object]]:
    """Its defaults, and the variables of the function that made it."""
    yield from ((name, p.default) for name, p in inspect.signature(function).parameters.items())
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            yield name, cell.cell_contents


def _operations(code: CodeType) -> Iterator[tuple[str, str]]:
    for instruction in dis.get_instructions(code):
        argument = instruction.argval
        if isinstance(argument, CodeType):
            yield from _operations(argument)
        elif isinstance(argument, frozenset):  # whose order differs between processes
            yield instruction.opname, str(sorted(map(repr, argument)))
        else:
            yield instruction.opname, str(argument)
