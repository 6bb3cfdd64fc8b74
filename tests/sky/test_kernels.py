"""The kernels of preprocessing, against the same work in whole arrays, on generated input."""

import numpy as np
import pytest
from scipy import ndimage

from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.physics.radiance import radiance_of, temp_of
from skyseg_daemon.sky import background, sun
from skyseg_daemon.sky.calibration import reading, unrest, window
from skyseg_daemon.sky.calibration.clear_sky import TERMS
from skyseg_daemon.sky.glare import HALO_ERROR, measure_glare
from skyseg_daemon.sky.kelvin import in_kelvin
from skyseg_daemon.sky.scales import CHANGE_S, FLOOR_PCT, LEAP_PCT, SIGMAS

PIXELS = 4001  # No multiple of a vector's length.


@pytest.fixture(params=range(4))
def rng(request):
    return np.random.default_rng(request.param)


def between(rng, *ranges, shape=PIXELS):
    return [rng.uniform(low, high, shape).astype(np.float32) for low, high in ranges]


@pytest.mark.parametrize("side", [2, 3, 5])
def test_the_warmest_square_is_the_peak_of_an_erosion(rng, side):
    (image,) = between(rng, (250, 400), shape=(11, 14))
    coolest = np.lib.stride_tricks.sliding_window_view(image, (side, side)).min(axis=(2, 3))
    assert sun._warmest_square(image, side)[::-1] == np.unravel_index(coolest.argmax(), coolest.shape)


def test_a_spots_place_is_the_centroid_of_what_stands_above_its_rim(rng):
    (patch,) = between(rng, (250, 260), shape=(8, 9))
    patch[2:5, 3:7] += rng.uniform(0, 90, (3, 4))
    rise = (patch - max(patch[[0, -1]].max(), patch[:, [0, -1]].max())).clip(0)
    expected = patch.max(), rise.max(), rise.sum(), *ndimage.center_of_mass(rise)[::-1]
    assert sun._rise_above_rim(patch) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("shape", [(60, 80), (120, 160)])
def test_the_halo_leaves_the_least_outward_slope(rng, shape):
    lens, (y, x) = Lens(shape, 51), np.indices(shape)
    place, radii = tuple(rng.uniform(20, 40, 2)), sun.radii_px(lens)
    away = np.hypot(x - place[0], y - place[1])
    profile = (away**2 + radii.blur**2) ** -1.5
    image = np.float32(300 * profile + rng.normal(0, 0.5, shape))
    ring = (away >= radii.core - 0.5) & (away < radii.glare - 0.5)
    outer = tuple(np.rint(at + (at - place[i]) / away)[ring].astype(int) for i, at in ((1, y), (0, x)))
    falls, unit_falls = image[ring] - image[outer], profile[ring] - profile[outer]
    best = min(falls / unit_falls, key=lambda multiple: np.abs(falls - multiple * unit_falls).sum())
    sky = np.quantile(image[(away >= radii.glare) & (away < radii.halo)], 0.5, method="higher")

    glare = measure_glare(image, lens, place)
    assert glare.halo == pytest.approx(best * profile, rel=1e-4)
    assert glare.flux == pytest.approx((image[away < radii.glare] - sky).sum() / lens.px(1) ** 2, rel=1e-4)


def test_samples_are_the_chosen_pixels_less_their_stains(rng):
    raw, stain, variance, contrast = images = between(rng, (-5, 30), (-1, 4), (0, 1e-3), (2, 60))
    terms = rng.normal(size=(len(TERMS), PIXELS)).astype(np.float32)
    chosen = np.flatnonzero(rng.random(PIXELS) < 0.2)
    rows = np.empty((len(TERMS) + 1, len(chosen)), np.float32)
    variances, stains = np.empty_like(rows[:2])
    background._take_samples(chosen, terms, 0.3, rows, variances, stains, *images)
    assert np.array_equal(rows, np.vstack((terms, raw - stain))[:, chosen])
    expected = variance * contrast**2 + (2 * window.STAIN_ERROR * stain) ** 2 + 0.6**2
    assert variances == pytest.approx(expected[chosen], rel=1e-5)
    assert stains == pytest.approx((stain[chosen] - 1).clip(0))


def test_a_column_is_levelled_by_its_mean_if_it_is_even_and_else_by_its_clear_part(rng):
    rest = np.float32(rng.normal(0, 0.15, (60, 80)) + rng.uniform(-1, 1, 80) ** 3 * 4)
    rest[:25, ::3] += 9
    is_open = rng.random(rest.shape) < np.linspace(0.2, 1, 80)
    seen = np.ma.array(rest, mask=~is_open)
    is_even = (seen.count(0) > 30) & (seen.std(0) < FLOOR_PCT) & (abs(seen.mean(0)) < LEAP_PCT)
    near = is_open & (abs(rest) < 0.6)
    expected = rest - np.where(is_even, seen.mean(0), (rest * near).sum(0) / (near.sum(0) + 9))
    background._level_columns(rest, is_open, np.zeros((5, 80), np.float32))
    assert 0 < is_even.sum() < 80
    assert rest == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("shape", [(60, 80), (120, 160)])
def test_blocks_are_means_and_are_sky_only_if_all_their_pixels_are(rng, shape):
    past = unrest.Unrest.unknown(Lens(shape, 51))
    past.last_pct, raw, rest, stain = between(rng, *[(-5, 5)] * 4, shape=shape)
    is_sky, on_floor = rng.random((2, *shape)) > 0.02
    blocks = past.blocks(raw, rest, stain, is_sky, on_floor)
    for found, image in [
        (blocks.change_pct, raw - past.last_pct),
        (blocks.rest_pct, rest + stain),
        (blocks.unexplained_pct, rest),
    ]:
        assert found == pytest.approx(image.reshape(15, -1, 20, shape[1] // 20).mean((1, 3)), abs=1e-5)
    for found, pixels in (blocks.is_sky, is_sky), (blocks.on_floor, on_floor):
        assert np.array_equal(found, pixels.reshape(15, -1, 20, shape[1] // 20).all((1, 3)))


def test_each_pair_of_blocks_follows_its_step(rng):
    (rest,), on_floor = between(rng, (-0.3, 0.3), shape=(15, 20)), rng.random((15, 20)) < 0.8
    past = between(rng, (-0.1, 0.1), (0, 3), (-2, 5), (0, 4), shape=(14, 20))
    step, frames, strayed, counted = past[0].copy(), 0.9 * past[1], 0.81 * past[2], 0.81 * past[3]
    is_seen, stray = on_floor[1:] & on_floor[:-1], np.diff(rest, axis=0) - step
    z_squared, counts = (stray / 0.05) ** 2 * frames / (frames + 0.5), is_seen & (frames > 0.5)
    frames = np.where(is_seen, np.where(z_squared > 25, 1, frames + 1), frames)
    step += np.where(is_seen, stray / frames, 0)
    unrest._follow_steps(rest, on_floor, 0.05, 0.9, *past)
    expected = step, frames, strayed + counts * np.log(z_squared + 0.3), counted + counts
    assert np.array(past) == pytest.approx(np.array(expected), abs=1e-5)


def test_errors_add_in_squares_and_a_lone_pixel_is_its_own_error(rng):
    images = between(rng, (0, 0.1), (0, 1e-4), (2, 60), (-1, 4), (0, 6), (-1, 5), (0, 3))
    sky, opacity, contrast, stain, halo, excess, around = images
    glare = np.maximum(HALO_ERROR * halo, np.minimum(halo, FLOOR_PCT))
    expected = np.sqrt(0.02 + sky + opacity * contrast**2 + (window.STAIN_ERROR * stain) ** 2 + glare**2)
    error = np.empty_like(sky)
    reading._add_up_errors(0.02, *images, error)
    assert error == pytest.approx(np.maximum(expected, excess - 2 * around), rel=1e-5)


def test_kelvins_follow_plancks_law(rng):
    clear, excess, error = between(rng, (-5, 90), (-10, 60), (0, 3), shape=(7, 31))
    is_sky = rng.random(clear.shape) < 0.7
    clear_k, cloudy_k, unsure_k = temp_of(
        np.float64([clear, clear + excess, clear + error]).clip(1) * radiance_of(290.0) / 100
    )
    found = in_kelvin(reading.Sky(clear, excess, error, 0 * clear), is_sky, 290.0)
    assert found.clear_k == pytest.approx(clear_k, abs=1e-3)
    assert found.excess_k == pytest.approx((cloudy_k - clear_k) * is_sky, abs=1e-3)
    assert found.error_k == pytest.approx(unsure_k - clear_k, abs=1e-3)
    assert found.mean_clear_k == pytest.approx(clear_k[is_sky].mean())
    blind = in_kelvin(reading.Sky(clear, excess, error, 0 * clear), is_sky & False, 290.0)
    assert blind.mean_clear_k == pytest.approx(clear_k.mean())


@pytest.mark.parametrize("is_clear", [True, False])
def test_each_pixel_of_the_window_is_a_kalman_filter(rng, is_clear):
    rest, mean, contrast, of_floor = seen = between(rng, (-4, 4), (-4, 4), (10, 60), (0, 0.1))
    opacity, variance = state = between(rng, (-0.05, 0.1), (1e-6, 4e-4))
    usable, warm = rng.random(PIXELS) < 0.9, np.empty(PIXELS, bool)
    calm = usable & (rng.random(PIXELS) < 0.6)

    spread = np.sqrt(variance * contrast**2 + of_floor + 0.15**2 / 2)
    colder, warmer = mean < -SIGMAS * spread, usable & (mean >= SIGMAS * spread)
    wiped = usable & colder & (opacity > window.UNKNOWN)
    gone, still = wiped * (-rest / contrast).clip(0, abs(opacity)), calm & ~wiped
    prior = variance + np.minimum(gone, window.UNKNOWN) ** 2
    prior += is_clear * (still & colder) * ((mean + SIGMAS * spread) / contrast) ** 2
    noise = of_floor + np.where(still & ~warmer, 2 * 0.15**2, (2 * FLOOR_PCT) ** 2)
    is_measured = is_clear & (still & ~warmer | usable & ~wiped & (rest < spread))
    gain = is_measured * prior * contrast / (prior * contrast**2 + noise)
    expected = (opacity - gone + gain * rest).clip(-window.OPAQUE, 1), prior * (1 - gain * contrast)

    window._measure(0.15, is_clear, *seen, usable, calm, warm, *state)
    assert wiped.any()
    assert opacity == pytest.approx(expected[0], abs=1e-6)
    assert variance == pytest.approx(expected[1], rel=1e-3)
    assert np.array_equal((calm, warm), (still, warmer))


def test_a_rise_is_timed_while_it_holds_and_pauses_behind_a_cloud(rng):
    seen, tolerance, variance, rise = between(rng, (0, 4), (0.3, 1), (0, 2e-4), (0, 4))
    held = np.float32(15 * rng.integers(0, 9, PIXELS))
    calm, warm, ripe = rng.random((3, PIXELS)) < 0.7
    holds = abs(seen - rise) < tolerance
    is_paused = ~holds & (seen > rise) & ~calm & (held > 0)
    expected_s = np.select([warm & holds, warm & is_paused], [held + 15, held])
    expected_rise = np.where(holds | is_paused, rise, seen)
    assert window._time_rises(15.0, seen, tolerance, calm, warm, ripe, variance, rise, held)
    assert np.array_equal((held, rise), (expected_s, expected_rise))
    assert np.array_equal(ripe, holds & (held >= np.where(variance > 1e-4, CHANGE_S / 2, CHANGE_S)))
    assert not window._time_rises(15.0, seen, tolerance, calm, warm & False, ripe, variance, rise, held)


def test_a_surfaces_variance_is_that_of_its_weights(rng):
    terms = rng.normal(size=(len(TERMS), 600)).astype(np.float32)
    terms[:2], root = 1, rng.normal(size=(len(TERMS), len(TERMS)))
    unset = dict.fromkeys(background.Parts.__struct_fields__)
    parts = background.Parts(**unset | {"terms": terms, "raw_pct": np.empty((20, 30))})
    assert parts.variance_of(root.T @ root).ravel() == pytest.approx(((root @ terms) ** 2).sum(0), rel=1e-3)
