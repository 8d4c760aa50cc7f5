"""What each way of installing gives: a wheel built from git, the receiver's install and the Docker image."""

import json
import os
import re
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest
from docker.utils.build import exclude_paths
from packaging.requirements import Requirement
from processes import PLANT, REFERENCE, ROOT

import sparsecmd
from sparsecmd import InputError
from sparsecmd.cli import examples, subcommand_parser


@pytest.mark.long
@pytest.mark.parametrize("flags", [["--out", "."], []])
def test_the_installed_demo_runs_in_an_empty_folder(flags, install, tmp_path):
    words = ["sparsecmd", "demo", "--json", *flags]
    rows = json.loads(subprocess.check_output(words, cwd=tmp_path, env=install("wheel")))
    assert {row["method"] for row in rows} == {"auto", "l2", "sparse", "eta", "samples"}
    assert (tmp_path / "report.html").is_file() == bool(flags)


def test_the_first_encode_of_a_wheels_own_example_compiles_nothing(install, tmp_path):
    env = install("wheel") | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    files = "examples/vehicle/plant.toml", "examples/vehicle/reference.csv"
    for words in (["examples"], ["encode", *files, "--rms", "0.2", "-o", "first.cmd"]):
        subprocess.run(["sparsecmd", *words], cwd=tmp_path, env=env, check=True)
    assert not list(tmp_path.rglob("*.kernel"))
    plant, reference = (ROOT / name for name in files)
    sparsecmd.save_command(tmp_path / "warm.cmd", plant, sparsecmd.encode(plant, reference, rms=0.2))
    assert (tmp_path / "first.cmd").read_bytes() == (tmp_path / "warm.cmd").read_bytes()


@pytest.mark.parametrize(("source", "ending"), [("wheel", ""), ("receiver-only", "+receiver")])
def test_every_install_has_the_version_that_the_source_states(source, ending, install):
    env = install(source)
    (own,) = metadata.distributions(name="sparsecmd", path=env["PYTHONPATH"].split(os.pathsep)[:1])
    assert own.version == sparsecmd.__version__ + ending
    said = subprocess.check_output(["sparsecmd", "--version"], env=env, text=True)
    assert said == f"sparsecmd {sparsecmd.__version__}\n"


def test_the_version_is_written_once():
    files = [ROOT / name for name in ("pyproject.toml", "setup.py", "Dockerfile", "docker-compose.yml")]
    for folder in ("app", "common", "examples", "link", "receiver", "receiver-only", "transmitter"):
        files += [*(ROOT / folder).rglob("*.py"), *(ROOT / folder).glob("*.toml")]
    stated = re.compile(rf"(?<![\d.]){re.escape(sparsecmd.__version__)}(?![\d.])")
    assert [path for path in files if stated.search(path.read_text())] == [ROOT / "app" / "__init__.py"]


def test_copying_the_examples_overwrites_nothing(tmp_path):
    args = subcommand_parser("examples").parse_args([str(tmp_path)])
    assert examples.main(args) == examples.main(args) == 0
    (tmp_path / "vehicle" / "plant.toml").write_text("mine")
    shutil.rmtree(tmp_path / "drone")
    with pytest.raises(InputError, match="plant.toml exists and differs"):
        examples.main(args)
    assert (tmp_path / "vehicle" / "plant.toml").read_text() == "mine" and not (tmp_path / "drone").exists()


def needs(distribution):
    """The installed libraries that pip would bring in with it."""
    for requirement in map(Requirement, distribution.requires or []):
        if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
            library = metadata.distribution(requirement.name)
            yield from (library, *needs(library))


@pytest.fixture
def light(system, install):
    """Starts a Python that has the receiver's install, the libraries that it asks for, and no others."""
    site = Path(install("receiver-only")["PYTHONPATH"].split(os.pathsep)[0])
    (own,) = metadata.distributions(name="sparsecmd", path=[str(site)])
    for library in needs(own):
        for name in {path.parts[0] for path in library.files} - {"..", "__pycache__"}:
            if not (site / name).exists():
                (site / name).symlink_to(library.locate_file(name))
    assert not [path for path in site.iterdir() if path.name.startswith(("numba", "llvmlite"))]
    env = os.environ | {"PYTHONPATH": str(site)}
    return lambda *words: system.spawn([sys.executable, "-S", *words], env=env)


@pytest.mark.long
def test_the_receivers_install_receives_and_plays(system, light):
    system.link()
    flags = "--connect", system.address, "--count", 1, "--rate", 2, "--speed", 100
    receiver = light("-m", "sparsecmd", "receive", PLANT, *flags)
    system.transmit()
    receiver.finish()
    assert max(sample["y"][0] for sample in receiver.samples()) == pytest.approx(1, abs=0.15)  # a sine's peak


WEAK_MACHINE = """
import sys, sparsecmd
from sparsecmd.receiver.controller import Controller
controller, y = Controller(sparsecmd.Plant.from_transfer_function([1], [1, 1]), rate=20), 0.0
controller.load(bytes.fromhex(sys.argv[1]), 0.0)
for tick in range(200):
    y += (0.7 * controller.step(tick / 20, y=y).u[0] - y) / 20
print(y)
"""


def test_the_receivers_install_controls_a_machine_that_is_30_percent_weak(light):
    plant = sparsecmd.Plant.from_transfer_function([1], [1, 1])
    command = sparsecmd.encode(plant, ([0, 5, 10], [0, 1, 1]), max_error=0.01, effort="fast")
    out, _ = light("-c", WEAK_MACHINE, command.payload.hex()).finish()
    assert float(out) == pytest.approx(1, abs=0.03)


def test_the_receivers_install_names_what_encoding_needs(light):
    _, err = light("-m", "sparsecmd", "encode", PLANT, REFERENCE, "-o", "a.cmd").finish(status=2)
    assert "pip install numba" in err


def test_the_image_gets_all_the_source_and_no_key_or_state(tmp_path):
    source = {
        "setup.py",
        "pyproject.toml",
        "README.md",
        "receiver-only/setup.py",
        "examples/paper/plant.toml",
    }
    for folder in ("app", "common", "link", "receiver", "transmitter"):
        files = (
            path
            for path in (ROOT / folder).rglob("*.*")
            if not {"__pycache__", "precompiled"} & {*path.parts}
        )
        source |= {path.relative_to(ROOT).as_posix() for path in files}
    names = "a.key", "a.key.link", "a.key.sent", "a.key.seen", "rover.link", "state.json", "plan.json"
    private = {folder + name for folder in ("", "keys/", "examples/vehicle/", "receiver/") for name in names}
    for name in source | private:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    patterns = [line for line in (ROOT / ".dockerignore").read_text().splitlines() if line and line[0] != "#"]
    assert {name for name in exclude_paths(tmp_path, patterns) if (tmp_path / name).is_file()} == source
