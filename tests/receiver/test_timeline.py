import numpy as np
import pytest
from plant_zoo import ZOO, tf

from sparsecmd.common.codec.command import Command, Placement
from sparsecmd.common.dynamics.playback.following import follow
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.common.errors import CommandError
from sparsecmd.receiver.arrivals import LateReplacement, Underrun, lowest_bandwidth
from sparsecmd.receiver.supervisor import Supervisor

PLANTS = [ZOO[name] for name in ("paper", "motor", "pendulum", "dead time", "right zero", "feedthrough")]
PLANTS.append(tf([1], [1, 0, 0]))


def curve(t):
    return (1 - np.cos(np.asarray(t)[:, None] / 4)) ** 2


def command(plant, begins, after=None, more=False, at=None, shape=curve, u_max=None):
    """Twenty seconds of the curve, as `read_command` would give them."""
    start = after.playback.start_at(begins) if after else plant.rest([0])
    t = begins + np.linspace(0, 20, 401)
    plan = follow(plant, start, 0.05, shape(t), np.array([1e-3]), softness=2)
    plan = after.playback.then(plan, begins) if after else plan
    plan = plan.limited(plant.limits.within(u_max))
    placement = Placement(at, more, continues=bool(after) and at is None)
    return Command(b"", 0, "auto", (), placement, begins, plan, t[::20, None], t[::20], {})


def stream(plant, arrivals, limit=None, **options):
    supervisor = Supervisor(plant, limit)
    for k, arrival in enumerate(arrivals):
        supervisor.add(
            command(plant, 20.0 * k, supervisor.timeline.arrivals.last, k < 2, **options),
            arrival,
            wire_bits=100 * (k + 1),
        )
    return supervisor


def test_segments_in_time_play_the_plan_itself():
    supervisor = stream(ZOO["paper"], [3, 23, 30])
    assert (
        supervisor.playback is supervisor.timeline.arrivals.last.playback
        and not supervisor.timeline.arrivals.notes
    )
    assert (
        supervisor.timeline.arrivals.startup_delay,
        supervisor.timeline.arrivals.summary()["lowest_bandwidth"],
    ) == (3, 12.5)


@pytest.mark.parametrize("plant", PLANTS)
def test_a_late_segment_holds_then_resumes(plant):
    supervisor = stream(plant, [3, 223, 224])
    played, plan = supervisor.playback, supervisor.timeline.arrivals.last.playback
    assert supervisor.timeline.arrivals.underruns == (Underrun(20, 200),) and played.horizon == pytest.approx(
        260
    )
    assert played.y([100, 219]) == pytest.approx(plan.y([plant.delay + 20] * 2), abs=0.02)
    t = np.linspace(35, 60, 50)
    slip = 0.1 if plant == ZOO["right zero"] else 0.02  # such a zero must be led into each segment
    assert played.y(t + 200) == pytest.approx(plan.y(t), abs=slip)
    assert played.input_peak() < 2 * plan.input_peak()
    t = np.linspace(0, 60, 200)
    assert supervisor.error(Reference(t, plan.y(t))).rms < 0.15


@pytest.mark.parametrize("limit", [{"limit": 0.2}, {"u_max": 0.2}])
def test_the_hold_is_ready_before_it_is_needed_and_keeps_the_limit(limit):
    plant = tf([1], [1, 0, 0])
    waiting = stream(plant, [0], **limit).playback
    assert waiting.input_peak(20) <= 0.2
    assert abs(waiting.y(waiting.horizon + 50) - waiting.y(20)) < 0.05
    t = np.linspace(0, 29.9, 100)
    assert stream(plant, [0, 30], **limit).playback.u(t) == pytest.approx(waiting.u(t))


@pytest.mark.parametrize("arrival", [4, 9, 24.75, 50])
def test_a_replacement_never_changes_the_past_or_jolts(arrival):
    plant, supervisor = ZOO["paper"], Supervisor(ZOO["paper"])
    first = command(plant, 0.0)
    supervisor.add(first, 0)
    supervisor.add(
        command(plant, 5.0, first, at=5.0, shape=lambda t: curve(t) + (t[:, None] - 5) / 9), arrival
    )
    past = np.linspace(0, max(arrival, 5), 30)
    assert (
        supervisor.timeline.arrivals.late == (LateReplacement(5, arrival - 5),) * (arrival > 5)
        and not supervisor.timeline.arrivals.underruns
    )
    assert supervisor.playback.input_peak() < 2 * supervisor.timeline.arrivals.last.playback.input_peak()
    assert supervisor.playback.y(past) == pytest.approx(first.playback.y(past))
    end = supervisor.playback.horizon
    assert supervisor.playback.y(end) == pytest.approx(
        supervisor.timeline.arrivals.last.playback.y(25), abs=0.01
    )


def test_a_fresh_command_starts_afresh_and_an_orphan_is_refused():
    supervisor = stream(ZOO["paper"], [0, 50])
    with pytest.raises(CommandError, match="missing"):
        Supervisor(ZOO["paper"]).add(supervisor.timeline.arrivals.last, 0)
    supervisor.add(command(ZOO["paper"], 0.0), 70)
    assert (supervisor.began, supervisor.timeline.arrivals.underruns, supervisor.playback.horizon) == (
        70,
        (),
        20,
    )


@pytest.mark.parametrize(("factor", "stalls"), [(1.001, False), (0.99, True)])
def test_the_lowest_bandwidth_is_the_edge_of_stalling(factor, stalls):
    rate = factor * lowest_bandwidth([100, 200, 300], [0, 20, 40])
    assert bool(stream(ZOO["paper"], np.array([100, 300, 600]) / rate).timeline.arrivals.underruns) == stalls
