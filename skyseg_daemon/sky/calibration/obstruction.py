"""Tell what blocks the view from cloud, before the window or the skyline has had time to learn it.

Something at the air's temperature reads just like fog, so there are only a few signs. It is warmer than any
cloud, it came faster than any cloud, it rose over the whole view without texture, or its edges do not move.
"""

import math

import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.atmosphere import PERCENT, one_per_cent
from skyseg_daemon.physics.radiance import radiance_of
from skyseg_daemon.sky.calibration.observation import Observation
from skyseg_daemon.sky.calibration.pixels import count, grown, quantile
from skyseg_daemon.sky.calibration.variability import Blocks
from skyseg_daemon.support.arrays import Bools

NOTABLE_SHARE = 0.004
"""Less of the view than this is a few bad pixels, and no obstruction."""
BLURRED_EDGE_DEG = 1.7
"""So near the camera, a thing's edge is blurred by this much, and reads cooler."""
DEAD_PCT = 5.0
"""Colder than any sky."""
HOT_PCT = 13.0
"""Above the air's radiance. It is 7 K warmer than the air, which cloud is only in an inversion."""
INVERSION_PCT = 40.0
"""The same for 20 K, which is as strong as an inversion gets."""
HOT_WITHOUT_WEATHER_PCT = 65.0
"""In place of both, allowing for air 25 K warmer than the climate's."""
HOTTEST_SKY_K = 325.0
"""No sky on Earth reads warmer, whatever the air is said to be."""

EDGE_PCT = 1.5
"""A step between two blocks that is this high is an edge."""
EDGE_SHARE = 0.02
"""Of the pairs of blocks. Fewer edges than this may stand still by chance."""
PINNED_SIGMAS = 1.5
"""An edge that has moved by less than this many times its noise has stood still."""
MOST_GROWTH = 0.5
"""Edges that have all grown by more than this share of their height were not there before."""
ARRIVAL_S = 20.0
"""Such edges count if they came within this time, as a passer-by does. Cloud needs longer."""
ARRIVAL_SIGMAS = 2.0
"""They have come where there were none if, on average, all else is under this many times their noise."""
PINNED_SHARE = 0.5
"""If this share of the edges has, they are no cloud's. Once that is known, cloud may come between them."""

FILM_PCT = 10.0
"""A film that has warmed the picture by this much hides the sky."""
FILM_GONE_PCT = 5.0
"""It is gone when the floor is within this of any clear sky."""
FILM_MEMORY_S = 1200.0
"""Dew forms within this time. A slower rise is the camera's drift."""
TEXTURED_MEMORY_S = 120.0
"""A rise is forgotten in this time once something moves in the picture."""
SUDDEN_PCT = 20.0
"""No cloud spreads over an open view and adds this much between two updates..."""
SUDDEN_PCT_PER_S = 0.5
"""...nor more than this for each second between them."""
LID_PCT = 40.0
"""The rise that such a cover is given: it outlasts some minutes of movement, such as a hand's."""


def is_notable(pixels: Bools) -> bool:
    """Say whether some pixels are more than a few bad ones."""
    return count(pixels) > NOTABLE_SHARE * pixels.size


def out_of_range(observation: Observation, hot_pct: float, level_pct: float) -> Bools:
    """Return what is dead or over `hot_pct` above the air, but for the Sun, on a camera of some level."""
    signal_pct, air = observation.signal_pct, observation.air
    limit_pct = PERCENT + (hot_pct + max(level_pct, 0) if air.measured else HOT_WITHOUT_WEATHER_PCT)
    limit_pct = min(limit_pct, float(radiance_of(HOTTEST_SKY_K)) / one_per_cent(air.temp_k))
    odd = ((signal_pct > limit_pct) | (signal_pct < DEAD_PCT)) & observation.in_view
    beside_sun = odd.copy()
    beside_sun[observation.glare.surround] = False
    if not is_notable(beside_sun):
        return beside_sun
    return grown(
        beside_sun if observation.sun.seen else odd, observation.view.lens.whole_px(BLURRED_EDGE_DEG)
    )


def has_pinned_edges(blocks: Blocks, step_noise_pct: float, had_them: bool, elapsed_s: float) -> bool:
    """Say whether the frame's edges have stayed where they were. They may all have faded or grown alike."""
    steps_pct = blocks.residual_pct[1:] - blocks.residual_pct[:-1]
    edges = (np.abs(steps_pct) > EDGE_PCT) & blocks.is_sky[1:] & blocks.is_sky[:-1]
    if count(edges) <= EDGE_SHARE * edges.size or not blocks.was_on_floor.any():
        return False
    steps_pct, change_pct = steps_pct[edges], (blocks.change_pct[1:] - blocks.change_pct[:-1])[edges]
    # Once they are known, the edges of passing cloud may be the most, and give no growth to go by.
    growth = 0.0 if had_them else quantile(change_pct / steps_pct)
    if growth > MOST_GROWTH:
        rest_pct = change_pct - steps_pct * (steps_pct @ change_pct) / (steps_pct @ steps_pct)
        return elapsed_s <= ARRIVAL_S and bool(np.abs(rest_pct).mean() < ARRIVAL_SIGMAS * step_noise_pct)
    pinned = count(np.abs(change_pct - growth * steps_pct) < PINNED_SIGMAS * step_noise_pct)
    return pinned > EDGE_SHARE * edges.size and (had_them or pinned > PINNED_SHARE * len(steps_pct))


class Film(Struct, frozen=True, kw_only=True):
    """Dew, frost or a lid over the whole window: the picture has warmed, and nothing in it has moved."""

    rise_pct: float = 0.0

    @property
    def covers(self) -> bool:
        """Whether it hides the sky."""
        return self.rise_pct >= FILM_PCT

    def update(self, blocks: Blocks, jump_pct: float | None, warmth_pct: float, elapsed_s: float) -> "Film":
        """Return the film after a frame.

        Args:
            blocks: The frame.
            jump_pct: How far the whole picture has moved, or None if its parts have moved differently.
            warmth_pct: How far its floor is above any clear sky.
            elapsed_s: Since the last update.
        """
        was_open = count(blocks.was_on_floor) > count(blocks.is_sky) / 2
        if was_open and blocks.mostly(blocks.change_pct > max(SUDDEN_PCT, SUDDEN_PCT_PER_S * elapsed_s)):
            return Film(rise_pct=LID_PCT)
        if self.covers and warmth_pct < FILM_GONE_PCT:
            return Film()
        if jump_pct is None:
            return Film(rise_pct=self.rise_pct * math.exp(-elapsed_s / TEXTURED_MEMORY_S))
        if self.covers:
            return Film(rise_pct=max(self.rise_pct + jump_pct, FILM_PCT))
        return Film(rise_pct=self.rise_pct * math.exp(-elapsed_s / FILM_MEMORY_S) + jump_pct)
