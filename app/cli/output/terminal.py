"""What goes to standard error: notes for the user, and a progress line on terminals."""

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sparsecmd.common.settings import Progress

QUIET_SECONDS = 1.0  # shorter work is over before a progress line could be read
REDRAW_SECONDS = 0.1
BAR_WIDTH = 20
ERASE_LINE = "\r\x1b[K"


def printable(text: str) -> str:
    """Spells out control characters, so that a name from a file cannot steer the terminal."""
    return "".join(
        letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in text
    )


def note(text: str) -> None:
    """Tells the user something without disturbing standard output."""
    erase = ERASE_LINE if sys.stderr.isatty() else ""
    print(f"{erase}sparsecmd: {printable(text)}\n", end="", file=sys.stderr, flush=True)


@contextmanager
def progress() -> Iterator[Progress]:
    """Gives a callback that takes a stage's name and the fraction finished.

    A thread does the drawing, so the clock runs on through a long step that reports nothing.
    """
    latest = ("working", 0.0)
    began = time.monotonic()
    finished = threading.Event()

    def update(stage: str, fraction: float) -> None:
        nonlocal latest
        latest = (stage, fraction)

    def draw() -> None:
        if finished.wait(QUIET_SECONDS):
            return
        while not finished.is_set():
            print(ERASE_LINE + _line(*latest, time.monotonic() - began), end="", file=sys.stderr, flush=True)
            finished.wait(REDRAW_SECONDS)
        print(ERASE_LINE, end="", file=sys.stderr, flush=True)

    drawer = threading.Thread(target=draw, daemon=True)
    if sys.stderr.isatty():
        drawer.start()
    try:
        yield update
    finally:
        finished.set()
        if drawer.is_alive():
            drawer.join()


def _line(stage: str, fraction: float, seconds: float) -> str:
    fraction = min(fraction, 1.0) if fraction > 0 else 0.0
    bar = "#" * round(fraction * BAR_WIDTH)
    line = f"[{bar:-<{BAR_WIDTH}}] {fraction:4.0%} {seconds:3.0f} s  {printable(stage)}"
    return line[: shutil.get_terminal_size().columns - 1]
