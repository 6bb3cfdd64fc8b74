"""The Sun is found, measured and taken out."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.signal import fftconvolve

from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.settings.site import Mount
from skyseg_daemon.sky.aim import aim
from skyseg_daemon.sky.calibration.pointing import Pointing, Sighting
from skyseg_daemon.sky.glare import fill_under_glare, measure_flux, measure_halo
from skyseg_daemon.sky.sun import find_spot, radii_px, remove_moon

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
    alone, beside_cloud = measure_halo(sun, LENS, SUN), measure_halo(sun + cloud, LENS, SUN)
    assert beside_cloud == pytest.approx(alone, rel=0.1)
    ring = (radius > 2.5) & (radius < 8)
    assert np.abs(sun - beside_cloud)[ring].mean() < 0.33 * sun[ring].mean()


def test_the_flux_follows_the_beam_and_not_the_sky_behind_it():
    sun = photographed_sun()
    full = measure_flux(sun, LENS, SUN)
    assert full * LENS.px(1) ** 2 == pytest.approx(sun.sum(), rel=0.15)
    assert measure_flux(0.4 * sun + 25, LENS, SUN) == pytest.approx(0.4 * full, rel=0.01)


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


def sighted(temp_k, pointing):
    return aim(np.float32(temp_k), LENS, Mount(), pointing, Sighting(elevation_deg=40, azimuth_deg=180))[1:]


def test_a_dim_sun_is_told_from_a_small_cloud_that_hides_it():
    _, pointing = sighted(sun_at(*SUN), Pointing())
    dim, small_cloud = 262 + 12 * np.exp(-(radius**2) / 2), np.where(radius < 2.8, 275, 240)
    assert sighted(dim, pointing)[0].seen
    assert not sighted(small_cloud, pointing)[0].seen


@pytest.mark.parametrize("place", [(39.5, 29.5), (45.2, 24.9), (8.7, 51.1)])
def test_the_sun_is_found_beside_a_stuck_pixel_and_remembered(place):
    temp_k = sun_at(*place)
    temp_k[33, 33] = 655
    sun, pointing = sighted(temp_k, Pointing())
    assert sun.place == pytest.approx(place, abs=0.1)
    hidden, pointing = sighted(np.full_like(temp_k, 270), pointing)
    assert not hidden.seen
    assert hidden.place == pytest.approx(place, abs=0.1)
    assert (pointing.fault is None) == (place[0] > 30)


def test_a_flat_picture_has_no_spot_and_divides_nothing_by_zero():
    assert find_spot(np.full(LENS.shape, 270, np.float32), LENS, SUN, 8) is None


@pytest.mark.parametrize("shape", [(60, 80), (120, 160)])
def test_the_halo_leaves_the_least_outward_slope(shape):
    rng, lens, (y, x) = np.random.default_rng(1), Lens(shape, 51), np.indices(shape)
    place, radii = tuple(rng.uniform(20, 40, 2)), radii_px(lens)
    away = np.hypot(x - place[0], y - place[1])
    profile = (away**2 + radii.blur**2) ** -1.5
    image = np.float32(300 * profile + rng.normal(0, 0.5, shape))
    ring = (away >= radii.core - 0.5) & (away < radii.glare - 0.5)
    outer = tuple(np.rint(at + (at - place[i]) / away)[ring].astype(int) for i, at in ((1, y), (0, x)))
    falls, unit_falls = image[ring] - image[outer], profile[ring] - profile[outer]
    best = min(falls / unit_falls, key=lambda multiple: np.abs(falls - multiple * unit_falls).sum())
    assert measure_halo(image, lens, place) == pytest.approx(best * profile, rel=1e-4)


@pytest.mark.parametrize("sun", [SUN, (1.2, 57.6)])
def test_the_glare_is_filled_ring_by_ring_from_the_outside(sun):
    rng, away, radii = np.random.default_rng(2), np.hypot(X - sun[0], Y - sun[1]), radii_px(LENS)
    excess, halo = np.float32(rng.normal(3, 2, LENS.shape)), np.float32(300 / (1 + away**3))
    expected, error = excess.astype(float), (0.12 + (radii.core / away.clip(1)) ** 8) * halo
    for ring in range(int(radii.halo) + 1, 0, -1):
        is_outer = 1.0 * (away >= ring)
        total, count = (
            ndimage.convolve(image, np.ones((3, 3)), mode="constant")
            for image in (expected * is_outer, is_outer)
        )
        outer = total / count.clip(1)
        pull = (outer - expected) * error**2 / (error**2 + (0.3 + abs(outer) / 2) ** 2)
        filled = np.where(away < radii.core, outer, expected + pull.clip(-2 * error, 2 * error))
        expected = np.where(away.astype(int) == ring - 1, filled, expected)
    fill_under_glare(excess, halo, LENS, sun, 0.15)
    assert excess == pytest.approx(expected, abs=1e-4)
