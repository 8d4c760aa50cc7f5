"""`identify --out DIR`: one self-contained page with the held-out prediction beside the log."""

import numpy as np

from sparsecmd import __version__
from sparsecmd.identification.result import Identification
from sparsecmd.report.charts import Chart, Gallery, Series
from sparsecmd.report.markup import grid, table, tag
from sparsecmd.report.page import HOW_TO_ZOOM, document
from sparsecmd.results.figures import figure

HOW_PREDICTED = (
    "Each stretch is simulated from the inputs by a model that was fitted without it. "
    "The first stretch gives the initial state, so it has no prediction."
)


def render(found: Identification) -> str:
    gallery = Gallery()
    log = found.log
    title = f"A plant of order {found.plant.order} for {', '.join(log.output_names)}"
    tables = [
        table(caption, header, [list(map(figure, row)) for row in rows])
        for caption, header, rows in found.tables()
    ]
    main = [
        tag("p", "sparsecmd identify", class_="brand"),
        tag("h1", title),
        tag("p", f"From {len(log.t):,} rows over {figure(float(log.t[-1]))} s."),
        tag("ul", *(tag("li", note) for note in found.notes), class_="notes") if found.notes else "",
        grid(*tables),
        tag("h2", "The log and the held-out prediction"),
        tag("p", f"{HOW_PREDICTED} {HOW_TO_ZOOM}"),
        grid(*map(gallery.figure, _charts(found))),
        tag("footer", tag("p", f"sparsecmd {__version__}. The numbers are in results.json.")),
    ]
    return document(title, main, gallery)


def _charts(found: Identification) -> list[Chart]:
    log = found.log
    charts = []
    extent = (0.0, float(log.t[-1]))
    for name, measured, predicted in zip(log.output_names, found.measured.T, found.predicted.T, strict=True):
        scored = np.isfinite(predicted)
        curves = [
            Series("measured", found.t, measured, "reference"),
            Series("predicted", found.t[scored], predicted[scored], "c0"),
        ]
        error = Series("measured − predicted", found.t[scored], (measured - predicted)[scored], "c0")
        charts.append(Chart(name, curves, extent=extent))
        charts.append(Chart(f"Error in {name}", [error], extent=extent, size="short"))
    for name, u in zip(log.input_names, log.u.T, strict=True):
        charts.append(Chart(name, [Series("input", log.t, u, "c1")], extent=extent, size="short"))
    return charts
