"""Which settings go together: one table, `RESTRICTIONS`, for the flags and for the keywords of the API.

A setting that is out of place gets a warning, and the work goes on. But where ignoring it would change
what is delivered, or when, its row has a `refusal`, and nothing is done.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import named
from sparsecmd.options.keywords import link_from


@dataclass(frozen=True)
class Restriction:
    """The `settings` are out of place beside any of `beside`, unless one of `needs` is set as well.

    With no `beside`, they always need one. Names are separated by spaces. `name=value` stands for that
    value alone, and a name in capitals for a file that is given without a flag. With no `commands`, the
    row holds for every subcommand and function. `refusal` ends a sentence that begins with the setting.
    """

    settings: str
    needs: str = ""
    beside: str = ""
    commands: str = ""
    refusal: str = ""


_READING = "time columns time_unit laps"
_WEIGHTS = "mu kappa nu step"
_GOALS = "rms max_error bits packets"
_DESIGN = f"method {_GOALS} {_WEIGHTS} u_max effort knots basis solver between format segments"
_ROUTE = "cruise acceleration turn_radius"
_TRIAL = "true_plant disturbance noise saturation local_feedback"
_PLAYING = "play rate publish speed wait measure max_departure lock_step"
_MOTION = f"{_TRIAL} {_PLAYING}"
_ORDERS = "stop start return_home"
_TIMES = "at replace replacements start_at"

RESTRICTIONS = (
    # The design
    Restriction("profile link mtu key", needs="packets", commands="encode"),
    Restriction("effort", beside=_WEIGHTS, needs=f"{_GOALS} solver=fista", commands="encode run transmit"),
    Restriction("between=line between=free", beside=_WEIGHTS, needs=_GOALS, commands="encode run transmit"),
    Restriction(_READING, needs="reference", commands="decode receive"),
    # Missions, which have no plant to design for or to move
    Restriction(
        f"max_error bits packets format {_ROUTE} laps columns",
        beside="MISSION",
        refusal="only applies with a plant; without one, a mission is carried as it is",
    ),
    Restriction(
        _TIMES, beside="MISSION", refusal="needs a plant; without one, a mission takes effect as it arrives"
    ),
    Restriction(
        f"reference {_MOTION}",
        needs="PLANT",
        commands="decode",
        refusal="only applies with a plant; a mission has no motion to play or to measure",
    ),
    Restriction(
        "output",
        needs="PLANT",
        commands="decode",
        refusal="is for a plant's motion; write a mission with --waypoints FILE",
    ),
    Restriction(f"{_READING} {_DESIGN} {_ROUTE}", needs="REFERENCE", commands="encode compare run transmit"),
    Restriction(f"status {_MOTION}", needs="REFERENCE", commands="run"),
    Restriction("plan", beside="REFERENCE", commands="encode"),
    Restriction("after", beside="PLANT", commands="decode inspect"),
    Restriction(f"reference output u_max {_MOTION}", beside="autopilot waypoints", commands="receive"),
    Restriction("report_every", needs="autopilot"),
    Restriction("allow_arming", needs="autopilot", refusal="is for a receiver with an --autopilot"),
    # Orders and replacements
    Restriction(_ORDERS, beside="REFERENCE", refusal="takes no REFERENCE; nothing was sent"),
    Restriction(_ORDERS, beside="MISSION", refusal="takes no MISSION: send that first; nothing was sent"),
    Restriction(
        "start return_home",
        beside="PLANT",
        refusal="is for an autopilot, so it takes no PLANT; nothing was sent",
    ),
    Restriction(_TIMES, needs="REFERENCE", commands="transmit", refusal="needs a REFERENCE to send"),
    Restriction(
        "expires", needs="REFERENCE MISSION start", commands="transmit", refusal="needs a REFERENCE to send"
    ),
    Restriction(
        "at", needs="plan", commands="transmit", refusal="needs --plan, which the earlier transmit kept"
    ),
    Restriction(
        "start_at", beside="at", refusal="is not for a replacement, which takes over --at a time of its plan"
    ),
    Restriction("out", needs="REFERENCE MISSION", commands="transmit"),
    Restriction("plan corridor", beside="stop return_home"),
    Restriction("corridor", beside="start"),
    # The link
    Restriction("repair", needs="one_way connect", commands="run demo", refusal="is for a one-way link"),
    Restriction("burst_length", needs="burst_loss"),
    Restriction("seed", needs="loss burst_loss bit_errors duplicate reorder jitter noise"),
    Restriction("bandwidth", beside="spreading_factor"),
    Restriction("retries half_duplex mini_packet decoding", beside="one_way"),
    Restriction("insecure", needs="bind", commands="link"),
    # The output
    Restriction("dt", needs="output", commands="receive"),
    Restriction("dt", beside=f"json reference waypoints {_MOTION}", needs="output", commands="decode"),
    Restriction("response", needs="measure", commands="play decode run receive"),
    Restriction("json", needs=f"publish {_TRIAL}", commands="play"),
    Restriction("insecure", needs="publish", commands="play decode run receive"),
)
NAMED_NEEDS = 3  # a warning names no more than these
ZERO_COUNTS = (*_WEIGHTS.split(), "at")  # a weight or a time of 0 is set, though a chance of 0 is not


def check_combination(command: str, given: Mapping[str, Any]) -> tuple[str, ...]:
    """Gives a warning for each setting that has no effect on this subcommand or function, or refuses one.

    `given` holds the settings, and the files under "plant", "reference" and "mission".

    Examples
    --------
    >>> check_combination("encode", {"reference": "drive.csv", "rms": 0.1, "mtu": 32})
    ('warning: mtu has no effect without packets',)
    """
    given = {name: value for name, value in given.items() if value is not None}
    asked = _names({name: value for name, value in given.items() if value is not False})
    values = vars(link_from(given)) | given  # a profile sets figures that the user did not name
    in_force = _names({name: value for name, value in values.items() if _is_set(name, value)})
    warnings = []
    for rule in RESTRICTIONS:
        reason = _why_out_of_place(rule, command, in_force)
        for name in (name for name in rule.settings.split() if reason and name in asked):
            if rule.refusal:
                raise InputError(f"{_spelt(name)} {rule.refusal}")
            warnings.append(f"warning: {_spelt(name)} has no effect {reason}")
    return tuple(warnings)


def _why_out_of_place(rule: Restriction, command: str, in_force: set[str]) -> str:
    """Words such as "with --mu and without --rms", or none if the rule does not apply."""
    beside = [name for name in rule.beside.split() if name.lower() in in_force]
    needs = rule.needs.split()
    if rule.commands and command not in rule.commands.split():
        return ""
    if (rule.beside and not beside) or any(name.lower() in in_force for name in needs):
        return ""
    reasons = [f"with {_spelt(beside[0])}"] if beside else []
    if needs:
        names = [_spelt(name) for name in needs[:NAMED_NEEDS]]
        reasons.append(f"without {', '.join(names)}{' or the like' if len(names) > 1 else ''}")
    return " and ".join(reasons)


def _names(values: Mapping[str, Any]) -> set[str]:
    return {*values, *(f"{name}={value}" for name, value in values.items() if isinstance(value, str))}


def _is_set(name: str, value: Any) -> bool:
    return not (isinstance(value, int | float) and value == 0) or name in ZERO_COUNTS


def _spelt(name: str) -> str:
    """A name as the user would write it: a flag or a keyword, or "a REFERENCE" for a file."""
    return f"a {name}" if name.isupper() else named(*name.split("="))
