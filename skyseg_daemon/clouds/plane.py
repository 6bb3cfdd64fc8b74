"""The plane that a cloud layer moves in.

A *place* in a layer is (east, north) of the imager, divided by the layer's height, so it depends on the
direction alone. A layer's *drift* is its velocity in that unit: speed over height, per second. One camera
measures drift without knowing the height, and one drift holds for the whole layer, whatever the perspective.

Pixels and places are related by homographies: 3×3 matrices that act on (x, y, 1), up to scale.
"""

from functools import lru_cache
from typing import TypeVar, cast

import cv2
import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from skyseg_daemon.physics.geometry import Lens, View
from skyseg_daemon.support.arrays import F32, F64, U8

Pair = tuple[float, float]
STILL: Pair = 0.0, 0.0
"""The drift of cloud that stands still over the ground."""

_Picture = TypeVar("_Picture", F32, U8)


class Plane(Struct, frozen=True):
    """How the pixels of one frame lie on any cloud layer."""

    time_s: float
    from_pixels: F64
    """Its third coordinate is positive above the horizon."""
    to_pixels: F64
    """Its third coordinate is positive in front of the camera."""

    @classmethod
    def of(cls, view: View, time_s: float, step: int = 1) -> "Plane":
        """Return the plane of a view, or of its picture shrunk by averaging squares of `step` pixels."""
        to_pixels, to_rays = _camera_matrices(view.lens, step)
        return cls(time_s, from_pixels=view.rotation.dot(to_rays), to_pixels=to_pixels.dot(view.rotation.T))

    def carry(self, drift: Pair, other: "Plane") -> F64:
        """Return the homography from a pixel here to the same air's pixel in another frame."""
        east, north = (part * (other.time_s - self.time_s) for part in drift)
        homography: F64 = other.to_pixels.dot(((1, 0, east), (0, 1, north), (0, 0, 1))).dot(self.from_pixels)
        return homography


@lru_cache(maxsize=4)
def _camera_matrices(lens: Lens, step: int) -> tuple[F64, F64]:
    """Return the matrix from directions in the camera to pixels, and its inverse."""
    focal, (x, y) = lens.focal_px / step, ((middle + 0.5) / step - 0.5 for middle in lens.centre)
    to_pixels = np.array([[focal, 0, x], [0, focal, y], [0, 0, 1]])
    return to_pixels, np.linalg.inv(to_pixels)


def project(homography: F64, points: ArrayLike) -> F64:
    """Map points, whose last axis is (x, y). A place behind the camera or below the horizon gives NaN."""
    mapped = np.dot(points, homography[:, :2].T) + homography[:, 2]
    scale = mapped[..., 2:]
    projected: F64 = mapped[..., :2] / np.where(scale > 0, scale, np.nan)
    return projected


def carried(picture: _Picture, carry: F64) -> _Picture:
    """Return an earlier picture as it would lie now, given the homography from now to then.

    Labels are taken from the nearest pixel, and are 0 where the air was out of view. Kelvins are
    interpolated, and are NaN there.
    """
    method, outside = (cv2.INTER_NEAREST, 0.0) if picture.dtype == np.uint8 else (cv2.INTER_LINEAR, np.nan)
    flags, size = method | cv2.WARP_INVERSE_MAP, picture.shape[::-1]
    return cast(_Picture, cv2.warpPerspective(picture, carry, size, flags=flags, borderValue=(outside,)))


def distances_px(shape: tuple[int, ...], x: float, y: float) -> F64:
    """Return how far each pixel of a small picture is from a point."""
    return np.asarray(np.hypot(np.arange(shape[1]) - x, np.arange(shape[0])[:, None] - y))
