"""The page in a real browser: what it shows of the past."""

import csv
import json
import re
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from skyseg_daemon.client import Clouds, Subscriber
from skyseg_daemon.records import Sun
from tests.outputs.samples import PATIENCE_S, until
from tests.service.rigs import Listener, write_config
from tests.view.imager import DAY_S, NOON_S, Bench
from tests.view.web import ask, serving

HOUR_S = 3600


def extent(page, selector):
    """Return where a path lies along the charts, in thousandths."""
    return page.locator(selector).evaluate("e => { const b = e.getBBox(); return [b.x, b.x + b.width] }")


def read_at(page, share):
    width = page.locator("#plots").bounding_box()["width"]
    page.hover("#plots", position={"x": share * width, "y": 40})
    return page.locator("#readout")


def test_a_fixed_mount_goes_through_dusk_into_night(page):
    bench, dusk_s = Bench(), NOON_S + 8 * HOUR_S
    bench.run(dusk_s - 2400, dusk_s - 1200)
    bench.run(dusk_s - 1140, dusk_s, sun=Sun(None, None, 2, 290, None, None))
    bench.run(dusk_s + 60, dusk_s + 1200, sun=Sun(None, None, -4, 300, None, None), irradiance=None)
    with serving(bench, ZoneInfo("Asia/Kathmandu")) as server:
        page.goto(server.url)
        expect(page.locator("#condition")).to_have_text("Live · night")
        expect(page.locator("#sun-now")).to_have_text("Night")
        expect(page.locator("#times span").first).to_have_text("01:05")
        assert extent(page, "#history-sunny") == pytest.approx([0, 333], abs=1)
        assert extent(page, "#history-dark") == pytest.approx([667, 1000], abs=1)
        assert extent(page, "#history-shaded") == [0, 0]
        expect(read_at(page, 0.5)).to_contain_text("01:35:00 · 4 % cloud · Sun not in view · 600 W/m²")
        expect(read_at(page, 0.9)).to_have_text("01:59:00 · 4 % cloud · night")


def test_an_outage_looks_unlike_night_and_any_day_can_be_chosen(page):
    bench = Bench()
    bench.idle("night", NOON_S - 12 * HOUR_S, NOON_S - 6 * HOUR_S)
    bench.run(NOON_S - 6 * HOUR_S, NOON_S, 120)
    bench.restart()
    bench.idle("night", NOON_S + 2 * DAY_S, NOON_S + 2 * DAY_S + 60, resumes_at=NOON_S + 2.75 * DAY_S)
    with serving(bench) as server:
        page.goto(server.url)
        expect(page.locator("#warning")).to_contain_text("Pictures resume on Tuesday at 06:00 UTC")
        expect(page.locator("#sun-now")).to_have_text("Night")
        expect(page.locator("#days button").nth(1)).to_have_attribute(
            "title", "2 Jun 2024: frames for 0.0 h, down for 24.0 h"
        )
        page.fill("#day", "2024-06-01")
        expect(page.locator("#bands div")).to_have_text(["Night", "Outage"])
        night, outage = (page.locator(f"#bands .{kind}") for kind in ("night", "gap"))
        assert night.bounding_box()["width"] == pytest.approx(outage.bounding_box()["width"] / 2, abs=1)
        expect(night).to_have_css("background-color", "rgb(27, 36, 64)")
        expect(outage).to_have_css("background-image", re.compile(r"repeating.*rgb\(224, 82, 77\)"))
        assert extent(page, "#history-line") == extent(page, "#ghi-line") == [250, 500]
        assert extent(page, "#past-forecast") == pytest.approx([251.4, 500], abs=0.1)
        expect(read_at(page, 0.8)).to_contain_text("12:00 to 23:59 · Nothing was heard from the imager")
        expect(page.locator("#report-events")).to_contain_text("Outage 12:00 to 23:59, 12.0 h")


def test_a_real_morning_outlives_a_kill_of_the_view(page, shared, start, start_view, tmp_path):
    endpoint = f"ipc://{tmp_path}/imager"
    options = "--history", tmp_path / "history.sqlite", "--timezone", "America/Denver"
    camera = {"source": "replay", "path": str(shared / "recordings/real-cloudy"), "speed": 1500}
    view, url = start_view(endpoint, *options)
    with Subscriber(endpoint) as subscriber:
        start("run", "--config", write_config(tmp_path, camera=camera, publish={"bind": endpoint}))
        (listener := Listener(subscriber)).state("stopping")
    sent = listener.all(Clouds)
    until(lambda: json.loads(ask(url, "/state.json").body)["status"]["state"] == "stopping")
    page.wait_for_timeout(3000)  # An imager's last word is saved within a second.
    view.kill()
    view.wait(PATIENCE_S)

    page.goto(start_view(endpoint, *options)[1])
    expect(page.locator("#report-day")).to_have_text("8 Jan 2018, 08:47 to 12:32 America/Denver")
    assert extent(page, "#history-line") == pytest.approx([0, 1000], abs=2)
    colours = page.evaluate(
        "new Set(new Uint32Array(keogram.getContext('2d').getImageData(0, 0, 720, 60).data.buffer)).size"
    )
    assert colours > 30
    with page.expect_download() as download:
        page.click("#csv")
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert [(float(row["time"]), row["flags"]) for row in rows] == [(m.time, " ".join(m.flags)) for m in sent]
    assert [float(row["cloud_fraction"]) for row in rows] == pytest.approx(
        [m.cloud_fraction for m in sent], abs=1e-4
    )
    assert [float(row["ghi"]) for row in rows] == pytest.approx(
        [m.irradiance.ghi_w_m2 for m in sent], abs=1e-4
    )
