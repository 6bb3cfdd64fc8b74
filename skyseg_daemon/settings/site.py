"""Where the imager stands and how it points."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from msgspec import Meta

from skyseg_daemon.settings.section import Section


class Site(Section, frozen=True):
    """The place on Earth, in degrees north and east."""

    latitude: Annotated[float, Meta(ge=-90, le=90)]
    longitude: Annotated[float, Meta(ge=-180, le=180)]
    altitude_m: Annotated[float, Meta(ge=-500, le=9000)] = 0.0
    timezone: str | None = None
    """For times that name no zone."""

    def __post_init__(self) -> None:
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (ZoneInfoNotFoundError, ValueError, OSError):
                raise ValueError(f"timezone {self.timezone!r} is not a name like America/Denver") from None


class Mount(Section, frozen=True):
    """A tracker that keeps the Sun in view, or a fixed pointing."""

    type: Literal["sun-tracker", "fixed"] = "sun-tracker"
    min_sun_elevation_deg: Annotated[float, Meta(ge=-90, le=90)] = 10.0
    """Below this it is night for a tracker."""
    min_sky_elevation_deg: Annotated[float, Meta(ge=0, le=80)] = 10.0
    """Pixels below this are not sky."""
    elevation_deg: Annotated[float, Meta(ge=0, le=90)] | None = None
    azimuth_deg: Annotated[float, Meta(ge=-360, le=360)] = 0.0
    skyline: tuple[tuple[float, float], ...] = ()
    """Azimuths and elevations, below which there is no sky. The settings file may name a file of them."""

    def __post_init__(self) -> None:
        if self.type == "fixed" and self.elevation_deg is None:
            raise ValueError("a fixed mount needs elevation_deg")
        if self.type != "fixed" and self.elevation_deg is not None:
            raise ValueError("elevation_deg is for a mount with `type: fixed`")
