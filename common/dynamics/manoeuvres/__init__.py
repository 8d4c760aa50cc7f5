"""What the receiver plays when the plant is not where a plan expects it: a stop, or a way on to the plan.

Both keep the plan's limits and any others given. Their pace and their input's size are the plan's.
"""

from sparsecmd.common.dynamics.manoeuvres.braking import brake
from sparsecmd.common.dynamics.manoeuvres.joining import join

__all__ = ["brake", "join"]
