"""The shore end of Iridium: joins `--modem folder://FOLDER?profile=iridium` to RockBLOCK's web service.

Usage: python examples/rockblock_gateway.py FOLDER IMEI SERVICE_URL PORT
Set ROCKBLOCK_USER and ROCKBLOCK_PASSWORD. The device's messages come as HTTP POSTs to PORT, on this
machine only: put your own HTTPS server in front of it, and give RockBLOCK that address.
"""

import json
import os
import sys
import threading
import time
from contextlib import suppress
from http.client import HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import parse_qsl, urlencode
from urllib.request import urlopen

RETRY_SECONDS = 10
MAX_POST_BYTES = 65_536
BUSY = (408, 429)  # HTTP statuses that, like those from 500 up, ask for another try


def post(path: Path, data: bytes) -> None:
    """A file gets its name only once it is whole."""
    draft = path.with_suffix(".part")
    draft.write_bytes(data)
    draft.rename(path)


def read_message(body: str) -> tuple[str, bytes]:
    """The IMEI and the frame, from a form or from JSON. The frame is empty after a look in the mailbox."""
    is_json = body.lstrip().startswith("{")
    fields = json.loads(body) if is_json else dict(parse_qsl(body, keep_blank_values=True))
    return str(fields["imei"]), bytes.fromhex(fields["data"])


def webhook(inbox: Path, imei: str) -> type[BaseHTTPRequestHandler]:
    class Webhook(BaseHTTPRequestHandler):
        """RockBLOCK repeats a message until the status is 200, so that is given only when nothing is lost."""

        timeout = 10

        def do_POST(self) -> None:
            try:
                size = int(self.headers["Content-Length"])
                if not 0 < size <= MAX_POST_BYTES or len(body := self.rfile.read(size)) < size:
                    raise ValueError
                sender, frame = read_message(body.decode())
                if sender == imei:
                    post(inbox / f"{time.time_ns()}.frame", frame)
                else:
                    self.log_message("ignored a message from another device, %r", sender)
            except (ValueError, KeyError, TypeError):
                self.send_error(400, "expected a form or JSON, with imei and hexadecimal data")
            except OSError as error:
                self.send_error(500, f"cannot keep the message: {error.strerror}")
            else:
                self.send_response(200)
                self.end_headers()

    return Webhook


def ask(service: str, form: dict[str, str]) -> str:
    """The service's answer: "OK,id", "FAILED,code,reason", or anything else if it has given none."""
    try:
        with urlopen(service, urlencode(form).encode(), timeout=30) as response:
            return response.read(200).decode(errors="replace").strip()
    except HTTPError as error:
        return str(error) if error.code >= 500 or error.code in BUSY else f"FAILED,{error}"
    except (OSError, HTTPException) as error:
        return repr(error)


def pass_down(path: Path, inbox: Path, service: str, login: dict[str, str]) -> None:
    """Queues a frame for the device, or tells the transmitter why not. With no answer, the frame stays."""
    form = login | {"data": path.read_bytes().hex()}
    if path.name.endswith(".stop.frame"):
        form["flush"] = "yes"  # the device collects one message a session, and a stop must not wait its turn
    answer = ask(service, form)
    print(f"RockBLOCK: {answer}", file=sys.stderr)
    if answer.startswith("FAILED"):
        post(inbox / f"{path.stem}.refused", answer.encode())
    if answer.startswith(("OK,", "FAILED")):
        path.unlink()
    else:
        time.sleep(RETRY_SECONDS)


def main(folder: str, imei: str, service: str, port: str) -> None:
    outbox, inbox = Path(folder, "to-receiver"), Path(folder, "to-transmitter")
    user, password = os.environ.get("ROCKBLOCK_USER"), os.environ.get("ROCKBLOCK_PASSWORD")
    if not user or not password:
        sys.exit("set ROCKBLOCK_USER and ROCKBLOCK_PASSWORD")
    inbox.mkdir(parents=True, exist_ok=True)
    server = ThreadingHTTPServer(("127.0.0.1", int(port)), webhook(inbox, imei))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(f"listening on port {server.server_port}", file=sys.stderr)

    while True:
        if path := min(outbox.glob("*.frame"), default=None):
            with suppress(FileNotFoundError):  # the transmitter has taken it back
                pass_down(path, inbox, service, {"username": user, "password": password, "imei": imei})
        time.sleep(0.05)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 5 else sys.exit(__doc__)
