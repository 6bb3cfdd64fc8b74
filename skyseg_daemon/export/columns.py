"""The columns of the frame table and the cloud table, for CSV files, pandas and the view's history.

A released column keeps its place, so the later ones follow `flags`. An unknown value is None.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple, Protocol

from msgspec.structs import astuple

from skyseg_daemon.records import FORECAST_LEADS_S, Cloud, Irradiance, Layer, Sun, Weather

_LAYERS = 3
"""As many as the tracker tells apart."""
_FIRST_LEADS_S, _LATER_LEADS_S = FORECAST_LEADS_S[:4], FORECAST_LEADS_S[4:]
_FORMULA = re.compile(r"""(^|[,;|\s])(?=[\s"]*[=+@-])""")
"""Where a spreadsheet would see a formula begin, whichever separator it splits the line at."""


class Findings(Protocol):
    """What a `Result` and the header of a `clouds` message both have."""

    @property
    def sky(self) -> str | None: ...  # noqa: D102
    @property
    def cloud_fraction(self) -> float | None: ...  # noqa: D102
    @property
    def thick_fraction(self) -> float | None: ...  # noqa: D102
    @property
    def sun(self) -> Sun: ...  # noqa: D102
    @property
    def irradiance(self) -> Irradiance | None: ...  # noqa: D102
    @property
    def weather(self) -> Weather | None: ...  # noqa: D102
    @property
    def clouds(self) -> Sequence[Cloud]: ...  # noqa: D102
    @property
    def layers(self) -> Sequence[Layer]: ...  # noqa: D102
    @property
    def flags(self) -> Sequence[str]: ...  # noqa: D102


class Series(NamedTuple):
    """One number for each frame, which has the same name in the frame table and in NetCDF."""

    name: str
    of: Callable[[Findings], Any]
    meaning: str
    units: str
    """As the CF conventions spell them."""


def _cover(lead_s: int) -> Series:
    return Series(
        name=f"sun_cover_probability_{lead_s}s",
        of=lambda found: (found.sun.cover_probability or {}).get(str(lead_s)),
        meaning=f"probability that cloud covers the Sun {lead_s} s later",
        units="1",
    )


def _forecast(name: str, lead_s: int, field: str, meaning: str, units: str = "W m-2") -> Series:
    def of(found: Findings) -> Any:
        return found.irradiance and getattr(found.irradiance.forecast.get(str(lead_s)), field, None)

    return Series(name=f"{name}_{lead_s}s", of=of, meaning=f"{meaning} {lead_s} s later", units=units)


def _band(lead_s: int) -> Iterator[Series]:
    ghi = "of the global horizontal irradiance"
    yield _forecast("ghi_forecast", lead_s, "ghi_w_m2", f"forecast {ghi}")
    yield _forecast("ghi_p10", lead_s, "p10_w_m2", f"10th percentile {ghi}")
    yield _forecast("ghi_p90", lead_s, "p90_w_m2", f"90th percentile {ghi}")


def _course(lead_s: int) -> Iterator[Series]:
    yield _forecast("ghi_mean", lead_s, "mean_ghi_w_m2", "mean global horizontal irradiance until")
    for ramp in "drop", "rise":
        field = f"{ramp}_probability"
        yield _forecast(field, lead_s, field, f"probability of a {ramp} of the clear-sky index until", "1")


def _upwind(lead_s: int) -> Iterator[Series]:
    def series(field: str, meaning: str, units: str) -> Series:
        return Series(
            name=f"upwind_{field}_{lead_s}s",
            of=lambda found: getattr((found.sun.upwind or {}).get(str(lead_s)), field, None),
            meaning=f"{meaning} of the air that reaches the Sun {lead_s} s later",
            units=units,
        )

    yield series("excess_k", "excess over the clear sky", "K")
    yield series("transmittance", "transmittance", "1")
    yield series("in_view", "share in view", "1")


def _layer(rank: int) -> Iterator[Series]:
    def series(field: str, meaning: str, units: str) -> Series:
        def of(found: Findings) -> Any:
            layers = sorted(found.layers, key=lambda layer: -layer.fraction)
            return getattr(layers[rank - 1], field) if rank <= len(layers) else None

        meaning = f"{meaning} of layer {rank}, counting from the one that covers most"
        return Series(name=f"layer_{rank}_{field}", of=of, meaning=meaning, units=units)

    yield series("id", "id", "1")
    yield series("drift_rad_s", "speed over height", "s-1")
    yield series("toward_deg", "heading", "degree")
    yield series("height_m", "height above the imager", "m")
    yield series("fraction", "share of the sky", "1")


SUN_COVER = tuple(map(_cover, (60, 120, 300)))
FIRST_FORECASTS = tuple(series for lead_s in _FIRST_LEADS_S for series in _band(lead_s))
LATER_SERIES = (
    *(series for lead_s in _LATER_LEADS_S for series in _band(lead_s)),
    *(series for lead_s in FORECAST_LEADS_S for series in _course(lead_s)),
    *(series for lead_s in FORECAST_LEADS_S for series in _upwind(lead_s)),
    Series(name="layer_count", of=lambda found: len(found.layers), meaning="number of layers", units="1"),
    *(series for rank in range(1, _LAYERS + 1) for series in _layer(rank)),
)

_FRAME_COLUMNS: dict[str, Callable[[Findings], object]] = {
    "sky": lambda found: found.sky,
    "cloud_fraction": lambda found: found.cloud_fraction,
    "thick_fraction": lambda found: found.thick_fraction,
    "cloud_count": lambda found: len(found.clouds),
    "apparent_elevation": lambda found: found.sun.elevation_deg,
    "apparent_zenith": lambda found: 90 - found.sun.elevation_deg,
    "solar_azimuth": lambda found: found.sun.azimuth_deg,
    "sun_x": lambda found: found.sun.x,
    "sun_y": lambda found: found.sun.y,
    "sun_covered": lambda found: found.sun.covered,
    **{series.name: series.of for series in SUN_COVER},
    "ghi": lambda found: found.irradiance and found.irradiance.ghi_w_m2,
    "ghi_clear": lambda found: found.irradiance and found.irradiance.clear_ghi_w_m2,
    "ghi_source": lambda found: found.irradiance and found.irradiance.source,
    "beam_transmittance": lambda found: found.irradiance and found.irradiance.beam_transmittance,
    **{series.name: series.of for series in FIRST_FORECASTS},
    "temp_air": lambda found: found.weather and found.weather.air_temp_c,
    "temp_dew": lambda found: found.weather and found.weather.dew_point_c,
    "relative_humidity": lambda found: found.weather and found.weather.humidity_pct,
    "pressure": lambda found: (
        found.weather and found.weather.pressure_hpa and 100 * found.weather.pressure_hpa
    ),
    "weather_age_s": lambda found: found.weather and found.weather.age_s,
    "flags": lambda found: " ".join(found.flags),
    **{series.name: series.of for series in LATER_SERIES},
}
"""Where pvlib has a name for a quantity, that name is used, with pvlib's unit: so `pressure` is in Pa."""

_PARTS = {
    "centroid": ("centroid_x", "centroid_y"),
    "bbox": ("bbox_x", "bbox_y", "bbox_width", "bbox_height"),
    "temp_k": ("temp_mean_k", "temp_min_k", "temp_max_k"),
    "velocity_px_s": ("velocity_x_px_s", "velocity_y_px_s"),
}
"""The columns of each field of a cloud that holds several numbers. Any other is a column of its own name."""
_LATER_AT = Cloud.__struct_fields__.index("veil")
_CLOUD_FIELDS = (*Cloud.__struct_fields__[:_LATER_AT], "flags", *Cloud.__struct_fields__[_LATER_AT:])

_WHEN = ("time_utc", "time", "frame")
FRAME_HEADER = (*_WHEN, *_FRAME_COLUMNS)
CLOUD_HEADER = (*_WHEN, *(column for field in _CLOUD_FIELDS for column in _PARTS.get(field, [field])))


def frame_row(time_s: float, name: str, found: Findings) -> list[object]:
    """Return a frame's cell for each column of `FRAME_HEADER`."""
    return [*_when(time_s, name), *(_cell(value_of(found)) for value_of in _FRAME_COLUMNS.values())]


def cloud_rows(time_s: float, name: str, found: Findings) -> list[list[object]]:
    """Return the cells of `CLOUD_HEADER` for each of a frame's clouds, largest first."""
    when = _when(time_s, name)
    return [[*when, *map(_cell, _cloud_values(cloud, found.flags))] for cloud in found.clouds]


def _when(time_s: float, name: str) -> list[object]:
    # With no `T` and no zone, spreadsheets take this for a date.
    utc = datetime.fromtimestamp(time_s, UTC).replace(tzinfo=None).isoformat(" ", "milliseconds")
    return [utc, time_s, _cell(name)]


def _cloud_values(cloud: Cloud, flags: Sequence[str]) -> Iterator[object]:
    respelled = {
        "parents": " ".join(map(str, cloud.parents)),
        "temp_k": astuple(cloud.temp_k),
        "flags": " ".join(flags),
    }
    for field in _CLOUD_FIELDS:
        value = respelled[field] if field in respelled else getattr(cloud, field)
        yield from (value or [None] * len(_PARTS[field])) if field in _PARTS else [value]


def _cell(value: object) -> object:
    """Round a number to four decimals, or a small one to six, and keep text from being a formula."""
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        return round(value, 6 if abs(value) < 0.01 else 4)
    return _FORMULA.sub(r"\1'", value) if isinstance(value, str) else value
