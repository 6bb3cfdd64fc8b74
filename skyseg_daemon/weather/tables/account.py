"""Say what was read from weather tables, and what in their values is in doubt."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from skyseg_daemon.parsing.units import DEW_POINT_SLACK_K
from skyseg_daemon.physics.air import ZERO_CELSIUS_K
from skyseg_daemon.physics.climate import usual_temp_k
from skyseg_daemon.physics.ephemeris import sun_position_deg
from skyseg_daemon.settings.site import Site
from skyseg_daemon.support.arrays import F32, F64
from skyseg_daemon.weather.tables.files import TableFile
from skyseg_daemon.weather.tables.layout import Layout, Rows

_NAMED_FILES = 5
_ORIGINS = {"stated": "", "set": " by the settings", "assumed": " (assumed)"}
_SET_UNIT = "set weather.columns.%s.unit"
_SUN_W_M2 = 1410.0
"""Above the air, at the Earth's nearest."""
_BRIGHTEST, _DIMMEST = 1.2, 0.06
"""As shares of that at noon: what cloud edges hardly ever pass, and what the darkest days reach."""
_FROM_CLIMATE_K = 45.0
"""No weather is so far from what is usual at a site."""


def columns_read(layouts: Mapping[TableFile, Layout]) -> list[str]:
    """Return a line for each set of tables that are read alike, with their columns and units."""
    alike = defaultdict(list)
    for file, layout in layouts.items():
        taken = (
            f"{quantity} from {field.name!r} in {field.unit.name}{_ORIGINS[field.unit_origin]}"
            for quantity, field in layout.fields.items()
        )
        alike[", ".join(taken)].append(str(file))
    return [
        ", ".join(files[:_NAMED_FILES])
        + f" and {len(files) - _NAMED_FILES} more" * (len(files) > _NAMED_FILES)
        + f": {taken}"
        for taken, files in alike.items()
    ]


def review(rows: Rows, layout: Layout, site: Site) -> tuple[Rows, int, list[str]]:
    """Return the rows less any irradiance whose unit is disproved, how many gave nothing, and the doubts."""
    values, fields = rows.values, layout.fields
    skipped, doubts = _gaps(rows, layout)
    discarded = rows.discarded.copy()
    if {"air_temp", "dew_point"} <= values.keys():
        discarded["dew_point"] += int(np.sum(values["dew_point"] > values["air_temp"] + DEW_POINT_SLACK_K))
    if (field := fields.get("air_temp")) and field.unit_origin == "assumed" and _defies_climate(rows, site):
        doubts.append(
            f"in {field.unit.name}, {field.name!r} is no air of this site: {_SET_UNIT % 'air_temp'}"
        )
    if (field := fields.get("irradiance")) and (field.unit_origin == "assumed" or field.interval_s):
        too_bright, too_dim = _against_the_sun(rows, site)
        column, remedy = f"in {field.unit.name}, {field.name!r}", _SET_UNIT % "irradiance"
        if too_bright:
            doubts.append(f"{column} has more light than the Sun gives, so it is left: {remedy}")
            rows = rows._replace(values=values | {"irradiance": np.full_like(values["irradiance"], np.nan)})
            del discarded["irradiance"]
        elif too_dim:
            doubts.append(f"{column} has hardly any light at noon: {remedy}")
    doubts += [
        f"discarded {count} values of {fields[each].name!r} that are no possible {each} in "
        f"{fields[each].unit.name}: check weather.columns.{each}.unit"
        for each, count in (+discarded).items()
    ]
    return rows, skipped, doubts


def _defies_climate(rows: Rows, site: Site) -> bool:
    """Say whether the air is far from the site's climate, as when tenths of a degree pass for kelvin."""
    known = np.flatnonzero(~np.isnan(air_c := rows.values["air_temp"]))
    offs_k = [
        air_c[at] + ZERO_CELSIUS_K - usual_temp_k(site, site.altitude_m, rows.times_s[at])
        for at in known[:: len(known) // 20 + 1]
    ]
    return bool(offs_k) and abs(float(np.median(offs_k))) > _FROM_CLIMATE_K


def _against_the_sun(rows: Rows, site: Site) -> tuple[bool, bool]:
    """Say whether an irradiance is too bright, and too dim. Against noon's Sun, no wrong zone misleads."""
    ghi_w_m2, solar_s = rows.values["irradiance"], rows.times_s + 240 * site.longitude
    days, day_of_row = np.unique(solar_s // 86_400, return_inverse=True)
    noons_deg = [
        sun_position_deg(site, 86_400 * (day + 0.5) - 240 * site.longitude)[0] for day in days.tolist()
    ]
    noon_w_m2 = _SUN_W_M2 * np.sin(np.radians(np.clip(noons_deg, 5, 90)))[day_of_row]
    over = rows.discarded["irradiance"] + int(np.sum(ghi_w_m2 > _BRIGHTEST * noon_w_m2))
    lit = rows.discarded["irradiance"] + int(np.sum(ghi_w_m2 > 0))
    midday = (np.abs(solar_s % 86_400 - 43_200) < 3 * 3600) & (noon_w_m2 > _SUN_W_M2 / 3) & (ghi_w_m2 > 0)
    is_dim = midday.any() and (ghi_w_m2[midday] < _DIMMEST * noon_w_m2[midday]).all()
    return lit > 0 and over >= min(lit, max(3, lit / 4)), bool(is_dim)


def _gaps(rows: Rows, layout: Layout) -> tuple[int, list[str]]:
    """Count the rows that gave nothing, and say what is missing from those with a temperature."""
    known = {quantity: ~np.isnan(values) for quantity, values in rows.values.items()}
    skipped, missing = rows.damaged, []
    if "air_temp" in known:
        together = [
            quantity
            for quantity, field in layout.fields.items()
            if field.is_with_air and quantity != "irradiance"
        ]
        others = [known[quantity] for quantity in known if quantity not in together]
        skipped += int(np.count_nonzero(~np.any([known["air_temp"], *others], axis=0)))
        missing = [
            (quantity, np.count_nonzero(known["air_temp"] & ~known[quantity])) for quantity in together
        ]
    gaps = [f"skipped {skipped} rows without a usable time or air temperature"] if skipped else []
    if clashes := "air_temp" in known and _clashes(rows.times_s, rows.values["air_temp"]):
        gaps.append(
            f"{clashes} rows repeat a time with another air temperature, and the last is used: "
            "check weather.columns.time, weather.timezone and weather.station"
        )
    return skipped, gaps + [
        f"{quantity} is missing or impossible in {count} rows" for quantity, count in missing if count
    ]


def _clashes(times_s: F64, values: F32) -> int:
    """Count the rows whose time another row has too, with another value."""
    known = np.flatnonzero(~np.isnan(values))
    order = known[times_s[known].argsort(kind="stable")]
    return int(np.count_nonzero((np.diff(times_s[order]) == 0) & (np.diff(values[order]) != 0)))
