"""Which way the camera points in one frame, from the Sun's place in it."""

import math

from msgspec.structs import replace

from skyseg_daemon.physics.geometry import Lens, Point, View, direction_of
from skyseg_daemon.settings.site import Mount
from skyseg_daemon.sky.calibration.pointing import POINTING_ERROR_DEG, Pointing, Sighting
from skyseg_daemon.sky.sun import CORE_DEG, could_hold_sun, find_spot
from skyseg_daemon.support.arrays import F32

STANDS_OUT_K = 25.0
"""A dim spot with this contrast is the Sun, anywhere near its place."""
FAINT_K = 2.5
ON_ITS_PLACE_DEG = 0.85
"""So is one with that contrast, if it is this near to where the Sun last shone brightly."""
FIXED_SEARCH_DEG = 16.0
"""A bright Sun is looked for this far from its place on a fixed mount. Further off, it may be a glint."""
FAR_OUTSIDE = 2.0
"""A Sun that is this many frames' widths from the middle has no bearing on the frame."""


def aim(
    temp_k: F32, lens: Lens, mount: Mount, pointing: Pointing, sun: Sighting
) -> tuple[View, Sighting, Pointing]:
    """Look for the Sun where the mount should have it, given where it stands in the sky.

    Returns:
        The view, the Sun with its place in it, and the pointing with that sighting in it.
    """
    if mount.elevation_deg is None:
        found, pointing = _follow_sun(temp_k, lens, pointing, sun, lens.centre, lens.fov_deg)
        if pointing.parked_deg is not None or found.place is None:
            return View(lens, pointing.parked_deg or 0, sun.azimuth_deg, pointing.roll_deg), sun, pointing
        view = View.through(lens, *found.place, sun.elevation_deg, sun.azimuth_deg, pointing.roll_deg)
        return view, found, pointing
    view = View(lens, mount.elevation_deg, mount.azimuth_deg)
    nominal = (
        view.project(direction_of(sun.elevation_deg, sun.azimuth_deg)) if sun.elevation_deg > 0 else None
    )
    if nominal is None or math.dist(nominal, lens.centre) > FAR_OUTSIDE * max(lens.shape):
        return view, sun, pointing
    return view, *_follow_sun(temp_k, lens, pointing, sun, nominal, FIXED_SEARCH_DEG)


def _follow_sun(
    temp_k: F32, lens: Lens, pointing: Pointing, sun: Sighting, nominal: Point, widest_deg: float
) -> tuple[Sighting, Pointing]:
    """Look near the last sighting first. The fainter a spot, the nearer it must be to be the Sun."""
    right, down = pointing.sun_offset_px or (0, 0)
    expected = nominal[0] + right, nominal[1] + down
    spot = find_spot(temp_k, lens, expected, CORE_DEG if pointing.sun_offset_px else POINTING_ERROR_DEG)
    if not (spot and spot.is_bright) and could_hold_sun(temp_k):
        other = find_spot(temp_k, lens, nominal, widest_deg)
        spot = other if other and other.is_bright else spot
    if spot is None:
        return replace(sun, place=expected), pointing
    place = spot.x, spot.y
    if spot.is_bright:
        sighted = Pointing(
            sun_offset_px=(spot.x - nominal[0], spot.y - nominal[1]),
            is_off_centre=math.dist(place, nominal) > lens.px(POINTING_ERROR_DEG),
            roll_deg=pointing.roll_deg,
        )
        return replace(sun, place=place, seen=True, bright=True), sighted
    if pointing.sun_offset_px is None:
        seen = spot.contrast_k > STANDS_OUT_K
        return replace(sun, place=place if seen else expected, seen=seen), pointing
    # A dim Sun is pulled aside by the cloud's own texture, so the last bright one gives its place.
    least_k = FAINT_K if math.dist(place, expected) < lens.px(ON_ITS_PLACE_DEG) else STANDS_OUT_K
    return replace(sun, place=expected, seen=spot.contrast_k > least_k), pointing
