"""Reading and writing the user's files: plants, references, missions, routes, commands and tables."""

from sparsecmd.files.commands import load_command, save_command
from sparsecmd.files.disk import write_atomic
from sparsecmd.files.missions.loading import is_mission_file, load_mission, load_route
from sparsecmd.files.missions.saving import save_mission, save_route
from sparsecmd.files.plants import load_plant, save_plant
from sparsecmd.files.references import load_reference
from sparsecmd.files.writing import write_csv

__all__ = [
    "is_mission_file",
    "load_command",
    "load_mission",
    "load_plant",
    "load_reference",
    "load_route",
    "save_command",
    "save_mission",
    "save_plant",
    "save_route",
    "write_atomic",
    "write_csv",
]
