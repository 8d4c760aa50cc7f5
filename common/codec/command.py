"""A command's bits: the preamble that every method shares, and the way from bytes to motion."""

from __future__ import annotations

from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from sparsecmd.common.codec.bits import BitReader, BitWriter, Counted, Field
from sparsecmd.common.codec.context import Context, Decoded
from sparsecmd.common.codec.methods import FORMATS
from sparsecmd.common.dynamics.playback.discrete import as_played
from sparsecmd.common.dynamics.references import Place
from sparsecmd.common.errors import CommandError, TrajectoryError

if TYPE_CHECKING:
    from sparsecmd.common.arrays import Floats
    from sparsecmd.common.dynamics.plant import Plant
    from sparsecmd.common.dynamics.playback import Playback
    from sparsecmd.common.dynamics.routes import Item, Route

FORMAT_VERSION = 1  # written unless a command needs a later one
MAX_PAYLOAD_BYTES = 1 << 26  # a million samples of eight channels at full precision
MAX_TIME_EXPONENT = 30
TIME_ORDERS = {1: 4, 2: 7, 3: 7}  # for each format, the order of the Exp-Golomb code of a time's digits
MAX_DECIMALS = 7  # of a degree

# The preamble numbers its kinds of command: 0 is a whole command of the format's first method, the most
# common and shortest; then come these two; then the other methods, in the order of FORMATS.
NEXT_SEGMENT, PLACED = 1, 2
STREAMED = ("auto", "route")


@dataclass(frozen=True)
class Placement:
    """Where a command stands among those of one plan.

    Attributes
    ----------
    at : float or None
        The time from which it replaces the plan so far. None starts a new plan from rest.
    more : bool
        Another segment follows.
    continues : bool
        It is the next segment of a stream, and starts where the last one ends.
    place : Place or None
        The point on the Earth from which the outputs count. Only a plan's first command sends it.
    """

    at: float | None = None
    more: bool = False
    continues: bool = False
    place: Place | None = None

    @property
    def follows(self) -> bool:
        """Whether the command can only be read after an earlier one."""
        return self.continues or self.at is not None


ALONE = Placement()


@dataclass(frozen=True, eq=False)
class Command(Counted):
    """A command as the receiver reads it.

    Attributes
    ----------
    payload : bytes
        All that the receiver needs beyond the plant, padded to whole bytes.
    bits : int
        The payload's length without the padding.
    playback : Playback
        The whole plan, with its earlier commands up to `begins`.
    begins : float
        When this command takes over, on the plan's clock.
    quantized, knots : arrays
        The values sent, one column per channel, and the instant of each row. For `auto` they are the
        corrections, the rises of legs, or the amplitudes of waves from the slowest on.
    coefficients : array or None
        The paper's methods, at the transmitter only: `quantized` before the quantiser.
    notes : tuple of str
        Defaults taken and warnings, for the user to see.
    place : Place or None
        The point on the Earth from which the plan's outputs count.
    route : Route or None
        For a route, the waypoints and items that the receiver now holds.
    events : tuple of (float, Item)
        Each item of the whole plan, after the time at which the output reaches it on the plan's clock.
    course : object
        What a later edit or segment builds on.
    flown : Route or None
        For a route, at the transmitter only: the legs about which the corridor holds from `begins` on.
    """

    payload: bytes
    bits: int
    method: str
    fields: tuple[Field, ...]
    placement: Placement
    begins: float
    playback: Playback
    quantized: Floats
    knots: Floats
    settings: dict[str, float | int | str]
    memory: object = None
    coefficients: Floats | None = None
    notes: tuple[str, ...] = ()
    version: int = FORMAT_VERSION
    place: Place | None = None
    route: Route | None = None
    events: tuple[tuple[float, Item], ...] = ()
    course: object = None
    flown: Route | None = None

    def __repr__(self) -> str:
        return f"<Command of {self.method}: {self.bits} bits>"

    @property
    def nonzeros(self) -> int:
        return int(np.count_nonzero(self.quantized))


def write_preamble(method: str, placement: Placement = ALONE, version: int = FORMAT_VERSION) -> BitWriter:
    """Starts a command, in the oldest format from `version` on that can hold it. The method's bits follow."""
    place = None if placement.follows else placement.place
    oldest = max(version, 1 if place is None else 2)
    version = min(number for number, methods in FORMATS.items() if number >= oldest and method in methods)
    index = list(FORMATS[version]).index(method)
    writer = BitWriter()
    writer.natural(version - 1)
    if placement.continues:
        writer.natural(NEXT_SEGMENT)
        writer.fixed(placement.more, 1)
        if version > 1:
            writer.natural(index)
        return writer
    if placement != ALONE:
        writer.natural(PLACED)
        writer.fixed(placement.more, 1)
        writer.fixed(placement.at is not None, 1)
        if placement.at is not None:
            _write_time(writer, placement.at, TIME_ORDERS[version])
        elif version > 1:
            writer.fixed(place is not None, 1)
        if place is not None:
            _write_place(writer, place)
    writer.natural(index if version > 1 and placement != ALONE else index and index + PLACED)
    return writer


def read_version(reader: BitReader) -> int:
    version = reader.natural() + 1
    if version not in FORMATS:
        raise CommandError(
            f"the command has format version {version}; this release reads up to {max(FORMATS)}"
        )
    return version


def read_preamble(reader: BitReader) -> tuple[str, Placement]:
    version = read_version(reader)
    methods = list(FORMATS[version])
    reader.mark("version", version)
    kind = reader.natural()
    placement = ALONE
    if kind == NEXT_SEGMENT:
        placement = Placement(more=bool(reader.fixed(1)), continues=True)
        index = reader.natural() if version > 1 else 0
        if index >= len(methods) or methods[index] not in STREAMED:
            raise CommandError("the command is a later segment of a method that has none")
        method = methods[index]
        reader.mark("method", f"{method}, {'next' if placement.more else 'last'} segment")
        return method, placement
    if kind == PLACED:
        more = bool(reader.fixed(1))
        placement = Placement(_read_time(reader, TIME_ORDERS[version]) if reader.fixed(1) else None, more)
        begins = "from rest" if placement.at is None else f"from {placement.at:g} s"
        reader.mark("placement", begins + ", more follows" * more)
        if version > 1 and placement.at is None and reader.fixed(1):
            place = _read_place(reader)
            placement = replace(placement, place=place)
            reader.mark("place", f"{place.latitude}, {place.longitude}")
        kind = reader.natural()
        if version > 1:  # it numbers the methods without a gap
            kind = kind and kind + PLACED
    if kind in (NEXT_SEGMENT, PLACED) or kind - PLACED >= len(methods):
        raise CommandError(f"the command uses method number {kind}, which this release does not know")
    method = methods[kind and kind - PLACED]
    reader.mark("method", method)
    return method, placement


def method_context(
    plant: Plant, placement: Placement, after: Command | None, version: int = FORMAT_VERSION
) -> tuple[Context, float]:
    """What a method may assume, and the time at which its command begins."""
    if not placement.follows:
        start = plant.operating_point if plant.start == "zero" else None
        return Context(plant, start, more=placement.more, version=version, place=placement.place), 0.0
    if after is None:
        raise CommandError("the command continues an earlier one, which is missing")
    begins = after.playback.horizon if placement.at is None else placement.at
    memory = after.memory if placement.continues else None
    if placement.continues and memory is None:
        raise CommandError("the command is a later segment of a stream, but no stream is open")
    start = _earlier(after, version).start_at(begins)
    return Context(plant, start, memory, placement.more, version, after, begins, after.place), begins


def read_command(plant: Plant, payload: bytes, after: Command | None = None) -> Command:
    """Rebuilds a command from the plant and the bits alone.

    `after` is the previous command of the plan; only a command that follows one looks at it.
    Bytes that are not a whole, valid command raise `CommandError`.
    """
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise CommandError(f"the command is longer than the limit of {MAX_PAYLOAD_BYTES} bytes")
    reader = BitReader(payload)
    method, placement = read_preamble(reader)
    if method == "mission":
        raise CommandError("the command carries a mission item for item, so it is read without a plant")
    version = read_version(BitReader(payload[:32]))
    context, begins = method_context(plant, placement, after, version)
    if after is not None and placement.continues and after.method != method:
        raise CommandError(f"the command is a later segment of {method}, but the stream is of {after.method}")
    module = FORMATS[version][method]
    decoded: Decoded = import_module(f"sparsecmd.common.codec.{module}").read(reader, context)
    reader.finish()
    playback = as_played(decoded.playback)
    events = decoded.events
    if after is not None and placement.follows:
        playback = _earlier(after, version).then(playback, begins)
        if decoded.route is None:
            events = tuple(event for event in after.events if event[0] <= begins + plant.delay)
    return Command(
        bytes(payload),
        reader.position,
        method,
        tuple(reader.fields),
        placement,
        begins,
        playback,
        decoded.quantized,
        decoded.knots + begins,
        decoded.settings,
        decoded.memory if placement.more else None,
        version=version,
        place=context.place,
        route=decoded.route,
        events=events,
        course=decoded.course,
    )


def _earlier(after: Command, version: int) -> Playback:
    """The plan that a command takes over. Past its horizon, format 1 counts on a held input, not a stop."""
    return after.playback.coasting() if version == 1 else after.playback


def _write_time(writer: BitWriter, seconds: float, order: int) -> None:
    """The shortest decimal that gives this float back: digits, then a power of ten."""
    mantissa, exponent = np.format_float_scientific(seconds, trim="-").split("e")
    digits = mantissa.replace(".", "")
    writer.natural(int(digits), order)
    writer.signed(int(exponent) - len(digits) + 1)


def _read_time(reader: BitReader, order: int) -> float:
    digits = reader.natural(order)
    exponent = reader.signed()
    if abs(exponent) > MAX_TIME_EXPONENT:
        raise CommandError("the command starts at an impossible time")
    return float(f"{digits}e{exponent}")


def _write_place(writer: BitWriter, place: Place) -> None:
    """Latitude and longitude in the fewest decimals that give them back, and at most seven (1 cm)."""
    degrees = (place.latitude, place.longitude)
    if not (abs(place.latitude) <= 90 and abs(place.longitude) <= 180):
        raise TrajectoryError(f"latitude {degrees[0]:g} and longitude {degrees[1]:g} are not on the Earth")
    exact = (n for n in range(MAX_DECIMALS) if all(abs(round(one, n) - one) < 1e-11 for one in degrees))
    decimals = next(exact, MAX_DECIMALS)
    writer.fixed(decimals, 3)
    for value, bound in zip(degrees, (90, 180), strict=True):
        most = bound * 10**decimals
        writer.fixed(round(value * 10**decimals) + most, (2 * most).bit_length())


def _read_place(reader: BitReader) -> Place:
    scale = 10 ** reader.fixed(3)
    degrees = []
    for bound in (90, 180):
        most = bound * scale
        count = reader.fixed((2 * most).bit_length()) - most
        if count > most:
            raise CommandError("the command's place is not on the Earth")
        degrees.append(count / scale)
    return Place(*degrees)
