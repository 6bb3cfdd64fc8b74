"""How the camera's pointing departs from its mount's, and how the sky's rise to the horizon shows that."""

import numpy as np
from msgspec import Struct, structs

from skyseg_daemon.physics.air import Air
from skyseg_daemon.physics.atmosphere import model_atmosphere
from skyseg_daemon.physics.geometry import Point, View
from skyseg_daemon.support.arrays import F32

POINTING_ERROR_DEG = 8.0
"""How far from where it should be a working mount may have the Sun."""
SEARCH_STEP_DEG = 15
"""Between the elevations and rolls that are tried. The clear sky's terms take up the rest."""
GOOD_FIT_PCT = 0.75
"""A pointing whose clear sky is this near the frame, on average, needs no rival."""
WORST_FIT_PCT = 1.5
"""One that is further off than this explains nothing."""
MOUNT_ADVANTAGE = 2.0
"""Mounts seldom fail, so another pointing must fit this many times as well."""
GAIN_RANGE = (0.5, 2.0)
"""Haze may scale the sky's rise to the horizon by this much."""

_ZENITH_DEG, _TURN_DEG = 90, 360


class Sighting(Struct, frozen=True, kw_only=True):
    """The Sun, in the sky and in one frame."""

    elevation_deg: float
    azimuth_deg: float
    place: Point | None = None
    """Where it is seen, or else expected, in the frame or not. None if it has set or is far behind."""
    seen: bool = False
    """Whether it stands out."""
    bright: bool = False
    """Whether it is behind thin cloud at most."""


class Pointing(Struct, frozen=True, kw_only=True):
    """How the camera's pointing departs from what its mount should give."""

    sun_offset_px: Point | None = None
    """Where the Sun was last seen, right of and below its proper place."""
    is_off_centre: bool = False
    is_sun_missing: bool = False
    """Set when the Sun's place shows clear sky without it, until it is seen again."""
    parked_deg: float | None = None
    """The elevation that the sky's gradient shows, while the Sun is missing."""
    roll_deg: float = 0.0

    @property
    def fault(self) -> str | None:
        """What is wrong with the mount, as a sentence."""
        if self.parked_deg is not None:
            return f"the tracker seems parked: the sky is that of {self.parked_deg:.0f}° up, with no Sun"
        if self.roll_deg:
            return f"the camera seems turned: the zenith lies {self.roll_deg:.0f}° clockwise from the top"
        if self.is_sun_missing:
            return (
                "the Sun is missing from a clear sky: the mount has stalled or moved, or the clock is wrong"
            )
        if self.is_off_centre:
            return f"the Sun is over {POINTING_ERROR_DEG:g}° from its place: the tracker may have stalled"
        return None

    @property
    def is_astray(self) -> bool:
        """Whether the camera is known to look elsewhere than its mount should have it."""
        return self.parked_deg is not None or bool(self.roll_deg)

    def best_fitting(self, view: View, sun: Sighting, sky: "StillSky") -> "Pointing":
        """Return the pointing of a tracker that best explains a still sky: this one, unless it is beaten."""
        (assumed_pct,) = sky.misfits_pct([view])
        if assumed_pct < GOOD_FIT_PCT and not self.is_astray:
            return self
        # With the Sun in view the camera can only have turned. Without it, it may be parked.
        rolls_deg = range(0, _TURN_DEG, SEARCH_STEP_DEG) if sun.seen else [0]
        parks_deg = [] if sun.seen else range(SEARCH_STEP_DEG, _ZENITH_DEG + 1, SEARCH_STEP_DEG)
        place = sun.place or view.lens.centre
        views = [View.through(view.lens, *place, sun.elevation_deg, 0, roll_deg) for roll_deg in rolls_deg]
        views += [View(view.lens, park_deg, 0) for park_deg in parks_deg]
        trials = [structs.replace(self, parked_deg=None, roll_deg=float(roll)) for roll in rolls_deg]
        trials += [structs.replace(self, parked_deg=float(park), roll_deg=0.0) for park in parks_deg]

        misfits_pct = sky.misfits_pct(views)
        misfits_pct[0] /= MOUNT_ADVANTAGE  # The first trial is the mount's own pointing.
        best = int(misfits_pct.argmin())
        to_beat_pct = assumed_pct if best == 0 else assumed_pct / MOUNT_ADVANTAGE
        return trials[best] if misfits_pct[best] < min(to_beat_pct, WORST_FIT_PCT) else self


class StillSky(Struct, frozen=True, kw_only=True):
    """The parts of a frame in which nothing moves."""

    air: Air
    rays: F32
    """Directions in the camera, one to a column."""
    seen_pct: F32
    """What is seen along them."""
    warmest_level_pct: float
    """How far above its model clear sky can be. An overcast is flat like the zenith, but warmer."""

    def misfits_pct(self, views: list[View]) -> F32:
        """Return how far this is from the shape of each view's clear sky, on average."""
        ups = np.array([view.rotation[2] for view in views], np.float32)
        model_pct = model_atmosphere(self.air, ups @ self.rays).clear_pct
        is_too_warm = self.seen_pct.mean() - model_pct.mean(axis=1) > self.warmest_level_pct
        rise = model_pct - model_pct.mean(axis=1, keepdims=True)
        seen = self.seen_pct - self.seen_pct.mean()
        gain = (rise @ seen / ((rise * rise).sum(axis=1) + 1)).clip(*GAIN_RANGE)
        return np.where(is_too_warm, np.inf, np.abs(seen - gain[:, None] * rise).mean(axis=1))
