"""Plausible parameters for each command, from their meanings and ranges in MAVLink's definitions."""

import math
from collections.abc import Callable

from numpy.random import Generator

from training.routes.missions import spread

Draw = Callable[[Generator], float] | None  # None for a parameter that the command does not use


def typed(rng: Generator, low: float, high: float) -> float:
    """A number in this range as a person would type it: mostly with one or two digits."""
    value = spread(rng, low, high)
    unit = 10.0 ** math.floor(math.log10(value)) * rng.choice([1, 0.5, 0.1, 0.01], p=[0.52, 0.25, 0.19, 0.04])
    unit = max(unit, 1) if value > 1 and rng.random() < 0.85 else unit
    return round(max(round(value / unit), 1) * unit, 4)


def amount(low: float, high: float, zero: float = 0.0, negative: float = 0.0) -> Draw:
    return lambda rng: (rng.random() >= zero) * typed(rng, low, high) * (-1 if rng.random() < negative else 1)


def one_of(*values: float) -> Draw:
    return lambda rng: float(rng.choice(values))


def either(first: Draw, second: Draw, share: float = 0.5) -> Draw:
    return lambda rng: (first if rng.random() < share else second)(rng)


ANGLE = either(one_of(0, 0, 45, 90, 90, 135, 180, 180, 270, 360, -90), amount(5, 360, negative=0.1), 0.6)
HEADING = either(one_of(0), either(ANGLE, lambda rng: round(rng.uniform(0, 360), rng.integers(7)), 0.7), 0.88)
PITCH = either(one_of(0, -90, -90, -45), amount(5, 80, negative=0.8))
RADIUS = either(one_of(0, 0, 1, 1, -1), amount(5, 300, negative=0.25))
SWITCH = one_of(0, 1)
CHANNEL = one_of(*range(1, 15), 7, 8, 9, 9, 10)
PULSE = either(one_of(1000, 1100, 1500, 1900, 2000), lambda rng: 50.0 * rng.integers(18, 43), 0.7)
ZERO = one_of(0)

# For each command: how often it is among a mission's actions, and its parameters.
PARAMETERS: dict[int, tuple[float, tuple[Draw, ...]]] = {
    16: (0, (amount(1, 30, 0.8), amount(0.5, 50, 0.88), amount(1, 50, 0.97), HEADING)),
    82: (0, (amount(1, 30, 0.8),)),
    17: (0, (None, None, RADIUS, HEADING)),
    18: (0, (amount(1, 5), one_of(0, 0, 0, 1), RADIUS, one_of(0, 0, 1))),
    19: (0, (amount(2, 600), one_of(0, 0, 0, 1), RADIUS, one_of(0, 0, 1))),
    31: (0, (SWITCH, RADIUS, None, one_of(0, 0, 1))),
    94: (0, (amount(1, 30, 0.3),)),
    21: (0, (amount(10, 60, 0.9), one_of(*[0] * 9, 1, 2), None, either(HEADING, one_of(1), 0.7))),
    22: (0, (either(ZERO, one_of(10, 15, 15, 15, 20, 25, 12, 5)), None, None, HEADING)),
    84: (0, (None, one_of(0, 0, 0, 1, 3), None, HEADING)),
    85: (0, (one_of(0, 0, 0, 1), None, amount(10, 60, 0.9), HEADING)),
    20: (0.5, ()),
    30: (0.3, (one_of(0, 1, 2), *[None] * 5, amount(10, 300))),
    93: (3, (either(amount(1, 120), one_of(-1), 0.9), *[one_of(0, 0, -1)] * 3)),
    112: (2, (amount(1, 60),)),
    113: (0.3, (amount(0.5, 5), *[None] * 5, amount(5, 200))),
    114: (0.7, (amount(2, 300),)),
    115: (5, (ANGLE, amount(5, 90, 0.5), one_of(0, 1, 1, -1), one_of(0, 0, 1))),
    177: (3, (ZERO, either(one_of(-1), amount(1, 12), 0.45))),
    178: (16, (SWITCH, amount(1, 40, 0.03), either(one_of(-1, 0), amount(20, 100), 0.9), ZERO)),
    179: (0.5, (SWITCH,)),
    181: (1, (one_of(0, 0, 1, 2), SWITCH)),
    182: (0.3, (one_of(0, 0, 1), amount(1, 10), amount(1, 10))),
    183: (4, (CHANNEL, PULSE)),
    184: (0.4, (CHANNEL, PULSE, amount(1, 10), amount(1, 10))),
    189: (1, ()),
    195: (1.5, (ZERO,)),
    197: (1, (ZERO,)),
    201: (3, (one_of(0, 0, 0, 3),)),
    202: (0.3, (one_of(0, 1, 2), amount(100, 2000, 0.6), amount(2, 16, 0.6), amount(100, 800, 0.6))),
    203: (3, (one_of(0, 0, 1), ZERO, ZERO, ZERO, one_of(0, 1, 1), ZERO, ZERO)),
    205: (3, (PITCH, ZERO, either(ZERO, ANGLE, 0.7), None, None, None, one_of(0, 2, 2))),
    206: (4, (either(amount(2, 100, 0.5), lambda rng: spread(rng, 3, 80), 0.8), ZERO, SWITCH)),
    207: (0.6, (one_of(0, 1, 1, 2),)),
    208: (0.3, (one_of(0, 1, 2),)),
    211: (0.8, (one_of(0, 1, 1), SWITCH)),
    223: (0.4, (SWITCH, SWITCH, amount(1, 50, 0.7))),
    530: (1.5, (ZERO, one_of(0, 1, 2))),
    600: (0.4, (amount(1, 500),)),
    601: (0.4, (amount(1, 500), either(one_of(-1), amount(1, 12)))),
    1000: (0.8, (PITCH, either(ZERO, ANGLE), None, None, one_of(0, 8, 12, 16), None, ZERO)),
    2000: (1.5, (ZERO, amount(1, 10, 0.5), SWITCH, ZERO)),
    2001: (1, (ZERO,)),
    2500: (0.6, (ZERO, amount(0.2, 2, 0.7))),
    2501: (0.6, (ZERO,)),
    3000: (2, (one_of(3, 4), ZERO)),
}
ANY = either(one_of(0, 0, 0, 0, 1, 1, 2, -1), amount(0.1, 2000, negative=0.1), 0.7)


def parameters(rng: Generator, command: int, unused: float) -> list[float]:
    """All seven. Now and then a parameter holds something that its command has no use for."""
    draws = (*PARAMETERS.get(command, (0, (ANY,) * 4))[1], *[None] * 7)[:7]
    return [
        ANY(rng) if rng.random() < 0.03 and index < 4 else draw(rng) if draw else unused
        for index, draw in enumerate(draws)
    ]
