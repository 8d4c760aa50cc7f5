"""The three programs, each started alone, on real sockets."""

import itertools
import os
import signal
import socket
import stat
import threading
import time
from contextlib import suppress
from random import Random

import pytest
import zmq
from processes import FINGERPRINT, PATIENCE, PLANT, REFERENCE, until

from sparsecmd import encode
from sparsecmd.common.errors import DeliveryError
from sparsecmd.common.protocol.events import Event, Response
from sparsecmd.common.protocol.numbering import Counter
from sparsecmd.common.protocol.recipient import Recipient
from sparsecmd.common.protocol.sender import Sender
from sparsecmd.files import load_plant
from sparsecmd.ground.sending import Sending
from sparsecmd.link.emulator.channel import exchange
from sparsecmd.link.emulator.envelope import MAX_REPORT_BYTES, PortReport
from sparsecmd.link.emulator.port import Port
from sparsecmd.link.emulator.process import RESEND_SECONDS
from sparsecmd.link.emulator.sockets import _curve_pair, connected
from sparsecmd.link.settings import LinkSettings
from sparsecmd.state.keys import load_keys, make_keys
from sparsecmd.state.replay import ReplayCounter
from sparsecmd.transmitter.process import deliver

LOCKSTEP = ("--mtu", 8, "--queue", 1)  # several frames, and the link waits for both ends after each


def l2_command(step=0.1):
    return encode(PLANT, REFERENCE, method="l2", mu=0.01, step=step)


def listen(system, played, on_frame=lambda: None):
    """A bare receiving end in a thread, for payloads that are not commands."""

    def serve():
        recipient = Recipient(FINGERPRINT, lambda message, _: played.append(message.payload))
        with Port("receiver", system.address, None) as port:
            while (notice := port.receive(PATIENCE)) is None or notice.news != "finished":
                if notice:
                    on_frame()
                    port.answer(recipient.handle(notice.event) if notice.event else Response())
            port.answer(Response())

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    return thread


@pytest.mark.parametrize("order", list(itertools.permutations(["transmit", "link", "receive"])), ids="-".join)
def test_any_start_order(system, order):
    start = {
        "transmit": lambda: system.start(*system.transmit_words()),
        "link": lambda: system.link("--count", 1),
        "receive": lambda: system.receive("--count", 1),
    }
    started = {}
    for name in order:
        started[name] = start[name]()
        assert started[name].address() == system.address
    (sent,), (carried,), (received,) = (started[name].results() for name in start)
    assert received["quantized"] == sent["quantized"]
    assert sent["wire_bits"] == carried["wire_bits"] == 8 * (-(-sent["payload_bits"] // 8) + 8)


def test_a_missing_link_is_named_and_nothing_hangs(system):
    for process in (system.start(*system.transmit_words("--timeout", 0.3)), system.receive("--timeout", 0.3)):
        assert f"no answer from the link at {system.address}" in process.finish(1)[1]


def test_the_link_names_its_missing_ends(system):
    assert "transmitter or the receiver" in system.link("--timeout", 0.1).finish(1)[1]


@pytest.mark.parametrize("missing", ["receiver", "transmitter"])
def test_an_end_names_the_missing_other(system, missing):
    system.link()
    receive = ("receive", PLANT, "--connect", system.address)
    words = (*(system.transmit_words() if missing == "receiver" else receive), "--timeout", 0.4)
    # A link that stalls for that long is rightly named instead, so ask until it has kept up.
    until(lambda: f"not heard from the {missing}" in system.call(*words, status=1)[1])


@pytest.mark.parametrize(
    "fault",
    [
        {"loss": 0.4},
        {"burst_loss": 0.3},
        {"bit_errors": 0.005},
        {"duplicate": 0.5},
        {"reorder": 0.5},
        {"latency": 0.01, "jitter": 0.02},
        {"outages": [(0.01, 0.2)]},
        {"half_duplex": True, "latency": 0.02},
        {"duty_cycle": 0.2, "overhead": 13},
        {"queue": 1},
        {"one_way": True, "loss": 0.2},
    ],
    ids="-".join,
)
def test_each_fault_in_real_time_gives_the_counts_of_the_virtual_clock(system, fault):
    settings, flags = fault | {"mtu": 32, "bandwidth": 64_000, "seed": 3}, []
    for name, value in settings.items():
        words = {"outages": ["--outage", "0.01:0.2"]}.get(name, ["--" + name.replace("_", "-"), value])
        flags += words[:1] if value is True else words
    system.link(*flags)
    payloads, played, repair = [Random(0).randbytes(400), b"next"], [], 2 * fault.get("one_way", 0)
    receiver = listen(system, played)
    account = system.send(payloads, repair=repair)
    receiver.join(PATIENCE)
    sender = Sender(FINGERPRINT, payloads, Counter(), repair=repair)
    expected = exchange(sender, Recipient(FINGERPRINT, lambda *_: None), LinkSettings(**settings))
    assert played == payloads
    assert account["frames"] == expected.to_dict()["frames"]
    faultless = LinkSettings(mtu=32, bandwidth=64_000, one_way=settings.get("one_way", False))
    sender = Sender(FINGERPRINT, payloads, Counter(), repair=repair)
    clean = exchange(sender, Recipient(FINGERPRINT, lambda *_: None), faultless)
    has_struck = account["frames"] != clean.to_dict()["frames"]
    assert has_struck == ("queue" not in fault)  # a sender keeps within the queue, so that costs nothing


def test_the_link_really_holds_frames_for_their_airtime(system):
    system.link("--bandwidth", 50)
    receiver, began = listen(system, []), time.monotonic()
    account = system.send([b"x"])
    assert account["transfer_seconds"] == pytest.approx(account["wire_bits"] / 50) == 72 / 50
    assert time.monotonic() - began >= 72 / 50
    receiver.join(PATIENCE)


def test_ten_thousand_frames_to_a_stalled_reader(system):
    system.link("--mtu", 16, "--virtual-clock")
    payload, played, heard = Random(0).randbytes(110_200), [], itertools.count()
    receiver = listen(system, played, lambda: next(heard) == 100 and time.sleep(1.2 * RESEND_SECONDS))
    account = system.send([payload])
    receiver.join(PATIENCE)
    assert played == [payload] and account["forward"]["frames"] >= 10_000 and account["retransmissions"] == 0


def test_a_frozen_receiver_is_named_and_the_transfer_goes_on_when_it_thaws(system):
    system.link(*LOCKSTEP)
    receiver, command, frozen = system.receive("--count", 1), l2_command(), []
    sender = Sender(FINGERPRINT, [command.payload], Counter())

    def freeze(stage, fraction):
        if 0 < fraction < 1 and not frozen:
            receiver.send_signal(signal.SIGSTOP)
            frozen.append(os.waitpid(receiver.pid, os.WUNTRACED))

    def complaint():
        with pytest.raises(DeliveryError) as caught:
            deliver(sender, port, 0.4, freeze)
        return str(caught.value)

    with Port("transmitter", system.address, None) as port:
        until(lambda: "not heard from the receiver" in complaint() and frozen)
        receiver.send_signal(signal.SIGCONT)
        assert deliver(sender, port, PATIENCE, freeze)["retransmissions"] == 0
    assert receiver.results()[0]["payload_bits"] == command.bits


@pytest.mark.parametrize("victim", ["link", "receive"])
def test_a_process_killed_mid_transfer_and_restarted(system, victim):
    start = {"link": lambda: system.link(*LOCKSTEP), "receive": lambda: system.receive("--count", 1)}
    running = {name: starter() for name, starter in start.items()}
    command, killed = l2_command(), []

    def restart(stage, fraction):
        if 0 < fraction < 1 and not killed:
            running[victim].kill()
            killed.append(running[victim].wait())
            running[victim] = start[victim]()

    system.send([command.payload], progress=restart)
    (received,) = running["receive"].results()
    assert killed and received["payload_bits"] == command.bits


def test_a_transmitter_killed_mid_transfer_and_restarted(system):
    system.link(*LOCKSTEP)
    first, played, events = system.start(*system.transmit_words()), [], itertools.count()
    killed = threading.Event()

    def kill():
        if next(events) == 1:
            first.kill()
            first.wait()
            killed.set()

    receiver = listen(system, played, kill)
    assert killed.wait(PATIENCE)
    system.transmit("--step", 0.05)
    receiver.join(PATIENCE)
    assert played == [l2_command(step=0.05).payload]


def test_with_a_state_file_a_restarted_receiver_does_not_play_a_repeat(system):
    """The same message again is what a transmitter sends when the acknowledgement was lost."""
    system.link()
    for status in (0, 1):
        receiver = system.receive("--state", "seen.json", "--count", 1)
        system.send([l2_command().payload])
        out, err = receiver.finish(status)
    assert not out and "no new command" in err


def test_the_receiver_stays_up_and_needs_no_reference(system):
    system.link()
    for name, flags in (("blind.csv", ()), ("scored.csv", ("--reference", REFERENCE))):
        receiver = system.receive("--count", 2, "-o", name, *flags)
        sent = [system.transmit() for _ in range(2)]
        received = receiver.results()
        assert len(received) == 2  # the same command from a new transmitter is not a repeat
    assert received[1]["rms_error"] == pytest.approx(sent[1]["rms_error"]) == pytest.approx(0.0445, abs=5e-5)
    assert (system.folder / "blind.csv").read_text() == (system.folder / "scored.csv").read_text()


def test_a_later_transmit_replaces_the_plan(system):
    system.link()
    receiver = system.receive("--count", 2)
    first, second = (system.transmit("--plan", "plan.json", *flags) for flags in ((), ("--at", 600)))
    assert second["duration"] == pytest.approx(600 + first["duration"]) and second["rms_error"] < 0.2
    assert receiver.results()[1]["duration"] == pytest.approx(second["duration"])


def test_different_plant_files_are_named_at_both_ends(system):
    (system.folder / "other.toml").write_text("num = [1]\nden = [1, 3, 1]\n")
    system.link()
    receiver = system.receive("--count", 1, plant="other.toml")
    assert "different plant files" in system.call(*system.transmit_words(), status=1)[1]
    out, err = receiver.finish(1)
    assert not out and "different plant files" in err


def test_garbage_on_the_socket_stops_nothing(system):
    system.link()
    with socket.create_connection(("127.0.0.1", system.port)) as raw:
        raw.sendall(Random(0).randbytes(200))
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger = 1000
        dealer.connect(system.address)
        for parts in ([b""], [b"\xc1"], [b"a", b"b"], [b"\x91" * 5000]):
            dealer.send_multipart(parts)
        dealer.send(PortReport("receiver", b"test").pack())
        assert dealer.poll(1000 * PATIENCE)  # so the link has read all that came before
        dealer.send(bytes(MAX_REPORT_BYTES + 1))
    played = []
    receiver = listen(system, played)
    system.send([b"still here"])
    receiver.join(PATIENCE)
    assert played == [b"still here"]


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "[::]", "eth0"])
def test_binding_beyond_loopback_needs_a_key_or_insecure(system, no_bind, host):
    assert "--insecure" in system.call("link", "--bind", f"tcp://{host}:5550", status=2)[1]


def test_keygen_is_private_and_never_overwrites(system):
    system.call("keygen", "a.key")
    key = system.folder / "a.key"
    before = key.read_text()
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    assert load_keys(key).command.hex() not in (system.folder / "a.key.link").read_text()
    assert "never overwritten" in system.call("keygen", "a.key", status=2)[1] and key.read_text() == before


def test_keys_keep_strangers_out_and_numbers_outlive_a_restart(system):
    make_keys(system.folder / "a.key")
    system.link("--key", "a.key.link")
    with zmq.Context() as context:
        right = connected(context, system.address, 1000, load_keys(system.folder / "a.key").hop)
        assert right.poll(1000 * PATIENCE, zmq.POLLOUT)
        others = [connected(context, system.address, 1000, key) for key in (None, bytes(32))]
        known_server = context.socket(zmq.DEALER)  # has the link's public key, but a key pair of its own
        known_server.curve_publickey, known_server.curve_secretkey = zmq.curve_keypair()
        known_server.curve_serverkey = _curve_pair(load_keys(system.folder / "a.key").hop, b"link")[0]
        known_server.connect(system.address)
        for one in (*others, known_server, right):
            if one.poll(100, zmq.POLLOUT):
                with suppress(zmq.Again):  # it has been turned away since the poll
                    one.send(PortReport("receiver", b"test").pack(), zmq.NOBLOCK)
        assert right.poll(1000 * PATIENCE) and not any(one.poll(100) for one in (*others, known_server))
        for one in (*others, known_server, right):
            one.close(linger=0)
    repeats = []
    for last_used in (500, 7):  # the second transmitter's record has fallen behind
        ReplayCounter("a.key.sent", load_keys("a.key")).record(last_used)
        receiver = system.receive("--key", "a.key", "--count", 1)
        repeats.append(system.transmit("--key", "a.key")["retransmissions"])
        err = receiver.finish()[1]
    assert repeats == [0, 1] and "refused a replay" in err


def test_a_transmitter_without_its_record_does_not_repeat_its_first_message(tmp_path):
    make_keys(tmp_path / "a.key")
    messages = set()
    for state in "abc":
        sender = Sending(load_keys(tmp_path / "a.key"), tmp_path / state).sender(load_plant(PLANT), [b"same"])
        messages.add(sender.handle(Event("start", link=LinkSettings().spec)).frames[0].data)
    assert len(messages) > 1  # three random numbers agree once in 2^28


def test_the_receiver_loads_no_transmitter_or_plotting(system, monkeypatch):
    system.link()
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    receiver = system.receive("--count", 1)
    system.transmit()
    err = receiver.finish()[1]
    assert "sparsecmd.vehicle.plant_receiver" in err
    for heavy in ("sparsecmd.transmitter", "numba", "matplotlib", "scipy.optimize"):
        assert heavy not in err
