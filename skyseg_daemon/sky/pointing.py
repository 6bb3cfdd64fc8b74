"""Which way the camera points, from the Sun's place in the frame and the sky's rise towards the horizon."""

import math

import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.air import Air
from skyseg_daemon.physics.atmosphere import model_atmosphere
from skyseg_daemon.physics.geometry import Lens, View, direction_of
from skyseg_daemon.settings.site import Mount
from skyseg_daemon.sky.scales import FAINT_PCT
from skyseg_daemon.sky.sun import (
    CORE_DEG,
    Point,
    could_hold_sun,
    find_spot,
    radii_px,
    square_around,
)
from skyseg_daemon.support.arrays import F32, Bools

POINTING_ERROR_DEG = 8.0
"""How far from where it should be a working mount may have the Sun."""

_STANDS_OUT_K, _FAINT_K = 25.0, 5.0  # A dim Sun's contrast: anywhere near its place, and exactly on it.
_SEARCH_STEP_DEG = 15  # Of the elevations and rolls that are tried on a sky that does not fit.
_ZENITH_DEG, _TURN_DEG = 90, 360


class Aim(Struct, frozen=True):
    """The camera's pointing in one frame, and the Sun's place in it."""

    view: View
    place: Point | None
    """Where the Sun is seen, or else expected, in the frame or not. None if it has set or is far behind."""
    seen: bool = False
    """Whether it stands out."""
    bright: bool = False
    """Whether it is behind thin cloud at most."""

    @property
    def position(self) -> Point | None:
        """The Sun's place, if that is in the frame."""
        return self.place if self.place and self.view.lens.contains(*self.place) else None

    def without_halo(self, pixels: Bools) -> Bools:
        """Return some pixels, less those that the Sun's halo reaches when it shines."""
        pixels = pixels.copy()
        if self.position:
            pixels[square_around(self.position, radii_px(self.view.lens).halo)] = False
        return pixels


class Pointing(Struct):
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

    def aim(self, temp_k: F32, lens: Lens, mount: Mount, elevation_deg: float, azimuth_deg: float) -> Aim:
        """Look for the Sun where the mount should have it, given where it stands in the sky."""
        if mount.elevation_deg is None:
            place, seen, bright = self._follow_sun(temp_k, lens, lens.centre, lens.fov_deg)
            if self.parked_deg is not None:
                return Aim(View(lens, self.parked_deg, azimuth_deg, self.roll_deg), None)
            return Aim(
                View.through(lens, *place, elevation_deg, azimuth_deg, self.roll_deg), place, seen, bright
            )
        view = View(lens, mount.elevation_deg, mount.azimuth_deg)
        nominal = view.project(direction_of(elevation_deg, azimuth_deg)) if elevation_deg > 0 else None
        if nominal is None or math.dist(nominal, lens.centre) > 2 * max(lens.shape):
            return Aim(view, None)
        return Aim(view, *self._follow_sun(temp_k, lens, nominal, 2 * POINTING_ERROR_DEG))

    def check_gradient(
        self, aim: Aim, sun_deg: float, air: Air, rays: F32, sky_pct: F32, warmest_level_pct: float
    ) -> bool:
        """Try a tracker's other pointings on a still sky, and say whether one has been adopted.

        Args:
            aim: The pointing that has been assumed.
            sun_deg: The Sun's elevation.
            air: The air at the ground.
            rays: Directions in the camera, one to a column.
            sky_pct: What is seen along them.
            warmest_level_pct: How far above its model clear sky can be. An overcast is flat too, but warmer.
        """
        lens = aim.view.lens

        def misfits_pct(views: list[View]) -> F32:
            ups = np.array([view.rotation[2] for view in views], np.float32)
            model_pct = model_atmosphere(air, ups @ rays).clear_pct
            too_warm = sky_pct.mean() - model_pct.mean(axis=1) > warmest_level_pct
            rise, seen = model_pct - model_pct.mean(axis=1, keepdims=True), sky_pct - sky_pct.mean()
            gain = (rise @ seen / ((rise * rise).sum(axis=1) + 1)).clip(0.5, 2)
            return np.where(too_warm, np.inf, np.abs(seen - gain[:, None] * rise).mean(axis=1))

        (assumed_pct,) = misfits_pct([aim.view])
        if assumed_pct < FAINT_PCT / 2 and not self.is_astray:
            return False
        parks = () if aim.seen else range(_SEARCH_STEP_DEG, _ZENITH_DEG + 1, _SEARCH_STEP_DEG)
        rolls = range(0, _TURN_DEG, _SEARCH_STEP_DEG) if aim.seen else [0]
        trials = [(None, roll) for roll in rolls] + [(park, 0) for park in parks]
        place = aim.place or lens.centre
        found_pct = misfits_pct(
            [
                View(lens, park, 0) if park else View.through(lens, *place, sun_deg, 0, roll)
                for park, roll in trials
            ]
        )
        # The mount is given the benefit of the doubt: another pointing must fit twice as well.
        found_pct[0] /= 2
        best = int(found_pct.argmin())
        to_beat_pct = assumed_pct if best == 0 else assumed_pct / 2
        is_better = found_pct[best] < min(to_beat_pct, FAINT_PCT)
        if not is_better or trials[best] == (self.parked_deg, self.roll_deg):
            return False
        self.parked_deg, self.roll_deg = trials[best]
        return True

    def _follow_sun(
        self, temp_k: F32, lens: Lens, nominal: Point, widest_deg: float
    ) -> tuple[Point, bool, bool]:
        """Look near the last sighting first. The fainter a spot, the nearer it must be to be the Sun."""
        right, down = self.sun_offset_px or (0, 0)
        expected = nominal[0] + right, nominal[1] + down
        spot = find_spot(temp_k, lens, expected, CORE_DEG if self.sun_offset_px else POINTING_ERROR_DEG)
        if not (spot and spot.is_bright) and could_hold_sun(temp_k):
            other = find_spot(temp_k, lens, nominal, widest_deg)
            spot = other if other and other.is_bright else spot
        if spot is None:
            return expected, False, False
        place = spot.x, spot.y
        if spot.is_bright:
            self.sun_offset_px = spot.x - nominal[0], spot.y - nominal[1]
            self.is_off_centre = math.dist(place, nominal) > lens.px(POINTING_ERROR_DEG)
            self.is_sun_missing, self.parked_deg = False, None
            return place, True, True
        if self.sun_offset_px is None:
            seen = spot.contrast_k > _STANDS_OUT_K
            return place if seen else expected, seen, False
        # A dim Sun is pulled aside by the cloud's own texture, so the last bright one gives its place.
        is_on_its_place = math.dist(place, expected) < radii_px(lens).core / 2
        return expected, spot.contrast_k > (_FAINT_K if is_on_its_place else _STANDS_OUT_K), False
