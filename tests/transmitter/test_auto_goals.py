import numpy as np
import pytest
from guarantee import response

from sparsecmd import GoalError, Plant, decode, encode
from sparsecmd.common.codec.command import read_command
from sparsecmd.common.errors import CommandError
from sparsecmd.files import load_plant, load_reference
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.stream import encode_stream

T = np.linspace(0, 40, 201)
LAG = Plant.from_transfer_function([1], [1, 2, 1])
PLANTS = {
    "lag": LAG,
    "double integrator": Plant.from_transfer_function([3], [1, 0, 0]),
    "undamped": Plant.from_transfer_function([1], [1, 0, 4]),
    "right zero": Plant.from_transfer_function([-1, 2], [1, 3, 2]),
    "feedthrough": Plant.from_transfer_function([1, 1], [1, 3]),
    "coupled": Plant([[-1, 0.5], [0.2, -2]], [[1, 0.3], [0.4, 1]], np.eye(2)),
}
SHAPES = {
    "legs": np.interp(T % 20, [0, 2, 3, 8, 9.4, 13, 16, 20], [0, 0, 9, 9, 4, 4, 0, 0]),
    "waves": 3 * np.exp(-T / 20) * np.sin(2 * T) * (1 - np.exp(-T)),
}


def wave(seed, outputs=1):
    rates = np.random.default_rng(seed).uniform(0.1, 0.9, (3, outputs))
    return np.sin(T[:, None, None] * rates).sum(axis=1) * (1 - np.exp(-((T[:, None] / 8) ** 2)))


def replay(plant, payload):
    """The decoded input, and the output that SciPy's exponential gives for it at the samples."""
    fine = np.linspace(0, T[-1], 50 * (len(T) - 1) + 1)
    u = decode(plant, payload).u(fine)
    y = response(plant, u, fine[1], np.zeros(plant.order))
    return u, y[::50].reshape(len(T), -1)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(PLANTS)))
def test_error_goals_hold_under_another_integrator(seed, name):
    plant = PLANTS[name]
    y = wave(seed, plant.outputs)
    miss = replay(plant, encode(plant, (T, y), rms=0.03, effort="fast").payload)[1] - y
    assert 0.015 < np.sqrt(np.mean(miss**2, axis=0)).max() <= 0.0303
    miss = replay(plant, encode(plant, (T, y), max_error=0.05, effort="fast").payload)[1] - y
    assert np.abs(miss).max() <= 0.0505


@pytest.mark.parametrize("form", SHAPES)
def test_a_form_is_chosen_where_it_suits(form):
    y = SHAPES[form][:, None]
    command = encode(LAG, (T, y), rms=0.05, effort="fast")
    assert any(field.value.startswith(form) for field in command.fields)
    assert np.sqrt(np.mean((replay(LAG, command.payload)[1] - y) ** 2)) <= 0.0505
    predicted = encode_stream(LAG, load_reference((T, y)), Design(rms=0.05, effort="fast"), 2)
    assert command.bits < 0.8 * sum(segment.bits for segment in predicted)


def test_a_slow_right_zero_gets_a_large_input_only_if_the_goal_needs_it():
    plant, y = Plant.from_transfer_function([-1, 0.15], [1, 2, 1]), 1 - np.exp(-T[:, None] / 4)
    calm, bold = (encode(plant, (T, y), rms=rms, effort="fast") for rms in (0.5, 0.02))
    assert not calm.notes and "zero at +0.15" in bold.notes[0]
    assert bold.playback.input_peak() > 20 * calm.playback.input_peak()
    assert np.sqrt(np.mean((replay(plant, bold.payload)[1] - y) ** 2)) <= 0.021


def test_more_effort_gives_fewer_bits():
    reference = (T, wave(3)[:, 0] + np.cumsum(np.random.default_rng(0).normal(0, 0.1, len(T))))
    fast, default = (encode(LAG, reference, rms=0.02, effort=effort) for effort in ("fast", "default"))
    assert default.method == "auto" and default.bits < fast.bits


def test_a_binding_input_limit_holds():
    y = wave(0)
    limit = 0.9 * np.abs(replay(LAG, encode(LAG, (T, y), rms=0.1, effort="fast").payload)[0]).max()
    u, output = replay(LAG, encode(LAG, (T, y), rms=0.1, u_max=limit, effort="fast").payload)
    assert 0.9 * limit < np.abs(u).max() <= limit
    assert np.sqrt(np.mean((output - y) ** 2)) <= 0.101


def test_a_larger_budget_buys_a_smaller_error():
    reference = (T, wave(1))
    small, large = (encode(LAG, reference, bits=bits, effort="fast") for bits in (80, 160))
    assert small.bits <= 80 < large.bits <= 160
    assert large.playback.error(reference).rms < small.playback.error(reference).rms / 2


def test_an_impossible_budget_gives_the_nearest():
    with pytest.raises(GoalError, match="shortest command") as failure:
        encode(LAG, (T, wave(1)), bits=5, effort="fast")
    assert 5 < failure.value.nearest.bits < 50


def test_never_worse_than_the_papers_methods():
    t = np.arange(1, 13) * np.pi / 6
    plant = Plant.from_transfer_function([1], [1, 2, 1], start="zero")
    auto, *others = (
        encode(plant, (t, np.sin(t)), rms=0.03, method=method, effort="fast").bits
        for method in ("auto", "l2", "sparse", "eta", "samples")
    )
    assert auto <= min(others)


@pytest.mark.parametrize("method", ["auto", "eta"])
def test_a_stream_meets_the_goal_and_needs_its_first_segment(method):
    reference = load_reference((T, wave(2)))
    sent = encode_stream(LAG, reference, Design(method, rms=0.03, effort="fast"), 4)
    command = None
    for segment in sent:
        command = read_command(LAG, segment.payload, command)
    assert len(sent) == 4 and not command.placement.more
    assert command.playback.error(reference).rms <= 0.03
    with pytest.raises(CommandError, match="earlier one"):
        read_command(LAG, sent[1].payload)


def test_ten_segments_cost_under_a_quarter_more(shared):
    plant = load_plant(shared / "bench/wltc/plant.toml")
    reference = load_reference(shared / "bench/wltc/reference.csv")
    whole, streamed = (
        sum(one.bits for one in encode_stream(plant, reference, Design(rms=0.365, effort="fast"), count))
        for count in (1, 10)
    )
    assert whole < streamed <= 1.25 * whole
