"""Find each quantity's column and unit in a table: from the settings, the header, or else the values."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.units import (
    AIR_TEMP_C,
    CELSIUS,
    FAHRENHEIT,
    FRACTION,
    KELVIN,
    MMHG,
    PERCENT,
    PRESSURE_HPA,
    UNITS,
    W_M2,
    PressureKind,
    Quantity,
    Unit,
    unit_named,
)
from skyseg_daemon.physics.air import dew_point_c, pressure_ratio
from skyseg_daemon.settings.weather import Column, Columns
from skyseg_daemon.weather.readings import USUAL_SEA_LEVEL_HPA, Reading, checked, within
from skyseg_daemon.weather.tables import headers
from skyseg_daemon.weather.tables.files import is_pyranometer_folder
from skyseg_daemon.weather.tables.layout import UnitOrigin
from skyseg_daemon.weather.tables.sheet import (
    Sheet,
    is_unit,
    number_and_unit,
    unit_system,
    unit_system_column,
)
from skyseg_daemon.weather.tables.times import Cells

_GIRASOL_NAMES = ("timestamp", "temperature", "dew_point", "atmospheric_pressure", "wind_direction")
_GIRASOL_COLUMNS = ["time", "air temp °C", "dew point °C", "sea level pressure mmHg", "", "", "rh %"]
_USCRN_ROW = r"\d{5} (\d{8} \d{4} ){2}"
_UNNAMED_ARCHIVES = {  # By their width: how a row begins, and the names of some columns, counted from 1.
    48: (  # NOAA's SURFRAD.
        r"\d{4}( \d+){5} \d+\.\d{3} ",
        {1: "year", 3: "month", 4: "day", 5: "hour UTC", 6: "minute", 9: "ghi W/m²", 39: "air temp °C"}
        | {41: "humidity %", 47: "station pressure hPa"},
    ),
    23: (_USCRN_ROW, {2: "date UTC", 3: "hhmm UTC", 9: "air temp °C", 11: "ghi W/m²", 16: "humidity %"}),
    38: (_USCRN_ROW, {2: "date UTC", 3: "hhmm UTC", 9: "air temp °C", 14: "ghi W/m²", 27: "humidity %"}),
}
_LEGEND = r"[ :=.–-]+([^\W\d].*?|\d-?m .*?)((?: ?[(\[][^()\[\]]*[)\]])+| \S+$)"
"""What follows a column's name in a legend: its meaning, then brackets or a last word with its unit."""
_RULE = r"(?i)(?:all )?(\w+?)s? (?:are |is )?(?:in|units?:?) (.+?)\.?"
_SEA_LEVEL_NAMES = ("PressureIn", "PressurehPa", "Bar")
"""What Weather Underground and Davis call their reduced pressure."""
_AGREES_K, _DISAGREES_K = 0.6, 1.2
"""How far a dew point is from the one that temperature and humidity give, in the right and a wrong unit."""

Values = Sequence[float | None]


@dataclass(frozen=True, slots=True)
class Series:
    """What could hold a quantity: a wide table's column, or one sensor's rows in a long table."""

    name: str
    """As the file spells it."""
    meaning: str
    """With all that the file says of it, such as its unit."""
    cells: Sequence[str]
    """A sample."""
    column: int
    sensor: tuple[str, ...] = ()

    @property
    def is_empty(self) -> bool:
        """Whether its sample has no value."""
        return all(number_and_unit(cell)[0] is None for cell in self.cells)

    def stated_unit(self, quantity: Quantity) -> Unit | None:
        """Return the unit in its name or its cells."""
        in_cells = next(filter(None, (number_and_unit(cell)[1] for cell in self.cells)), "")
        return headers.unit_in(self.meaning, quantity) or unit_named(quantity, in_cells)


def girasol_names(sheet: Sheet, rows: Cells, mapping: Columns, folder: Path) -> list[str] | None:
    """Return the columns' names if this is one of the Girasol data set's tables, which need no header."""
    if sheet.width == 2 and is_pyranometer_folder(folder) and not headers.quantities_in(sheet.names):
        return ["time", "ghi"]
    if sheet.width not in (7, 8) or isinstance(mapping.of("air_temp").name, int):
        return None
    in_mmhg = any(within(MMHG.convert(number_and_unit(row[3])[0]), (900, 1090)) for row in rows)
    if in_mmhg and (not sheet.names or tuple(name.lower() for name in sheet.names[:5]) == _GIRASOL_NAMES):
        return [*_GIRASOL_COLUMNS, *sheet.names[7:8], ""][: sheet.width]
    return None


def archive_names(sheet: Sheet, row: Sequence[str]) -> list[str]:
    """Return the columns' names if a table with no header is laid out as a known archive's, or else none."""
    start, names = _UNNAMED_ARCHIVES.get(sheet.width, ("", {}))
    is_known = names and not sheet.names and re.match(start, " ".join(row))
    return [names.get(n, f"column {n}") for n in range(1, sheet.width + 1)] if is_known else []


def meanings_of(sheet: Sheet, row: Sequence[str], notes: Sequence[str]) -> list[str]:
    """Return each column's name with what a legend, the archive's convention or a first row adds to it."""
    spelled = headers.convention_of(sheet.bare_names).names
    names = [
        spelled[bare] + name.removeprefix(bare) if bare in spelled else _explained(bare, name, notes)
        for bare, name in zip(sheet.bare_names, sheet.names, strict=False)
    ]
    for n, cell in enumerate(row[: len(names)]):
        if unit_named("irradiance", unit := number_and_unit(cell)[1]):  # A name as vague as `Solar` needs it.
            names[n] += f" ({unit})"
        elif n and is_unit(cell) and re.search("(?i)unit|uom", names[n]):
            names[n - 1] += f" ({cell})"
    return names


def with_unit_system(names: list[str], sheet: Sheet, rows: Cells) -> list[str]:
    """Add the units that weewx's code stands for, if the table has one."""
    if (at := unit_system_column(sheet)) is None:
        return names
    if (system := next(filter(None, (unit_system(row[at]) for row in rows)), None)) is None:
        raise InputError("its usUnits is none of weewx's unit systems: 1, 16 or 17")
    degrees, pressure = system["air_temp"], system["pressure"]
    return [
        f"{name} {degrees if headers.is_temperature(name) else pressure * headers.mentions(name, 'pressure')}"
        for name in names
    ]


def find_series(series: Sequence[Series], mapping: Columns) -> dict[Quantity, list[Series]]:
    """Choose where each quantity is, and add its ties. A pyranometer may have a table of its own."""
    names, meanings = [each.name for each in series], [each.meaning for each in series]
    empty = {n for n, each in enumerate(series) if each.is_empty}

    def find(quantity: Quantity) -> list[int]:
        if (at := mapped(mapping.of(quantity), names)) is not None:
            return [at]
        return headers.find_columns(
            meanings, quantity, empty, are_sensors=any(each.sensor for each in series)
        )

    found: dict[Quantity, list[int]] = {}
    errors: dict[Quantity, InputError] = {}
    for quantity in UNITS:
        try:
            found[quantity] = find(quantity)
        except InputError as error:
            found[quantity], errors[quantity] = [], error
    errors.pop("irradiance", None)  # The mapping may be meant for another table.
    has_air = found["air_temp"] or any(headers.offers(name, "air_temp") for name in meanings)
    if errors and (has_air or not found["irradiance"]):
        raise next(iter(errors.values()))
    return {quantity: [series[at] for at in places] for quantity, places in found.items() if places}


def mapped(column: Column | None, names: Sequence[str]) -> int | None:
    """Return the column that the settings name, if they name one."""
    if column is None or column.name is None:
        return None
    if isinstance(column.name, int):
        if column.name > len(names):
            raise InputError(f"weather.columns names column {column.name}, but there are {len(names)}")
        return column.name - 1
    for spellings in (names, [re.sub(r"\s*[(\[].*", "", name) for name in names]):
        for fold in (str.strip, str.casefold):
            found = [n for n, name in enumerate(spellings) if fold(name) == fold(column.name)]
            if len(found) > 1:
                raise InputError(f"two columns are named {column.name!r}: give its number as the name")
            if found:
                return found[0]
    raise InputError(f"weather.columns names {column.name!r}, which is not among {', '.join(names[:20])}")


def pressure_kind(chosen: Series, series: Sequence[Series], mapping: Columns) -> PressureKind | None:
    """Return which kind of pressure a column holds, if anything says."""
    if mapping.pressure and mapping.pressure.kind:
        return mapping.pressure.kind
    if chosen.meaning in _SEA_LEVEL_NAMES:
        return "sea-level"
    named = headers.pressure_kind_in(chosen.meaning)
    kinds = {
        headers.pressure_kind_in(each.meaning) for each in series if headers.offers(each.meaning, "pressure")
    }
    return "station" if named is None and kinds == {None, "sea-level"} else named


def find_units(
    chosen: dict[Quantity, Series], series: Sequence[Series], mapping: Columns, altitude_m: float
) -> dict[Quantity, tuple[Unit, UnitOrigin]]:
    """Take each unit from the settings, the header or the cells, and failing those from the values."""
    values: dict[Quantity, list[float | None]] = {}
    said: dict[Quantity, Unit | None] = {}
    for quantity in UNITS:
        own = chosen.get(quantity, Series("", "", (), 0))
        values[quantity] = [number_and_unit(cell)[0] for cell in own.cells]
        said[quantity] = unit_named(quantity, mapping.of(quantity).unit or "") or own.stated_unit(quantity)
    humidity = said["humidity"] or _humidity_unit(values["humidity"])
    others = {
        headers.unit_in(each.meaning, "air_temp") for each in series if headers.is_temperature(each.meaning)
    }
    air = said["air_temp"] or _temperature_unit(
        values["air_temp"] or values["dew_point"],
        values["dew_point"] if values["air_temp"] else [],
        [humidity.convert(value) for value in values["humidity"]],
        {unit for unit in (*others, said["dew_point"]) if unit},
    )
    pressure = said["pressure"] or _pressure_unit(values["pressure"], altitude_m)
    if air is None or pressure is None:
        raise unknown_unit("pressure" if air else "air_temp" if "air_temp" in chosen else "dew_point")
    units = air, said["dew_point"] or air, humidity, pressure, said["irradiance"] or W_M2
    return {
        quantity: (unit, "set" if mapping.of(quantity).unit else "stated" if said[quantity] else "assumed")
        for quantity, unit in zip(UNITS, units, strict=True)
    }


def _explained(bare: str, name: str, notes: Sequence[str]) -> str:
    """Apply a line such as `Temperature Units: c`, `All pressures in mbar` or `T = Temperature (0.1 °C)`."""
    meant = [quantity for quantity in UNITS if headers.mentions(name, quantity)]
    for note in (re.sub(r"^\d+\. ", "", note) for note in notes if bare):
        if unit := re.fullmatch(rf"(?i){re.escape(bare)} units?[ :=]+(.+)", note):
            return f"{name} ({unit[1]})"
        first = re.fullmatch(
            rf"({re.escape(bare)}) (\S+) (.+)", note
        )  # The unit may come before the meaning.
        line = first.expand(r"\1 \3 (\2)") if first and is_unit(first[2]) else note
        legend = re.match(re.escape(bare) + _LEGEND, line, re.IGNORECASE if len(bare) > 1 else 0)
        if legend and (legend[2].endswith((")", "]")) or is_unit(legend[2])):
            agreed = [quantity for quantity in meant if headers.mentions(legend[1], quantity)]
            if not agreed or headers.is_elsewhere(legend[1]):
                return legend[0][len(bare) :]
            return f"{name} ({stated.name})" if (stated := headers.unit_in(legend[0], agreed[0])) else name
    for rule in filter(None, (re.fullmatch(_RULE, note) for note in notes)):
        if any(headers.offers(rule[1], each) and unit_named(each, rule[2]) for each in meant):
            return name if headers.unit_in(name, meant[0]) else f"{name} ({rule[2]})"
    return name


def unknown_unit(quantity: Quantity) -> InputError:
    """Return the error for a unit that cannot be worked out."""
    return InputError(
        f"nothing says the unit of {quantity}: set weather.columns.{quantity}.unit "
        f"to one of {', '.join(UNITS[quantity])}"
    )


def _humidity_unit(values: Values) -> Unit:
    """Tell fractions from percentages: no air stays under 1 %."""
    positive = [value for value in values if value is not None and value > 0]
    return FRACTION if positive and max(positive) <= 1.05 else PERCENT


def _temperature_unit(air: Values, dew: Values, humidity_pct: Values, others: set[Unit]) -> Unit | None:
    """Find the unit by the values' size, by Magnus's formula, or from the table's other temperatures."""
    possible = _possible(air, [CELSIUS, FAHRENHEIT, KELVIN], AIR_TEMP_C)
    if len(possible) <= 1:
        return possible[0] if possible else CELSIUS  # With no possible value, any unit gives none.
    misfits = {unit: _dew_point_misfit_k(unit, air, dew, humidity_pct) for unit in possible}
    best, second = sorted(possible, key=misfits.__getitem__)[:2]
    has_tenths = all(any(value % 1 for value in values if value) for values in (air, dew))
    disagrees_k = min(_DISAGREES_K, 2 * misfits[best] + 0.3) if has_tenths else _DISAGREES_K
    if misfits[best] < _AGREES_K and disagrees_k < misfits[second] < math.inf:
        return best
    return next(iter(others)) if len(others) == 1 else None


def _pressure_unit(values: Values, altitude_m: float) -> Unit | None:
    """Find the unit by the values' size. Only the site's height tells mmHg from hPa."""
    units = list(UNITS["pressure"].values())
    lowest, highest = USUAL_SEA_LEVEL_HPA
    ratio = pressure_ratio(altitude_m)
    usual = {
        *_possible(values, units, (lowest, highest)),
        *_possible(values, units, (lowest * ratio, highest * ratio)),
    }
    possible = list(usual) or _possible(values, units, (500, PRESSURE_HPA[1])) or units[:1]
    return possible[0] if len(possible) == 1 else None


def _possible(values: Values, units: Sequence[Unit], limits: tuple[float, float]) -> list[Unit]:
    """Return the units that bring about as many of the values within the limits as any does."""
    counts = [sum(within(unit.convert(value), limits) is not None for value in values) for unit in units]
    return [unit for unit, count in zip(units, counts, strict=True) if count > max(counts) / 2]


def _dew_point_misfit_k(unit: Unit, air: Values, dew: Values, humidity_pct: Values) -> float:
    misfits = []
    for row in zip(air, dew, humidity_pct, strict=False):
        air_c, dew_c, humidity, *_ = checked(Reading(unit.convert(row[0]), unit.convert(row[1]), row[2]))
        if air_c is not None and dew_c is not None and humidity is not None:
            misfits.append(abs(dew_point_c(air_c, humidity) - dew_c))
    return median(misfits) if misfits else math.inf
