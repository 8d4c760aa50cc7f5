"""What pyproject.toml cannot say: several folders install under one name, with their kernels compiled."""

import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).resolve().parent
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
PARTS = ("common", "examples", "link", "receiver", "transmitter")
FOLDERS = {"sparsecmd": "app"} | {f"sparsecmd.{part}": part for part in PARTS}
PACKAGES = [
    ".".join(filter(None, [name, inner]))
    for name, folder in FOLDERS.items()
    for inner in ["", *find_packages(ROOT / folder)]
]

# A compiled kernel fits one version of numba. pip hides the installed libraries from a build, through
# environment variables; with -E this Python sees them, and so the numba that will load the kernels.
TARGET_PYTHON = [sys.executable, "-E", "-B"]


def missing_dependencies() -> list[str]:
    """Those that the build must fetch for itself in order to run the encoder."""
    listing = "from importlib.metadata import distributions; print(*(one.name for one in distributions()))"
    found = subprocess.run([*TARGET_PYTHON, "-c", listing], capture_output=True, text=True)
    installed = found.stdout.lower().split()
    return [
        one for one in PYPROJECT["project"]["dependencies"] if re.split(r"[^\w-]", one)[0] not in installed
    ]


class BuildWithKernels(build_py):
    """Compiles the kernels now, so that the first `encode` need not."""

    def run(self) -> None:
        super().run()
        top = ROOT if self.editable_mode else Path(self.build_lib).resolve() / "sparsecmd"
        kernels = top / "transmitter" / "precompiled"
        shutil.rmtree(kernels, ignore_errors=True)
        imports = f"import sys; sys.path += {sys.path!r}; from sparsecmd.cli import precompile"
        script = f"{imports}; precompile.compile_kernels(sys.argv[1])"
        with tempfile.TemporaryDirectory() as scratch:
            for name, folder in FOLDERS.items():
                shutil.copytree(ROOT / folder, Path(scratch, *name.split(".")))
            if subprocess.run([*TARGET_PYTHON, "-c", script, kernels], cwd=scratch).returncode:
                self.warn("the kernels were not compiled, so the first encode will compile them")


if __name__ == "__main__":
    setup(
        package_dir=FOLDERS,
        packages=PACKAGES,
        setup_requires=missing_dependencies(),
        cmdclass={"build_py": BuildWithKernels},
    )
