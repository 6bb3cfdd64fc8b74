"""What the weather thread asks of each kind of live station."""

from collections.abc import Generator
from threading import Event
from typing import NamedTuple, Protocol

from skyseg_daemon.errors import SkysegError
from skyseg_daemon.weather.readings import Reading

_CLOCK_SLACK_S = 300.0


class StationError(SkysegError):
    """Why a station gives no reading. Neither text ever holds a URL, a key or the words of a web reply."""

    def __init__(self, cause: str, remedy: str, retry_after_s: float = 0.0) -> None:
        super().__init__(cause)
        self.remedy = remedy
        self.retry_after_s = retry_after_s


class BadMessageError(ValueError):
    """One message is damaged. The next may well be whole."""


class AgedReading(NamedTuple):
    """A reading as it arrives."""

    reading: Reading
    age_s: float = 0.0
    caveat: StationError | None = None
    """A doubt that does not prevent its use."""
    is_pyranometer_only: bool = False
    """Whether its source has no thermometer, so that the lack of a temperature is no fault."""
    row_interval_s: float = 0.0
    """For a table, how far apart the rows of its irradiance are."""


Messages = Generator[AgedReading | StationError | BadMessageError, None, None]


class Station(Protocol):
    """A source of live readings. Making one touches no device."""

    @property
    def retry_s(self) -> tuple[float, float]:
        """The first and the longest pause before connecting again."""

    def listen(self, stop: Event) -> Messages:
        """Connect, and yield readings and passing troubles until stopped.

        Raises:
            StationError: The connection is given up, to be made anew after a pause.
        """


def dated(reading: Reading, now_s: float) -> AgedReading:
    """Give a reading the age that its own time implies."""
    age_s = 0.0 if reading.time_s is None else now_s - reading.time_s
    if age_s >= -_CLOCK_SLACK_S:
        return AgedReading(reading, max(age_s, 0.0))
    caveat = StationError(
        "readings are dated in the future, so their age is counted from their arrival",
        "check both clocks, and set weather.timezone to the zone of the station's",
    )
    return AgedReading(reading, 0.0, caveat)
