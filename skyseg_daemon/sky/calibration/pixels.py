"""Small operations on images and masks."""

from typing import cast

import cv2
import numpy as np

from skyseg_daemon.physics.geometry import Point, View
from skyseg_daemon.support.arrays import F32, Bools

Square = tuple[slice, slice]
"""Some rows and columns of an image."""
NOWHERE: Square = slice(0, 0), slice(0, 0)


def square_around(middle: Point, reach_px: float) -> Square:
    """Return the rows and columns within reach of a point. They select nothing if it is too far outside."""
    left, right = round(middle[0] - reach_px), round(middle[0] + reach_px) + 1
    top, bottom = round(middle[1] - reach_px), round(middle[1] + reach_px) + 1
    return slice(max(top, 0), max(bottom, 0)), slice(max(left, 0), max(right, 0))


def bearings_deg(view: View) -> tuple[F32, F32]:
    """Return every pixel's azimuth, from 0 to 360, and its elevation, which is 0 for the ground."""
    rays = view.rotation.astype(np.float32) @ view.lens.rays.reshape(3, -1)
    east, north, up = rays.reshape(view.lens.rays.shape)
    azimuths_deg = cv2.phase(north, east, angleInDegrees=True)
    return cast(F32, azimuths_deg), cast(
        F32, cv2.phase(cv2.magnitude(north, east), np.maximum(up, 0), angleInDegrees=True)
    )


def count(pixels: Bools) -> int:
    """Return how many are set. NumPy's own integer would turn every image that it reaches into float64."""
    return int(np.count_nonzero(pixels))


def quantile(values: F32, share: float = 0.5) -> float:
    """Return the value with a share of the others below it. NumPy's own takes five times as long."""
    rank = int(share * values.size)
    return float(np.partition(values, rank, axis=None)[rank])


def grown(pixels: Bools, reach_px: int) -> Bools:
    """Return a mask with all that is within reach of it, across and down."""
    if not pixels.any():
        return pixels.copy()
    square = np.ones((2 * reach_px + 1, 2 * reach_px + 1), np.uint8)
    return cv2.dilate(pixels.view(np.uint8), square).view(bool)


def blurred(image: F32, reach_px: int) -> F32:
    """Return the mean of all that is within reach of each pixel, across and down."""
    return cast(F32, cv2.blur(image, (2 * reach_px + 1, 2 * reach_px + 1)))


def resampled(image: F32, shape: tuple[int, ...]) -> F32:
    """Return an image's mean over each cell of a coarser grid."""
    return cast(F32, cv2.resize(image, shape[::-1], interpolation=cv2.INTER_AREA))


def patches_by_rim(patches: Bools, rim: Bools, votes: F32, reach_px: int) -> Bools:
    """Return the connected patches for which the votes of the rim, within reach of them, add up to over 0."""
    number, labels = cv2.connectedComponents(patches.view(np.uint8), ltype=cv2.CV_16U)
    nearest = cv2.dilate(labels, np.ones((2 * reach_px + 1, 2 * reach_px + 1), np.uint8))
    totals = np.bincount(nearest[rim], votes[rim], minlength=number)
    return (totals > 0).take(np.asarray(labels, np.intp)) & patches
