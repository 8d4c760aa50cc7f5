"""The Python API. Nothing here prints, and every failure is a `SparsecmdError`.

Each function imports what it needs when it is called, so that `decode` loads no solver.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

from sparsecmd.common.codec.command import Command, read_command
from sparsecmd.common.codec.mission.method import MissionCommand, read_mission
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.dynamics.playback.error import samples_of
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.common.dynamics.routes import Route
from sparsecmd.common.errors import CommandError, GoalError
from sparsecmd.common.missions import Mission
from sparsecmd.common.settings import Progress, silent
from sparsecmd.files import load_command, load_mission, load_plant, load_reference
from sparsecmd.files.commands import open_command
from sparsecmd.link.settings import LinkSettings
from sparsecmd.options import keywords
from sparsecmd.options.combinations import check_combination
from sparsecmd.options.keywords import Fitting, Reading, Trying
from sparsecmd.receiver import controller
from sparsecmd.state.held import held_after

if TYPE_CHECKING:
    from sparsecmd.comparison import Entry
    from sparsecmd.jobs.job import Job
    from sparsecmd.results.missions import MissionResult
    from sparsecmd.results.result import Result

# scipy, python-control and pandas objects are recognised by their attributes, so these stay open.
PlantLike = Plant | str | PathLike[str] | Any
ReferenceLike = Reference | Route | str | PathLike[str] | tuple[Any, Any] | Any
Bits = bytes | bytearray | memoryview | Command | MissionCommand | str | PathLike[str]
Held = Mission | MissionCommand | bytes | str | PathLike[str] | None
LINK_KEYWORDS = ("link", "profile")


def encode(
    plant: PlantLike,
    reference: ReferenceLike,
    *,
    after: Bits | Sequence[Bits] | None = None,
    at: float | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Command:
    """Designs the command that makes the plant follow the reference.

    Parameters
    ----------
    plant : Plant, path, scipy.signal.lti or python-control system
    reference : Reference, path, (t, y) pair, or pandas Series or DataFrame
        y has one row per time and one column per output. With `corridor` it is a route: a mission file,
        a `Route`, or an array with one row per waypoint.
    rms, max_error : float or one per output, optional
        Goal: the fewest bits within this error. The default is an RMS of 1% of the reference's range.
    bits : int, optional
        Goal: the least error within this many bits.
    corridor, cruise, acceleration : float, optional
        Goal for a route: the metres that the plant may stray from the legs, its speed and its acceleration.
    turn_radius : float, optional
        For a route: hold the cruise through the corners, and turn no tighter than this many metres.
    packets : int, optional
        Goal: the least error that fits this many frames of the link that `profile`, `link` or `mtu` gives,
        less the tag of any `key`.
    **options
        Any other setting that `help(sparsecmd.Design)` lists, such as those of the paper's methods [1]_.
    time, columns, time_unit : optional
        Which columns of a table to read, by name or by number from 1, and the unit of its times.
    after : Command, or anything that `decode` takes, optional
    at : float, optional
        Together: replace the plan of `after` from time `at`, where the reference's clock then starts.
    progress : callable, optional
        Called with a stage's name and the fraction finished.

    Returns
    -------
    Command
        `payload` is all that the receiver needs beyond the plant, and `bits` its length without padding.
        `notes` holds any defaults taken and warnings.

    Raises
    ------
    InputError
        The plant, the reference or an option is wrong.
    GoalError
        No command meets the goal. Its `nearest` is the one that comes closest.

    References
    ----------
    .. [1] Nagahara, Quevedo, Østergaard, Matsuda and Hayashi, "Sparse Command Generator for Remote
       Control", 2011.

    Examples
    --------
    >>> import numpy as np
    >>> plant = Plant.from_transfer_function([1], [1, 2, 1])
    >>> t = np.linspace(0, 20, 201)
    >>> reference = (t, 1 - np.cos(t / 2))
    >>> command = encode(plant, reference, rms=0.01)
    >>> command.bits < 200, command.playback.error(reference).rms <= 0.01
    (True, True)
    """
    from sparsecmd.jobs.plants import PlantJob
    from sparsecmd.transmitter.design import Design

    keywords.check(options, Reading, Design, Fitting, also=(*LINK_KEYWORDS, "mtu", "key"))
    given = {"plant": plant, "reference": reference, "at": at} | options
    idle = check_combination("encode", given)
    job = PlantJob(given)
    earlier = after if after is None or isinstance(after, Command) else _last_command(job.plant, after)
    with _noting_nearest(job):
        return job.encode(progress or silent, earlier).with_notes(*idle).command


def decode(plant: PlantLike, payload: Bits | Sequence[Bits]) -> Playback:
    """Rebuilds the motion from the plant and the bits alone, as the receiver does.

    Parameters
    ----------
    plant : Plant, path, scipy.signal.lti or python-control system
    payload : bytes, Command, path of a command file, or a list of them
        A list holds segments or replacements, first to last. A bare payload has no check value,
        so only a command file is refused for being damaged or made for another plant.

    Returns
    -------
    Playback

    Raises
    ------
    CommandError
        The bits are not a valid command.

    Examples
    --------
    >>> plant = Plant.from_transfer_function([2], [5, 1])
    >>> command = encode(plant, ([0, 10, 20, 30], [4, 4, 6, 6]), max_error=0.05)
    >>> playback = decode(plant, command.payload)
    >>> playback.y([10, 30]).round()
    array([[4.],
           [6.]])
    """
    commands: list[Any] = list(payload) if isinstance(payload, list | tuple) else [payload]
    if commands and isinstance(commands[0], str | PathLike):
        plant, commands[0], notes = open_command(commands[0], plant)
        for note in notes:
            warnings.warn(note.removeprefix("warning: "), stacklevel=2)
    return _last_command(load_plant(plant), commands).playback


def encode_mission(
    mission: Mission | str | PathLike[str],
    corridor: float | None = None,
    after: Held | Sequence[Held] = None,
    *,
    progress: Progress | None = None,
) -> MissionCommand:
    """Makes the command that carries a mission item for item. Neither end needs a plant.

    Parameters
    ----------
    mission : Mission or path
    corridor : float, optional
        Plain and spline waypoints may move by this many metres, and by 0.05 m in altitude.
        Without it, every item comes back exactly.
    after : Mission, MissionCommand, payload or path, or a list of them, optional
        What the receiver holds. Only the change is then sent, unless most items are new.
        After a corridor, give the earlier command or its `mission`, and not the file that it was made from.
        A path names a mission file, a command file, or a file that `--plan` kept. A list holds a whole
        mission and then its edits.
    progress : as for `encode`, optional

    Returns
    -------
    MissionCommand
        `payload` is all that the receiver needs, and `mission` is what it decodes.

    Examples
    --------
    >>> from sparsecmd.common.missions import MissionItem
    >>> items = [MissionItem(16, 3, (0, 0, 0, 0, 47.3977 + n**2 / 1e4, 8.5456, 30)) for n in range(9)]
    >>> first = encode_mission(Mission(items), corridor=1)
    >>> edit = encode_mission(Mission(items[:4] + items[5:]), corridor=1, after=first)
    >>> edit.bits <= 80, len(decode_mission(edit.payload, after=first.mission))
    (True, 8)
    """
    from sparsecmd.jobs.missions import MissionJob

    job = MissionJob({"mission": load_mission(mission), "corridor": corridor})
    return job.encode(progress or silent, _held(after)).command


def decode_mission(payload: Bits, after: Held | Sequence[Held] = None) -> Mission:
    """Rebuilds a mission from the bits alone, as the receiver does.

    Parameters
    ----------
    payload : bytes, MissionCommand or path of a command file
        A bare payload has no check value, so only a command file is refused for being damaged.
    after : as for `encode_mission`, optional
        What the receiver holds. Only an edit needs it.

    Raises
    ------
    CommandError
        The bits are not a mission's command, or they edit another mission than `after`.
    """
    return read_mission(payload_of(None, payload), _held(after)).mission


def compare(
    plant: PlantLike,
    reference: ReferenceLike = None,
    *,
    progress: Progress | None = None,
    **options: Any,
) -> list[Entry] | list[MissionResult]:
    """Bits against error for every method, beside float32 samples and 9-byte cubic pieces.

    Parameters
    ----------
    plant, reference, progress, **options
        As for `encode`, with the link settings of `run`. With no goal it tries RMS errors of 3%, 1% and
        0.3% of the reference's range. Settings of several methods may be mixed; `method` keeps just one.
        A mission alone, with no plant, is carried exactly and within `corridor`, or else 0.1, 1 and 10 m.

    Returns
    -------
    list of Entry
        One for each goal and method, with `method`, `bits`, `met` and `summary()`. A missed goal raises
        nothing: `met` is False and `shortfall` says why. For a mission, each is a `MissionResult`.

    Examples
    --------
    >>> from sparsecmd.comparison.paper import PLANT, REFERENCE
    >>> entries = compare(PLANT, REFERENCE, rms=0.05, effort="fast")
    >>> bits = {entry.method: entry.bits for entry in entries}
    >>> bits["auto"] <= bits["l2"]
    True
    """
    from sparsecmd.jobs import open_job
    from sparsecmd.transmitter.design import Design

    keywords.check(options, Reading, Design, Fitting, LinkSettings, also=LINK_KEYWORDS)
    given = _sources(plant, reference) | options
    idle = check_combination("compare", given)
    entries: list[Any] = open_job(given).compare(progress or silent)
    return [entry.with_notes(*idle) for entry in entries]


def run(
    plant: PlantLike,
    reference: ReferenceLike = None,
    *,
    segments: int | None = 1,
    replacements: Sequence[tuple[float, ReferenceLike]] = (),
    key: str | PathLike[str] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result | MissionResult:
    """Encodes, transmits and decodes, with transmitter, link and receiver as three processes.

    Parameters
    ----------
    plant, reference, progress, **options
        As for `encode`. A mission alone, with no plant, is carried as by `encode_mission`, with `corridor`.
    profile : str, optional
        A real link's figures, such as "whoi" or "lora-sf12".
    link : LinkSettings, optional
        Every setting of the link, in place of a profile.
    bandwidth, latency, loss, bit_errors, mtu, seed, virtual_clock, ... : optional
        Any field of `LinkSettings`. They override either.
    segments : int, optional
        Send the reference as a stream of this many commands.
    replacements : pairs of a time and a reference
        Then replace the plan from each of these times.
    key : path, optional
        Authenticate the commands with this file from `sparsecmd keygen`.
    **options
        Any setting of `Sending`, such as how often to try.
    true_plant : anything that `plant` may be, optional
        Also play the plan on this plant.
    disturbance, noise, saturation : float or one per input, optional
        A constant and the standard deviation of noise added to its input, and its actuator's limit.
    local_feedback : bool, optional
        Also play it with feedback about the planned state.

    Returns
    -------
    Result
        `command`, the link's counts in `transfer`, the true plant's responses in `outcome`, and
        `summary()`, which is what `--json` prints. For a mission it is a `MissionResult`.

    Raises
    ------
    DeliveryError
        The command did not arrive, or the sender cannot know that it did.

    Examples
    --------
    >>> from sparsecmd.comparison.paper import PLANT, REFERENCE
    >>> result = run(PLANT, REFERENCE, method="sparse", kappa=0.001, step=0.1, bandwidth=1200)
    >>> round(result.summary()["rms_error"], 4), result.transfer.wire_bits > result.bits
    (0.0287, True)
    """
    from sparsecmd.ground.sending import Sending
    from sparsecmd.jobs import open_job
    from sparsecmd.transmitter.design import Design

    keywords.check(options, Reading, Design, Fitting, LinkSettings, Sending, Trying, also=LINK_KEYWORDS)
    staged = {"segments": None if segments == 1 else segments, "replacements": replacements or None}
    given = _sources(plant, reference) | staged | {"key": key} | options
    idle = check_combination("run", given)
    job = open_job(given)
    with _noting_nearest(job):
        return job.run(progress or silent).with_notes(*idle)


class Controller(controller.Controller):
    __doc__ = controller.Controller.__doc__

    def __init__(self, plant: PlantLike, rate: float = controller.DEFAULT_RATE, **options: Any) -> None:
        super().__init__(load_plant(plant), rate, **options)

    def load(self, payload: Bits, t: float) -> Command:
        """From time `t`, follows these bytes, this `Command` or this command file, without a jump."""
        return super().load(payload_of(self.plant, payload), t)


@samples_of.register(object)
def _samples(source: ReferenceLike, outputs: int, **reading: Any) -> Reference:
    """Lets `Playback.error` take whatever `encode` does."""
    if isinstance(source, Reference) and not reading:
        return source
    keywords.check(reading, Reading)
    return load_reference(source, outputs, **reading)


def _sources(first: Any, reference: ReferenceLike) -> dict[str, Any]:
    """Names the first two arguments of a call. With no reference, the first is a mission."""
    return {"mission": first} if reference is None else {"plant": first, "reference": reference}


def _last_command(plant: Plant, commands: Bits | Sequence[Bits]) -> Command:
    command = None
    for bits in commands if isinstance(commands, list | tuple) else [commands]:
        command = read_command(plant, payload_of(plant, bits), command)
    if command is None:
        raise CommandError("there is no command to decode")
    return command


def _held(after: Held | Sequence[Held]) -> Mission | None:
    held = None
    sources: list[Any] = list(after) if isinstance(after, list | tuple) else [after]
    for one in sources:
        if isinstance(one, str | PathLike):
            held = held_after(one, held)
        elif isinstance(one, MissionCommand):
            held = one.mission
        else:
            held = one if one is None or isinstance(one, Mission) else decode_mission(one, held)
    return held


def payload_of(plant: Plant | None, bits: object) -> bytes:
    if isinstance(bits, Command | MissionCommand):
        return bits.payload
    if isinstance(bits, bytes | bytearray | memoryview):
        return bytes(bits)
    if isinstance(bits, str | PathLike):
        return load_command(bits, plant)
    raise CommandError(f"a command is bytes, a Command or the path of a file, not {type(bits).__name__}")


@contextmanager
def _noting_nearest(job: Job) -> Iterator[None]:
    """Gives the nearest command of a `GoalError` the notes from reading the job's files."""
    try:
        yield
    except GoalError as error:
        if error.nearest:
            error.nearest = replace(error.nearest, notes=(*job.notes, *error.nearest.notes))
        raise
