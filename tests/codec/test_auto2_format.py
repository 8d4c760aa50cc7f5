"""What format 2's `auto` refuses, and what it keeps."""

import gc
import json
from pathlib import Path

import numpy as np
import pytest
from fuzz_structure import structure
from hypothesis import given, settings
from hypothesis import strategies as st
from structure_cases import LAG

from sparsecmd import encode, load_plant
from sparsecmd.common.codec.arithmetic import Decoder, Encoder
from sparsecmd.common.codec.auto.edits import CurveEdit, Nudges, code_edit
from sparsecmd.common.codec.auto.header import Shape
from sparsecmd.common.codec.auto.laps import PARTS, Laps
from sparsecmd.common.codec.auto.layout import Header, Stream, code_header, code_segment, code_structure
from sparsecmd.common.codec.auto.numbers import code_digits
from sparsecmd.common.codec.bits import BitReader, BitWriter
from sparsecmd.common.codec.command import Command, Placement, read_command, write_preamble
from sparsecmd.common.codec.context import Context
from sparsecmd.common.dynamics.motion import Motion
from sparsecmd.common.errors import CommandError

VECTORS = json.loads((Path(__file__).parents[1] / "conformance/vectors/format2-auto.json").read_text())
OLD, EDIT = next(map(bytes.fromhex, one["commands"]) for one in VECTORS if "from the start" in one["name"])
PLANT = load_plant(LAG)


@given(st.integers(1, 10**9 - 1), st.integers(-30, 30))
def test_digits_come_back_exactly(digits, exponent):
    value, writer = float(f"{digits}e{exponent}"), BitWriter()
    coder = Encoder(writer)
    code_digits(coder, value)
    coder.close()
    assert code_digits(Decoder(BitReader(writer.payload())), 1.0) == value


def test_a_few_bytes_cannot_ask_for_millions_of_laps():
    def flat(laps):
        header, context = (
            Header(1.0, (Shape(0, 0),), (0,), laps=Laps(1.0, PARTS * laps)),
            Context(PLANT, None, version=2),
        )
        writer = write_preamble("auto", version=2)
        coder = Encoder(writer)
        code_structure(coder, context, "laps")
        code_segment(coder, Stream.opened(code_header(coder, context, False, header, lapped=True)))
        coder.close()
        return writer.payload()

    assert read_command(PLANT, flat(10)).playback.horizon == 10
    with pytest.raises(CommandError, match="more motion than its length allows"):
        read_command(PLANT, flat(2_000_000))


def test_an_edit_needs_a_plan_of_auto():
    t = np.linspace(0, 10, 11)
    with pytest.raises(CommandError, match="the plan before it is not one"):
        read_command(PLANT, EDIT, encode(PLANT, (t, t**2), method="l2", mu=0.01, step=0.1))


def test_a_chain_of_edits_keeps_nothing_of_the_earlier_ones():
    def held():
        gc.collect()
        return sum(issubclass(type(one), Command | Motion) for one in gc.get_objects())

    command = read_command(PLANT, EDIT, read_command(PLANT, OLD))
    record, objects = command.course, held()
    for _ in range(30):
        command = read_command(PLANT, EDIT, command)
    assert held() <= objects
    assert (command.course.pace, command.course.target.shape) == (record.pace, record.target.shape)


@pytest.mark.parametrize("gap", [0, 0.002])
def test_what_a_chain_of_edits_copies_does_not_drift(gap):
    t = np.linspace(0, 40, 201)
    old = last = encode(PLANT, (t, 1 - np.cos(t / 3)), rms=0.01, effort="fast")
    for turn in range(150):
        writer = write_preamble("auto", Placement(round(gap * turn, 6)), 2)
        coder = Encoder(writer)
        code_structure(coder, Context(PLANT, None, version=2, after=last), "edit")
        code_edit(coder, last.course, 1, CurveEdit((), (Nudges(),), last.course.tracking))
        coder.close()
        last = read_command(PLANT, writer.payload(), last)
    assert np.abs(last.playback.y(t) - old.playback.y(t)).max() < 5e-4


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.binary(min_size=3, max_size=24))
def test_any_bytes_are_read_or_refused(data):
    structure(data)
