"""Importing the package, choosing the instruction set, and the examples in its docstrings."""

import doctest
import importlib
import os
import pkgutil
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from checks import ISAS

import fastrx


def test_importing_loads_nothing_heavy_and_keeps_subnormals(run_python):
    printed = run_python("""
        import sys, fastrx
        print(sorted({"scipy", "matplotlib"} & set(sys.modules)), sys.float_info.min / 2 > 0)
    """)
    assert printed == "[] True"


def test_an_unbuilt_checkout_says_what_to_do(tmp_path):
    built = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(Path(fastrx.__file__).parent, tmp_path / "fastrx", ignore=built)
    # -S keeps an editable install's import hook from supplying the missing extensions.
    command = [sys.executable, "-S", "-c", "import fastrx"]
    environment = os.environ | {"PYTHONPATH": str(Path(np.__file__).parents[1])}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 1
    assert "pip install" in done.stderr.rpartition("ImportError")[2]


@pytest.mark.parametrize("cap", ISAS)
def test_the_environment_caps_the_instruction_set(cap, run_python, monkeypatch):
    if ISAS.index(cap) > ISAS.index(fastrx.isa()):
        pytest.skip(f"no {cap} here")
    monkeypatch.setenv("FASTRX_ISA", cap)
    assert run_python("import fastrx; print(fastrx.isa())") == cap


@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="reads x86 flags from /proc"
)
def test_the_widest_instruction_set_is_the_default(run_python, monkeypatch):
    flags = set(Path("/proc/cpuinfo").read_text().split())
    avx2 = {"avx2", "fma"} <= flags
    avx512 = {"avx512f", "avx512dq", "avx512bw", "avx512vl"} <= flags
    monkeypatch.delenv("FASTRX_ISA", raising=False)
    assert run_python("import fastrx; print(fastrx.isa())") == ISAS[avx2 + avx512]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs affinity masks")
def test_available_cores_follow_the_affinity_mask(run_python):
    printed = run_python("""
        import os, fastrx
        mask = os.sched_getaffinity(0)
        print(fastrx.available_cores() == len(mask))
        os.sched_setaffinity(0, {min(mask)})
        print(fastrx.available_cores())
    """)
    assert printed.split() == ["True", "1"]


def docstring_examples():
    names = [module.name for module in pkgutil.walk_packages(fastrx.__path__, "fastrx.")]
    for name in ["fastrx", *names]:
        if not name.endswith("__main__"):
            module = importlib.import_module(name)
            found = doctest.DocTestFinder().find(module, extraglobs={"fastrx": fastrx, "np": np})
            yield from (test for test in found if test.examples)


@pytest.mark.parametrize("example", list(docstring_examples()), ids=lambda test: test.name)
def test_docstring_examples(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example).failed == 0
