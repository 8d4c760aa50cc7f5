from contextlib import ExitStack
from dataclasses import fields
from queue import SimpleQueue

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import sparsecmd
from sparsecmd import cli
from sparsecmd.comparison import paper, pool
from sparsecmd.comparison.baselines import cubic_bits
from sparsecmd.launch.group import Child
from sparsecmd.transmitter.design import Design

T = np.linspace(0, 10, 41)
Y = 1 - np.cos(T)
L2 = {"method": "l2", "mu": 1e-4, "step": 0.05}


def test_error_takes_whatever_encode_takes(tmp_path, capfd):
    plant, series = signal.lti([1], [1, 2, 1]), pd.Series(Y, pd.Index(T, name="t"), name="y")
    series.to_csv(tmp_path / "y.csv")
    for reference in ((T, Y), series, tmp_path / "y.csv"):
        command = sparsecmd.encode(plant, reference, rms=0.05, method="l2", effort="fast")
        playback = sparsecmd.decode(plant, command.payload)
        assert playback.error(reference).rms == pytest.approx(
            np.sqrt(np.mean((playback.y(T)[:, 0] - Y) ** 2))
        )
        assert command.playback.error(reference).rms <= 0.05
    assert capfd.readouterr() == ("", "")


def test_run_signs_repairs_replaces_and_tries_a_true_plant(tmp_path):
    assert cli.main(["keygen", "-o", str(tmp_path / "a.key")]) == 0
    plant, doubled = signal.lti([1], [1, 2, 1]), signal.lti([2], [1, 2, 1])
    link = {"one_way": True, "virtual_clock": True, "repair": 1.0, "key": tmp_path / "a.key"}
    later = (T, 1 - np.cos(T + 8))
    result = sparsecmd.run(plant, (T, Y), replacements=[(8, later)], true_plant=doubled, **link, **L2)
    first, second = (command.payload for command in result.commands)
    assert sparsecmd.encode(plant, later, after=first, at=8, **L2).payload == second
    assert "repair" in {frame.purpose for frame in result.transfer.frames}
    assert (tmp_path / "a.key.sent").is_file()
    # Twice the gain gives twice the output, so the error is the reference itself.
    assert result.summary()["true_plant"]["max_error"] == pytest.approx(Y.max(), rel=0.02)


def test_mistakes_raise_our_exceptions():
    with pytest.raises(sparsecmd.InputError, match="'rsm'"):
        sparsecmd.encode(paper.PLANT, (T, Y), rsm=1)
    for wrong in ({"replacements": (3, (T, Y))}, {"replacements": [("soon", (T, Y))]}, {"saturation": 0}):
        with pytest.raises(sparsecmd.InputError):
            sparsecmd.run(paper.PLANT, (T, Y), **wrong)
    for payload in (b"", [], 7):
        with pytest.raises(sparsecmd.CommandError):
            sparsecmd.decode(paper.PLANT, payload)


def test_names_are_complete_and_every_setting_has_a_flag_and_help():
    assert all(callable(getattr(sparsecmd, name)) for name in sparsecmd.__all__)
    flags = vars(cli.subcommand_parser("run").parse_args(["plant", "reference"]))
    for kind in (Design, sparsecmd.LinkSettings):
        assert all(field.name in flags and f"\n    {field.name}\n" in kind.__doc__ for field in fields(kind))


def test_a_worker_process_gives_the_same_commands():
    news = SimpleQueue()
    with ExitStack() as cleanup:
        worker = Child("call", news.put, cleanup)
        for design in (paper.DESIGNS[1], Design(rms=0.05, effort="fast")):
            job = (paper.PLANT, paper.REFERENCE, design)
            worker.order(pool.attempt, *job)
            there, here = news.get()[1].command, pool.attempt(*job).command
            assert (there.payload, there.settings) == (here.payload, here.settings)
            assert there.playback.y(T) == pytest.approx(here.playback.y(T))


@pytest.mark.parametrize("measure", ["rms", "max_error"])
def test_two_joined_cubics_cost_two_pieces(measure):
    reference = sparsecmd.Reference(T, np.where(T < 5, T**3, 125 - (T - 5) ** 2)[:, None])
    assert cubic_bits(reference, np.array([1e-4]), measure) == 8 * (2 + 2 * 9)


def test_an_entry_is_named_for_the_method_asked_for():
    command = sparsecmd.encode(paper.PLANT, (T, Y), **L2)  # `auto` may choose one of the paper's methods
    entry = sparsecmd.Entry(Design("auto"), "rms 1", sparsecmd.Result(command, paper.PLANT), None, 0, 0)
    assert entry.summary()["method"] == "auto"


LAG = {"num": [1], "den": [1, 1]}
RISE = ([0, 2, 4, 6], [0, 1, 1, 1])
AS_SET = {"method": "l2", "mu": 0.01, "step": 0.1}


def test_a_cut_playback_measures_any_reference():
    playback = sparsecmd.decode(LAG, sparsecmd.encode(LAG, RISE, **AS_SET).payload)
    assert playback.until(5).error(([0, 2, 4], [0, 1, 1])).max == playback.error(([0, 2, 4], [0, 1, 1])).max


def test_a_replacement_is_checked_against_the_plant_and_takes_a_rounded_time():
    first = sparsecmd.encode(LAG, RISE, **AS_SET)
    with pytest.raises(sparsecmd.CommandError, match="different plant"):
        sparsecmd.encode({"num": [1], "den": [1, 2, 1]}, RISE, after=first, at=1, **AS_SET)
    for at in (0.1 + 0.2 - 0.3, 0.3 - 0.2 - 0.1):
        assert sparsecmd.encode(LAG, RISE, after=first, at=at, **AS_SET).begins == 0


def test_messages_name_keywords_in_python_and_flags_on_the_command_line(capsys):
    from sparsecmd.cli import main

    assert main(["encode", "plant", "reference", "-o", "out.cmd", "--max-error", "-1"]) == 2
    assert "--max-error must be" in capsys.readouterr().err
    with pytest.raises(sparsecmd.InputError, match="^max_error must be"):
        sparsecmd.encode(LAG, RISE, max_error=-1)
