"""What one frame shows of each cloud: where it is, how large and how warm."""

import math
from typing import Any

import cv2
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from skyseg_daemon.physics.geometry import direction_of
from skyseg_daemon.records import THICK_K, Temperatures
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.sky.sun import HALO_DEG
from skyseg_daemon.support.arrays import F32, U8, Bools
from skyseg_daemon.support.kernels import kernel

_MIN_SIN_ELEVATION = 0.02  # A flat layer has no end, and a real one does.
_COS_HALO = math.cos(math.radians(HALO_DEG))
_NEIGHBOURS = np.ones((3, 3), np.uint8)

_TALLY = np.dtype(
    [(name, np.int64) for name in ("area_px", "thick_px", "edge_px", "left", "top", "right", "bottom")]
    + [(name, np.float64) for name in ("x_sum", "y_sum", "temp_sum", "excess_sum", "footprint_sum")]
    + [(name, np.float64) for name in ("min_k", "max_k", "peak_k", "sun_cosine")]
)


class Region(Struct, frozen=True, kw_only=True):
    """One owner's pixels."""

    area_px: int
    thick_px: int
    footprint: float
    """Its area on a layer, over the square of that layer's height."""
    touches_edge: bool
    """Whether it borders on the frame's edge, or on what is not sky."""
    centroid: tuple[float, float]
    bbox: tuple[int, int, int, int]
    temp_k: Temperatures
    excess_k: float
    peak_k: float
    """The greatest excess."""
    sun_distance_deg: float
    """From its nearest pixel."""


class Perspective(Struct, frozen=True):
    """What depends on where each pixel looks. It holds for some seconds."""

    footprint: F32
    sun_cosine: F32

    @classmethod
    def of(cls, scene: Scene) -> "Perspective":
        """Work it out for a scene's view."""
        view, lens, sun = scene.view, scene.view.lens, scene.sun
        if sun.position:
            to_sun = np.array(lens.ray(*sun.position), np.float32)
        else:
            to_sun = (direction_of(sun.elevation_deg, sun.azimuth_deg) @ view.rotation).astype(np.float32)
        stretch = lens.rays[2] / view.sin_elevation.clip(_MIN_SIN_ELEVATION, 1)
        return cls(
            footprint=stretch * stretch * stretch / lens.focal_px**2,
            sun_cosine=to_sun.dot(lens.rays.reshape(3, -1)).reshape(lens.shape),
        )


def measure_regions(scene: Scene, owners: U8, count: int, perspective: Perspective) -> dict[int, Region]:
    """Return a region for each owner up to `count` that has pixels, the largest first."""
    temp_k = scene.temp_k.copy()
    np.add(scene.clear_k, scene.excess_k, out=temp_k, where=perspective.sun_cosine > _COS_HALO)
    inside = cv2.erode(scene.is_sky.view(np.uint8), _NEIGHBOURS, borderValue=(0,)).view(bool)
    tallies = np.zeros(count + 1, _TALLY)
    _tally(owners, temp_k, scene.excess_k, inside, perspective.footprint, perspective.sun_cosine, tallies)
    named = [dict(zip(_TALLY.names or (), row, strict=True)) for row in tallies.tolist()]
    largest_first = sorted(range(count + 1), key=lambda owner: -named[owner]["area_px"])
    return {owner: _region(named[owner]) for owner in largest_first if named[owner]["area_px"]}


def _region(tally: dict[str, Any]) -> Region:
    area_px, left, top = tally["area_px"], tally["left"], tally["top"]
    return Region(
        area_px=area_px,
        thick_px=tally["thick_px"],
        footprint=tally["footprint_sum"],
        touches_edge=tally["edge_px"] > 0,
        centroid=(round(tally["x_sum"] / area_px, 3), round(tally["y_sum"] / area_px, 3)),
        bbox=(left, top, tally["right"] + 1 - left, tally["bottom"] + 1 - top),
        temp_k=Temperatures(
            mean=round(tally["temp_sum"] / area_px, 3),
            min=round(tally["min_k"], 3),
            max=round(tally["max_k"], 3),
        ),
        excess_k=round(tally["excess_sum"] / area_px, 3),
        peak_k=tally["peak_k"],
        sun_distance_deg=round(math.degrees(math.acos(max(-1.0, min(tally["sun_cosine"], 1.0)))), 3),
    )


@kernel
def _tally(
    owners: U8,
    temp_k: F32,
    excess_k: F32,
    inside: Bools,
    footprint: F32,
    sun_cosine: F32,
    tallies: NDArray[Any],
) -> None:
    """Gather every figure in one pass. SciPy would sort the pixels anew for each."""
    for y in range(owners.shape[0]):
        for x in range(owners.shape[1]):
            if owners[y, x] == 0:
                continue
            tally = tallies[owners[y, x]]
            if tally["area_px"] == 0:
                tally["left"], tally["top"], tally["min_k"] = x, y, temp_k[y, x]
                tally["peak_k"], tally["sun_cosine"] = excess_k[y, x], sun_cosine[y, x]
            tally["area_px"] += 1
            tally["thick_px"] += excess_k[y, x] >= THICK_K
            tally["edge_px"] += not inside[y, x]
            tally["x_sum"] += x
            tally["y_sum"] += y
            tally["temp_sum"] += temp_k[y, x]
            tally["excess_sum"] += excess_k[y, x]
            tally["footprint_sum"] += footprint[y, x]
            tally["left"], tally["right"], tally["bottom"] = min(tally["left"], x), max(tally["right"], x), y
            tally["min_k"] = min(tally["min_k"], temp_k[y, x])
            tally["max_k"] = max(tally["max_k"], temp_k[y, x])
            tally["peak_k"] = max(tally["peak_k"], excess_k[y, x])
            tally["sun_cosine"] = max(tally["sun_cosine"], sun_cosine[y, x])
