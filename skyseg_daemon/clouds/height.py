"""A cloud's height, from how much colder than the air at the ground its thickest part is.

The window's share of the signal and the air beneath the cloud are taken off first. One frame's figure
follows the cloud's thickness as much as its height, so each layer's and each cloud's is filtered over time.
"""

import math
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from skyseg_daemon.clouds.regions import Region
from skyseg_daemon.physics.air import MIN_HEIGHT_KM, Air
from skyseg_daemon.physics.atmosphere import GLOW_BELOW_AIR_K, HOUSING_ABOVE_AIR_K, WINDOW_SHARE
from skyseg_daemon.physics.radiance import radiance_of, temp_of
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.support.arrays import F32, U8
from skyseg_daemon.support.kernels import kernel

_MAX_HEIGHT_KM = 12.0
_CLEAR_AIR_BENEATH = 0.65  # The share of the air's optical depth under a cloud at 2 km, a usual height.
_LEAST_TRANSMISSION = 0.1  # Of that air. Near the horizon the camera sees little else.
_LEAST_RADIANCE = 0.01  # A black body at 143 K.

# A pixel's *fill* runs from 0 for the clear sky's temperature to 1 for the air's.
_BINS, _MAX_FILL = 50, 1.25
_BIN = np.dtype([("area_px", np.int64), ("clear_sum", np.float64), ("excess_sum", np.float64)])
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
_CLIMB_PER_ROOT_S = 0.001  # A base rises or sinks by about 6 % in an hour.
_MOST_SURPRISE = 0.08  # Cloud that looks higher by more than this, and the filter's own error, has thinned.
# Opaque cloud that stays this many times higher, for this long, is other cloud.
_OTHER_CLOUD_RATIO, _OTHER_CLOUD_S = 1.6, 180.0


class Sighting(Struct, frozen=True):
    """What one frame says of a cloud's height."""

    height_m: float
    opaque: bool
    """If not, the cold sky shows through, and the cloud is lower than this."""
    is_warmer_than_air: bool = False
    """Then the air does not cool with height, and the temperature gives no height."""


class HeightFilter:
    """A Kalman filter for one height, which bounds how far any sighting can raise it."""

    _log_height: float
    _variance: float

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
        if surprise < math.log(_OTHER_CLOUD_RATIO) or not sighting.opaque:
            self._agreed_s = time_s
        elif time_s - self._agreed_s > _OTHER_CLOUD_S:
            self._restart(sighting)
            return
        self._variance += _CLIMB_PER_ROOT_S**2 * step_s
        weight = self._variance * min(step_s / _ERROR_LASTS_S, 1)
        error = _UPPER_BOUND_ERROR if surprise > 0 and not sighting.opaque else _error(sighting)
        gain, bound = weight / (weight + error**2), math.sqrt(_MOST_SURPRISE**2 + self._variance)
        self._log_height += gain * min(surprise, bound)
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
    histograms = np.zeros((max(regions) + 1, _BINS), _BIN)
    _count_fills(owners, scene.clear_k, scene.excess_k, float(scene.air.temp_k), histograms)
    sightings = {}
    for owner, region in regions.items():
        warmest_px = max(_WARMEST_SHARE * region.thick_px, 1.0)
        fill, plateau_px, clear_k, excess_k = _plateau(histograms[owner], warmest_px)
        is_opaque = fill >= _OPAQUE_FILL and plateau_px >= max(_OPAQUE_SHARE * region.thick_px, _OPAQUE_PX)
        sightings[owner] = _sighting(scene.air, clear_k, excess_k, is_opaque=is_opaque)
    return sightings


def _sighting(air: Air, clear_k: float, excess_k: float, *, is_opaque: bool) -> Sighting:
    window = WINDOW_SHARE * radiance_of(air.temp_k + HOUSING_ABOVE_AIR_K)
    clear, cloudy = (
        (radiance_of(temp_k) - window) / (1 - WINDOW_SHARE) for temp_k in (clear_k, clear_k + excess_k)
    )
    glow = radiance_of(air.temp_k - GLOW_BELOW_AIR_K)
    transmission = min(max(1 - clear / glow, _LEAST_TRANSMISSION), 1.0) ** _CLEAR_AIR_BENEATH
    base_k = temp_of(max(glow + (cloudy - glow) / transmission, _LEAST_RADIANCE))
    height_km = float(air.temp_k - base_k) / air.lapse_k_per_km
    return Sighting(
        height_m=1000 * min(max(height_km, MIN_HEIGHT_KM), _MAX_HEIGHT_KM),
        opaque=is_opaque,
        is_warmer_than_air=is_opaque and bool(cloudy > radiance_of(air.temp_k)),
    )


@kernel
def _count_fills(owners: U8, clear_k: F32, excess_k: F32, air_k: float, histograms: NDArray[Any]) -> None:
    """Sort each owner's pixels into bins by their fill."""
    for y in range(owners.shape[0]):
        for x in range(owners.shape[1]):
            if owners[y, x]:
                fill = excess_k[y, x] / max(air_k - clear_k[y, x], _LEAST_CONTRAST_K)
                entry = histograms[owners[y, x], int(min(max(fill * _BINS / _MAX_FILL, 0), _BINS - 1))]
                entry["area_px"] += 1
                entry["clear_sum"] += clear_k[y, x]
                entry["excess_sum"] += excess_k[y, x]


@kernel
def _plateau(histogram: NDArray[Any], warmest_px: float) -> tuple[float, int, float, float]:
    """Return the fill that this many pixels reach, and the area, clear sky and excess of those near it."""
    top, as_warm_px = _BINS, 0
    while as_warm_px < warmest_px:
        top -= 1
        as_warm_px += histogram[top]["area_px"]
    area_px, clear_sum, excess_sum = 0, 0.0, 0.0
    for entry in histogram[max(0, top - _PLATEAU_BINS) : top + _PLATEAU_BINS + 1]:
        area_px += int(entry["area_px"])
        clear_sum, excess_sum = clear_sum + entry["clear_sum"], excess_sum + entry["excess_sum"]
    return top * _MAX_FILL / _BINS, area_px, float(clear_sum / area_px), float(excess_sum / area_px)


def layer_sighting(clouds: list[tuple[Region, Sighting]]) -> Sighting | None:
    """Return the sighting of a layer's largest opaque cloud, or else of its lowest sizeable one."""
    opaque = (sighting for _, sighting in clouds if sighting.opaque)
    sizeable = (sighting for region, sighting in clouds if region.thick_px >= _TELLING_PX)
    return next(opaque, None) or min(sizeable, key=lambda sighting: sighting.height_m, default=None)


def held_to_layer(sighting: Sighting, layer_m: float) -> Sighting:
    """Thinness makes cloud look higher than it is, so put it no higher than its layer."""
    return Sighting(
        height_m=min(sighting.height_m, layer_m),
        opaque=sighting.opaque and sighting.height_m <= layer_m * _SAME_LAYER_RATIO,
    )
