"""Serves the stand-in for an armed boat, at the home of survey.waypoints, on a UDP port of loopback.

python examples/mission/autopilot.py PORT
"""

import sys

from stand_in import Served, StandIn

if __name__ == "__main__":
    with Served(StandIn("boat", (41.52, -70.68, 0.0)), int(sys.argv[1])) as served:
        served.stand_in.armed = True
        print(f"An armed boat waits at {served.url}")
        served.join()
