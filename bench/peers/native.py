"""Compiles a peer's harness on the spot."""

import ctypes
import subprocess
import tempfile
from pathlib import Path


def load_harness(file_name, library, package):
    source = Path(__file__).with_name(file_name)
    compiler = "c++" if source.suffix == ".cpp" else "cc"
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder, "harness.so")
        command = [compiler, "-O2", "-shared", "-fPIC", source, f"-l{library}", "-o", built]
        try:
            subprocess.run(command, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise ImportError(f"needs {compiler} and {package}") from error
        return ctypes.CDLL(str(built))
