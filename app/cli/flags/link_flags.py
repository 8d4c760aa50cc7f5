"""The flags that describe a link."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace

from sparsecmd.cli.flags import USUAL, add_settings, group
from sparsecmd.link.settings import PROFILES, LinkSettings
from sparsecmd.options.keywords import link_from


def add_link_flags(parser: ArgumentParser) -> None:
    group(parser, USUAL).add_argument("--profile", choices=PROFILES, help="a real link's figures")
    link = add_settings(parser, LinkSettings, "link (flags override the profile)", outages={"type": _window})
    link.add_argument(
        "--full-duplex", dest="half_duplex", action="store_const", const=False, help="both may send at once"
    )


def link_settings(args: Namespace) -> LinkSettings:
    return link_from(vars(args))


def _window(text: str) -> tuple[float, float]:
    try:
        start, end = map(float, text.replace(",", ":").split(":"))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not two times, as in 10:25") from None
    return start, end
