"""Divides a mask as a person would: into a sheet, and the clouds that stand out from it.

Each prominent peak of the excess has a basin. The basin's *body* is its upper part, and the *rest* lies
around that. A rest that is only a narrow band between the body and clear sky is the cloud's own fringe. A
wide rest is part of the sheet.
"""

from functools import lru_cache

import cv2
import numpy as np
from msgspec import Struct

from skyseg_daemon.clouds.watershed import KEEP_SHARE, Basins, find_basins
from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.records import CLEAR, CLOUD, NOT_SKY, THICK_K
from skyseg_daemon.support.arrays import F32, F64, U8, Bools, Indices
from skyseg_daemon.support.kernels import kernel

SHEET = 1
"""The owner of the sheet, and of scraps that are too faint to follow. Clouds are the owners from 2 up."""
MOST_OF_VIEW = 0.5

_MAX_CLOUDS = 250  # Owners fit in a byte, and a message stays small. Those with the lowest peaks are scraps.
_BLUR_DEG = 0.7  # Evens out the noise, and ripples that a person sees as one cloud's texture.

# A peak stands out by this much at least, and by this share of its own excess.
_PROMINENCE_K, _PROMINENCE_SHARE = 2.0, 0.25
_LEAST_THIN_DEG2, _LEAST_THICK_DEG2 = 12.0, 2.5  # A smaller cloud comes and goes with the noise.

# A body begins this far up from the mean of the rest to its own mean.
_OUTLINE_SHARE = 0.48
_OUTLINE_PASSES = 3
_OUTLINE_LEEWAY = 0.2  # For air that was in a body, the outline lies this share of the way down to the rest.
# A body's flank is the cloud's too, so that a sheet stays even. It has the first width or, where it rises by
# this much from the lowest point near it, the second.
_FLANK_DEG, _STEEP_FLANK_DEG, _STEEP_K = 0.7, 1.4, 1.5

# A fringe is no wider than an angle or, for a cloud that touches no other, a multiple of its body's radius.
_FRINGE_DEG, _FRINGE_RADII = 6.0, 1.3
_WIDE_SHARE = 0.3  # A rest belongs to the sheet when this much of it is wider than a fringe.
_FRINGE_KEPT = 0.75  # What was sheet stays so down to this share of that width.
_LEAST_SHEET = 0.03  # Of the sky in view.
_OPEN_DEG, _OPEN_SHARE = 3.5, 0.1  # An open sheet has this share of its area this far inside it.
_REACH_DEG = 3.0  # A cloud owns the crumbs of its edge, and whatever it drifts onto within a second.


class Outlines(Struct, frozen=True):
    """Whose each pixel is, should it be cloud. So one division serves the masks of the next frames too."""

    territory: U8
    """An owner for every pixel."""
    owners: int
    """The highest."""
    has_sheet: bool
    """If not, `SHEET` owns only scraps."""


class _Bodies(Struct, frozen=True):
    pixels: Bools
    is_cloud: Bools
    """For each basin, whether it has a body. One without is a scrap, or a sheet with nothing in front."""
    is_scrap: Bools


def draw_outlines(excess_k: F32, mask: U8, before: U8, lens: Lens) -> Outlines:
    """Divide a mask's cloud, given the owner that each pixel's air last had, or 0."""
    is_cloud, is_sky = mask == CLOUD, mask != NOT_SKY
    if not is_cloud.any():
        return Outlines(territory=np.full_like(mask, SHEET), owners=SHEET, has_sheet=False)
    smooth_k = _smoothed(excess_k, is_sky, lens)
    needed_k = (_PROMINENCE_SHARE * smooth_k).clip(_PROMINENCE_K, np.inf)
    basins = find_basins(smooth_k, is_cloud, needed_k, before * (before != SHEET))
    sky_px = int(np.count_nonzero(is_sky))
    bodies = _find_bodies(smooth_k, needed_k, basins, before, lens, sky_px)

    rest = is_cloud & ~bodies.pixels
    is_sheet = rest & _lies_in_sheet(basins, bodies, rest, mask, before, lens).take(basins.index)
    least_px = _LEAST_SHEET * sky_px * (KEEP_SHARE if (is_sheet & (before == SHEET)).any() else 1)
    has_sheet = bool(np.count_nonzero(is_sheet) > least_px)

    owner_of = ((SHEET + bodies.is_cloud.cumsum()) * bodies.is_cloud).astype(np.uint8)
    owned = owner_of.take(basins.index)
    if has_sheet:
        owned = np.where(is_sheet, _flanks(owned * bodies.pixels, excess_k, smooth_k, lens), owned)
    territory = np.where(owned, owned, cv2.dilate(owned, _square(lens.px(_REACH_DEG))))
    territory[territory == 0] = SHEET
    return Outlines(territory=territory, owners=max(SHEET, int(owner_of.max())), has_sheet=has_sheet)


def has_open_sheet(owners: U8, lens: Lens) -> bool:
    """Say whether the sheet spreads wide, and is not only the narrow gaps of a field of clouds."""
    is_sheet = (owners == SHEET).view(np.uint8)
    inner = cv2.erode(is_sheet, _square(lens.px(_OPEN_DEG)))
    return cv2.countNonZero(inner) > _OPEN_SHARE * cv2.countNonZero(is_sheet)


def _flanks(bodies: U8, excess_k: F32, smooth_k: F32, lens: Lens) -> U8:
    """Return the owner of the body whose flank each pixel is on, or else `SHEET`."""
    narrow, wide = _square(lens.px(_FLANK_DEG)), _square(lens.px(_STEEP_FLANK_DEG))
    is_steep = excess_k > cv2.erode(smooth_k, wide) + _STEEP_K
    return np.where(is_steep, cv2.dilate(bodies, wide), cv2.dilate(bodies, narrow)).clip(SHEET, 255)


@lru_cache(maxsize=8)
def _square(reach_px: float) -> U8:
    return np.ones((2 * round(reach_px) + 1,) * 2, np.uint8)


def _smoothed(excess_k: F32, is_sky: Bools, lens: Lens) -> F32:
    """Blur over the sky alone, so that cloud does not seem to thin towards the skyline."""
    sigma_px = lens.px(_BLUR_DEG)
    size = (2 * round(2 * sigma_px) + 1,) * 2
    smooth_k = cv2.GaussianBlur(excess_k, size, sigma_px)
    if not is_sky.all():
        sky_share = cv2.GaussianBlur(is_sky.astype(np.float32), size, sigma_px)
        np.divide(smooth_k, sky_share, out=smooth_k, where=is_sky)
    return np.asarray(smooth_k, np.float32)


def _find_bodies(
    smooth_k: F32, needed_k: F32, basins: Basins, before: U8, lens: Lens, sky_px: int
) -> _Bodies:
    index, peaks = basins.index, basins.peaks
    area_px, peak_k = np.bincount(index.ravel()), smooth_k.take(peaks)
    low_k, outline_k = _two_levels(smooth_k.ravel(), index.ravel(), peaks)
    leniency = np.where(_were_clouds(before.take(peaks).tolist()), KEEP_SHARE, 1.0)
    is_even = peak_k - low_k < leniency * needed_k.take(peaks)
    least_deg2 = np.where(peak_k < leniency * THICK_K, _LEAST_THIN_DEG2, _LEAST_THICK_DEG2)
    is_scrap = area_px < leniency * least_deg2 * lens.px(1) ** 2
    is_cloud = ~is_scrap & ~(is_even & (area_px > MOST_OF_VIEW * sky_px))
    is_cloud[0] = False
    is_cloud &= is_cloud.cumsum() <= _MAX_CLOUDS

    outlines_k = np.array([outline_k, outline_k - _OUTLINE_LEEWAY * (outline_k - low_k)], np.float32)
    outlines_k[:, is_even], outlines_k[:, ~is_cloud] = -np.inf, np.inf
    was_body = cv2.erode(before, _square(lens.px(_FLANK_DEG))) > SHEET
    is_above = smooth_k >= outlines_k.take(index + len(peaks) * was_body)
    count, found = cv2.connectedComponents(is_above.view(np.uint8))
    parts = found.astype(np.intp)
    has_peak = np.zeros(count, bool)
    has_peak[parts.take(peaks[is_cloud])] = True
    return _Bodies(pixels=has_peak.take(parts), is_cloud=is_cloud, is_scrap=is_scrap)


def _were_clouds(owners: list[int]) -> list[bool]:
    """Say which peaks were clouds, given their last owners. Of each owner's peaks, only the highest was."""
    highest = {owner: basin for basin, owner in reversed(list(enumerate(owners))) if basin}
    return [owner > SHEET and highest.get(owner) == basin for basin, owner in enumerate(owners)]


@kernel
def _two_levels(values_k: F32, index: Indices, peaks: Indices) -> tuple[F64, F64]:
    """Return the mean of each basin's lower part, and its outline, by Ridler and Calvard's iteration.

    It starts between the mean and the peak. From the mean, it would part a wide sheet and miss a small
    cloud in it.
    """
    low_k = np.zeros(len(peaks))
    outline_k = np.full(len(peaks), np.inf)  # So the first pass finds the mean.
    for _ in range(1 + _OUTLINE_PASSES):
        sums_k, counts = np.zeros((len(peaks), 2)), np.zeros((len(peaks), 2))
        for pixel, basin in enumerate(index):
            is_upper = int(values_k[pixel] >= outline_k[basin])
            sums_k[basin, is_upper] += values_k[pixel]
            counts[basin, is_upper] += 1
        for basin, peak in enumerate(peaks):
            high_k = sums_k[basin, 1] / counts[basin, 1] if counts[basin, 1] else values_k[peak]
            low_k[basin] = sums_k[basin, 0] / counts[basin, 0] if counts[basin, 0] else high_k
            outline_k[basin] = low_k[basin] + _OUTLINE_SHARE * (high_k - low_k[basin])
    return low_k, outline_k


def _lies_in_sheet(basins: Basins, bodies: _Bodies, rest: Bools, mask: U8, before: U8, lens: Lens) -> Bools:
    """Say for each basin whether its rest is too wide for a fringe."""
    is_clear = mask == CLEAR
    if not is_clear.any():
        return ~bodies.is_scrap
    count, pixels = len(basins.peaks), np.flatnonzero(rest)
    index = basins.index.take(pixels)
    width_px = _distance_px(bodies.pixels, pixels) + _distance_px(is_clear, pixels)
    radius_px = np.sqrt(np.bincount(basins.index[bodies.pixels], minlength=count) / np.pi)
    fringe_px = np.maximum(lens.px(_FRINGE_DEG), _FRINGE_RADII * radius_px * basins.is_alone)
    is_wide = width_px > fringe_px[index] * np.where(before.take(pixels) == SHEET, _FRINGE_KEPT, 1)
    wide_px, rest_px = np.bincount(index, is_wide, count), np.bincount(index, minlength=count)
    lies_in_sheet: Bools = (wide_px > _WIDE_SHARE * rest_px) & ~bodies.is_scrap
    return lies_in_sheet


def _distance_px(targets: Bools, pixels: Indices) -> F64:
    """Return how far some pixels are from the nearest target: very far, if there is none."""
    return np.asarray(
        cv2.distanceTransform((~targets).view(np.uint8), cv2.DIST_L2, 3).take(pixels), np.float64
    )
