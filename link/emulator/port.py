"""An end's connection to the link."""

import os
import threading
from contextlib import suppress
from dataclasses import replace
from time import monotonic
from typing import Self

import zmq

from sparsecmd.common.errors import DeliveryError
from sparsecmd.common.protocol.events import Response, Side
from sparsecmd.common.protocol.transport import Update
from sparsecmd.link.emulator.envelope import (
    ASKS_ONLY,
    MARK,
    MAX_NOTICE_BYTES,
    Notice,
    PortReport,
    parse_notice,
)
from sparsecmd.link.emulator.polling import take_waiting
from sparsecmd.link.emulator.sockets import connected, full_address

BEAT_SECONDS = 0.1
# ZeroMQ gives up on a peer that breaks its rules, and does not notice one whose machine has gone.
REOPEN_SECONDS = 5.0


class Port:
    """A `Transport` that gives each of the link's notices once. It keeps up a heartbeat in a thread."""

    lingering = False  # the link says "finished" only once the transmitter has all its answers
    backlog = False  # the link takes every frame at once

    def __init__(self, side: Side, address: str, key: bytes | None, asks_only: bool = False) -> None:
        """A transmitter that `asks_only` for the status does not take the place of another."""
        self.links = 0
        self._address = full_address(address)
        self._key = key
        self._report = PortReport(side, (ASKS_ONLY if asks_only else MARK) + os.urandom(8))
        self._link = b""
        self._step = 0
        self._lock, self._closing = threading.Lock(), threading.Event()  # sockets are not thread-safe
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)

    def __enter__(self) -> Self:
        self._context = zmq.Context()
        self._socket = connected(self._context, self._address, MAX_NOTICE_BYTES, self._key)
        self._opened = self._link_heard = self._peer_heard = monotonic()
        self._beaten = -BEAT_SECONDS
        self._heart.start()
        return self

    def __exit__(self, *failure: object) -> None:
        self._closing.set()
        self._heart.join()
        self._context.destroy()

    @property
    def alone(self) -> float:
        return monotonic() - self._peer_heard

    def receive(self, timeout: float | None) -> Update | None:
        with self._lock:
            self._beat()
            parts = take_waiting(self._socket, BEAT_SECONDS / (1 if self.links else 10))
            notice = parse_notice(parts[0]) if parts else None
            if notice is None and monotonic() - max(self._opened, self._link_heard) > REOPEN_SECONDS:
                self._socket.close(linger=0)
                self._socket = connected(self._context, self._address, MAX_NOTICE_BYTES, self._key)
                self._opened = monotonic()
        if notice is not None and self._is_new(notice):
            return Update(notice.news, notice.event, notice.statistics)
        if timeout is not None and self.alone > timeout:
            raise DeliveryError(self._missing(timeout))
        return None

    def answer(self, response: Response) -> None:
        with self._lock:
            self._report = replace(self._report, link=self._link, step=self._step, response=response)
            self._beaten = -BEAT_SECONDS
            self._beat()
        self._link_heard = self._peer_heard = monotonic()  # our own work is not the others' silence

    def statistics(self) -> None:
        """The link keeps the counts until the transfer is over."""

    account = statistics  # its name in release 2

    def _is_new(self, notice: Notice) -> bool:
        if notice.news == "replaced":
            raise DeliveryError(f"another {self._report.side} has taken over the link at {self._address}")
        self._link_heard = monotonic()
        if notice.link != self._link:
            self._link, self._step, self._peer_heard = notice.link, 0, self._link_heard
            self.links += 1
        self._peer_heard = max(self._peer_heard, self._link_heard - notice.absent)
        new = notice.step > self._step
        self._step = max(notice.step, self._step)
        return new

    def _missing(self, timeout: float) -> str:
        if not self.links or monotonic() - self._link_heard > timeout / 2:
            key = "the same --key" if self._key else "no --key"
            return (
                f"timed out: no answer from the link at {self._address} for {timeout:g} s; "
                f"is `sparsecmd link` running there, with {key}?"
            )
        peer = "receiver" if self._report.side == "transmitter" else "transmitter"
        verb = "receive" if peer == "receiver" else "transmit"
        return (
            f"timed out: the link at {self._address} has not heard from the {peer} for {timeout:g} s; "
            f"is `sparsecmd {verb}` running?"
        )

    def _beat(self) -> None:
        if monotonic() - self._beaten >= BEAT_SECONDS:
            with suppress(zmq.Again):
                self._socket.send(self._report.pack(), zmq.NOBLOCK)
                self._beaten = monotonic()

    def _keep_beating(self) -> None:
        while not self._closing.wait(BEAT_SECONDS):
            if self._lock.acquire(blocking=False):  # whoever holds it beats too
                self._beat()
                self._lock.release()
