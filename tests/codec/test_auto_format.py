import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsecmd import Plant
from sparsecmd.common.codec.arithmetic import Decoder, Encoder
from sparsecmd.common.codec.auto import predictor
from sparsecmd.common.codec.auto.header import code_decimal, round_decimal
from sparsecmd.common.codec.bits import BitReader, BitWriter
from sparsecmd.common.codec.command import read_command
from sparsecmd.common.errors import CommandError

GOLDEN = json.loads((Path(__file__).parents[1] / "golden" / "auto.json").read_text())
LAG = Plant.from_transfer_function([1], [1, 2, 1])


@given(st.lists(st.tuples(st.integers(1, 65535), st.booleans()), max_size=200), st.integers(0, 2**40 - 1))
def test_the_code_ends_itself_within_two_bits_of_the_ideal(decisions, after):
    writer = BitWriter()
    encoder = Encoder(writer)
    for chance, value in decisions:
        encoder.bit(chance, value)
    encoder.close()
    length = len(writer.bits)
    writer.fixed(after, 40)
    reader = BitReader(writer.payload())
    decoder = Decoder(reader)
    assert [decoder.bit(chance, 0) for chance, _ in decisions] == [value for _, value in decisions]
    decoder.close()
    assert reader.position == length
    assert length <= 2.1 - sum(np.log2(p / 65536 if value else 1 - p / 65536) for p, value in decisions)


@given(st.floats(1e-30, 1e30), st.booleans())
def test_a_duration_covers_the_reference_and_reads_back(value, exact):
    rounded = round_decimal(value, exact, upwards=True)
    assert value * (1 - 1e-11) <= rounded <= value * (1.000002 if exact else 1.0251)
    writer = BitWriter()
    encoder = Encoder(writer)
    code_decimal(encoder, rounded)
    encoder.close()
    assert code_decimal(Decoder(BitReader(writer.payload())), 1.0) == rounded


def test_every_sum_in_the_network_is_exact_in_single_precision():
    layers = predictor.network().layers
    for weights, bias, largest in zip(layers[::2], layers[1::2], (1023, 2047, 2047), strict=True):
        assert (np.abs(weights).sum(axis=0) * largest + np.abs(bias)).max() < 2**24


def test_the_network_is_that_of_version_1():
    table = json.loads(Path(predictor.__file__).with_name("network.json").read_text())
    assert hashlib.sha256(json.dumps(table, sort_keys=True).encode()).hexdigest() == GOLDEN["network"]


@pytest.mark.parametrize("case", GOLDEN["commands"], ids=lambda case: case["name"])
def test_golden_commands_decode_as_they_did(case):
    command = None
    for segment in case["segments"]:
        command = read_command(Plant(**case["plant"]), bytes.fromhex(segment["payload"]), command)
        assert command.bits == segment["bits"]
        assert [[field.name, field.value] for field in command.fields] == segment["fields"]
        assert command.quantized.tolist() == segment["values"]
    np.testing.assert_allclose(command.playback.y(case["t"]), case["y"], atol=1e-5)


@pytest.mark.parametrize("name", ["one output", "legs", "waves"])
def test_a_command_cut_short_is_refused(name):
    (case,) = (case for case in GOLDEN["commands"] if case["name"] == name)
    payload = bytes.fromhex(case["segments"][0]["payload"])
    for length in range(len(payload)):
        with pytest.raises(CommandError):
            read_command(LAG, payload[:length])


@settings(max_examples=300)
@given(st.binary(min_size=1, max_size=24))
def test_arbitrary_bytes_give_an_error_or_a_finite_plan(data):
    try:
        playback = read_command(LAG, bytes([data[0] | 0xC0]) + data[1:]).playback
    except CommandError:
        return
    assert np.isfinite(playback.y(np.linspace(0, playback.duration, 9))).all()
