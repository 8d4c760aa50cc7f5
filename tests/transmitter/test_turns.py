"""`wrap` takes readings the short way round, and never drops a turn that is written."""

import numpy as np
import pytest

from sparsecmd import encode, load_plant, load_reference
from sparsecmd.common.dynamics.references import schedule
from sparsecmd.transmitter.findings import turn_notes

TURNTABLE = {"num": [1], "den": [1, 2, 0], "wrap": 360}
SPIN = np.linspace(0, 1000, 200)


def followed(values, period=360, times=None, near=None, **keys):
    """The angle at each row as the plant follows it, and the notes."""
    plant = load_plant(TURNTABLE | {"wrap": period} | keys)
    reference = load_reference(
        (np.arange(len(values)) if times is None else np.array(times), np.array(values))
    )
    return schedule.rows(plant, reference, None, near)[1][:, 0], " ".join(turn_notes(plant, reference))


@pytest.mark.parametrize("unit", [1, np.pi / 180])
@pytest.mark.parametrize(
    "values",
    [[0, 720], [0, -720], [0, 360], [360, 0], [-180, 180], [0, 450], [-100, 200], [0, -270], [400, 700]],
)
def test_values_that_cannot_be_readings_are_taken_as_written(values, unit):
    angles, notes = followed(unit * np.array(values), 360 * unit)
    assert angles == pytest.approx(unit * np.array(values))
    assert "as written" in notes


@pytest.mark.parametrize("values", [[0, 6.28], [-3.14, 3.14], [0, 6.3], [0, 1, 1, 0, 6.2832]])
def test_a_turn_in_few_digits_is_a_turn(values):
    assert followed(values, 2 * np.pi)[0] == pytest.approx(values)


@pytest.mark.parametrize("unit", [1, np.pi / 180])
@pytest.mark.parametrize(
    ("values", "short"), [([0, 270], [0, -90]), ([350, 360, 10], [350, 360, 370]), ([170, -170], [170, 190])]
)
def test_the_short_way_between_sparse_rows_has_a_note(values, short, unit):
    angles, notes = followed(unit * np.array(values), 360 * unit)
    assert angles == pytest.approx(unit * np.array(short))
    assert "the short way" in notes


@pytest.mark.parametrize(
    ("angle", "readings"),
    [
        (SPIN, SPIN % 360),
        (-SPIN, (180 - SPIN) % 360 - 180),
        (SPIN, (SPIN + 90) % 360 - 90),
        (-SPIN, np.fmod(-SPIN, 360)),
        (SPIN, SPIN),
        (np.round(350 + SPIN / 30), np.round((350 + SPIN / 30) % 360)),
    ],
)
def test_a_log_is_unwrapped(angle, readings):
    assert followed(readings)[0] == pytest.approx(angle)


@pytest.mark.parametrize("values", [SPIN % 360, SPIN, [0, 90, 180, 270, 360], [0, 180, 0]])
def test_rows_that_leave_no_doubt_have_no_note(values):
    assert followed(values)[1] == ""


def test_a_gap_in_a_log_has_a_note():
    assert "the short way" in followed(np.delete(SPIN % 360, range(60, 85)))[1]


@pytest.mark.parametrize("size", [360, 720])
def test_a_step_of_whole_turns_is_made(size):
    assert followed([0, 0, size, size], times=[0, 1, 1, 9])[0][-1] == size
    assert followed(np.repeat([0, size], 50))[0][-1] == size


def test_a_replacement_counts_its_turns_from_where_the_plant_is():
    assert followed([0, 720], near=np.array([1085.0]))[0] == pytest.approx([1080, 1800])


def test_a_plant_that_starts_from_zero_turns_to_its_first_row():
    assert followed([720, 720], times=[10, 20], near=np.zeros(1), start="zero")[0] == pytest.approx(
        [720, 720]
    )


def test_the_turntable_makes_two_turns():
    limited = TURNTABLE | {"u_min": -1000, "u_max": 1000}
    command = encode(limited, ([0, 1, 11, 13], [0, 0, 720, 720]), max_error=1, effort="fast")
    assert command.playback.y([6, 13])[:, 0] == pytest.approx([360, 720], abs=1)
    assert "from 0 to 720 as written" in command.notes[0]
