"""The Sun is found, measured and taken out."""

import numpy as np
import pytest
from scipy.signal import fftconvolve

from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.settings.site import Mount
from skyseg_daemon.sky.glare import fill_under_glare, measure_glare
from skyseg_daemon.sky.pointing import Pointing
from skyseg_daemon.sky.sun import remove_moon

LENS = Lens((60, 80), 51)
Y, X = np.indices(LENS.shape)
SUN = 43.3, 27.6
radius = np.hypot(X - SUN[0], Y - SUN[1])


def photographed_sun(fine=10):
    """Blur a disc of half a degree by a core and two wide Gaussians, and average it over each pixel."""
    y, x = (np.indices((60 * fine, 80 * fine)) + 0.5) / fine - 0.5
    disc = np.hypot(x - SUN[0], y - SUN[1]) < LENS.px(0.27)
    away = np.hypot(*np.mgrid[-12 * fine : 12 * fine + 1, -12 * fine : 12 * fine + 1]) / fine
    lobes = [(0.7, 0.62), (1.5, 0.25), (3.3, 0.13)]
    spread = sum(share * np.exp(-(away**2) / sigma**2 / 2) / sigma**2 for sigma, share in lobes)
    image = fftconvolve(disc, spread, "same").reshape(60, fine, 80, fine).mean(axis=(1, 3))
    return (image * 2500 / image.sum()).astype(np.float32)


def test_the_halo_is_measured_across_the_edge_of_a_cloud():
    sun, cloud = photographed_sun(), np.where(SUN[0] + 2 < X, 30, 0).astype(np.float32)
    alone, beside_cloud = measure_glare(sun, LENS, SUN), measure_glare(sun + cloud, LENS, SUN)
    assert beside_cloud.halo == pytest.approx(alone.halo, rel=0.1)
    ring = (radius > 2.5) & (radius < 8)
    assert np.abs(sun - beside_cloud.halo)[ring].mean() < 0.33 * sun[ring].mean()


def test_the_flux_follows_the_beam_and_not_the_sky_behind_it():
    sun = photographed_sun()
    full = measure_glare(sun, LENS, SUN).flux
    assert full * LENS.px(1) ** 2 == pytest.approx(sun.sum(), rel=0.15)
    assert measure_glare(0.4 * sun + 25, LENS, SUN).flux == pytest.approx(0.4 * full, rel=0.01)


@pytest.mark.parametrize("sky", [0, 12])
def test_the_core_is_filled_from_around_it(sky):
    excess = np.where(radius < 2.4, 700, sky).astype(np.float32)
    excess[10, 10] = 5
    fill_under_glare(excess, photographed_sun(), LENS, SUN, 0.15)
    assert excess[radius < 10] == pytest.approx(sky)
    assert excess[10, 10] == 5


def test_the_moon_is_painted_out_and_a_cloud_beside_it_is_not():
    sky_k = np.where(X > 48, 270, 240).astype(np.float32)
    temp_k = (sky_k + 30 * np.exp(-(radius**2))).astype(np.float32)
    remove_moon(temp_k, LENS, (41, 29), 4)
    assert temp_k == pytest.approx(sky_k, abs=0.3)


def sun_at(x, y):
    return np.minimum(240 + 900 * np.exp(-((X - x) ** 2 + (Y - y) ** 2) / 2), 450.57).astype(np.float32)


def test_a_dim_sun_is_told_from_a_small_cloud_that_hides_it():
    pointing = Pointing()
    pointing.aim(sun_at(*SUN), LENS, Mount(), 40, 180)
    dim, small_cloud = 262 + 12 * np.exp(-(radius**2) / 2), np.where(radius < 2.8, 275, 240)
    assert pointing.aim(dim.astype(np.float32), LENS, Mount(), 40, 180).seen
    assert not pointing.aim(small_cloud.astype(np.float32), LENS, Mount(), 40, 180).seen


@pytest.mark.parametrize("place", [(39.5, 29.5), (45.2, 24.9), (8.7, 51.1)])
def test_the_sun_is_found_beside_a_stuck_pixel_and_remembered(place):
    temp_k, pointing = sun_at(*place), Pointing()
    temp_k[33, 33] = 655
    assert pointing.aim(temp_k, LENS, Mount(), 40, 180).position == pytest.approx(place, abs=0.1)
    hidden = pointing.aim(np.full_like(temp_k, 270), LENS, Mount(), 40, 180)
    assert not hidden.seen
    assert hidden.position == pytest.approx(place, abs=0.1)
    assert (pointing.fault is None) == (place[0] > 30)
