"""A setting that has no effect is named in a warning, or refused where ignoring it would do harm."""

import numpy as np
import pytest

from sparsecmd import InputError, Plant, encode
from sparsecmd.cli import COMMANDS, main, subcommand_parser
from sparsecmd.cli.flags import check_flags
from sparsecmd.common.settings import Wording
from sparsecmd.options.combinations import RESTRICTIONS, check_combination

# A command line, the warning that it gives, and a flag that gives the first one its effect.
CASES = [
    ("encode p r -o c --profile whoi", "--profile has no effect without --packets", "--packets 1"),
    ("encode p r -o c --mtu 32", "--mtu has no effect without --packets", "--packets 1"),
    ("encode p r -o c --key k", "--key has no effect without --packets", "--packets 1"),
    ("encode p r -o c --mu 0 --effort max", "--effort has no effect with --mu and without --rms", "--rms 1"),
    ("run p r --kappa 1 --effort max", "--effort has no effect with --kappa", "--solver fista"),
    ("run p r --step 1 --between line", "--between line has no effect with --step", "--between hold"),
    ("decode p c --column 2", "--column has no effect without --reference", "--reference r"),
    ("decode p c --dt 1 --json", "--dt has no effect with --json and without --output", "-o f"),
    ("receive p --dt 1", "--dt has no effect without --output", "-o f"),
    ("receive p --insecure", "--insecure has no effect without --publish", "--publish"),
    ("play p c --json", "--json has no effect without --publish", "--noise 1"),
    ("transmit p --status --rms 1", "--rms has no effect without a REFERENCE", "r"),
    ("link --burst-length 9 --burst-loss 0", "--burst-length has no effect without", "--burst-loss .1"),
    ("demo --seed 0 --profile whoi", "--seed has no effect without --loss", "--profile iridium"),
    ("transmit p --stop --plan f", "--plan has no effect with --stop", None),
    ("run p r --one-way --retries 2", "--retries has no effect with --one-way", None),
    ("compare p r --spreading-factor 9 --bandwidth 5", "--bandwidth has no effect with --spreading", None),
]


@pytest.fixture
def warnings(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(Wording, "flags", True)
    monkeypatch.chdir(tmp_path)

    def given_by(line):
        command, *words = line.split()
        parser = subcommand_parser(command)
        check_flags(command, parser, parser.parse_args(words))
        return capsys.readouterr().err.splitlines()

    return given_by


@pytest.mark.parametrize(("line", "warning", "cure"), CASES)
def test_a_flag_that_has_no_effect_is_named(line, warning, cure, warnings):
    (said,) = warnings(line)
    assert said.startswith(f"sparsecmd: warning: {warning}")
    assert cure is None or not warnings(f"{line} {cure}")


@pytest.mark.parametrize(
    "line",
    [
        "decode p c --dt 1",
        "compare p r --mu 1 --effort fast --profile whoi",
        "link --profile lora-sf7 --bandwidth 300",
    ],
)
def test_flags_that_have_an_effect_give_no_warning(line, warnings):
    assert not warnings(line)


@pytest.mark.parametrize(
    ("line", "refusal"),
    [
        ("encode m -o c --max-error 1", "--max-error only applies with a plant"),
        ("run m --start-at +5", "--start-at needs a plant"),
        ("transmit m --replace 5 r", "--replace needs a plant"),
        ("transmit m --at 0", "--at needs a plant"),
        ("transmit m --start", "--start takes no MISSION"),
        ("transmit p r --stop", "--stop takes no REFERENCE"),
        ("transmit p.toml --return-home", "--return-home is for an autopilot"),
        ("transmit p --stop --expires +5", "--expires needs a REFERENCE"),
        ("transmit p r --at 0", "--at needs --plan"),
        ("transmit p r --plan f --at 0 --start-at +5", "--start-at is not for a replacement"),
        ("decode c --noise 1", "--noise only applies with a plant"),
        ("run p r --repair 0.5", "--repair is for a one-way link"),
    ],
)
def test_a_flag_that_must_not_be_ignored_is_refused(line, refusal, warnings):
    with pytest.raises(InputError, match=refusal):
        warnings(line)


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("run p r", ("p", "r", None)),
        ("run m", (None, None, "m")),
        ("transmit p.toml", ("p.toml", None, None)),
        ("transmit p --stop", ("p", None, None)),
    ],
)
def test_a_lone_file_is_a_mission_unless_it_is_a_plant(line, files):
    command, *words = line.split()
    args = subcommand_parser(command).parse_args(words)
    assert (args.plant, args.reference, args.mission) == files


def test_the_rules_name_only_flags_that_their_subcommands_have():
    flags = {name: {one.dest for one in subcommand_parser(name)._actions} for name in COMMANDS}
    for rule in RESTRICTIONS:
        known = {"link", "mission", "replacements"}.union(
            *(flags[command] for command in rule.commands.split() or COMMANDS)
        )
        names = f"{rule.settings} {rule.needs} {rule.beside}".lower().split()
        assert {name.split("=")[0] for name in names} <= known, rule


def test_the_two_meanings_of_u_max_are_told_apart_where_they_differ():
    t = np.linspace(0, 10, 21)
    plant = Plant.from_transfer_function([1], [1, 1], u_max=1)
    reference = t, np.cos(t * np.pi / 5) - 1

    def notes(plant, **more):
        command = encode(plant, reference, method="l2", mu=1e-3, step=0.01, **more)
        return " ".join(note for note in command.notes if "u_max" in note)

    assert "u_max = 1 limits only the top, and the input goes down to -2." in notes(plant)
    assert "u_max=3 limits both signs" in notes(plant, u_max=3) and "from -3 to 1" in notes(plant, u_max=3)
    for keys, more in [({"u_max": 5}, {}), ({"u_min": -5, "u_max": 5}, {"u_max": 3}), ({}, {"u_max": 3})]:
        assert not notes(Plant.from_transfer_function([1], [1, 1], **keys), **more)


def test_the_command_still_runs(tmp_path, capsys):
    plant, reference, command = (tmp_path / name for name in ("plant.toml", "reference.csv", "c.cmd"))
    plant.write_text("num = [1]\nden = [1, 1]\n")
    reference.write_text("t,y\n0,0\n1,1\n2,1\n")
    design = {"method": "l2", "mu": 0.01, "step": 0.01}
    words = [f"--{name}={value}" for name, value in design.items()]
    assert main(["encode", str(plant), str(reference), "-o", str(command), "--profile", "whoi", *words]) == 0
    assert "--profile has no effect without --packets" in capsys.readouterr().err and command.exists()
    assert "warning: mtu has no effect without packets" in encode(plant, reference, mtu=32, **design).notes


def test_a_function_that_has_its_reference_is_not_asked_for_one():
    given = {"plant": "p", "reference": "r", "rms": 0.1, "columns": [2], "noise": 0.1, "seed": 3}
    assert not check_combination("run", given)
