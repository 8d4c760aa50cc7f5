"""Keeps compiled kernels on disk, each in a file named after everything that went into it.

numba's own cache watches only the file that defines a kernel, so it goes stale when a function or a
constant from another file changes. A name made from the content cannot, and any number of installs
can share one folder. This is numba's cache interface: `load_overload` and `save_overload`.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize

INSTALLED = Path(__file__).with_name("precompiled")  # filled when the package is built
LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}  # numba has its own code for their functions
CHECK_BYTES = 32


def user_folder() -> Path:
    caches = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(caches or Path.home() / ".cache") / "sparsecmd"


def folders() -> list[Path]:
    """Where kernels are looked for. A new one goes to the first that takes it, if any does."""
    try:
        return [user_folder(), INSTALLED]
    except RuntimeError:  # the user has no home
        return [INSTALLED]


class KernelCache(caching.NullCache):
    """The compiled forms of one function. `recipe` holds the functions that say how it is compiled."""

    used: list[Path] = []  # every file that this process has loaded or saved

    def __init__(self, function: Callable[..., Any], recipe: tuple[object, ...]) -> None:
        self._function = function
        self._recipe = recipe

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in folders():
            with suppress(OSError):
                stored = (folder / name).read_bytes()
                check, data = stored[:CHECK_BYTES], stored[CHECK_BYTES:]
                if check == hashlib.sha256(data).digest():  # damaged machine code would crash the process
                    self.used.append(folder / name)
                    return compiler.CompileResult._rebuild(context, *pickle.loads(data))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # it holds addresses in this process
            return
        name = self._file_name(signature, result.codegen)
        data = serialize.dumps(result._reduce())
        for folder in folders():
            with suppress(OSError):
                _write_whole(folder / name, hashlib.sha256(data).digest() + data)
                self.used.append(folder / name)
                return

    def _file_name(self, signature: Any, codegen: Any) -> str:
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        options = int(numba.config.OPT), numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
        processor = codegen.magic_tuple()
        content = list(_ingredients((self._function, self._recipe, tuple(signature)), set()))
        digest = hashlib.sha256(repr((tools, options, processor, content)).encode()).hexdigest()
        return f"{self._function.__name__.strip('_')}-{digest[:32]}.kernel"


def _ingredients(value: Any, seen: set[FunctionType]) -> Iterator[object]:
    """All that the compiler reads of a value, without file names or line numbers."""
    value = getattr(value, "py_func", value)
    if isinstance(value, FunctionType) and not _in_library(value.__module__):
        yield value.__module__, value.__qualname__
        if value not in seen:
            seen.add(value)
            enclosed = tuple(cell.cell_contents for cell in value.__closure__ or ())
            named = tuple(_look_up(_names(value.__code__), value.__globals__))
            yield from _ingredients((value.__code__, value.__defaults__, enclosed, named), seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames, value.co_argcount
        yield from _ingredients(value.co_consts, seen)
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, numba.types.BaseTuple):
        yield from _ingredients((getattr(value, "instance_class", None), *value), seen)  # type: ignore[misc]
    elif isinstance(value, np.ndarray | np.generic):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, frozenset):
        yield sorted(map(repr, value))
    elif hasattr(value, "__name__"):  # a class, a module, or a library's function
        yield getattr(value, "__module__", None), value.__name__, getattr(value, "_fields", None)
    else:
        yield repr(value)


def _names(code: CodeType) -> list[str]:
    """The global names and attributes in a function, and in those that it defines."""
    inner = [name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part)]
    return [*code.co_names, *inner]


def _look_up(names: list[str], namespace: dict[str, Any]) -> Iterator[object]:
    """What the names mean in a module, and in the modules that they name, as in `predictor.STEP`."""
    for name in names:
        if name in namespace:
            value = namespace[name]
            yield value
            if isinstance(value, ModuleType) and not _in_library(value.__name__):
                yield from _look_up([other for other in names if other != name], vars(value))


def _in_library(module: str) -> bool:
    return module.partition(".")[0] in LIBRARIES


def _write_whole(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
