"""Work out a weather table's layout from its two ends and the settings."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC
from itertools import islice, pairwise
from statistics import median_low

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.text import NotTextError
from skyseg_daemon.parsing.times import (
    DateOrder,
    DateOrderError,
    NoZoneError,
    date_order_of,
    needs_date_order,
    possible_times,
    zone_named,
)
from skyseg_daemon.parsing.units import Quantity
from skyseg_daemon.parsing.zones import AmbiguousTimeError, fixed_zone
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.weather import Columns
from skyseg_daemon.weather.tables import columns, headers, sensors
from skyseg_daemon.weather.tables.columns import Series
from skyseg_daemon.weather.tables.files import Section, TableFile
from skyseg_daemon.weather.tables.layout import Field, Layout
from skyseg_daemon.weather.tables.sheet import (
    Sheet,
    find_sheet,
    notes_in,
    number_and_unit,
    unit_system_column,
)
from skyseg_daemon.weather.tables.times import Cells, TimeColumns, time_columns
from skyseg_daemon.weather.tables.zones import zone_in_file_name, zone_in_header, zone_in_notes

SAMPLE_LINES = 300
_STATION_ROWS, _MAX_STATIONS = 20, 5000
_WANTED: dict[Quantity, str] = {
    **dict.fromkeys(("dew_point", "humidity", "pressure"), "of the air outdoors"),
    "irradiance": "all the sunlight on level ground",
}


class NoWeatherError(InputError):
    """A table holds no weather, which does no harm beside others that do."""


def read_layout(file: TableFile, settings: Settings) -> Layout:
    """Make out a table from its two ends, or raise an `InputError` that names the setting it needs."""
    lines = list(islice(file.lines(), SAMPLE_LINES))
    with naming_faults_of(file):
        return _layout(file, lines, settings)


@contextmanager
def naming_faults_of(file: TableFile) -> Iterator[None]:
    """Begin each `InputError` with the table's name."""
    try:
        yield
    except DateOrderError as error:
        raise InputError(f"{file}: {error}: set weather.date_order to day-first or month-first") from None
    except InputError as error:
        raise type(error)(f"{file}: {str(error).removeprefix(f'{file}: ')}") from None


def no_air_temperature(names: Sequence[str]) -> str:
    """Say that none of these columns was taken for the air's temperature."""
    shown = ", ".join(map(repr, names[:12]))
    return f"no column is named as the air's temperature ({shown}): set weather.columns.air_temp.name"


def _body(file: TableFile, sheet: Sheet) -> Iterator[list[str]]:
    file.check_size()
    return sheet.whole_rows(islice(file.lines(), sheet.header_lines, None))


def _layout(file: TableFile, lines: list[str], settings: Settings) -> Layout:
    mapping = settings.weather.columns
    sheet = find_sheet(lines, mapping)
    if headers.is_own_export(sheet.bare_names):
        raise NoWeatherError("skyseg wrote it, so it is not read as weather")
    tail = file.tail()[-SAMPLE_LINES // 3 : -1] if len(lines) == SAMPLE_LINES else []
    sample = lines[sheet.header_lines :] + tail
    if not (rows := list(sheet.whole_rows(sample))):
        raise InputError(
            f"its rows do not have the {sheet.width} columns of its header: "
            "is a comma both separator and decimal mark?"
        )
    footer = [
        line for line in sample[-30:] if re.match(r"#|[^\W\d]", line) and not any(sheet.whole_rows([line]))
    ]
    inherited = file.notes if isinstance(file, Section) else ()
    notes = (*sheet.notes, *notes_in(footer, sheet.separator), *inherited)
    if known := columns.archive_names(sheet, rows[0]):
        sheet = replace(sheet, names=known, bare_names=known)
    names, meanings, mapping = _names(file, sheet, rows, notes, mapping)
    time = time_columns(names, rows, columns.mapped(mapping.date, names), columns.mapped(mapping.time, names))
    _check_times(time, names, rows)

    rows = [row for row in rows if re.search(r"\d", time.text(row))] or rows  # Not a row of totals.
    value_at, sensor_columns = sensors.long_columns(names, meanings, rows, time, mapping)
    if sensors.station_columns(names):
        rows += _other_stations(file, sheet, sensors.station_columns(names), rows)
    station = sensors.choose_station(
        names, rows, time, settings.weather.station, is_long=bool(sensor_columns)
    )
    rows = [row for row in rows if station is None or row[station[0]] == station[1]]
    if sensor_columns:
        own_rows = (row for row in _body(file, sheet) if station is None or row[station[0]] == station[1])
        series = sensors.series_of(own_rows, names, value_at, sensor_columns)
        mapping = sensors.by_sensor(mapping, names, value_at, series)
    else:
        series = [Series(name, meanings[at], [row[at] for row in rows], at) for at, name in enumerate(names)]
    found = columns.find_series(series, mapping)
    chosen, left = {quantity: best for quantity, (best, *_) in found.items()}, _left(series, found)
    fields = _fields(chosen, series, left, mapping, settings.site.altitude_m)
    kind = columns.pressure_kind(chosen["pressure"], series, mapping) if "pressure" in chosen else None

    order = settings.weather.date_order or _date_order(file, sheet, time, rows, meanings)
    layout = Layout(
        sheet=sheet,
        time=time,
        zone=None,
        order=order,
        fields=fields,
        pressure_kind=kind,
        sensor_columns=sensor_columns,
        station=station,
        names=[each.name for each in series],
        unit_system_at=unit_system_column(sheet),
        doubts=tuple(_doubts(found, fields)),
        left=left,
    )
    layout = _with_zone(layout, file, rows, notes, settings)
    if not any(moments for _, moments in layout.timed(sample)):
        possible_times(time.text(rows[0]), layout.zone, order)  # Raises if it is ambiguous.
        raise InputError(f"no row has a time that can be read: the first is {sample[0][:60]!r}")
    return _with_interval(layout, sample)


def _check_times(time: TimeColumns, names: Sequence[str], rows: Cells) -> None:
    if all(re.fullmatch(r"\d[.,]\d{1,6}E\+?(09|12)", time.text(row), re.IGNORECASE) for row in rows):
        raise InputError(f"a spreadsheet has rounded its times to {time.text(rows[0])}: save them in full")
    if (at := time.parts.get("whole")) is not None and names[at]:
        twins = [n for n, name in enumerate(names) if re.sub(r"[._ ]\d$", "", name) == names[at]]
        if any(row[n] not in ("", row[at]) for row in rows for n in twins):
            raise InputError("it holds several tables side by side, each with its own times: save them apart")


def _names(
    file: TableFile, sheet: Sheet, rows: Cells, notes: Sequence[str], mapping: Columns
) -> tuple[list[str], list[str], Columns]:
    """Return the columns' names as written and as meant, and the mapping that applies to them."""
    if known := columns.girasol_names(sheet, rows, mapping, file.path.parent):
        is_for_another_station = mapping.of("air_temp").name not in (None, *sheet.bare_names)
        if is_for_another_station or len(known) == 2:
            return known, known, Columns()
        return sheet.bare_names[: sheet.width] or known, known, mapping
    if sheet.names:
        meanings = columns.with_unit_system(columns.meanings_of(sheet, rows[0], notes), sheet, rows)
        return sheet.bare_names[: sheet.width], meanings, mapping
    if not any(isinstance(mapping.of(quantity).name, int) for quantity in ("air_temp", "irradiance")):
        raise InputError(
            "it has no header, and is not laid out as a known archive is: with one line for each time, "
            "give each column's number, as in weather.columns.air_temp: {name: 2, unit: degC}"
        )
    return [""] * sheet.width, [""] * sheet.width, mapping


def _other_stations(file: TableFile, sheet: Sheet, places: Sequence[int], rows: Cells) -> Iterator[list[str]]:
    """Yield some rows of each station that the table's ends do not show, as they often follow one another."""
    cuts = [line for _, line in file.cuts()]
    counts = Counter({tuple(row[at] for at in places): _STATION_ROWS for row in rows})
    for row in sheet.whole_rows(cuts) if cuts else _body(file, sheet):
        counts[station := tuple(row[at] for at in places)] += 1
        if counts[station] <= _STATION_ROWS and len(counts) <= _MAX_STATIONS and all(station):
            yield row


def _left(series: Sequence[Series], found: dict[Quantity, list[Series]]) -> dict[Quantity, str]:
    """For each quantity that was not found, tell of a column that resembles it."""
    taken = [best for best, *_ in found.values()]
    others = [each for each in reversed(series) if not (each.is_empty or each in taken)]
    return {
        quantity: f"{each.name!r} was left, as it may not be {wanted}: "
        f"if it is, set weather.columns.{quantity}.name"
        for quantity, wanted in _WANTED.items()
        for each in others
        if quantity not in found and headers.resembles(each.meaning, quantity)
    }


def _doubts(found: dict[Quantity, list[Series]], fields: dict[Quantity, Field]) -> Iterator[str]:
    for quantity, (best, *ties) in found.items():
        key, unit = f"weather.columns.{quantity}", fields[quantity].unit
        if ties and not best.is_empty:
            yield f"{best.name!r} is taken as {quantity}, but {ties[0].name!r} could be too: set {key}.name"
        if (stated := best.stated_unit(quantity)) and stated != unit and not stated.is_energy:
            yield f"{best.name!r} states {stated.name}, but is read in {unit.name}, as {key}.unit says"


def _with_interval(layout: Layout, sample: Sequence[str]) -> Layout:
    """Take an energy as summed over the usual time from one of its rows to the next."""
    if (field := layout.fields.get("irradiance")) is None or not field.unit.is_energy or field.is_empty:
        return layout
    rows = ((cells, moments) for cells, moments in layout.timed(sample) if moments and cells[field.column])
    times_s = {moments[0] for cells, moments in rows if layout.sensor_of(cells) == field.sensor}
    if len(times_s) < 2:
        remedy = f"set weather.columns.irradiance.unit to the like of '{field.unit.name} per 10 min'"
        doubt = f"nothing gives the interval of {field.name!r}: {remedy}"
        return replace(layout, doubts=(*layout.doubts, doubt))
    interval_s = round(median_low(later - earlier for earlier, later in pairwise(sorted(times_s))), 3)
    field = field._replace(unit=field.unit.per(interval_s), interval_s=interval_s)
    return replace(layout, fields=layout.fields | {"irradiance": field})


def _fields(
    chosen: dict[Quantity, Series],
    series: Sequence[Series],
    left: dict[Quantity, str],
    mapping: Columns,
    altitude_m: float,
) -> dict[Quantity, Field]:
    has_thermometer = any(
        headers.mentions(each.meaning, "air_temp") and each not in chosen.values() for each in series
    )
    if not (chosen or has_thermometer) and "irradiance" in left:
        raise NotTextError(left["irradiance"])  # So it is skipped, even if alone.
    if not chosen or (has_thermometer and not chosen.keys() & {"air_temp", "irradiance"}):
        raise NoWeatherError(no_air_temperature([each.name for each in series]))
    units = columns.find_units(chosen, series, mapping, altitude_m)
    filled = {
        quantity: {
            (each.sensor, n) for n, cell in enumerate(each.cells) if number_and_unit(cell)[0] is not None
        }
        for quantity, each in chosen.items()
    }
    with_air = filled.get("air_temp", set())
    return {
        quantity: Field(
            name=each.name or f"column {each.column + 1}",
            column=each.column,
            unit=units[quantity][0],
            unit_origin=units[quantity][1],
            sensor=each.sensor,
            is_with_air=bool(with_air & filled[quantity]),
            is_empty=not filled[quantity],
        )
        for quantity, each in chosen.items()
    }


def _with_zone(
    layout: Layout, file: TableFile, rows: Cells, notes: Sequence[str], settings: Settings
) -> Layout:
    """A zone that the file states wins, then the station's in the settings. The site's is an assumption."""
    given = zone_named(settings.weather.timezone)
    local = given or zone_named(settings.site.timezone)
    if not _lacks_zone(layout, rows):
        return replace(layout, zone=local)
    time_names = [layout.sheet.names[at] for at in layout.time.parts.values() if layout.sheet.names]
    try:
        stated = (
            next(filter(None, (zone_in_header(name, local) for name in time_names)), None)
            or zone_in_notes(notes, local, settings.site.longitude)
            or zone_in_file_name(file.path.stem)
            or fixed_zone(headers.convention_of(layout.sheet.bare_names).zone, local)
        )
    except AmbiguousTimeError:
        if given is None:
            raise
        stated = None
    is_assumed = not (stated or given) and layout.time.zone_at is None
    return replace(layout, zone=stated or local, is_zone_assumed=is_assumed)


def _lacks_zone(layout: Layout, rows: Cells) -> bool:
    """Tell whether any of these rows has a time that names no zone."""
    for row in rows:
        try:
            possible_times(layout.time.text(row), None, layout.order)
        except NoZoneError:
            return True
        except AmbiguousTimeError:
            continue
    return False


def _date_order(
    file: TableFile, sheet: Sheet, time: TimeColumns, rows: Cells, names: Sequence[str]
) -> DateOrder | None:
    """Take the order from the header, or read on until a date can only be taken one way."""
    if not any(needs_date_order(time.text(row)) for row in rows):
        return None
    orders: dict[str, DateOrder] = {"md": "month-first", "dm": "day-first", "ym": "year-first"}
    for at in time.parts.values():
        if form := re.search(r"\b([mdy])\1*[-/.]([md])\2*[-/.][dy]+\b", names[at].lower()):
            return orders.get(form[1] + form[2])
    if order := next(filter(None, (date_order_of(time.text(row)) for row in rows)), None):
        return order
    doubtful = None
    for text in map(time.text, _body(file, sheet)):
        if order := date_order_of(text):
            return order
        if doubtful is None:
            try:
                possible_times(text, UTC)
            except AmbiguousTimeError as error:
                doubtful = error if isinstance(error, DateOrderError) else None
    if doubtful:
        raise doubtful
    return None
