"""Imports point one way, in Python and in C."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import fastrx

PACKAGE = Path(fastrx.__file__).parent
FAMILIES = ["base", "simd", "code", "constellation", "channel", "link", "detector", "receiver"]


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


def imported_modules(path, known):
    """Those inside functions and under TYPE_CHECKING count too, as they only hide a cycle."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in known)
        elif isinstance(node, ast.ImportFrom) and node.module in known:
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in known else node.module


def test_python_modules_have_no_cycle():
    paths = {module_name(path): path for path in PACKAGE.rglob("*.py")}
    paths = {name: path for name, path in paths.items() if name != "fastrx._kernels"}
    graph = {name: set(imported_modules(path, paths)) for name, path in paths.items()}
    assert "fastrx.link" in graph["fastrx.receiver._receiver"]
    TopologicalSorter(graph).prepare()


def test_c_families_include_only_those_before_them():
    sources = Path(__file__).parents[2] / "csrc"
    assert {path.name for path in sources.iterdir() if path.is_dir()} <= set(FAMILIES)
    for level, family in enumerate(FAMILIES):
        for path in (sources / family).rglob("*.[ch]"):
            included = re.findall(r'#include "(\w+)/', path.read_text("utf-8"))
            assert set(included) <= set(FAMILIES[: level + 1]), path
