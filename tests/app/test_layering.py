"""The folders follow the block diagram, and the ends that must be light are light."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from processes import PLANT

from sparsecmd import encode
from sparsecmd.cli import COMMANDS

ROOT = Path(__file__).resolve().parents[2]
FOLDERS = ("app", "common", "link", "receiver", "transmitter")
DYNAMICS = ["numerics", "plant", "motion", "tracker", "playback", "manoeuvres", "references", "routes"]
APP = [
    *("options", "jobs", "ground", "vehicle", "state", "cli", "files", "results", "report"),
    *("comparison", "identification", "launch", "old_names"),
]
BASICS = ("common.arrays", "common.errors", "common.settings", "common.words", "common.renamed")
MISSIONS = ("common.missions", "common.mavlink")
SIMULATED_PLANT = "receiver.mismatch"
MAY_IMPORT = {
    "common/dynamics": ("common.dynamics", "common.missions", *BASICS),  # knows no bits
    "common/codec": ("common.codec", "common.dynamics", *MISSIONS, *BASICS),  # knows no frames
    "common/protocol": ("common.protocol", *BASICS),  # knows no plant
    "common/mavlink": (*MISSIONS, "common.protocol.refusals", *BASICS),
    "common/missions": ("common.missions", *BASICS),
    "common": ("common",),
    "transmitter": ("common", "transmitter"),
    "link": ("common.protocol", "common.mavlink", "link", *BASICS),
    "receiver": ("common", "receiver"),
    "app/options": ("common", "link.settings", "files", "options", SIMULATED_PLANT),
    "app/state": ("common", "link", "files", "state", "receiver.autopilot.store"),
    "app/ground": ("common", "link", "transmitter", "files", "options", "state", "ground"),
    "app/vehicle": ("common", "link", "receiver", "files", "options", "state", "vehicle"),
}
HEAVY = {
    "numba",
    "llvmlite",
    "scipy.optimize",
    "sklearn",
    "matplotlib",
    "sparsecmd.transmitter",
    "sparsecmd.report",
}


def imported(source, package, late=True):
    """What a module names of sparsecmd. With `late`, also within functions and in `import_module`."""
    names, tree = [], ast.parse(source)
    for node in ast.walk(tree) if late else tree.body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            names += [".".join(filter(None, [*base, node.module, alias.name])) for alias in node.names]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            names += [str(one.value) for one in ast.walk(node) if isinstance(one, ast.Constant)]
    return {name.removeprefix("sparsecmd.") for name in names if name.split(".")[0] == "sparsecmd"}


def telling_modules(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    return [sys.executable, "-c", script]


def loaded_by(code):
    done = subprocess.run(telling_modules(code), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stderr.split())


def modules(folder):
    paths = (path.relative_to(ROOT).with_suffix("") for path in (ROOT / folder).rglob("*.py"))
    return [".".join(["sparsecmd", *path.parts]).removesuffix(".__init__") for path in paths]


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_part_imports_only_what_it_may(folder):
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    for path in paths:
        package = ["sparsecmd", *(part for part in path.relative_to(ROOT).parent.parts if part != "app")]
        names = imported(path.read_text(), package)
        assert not [name for name in names if not name.startswith(MAY_IMPORT[folder])], path


def test_no_modules_import_each_other_in_a_circle():
    sources = {}
    for folder in FOLDERS:
        for path in (ROOT / folder).rglob("*.py"):
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            sources[name.removeprefix("app.").removesuffix(".__init__")] = path.read_text()
    graph = {
        module: {name if name in sources else name.rpartition(".")[0] for name in imported(text, [], False)}
        for module, text in sources.items()
    }
    assert "common.dynamics.plant" in graph["common.dynamics.playback"]
    TopologicalSorter(graph).prepare()


def every_import():
    """Each module's dotted path, with the modules that it imports, late or only for types too."""
    paths = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]
    sources = {path.relative_to(ROOT).with_suffix("").parts: path.read_text() for path in paths}

    def module(name):
        parts = tuple(name.split(".") if name.startswith(FOLDERS) else ["app", *name.split(".")])
        tried = (one for end in range(len(parts), 0, -1) for one in (parts[:end], (*parts[:end], "__init__")))
        return next(one for one in tried if one in sources)

    return {parts: {module(name) for name in imported(text, [])} for parts, text in sources.items()}


def neighbours(source, target):
    """The two files or folders, side by side in one folder, that hold these modules."""
    depth = next(k for k, (one, other) in enumerate(zip(source, target, strict=False), 1) if one != other)
    return "/".join(source[:depth]), "/".join(target[:depth])


def test_no_folders_import_each_other_in_a_circle():
    graph = {}
    for source, targets in every_import().items():
        if source == ("app", "__init__"):  # it only names the others
            continue
        for target in targets - {source}:
            one, other = neighbours(source, target)
            if (ROOT / one).is_dir() or (ROOT / other).is_dir():
                graph.setdefault(one, set()).update([] if other.endswith("__init__") else [other])
    assert "app/results" in graph["app/report"]
    TopologicalSorter(graph).prepare()


def test_the_dynamics_are_built_from_the_bottom_up():
    assert {path.parent.name for path in (ROOT / "common/dynamics").glob("*/__init__.py")} == set(DYNAMICS)
    for source, targets in every_import().items():
        if source[:2] == ("common", "dynamics") and len(source) > 3:
            levels = [DYNAMICS.index(one[2]) for one in targets if one[:2] == source[:2]]
            assert max(levels, default=0) <= DYNAMICS.index(source[2]), source


def test_nothing_lies_loose_in_a_folder_of_folders():
    assert {path.parent.name for path in (ROOT / "app").glob("*/__init__.py")} == set(APP)
    assert {path.stem for path in (ROOT / "app").glob("*.py")} == {"__init__", "__main__", "api"}
    assert {path.stem for path in (ROOT / "app/cli").glob("*.py")} == {"__init__", *COMMANDS}
    assert {path.stem for path in (ROOT / "common/dynamics").glob("*.py")} == {"__init__"}


@pytest.mark.parametrize(
    "line",
    [
        "import sparsecmd.link.emulator.channel",
        "from sparsecmd import link",
        "from ..link import channel",
        "def late():\n    from sparsecmd.link.emulator.channel import exchange",
        "import_module(f'sparsecmd.link.{name}')",
    ],
)
def test_every_way_to_import_is_seen(line):
    assert {name.split(".")[0] for name in imported(line, ["sparsecmd", "receiver"])} == {"link"}


def test_the_shore_loads_nothing_of_the_receiver():
    names = [name.replace(".app.", ".") for name in modules("app/ground")]
    loaded = loaded_by("import " + ", ".join(names))
    assert "sparsecmd.ground.gateway" in loaded
    assert not [name for name in loaded if name.startswith(("sparsecmd.receiver", "sparsecmd.vehicle"))]


@pytest.mark.parametrize("folder", ["common", "receiver/autopilot", "receiver/feedback"])
def test_the_logic_does_no_input_or_output_and_reads_no_clock(folder):
    for path in (ROOT / folder).rglob("*.py"):
        used = re.findall(r"^\s*(?:import|from) (\w+)", path.read_text(), re.MULTILINE)
        assert not {"time", "datetime", "socket", "zmq", "serial", "subprocess"} & set(used), path


def test_the_receiver_loads_no_solver_compiler_or_plotting():
    loaded = loaded_by("import " + ", ".join(modules("receiver") + modules("common")))
    assert "sparsecmd.common.dynamics.playback" in loaded
    assert not loaded & HEAVY


def test_decoding_through_the_api_is_as_light():
    plant = str(ROOT / "examples/paper/plant.toml")
    payload = encode(plant, ([1, 2, 3], [0, 1, 1]), effort="fast").payload
    assert not loaded_by(f"import sparsecmd; sparsecmd.decode({plant!r}, {payload!r}).y(1.0)") & HEAVY


def test_receiving_and_playing_are_as_light(system):
    system.link()
    words = ["receive", PLANT, "--connect", system.address, "--count", "1", "--rate", "2", "--speed", "100"]
    receiver = system.spawn(telling_modules(f"from sparsecmd.cli import main; sys.exit(main({words}))"))
    system.transmit()
    loaded = set(receiver.finish()[1].split())
    assert len(receiver.samples()) > 10 and "sparsecmd.vehicle.plant_receiver" in loaded
    assert not loaded & HEAVY


@pytest.mark.parametrize("words", [["--help"], ["--version"], ["encode", "--help"], ["run", "--help"]])
def test_help_loads_no_numpy(words):
    assert "numpy" not in loaded_by(f"from sparsecmd.cli import main; main({words})")
