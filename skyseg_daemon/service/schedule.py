"""Where the settings have the camera look, and when a tracker's night will end."""

from collections.abc import Callable

from skyseg_daemon.physics.ephemeris import sun_position_deg
from skyseg_daemon.settings import Settings

_MINUTE_S = 60
_SEARCH_STEP_S = 300
_SEARCH_S = 2 * 86_400


def pointing_deg(settings: Settings, time_s: float | None) -> tuple[float, float] | None:
    """Return the elevation and azimuth of a fixed mount or, for a tracker, of the Sun at a Unix time."""
    mount = settings.mount
    if mount.elevation_deg is not None:
        return mount.elevation_deg, mount.azimuth_deg % 360
    if time_s is None:
        return None
    elevation_deg, azimuth_deg = sun_position_deg(settings.site, time_s)
    return round(elevation_deg, 1), round(azimuth_deg, 1)


class Dawn:
    """Finds the end of a night, and remembers it, since the status asks every second."""

    def __init__(self) -> None:
        self._holds_s = (0.0, 0.0)
        self._dawn_s: float | None = None

    def after(self, time_s: float, is_night: Callable[[float], bool]) -> float | None:
        """Return the first whole minute of the next day; None if that is over two days away."""
        if not self._holds_s[0] <= time_s < self._holds_s[1]:
            start_s = int(time_s // _MINUTE_S * _MINUTE_S)
            steps_s = range(start_s, start_s + _SEARCH_S, _SEARCH_STEP_S)
            self._dawn_s = next((float(at_s) for at_s in steps_s if not is_night(at_s)), None)
            while self._dawn_s is not None and self._dawn_s > time_s + _MINUTE_S:
                if is_night(self._dawn_s - _MINUTE_S):
                    break
                self._dawn_s -= _MINUTE_S
            self._holds_s = time_s, self._dawn_s or time_s + _SEARCH_S / 2
        return self._dawn_s
