"""The orders that an operator can give a vehicle: one type, `Order`, and one table, `ORDERS`.

The command line, Python, the wire format, the gateway and the vehicle all read the table. A new order is
a row here, and a method of `receiver.autopilot.procedures` that carries it out and sees it confirmed.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from numbers import Real
from typing import Any

from sparsecmd.common.errors import InputError
from sparsecmd.common.mavlink import messages
from sparsecmd.common.missions import DEGREE_DECIMALS, MAX_ITEMS, commands

Value = float | None  # an argument that is counted in whole steps is an int, and one of two words a bool


class FlightPhase(StrEnum):
    """What a vehicle is doing. One that does not fly is never on the ground, taking off or landing."""

    DISARMED = "disarmed"
    ON_GROUND = "on the ground"
    TAKING_OFF = "taking off"
    UNDER_WAY = "under way"  # or holding its place
    LANDING = "landing"
    FAIL_SAFE = "in a fail-safe"  # under way, in a mode that the autopilot chose after a fault or a breach
    UNSURE = "perhaps near the ground"


DISARMED, ON_GROUND, TAKING_OFF, UNDER_WAY, LANDING, FAIL_SAFE, UNSURE = FlightPhase


@dataclass(frozen=True)
class Argument:
    """One value of an order: a number from `low` to `high`, rounded to so many `decimals`.

    Attributes
    ----------
    parameter : int or None
        Which of the MAVLink command's parameters carries it, from 1 to 7.
    words : tuple of str
        The names of the values 0 and 1, if it is a switch.
    optional : bool
        It may be left out, and is then None.
    flag : bool
        It is a switch that is off unless given, and the command line writes it as `--name`.
    """

    name: str
    help: str
    low: float = 0
    high: float = 1
    decimals: int = 0
    unit: str = ""
    parameter: int | None = None
    words: tuple[str, ...] = ()
    optional: bool = False
    flag: bool = False

    @property
    def levels(self) -> int:
        """How many values it can take, None apart."""
        return self.level(self.high) + 1

    def level(self, value: float) -> int:
        """The value as a whole number from 0 to `levels` - 1."""
        return int(round(value * 10**self.decimals) - round(self.low * 10**self.decimals))

    def value(self, level: int) -> float:
        """The inverse of `level`."""
        steps = level + round(self.low * 10**self.decimals)
        return float(steps / 10**self.decimals) if self.decimals else int(steps)

    def checked(self, given: Any) -> Value:
        """The value as it is sent, from a number or from a user's text. Raises `InputError`."""
        if given is None and (self.optional or self.flag):
            return False if self.flag else None
        if given is None:
            raise InputError(f"its {self.name} is missing")
        number = self._number(given)
        if not self.low <= number <= self.high or not (self.decimals or number == int(number)):
            raise InputError(f"its {self.name} must be {self._range}, not {given!r}")
        value = self.value(self.level(number))
        return bool(value) if self.words else value

    def text(self, value: Value) -> str:
        """The value as the command line takes it, or nothing if it was left out."""
        if value is None or self.flag:
            return f"--{self.name}" if value else ""
        return self.words[int(value)] if self.words else f"{value:.10g}"

    def _number(self, given: Any) -> float:
        """NaN, which is in no range, for what is no number."""
        if isinstance(given, str) and given in self.words:
            return self.words.index(given)
        if self.flag and isinstance(given, str) and given in (self.name, f"--{self.name}"):
            return 1
        if not isinstance(given, str | Real) or (isinstance(given, bool) and not self.words):
            return math.nan
        try:
            return float(given)
        except (ValueError, OverflowError):
            return math.nan

    @property
    def _range(self) -> str:
        if self.words:
            return " or ".join(reversed(self.words))
        kind = "a number" if self.decimals else "a whole number"
        return f"{kind} from {self.low:g} to {self.high:g} {self.unit}".strip()


@dataclass(frozen=True)
class OrderKind:
    """A row of the table.

    Attributes
    ----------
    code : int
        Its number on the wire, which never changes.
    command : int
        The MAV_CMD that means it, with the `fixed` parameters by their numbers. The vehicle gets a change
        of mode in its place where the firmware needs that.
    confirmed_by : str
        What the vehicle must be seen to do.
    acts, waits, leaves : tuple of FlightPhase
        The phases in which it is carried out, is kept until the phase ends, and succeeds by leaving the
        autopilot alone. In any other it is refused.
    rotors_act : bool
        A rotorcraft does it at once in the phases in which a wing waits.
    urgent : bool
        It waits for no upload, and cancels every order before it.
    steers : bool
        It sets the vehicle moving, so a stop that was sent before it, and arrives after it, is void.
    expires : bool
        It is refused if it arrives late. An order that does not is also kept for an absent autopilot.
    names_mission : bool
        It means something only for the mission that the sender takes the vehicle to hold.
    """

    code: int
    help: str
    command: int
    confirmed_by: str
    acts: tuple[FlightPhase, ...]
    waits: tuple[FlightPhase, ...] = ()
    leaves: tuple[FlightPhase, ...] = ()
    arguments: tuple[Argument, ...] = ()
    fixed: Mapping[int, float] = field(default_factory=dict)
    rotors_act: bool = False
    urgent: bool = False
    steers: bool = False
    expires: bool = True
    names_mission: bool = False


SWITCH = ("off", "on")
ORDERS = {
    "start": OrderKind(
        code=0,
        help="fly the mission from its current item",
        arguments=(Argument("arm", "arm first, under the autopilot's own checks", words=SWITCH, flag=True),),
        command=messages.MISSION_START,
        confirmed_by="the mission mode, and motion",
        acts=(DISARMED, ON_GROUND, UNDER_WAY),
        waits=(TAKING_OFF,),
        steers=True,
        names_mission=True,
    ),
    "stop": OrderKind(
        code=1,
        help="hold the present position",
        command=messages.PAUSE_CONTINUE,
        fixed={1: 0},
        confirmed_by="a holding mode, and coming to rest unless it has wings",
        acts=(DISARMED, ON_GROUND, UNDER_WAY, FAIL_SAFE),
        waits=(TAKING_OFF, UNSURE),
        leaves=(LANDING,),
        urgent=True,
        expires=False,
    ),
    "return": OrderKind(
        code=2,
        help="go home",
        command=commands.RETURN,
        confirmed_by="a returning mode",
        acts=(UNDER_WAY, FAIL_SAFE),
        waits=(TAKING_OFF, UNSURE),
        leaves=(LANDING,),
        urgent=True,
        expires=False,
    ),
    "land": OrderKind(
        code=3,
        help="land here; a Plane with no rotors flies its mission's landing sequence",
        command=commands.LAND,
        confirmed_by="a landing mode",
        rotors_act=True,  # it adds no power, and nothing else ends a take-off to a mistaken height
        acts=(UNDER_WAY, FAIL_SAFE),
        waits=(TAKING_OFF, UNSURE),
        leaves=(LANDING,),
        urgent=True,
    ),
    "disarm": OrderKind(
        code=4,
        help="disarm a vehicle that is not in the air",
        command=messages.ARM_DISARM,
        fixed={1: 0},
        confirmed_by="being disarmed",
        acts=tuple(FlightPhase),  # but an aircraft must stand on the ground, as it may while still landing
    ),
    "go-to": OrderKind(
        code=5,
        help="go to a point, and hold there",
        arguments=(
            Argument("latitude", "north of the equator", -90, 90, DEGREE_DECIMALS, "degrees", 5),
            Argument("longitude", "east of Greenwich", -180, 180, DEGREE_DECIMALS, "degrees", 6),
            Argument("altitude", "above home; without it, as now", -11_000, 15_000, 1, "m", 7, optional=True),
        ),
        command=messages.REPOSITION,
        fixed={1: -1, 2: 1, 4: math.nan},  # at its usual speed, changing mode, and facing as it likes
        confirmed_by="the guided mode, and closing on the point",
        acts=(UNDER_WAY,),
        waits=(TAKING_OFF,),
        steers=True,
    ),
    "item": OrderKind(
        code=6,
        help="go on from this item of the mission",
        arguments=(Argument("number", "as in the file, where home is 0", 1, MAX_ITEMS - 1, parameter=1),),
        command=messages.SET_MISSION_CURRENT,
        confirmed_by="the current item",
        acts=(DISARMED, ON_GROUND, UNDER_WAY, FAIL_SAFE),
        waits=(TAKING_OFF,),
        names_mission=True,
    ),
    "speed": OrderKind(
        code=7,
        help="change the speed",
        arguments=(Argument("speed", "over the ground, or a wing's airspeed", 0.1, 200, 1, "m/s", 2),),
        command=commands.CHANGE_SPEED,
        fixed={1: 1, 3: -1},  # over the ground, with the throttle as it is
        confirmed_by="the speed",
        acts=(UNDER_WAY,),
        waits=(TAKING_OFF,),
    ),
    "fence": OrderKind(
        code=8,
        help="have the autopilot enforce its fence, or not",
        arguments=(Argument("state", "on or off", parameter=1, words=SWITCH),),
        command=messages.FENCE_ENABLE,
        confirmed_by="the fence's state",
        acts=tuple(FlightPhase),
    ),
}


@dataclass(frozen=True)
class Order:
    """An order with its values, checked and rounded as they are sent. Raises `InputError`.

    Attributes
    ----------
    name : str
        A key of `ORDERS`.
    values : tuple
        One for each of the row's arguments. They may be given as text, and the optional ones left out.
    mission : bytes
        The `mission_name` of the mission that it is meant for, if the row `names_mission`.
    """

    name: str
    values: tuple[Any, ...] = ()
    mission: bytes = b""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or self.name not in ORDERS:
            raise InputError(f"there is no order {self.name!r}; the orders are {', '.join(ORDERS)}")
        arguments = self.kind.arguments
        missing = len(arguments) - len(self.values)
        if missing < 0:
            names = ", ".join(argument.name for argument in arguments) or "no values"
            raise InputError(f"the order {self.name} takes {names}, but was given {len(self.values)}")
        try:
            values = tuple(map(Argument.checked, arguments, (*self.values, *[None] * missing)))
        except InputError as error:
            raise InputError(f"the order {self.name} cannot be given: {error}") from None
        object.__setattr__(self, "values", values)

    def __str__(self) -> str:
        """As it is typed after `sparsecmd order`."""
        return " ".join(filter(None, (self.name, *map(Argument.text, self.kind.arguments, self.values))))

    @property
    def kind(self) -> OrderKind:
        return ORDERS[self.name]

    @property
    def title(self) -> str:
        """What a sentence calls it, after "the"."""
        return str(self) if str(self) in ("start", "stop", "return") else f"order {self}"

    @property
    def arms(self) -> bool:
        """Whether it would arm the vehicle, which a receiver must have been told to allow."""
        return any(
            one.name == "arm" and value for one, value in zip(self.kind.arguments, self.values, strict=True)
        )

    @property
    def parameters(self) -> list[float]:
        """The seven of its MAVLink command. A value that was left out is NaN."""
        given = {one.parameter: value for one, value in zip(self.kind.arguments, self.values, strict=True)}
        values = (given.get(number, self.kind.fixed.get(number, 0)) for number in range(1, 8))
        return [math.nan if value is None else float(value) for value in values]

    @classmethod
    def from_parameters(cls, name: str, parameters: Sequence[float]) -> Order:
        """The inverse of `parameters`."""
        numbers = (argument.parameter for argument in ORDERS[name].arguments)
        values = (parameters[number - 1] if number else math.nan for number in numbers)
        return cls(name, tuple(None if math.isnan(value) else value for value in values))
