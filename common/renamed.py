"""Keeps the old names of arguments and attributes working, for programs written for an earlier release."""

import warnings
from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any, TypeVar, cast

Decorated = TypeVar("Decorated", bound=Callable[..., Any])


def formerly(**old_names: str) -> Callable[[Decorated], Decorated]:
    """Lets a function take the old keyword of each argument named here, with a `DeprecationWarning`.

    On a class it does that for the constructor, and the attribute can be read by its old name too.

    Examples
    --------
    >>> wait = formerly(timeout="patience")(lambda timeout: timeout)
    >>> with warnings.catch_warnings(action="ignore"): wait(patience=3)
    3
    """

    def decorate(decorated: Any) -> Any:
        if not isinstance(decorated, type):
            return _taking(decorated, old_names)
        kind: Any = decorated
        kind.__init__ = _taking(kind.__init__, old_names)
        for new, old in old_names.items():
            setattr(kind, old, alias(new))
        return kind

    return cast(Callable[[Decorated], Decorated], decorate)


def alias(name: str) -> property:
    """An attribute that reads the one of this name."""
    return property(lambda self: getattr(self, name))


def _taking(function: Callable[..., Any], old_names: dict[str, str]) -> Callable[..., Any]:
    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for new, old in old_names.items():
            if old in keywords:
                warnings.warn(f"the argument {old} is now {new}", DeprecationWarning, stacklevel=2)
                keywords[new] = keywords.pop(old)
        return function(*arguments, **keywords)

    # The signature keeps the old names, by which the record of each release checks it.
    own = signature(function)
    parameters = [one.replace(name=old_names.get(one.name, one.name)) for one in own.parameters.values()]
    vars(call)["__signature__"] = own.replace(parameters=parameters)
    return call
