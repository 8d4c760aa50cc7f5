"""What the user asks for: a method, and either its settings or a goal."""

import math
from dataclasses import dataclass

from sparsecmd.common.codec.methods import BASES, METHODS
from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import PerChannel, Setting, check_settings, declared, documented, named

EFFORTS = ("fast", "default", "max")
SOLVERS = ("exact", "fista")
BETWEEN = ("line", "hold", "free")
GOALS = ("rms", "max_error", "bits", "corridor")
PAPER = ("l2", "sparse", "eta", "samples")
ZERO_OR_MORE = (0, math.inf)


@documented
@dataclass(frozen=True)
class Design:
    """A request to the transmitter. A method's setting that is given stays fixed during a goal search."""

    method: str = Setting("auto or route, ours; or one of the paper's", str, choices=(*METHODS, "route"))(
        "auto"
    )
    rms: PerChannel | None = Setting("the fewest bits with at most this RMS error", list, "E", usual=True)()
    max_error: PerChannel | None = Setting("the fewest bits with at most this error", list, "E", usual=True)()
    bits: int | None = Setting("the least error within this many bits", int, "B")()
    u_max: PerChannel | None = Setting(
        "keep u(t) from -U to U; the plant's key u_max is only an upper limit", list, "U"
    )()
    effort: str = Setting("how long to search", str, choices=EFFORTS)("default")
    mu: float | None = Setting(
        "weight of the input's energy", within=ZERO_OR_MORE, owners=("l2", "samples")
    )()
    kappa: float | None = Setting("weight of the l1 norm", owners=("sparse",))()
    nu: float | None = Setting("shrinkage threshold", within=ZERO_OR_MORE, owners=("eta",))()
    step: float | None = Setting("the quantiser's step", owners=PAPER)()
    knots: int | None = Setting("this many evenly spaced knots", int, "M", owners=PAPER)()
    basis: str | None = Setting("default: g, the paper's splines", str, choices=BASES, owners=("sparse",))()
    solver: str | None = Setting("default: exact", str, choices=SOLVERS, owners=("sparse",))()
    between: str | None = Setting(
        "the goal also holds between the rows: against straight lines, against steps, or not",
        str,
        choices=BETWEEN,
    )()
    corridor: float | None = Setting("a route: stay within this of its legs", float, "METRES", usual=True)()
    cruise: float | None = Setting("a route's speed", float, "M_PER_S")()
    acceleration: float | None = Setting("a route's largest acceleration", float, "M_PER_S2")()
    format: int | None = Setting("the newest format to use; release 1 reads 1", int, "N", within=(1, 3))()
    turn_radius: float | None = Setting("a route holds its cruise, and turns no tighter", float, "METRES")()

    def __post_init__(self) -> None:
        check_settings(self)
        goals = self._given(*GOALS)
        if len(goals) > 1:
            raise InputError(f"give one goal, not both {named(goals[0])} and {named(goals[1])}")
        for name, setting in declared(self).items():
            if self._given(name) and setting.owners and self.method not in setting.owners:
                owners = named("method", " or ".join(setting.owners))
                raise InputError(f"{named(name)} is a setting of {owners}, not of {self.method}")

    @property
    def has_goal(self) -> bool:
        return bool(self._given(*GOALS))

    @property
    def has_knobs(self) -> bool:
        """Whether a weight or a step is given, so that the method can do without a goal."""
        knobs = (name for name, setting in declared(self).items() if setting.owners and setting.kind is float)
        return bool(self._given(*knobs))

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]


SETTINGS = {
    method: tuple(name for name, setting in declared(Design).items() if method in setting.owners)
    for method in PAPER
}
