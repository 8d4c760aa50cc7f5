"""The page: the answer first, then the motion, the bits and the link."""

from collections.abc import Sequence
from importlib.resources import files
from itertools import chain, zip_longest

from sparsecmd import __version__
from sparsecmd.comparison import goal_of, tolerance_of
from sparsecmd.link.settings import LinkSettings
from sparsecmd.report import drawings, routes
from sparsecmd.report.charts import Gallery
from sparsecmd.report.findings import Findings
from sparsecmd.report.markup import Html, grid, join, table, tag
from sparsecmd.report.paper import paper_section
from sparsecmd.results.figures import COLUMNS, all_notes, figure, further_figures, known_columns
from sparsecmd.results.result import Result, Summary

HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<link rel="icon" href="data:,">'
)
HOW_TO_ZOOM = (
    "Drag across a chart to zoom, shift-drag to pan and double-click to reset. "
    "Click a name in a legend to hide its series."
)
HOW_MEASURED = "Each point is a real command, measured on the plant’s output after decoding. Lower is better."
LINK_UNITS = {"latency": " s", "jitter": " s", "mtu": " B", "overhead": " B"}
FIRST_COLUMNS = ("method", "payload_bits", "rms_error")  # those that a narrow screen shows without scrolling


def render(findings: Findings, paper: bool) -> str:
    gallery = Gallery()
    reference = findings.reference
    lead, answer = findings.shown[0]
    subject = ", ".join(reference.names[:4]) + ", …" * (len(reference.names) > 4) or "the reference"
    subject = "a route" if "route" in answer else subject
    title = f"{'The paper’s example' if paper else 'Following ' + subject} in {lead.bits:,} bits"
    notes = all_notes([summary for _, summary in findings.shown])
    sections = [
        join([tag("h2", "The motion and the bits"), tag("p", HOW_TO_ZOOM), _tabs(gallery, findings.shown)])
    ]
    if findings.points:
        chart = drawings.tradeoff(findings.points, tolerance_of(lead)[0], lead.plant.outputs)
        sections.append(
            join([tag("h2", "Bits against error"), tag("p", HOW_MEASURED), gallery.figure(chart)])
        )
    if "goal" in answer:  # a comparison, whose point is the second section
        sections.reverse()
    route = answer.get("route")
    main = [
        tag("p", "sparsecmd report", class_="brand"),
        tag("h1", title),
        tag("p", _setting(lead, answer)),
        _answer(lead, answer),
        grid(gallery.figure(routes.plan_view(lead, route.get("corridor", 0.0)))) if route else "",
        tag("ul", *(tag("li", note) for note in notes), class_="notes") if notes else "",
        _figures(findings.summaries, answer, paper),
        *sections,
        paper_section(gallery, [result for result, _ in findings.shown]) if paper else "",
        tag("footer", tag("p", f"sparsecmd {__version__}. The numbers are in results.json and results.csv.")),
    ]
    return document(title, main, gallery)


def document(title: str, main: Sequence[object], gallery: Gallery) -> str:
    """A self-contained page around these parts, with the scripts that draw the gallery's charts."""
    head = tag("head", HEAD, tag("title", title), tag("style", _asset("style.css")))
    scripts = [gallery.script(), tag("script", _asset("plot.js"), _asset("page.js"))]
    return "<!doctype html>\n" + tag("html", head, tag("body", tag("main", *main), *scripts), lang="en")


def _asset(name: str) -> Html:
    return Html(files("sparsecmd.report").joinpath(name).read_text(encoding="utf-8"))


def _setting(lead: Result, answer: Summary) -> str:
    plant = lead.plant
    rows = "waypoints" if "route" in answer else "samples"
    text = (
        f"Method {answer['method']}, on {answer['samples']:,} {rows} over {_duration(answer['duration'])}. "
        f"The plant has {_count(plant.order, 'state')}, {_count(plant.inputs, 'input')} "
        f"and {_count(plant.outputs, 'output')}"
        + f", with a dead time of {_duration(plant.delay)}"
        * bool(plant.delay)
    )
    return f"{text}. {_link_words(lead.transfer.link)}" if lead.transfer else f"{text}."


def _link_words(link: LinkSettings) -> str:
    """Its rate, and whatever else differs from the default link."""
    traits = [f"{link.bandwidth:,.10g} bit/s"]
    for name, value in vars(link).items():
        if name == "outages":
            traits += [f"down from {figure(start)} to {figure(end)} s" for start, end in value]
        elif value != getattr(LinkSettings, name) and name not in ("bandwidth", "virtual_clock"):
            words = name.replace("_", " ")
            traits.append(words if value is True else f"{words} {figure(value)}{LINK_UNITS.get(name, '')}")
    return f"The link: {', '.join(traits)}."


def _answer(lead: Result, answer: Summary) -> Html:
    cards = [
        (
            "Payload",
            f"{lead.bits:,} bits",
            f"{answer['header_bits']:,} of header and {answer['body_bits']:,} of body",
        ),
        _error_card(lead, answer),
        _link_card(lead),
        _mavlink_card(answer["route"]) if "route" in answer else _saving_card(lead, answer),
    ]
    boxes = [
        tag("div", tag("dt", name), tag("dd", value, class_="value"), tag("dd", remark))
        for name, value, remark in cards
    ]
    return tag("dl", *boxes, class_="answer")


def _error_card(lead: Result, answer: Summary) -> tuple[str, str, str]:
    if "route" in answer:
        corridor = figure(answer["route"].get("corridor"))
        return (
            "Largest distance",
            f"{figure(answer['max_error'])} m",
            f"of the plan from the legs; corridor {corridor} m",
        )
    goal = goal_of(lead)
    rms = figure(answer["rms_error"])
    largest = figure(answer["max_error"])
    asked = ""
    if goal is not None and goal.kind != "bits":
        asked = f"; tolerance {', '.join(dict.fromkeys(map(figure, goal.tolerance.tolist())))}"
    worst = ", worst output" * (lead.plant.outputs > 1)
    asked = f"; {figure(answer['path_max_error'])} along the path{asked}"
    if goal is not None and goal.kind == "max_error":
        return f"Largest error{worst}", largest, f"RMS {rms}{asked}"
    return f"RMS error{worst}", rms, f"largest {largest}{asked}"


def _link_card(lead: Result) -> tuple[str, str, str]:
    transfer = lead.transfer
    if transfer is None:
        return "Time on this link", "–", "the command did not cross a link"
    remark = f"{transfer.wire_bits // 8:,} bytes on the wire in {_count(transfer.packets, 'packet')}"
    remark += f", for {_count(transfer.credits, 'credit')}" * bool(transfer.credits)
    return "Time on this link", _duration(transfer.transfer_seconds), remark


def _mavlink_card(route: Summary) -> tuple[str, str, str]:
    if "mavlink_bits" not in route:
        return "By MAVLink upload", "–", "only the transmitter knows it"
    seconds = route.get("mavlink_seconds")
    remark = "with its handshake" + (f"; {_duration(seconds)} on this link with no loss" if seconds else "")
    return "By MAVLink upload", f"{route['mavlink_bits'] // 8:,} bytes", remark


def _saving_card(lead: Result, answer: Summary) -> tuple[str, str, str]:
    if answer["l2_bits"] is None:
        return "Saving over ℓ²", "–", "ℓ² cannot reach this error"
    saving = f"{round(100 * answer['saving_over_l2'])}%".replace("-", "−")
    remark = f"ℓ², tuned to the same error, needs {answer['l2_bits']:,} bits"
    return "Saving over ℓ²", saving, remark + " as one command" * bool(lead.earlier)


def _figures(summaries: Sequence[Summary], answer: Summary, paper: bool) -> Html:
    """A table of all the results when there are several, or else any further figures of the one."""
    if len(summaries) == 1:
        tables = [
            table(title.capitalize(), (), [(name, figure(value)) for name, value in rows])
            for title, rows in further_figures(summaries[0]).items()
        ]
        return grid(*tables, pairs=True)
    columns = COLUMNS | {"goal": "goal", "cubic_bits": "cubic pieces, bits"}
    keys = known_columns(summaries, dict.fromkeys([*FIRST_COLUMNS, *columns]))
    rows = []
    for summary in summaries:
        cells = {key: figure(summary.get(key)) for key in keys}
        cells["method"] += "" if summary.get("met", True) else " (goal not met)"
        rows.append([tag("b", cell) if summary is answer else cell for cell in cells.values()])
    caption = "The paper’s settings, and auto" if paper else "Every method"
    return table(caption, [columns[key] for key in keys], rows)


def _tabs(gallery: Gallery, shown: Sequence[tuple[Result, Summary]]) -> Html:
    if len(shown) == 1:
        return _details(gallery, *shown[0])
    tabs, panels = [], []
    for number, (result, summary) in enumerate(shown):
        label = f"{summary['method']} · " + (
            f"{result.bits:,} bits" if summary.get("met", True) else "goal not met"
        )
        name = f"panel{number}"
        tabs.append(
            tag("button", label, role="tab", aria_selected=str(not number).lower(), aria_controls=name)
        )
        panels.append(
            tag(
                "section",
                _details(gallery, result, summary),
                role="tabpanel",
                id=name,
                hidden="" if number else None,
            )
        )
    return tag("div", tag("div", *tabs, role="tablist"), *panels)


def _details(gallery: Gallery, result: Result, summary: Summary) -> Html:
    if "route" in summary:
        parts = []
        charts = [*routes.over_the_flight(result), *drawings.inputs(result)]
    else:
        pairs = drawings.tracking(result)
        parts = [grid(*map(gallery.figure, pair), pairs=result.plant.outputs > 1) for pair in pairs]
        abreast = chain.from_iterable(zip_longest(drawings.inputs(result), drawings.stems(result)))
        charts = list(filter(None, abreast))
    parts.append(grid(*map(gallery.figure, charts), pairs=True))
    parts.append(grid(*drawings.budgets(result), pairs=True))
    if result.transfer is not None:
        parts.append(gallery.figure(drawings.timeline(result.transfer)))
    return join(parts)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _duration(seconds: float) -> str:
    for least, size, unit in ((7200, 3600, "h"), (999.5, 60, "min"), (1, 1, "s")):
        if seconds >= least:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1000:.3g} ms"
