"""The trajectory that the plant's output should follow."""

from dataclasses import dataclass

from sparsecmd.common.arrays import Floats


@dataclass(frozen=True)
class Place:
    """The point on the Earth from which east, north and up are counted in metres: degrees on WGS 84."""

    latitude: float
    longitude: float


@dataclass(frozen=True, eq=False)
class Reference:
    """Samples of the wanted output.

    Attributes
    ----------
    t : (N,) array
        Seconds since the first sample: zero first, then strictly increasing.
    y : (N, outputs) array
        Finite values.
    origin : float
        The first sample's time on the reference's own clock. It is kept apart from `t` so that
        epoch times lose no precision.
    names : tuple of str
        One per output, or none.
    notes : tuple of str
        What the reader chose or skipped, for the user to see.
    before : (N, outputs) array or None
        For a schedule with steps, the value just before each time. It differs from `y` only at a step.
    place : Place or None
        For a track on the Earth, the point from which its outputs count.
    """

    t: Floats
    y: Floats
    origin: float = 0.0
    names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    before: Floats | None = None
    place: Place | None = None

    def times(self, start: str) -> Floats:
        """Sample times on the command's clock, for a plant whose `start` is "rest" or "zero"."""
        return self.t + self.origin if start == "zero" else self.t
