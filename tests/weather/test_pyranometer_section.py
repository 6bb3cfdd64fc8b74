"""A pyranometer beside the weather station, from any source, and in the daemon."""

import time
from contextlib import closing

import pytest

from skyseg_daemon.client import Clouds, Status
from skyseg_daemon.doctor.pyranometer import check_pyranometer
from skyseg_daemon.recordings.archive import open_archive
from skyseg_daemon.records import Pyranometer
from skyseg_daemon.replay.plan import Plan
from skyseg_daemon.replay.player import Player
from skyseg_daemon.service.inputs import open_inputs
from skyseg_daemon.weather import pair
from tests.service.rigs import daemon_thread, settings_in
from tests.weather.rigs import console, loop_packet, sentence, until, wunderground_reply
from tests.weather.stations.modbus_rig import Pyranometer as ModbusDevice

CAMERA = {"source": "simulator"}
STATION = sentence("WIXDR,C,+020.0,C,TEMP,Z,0300,W,SOLAR")


@pytest.fixture
def opened(stack, tmp_path):
    def start(**sections):
        inputs = open_inputs(settings_in(tmp_path, camera=CAMERA, **sections))
        stack.callback(inputs.weather.close)
        return inputs

    return start


def test_it_goes_before_the_stations_own_which_stands_in_when_it_stops(opened, terminal, monkeypatch):
    monkeypatch.setattr(pair, "_STAND_IN_AFTER_S", 0.3)
    sensor = terminal(chatter=sentence("WIXDR,Z,0812,W,SOLAR"))
    both = opened(
        weather={"source": "nmea", "port": terminal(chatter=STATION).port},
        pyranometer={"source": "nmea", "port": sensor.port, "poll_s": 0.1},
    ).weather
    until(lambda: (weather := both.latest(0)) and weather.irradiance_w_m2 == 812)
    sensor.chatter = b""
    until(lambda: both.latest(0).irradiance_w_m2 == 300)


def test_none_sets_the_stations_own_aside(opened, terminal):
    station = {"source": "nmea", "port": terminal(chatter=STATION).port}
    both = opened(weather=station, pyranometer={"source": "none"}).weather
    assert until(lambda: both.latest(0)).irradiance_w_m2 is both.pyranometer(0) is None


@pytest.mark.parametrize("source", ["vaisala", "davis", "http", "csv"])
def test_any_weather_source_serves_with_or_without_a_thermometer(opened, terminal, server, tmp_path, source):
    reply = wunderground_reply(temp_f=None)
    reply["observations"][0]["solarRadiation"] = 812
    (tmp_path / "log.csv").write_text(f"time,air_temp_c,ghi\n{time.time():.0f},,812\n")
    keys = {
        "vaisala": lambda: {"port": terminal(chatter=b"0R4,Sr=812.0V\r\n").port},
        "davis": lambda: {"port": terminal(console(b"\x06" + loop_packet(32_767, solar=812))).port},
        "http": lambda: {"preset": "wunderground", "url": server(reply).url},
        "csv": lambda: {"path": "log.csv"},
    }[source]() | {"source": source}
    assert "812.0 W/m²" in check_pyranometer(settings_in(tmp_path, pyranometer=keys))[0].detail
    own = opened(pyranometer=keys).pyranometer
    reading = until(lambda: own.pyranometer(0))
    assert (reading.ghi_w_m2, own.fault, own.counters["faults"]) == (812, None, 0)


@pytest.mark.parametrize(("poll_s", "delay_s"), [(60, 25.5), (0.02, 0)])
def test_a_davis_value_is_as_old_as_its_last_renewal(opened, terminal, poll_s, delay_s):
    port = terminal(console(b"\x06" + loop_packet(solar=812))).port
    own = opened(pyranometer={"source": "davis", "port": port, "poll_s": poll_s}).pyranometer
    assert until(lambda: own.pyranometer(0)).age_s >= delay_s
    until(lambda: own.pyranometer(0).age_s > 0.5, timeout_s=5)
    assert own.counters["readings"] == 1 if delay_s else own.counters["readings"] > 1


def test_a_loggers_rows_are_means_unless_the_settings_say_otherwise(opened, tmp_path):
    rows = "".join(f"{time.time() - ago_s:.0f},812\n" for ago_s in (120, 60, 0))
    (tmp_path / "log.csv").write_text("time,ghi\n" + rows)

    def reading(**keys) -> Pyranometer:
        source = opened(pyranometer={"source": "csv", "path": "log.csv", **keys}).weather
        return until(lambda: source.pyranometer(0))

    assert reading().averaging_s == 60
    stated = reading(averaging_s=0, delay_s=100)
    assert (stated.averaging_s, stated.age_s) == (0, pytest.approx(100, abs=20))


def test_the_daemon_outlasts_a_silent_device_and_replay_gives_what_it_published(tmp_path):
    with closing(ModbusDevice([0, 0, 0, 0, 1, 6125])) as sensor:
        settings = settings_in(
            tmp_path,
            camera=CAMERA,
            pyranometer={"preset": "kipp-smp", "poll_s": 0.1, **sensor.keys},
            record={"dir": "kept", "min_free_gb": 0},
        )
        with daemon_thread(settings) as (_, listener):
            first = listener.clouds(lambda message: message.irradiance.source == "pyranometer")
            assert first.irradiance.ghi_w_m2 == first.weather.irradiance_w_m2 == 612.5
            sensor.is_silent = True
            status = listener.next(
                Status, lambda status: "not answer" in status.faults.get("pyranometer", "")
            )
            assert status.counters["pyranometer_bad_messages"] >= 2
            assert status.counters["frames_published"] > first.seq + 5
    replayed = {
        result.frame.time_s: result for result, _ in Player(Plan(open_archive(tmp_path / "kept", settings)))
    }
    for message in listener.all(Clouds):
        assert replayed[message.time].irradiance == message.irradiance
