import os
from pathlib import Path

import pytest

pytest.register_assert_rewrite("verdicts", "phases")

from flight import Flight  # noqa: E402
from simulators import simulator  # noqa: E402


@pytest.fixture
def fly(request):
    """`fly(kind, **parameters)` gives a `Flight` that is ready to arm. Other parameters are as they come.

    It is of the real firmware if SPARSECMD_FIRMWARE names its folder, and otherwise of the stand-in.
    """
    firmware = os.environ.get("SPARSECMD_FIRMWARE")

    def begin(kind, **parameters):
        folder = firmware and request.getfixturevalue("tmp_path")
        flight = Flight(kind, simulator(firmware and Path(firmware).resolve(), kind, parameters, folder))
        request.addfinalizer(flight.simulator.close)
        request.node.flight = flight
        return flight.wake()

    return begin


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """A failure comes with the story of its flight, and with -rP so does a success."""
    report = yield
    if call.when == "call" and hasattr(item, "flight"):
        if report.failed or "P" in item.config.option.reportchars:
            report.sections.append(("the flight", item.flight.story()))
        del item.flight
    return report
