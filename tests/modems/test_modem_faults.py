"""Every driver, on a clean line and a bad one. A fault ends in recovery or a clear message."""

import random
import select
import socket
import threading
import time
from contextlib import suppress

import pytest
from modem_ends import receiving, send
from modem_stand_ins import BENCHES, QUICK, Micromodems, Radios, Satellite, post
from processes import PATIENCE, until

from sparsecmd.common.errors import DeliveryError
from sparsecmd.common.protocol import padding
from sparsecmd.common.protocol.events import Frame, Response
from sparsecmd.link.modems import folder, iridium, modem_settings, open_modem, worker

# The delimiters of every framing, and zeros at the end, which padding must not disturb.
AWKWARD = b"\xc0\xdb\xdc\xfd\r\nOK\r\n$*\0\0"
SHORT, LONG = b"\x01\0", random.Random(0).randbytes(280) + AWKWARD
KEY = bytes(range(32))
CALM = {"decoding": PATIENCE}  # so that a stall of this machine is never taken for a loss


def hasty(bench):
    """Timers for a test that loses frames. If they are too short, that only adds retries."""
    return {"decoding": 0.05} | ({"patience": 0.15} if bench.scheme in ("micromodem", "iridium") else {})


def calm(bench):
    return CALM | ({"patience": PATIENCE} if bench.scheme in ("micromodem", "iridium") else {})


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(worker, "RETRY_SECONDS", 0.02)
    monkeypatch.setattr(iridium, "SESSION_PATIENCES", 2)
    monkeypatch.setattr(folder, "POLL_SECONDS", 0.01)


@pytest.fixture(params=BENCHES)
def bench(request, tmp_path):
    with BENCHES[request.param](tmp_path) as running:
        yield running


def test_on_a_clean_link_nothing_is_sent_twice(bench):
    with receiving(bench.url("receiver", **calm(bench))) as far:
        until(lambda: bench.scheme != "mavlink" or bench.seen["receiver"])
        transfer = send(bench.url("transmitter", **calm(bench)), [SHORT, AWKWARD, LONG])
    assert far.played == [SHORT, AWKWARD, LONG] and not far.notes
    assert transfer.forward.payload_bits == 8 * len(SHORT + AWKWARD + LONG)
    assert transfer.forward.repeat_bits == transfer.forward.acknowledgement_bits == 0
    assert transfer.back.frames == 3


def test_other_peoples_traffic_changes_nothing(bench):
    bench.crowded = True
    with receiving(bench.url("receiver", **hasty(bench)), KEY) as far:
        send(bench.url("transmitter", **hasty(bench)), [SHORT, LONG], key=KEY)
    assert far.played == [SHORT, LONG]


def test_a_damaged_line_only_delays(bench):
    bench.damage = {"micromodem": 0.001, "folder": 0.01}.get(bench.scheme, 0.005)  # as each is wordy
    sent = []
    with receiving(bench.url("receiver", **hasty(bench))) as far:
        while bench.damaged < 4:
            sent += [bytes([len(sent)]) + AWKWARD, LONG[:60]]
            send(bench.url("transmitter", **hasty(bench)), sent[-2:])
    assert far.played == sent


@pytest.mark.parametrize("side", ["transmitter", "receiver"])
def test_a_port_that_is_pulled_out_in_a_transfer_is_opened_again(bench, side):
    if bench.scheme == "iridium" and side == "transmitter":
        pytest.skip("the shore has a folder, not a port")
    notes, steps = [], []
    with receiving(bench.url("receiver", **hasty(bench))) as far:
        said = notes if side == "transmitter" else far.notes

        def plug_in_once_missed():
            until(lambda: said)
            bench.plug_in(side)

        def meanwhile():
            if far.played and not steps:
                bench.pull_out(side)
                steps.append(threading.Thread(target=plug_in_once_missed))
                steps[0].start()

        url = bench.url("transmitter", **hasty(bench))
        send(url, [SHORT, LONG, AWKWARD], note=notes.append, meanwhile=meanwhile)
        steps[0].join()
    assert far.played == [SHORT, LONG, AWKWARD]
    assert "trying again" in said[0] and any("works again" in note for note in said)


def test_a_port_that_stays_out_is_named(bench):
    notes = []
    with open_modem(bench.url("receiver"), "receiver", notes.append) as port:
        until(lambda: port.receive(None))
        bench.pull_out("receiver")
        until(lambda: port.receive(None) is None and notes)
        with pytest.raises(
            DeliveryError, match=f"timed out after 0.3 s: the modem at {bench.folder}/receiver: "
        ):
            until(lambda: port.receive(0.3))


def test_a_modem_that_never_answers_is_named(bench):
    side = bench.sides[0] if bench.sides else "transmitter"
    bench.dead.add(side)
    talks = bench.scheme in ("micromodem", "iridium")
    cause = "is it on, and at 19200 baud" if talks else "nothing from the receiver through"
    with pytest.raises(DeliveryError, match=cause):
        send(bench.url(side, **hasty(bench)), [SHORT], timeout=0.5)


def test_a_missing_wrong_or_busy_port_is_named_at_once(tmp_path):
    (tmp_path / "file").touch()
    for scheme, cause in (("serial", "it is not a serial port"), ("folder", "file is not a folder")):
        with pytest.raises(DeliveryError, match=cause):
            send(f"{scheme}://{tmp_path}/file", [SHORT])
    with pytest.raises(DeliveryError, match="cannot open .*/absent: No such file"):
        send(f"serial://{tmp_path}/absent", [SHORT])
    with (
        Radios(tmp_path) as bench,
        open_modem(bench.url("transmitter"), "transmitter"),
        pytest.raises(DeliveryError, match="another program is using it"),
    ):
        send(bench.url("transmitter"), [SHORT])


@pytest.mark.parametrize("kind", [Micromodems, Satellite])
def test_a_modem_that_resets_is_set_up_again(kind, tmp_path):
    class Resetting(kind):
        countdown = 0

        def take(self, side, data):
            self.countdown -= 1
            self.reset(side) if self.countdown == 0 else super().take(side, data)

    # A reset just after a session loses its message, which Iridium's own timers repeat after minutes.
    soon_again = {"latency": 0.5, "jitter": 0} if kind is Satellite else {}
    with Resetting(tmp_path) as bench, receiving(bench.url("receiver", **hasty(bench))) as far:
        for step in range(1, 5):  # at each step of a dialogue
            bench.countdown = step
            send(bench.url("transmitter", **hasty(bench), **soon_again), [bytes([step])])
    assert far.played == [b"\1", b"\2", b"\3", b"\4"]


def test_each_end_reads_a_frame_of_the_other_whose_check_ends_in_zero(bench):
    paths = [modem_settings(bench.url(side)).spec for side in ("transmitter", "receiver")]
    for sending, hearing in (paths, paths[::-1]):
        assert b"\x87\0" in padding.readings(padding.pad(Frame(b"\x87\0", "ack"), sending).data, hearing)


def test_the_count_is_what_went_to_the_modem(tmp_path):
    with Radios(tmp_path) as bench, receiving(bench.url("receiver", overhead=5)):
        transfer = send(bench.url("transmitter", overhead=5, **CALM), [SHORT, LONG])
    assert transfer.wire_bits == 8 * sum(bench.written.values())


def test_the_duty_cycle_is_kept(tmp_path):
    with Radios(tmp_path) as bench:
        began = time.monotonic()
        url = bench.url("transmitter", bandwidth=64_000, mtu=64, duty_cycle=0.1, one_way=1)
        frames = send(url, [LONG]).frames
    assert len(frames) > 4 and time.monotonic() - began > 10 * sum(one.bits for one in frames[:-1]) / 64_000


def test_a_slow_decoder_causes_no_repeat(tmp_path):
    with Radios(tmp_path) as bench, receiving(bench.url("receiver"), decode=lambda: time.sleep(0.5)):
        assert send(bench.url("transmitter", **CALM), [SHORT]).forward.frames == 1


def test_a_micromodem_receipt_is_a_mini_packet(tmp_path):
    with Micromodems(tmp_path) as bench, receiving(bench.url("receiver", **calm(bench))):
        send(bench.url("transmitter", **calm(bench)), [AWKWARD])
    assert bench.packets == [("transmitter", "packet"), ("receiver", "mini-packet")]


def test_iridium_opens_no_session_in_vain_and_waits_for_the_sky(tmp_path):
    with Satellite(tmp_path) as bench, receiving(bench.url("receiver", **calm(bench))) as far:
        until(lambda: bench.sessions)
        bench.failures += [32, 18]
        send(bench.url("transmitter", **CALM), [AWKWARD])
    assert far.played == [AWKWARD] and "can the antenna see the sky?" in far.notes[0]
    moved = [(bool(up), bool(down)) for up, down in bench.sessions]
    assert moved == [(False, False), (False, True), (True, False)]


def test_iridium_finds_a_message_whose_ring_it_missed(tmp_path):
    with Satellite(tmp_path) as bench, receiving(bench.url("receiver", check=0.3)) as far:
        until(lambda: bench.sessions)
        bench.rings = False
        send(bench.url("transmitter"), [AWKWARD])
    assert far.played == [AWKWARD]


def test_a_command_that_has_failed_is_not_left_in_the_folder_to_play_later(tmp_path):
    with pytest.raises(DeliveryError):
        send(f"folder://{tmp_path}?{QUICK}&decoding=0", [SHORT], retries=2)
    assert list((tmp_path / "to-receiver").iterdir()) == []


def test_a_command_in_a_mailbox_is_queued_once_whatever_earlier_runs_left(tmp_path):
    (tmp_path / "to-transmitter").mkdir()
    post(tmp_path / "to-transmitter", b"")
    transfer = send(f"folder://{tmp_path}?profile=iridium&{QUICK}&decoding=0", [AWKWARD], timeout=0.5)
    assert (transfer.packets, transfer.credits, len(list(tmp_path.glob("to-receiver/*")))) == (1, 1, 1)


def test_a_slow_transmitter_hears_that_its_frame_is_queued_before_it_hears_of_silence(tmp_path):
    with open_modem(f"folder://{tmp_path}?profile=iridium", "transmitter") as port:
        until(lambda: port.receive(None))
        port.answer(Response((Frame(SHORT, "data"),)))
        until(lambda: list(tmp_path.glob("to-receiver/*.frame")))
        assert until(lambda: port.receive(0.0)).event.kind == "drained"


def test_a_folder_leaves_alone_what_is_no_frame(tmp_path):
    url, inbox = f"folder://{tmp_path}?{QUICK}", tmp_path / "to-receiver"
    (inbox / "folder.frame").mkdir(parents=True)
    (inbox / "half.part").write_bytes(b"\1")
    post(inbox, bytes(100_000))
    with receiving(url) as far:
        send(url, [SHORT])
    assert far.played == [SHORT] and {path.name for path in inbox.iterdir()} == {"folder.frame", "half.part"}


def test_mavlink_goes_over_udp():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{probe.getsockname()[1]}?{QUICK}&decoding=0.05"
    with receiving(f"mavlink+udpin://{place}") as far:
        send(f"mavlink+udp://{place}", [LONG])
    assert far.played == [LONG]


@pytest.mark.parametrize("scheme", ["kiss", "mavlink"])
def test_tcp_is_connected_again_after_its_server_hangs_up(scheme):
    def serve():
        """Repeats all that either client says to the other."""
        server.accept()[0].close()
        with server.accept()[0] as first, server.accept()[0] as second:
            peers = {first: second, second: first}
            with suppress(OSError):
                while data := (speaker := select.select(peers, [], [])[0][0]).recv(4096):
                    peers[speaker].sendall(data)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        url = f"{scheme}+tcp://127.0.0.1:{server.getsockname()[1]}?{QUICK}&decoding=0.05"
        with receiving(url) as far:
            send(url, [LONG])
    assert far.played == [LONG] and "trying again" in far.notes[0]
