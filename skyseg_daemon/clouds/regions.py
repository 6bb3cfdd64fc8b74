"""What is known of each cloud in one frame: a table with a row for each, which several kernels fill."""

import math

import numpy as np
from msgspec import Struct

from skyseg_daemon.clouds.watershed import split
from skyseg_daemon.physics.geometry import direction_of
from skyseg_daemon.records import CLOUD, THICK_K
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.sky.sun import HALO_DEG
from skyseg_daemon.support.arrays import F32, F64, I32, U8, U16, Bools, Indices
from skyseg_daemon.support.kernels import helper, kernel

_MAX_LABEL = 65535
_MIN_SIN_ELEVATION = np.float32(0.02)  # A flat layer has no end, and a real one does.
_COS_HALO = np.float32(math.cos(math.radians(HALO_DEG)))
_TEMP_K, _FOOTPRINT, _COSINE = range(3)  # The pictures of `_see`.


class Region(Struct, frozen=True, gc=False):
    """One row of the table. `find_regions` fills it as far as `sun_distance_deg`, and leaves the rest 0."""

    x: float
    y: float
    mean_k: float
    excess_k: float
    area_px: float
    thick_px: float
    footprint_px: float
    """Its area on a layer, in pixels as they would be at the zenith."""
    edge_runs: float
    """More than 0 if it borders on the frame's edge, or on what is not sky."""
    left: float
    top: float
    min_k: float
    right: float
    bottom: float
    max_k: float
    peak_k: float
    """The greatest excess."""
    sun_distance_deg: float
    """From its nearest pixel."""
    layer: float
    height_m: float
    opaque: float
    arrival_s: float
    """When it will first cover the Sun; infinity if never."""
    area_m2: float
    right_px_s: float
    down_px_s: float
    speed_m_s: float
    toward_deg: float


column_of = Region.__struct_fields__.index
"""Return where a field of `Region` lies in the table."""

_FIELDS = len(Region.__struct_fields__)
# The table starts with means, then come sums, least values, and greatest values.
_SUMS, _LEAST, _GREATEST, _NEAREST = map(column_of, ("area_px", "left", "right", "sun_distance_deg"))


def has_cloud(mask: U8) -> bool:
    """Say whether any pixel is cloud, several times quicker than NumPy would."""
    return CLOUD in mask.tobytes()


def find_regions(scene: Scene, mask: U8, excess_k: F32, before: U16) -> tuple[U16, F64]:
    """Return every cloud pixel's label, and a row of `Region` for each label from 1, the largest first.

    Args:
        scene: The frame.
        mask: Its cloud.
        excess_k: Its excess, with whatever is known of what lies behind the Sun.
        before: The labels of the frame before, carried to where that air is now.
    """
    if not has_cloud(mask):
        return np.zeros(mask.shape, np.uint16), np.zeros((0, _FIELDS))
    view, lens, sun = scene.view, scene.view.lens, scene.sun
    groups, sizes = split(mask, excess_k, before, lens)
    rank = (-sizes).argsort(kind="stable").argsort(kind="stable")
    labels, table = np.zeros(mask.shape, np.uint16), np.zeros((min(len(sizes), _MAX_LABEL), _FIELDS))
    if sun.position:
        to_sun = lens.ray(*sun.position)
    else:
        to_sun = tuple((direction_of(sun.elevation_deg, sun.azimuth_deg) @ view.rotation).tolist())
    pictures = np.empty((3, *mask.shape), np.float32)
    _see(scene.temp_k, scene.clear_k, scene.excess_k, lens.rays, view.sin_elevation, *to_sun, pictures)
    _measure(groups, rank, scene.excess_k, pictures, scene.is_sky, labels, table)
    return labels, table


@kernel
def _see(
    temp_k: F32,
    clear_k: F32,
    excess_k: F32,
    rays: F32,
    sine: F32,
    right: float,
    down: float,
    forward: float,
    out: F32,
) -> None:
    """Fill three pictures: the temperature without the Sun's light, the footprint, the cosine to the Sun."""
    a, b, c = np.float32(right), np.float32(down), np.float32(forward)
    for y in range(temp_k.shape[0]):
        for x in range(temp_k.shape[1]):
            cosine = a * rays[0, y, x] + b * rays[1, y, x] + c * rays[2, y, x]
            seen_k, unlit_k = temp_k[y, x], clear_k[y, x] + excess_k[y, x]
            stretch = rays[2, y, x] / (sine[y, x] if sine[y, x] > _MIN_SIN_ELEVATION else _MIN_SIN_ELEVATION)
            out[_TEMP_K, y, x] = unlit_k if cosine > _COS_HALO else seen_k
            out[_FOOTPRINT, y, x], out[_COSINE, y, x] = stretch * stretch * stretch, cosine


@kernel
def _measure(
    groups: I32, rank: Indices, excess_k: F32, pictures: F32, is_sky: Bools, labels: U16, table: F64
) -> None:
    """Label each group by its rank, and fill its `Region`. SciPy would need a slower pass for each field."""
    rows, columns = groups.shape
    for y in range(rows):
        stop = 0
        while stop < columns:
            start, group = stop, groups[y, stop]
            while stop < columns and groups[y, np.uint32(stop)] == group:
                stop += 1
            if not group or rank[group - 1] >= _MAX_LABEL:
                continue
            i, temp, excess, thick, footprint = rank[group - 1], 0.0, 0.0, 0, 0.0
            coldest = warmest = peak = cosine = np.float32(-np.inf)
            for x in range(np.uint32(start), np.uint32(stop)):
                labels[y, x], seen, added = i + 1, pictures[_TEMP_K, y, x], excess_k[y, x]
                temp, excess, footprint = temp + seen, excess + added, footprint + pictures[_FOOTPRINT, y, x]
                coldest, warmest, thick = max(coldest, -seen), max(warmest, seen), thick + (added >= THICK_K)
                peak, cosine = max(peak, added), max(cosine, pictures[_COSINE, y, x])
            first, last, row, area = float(start), stop - 1.0, float(y), float(stop - start)
            edge, is_first = 1.0 * _is_at_edge(is_sky, y, start, stop), table[i, _SUMS] == 0
            sums = area * (first + last) / 2, area * row, temp, excess, area, 1.0 * thick, footprint, edge
            most = -first, -row, 1.0 * coldest, last, row, 1.0 * warmest, 1.0 * peak, 1.0 * cosine
            for k in range(len(sums)):
                table[i, k] += sums[k]
            for k in range(len(most)):
                table[i, _LEAST + k] = most[k] if is_first else max(table[i, _LEAST + k], most[k])
    for i in range(len(table)):
        for k in range(_GREATEST):  # Least values were kept as the greatest of their negatives.
            table[i, k] /= table[i, _SUMS] if k < _SUMS else -1.0 if k >= _LEAST else 1.0
        table[i, _NEAREST] = math.degrees(math.acos(min(table[i, _NEAREST], 1.0)))


@helper
def _is_at_edge(is_sky: Bools, y: int, start: int, stop: int) -> bool:
    """Say whether a run of a row borders on the frame's edge, or on what is not sky."""
    if (y == 0) | (y == is_sky.shape[0] - 1) | (start == 0) | (stop == is_sky.shape[1]):
        return True
    x = start - 1
    while x <= stop and is_sky[y - 1, x] & is_sky[y, x] & is_sky[y + 1, x]:
        x += 1
    return x <= stop
