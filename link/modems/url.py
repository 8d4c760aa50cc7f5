"""Reads `SCHEME[+LINE]://PLACE?NAME=VALUE&...` into a driver and a description of its link.

A parameter is a setting of the driver, `profile`, or a figure of the link that overrides the profile's.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from urllib.parse import parse_qsl, unquote

from sparsecmd.common.errors import InputError
from sparsecmd.common.protocol.events import MIN_MTU, Side
from sparsecmd.common.settings import Setting, Wording, declared
from sparsecmd.link.modems.driver import Driver, LineDriver
from sparsecmd.link.modems.folder import Folder
from sparsecmd.link.modems.iridium import Iridium
from sparsecmd.link.modems.kiss import Kiss
from sparsecmd.link.modems.lines import LINES, Line
from sparsecmd.link.modems.mavlink import Mavlink
from sparsecmd.link.modems.micromodem import Micromodem
from sparsecmd.link.modems.serial import Serial
from sparsecmd.link.settings import LinkSettings

DRIVERS: dict[str, type[Driver]] = {
    "serial": Serial,
    "kiss": Kiss,
    "mavlink": Mavlink,
    "micromodem": Micromodem,
    "iridium": Iridium,
    "folder": Folder,
}
EMULATOR_ONLY = {
    *("loss", "burst_loss", "burst_length", "bit_errors", "duplicate", "reorder", "outages"),
    *("seed", "virtual_clock"),
}
FIGURES = {name: setting for name, setting in declared(LinkSettings).items() if name not in EMULATOR_ONLY}
DECODING_SECONDS = 2.0  # a small computer's first command, with the libraries still to load
TRUTHS = {"": True, "1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def read_url(url: str, side: Side) -> tuple[Driver, LinkSettings]:
    with _blaming(url):
        scheme, place, query = _parts(url)
        name, _, line = scheme.partition("+")
        if name not in DRIVERS:
            raise InputError(f"it must start with one of {', '.join(f'{known}://' for known in DRIVERS)}")
        kind = DRIVERS[name]
        if not place or "\0" in place:
            raise InputError(f"it names no {'device' if issubclass(kind, LineDriver) else 'folder'}")
        options = _parameters(query, declared(kind) | {"profile": Setting("the link", str)} | FIGURES)
        figures = {name: options.pop(name) for name in FIGURES if name in options}
        profile = options.pop("profile", kind.profile)
        if issubclass(kind, LineDriver) and line in LINES:
            options["line_kind"] = LINES[line]
        elif line:
            raise InputError("only a modem on a serial line has other forms: +tcp, +udp and +udpin")
        driver = kind(side, place, **options)
        return driver, _link(driver, profile, figures)


def read_mavlink_url(url: str, role: str) -> tuple[Line, int | None]:
    """The line to an autopilot or a ground station, and the vehicle's system id if the URL gives one."""
    with _blaming(url, role):
        scheme, place, query = _parts(url)
        name, _, line = scheme.partition("+")
        if name != "mavlink" or line not in LINES:
            raise InputError(
                "it must start with mavlink://, mavlink+tcp://, mavlink+udp:// or mavlink+udpin://"
            )
        if not place or "\0" in place:
            raise InputError("it names no device")
        options = _parameters(query, {name: declared(Mavlink)[name] for name in ("baud", "vehicle")})
        return LINES[line](place, options.get("baud", Mavlink.baud)), options.get("vehicle")


def _parts(url: str) -> tuple[str, str, str]:
    scheme, _, rest = url.partition("://")
    place, _, query = rest.partition("?")
    return scheme.lower(), unquote(place), query


def _parameters(query: str, known: dict[str, Setting]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for written, text in parse_qsl(query, keep_blank_values=True):
        name = written.replace("-", "_")
        if name not in known:
            raise InputError(f"it has no parameter {written!r}; it has {', '.join(known)}")
        if name in values:
            raise InputError(f"{name} is given twice")
        setting = known[name]
        try:
            values[name] = TRUTHS[text.lower()] if setting.kind is bool else setting.kind(text)
        except KeyError:
            raise InputError(f"{name} must be 1 or 0, not {text!r}") from None
        except ValueError:
            values[name] = text  # for the check to refuse
        setting.check(name, values[name])
    return values


def _link(driver: Driver, profile: str | None, figures: dict[str, Any]) -> LinkSettings:
    """The profile, with what the driver adds to it. The URL's own figures have the last word."""
    link = LinkSettings(**figures) if profile is None else LinkSettings.from_profile(profile, **figures)
    mtu = figures.get("mtu", min(max(link.mtu - driver.framing, MIN_MTU), driver.mtu))
    if mtu > driver.mtu:
        raise InputError(f"mtu must be at most {driver.mtu} for this modem, not {mtu}")
    added = {
        "mtu": mtu,
        "overhead": link.overhead + driver.framing,
        "latency": link.latency + 2 * driver.line_seconds(mtu),  # there is a line at each end
        "decoding": DECODING_SECONDS,
        "min_frame": max(link.min_frame, int(driver.may_pad)),
    }
    return replace(link, **added | figures)


@contextmanager
def _blaming(url: str, role: str = "modem") -> Iterator[None]:
    """Errors name the URL, and its parameters as they are written there, which is not as flags."""
    flags = Wording.flags
    Wording.flags = False
    try:
        yield
    except InputError as error:
        raise InputError(f"cannot use the {role} {url!r}: {error}") from None
    finally:
        Wording.flags = flags
