"""Every failure that sparsecmd reports on purpose. Each message is one plain statement of the cause."""

from typing import Any


class SparsecmdError(Exception):
    """Base of all our exceptions. The command line exits with `exit_status`."""

    exit_status = 1


class InputError(SparsecmdError, ValueError):
    """A mistake in what the user gave: a file, a flag or an argument."""

    exit_status = 2


class PlantError(InputError):
    """The plant cannot be read or cannot be driven."""


class TrajectoryError(InputError):
    """The reference cannot be read or does not fit the plant."""


class CommandError(InputError):
    """The bits are damaged, of an unknown version, or were made for another plant."""


class GoalError(SparsecmdError):
    """No command meets the goal. `nearest` is the `Command` that comes closest, if there is any."""

    def __init__(self, message: str, nearest: Any = None) -> None:
        super().__init__(message)
        self.nearest = nearest


class DeliveryError(SparsecmdError):
    """The command did not reach the receiver, or the sender cannot know that it did."""


class RefusedError(DeliveryError):
    """The provider of the link would not take a frame, so that frame is neither queued nor on its way."""
