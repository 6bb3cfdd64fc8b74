"""Simulated days with a pyranometer, tracked once and then given to the stage as often as a test likes."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from skyseg_daemon.records import Pyranometer
from skyseg_daemon.simulate.layers import CUMULUS
from skyseg_daemon.sunlight.curve import Observations
from skyseg_daemon.sunlight.optics import Optics
from skyseg_daemon.sunlight.stage import Sunlight
from tests.clouds.skies import NOON_S, SITE, sky_of, track

START_S = NOON_S - 3 * 3600


@dataclass
class Day:
    tracked: list
    lights: list
    ghi_w_m2: np.ndarray
    """The truth, by formulas that the stage does not use."""
    clear_w_m2: np.ndarray

    def run(self, readings=None, sunlight=None, frames=slice(None)):
        """Return the stage, and the irradiance and the fault at each frame."""
        sunlight, found, faults = sunlight or Sunlight(SITE.latitude, {}), [], []
        steps = zip(self.tracked, self.lights, readings or self.readings(), strict=True)
        for tracked, light, reading in list(steps)[frames]:
            found.append(sunlight.update(tracked.approach.scene, light, reading))
            faults.append(sunlight.fault)
        return sunlight, found, faults

    def readings(self, ghi_w_m2=None, every=1):
        values = (self.ghi_w_m2 if ghi_w_m2 is None else ghi_w_m2).round(2).tolist()
        return [Pyranometer(values[i - i % every], 15.0 * (i % every)) for i in range(len(values))]

    def without_pyranometer(self):
        return self.run([None] * len(self.tracked))

    def errors(self, found, lead_s):
        """Return the RMSE of the forecast and of smart persistence, and the share in the band."""
        steps = lead_s // 15
        forecasts, later = [of.forecast[str(lead_s)] for of in found[:-steps]], self.ghi_w_m2[steps:].round(2)
        ours, low, high = np.array([(f.ghi_w_m2, f.p10_w_m2, f.p90_w_m2) for f in forecasts]).T
        persistence = (self.ghi_w_m2 / self.clear_w_m2)[:-steps] * self.clear_w_m2[steps:]
        return rms(ours - later), rms(persistence - later), np.mean((low <= later) & (later <= high))


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def light_of(tracked, optics=None):
    scene, mask = tracked.approach.scene, np.where(tracked.labels, 255, 0).astype(np.uint8)
    return (optics or Optics(Observations())).update(scene, mask, tracked).light


def day_of(*layers, count=240, interval_s=15.0, **options):
    pairs = track(sky_of(*layers, start_s=START_S, **options), count, interval_s)
    sine = np.sin(np.radians([tracked.sun.elevation_deg for _, tracked in pairs]))
    clear_w_m2 = 1098 * sine * np.exp(-0.059 / sine)  # Haurwitz.
    index = []
    for sample, _ in pairs:
        x, y = sample.sun_position or (0, 0)
        beam = math.exp(-sample.excess_k[round(y), round(x)] / 8)
        index.append(0.85 * beam + 0.15 + 0.3 * np.mean(sample.excess_k > 3))
    noise = np.random.default_rng(0).normal(1, 0.002, count)
    tracks, optics = [tracked for _, tracked in pairs], Optics(Observations())
    return Day(
        tracks, [light_of(tracked, optics) for tracked in tracks], clear_w_m2 * index * noise, clear_w_m2
    )


@cache
def cumulus_day():
    return day_of(replace(CUMULUS, speed_m_s=6), count=400, seed=3)


@cache
def cloudless_day():
    return day_of(count=160)
