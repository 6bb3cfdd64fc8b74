import time

import msgspec
import pytest

from skyseg_daemon.doctor.weather import check_weather
from skyseg_daemon.weather.stations.live import open_weather
from tests.weather.rigs import settings_with, until_air, wunderground_reply

LINE = b"0R2,Ta=20.0C,Ua=50.0P,Pa=830.0H\r\n"


def check(**keys):
    findings = check_weather(settings_with(**keys))
    assert all(finding.remedy for finding in findings if finding.level != "ok")
    return [finding.level for finding in findings], f"{findings[-1].detail}: {findings[-1].remedy}"


def test_a_healthy_station(terminal):
    levels, said = check(altitude_m=1620, source="vaisala", port=terminal(chatter=LINE).port)
    assert levels == ["ok"]
    assert "air 20.0 °C, dew point 9.3 °C, humidity 50 %, 830.0 hPa" in said


@pytest.mark.parametrize(
    ("keys", "levels", "words"),
    [
        ({}, ["warning"], "no_weather"),
        ({"source": "fixed", "air_temp_c": 5}, ["ok", "warning"], "no humidity"),
        (
            {"source": "fixed", "air_temp_c": 5, "humidity_pct": 50, "pressure_hpa": 830},
            ["ok", "warning"],
            "altitude_m",
        ),
        ({"source": "davis", "port": "absent"}, ["failure"], "plug the adapter in"),
        ({"source": "csv", "path": "absent"}, ["failure"], "No such file"),
    ],
)
def test_each_doubt_comes_with_its_remedy(keys, levels, words):
    found, said = check(**keys)
    assert found == levels
    assert words in said


def test_a_stale_reading_and_a_missing_key_file(server, tmp_path):
    keys = {
        "source": "http",
        "preset": "wunderground",
        "url": server(wunderground_reply(epoch=time.time() - 3000)).url,
    }
    assert "50 minutes old" in check(**keys)[1]
    assert check(**keys, api_key_file=tmp_path / "absent")[0] == ["failure"]


def test_the_port_of_a_running_daemon_is_left_alone(terminal, live):
    keys = {"source": "vaisala", "port": terminal(chatter=LINE).port}
    until_air(live(**keys), 20)
    levels, said = check(**keys)
    assert levels == ["warning"]
    assert "in use" in said


def test_fixed_values_never_age_and_none_is_none():
    weather = open_weather(settings_with(source="fixed", air_temp_c=20, dew_point_c=9.26)).latest(2e9)
    assert (round(weather.humidity_pct), weather.age_s, weather.source) == (50, 0, "fixed")
    assert open_weather(settings_with(source="none")) is None


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"source": "nmea"}, "needs `port`"),
        ({"source": "http"}, "needs a `preset`"),
        ({"source": "http", "preset": "wunderground", "station": "A"}, "api_key"),
        ({"source": "http", "preset": "weatherlink-live"}, "needs `url`"),
        ({"source": "fixed", "air_temp_c": 0, "dew_point_c": 5}, "cannot be above"),
        ({"columns": {"air_temp": {"unit": "hPa"}}}, "degC, degF, K"),
        ({"timezone": "Mars"}, "not a name like"),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, words):
    with pytest.raises(msgspec.ValidationError, match=words):
        settings_with(**keys)


def test_keys_of_other_sources_may_stay():
    columns = {"air_temp": {"name": "TA", "unit": "degF"}}
    settings = settings_with(source="vaisala", port="p", url="...", preset="wunderground", columns=columns)
    assert settings.weather.source == "vaisala"


def test_the_doctor_says_which_column_of_a_table_is_which(tmp_path):
    (path := tmp_path / "log.csv").write_text(f"time,Outdoor temp (F),RH\n{time.time():.0f},68,50\n")
    findings = check_weather(settings_with(source="csv", path=str(path)))
    assert [each.level for each in findings if "'Outdoor temp (F)'" in each.detail] == ["ok"]
