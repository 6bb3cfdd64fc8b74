"""Tell what blocks the view from cloud, before the window has had time to learn it.

Something at the air's temperature reads just like fog, so there are only a few signs. It is warmer than any
cloud, it came faster than any cloud, it rose over the whole view without texture, or its edges do not move.
"""

import math

import cv2
import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.atmosphere import PERCENT
from skyseg_daemon.sky.calibration.unrest import Blocks
from skyseg_daemon.sky.exposure import Exposure
from skyseg_daemon.sky.scales import CHANGE_S, FAINT_PCT, SPELL_S, VEIL_PCT, count
from skyseg_daemon.sky.sun import radii_px
from skyseg_daemon.support.arrays import Bools

NOTABLE_SHARE = 0.004
"""Less of the view than this is a few bad pixels, and no obstruction."""

_DEAD_PCT = 5.0  # Colder than any sky.
_HOT_PCT = 13.0  # Above the air's radiance: 7 K warmer than the air, which no cloud is.
_HOT_WITHOUT_WEATHER_PCT = 65.0  # The same, allowing for air 25 K warmer than the climate's.
_FILM_PCT = VEIL_PCT / 2
_EDGE_SHARE = 0.02  # Of the pairs of blocks. Fewer edges than this may stand still by chance.


def usable_pixels(exposure: Exposure, level_pct: float) -> Bools:
    """Return the pixels in view, but for those too warm or too cold to be sky, on a camera of some level."""
    signal_pct, aim = exposure.signal_pct, exposure.aim
    hot_pct = _HOT_PCT + max(level_pct, 0) if exposure.air.measured else _HOT_WITHOUT_WEATHER_PCT
    odd = aim.without_halo((signal_pct > PERCENT + hot_pct) | (signal_pct < _DEAD_PCT)) & exposure.in_view
    if count(odd) > NOTABLE_SHARE * odd.size:
        # So near the camera, a thing's edge is blurred and reads cooler.
        side = 2 * round(radii_px(aim.view.lens).core) + 1
        odd = cv2.dilate(odd.view(np.uint8), np.ones((side, side), np.uint8)).view(bool)
    return exposure.in_view & ~odd


def has_pinned_edges(blocks: Blocks, step_noise_pct: float) -> bool:
    """Say whether the frame's edges have stayed where they were. They may all have faded or grown alike."""
    steps_pct = blocks.unexplained_pct[1:] - blocks.unexplained_pct[:-1]
    edges = (np.abs(steps_pct) > FAINT_PCT) & blocks.is_sky[1:] & blocks.is_sky[:-1]
    if count(edges) <= _EDGE_SHARE * edges.size or not count(blocks.was_on_floor):
        return False
    steps_pct, change_pct = steps_pct[edges], (blocks.change_pct[1:] - blocks.change_pct[:-1])[edges]
    moved_pct = change_pct - steps_pct * (steps_pct.dot(change_pct) / steps_pct.dot(steps_pct))
    return cv2.norm(moved_pct, cv2.NORM_L1) < 2 * step_noise_pct * len(moved_pct)


class Film(Struct, frozen=True):
    """Dew, frost or a lid over the whole window: the picture has warmed, and nothing in it has moved."""

    rise_pct: float = 0.0

    @property
    def covers(self) -> bool:
        """Whether it hides the sky."""
        return self.rise_pct >= _FILM_PCT

    def followed(
        self, blocks: Blocks, jump_pct: float, as_a_whole: bool, warmth_pct: float, elapsed_s: float
    ) -> "Film":
        """Return the film after a frame whose floor has jumped, and is `warmth_pct` above any clear sky."""
        was_open = 2 * count(blocks.was_on_floor) > count(blocks.is_sky)
        # No cloud spreads over the whole view and thickens by over half a per cent a second.
        if was_open and blocks.mostly(blocks.change_pct > max(VEIL_PCT, elapsed_s / 2)):
            return Film(2 * VEIL_PCT)
        if self.covers and warmth_pct < _FILM_PCT / 2:
            return Film()
        if not as_a_whole:
            return Film(self.rise_pct * math.exp(-elapsed_s / CHANGE_S))
        if self.covers:
            return Film(max(self.rise_pct + jump_pct, _FILM_PCT))
        return Film(self.rise_pct * math.exp(-elapsed_s / (2 * SPELL_S)) + jump_pct)
