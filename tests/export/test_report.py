"""What `export` tells of a recording's days. The sums are tested with the view, which shares them."""

import json
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
import pytest
from PIL import Image

from skyseg_daemon.export.recorded_days import Report
from skyseg_daemon.export.signatures import is_report
from skyseg_daemon.export.summary import Summary
from skyseg_daemon.physics.ephemeris import sun_position_deg
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.site import Mount, Site
from skyseg_daemon.view.routes import Routes
from tests.view.imager import DAY_S, Bench, result_at

ZONE = ZoneInfo("America/Denver")
SETTINGS = Settings(imager="roof-1", site=Site(35.0, -106.0, 1600.0, ZONE.key))
MIDNIGHT_S = int(datetime(2024, 6, 1, tzinfo=ZONE).timestamp())


def daylight(days, step_s=600):
    times_s = (MIDNIGHT_S + day * DAY_S + at_s for day in days for at_s in range(0, DAY_S, step_s))
    return [result_at(time_s) for time_s in times_s if sun_position_deg(SETTINGS.site, time_s)[0] >= 10]


def exported(kind, path, results, settings=SETTINGS):
    exporter = kind(path, settings)
    for result in results:
        exporter.add(result)
    exporter.finish()
    return path


def reports(tmp_path, results, settings=SETTINGS):
    path = exported(Report, tmp_path / "report.json", results, settings)
    assert is_report(path)
    return json.loads(path.read_bytes())["days"]


def test_missing_days_are_gaps_and_nights_are_not(tmp_path, caplog):
    days = reports(tmp_path, daylight([0, 1, 4]))
    assert [len(day["gaps"]) for day in days] == [0, 0, 1, 1, 0]
    assert days[2]["hours_down"] == pytest.approx(days[1]["hours_up"], abs=0.3)
    assert days[1]["hours_up"] + days[1]["hours_night"] == pytest.approx(24)
    assert (days[0]["faults"], days[0]["unclean_stops"]) == (None, None)
    assert "gap from 2024-06-03T06:" in caplog.text


def test_a_fixed_mount_has_no_night(tmp_path):
    fixed = msgspec.structs.replace(SETTINGS, mount=Mount("fixed", elevation_deg=90))
    assert [(day["hours_night"], len(day["gaps"])) for day in reports(tmp_path, daylight([0, 1]), fixed)] == [
        (0, 1)
    ] * 2


def test_a_clock_that_was_years_wrong_gives_no_report_for_each_day_between(tmp_path):
    assert len(reports(tmp_path, [result_at(DAY_S), *daylight([0])])) == 2


def test_the_view_gives_the_same_report(tmp_path):
    results = [
        replace(r, cloud_fraction=at % 7 / 7, flags=("sun_lost",) * (at < 9))
        for at, r in enumerate(daylight([0], 300))
    ]
    bench = Bench()
    for result in results:
        bench.frame(result)
    viewed = json.loads(Routes(bench.monitor, ZONE).answer("/day/2024-06-01.json").body)
    assert reports(tmp_path, results) == [viewed | {"faults": None, "unclean_stops": None}]
    assert viewed["forecast"] and viewed["flags"]["sun_lost"]["duration_s"] == 9 * 300


def test_the_summary_draws_a_gap_unlike_a_night(tmp_path):
    with Image.open(exported(Summary, tmp_path / "summary.png", daylight([0, 2]))) as picture:
        row = np.asarray(picture.convert("RGB"))[200]
    night, gap = (np.flatnonzero((row == colour).all(axis=1)) for colour in ((27, 36, 64), (253, 227, 224)))
    assert min(len(night), len(gap)) > 100
    assert night.min() < gap.min() < gap.max() < night.max()
