"""Random plants, limits and sparse references, and a check of the guarantee that shares no code with it.

The decoded input is sampled on a fine grid and run through SciPy's matrix exponential, out to ten times the
reference's duration.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from sparsecmd import GoalError, decode, encode, load_plant

KINDS = ("lag", "two lags", "ringing", "integrator", "motor", "cart", "zero", "unstable", "coupled")
PIECES = 20_000  # of the reference's duration, and of each later stretch
SLACK = 1.01  # room for the straight lines between the samples of the input


@dataclass
class Case:
    keys: dict
    t: np.ndarray
    y: np.ndarray
    goal: dict

    @property
    def tolerance(self):
        return self.goal.get("max_error") or self.goal["rms"]


def random_model(random, kind, second):
    """A, B and C with time constants of about `second`."""
    a, b = np.exp(random.uniform(-1, 1, 2)) / second
    if kind == "coupled":
        return np.array([[-a, 0.3 * a], [0.2 * b, -b]]), np.array([[a, 0.3 * a], [-0.2 * b, b]]), np.eye(2)
    num, den = {
        "lag": ([a], [1, a]),
        "two lags": ([a * b], [1, a + b, a * b]),
        "ringing": ([a * a], [1, random.uniform(0, 0.5) * a, a * a]),
        "integrator": ([a], [1, 0]),
        "motor": ([a * b], [1, a, 0]),
        "cart": ([a * a], [1, 0, 0]),
        "zero": ([random.choice([-0.3, 2]) * a, a * b], [1, a + b, a * b]),
        "unstable": ([a * b], [1, 0, -a * b / 4]),
    }[kind]
    return signal.tf2ss(num, den)[:3]


def random_case(seed):
    random = np.random.default_rng(seed)
    kind, second, size = KINDS[seed % len(KINDS)], 10 ** random.uniform(-1, 2), 10 ** random.uniform(-1, 2)
    A, B, C = random_model(random, kind, second)
    keys = {"A": A.tolist(), "B": B.tolist(), "C": C.tolist()}
    if kind == "unstable":
        keys["feedback"] = "lqr"
    if random.random() < 0.3:
        keys["delay"] = second * random.uniform(0, 1)
    u_offset, y_offset = size * random.uniform(-3, 3, 2) * (random.random() < 0.5)
    keys |= {"u_offset": u_offset, "y_offset": y_offset}
    # Most limits bind only at the corners. A few are so tight that the goal is often refused, which is slow.
    room = size * (0.25 if random.random() < 0.12 else 1)
    for key, centre, reach in (("u_min", u_offset, -1), ("u_max", u_offset, 1), ("u_rate", 0, 1 / second)):
        if random.random() < 0.5:
            keys[key] = centre + reach * room * 10 ** random.uniform(-0.2, 0.5)
    rows = random.integers(3, 8)
    t = np.append(0, np.cumsum(second * random.uniform(3, 15, rows)))
    y = y_offset + size * random.uniform(-0.5, 0.5, (rows + 1, len(C)))
    if random.random() < 0.85:
        y[1] = y[0]
    if random.random() < 0.5:
        y[-1] = y[-2]
    goal = {"max_error" if random.random() < 0.6 else "rms": size * 10 ** random.uniform(-2.2, -1)}
    if random.random() < 0.3:
        goal["between"] = "line"
    if random.random() < 0.2:
        goal["u_max"] = abs(u_offset) + room * random.uniform(0.7, 3)
    return Case(keys, t, y, goal)


def states(A, B, u, step, x):
    """Of x' = A x + B u from `x`, with u straight between its even samples. It is `lsim` without the loop."""
    n, m = B.shape
    block = np.zeros((n + 2 * m, n + 2 * m))
    block[:n, : n + m], block[n : n + m, n + m :] = np.hstack([A, B]), np.eye(m) / step
    flow = linalg.expm(block * step)[:n]
    pushes = np.vstack([x, np.hstack([u[:-1], np.diff(u, axis=0)]) @ flow[:, n:].T])
    power, reach = flow[:, :n], 1
    while reach < len(pushes):  # x[k + 1] = flow x[k] + pushes[k + 1], by doubling
        pushes[reach:] += pushes[:-reach] @ power.T
        power, reach = power @ power, 2 * reach
    return pushes


def response(plant, u, step, x):
    return states(plant.A, plant.B, u, step, x) @ plant.C.T + u @ plant.D.T


def simulate(case, plant, playback, times):
    """u and the delay-free y at times that are even within each stretch, with u straight between them.

    An unstable plant would amplify the error of that, so its loop is closed about the planned state.
    """
    A, B, C = (np.array(case.keys[name]) for name in "ABC")
    x, outputs, inputs = playback.x(-1), [], []
    for t in times:
        u = playback.u(t)
        v = u - case.keys["u_offset"]
        if plant.feedback is not None:
            v += playback.x(t + plant.delay) @ plant.gain.T
        stretch = states(A - B @ plant.gain, B, v, t[1] - t[0], x)
        x = stretch[-1]
        outputs.append(stretch[:-1] @ C.T)
        inputs.append(u[:-1])
    return np.vstack(inputs), np.vstack(outputs) + case.keys["y_offset"]


def check(case):
    """The outcome ("refused", "rows only", "not at rest" or "held"), and the promises that were broken."""
    plant = load_plant(case.keys)
    try:
        command = encode(plant, (case.t, case.y), effort="fast", **case.goal)
    except GoalError:
        return "refused", []
    playback, end = decode(plant, command.payload), case.t[-1]
    horizon, rest = playback.horizon, playback.rest_time
    # The samples fall on the plan's corners, which keeps the sampling from pushing an integrator.
    own = playback.breaks
    parts = (
        -(-PIECES // (len(own) - 1)) * (len(own) - 1) if np.ptp(np.diff(own)) < 1e-9 * end else 10 * PIECES
    )
    edges = [horizon + share * max(rest - horizon, end / 100) for share in (0, 1e-3, 1e-2, 0.1, 1)]
    edges.append(max(10 * end, 2 * edges[-1]))
    times = [np.linspace(0, horizon, parts + 1)]
    times += [np.linspace(a, b, PIECES + 1) for a, b in zip(edges, edges[1:], strict=False)]
    u, y = simulate(case, plant, playback, times)
    t = np.concatenate([stretch[:-1] for stretch in times])
    rows_only = any("rows only" in note for note in command.notes)
    broken = limits_broken(case, t, u, playback.u(-1))
    broken += goal_broken(case, t + plant.delay, y, rows_only, command.notes, rest)
    unrested = any("but the plan does not" in note for note in command.notes)
    return "rows only" if rows_only else "not at rest" if unrested else "held", broken


def limits_broken(case, t, u, before):
    keys, peak, rounding = case.keys, case.goal.get("u_max", np.inf), 1e-8 * np.abs(u).max()
    rate = np.abs(np.diff(u, axis=0, prepend=[before])) / np.diff(t, prepend=-t[1])[:, None]
    breaches = {
        "u_min": u.min() < max(keys.get("u_min", -np.inf), -peak) - rounding,
        "u_max": u.max() > min(keys.get("u_max", np.inf), peak) + rounding,
        "u_rate": rate.max() > keys.get("u_rate", np.inf) * (1 + 1e-4),
    }
    return [name for name, breached in breaches.items() if breached]


def goal_broken(case, t, y, rows_only, notes, rest):
    def errors(at):
        both = zip(y.T, case.y.T, strict=True)
        return np.array([np.interp(at, t, got) - np.interp(at, case.t, wanted) for got, wanted in both])

    def size(miss):
        return np.abs(miss).max() if "max_error" in case.goal else np.sqrt(np.mean(miss**2, axis=1)).max()

    end, allowed = case.t[-1], SLACK * case.tolerance
    over_time = 2 if "rms" in case.goal and "between" not in case.goal else 1
    excused = any("but the plan does not" in note for note in notes)
    overrun = np.abs(errors(t[t >= end])).max()
    breaches = {
        "rows": size(errors(case.t)) > allowed,
        "path": not rows_only and size(errors(np.linspace(0, end, PIECES))) > over_time * allowed,
        "end": np.array_equal(case.y[-1], case.y[-2]) and not excused and overrun > allowed,
        "overrun unannounced": overrun > np.abs(errors(case.t[-1:])).max() + allowed
        and not any("overruns" in note for note in notes),
        "rest": np.ptp(y[t >= rest], axis=0).max() > 2 * case.tolerance,
    }
    return [name for name, breached in breaches.items() if breached]
