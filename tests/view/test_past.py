"""The day's report, its picture and the table, as the routes give them."""

import csv
import io
import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from msgspec.structs import replace
from PIL import Image

from skyseg_daemon.export.columns import FRAME_HEADER, frame_row
from skyseg_daemon.records import Forecast, Irradiance
from skyseg_daemon.view.routes import Routes
from tests.view.imager import DAY_S, NOON_S, RESULT, result_at
from tests.view.web import ask, serving

HOUR_S = 3600


def answer(bench, address, zone=UTC):
    return Routes(bench.monitor, zone).answer(address)


def report(bench, day="2024-06-01", zone=UTC):
    return json.loads(answer(bench, f"/day/{day}.json", zone).body)


def gaps(found):
    return [(gap["start"][11:16], gap["end"][11:16], gap["cause"]) for gap in found["gaps"]]


def table(bench, start_s=0, end_s=2e9):
    with serving(bench) as server:
        reply = ask(server.url, f"/history.csv?start={start_s}&end={end_s}")
    return list(csv.DictReader(io.StringIO(reply.body.decode())))


def a_troubled_day(bench):
    bench.idle("night", NOON_S - 6 * HOUR_S, NOON_S - 4 * HOUR_S)
    bench.run(NOON_S - 4 * HOUR_S, NOON_S - 3 * HOUR_S, flags=("dirty_window",))
    bench.restart()
    bench.run(NOON_S - HOUR_S, NOON_S, faults={"weather": "No reply."}, cloud_fraction=1.0)
    bench.status(time_s=NOON_S, after_unclean_stop=True, uptime_s=HOUR_S)
    bench.idle("camera_fault", NOON_S, NOON_S + 1800, faults={"camera": "It is gone."})
    bench.run(NOON_S + 1800, NOON_S + 1800)
    bench.status("stopping", time_s=NOON_S + 1800)
    bench.now_s += 1800


def test_a_report_adds_up_the_hours_the_gaps_the_faults_and_the_light(bench):
    a_troubled_day(bench)
    found = report(bench)
    assert (found["hours_up"], found["hours_night"], found["hours_down"]) == (2, 2, 3)
    assert gaps(found) == [
        ("09:00", "11:00", "down"),
        ("12:00", "12:30", "camera_fault"),
        ("12:30", "13:00", "stopped"),
    ]
    assert found["unclean_stops"] == 1
    assert found["faults"] == {
        "weather": {"duration_s": 3600, "spells": 1, "detail": "No reply."},
        "camera": {"duration_s": 1800, "spells": 1, "detail": "It is gone."},
    }
    assert found["flags"]["dirty_window"]["duration_s"] == 3600
    assert (found["energy_wh_m2"], found["clear_energy_wh_m2"]) == (1200, 1600)
    assert found["cloud_fraction"] == pytest.approx((1 + RESULT.cloud_fraction) / 2, abs=1e-4)


def test_the_days_picture_tells_night_from_an_outage_and_both_from_no_record(bench):
    a_troubled_day(bench)
    picture = np.asarray(Image.open(io.BytesIO(answer(bench, "/day/2024-06-01.png").body)).convert("RGB"))
    unknown, night, sky, outage = (np.unique(picture[:300, 60 * h + 30], axis=0) for h in (2, 7, 8, 10))
    assert picture.shape[1] == 1440
    assert (unknown.tolist(), len(night), night.max() < 60) == ([[255] * 3], 1, True)
    assert (sky[:, 2] > sky[:, 0]).all() and (outage[:, 0] > outage[:, 2]).all()


def test_days_of_silence_are_one_outage_each(bench):
    bench.run(NOON_S, NOON_S + 600)
    bench.restart()
    bench.run(NOON_S + 3 * DAY_S, NOON_S + 3 * DAY_S + 600)
    assert [day["gap"] for day in json.loads(answer(bench, "/days.json").body)["recent"]] == [
        11.833,
        24,
        24,
        12,
    ]
    assert (report(bench, "2024-06-02")["hours_down"], report(bench, "2024-06-02")["rows"]) == (24, 0)


def test_a_pause_within_one_run_is_not_blamed_on_the_imager(bench):
    bench.run(NOON_S, NOON_S + 600)
    bench.run(NOON_S + HOUR_S, NOON_S + HOUR_S + 600)
    assert gaps(report(bench)) == [("12:10", "13:00", "unheard")]


def test_an_imager_that_answers_but_sends_no_frames_is_down(bench):
    bench.run(NOON_S, NOON_S + 600)
    bench.now_s += 600
    bench.idle("running", NOON_S + 600, NOON_S + 1200)
    assert gaps(report(bench)) == [("12:10", "12:20", "no_frames")]


@pytest.mark.parametrize("step_s", [15, 300])
def test_a_replays_status_is_entered_at_the_time_of_its_frames(bench, step_s):
    today_s = NOON_S + 900 * DAY_S
    bench.status("starting", time_s=today_s)
    for frame in range(13):
        bench.frame(result_at(NOON_S + frame * step_s))
        bench.status(time_s=today_s + frame, faults={"state": "Full."})
    bench.now_s += 999
    found = report(bench)
    assert (found["gaps"], found["faults"]["state"]["duration_s"]) == ([], 12 * step_s)
    assert json.loads(answer(bench, "/days.json").body)["last"] == "2024-06-01"


def test_days_are_those_of_the_zone_even_when_its_clocks_change(bench):
    zone = ZoneInfo("America/Denver")
    start_s = int(datetime(2024, 11, 2, 23, tzinfo=zone).timestamp())
    bench.idle("night", start_s, start_s + 27 * HOUR_S)
    assert [report(bench, f"2024-11-0{day}", zone)["hours_night"] for day in (2, 3, 4)] == [1, 25, 1]
    charts = json.loads(answer(bench, "/charts.json?day=2024-11-03&lead=60", zone).body)
    assert [offset_s / HOUR_S for _, offset_s in charts["utc_offsets"]] == [-6, -7]


def test_forecasts_are_scored_and_drawn_against_what_came(bench):
    for step in range(41):  # The light alternates, and each forecast is 50 too high.
        now, then = (400.0, 600.0) if step % 2 else (600.0, 400.0)
        light = Irradiance(800.0, now, "camera", 0.5, {"60": Forecast(then + 50, 450.0, 700.0)})
        bench.frame(result_at(NOON_S + 60 * step, irradiance=light))
    score = {"skill": 0.75, "in_band": 0.5, "rmse_w_m2": 50, "persistence_rmse_w_m2": 200, "outcomes": 40}
    assert report(bench)["forecast"] == {"against": "camera", "leads": {"60": score}}
    points = json.loads(answer(bench, "/charts.json?hours=1&lead=60").body)["points"]
    assert points["forecast"] == [None, *(ghi + 50 for ghi in points["ghi"][1:])]


def test_a_sun_out_of_view_stays_unknown(bench):
    bench.run(NOON_S, NOON_S + 120, sun=replace(RESULT.sun, covered=None))
    assert report(bench)["sun_covered"] is None
    assert json.loads(answer(bench, "/charts.json?hours=6&lead=30").body)["points"]["covered"] == [None] * 3


def test_the_table_is_the_frame_table_of_the_range(bench):
    bench.run(NOON_S, NOON_S + 600)
    rows = table(bench, NOON_S + 60, NOON_S + 180)
    assert [float(row["time"]) - NOON_S for row in rows] == [60, 120, 180]
    cells = frame_row(NOON_S + 60.0, "", result_at(0))
    assert rows[0] == {
        name: "" if cell is None else str(cell) for name, cell in zip(FRAME_HEADER, cells, strict=True)
    }


@pytest.mark.parametrize(("step_s", "rows"), [(0.115, 12), (1, 12), (4.98, 13), (15, 4)])
def test_fast_frames_get_one_row_in_five_seconds(bench, step_s, rows):
    for time_s in np.arange(0, 60, step_s).tolist():
        bench.frame(result_at(NOON_S + time_s))
    assert report(bench)["rows"] == rows


def test_no_text_becomes_a_formula(bench):
    bench.frame(
        result_at(NOON_S, sky="=1+1", flags=("@a",), irradiance=replace(RESULT.irradiance, source="+b"))
    )
    [row] = table(bench)
    assert (row["sky"], row["flags"], row["ghi_source"]) == ("'=1+1", "'@a", "'+b")


def test_a_time_that_no_calendar_has_is_left_out(bench):
    bench.frame(result_at(1e18))
    bench.status("night", time_s=-1e18)
    assert table(bench) == []
    assert {answer(bench, path).status for path in ("/frame.json", "/state.json", "/days.json")} == {200}


@pytest.mark.parametrize(
    ("address", "status", "words"),
    [
        ("/history.csv", 400, "`start` in Unix seconds"),
        ("/history.csv?start=0&end=nan", 400, "`end` in Unix seconds"),
        ("/history.csv?start=1717243200000&end=1717243300000", 400, "Unix seconds"),
        ("/history.csv?start=9&end=1", 400, "before"),
        ("/history.csv?start=0&end=2000000000", 400, "shorter parts"),
        ("/day/2024-02-30.json", 400, "Give a day"),
        ("/day/9999-12-31.png", 400, "Give a day"),
        ("/day/2024-05-31.png", 404, "from 2024-06-01 to 2024-06-01"),
        ("/day/2024-06-02.json", 404, "nothing of 2024-06-02"),
        ("/charts.json?hours=9999&lead=60", 400, "one of 1, 6"),
    ],
)
def test_a_wrong_range_is_refused_with_the_reason(bench, monkeypatch, address, status, words):
    monkeypatch.setattr("skyseg_daemon.view.past.MOST_CSV_ROWS", 2)
    bench.run(NOON_S, NOON_S + 120)
    refusal = answer(bench, address)
    assert refusal.status == status
    assert words in refusal.body.decode()
