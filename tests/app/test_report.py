import csv
import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from sparsecmd import LinkSettings, Plant, Reference, compare, run, write_report
from sparsecmd.comparison import evaluate, paper
from sparsecmd.report.charts import extremes
from sparsecmd.results.figures import all_notes

GOLDEN = Path(__file__).resolve().parents[1] / "golden"
NAME = "</script><img src=x onerror=alert(1)>"
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
]
COLOURED_PIXELS = """canvas => {
    const rgba = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    return rgba.filter((r, i) => i % 4 == 0 && rgba[i + 3] > 200 && Math.abs(r - rgba[i + 2]) > 90).length;
}"""


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The report on the paper's four methods, with markup for the output's name."""
    folder, reference = tmp_path_factory.mktemp("report"), replace(paper.REFERENCE, names=(NAME,))
    designs = [replace(design, effort="fast") for design in paper.DESIGNS[:4]]
    entries = evaluate(paper.PLANT, reference, designs, LinkSettings(bandwidth=300))
    write_report(folder, [entry.result for entry in entries], paper=True)
    return folder


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def page(browser):
    """A browser page that must raise no error and ask for nothing but the report."""
    trouble = []
    with browser.new_page() as page:
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("request", lambda request: request.url.endswith("report.html") or trouble.append(request.url))
        yield page
    assert trouble == []


def test_json_csv_and_page_agree(demo):
    saved = json.loads((demo / "results.json").read_text())
    rows = list(csv.DictReader((demo / "results.csv").read_text().splitlines()))
    assert [float(row["rms_error"]) for row in rows] == [one["rms_error"] for one in saved]
    lead = min(saved, key=lambda one: one["payload_bits"])
    assert lead["saving_over_l2"] == 1 - lead["payload_bits"] / lead["l2_bits"]
    html = (demo / "report.html").read_text(encoding="utf-8")
    assert f"needs {lead['l2_bits']} bits" in html
    assert all(f"<td>{cell}</td>" in html for cell in ("9.7994", "-4.8575", "0.8160", "-4.9"))


def test_the_mission_is_flown_and_drawn(page, tmp_path):
    script = Path(__file__).resolve().parents[2] / "examples" / "mission" / "fly.py"
    subprocess.run([sys.executable, script, "--out", tmp_path], check=True, timeout=300)
    saved = json.loads((tmp_path / "results.json").read_text())
    status, route = saved["status"], saved["route"]
    assert status["state"] == "finished" and 0.03 < status["worst_error"] < 0.3  # the sensor's noise is 0.03
    assert saved["max_error"] <= route["corridor"] and saved["retransmissions"] > 0
    assert route["mavlink_bits"] > 10 * saved["wire_bits"]
    page.goto((tmp_path / "report.html").as_uri())
    figure = page.locator("figure", has_text="Plan view")
    assert all(name in figure.inner_text() for name in ("corridor", "planned", "measured", "reported"))
    canvas = figure.locator("canvas")
    expect(canvas).to_have_attribute("data-view", re.compile(" "))
    assert canvas.evaluate(COLOURED_PIXELS) > 1000
    whole = canvas.get_attribute("data-view")
    figure.get_by_label("zoom in").click()
    assert canvas.get_attribute("data-view") != whole


def assert_within(golden, saved, where="results"):
    """Keys may be added, but none may go or change its value."""
    if isinstance(golden, dict):
        for key, value in golden.items():
            assert_within(value, saved[key], f"{where}.{key}")
    elif isinstance(golden, list):
        for old, new in zip(golden, saved, strict=True):
            assert_within(old, new, where)
    else:
        assert saved == pytest.approx(golden, nan_ok=True), where


def read_csv(path):
    return pd.read_csv(path).to_dict("records")


def test_saved_results_keep_format_1(demo):
    golden = json.loads((GOLDEN / "results.json").read_text())
    assert_within(golden, json.loads((demo / "results.json").read_text())[1])
    assert_within(read_csv(GOLDEN / "results.csv"), read_csv(demo / "results.csv")[1:2])


def test_a_stream_on_a_true_plant_draws_both(tmp_path):
    t, lag = np.arange(41.0), Plant.from_transfer_function([1], [1, 1])
    weak = Plant.from_transfer_function([0.5], [1, 1])
    options = {"rms": 0.05, "effort": "fast", "segments": 2, "virtual_clock": True}
    write_report(tmp_path, run(lag, (t, np.sin(t / 5)), true_plant=weak, **options))
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    data = json.loads(re.search(r'id="data">(.*?)</script>', html)[1])
    output, tradeoff = data["charts"][0], data["charts"][-1]
    spans = {series["name"]: data["arrays"][series["y"]]["scale"] for series in output["series"]}
    assert spans["true plant"] == pytest.approx(spans["output"] / 2, rel=0.01)
    assert output["joins"] == [pytest.approx(20, abs=5)]
    assert {"auto", "auto, as 2 commands"} <= {series["name"] for series in tradeoff["series"]}


def test_a_note_on_one_method_of_several_names_it():
    notes = {"l2": ["no goal"], "eta": ["no goal", "swings"]}
    summaries = [{"method": name, "payload_bits": 9, "notes": own} for name, own in notes.items()]
    assert all_notes(summaries) == ["no goal", "eta: swings"]
    assert all_notes(summaries[1:]) == ["no goal", "swings"]


@pytest.mark.parametrize("width", [1280, 380])
def test_every_chart_draws_and_fits(demo, page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto((demo / "report.html").as_uri())
    page.get_by_role("tab", name="sparse").click()
    page.wait_for_function("!document.querySelector('section:not([hidden]) canvas:not([data-view])')")
    charts = page.locator("canvas:visible").all()
    assert len(charts) == 9
    assert all(chart.evaluate(COLOURED_PIXELS) > 50 for chart in charts)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert NAME in page.inner_text("main") and page.locator("img").count() == 0


def test_a_long_report_zooms_its_charts_together(tmp_path, page):
    t = np.arange(100_000) / 100
    reference = Reference(t, np.sin(t / 30)[:, None])
    write_report(tmp_path, compare(paper.PLANT, reference, method="l2", rms=0.05, effort="fast"))
    assert (tmp_path / "report.html").stat().st_size < 5e6
    page.goto((tmp_path / "report.html").as_uri())
    output, error = (
        page.locator(f"canvas[data-view][aria-label^={name}]") for name in ("Reference", "Error")
    )
    whole = error.get_attribute("data-view")
    output.drag_to(output, source_position={"x": 300, "y": 50}, target_position={"x": 400, "y": 50})
    assert 50 < np.ptp(list(map(float, error.get_attribute("data-view").split()))) < 150
    output.dblclick()
    assert error.get_attribute("data-view") == whole


def test_thinning_keeps_every_spike():
    values = np.random.default_rng(0).normal(size=100_003)
    values[[17, 50_000, 100_001]] = 9, -9, 9
    kept = extremes(values, 1000)
    assert len(kept) <= 1002 and {17, 50_000, 100_001} <= set(kept)
