"""What uploading a mission or a route by MAVLink takes, when nothing is lost."""

import math

from sparsecmd.common.dynamics.routes import Route
from sparsecmd.common.protocol.events import LinkSpec

# Bytes in MAVLink 2, unsigned: a frame's header and checksum, and each message's payload less the
# zeros at its end, which are not sent. See the mission protocol in the MAVLink guide.
FRAME = 12
MISSION_COUNT, MISSION_REQUEST_INT, MISSION_ITEM_INT, MISSION_ACK = 4, 4, 37, 2
# The items that are a waypoint of their own: waypoint, loiters, return, landings and take-offs.
NAVIGATION = (16, 17, 19, 20, 21, 22, 31, 84, 85)

Messages = list[tuple[int, bool]]  # each one's bytes, and whether it comes back from the vehicle


def upload(route: Route) -> Messages:
    named = {item.waypoint for item in route.items if item.command in NAVIGATION}
    return exchange(len(route.points) - len(named) + len(route.items))


def exchange(entries: int) -> Messages:
    """The count, a request and an item for each entry of a list, and the acknowledgement."""
    entry = [(FRAME + MISSION_REQUEST_INT, True), (FRAME + MISSION_ITEM_INT, False)]
    return [(FRAME + MISSION_COUNT, False), *entry * entries, (FRAME + MISSION_ACK, True)]


def seconds(messages: Messages, link: LinkSpec) -> float:
    """Each message waits for the one before. Nothing is lost, and cutting one into frames costs no bytes."""
    now = 0.0
    rested = {False: 0.0, True: 0.0}
    for size, back in messages:
        frames = math.ceil(size / link.mtu)
        for part in [link.mtu] * (frames - 1) + [size - link.mtu * (frames - 1)]:
            start = max(now, rested[back])
            airtime = link.airtime(part, back)
            now = start + airtime
            rested[back] = start + airtime / link.duty_cycle
        now += link.latency
    return now
