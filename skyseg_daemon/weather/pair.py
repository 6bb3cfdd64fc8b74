"""A weather source and a pyranometer of its own, as one source."""

from collections.abc import Mapping

from msgspec.structs import replace

from skyseg_daemon.records import Pyranometer, Weather, WeatherSource
from skyseg_daemon.settings import Settings

_STAND_IN_AFTER_S = 120.0
"""Once the pyranometer's next reading is this late, the weather source's stands in, if it is newer."""


def with_pyranometer(
    weather: WeatherSource | None, pyranometer: WeatherSource | None, settings: Settings
) -> WeatherSource | None:
    """Put the source of the `pyranometer` section before the weather's own, if the settings have one."""
    return weather if settings.pyranometer is None else _Pair(weather, pyranometer, settings)


class _Pair:
    """A `WeatherSource` whose fault and counters are the weather's alone. Closing it closes both."""

    def __init__(
        self, weather: WeatherSource | None, pyranometer: WeatherSource | None, settings: Settings
    ) -> None:
        assert settings.pyranometer is not None
        self._weather, self._pyranometer, self._section = weather, pyranometer, settings.pyranometer

    @property
    def counters(self) -> Mapping[str, int]:
        return self._weather.counters if self._weather else {}

    @property
    def fault(self) -> str | None:
        return self._weather.fault if self._weather else None

    def latest(self, frame_time_s: float) -> Weather | None:
        if (weather := self._weather.latest(frame_time_s) if self._weather else None) is None:
            return None
        reading = self.pyranometer(frame_time_s)
        is_fresh = reading is not None and reading.age_s <= self._section.stale_after_s
        return replace(weather, irradiance_w_m2=reading.ghi_w_m2 if reading and is_fresh else None)

    def pyranometer(self, frame_time_s: float) -> Pyranometer | None:
        if self._section.source == "none":
            return None
        own = self._pyranometer.pyranometer(frame_time_s) if self._pyranometer else None
        if own and own.age_s <= max(self._section.poll_s, own.averaging_s) + _STAND_IN_AFTER_S:
            return own
        other = self._weather.pyranometer(frame_time_s) if self._weather else None
        return min(filter(None, (own, other)), key=lambda reading: reading.age_s, default=None)

    def close(self) -> None:
        for source in filter(None, (self._weather, self._pyranometer)):
            source.close()
