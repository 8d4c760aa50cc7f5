"""Predicts a curve's next control point, and how far off the prediction is likely to be.

A small fixed network, learnt from synthetic signals, looks at the points so far. It gives the weights
of a linear prediction and the odds of each binary decision that spells the correction, a whole number
of quantiser steps. All of it is integer arithmetic, so every machine reads the same symbols.

`describe`, `predict` and `advance` are plain Python on sequences of integers. The receiver runs them
as they are; the transmitter compiles the same functions.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

STEP = 64  # a control point's units per quantiser step: predictions fall between steps
LARGEST_POINT = 1 << 34  # keeps every product below within 64 bits

# The state. DIFFERENCE + j is the latest difference of order j + 1; MEAN + j is its mean size.
POINT, LOWEST, HIGHEST, DIFFERENCE, MEAN = 0, 1, 2, 3, 8
RECENT_SLOPE, RECENT_BEND, RECENT_MISS, MEAN_MISS, MISS_RATE = 13, 14, 15, 16, 17
LAST, BEFORE_LAST, RUN, LAST_BEND, TREND, LONG_TREND, TOP_SPEED = 18, 19, 20, 21, 22, 23, 24
STATE_SIZE = 25
ORDERS = 5
MEMORY = 32  # points that the slow means look back over

FEATURES = 32
ONE = 128  # a feature or a hidden unit of 1.0
WEIGHT_ONE = 256
HIDDEN_CAP = 2047

# The network's outputs: weights of the prediction's terms, then the logit of each decision.
TERMS = 10
NONZERO, AGAINST, LONGER, UPPER_HALF = 10, 11, 12, 21
LONGER_LOGITS, UPPER_HALF_LOGITS = 9, 3
OUTPUTS = 24
TERM_SHIFT = 17  # a term's weight is the output over 2**17
TERM_CAP = 1 << 19
LOGIT_SHIFT = 11  # a logit counts in sixteenths
LOGIT_CAP = 88  # no decision is surer than 245 to 1, which bounds the points that one bit can ask for
LONGEST_CORRECTION = 29  # bits

Numbers = Any  # a list in the receiver, an array row in the transmitter


@dataclass(frozen=True, eq=False)
class Network:
    """Three layers of integer weights (inputs, units) and biases.

    They are held as float32 for speed. No sum can reach 2**24, so each is exact in any order.
    `odds[LOGIT_CAP + logit]` is the chance of a 1, in 65536ths.
    """

    layers: tuple[NDArray[np.float32], ...]
    odds: tuple[int, ...]

    @classmethod
    def from_table(cls, table: dict[str, list]) -> "Network":
        names = ("weights1", "bias1", "weights2", "bias2", "weights3", "bias3")
        return cls(tuple(np.array(table[name], np.float32) for name in names), tuple(table["odds"]))

    def __call__(self, features: list[int]) -> list[int]:
        weights1, bias1, weights2, bias2, weights3, bias3 = self._integers
        hidden = _HIDDEN.take((np.dot(features, weights1) + bias1) >> 8, mode="clip")
        hidden = _HIDDEN.take((hidden.dot(weights2) + bias2) >> 8, mode="clip")
        return (hidden.dot(weights3) + bias3).tolist()

    def __post_init__(self) -> None:
        self._integers: list[NDArray[np.int64]]
        object.__setattr__(self, "_integers", [layer.astype(np.int64) for layer in self.layers])


_HIDDEN = np.arange(HIDDEN_CAP + 1)  # looking up with mode="clip" is numpy's quickest clamp


@cache
def network() -> Network:
    """The network of format version 1."""
    return Network.from_table(json.loads(Path(__file__).with_name("network.json").read_text()))


def size(value: int) -> int:
    """About 64 log2(1 + |value| / 32): linear between powers of two, and at most 1023."""
    shifted = abs(value) + 32
    if shifted >= 1 << 21:
        return 1023
    octave = shifted.bit_length() - 6
    return 64 * octave + (2 * shifted >> octave) - 64


def signed_size(value: int) -> int:
    return size(value) if value >= 0 else -size(value)


def describe(state: Numbers, index: int, count: int, sloped: int, features: Numbers, terms: Numbers) -> int:
    """Fills in the network's inputs and the prediction's terms for point `index` of `count`.

    Both are mirrored so that the curve is rising. Returns the mirror's sign.
    """
    sign = -1 if state[DIFFERENCE] < 0 else 1
    point = state[POINT]
    slope = sign * state[DIFFERENCE]
    ahead = state[HIGHEST] - point
    behind = point - state[LOWEST]
    if sign < 0:
        ahead, behind = behind, ahead
    for order in range(ORDERS):
        terms[order] = sign * state[DIFFERENCE + order]
        features[order] = signed_size(terms[order])
        features[ORDERS + order] = state[MEAN + order] >> 4
    reach = 2 * slope + 2 * STEP  # a level further off than this cannot shape the next point
    terms[5] = sign * state[TREND] - slope
    terms[6] = sign * state[LONG_TREND] - slope
    terms[7] = min(ahead, reach)
    terms[8] = max(-reach, min(-sign * point, reach))
    terms[9] = 4 * STEP
    features[10] = signed_size(terms[5])
    features[11] = signed_size(terms[6])
    features[12] = size(ahead)
    features[13] = size(behind)
    features[14] = signed_size(-sign * point)
    features[15] = signed_size(sign * state[LAST_BEND])
    features[16] = signed_size(slope - terms[1])
    features[17] = abs(features[1])
    for slot in range(5):
        features[18 + slot] = state[RECENT_SLOPE + slot] >> 4
    features[23] = sign * state[LAST]
    features[24] = sign * state[BEFORE_LAST]
    features[25] = size(32 * min(state[RUN], 63))
    features[26] = size(32 * min(index, 63))
    features[27] = size(8 * min(count, 508))
    features[28] = 32 * min(count - 1 - index, 4)
    features[29] = ONE * sloped if index < 4 else 0
    features[30] = state[TOP_SPEED]
    features[31] = ONE if index == 0 else 0
    return sign


def predict(state: Numbers, sign: int, terms: Numbers, outputs: Numbers) -> int:
    """The next point if its correction is zero."""
    total = 1 << (TERM_SHIFT - 1)
    for term in range(TERMS):
        total += max(-TERM_CAP, min(int(outputs[term]), TERM_CAP)) * terms[term]
    return state[POINT] + state[DIFFERENCE] + sign * (total >> TERM_SHIFT)


def logit_index(outputs: Numbers, decision: int) -> int:
    """Where to find a decision's chance in `Network.odds`."""
    return LOGIT_CAP + max(-LOGIT_CAP, min(int(outputs[decision]) >> LOGIT_SHIFT, LOGIT_CAP))


def advance(state: Numbers, index: int, point: int, correction: int) -> None:
    """Takes in point `index`, which was `correction` steps above its prediction."""
    seen = min(index + 1, MEMORY)
    state[LAST_BEND] = state[DIFFERENCE + 1]
    difference = point - state[POINT]
    state[TREND] += (difference - state[TREND] + 1) // min(seen, 3)
    state[LONG_TREND] += (difference - state[LONG_TREND] + 6) // min(seen, 12)
    for order in range(ORDERS):
        previous = state[DIFFERENCE + order]
        state[DIFFERENCE + order] = difference
        magnitude = size(difference)
        state[MEAN + order] += (16 * magnitude - state[MEAN + order]) // seen
        if order < 2:
            state[RECENT_SLOPE + order] += (16 * magnitude - state[RECENT_SLOPE + order]) >> 2
        if order == 0:
            state[TOP_SPEED] = max(state[TOP_SPEED], magnitude)
        difference -= previous
    miss = size(STEP * correction)
    state[RECENT_MISS] += (16 * miss - state[RECENT_MISS]) >> 2
    state[MEAN_MISS] += (16 * miss - state[MEAN_MISS]) // seen
    state[MISS_RATE] += ((4096 if correction else 0) - state[MISS_RATE]) // min(seen, 12)
    state[BEFORE_LAST] = state[LAST]
    state[LAST] = miss if correction > 0 else -miss
    state[RUN] = 0 if correction else state[RUN] + 1
    state[POINT] = point
    state[LOWEST], state[HIGHEST] = min(state[LOWEST], point), max(state[HIGHEST], point)
