"""Writes vectors/format2-auto.json.

    PYTHONPATH=tests/support python tests/conformance/record_structure_vectors.py

Cases that the file already has are kept as they are: users hold such commands.
"""

import json
from pathlib import Path

import numpy as np
import structure_cases as cases
from record_vectors import vector
from structure_cases import LAG, TIMES, TWO, ease, plan, send

from sparsecmd.common.codec.arithmetic import Encoder
from sparsecmd.common.codec.auto.edits import (
    ADDED,
    ANEW,
    BRIDGED,
    CurveEdit,
    Nudges,
    Patch,
    PatchPiece,
    code_edit,
)
from sparsecmd.common.codec.auto.header import Shape, Tracking
from sparsecmd.common.codec.auto.layout import code_structure
from sparsecmd.common.codec.command import Placement, method_context, read_command, write_preamble

FILE = Path(__file__).parent / "vectors" / "format2-auto.json"


def by_hand(old, at):
    """An edit with every ground, form and field, which no search can be told to pick."""
    plant, placement = old.playback.plant, Placement(at)
    line, stairs = Shape(10, -12, True, "legs"), Shape(0, -11, True, "corners", 20, 2, True)
    patches = (
        Patch(
            0, 9, (PatchPiece(ANEW, line, np.array([[5, 3], [12, -2]])), PatchPiece(BRIDGED)), -2.5, (0, 0)
        ),
        Patch(
            30,
            50,
            (PatchPiece(ADDED, stairs, np.array([[9, 0], [10, 4], [20, 4]])), PatchPiece()),
            0.0,
            (250, -90),
        ),
        Patch(
            61,
            75,
            (PatchPiece(BRIDGED, Shape(6, -10, False, "waves"), np.array([4, 0, -2])), PatchPiece(ANEW)),
            7.25,
            (0, 0),
        ),
    )
    nudges = (Nudges(), Nudges(Shape(12, -8), ((2, 1), (2, 1), (14, -1))))
    writer = write_preamble("auto", placement, 2)
    coder = Encoder(writer)
    code_structure(coder, method_context(plant, placement, old, 2)[0], "edit")
    code_edit(
        coder,
        old.course,
        plant.inputs,
        CurveEdit(patches, nudges, Tracking(2, False, (90.0, 90.0)), 52.5, 100),
    )
    coder.close()
    return read_command(plant, writer.payload(), old)


def missions():
    for name in cases.CIRCUITS:
        plant, t, y = cases.laps(name, 5)
        yield f"laps: {name}", plant, [send(plant, t, y, rms=0.03)]
    t = np.arange(0, 9.5 * cases.PERIOD, 0.1)
    y = cases.ONE(t / cases.PERIOD) + 2 * ease(t / cases.PERIOD - 8.5)[:, None]
    yield "laps: a tail", LAG, [send(LAG, t, y, rms=0.03)]
    yield "corners: uneven rows", cases.KILN, [send(cases.KILN, *cases.FIRING, max_error=2)]
    t, y = cases.staircase(200, 8)
    yield "corners: stairs", LAG, [send(LAG, t, y, rms=0.05)]
    yield "corners: two outputs", TWO, [send(TWO, t, np.c_[y, np.arange(200) // 20], rms=0.05)]
    old = send(LAG, TIMES, plan(TIMES), rms=0.04)
    for name in cases.CHANGES:
        t, y, at = cases.changed(name)
        yield f"edit: {name}", LAG, [old, edit := send(LAG, t, y, rms=0.04, after=old, at=at)]
    t, y, at = cases.changed("a detour in flight")
    yield "edit: of an edit", LAG, [old, edit, send(LAG, t, y, rms=0.04, after=edit, at=at)]
    old = send(TWO, TIMES[:301], plan(TIMES[:301], 2), rms=0.04)
    yield "edit: every field", TWO, [old, by_hand(old, 4.5)]


if __name__ == "__main__":
    vectors = {one["name"]: one for one in json.loads(FILE.read_text())} if FILE.exists() else {}
    for name, plant, commands in missions():
        assert commands[-1].version == 2, name
        recorded = vector(name, plant, [command.payload for command in commands])
        vectors.setdefault(name, recorded | {"bits": commands[-1].bits})
    lines = (json.dumps(one, separators=(",", ":")) for one in vectors.values())
    FILE.write_text("[\n" + ",\n".join(lines) + "\n]\n")
