"""How far a plan's output is from the samples of a reference."""

from __future__ import annotations

from dataclasses import dataclass
from functools import singledispatch
from typing import Any, Protocol

import numpy as np

from sparsecmd.common.arrays import Floats


@dataclass(frozen=True, eq=False)
class TrackingError:
    """Output against reference at the reference's own times. `rms` and `max` are the worst channel's."""

    rms: float
    max: float
    channel_rms: Floats
    channel_max: Floats

    @classmethod
    def of(cls, miss: Floats) -> TrackingError:
        """From the (N, outputs) differences."""
        largest = np.abs(miss).max(axis=0)
        rms = largest * np.sqrt(np.mean((miss / np.where(largest, largest, 1)) ** 2, axis=0))
        return cls(float(rms.max()), float(largest.max()), rms, largest)


class SampledReference(Protocol):
    """What an error is measured against. A `Reference` is one."""

    @property
    def y(self) -> Floats: ...

    @property
    def before(self) -> Floats | None: ...

    def times(self, start: str) -> Floats: ...


@singledispatch
def samples_of(source: Any, outputs: int, **reading: Any) -> SampledReference:
    """The source itself. A reader of files or tables registers for the types that it reads."""
    return source
