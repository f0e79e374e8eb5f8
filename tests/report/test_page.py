"""report.html in a real browser."""

import copy
import dataclasses
import os
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from clearwell.plant.file import parse_plant
from clearwell.replay.run import replay
from clearwell.v1.alarms_pb2 import ALARM_EVENT_CLEARED, ALARM_EVENT_RAISED, SEVERITY_HIGH, Alarm
from tests.support import hourly, plant_text, replay_outputs, small_plant, waterworks

MARKUP = "</script><img src=x onerror=alert(1)> & {{ 7*7 }} 浄水場"


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    if (path := next(found, None)) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@contextmanager
def showing(browser, folder):
    """Yield a function that opens a trace's report. Any script error, dialog or request fails."""
    context, troubles = browser.new_context(offline=True), []

    def show(trace, records, width=1100):
        summary, texts = replay_outputs(trace, records, None)
        path = folder / "report.html"
        path.write_text(texts["report.html"], encoding="utf-8")
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("pageerror", troubles.append)
        page.on("dialog", troubles.append)
        page.on("console", lambda m: m.type == "error" and troubles.append(m.text))
        page.on("request", lambda r: r.url != path.as_uri() and troubles.append(r.url))
        page.goto(path.as_uri())
        page.wait_for_selector("#forecast-chart .main-svg")
        return page, summary

    yield show
    context.close()
    assert troubles == []


@pytest.fixture
def show(browser, tmp_path):
    with showing(browser, tmp_path) as show:
        yield show


@pytest.fixture(scope="module")
def demo():
    plant, records = waterworks(
        780, lambda text: text.replace("Virtual waterworks", MARKUP), ranked=True
    )
    records = dataclasses.replace(
        records, files=(dataclasses.replace(records.files[0], name=MARKUP, notes=(MARKUP,)),)
    )
    return replay(plant, records), records


@pytest.fixture(scope="module")
def shown(browser, demo, tmp_path_factory):
    """Drawing the demo's charts takes seconds, so the tests at full width share a page."""
    with showing(browser, tmp_path_factory.mktemp("demo")) as show:
        yield show(*demo)


def test_it_opens_with_the_verdict_and_draws_every_part_offline(shown):
    page, summary = shown
    sections = page.eval_on_selector_all("section", "all => all.map(section => section.id)")
    assert sections == [
        *("verdict", "alarms", "forecast", "cases", "leads", "hard", "crossings", "drivers"),
        *("months", "coverage"),
        *("advice", "limits", "inactivation", "demand", "quality", "implications"),
    ]
    assert "History cannot prove a saving" in page.inner_text("#advice")
    assert f"{summary['advice']['dose']['mean_advised']:.2f} mg/L" in page.inner_text("#advice")
    assert page.locator("#advice-chart .scatterlayer .trace").count() == 3
    (giardia, _) = summary["advice"]["inactivation"]
    assert giardia["mae"] < giardia["persistence_mae"]
    assert 0.85 < giardia["coverage"] < 0.96
    assert "0.5 log of Giardia" in page.inner_text("#inactivation")
    assert "not a compliance figure" in page.inner_text("#limits")
    assert page.inner_text("h1").startswith("The twin beat “no change”")
    assert page.inner_text("header .badge") == "Simulated"
    rows = [row.split("\t")[:2] for row in page.locator("#cases tbody tr").all_inner_texts()]
    errors = summary["overall"]["errors"]
    assert [name[0] for name, _ in rows] == [*"NRIABCDL"]
    assert [mae for _, mae in rows] == [f"{errors[k]['mae']:.3f}" for k in list(errors)[1:]]
    assert page.locator("#forecast-chart .cartesianlayer .js-fill").count() == 1
    assert page.locator("#leads-chart .point").count() == 2 * len(summary["leads"]) == 8
    assert "Process model" in page.inner_text("#drivers")
    assert page.locator("#months-chart .point").count() == 3 * len(summary["months"])
    assert page.locator("#demand-chart .subplot.xy .point").count() == 3  # the lab's samples


def test_dragging_zooms_the_time_axis(shown):
    page, _ = shown
    days = """() => {
        const [from, to] = document.getElementById("forecast-chart").layout.xaxis.range;
        return (new Date(to) - new Date(from)) / 864e5;
    }"""
    before = page.evaluate(days)
    page.locator("#forecast-chart").scroll_into_view_if_needed()
    box = page.locator("#forecast-chart .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 50, steps=5)
    page.mouse.up()
    page.wait_for_timeout(300)
    assert page.evaluate(days) == pytest.approx(0.2 * before, rel=0.15)


def test_thousands_of_alarms_are_marked_stay_text_and_fit_a_phone(show, demo):
    trace = copy.copy(demo[0])
    trace.alarms = [
        Alarm(
            name="low_residual",
            signal=f"signal{number}",
            severity=SEVERITY_HIGH,
            message=MARKUP,
            event=event,
            raised={"seconds": time},
            cleared={"seconds": time + 3600},
        )
        for time in trace.issued[:-1].tolist()
        for number in range(4)
        for event in (ALARM_EVENT_RAISED, ALARM_EVENT_CLEARED)
    ]
    page, _ = show(trace, demo[1], width=390)
    (text,) = page.locator("#alarms .alarm").all_inner_texts()
    assert "3,116 times" in text
    assert MARKUP in text
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    marks = "document.getElementById('forecast-chart').data.at(-1).text.length"
    assert page.evaluate(marks) == 3 * 3116


def test_names_stay_text_and_the_page_fits_a_phone(show, demo):
    page, _ = show(*demo, width=390)
    assert page.inner_text("header strong") == MARKUP
    assert page.inner_text("#quality").count(MARKUP) == 2
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    buttons = page.locator("#forecast-chart .rangeselector")
    assert buttons.count() == 1
    assert not buttons.is_visible()  # there is no room beside the legend


def test_it_says_so_when_the_twin_loses(show):
    residual = 1 + np.cumsum(0.01 * np.random.default_rng(0).standard_normal(300))
    records = hourly(residual, 2.0)
    trace = replay(small_plant(), records)
    trace.outputs.paths += 0.2
    page, _ = show(trace, records)
    assert page.inner_text("h1").startswith("The twin lost to “no change”")
    assert "rely on the latest measurement" in page.inner_text("#verdict")


@pytest.mark.parametrize(
    ("residual", "phrase"),
    [([0.5], "nothing to score"), ([99.0] * 30, "nothing to score"), ([0.5] * 60, "never changed")],
)
def test_records_with_nothing_to_learn_from_still_give_a_report(show, residual, phrase):
    records = hourly(residual, 2.0)
    assert phrase in show(replay(small_plant(), records), records)[0].inner_text("h1")


def test_a_plant_with_no_dose_signal_is_told_that_no_kinetics_ran(show):
    plant = parse_plant(plant_text().replace('dose = { role = "dose", unit = "mg/L" }', ""))
    records = hourly(0.6 + 0.2 * np.sin(np.arange(300) * np.pi / 12))
    page, summary = show(replay(plant, records), records)
    assert summary["verdict"]["outcome"] == "better"
    assert "no kinetics ran" in page.inner_text("#cases")
    assert page.locator("#cases tbody tr").count() == 4
