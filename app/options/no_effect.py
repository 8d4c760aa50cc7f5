"""Which flags and keywords have no effect in which company, and the warnings that say so."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sparsecmd.common.settings import Wording, named
from sparsecmd.options.keywords import link_from


@dataclass(frozen=True)
class Rule:
    """The `settings` have no effect beside any of `beside`, unless one of `needs` is set as well.

    With no `beside`, they always need one. Names are separated by spaces, and `name=value` stands for
    that value alone. With no `commands`, the rule holds for every subcommand and function.
    """

    settings: str
    needs: str = ""
    beside: str = ""
    commands: str = ""


_READING = "time columns time_unit laps"
_WEIGHTS = "mu kappa nu step"
_GOALS = "rms max_error bits packets"
_DESIGN = f"method {_GOALS} {_WEIGHTS} u_max effort knots basis solver between format segments"
_ROUTE = "cruise acceleration turn_radius"
_TRIAL = "true_plant disturbance noise saturation local_feedback"
_PLAYING = "play rate publish speed wait measure max_departure lock_step"
_MOTION = f"{_TRIAL} {_PLAYING}"

RULES = (
    # The design
    Rule("profile link mtu key", needs="packets", commands="encode"),
    Rule("effort", beside=_WEIGHTS, needs=f"{_GOALS} solver=fista", commands="encode run transmit"),
    Rule("between=line between=free", beside=_WEIGHTS, needs=_GOALS, commands="encode run transmit"),
    Rule(_READING, needs="reference", commands="decode receive"),
    # Missions and orders, which have no plant to design for or to move
    Rule(f"{_READING} {_DESIGN} {_ROUTE}", needs="REFERENCE", commands="encode compare run transmit"),
    Rule(f"status {_MOTION}", needs="REFERENCE", commands="run"),
    Rule("plan", beside="REFERENCE", commands="encode"),
    Rule("after", beside="COMMAND", commands="decode inspect"),
    Rule(f"reference output u_max {_MOTION}", beside="autopilot waypoints", commands="receive"),
    Rule("report_every", needs="autopilot"),
    Rule("plan corridor", beside="stop return_home"),
    Rule("corridor", beside="start"),
    # The link
    Rule("burst_length", needs="burst_loss"),
    Rule("seed", needs="loss burst_loss bit_errors duplicate reorder jitter noise"),
    Rule("bandwidth", beside="spreading_factor"),
    Rule("retries half_duplex mini_packet decoding", beside="one_way"),
    Rule("insecure", needs="bind", commands="link"),
    # The output
    Rule("dt", needs="output", commands="receive"),
    Rule("dt", beside=f"json reference waypoints {_MOTION}", needs="output", commands="decode"),
    Rule("response", needs="measure", commands="play decode run receive"),
    Rule("json", needs=f"publish {_TRIAL}", commands="play"),
    Rule("insecure", needs="publish", commands="play decode run receive"),
)
NAMED_NEEDS = 3  # a warning names no more than these


def warnings_for(command: str, given: Mapping[str, Any]) -> tuple[str, ...]:
    """A warning for each setting in `given` that has no effect on this subcommand or function.

    Examples
    --------
    >>> warnings_for("encode", {"rms": 0.1, "mtu": 32})
    ('warning: mtu has no effect without packets',)
    """
    given = {name: value for name, value in given.items() if value is not None}
    asked = _names({name: value for name, value in given.items() if value is not False})
    # A profile sets figures that the user did not name. A chance of 0 sets nothing, but a weight of 0 does.
    values = vars(link_from(given)) | given
    in_force = _names({name: value for name, value in values.items() if _is_set(name, value)})
    if not Wording.flags:  # a function takes its reference as an argument, and not among the keywords
        in_force.add("reference")
    found = []
    for rule in RULES:
        beside = [name for name in rule.beside.split() if name.lower() in in_force]
        needs = rule.needs.split()
        applies = not rule.commands or command in rule.commands.split()
        if not applies or (rule.beside and not beside) or any(name.lower() in in_force for name in needs):
            continue
        reasons = [f"with {_spelt(beside[0])}"] if beside else []
        if needs:
            names = [_spelt(name) for name in needs[:NAMED_NEEDS]]
            reasons.append(f"without {', '.join(names)}{' or the like' if len(names) > 1 else ''}")
        idle = (name for name in rule.settings.split() if name in asked)
        found += [f"warning: {_spelt(name)} has no effect {' and '.join(reasons)}" for name in idle]
    return tuple(found)


def _names(values: Mapping[str, Any]) -> set[str]:
    return {*values, *(f"{name}={value}" for name, value in values.items() if isinstance(value, str))}


def _is_set(name: str, value: Any) -> bool:
    return not (isinstance(value, int | float) and value == 0) or name in _WEIGHTS.split()


def _spelt(name: str) -> str:
    """A name in capitals is an argument of the command line, and not a flag."""
    return f"a {name}" if name.isupper() else named(*name.split("="))
