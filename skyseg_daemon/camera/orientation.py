"""Undo the way that the camera is mounted."""

import numpy as np

from skyseg_daemon.settings.camera import CameraSettings
from skyseg_daemon.support.arrays import U16


def upright(pixels: U16, settings: CameraSettings) -> U16:
    """Return a C-contiguous copy of an image, flipped and then turned clockwise as the settings say."""
    flipped = pixels[:: -1 if settings.flip_vertical else 1, :: -1 if settings.flip_horizontal else 1]
    return (np.rot90(flipped, -settings.rotate_deg // 90) if settings.rotate_deg else flipped).copy()


def as_mounted(pixels: U16, settings: CameraSettings) -> U16:
    """Return an upright image as the camera would send it: the inverse of `upright`."""
    turned = np.rot90(pixels, settings.rotate_deg // 90)
    return turned[:: -1 if settings.flip_vertical else 1, :: -1 if settings.flip_horizontal else 1].copy()
