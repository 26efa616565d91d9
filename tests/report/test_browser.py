"""Reports as a browser shows them, with no network."""

import shutil
from pathlib import Path

import pytest

from cosim.results.files import load_result

CLIPPED = """() => [...document.querySelectorAll('svg text')].filter(text => {
    const own = text.getBoundingClientRect(), frame = text.closest('svg').getBoundingClientRect();
    return own.left < frame.left - 2 || own.right > frame.right + 2
        || own.top < frame.top - 2 || own.bottom > frame.bottom + 2;
}).map(text => text.textContent)"""

DANGLING = """() => [...document.querySelectorAll('use, [clip-path]')]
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

    def open_file(path: Path):
        page.goto(path.as_uri())
        assert page.locator("script").count() == 0
        assert page.evaluate(CLIPPED) == page.evaluate(DANGLING) == []
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert events == [path.as_uri()]
        return page

    yield open_file
    page.close()


def test_a_run_report_shows_every_figure(opened, run_folder, odd_name):
    page, result = opened(run_folder / "report.html"), load_result(run_folder)
    assert page.title() == page.inner_text("h1") == odd_name
    for name in ("accuracy", "phases", "blocks", "utilisation", "timeline", "netlist", "pulses"):
        assert page.locator(f"#figure-{name}").bounding_box()["height"] > 100
    assert f"{result.accuracy.test:.2%}" in page.inner_text("dl")
    assert result.bottleneck.component in page.inner_text("#bottleneck")
    tips = page.locator("#figure-netlist title").all_text_contents()
    assert "dac.out → tile.in" in tips
    assert {tip.split(":")[0] for tip in tips if "copies" in tip} == set(result.utilisation)


def test_a_pareto_point_says_which_design_it_is(opened, sweep_folder, odd_name):
    page = opened(sweep_folder / "report.html")
    marks = page.locator("#figure-pareto .tip")
    assert marks.count() == 2
    marks.last.hover()
    tip = page.locator("#figure-pareto .tip:hover title").text_content().splitlines()
    assert tip[:3] == [
        "Design 0, on the Pareto front",
        f"case = {odd_name}",
        "hardware.adc.bits = 6",
    ]
    cells = [text.split() for text in page.locator("tr.front td").all_inner_texts()]
    assert cells[3] == ["60.00%", "±", "14.14%"]
    assert ["6", "mJ"] in cells
    assert page.locator("td").last.inner_text() == odd_name


def test_a_comparison_opens(opened, cli, run_folder, sweep_folder, tmp_path, odd_name):
    assert cli("compare", run_folder, sweep_folder / "0-0", "--html", "c.html").exit_code == 0
    page = opened(tmp_path / "c.html")
    assert page.locator("svg").count() == 2
    assert odd_name in page.locator("td").all_inner_texts()
