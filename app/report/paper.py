"""The paper's two tables and three result figures, from the demo's own commands."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.command import Command
from sparsecmd.common.dynamics.playback.splines import Splines
from sparsecmd.comparison.paper import PLANT, REFERENCE, STEP
from sparsecmd.report.charts import Chart, Gallery, Series
from sparsecmd.report.drawings import method_colour
from sparsecmd.report.markup import Html, grid, join, table, tag
from sparsecmd.results.result import Result

VECTORS = {"l2": "θ ℓ²", "sparse": "θ sparse", "eta": "η sparse", "samples": "y ref"}
DASHES: dict[str, Literal["solid", "dash", "dashdot"]] = {"l2": "dash", "sparse": "solid", "eta": "dashdot"}
CURVE_POINTS = 601


def paper_section(gallery: Gallery, results: Sequence[Result]) -> Html:
    commands = {result.command.method: result.command for result in results}
    times = REFERENCE.times(PLANT.start)
    t = np.linspace(0, times[-1], CURVE_POINTS)
    designed = {method: _unquantised_output(commands[method], t) for method in DASHES}
    sent = {method: commands[method].playback.y(t)[:, 0] for method in DASHES}

    def chart(title: str, curves: Mapping[str, Floats], *more: Series) -> Html:
        lines = [Series(name, t, y, method_colour(name), dash=DASHES[name]) for name, y in curves.items()]
        return gallery.figure(Chart(title, [*more, *lines], extent=(0.0, float(times[-1]))))

    def errors(outputs: Mapping[str, Floats]) -> dict[str, Floats]:
        return {method: np.abs(y - np.sin(t)) for method, y in outputs.items()}

    sine = Series("sin t", t, np.sin(t), "soft", dash="dot")
    return join(
        [
            tag("h2", "The paper’s tables and figures"),
            tag(
                "p",
                "Nagahara, Quevedo, Østergaard, Matsuda and Hayashi, “Sparse Command Generator for Remote "
                "Control” (2011): the plant 1/(s+1)² follows sin t at twelve instants. With the paper’s "
                f"settings, sparse takes {commands['sparse'].bits} bits and ℓ² takes {commands['l2'].bits}.",
            ),
            grid(
                _vectors(
                    "Table 1: designed vectors", "{}", 4, [_designed(commands[name]) for name in VECTORS]
                ),
                _vectors(
                    f"Table 2: quantised vectors, step {STEP}",
                    "Q({})",
                    1,
                    [commands[name].quantized for name in VECTORS],
                ),
                pairs=True,
            ),
            grid(chart("Outputs, before quantisation", designed, sine)),
            grid(
                chart("Errors |y − sin t|", errors(designed)),
                chart("Errors after quantisation", errors(sent)),
                pairs=True,
            ),
        ]
    )


def _designed(command: Command) -> Floats:
    assert command.coefficients is not None
    return command.coefficients


def _unquantised_output(command: Command, t: Floats) -> Floats:
    splines = Splines(PLANT, command.knots)
    vector = _designed(command)
    theta = splines.solve(vector, 0.0) if command.method == "eta" else vector
    return splines.playback(PLANT.rest(np.zeros(1)), theta).y(t)[:, 0]


def _vectors(caption: str, heading: str, decimals: int, columns: Sequence[Floats]) -> Html:
    rows = [
        [number, *(f"{value:z.{decimals}f}" if value else "0" for value in values)]
        for number, values in enumerate(np.hstack(columns), 1)
    ]
    return table(caption, ["i", *map(heading.format, VECTORS.values())], rows)
