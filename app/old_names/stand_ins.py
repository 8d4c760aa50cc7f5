"""Stand-ins for the functions and types of releases 1 and 2 that have no successor of the same shape."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, TypedDict


def __getattr__(name: str) -> Any:
    """Builds the tables of flags and the types of keywords from today's settings, when one is asked for."""
    if not name[1:2].isupper():
        raise AttributeError(name)
    from sparsecmd.common.settings import declared
    from sparsecmd.link.settings import LinkSettings
    from sparsecmd.options.keywords import Reading, Trying
    from sparsecmd.transmitter.design import Design

    link = declared(LinkSettings)
    if name == "_LINK_NUMBERS":
        return {key: (one.metavar, one.help) for key, one in link.items() if one.kind in (int, float)}
    if name == "_LINK_SWITCHES":
        return {key: one.help for key, one in link.items() if one.kind is bool}
    keys = {"_Designing": [*declared(Design)], "_Linking": ["link", "profile", *link]}
    keys["_Delivering"] = ["segments", "key", "retries", "repair"]
    keys["_Encoding"] = [*declared(Reading), *keys["_Designing"]]
    keys["_Comparing"] = keys["_Encoding"] + keys["_Linking"]
    keys["_Running"] = [*keys["_Comparing"], *keys["_Delivering"], *declared(Trying)]
    typed_dict: Any = TypedDict
    kind = typed_dict(name[1:], dict.fromkeys(keys[name], Any), total=False)
    kind.__module__ = __name__
    return kind


def _read_mission(parser: str, text: str) -> Any:
    parse = getattr(import_module(f"sparsecmd.files.missions.{parser}"), f"parse_{parser}")
    return import_module("sparsecmd.files.missions.itinerary").itinerary(parse(text))


_read_plan = partial(_read_mission, "plan")
_read_wpl = partial(_read_mission, "wpl")
_MISSION_READERS = {"a QGC WPL mission": _read_wpl, "a QGroundControl plan": _read_plan}


def _job_from(args: Any, plant: Any, at: float | None = None) -> Any:
    from sparsecmd.cli.flags import options, sending_flags
    from sparsecmd.ground.planning import PlanRequest

    given = sending_flags.options_from(args) | {"at": at}
    return PlanRequest.from_options(plant, options.reference_from(args, plant), given)


def _serve() -> None:
    import_module("sparsecmd.launch.child").main("call")


def _encode(tell: Callable[[str, Any], None], *job: Any) -> None:
    tell("attempt", import_module("sparsecmd.comparison.pool").attempt(*job) if job else None)
