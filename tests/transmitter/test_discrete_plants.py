"""The goal on a discrete-time plant, as SciPy runs its difference equation from the decoded input."""

import numpy as np
import pytest
from scipy import signal

from sparsecmd import PlantError, decode, encode
from sparsecmd.files import load_plant
from sparsecmd.files.references import load_reference
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.stream import encode_stream

CORNERS = ([0, 3, 8, 12, 16, 20], [0, 0, 1, 1, 0.3, 0.3])


def sampled(num, den, dt, **keys):
    matrices = signal.cont2discrete(signal.tf2ss(num, den), dt)[:4]
    return dict(zip("ABCD", matrices, strict=True), dt=dt, **keys)


def in_z(num, den, dt):
    return dict(zip("ABCD", signal.tf2ss(num, den), strict=True), dt=dt)


def run(keys, playback, seconds=200):
    t = np.arange(0, seconds, keys["dt"])
    u = playback.u(t)
    y = signal.dlsim([keys[name] for name in (*"ABCD", "dt")], u)[1]
    assert playback.y(t) == pytest.approx(y, abs=1e-6)
    return t, u[:, 0], y[:, 0]


PLANTS = {
    "lag": sampled([1], [1, 1], 0.5),
    "mass": sampled([1], [1, 0, 0], 0.5),
    "fine mass": sampled([1], [1, 0, 0], 0.05),
    "three integrators": sampled([1], [1, 0, 0, 0], 0.25),
    "undamped": sampled([4], [1, 0, 4], 0.25),
    "delay line": in_z([0.3], [1, -0.7, 0, 0, 0], 0.25),
    "negative pole": in_z([1.5], [1, 0.5], 0.5),
    "moving average": in_z([0.5, 0.3, 0.2], [1, 0, 0], 0.5),
}


@pytest.mark.parametrize("name", PLANTS)
def test_the_goal_holds_to_ten_times_the_duration(name):
    keys = PLANTS[name]
    command = encode(keys, CORNERS, max_error=0.02, between="line", effort="fast")
    t, _, y = run(keys, decode(keys, command.payload))
    assert np.abs(y - np.interp(t, *CORNERS)).max() <= 0.02


def test_limits_that_bind_hold_from_step_to_step():
    keys = sampled([1], [1, 0, 0], 0.25, u_min=-0.3, u_max=0.3, u_rate=0.6)
    t, u, y = run(keys, encode(keys, CORNERS, max_error=0.03, between="line", effort="fast").playback)
    assert np.abs(y - np.interp(t, *CORNERS)).max() <= 0.03
    assert 0.29 < np.abs(u).max() <= 0.3 and 0.14 < np.abs(np.diff(u)).max() <= 0.15 + 1e-12


def test_a_later_segment_leaves_the_steps_before_it_alone():
    keys, t = PLANTS["fine mass"], np.linspace(0, 20, 101)
    reference = load_reference((t, np.interp(t, *CORNERS)))
    first, second = encode_stream(load_plant(keys), reference, Design(max_error=0.02, effort="fast"), 2)
    t, u, y = run(keys, second.playback)
    assert np.abs(y - np.interp(t, *CORNERS)).max() <= 0.02
    played = t < second.begins - 1e-9
    assert np.array_equal(u[played], first.playback.u(t[played])[:, 0])


def test_a_pole_at_minus_one_is_named():
    with pytest.raises(PlantError, match="z = -1"):
        load_plant(in_z([1], [1, 1], 0.1))
