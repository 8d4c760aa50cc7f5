"""Between degrees on WGS 84 and metres east and north of a place.

The map is azimuthal equidistant: a point's distance and bearing from the place are those of the geodesic.
Across that bearing, lengths stretch by (d/R)²/6 at a distance d: 4 parts in 100,000 at 100 km, and one in
1,000 at 500 km. Altitude is no part of the map, so it stays altitude however far the Earth curves away.

The geodesics follow T. Vincenty, "Direct and inverse solutions of geodesics on the ellipsoid", Survey
Review 23 (1975), in his symbols: U is the reduced latitude, σ the arc and λ the longitude on the
auxiliary sphere, and α the azimuth at which the geodesic crosses the equator.
"""

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.references import Place
from sparsecmd.common.errors import InputError

FLATTENING = 1 / 298.257223563
EQUATORIAL_RADIUS = 6378137.0
POLAR_RADIUS = EQUATORIAL_RADIUS * (1 - FLATTENING)
FARTHEST = 5e6  # metres; there the map stretches by a tenth
STRETCHED = 5e5
ITERATIONS = 6  # each gains more than two digits


def place_at(latitude: float, longitude: float, decimals: int) -> Place:
    longitude = longitude - 360 if longitude > 180 else longitude
    return Place(round(float(latitude), decimals), round(float(longitude), decimals))


def to_metres(place: Place, latitude: Floats, longitude: Floats) -> Floats:
    """An (N, 2) array of east and north: the inverse problem."""
    sin_u1, cos_u1 = _reduced(place.latitude)
    sin_u2, cos_u2 = _reduced(latitude)
    difference = np.radians(longitude - place.longitude)
    lam = difference
    for _ in range(ITERATIONS):
        east = cos_u2 * np.sin(lam)
        north = cos_u1 * sin_u2 - sin_u1 * cos_u2 * np.cos(lam)
        azimuth = np.arctan2(east, north)
        sigma = np.arctan2(np.hypot(east, north), sin_u1 * sin_u2 + cos_u1 * cos_u2 * np.cos(lam))
        geodesic = _Geodesic(place, azimuth)
        lam = difference + geodesic.longitude_excess(sigma)
    distance = geodesic.radius * (sigma - geodesic.arc_excess(sigma))
    _check_reach(distance)
    return np.column_stack([distance * np.sin(azimuth), distance * np.cos(azimuth)])


def to_degrees(place: Place, points: Floats) -> Floats:
    """An (N, 2) array of latitude and longitude, from east and north: the direct problem."""
    distance, azimuth = np.hypot(points[:, 0], points[:, 1]), np.arctan2(points[:, 0], points[:, 1])
    _check_reach(distance)
    geodesic = _Geodesic(place, azimuth)
    sigma = distance / geodesic.radius
    for _ in range(ITERATIONS):
        sigma = distance / geodesic.radius + geodesic.arc_excess(sigma)
    sin_u1, cos_u1 = _reduced(place.latitude)
    northward = np.sin(sigma) * np.cos(azimuth)
    x = cos_u1 * np.cos(sigma) - sin_u1 * northward
    y = np.sin(sigma) * np.sin(azimuth)
    z = sin_u1 * np.cos(sigma) + cos_u1 * northward
    latitude = np.degrees(np.arctan2(z, (1 - FLATTENING) * np.hypot(x, y)))
    longitude = place.longitude + np.degrees(np.arctan2(y, x) - geodesic.longitude_excess(sigma))
    return np.column_stack([latitude, (longitude + 180) % 360 - 180])


def stretch_notes(points: Floats) -> list[str]:
    """A warning if the map is out by more than a thousandth at any of these points."""
    reach = float(np.hypot(points[:, 0], points[:, 1]).max())
    if reach <= STRETCHED:
        return []
    stretch = (reach / EQUATORIAL_RADIUS) ** 2 / 6
    return [
        f"warning: it reaches {reach / 1000:.0f} km from its origin, where the map stretches by {stretch:.1%}"
    ]


def _check_reach(distance: Floats) -> None:
    if (distance > FARTHEST).any():
        raise InputError(
            f"a point lies {distance.max() / 1000:.0f} km from the origin, and the limit is "
            f"{FARTHEST / 1000:.0f} km; mend that point, or split the route"
        )


def _reduced(latitude: Floats | float) -> tuple[Floats, Floats]:
    """sin U and cos U, where tan U = (1 - f) tan φ."""
    phi = np.radians(latitude)
    u = np.arctan2((1 - FLATTENING) * np.sin(phi), np.cos(phi))
    return np.sin(u), np.cos(u)


class _Geodesic:
    """How the geodesics that leave a place at these azimuths differ from great circles."""

    def __init__(self, place: Place, azimuth: Floats) -> None:
        sin_u1, cos_u1 = _reduced(place.latitude)
        self.sigma1 = np.arctan2(sin_u1, cos_u1 * np.cos(azimuth))
        self.sin_alpha = cos_u1 * np.sin(azimuth)
        cos2_alpha = 1 - self.sin_alpha**2
        u2 = cos2_alpha * ((EQUATORIAL_RADIUS / POLAR_RADIUS) ** 2 - 1)
        self.radius = POLAR_RADIUS * (1 + u2 / 16384 * (4096 + u2 * (-768 + u2 * (320 - 175 * u2))))  # b A
        self.b = u2 / 1024 * (256 + u2 * (-128 + u2 * (74 - 47 * u2)))
        self.c = FLATTENING / 16 * cos2_alpha * (4 + FLATTENING * (4 - 3 * cos2_alpha))

    def arc_excess(self, sigma: Floats) -> Floats:
        """Δσ, by which the arc exceeds the distance over b A."""
        middle = np.cos(2 * self.sigma1 + sigma)
        second = np.cos(sigma) * (2 * middle**2 - 1)
        third = self.b / 6 * middle * (4 * np.sin(sigma) ** 2 - 3) * (4 * middle**2 - 3)
        return self.b * np.sin(sigma) * (middle + self.b / 4 * (second - third))

    def longitude_excess(self, sigma: Floats) -> Floats:
        """λ - L, by which the longitude on the sphere exceeds that on the ellipsoid."""
        middle = np.cos(2 * self.sigma1 + sigma)
        series = sigma + self.c * np.sin(sigma) * (middle + self.c * np.cos(sigma) * (2 * middle**2 - 1))
        return (1 - self.c) * FLATTENING * self.sin_alpha * series
