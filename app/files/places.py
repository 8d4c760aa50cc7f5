"""Moves a track or a route from one origin on the Earth to another."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from sparsecmd.common.dynamics.references import Place, Reference
from sparsecmd.common.dynamics.routes import Route
from sparsecmd.files.geodesy import to_degrees, to_metres

Target = TypeVar("Target", Reference, Route)


def counted_from(place: Place | None, target: Target) -> Target:
    """A track or a route on the Earth, in metres from the place that the plan under way counts from."""
    if place is None or target.place in (None, place):
        return target
    assert target.place is not None
    name = "points" if isinstance(target, Route) else "y"
    points = getattr(target, name)
    moved = np.hstack([to_metres(place, *to_degrees(target.place, points).T), points[:, 2:]])
    changes: dict[str, Any] = {name: moved, "place": place}
    return replace(target, **changes)
