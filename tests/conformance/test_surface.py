"""Programs written against an earlier release find its names, parameters, keywords and flags."""

import subprocess
import sys
import types

import pytest
import surface

import sparsecmd

NAMES = {release: surface.read_record(release, "names.json") for release in surface.RELEASES}
FLAGS = {release: surface.read_record(release, "flags.json") for release in surface.RELEASES}


def python(*words):
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("release", surface.RELEASES)
def test_every_name_imports_from_its_old_place_with_its_old_parameters(release):
    if broken := python(surface.__file__, "check", release).stdout:
        pytest.fail(broken, pytrace=False)


def test_the_paths_in_the_manual_give_no_warning():
    paths = {"sparsecmd": NAMES["release3"]["sparsecmd"], **surface.MANUAL}
    imports = [f"from {path} import {', '.join(names)}" for path, names in paths.items()]
    assert python("-W", "always::DeprecationWarning", "-c", "\n".join(imports)).stderr == ""


@pytest.mark.parametrize(
    ("function", "keywords"), [("encode", "Encoding"), ("compare", "Comparing"), ("run", "Running")]
)
def test_the_api_takes_every_old_keyword(function, keywords):
    defaults = dict.fromkeys(NAMES["release1"]["sparsecmd.keywords"][keywords])  # None is the default
    options = defaults | {"method": "l2", "mu": 0.01, "step": 0.1}
    assert getattr(sparsecmd, function)({"num": [1], "den": [1, 1]}, ([0, 1, 2], [0, 1, 1]), **options)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("release", "command"), [(release, one) for release in FLAGS for one in FLAGS[release]]
)
def test_a_subcommand_takes_its_old_flags(release, command):
    old, new = FLAGS[release][command], surface.flags(command)
    broken = [f"{flag} is now required" for flag in new["required"] if flag not in old["required"]]
    for flag, (count, *choices) in old["flags"].items():
        if flag not in new["flags"]:
            broken.append(f"{flag} is missing")
            continue
        new_count, *new_choices = new["flags"][flag]
        if new_count != count and not (new_count == "?" and count in (0, 1)):
            broken.append(f"{flag} took {count} values, and now takes {new_count}")
        if new_choices and not (choices and set(choices) <= set(new_choices)):
            broken.append(f"{flag} took {choices or 'anything'}, and now takes {new_choices}")
    assert not broken
    assert len(new["arguments"]) >= len(old["arguments"]) >= new["arguments"].count(1)


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        ("(a, b=, *, c=)", True),
        ("(a=, b=, d=, *, c=, e=)", True),
        ("(a, b=, **options)", True),
        ("(b=, a=, *, c=)", False),
        ("(a, b, *, c=)", False),
        ("(a, *, b=, c=)", False),
        ("(a, b=)", False),
        ("(a, b=, *, c=, d)", False),
    ],
)
def test_the_rule_for_parameters(new, fits):
    assert surface.accepts(new, "(a, b=, *, c=)") == fits


def test_the_check_lists_every_kind_of_break(monkeypatch):
    stand_in = types.ModuleType("stand_in")
    stand_in.Plant = sparsecmd.Plant
    monkeypatch.setitem(sys.modules, "stand_in", stand_in)
    recorded = {
        "sparsecmd": {"absent": "", "decode": "(payload, plant)", "Plant": {"absent": ""}},
        "sparsecmd.absent": {},
        "stand_in": {"Plant": {}},
    }
    assert [line.split(":")[0] for line in surface.broken_names(recorded)] == [
        "sparsecmd.absent",
        "sparsecmd.decode",
        "sparsecmd.Plant.absent",
        "sparsecmd.absent",
        "stand_in.Plant",
    ]


def test_a_playback_is_still_made_from_another():
    plan = sparsecmd.encode({"num": [1], "den": [1, 1]}, ([0, 1], [0, 1]), method="l2", mu=0.01).playback
    assert sparsecmd.Playback(plan).y(1) == sparsecmd.Playback(plan=plan).y(1) == plan.y(1) > 0.5


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_mission_of_release_2_still_keeps_its_record():
    from sparsecmd.receiver.mission import LateReplacement, Mission

    plant, reference = sparsecmd.load_plant({"num": [1], "den": [1, 1]}), ([0, 2, 4], [0, 1, 1])
    first = sparsecmd.encode(plant, reference, method="l2", mu=0.01)
    second = sparsecmd.encode(plant, reference, method="l2", mu=0.01, after=first, at=1)
    mission = Mission(plant)
    mission.add(first, 10.0)
    mission.add(second, 12.0)
    assert (mission.last, mission.began, mission.late) == (second, 10, [LateReplacement(1, 1)])
    assert mission.summary()["segments"] == 2 and mission.standing(1e3).state == "finished"


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_helpers_of_release_2s_receiver_still_work():
    from sparsecmd.launch.relay import Relay
    from sparsecmd.receiver.mission import Mission
    from sparsecmd.receiver.plan import last_phase
    from sparsecmd.receiver.takeover import is_astray, moved

    plant = sparsecmd.load_plant({"num": [1], "den": [1, 1]})
    mission = Mission(plant)
    mission.add(sparsecmd.encode(plant, ([0, 20, 40], [0, 1, 1]), method="l2", mu=0.01), 0.0)
    plan, rest, told = mission.plan, plant.rest([0.0]), []
    assert last_phase(plan.playback, True) == (plan.playback.horizon, "holding")
    assert last_phase(plan.playback, False)[0] >= 40
    assert [is_astray(plan, moved(plant, rest, [far]), rest) for far in (10.0, 1e4)] == [False, True]
    relay = Relay(mission, lambda *news: told.append(news))
    relay.follow(plan)
    assert told == [("plan", (plan, 0.0))] and relay.standing().state == "following"
