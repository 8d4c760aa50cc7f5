"""A release's Python names, parameters and flags: how they are recorded, and what today's package lacks.

To write names.json and flags.json for a release, run this with a Python that has its wheel installed:

    python tests/conformance/surface.py record release3

Releases 1 and 2 drew no line around their interface, so all their names are recorded. Since release 3 it is
`sparsecmd.__all__`, with its public members, and the imports that the manual shows.

With `check` for `record`, it prints what the installed package lacks of names.json. That takes a fresh
process, because a module warns only when it is first imported.
"""

import inspect
import json
import re
import sys
import warnings
from importlib import import_module
from inspect import Parameter
from pathlib import Path

RECORDS = Path(__file__).parent
RELEASES = {"release1": "cfb8134", "release2": "bcfb579", "release3": "0f9492d"}

# Beside every name of `sparsecmd` itself, a release's manual shows these. They never warn.
MANUAL = {
    "sparsecmd.files": ["load_plant", "save_plant", "load_command"],
    "sparsecmd.network": ["simulate"],
    "sparsecmd.common.plant": ["Plant"],
    "sparsecmd.common.tracker": ["follow"],
    "sparsecmd.common.dynamics.tracker.following": ["follow"],
    "sparsecmd.paper": ["PLANT", "REFERENCE"],
    "sparsecmd.receiver.player": ["play"],
}

# What release 3's manual shows beside `sparsecmd.__all__`.
SHOWN = {"sparsecmd.files": ["save_plant"], "sparsecmd.receiver.player": ["play"]}

# One class now takes the calls of two, which no signature can show. test_surface.py makes the old call.
TWO_CONSTRUCTORS = ("sparsecmd.Playback.__init__", "sparsecmd.api.Playback.__init__")

# Parts of release 2's two timelines, which one has replaced. Its manual said that they were not public.
WITHDRAWN = (
    "sparsecmd.receiver.course.Columns.__init__",
    "sparsecmd.receiver.course.Course.",
    "sparsecmd.receiver.monitor.Monitor.",
    *(f"sparsecmd.receiver.plan.Plan.{name}" for name in ("phases", "of:", "state_at", "__init__")),
    "sparsecmd.receiver.takeover.halt",
)


def parameters(function):
    """As in a `def`, with "=" for any default: "(plant, *, at=, **options)". None if they are unknown."""
    try:
        signature = inspect.signature(getattr(function, "py_func", function))  # a compiled kernel's source
    except (TypeError, ValueError):
        return None
    words = []
    for name, parameter in signature.parameters.items():
        if parameter.kind == Parameter.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {Parameter.VAR_POSITIONAL: "*", Parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        words.append(stars + name + "=" * (parameter.default is not Parameter.empty))
    return f"({', '.join(words)})"


def members(kind):
    """A class's constructor, methods, attributes and fields, with those that it inherits within sparsecmd."""
    found = {}
    for base in reversed(kind.__mro__):
        if not base.__module__.startswith("sparsecmd"):
            continue
        found |= dict.fromkeys([*getattr(base, "__annotations__", {}), *_instance_attributes(base)], "")
        for name in vars(base):
            member = getattr(kind, name, None)
            found[name] = parameters(member) if inspect.isfunction(member) or inspect.ismethod(member) else ""
    special = ("__call__", "__enter__", "__exit__", "__iter__", "__len__", "__getitem__")
    public = {name: text for name, text in found.items() if not name.startswith("_") or name in special}
    is_protocol = getattr(kind, "_is_protocol", False)
    if not is_protocol and (constructor := parameters(kind)):
        public["__init__"] = constructor
    return public


def _instance_attributes(kind):
    try:
        methods = [inspect.unwrap(member) for member in vars(kind).values() if inspect.isfunction(member)]
        written = [method for method in methods if not method.__code__.co_filename.startswith("<")]
        return re.findall(r"\bself\.(\w+)", "".join(map(inspect.getsource, written)))
    except OSError:
        return []


def describe(thing):
    """A class is a dict of its members, a function its parameters, and anything else ""."""
    if inspect.isclass(thing) and thing.__module__.startswith("sparsecmd"):
        return members(thing)
    is_function = inspect.isroutine(thing) or hasattr(thing, "py_func") or hasattr(thing, "__wrapped__")
    return (is_function and parameters(thing)) or ""


def flags(command):
    """A subcommand's arguments in order, and for each flag how many values it takes and its choices."""
    actions = import_module("sparsecmd.cli").subcommand_parser(command)._actions
    return {
        "arguments": [action.nargs or 1 for action in actions if not action.option_strings],
        "required": [
            action.option_strings[-1] for action in actions if action.option_strings and action.required
        ],
        "flags": {
            flag: [1 if action.nargs is None else action.nargs, *(action.choices or ())]
            for action in actions
            for flag in action.option_strings
        },
    }


def _split(text):
    """The parameters that may be given by position, those that may not, and the stars of the rest."""
    words = [word for word in text[1:-1].split(", ") if word]
    first_star = next((i for i, word in enumerate(words) if word.startswith("*")), len(words))
    keywords = [word for word in words[first_star:] if not word.startswith("*")]
    stars = {"*" * word.count("*") for word in words if word.startswith("*") and word != "*"}
    return words[:first_star], keywords, stars


def accepts(new, old):
    """Whether every call that fits the `old` parameters also fits the `new`."""
    old_ordered, old_keywords, old_stars = _split(old)
    new_ordered, new_keywords, new_stars = _split(new)
    old_order, new_order = ([word.rstrip("=") for word in words] for words in (old_ordered, new_ordered))
    new_names = {word.rstrip("=") for word in new_ordered + new_keywords}
    new_required = {word for word in new_ordered + new_keywords if not word.endswith("=")}
    return (
        new_order[: len(old_order)] == old_order
        and ("**" in new_stars or {word.rstrip("=") for word in old_keywords} <= new_names)
        and new_required <= set(old_ordered + old_keywords)
        and old_stars <= new_stars
    )


def differences(where, old, thing):
    if isinstance(old, dict):
        if not inspect.isclass(thing):
            yield f"{where}: is no longer a class"
            return
        new = members(thing)
        for name, text in old.items():
            if name not in new and not hasattr(thing, name):
                yield f"{where}.{name}: missing"
            elif text:
                now = new.get(name) or parameters(getattr(thing, name))
                yield from _changed_parameters(f"{where}.{name}", text, now)
    elif old:
        yield from _changed_parameters(where, old, parameters(thing))


def _changed_parameters(where, old, new):
    if where in TWO_CONSTRUCTORS:
        return
    if not new or not accepts(new, old):
        yield f"{where}: took {old}, and now takes {new}"


def _watched(function, *arguments):
    """The function's result, and whether it gave a DeprecationWarning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments)
    return result, any(issubclass(warning.category, DeprecationWarning) for warning in caught)


def _lives_in(module, path, name):
    """Whether a source file at the old path still holds the name, as opposed to something standing in."""
    file = Path(vars(module).get("__file__") or "")
    stem = file.parent.name if file.stem == "__init__" else file.stem
    return module.__name__ == path and stem == path.rpartition(".")[2] and name in vars(module)


def _missing_from_star(module, path, names):
    """A module that lists its own `__all__` decides for itself, as it did then."""
    given = {}
    try:
        _watched(exec, f"from {path} import *", given)
    except AttributeError as error:
        yield f"{path}: import * fails ({error})"
        return
    for name in () if "__all__" in vars(module) else names:
        if name not in given and _watched(hasattr, module, name)[0]:
            yield f"{path}.{name}: is not given by import *"


def broken_names(recorded):
    for path, names in recorded.items():
        try:
            module, module_warned = _watched(import_module, path)
        except ImportError as error:
            yield f"{path}: does not import ({error}); it held {', '.join(names)}"
            continue
        yield from _missing_from_star(module, path, names)
        for name, old in names.items():
            try:
                thing, warned = _watched(getattr, module, name)
            except (AttributeError, ImportError) as error:
                yield f"{path}.{name}: missing ({error})"
                continue
            in_manual = path == "sparsecmd" or name in MANUAL.get(path, ())
            if not (in_manual or warned or module_warned or _lives_in(module, path, name)):
                yield f"{path}.{name}: has moved, but gives no DeprecationWarning"
            yield from differences(f"{path}.{name}", old, thing)


def record(release):
    package = import_module("sparsecmd")
    offered = {"sparsecmd": [*package.__all__, "__version__"], **SHOWN}
    names = {
        path: {name: describe(getattr(import_module(path), name)) for name in listed}
        for path, listed in offered.items()
    }
    commands = import_module("sparsecmd.cli").COMMANDS
    write_record(release, "names.json", names)
    write_record(release, "flags.json", {command: flags(command) for command in commands})


def write_record(release, name, table):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items()]
    (RECORDS / release / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def read_record(release, name):
    return json.loads((RECORDS / release / name).read_text())


if __name__ == "__main__":
    action, release = sys.argv[1:]
    if action == "record":
        record(release)
    else:
        for line in broken_names(read_record(release, "names.json")):
            if not line.startswith(WITHDRAWN):
                print(line)
