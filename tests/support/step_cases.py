"""Random plants with limits and a schedule of steps, and the least time for a step by a linear programme.

The programme shares no code with the product. It holds the input over even pieces of time, steps the plant
with SciPy's matrix exponential, and is solved by HiGHS.
"""

import re
from dataclasses import dataclass

import numpy as np
from guarantee import states
from scipy import linalg, optimize, signal

from sparsecmd import GoalError, decode, encode, load_plant

KINDS = (
    *("lag", "two lags", "three lags", "ringing", "integrator", "motor", "mass", "slow zero", "right zero"),
    *("unstable", "coupled", "discrete lag", "discrete motor"),
)
SHARE = 0.9  # of the limits
PIECES = 60  # of the input during a step; twice as many longer ones follow


@dataclass
class StepCase:
    """`levels` is (steps + 1, outputs), and `t` has the time of each step and then the end."""

    kind: str
    keys: dict
    levels: np.ndarray
    tolerance: float
    t: np.ndarray | None = None

    @property
    def matrices(self):
        return [np.array(self.keys[name]) for name in "ABC"]

    @property
    def reference(self):
        return np.append(0, np.repeat(self.t, 2)[:-1]), np.repeat(self.levels, 2, axis=0)

    def rest(self, level):
        """The x and u that hold a level."""
        A, B, C = self.matrices
        system = np.block([[A - np.eye(len(A)) * ("dt" in self.keys), B], [C, np.zeros((len(C), len(C)))]])
        return np.split(np.linalg.solve(system, np.append(np.zeros(len(A)), level)), [len(A)])


def random_model(random, kind, second):
    a, b, c = np.exp(random.uniform(-1, 1, 3)) / second
    if kind == "coupled":
        return np.array([[-a, 0.3 * a], [0.2 * b, -b]]), np.array([[a, 0.3 * a], [-0.2 * b, b]]), np.eye(2)
    num, den = {
        "lag": ([a], [1, a]),
        "two lags": ([a * b], [1, a + b, a * b]),
        "three lags": ([a * b * c], np.poly([-a, -b, -c])),
        "ringing": ([a * a], [1, random.uniform(0, 0.5) * a, a * a]),
        "integrator": ([a], [1, 0]),
        "motor": ([a * b], [1, a, 0]),
        "mass": ([a * a], [1, 0, 0]),
        "slow zero": ([3 * a, a * b], [1, a + b, a * b]),
        "right zero": ([-0.3 * a, a * b], [1, a + b, a * b]),
        "unstable": ([a * b], [1, 0, -a * b / 4]),
    }[kind.removeprefix("discrete ")]
    return signal.tf2ss(num, den)[:3]


def random_case(seed):
    """The case, with its steps far enough apart, and the least time for each."""
    random = np.random.default_rng(seed)
    kind, second, size = KINDS[seed % len(KINDS)], 10 ** random.uniform(-1, 2), 10 ** random.uniform(-1, 2)
    A, B, C = random_model(random, kind, second)
    keys = {"feedback": "lqr"} if kind == "unstable" else {}
    if kind.startswith("discrete"):
        keys["dt"] = second * 10 ** random.uniform(-1.7, -1)
        A, B = signal.cont2discrete((A, B, C, np.zeros((1, 1))), keys["dt"])[:2]
    elif random.random() < 0.3:
        keys["delay"] = second * random.uniform(0, 1)
    keys |= {"A": A.tolist(), "B": B.tolist(), "C": C.tolist()}
    levels = size * np.cumsum(
        random.choice([-1, 1], (4, len(C))) * random.uniform(0.3, 1, (4, len(C))), axis=0
    )
    case = StepCase(kind, keys, levels[: random.integers(2, 5)], size * 10 ** random.uniform(-2.5, -1.5))
    holding = max(np.abs(case.rest(level)[1]).max() for level in case.levels)
    reach = 1.3 * holding + size * 10 ** random.uniform(-1, 0.3, 2)
    keys |= {"u_min": -reach[0], "u_max": reach[1]}
    if random.random() < 0.4:
        keys["u_rate"] = reach.mean() / second * 10 ** random.uniform(-0.3, 1)
    least = [least_time(case, *pair, second) for pair in zip(case.levels, case.levels[1:], strict=False)]
    gaps = np.array([max(least), *least]) * random.uniform(2, 8, len(case.levels))
    case.t = keys.get("delay", 0) + np.cumsum(gaps)
    if dt := keys.get("dt"):  # as the programme has it, each step falls on an instant
        case.t = dt * np.ceil(case.t / dt)
    return case, least


def least_time(case, old, new, guess):
    """The time from rest until the output is within the tolerance for good, never far outside its levels."""
    low, high = 0.0, guess
    while not arrives(case, old, new, high):
        low, high = high, 2 * high
    while high - low > max(0.02 * high, case.keys.get("dt", 0) / 4):
        middle = (low + high) / 2
        low, high = (low, middle) if arrives(case, old, new, middle) else (middle, high)
    return high


def arrives(case, old, new, seconds):
    A, B, C = case.matrices
    n, m = B.shape
    if dt := case.keys.get("dt"):
        count = int(seconds / dt)
        lengths = np.full(2 * count + 10, dt)
    else:
        count = PIECES
        lengths = seconds / count * np.append(np.ones(count), np.geomspace(1, 6, count))
    if not count:
        return False
    # The unknowns are each piece's u and then the x at its end.
    flows = [
        np.hstack([A, B]) if dt else linalg.expm(np.pad(np.hstack([A, B]), ((0, m), (0, 0))) * h)[:n]
        for h in lengths
    ]
    (x, u), total = case.rest(old), len(lengths)
    dynamics = linalg.block_diag(*(np.hstack([-flow[:, n:], np.eye(n)]) for flow in flows))
    for k, flow in enumerate(flows[1:]):
        dynamics[(k + 1) * n : (k + 2) * n, k * (n + m) + m : (k + 1) * (n + m)] = -flow[:, :n]
    known = np.append(flows[0][:, :n] @ x, np.zeros((total - 1) * n))
    y = np.kron(np.eye(total), np.hstack([np.zeros((len(C), m)), C])) / case.tolerance
    during = (np.arange(total) < count - 1)[:, None]
    low, high = (
        np.where(during, side(old, new), new).ravel() / case.tolerance for side in (np.minimum, np.maximum)
    )
    change = np.kron(np.eye(total) - np.eye(total, k=-1), np.eye(m, n + m))
    first = np.append(u, np.zeros((total - 1) * m))
    reach = SHARE * case.keys.get("u_rate", np.inf) * np.repeat(lengths, m)
    reach[:m] /= 1 if dt else 2  # a piece's value stands for that at its middle
    lowest, highest = (
        np.tile(np.append(np.full(m, SHARE * case.keys[key]), np.full(n, far)), total)
        for key, far in (("u_min", -np.inf), ("u_max", np.inf))
    )
    held = np.zeros((n, total * (n + m)))  # it ends at rest
    held[:, -(n + m) :] = np.hstack([flows[-1][:, n:], flows[-1][:, :n] - np.eye(n)])
    if case.kind != "slow zero":  # whose mode dies away long after the output has arrived
        dynamics, known = np.vstack([dynamics, held]), np.append(known, np.zeros(n))
    constraints = [(dynamics, known, known), (y, low - 1, high + 1), (change, first - reach, first + reach)]
    return optimize.milp(np.zeros(len(lowest)), constraints=constraints, bounds=(lowest, highest)).success


def left_out(notes):
    """The seconds for each step, as the user is told."""
    return [float(seconds) for note in notes for seconds in re.findall(r"(\S+) s for the step at", note)]


def check(case):
    """The seconds left out for each step, or None for a refusal; the promises broken; and the bits."""
    plant = load_plant(case.keys)
    try:
        command = encode(plant, case.reference, max_error=case.tolerance, effort="fast")
    except GoalError as error:
        return None, [f"refused: {error}"], 0
    playback, seconds = decode(plant, command.payload), left_out(command.notes)
    t, y = response(case, plant, playback)
    step = np.searchsorted(case.t[:-1], t)
    now, earlier = case.levels[step], case.levels[np.maximum(step - 1, 0)]
    during = (t < np.append(0, case.t[:-1] + seconds)[step])[:, None]
    low, high = (np.where(during, side(now, earlier), now) for side in (np.minimum, np.maximum))
    beyond = np.maximum(low - y, y - high) > 1.02 * case.tolerance
    breaches = {"overshoot": np.any(beyond & during), "path": np.any(beyond & ~during)}
    warnings = [note for note in command.notes if "warning" in note]
    return seconds, [name for name, breached in breaches.items() if breached] + warnings, command.bits


def response(case, plant, playback):
    """Times, and the output that the decoded input gives."""
    A, B, C = case.matrices
    if dt := case.keys.get("dt"):
        t = dt * np.arange(case.t[-1] / dt)
        return t, signal.dlsim((A, B, C, 0 * C @ B, dt), playback.u(t + dt / 2), x0=playback.x(-1))[1]
    pieces = len(playback.breaks) - 1
    t = np.linspace(0, playback.horizon, -(-20_000 // pieces) * pieces + 1)
    v = playback.u(t) + playback.x(t + plant.delay) @ plant.gain.T  # an unstable plant keeps its loop
    return t + plant.delay, states(A - B @ plant.gain, B, v, t[1], playback.x(-1)) @ C.T
