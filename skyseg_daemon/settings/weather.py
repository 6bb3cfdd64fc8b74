"""Where weather comes from."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal
from urllib.parse import urlsplit

from msgspec import Meta

from skyseg_daemon.parsing.times import DateOrder
from skyseg_daemon.parsing.units import (
    AIR_TEMP_C,
    DEW_POINT_C,
    PRESSURE_HPA,
    UNITS,
    PressureKind,
    Quantity,
    unit_named,
)
from skyseg_daemon.settings.section import Positive, Section
from skyseg_daemon.settings.site import Site

Preset = Literal["wunderground", "weatherlink-live", "nws", "metar", "open-meteo"]

_NEEDED_BY_SOURCE = {"vaisala": "port", "nmea": "port", "davis": "port", "csv": "path", "fixed": "air_temp_c"}
_NEEDED_BY_PRESET = {
    "weatherlink-live": "url",
    "wunderground": "station",
    "nws": "station",
    "metar": "station",
}


class Column(Section, frozen=True):
    """Where a table or a JSON reply holds one value."""

    name: str | Annotated[int, Meta(ge=1)] | None = None
    """A header, a long table's sensor, a column's number from 1, or a dotted path into JSON."""
    unit: str | None = None


class PressureColumn(Column, frozen=True):
    """A column that may also say which pressure it holds."""

    kind: PressureKind | None = None


class Columns(Section, frozen=True):
    """The mapping for tables whose header does not say, and for JSON without a preset."""

    time: Column | None = None
    date: Column | None = None
    air_temp: Column | None = None
    dew_point: Column | None = None
    humidity: Column | None = None
    pressure: PressureColumn | None = None
    irradiance: Column | None = None

    def __post_init__(self) -> None:
        for quantity, units in UNITS.items():
            unit = self.of(quantity).unit
            if unit is not None and unit_named(quantity, unit) is None:
                raise ValueError(f"the unit of {quantity} is one of {', '.join(units)}, not {unit!r}")

    def of(self, quantity: Quantity) -> Column:
        """Return what is said of one quantity, which may be nothing."""
        return getattr(self, quantity) or Column()


class WeatherSettings(Section, frozen=True):
    """The `weather` section. Keys that the chosen source has no use for are ignored."""

    is_for_sunlight: ClassVar[bool] = False
    """Whether the source is read for its irradiance alone."""

    source: Literal["vaisala", "nmea", "davis", "http", "csv", "fixed", "none"] | None = None
    """Unset: the weather that comes with the frames, if any does."""
    poll_s: Annotated[float, Meta(gt=0, le=86_400)] = 60.0
    stale_after_s: Positive = 1800.0

    port: str | None = None
    baud: Annotated[int, Meta(ge=300, le=921_600)] | None = None
    address: Annotated[str, Meta(pattern=r"^[0-9A-Za-z]\Z")] | Annotated[int, Meta(ge=0, le=9)] | None = None

    url: str | None = None
    preset: Preset | None = None
    station: str | None = None
    api_key: str | None = None
    api_key_file: Path | None = None
    transmitter: Annotated[int, Meta(ge=1, le=8)] | None = None

    path: Path | None = None
    columns: Columns = Columns()
    date_order: DateOrder | None = None
    timezone: str | None = None
    """Of the station's clock, where it is not `site.timezone`."""

    air_temp_c: Annotated[float, Meta(ge=AIR_TEMP_C[0], le=AIR_TEMP_C[1])] | None = None
    dew_point_c: Annotated[float, Meta(ge=DEW_POINT_C[0], le=DEW_POINT_C[1])] | None = None
    humidity_pct: Annotated[float, Meta(gt=0, le=100)] | None = None
    pressure_hpa: Annotated[float, Meta(ge=PRESSURE_HPA[0], le=PRESSURE_HPA[1])] | None = None

    contact: Annotated[str, Meta(pattern=r"^[ -~]{1,200}\Z")] | None = None
    """An e-mail or web address that web services are given, so that they can reach the operator."""

    averaging_s: Annotated[float, Meta(ge=0, le=3600)] | None = None
    """Each irradiance is a mean over this time. Unset: what is usual for the source."""
    delay_s: Annotated[float, Meta(ge=0, le=3600)] | None = None
    """How much older each irradiance is than it seems. Unset: what is usual for the source."""

    def __post_init__(self) -> None:
        Site(0, 0, timezone=self.timezone)  # Checks the name.
        needed = _NEEDED_BY_SOURCE.get(self.source or "")
        if needed and getattr(self, needed) is None:
            raise ValueError(f"`source: {self.source}` needs `{needed}`")
        if self.source == "http":
            self._check_http()
        if (
            (dew_c := self.dew_point_c) is not None
            and self.air_temp_c is not None
            and dew_c > self.air_temp_c
        ):
            raise ValueError("dew_point_c cannot be above air_temp_c")

    def __repr__(self) -> str:
        return f"{type(self).__name__}(source={self.source!r}, ...)"  # The URL and the key are secrets.

    def _check_http(self) -> None:
        unit = unit_named("irradiance", self.columns.of("irradiance").unit or "")
        if unit and unit.is_energy:
            raise ValueError(f"the unit of irradiance needs its interval, as in '{unit.name} per 10 min'")
        is_mapped = self.columns.of("air_temp").name or self.columns.of("irradiance").name
        if self.preset is None and not (self.url and is_mapped):
            raise ValueError(
                "`source: http` needs a `preset`, or a `url` and `columns` that name air_temp or irradiance"
            )
        if self.url is not None:
            if not _is_web_address(self.url):
                raise ValueError("url must look like http://host/path or https://host/path")
        elif needed := _NEEDED_BY_PRESET.get(self.preset or ""):
            if getattr(self, needed) is None:
                raise ValueError(f"`preset: {self.preset}` needs `{needed}`")
            if self.preset == "wunderground" and not (self.api_key or self.api_key_file):
                raise ValueError("`preset: wunderground` needs `api_key_file` or `api_key`")


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
