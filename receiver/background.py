"""Work that may hang, such as a write to a disk or a pipe, done where it holds nothing up."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue


class Background:
    """Does tasks in order in a thread. Unlike an executor's, that does not keep the process from ending."""

    def __init__(self) -> None:
        self._tasks: SimpleQueue[tuple[Callable[[], object], Future[object]]] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._starting = threading.Lock()

    def submit(self, task: Callable[[], object]) -> Future[object]:
        if self._starting.acquire(blocking=False):
            self._thread.start()
        future: Future[object] = Future()
        self._tasks.put((task, future))
        return future

    def _work(self) -> None:
        while True:
            task, future = self._tasks.get()
            try:
                future.set_result(task())
            except Exception as error:
                future.set_exception(error)
