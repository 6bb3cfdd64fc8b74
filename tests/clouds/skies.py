"""Skies whose truth is known, as scenes that need no preprocessing."""

import math

import cv2
import numpy as np

from skyseg_daemon.clouds.tracker import CloudTracker
from skyseg_daemon.physics.air import Air
from skyseg_daemon.physics.ephemeris import sun_position_deg
from skyseg_daemon.physics.geometry import Lens, View
from skyseg_daemon.records import CLEAR, CLOUD, NOT_SKY, Frame
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.site import Mount, Site
from skyseg_daemon.simulate.sky import SimulatedSky
from skyseg_daemon.sky.scene import Scene, SunSpot
from skyseg_daemon.sky.sun import CORE_DEG

SITE = Site(35.0, -106.6, 1600)
NOON_S = 1742497200.0  # The Sun is 55° up.
MORNING_S = NOON_S - 4 * 3600  # 22° up, and climbing fast.
MIDNIGHT_S = NOON_S + 12 * 3600
ZENITH = Mount(type="fixed", elevation_deg=90)
AIR = Air(288.0, 275.0, 1000.0, measured=True)
Y, X = np.indices((60, 80))


def painted(excess_k, time_s=0.0, *, view=None, sun=None, is_sky=None):
    """Return a scene and its mask. By default it is night, and the camera looks up with south at the top."""
    is_sky = np.ones(excess_k.shape, bool) if is_sky is None else is_sky
    excess_k = (excess_k * is_sky).astype(np.float32)
    clear_k = np.full_like(excess_k, 245)
    temp_k = clear_k + excess_k
    scene = Scene(
        frame=Frame(time_s, (100 * temp_k).astype(np.uint16)),
        air=AIR,
        view=view or View(Lens(excess_k.shape, 51.0), 90.0, 0.0),
        sun=sun or sun_spot(-20.0, 0.0, None),
        is_sky=is_sky,
        temp_k=temp_k,
        stain_pct=np.zeros_like(temp_k),
        excess_k=excess_k,
        error_k=np.full_like(excess_k, 0.2),
        clear_k=clear_k,
        mean_clear_k=245.0,
        flags=frozenset(),
    )
    return scene, np.where(is_sky, np.where(excess_k > 2, CLOUD, CLEAR), NOT_SKY).astype(np.uint8)


def with_thin_cloud(scene):
    """Return the scene, and the mask of a model that finds cloud from 0.6 K."""
    cloud = cv2.GaussianBlur(scene.excess_k, (0, 0), 0.8) > 0.6
    return scene, np.where(scene.is_sky, np.where(cloud, CLOUD, CLEAR), NOT_SKY).astype(np.uint8)


def sun_spot(elevation_deg, azimuth_deg, position):
    return SunSpot(elevation_deg, azimuth_deg, position, seen=position is not None)


def puff(x, y, radius_px=5.0):
    return 25 * np.maximum(1 - ((X - x) ** 2 + (Y - y) ** 2) / radius_px**2, 0)


def sky_of(*clouds, start_s=NOON_S, mount=None, **options):
    return SimulatedSky(Settings(site=SITE, mount=mount or Mount()), start_s, clouds, **options)


def scene_of(sample):
    """Return what faultless preprocessing would make of a sample: noisy, and blind behind the Sun."""
    time_s = sample.frame.time_s
    excess_k = sample.excess_k + np.random.default_rng(round(time_s * 100)).normal(
        0, 0.12, sample.excess_k.shape
    )
    if sample.sun_position:
        y, x = np.indices(excess_k.shape)
        distance_px = np.hypot(x - sample.sun_position[0], y - sample.sun_position[1])
        core_px = sample.view.lens.px(CORE_DEG)
        excess_k[distance_px < core_px] = excess_k[abs(distance_px - core_px - 0.5) < 0.5].mean()
    sun = sun_spot(*sun_position_deg(SITE, time_s), sample.sun_position)
    is_sky = sample.view.sin_elevation > math.sin(math.radians(10))
    return painted(excess_k, time_s, view=sample.view, sun=sun, is_sky=is_sky)


def track(sky, count, interval_s=15.0):
    """Return pairs of a sample and what the tracker made of it, with thin cloud in the mask."""
    tracker = CloudTracker()
    return [
        (sample, tracker.update(*with_thin_cloud(scene_of(sample)[0])))
        for sample in sky.samples(count, interval_s)
    ]


def track_painted(pictures, interval_s=15.0):
    tracker = CloudTracker()
    return [tracker.update(*painted(picture, step * interval_s)) for step, picture in enumerate(pictures)]


def motion_error(cloud, layer):
    """Return the error of a cloud's speed over its height, as a vector, relative to its layer's."""
    found = cloud.speed_m_s / cloud.height_m * np.exp(1j * math.radians(cloud.toward_deg))
    return abs(found / (layer.speed_m_s / layer.height_m * np.exp(1j * math.radians(layer.toward_deg))) - 1)
