"""Marine craft in the style of Fossen's Handbook, with servos, saturation and currents, and how to try one.

Each is flown as a newcomer would: log a step test, `identify`, add the limits, encode, fly. Those with a
`jacobian` are also flown on their linearisation, which says nothing of noise or of what it leaves out.
"""

import numpy as np
from machine_logs import steps
from outside_machines import eased

import sparsecmd


class LoggedMachine:
    """`output()` is the truth, and `apply(u)` moves it on by one tick.

    It rests at the input `trim`. Its step test lasts `test_seconds`, with steps of up to `test_size` that
    are held for about `test_hold`. `keys` is what a user adds to the plant file.
    """

    trim, wrap = 0.0, 0.0

    def measure(self, random):
        y = self.output() + random.normal(0, self.noise, np.size(self.tolerance))
        return np.where(self.wrap, y % np.where(self.wrap, self.wrap, 1), y)

    def test_inputs(self, random, t):
        return self.trim + self.test_size * steps(random, t, self.test_hold, np.size(self.test_size))

    def log(self, seed=0):
        random = np.random.default_rng(seed)
        t = np.arange(round(self.test_seconds * self.rate)) / self.rate
        u, y = self.test_inputs(random, t), []
        for row in u:
            y.append(self.measure(random))
            self.apply(row)
        return t, u, np.array(y)

    @classmethod
    def identified(cls, seed=0):
        return sparsecmd.identify(cls().log(seed)).plant.stated | cls.keys

    def command(self, plant):
        return sparsecmd.encode(plant, self.reference, max_error=self.tolerance, effort="fast").payload

    def fly(self, controller, payload):
        """Each output's largest error in tolerances, the inputs, and the last state."""
        random = np.random.default_rng(100)
        controller.load(payload, 0.0)
        times, wanted = self.reference
        ticks, track, inputs = np.arange(int(times[-1] * self.rate) + 1) / self.rate, [], []
        for t in ticks:
            track.append(self.output())
            sample = controller.step(t, y=self.measure(random))
            inputs.append(sample.u)
            self.apply(sample.u)
        wanted = np.column_stack([np.interp(ticks, times, one) for one in wanted.T])
        return np.abs(track - wanted).max(axis=0) / self.tolerance, np.array(inputs), sample.state

    def error(self, plant):
        """The largest error of any output, in tolerances, with default settings."""
        return self.fly(sparsecmd.Controller(plant, self.rate), self.command(plant))[0].max()


class Craft(LoggedMachine):
    """x' = rates(x, u), by the midpoint rule. `weather` scales the wind and the current."""

    substeps, weather = 1, 1.0

    def __init__(self):
        self.x, self.time = np.array(self.start, dtype=float), 0.0

    def output(self):
        return self.x[self.outputs]

    def apply(self, u):
        h = 1 / self.rate / self.substeps
        for _ in range(self.substeps):
            self.x = self.x + h * np.array(self.rates(self.x + h / 2 * np.array(self.rates(self.x, u)), u))
            self.time += h

    @classmethod
    def jacobian(cls):
        """The plant file of the linearisation about the start, in still water."""
        craft, n = cls(), len(cls.start)
        craft.weather = 0.0
        point = np.append(craft.x, cls.trim + 0 * cls.test_size)
        nudges = 1e-6 * np.eye(len(point))
        ahead, behind = ([craft.rates(z[:n], z[n:]) for z in point + sign * nudges] for sign in (1, -1))
        A, B = np.hsplit(np.round(np.subtract(ahead, behind).T / 2e-6, 6), [n])
        keys = {"A": A, "B": B, "C": np.eye(n)[cls.outputs], "u_offset": cls.trim, "y_offset": craft.output()}
        return keys | cls.keys | ({"feedback": "lqr"} if np.linalg.eigvals(A).real.max() > 1e-6 else {})


def servo(wanted, angle, lag, most, fastest):
    return min(max((min(max(wanted, -most), most) - angle) / lag, -fastest), fastest)


def sin(degrees):
    return np.sin(np.radians(degrees))


class Frigate(Craft):
    """Norrbin's model in degrees, in a beam wind, turning through north. Its rudder's rate is not stated."""

    rate, tolerance, noise, wrap = 5.0, 2.0, 0.1, 360
    start, outputs = (40, 0, 0), [0]
    keys = {"u_min": -30, "u_max": 30, "wrap": 360}
    test_seconds, test_size, test_hold = 600, 10.0, 50
    reference = eased([[0, 40], [20, 40], [110, -30], [170, -30], [280, 60], [340, 60]])

    def rates(self, x, u):
        heading, turn, rudder = x
        wind = 1.5 * self.weather * sin(heading - 40)
        return turn, (0.18 * (rudder + wind) - turn - 0.05 * turn**3) / 27, servo(u[0], rudder, 1, 30, 10)


class Tanker(Craft):
    """Unstable on a straight course, with a slow steering engine."""

    rate, tolerance, noise = 1.0, 1.0, 0.05
    start, outputs = (100, 0, 0, 0), [0]
    keys = {"u_min": -35, "u_max": 35, "u_rate": 2.3}
    test_seconds, test_size, test_hold = 3000, 15.0, 150
    reference = eased([[0, 100], [100, 100], [600, 140], [900, 140], [1400, 110], [1700, 110]])

    def rates(self, x, u):
        """Nomoto's second-order model, with K = -0.019, T1 = -124.1, T2 = 16.4 and T3 = 46."""
        heading, turn, drift, rudder = x
        acceleration = drift + 46 * 0.019 * rudder / 2035
        push = 0.019 * (rudder + self.weather * sin(heading - 100)) + turn - 12 * turn**3
        return turn, acceleration, (push - 107.7 * acceleration) / 2035, servo(u[0], rudder, 2.5, 35, 2.3)


class Launch(Craft):
    """A small boat that slows in a turn, with gusts, and a tiller drive that lags by 0.7 s."""

    rate, tolerance, noise = 10.0, 3.0, 0.3
    start, outputs = (90, 0, 0, 1), [0]
    keys = {"u_min": -35, "u_max": 35}
    test_seconds, test_size, test_hold = 160, 12.0, 10
    reference = eased([[0, 90], [10, 90], [35, 180], [55, 180], [90, 60], [110, 60]])

    def rates(self, x, u):
        _, turn, rudder, speed = x
        gust = self.weather * (np.sin(self.time / 5) + 0.5 * np.sin(self.time / 1.7))
        return (
            turn,
            (0.6 * speed**2 * (rudder + gust) - speed * turn - 0.04 * turn * abs(turn)) / 2.5,
            servo(u[0], rudder, 0.7, 35, 20),
            (1 - speed - 0.004 * turn**2) / 6,
        )


class Catamaran(Craft):
    """Speed in m/s and heading, by two propellers in rad/s, whose thrust goes with the square."""

    rate, tolerance, noise, trim = 10.0, np.array([0.1, 3.0]), np.array([0.01, 0.2]), 60.0
    start, outputs = (1.03, 120, 0, 60, 60, 0), [0, 1]
    keys = {"u_min": -100, "u_max": 104}
    test_seconds, test_size, test_hold = 200, np.array([15.0, 15.0]), 10
    reference = eased(
        [[0, 1.03, 120], [10, 1.03, 120], [35, 1.6, 200], [55, 1.6, 200], [90, 0.8, 130], [110, 0.8, 130]]
    )

    def rates(self, x, u):
        surge, heading, turn, port, starboard, sway = x
        thrust = [(0.0111 if n > 0 else 0.0064) * n * abs(n) for n in (port, starboard)]
        r, current = np.radians(turn), 0.3 * self.weather * sin(heading - 120)
        moment = 0.395 * (thrust[0] - thrust[1]) - 42 * (1 + 10 * abs(r)) * r - 8 * surge * (sway - current)
        return (
            (sum(thrust) - 77.6 * (surge - 0.3 * current) + 160 * sway * r) / 85,
            turn,
            np.degrees(moment / 42),
            (u[0] - port) / 0.3,
            (u[1] - starboard) / 0.3,
            (-85 * surge * r - 160 * (sway - current)) / 160,
        )


class RescueSubmarine(Craft):
    """Depth by a stern plane, at 4 m/s. It first moves the wrong way, and the water wells up."""

    rate, tolerance, noise, substeps = 10.0, 1.0, 0.03, 2
    start, outputs = (50, 0, 0, 0, 0), [0]
    keys = {"u_min": -20, "u_max": 20}
    test_seconds, test_size, test_hold = 240, 8.0, 15
    reference = eased([[0, 50], [10, 50], [70, 90], [100, 90], [170, 40], [200, 40]])

    def rates(self, x, u):
        _, heave, q, pitch, plane = x
        force = -0.01746 * q - 0.04394 * heave + 0.0277 * np.radians(plane)
        moment = -0.01131 * q + 0.01118 * heave - 0.00925 * pitch - 0.0128 * np.radians(plane)
        upwelling = 0.05 * self.weather * np.sin(self.time / 12)
        sinking = heave * np.cos(pitch) - 4.11 * np.sin(pitch) - upwelling
        return (
            sinking,
            14.72 * force - 0.55 * moment,
            285.9 * moment - 0.61 * force,
            q,
            servo(u[0], plane, 1, 20, 20),
        )


class Torpedo(Craft):
    """A small AUV's depth and heading in a current. It rolls in a turn, so its fins act on both."""

    rate, tolerance, noise, substeps = 10.0, np.array([0.5, 2.0]), np.array([0.03, 0.1]), 2
    start, outputs = (20, 100, 0, 0, 0, 0, 0, 0, 0), [0, 1]
    keys = {"u_min": -15, "u_max": 15}
    test_seconds, test_size, test_hold = 240, np.array([4.0, 4.0]), 12
    reference = eased(
        [[0, 20, 100], [10, 20, 100], [70, 40, 100], [115, 40, 220], [180, 25, 150], [200, 25, 150]]
    )

    def rates(self, x, u):
        _, heading, pitch, heave, q, sway, r, plane, rudder = x
        speed = 2.5 - 0.01 * r * r - 0.4 * self.weather * sin(heading - 100)
        lift, roll = (speed / 2.5) ** 2, 2 * r
        across = 0.4 * self.weather * sin(2 * (heading - 100))
        return (
            heave - speed * sin(pitch),
            r + q * sin(roll),
            q - r * sin(roll),
            -1.5 * heave + 0.023 * q - 0.009 * lift * plane,
            -0.8 * pitch - 1.45 * q - 3.3 * lift * plane + 5 * heave,
            -0.3 * (sway - across) - 0.022 * r - 0.007 * lift * rudder,
            -r - 0.1 * r * abs(r) + 2.4 * lift * rudder - 4 * (sway - across),
            servo(u[0], plane, 0.1, 15, 40),
            servo(u[1], rudder, 0.1, 15, 40),
        )


MARINE = (Frigate, Tanker, Launch, Catamaran, RescueSubmarine, Torpedo)
