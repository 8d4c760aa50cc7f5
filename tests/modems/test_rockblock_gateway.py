"""examples/rockblock_gateway.py between a transmitter and a stand-in for the web service, on loopback."""

import json
import os
import queue
import re
import runpy
import socket
import sys
import threading
from contextlib import suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlencode

import pytest
from processes import L2, PATIENCE, PLANT, REFERENCE, ROOT, until

from sparsecmd.common.errors import RefusedError
from sparsecmd.common.protocol.events import Frame, Response
from sparsecmd.common.protocol.header import HeaderOptions
from sparsecmd.link.modems import open_modem

GATEWAY = ROOT / "examples" / "rockblock_gateway.py"
IMEI = "300234010753370"
NO_CREDIT = "FAILED,13,Your account has insufficient credit"
URL = "folder://shore?profile=iridium"
STOP = HeaderOptions(stop=True).pack() + b"stop"


@pytest.fixture
def service(monkeypatch):
    """Gives each of its `answers` once, and then queues what it is sent in `mailbox`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
            status, text = state.answers.pop(0) if state.answers else (200, "OK,1")
            if text == "OK,1":
                kept = [] if form.get("flush") == "yes" else state.mailbox
                state.mailbox = [*kept, bytes.fromhex(form["data"])]
            state.forms.put(form)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(text.encode())

        def log_message(self, *words):
            pass

    monkeypatch.setenv("no_proxy", "*")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        url = f"http://127.0.0.1:{server.server_port}/"
        state = SimpleNamespace(url=url, answers=[], mailbox=[], forms=queue.Queue())
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield state
        server.shutdown()


def start_gateway(system, service):
    """Returns the webhook's port."""
    login = os.environ | {"ROCKBLOCK_USER": "user", "ROCKBLOCK_PASSWORD": "a&b"}
    gateway = system.spawn([sys.executable, GATEWAY, "shore", IMEI, service.url, 0], env=login)
    return int(until(lambda: re.search(r"port (\d+)\n", gateway.err.read_text()))[1])


def call_in(port, body, **headers):
    connection = HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
    connection.request("POST", "/", body, headers)
    with suppress(OSError):  # it may have been refused already
        connection.sock.shutdown(socket.SHUT_WR)
    with connection.getresponse() as response:
        return response.status


def transmit(system, *words, status=0):
    return system.call("transmit", PLANT, *words, "--modem", URL, "--json", status=status)


def send(port, *frames):
    port.answer(Response(tuple(Frame(frame, "data") for frame in frames)))


@pytest.mark.parametrize("written", [urlencode, json.dumps])
def test_frames_go_down_as_forms_and_come_up_as_forms_or_json(system, service, written):
    webhook = start_gateway(system, service)
    with open_modem(URL, "transmitter") as port:
        send(port, b"\0down")
        form = {"username": "user", "password": "a&b", "imei": IMEI, "data": "00646f776e"}
        assert service.forms.get(timeout=PATIENCE) == form
        for device, data in (("another", "ff"), (IMEI, ""), (int(IMEI), "7570")):
            assert call_in(webhook, written({"imei": device, "momsn": 1, "data": data})) == 200
        heard = []
        while b"up" not in heard:
            event = until(lambda: port.receive(None)).event
            heard += [event.data] * (event.kind == "frame")
    assert heard == [b"", b"up"]


def test_a_message_that_is_not_kept_is_not_acknowledged(system, service):
    webhook = start_gateway(system, service)
    inbox = system.folder / "shore" / "to-transmitter"
    good = f"imei={IMEI}&data=7570"
    forms = ["", "hello", b"\xff\xfe", "data=7570", f"imei={IMEI}", good + "z", good + "7"]
    documents = ["{", "[]", "{}", json.dumps({"imei": IMEI, "data": 7570}), json.dumps({"imei": IMEI})]
    for body in forms + documents:
        assert call_in(webhook, body) == 400, body
    for length in (len(good) + 2, -1, "many", 10**9):
        assert call_in(webhook, good, **{"Content-Length": length}) == 400, length
    inbox.rmdir()  # so it is empty
    assert call_in(webhook, good) == 500


@pytest.mark.parametrize(
    ("answer", "words"),
    [((200, NO_CREDIT), (REFERENCE, *L2)), ((200, NO_CREDIT), ("--stop",)), ((404, "404"), ("--status",))],
)
def test_a_refusal_reaches_the_operator_and_nothing_stays_queued(system, service, answer, words):
    service.answers.append(answer)
    start_gateway(system, service)
    out, err = transmit(system, *words, status=1)
    assert not out and "refused" in err and answer[1] in err and "not confirmed" not in err
    assert not service.mailbox and not list(system.folder.glob("shore/*/*"))


def test_a_refusal_that_comes_after_the_transmitter_has_left_is_told_to_the_next(system, service):
    out, err = transmit(system, REFERENCE, *L2, "--timeout", 0.1)
    assert "queued, not confirmed" in out and "no gateway has yet taken" in err
    service.answers.append((200, NO_CREDIT))
    start_gateway(system, service)
    until(lambda: list(system.folder.glob("shore/*/*.refused")))
    assert NO_CREDIT in transmit(system, "--status", "--timeout", 0.1)[1]
    assert NO_CREDIT not in transmit(system, "--status", "--timeout", 0.1)[1]


def test_a_port_is_refused_once_for_a_transfer_and_never_for_what_a_stop_has_cancelled(system):
    outbox = system.folder / "shore" / "to-receiver"

    def queued(count):
        until(lambda: port.receive(None) is None and len(list(outbox.glob("*.frame"))) == count)
        return sorted(outbox.iterdir())

    def refuse(*paths):
        for path in paths:
            (outbox.parent / "draft").write_text(NO_CREDIT)
            (outbox.parent / "draft").rename(outbox.parent / "to-transmitter" / f"{path.stem}.refused")

    with open_modem(URL, "transmitter") as port:
        send(port, b"1", b"2", b"3")
        refuse(*queued(3)[1:])
        with pytest.raises(RefusedError, match="insufficient credit.*before it may still arrive"):
            until(lambda: port.receive(None) and False)
        send(port, b"4", b"5")
        cancelled = queued(2)
        send(port, STOP)
        queued(1)
        refuse(*cancelled)
        until(lambda: not list(system.folder.glob("shore/*/*.refused")))
        assert [path.read_bytes() for path in queued(1)] == [STOP]


def test_a_stop_empties_the_folder_and_the_mailbox_ahead_of_it(system, service):
    service.mailbox = [b"an earlier command"]
    for words in ((REFERENCE, *L2), ("--stop",), ("--status",)):
        transmit(system, *words, "--timeout", 0.1)
    stop, request = (path.read_bytes() for path in sorted(system.folder.glob("shore/to-receiver/*")))
    start_gateway(system, service)
    assert [service.forms.get(timeout=PATIENCE).get("flush") for _ in range(2)] == ["yes", None]
    assert service.mailbox == [stop, request] and stop[0] == STOP[0]


@pytest.mark.parametrize("answer", [(503, ""), (429, ""), (200, "<html>Sign in to this network</html>")])
def test_a_frame_is_kept_while_the_service_gives_no_answer(service, answer, tmp_path, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    pass_down = runpy.run_path(GATEWAY)["pass_down"]
    frame = tmp_path / "1.frame"
    frame.write_bytes(b"down")
    service.answers.append(answer)
    for left, mailbox in (([frame], []), ([], [b"down"])):
        pass_down(frame, tmp_path, service.url, {})
        assert (list(tmp_path.iterdir()), service.mailbox) == (left, mailbox)
