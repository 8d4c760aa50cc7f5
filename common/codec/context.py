"""What a method's reader is given, and what it returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sparsecmd.common.arrays import Floats
    from sparsecmd.common.codec.command import Command
    from sparsecmd.common.dynamics.plant import Plant, Start
    from sparsecmd.common.dynamics.playback import Playback
    from sparsecmd.common.dynamics.references import Place
    from sparsecmd.common.dynamics.routes import Item, Route


@dataclass(frozen=True, eq=False)
class Context:
    """What both ends know before a method's bits begin.

    `start` is None when the plant begins at rest at a level that the method has to send.
    `memory` is what the previous segment of a stream left for this one, and `more` says that another follows.
    `after` is the command whose plan this one takes over or continues, at `begins` on that plan's clock.
    """

    plant: Plant
    start: Start | None
    memory: object = None
    more: bool = False
    version: int = 1
    after: Command | None = None
    begins: float = 0.0
    place: Place | None = None


@dataclass(frozen=True, eq=False)
class Decoded:
    """A method's numbers and the motion they give, on a clock that starts with this command.

    `quantized` holds the values sent, one row per instant of `knots` and one column per channel.
    `route`, `events` and `course` become the `Command`'s as they are.
    """

    playback: Playback
    quantized: Floats
    knots: Floats
    settings: dict[str, float | int | str] = field(default_factory=dict)
    memory: object = None
    route: Route | None = None
    events: tuple[tuple[float, Item], ...] = ()
    course: object = None
