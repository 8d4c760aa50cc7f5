"""Output beside a flight, which must neither hold it up nor end it."""

from collections.abc import Callable
from concurrent.futures import wait
from contextlib import suppress
from typing import Self

from sparsecmd.cli.output.terminal import note
from sparsecmd.common.errors import SparsecmdError
from sparsecmd.receiver.background import Background

HURRIED_SECONDS = 2.0  # how long output is waited for on the way out after a signal or an error


class Aside:
    """Writes in a thread. A failure is told as a warning, and kept as `status` for the exit.

    Unless a machine `is_flying`, it writes at once and a failure is raised.
    """

    def __init__(self, is_flying: bool = True) -> None:
        self._is_flying = is_flying
        self.status = 0
        self._background = Background()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type | None, *details: object) -> None:
        wait([self._background.submit(lambda: None)], HURRIED_SECONDS if failure else None)

    def note(self, text: str) -> None:
        self.do(lambda: note(text))

    def do(self, task: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                task()
            except Exception as error:
                self.status = getattr(error, "exit_status", SparsecmdError.exit_status)
                with suppress(OSError):
                    note(f"warning: a result was not written, and the flight goes on: {error}")

        if self._is_flying:
            self._background.submit(guarded)
        else:
            task()
