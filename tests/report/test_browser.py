"""Reports as a browser shows them, with no network."""

import re
import shutil
from itertools import combinations
from pathlib import Path

import pytest

import cosim
from cosim.results.files import load_result
from tests.chip.mesh.networks import CNN

CLIPPED = """() => [...document.querySelectorAll('figure > svg text')].filter(text => {
    const own = text.getBoundingClientRect(), frame = text.closest('svg').getBoundingClientRect();
    return own.left < frame.left - 2 || own.right > frame.right + 2
        || own.top < frame.top - 2 || own.bottom > frame.bottom + 2;
}).map(text => text.textContent)"""

DANGLING = """() => [...document.querySelectorAll('figure > svg :is(use, [clip-path])')]
    .map(it => (it.getAttribute('href') || it.getAttribute('clip-path')).match(/#([^)]+)/)[1])
    .filter(id => document.querySelectorAll(`[id="${id}"]`).length != 1)"""


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    with api.sync_playwright() as playwright:
        names = (
            "chromium",
            "chromium-browser",
            "google-chrome",
            playwright.chromium.executable_path,
        )
        program = next(filter(None, map(shutil.which, names)), None)
        if program is None:
            pytest.skip("Chromium is not installed")
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def opened(browser):
    """Opens a file, and afterwards checks that it asked for nothing and complained of nothing."""
    page, events = browser.new_page(offline=True), []
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.on("dialog", lambda dialog: (events.append("a dialog"), dialog.dismiss()))
    page.on("request", lambda it: it.url.startswith("data:") or events.append(it.url))

    def open_file(path: Path, scripts=0):
        page.goto(url := path.as_uri())
        assert page.locator("script").count() == scripts
        assert page.evaluate(CLIPPED) == page.evaluate(DANGLING) == []
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        events.remove(url)
        return page

    yield open_file
    assert events == []
    page.close()


def test_a_run_report_shows_every_figure(opened, run_folder, odd_name):
    page, result = opened(run_folder / "report.html"), load_result(run_folder)
    assert page.title() == page.inner_text("h1") == odd_name
    costs = "phases", "blocks", "layers", "utilisation"
    for name in ("accuracy", *costs, "timeline", "netlist", "pulses"):
        assert page.locator(f"#figure-{name}").bounding_box()["height"] > 60
    assert f"{result.accuracy.test:.2%}" in page.inner_text("dl")
    assert result.bottleneck.component in page.inner_text("#bottleneck")
    tips = page.locator("#figure-netlist title").all_text_contents()
    assert "dac.out → tile.in" in tips
    assert {tip.split(":")[0] for tip in tips if "copies" in tip} == set(result.utilisation)


def large_plot(page):
    plot = page.locator("#figure-pareto .plot").first
    plot.scroll_into_view_if_needed()
    return plot


def centres(plot):
    """Where the marks that can be seen are on the screen, from left to right."""
    frame = plot.locator(".nsewdrag").bounding_box()
    boxes = [mark.bounding_box() for mark in plot.locator(".scatterlayer .point").all()]
    found = [(it["x"] + it["width"] / 2, it["y"] + it["height"] / 2) for it in boxes if it]
    return sorted(
        (x, y)
        for x, y in found
        if 0 < x - frame["x"] < frame["width"] and 0 < y - frame["y"] < frame["height"]
    )


def expect_labels(plot, numbers):
    from playwright.sync_api import expect

    labels = plot.locator(".annotation-text")
    expect(labels).to_have_text([re.compile(f"^{number}: ") for number in numbers])
    return labels


def test_a_pareto_point_says_which_design_it_is(opened, sweep_folder, odd_name):
    page = opened(sweep_folder / "report.html", scripts=3)
    plot = large_plot(page)
    page.mouse.move(*centres(plot)[0])
    plot.locator(".hovertext").wait_for()
    assert plot.locator(".hovertext .line").all_text_contents() == [
        "Design 0, on the Pareto front",
        f"case = {odd_name}",
        "hardware.adc.bits = 6",
        "Test accuracy: 60.00% ± 14.14%",
        "Energy: 6 mJ",
    ]
    cells = [text.split() for text in page.locator("tr.front td").all_inner_texts()]
    assert cells[3] == ["60.00%", "±", "14.14%"]
    assert ["6", "mJ"] in cells
    assert page.locator("td").last.inner_text() == odd_name


def test_the_sweep_page_frames_the_feasible_designs_and_zooms_and_filters(opened, lopsided):
    page = opened(lopsided / "report.html", scripts=3)
    plot, rows = large_plot(page), page.locator("#designs tbody tr:visible td:first-child")
    marks = centres(plot)
    assert len(marks) == 4
    assert marks[-1][0] - marks[0][0] > 0.7 * plot.bounding_box()["width"]
    assert page.locator(".outside").first.inner_text() == "2 outside the axes"
    boxes = [it.bounding_box() for it in expect_labels(plot, range(4)).all()]
    for a, b in combinations(boxes, 2):
        sides = ("x", "width"), ("y", "height")
        assert any(a[at] + a[size] <= b[at] or b[at] + b[size] <= a[at] for at, size in sides)

    (left, low), (right, high) = marks[:2]
    page.mouse.move(left - 25, low + 25)
    page.mouse.down()
    page.mouse.move(right + 25, high - 25, steps=3)
    page.mouse.up()
    expect_labels(plot, [0, 1])
    zoomed = centres(plot)
    assert zoomed[1][0] - zoomed[0][0] > 2 * (right - left)
    page.mouse.dblclick(right, low, delay=20)
    expect_labels(plot, range(4))

    page.get_by_label("sar", exact=True).uncheck()
    expect_labels(plot, [2, 3])
    assert rows.all_inner_texts() == ["2", "3", "4", "5"]
    page.get_by_label("Energy (mJ) to").fill("32")
    page.keyboard.press("Tab")
    expect_labels(plot, [2])
    assert (rows.all_inner_texts(), len(centres(plot))) == (["2"], 1)
    page.get_by_role("button", name="Reset").click()
    expect_labels(plot, range(4))
    page.select_option("[name=fit]", "all")
    assert len(centres(large_plot(page))) == 6
    plot.locator(".legendtoggle").first.click()
    expect_labels(plot, [4, 5])
    assert rows.all_inner_texts() == ["4", "5"]


def test_a_wide_table_takes_the_window_before_it_scrolls(opened, sweep_folder):
    page = opened(sweep_folder / "report.html", scripts=3)
    page.evaluate("document.querySelector('#designs table').style.minWidth = '1100px'")
    hidden = "(it => it.scrollWidth - it.clientWidth)(document.querySelector('#designs'))"
    for window, is_whole in ((1200, True), (400, False)):
        page.set_viewport_size({"width": window, "height": 800})
        box = page.locator("#designs").bounding_box()
        assert 0 <= box["x"] < box["x"] + box["width"] <= window
        assert (page.evaluate(hidden) == 0) == is_whole


def test_a_comparison_opens(opened, cli, run_folder, sweep_folder, tmp_path, odd_name):
    assert cli("compare", run_folder, sweep_folder / "0-0", "--html", "c.html").exit_code == 0
    page = opened(tmp_path / "c.html")
    assert page.locator("svg").count() == 2
    assert odd_name in page.locator("td").all_inner_texts()


@pytest.mark.parametrize("tiles", [8, pytest.param(1000, marks=pytest.mark.validation)])
def test_a_floorplan_names_what_lies_in_each_cluster(opened, tmp_path, cli, tiles):
    cosim.save(cosim.run(CNN, {"training.epochs": 1, "mapping.tiles": tiles}), tmp_path / "run")
    cli("report", tmp_path / "run")
    page = opened(tmp_path / "run/report.html")
    for name in ("placement", "floorplan_training", "floorplan_inference", "pipeline"):
        assert page.locator(f"#figure-{name}").bounding_box()["height"] > 60
    tips = page.locator("#figure-floorplan_inference g > title").all_text_contents()
    assert len(tips) == 2 * tiles // 4 and tips[0].startswith("[0, 0]") and "stem: 1" in tips[0]
    assert "slowest layer is stem" in page.inner_text("#chip")


def test_the_report_of_an_inference_fits_a_phone(opened, tmp_path):
    from tests.onnx.graphs import Builder

    graph = Builder([16])
    graph.MatMul("x", graph.normal(16, 4))
    scenario = graph.scenario(tmp_path, graph.normal(40, 16))
    chip = {"netlist": "inference", "device.part": "hermes-pcm", "network.programming": "exact"}
    result = cosim.run(scenario, {"training.epochs": 0, **chip}, out=tmp_path / "run")
    page = opened(tmp_path / "run/report.html")
    assert page.locator("h2").all_inner_texts()[:2] == ["One inference", "As the cells age"]
    for name in ("blocks", "circuits", "inference_layers", "ageing", "programming"):
        assert page.locator(f"#figure-{name}").bounding_box()["height"] > 40
    assert "model.onnx" in page.inner_text("h1 + p") and "hermes-pcm" in page.inner_text("h1 + p")
    assert f"{result.float_model.agreement:.2%}" in page.inner_text("#loss")
    page.set_viewport_size({"width": 320, "height": 800})
    page.evaluate("document.querySelectorAll('details').forEach(it => it.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
