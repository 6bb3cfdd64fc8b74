from dataclasses import replace

import numpy as np
import pytest

from skyseg_daemon import __version__
from skyseg_daemon.client import Gap, Restart, Unreadable
from skyseg_daemon.outputs.wire import Encoder
from skyseg_daemon.records import Flag, Frame
from skyseg_daemon.view.health import FLAGS, concerns_of, judge
from skyseg_daemon.view.metrics import exposition
from tests.outputs.samples import SKILL, a_result
from tests.view.imager import ENDPOINT, FULL_LIGHT, FULL_SKILL, Bench, graded, result_at


def verdict(bench):
    return judge(bench.monitor.record())


def metrics(bench):
    lines = exposition(bench.monitor.record()).splitlines()
    samples = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    return {name: float(value) for name, value in samples}


def test_it_waits_is_live_and_goes_stale(bench):
    assert verdict(bench).condition == "waiting"
    assert ENDPOINT in verdict(bench).summary
    bench.frame()
    assert verdict(bench).condition == "live"
    bench.now_s = 200
    assert verdict(bench).condition == "stale"
    assert "3 minutes" in verdict(bench).summary


@pytest.mark.parametrize(
    ("state", "condition", "healthy"),
    [
        ("starting", "starting", False),
        ("night", "night", True),
        ("camera_fault", "fault", False),
        ("stopping", "stale", False),
        ("of_a_later_release", "fault", False),
    ],
)
def test_the_imagers_own_state_and_words_are_passed_on(bench, state, condition, healthy):
    bench.frame()
    bench.status(state, "Its own words.")
    found = verdict(bench)
    assert (found.condition, found.summary, found.healthy) == (condition, "Its own words.", healthy)


@pytest.mark.parametrize(("interval_s", "late_s"), [(0.115, 6), (15, 46), (300, 901)])
def test_a_frame_is_late_by_the_imagers_own_rate(bench, interval_s, late_s):
    for _ in range(3):
        bench.now_s += interval_s
        bench.frame()
    for wait_s, condition in [(late_s - 2, "live"), (2, "stale")]:
        bench.now_s += wait_s
        bench.status()
        assert verdict(bench).condition == condition


def test_each_fault_and_flag_has_a_name_and_a_remedy(bench):
    bench.frame()
    flags, faults = ("no_weather", "of_a_later_release"), {"recorder": "The disk is full."}
    bench.status(flags=flags, faults=faults, after_unclean_stop=True, uptime_s=5)
    assert verdict(bench).healthy
    concerns = concerns_of(bench.monitor.record())
    assert [c.title for c in concerns] == ["Recorder", "Unclean stop", "No weather", "of_a_later_release"]
    assert (concerns[0].text, "`weather`" in concerns[2].remedy) == ("The disk is full.", True)
    assert set(FLAGS) == set(Flag)
    assert all(concern.remedy for concern in FLAGS.values() if concern.level != "passing")


def test_unreadable_messages_are_named(bench):
    bench.monitor.take(Unreadable(ENDPOINT, "its schema is 2"))
    assert verdict(bench).condition == "fault"
    assert "its schema is 2" in verdict(bench).summary


def test_a_mask_is_shown_only_on_its_own_frame(bench):
    bench.frame(a_result(time_s=1))
    _lost = bench.encoder.thermal(a_result(time_s=2))
    bench.send(bench.encoder.clouds(a_result(time_s=2)), bench.encoder.thermal(a_result(time_s=3)))
    assert [message.time for message in bench.monitor.record().picture[:2]] == [1, 1]


@pytest.mark.parametrize(
    "wrong",
    [
        {"frame": Frame(0, np.zeros(7, np.uint16))},
        {"mask": np.zeros((60, 80), "V1")},
        {"excess_k": np.full((60, 80), b"a")},
    ],
)
def test_arrays_that_make_no_picture_are_not_shown(bench, wrong):
    bench.frame(replace(a_result(), **wrong))
    assert bench.monitor.record().picture is None


def test_the_picture_waits_for_its_grades_only_while_they_come(bench):
    def shown():
        picture = bench.monitor.record().picture
        return picture.clouds.time, picture.grades is not None

    bench.frame(graded(result_at(1), 2))
    bench.frame(result_at(2))
    assert shown() == (1, True)
    bench.frame(result_at(3))
    assert shown() == (3, False)


def test_when_the_first_imager_falls_silent_it_goes_stale_and_names_the_other(bench):
    bench.frame()
    bench.encoder, bench.now_s = Encoder("roof-2"), 6
    bench.frame()
    assert (bench.monitor.record().imager, verdict(bench).condition) == ("roof-1", "stale")
    assert "roof-2" in verdict(bench).summary


def test_it_waits_for_the_imager_that_was_named():
    bench = Bench("roof-2")
    bench.frame()
    bench.monitor.take(Gap(ENDPOINT, "roof-1", "clouds", 3))
    assert verdict(bench).condition == "waiting"
    assert bench.monitor.record().missed == 0


def test_metrics_give_the_version_the_ramps_and_their_score(bench):
    bench.frame(result_at(1, irradiance=FULL_LIGHT))
    bench.status(forecast_skill=FULL_SKILL)
    expected = {
        f'skyseg_build_info{{imager="roof-1",version="{__version__}"}}': 1,
        'skyseg_drop_probability{imager="roof-1",ahead_s="900"}': 0.9,
        'skyseg_rise_probability{imager="roof-1",ahead_s="600"}': 0.05,
        'skyseg_ghi_mean_watts_per_square_meter{imager="roof-1",ahead_s="600"}': 1050,
        'skyseg_forecast_drop_skill{imager="roof-1",ahead_s="300"}': 0.4,
    }
    assert expected.items() <= metrics(bench).items()
    assert not [name for name in metrics(bench) if "rise_skill" in name]


def test_metrics_give_the_frame_the_status_and_the_stream(bench):
    bench.frame()
    bench.monitor.take(Gap(ENDPOINT, "roof-1", "clouds", 3))
    bench.monitor.take(Restart(ENDPOINT, "roof-1", "b"))
    bench.status(counters={"frames_published": 12_345_678_901}, flags=("no_weather",), forecast_skill=SKILL)
    expected = {
        'skyseg_ghi_watts_per_square_meter{imager="roof-1"}': 600,
        'skyseg_ghi_p90_watts_per_square_meter{imager="roof-1",ahead_s="60"}': 760,
        'skyseg_forecast_skill{imager="roof-1",ahead_s="30"}': 0.25,
        'skyseg_forecast_in_band{imager="roof-1",ahead_s="30"}': 0.81,
        'skyseg_up{imager="roof-1"}': 1,
        'skyseg_latency_seconds{imager="roof-1"}': 0.0015,
        'skyseg_sun_cover_probability{imager="roof-1",ahead_s="120"}': 0.8,
        'skyseg_events_total{imager="roof-1",event="frames_published"}': 12_345_678_901,
        'skyseg_flag{imager="roof-1",flag="no_weather"}': 1,
        'skyseg_flag{imager="roof-1",flag="sun_lost"}': 0,
        'skyseg_view_missed_messages_total{imager="roof-1"}': 3,
        'skyseg_view_restarts_seen_total{imager="roof-1"}': 1,
    }
    assert expected.items() <= metrics(bench).items()


def test_stale_values_leave_the_metrics(bench):
    bench.frame()
    assert 'skyseg_cloud_fraction{imager="roof-1"}' in metrics(bench)
    bench.now_s = 10
    assert 'skyseg_cloud_fraction{imager="roof-1"}' not in metrics(bench)
    assert metrics(bench)['skyseg_up{imager="roof-1"}'] == 0


def test_a_name_cannot_break_out_of_its_label(bench):
    bench.encoder = Encoder('a"b\\c\nd')
    bench.status()
    assert metrics(bench)[r'skyseg_up{imager="a\"b\\c\nd"}'] == 1
