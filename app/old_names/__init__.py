"""Names that have moved since releases 1 and 2. Each works from its old place, with a DeprecationWarning.

`install` adds a finder to Python's import system. For a module that has moved, it makes an empty module at
the old path. That module, and any that has only lost some names, gets a `__getattr__` that looks the name up
in `tables`. Nothing else is changed: an old member or argument is written in its class, with
`common.renamed`.
"""

import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from sparsecmd.old_names.tables import DOCUMENTED, MODULES, NAMES, RETIRED

ROOT = "sparsecmd."


def install() -> None:
    sys.meta_path.insert(0, _Finder())


def _moved(module: str) -> str:
    """Today's path of a module, which is its own if it has not moved."""
    for old in sorted(MODULES, key=len, reverse=True):
        if module == old or module.startswith(old + "."):
            return MODULES[old] + module.removeprefix(old)
    return module


def _look_up(module: str, name: str) -> Any:
    """The `__getattr__` of an old module, or of one that has lost names."""
    if name in RETIRED.get(module, ()):
        warnings.warn(f"{ROOT}{module}.{name} no longer has any effect", DeprecationWarning, stacklevel=2)
        return RETIRED[module][name]
    home, _, new = NAMES.get(module, {}).get(name, name).rpartition(":")
    home = home or NAMES.get(module, {}).get("*") or _moved(module)
    if name == "__all__":
        return _star_names(module, home)
    if name.startswith("__") or (home, new) == (module, name):
        raise AttributeError(f"module {ROOT + module!r} has no attribute {name!r}")
    value = getattr(import_module(ROOT + home), new)
    if _is_our_module(value):
        raise AttributeError(name)  # it is imported by its own old name
    if f"{module}.{name}" not in DOCUMENTED:
        message = f"{ROOT}{module}.{name} is now {ROOT}{home}.{new}"
        warnings.warn(message, DeprecationWarning, stacklevel=2)
    return value


def _star_names(module: str, home: str) -> list[str]:
    """What `from module import *` gives: what it still has, what its new `home` has, and the rest."""
    there = vars(import_module(ROOT + _moved(module))) | vars(import_module(ROOT + home))
    elsewhere = [*NAMES.get(module, ()), *RETIRED.get(module, ())]
    names = [name for name, value in there.items() if not _is_our_module(value)] + elsewhere
    return [name for name in names if name[0].isalpha()]


def _is_our_module(value: object) -> bool:
    return isinstance(value, ModuleType) and value.__name__.startswith(ROOT)


__getattr__ = partial(_look_up, "old_names")


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        module = name.removeprefix(ROOT)
        if module == name:
            return None
        if _moved(module) != module:
            new = import_module(ROOT + _moved(module))
            is_package = hasattr(new, "__path__") or any(old.startswith(module + ".") for old in MODULES)
            return ModuleSpec(name, _Loader(new.__loader__, new.__name__), is_package=is_package)
        spec = PathFinder.find_spec(name, path) if module in NAMES or module in RETIRED else None
        if spec is not None:
            spec.loader = _Loader(spec.loader)
        return spec


class _Loader(Loader):
    """Runs a module's own loader, if it still has one, and then adds its old names."""

    def __init__(self, own: Any, moved_to: str | None = None) -> None:
        self._own = own
        self._moved_to = moved_to

    def get_code(self, name: str) -> Any:
        """For `python -m`."""
        return self._own.get_code(self._moved_to or name)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__.removeprefix(ROOT)
        if self._moved_to is None:
            self._own.exec_module(module)
        vars(module)["__getattr__"] = partial(_look_up, name)
