"""Which pixels of a frame show sky: not the skyline, not what is too warm, and not what the window hides."""

from msgspec import Struct

from skyseg_daemon.sky.calibration.clear_sky import LEVEL
from skyseg_daemon.sky.calibration.decomposition import OPAQUE
from skyseg_daemon.sky.calibration.observation import Observation
from skyseg_daemon.sky.calibration.obstruction import HOT_PCT, INVERSION_PCT, out_of_range
from skyseg_daemon.sky.calibration.skyline import Look, swayed_into, within_sway
from skyseg_daemon.sky.calibration.state import Calibration
from skyseg_daemon.support.arrays import F32, Bools

INVERSION_SUN_DEG = 10.0
"""With the Sun under this elevation, the air aloft is often warmer than the station's."""
INVERSION_S = 180.0
"""With a higher Sun, it is once something warmer has been in view for this long without standing."""


class Visibility(Struct, frozen=True, kw_only=True):
    """What is in the way, in one frame."""

    look: Look
    near_skyline: Bools
    """Within the sway of what is known to stand."""
    is_hot: Bools
    """Warmer than cloud is without an inversion, and no part of the skyline."""
    is_judged: Bools
    """What the calibration looks at. It includes what is hot or hidden by the window, which may change."""
    is_sky: Bools


def visibility_of(prior: Calibration, observation: Observation, clear_pct: F32) -> Visibility:
    """Sort the pixels of a frame, given about what its clear sky would read."""
    look, lens = Look.at(observation, clear_pct), observation.view.lens
    standing = prior.skyline.standing(look) & (not observation.pointing.is_astray)
    near_skyline = within_sway(standing, lens)
    level_pct = float(prior.clear_sky.mean[LEVEL])
    is_odd = out_of_range(observation, HOT_PCT, level_pct)
    is_never_sky = out_of_range(observation, INVERSION_PCT, level_pct) if is_odd.any() else is_odd
    may_be_sky = observation.in_view & ~standing & ~is_never_sky
    is_hot = may_be_sky & ~near_skyline & is_odd
    is_sky = may_be_sky & (prior.window.opacity <= OPAQUE)
    is_inversion = observation.sun.elevation_deg < INVERSION_SUN_DEG or prior.inversion_s >= INVERSION_S
    return Visibility(
        look=look,
        near_skyline=near_skyline,
        is_hot=is_hot,
        is_judged=may_be_sky & ~swayed_into(near_skyline, look.is_solid, lens),
        is_sky=is_sky if is_inversion else is_sky & ~is_hot,
    )
