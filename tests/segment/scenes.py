"""Scenes whose excess is given outright."""

import numpy as np
from scipy.ndimage import gaussian_filter

from skyseg_daemon.physics.air import Air
from skyseg_daemon.physics.atmosphere import one_per_cent
from skyseg_daemon.physics.geometry import Lens, View
from skyseg_daemon.physics.radiance import radiance_of
from skyseg_daemon.records import Frame
from skyseg_daemon.sky.scene import Scene, SunSpot

MILD = Air(288.0, 275.0, 1000.0, measured=True)


def scene_of(excess_k, *, level_k=245.0, air=MILD, is_sky=None, time_s=0.0):
    excess_k = np.ascontiguousarray(excess_k, np.float32)
    clear_k = np.full(excess_k.shape, level_k, np.float32)
    one_kelvin = radiance_of(clear_k + excess_k + 1) - radiance_of(clear_k + excess_k)
    return Scene(
        frame=Frame(time_s, (100 * (clear_k + excess_k)).astype(np.uint16)),
        air=air,
        view=View(Lens(excess_k.shape, 51.0), 50.0, 180.0),
        sun=SunSpot(50.0, 180.0, None, False),
        is_sky=np.ones(excess_k.shape, bool) if is_sky is None else is_sky,
        temp_k=clear_k + excess_k + 1,
        stain_pct=one_kelvin / one_per_cent(air.temp_k),
        excess_k=excess_k,
        error_k=np.full_like(excess_k, 0.2),
        clear_k=clear_k,
        mean_clear_k=level_k,
        flags=frozenset(),
    )


def texture(seed, shape=(60, 80), smooth_px=4.0):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), smooth_px, mode="wrap")
    return ((field - field.mean()) / field.std()).astype(np.float32)


def noise(seed, size_k=0.3, shape=(60, 80)):
    return np.random.default_rng([seed, 1]).normal(0, size_k, shape)


def clouds(seed, peak_k=15.0):
    """The true excess of a half-covered sky."""
    return peak_k * np.maximum(texture(seed), 0)


def labels_of(true_k):
    return np.select([true_k >= 3, true_k < 1], [255, 0], 128).astype(np.uint8)
