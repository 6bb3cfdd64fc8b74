"""The curve from excess to transmittance: learning it, and all that is read from it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from skyseg_daemon.clouds.tracker import CloudTracker
from skyseg_daemon.records import CLEAR, CLOUD, GRADE_LIMITS, NOT_SKY, Flag
from skyseg_daemon.sky.scene import SunSpot
from skyseg_daemon.snapshot import Learned, decode, encode
from skyseg_daemon.sunlight.curve import Observations
from skyseg_daemon.sunlight.optics import Optics
from tests.clouds.skies import X, painted, puff, sun_spot, with_thin_cloud

OVERHEAD = sun_spot(90.0, 0.0, (39.5, 29.5))
OUT_OF_VIEW = sun_spot(30.0, 90.0, None)


class Imager:
    def __init__(self, observations=None):
        self.tracker, self.optics, self.time_s = CloudTracker(), Optics(observations or Observations()), 0.0

    def see(self, excess_k, sun=OVERHEAD, *, pyranometer=None, step_s=15.0, flags=(), **options):
        self.time_s += step_s
        scene, mask = with_thin_cloud(painted(excess_k + 0.0 * X, self.time_s, sun=sun, **options)[0])
        scene = replace(scene, flags=frozenset(flags))
        lit = self.optics.update(scene, mask, self.tracker.update(scene, mask))
        self.optics.learn(pyranometer)
        return lit

    def passes(self, excess_k):
        return self.see(excess_k, step_s=0.95).clouds[0].transmittance


def shining(transmittance):
    return SunSpot(90.0, 0.0, (39.5, 29.5), seen=True, flux=2000 * transmittance, transmittance=transmittance)


def beer(excess_k):
    return math.exp(-excess_k / 7)


SHEETS_K = [1, 4, 8, 12, 16, 22] * 20


def test_the_curve_is_learned_from_the_suns_flux_and_kept():
    imager = Imager()
    assert imager.passes(8) > beer(8) + 0.4
    for excess_k in SHEETS_K:
        imager.see(excess_k, shining(beer(excess_k)))
    restarted = Imager(decode(encode(Learned(curve=imager.optics.observations))).curve)
    for excess_k in 3, 8, 14:
        assert restarted.passes(excess_k) == pytest.approx(beer(excess_k), abs=0.1)


def test_with_the_sun_out_of_view_a_pyranometer_teaches_under_even_cloud_only():
    even, broken = Imager(), Imager()
    for excess_k in SHEETS_K:
        even.see(excess_k, OUT_OF_VIEW, pyranometer=beer(excess_k))
        broken.see(2 * (10 + excess_k) * (X > 40), OUT_OF_VIEW, pyranometer=1.0)
    assert even.passes(8) == pytest.approx(beer(8), abs=0.1)
    assert broken.passes(20) == pytest.approx(Imager().passes(20), abs=0.05)


def test_an_obstructed_view_teaches_nothing():
    imager = Imager()
    for _ in range(40):
        imager.see(4, shining(0.0), flags=[Flag.OBSTRUCTED])
    assert imager.passes(4) == Imager().passes(4)


def test_the_curve_learns_by_the_second_and_not_by_the_frame():
    slow, fast = Imager(), Imager()
    for imager, step_s, count in (slow, 15.0, 5), (fast, 0.25, 241):
        for _ in range(count):
            imager.see(8, shining(0.2), step_s=step_s)
    assert fast.optics.observations.weight_s == pytest.approx(slow.optics.observations.weight_s, rel=0.03)


@pytest.mark.parametrize("excess_k", [1.0, 8.0, 13.0, 18.0, 30.0])
def test_a_sheet_the_beam_and_the_grades_agree(excess_k):
    lit = Imager().see(excess_k)
    [sheet], [grade] = lit.clouds, np.unique(lit.grade)
    limits = (1, *GRADE_LIMITS, 0)
    assert lit.light.beam == pytest.approx(sheet.transmittance, abs=0.001)
    assert limits[grade] <= sheet.transmittance <= limits[grade - 1]


def test_grades_rise_with_the_excess_and_keep_what_is_not_cloud():
    scene, mask = painted(0.5 * X, is_sky=X < 75)
    grade = Optics(Observations()).update(scene, mask, CloudTracker().update(scene, mask)).grade
    assert np.array_equal(grade[mask != CLOUD], mask[mask != CLOUD])
    assert list(dict.fromkeys(grade[0])) == [CLEAR, 1, 2, 3, 4, 5, NOT_SKY]


def test_with_the_sun_down_clouds_have_a_transmittance_and_nothing_is_upwind():
    lit = Imager().see(puff(20, 20), sun=None)
    assert (lit.light, lit.sun.upwind) == (None, None)
    assert 0 < lit.clouds[0].transmittance < 1


def test_upwind_tells_of_a_cloud_that_is_coming_and_of_nothing_that_is_out_of_view():
    imager = Imager()
    first, *_, last = (imager.see(1.2 + puff(17.5 + 2 * step, 29.5, 6)).sun.upwind for step in range(4))
    assert {(air.excess_k, air.transmittance, air.in_view) for air in first.values()} == {(None, None, 0)}
    assert list(last) == ["30", "60", "120", "300", "600", "900"]
    assert (last["30"].excess_k, last["120"].excess_k) == pytest.approx((1.2, 26.2), rel=0.05)
    assert last["120"].transmittance < 0.1 < 0.9 < last["30"].transmittance
    assert (last["120"].in_view, last["600"].in_view, last["600"].excess_k) == (1, 0, None)


def test_the_brightest_sun_so_far_stands_in_for_a_clear_one():
    imager, measured = Imager(), []
    for flux in 2000.0, 500.0:
        sun = SunSpot(90.0, 0.0, (39.5, 29.5), seen=True, flux=flux)
        scene, mask = painted(0.0 * X, 15.0 * len(measured), sun=sun)
        scene.temp_k[30, 40] = 450
        measured.append(imager.optics.update(scene, mask, imager.tracker.update(scene, mask)).light.measured)
    assert measured == [1, 0.25]
