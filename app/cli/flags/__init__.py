"""Flags from the settings that a dataclass declares."""

from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace, _ArgumentGroup
from typing import Any

from sparsecmd.cli.output.terminal import note
from sparsecmd.common.settings import declared, flag

USUAL = "most often"


def group(parser: ArgumentParser, title: str) -> _ArgumentGroup:
    """The group of this title in the help, made on first use."""
    found = (one for one in parser._action_groups if one.title == title)
    return next(found, None) or parser.add_argument_group(title)


def add_settings(parser: ArgumentParser, kind: type, title: str, **more: dict[str, Any]) -> _ArgumentGroup:
    """A flag for each setting, None unless given. `more` holds further arguments of argparse, by setting."""
    for name, setting in declared(kind).items():
        default = getattr(kind, name)
        text = setting.help
        if setting.owners:
            text = f"{', '.join(setting.owners)}: {text}"
        if default:
            text += f" ({default:g})" if setting.kind is float else f" ({default})"
        options: dict[str, Any] = {"metavar": setting.metavar, "choices": setting.choices}
        if setting.kind is bool:
            options = {"action": "store_const", "const": True}
        elif setting.kind is list:
            options |= {"type": numbers, "action": _Channels}
        else:
            options |= {"action": "append"} if setting.kind is tuple else {"type": setting.kind}
        options |= {"dest": name, "help": text.replace("%", "%%")} | more.get(name, {})
        group(parser, USUAL if setting.usual else title).add_argument(flag(name), **options)
    return group(parser, title)


def check_flags(command: str, parser: ArgumentParser, args: Namespace) -> None:
    """Refuses flags that cannot go together, and warns of each one that has no effect."""
    from sparsecmd.options.combinations import check_combination

    given = {name: value for name, value in vars(args).items() if value != parser.get_default(name)}
    for text in check_combination(command, given):
        note(text)


def numbers(text: str) -> list[float]:
    """An argparse type for one number or a comma list of them."""
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number or a comma list of numbers") from None


class _Channels(Action):
    """One number, or a tuple of those in comma lists and repeats of the flag."""

    def __call__(self, parser: ArgumentParser, args: Namespace, values: Any, flag: str | None = None) -> None:
        before = getattr(args, self.dest)
        both = (*(() if before is None else before if isinstance(before, tuple) else (before,)), *values)
        setattr(args, self.dest, both[0] if len(both) == 1 else both)
