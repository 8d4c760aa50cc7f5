"""Serves the stand-in for an armed copter on a UDP port of loopback.

python examples/mission/autopilot.py PORT
"""

import sys

from stand_in import Served, StandIn

if __name__ == "__main__":
    with Served(StandIn(), int(sys.argv[1])) as served:
        served.stand_in.armed = True
        print(f"An armed copter waits at {served.url}")
        served.join()
