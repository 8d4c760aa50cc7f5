"""The thread in which a player ticks, and the way out: the machine is braked before the process ends."""

from __future__ import annotations

import _thread
import gc
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from sparsecmd.common.errors import DeliveryError

if TYPE_CHECKING:
    from sparsecmd.receiver.player import Player, Publish

SWITCH_SECONDS = 5e-5  # how long Python lets a thread that is decoding keep a tick waiting
LAST_SAMPLE_SECONDS = 1.0  # after a second signal, the wait for the safe input to go out
STUCK_SECONDS = 5.0  # on the way out, a player that publishes nothing for so long is left behind


@contextmanager
def ticking(player: Player, urgent: bool, note: Callable[[str], None]) -> Iterator[None]:
    """Plays in a thread. Leaving the block plays to the end, as does a failed delivery.

    Any other error or a signal brakes instead, and a second signal sends only the safe input. The
    thread's own failure, such as a closed pipe, is raised here.
    """
    failures: list[Exception] = []
    done = threading.Event()
    leaving = threading.Event()

    def run() -> None:
        try:
            if urgent:
                take_priority()
            player.run()
        except Exception as error:
            failures.append(error)
            if not leaving.is_set():
                _thread.interrupt_main()
        finally:
            done.set()

    def play_out() -> None:
        leaving.set()
        player.close()
        done.wait()

    def brake_out() -> None:
        published = -1
        try:
            while player.samples > published:  # a full pipe takes no more
                published = player.samples
                done.wait(STUCK_SECONDS + 2 * player.step_seconds)
        except BaseException:
            player.abandon()
            done.wait(LAST_SAMPLE_SECONDS)
            raise

    try:
        threading.Thread(target=run, daemon=True).start()
        try:
            yield
        except DeliveryError:
            if player.playing:
                note("the delivery has failed; what arrived plays to its end")
            play_out()
            raise
        play_out()
    except BaseException:
        leaving.set()
        if not failures:
            player.shut_down()
            if player.playing:
                note("braking before leaving; a signal now would leave the machine moving")
            brake_out()
            raise
    finally:
        player.stop()
    if failures:
        raise failures[0]


@contextmanager
def prompt_ticks() -> Iterator[None]:
    """Keeps other threads, and collections of all that was imported, from holding up the player's thread."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_SECONDS)
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval)


def take_priority() -> None:
    """Gives this thread the lowest real-time priority, where the system has one and allows it.

    An ordinary thread that wakes on a busy core can wait for a whole time slice, about 4 ms.
    """
    with suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(1))


def line_writer(descriptor: int) -> Publish:
    """Unbuffered, so that each sample leaves at its time."""

    def publish(message: bytes) -> None:
        line = message + b"\n"
        while line:
            line = line[os.write(descriptor, line) :]

    return publish
