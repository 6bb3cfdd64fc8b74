"""A frame as a PNG: cloud by its grade, each cloud but a veil outlined, and the Sun ringed."""

import numpy as np

from skyseg_daemon.support.arrays import U8, U16, Bools
from skyseg_daemon.view.png import encode_png
from skyseg_daemon.view.shades import PALETTE, Picture, shades_of

_LONGER_SIDE_PX = 640
_OUTLINE, _SUN, _SUN_EDGE = range(250, 253)  # Shades that no cloud has.
_COLOURS = {_OUTLINE: (255, 122, 69), _SUN: (255, 210, 0), _SUN_EDGE: (11, 18, 32)}
_SUN_RING_PX = 24
_STRIPES_PX = 48


def as_png(picture: Picture, *, is_live: bool) -> bytes:
    """Draw a frame. One that is not live is grey and striped, so that it cannot pass for the sky now."""
    clouds = picture.clouds
    zoom = max(1, _LONGER_SIDE_PX // max(clouds.mask.shape))
    veils = [cloud.label for cloud in clouds.clouds if cloud.veil]
    labels = np.where(np.isin(clouds.labels, veils), 0, clouds.labels)
    shades = shades_of(picture).repeat(zoom, 0).repeat(zoom, 1)
    shades[_rims(labels.repeat(zoom, 0).repeat(zoom, 1))] = _OUTLINE
    if clouds.sun.x is not None and clouds.sun.y is not None:
        _ring(shades, zoom * (clouds.sun.x + 0.5), zoom * (clouds.sun.y + 0.5))
    palette = PALETTE.copy()
    palette[list(_COLOURS)] = list(_COLOURS.values())
    if not is_live:
        palette[:] = palette.mean(axis=1, keepdims=True)
        shades[np.indices(shades.shape).sum(axis=0) % _STRIPES_PX < 3] = _SUN_EDGE
    return encode_png(shades, palette)


def _rims(labels: U16) -> Bools:
    around = np.pad(labels, 2, "edge")
    neighbours = around[4:, 2:-2], around[:-4, 2:-2], around[2:-2, 4:], around[2:-2, :-4]
    rims: Bools = (labels > 0) & np.any([labels != neighbour for neighbour in neighbours], axis=0)
    return rims


def _ring(shades: U8, x: float, y: float) -> None:
    rows, columns = np.ogrid[: shades.shape[0], : shades.shape[1]]
    off_px = np.abs(np.hypot(columns - x, rows - y) - _SUN_RING_PX)
    shades[off_px < 2.5] = _SUN_EDGE
    shades[off_px < 1.5] = _SUN
