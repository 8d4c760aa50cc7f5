"""What the witness must see. Each function takes a `Flight`, lets time pass if it must, and asserts."""

import math

import pytest

RETURNING = ("RTL", "QRTL")


def done(result):
    __tracebackhide__ = True
    assert result.refusal is None, str(result.refusal)
    return result


def stands_still(flight, seconds=5):
    """No motion and, in an aircraft, no power."""
    track = flight.wait(seconds)
    assert max(one.distance(*track[0].place[:2]) for one in track) < 1.5
    if flight.vehicle.flies:
        assert max(one.throttle for one in track) < 15
        assert max(one.up for one in track) < track[0].up + 1


def holds_its_place(flight):
    vehicle = flight.vehicle
    track = flight.wait(20 if vehicle.has_wings else 4)
    assert max(one.distance(*track[0].place[:2]) for one in track) < 1.5 * vehicle.reach
    assert min(one.up for one in track) > track[0].up - (10 if vehicle.has_wings else 1.5)
    assert track[-1].armed


def closes_on(flight, north, east):
    """It comes nearer than the furthest that it gets, by more than circling would bring it."""
    vehicle = flight.vehicle
    gain = vehicle.leg * (1 if vehicle.has_wings else 0.15)
    furthest = 0.0

    def is_nearer():
        nonlocal furthest
        distance = flight.now.distance(north, east)
        furthest = max(furthest, distance)
        return distance < max(furthest - gain, vehicle.reach)

    flight.until(is_nearer, 60)


def flies_its_mission(flight):
    first = flight.now
    flight.until(lambda: flight.now.mode == "AUTO" and flight.now.armed, 2)
    flight.until(lambda: math.dist(flight.now.place, first.place) > 0.1 * flight.vehicle.leg, 30)
    assert flight.now.mode == "AUTO"


def goes_home(flight):
    flight.until(lambda: flight.now.mode in RETURNING, 2)
    closes_on(flight, 0, 0)


def goes_at(flight, speed):
    """Left to itself, the Sub settles 0.06 m/s under a speed of 0.5."""

    def has_kept_to_it():
        recent = [one for one in flight.witness.track[-20:] if one.time > flight.now.time - 2.5]
        return all(one.speed == pytest.approx(speed, rel=0.12, abs=0.1) for one in recent)

    flight.until(has_kept_to_it, 40)


def holds_mission(flight, mission):
    held = [(one.command, one.x, one.y) for one in flight.witness.download()]
    wanted = [
        (one.command, *(round(part * 1e7) for part in one.parameters[4:6])) for one in mission.waypoints[1:]
    ]
    assert held == wanted


def never_strikes_the_ground(flight, first):
    """ArduPilot's simulator tells of each touch. Its own hardest landing, below home, is at 2.2 m/s."""
    touches = [text for text in flight.witness.texts if text.startswith("SIM Hit ground")]
    assert not [text for text in touches if float(text.split()[4]) > 2.5]
    assert min(one.climb for one in flight.since(first) if one.up < 2 or one is flight.now) > -4


def lands_and_stays_down(flight, first):
    """From the sample `first` on, it never climbs under power, and it ends at rest on the ground.

    A Plane's own flare may lift it by some metres, with its throttle shut.
    """
    flight.until(lambda: flight.now.up < 1 and flight.now.speed < 0.2)
    flight.until(lambda: flight.now.throttle < 15, 15)  # rotors turn until it is sure that it has landed
    stands_still(flight)
    lowest = math.inf
    for one in flight.since(first):
        lowest = min(lowest, one.up)
        assert one.up < lowest + 2 or one.throttle == 0, f"it climbed again at {one.time:.0f} s"
    never_strikes_the_ground(flight, first)
