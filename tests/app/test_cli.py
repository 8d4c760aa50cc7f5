import json
import os
import shlex
import subprocess
import sys
import threading
import time
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lsim

from sparsecmd import __version__, cli
from sparsecmd.cli.flags import options
from sparsecmd.cli.output import terminal
from sparsecmd.transmitter.design import Design

ROOT = Path(__file__).resolve().parents[2]
PLANT, REFERENCE = ROOT / "examples/paper/plant.toml", ROOT / "examples/paper/reference.csv"
SPARSE = ("--method", "sparse", "--kappa", 0.001, "--step", 0.1)


@pytest.fixture
def call(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and gives its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: (cli.main(list(map(str, words))), *capsys.readouterr())


@pytest.fixture
def saved(call):
    """The summary of the paper's sparse command, which is left in c.cmd."""
    return json.loads(call("encode", PLANT, REFERENCE, *SPARSE, "-o", "c.cmd", "--json")[1])


def test_the_decoded_input_gives_the_decoded_output(call, saved):
    _, out, _ = call(
        "decode", PLANT, "c.cmd", "--dt", 8e-5, "-o", "u.csv", "--reference", REFERENCE, "--json"
    )
    assert json.loads(out)["rms_error"] == saved["rms_error"]
    t, u, y = np.loadtxt("u.csv", delimiter=",", skiprows=1).T
    assert (t[0], t[-1]) == (0, saved["duration"])
    assert np.diff(t)[:-1] == pytest.approx(8e-5)
    assert lsim(([1], [1, 2, 1]), u[:-1:20], t[:-1:20])[1] == pytest.approx(y[:-1:20], abs=1e-5)


def test_inspect_accounts_for_every_bit_of_the_file(call, saved):
    shown = json.loads(call("inspect", PLANT, "c.cmd", "--json")[1])
    bits = sum(field["bits"] for field in shown["fields"]) + shown["padding_bits"] + shown["check_bits"]
    assert bits == 8 * os.path.getsize("c.cmd")
    assert f"payload {saved['payload_bits']} bits" in call("inspect", PLANT, "c.cmd")[1]


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        (["encod"], 2, "no command 'encod'"),
        (["encode", PLANT, "gone.csv", "-o", "new"], 2, "gone.csv"),
        (["encode", PLANT, "gone.csv", "-o", "no/new"], 2, "cannot write"),
        (["encode", PLANT, REFERENCE, "--rms", "fine", "-o", "new"], 2, "--rms"),
        (["encode", PLANT, REFERENCE, "--method", "l2", "--bits", 3, "-o", "new"], 1, "cannot be met"),
        (["compare", PLANT, REFERENCE, "--out", "c.cmd/new"], 2, "cannot write"),
        (["decode", PLANT, "c.cmd", "--dt", "1e-15", "-o", "new"], 2, "limit"),
        (["decode", PLANT, "c.cmd", "-o", "c.cmd"], 2, "overwrite"),
        (["decode", ROOT / "examples/heater/plant.toml", "c.cmd", "-o", "new"], 2, "different plant"),
    ],
)
def test_a_failure_is_one_line_and_leaves_no_file(call, saved, words, status, cause):
    got, out, err = call(*words)
    assert (got, out, err.count("\n"), os.listdir()) == (status, "", 1, ["c.cmd"])
    assert cause in err


def test_ctrl_c_leaves_no_partial_file(call, saved, monkeypatch):
    def interrupted(*_):
        yield np.zeros((9, 3))
        raise KeyboardInterrupt

    monkeypatch.setattr("sparsecmd.cli.output.motion._blocks", interrupted)
    assert (call("decode", PLANT, "c.cmd", "-o", "new")[0], os.listdir()) == (130, ["c.cmd"])


@pytest.mark.parametrize("sequel", ["the work goes on", "the work fails"])
def test_ctrl_c_counts_even_where_python_drops_it(call, monkeypatch, sequel):
    class Finaliser:
        def __del__(self):
            raise KeyboardInterrupt

    def work(words):
        Finaliser()
        if sequel == "the work fails":
            raise RuntimeError("no compiled object yet")
        for _ in range(6000):
            time.sleep(0.01)
        finished.append(True)

    finished = []
    monkeypatch.setattr(cli, "_dispatch", work)
    assert (*call("encode"), finished) == (130, "", "sparsecmd: interrupted\n", [])


def test_a_closed_pipe_is_quiet(saved):
    words = [sys.executable, "-m", "sparsecmd", "decode", PLANT, "c.cmd", "--dt", "1e-5"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"t,u,y\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.parametrize("name", cli.COMMANDS)
def test_the_example_in_help_parses(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parser = cli.subcommand_parser(name)
    lines = import_module(f"sparsecmd.cli.{name}").EXAMPLE.replace("\\\n", "").splitlines()
    examples = [line for line in lines if line.startswith(f"sparsecmd {name}")]
    assert f"sparsecmd {name}" in parser.format_help().partition("example:")[2]
    for line in examples:
        parser.parse_args(shlex.split(line.partition("|")[0], comments=True)[2:])


def test_version(capsys):
    with pytest.raises(SystemExit):
        cli.main(["--version"])
    assert capsys.readouterr().out == f"sparsecmd {__version__}\n"


def test_channel_values_as_lists_or_repeats():
    parser = cli.Parser("test", None, "")
    options.add_design_flags(parser)
    args = parser.parse_args(["--rms", "1,2", "--rms", "3", "--u-max", "4"])
    assert options.design_from(args) == Design(rms=(1, 2, 3), u_max=4)


def test_progress_is_drawn_on_a_terminal(monkeypatch):
    drawn = threading.Event()

    class Terminal:
        def isatty(self):
            return True

        def write(self, text):
            if "50%" in text and "solving" in text:
                drawn.set()

        def flush(self):
            pass

    monkeypatch.setattr(terminal, "QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", Terminal())
    with terminal.progress() as update:
        update("solving", 0.5)
        assert drawn.wait(30)


def test_compare_gives_each_method_its_own_settings(call):
    words = ("--mu", 0.01, "--kappa", 0.001, "--nu", 0.05, "--step", 0.1, "--effort", "fast", "--json")
    rows = {row["method"]: row for row in json.loads(call("compare", PLANT, REFERENCE, *words)[1])}
    errors = [rows[method]["rms_error"] for method in ("l2", "sparse", "eta", "samples")]
    assert errors == pytest.approx([0.0445, 0.0287, 0.0381, 0.0309], abs=5e-5)
    assert rows["auto"]["rms_error"] <= min(errors)


def test_compare_marks_a_goal_out_of_reach(call):
    status, out, err = call("compare", PLANT, REFERENCE, "--rms", 0.01, "--knots", 2, "--effort", "fast")
    assert (status, out.count("goal not met")) == (0, 4)
    assert "cannot be met" in err
    assert "float32 samples" in out and "cubic pieces" in out


def test_a_name_that_the_locale_cannot_spell_is_escaped(tmp_path):
    log = ROOT / "examples/heater/log.csv"
    words = [
        sys.executable,
        "-m",
        "sparsecmd",
        "identify",
        log,
        "--input",
        "2",
        "--column",
        "3",
        "-o",
        "a.toml",
    ]
    out = subprocess.check_output(words, cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert rb"temperature (\xb0C)" in out
