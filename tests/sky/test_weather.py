"""A reading that no air could give so soon is passed over."""

from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from skyseg_daemon.records import Flag
from skyseg_daemon.simulate.layers import CUMULUS, OVERCAST, VEIL
from tests.sky.watching import sky_of, watch


@pytest.fixture(scope="module")
def samples():
    return list(sky_of(replace(VEIL, cover=((300, 0), (450, 1))), CUMULUS).samples(50))


def misreported(sample, **values):
    return replace(sample, weather=structs.replace(sample.weather, **values))


def airs_c(seen):
    return np.array([scene.air.temp_k - 273.15 for scene in seen.scenes])


@pytest.mark.parametrize("values", [{"air_temp_c": -40}, {"air_temp_c": 55}, {"dew_point_c": -40}])
def test_one_absurd_reading_changes_no_mask_and_is_flagged(samples, values):
    upset = watch([*samples[:35], misreported(samples[35], **values), *samples[36:]])
    assert np.mean(upset[35:].cloudy != watch(samples)[35:].cloudy) < 0.001
    assert np.flatnonzero(upset.flagged(Flag.WEATHER_STALE)).tolist() == [35]


def test_it_stays_passed_over_for_as_long_as_it_is_the_stations_newest():
    samples = list(sky_of().samples(12, 300))
    later = [misreported(sample, air_temp_c=-40, age_s=300 * step) for step, sample in enumerate(samples[6:])]
    assert airs_c(watch([*samples[:6], *later])).min() > 10


def test_an_absurd_first_reading_is_soon_outvoted(samples):
    seen = watch([misreported(samples[0], air_temp_c=-40), *samples[1:20]])
    assert airs_c(seen[2:]).min() > 10
    assert min(seen[10:].found, seen[10:].kept_clear) > 0.97


def test_a_gust_front_is_believed_at_once_and_a_sensor_that_was_moved_after_ten_minutes():
    samples = list(sky_of().samples(30, 60))
    for change_k, delay in (-7, 0), (-25, 11):
        later = [misreported(each, air_temp_c=each.weather.air_temp_c + change_k) for each in samples[15:]]
        errors_k = airs_c(watch([*samples[:15], *later]))[15:] - [each.weather.air_temp_c for each in later]
        assert np.argmax(abs(errors_k) < 0.01) == delay


def test_a_sensor_that_recovers_is_believed_even_if_its_error_has_blinded_the_camera():
    clear = [misreported(each, air_temp_c=-40) for each in sky_of().samples(12, 60)]
    overcast = list(sky_of(OVERCAST).samples(26, 60))[12:]
    seen = watch([*clear, *overcast])
    assert not seen.scenes[12].is_sky.any()
    assert seen[-2:].found == 1
