"""The compilers check today's fastrx.h and capi.pxd against the released declarations."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from released_cases import DATA

import fastrx

HEADER = re.sub(r"(?s)/\*.*?\*/", "", (DATA / "fastrx.h.txt").read_text())
MACROS = dict(re.findall(r"#define (FASTRX_\w+) (.+)", HEADER))
ENUM_VALUES = dict(re.findall(r"(FASTRX_\w+) = (\d+)", HEADER))
STRUCTS = {name: body for body, name in re.findall(r"typedef struct \{([^}]*)\} (\w+);", HEADER)}
FUNCTIONS = {m[1]: m[0] for m in re.finditer(r"(?m)^\w[\w *]*\b(fastrx_\w+)\([^;]*;", HEADER)}


def fields(struct):
    return re.findall(r"(\w+)[,;]", STRUCTS[struct])


def run(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_released_header_is_read_in_full():
    assert (len(MACROS), len(ENUM_VALUES), len(STRUCTS), len(FUNCTIONS)) == (10, 18, 8, 22)


def test_the_header_and_the_library_keep_every_declaration_and_layout(tmp_path):
    compiler = shlex.split(os.environ.get("CC", "cc"))
    if not shutil.which(compiler[0]):
        pytest.skip(f"needs {compiler[0]}")
    checks = [
        f"{name} {'>=' if name == 'FASTRX_API_VERSION' else '=='} {value}"
        for name, value in (MACROS | ENUM_VALUES).items()
    ]
    for name in STRUCTS:
        checks.append(f"sizeof({name}) == sizeof(old_{name})")
        # Comparing pointers to different types does not compile.
        checks += [f"&now_{name}.{key} != &then_{name}.{key}" for key in fields(name)]
        checks += [
            f"offsetof({name}, {key}) == offsetof(old_{name}, {key})" for key in fields(name)
        ]
    lines = [
        "#include <assert.h>",
        "#include <fastrx.h>",
        *FUNCTIONS.values(),  # nor does declaring a function again with another type
        *(f"typedef struct {{{body}}} old_{name};" for name, body in STRUCTS.items()),
        *(f"{name} now_{name}; old_{name} then_{name};" for name in STRUCTS),
        *(f"void (*linked_{name})(void) = (void (*)(void)){name};" for name in FUNCTIONS),
        "int main(void) {",
        *(f"assert({check});" for check in checks),
        "assert(fastrx_api_version() == FASTRX_API_VERSION);",
        "}\n",
    ]
    (tmp_path / "pins.c").write_text("\n".join(lines))
    options = ["-std=c99", "-Werror", f"-I{fastrx.get_include()}", "-o", "pins"]
    run(tmp_path, *compiler, *options, "pins.c", fastrx.get_library(), "-lm")
    run(tmp_path, tmp_path / "pins")


def test_cython_can_import_every_released_name(tmp_path):
    pytest.importorskip("Cython")
    declarations = re.sub(r'#.*|".*"', "", (DATA / "capi.pxd.txt").read_text())
    names = sorted(set(re.findall(r"(?i)\bfastrx_\w+", declarations)))
    lines = [f"from fastrx.capi cimport {', '.join(names)}"]
    for name in STRUCTS:
        lines.append(f"cdef void copy_{name}({name} *a, {name} *b) noexcept nogil:")
        lines += [f"    a.{key} = b.{key}" for key in fields(name)]
    (tmp_path / "pins.pyx").write_text("\n".join(lines) + "\n")
    packages = Path(fastrx.__file__).parents[1]
    run(tmp_path, sys.executable, "-m", "cython", "-3", "-I", packages, "pins.pyx")
