"""Missions there and back: whole and as edits, exactly and within a corridor."""

import cmath
import csv
import math
import random
import statistics
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from mission_cases import NAN, action, assert_serves, item_lists, lanes, wander, waypoint, with_one_edit

from sparsecmd import (
    CommandError,
    InputError,
    Mission,
    MissionItem,
    decode_mission,
    encode_mission,
    load_mission,
)
from sparsecmd.common.codec.command import Placement, write_preamble
from sparsecmd.common.codec.mission.digest import mission_hash, pack_mission, unpack_mission
from sparsecmd.common.codec.mission.method import OtherMissionError, read_mission
from sparsecmd.common.missions import single

pytestmark = pytest.mark.filterwarnings("error")
quick = settings(max_examples=40, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
corridors = st.sampled_from([0, 0, 0.004, 0.01, 1, 1, 7.77, 1e9])


@quick
@given(item_lists(), corridors)
def test_any_list_of_items_comes_back(items, corridor):
    mission = Mission(items)
    assert_serves(mission, decode_mission(encode_mission(mission, corridor).payload), corridor)
    assert unpack_mission(pack_mission(mission)) == mission


@quick
@given(item_lists(), corridors, corridors, st.randoms(use_true_random=False))
def test_any_edit_comes_back(items, first, second, rng):
    held = encode_mission(Mission([item for item in items if rng.random() < 0.8]), first).mission
    mission = Mission([rng.choice(items) if rng.random() < 0.15 else item for item in items])
    assert_serves(mission, decode_mission(encode_mission(mission, second, held).payload, held), second)


def test_a_corridor_moves_only_waypoints_on_the_earth():
    fixed = [
        waypoint(300.3, 5, 1.234, command=21),
        waypoint(200.3, 50, 31.234, command=5001),
        MissionItem(16, 3, (0, 0, 0, 0, 0, 0, 20.123)),
        MissionItem(16, 1, (0, 0, 0, 0, 12.3456789012, -7.7, -20.123)),
    ]
    mission = Mission([waypoint(0, 0, 488.123), waypoint(70, 80, 0.04), waypoint(7, 400, 9.987, 82), *fixed])
    back = encode_mission(mission, corridor=20).mission
    assert_serves(mission, back, 20)
    assert [one == other for one, other in zip(mission, back, strict=True)] == [1, 0, 0, 1, 1, 1, 1]


@pytest.mark.parametrize(
    "mission",
    [wander(40), wander(25, 1, 30_000), wander(20, 2, 5, at=(-17, 179.999)), lanes(6)],
    ids=["clicked", "long legs", "antimeridian", "survey"],
)
def test_one_waypoint_takes_80_bits_and_errors_do_not_add_up(mission):
    rng = random.Random(1)
    held = encode_mission(mission, corridor=1).mission
    for kind in ["move", "add", "drop"] * 5:
        mission = with_one_edit(mission, kind, rng)
        command = encode_mission(mission, corridor=1, after=held)
        assert command.bits <= 80 and command.origins.count(None) == (kind == "add"), kind
        held = command.mission
        assert_serves(mission, held, 1)


def test_a_waypoint_that_creeps_is_sent_again_before_it_leaves_the_corridor():
    items = list(wander(8))
    held = encode_mission(Mission(items), corridor=1).mission
    for step in range(12):
        items[3] = waypoint(0.3 * step, 0, 40 + 0.02 * step)
        held = encode_mission(Mission(items), corridor=1, after=held).mission
        assert_serves(items, held, 1)


def test_an_edit_pays_only_for_what_changed():
    mission = wander(150)
    whole = encode_mission(mission)
    scattered = Mission([*mission[:5], waypoint(9, 9), *mission[5:80], *mission[81:140], *mission[141:]])
    assert encode_mission(scattered, after=whole).bits < whole.bits / 10
    higher = [
        replace(one, parameters=(*one.parameters[:6], 70)) if one.frame == 3 else one for one in mission
    ]
    lifted = encode_mission(Mission(higher), after=whole)
    assert lifted.bits < whole.bits / 6 and lifted.origins == tuple(range(150))
    assert "already holds" in encode_mission(mission, after=whole).notes[0]
    assert encode_mission(lanes(4), after=whole).origins is None


def test_an_edit_of_another_mission_is_refused():
    mission = wander(9)
    edit = encode_mission(Mission(mission[:4] + mission[5:]), after=mission)
    others = [None, edit.mission, encode_mission(mission, corridor=1).mission, Mission(())]
    others += [Mission([*mission[:4], waypoint(n / 50, 0), *mission[5:]]) for n in range(300)]
    for other in others:
        with pytest.raises(OtherMissionError):
            decode_mission(edit.payload, after=other)


def test_the_second_half_of_the_check_counts_too():
    mission = wander(5)
    edit = encode_mission(Mission(mission[:4]), after=mission)
    last = edit.bits - 1
    damaged = int.from_bytes(edit.payload) ^ 1 << 8 * len(edit.payload) - 1 - last
    with pytest.raises(OtherMissionError):
        decode_mission(damaged.to_bytes(len(edit.payload)), after=mission)


def test_equal_missions_have_one_hash():
    one, other = (Mission([action(16, nan, zero)]) for nan, zero in ((NAN, 0.0), (-NAN, -0.0)))
    assert mission_hash(one) == mission_hash(other) != mission_hash(Mission([action(16, 0, 0)]))


def test_patterns_and_coarse_positions_save_their_bits():
    assert encode_mission(lanes(30)).bits - encode_mission(lanes(10)).bits < 80 * 8  # 8 bits a waypoint
    fine, coarse = (wander(30, at=(-35, 149), places=places) for places in (7, 6))
    singles = [
        replace(
            one,
            parameters=(
                *one.parameters[:4],
                *(round(single(v), 6) for v in one.parameters[4:6]),
                one.parameters[6],
            ),
        )
        for one in fine
    ]
    bits = [encode_mission(mission).bits for mission in (fine, coarse, Mission(singles))]
    positions = sum(one.command == 16 for one in fine)
    assert bits[0] - bits[1] > 6 * positions and bits[1] - bits[2] > 4 * positions


@pytest.mark.parametrize(("angle", "spacing"), [(0, 30), (2.2, 41.37), (3.6, 17.9)])
def test_a_regular_grid_costs_little_more_than_its_first_lanes_however_its_file_rounds(angle, spacing):
    ends = [complex(400 * (n % 4 in (1, 2)), spacing * (n // 2)) * cmath.rect(1, angle) for n in range(120)]
    items = [waypoint(-50, -30, 488, frame=0), *(waypoint(one.real, one.imag, places=6) for one in ends)]
    short, long = (encode_mission(Mission(items[:count]), corridor=1) for count in (9, None))
    assert long.bits - short.bits < len(long.mission) - len(short.mission)  # under a bit for each
    assert_serves(items, long.mission, 1)


def test_a_long_mission_reports_its_progress():
    shares = []
    encode_mission(wander(210), progress=lambda stage, share: shares.append(share))
    assert shares[:3] == [0, 100 / 210, 200 / 210]


@pytest.mark.parametrize("corridor", [-1, NAN, math.inf, "1", True])
def test_a_corridor_is_a_distance(corridor):
    with pytest.raises(InputError, match="corridor must be"):
        encode_mission(wander(3), corridor)


def test_any_bytes_are_a_mission_or_are_refused():
    rng = random.Random(0)
    held = wander(12)
    seeds = [encode_mission(lanes(2), 1).payload, encode_mission(wander(14, 0), after=held).payload]
    accepted = 0
    for _ in range(300):
        payload = bytearray(rng.choice(seeds))
        payload[rng.randrange(len(payload))] ^= 1 << rng.randrange(8)
        with suppress(CommandError):
            command = read_mission(bytes(payload), held)
            assert sum(field.bits for field in command.fields) == pytest.approx(command.bits)
            accepted += 1
    assert 0 < accepted < 150


def test_no_item_is_free():
    """So a short payload cannot ask for much time or memory."""
    assert encode_mission(Mission([action(20)] * 2000)).bits > 2000 / 16


def test_real_missions_take_fewer_bits_than_the_best_peer(shared):
    ratios = []
    with open(shared / "missions" / "peers.csv") as peers:
        for row in (row for row in csv.DictReader(peers) if int(row["items"]) < 100):
            mission = load_mission(shared / "missions" / row["file"])
            command = encode_mission(mission, float(row["corridor"]))
            assert_serves(mission, command.mission, float(row["corridor"]))
            ratios.append(command.bits / int(row["best"]))
    assert statistics.geometric_mean(ratios) < 0.8 and max(ratios) < 1


@pytest.mark.parametrize("placement", [Placement(at=5), Placement(more=True), Placement(continues=True)])
def test_a_mission_has_no_place_in_a_plan(placement):
    with pytest.raises(CommandError, match="place in a plan|later segment"):
        decode_mission(write_preamble("mission", placement).payload() + bytes(9))
