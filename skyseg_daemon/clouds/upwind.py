"""What lies upwind of the Sun: in each layer, the line of air that will pass before it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from skyseg_daemon.clouds.layers import LayerMap, Wind
from skyseg_daemon.clouds.plane import Pair, Plane, distances_px, project
from skyseg_daemon.physics.geometry import View
from skyseg_daemon.records import FORECAST_LEADS_S, THICK_K
from skyseg_daemon.sky.scene import Scene, SunSpot
from skyseg_daemon.sky.sun import CORE_DEG, GLARE_DEG
from skyseg_daemon.support.arrays import F32, F64, U8
from skyseg_daemon.support.kernels import kernel

COVER_K = 3.0
"""Cloud that adds this much covers the Sun."""

MIN_SUN_ELEVATION_DEG = 2.0

LEADS_S = np.array(FORECAST_LEADS_S, np.float64)

_NOW_AND_LEADS_S = np.append(0.0, LEADS_S)[:, None]
_BASELINE_S = 15.0
_HORIZON_S = 1800.0
_FIRST_STEP_S, _STEP_GROWTH = 0.25, 0.01  # What is in view, and far off in time, moves under a pixel a step.

_GLARE_MEMORY_S = 1200.0
_RESAMPLE_S = 12.0  # Each resampling blurs, so a high frame rate must not bring more of them.

# How far the air may be from where the line puts it: a least error, a share of the way that it has to
# travel in view, and a share of the way from the frame's edge to where it is, if it is out of view.
_SPREAD_DEG, _SPREAD_IN_VIEW, _SPREAD_BEYOND = 0.12, 0.008, 0.3
_WIDEST_BEYOND_DEG = 20.0
_EDGE_REACH_DEG = 13.7  # How far beyond the frame the edge says something.
_LIFETIME_S = 3000.0


def _gaussian_spiral(count: int) -> F32:
    """Return the x and y of points that each stand for an equal share of a standard normal distribution."""
    index = np.arange(count)
    radius, angle = np.sqrt(-2 * np.log1p(-(index + 0.5) / count)), index * math.pi * (3 - math.sqrt(5))
    return np.array([radius * np.cos(angle), radius * np.sin(angle)], np.float32)


_SPIRAL_X, _SPIRAL_Y = _gaussian_spiral(32)


class Samples(Struct, frozen=True):
    """The excess at points that are scattered around some places. The points are the last axis."""

    excess_k: F32
    weights: F32
    """They sum to 1 over a place's points that show sky, or are all 0."""

    def mean(self, values: F32 | F64) -> F64:
        """Return the mean, at each place, of values that were worked out from `excess_k`."""
        mean: F64 = np.vecdot(values, self.weights, dtype=np.float64)
        return mean


class Parcels(Struct, frozen=True, kw_only=True):
    """The air that will reach the Sun, or the sky in view that is nearest to it. Indexed [lead, layer]."""

    x: F64
    y: F64
    samples: Samples
    """Of the places where that air may be."""
    share: F32
    """The chance that what is there moves with this layer and no other."""
    weight: F64
    """How much this says of that air: near 1 if it is in view, falling to 0 beyond the frame."""
    in_view: F64
    """The chance that the air itself is in view."""


class _Spot(NamedTuple):
    """Where to look for one layer's air at one lead."""

    x: float
    y: float
    spread_px: float
    relevance: float
    in_view: float


@dataclass(frozen=True, kw_only=True)
class Approach:
    """One frame's view of the air that is coming to the Sun."""

    scene: Scene
    plane: Plane
    excess_k: F32
    """The scene's, with the Sun's glare filled from what drifted into it."""
    layer_map: LayerMap
    sun_place: Pair
    rates: F64
    """For each layer, the air that reaches the Sun in t seconds is now at `sun_place` + t × its rate.
    There is none while motion is unknown, or the Sun is down."""

    @cached_property
    def at_sun_k(self) -> float | None:
        """The excess at the Sun, if its place is sky in view."""
        if not self.scene.sun.position:
            return None
        x, y = self.scene.sun.position
        rows, columns = self.excess_k.shape
        if not self.scene.is_sky[min(round(y), rows - 1), min(round(x), columns - 1)]:
            return None
        return float(cv2.getRectSubPix(self.excess_k, (1, 1), (x, y))[0, 0])

    @cached_property
    def parcels(self) -> Parcels | None:
        """The air at each of `LEADS_S`, if there are any rates."""
        if not len(self.rates):
            return None
        by_layer = [self._follow_line(layer) for layer in range(len(self.rates))]
        x, y, spread_px, relevance, in_view = np.transpose(by_layer)
        samples = self.sample(x, y, spread_px)
        sky_share = np.count_nonzero(samples.weights, axis=-1) / len(_SPIRAL_X)
        return Parcels(
            x=x,
            y=y,
            samples=samples,
            share=self.layer_map.at(x, y, np.arange(len(self.rates))),
            weight=relevance * (sky_share > 0),
            in_view=in_view * sky_share,
        )

    def sample(self, x: ArrayLike, y: ArrayLike, spread_px: ArrayLike) -> Samples:
        """Return the excess around some pixels, by a normal distribution that stops at the frame's edge."""
        x, y, spread_px = (np.asarray(part, np.float32)[..., None] for part in (x, y, spread_px))
        xs, ys = x + spread_px * _SPIRAL_X, y + spread_px * _SPIRAL_Y
        points = xs.reshape(1, -1), ys.reshape(1, -1)
        excess_k = cv2.remap(self.excess_k, *points, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        sky = self.scene.is_sky.view(np.uint8)
        is_sky = cv2.remap(sky, *points, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE).reshape(xs.shape)
        sky_points = np.maximum(is_sky.sum(axis=-1, keepdims=True, dtype=np.float32), 1)
        return Samples(excess_k=excess_k.reshape(xs.shape), weights=is_sky / sky_points)

    def arrivals_s(self, owners: U8, layer: int) -> dict[int, float]:
        """Return the lead at which each owner on a layer's line is first thick enough to cover the Sun."""
        leads_s = np.full(owners.max() + 1, np.inf)
        _walk(self.excess_k, owners, *self._line(layer), leads_s)
        return {owner: lead_s for owner, lead_s in enumerate(leads_s.tolist()) if owner and lead_s < math.inf}

    def _line(self, layer: int) -> tuple[F64, F64]:
        """Return the Sun in homogeneous pixels, and what each second of lead adds to that."""
        return self.plane.to_pixels.dot((*self.sun_place, 1)), self.plane.to_pixels.dot(
            (*self.rates[layer], 0)
        )

    def _follow_line(self, layer: int) -> list[_Spot]:
        start, per_s = self._line(layer)
        sun, *air = [
            (x / scale, y / scale) if scale > 0 else (math.inf, math.inf)
            for x, y, scale in (start + per_s * _NOW_AND_LEADS_S).tolist()
        ]
        return [self._spot(sun, place, lead_s) for place, lead_s in zip(air, FORECAST_LEADS_S, strict=True)]

    def _spot(self, sun: Pair, air: Pair, lead_s: float) -> _Spot:
        """Find the sky in view that is nearest to some air. Air behind the camera is infinitely far."""
        lens, is_sky = self.scene.view.lens, self.scene.is_sky
        rows, columns = lens.shape
        x, y = max(0.0, min(air[0], columns - 1)), max(0.0, min(air[1], rows - 1))
        if not is_sky[round(y), round(x)]:
            y = float(round(y) - is_sky[round(y) :: -1, round(x)].argmax())
        beyond_px, way_px = math.dist(air, (x, y)), min(math.dist(sun, (x, y)), rows + columns)
        px_per_deg = lens.px(1)
        error_px = _SPREAD_DEG * px_per_deg + _SPREAD_IN_VIEW * way_px
        return _Spot(
            x=x,
            y=y,
            spread_px=error_px + _SPREAD_BEYOND * min(beyond_px, _WIDEST_BEYOND_DEG * px_per_deg),
            relevance=math.exp(-beyond_px / (_EDGE_REACH_DEG * px_per_deg) - lead_s / _LIFETIME_S),
            in_view=max(1 - beyond_px / (2 * error_px), 0),
        )


@kernel
def _walk(excess_k: F32, owners: U8, start: F64, per_s: F64, leads_s: F64) -> None:
    """Go upwind from the Sun along a line in homogeneous pixels, and note the first lead at each owner."""
    (rows, columns), lead_s = owners.shape, _FIRST_STEP_S
    while lead_s < _HORIZON_S:
        scale = start[2] + per_s[2] * lead_s
        scale = scale if scale > 0 else math.nan  # The air is behind the camera.
        x, y = (start[0] + per_s[0] * lead_s) / scale, (start[1] + per_s[1] * lead_s) / scale
        if 0 <= x < columns - 1 and 0 <= y < rows - 1:
            left, top, row, column = int(x), int(y), int(y + 0.5), int(x + 0.5)
            high = excess_k[top, left] + (x - left) * (excess_k[top, left + 1] - excess_k[top, left])
            low = excess_k[top + 1, left] + (x - left) * (
                excess_k[top + 1, left + 1] - excess_k[top + 1, left]
            )
            if high + (y - top) * (low - high) >= COVER_K and excess_k[row, column] >= THICK_K:
                leads_s[owners[row, column]] = min(leads_s[owners[row, column]], lead_s)
        lead_s += _FIRST_STEP_S + _STEP_GROWTH * lead_s


class SunPath:
    """Follows the Sun through frames in time order, and what drifts behind its glare.

    Its own slow motion counts: when it is low, that is a fair part of a wind.
    """

    def __init__(self) -> None:
        self._anchor: Scene | None = None
        self._drift = self._turning_deg_s = 0.0, 0.0  # Until a baseline has passed.
        self._remembered: tuple[Plane, F32] | None = None

    def update(self, scene: Scene, plane: Plane, winds: list[Wind], layer_map: LayerMap) -> Approach:
        """Take in the next frame."""
        self._measure_rates(scene)
        sun, place, drifts = scene.sun, (0.0, 0.0), []
        if sun.elevation_deg >= MIN_SUN_ELEVATION_DEG:
            # Where it is seen beats where a fixed mount's stated pointing puts it.
            place = tuple(project(plane.from_pixels, sun.position).tolist()) if sun.position else _place(sun)
            drifts = [wind.drift for wind in winds]
        return Approach(
            scene=scene,
            plane=plane,
            excess_k=self._fill_glare(scene, plane, winds, layer_map),
            layer_map=layer_map,
            sun_place=place,
            rates=self._drift - np.array(drifts).reshape(-1, 2),
        )

    def a_second_before(self, view: View, time_s: float) -> Plane:
        """Return the plane that the camera had one second before it had this view."""
        rise_deg, turn_deg = self._turning_deg_s
        return Plane.of(
            View(view.lens, view.elevation_deg - rise_deg, view.azimuth_deg - turn_deg), time_s - 1
        )

    def _measure_rates(self, scene: Scene) -> None:
        anchor = self._anchor = self._anchor or scene
        elapsed_s = scene.frame.time_s - anchor.frame.time_s
        if elapsed_s < _BASELINE_S:
            return
        self._anchor = scene
        now, before = scene.sun, anchor.sun
        if min(now.elevation_deg, before.elevation_deg) >= MIN_SUN_ELEVATION_DEG:
            (east, north), (was_east, was_north) = _place(now), _place(before)
            self._drift = (east - was_east) / elapsed_s, (north - was_north) / elapsed_s
        # A view that moves at all follows the Sun, whose rates are free of the jitter in the view's own.
        if scene.view.rotation.tolist() != anchor.view.rotation.tolist():
            turn_deg = (now.azimuth_deg - before.azimuth_deg + 180) % 360 - 180
            self._turning_deg_s = (now.elevation_deg - before.elevation_deg) / elapsed_s, turn_deg / elapsed_s

    def _fill_glare(self, scene: Scene, plane: Plane, winds: list[Wind], layer_map: LayerMap) -> F32:
        """Return the excess, with the Sun's core filled from memory if there is a drift to go by."""
        excess_k = scene.excess_k.copy()
        before, before_k = self._remembered = self._remembered or (plane, excess_k)
        elapsed_s = plane.time_s - before.time_s
        if scene.sun.position and scene.sun.seen and winds:
            wind = winds[layer_map.at(*scene.sun.position, np.arange(len(winds))).argmax()]
            trust = math.exp(-elapsed_s / _GLARE_MEMORY_S)
            _blend(excess_k, before_k, plane.carry(wind.drift, before), scene, trust)
        if elapsed_s >= _RESAMPLE_S:
            self._remembered = plane, excess_k
        return excess_k


def _blend(excess_k: F32, before_k: F32, carry: F64, scene: Scene, trust: float) -> None:
    """Put memory in the Sun's core, giving way to measurement at the rim of its glare.

    Linear interpolation would blur a small cloud away as it crosses, so this is cubic.
    """
    lens, (x, y) = scene.view.lens, scene.sun.position or (0.0, 0.0)
    core_px, glare_px = lens.px(CORE_DEG), lens.px(GLARE_DEG)
    left, top = max(0, int(x - glare_px)), max(0, int(y - glare_px))
    patch_k = excess_k[top : int(y + glare_px) + 1, left : int(x + glare_px) + 1]
    rows, columns = patch_k.shape
    from_patch, flags = (
        carry.dot(((1, 0, left), (0, 1, top), (0, 0, 1))),
        cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP,
    )
    was_k = cv2.warpPerspective(before_k, from_patch, (columns, rows), flags=flags, borderValue=(np.nan,))
    distance_px = distances_px(patch_k.shape, x - left, y - top)
    weight = trust * ((glare_px - distance_px) / (glare_px - core_px)).clip(0, 1)
    np.add(patch_k, weight * (was_k - patch_k), out=patch_k, where=~np.isnan(was_k))


def _place(sun: SunSpot) -> Pair:
    distance, azimuth = 1 / math.tan(math.radians(sun.elevation_deg)), math.radians(sun.azimuth_deg)
    return distance * math.sin(azimuth), distance * math.cos(azimuth)
