"""Keeps BLAS to one thread. On small matrices its threads only wait for each other, for many ticks."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit holds for the whole process, so the last block to end gives the caller's setting back."""
    global _users
    with _lock:
        if not _users:
            with suppress(ImportError, OSError):  # only the speed depends on it, and a stop must not fail
                _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
