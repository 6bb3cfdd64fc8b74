"""Which of the station's readings to believe.

All brightness is relative to the air's, so one wrong reading would move the whole clear sky.
"""

from msgspec import Struct, structs

from skyseg_daemon.records import Weather

TEMP_STEP_K = 8.0
"""The air may change by this much between any two readings, as it does when a gust front passes."""
DEW_POINT_STEP_K = 15.0
"""The same for the dew point, which a dry line moves further."""
DRIFT_K_PER_S = 10 / 3600
"""And both by this much more with time, which is twice a desert morning's warming."""
CONFIRMATION_S = 600.0
"""Readings that have kept to an unlikely value for this long are believed: the sensor may have been moved."""


class Series(Struct, frozen=True, kw_only=True):
    """Readings of which each could follow from the last."""

    weather: Weather
    """The newest."""
    time_s: float
    """Of the frame that it came with."""
    span_s: float = 0.0
    """From when the first was measured to when the newest was."""

    def continued(self, weather: Weather, time_s: float) -> "Series | None":
        """Return the series with one more reading, or None if no air could give that so soon."""
        last = self.weather
        apart_s = abs((time_s - weather.age_s) - (self.time_s - last.age_s))
        drift_k = DRIFT_K_PER_S * apart_s
        if abs(weather.air_temp_c - last.air_temp_c) > TEMP_STEP_K + drift_k:
            return None
        now_c, last_c = weather.dew_point_c, last.dew_point_c
        if now_c is not None and last_c is not None and abs(now_c - last_c) > DEW_POINT_STEP_K + drift_k:
            return None
        return Series(weather=weather, time_s=time_s, span_s=self.span_s + apart_s)


class WeatherLog(Struct, frozen=True, kw_only=True):
    """The readings that are believed, and any since then that contradict them."""

    believed: Series | None = None
    suspect: Series | None = None

    def update(self, weather: Weather | None, time_s: float) -> "WeatherLog":
        """Take in the reading that came with a frame, if any did."""
        if weather is None:
            return self
        first = Series(weather=weather, time_s=time_s)
        if self.believed is None:
            return WeatherLog(believed=first)
        if believed := self.believed.continued(weather, time_s):
            return WeatherLog(believed=believed)
        suspect = (self.suspect.continued(weather, time_s) if self.suspect else None) or first
        # The very first reading may be the wrong one, so a short series is soon outvoted.
        if suspect.span_s > min(self.believed.span_s, CONFIRMATION_S):
            return WeatherLog(believed=suspect)
        return WeatherLog(believed=self.believed, suspect=suspect)

    def latest(self, time_s: float) -> Weather | None:
        """Return the newest reading that is believed, as old as it is at some time."""
        if self.believed is None:
            return None
        weather = self.believed.weather
        return structs.replace(weather, age_s=weather.age_s + abs(time_s - self.believed.time_s))

    def overturns(self, earlier: "WeatherLog") -> bool:
        """Say whether what an earlier log believed has since been found wrong."""
        now, then = self.believed, earlier.believed
        return now is not None and then is not None and then.continued(now.weather, now.time_s) is None
