"""q and -q are one rotation, and loggers write either. A plant should not swing from one to the other."""

import re
from dataclasses import replace

import numpy as np

from sparsecmd.common.dynamics.references import Reference
from sparsecmd.files.tables import headings
from sparsecmd.files.tables.table import Table, counted

COMPONENT = re.compile(
    r"(.*?(?:q|quat|quaternion|ori|orientation|rot|rotation|att|attitude)(?: \w+)*?) ?([wxyz0-9])"
)
NAMINGS = (set("wxyz"), set("0123"), set("1234"))
UNIT_LENGTH = 0.02


def named_quaternions(table: Table) -> list[list[int]]:
    """The columns of each quaternion that the header names, as in qw, q[0] or pose.orientation.x."""
    stems: dict[str, dict[str, int]] = {}
    for index, name in enumerate(table.names):
        if match := COMPONENT.fullmatch(" ".join(headings.words(name[:100]))):
            stems.setdefault(match[1], {})[match[2]] = index
    return [list(parts.values()) for parts in stems.values() if set(parts) in NAMINGS]


def without_flips(reference: Reference, groups: list[list[int]], search: bool) -> Reference:
    """Each quaternion in these `groups` of outputs takes the sign that is nearer to the one before it.

    With `search`, so do any four neighbouring outputs of unit length that turn almost right over.
    """
    y = reference.y
    notes = list(reference.notes)
    values = y.copy()
    if reference.before is not None:  # the values on either side of each instant, in turn
        values = np.hstack([reference.before, y]).reshape(-1, y.shape[1])
    neighbours = [list(range(i, i + 4)) for i in range(y.shape[1] - 3)] if search else []
    for group in groups + neighbours:
        q = values[:, group]
        if np.abs(np.linalg.norm(q, axis=1) - 1).max() > UNIT_LENGTH:  # joint angles are called q too
            continue
        is_flip = (q[1:] * q[:-1]).sum(axis=1) < (0 if group in groups else -0.9)
        if is_flip.any():
            values[1:, group] *= np.where(np.cumsum(is_flip) % 2, -1, 1)[:, None]
            label = ", ".join(reference.names[i] if reference.names else f"output {i + 1}" for i in group)
            notes.append(f"undid {counted(int(is_flip.sum()), 'sign flip')} of the quaternion {label!r}")
    if reference.before is None:
        return replace(reference, y=values, notes=tuple(notes))
    before = values[::2]
    after = values[1::2]
    return replace(reference, y=after, before=None if (before == after).all() else before, notes=tuple(notes))
