"""The tracker behind the real preprocessing and segmenter, on simulated frames."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from skyseg_daemon.pipeline import Pipeline
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.simulate.imager import Camera
from skyseg_daemon.simulate.layers import ALTOCUMULUS, CIRRUS, CUMULUS, LoneCloud
from skyseg_daemon.simulate.sky import Climate
from tests.clouds.skies import motion_error, sky_of

FULL_RATE_S = 15 / 130
SPOTLESS = Camera(corner_patch=0)  # The usual patch counts as a cloud until it has been learned.


def results(sky, duration_s, interval_s=15.0, *, weather=True):
    pipeline = Pipeline(sky.settings, load_model(None))
    samples = sky.samples(round(duration_s / interval_s) + 1, interval_s)
    return [pipeline.process(sample.frame, sample.weather if weather else None) for sample in samples]


def test_a_sky_reads_the_same_at_the_full_rate_as_at_one_frame_in_15_s():
    sky = sky_of(CUMULUS, seed=3)
    slow, fast = results(sky, 90), results(sky, 90, FULL_RATE_S)[::130]
    for one, other in zip(slow[3:], fast[3:], strict=True):
        assert other.cloud_fraction == pytest.approx(one.cloud_fraction, abs=0.02)
        assert other.clouds[0].toward_deg == pytest.approx(one.clouds[0].toward_deg, abs=2)
        assert other.clouds[0].speed_m_s == pytest.approx(one.clouds[0].speed_m_s, rel=0.06)
        assert other.sun.cover_probability == pytest.approx(one.sun.cover_probability, abs=0.15)
        assert motion_error(other.clouds[0], CUMULUS) < 0.05


@pytest.mark.parametrize(("interval_s", "speed_m_s"), [(15.0, 7), (FULL_RATE_S, 25)])
def test_a_lone_cloud_keeps_one_id_from_edge_to_edge_and_past_the_sun(interval_s, speed_m_s):
    crossing_s = 3200 / speed_m_s
    sky = sky_of(
        LoneCloud(at_s=crossing_s / 2, speed_m_s=speed_m_s, toward_deg=85, radius_m=200), camera=SPOTLESS
    )
    found = [cloud for result in results(sky, crossing_s, interval_s) for cloud in result.clouds]
    clouds = [cloud for cloud in found if cloud.area_px >= 10]
    assert np.ptp([cloud.centroid[0] for cloud in clouds]) > 72
    assert any(cloud.sun_eta_s == 0 for cloud in clouds)
    assert len({cloud.id for cloud in clouds}) == 1


def test_a_lone_cumulus_in_thin_haze_keeps_one_id_and_stays_apart_from_it():
    start_s, crossing_s = 900, 3200 / 7
    haze = replace(CIRRUS, thickness=0.04, cover=((600, 0.0), (800, 0.9)))
    cumulus = LoneCloud(at_s=start_s + crossing_s / 2, speed_m_s=7, toward_deg=85, radius_m=200)
    crossing = results(sky_of(haze, cumulus), start_s + crossing_s, 15.0)[start_s // 15 :]
    found = [
        cloud for result in crossing for cloud in result.clouds if cloud.excess_k > 5 and cloud.area_px >= 10
    ]
    assert np.median([result.cloud_fraction - result.thick_fraction for result in crossing]) > 0.15
    assert np.ptp([cloud.centroid[0] for cloud in found]) > 65
    assert len({cloud.id for cloud in found}) == 1
    assert max(cloud.area_px for cloud in found) < 600


@pytest.mark.parametrize(
    ("height_m", "climate"),
    [(1200, Climate()), (2500, Climate(air_temp_c=0, dew_point_c=-9)), (4000, Climate())],
)
def test_thick_cloud_is_opaque_and_near_its_height(height_m, climate):
    layer = replace(CUMULUS, height_m=height_m, size_m=0.7 * height_m, softness=0.6)
    clouds = [result.clouds[0] for result in results(sky_of(layer, climate=climate), 360)]
    assert np.mean([cloud.opaque for cloud in clouds]) > 0.8
    assert np.median([cloud.height_m for cloud in clouds]) == pytest.approx(height_m, abs=500)


def test_thin_cloud_is_not_opaque():
    clouds = [cloud for result in results(sky_of(CIRRUS), 150) for cloud in result.clouds]
    assert clouds
    assert not any(cloud.opaque for cloud in clouds)


def test_wisps_take_the_height_of_the_thick_cloud_that_moves_with_them():
    thick, wisp = LoneCloud(pixel=(30, 14), radius_m=300), LoneCloud(pixel=(60, 46), thickness=0.3)
    larger, smaller = results(sky_of(thick, wisp, camera=SPOTLESS), 45)[-1].clouds
    assert (larger.opaque, smaller.opaque) == (True, False)
    assert smaller.height_m == pytest.approx(larger.height_m, rel=0.05)


def test_motion_needs_no_weather():
    assert motion_error(results(sky_of(ALTOCUMULUS), 90, weather=False)[-1].clouds[0], ALTOCUMULUS) < 0.05


def test_the_check_prints_its_tables():
    tool = Path(__file__).parents[2] / "tools" / "check_tracking.py"
    command = [sys.executable, tool, "--simulated", "1"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, check=True)
    assert [line for line in done.stdout.splitlines() if line.startswith("#")] == [
        "### Height and motion",
        "### Skill of the forecast",
        "### Reliability of the forecast",
    ]
