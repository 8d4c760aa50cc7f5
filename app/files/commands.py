"""The command file: the payload and a check value, nothing else."""

from contextlib import suppress

from sparsecmd.common.codec.check import CHECK_BYTES, is_sealed, seal, unseal
from sparsecmd.common.codec.command import MAX_PAYLOAD_BYTES, Command
from sparsecmd.common.codec.mission.method import MissionCommand, carries_mission
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.errors import CommandError, InputError
from sparsecmd.files.disk import FilePath, display_name, read_bytes, write_atomic
from sparsecmd.files.plants import ActuatorError, load_plant

WITHOUT_ACTUATOR = (
    "warning: the command was made without the plant file's limits, offsets and wrap, which release 1 did "
    "not read, so it is played without them; encode it again if they are meant"
)


def save_command(path: FilePath, plant: object, command: Command | MissionCommand | bytes) -> None:
    """Writes a command or its payload, sealed for this plant, which may be anything `load_plant` takes.

    For a mission's command, the plant is None.
    """
    payload = command.payload if isinstance(command, Command | MissionCommand) else command
    if not isinstance(payload, bytes | bytearray | memoryview):
        raise CommandError(f"a command is bytes or a Command, not {type(payload).__name__}")
    if plant is None and not carries_mission(payload):
        raise CommandError("only a mission's command is saved with no plant")
    if plant is not None and isinstance(command, MissionCommand):
        raise CommandError("a mission's command has no plant: give None in its place")
    write_atomic(path, seal(None if plant is None else load_plant(plant), payload))


def load_command(path: FilePath, plant: Plant | None = None) -> bytes:
    """The payload of a command file. A damaged one, or one for another plant, raises `CommandError`."""
    return _unsealed(path, plant, _read(path))


def open_command(path: FilePath, source: object) -> tuple[Plant, bytes, tuple[str, ...]]:
    """The plant that a command file was made for, its payload, and any note for the user.

    `source` is anything that `load_plant` takes. Release 1 ignored a workspace's `u_max` and the like, so
    a command that fails its check with them is tried without them.
    """
    try:
        plant = load_plant(source)
    except ActuatorError as error:
        if error.without_actuator is not None:
            with suppress(CommandError):
                return error.without_actuator, load_command(path, error.without_actuator), (WITHOUT_ACTUATOR,)
        raise
    data = _read(path)
    older = plant.without_actuator
    if older is not None and not is_sealed(plant, data):
        return older, _unsealed(path, older, data), (WITHOUT_ACTUATOR,)
    return plant, _unsealed(path, plant, data), ()


def _read(path: FilePath) -> bytes:
    try:
        return read_bytes(path, MAX_PAYLOAD_BYTES + CHECK_BYTES)
    except InputError as error:
        raise CommandError(f"{display_name(path)}: {error}") from None


def _unsealed(path: FilePath, plant: Plant | None, data: bytes) -> bytes:
    try:
        return unseal(plant, data)
    except CommandError as error:
        raise CommandError(f"{display_name(path)}: {error}") from None
