import termios
import time
from contextlib import closing

import msgspec
import pytest
from pymodbus.constants import ExcCodes

from skyseg_daemon.doctor import pyranometer as doctor
from skyseg_daemon.settings import Settings
from skyseg_daemon.weather.stations import modbus
from skyseg_daemon.weather.stations.live import open_weather
from tests.weather.rigs import until
from tests.weather.stations.modbus_rig import Pyranometer

# For each preset: its registers in sunshine, what they mean, and the one request that reads them.
SUNNY = {
    "kipp-smp": ([601, 100, 1, 0, 1, 8125, 8120], 812.5, (4, 4, 2)),
    "hukseflux-sr": ([1, 5, 0x0001, 0x3D62, 0, 0], 812.5, (4, 2, 2)),
    "eko-ms": ([0x0110, 0, 0x444B, 0x2000], 812.5, (3, 2, 2)),
    "imt-si": ([8125, 0], 812.5, (4, 0, 1)),
}
KIPP = SUNNY["kipp-smp"][0]
NOON_S = 1_718_910_000  # At the site below, where a clear sky then gives about 1,000 W/m².


def settings_of(weather=None, **keys):
    tree = {"site": {"latitude": 35.0, "longitude": -106.0}, "weather": weather or {}, "pyranometer": keys}
    return msgspec.convert(tree, Settings)


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(modbus, "TIMEOUT_S", 0.1)
    monkeypatch.setattr(modbus.ModbusPyranometer, "retry_s", (0.02, 0.05))
    monkeypatch.setattr(doctor, "UNIT_IDS", (1, 2, 47))


@pytest.fixture
def device(stack, tmp_path):
    def make(words, over="rtu", **options):
        link = tmp_path / "ttyUSB1" if over == "rtu" else None
        return stack.enter_context(closing(Pyranometer(words, link, **options)))

    return make


@pytest.fixture
def polling(stack):
    def start(**keys):
        return stack.enter_context(closing(open_weather(settings_of(poll_s=0.02, **keys).for_pyranometer())))

    return start


@pytest.mark.parametrize("over", ["rtu", "tcp"])
@pytest.mark.parametrize("preset", SUNNY)
def test_a_preset_is_read_through_silence_a_refusal_and_a_pulled_cable(device, polling, preset, over):
    words, ghi_w_m2, request = SUNNY[preset]
    sensor = device(words, over)
    source = polling(preset=preset, **sensor.keys)

    def recovers():
        before = source.counters["readings"]
        until(lambda: source.counters["readings"] > before and not source.fault)
        assert source.pyranometer(0).ghi_w_m2 == ghi_w_m2

    recovers()
    sensor.is_silent = True
    until(lambda: "does not answer" in (source.fault or ""))
    assert source.pyranometer(0).age_s > 0.1
    sensor.is_silent, sensor.exception = False, ExcCodes.ILLEGAL_ADDRESS
    until(lambda: "exception 2 (it has no such register)" in (source.fault or ""))
    sensor.exception = None
    recovers()
    sensor.unplug()
    until(lambda: ("pyranometer.port" if over == "rtu" else "pyranometer.host") in (source.fault or ""))
    sensor.plug_in()
    recovers()
    assert set(sensor.requests) == {request}


@pytest.mark.parametrize(
    ("keys", "words", "ghi_w_m2"),
    [
        ({"preset": "kipp-smp"}, [0, 0xFFFD], -3),
        ({"preset": "kipp-smp"}, [0xFFFF, 81], 810),
        ({"preset": "kipp-smp"}, [2, 8125], 81.25),
        ({"preset": "hukseflux-sr"}, [0xFFFF, 0xFF06], -2.5),
        ({"register": 7, "type": "uint16", "scale": 0.025}, [40_000], 1000),
        ({"register": 7, "type": "float32", "word_order": "low-first"}, [0x2000, 0x444B], 812.5),
    ],
)
def test_signs_exponents_and_word_orders(keys, words, ghi_w_m2):
    section = settings_of(source="modbus", port="any", **keys).pyranometer
    assert modbus.Device.of(section).decode(words) == pytest.approx(ghi_w_m2)


def test_a_key_changes_its_preset():
    section = settings_of(source="modbus", port="any", preset="hukseflux-sr", register=0x1002, parity="none")
    changed = modbus.Device.of(section.pyranometer)
    assert (changed.registers, changed.scale, changed.line) == (range(0x1002, 0x1004), 0.01, "19200 8N1")


def test_a_value_that_no_sky_gives_is_a_fault_and_no_reading(device, polling):
    source = polling(register=0, type="float32", **device([0x7FC0, 0], "tcp").keys)
    assert "nan W/m²" in until(lambda: source.fault)
    assert source.pyranometer(0) is None


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"preset": "kipp-smp"}, "needs a `source`"),
        ({"source": "modbus", "preset": "kipp-smp"}, "either `port`"),
        ({"source": "modbus", "port": "a", "host": "b", "register": 0}, "either `port`"),
        ({"source": "modbus", "port": "a"}, "kipp-smp, hukseflux-sr"),
        ({"source": "modbus", "port": "a", "preset": "nws"}, "is not for"),
        ({"source": "modbus", "port": "a", "register": 0, "unit_id": 0}, "cannot be 0"),
        ({"source": "modbus", "host": "tcp://a:502", "register": 0}, "must look like"),
        ({"source": "modbus", "host": "a:99999", "register": 0}, "must look like"),
        ({"source": "nmea"}, "needs `port`"),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, words):
    with pytest.raises(msgspec.ValidationError, match=words):
        settings_of(**keys)


@pytest.fixture
def examine(monkeypatch):
    def check(time_s=NOON_S, **keys):
        clock = {"time": lambda: time_s, "monotonic": time.monotonic, "sleep": time.sleep}
        monkeypatch.setattr(doctor, "time", type("Clock", (), clock))
        *_, last = doctor.check_pyranometer(settings_of(**keys))
        return f"{last.level}: {last.detail}: {last.remedy}"

    return check


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"preset": "kipp-smp"}, "ok: kipp-smp: 812.5 W/m²"),
        (
            {"register": 5},
            "failure: the pyranometer reads 8125 W/m², which no sky gives: check pyranometer.scale",
        ),
        ({"register": 5, "scale": 0.01}, "warning: that is very little"),
        ({"register": 5, "scale": 0.2}, "warning: that is too much"),
        ({"register": 500}, "no such register"),
        ({"preset": "kipp-smp", "register": 1}, "register 0 holds no power of ten"),
        ({"preset": "kipp-smp", "port": "absent"}, "plug the adapter in, and set pyranometer.port"),
    ],
)
def test_the_doctor_reads_it_and_names_what_is_wrong(device, examine, keys, said):
    assert said in examine(**device(KIPP).keys | keys)


@pytest.mark.parametrize("over", ["rtu", "tcp"])
def test_the_doctor_finds_another_unit(device, examine, over):
    assert "set pyranometer.unit_id to 47" in examine(
        preset="kipp-smp", **device(KIPP, over, unit_id=47).keys
    )


def test_the_doctor_finds_the_lines_speed_and_parity(device, examine):
    said = examine(preset="kipp-smp", **device(KIPP, only=(termios.B9600, True)).keys)
    assert "does not answer at 19200 8E1: it answers at 9600 8O1" in said


def test_the_doctor_leaves_a_running_daemons_port_alone(device, polling, examine):
    keys = {"preset": "kipp-smp", **device(KIPP).keys}
    source = polling(**keys)
    until(lambda: source.pyranometer(0))
    assert examine(**keys).startswith("warning") and "in use" in examine(**keys)
