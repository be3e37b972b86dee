"""The Python examples of each page run as one script, in a folder that has only examples/."""

import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?ms)^ *(```+|~~~+) *(?P<language>\S*)[^\n]*\n(?P<code>.*?)^ *\1 *$")
NOT_IN_THE_TEST_EXTRA = ("komm",)  # CI has them


def script_of(text):
    """The Python blocks, each on its lines of the page, so that a traceback points there."""
    script = ""
    for block in BLOCK.finditer(text):
        if block["language"] == "python":
            script += "\n" * (text.count("\n", 0, block.start("code")) - script.count("\n"))
            script += textwrap.dedent(block["code"])
    return script


TEXTS = {page.relative_to(ROOT).as_posix(): page.read_text(encoding="utf-8") for page in PAGES}
SCRIPTS = {name: script for name, text in TEXTS.items() if (script := script_of(text))}


def test_blocks_are_found_and_keep_their_lines():
    page = "```python\na = 1\n```\n```sh\nls\n```\n- item\n  ```python\n  b = a\n  ```\n"
    assert script_of(page).splitlines() == ["", "a = 1", *[""] * 6, "b = a"]
    assert {"README.md", "docs/api.md"} <= SCRIPTS.keys()


def test_no_python_hides_under_another_name():
    for name, text in TEXTS.items():
        for block in BLOCK.finditer(text):
            looks_like_python = block["language"].lower().startswith("py") or (
                not block["language"] and re.search(r"(?m)^ *(import \w|>>> )", block["code"])
            )
            assert block["language"] == "python" or not looks_like_python, f"{name}: {block[0]}"


@pytest.mark.parametrize("page", SCRIPTS)
def test_the_examples_run_without_a_warning(page, tmp_path):
    for package in NOT_IN_THE_TEST_EXTRA:
        if f"import {package}" in SCRIPTS[page]:
            pytest.importorskip(package)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script = tmp_path / f"{Path(page).stem}_md.py"
    script.write_text(SCRIPTS[page], encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-Werror::UserWarning", "-Werror::RuntimeWarning", script],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
