"""A cloud's height, from how much colder than the air at the ground its thickest part is.

The window's share of the signal and the air beneath the cloud are taken off first. One frame's figure
follows the cloud's thickness as much as its height, so each layer's and each cloud's is filtered over time.
"""

import math

import numpy as np
from msgspec import Struct

from skyseg_daemon.clouds.regions import Region
from skyseg_daemon.physics.air import MIN_HEIGHT_KM, Air
from skyseg_daemon.physics.atmosphere import GLOW_BELOW_AIR_K, HOUSING_ABOVE_AIR_K, WINDOW_SHARE
from skyseg_daemon.physics.radiance import radiance_of, temp_of
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.support.arrays import F64, U8

_MAX_HEIGHT_KM = 12.0
_CLEAR_AIR_BENEATH = 0.65  # The share of the air's optical depth under a cloud at 2 km, a usual height.
_LEAST_TRANSMISSION = 0.1  # Of that air. Near the horizon the camera sees little else.
_LEAST_RADIANCE = 0.01  # A black body at 143 K.

# A pixel's *fill* runs from 0 for the clear sky's temperature to 1 for the air's.
_BINS, _MAX_FILL = 50, 1.25
_LEAST_CONTRAST_K = 1.0
_WARMEST_SHARE, _PLATEAU_BINS = 0.1, 3
# A thick cloud is as warm as it can be over much of its face. A thin one has peaks, or is very cold.
_OPAQUE_SHARE, _OPAQUE_PX, _OPAQUE_FILL = 0.22, 6, 0.5
_SAME_LAYER_RATIO = 1.3  # A cloud that looks this much higher than its layer is not opaque, however even.
_TELLING_PX = 20  # A smaller cloud is mostly blurred edge.

# The filter works on the logarithm of the height, so its errors are shares.
_OPAQUE_ERROR, _OTHER_ERROR = 0.12, 0.2  # Of a minute's sightings.
_UPPER_BOUND_ERROR = 0.4  # Cloud that is not opaque says little by looking higher than was thought.
_ERROR_LASTS_S = 60.0
_CLIMB_PER_ROOT_S = 0.0015  # A base rises or sinks by about 4 % in ten minutes.
_MOST_SURPRISE = 0.08  # Beyond this, and the filter's own error, a sighting is a change of thickness.
# Sightings that stay this many times higher or lower, for this long, are of other cloud.
_OTHER_CLOUD_RATIO, _OTHER_CLOUD_S = 1.6, 180.0


class Sighting(Struct, frozen=True):
    """What one frame says of a cloud's height."""

    height_m: float
    opaque: bool
    """If not, the cold sky shows through, and the cloud is lower than this."""
    is_warmer_than_air: bool = False
    """Then the air does not cool with height, and the temperature gives no height."""


class HeightFilter:
    """A Kalman filter for one height, which bounds what any sighting can do."""

    def __init__(self, first: Sighting, time_s: float) -> None:
        self.time_s = time_s
        """Of the last sighting."""
        self._restart(first)

    @property
    def height_m(self) -> float:
        """The estimate."""
        return min(max(math.exp(self._log_height), 1000 * MIN_HEIGHT_KM), 1000 * _MAX_HEIGHT_KM)

    def update(self, sighting: Sighting, time_s: float, rise: float = 1.0) -> None:
        """Take in the next sighting, after rising by the same factor as the cloud's layer.

        A sighting counts by the time since the last, so the frame rate makes no difference.
        """
        step_s, self.time_s = time_s - self.time_s, time_s
        self._log_height += math.log(rise)
        surprise = math.log(sighting.height_m) - self._log_height
        if abs(surprise) < math.log(_OTHER_CLOUD_RATIO):
            self._agreed_s = time_s
        elif time_s - self._agreed_s > _OTHER_CLOUD_S:
            self._restart(sighting)
            return
        self._variance += _CLIMB_PER_ROOT_S**2 * step_s
        weight = self._variance * min(step_s / _ERROR_LASTS_S, 1)
        error = _UPPER_BOUND_ERROR if surprise > 0 and not sighting.opaque else _error(sighting)
        gain, bound = weight / (weight + error**2), math.sqrt(_MOST_SURPRISE**2 + self._variance)
        self._log_height += gain * max(-bound, min(surprise, bound))
        self._variance *= 1 - gain

    def _restart(self, sighting: Sighting) -> None:
        self._log_height, self._variance = math.log(sighting.height_m), _error(sighting) ** 2
        self._agreed_s = self.time_s


def _error(sighting: Sighting) -> float:
    return _OPAQUE_ERROR if sighting.opaque else _OTHER_ERROR


def filtered(
    height: HeightFilter | None, sighting: Sighting, time_s: float, rise: float = 1.0
) -> HeightFilter:
    """Return a filter that has taken in a sighting: the one given, or a new one."""
    if height is None:
        return HeightFilter(sighting, time_s)
    height.update(sighting, time_s, rise)
    return height


def sight_heights(scene: Scene, owners: U8, regions: dict[int, Region]) -> dict[int, Sighting]:
    """Go by each region's *plateau*: the pixels about as warm as the warmest tenth of its thick part."""
    if not regions:
        return {}
    pixels, rows = np.flatnonzero(owners > 0), list(regions)
    clear_k, excess_k = scene.clear_k.take(pixels), scene.excess_k.take(pixels)
    fill = excess_k / (scene.air.temp_k - clear_k).clip(_LEAST_CONTRAST_K, np.inf)
    cells = owners.take(pixels) * np.intp(_BINS) + (fill * (_BINS / _MAX_FILL)).clip(0, _BINS - 1).astype(
        np.intp
    )
    counts, clear_sums, excess_sums = (
        np.bincount(cells, weights, (max(rows) + 1) * _BINS).reshape(-1, _BINS)[rows]
        for weights in (None, clear_k, excess_k)
    )
    thick_px = np.array([region.thick_px for region in regions.values()])
    as_warm_px = counts[:, ::-1].cumsum(axis=1)
    top = _BINS - 1 - (as_warm_px >= np.maximum(_WARMEST_SHARE * thick_px, 1)[:, None]).argmax(axis=1)
    plateau = np.abs(np.arange(_BINS) - top[:, None]) <= _PLATEAU_BINS
    plateau_px = np.vecdot(counts, plateau)
    is_wide = plateau_px >= np.maximum(_OPAQUE_SHARE * thick_px, _OPAQUE_PX)
    is_opaque = is_wide & (top >= _OPAQUE_FILL * _BINS / _MAX_FILL)
    heights_km = _height_km(
        scene.air, np.vecdot(clear_sums, plateau) / plateau_px, np.vecdot(excess_sums, plateau) / plateau_px
    )
    return {
        owner: Sighting(
            height_m=1000 * min(max(height_km, MIN_HEIGHT_KM), _MAX_HEIGHT_KM),
            opaque=opaque and height_km >= 0,
            is_warmer_than_air=opaque and height_km < 0,
        )
        for owner, height_km, opaque in zip(rows, heights_km.tolist(), is_opaque.tolist(), strict=True)
    }


def _height_km(air: Air, clear_k: F64, excess_k: F64) -> F64:
    window = WINDOW_SHARE * radiance_of(air.temp_k + HOUSING_ABOVE_AIR_K)
    glow = radiance_of(air.temp_k - GLOW_BELOW_AIR_K)
    clear, cloudy = (radiance_of(np.array([clear_k, clear_k + excess_k])) - window) / (1 - WINDOW_SHARE)
    transmission = np.maximum(1 - clear / glow, _LEAST_TRANSMISSION) ** _CLEAR_AIR_BENEATH
    base = np.maximum(glow + (cloudy - glow) / np.minimum(transmission, 1), _LEAST_RADIANCE)
    height_km: F64 = (air.temp_k - temp_of(base)) / air.lapse_k_per_km
    return height_km


def layer_sighting(clouds: list[tuple[Region, Sighting]]) -> Sighting | None:
    """Return the sighting of a layer's largest opaque cloud, or else of its lowest sizeable one."""
    opaque = (sighting for _, sighting in clouds if sighting.opaque)
    sizeable = (sighting for region, sighting in clouds if region.thick_px >= _TELLING_PX)
    return next(opaque, None) or min(sizeable, key=lambda sighting: sighting.height_m, default=None)


def held_to_layer(sighting: Sighting, layer_m: float) -> Sighting:
    """Cloud that is not opaque looks higher than it is, so it is put no higher than its layer."""
    if sighting.height_m <= layer_m * (_SAME_LAYER_RATIO if sighting.opaque else 1):
        return sighting
    return Sighting(height_m=layer_m, opaque=False)
