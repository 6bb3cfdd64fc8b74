"""Check the `pyranometer` section by taking one reading. A silent Modbus device is searched for."""

import math
import time
from collections.abc import Iterable
from contextlib import closing, suppress
from itertools import product
from typing import get_args

from msgspec.structs import replace

from skyseg_daemon.doctor.findings import Finding
from skyseg_daemon.doctor.weather import WAIT_S, busy_port, check_table
from skyseg_daemon.errors import InputError
from skyseg_daemon.physics.ephemeris import sun_position_deg
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.pyranometer import Parity, PyranometerSettings
from skyseg_daemon.settings.site import Site
from skyseg_daemon.sunlight.clear_sky import Solis, brightest_w_m2
from skyseg_daemon.sunlight.readings import DAYLIGHT_W_M2
from skyseg_daemon.weather.stations import modbus
from skyseg_daemon.weather.stations.live import LiveWeather, in_section, open_weather
from skyseg_daemon.weather.stations.modbus import Device, NoReplyError
from skyseg_daemon.weather.stations.ports import PortBusyError
from skyseg_daemon.weather.stations.station import StationError

SEARCH_TIMEOUT_S = 0.15
UNIT_IDS = (*range(1, 101), 247)
"""Those that devices come with. An EKO's is the last two digits of its serial number."""
_BAUDS = (19_200, 9600, 38_400, 115_200, 4800)
_DIM_INDEX = 0.12
"""A scale that is ten times too small gives less than this in full sunshine, as does a very dark sky."""
_TOPIC = "pyranometer"


def check_pyranometer(settings: Settings) -> list[Finding]:
    """Say what the pyranometer reads, whether that fits the Sun's height, or why it gives nothing."""
    section, own = settings.pyranometer, settings.for_pyranometer()
    if section is None or own is None or section.source == "none":
        return []
    try:
        ghi_w_m2, age_s = (_ask_modbus(section), 0.0) if section.source == "modbus" else _listen(own)
    except InputError as error:
        return [Finding(_TOPIC, "failure", in_section(str(error), section), "mend the pyranometer section")]
    except PortBusyError as error:
        return [busy_port(_TOPIC, error)]
    except StationError as error:
        return [Finding(_TOPIC, "failure", str(error), in_section(error.remedy, section))]
    read = Finding(
        _TOPIC, "ok", f"{section.preset or section.source}: {ghi_w_m2:.1f} W/m², {age_s:.0f} s old"
    )
    findings = [read, *check_table(_TOPIC, own), *_scale_doubts(ghi_w_m2, settings.site, time.time() - age_s)]
    if age_s > section.stale_after_s:
        findings.append(
            Finding(_TOPIC, "warning", "that is too old to use", "check the logger and its time zone")
        )
    if section.preset == "imt-si":
        detail = "an IMT cell is often tilted with the array, and then it does not measure GHI"
        findings.append(Finding(_TOPIC, "warning", detail, "make sure that it lies level"))
    return findings


def _listen(settings: Settings) -> tuple[float, float]:
    """Return the first reading of a weather source, and its age."""
    source, deadline_s = open_weather(settings), time.monotonic() + WAIT_S
    assert isinstance(source, LiveWeather)
    with closing(source):
        while time.monotonic() < deadline_s:
            if reading := source.pyranometer(0.0):
                return reading.ghi_w_m2, reading.age_s
            if trouble := source.trouble:
                raise trouble
            time.sleep(0.02)
    raise StationError(f"no irradiance came within {WAIT_S:g} s", "check the station")


def _ask_modbus(section: PyranometerSettings) -> float:
    device = Device.of(section)
    try:
        with modbus.open_bus(section, device, modbus.TIMEOUT_S) as bus:
            try:
                ghi_w_m2 = bus.read_w_m2(section.unit_id)
            except NoReplyError:  # The first request after a line is opened is often lost.
                ghi_w_m2 = bus.read_w_m2(section.unit_id)
    except NoReplyError as silence:
        raise StationError(str(silence), _search(section, device)) from None
    if error := modbus.impossible(ghi_w_m2):
        raise error
    return ghi_w_m2


def _search(section: PyranometerSettings, device: Device) -> str:
    """Return the remedy for silence. Other line settings are tried, then other units. It only reads."""
    if section.port is not None:
        for baud, parity in product(dict.fromkeys((device.baud, *_BAUDS)), get_args(Parity)):
            other = replace(device, baud=baud, parity=parity)
            if other != device and _answering(section, other, [section.unit_id]):
                return f"it answers at {other.line}: set pyranometer.baud to {baud}, and parity to {parity}"
    if unit_id := _answering(section, device, (unit for unit in UNIT_IDS if unit != section.unit_id)):
        return f"unit {unit_id} answers: if that is the pyranometer, set pyranometer.unit_id to {unit_id}"
    if section.port is None:
        return (
            "no other usual unit answers either: check the device's power, and the gateway's serial settings"
        )
    return (
        "no other usual baud, parity or unit_id gets an answer either, tried one at a time: "
        "check its power and pyranometer.port, and try the wires A and B the other way round"
    )


def _answering(section: PyranometerSettings, device: Device, unit_ids: Iterable[int]) -> int | None:
    """Return the first of the units that gives an irradiance."""
    for unit_id in unit_ids:
        with suppress(StationError), modbus.open_bus(section, device, SEARCH_TIMEOUT_S) as bus:
            bus.read_w_m2(unit_id)
            return unit_id
    return None


def _scale_doubts(ghi_w_m2: float, site: Site, time_s: float) -> list[Finding]:
    sine = math.sin(math.radians(sun_position_deg(site, time_s)[0]))
    clear_w_m2 = Solis.of_mild_air(site.altitude_m, time_s).ghi_w_m2(sine)
    beside = f"a clear sky gives {clear_w_m2:.0f} W/m² now"
    if ghi_w_m2 > brightest_w_m2(clear_w_m2):
        remedy = "check pyranometer.scale or the unit, that the sensor lies level, the clock and the site"
        return [Finding(_TOPIC, "warning", f"that is too much: {beside}", remedy)]
    if clear_w_m2 < DAYLIGHT_W_M2:
        return [Finding(_TOPIC, "ok", "the Sun is too low to check its scale by")]
    if ghi_w_m2 < _DIM_INDEX * clear_w_m2:
        remedy = "unless the sky is very dark, take its cap off, and check pyranometer.scale or the unit"
        return [Finding(_TOPIC, "warning", f"that is very little: {beside}", remedy)]
    return []
