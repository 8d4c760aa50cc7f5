"""Make a remote machine follow a trajectory over a link that carries almost nothing."""

from importlib import import_module
from typing import TYPE_CHECKING

from sparsecmd import old_names
from sparsecmd.common.errors import (
    CommandError,
    DeliveryError,
    GoalError,
    InputError,
    PlantError,
    SparsecmdError,
    TrajectoryError,
)

__version__ = "4.0.0"

old_names.install()

# Every part of the package imports this file, the receiver and `--help` included. So the names that need
# numpy load on first use, and type checkers see the plain imports instead.
_HOMES = {
    "api": (
        "Controller",
        "Playback",
        "compare",
        "decode",
        "decode_mission",
        "encode",
        "encode_mission",
        "run",
    ),
    "common.codec.mission.method": ("MissionCommand",),
    "common.missions": ("Mission", "MissionItem"),
    "common.codec.command": ("Command",),
    "common.dynamics.plant": ("Plant",),
    "common.dynamics.references": ("Reference",),
    "common.dynamics.routes": ("Route",),
    "comparison": ("Entry",),
    "common.codec.report": ("Fix", "Report"),
    "common.protocol.refusals": ("OrderError",),
    "vehicle.destinations": ("receive_missions",),
    "ground.operators": ("Delivery", "Operator"),
    "ground.operators.missions": ("MissionOperator",),
    "ground.operators.plants": ("PlantOperator",),
    "link.transfer": ("Transfer",),
    "files": (
        "load_mission",
        "save_mission",
        "load_plant",
        "load_reference",
        "load_route",
        "save_command",
        "save_route",
    ),
    "identification": ("Identification", "identify"),
    "link.settings": ("LinkSettings",),
    "receiver.status": ("Sample", "State"),
    "report": ("write_report",),
    "results.result": ("Result",),
    "transmitter.design": ("Design",),
}

if TYPE_CHECKING:
    from sparsecmd.api import (
        Controller,
        Playback,
        compare,
        decode,
        decode_mission,
        encode,
        encode_mission,
        run,
    )
    from sparsecmd.common.codec.command import Command
    from sparsecmd.common.codec.mission.method import MissionCommand
    from sparsecmd.common.codec.report import Fix, Report
    from sparsecmd.common.dynamics.plant import Plant
    from sparsecmd.common.dynamics.references import Reference
    from sparsecmd.common.dynamics.routes import Route
    from sparsecmd.common.missions import Mission, MissionItem
    from sparsecmd.common.protocol.refusals import OrderError
    from sparsecmd.comparison import Entry
    from sparsecmd.files import (
        load_mission,
        load_plant,
        load_reference,
        load_route,
        save_command,
        save_mission,
        save_route,
    )
    from sparsecmd.ground.operators import Delivery, Operator
    from sparsecmd.ground.operators.missions import MissionOperator
    from sparsecmd.ground.operators.plants import PlantOperator
    from sparsecmd.identification import Identification, identify
    from sparsecmd.link.settings import LinkSettings
    from sparsecmd.link.transfer import Transfer
    from sparsecmd.receiver.status import Sample, State
    from sparsecmd.report import write_report
    from sparsecmd.results.result import Result
    from sparsecmd.transmitter.design import Design
    from sparsecmd.vehicle.destinations import receive_missions
else:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "Command",
    "CommandError",
    "Controller",
    "Delivery",
    "DeliveryError",
    "Design",
    "Entry",
    "Fix",
    "GoalError",
    "Identification",
    "InputError",
    "LinkSettings",
    "Mission",
    "MissionCommand",
    "MissionItem",
    "MissionOperator",
    "Operator",
    "OrderError",
    "Plant",
    "PlantError",
    "PlantOperator",
    "Playback",
    "Reference",
    "Report",
    "Result",
    "Route",
    "Sample",
    "SparsecmdError",
    "State",
    "TrajectoryError",
    "Transfer",
    "compare",
    "decode",
    "decode_mission",
    "encode",
    "encode_mission",
    "identify",
    "load_mission",
    "load_plant",
    "load_reference",
    "load_route",
    "receive_missions",
    "run",
    "save_command",
    "save_mission",
    "save_route",
    "write_report",
]
