"""The quantities of weather: their ranges, their units, and the ways that people spell those."""

import re
import unicodedata
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal

from skyseg_daemon.physics.air import ZERO_CELSIUS_K

Quantity = Literal["air_temp", "dew_point", "humidity", "pressure", "irradiance"]
PressureKind = Literal["station", "sea-level", "altimeter"]

AIR_TEMP_C = (-90.0, 65.0)
DEW_POINT_C = (-95.0, 40.0)
DEW_POINT_SLACK_K = 2.0
"""How far rounding and sensor error can put the dew point above the air's temperature."""
HUMIDITY_PCT = (0.1, 105.0)
"""Wet sensors read a little over 100, and dead ones read 0."""
PRESSURE_HPA = (300.0, 1100.0)
IRRADIANCE_W_M2 = (-50.0, 2200.0)
"""A thermopile reads a little below 0 at night, and bright cloud edges can add half to the Sun's 1400."""


@dataclass(frozen=True, slots=True)
class Unit:
    """A way to convert to °C, %, hPa or W/m²."""

    name: str = field(compare=False)
    scale: float = 1.0
    zero: float = 0.0
    is_energy: bool = False
    """Whether it gives J/m², which becomes W/m² only `per` an interval."""

    def convert(self, value: float | None) -> float | None:
        """Return the value in °C, %, hPa or W/m²."""
        return None if value is None or self.is_energy else (value - self.zero) * self.scale

    def scaled(self, factor: float, offset: float = 0.0) -> "Unit":
        """Return the unit whose values, times `factor` and plus `offset`, are in this one."""
        name = f"{factor:.10g} " * (factor != 1) + self.name + f" {offset:+.10g}" * (offset != 0)
        return replace(self, name=name, scale=self.scale * factor, zero=(self.zero - offset) / factor)

    def per(self, interval_s: float) -> "Unit":
        """Return the mean power of an energy that is summed over an interval. Other units stay the same."""
        if not (self.is_energy and interval_s):
            return self
        return Unit(f"{self.name} per {interval_s:g} s", self.scale / interval_s, self.zero)


CELSIUS, FAHRENHEIT, KELVIN = Unit("degC"), Unit("degF", 1 / 1.8, 32), Unit("K", zero=ZERO_CELSIUS_K)
PERCENT, FRACTION = Unit("percent"), Unit("fraction", 100)
HPA, PASCAL, BAR = Unit("hPa"), Unit("Pa", 0.01), Unit("bar", 1000)
INHG, MMHG = Unit("inHg", 33.86389), Unit("mmHg", 1.333224)
W_M2 = Unit("W/m2")


def _by_name(*units: Unit) -> dict[str, Unit]:
    return {unit.name: unit for unit in units}


UNITS: dict[Quantity, dict[str, Unit]] = {
    "air_temp": _by_name(CELSIUS, FAHRENHEIT, KELVIN),
    "dew_point": _by_name(CELSIUS, FAHRENHEIT, KELVIN),
    "humidity": _by_name(PERCENT, FRACTION),
    "pressure": _by_name(HPA, PASCAL, Unit("kPa", 10), BAR, INHG, MMHG, Unit("psi", 68.94757)),
    "irradiance": _by_name(
        W_M2, Unit("kW/m2", 1000), Unit("Wh/m2", 3600, is_energy=True), Unit("J/cm2", 1e4, is_energy=True)
    ),
}
_SPELLINGS = {
    "degC": "c|celsius|centigrade",
    "degF": "f|fahrenheit",
    "K": "k|kelvins?",
    "percent": "%(r?[hf])?|rh%|pct|percents?|perc",
    "fraction": "fraction|frac",
    "hPa": "hpa|mb|mbars?|millibars?|hectopascals?",
    "Pa": "pa|pascals?",
    "kPa": "kpa|kilopascals?",
    "bar": "bars?",
    "inHg": "in|inhg|inch(es)?(hg)?",
    "mmHg": "mm|mmhg|torr",
    "psi": "psia?",
}

_SCALE = re.compile(
    r"""(?ix)
      (?<![\d.,/]) (?: [x×*]\ ?)? (?P<decimal> 0[.,]0*1 ) (?![\d.,]) (?!\ ?c?m\b)  # 0.01 K, but no height
    | (?<![\d.,/]) 1/ (?P<divisor> [1-9]\d* ) (?![\d.,/])                         # 1/64 K
    | (?<![\d.,]) (?: 1e|10\^ ) - (?P<decimals> \d ) \b                           # 1e-2 K
      # °C x 10, but no interval
    | (?: (?<![a-z])x | [×*] | (?<!\d)/ ) \ ? (?P<multiplier> 10+ ) (?![\d.,]|\ ?(?:c?m|min\w*|s|h)\b)
    | (?: (?<=[(\[]) | (?<=\bin\ ) ) (?P<multiple> 10+ ) (?=\ ?(?:pa|k?[jw])\b)   # (10 Pa)
    | \b (?P<word> tenths?|hundredths?|deci|centi(?!grade) ) (?: \ of (?:\ a)? )? (?=\b|kelvin|degree)
    """
)
_SCALE_AND_OFFSET = re.compile(
    r"(?:(?P<factor>\d*[.,]?\d+(?:e[+-]?\d+)?)(?:/(?P<divisor>[1-9]\d*))? ?[x×*]? ?)?(?P<unit>.*?)"
    r"(?:(?<![ms^*]) ?(?P<offset>[+-] ?\d*[.,]?\d+))?"
)
_SUNLIGHT = re.compile(
    r"""(?ix) (?<![a-z])
    (?: (?P<langley> ly|langleys? )
      | (?P<prefix> k|m|kilo|mega|milli )? (?P<amount> w(?:att)?[ .-]?h(?:ou)?r?|w(?:att)?|j(?:oule)?|cal ) s?
        (?=.*(?:/|2|per|sq)) [\s/_.*·(-]* (?:per[\s_]*)? (?:(?:sq(?:uare)?|q)[\s._]*)?
        (?P<length> cm|m|ft ) (?:et(?:er|re)s?)? (?: [\s^*_-]*(?:2|squared|sq) )?
    ) (?![a-z])
    (?: \)? \s* (?: /|per|(?=[a-z]+\^?-1) ) \s* (?P<count> \d+ )? \s*
        (?P<period> s|sec(?:ond)?|min(?:ute)?|h(?:ou)?r?|d(?:ay)? ) s? \b (?:\^?-1)? )?
    """
)
_AMOUNTS = {"W": 1.0, "Wh": 3600.0, "J": 1.0, "cal": 4.184}
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "m": 1e-3}
_AREAS_M2 = {"m": 1.0, "cm": 1e-4, "ft": 0.3048**2}
_PERIODS_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400}


@lru_cache(maxsize=256)
def unit_named(quantity: Quantity, spelling: str) -> Unit | None:
    """Return the unit of this quantity that is spelled like `Deg C`, `℃`, `0.01 W/m2` or `1/64 K`, if any is.

    An offset may follow: in `0.1 degC - 100`, a value of 1200 is 20 °C.
    """
    scale, text = scale_in(_plain(spelling).strip())
    parts = _SCALE_AND_OFFSET.fullmatch(text.strip(" ()[]"))
    if parts is None or (unit := _unscaled_unit(quantity, parts["unit"])) is None:
        return None
    factor, divisor, offset = (
        float(re.sub(",", ".", parts[part] or usual).replace(" ", ""))
        for part, usual in (("factor", "1"), ("divisor", "1"), ("offset", "0"))
    )
    scale *= factor / divisor
    return unit.scaled(scale, offset) if 1e-12 < scale < 1e12 else None


def scale_in(text: str) -> tuple[float, str]:
    """Return the scale that a text gives its unit, which is 1 if it gives none, and the text without it."""
    if (found := _SCALE.search(text)) is None:
        return 1.0, text
    written = found[found.lastgroup or 0].lower().replace(",", ".")
    if found["word"]:
        scale = 0.1 if written.startswith(("tenth", "deci")) else 0.01
    elif found["decimals"]:
        scale = 10.0 ** -int(written)
    else:
        scale = float(written) if found["decimal"] or found["multiple"] else 1 / float(written)
    return scale, f"{text[: found.start()]} {text[found.end() :]}"


def sunlight_unit_in(text: str) -> tuple[Unit | None, str]:
    """Return the power or energy per area that a text states, with no scale, and the text without it."""
    text = re.sub(r"(?<=[a-z]{2})(?<!k)(?=k?[A-Z])", " ", _plain(text))
    if (found := _SUNLIGHT.search(text)) is None:
        return None, text
    written = (found["amount"] or "cal").lower()  # A langley is a calorie on a square centimetre.
    amount = {"j": "J", "c": "cal"}.get(written[0]) or ("Wh" if "h" in written else "W")
    prefix, length = (found["prefix"] or "")[:1].lower(), (found["length"] or "cm").lower()
    if prefix == "m" and amount == "J":  # Whatever the letter's case: sunlight is never in millijoules.
        prefix = "M"
    scale = _PREFIXES[prefix] * _AMOUNTS[amount] / _AREAS_M2[length]
    unit = Unit(f"{prefix}{amount}/{length}2", scale, is_energy=amount != "W")
    interval_s = int(found["count"] or 1) * _PERIODS_S.get((found["period"] or "")[:1].lower(), 0)
    return unit.per(interval_s), f"{text[: found.start()]} {text[found.end() :]}"


def _plain(text: str) -> str:
    """Undo raised digits, and the marks that a wrong encoding leaves: `º` and `Â°` are degree signs."""
    return unicodedata.normalize("NFKC", text.replace("Â", "").replace("º", "°")).replace("−", "-")


def _unscaled_unit(quantity: Quantity, spelling: str) -> Unit | None:
    if quantity == "irradiance":
        unit, rest = sunlight_unit_in(spelling)
        return None if re.search(r"\w", rest) else unit
    letters = re.sub(r"^(degrees?|deg|grad|o)(?=[cfk])", "", re.sub(r"[^a-z\d%]", "", spelling.lower()))
    return next(
        (unit for name, unit in UNITS[quantity].items() if re.fullmatch(_SPELLINGS[name], letters)), None
    )
