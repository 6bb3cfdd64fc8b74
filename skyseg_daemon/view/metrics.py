"""What is known of an imager, in Prometheus's text format. What is unknown or stale is left out."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from skyseg_daemon import __version__
from skyseg_daemon.client import NOT_SKY, Clouds, ForecastSkill, Irradiance, Status
from skyseg_daemon.outputs.wire import State
from skyseg_daemon.records import Flag
from skyseg_daemon.view.health import current_faults, current_flags, judge
from skyseg_daemon.view.monitor import ImagerRecord

_W_M2 = "watts_per_square_meter"
_FORECASTS = {
    f"ghi_forecast_{_W_M2}": ("ghi_w_m2", "The irradiance ahead."),
    f"ghi_p10_{_W_M2}": ("p10_w_m2", "The lower end of its band."),
    f"ghi_p90_{_W_M2}": ("p90_w_m2", "The upper end of its band."),
    f"ghi_mean_{_W_M2}": ("mean_ghi_w_m2", "The mean irradiance from now until then."),
    "drop_probability": ("drop_probability", "That the sunlight drops before then."),
    "rise_probability": ("rise_probability", "That the sunlight rises before then."),
}
"""By metric: the field of a `Forecast`, and its meaning."""


class Metric(NamedTuple):
    """One value, or one for each value of `label`."""

    name: str
    meaning: str
    value: float | Mapping[str, float | None] | None
    label: str = ""


def exposition(known: ImagerRecord) -> str:
    """Return the text of `/metrics`."""
    return "".join(line for metric in _metrics(known) for line in _lines(metric, known.imager or ""))


def _metrics(known: ImagerRecord) -> Iterator[Metric]:
    verdict, heard = judge(known), known.is_heard
    yield Metric("up", "1 while the imager is heard.", heard)
    yield Metric("healthy", "1 while frames arrive, and at night.", verdict.healthy)
    yield Metric("frame_age_seconds", "Time since a frame arrived.", known.frame_age_s)
    yield Metric("view_missed_messages_total", "Messages lost on the way to the view.", known.missed)
    yield Metric("view_restarts_seen_total", "Restarts of the imager that the view saw.", known.restarts)
    yield Metric("view_build_info", "1 for the view's version.", {__version__: 1}, "version")
    yield Metric(
        "fault", "1 for each part that has a fault.", dict.fromkeys(current_faults(known), 1), "part"
    )
    if heard:
        flags = dict.fromkeys(map(str, Flag), False) | dict.fromkeys(current_flags(known), True)
        yield Metric("flag", "1 for each reason for doubt that holds.", flags, "flag")
    if heard and known.status is not None:
        yield from _of_status(known.status)
    if verdict.condition == "live" and known.clouds is not None:
        yield from _of_frame(known.clouds)


def _of_status(status: Status) -> Iterator[Metric]:
    states = dict.fromkeys(map(str, State), False) | {status.state: True}
    yield Metric("state", "1 for the state that the imager is in.", states, "state")
    if status.version is not None:
        yield Metric("build_info", "1 for the imager's version.", {status.version: 1}, "version")
    yield Metric("uptime_seconds", "Time since the imager started.", status.uptime_s)
    yield Metric("events_total", "The imager's counters.", status.counters, "event")
    if (weather := status.weather) is not None:
        yield Metric("air_temperature_celsius", "Air temperature at the ground.", weather.air_temp_c)
        yield Metric("dew_point_celsius", "Dew point at the ground.", weather.dew_point_c)
        yield Metric("weather_age_seconds", "Age of the weather reading.", weather.age_s)
    if status.forecast_skill is not None:
        yield from _of_skill(status.forecast_skill)


def _of_skill(skill: ForecastSkill) -> Iterator[Metric]:
    skills = {lead: score.skill for lead, score in skill.leads.items()}
    in_band = {lead: score.in_band for lead, score in skill.leads.items()}
    yield Metric("forecast_skill", "1 less the RMSE over smart persistence's.", skills, "ahead_s")
    yield Metric("forecast_in_band", "Share of outcomes between p10 and p90.", in_band, "ahead_s")
    yield Metric("forecast_scored_against", "1 for the source of the outcomes.", {skill.against: 1}, "source")
    yield Metric("forecast_scored_seconds", "The daylight that the scores rest on.", skill.span_s)
    for ramp in ("drop", "rise"):
        ramps = {lead: getattr(score, ramp) for lead, score in skill.leads.items()}
        skills = {lead: score and score.skill for lead, score in ramps.items()}
        yield Metric(f"forecast_{ramp}_skill", f"Brier skill of the chance of a {ramp}.", skills, "ahead_s")


def _of_frame(clouds: Clouds) -> Iterator[Metric]:
    sun = clouds.sun
    latency_s = None if clouds.latency_ms is None else clouds.latency_ms / 1000
    yield Metric("latency_seconds", "From a frame's arrival to its message.", latency_s)
    yield Metric("cloud_fraction", "Cloud pixels over sky pixels.", clouds.cloud_fraction)
    yield Metric("thick_fraction", "The same, of cloud that adds 2 K or more.", clouds.thick_fraction)
    yield Metric("clouds", "Clouds in view.", len(clouds.clouds))
    yield Metric("sun_elevation_degrees", "The Sun's elevation.", sun.elevation_deg)
    yield Metric("sun_covered", "1 while cloud covers the Sun.", sun.covered)
    yield Metric("sun_cover_probability", "That cloud will cover the Sun.", sun.cover_probability, "ahead_s")
    yield Metric("veils", "Sheets of cloud in view.", sum(cloud.veil for cloud in clouds.clouds))
    yield Metric("layers", "Layers of cloud that move together.", len(clouds.layers))
    if clouds.mask.size:
        yield Metric("not_sky_fraction", "Pixels left out, over all.", float((clouds.mask == NOT_SKY).mean()))
    upwind = {lead: air.transmittance for lead, air in (sun.upwind or {}).items()}
    yield Metric("upwind_transmittance", "Of the air that will reach the Sun.", upwind, "ahead_s")
    if clouds.irradiance is not None:
        yield from _of_irradiance(clouds.irradiance)


def _of_irradiance(light: Irradiance) -> Iterator[Metric]:
    yield Metric(f"ghi_{_W_M2}", "Global horizontal irradiance.", light.ghi_w_m2)
    yield Metric(f"clear_ghi_{_W_M2}", "The same under a clear sky.", light.clear_ghi_w_m2)
    yield Metric("ghi_source", "1 for the source of the irradiance.", {light.source: 1}, "source")
    yield Metric("beam_transmittance", "Share of the Sun's beam that passes.", light.beam_transmittance)
    for name, (field, meaning) in _FORECASTS.items():
        by_lead = {lead: getattr(forecast, field) for lead, forecast in light.forecast.items()}
        yield Metric(name, meaning, by_lead, "ahead_s")


def _lines(metric: Metric, imager: str) -> Iterator[str]:
    if metric.value is None:
        return
    name, labels = f"skyseg_{metric.name}", f"imager={_quoted(imager)}"
    yield f"# HELP {name} {metric.meaning}\n"
    yield f"# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}\n"
    if isinstance(metric.value, Mapping):
        for key, value in metric.value.items():
            if value is not None:
                yield f"{name}{{{labels},{metric.label}={_quoted(key)}}} {value:.15g}\n"
    else:
        yield f"{name}{{{labels}}} {metric.value:.15g}\n"


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n") + '"'
