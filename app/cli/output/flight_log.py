"""What `receive` prints and writes about the motion, from the timeline that is played."""

from __future__ import annotations

import copy
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from sparsecmd.cli.output import show
from sparsecmd.cli.output.motion import write_motion
from sparsecmd.cli.output.terminal import note
from sparsecmd.results.figures import figure
from sparsecmd.results.result import Result
from sparsecmd.vehicle.plant_receiver import PlantReceiver, Reception
from sparsecmd.vehicle.receiving import figures

if TYPE_CHECKING:
    from sparsecmd.common.codec.command import Command
    from sparsecmd.common.dynamics.references import Reference
    from sparsecmd.common.dynamics.routes import Route
    from sparsecmd.receiver.mismatch import PlantTrial
    from sparsecmd.receiver.supervisor import Supervisor


class FlightLog:
    """A result for each transfer. If a stop or a measurement then changes the motion, it is told again.

    `do` is given each piece of writing, to do at once or in the background.
    """

    def __init__(
        self,
        args: Namespace,
        reference_for: Callable[[Command], Reference | Route | None],
        trial: PlantTrial | None,
        do: Callable[[Callable[[], None]], None],
    ) -> None:
        self._args = args
        self._reference_for = reference_for
        self._trial = trial
        self._do = do
        self._told: object = None

    def report(self, reception: Reception) -> None:
        if reception.commands:
            self._told = _outline(reception.supervisor)
            self._do(partial(self._write, reception.supervisor))
            self._do(lambda: show(self._result(reception), self._args))

    def watch(self, receiver: PlantReceiver) -> None:
        supervisor = copy.copy(receiver.supervisor)
        last = supervisor.timeline.arrivals.last
        if last is None or receiver.is_receiving or self._told in (None, _outline(supervisor)):
            return
        self._told = _outline(supervisor)
        self._do(partial(self._write, supervisor))
        if self._args.reference:
            self._do(partial(self._correct, Reception((last,), supervisor, None)))

    def _write(self, supervisor: Supervisor) -> None:
        last = supervisor.timeline.arrivals.last
        if self._args.output and last:
            write_motion(self._args.output, replace(last, playback=supervisor.playback), self._args.dt)

    def _result(self, reception: Reception) -> Result:
        *earlier, last = reception.commands
        planned = Result(last, reception.supervisor.plant, self._reference_for(last), earlier=tuple(earlier))
        planned = replace(planned, extra=figures(reception, planned.timed)).tried(self._trial)
        return replace(planned, command=replace(last, playback=reception.supervisor.playback))

    def _correct(self, reception: Reception) -> None:
        error = self._result(reception).summary()["max_error"]
        if error is not None:
            note(f"the motion has changed since that result, and its max error is now {figure(error)}")


def _outline(supervisor: Supervisor) -> object:
    """What tells one motion from another. A phase that follows by itself is no change."""
    phases = supervisor.timeline.phases
    return {one.playback for one in phases if one.began == supervisor.began and not one.to_safety}
