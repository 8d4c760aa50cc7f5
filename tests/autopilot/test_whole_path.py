"""Operator, modem, receiver and autopilot together, in real time, over every driver that has a stand-in."""

import json
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import islice
from unittest.mock import patch

import pytest
from cockpit import item, square, survey
from modem_bench import Bench
from modem_stand_ins import BENCHES
from processes import PATIENCE, PLANT, until
from stand_in import Served, StandIn

from sparsecmd import (
    DeliveryError,
    InputError,
    Mission,
    MissionOperator,
    PlantOperator,
    load_mission,
    receive_missions,
    run,
    save_mission,
)
from sparsecmd.common.codec.mission.method import read_mission
from sparsecmd.common.protocol.refusals import Cause, OrderError
from sparsecmd.state.keys import load_keys, make_keys
from sparsecmd.vehicle.destinations import open_onboard

OLD = survey(6, extra=square(9000))
EDIT = Mission((*OLD.items[:5], item(16, 1000, 70), *OLD.items[5:]))
QUICK = "bandwidth=1000000&latency=0.01&jitter=0&decoding=0.5"


class Leave(Exception):
    pass


@contextmanager
def on_board(modem, state, keys=None, **options):
    """A receiver with no plant, in a thread."""
    leaving = threading.Event()

    def serve(onboard):
        receive = onboard._port.receive

        def receive_or_leave(timeout):
            if leaving.is_set():
                raise Leave
            return receive(timeout)

        onboard._port.receive = receive_or_leave
        with suppress(Leave):
            list(onboard.transfers())

    with open_onboard("", keys, modem, state, **options) as onboard:
        thread = threading.Thread(target=serve, args=[onboard])
        thread.start()
        try:
            yield
        finally:
            leaving.set()
            thread.join()


@pytest.fixture
def copter():
    stand_in = StandIn()
    stand_in.heartbeat_seconds = 0.03
    stand_in.speed_up = 8
    stand_in.armed = True
    with Served(stand_in) as served:
        yield served


def in_cruise(autopilot):
    return until(lambda: autopilot.current >= 2)


@pytest.mark.parametrize("scheme", BENCHES)
def test_a_mission_its_edit_and_the_orders_over_each_modem(scheme, copter, tmp_path):
    autopilot = copter.stand_in
    make_keys(tmp_path / "key")
    with BENCHES[scheme](tmp_path) as bench:
        operator = MissionOperator(modem=bench.url("transmitter"), key=tmp_path / "key")
        with on_board(
            bench.url("receiver"), None, load_keys(tmp_path / "key"), autopilot=copter.url, report_every=1
        ):
            whole = operator.send(OLD)
            assert whole.state == "confirmed" and len(autopilot.flown) == 7 and len(autopilot.lists[1]) == 4
            assert operator.start().report.mode == "AUTO" and in_cruise(autopilot)
            edit = operator.replace(EDIT)
            assert edit.commands[0].bits < whole.commands[0].bits / 2
            assert len(autopilot.flown) == 8 and edit.report.mode == "AUTO"
            stop = operator.stop()
            assert stop.report.mode == "BRAKE" and stop.status["battery"] == 87
            assert operator.return_home().report.mode == "RTL"
            assert next(one for one in operator.reports() if one.mode == "RTL").track


class Mailbox:
    """Holds the operator's frames until the test lets them through, in any order and any number of times."""

    def __init__(self, folder, copter, keyed):
        self.folder, self.copter = folder, copter
        self.key = folder / "key" if keyed else None
        if keyed:
            make_keys(self.key)
        self.modem = f"folder://{folder}/boat?{QUICK}"
        self.delivered = 0

    def receiver(self):
        keys = self.key and load_keys(self.key)
        return on_board(self.modem, self.folder / "seen", keys, autopilot=self.copter.url)

    def operator(self, place="boat", **options):
        modem = f"folder://{self.folder}/{place}?{QUICK}&mtu=2000" + "&mailbox=0.05" * (place != "boat")
        return MissionOperator(modem=modem, key=self.key, state=self.folder / "sent", **options)

    def hold(self, method, *arguments):
        """The frame of a call that leaves as soon as that is queued."""
        outbox = self.folder / "shore/to-receiver"
        operator = self.operator("shore", timeout=0.01)
        assert getattr(operator, method)(*arguments).state == "queued, not confirmed"
        (path,) = outbox.glob("*.frame")
        frame = path.read_bytes()
        path.unlink()
        return frame

    def deliver(self, *frames):
        """Gives the status once all has been dealt with."""
        inbox = self.folder / "boat/to-receiver"
        for frame in frames:
            self.delivered += 1
            (inbox / "draft").write_bytes(frame)
            (inbox / "draft").rename(inbox / f"{self.delivered:03}.frame")
        until(lambda: not any(inbox.glob("*.frame")))
        return until(lambda: not (status := self.operator().status().status)["busy"] and status)


@pytest.mark.parametrize("keyed", [False, True])
@pytest.mark.long
def test_late_reordered_and_repeated_orders_and_a_restart(keyed, copter, tmp_path):
    box = Mailbox(tmp_path, copter, keyed)
    with box.receiver():
        mission, start = box.hold("send", OLD), box.hold("start")
        assert len(start) <= (19 if keyed else 14)
        assert box.deliver(mission, start, mission, start)["mode"] == "AUTO" and in_cruise(copter.stand_in)
        late_start, stop, edit = box.hold("start"), box.hold("stop"), box.hold("replace", EDIT)
        assert len(stop) == (12 if keyed else 7)
        assert box.deliver(edit)["mode"] == "AUTO"
        assert box.deliver(stop, late_start, start)["mode"] == "BRAKE"  # a later mission voids no stop
    with box.receiver():
        until(lambda: box.deliver()["autopilot"] == "present")
        assert box.deliver(late_start, start, mission)["mode"] == "BRAKE" and len(copter.stand_in.flown) == 8
        copter.stand_in.position[0] = 1e5  # so that the return does not end in a landing
        old_stop, go_home = box.hold("stop"), box.hold("return_home")
        assert box.deliver(go_home)["mode"] == box.deliver(old_stop, stop)["mode"] == "RTL"
        stale = box.hold("start", 0.3)
        time.sleep(0.4)
        assert box.deliver(stale)["mode"] == "RTL"
        assert box.deliver(box.hold("start"))["mode"] == "AUTO"


def test_the_operator_learns_of_a_refusal_at_once_or_from_a_later_status(copter, tmp_path):
    box = Mailbox(tmp_path, copter, False)
    bad = survey(extra=[item(195, 5)])
    with box.receiver():
        operator = box.operator(plan=tmp_path / "plan")
        operator.send(OLD)
        with pytest.raises(OrderError, match="refused mission item 6: UNSUPPORTED"):
            operator.replace(bad)
        assert operator.held == OLD
        status = box.deliver(box.hold("send", bad))
        assert "item 6" in status["refusal"] and status["mission_is_ours"]
        box.operator().send(survey(2))
        with pytest.raises(OrderError, match="holds another mission.*delete") as refused:
            box.operator(plan=tmp_path / "plan").replace(EDIT)
        assert refused.value.refusal.cause == Cause.OTHER_BASE
        with pytest.raises(OrderError, match="does not hold the mission that the start names"):
            box.operator(plan=tmp_path / "plan").start()


def test_delivered_alone_is_no_success(copter, tmp_path):
    box = Mailbox(tmp_path, copter, False)
    copter.stand_in.says = lambda message: False
    with box.receiver():
        with pytest.raises(DeliveryError, match="arrived, but is not confirmed.*an autopilot to be heard"):
            box.operator(patience=0.01).send(OLD)
        assert box.operator().status().status["autopilot"] == "not heard yet"
        copter.stand_in.says = lambda message: True
        assert box.deliver()["mission_is_ours"] and box.operator().start().report.mode == "AUTO"


def test_damaged_records_put_no_vehicle_out_of_reach(copter, tmp_path):
    box, notes = Mailbox(tmp_path, copter, False), []
    with box.receiver():
        box.operator().send(OLD)
    for name in ("seen.mission", "seen.orders", "sent.vehicle"):
        (tmp_path / name).write_text((tmp_path / name).read_text()[:-9])
    with box.receiver():
        operator = box.operator(note=notes.append)
        assert not operator.stop().status["mission_is_ours"] and "damaged" in notes[0]
        assert operator.start().report.mode == "AUTO"


def test_a_receiver_that_leaves_ends_its_upload_first(copter, tmp_path):
    box = Mailbox(tmp_path, copter, False)
    autopilot = copter.stand_in
    losses = [3]
    autopilot.hears = lambda one: (
        not (one.get_type() == "MISSION_ITEM_INT" and one.seq in losses and losses.pop())
    )
    with box.receiver():
        (tmp_path / "boat/to-receiver/0.frame").write_bytes(box.hold("send", OLD))
        until(lambda: not losses)
    assert len(autopilot.flown) == 7 and autopilot.mode == "manual"


def test_a_stop_does_not_wait_for_a_mission_to_be_decoded(copter, tmp_path, monkeypatch):
    def decode_once_stopped(*arguments):
        decoding.set()
        until(lambda: copter.stand_in.mode == "hold")
        return read_mission(*arguments)

    box, decoding = Mailbox(tmp_path, copter, False), threading.Event()
    with box.receiver():
        box.operator().send(OLD)
        box.operator().start()
        monkeypatch.setattr("sparsecmd.vehicle.mission_receiver.read_mission", decode_once_stopped)
        (tmp_path / "boat/to-receiver/0.frame").write_bytes(box.hold("replace", EDIT))
        assert decoding.wait(PATIENCE)
        assert box.deliver(box.hold("stop"))["mode"] == "BRAKE" and len(copter.stand_in.flown) == 8


def test_the_duty_cycle_runs_on_from_one_call_to_the_next_but_holds_up_no_stop(tmp_path):
    def frames_after(method, *arguments):
        deadline = time.monotonic() + 0.4
        operator = MissionOperator(modem=modem, give_way=lambda: time.monotonic() > deadline)
        with suppress(DeliveryError):
            getattr(operator, method)(*arguments)
        return len(sent)

    sent = []
    modem = f"folder://{tmp_path}?bandwidth=10000&duty_cycle=0.0001"
    with patch("sparsecmd.link.modems.folder.Folder.send", sent.append):
        until(lambda: frames_after("status"))
        assert frames_after("status") == 1
        until(lambda: frames_after("stop") == 2)


def test_a_mission_gives_way_while_it_is_encoded(tmp_path):
    operator = MissionOperator(modem=f"folder://{tmp_path}/boat", give_way=lambda: True)
    with pytest.raises(DeliveryError, match="before it was sent"):
        operator.send(OLD)


def test_a_receiver_with_no_clock_goes_by_the_autopilots_gps(copter, tmp_path, monkeypatch):
    monkeypatch.setattr("sparsecmd.vehicle.autopilot.time", lambda: 86.0)
    copter.stand_in.gps_epoch = time.time() - time.monotonic()
    box = Mailbox(tmp_path, copter, False)
    with box.receiver():
        assert box.operator().send(OLD).notes[-1] == "the vehicle is in STABILIZE, and waits for a start"
        assert box.operator().start().report.mode == "AUTO"
        copter.stand_in.gps_epoch -= 3600
        until(lambda: "clock is 3" in "".join(box.operator().status().notes))


def test_an_autopilot_on_a_serial_port_that_comes_late(tmp_path, monkeypatch):
    monkeypatch.setattr("sparsecmd.vehicle.autopilot.FIRST_WORD_SECONDS", 0)
    monkeypatch.setattr("sparsecmd.link.mavlink_line.REOPEN_SECONDS", 0.05)
    autopilot, notes = StandIn("px4"), []
    autopilot.heartbeat_seconds = 0.03

    class Wired(Bench):
        sides = ("receiver",)

        def take(self, side, data):
            self.give(side, autopilot.step(time.monotonic(), data))

        def tick(self):
            self.take("receiver", b"")

    modem = f"folder://{tmp_path}/boat?{QUICK}"
    with on_board(
        modem, tmp_path / "seen", autopilot=f"mavlink://{tmp_path}/receiver?baud=921600", note=notes.append
    ):
        until(lambda: notes)
        with Wired(tmp_path):
            assert MissionOperator(modem=modem).send(OLD).status["firmware"] == "PX4"
    assert "trying again" in notes[0] and len(autopilot.flown) == 7


def test_missions_and_reports_in_python_over_the_emulated_link(system, copter):
    system.link("--profile", "iridium", "--loss", "0.1", "--virtual-clock")
    system.start("receive", "--connect", system.address, "--autopilot", copter.url, "--report-every", 1)
    operator = MissionOperator(connect=system.address)
    assert operator.send(OLD).transfer.credits >= 2 and operator.start().state == "confirmed"
    # A report has only the last fix if no whole second has ended since the one before.
    assert any(len(report.track) == 10 for report in islice(operator.reports(), 1, 8))


def test_a_program_receives_missions_and_three_processes_carry_one(tmp_path):
    modem = f"folder://{tmp_path}/boat?{QUICK}"
    with ThreadPoolExecutor() as pool:
        got = pool.submit(lambda: list(islice(receive_missions(modem=modem, timeout=PATIENCE), 2)))
        operator = MissionOperator(modem=modem)
        sent = operator.send(OLD, corridor=2).commands[0].mission
        assert operator.replace(EDIT).state == "confirmed"
        assert got.result() == [sent, EDIT] and sent != OLD
    link = {"profile": "whoi", "loss": 0.2, "virtual_clock": True}
    result = run(OLD, **link)
    assert result.command.mission == OLD and result.transfer.retransmissions > 0
    with pytest.raises(DeliveryError, match="did not arrive"):
        run(OLD, one_way=True, loss=1, virtual_clock=True)


def test_a_plants_operator_sends_replaces_stops_and_hears(system):
    system.link("--virtual-clock")
    system.receive()
    operator = PlantOperator(PLANT, connect=system.address)
    design = {"method": "l2", "mu": 0.01, "step": 0.1}
    with pytest.raises(InputError, match="no plan to replace"):
        operator.replace(([0, 50], [1, 0]), at=30, **design)
    assert operator.send(([0, 50, 100], [0, 1, 1]), **design).state == "confirmed"
    assert operator.replace(([0, 50], [1, 0]), at=60, **design).commands[0].placement.at == 60
    assert next(operator.reports(every=1))["state"] in ("waiting", "joining", "following")
    assert operator.stop().state == "confirmed" and operator.status().status["state"].startswith("stop")


def test_reports_come_unasked_and_a_replayed_one_is_dropped(copter, tmp_path):
    make_keys(key := tmp_path / "key")
    modem = f"folder://{tmp_path}/boat?{QUICK}"
    inbox = tmp_path / "boat/to-transmitter"
    operator = MissionOperator(modem=modem, key=key)
    with on_board(modem, None, load_keys(key), autopilot=copter.url, report_every=1):
        operator.send(OLD)
        operator.start()
        frame = until(lambda: next(inbox.glob("*.frame"), None)).read_bytes()
        reports = list(islice((one for one in operator.reports() if len(one.track) > 1), 2))
    assert len(frame) <= 50 and reports[0].time < reports[1].time
    last = reports[-1]
    assert (last.mode, last.armed, last.battery, len(last.track), last.error) == ("AUTO", True, 87, 10, 5)
    list(operator.reports(seconds=0.1))
    (inbox / "again.frame").write_bytes(frame)
    (inbox / "forged.frame").write_bytes(frame[:1] + b"\xff" + frame[2:])
    assert list(MissionOperator(modem=modem, key=key).reports(seconds=0.2)) == []


def test_the_command_line_carries_a_mission_and_its_edit_to_a_file(system, tmp_path):
    for name, mission in (("old", OLD), ("edit", EDIT), ("other", survey(2))):
        save_mission(mission, f"{name}.waypoints")
    modem = ("--modem", f"folder://{tmp_path}/link?{QUICK}")

    def transmit(*words, status=0):
        out, err = system.call("transmit", *words, *modem, "--json", status=status)
        return (json.loads(out) if out else None), err

    with on_board(modem[1], None, waypoints="got.plan"):
        whole, said = transmit("old.waypoints", "--plan", "held", "--rms", 1)
        assert "--rms has no effect" in said and whole["delivery"]["state"] == "confirmed"
    with on_board(modem[1], None, waypoints="got.plan"):
        edit, _ = transmit("edit.waypoints", "--plan", "held")
        assert edit["carried"]["edit"] and edit["payload_bits"] < whole["payload_bits"] / 2
        assert [one.parameters[4:] for one in load_mission("got.plan")] == [
            one.parameters[4:] for one in EDIT
        ]
        transmit("other.waypoints")
        assert "holds another mission" in transmit("old.waypoints", "--plan", "held", status=1)[1]
        assert transmit("--status")[0]["status"]["autopilot"] == "none"
        assert "does not hear an autopilot" in transmit("--stop", status=1)[1]
        assert "only one of them has a plant" in transmit(PLANT, "--stop", status=1)[1]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("transmit", "give a MISSION"),
        ("transmit --start --stop", "not allowed with"),
        (f"transmit {PLANT} --start", "takes no PLANT"),
        ("transmit m.waypoints --start", "takes no MISSION"),
        ("transmit m.waypoints --start-at +5", "--start-at needs a plant"),
        ("receive", "give one of"),
        (f"receive {PLANT} --waypoints x.plan", "give one of"),
        ("receive --autopilot udp://127.0.0.1:1", "cannot use the autopilot"),
        ("receive --autopilot mavlink+udp://127.0.0.1:1?mtu=3", "it has baud, vehicle"),
        ("receive --autopilot mavlink:///dev/null --report-every 0", "above 0"),
        ("receive --autopilot mavlink:///dev/null --modem folder://x?mtu=16", "at least 24 bytes"),
        ("gateway --station mavlink+udp://127.0.0.1", "needs HOST:PORT"),
        ("gateway --station mavlink+udpin://0.0.0.0:14550", "needs --insecure"),
    ],
)
def test_a_mistake_is_named(system, monkeypatch, words, cause):
    monkeypatch.setattr("sparsecmd.link.mavlink_line.MavlinkLine.open", lambda line: pytest.fail("opened"))
    save_mission(OLD, "m.waypoints")
    assert cause in system.call(*words.split(), status=2)[1]


@pytest.mark.cold
def test_the_receiver_with_an_autopilot_loads_no_encoder(system, copter):
    words = ["receive", "--modem", f"folder://link?{QUICK}", "--autopilot", copter.url, "--count", "1"]
    script = (
        f"import sys; from sparsecmd.cli import main; main({words}); print(*sys.modules, file=sys.stderr)"
    )
    receiver = system.spawn([sys.executable, "-c", script])
    MissionOperator(modem=words[2]).send(OLD)
    loaded = set(receiver.finish()[1].split())
    assert "pymavlink" in loaded and not loaded & {"numba", "scipy.optimize", "sparsecmd.transmitter"}
