"""Which way each pixel looks.

Directions over the ground are unit vectors (east, north, up). In the camera they are (right, down, forward).
The lens is a pinhole.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skyseg_daemon.support.arrays import F32, F64

Point = tuple[float, float]
"""(x, y) in a frame."""


@dataclass(frozen=True)
class Lens:
    """A pinhole camera whose axis passes through the middle of the frame."""

    shape: tuple[int, int]
    """Rows and columns."""
    fov_deg: float
    """Across the longer side."""

    @cached_property
    def focal_px(self) -> float:
        """The focal length."""
        return max(self.shape) / 2 / math.tan(math.radians(self.fov_deg) / 2)

    @cached_property
    def centre(self) -> tuple[float, float]:
        """The axis, as (x, y)."""
        return (self.shape[1] - 1) / 2, (self.shape[0] - 1) / 2

    @cached_property
    def rays(self) -> F32:
        """Every pixel's direction in the camera, with shape (3, rows, columns)."""
        y, x = np.indices(self.shape)
        rays = np.stack([x - self.centre[0], y - self.centre[1], np.full(self.shape, self.focal_px)])
        return np.asarray(rays / np.linalg.norm(rays, axis=0), np.float32)

    def px(self, angle_deg: float) -> float:
        """Return the length in pixels of a small angle near the axis."""
        return self.focal_px * math.radians(angle_deg)

    def whole_px(self, angle_deg: float) -> int:
        """Return that length as a whole number, and at least 1."""
        return max(round(self.px(angle_deg)), 1)

    def ray(self, x: float, y: float) -> tuple[float, float, float]:
        """Return the direction in the camera of a point in the frame."""
        right, down = x - self.centre[0], y - self.centre[1]
        length = math.hypot(right, down, self.focal_px)
        return right / length, down / length, self.focal_px / length

    def contains(self, x: float, y: float) -> bool:
        """Say whether a point lies in the frame."""
        return -0.5 <= x < self.shape[1] - 0.5 and -0.5 <= y < self.shape[0] - 0.5


class View:
    """A lens, pointed. Azimuth runs clockwise from north; roll is the zenith's bearing from the top."""

    def __init__(self, lens: Lens, elevation_deg: float, azimuth_deg: float, roll_deg: float = 0.0) -> None:
        self.lens = lens
        self.elevation_deg = elevation_deg
        self.azimuth_deg = azimuth_deg
        sin_e, cos_e = math.sin(math.radians(elevation_deg)), math.cos(math.radians(elevation_deg))
        sin_a, cos_a = math.sin(math.radians(azimuth_deg)), math.cos(math.radians(azimuth_deg))
        self.rotation: F64 = np.array(
            [
                [cos_a, sin_e * sin_a, cos_e * sin_a],
                [-sin_a, sin_e * cos_a, cos_e * cos_a],
                [0.0, -cos_e, sin_e],
            ]
        )
        """Takes a direction in the camera to the same direction over the ground."""
        if roll_deg:
            self.rotation = self.rotation @ _unrolling(roll_deg)

    @classmethod
    def through(
        cls, lens: Lens, x: float, y: float, elevation_deg: float, azimuth_deg: float, roll_deg: float = 0.0
    ) -> "View":
        """Return the view in which the point (x, y) has the given elevation and azimuth."""
        right, down, forward = _unrolling(roll_deg) @ lens.ray(x, y) if roll_deg else lens.ray(x, y)
        rise = math.sin(math.radians(elevation_deg)) / math.hypot(down, forward)
        pitch = math.asin(max(-1.0, min(1.0, rise))) + math.atan2(down, forward)
        turn = math.atan2(right, down * math.sin(pitch) + forward * math.cos(pitch))
        return cls(lens, math.degrees(pitch), (azimuth_deg - math.degrees(turn)) % 360, roll_deg)

    @cached_property
    def sin_elevation(self) -> F32:
        """The sine of every pixel's elevation."""
        up = self.rotation[2].astype(np.float32)
        return np.asarray(up @ self.lens.rays.reshape(3, -1)).reshape(self.lens.shape)

    def direction(self, x: float, y: float) -> F64:
        """Return the direction over the ground of a point in the frame."""
        return self.rotation @ self.lens.ray(x, y)

    def project(self, direction: F64) -> tuple[float, float] | None:
        """Return where a direction over the ground falls, in the frame or not; None if behind the camera."""
        right, down, forward = (direction @ self.rotation).tolist()
        if forward <= 0:
            return None
        scale = self.lens.focal_px / forward
        return self.lens.centre[0] + scale * right, self.lens.centre[1] + scale * down


def _unrolling(roll_deg: float) -> F64:
    """Return the rotation that takes a direction in a rolled camera to the same in a level one."""
    sin, cos = math.sin(math.radians(roll_deg)), math.cos(math.radians(roll_deg))
    return np.array([[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, 1.0]])


def direction_of(elevation_deg: float, azimuth_deg: float) -> F64:
    """Return the unit vector (east, north, up) with this elevation and azimuth."""
    elevation, azimuth = math.radians(elevation_deg), math.radians(azimuth_deg)
    level = math.cos(elevation)
    return np.array([level * math.sin(azimuth), level * math.cos(azimuth), math.sin(elevation)])
