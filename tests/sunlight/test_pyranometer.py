from dataclasses import replace

import numpy as np
import pytest

from skyseg_daemon.records import Pyranometer
from skyseg_daemon.sunlight import pyranometer
from skyseg_daemon.sunlight.stage import Sunlight
from tests.clouds.skies import SITE, sun_spot
from tests.sunlight.days import cloudless_day, cumulus_day, rms
from tests.sunlight.test_stage import lit

FAILS, MENDED = 40, 120


def sources(found):
    return {of.source for of in found}


@pytest.mark.parametrize("day", [cloudless_day, cumulus_day])
@pytest.mark.parametrize("gain", [0.8, 1, 1.2])
def test_a_sound_one_is_published_as_it_reads(day, gain):
    readings = day().readings((gain * day().ghi_w_m2).round())
    _, found, faults = day().run(readings)
    assert (sources(found), set(faults)) == ({"pyranometer"}, {None})
    assert [of.ghi_w_m2 for of in found] == [reading.ghi_w_m2 for reading in readings]


def test_having_none_is_no_fault():
    _, found, faults = cloudless_day().without_pyranometer()
    assert (sources(found), set(faults)) == ({"camera"}, {None})


@pytest.mark.parametrize("day", [cloudless_day, cumulus_day])
@pytest.mark.parametrize(
    ("fault", "within_s", "spoil"),
    [
        (pyranometer.DEAD, 0, lambda now, last, age_s: Pyranometer(-1.5, 0)),
        (pyranometer.TOO_HIGH, 0, lambda now, last, age_s: Pyranometer(30 * now, 0)),
        (pyranometer.LATE, 0, lambda now, last, age_s: None),
        (pyranometer.LATE, 105, lambda now, last, age_s: Pyranometer(last, age_s)),
        (pyranometer.STUCK, 300, lambda now, last, age_s: Pyranometer(last, 0)),
        (pyranometer.SHADED, 300, lambda now, last, age_s: Pyranometer(0.2 * now, 0)),
        (pyranometer.SHADED, 300, lambda now, last, age_s: Pyranometer(0.55 * now, 0)),
        (pyranometer.TOO_HIGH, 300, lambda now, last, age_s: Pyranometer(2 * now, 0)),
    ],
    ids=["dead", "wrong unit", "gone", "silent", "stuck", "shaded", "soiled", "doubled"],
)
def test_a_fault_hands_over_to_the_camera_until_it_is_mended(day, fault, within_s, spoil):
    readings = day().readings()
    last = readings[FAILS - 1].ghi_w_m2
    for i in range(FAILS, MENDED):
        readings[i] = spoil(readings[i].ghi_w_m2, last, 15.0 * (i + 1 - FAILS))
    _, found, faults = day().run(readings)
    noticed = slice(FAILS + within_s // 15, MENDED)
    assert (sources(found[noticed]), set(faults[noticed])) == ({"camera"}, {fault})
    camera = day().without_pyranometer()[1]
    assert [of.ghi_w_m2 for of in found[noticed]] == [of.ghi_w_m2 for of in camera[noticed]]
    assert sources(found[:FAILS] + found[MENDED + 20 :]) == {"pyranometer"}


def test_one_that_repeats_each_value_for_five_minutes_as_if_it_were_new_is_stuck():
    day = cumulus_day()
    _, found, faults = day.run(day.readings(day.ghi_w_m2[::20].repeat(20)))
    assert (sources(found[60:]), set(faults[60:])) == ({"camera"}, {pyranometer.STUCK})


def test_one_that_takes_15_s_to_answer_is_sound():
    day = cumulus_day()
    assert set(day.run(day.readings(np.roll(day.ghi_w_m2, 1)))[2]) == {None}


def means(day, every):
    """A logger's, each stamped at its end."""
    ends = np.arange(len(day.ghi_w_m2)) // every * every
    paths = (day.ghi_w_m2[max(end - every, 0) : end + 1] for end in ends)
    values = [np.trapezoid(path) / (len(path) - 1) if len(path) > 1 else path[0] for path in paths]
    return [Pyranometer(value, 15.0 * (i % every), 15.0 * every) for i, value in enumerate(values)]


SELDOM = {
    "every minute": lambda day: day.readings(every=4),
    "every two minutes": lambda day: day.readings(every=8),
    "every five minutes": lambda day: day.readings(every=20),
    "means of a minute": lambda day: means(day, 4),
    "means of five minutes": lambda day: means(day, 20),
}


@pytest.mark.parametrize("kind", SELDOM)
def test_a_seldom_or_averaged_one_corrects_the_camera_and_the_score_stays_honest(kind):
    day = replace(cumulus_day(), ghi_w_m2=0.75 * cumulus_day().ghi_w_m2)
    readings = SELDOM[kind](day)
    sunlight, found, _ = day.run(readings)
    assert sources(found[20:]) == {"pyranometer"}
    ours, held, camera = (
        rms([of.ghi_w_m2 for of in values] - day.ghi_w_m2)
        for values in (found, readings, day.without_pyranometer()[1])
    )
    assert ours < 0.8 * min(held, camera)
    (rmse_w_m2, _, in_band), skill = day.errors(found, 60), sunlight.skill()
    assert skill.leads["60"].rmse_w_m2 == pytest.approx(rmse_w_m2, rel=0.35)
    assert skill.leads["60"].in_band == pytest.approx(in_band, abs=0.1)
    assert skill.averaging_s == readings[0].averaging_s


def test_an_hourly_one_is_too_old_to_use():
    assert set(cumulus_day().run([Pyranometer(500, 10, 3600)] * 400, frames=slice(9))[2]) == {
        pyranometer.LATE
    }


def test_spikes_are_left_out_and_told_of():
    day = cloudless_day()
    spikes = 400 * (np.arange(len(day.ghi_w_m2)) % 25 == 24)
    _, found, faults = day.run(day.readings(day.ghi_w_m2 + spikes))
    assert sources(found) == {"pyranometer"}
    assert np.abs([of.ghi_w_m2 for of in found] - day.ghi_w_m2).max() < 10
    assert (faults[30], faults[-1]) == (None, pyranometer.SPIKES)


def test_a_blind_camera_contradicts_nothing():
    day = replace(cumulus_day(), lights=[None] * 400)
    assert set(
        day.run(day.readings(day.clear_w_m2 * np.random.default_rng(0).uniform(0.1, 1.3, 400)))[2]
    ) == {None}


def test_what_no_sky_gives_is_refused_under_a_low_sun_too():
    sunlight = Sunlight(SITE.latitude, {})
    for step in range(8):
        sun = sun_spot(7, 270, None)
        light = lit(np.zeros((60, 80)), sun, Pyranometer(2000, 0), sunlight, time_s=15 * step)
        assert (light.source, sunlight.fault) == ("camera", pyranometer.TOO_HIGH)
    assert "pyranometer" not in sunlight.regressions


@pytest.mark.parametrize("day", [cloudless_day, cumulus_day])
def test_a_loose_wire_is_noticed_and_forgiven(day):
    ghi_w_m2 = day().ghi_w_m2.copy()
    ghi_w_m2[20:80] = np.random.default_rng(0).uniform(50, 900, 60)
    _, found, faults = day().run(day().readings(ghi_w_m2))
    assert (sources(found[60:80]), faults[79]) == ({"camera"}, pyranometer.NOISY)
    assert sources(found[140:]) == {"pyranometer"}


@pytest.mark.parametrize("late_s", [120, 3600])
def test_one_that_lags_is_noticed(late_s):
    day = cumulus_day()
    _, found, faults = day.run(day.readings(np.roll(day.ghi_w_m2, late_s // 15)))
    assert pyranometer.SLOW in faults[:200]
    assert sources(found[200:]) == {"camera"}


def test_twilight_leaves_no_mark_on_the_morning():
    def morning(twilight_w_m2):
        sunlight = Sunlight(SITE.latitude, {})
        for step, elevation_deg in enumerate([0.01] * 8 + [30] * 8):
            reading = Pyranometer(twilight_w_m2 if step < 8 else 480, 30)
            light = lit(
                np.zeros((60, 80)), sun_spot(elevation_deg, 90, None), reading, sunlight, time_s=60 * step
            )
        return light.ghi_w_m2, light.forecast["900"].ghi_w_m2, light.forecast["900"].p90_w_m2

    assert morning(30) == pytest.approx(morning(0), rel=0.01)
