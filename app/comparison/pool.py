"""Runs many encodings on all the cores.

The searches are mostly Python, so threads would not help, and each worker is a child process.
The caller works through the same queue meanwhile: a small comparison is over before a worker has
started, and a job that a worker drops is done by the caller.
"""

import os
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any

from sparsecmd.common.codec.command import Command
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.common.errors import GoalError, InputError
from sparsecmd.common.settings import Progress, silent
from sparsecmd.launch.group import Child
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.encoder import encode

MAX_WORKERS = 3  # each holds its own copy of the problem


@dataclass(frozen=True, eq=False)
class Attempt:
    """What an encoding came to. With a `shortfall`, the command is the nearest, if there is any."""

    command: Command | None
    shortfall: str | None = None


def attempt(plant: Plant, reference: Reference, design: Design, progress: Progress = silent) -> Attempt:
    try:
        return Attempt(encode(plant, reference, design, progress=progress))
    except (GoalError, InputError) as error:  # this method cannot do it, but another may
        return Attempt(getattr(error, "nearest", None), str(error))


def attempt_all(
    plant: Plant, reference: Reference, designs: Sequence[Design], progress: Progress = silent
) -> list[Attempt]:
    """One attempt for each design, in the same order."""
    waiting = deque(range(len(designs)))
    done: dict[int, Attempt] = {}

    def take() -> int | None:
        with suppress(IndexError):
            return waiting.popleft()
        return None

    def feed(worker: Child, news: SimpleQueue[tuple[str, Any]]) -> None:
        worker.order(_ready)
        kind, _ = news.get()
        while kind == "result" and (job := take()) is not None:
            busy.append(threading.current_thread())
            worker.order(attempt, plant, reference, designs[job])
            kind, answer = news.get()
            if kind == "result":  # whatever went wrong goes wrong again in the caller, who can report it
                done[job] = answer

    def work(job: int) -> None:
        def report(stage: str, fraction: float) -> None:
            progress(f"comparing: {designs[job].method}", (len(done) + fraction) / len(designs))

        report("", 0.0)
        done[job] = attempt(plant, reference, designs[job], report)

    busy: list[threading.Thread] = []
    with ExitStack() as cleanup:
        for _ in range(min(_cores() - 1, len(designs) - 1, MAX_WORKERS)):
            news: SimpleQueue[tuple[str, Any]] = SimpleQueue()
            worker = Child("call", news.put, cleanup)
            threading.Thread(target=feed, args=(worker, news), daemon=True).start()
        while (job := take()) is not None:
            work(job)
        for feeder in busy:
            feeder.join()
    for job in sorted(set(range(len(designs))) - set(done)):
        work(job)
    return [done[job] for job in range(len(designs))]


def _ready() -> None:
    """A worker that has returned from this has loaded the encoder."""


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
