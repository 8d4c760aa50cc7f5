"""The settings of the application's own, and the way from keywords or flags to each class of settings."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, is_dataclass
from typing import TYPE_CHECKING, Any

from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import PerChannel, Setting, declared
from sparsecmd.link.settings import LinkSettings

if TYPE_CHECKING:
    from sparsecmd.common.dynamics.plant import Plant
    from sparsecmd.common.dynamics.references import Reference
    from sparsecmd.common.dynamics.routes import Route
    from sparsecmd.receiver.mismatch import PlantTrial

TIME_UNITS = ("s", "ms", "us", "ns", "min", "h", "d")
ROUTE_SETTINGS = ("corridor", "cruise", "acceleration", "turn_radius")
PLANT_ENDINGS = (".toml", ".mat", ".npz")
ANY_NUMBER = (-math.inf, math.inf)


@dataclass(frozen=True)
class Reading:
    """How to read a reference. A column is a name, or a number from 1."""

    time: str | int | None = Setting("the time column (default: the first)", str, "COLUMN")()
    columns: Sequence[str | int] = Setting("an output column; repeat for each output", tuple, "COLUMN")(())
    time_unit: str | None = Setting("unit of the time column", str, choices=TIME_UNITS)()
    laps: int | None = Setting("how many times to fly a mission's endless loop", int, "N", (1, 10_000))()


@dataclass(frozen=True)
class Fitting:
    """A goal that depends on the link."""

    packets: int | None = Setting("the least error that fits N frames of the link", int, "N")()


@dataclass(frozen=True)
class Trying:
    """A plant that differs from the model, and what disturbs it."""

    true_plant: Any = Setting("also measure the error on this plant", str, "FILE")()
    disturbance: PerChannel | None = Setting("a constant added to the input", list, "V", ANY_NUMBER)()
    noise: PerChannel | None = Setting("the standard deviation of noise added to the input", list, "V")()
    saturation: PerChannel | None = Setting("the actuator's limit", list, "V")()
    local_feedback: bool = Setting("also measure it with feedback about the planned state", bool)(False)


def check(given: Mapping[str, Any], kind: type, *kinds: type, also: Sequence[str] = ()) -> None:
    """Refuses a keyword that is a setting of none of these classes, and not one of `also`."""
    known = [*(name for one in (kind, *kinds) for name in _names(one)), *also]
    if unknown := sorted(set(given) - set(known)):
        raise InputError(f"there is no keyword {unknown[0]!r}; choose from {', '.join(known)}")


def pick(given: Mapping[str, Any], kind: type) -> dict[str, Any]:
    """The settings of one class, among keywords or parsed flags. None stands for the default."""
    return {name: given[name] for name in _names(kind) if given.get(name) is not None}


def _names(kind: type) -> list[str]:
    return list(declared(kind) if is_dataclass(kind) else kind.__annotations__)


def target_from(
    source: Any, plant: Plant, given: Mapping[str, Any], route: bool = False
) -> Reference | Route:
    """What the plant should follow: a route if it is one or has a route's settings, or else a reference."""
    from sparsecmd.common.dynamics.routes import Route
    from sparsecmd.common.missions import Mission
    from sparsecmd.files import load_reference, load_route

    is_asked = given.get("method") == "route" or any(given.get(name) is not None for name in ROUTE_SETTINGS)
    if route or is_asked or isinstance(source, Route | Mission):
        return load_route(source, plant.outputs, hovers=not given.get("turn_radius"), **pick(given, Reading))
    return load_reference(source, plant.outputs, **pick(given, Reading))


def names_a_plant(source: Any) -> bool:
    """Whether this is a path that ends as plant files do."""
    return isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(PLANT_ENDINGS)


def link_from(given: Mapping[str, Any]) -> LinkSettings:
    """The settings given, on top of either `link` or `profile`."""
    overrides = pick(given, LinkSettings)
    link = given.get("link")
    profile = given.get("profile")
    if link is None and profile is not None:
        return LinkSettings.from_profile(profile, **overrides)
    if profile is not None or not isinstance(link, LinkSettings | None):
        raise InputError("give either link, as a LinkSettings, or the name of a profile")
    return LinkSettings(**vars(link or LinkSettings()) | overrides)


def trial_from(given: Mapping[str, Any], plant: Plant) -> PlantTrial | None:
    """The rehearsal on a wrong or disturbed plant that these settings ask for, checked, or else None.

    Without `true_plant`, the model itself is disturbed.
    """
    settings = pick(given, Trying)
    feedback = settings.pop("local_feedback", False)
    if not settings and not feedback:
        return None
    from sparsecmd.files import load_plant
    from sparsecmd.receiver.mismatch import PlantTrial

    true_plant = load_plant(settings.pop("true_plant", plant))
    trial = PlantTrial(true_plant, feedback=feedback, seed=link_from(given).seed, **settings)
    trial.check(plant)
    return trial
