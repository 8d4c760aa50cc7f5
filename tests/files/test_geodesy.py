"""Our map against GeographicLib, which solves geodesics by another method."""

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

from sparsecmd.common.dynamics.references import Place
from sparsecmd.common.errors import InputError
from sparsecmd.files.geodesy import to_degrees, to_metres

PLACES = [(47.4, 8.5), (0, 0), (-16.8, 179.9999), (65, -180), (89.999, 30), (-90, 0)]


def distance(a, b):
    return Geodesic.WGS84.Inverse(*a, *b)["s12"]


@pytest.mark.parametrize("origin", PLACES)
@pytest.mark.parametrize("reach", [0, 0.5, 3e3, 5e5, 4e6])
def test_distance_and_bearing_hold_to_a_millimetre(origin, reach):
    bearings = np.arange(0, 360, 15)
    ends = [Geodesic.WGS84.Direct(*origin, bearing, reach) for bearing in bearings]
    degrees = np.array([(end["lat2"], end["lon2"]) for end in ends])
    metres = reach * np.c_[np.sin(np.radians(bearings)), np.cos(np.radians(bearings))]
    np.testing.assert_allclose(to_metres(Place(*origin), *degrees.T), metres, rtol=0, atol=1e-3)
    assert max(map(distance, to_degrees(Place(*origin), metres), degrees)) < 1e-3


@pytest.mark.parametrize("origin", PLACES)
@pytest.mark.parametrize(("reach", "stretch"), [(1e4, 1e-6), (1e5, 4.2e-5), (5e5, 1.04e-3)])
def test_a_leg_far_out_keeps_its_length(origin, reach, stretch):
    legs = np.array([[reach, 0], [reach, 1000], [reach - 1000, 1000]])
    degrees = to_degrees(Place(*origin), legs)
    np.testing.assert_allclose(list(map(distance, degrees, degrees[1:])), 1000, rtol=stretch)


def test_the_far_side_of_the_earth_is_refused():
    with pytest.raises(InputError, match="limit is 5000 km"):
        to_metres(Place(10, 20), np.array([-10.0]), np.array([-160.0]))
