"""What the machine is doing, in the words of a sample and of a status report."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.routes import Item


class State(StrEnum):
    """Each member is also its plain string."""

    IDLE = "idle"  # no plan has come
    WAITING = "waiting"  # a plan is to start later
    JOINING = "joining"  # on the way from where the machine was to the plan
    FOLLOWING = "following"
    HOLDING = "holding"  # the stream's next segment is late
    FINISHED = "finished"  # at rest at the plan's end
    STOPPING = "stopping"
    STOPPED = "stopped"
    DEPARTED = "departed"  # the plan was given up for one of the FAULTS; the machine may still be moving

    # A sample shows these in place of the others, for a tick that was degraded. A status shows only BLIND.
    BLIND = "blind"  # the measurement is missing or not usable
    UNEVEN = "uneven"  # the tick came more than half a step early or late
    CLOCK_JUMP = "clock jump"


class StopCause(StrEnum):
    """Why a plan was given up. A cause replaces any that stands above it here, but none below."""

    RESTART = "restart"
    STOP = "stop"
    BLIND = "blind"  # no reading came for `max_blind`
    DEPARTURE = "departure"
    ENVELOPE = "envelope"
    SHUTDOWN = "shutdown"
    UNRESPONSIVE = "unresponsive"  # the readings stopped answering the inputs


FAULTS = (StopCause.DEPARTURE, StopCause.ENVELOPE, StopCause.UNRESPONSIVE)
UNDER_WAY = (State.JOINING, State.FOLLOWING)
AT_REST = (State.IDLE, State.FINISHED, State.STOPPED)
GIVEN_UP = (State.STOPPING, State.STOPPED, State.DEPARTED)


class Sample(NamedTuple):
    """One tick. Apply `u`, or give an autopilot `y`, `velocity` and `acceleration` as its set-points.

    Attributes
    ----------
    t : float
        Seconds since the plan began.
    u : (inputs,) array
        To be held until the next tick. It is always finite and within the limits.
    x, y, velocity, acceleration : arrays
        The planned state and output, and the output's first and second derivatives.
    state : State
    correction : (inputs,) array
        The part of `u` that is feedback.
    events : tuple of Item
        The route's items that were reached since the last tick.
    """

    t: float
    u: Floats
    x: Floats
    y: Floats
    velocity: Floats
    acceleration: Floats
    state: State
    correction: Floats
    events: tuple[Item, ...]


class Evidence(NamedTuple):
    """What the sensor adds to a status. The first four are as in `MachineStatus`."""

    measured: Floats | None
    worst_error: Floats | None
    saturated: bool
    within_tolerance: bool | None
    age: float  # of `measured`, in seconds
    agrees: bool  # trusted readings have the machine at its set-point
    settling_seconds: float  # how long feedback may need to bring that about


@dataclass(frozen=True, eq=False)
class MachineStatus:
    """Where the machine stands in its plan.

    Attributes
    ----------
    time : float
        Seconds on the plan's clock, at the time of `measured` if there is one; negative before the start.
    measured : (outputs,) array or None
        The latest measured output; None if nothing is measured, and while the state is blind.
    worst_error : (outputs,) array or None
        The largest measured departure from the plan since it began, joins included.
    saturated : bool
        Whether a limit has cut the input since the plan began.
    cause : StopCause or None
        Why the plan was given up, if it was.
    safe_place : "approaching", "reached" or None
        Whether the machine is on its way to the plant's `y_safe`, or there.
    restarted : bool
        The receiver has restarted, and has had no plan since.
    ended : bool
        The plan is over or was given up, the set-point is at rest, and feedback has had time to settle.
    within_tolerance : bool or None
        Whether the machine is now within the plan's tolerance. A command tells its tolerance only to within a
        factor of about ten, so this is None in between, as it is with no plan or no trusted reading.
    loop_open : bool
        The machine is being sent its safe input, with no feedback.
    """

    state: State
    time: float = 0.0
    measured: Floats | None = None
    worst_error: Floats | None = None
    saturated: bool = False
    cause: StopCause | None = None
    safe_place: str | None = None
    restarted: bool = False
    ended: bool = False
    within_tolerance: bool | None = None
    loop_open: bool = False
