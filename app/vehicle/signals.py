"""Signals unwind the program, so machines are braked, children stopped and half-written files removed."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

SIGNALLED = 128  # shells report death by signal n as 128 + n
# Those that would end the process at once, where the system has them. A lost terminal sends SIGHUP.
ENDING = [
    getattr(signal, name)
    for name in ("SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU")
    if hasattr(signal, name)
]
AGAIN_SECONDS = 0.05  # long enough to have left the callback that dropped the signal


@contextmanager
def stoppable() -> Iterator[None]:
    """Within the block, Ctrl-C raises `KeyboardInterrupt` and SIGTERM or an `ENDING` one `SystemExit`.

    Python drops an exception that is raised in a finaliser or a callback from C, and that is where a
    signal often lands while numba compiles. The work would go on, or fail with some other error. So a
    dropped signal is sent again, and takes the place of any error that comes first.
    """
    dropped: list[tuple[BaseException, threading.Timer]] = []

    def catch(event: Any) -> None:
        if not isinstance(event.exc_value, KeyboardInterrupt | SystemExit):
            return hook(event)
        number = signal.SIGTERM if isinstance(event.exc_value, SystemExit) else signal.SIGINT
        again = threading.Timer(AGAIN_SECONDS, _thread.interrupt_main, [number])
        dropped.append((event.exc_value, again))
        return again.start()

    caught = [signal.SIGTERM, *(one for one in ENDING if signal.getsignal(one) == signal.SIG_DFL)]
    handlers = {number: signal.signal(number, _terminate) for number in caught}
    hook = sys.unraisablehook
    sys.unraisablehook = catch
    try:
        yield
    finally:
        for _, again in dropped:
            again.cancel()
        for number, handler in handlers.items():
            signal.signal(number, handler)
        sys.unraisablehook = hook
        if dropped:
            raise dropped[0][0]


def _terminate(number: int, frame: object) -> NoReturn:
    raise SystemExit(SIGNALLED + number)
