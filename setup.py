"""Builds csrc/ into a static library, links the extension against it, and installs both.

Objects are kept under build/objects, and only those whose sources or headers have changed are
compiled again. FASTRX_WERROR=1 turns warnings into errors. FASTRX_DEBUG=1 optimises less, keeps
debugging information and turns on Cython's bounds checks.
"""

import hashlib
import os
import re
import shutil
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

DEBUG = os.environ.get("FASTRX_DEBUG") == "1"
WERROR = ["-Werror"] if os.environ.get("FASTRX_WERROR") == "1" else []
SOURCES = Path("csrc")
SETTINGS = {
    name: words.split()
    for name, words in re.findall(r"^(\w+) = (.*)", (SOURCES / "flags.mk").read_text(), re.M)
}
MODE = "debug" if DEBUG else "release"
FLAGS = SETTINGS["FLAGS"] + SETTINGS[f"FLAGS_{MODE}"]


def instruction_sets() -> dict[str, list[str]]:
    """The flags for each copy of the kernels."""
    target = sysconfig.get_platform()
    x86 = {isa: SETTINGS[f"FLAGS_{isa}"] for isa in SETTINGS["X86_ISAS"]}
    if target.endswith("universal2"):
        # One command compiles both architectures, and only one of them takes these flags.
        x86 = {isa: [word for flag in x86[isa] for word in ("-Xarch_x86_64", flag)] for isa in x86}
    elif not target.endswith(("x86_64", "amd64")):
        x86 = {}
    return {"baseline": [], **x86}


def library_units(copies: dict[str, list[str]]) -> list[tuple[Path, str, list[str]]]:
    """Each source with the name and flags of a copy of it. The largest, and slowest, come first."""
    units = []
    for source in sorted(SOURCES.rglob("*.c"), key=lambda path: (-path.stat().st_size, path)):
        if source.parent.name in SETTINGS["KERNEL_FOLDERS"]:
            units += [(source, isa, flags) for isa, flags in copies.items()]
        else:
            units.append((source, "common", FLAGS))
    return units


def is_current(target: Path, rule: Path) -> bool:
    """Whether `target` is newer than all that the compiler listed in its make rule."""
    try:
        words = re.findall(r"(?:\\ |[^\s\\])+", rule.read_text().partition(": ")[2])
        changed = max(Path(word.replace("\\ ", " ")).stat().st_mtime for word in words)
        return changed < target.stat().st_mtime
    except (OSError, ValueError):
        return False


class BuildWithLibrary(build_ext):
    def build_extension(self, extension: Extension) -> None:
        # The glue only passes pointers on, and optimising it would take longer than any kernel.
        includes = [f"-I{folder}" for folder in self.compiler.include_dirs]
        glue = Path(extension.sources[0]), "glue", ["-O1", "-g" if DEBUG else "-g0", *includes]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            glue_object = pool.submit(self.compile_unit, *glue)
            copies = {
                isa: self.kernel_flags(isa, flags) for isa, flags in instruction_sets().items()
            }
            objects = list(pool.map(lambda unit: self.compile_unit(*unit), library_units(copies)))

        module = Path(self.get_ext_fullpath(extension.name))
        package = module.parent.parent
        library = package / "lib" / "libfastrx.a"
        library.unlink(missing_ok=True)
        self.compiler.create_static_lib(objects, "fastrx", output_dir=str(library.parent))
        (package / "include").mkdir(exist_ok=True)
        shutil.copy(SOURCES / "fastrx.h", package / "include")
        module.unlink(missing_ok=True)
        self.compiler.link_shared_object(
            [glue_object.result(), str(library)], str(module), libraries=["m"]
        )

    def kernel_flags(self, isa: str, extra: list[str]) -> list[str]:
        """With x86's intrinsics precompiled: reading them takes longer than most kernels do."""
        flags = [*FLAGS, f"-DFASTRX_ISA={isa}", *extra]
        if not extra or "-Xarch_x86_64" in extra:
            return flags
        header = self.folder_for(flags) / "intrinsics.h"
        if not header.exists():
            header.write_text("#include <immintrin.h>\n")
        self.compile_file(header, header.with_suffix(".h.gch"), [*flags, "-x", "c-header"])
        return [*flags, "-include", str(header)]

    def compile_unit(self, source: Path, variant: str, flags: list[str]) -> str:
        # Members of one archive need distinct names.
        name = "_".join([variant, *source.with_suffix(".o").parts[1:]])
        return self.compile_file(source, self.folder_for(flags) / name, flags)

    def compile_file(self, source: Path, target: Path, flags: list[str]) -> str:
        rule = target.with_suffix(".d")
        if self.force or not is_current(target, rule):
            command = [*self.compiler.compiler_so, f"-I{SOURCES}", *flags, *WERROR]
            self.spawn([*command, "-MMD", "-MF", str(rule), "-c", str(source), "-o", str(target)])
        return str(target)

    def folder_for(self, flags: list[str]) -> Path:
        # pip's temporary folders differ from run to run, and hold no header that we read.
        words = [word for word in self.compiler.compiler_so + flags if not word.startswith("-I")]
        key = hashlib.sha256(repr((words, WERROR, sysconfig.get_config_var("SOABI"))).encode())
        folder = Path("build", "objects", key.hexdigest()[:12])
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def copy_extensions_to_source(self) -> None:
        super().copy_extensions_to_source()
        for folder in ("include", "lib"):
            built = Path(self.build_lib, "fastrx", folder)
            shutil.copytree(built, Path("fastrx", folder), dirs_exist_ok=True)


setup(
    cmdclass={"build_ext": BuildWithLibrary},
    ext_modules=cythonize(
        [Extension("fastrx._kernels._native", ["fastrx/_kernels/_native.pyx"])],
        build_dir=f"build/cython-{MODE}",
        compiler_directives={"language_level": 3, "boundscheck": DEBUG, "wraparound": False},
    ),
)
