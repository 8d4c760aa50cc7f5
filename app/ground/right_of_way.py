"""A stop takes the modem from a `transmit` that is still using it, as it does the emulated link.

So does a return or a landing. The stop leaves a new random notice in a file that is named after the modem.
Each transmitter watches that file, and lets go of the modem when it changes. Without a state folder nobody
gives way, but all else works. The notice means nothing after a restart, so it is no `StateFile`.
"""

import os
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from sparsecmd.common.protocol.transport import Transport
from sparsecmd.link.modems import open_modem
from sparsecmd.link.modems.driver import LineDriver
from sparsecmd.link.modems.lines import SerialLine
from sparsecmd.link.modems.port import ModemInUseError
from sparsecmd.link.modems.url import read_url
from sparsecmd.state.store import NO_FOLDER, hash_of, own_file

TAKEOVER_SECONDS = 10.0  # how long a stop waits for a modem that is in use
RETRY_SECONDS = 0.1
_RESTED_AT: dict[str, float] = {}  # when each modem's duty cycle allows the next frame, by its place


@contextmanager
def shared_modem(
    url: str, is_stop: bool, note: Callable[[str], None]
) -> Iterator[tuple[Transport, Callable[[], bool]]]:
    """Opens the shore's modem. Gives it, and a test of whether a stop has asked for it since it was opened.

    The duty cycle runs on from this program's last use of it. A stop does not wait for that.
    """
    place = modem_place(url)
    notice = _Notice(place)
    deadline = time.monotonic() + (TAKEOVER_SECONDS if is_stop else 0.0)
    with ExitStack() as stack:
        while True:
            if is_stop:
                notice.renew()
            first = notice.read()
            try:
                port = stack.enter_context(open_modem(url, "transmitter", note))
                break
            except ModemInUseError:
                if time.monotonic() >= deadline:
                    raise
            time.sleep(RETRY_SECONDS)
        owed_until = _RESTED_AT.get(place, 0.0)
        port.rested_at = owed_until
        if is_stop:
            port.hurry()
        try:
            yield port, lambda: notice.read() not in (first, b"")
        finally:
            _RESTED_AT[place] = max(owed_until, port.rested_at)


def modem_place(url: str) -> str:
    """One name for a device or a folder, by whichever path it is given, or for a HOST:PORT."""
    driver = read_url(url, "transmitter")[0]
    is_socket = isinstance(driver, LineDriver) and driver.line_kind is not SerialLine
    return driver.place if is_socket else os.path.realpath(os.path.expanduser(driver.place))


class _Notice:
    """The file by which a stop asks for one modem."""

    def __init__(self, place: str) -> None:
        self._modem = hash_of(place)

    def renew(self) -> None:
        with suppress(*NO_FOLDER):
            own_file(self._modem, ".stop").write_bytes(secrets.token_bytes(8))

    def read(self) -> bytes:
        try:
            return own_file(self._modem, ".stop").read_bytes()
        except NO_FOLDER:
            return b""
