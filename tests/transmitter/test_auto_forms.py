"""The forms `legs` and `waves`: their codes, their points, and the searches' count of bits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsecmd.common.codec.arithmetic import Decoder, Encoder, Meter
from sparsecmd.common.codec.auto import legs, waves
from sparsecmd.common.codec.auto.header import code_shape
from sparsecmd.common.codec.bits import BitReader, BitWriter
from sparsecmd.common.errors import CommandError
from sparsecmd.transmitter.auto.legs import Legs
from sparsecmd.transmitter.auto.target import Target, size_for
from sparsecmd.transmitter.auto.waves import Waves

LEVELS = st.integers(-4, 4) | st.integers(-(2**26), 2**26)
LEGS = st.lists(
    st.tuples(st.integers(1, 9) | st.integers(1, legs.LONGEST_LEG), LEVELS), min_size=1, max_size=80
)
FORMS = {"legs": (Legs, legs.code_legs), "waves": (Waves, waves.code_waves)}


def round_trip(code, count, numbers):
    writer = BitWriter()
    encoder = Encoder(writer)
    code(encoder, count, numbers)
    encoder.close()
    return code(Decoder(BitReader(writer.payload())), count)


@given(LEGS)
def test_legs_read_back_and_join_their_corners(rows):
    knots, levels = np.cumsum([gap for gap, _ in rows]), [level for _, level in rows]
    corners = np.column_stack([knots, levels])
    assert np.array_equal(round_trip(legs.code_legs, int(knots[-1]), corners), corners)
    line = 64 * np.interp(np.arange(1, knots[-1] + 1), [0, *knots], [0, *levels])
    assert np.abs(legs.points(corners) - line).max() <= 1.001


@pytest.mark.parametrize("count", [1, 2, 7, 40])
def test_wave_points_are_the_sum_of_sines(count):
    amplitudes = np.random.default_rng(count).integers(-500, 500, waves.waves_in(count))
    angles = np.pi * np.outer(np.arange(1, count + 1), np.arange(len(amplitudes)) + 0.5) / count
    expected = 64 / np.sqrt(2 * count) * np.sin(angles) @ amplitudes
    assert np.abs(waves.points(count, amplitudes) - expected).max() <= 0.501


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(6))
def test_a_search_counts_the_bits_that_the_coder_writes(form, seed):
    rng, (search, code) = np.random.default_rng(seed), FORMS[form]
    phase = np.cumsum(rng.uniform(0.2, 1, 400) ** (seed % 3 * 4))
    target = Target(phase / phase[-1], np.cumsum(rng.standard_t(2, 400)), 0.5, bounded=seed % 2 == 1)
    shape = target.shape(size_for(10 * 3**seed), target.scale(2), True, form)
    (trial,) = search(target).attempt(shape, 2.0, 8)
    meter = Meter()
    code_shape(meter, shape, None, False)
    code(meter, shape.count, trial.numbers)
    assert trial.bits == pytest.approx(meter.bits)
    assert np.array_equal(round_trip(code, shape.count, trial.numbers), trial.numbers)


@pytest.mark.parametrize("form", FORMS)
@given(data=st.binary(min_size=1, max_size=40))
def test_a_few_bytes_cannot_ask_for_a_million_points(form, data):
    with pytest.raises(CommandError):
        FORMS[form][1](Decoder(BitReader(data)), 1 << 20)
