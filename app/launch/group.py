"""Child processes, none of which outlives this one.

`multiprocessing` would either fork a threaded program or run the caller's script again. So each child
is `sparsecmd.launch.child`, started as a plain program.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from queue import Empty, SimpleQueue
from typing import Any, Self

from sparsecmd.common.errors import DeliveryError
from sparsecmd.common.settings import Wording

ROLES = {"link": "link", "transmit": "transmitter", "receive": "receiver"}
WAKE_SECONDS = 0.2  # a wait on a queue does not notice an interrupt from another thread


class Child:
    """One process, killed when `cleanup` closes. If we are killed, its pipe tells it.

    `hear` gets each piece of its news, a kind and its content, in a thread. Its death is an "error".
    """

    def __init__(self, role: str, hear: Callable[[tuple[str, Any]], None], cleanup: ExitStack) -> None:
        self._process = subprocess.Popen(
            # -P keeps the user's files in the working folder from shadowing modules.
            [sys.executable, "-P", "-m", "sparsecmd.launch.child", role, *["flags"] * Wording.flags],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ),
            start_new_session=True,  # Ctrl-C reaches only us, and we do the stopping
        )
        self._reader = threading.Thread(target=self._read, args=(role, hear), daemon=True)
        self._reader.start()
        cleanup.callback(self._kill)

    def order(self, *arguments: object) -> None:
        assert self._process.stdin is not None
        with suppress(OSError, ValueError):  # its reader reports the death
            self._process.stdin.write(pickle.dumps(arguments))
            self._process.stdin.flush()

    def _read(self, role: str, hear: Callable[[tuple[str, Any]], None]) -> None:
        assert self._process.stdout is not None
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                hear(pickle.load(self._process.stdout))
        status = self._process.wait()
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        hear(
            (
                "error",
                DeliveryError(f"the {ROLES.get(role.partition('_')[0], role)} process {how} before the end"),
            )
        )

    def _kill(self) -> None:
        self._process.kill()
        self._reader.join()
        with suppress(BrokenPipeError), self._process:  # closes the pipes and collects the status
            pass


class ProcessGroup:
    """The link, the transmitter and the receiver, for the length of a `with` block.

    News of a kind that is in `listeners` is passed on as it comes, and need not be expected.
    """

    def __init__(self, listeners: Mapping[str, Callable[..., None]], roles: Iterable[str] = ROLES) -> None:
        self._roles = roles
        self._listeners = listeners
        self._news: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        self._unread: defaultdict[str, deque[Any]] = defaultdict(deque)

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            self._children = {role: Child(role, self._news.put, cleanup) for role in self._roles}
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *failure: object) -> None:
        self._cleanup.close()

    def order(self, role: str, *arguments: object) -> None:
        self._children[role].order(*arguments)

    def expect(self, *kinds: str) -> tuple[str, Any]:
        """Waits for news of one of these kinds. A child's failure or death is raised here."""
        while True:
            for kind in kinds:
                if self._unread[kind]:
                    return kind, self._unread[kind].popleft()
            try:
                kind, content = self._news.get(timeout=WAKE_SECONDS)
            except Empty:
                continue
            if kind == "error":
                raise content
            if kind in self._listeners:
                self._listeners[kind](*content)
            else:
                self._unread[kind].append(content)
