import numpy as np

from sparsecmd.common.dynamics.routes.timing import Waypoints, time_route


def test_a_turn_back_takes_the_same_time_in_any_direction():
    """The plant brakes to a standstill before it turns. Rounding must not leave it a speed there."""
    ends = []
    for heading in np.exp(1j * np.linspace(0, 6, 40)):
        velocity, first, second = ([z.real, z.imag] for z in heading * np.array([1.5, -20 + 30j, 50j]))
        ahead = Waypoints(np.array([first, second]), np.full(2, 8.0), np.ones(2), np.zeros(2))
        ends.append(time_route(np.array([0.0, 0.0]), np.array(velocity), 0.0, ahead, 1.0, False).end)
    assert np.ptp(ends) < 1e-12 * ends[0]
