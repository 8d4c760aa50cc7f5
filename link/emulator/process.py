"""The link as a process: a socket and a clock around the channel.

The channel's clock stands still while an end is answering or missing. So the counts depend on the
seed alone, and not on the start order or on how busy the machines are, and a stalled reader holds
the transfer up without anything piling up or being lost.
"""

import os
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from time import monotonic
from typing import Any

import zmq

from sparsecmd.common.errors import DeliveryError
from sparsecmd.common.protocol.events import Event, Side
from sparsecmd.link.emulator.channel import Channel
from sparsecmd.link.emulator.envelope import News, Notice, PortReport, asks_only, notice_version, parse_report
from sparsecmd.link.emulator.polling import take_waiting
from sparsecmd.link.settings import LinkSettings
from sparsecmd.link.transfer import Transfer

OTHER: dict[Side, Side] = {"transmitter": "receiver", "receiver": "transmitter"}
IDLE_SECONDS = 0.1
RESEND_SECONDS = 1.0
GONE_SECONDS = 5.0  # fifty heartbeats
RETIRED_TOKENS = 64


@dataclass
class _Peer:
    token: bytes
    route: bytes = b""
    unanswered: deque[Notice] = field(default_factory=deque)  # only the first has been sent
    sent_at: float = 0.0


@dataclass
class _Paused:
    """A transfer that waits while another operator asks for the status."""

    transmitter: _Peer
    channel: Channel
    first_step: int


class Link:
    """Joins one transmitter to one receiver. A newcomer takes the place of the one before.

    Each transmitter that connects gets one transfer, on a channel whose clock starts at zero. One that
    only asks for the status goes in between, and the transfer under way then carries on.
    """

    def __init__(self, socket: zmq.Socket, settings: LinkSettings) -> None:
        self._socket = socket
        self._settings = settings
        self._token = os.urandom(8)
        self._peers: dict[Side, _Peer] = {}
        self._heard = dict.fromkeys(OTHER, monotonic())
        self._retired: deque[bytes] = deque(maxlen=RETIRED_TOKENS)
        self._channel: Channel | None = None
        self._paused: list[_Paused] = []
        self._origin = 0.0  # the wall time of the channel's zero
        self._opened = self._steps = 0  # transfers and numbered notices so far
        self._first_step = 0  # answers up to this one belong to an earlier channel

    def transfers(self, timeout: float | None = None) -> Iterator[Transfer]:
        """Runs the link, and gives each transfer that its transmitter has seen through.

        Raises `DeliveryError` once an end has been missing for `timeout` seconds.
        """
        while True:
            wait = IDLE_SECONDS
            if self._paused and self._is_asker_done():
                self._resume(self._paused.pop())
            if self._channel and len(self._peers) == 2 and not self._waiting():
                if due := self._channel.peek():
                    wait = min(wait, self._dispatch(self._channel, *due))
                else:
                    transfer = self._channel.transfer
                    self._channel = None
                    self._post("receiver", "finished")
                    self._post("transmitter", "finished", statistics=transfer.to_dict())
                    yield transfer
            self._listen(wait)
            self._check_ends(timeout)

    def close(self, timeout: float) -> None:
        """Stays until both ends have heard that the transfer is over, for `timeout` seconds at most."""
        deadline = monotonic() + timeout
        while self._waiting() and monotonic() < deadline:
            self._listen(IDLE_SECONDS)

    def _dispatch(self, channel: Channel, side: Side, event: Event) -> float:
        """Sends the event if it is due. Returns how long there is nothing to do."""
        early = 0.0 if self._settings.virtual_clock else self._origin + event.time - monotonic()
        if early > 0:
            return early
        channel.pop()
        if event.link and any(notice_version(peer.token) == 1 for peer in self._peers.values()):
            event = replace(event, link=replace(event.link, min_frame=0, mini_packet=False, version=1))
        self._post(side, "event", event=event)
        return IDLE_SECONDS

    def _listen(self, seconds: float) -> None:
        parts = take_waiting(self._socket, seconds)
        if len(parts) == 2 and (report := parse_report(parts[1])):
            self._hear(parts[0], report)

    def _hear(self, route: bytes, report: PortReport) -> None:
        side = report.side
        if report.token in self._retired:
            replaced = Notice(self._token, "replaced", version=notice_version(report.token))
            self._socket.send_multipart([route, replaced.pack()])
            return
        is_new = side not in self._peers or self._peers[side].token != report.token
        if is_new and self._must_wait(report.token):
            status = Notice(
                self._token, "status", self._silence(OTHER[side]), version=notice_version(report.token)
            )
            self._socket.send_multipart([route, status.pack()])
            return
        if is_new:
            self._admit(side, report.token)
        peer = self._peers[side]
        peer.route = route
        self._heard[side] = monotonic()
        if peer.unanswered and (report.link, report.step) == (self._token, peer.unanswered[0].step):
            if peer.unanswered.popleft().event and self._channel and report.step > self._first_step:
                if report.response.frames:  # their airtime starts now, however late the answer is
                    self._origin = max(self._origin, monotonic() - self._channel.now)
                self._channel.apply(side, report.response)
            if peer.unanswered:
                self._send(side, peer.unanswered[0])
        elif peer.unanswered and monotonic() - peer.sent_at > RESEND_SECONDS:
            self._send(side, peer.unanswered[0])
        else:
            self._send(side, Notice(self._token, "status"))

    def _must_wait(self, token: bytes) -> bool:
        """A paused transmitter does. So does an asker, until the receiver has answered all so far."""
        if any(token == paused.transmitter.token for paused in self._paused):
            return True
        receiver = self._peers.get("receiver")
        return asks_only(token) and bool(self._channel and receiver and receiver.unanswered)

    def _is_asker_done(self) -> bool:
        """Whether the asker has had its answer or has gone, and the receiver has nothing left to answer."""
        receiver = self._peers.get("receiver")
        if receiver and receiver.unanswered:
            return False
        return not (self._channel or self._waiting()) or self._silence("transmitter") > GONE_SECONDS

    def _resume(self, paused: _Paused) -> None:
        self._retired.append(self._peers["transmitter"].token)
        self._peers["transmitter"] = paused.transmitter
        self._heard["transmitter"] = monotonic()
        self._channel = paused.channel
        self._first_step = paused.first_step
        self._origin = monotonic() - paused.channel.now
        paused.channel.greet("receiver")

    def _silence(self, side: Side) -> float:
        return monotonic() - self._heard[side]

    def _admit(self, side: Side, token: bytes) -> None:
        before = self._peers.get(side)
        if before and self._channel and asks_only(token):
            self._paused.append(_Paused(before, self._channel, self._first_step))
            before = self._channel = None
        elif side == "transmitter" and not asks_only(token):
            self._retired.extend(paused.transmitter.token for paused in self._paused)
            self._paused.clear()
        if before:
            self._retired.append(before.token)
        self._peers[side] = _Peer(token)
        if side == "transmitter":
            if self._channel and "receiver" in self._peers and len(self._peers["receiver"].unanswered) < 2:
                self._post("receiver", "abandoned")
            self._channel = Channel(self._settings, self._opened)
            self._origin = monotonic()
            self._opened, self._first_step = self._opened + 1, self._steps
        elif self._channel and before:
            self._channel.greet(side)

    def _post(
        self, side: Side, news: News, event: Event | None = None, statistics: dict[str, Any] | None = None
    ) -> None:
        self._steps += 1
        unanswered = self._peers[side].unanswered
        unanswered.append(Notice(self._token, news, 0.0, self._steps, event, statistics))
        if len(unanswered) == 1:
            self._send(side, unanswered[0])

    def _send(self, side: Side, notice: Notice) -> None:
        """A ROUTER drops what it cannot send. The end's next heartbeat makes us send it again."""
        peer = self._peers[side]
        now = monotonic()
        if notice.step:
            peer.sent_at = now
        notice = replace(notice, absent=now - self._heard[OTHER[side]], version=notice_version(peer.token))
        self._socket.send_multipart([peer.route, notice.pack()])

    def _waiting(self) -> bool:
        return any(peer.unanswered for peer in self._peers.values())

    def _check_ends(self, timeout: float | None) -> None:
        silences = {side: self._silence(side) for side in OTHER}
        if timeout is not None and max(silences.values()) > timeout:
            missing = " or the ".join(side for side, silence in silences.items() if silence > timeout / 2)
            raise DeliveryError(f"timed out: the link has not heard from the {missing} for {timeout:g} s")
