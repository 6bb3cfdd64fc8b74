"""Messages as lines of text. Whatever came over the network goes through `printable` before it is shown."""

import math
import sys
import time
from datetime import UTC, datetime
from typing import TextIO

from skyseg_daemon.client import (
    Clouds,
    Event,
    ForecastSkill,
    Grades,
    Irradiance,
    Status,
    Sun,
    Thermal,
    Weather,
)
from skyseg_daemon.records import WARNING_PROBABILITY

_LINE_EVERY_S = 1.0
_REMINDER_EVERY_S = 60.0

UNKNOWN = "-"


def write_json(event: Event) -> None:
    """Write a header as it came, on one line. A notice goes to standard error."""
    if isinstance(event, Clouds | Thermal | Grades | Status):
        sys.stdout.buffer.write(b" ".join(event.header_json.splitlines()) + b"\n")
        sys.stdout.buffer.flush()
    else:
        write_line(sys.stderr, f"skyseg: {event}")


class TextLines:
    """For a log or a pipe: each imager's sky once a second, and its status when that changes."""

    def __init__(self) -> None:
        self._last: dict[tuple[object, ...], tuple[float, object]] = {}

    def show(self, event: Event) -> None:
        """Write a line if there is news."""
        if isinstance(event, Clouds):
            self._write_if_due(event, None, _LINE_EVERY_S)
        elif isinstance(event, Status):
            self._write_if_due(event, (event.state, event.detail), _REMINDER_EVERY_S)
        elif not isinstance(event, Thermal | Grades):
            write_line(sys.stdout, str(event))

    def _write_if_due(self, message: Clouds | Status, gist: object, every_s: float) -> None:
        key, now_s = (type(message), message.endpoint, message.imager), time.monotonic()
        written_s, written_gist = self._last.get(key, (-math.inf, None))
        if gist != written_gist or now_s - written_s >= every_s:
            self._last[key] = now_s, gist
            write_line(sys.stdout, line(message))


def write_line(stream: TextIO, text: str) -> None:
    """Write a line at once, without what the stream cannot encode or a terminal would obey."""
    stream.write(printable(text).encode(stream.encoding, "replace").decode(stream.encoding) + "\n")
    stream.flush()


def printable(text: str) -> str:
    """Replace the characters with which a message could take over a terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def quantity(value: float | None, spec: str, unit: str = "") -> str:
    """Format a number that may be unknown."""
    return UNKNOWN if value is None else f"{value:{spec}}{unit}"


def moment(time_s: float) -> str:
    """Spell a Unix time."""
    try:
        return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S}Z"
    except (ValueError, OverflowError, OSError):
        return UNKNOWN


def sky(message: Clouds) -> str:
    """Say how cloudy it is."""
    if message.sky is None:
        return "no sky in view"
    veils = sum(cloud.veil for cloud in message.clouds)
    counts = {"cloud": len(message.clouds) - veils, "veil": veils, "layer": len(message.layers)}
    listed = ", ".join(f"{n} {noun}{'s' * (n != 1)}" for noun, n in counts.items() if n or noun == "cloud")
    cover = quantity(message.cloud_fraction, ".0%")
    return f"{message.sky.replace('_', ' ')}, {cover} cloud, {listed}"


def sun(state: Sun) -> str:
    """Say whether the Sun is covered, and how likely it is to be."""
    if state.covered is None:
        return "Sun not in view"
    now = "Sun covered" if state.covered else "Sun clear"
    ahead = ", ".join(f"{p:.0%} in {seconds} s" for seconds, p in (state.cover_probability or {}).items())
    return f"{now}; chance of cover {ahead}" if ahead else now


def sunlight(light: Irradiance | None, *, briefly: bool = False) -> str:
    """Give the irradiance, and its forecast. The brief form fits 80 columns."""
    if light is None:
        return "no sunlight figure"
    if briefly and light.forecast:
        expected = " ".join(f"{forecast.ghi_w_m2:.0f}" for forecast in light.forecast.values())
        first, last = (list(light.forecast)[at] for at in (0, -1))
        return f"{light.ghi_w_m2:.0f} W/m² ({light.source}); in {first} to {last} s: {expected}"
    ahead = ", ".join(
        f"{forecast.ghi_w_m2:.0f} in {seconds} s" for seconds, forecast in light.forecast.items()
    )
    return f"{light.ghi_w_m2:.0f} W/m² ({light.source}); expect {ahead}"


def ramps(light: Irradiance | None) -> str:
    """Give the chances of a drop and of a rise at the soonest lead that is a warning, or else the last."""
    forecasts = light.forecast if light else {}
    parts = []
    for ramp in ("drop", "rise"):
        chances = {lead: getattr(forecast, f"{ramp}_probability") for lead, forecast in forecasts.items()}
        if known := [(lead, chance) for lead, chance in chances.items() if chance is not None]:
            lead, chance = next((pair for pair in known if pair[1] >= WARNING_PROBABILITY), known[-1])
            name = f"{ramp.upper()} LIKELY" if chance >= WARNING_PROBABILITY else ramp
            parts.append(f"{name} {chance:.0%} within {lead} s")
    return ", ".join(parts)


def score(skill: ForecastSkill | None) -> str:
    """Give the forecast's own score at each lead, with that of its chance of a drop in brackets."""
    if skill is None or not skill.leads:
        return ""
    leads = []
    for lead, scored in skill.leads.items():
        drop = f" (drop {quantity(scored.drop.skill, '.0%')})" if scored.drop else ""
        leads.append(f"{quantity(scored.skill, '.0%')}{drop} at {lead} s")
    return f"skill against the {skill.against}: {', '.join(leads)}"


def layers(message: Clouds) -> str:
    """Say where each layer is heading."""
    return "; ".join(
        f"layer {layer.id}: {layer.fraction:.0%} of the sky at {quantity(layer.height_m, '.0f', ' m')}, "
        f"toward {layer.toward_deg:.0f}°"
        for layer in message.layers
    )


def upwind(state: Sun) -> str:
    """Say how much of the beam the air that is coming to the Sun will pass, as far as it is in view."""
    seen = {lead: air.transmittance for lead, air in (state.upwind or {}).items()}
    ahead = ", ".join(f"{share:.0%} in {lead} s" for lead, share in seen.items() if share is not None)
    return f"the air upwind passes {ahead}" if ahead else ""


def weather(reading: Weather | None) -> str:
    """Give a reading."""
    if reading is None:
        return "no weather"
    return (
        f"air {reading.air_temp_c:.1f} °C, dew point {quantity(reading.dew_point_c, '.1f', ' °C')}, "
        f"{quantity(reading.pressure_hpa, '.0f', ' hPa')} ({reading.source}, {reading.age_s:.0f} s old)"
    )


def line(message: Clouds | Status) -> str:
    """Sum up a message in one line."""
    if isinstance(message, Clouds):
        light = message.irradiance
        parts = [sky(message), sun(message.sun), sunlight(light) if light else "", ramps(light)]
    else:
        parts = [f"{message.state}: {message.detail}", score(message.forecast_skill)]
    body = "  ".join(filter(None, parts))
    flags = f"  [{', '.join(message.flags)}]" if message.flags else ""
    return printable(f"{moment(message.time)}  {message.imager}  {body}{flags}")
