"""What the names in a table's header mean."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.units import (
    HPA,
    UNITS,
    PressureKind,
    Quantity,
    Unit,
    scale_in,
    sunlight_unit_in,
    unit_named,
)

# Each pattern is matched against single words, in lower case and without accents.
_NAMES: dict[Quantity, str] = {
    "air_temp": r"(air|out|outdoor|outside|luft|lucht|aussen)?(temp(erat(ure?|ura|uur))?|tmp)[cfk]?"
    r"|t[acf]?|t(air|amb|out|ext|db)|oat|t2m|drybulb|buitentemp.*",
    "dew_point": r"dew(point|pt|p)?[cfk]?|dwp[tcf]|dpt?|td|tdew|d2m"
    r"|taupunkt.*|dauwpunt.*|daggpunkt.*|rosee|rocio|rugiada|roua",
    "humidity": r"rh|relh|rhum|(rel|out)?hum(id(ity|ite|ade)?)?|humedad|umid(ita|itate|ade)"
    r"|(luft|aussen)?(feucht(e|igkeit)|fuktighet)|(lucht)?vochtigheid",
    "pressure": r"(sealevel)?press?(ure|ion|ione|ao|iune)?|p|bp|baro?(meter|metric|m(abs|rel)?in)?"
    r"|(luft|lucht)?(druc?k|tryck)|m?slp|qnh|qf[ef]|alti(meter|m)?",
    "irradiance": r"ghi|glob(ale?)?|irradia(nce|ncia|nza|tion)|pyrano(meter|metre)?|solar(rad(iation)?)?|srad"
    r"|sol|slr|ssrd|insolation|radia(tion|cion|zione|cao)|shortwave"
    r"|sw(in|d|dn|down)?|rayonnement|(global|solar|sonnenein)?stra[h]?l[ui]ng",
}
_OUTDOORS = (
    r"out(side|doors?)?(temp.*|hum.*)?|aussen.*|buiten.*|ambient|amb|ext(erior|erieure?|erna|ernal)?"
    r"|t(out|amb)"
)
_AIR = r"air.*|luft.*|lucht.*|dry.*|tair|tdb"
_NEUTRAL = (
    r"avg|average|mean|smp|inst(ant.*)?|deg(rees?)?|grad(en)?|[\d.]+|m|meters?|bulb|point|pt|rel(ati[ev]+[ea]?)?"
    r"|atm.*|d[eui]|of|at|hourly|current|value|set|sensor|station|weather|roof|screen|shelter|lgr|sen|s|n"
)
_FLAGS = (
    r"q[cfn]|qcode|flags?|qual.*|kvalitet|status|batt.*|source|uncert.*|code|type|units?|count|attributes"
)
_STATISTICS = r"max.*|min.*|hi|high|low?|std(ev)?|sd|dev|trend|tendency|change|daily|monthly|forecast"
_ELSEWHERE = (
    rf"{_FLAGS}|{_STATISTICS}|in|inside|indoor|innen.*|int(ernal|erior|erieure?|erna)?|.*room|kitchen|office|garage"
    r"|attic|basement|cellar|fridge|freezer|pool|soil|ground|grass|water|panel|cpu|logger|device|heater|wet.*|sky"
    r"|virtual|potential|feels?|apparent|gefuhlte|chill|index|vapou?r|specific|depression|spread|target|2nd"
    r"|enclosure|box|cabinet|housing|case|module|cell|disk|chip|inlet|outlet|pump|tank|leaf|sonic|binnen.*"
)
_NO_MEASUREMENT = rf"{_FLAGS}|zenith|azimuth|elevation|altitude|angle|time|noon|version|index"
_OTHER_LIGHT = (
    rf"{_NO_MEASUREMENT}|{_STATISTICS}|dir(e[ck]t)?|beam|dif(f(use?)?)?|dni|dhi|normal|net|clear(sky)?|cs|clrsky"
    r"|theoretical|pot(ential)?|extra.*|terrestrial|toa|top|atmosphere|up(welling|ward)?|uw|out(going)?|refl.*"
    r"|albedo|long.*|lw|ir|infrared|thermal|uv.*|par|illum.*|a?c?cum.*|today|power|volt.*|current|temp.*"
    r"|poa|gti|tilt.*|array|inclin.*|geneigt.*|vertical|facade|panel|modul.*|rear|back.*|front.*"
    r"|k?lu?x|[mk]?j|k?whr?|btu|u?mol|m?v"
)
_SLOPE = re.compile(r"(?i)plane|track|north|south|east|west|\d[ _]?(deg|°)")
"""These rule a pyranometer out, unless its name also says that it is level."""
_PRESSURE_KINDS: dict[PressureKind, str] = {
    "station": r"station|stn|abs.*|baromabsin|qfe|surface",
    "altimeter": r"alti(meter|m)?|qnh",
    "sea-level": r"sea|sealevel.*|m?slp?|qff|rel(ative?r?)?|barom(rel)?in|reduced",
}
_HEIGHT = re.compile(r"(?<![\d.])(\d+(?:\.\d+)?) ?(c?m|ft|meters?)(?![a-z])")
_SCREEN_HEIGHT_M = 2.0

# These are matched against a whole name, less any zone and format.
_TIME_NAMES = {
    "unix": r"(date ?time|time ?stamp|time|ts|date)? ?(unix|epoch|posix) ?(time( ?stamp)?)? ?(m?s|seconds)?",
    "time": r"(obs |observation |local |valid |reference |end |mess )?(date ?(and )?time|time ?stamp|time"
    r"|period|datum ?(zeit|uhrzeit)|uhrzeit|zeit(stempel|punkt)?|tijd|tid|heure|horodatage|(fecha (y )?)?hora"
    r"|ora|ts|valid|dt|(created|measured|recorded) at|last (changed|updated)|hh ?mm( ?ss)?|hr ?mn|hour minute"
    r"|)( m?s| seconds| local| end| of day| iso.*)?",
    "date": r"(local |obs |observation |mess )?(date|datum|fecha|data|yyyy ?(mm ?dd|ddd)(hh(mm)?)?)( local)?",
    "year": "(obs )?(year|yr|yy|yyyy|jahr|annee|an|ano)",
    "month": "(obs )?(month|mo|mon|mm|m|monat|mois|mes)( of year)?",
    "day": "(obs )?(day|dy|da|dd|d|tag|jour|dia)( of month)?",
    "day_of_year": "doy|day ?(of ?(the )?year|number|no)|julian( day| date)?|([jy]|year) ?day",
    "hour": "(obs |decimal )?(hours?|hrs?|hh( 24)?|h|stunde)( of day)?",
    "minute": "(obs )?(minut(e|es|o|en)|mins?|mi|mn|mm)( of hour)?",
    "second": "(obs )?(seconds?|secs?|ss|sekunde|segundo)",
    "second_of_day": "sec(ond)?s? (of( the)? day|(since|from|after) midnight)",
    "millisecond": "milli ?sec(ond)?s?|msec",
    "zone": r"(time ?zone|tz|zone)( cd| name| id| code)?"
    r"|(time ?zone |tz )?offset( hours| min(utes)?| seconds)?",
}
_ZONE_WORDS = r"\b(?!last)[a-z]{1,2}[sd]t\b|utc|gmt|\b(ces?t|ut|mes?z|local standard( time)?|standard|rtm)\b"


class Convention(NamedTuple):
    """What an archive's documentation says of its files, and the files themselves do not."""

    marks: set[str]
    """Columns by which its files are known."""
    zone: str = ""
    names: dict[str, str] = {}  # noqa: RUF012


_DWD_NAMES = {
    **dict.fromkeys(("TT_TU", "TT_10", "TT"), "air temperature °C"),
    **dict.fromkeys(("RF_TU", "RF_10"), "humidity %"),
    **dict.fromkeys(("TD_10", "TD"), "dew point °C"),
    **dict.fromkeys(("PP_10", "P0"), "station pressure hPa"),
    **dict.fromkeys(("GS_10", "FG_LBERG"), "global irradiation J/cm²"),
    "P": "sea level pressure hPa",
}
_ISD_NAMES = {"TMP": "air temp 0.1 °C", "DEW": "dew point 0.1 °C", "SLP": "sea level pressure 0.1 hPa"}
_FLUX_NAMES = {
    **dict.fromkeys(("TA", "TA_F", "TA_1_1_1"), "air temp °C"),
    **dict.fromkeys(("PA", "PA_F", "PA_1_1_1"), "station pressure kPa"),
    "P": "precipitation",
}
_CONVENTIONS = {
    "Germany's DWD": Convention({"STATIONS_ID", "MESS_DATUM"}, "UTC", _DWD_NAMES),
    "NOAA's Integrated Surface Database": Convention({"REPORT_TYPE", "TMP", "DEW"}, "UTC", _ISD_NAMES),
    "NOAA's Local Climatological Data": Convention({"REPORT_TYPE", "HourlyDryBulbTemperature"}, "LST"),
    "NOAA's buoys": Convention(
        {"WDIR", "ATMP"}, "UTC", {"ATMP": "air temp °C", "PRES": "sea level pressure"}
    ),
    "AmeriFlux and FLUXNET": Convention({"TIMESTAMP_START", "TIMESTAMP_END"}, "LST", _FLUX_NAMES),
    "PVGIS": Convention(
        {"T2m", "WS10m"}, "UTC", {"T2m": "air temp °C", "G(h)": "ghi", "SP": "station pressure"}
    ),
    "ERA5": Convention({"valid_time", "t2m"}, "UTC", {"sp": "station pressure Pa"}),
    "weewx": Convention(
        {"usUnits"}, names={"pressure": "station pressure", "barometer": "sea level pressure"}
    ),
}


def code_of(name: str) -> str:
    """Return a name without its case and spacing, which databases and spreadsheets change."""
    return re.sub(r"[\s_-]", "", name).lower()


def convention_of(names: Sequence[str]) -> Convention:
    """Return what is known of the archive that a header comes from, which may be nothing."""
    written = {code_of(name): name for name in names}
    for known in _CONVENTIONS.values():
        if set(map(code_of, known.marks)) <= written.keys():
            spelled = {
                written[code]: text
                for name, text in known.names.items()
                if (code := code_of(name)) in written
            }
            return known._replace(names=spelled)
    return Convention(set())


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """Split a name like `AirTC_Avg` or `Temperatur Außen(℃)` into plain lower-case words."""
    name = unicodedata.normalize("NFKD", re.sub("Â?[°º]", " ", name[:200]).replace("ß", "ss"))
    name = "".join(letter for letter in name if not unicodedata.combining(letter))
    name = re.sub(
        r"(?i)(?<![a-z])([hk] ?pa|m ?bar|mm ?hg|in ?hg|k?wh?(?=\W*m)|dry.?bulb|rh(?=out|in))|hPa"
        r"|(?<=slr)(kw|mj)",
        lambda u: f" {re.sub('[^a-z]', '', u[0].lower())} ",
        name,
    )
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name).lower()
    return tuple(re.findall(r"[td]2m|2nd|[a-z]+|\d+|%", name))


def unit_in(name: str, quantity: Quantity) -> Unit | None:
    """Return the unit that a header names, if it does."""
    scale, name = scale_in(name)
    words = words_of(name)
    spellings = [word for word in reversed(words[1:]) if word != "bar" or words[-1] == word]
    if quantity == "irradiance":  # As in `SlrkW`, the area may go unsaid.
        stated = sunlight_unit_in(name)[0]
        spellings = [stated.name] if stated else [f"{word}/m2" for word in words if word in ("w", "kw")]
    for word in words:  # As in `tempf` and `baromin`.
        if joined := re.fullmatch(
            r".*(?:temp|temperature|tmp|dewpt|dewpoint|dwp|^t)([cfk])|barom.*(in)", word
        ):
            spellings.append(joined[1] or joined[2])
    unit = next(filter(None, (unit_named(quantity, spelling) for spelling in spellings)), None)
    return unit and unit.scaled(scale)


def pressure_kind_in(name: str) -> PressureKind | None:
    """Return the kind of pressure that a header names, if it does."""
    words = words_of(name)
    return next((kind for kind, pattern in _PRESSURE_KINDS.items() if _any(pattern, words)), None)


def mentions(name: str, quantity: Quantity) -> bool:
    """Tell whether a header has a word for this quantity, of whatever it may be measured."""
    return _any(_NAMES[quantity], words_of(name))


def is_temperature(name: str) -> bool:
    """Tell whether a header names a temperature of anything."""
    return mentions(name, "air_temp") or mentions(name, "dew_point")


def is_elsewhere(text: str) -> bool:
    """Tell whether words such as `Soil temperature` put a quantity anywhere but in the open air."""
    before = takewhile(lambda word: not _any("|".join(_NAMES.values()), [word]), words_of(text))
    return _any(_ELSEWHERE, list(before))


def is_outdoors(name: str) -> bool:
    """Tell whether a sensor's name says that it is outdoors."""
    return _any(f"{_OUTDOORS}|air", words_of(name))


def offers(name: str, quantity: Quantity) -> bool:
    """Tell whether a header could name this quantity outdoors."""
    return _rank(name, quantity) > 0


def resembles(name: str, quantity: Quantity) -> bool:
    """Tell whether a header has a word or a telling unit for this quantity, whether it offers it or not."""
    has_unit = {"irradiance": sunlight_unit_in(name)[0], "pressure": unit_in(name, quantity) == HPA}
    return bool(mentions(name, quantity) or has_unit.get(quantity)) and not _any(
        _NO_MEASUREMENT, words_of(name)
    )


def is_own_export(names: Sequence[str]) -> bool:
    """Know the columns of a table that skyseg wrote, whose irradiance may be its own estimate."""
    return bool({"ghi_source", "thick_fraction", "sun_eta_s"} & set(names))


def quantities_in(names: Sequence[str]) -> int:
    """Count the quantities that a row of names offers."""
    spelled = convention_of(names).names
    return sum(any(offers(spelled.get(name, name), quantity) for name in names) for quantity in UNITS)


def find_columns(
    names: Sequence[str], quantity: Quantity, empty: Collection[int] = (), *, are_sensors: bool = False
) -> list[int]:
    """Return the column that holds a quantity outdoors, then any that ties with it.

    A tie for temperature or moisture is an `InputError`, since the two may differ by any amount.

    Args:
        names: The header.
        quantity: What is wanted.
        empty: The columns in which no value was seen. They are no rivals.
        are_sensors: Whether people chose the names, so that a word such as `balcony` rules nothing out.
    """
    merits = {}
    for at, name in enumerate(names):
        if rank := _rank(name, quantity, are_sensors):
            # An empty outdoor thermometer must not give way to a lesser one, but any barometer will do.
            order = (at not in empty, rank) if quantity == "pressure" else (rank, at not in empty)
            merits[at] = (*order, -_qualifiers(name, quantity), -abs(_height_m(name) - _SCREEN_HEIGHT_M))
    best = [at for at, merit in merits.items() if merit == max(merits.values())]
    same_but_for_unit = len({unit_in(names[at], quantity) for at in best} - {None}) == len(best)
    if same_but_for_unit and quantity != "irradiance":
        return best[:1]
    if len(best) > 1 and not (quantity == "irradiance" or pressure_kind_in(names[best[0]])):
        raise InputError(
            f"{names[best[0]]!r} and {names[best[1]]!r} could both be {quantity}: "
            f"set weather.columns.{quantity}.name"
        )
    return best


def time_parts(names: Sequence[str]) -> dict[str, list[int]]:
    """Return the columns that are named as a `time`, a `date`, a `year` and so on."""
    found: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        words = " ".join(
            words_of(re.sub(r"[(\[]?\b[A-Z][a-z]+/(?!Time|Hora|Heure|Zeit|Uhr)[A-Z]\w+", "", name))
        )
        plain = re.sub(
            rf" ?({_ZONE_WORDS})[ \d]*|(?<!yyyy)(?<!mm)(?<!hh) (yyyy|hh|dd|mm)(\b|mm|dd).*", " ", words
        )
        fitting = [part for part, pattern in _TIME_NAMES.items() if re.fullmatch(pattern, plain.strip())]
        if words == "mm":  # Month and minute differ at most in their case.
            fitting = ["minute" if "hour" in found else "month"]
        if fitting and re.search("[a-z]", words):
            found.setdefault(fitting[0], []).append(at)
    return found


def names_a_time(names: Sequence[str]) -> bool:
    """Tell whether a row of names has one for the time, or for the year and the day."""
    parts = time_parts(names).keys()
    return bool(parts & {"unix", "time", "date"} or ("year" in parts and parts & {"day", "day_of_year"}))


def names_sensor(cell: str) -> bool:
    """Tell whether a long table's cell, such as `sensor.roof_humidity`, has a word for any quantity."""
    return (
        len(cell) > 1 and not re.search(r"\d:\d|^\d{4}", cell) and any(mentions(cell, each) for each in UNITS)
    )


def _any(pattern: str, words: Sequence[str]) -> bool:
    return any(re.fullmatch(pattern, word) for word in words)


def _telling_words(name: str, quantity: Quantity) -> list[str]:
    """Return a name's words without its unit."""
    words = list(
        words_of(
            re.sub(r"(?i)(?<=[(\[])in +(?=\w)|\bin +(?=deg|grad)|above (the )?ground", "", scale_in(name)[1])
        )
    )
    if len(words) > 2 and words[-2] == "in" and unit_named(quantity, words[-1]):  # "Temperature in °C".
        del words[-2]
    return words[:1] + [word for word in words[1:] if not unit_named(quantity, word)]


def _rank(name: str, quantity: Quantity, is_sensor: bool = False) -> int:
    """Say how surely a header names the quantity outdoors, from 0 for not at all."""
    if not mentions(name, quantity):
        return 0
    if quantity == "irradiance":
        return _sunlight_rank(name)
    words = _telling_words(name, quantity)
    if _any(_ELSEWHERE, words):
        return 0
    if quantity == "pressure":
        is_another = is_temperature(name) or (
            _any("p", words) and len(words) > 1 and not unit_in(name, quantity)
        )
        return (
            0
            if is_another
            else {"station": 4, None: 3, "altimeter": 2, "sea-level": 1}[pressure_kind_in(name)]
        )
    if _any("abs.*", words) or (quantity == "air_temp" and mentions(name, "dew_point")):
        return 0
    is_plain = all(re.fullmatch(f"{_NAMES[quantity]}|{_AIR}|{_NEUTRAL}", word) for word in words)
    if _any(_OUTDOORS, words) or (is_plain and _any(_AIR, words)):
        return 3
    if is_plain or _any(_AIR, words):  # Neither `Temp` nor `Air conditioner temp` is surely the better.
        return 2
    return int(quantity != "air_temp" or is_sensor)  # Loggers hold many temperatures that are not the air's.


def _sunlight_rank(name: str) -> int:
    """Prefer a sensor that is named as level, and then power to energy."""
    unit, rest = sunlight_unit_in(name)
    words, is_energy = words_of(rest), bool(unit and "W/" not in unit.name)
    is_level = _any("ghi|horiz.*|level", words)
    is_vague = not _any(
        _NAMES["irradiance"], [word for word in words if word not in ("solar", "sol", "global", "sw")]
    )
    is_sum = _any("energy|sum|tot", words) and not is_energy
    if _any(_OTHER_LIGHT, words) or is_sum or (_SLOPE.search(rest) and not is_level):
        return 0
    if is_vague and not (unit or is_level or _any("rad|in", words)):
        return 0
    return 1 + 2 * (is_level + _any("ghi|glob.*", words)) + (not is_energy)


def _qualifiers(name: str, quantity: Quantity) -> int:
    """Say whether a name is numbered or has an unknown word: `dewpoint1` gives way to `dewpoint`."""
    words = _telling_words(_HEIGHT.sub("", name.lower()) if _HEIGHT.search(name.lower()) else name, quantity)
    known = f"{_NAMES[quantity]}|{_NAMES['air_temp']}|{_OUTDOORS}|{_AIR}|{_NEUTRAL}"
    is_tied = _rank(name, quantity) == 2 and _any(_AIR, words)
    is_telling = quantity in ("air_temp", "dew_point", "humidity") and not is_tied
    return int(is_telling and any(word.isdigit() or not re.fullmatch(known, word) for word in words))


def _height_m(name: str) -> float:
    found = _HEIGHT.search(name.lower())
    return float(found[1]) * {"cm": 0.01, "ft": 0.3048}.get(found[2], 1) if found else _SCREEN_HEIGHT_M
