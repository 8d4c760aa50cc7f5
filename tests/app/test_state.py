"""The state files' rules, and a stop that none of them may hold up."""

import json
import os
import stat
import time
from contextlib import suppress

import pytest
from cockpit import square, survey
from processes import PLANT

from sparsecmd import DeliveryError, InputError, Mission, MissionOperator, PlantOperator
from sparsecmd.common.codec.report import Home, Report, ReportWriter, mission_name
from sparsecmd.common.protocol.header import take_header
from sparsecmd.files import write_atomic
from sparsecmd.ground.right_of_way import modem_place
from sparsecmd.state.held import load_held
from sparsecmd.state.keys import make_keys
from sparsecmd.state.store import StateFile
from sparsecmd.state.vehicle_record import UploadFate, VehicleRecord

OLD, NEW = survey(2), survey(3)


def queued(folder, call, kind=MissionOperator, *arguments, **options):
    """The frame that `call(operator)` leaves in a mailbox."""
    modem = f"folder://{folder}/box?mailbox=0.05&mtu=2000&latency=0.01"
    assert call(kind(*arguments, modem=modem, timeout=0.01, **options)).state == "queued, not confirmed"
    (path,) = (folder / "box/to-receiver").glob("*.frame")
    frame = path.read_bytes()
    path.unlink()
    return frame


@pytest.fixture
def synced(monkeypatch):
    """For each sync, whether it was of a folder."""
    found = []
    monkeypatch.setattr(os, "fsync", lambda file: found.append(stat.S_ISDIR(os.fstat(file).st_mode)))
    return found


def test_a_file_is_synced_and_then_its_folder(tmp_path, synced):
    write_atomic(tmp_path / "file", "text")
    assert synced == [False, True]


def test_a_removal_is_synced(tmp_path, synced):
    StateFile(tmp_path / "file", "flight").remove()
    assert synced == [True]


def test_new_keys_are_synced(tmp_path, synced):
    make_keys(tmp_path / "key")
    assert synced == [False, False, True]


@pytest.mark.parametrize("text", ["", "[]", '{"sparsecmd": "plan", "version": 1}', '{"sparsecmd": "key"}'])
def test_damage_is_an_error_or_a_warning_and_the_file_is_kept(tmp_path, text):
    file, notes = StateFile(tmp_path / "file", "plan"), []
    file.path.write_text(text)
    with pytest.raises(InputError, match="file.*damaged"):
        file.load(lambda fields: fields["items"])
    assert file.recover(lambda fields: fields["items"], notes.append) is None
    assert len(notes) == 1
    assert file.path.read_text() == text


@pytest.mark.parametrize("name", ["stop", "return", "land"])
def test_a_halt_goes_though_the_file_of_numbers_is_damaged(tmp_path, name):
    notes = []
    make_keys(tmp_path / "key")
    (tmp_path / "key.sent").write_text("{")
    queued(tmp_path, lambda operator: operator.order(name), key=tmp_path / "key", note=notes.append)
    assert "not on record" in notes[0]
    with pytest.raises(InputError, match="damaged"):
        MissionOperator(key=tmp_path / "key").order("disarm")


@pytest.mark.parametrize("setting", ["start_at", "expires"])
@pytest.mark.parametrize("when", [lambda: time.time() + 60, lambda: "+60"], ids=["absolute", "relative"])
def test_a_plants_stop_has_no_time_though_the_operator_has(tmp_path, monkeypatch, setting, when):
    def stop_later(operator):
        later = time.time() + 100
        monkeypatch.setattr(time, "time", lambda: later)
        return operator.stop()

    header = take_header(queued(tmp_path, stop_later, PlantOperator, PLANT, **{setting: when()}))[0]
    assert header.stop
    assert not header.timed


def test_a_landing_goes_though_the_operators_expiry_has_passed(tmp_path, monkeypatch):
    def land_later(operator):
        monkeypatch.setattr(time, "time", lambda: later)
        return operator.order("land")

    later = time.time() + 100
    frame = queued(tmp_path, land_later, expires=later - 50)
    assert take_header(frame, later)[0].expires == pytest.approx(later + 900, abs=1)


def test_a_status_needs_no_plan_file_yet(tmp_path):
    assert queued(tmp_path, PlantOperator.status, PlantOperator, PLANT, plan=tmp_path / "plan")


@pytest.mark.parametrize(("name", "takes_it"), [("land", True), ("disarm", False)])
def test_a_landing_takes_the_modem_as_a_stop_does(tmp_path, monkeypatch, name, takes_it):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    with suppress(DeliveryError):
        queued(tmp_path, lambda operator: operator.order(name))
    assert any((tmp_path / "sparsecmd").glob("*.stop")) == takes_it


def test_a_landing_goes_ahead_of_what_waits_in_the_mailbox(tmp_path):
    waiting = tmp_path / "box/to-receiver/0.frame"
    waiting.parent.mkdir(parents=True)
    waiting.write_bytes(b"a start")
    operator = MissionOperator(modem=f"folder://{tmp_path}/box?mailbox=0.05&latency=0.01", timeout=0.01)
    operator.order("land")
    assert [path.suffixes for path in waiting.parent.iterdir()] == [[".stop", ".frame"]]


def test_a_device_has_one_name_though_its_path_has_colons(tmp_path):
    (tmp_path / "pci-0000:00:14.0-usb-0:2:1.0-port0").symlink_to(tmp_path / "ttyUSB0")
    by_path = modem_place(f"serial://{tmp_path}/pci-0000:00:14.0-usb-0:2:1.0-port0")
    assert by_path == modem_place(f"serial://{tmp_path}/ttyUSB0")
    assert modem_place("kiss+tcp://127.0.0.1:8001") == "127.0.0.1:8001"


def upload(record, mission, fate):
    record.begin_upload(mission)
    record.end_upload(mission, fate)


def body(mission, time=1, writer=None, **fields):
    report = Report(time, "present", mission=mission_name(mission), **fields)
    return (writer or ReportWriter()).write(report, mission, 46)


@pytest.mark.parametrize(
    ("fate", "expected", "planned"),
    [
        (UploadFate.CONFIRMED, NEW, NEW),
        (UploadFate.PENDING, NEW, NEW),
        (UploadFate.UNKNOWN, NEW, OLD),
        (UploadFate.REFUSED, OLD, OLD),
        (UploadFate.NOT_SENT, OLD, OLD),
    ],
)
def test_the_record_and_the_plan_file_follow_an_upload(tmp_path, fate, expected, planned):
    record = VehicleRecord(tmp_path / "sent", print, tmp_path / "plan")
    upload(record, OLD, UploadFate.CONFIRMED)
    upload(record, NEW, fate)
    assert VehicleRecord(tmp_path / "sent", print).expected == expected
    assert load_held(tmp_path / "plan") == planned


@pytest.mark.parametrize("on_board", [OLD, NEW], ids=["failed", "loaded"])
def test_a_later_answer_settles_a_pending_upload(tmp_path, on_board):
    record = VehicleRecord(tmp_path / "sent", print, tmp_path / "plan")
    upload(record, OLD, UploadFate.CONFIRMED)
    upload(record, NEW, UploadFate.PENDING)
    record.hear_answer(body(on_board), arrived_last=True)
    assert (record.held, record.sent) == (on_board, None)
    assert load_held(tmp_path / "plan") == on_board


def test_home_is_kept_from_one_program_to_the_next(tmp_path):
    writer, home = ReportWriter(), Home(47.39774, 8.54559, 488.1)
    for second in range(1, 6):
        report = VehicleRecord(tmp_path / "sent", print).hear_unasked(body(OLD, second, writer, home=home))
        assert report.home == home


@pytest.mark.parametrize("home", [[1, 2], "abc", [1e400, 0, 0], {"a": 1}])
def test_a_damaged_home_is_forgotten(tmp_path, home):
    VehicleRecord(tmp_path / "sent", print).hear_unasked(body(OLD))
    file = tmp_path / "sent.vehicle"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"home": home}))
    report = VehicleRecord(tmp_path / "sent", print).report
    assert report is None or report.home is None


def test_a_lone_fence_is_sent_whole_and_recorded_beside_the_waypoints(tmp_path):
    fence = Mission(square(900))
    options = {"state": tmp_path / "sent", "plan": tmp_path / "plan"}
    alone = queued(tmp_path, lambda operator: operator.send(fence), state=tmp_path / "other")
    queued(tmp_path, lambda operator: operator.send(OLD), **options)
    beside = queued(tmp_path, lambda operator: operator.replace(fence), **options)
    assert beside[2:-4] == alone[2:-4]
    assert load_held(tmp_path / "plan") == Mission((*OLD.items, *fence.items))
