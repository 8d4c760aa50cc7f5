"""The table of orders: its checks, and its two other forms, text and MAVLink's parameters."""

import math

import pytest
from pymavlink.dialects.v20 import common as mavlink

from sparsecmd.common.errors import InputError
from sparsecmd.common.mavlink.orders import ORDERS, Order

TYPED = ["start", "start --arm", "stop", "go-to -35.3632621 149.1652374", "go-to 90 -180 -12.5", "item 7"]


@pytest.mark.parametrize("text", [*TYPED, "speed 0.1", "fence on", "fence off"])
def test_an_order_prints_as_it_was_typed(text):
    name, *values = text.replace("--arm", "on").split()
    assert str(Order(name, values)) == text


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("hover", (), "no order 'hover'"),
        ("stop", (1,), "takes no values"),
        ("go-to", (1,), "longitude is missing"),
        ("go-to", (91, 0), "latitude must be a number from -90 to 90 degrees"),
        ("go-to", (0, 0, math.nan), "altitude must be"),
        ("item", (0,), "whole number from 1"),
        ("item", (2.5,), "whole number from 1"),
        ("item", (True,), "whole number from 1"),
        ("item", (10**400,), "whole number from 1"),
        ("speed", ("fast",), "not 'fast'"),
        ("speed", (0,), "from 0.1"),
        ("fence", ("maybe",), "on or off"),
    ],
)
def test_a_bad_order_is_refused_with_its_cause(name, values, words):
    with pytest.raises(InputError, match=words):
        Order(name, values)


def test_the_commands_are_mavlinks():
    names = [mavlink.enums["MAV_CMD"][kind.command].name.removeprefix("MAV_CMD_") for kind in ORDERS.values()]
    assert names == [
        *("MISSION_START", "DO_PAUSE_CONTINUE", "NAV_RETURN_TO_LAUNCH", "NAV_LAND", "COMPONENT_ARM_DISARM"),
        *("DO_REPOSITION", "DO_SET_MISSION_CURRENT", "DO_CHANGE_SPEED", "DO_FENCE_ENABLE"),
    ]


@pytest.mark.parametrize("order", [Order("go-to", (1.5, -2.5)), Order("speed", (3,)), Order("fence", (0,))])
def test_an_order_comes_back_from_its_parameters(order):
    assert Order.from_parameters(order.name, order.parameters) == order


@pytest.mark.parametrize("argument", [one for kind in ORDERS.values() for one in kind.arguments])
def test_the_levels_span_an_arguments_range(argument):
    assert (argument.value(0), argument.value(argument.levels - 1)) == (argument.low, argument.high)
