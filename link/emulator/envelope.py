"""The two msgpack messages between the link and an end.

The link numbers each event that it sends, and waits for the report that answers that number. An end
repeats its last report as a heartbeat, and the link repeats an unanswered notice. So a message that
a socket drops costs only time, and a restarted process shows by its new token.

Notices of version 2 hold the whole data sheet and statistics. Release 1 ignores any with a field too many,
so the link sends them only to an end whose token opens with `MARK`, and version 1 to the others.
"""

from dataclasses import astuple, dataclass, fields, replace
from typing import Any, Literal, get_args

import msgpack

from sparsecmd.common.protocol.events import (
    MAX_MTU,
    MIN_MTU,
    Event,
    EventKind,
    Frame,
    LinkSpec,
    Purpose,
    Response,
    Side,
)
from sparsecmd.common.renamed import formerly

VERSION = 1  # of reports
NOTICE_VERSION = 2
MARK = b"notice2"
ASKS_ONLY = MARK + b"?"  # opens the token of a transmitter that only asks for the status
SHEET_1_FIELDS, SETTINGS_1_FIELDS = 9, 18  # the leading fields of LinkSpec and LinkSettings
STATISTICS_2_KEYS = ("packets", "air_seconds", "credits")
MAX_REPORT_BYTES = 1 << 20  # the largest batch of frames is a quarter of this
MAX_NOTICE_BYTES = 1 << 24  # the statistics, with their log of frames, take up to half of this
MAX_TOKEN_BYTES = 16
MAX_SECONDS = 1e30  # beyond any wait, yet safe to add and multiply

# "finished" and "abandoned" end a transfer, with or without its transmitter having had its say.
# "replaced" tells an end that another process has taken its place.
News = Literal["status", "event", "finished", "abandoned", "replaced"]


@dataclass(frozen=True)
class PortReport:
    """From an end: its response to notice number `step` of the link whose token is `link`."""

    side: Side
    token: bytes
    link: bytes = b""
    step: int = 0
    response: Response = Response()

    def pack(self) -> bytes:
        frames = [(frame.data, frame.purpose, frame.payload) for frame in self.response.frames]
        answer = (frames, self.response.timer, self.response.finished)
        return msgpack.packb((VERSION, self.side, self.token, self.link, self.step, *answer))


@formerly(statistics="account")
@dataclass(frozen=True)
class Notice:
    """From the link. One with a `step` above 0 must be answered.

    `absent` is how long the other end has been silent, and `statistics` is a finished transfer's counts.
    """

    link: bytes
    news: News
    absent: float = 0.0
    step: int = 0
    event: Event | None = None
    statistics: dict[str, Any] | None = None
    version: int = NOTICE_VERSION

    def pack(self) -> bytes:
        event = self.event and astuple(self.event)
        statistics = self.statistics
        if self.version == 1:
            if self.event and self.event.link:
                event = (self.event.kind, self.event.time, self.event.data, _sheet_1(self.event.link))
            statistics = statistics and _statistics_1(statistics)
        return msgpack.packb((self.version, self.link, self.news, self.absent, self.step, event, statistics))


def notice_version(token: bytes) -> int:
    """The latest that the end with this token reads."""
    return NOTICE_VERSION if token.startswith(MARK) else 1


def asks_only(token: bytes) -> bool:
    return token.startswith(ASKS_ONLY) and len(token) == MAX_TOKEN_BYTES  # other tokens are a byte shorter


def _sheet_1(spec: LinkSpec) -> tuple[Any, ...]:
    """The waits that release 1 knows nothing of are added to the latency, so that its timers cover them."""
    plain = LinkSpec(*astuple(spec)[:SHEET_1_FIELDS])
    slower = max(0.0, spec.airtime(MIN_MTU, back=True) - plain.airtime(MIN_MTU)) / spec.duty_cycle
    waits = spec.mailbox + spec.turn + (spec.decoding + slower) / 2
    return astuple(replace(plain, latency=spec.latency + waits))[:SHEET_1_FIELDS]


def _statistics_1(statistics: dict[str, Any]) -> dict[str, Any]:
    link = dict(list(statistics["link"].items())[:SETTINGS_1_FIELDS])
    return {key: value for key, value in statistics.items() if key not in STATISTICS_2_KEYS} | {"link": link}


def parse_report(data: bytes) -> PortReport | None:
    """None for anything that is not a well-formed report."""
    match _unpack(data):
        case [1, side, bytes(token), bytes(link), int(step), list(listed), timer, bool(finished)] if (
            side in get_args(Side) and len(token) <= MAX_TOKEN_BYTES and (timer is None or _seconds(timer))
        ):
            frames = tuple(filter(None, map(_frame, listed)))
            if len(frames) == len(listed):
                return PortReport(side, token, link, step, Response(frames, timer, finished))
    return None


def parse_notice(data: bytes) -> Notice | None:
    """None for anything that is not a well-formed notice."""
    match _unpack(data):
        case [
            1 | 2 as version,
            bytes(link),
            news,
            absent,
            int(step),
            listed,
            None | dict() as statistics,
        ] if news in get_args(News) and len(link) <= MAX_TOKEN_BYTES and _seconds(absent):
            event = _event(listed, version)
            if (event is not None) == (news == "event"):
                return Notice(link, news, absent, step, event, statistics, version)
    return None


def _unpack(data: bytes) -> list[Any] | None:
    try:
        message = msgpack.unpackb(data)
    except (ValueError, TypeError, msgpack.UnpackException):
        return None
    return message if isinstance(message, list) else None


def _frame(listed: Any) -> Frame | None:
    match listed:
        case [bytes(data), purpose, int(payload)] if data and purpose in get_args(Purpose):
            return Frame(data, purpose, payload) if 0 <= payload <= len(data) else None
    return None


def _event(listed: Any, version: int) -> Event | None:
    match listed:
        case [kind, time, bytes(data), sheet] if kind in get_args(EventKind) and _seconds(time):
            spec = _link_spec(sheet, version)
            if (spec is not None) == (kind == "start") and len(data) <= MAX_MTU:
                return Event(kind, time, data, spec)
    return None


def _link_spec(listed: Any, version: int) -> LinkSpec | None:
    kinds = [one.type for one in fields(LinkSpec)][: SHEET_1_FIELDS if version == 1 else None]
    if not isinstance(listed, list) or list(map(type, listed)) != kinds:
        return None
    if not all(0 <= value <= MAX_SECONDS for value in listed):
        return None
    spec = replace(LinkSpec(*listed), version=1) if version == 1 else LinkSpec(*listed)
    sizes = max(MIN_MTU, spec.min_frame) <= spec.mtu <= MAX_MTU and spec.overhead <= MAX_MTU
    rates = spec.bandwidth > 1 / MAX_SECONDS and 1 / MAX_SECONDS < spec.duty_cycle <= 1
    return spec if sizes and rates and spec.queue and spec.spreading_factor in (0, *range(7, 13)) else None


def _seconds(value: object) -> bool:
    return isinstance(value, float) and 0 <= value <= MAX_SECONDS  # which NaN is not
