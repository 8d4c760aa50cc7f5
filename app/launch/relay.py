"""The receiver's player, when the real one runs in the parent process."""

from collections.abc import Callable
from time import monotonic
from typing import Any

from sparsecmd.receiver.mission import Mission
from sparsecmd.receiver.plan import Plan
from sparsecmd.receiver.standing import Standing


class Relay:
    """Passes each plan on, and keeps the player's time. `run` sends no stop, and measures nothing here."""

    def __init__(self, mission: Mission, tell: Callable[[str, Any], None]) -> None:
        self._mission = mission
        self._tell = tell
        self._began = monotonic()

    def follow(self, plan: Plan, wait: float = 0.0) -> None:
        if plan.restart:
            self._began = monotonic() + wait
        self._tell("plan", (plan, wait))

    @property
    def plan_time(self) -> float:
        return monotonic() - self._began

    def standing(self) -> Standing:
        return self._mission.standing(self._mission.began + self.plan_time)
