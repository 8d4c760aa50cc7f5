"""The operator of a machine that has a plant.

It holds the commands of the plan that the receiver has acknowledged, in memory or in the `plan` file, because
a replacement is designed from them. Only a delivery changes them, and by as much of it as arrived.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sparsecmd.common.codec.command import Command, read_command
from sparsecmd.common.errors import InputError
from sparsecmd.files import load_plant
from sparsecmd.ground.operators import Delivery, Operator
from sparsecmd.ground.outcome import outcome, status_notes
from sparsecmd.ground.sending import Sending
from sparsecmd.options import keywords
from sparsecmd.options.keywords import Fitting, Reading
from sparsecmd.state.held import load_plan, load_tolerance, save_plan

if TYPE_CHECKING:
    from sparsecmd.ground.planning import PlanRequest


class PlantOperator(Operator):
    """Sends plans to a `sparsecmd receive PLANT`, replaces and stops them, and asks how the machine does.

    Parameters
    ----------
    plant : Plant, or anything that `load_plant` takes
    **link
        `modem` or `connect`, `key`, `state`, `plan`, `timeout` and the rest of `help(sparsecmd.Operator)`.

    Raises
    ------
    DeliveryError
        From each call: it did not arrive, was refused, or is not known to have arrived.
    """

    def __init__(self, plant: Any, **link: Any) -> None:
        self.plant = load_plant(plant)
        super().__init__(self.plant.fingerprint, **link)
        self._held: list[bytes] = []
        self._tolerance: list[float] = []

    def send(self, reference: Any, segments: int = 1, **options: Any) -> Delivery:
        """Designs and delivers a plan. `options` are `encode`'s, `start_at`, `expires` and `status`."""
        return self._design(reference, segments, None, options)

    def replace(self, reference: Any, at: float, **options: Any) -> Delivery:
        """Replaces the plan that the receiver holds, from its time `at` on."""
        return self._design(reference, 1, at, options)

    def stop(self) -> Delivery:
        """Brakes the machine, and cancels whatever is still under way."""
        sender = self._sending.order(self.plant, stop=True, note=self._note)
        transfer, notes = self._transfer(sender, "a stop")
        told = outcome(sender)
        return Delivery(transfer, told, (*notes, *status_notes(told.get("status"), ())))

    def status(self) -> Delivery:
        """Asks the machine. The answer is the result's `status`."""
        last = self._last_of(self._payloads())
        tolerance = load_tolerance(self._plan, self.plant) if self._plan else self._tolerance
        sender = self._sending.order(self.plant, stop=False)
        transfer, notes = self._transfer(sender, "a request for the status")
        told = outcome(sender, last.playback if last else None, tolerance)
        return Delivery(transfer, told, (*notes, *status_notes(told.get("status"), tolerance)))

    def reports(self, every: float, seconds: float = math.inf) -> Iterator[dict[str, Any]]:
        """The status every so many seconds, for `seconds` in all. Such a receiver speaks only when asked."""
        end = time.monotonic() + seconds
        while (asked := time.monotonic()) < end:
            if status := self.status().status:
                yield status
            time.sleep(max(min(asked + every, end) - time.monotonic(), 0.0))

    def deliver(
        self, job: PlanRequest, packets: int | None = None, **settings: Any
    ) -> tuple[Delivery, PlanRequest]:
        """Encodes a request and sends it. It also gives the request as it was fitted to `packets`."""
        sending = replace(self._sending, **settings)
        numbers = sending.numbers()
        if packets is not None:
            job = job.fitted(packets, sending, sending.data_sheet(self.address))
        held = [] if job.at is None else self._payloads()
        if job.at is not None and not held:
            raise InputError("there is no plan to replace: send one first, or name the file that records it")
        commands = job.encode(self.plant, self.progress, self._last_of(held))
        playback, tolerance = commands[-1].playback, job.tolerance(self.plant)
        payloads = [command.payload for command in commands]
        sender = sending.sender(self.plant, payloads, held, playback.duration, numbers)
        try:
            transfer, notes = self._transfer(sender, f"{sum(map(len, payloads))} bytes")
        finally:
            if sender.sent:
                self._held, self._tolerance = held + payloads[: sender.sent], tolerance
                if self._plan:
                    save_plan(self._plan, self.plant, self._held, tolerance)
        told = outcome(sender, playback, tolerance)
        return Delivery(
            transfer, told, (*notes, *status_notes(told.get("status"), tolerance)), tuple(commands)
        ), job

    def _design(self, reference: Any, segments: int, at: float | None, options: dict[str, Any]) -> Delivery:
        """Designs and delivers a plan. The solvers load only here, so that a stop does not wait for them."""
        from sparsecmd.ground.planning import PlanRequest
        from sparsecmd.transmitter.design import Design

        keywords.check(options, Reading, Design, Fitting, Sending)
        target = keywords.target_from(reference, self.plant, options)
        job = PlanRequest.from_options(self.plant, target, options | {"segments": segments, "at": at})
        return self.deliver(job, options.get("packets"), **keywords.pick(options, Sending))[0]

    def _payloads(self) -> list[bytes]:
        """The commands of the plan that the receiver holds, as far as is known."""
        return load_plan(self._plan, self.plant) if self._plan else self._held

    def _last_of(self, payloads: list[bytes]) -> Command | None:
        """The last command of a plan, decoded after those before it."""
        last = None
        for payload in payloads:
            last = read_command(self.plant, payload, last)
        return last
