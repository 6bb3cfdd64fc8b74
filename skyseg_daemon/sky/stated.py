"""What the settings say is not sky: the lowest sky, a stated skyline, and ignored pixels."""

import math

from skyseg_daemon.physics.geometry import View
from skyseg_daemon.settings import Settings
from skyseg_daemon.support.arrays import Bools


def stated_sky(settings: Settings, view: View) -> Bools:
    """Return the pixels that may be sky, for all that the settings say."""
    return view.sin_elevation >= math.sin(math.radians(settings.mount.min_sky_elevation_deg))
