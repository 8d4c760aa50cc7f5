"""What the user wants carried: a trajectory, a route or a mission.

`open_job` reads the files and decides the kind, once. The API and the command line then only ask the
`Job` to encode, compare, run or send itself.
"""

from collections.abc import Mapping
from typing import Any

from sparsecmd.jobs.job import Job


def open_job(given: Mapping[str, Any]) -> Job:
    """The job for these keywords or flags, among which are "plant" and "reference", or else "mission".

    Each kind is imported only when it is needed, since a mission needs none of a plant's solvers.
    """
    if given.get("reference") is None:
        from sparsecmd.jobs.missions import MissionJob

        return MissionJob(given)
    from sparsecmd.jobs.plants import PlantJob

    return PlantJob(given)
