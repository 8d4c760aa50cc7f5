"""Copy the example plants, references and scripts into a folder. No file is overwritten."""

import shutil
from argparse import ArgumentParser, Namespace
from pathlib import Path

from sparsecmd.cli.output.terminal import note
from sparsecmd.common.errors import InputError

EXAMPLE = """\
sparsecmd examples
sparsecmd run examples/vehicle/plant.toml examples/vehicle/reference.csv --rms 0.2"""


def examples_folder() -> Path:
    """Inside the package when it is installed, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "examples" if (package / "examples").is_dir() else package.parent / "examples"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", nargs="?", type=Path, default="examples", help="default: examples"
    )


def main(args: Namespace) -> int:
    source = examples_folder()
    files = [path for path in sorted(source.rglob("*")) if path.is_file() and path.suffix != ".pyc"]
    copies = {path: args.folder / path.relative_to(source) for path in files}
    for path, copy in copies.items():
        if copy.exists() and copy.read_bytes() != path.read_bytes():
            raise InputError(f"{copy} exists and differs from the example: name another folder")
    for path, copy in copies.items():
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
    note(f"the {len(files)} example files are in {args.folder}")
    return 0
