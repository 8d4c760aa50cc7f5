"""The layout of docs/spec/bitstream-paper.md: golden commands, round trips, and bytes of any kind."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paper_cases import COUPLED, LAG, METHODS, MOTOR, PAPER_PLANT, paper_command, tf

from sparsecmd.common.codec.bits import BitReader, BitWriter
from sparsecmd.common.codec.command import read_command, write_preamble
from sparsecmd.common.codec.paper.grid import Grid
from sparsecmd.common.codec.paper.layout import (
    QuantisedVector,
    least_bits,
    read_vector,
    write_header,
    write_vector,
)
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.errors import CommandError

pytestmark = pytest.mark.filterwarnings("error")

GOLDEN = json.loads((Path(__file__).parents[1] / "golden" / "paper-commands.json").read_text())
PLANTS = [PAPER_PLANT, MOTOR, COUPLED, tf([2, 1], [1, 3]), tf([1e9], [1, 0, 0, 0]), tf([4], [1, 0, 4])]
sizes = st.floats(1e-150, 1e150)


def valid_or_refused(plant, payload):
    try:
        command = read_command(plant, payload)
    except CommandError:
        return
    t = np.linspace(0, command.playback.duration, 9)
    assert np.isfinite(np.hstack([command.playback.u(t), command.playback.y(t)])).all()
    assert least_bits(command.quantized.size) <= command.bits <= 8 * len(payload)


@pytest.mark.parametrize("name", GOLDEN)
def test_golden_commands_still_mean_the_same(name):
    golden = GOLDEN[name]
    command = read_command(Plant(**golden["plant"]), bytes.fromhex(golden["payload"]))
    assert (command.bits, command.settings) == (golden["bits"], golden["settings"])
    assert command.quantized.T.tolist() == golden["values"]
    assert command.knots.tolist() == golden["knots"]
    assert command.playback.y(command.knots[-1]) == pytest.approx(golden["last output"], abs=1e-9)
    assert sum(field.bits for field in command.fields) == command.bits


@pytest.mark.parametrize("method", METHODS)
def test_the_papers_example_is_written_as_its_golden_command(method):
    assert paper_command(method).payload.hex() == GOLDEN[f"paper {method}"]["payload"]


def test_the_documented_example_reads_as_the_page_says():
    page = (Path(__file__).parents[2] / "docs" / "spec" / "bitstream-paper.md").read_text()
    rows = [line.split("|")[1] for line in page.split("## Example")[1].splitlines() if line.startswith("| `")]
    bits = "".join(character for character in "".join(rows) if character in "01")
    payload = int(bits + "0" * (-len(bits) % 8), 2).to_bytes(-(-len(bits) // 8), "big")
    command = read_command(LAG, payload)
    assert command.knots.tolist() == [0.5, 1, 1.5, 2, 2.5, 3]
    assert command.quantized[:, 0].tolist() == [0, 1.2, 0, 0, -0.7, 0]
    assert command.playback.y(0) == pytest.approx([20])


@given(st.data(), st.integers(1, 20), st.integers(1, 3), st.integers(0, 2))
def test_messages_come_back(data, count, channels, form):
    def draw(elements, length):
        return np.array(data.draw(st.lists(elements, min_size=length, max_size=length)))

    unit = data.draw(st.floats(1e-3, 1e3))
    ticks = np.cumsum(draw(st.integers(1, 10**6), count))
    grid = [Grid(count, unit), Grid(count, unit, first=0.25), Grid(count, unit, ticks=ticks)][form]
    counts = draw(st.integers(-(10**9), 10**9), count * channels).reshape(count, channels)
    sent, writer = QuantisedVector(grid, -draw(sizes, 2), draw(sizes, channels), counts), BitWriter()
    write_vector(writer, sent)
    got = read_vector(BitReader(writer.payload()), 2, channels)
    assert np.array_equal(got.grid.instants, grid.instants) and np.array_equal(got.counts, counts)
    assert np.array_equal(got.level, sent.level) and np.array_equal(got.steps, sent.steps)


def test_a_long_run_of_zeros_has_to_be_paid_for():
    grid, steps = Grid(1_000_000, 0.1), np.ones(1)
    short, padded = write_preamble("eta"), write_preamble("l2")
    write_header(short, grid, None, steps)
    short.fixed(0, 2)
    with pytest.raises(CommandError, match="more than its length allows"):
        read_command(PAPER_PLANT, short.payload())
    write_vector(padded, QuantisedVector(grid, None, steps, np.zeros((grid.count, 1), int)))
    assert read_command(PAPER_PLANT, padded.payload()).fields[-1].name == "padding"


@settings(max_examples=400)
@given(st.sampled_from(PLANTS), st.sampled_from(METHODS), st.binary(max_size=48))
def test_any_bytes(plant, method, data):
    writer = write_preamble(method)
    writer.fixed(int.from_bytes(data), 8 * len(data))
    valid_or_refused(plant, writer.payload())


@settings(max_examples=300)
@given(st.sampled_from(PLANTS), st.sampled_from(["l2", "eta"]), st.integers(-16, 16), sizes, sizes)
def test_well_formed_commands_with_extreme_numbers(plant, method, exponent, level, step):
    writer, counts = write_preamble(method), np.tile([[5], [-(2**40)], [0]], plant.outputs)
    levels = None if plant.start == "zero" else np.full(plant.outputs, level)
    write_vector(
        writer, QuantisedVector(Grid(3, 10.0**exponent), levels, np.full(plant.outputs, step), counts)
    )
    valid_or_refused(plant, writer.payload())


@pytest.mark.parametrize("name", GOLDEN)
def test_every_cut_and_every_flipped_bit(name):
    plant, payload = Plant(**GOLDEN[name]["plant"]), bytes.fromhex(GOLDEN[name]["payload"])
    for length in range(len(payload)):
        with pytest.raises(CommandError):
            read_command(plant, payload[:length])
    for bit in range(8 * len(payload) - 6):  # all but the preamble's, which lead to other methods
        valid_or_refused(plant, (int.from_bytes(payload) ^ 1 << bit).to_bytes(len(payload)))
