# ruff: noqa: E501  A sample table reads best on one line.
"""What a table says is read, what it leaves in doubt is said, and a clean one gives no warning."""

import codecs
import re
from datetime import UTC, datetime, timedelta
from itertools import product

import pytest

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.units import unit_named
from skyseg_daemon.weather.tables.recorded import TableWeather, is_weather_table, survey
from tests.weather.rigs import settings_with

MIDDAY = datetime(2024, 6, 20, 19, tzinfo=UTC)  # At the rig's site, at 106° W.
MIDDAY_S = MIDDAY.timestamp()


def rows(header, row, step_min=10, count=3):
    """Fill in rows that end at midday. `t` is the time in UTC, and `s` in Unix seconds."""
    moments = [MIDDAY - timedelta(minutes=step_min * n) for n in reversed(range(count))]
    return "".join(
        f"{line}\n" for line in [header, *(row.format(t=t, s=int(t.timestamp())) for t in moments)] if line
    )


@pytest.fixture
def read(tmp_path):
    def read(text=None, files=(), **keys):
        texts = dict(files) or {"table.csv": text}
        for name, content in texts.items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        source = TableWeather([tmp_path / name for name in texts], settings_with(1620, "Asia/Tokyo", **keys))
        return source, source.latest(MIDDAY_S + 5)

    return read


def values_of(weather):
    return weather.air_temp_c, weather.humidity_pct, weather.irradiance_w_m2, weather.age_s


SURFRAD_ROW = (
    " {t:%Y %j %m %d %H %M} 19.000 12.1 900.0 0" + " 1.0 0" * 14 + " 20.0 0 40.0 0 2.0 0 200.0 0 833.0 0"
)
USCRN_ROW = "03048 {t:%Y%m%d %H%M} 20240101 0000 2.622 -106.00 35.00 20.0 "
CLEAN = {
    "scales before units": rows("time,Air temp (0.01 degC),RH (0.1 %),GHI (0.01 W/m2)", "{s},2000,400,90000"),
    "scales after units": rows("time,Air temp [°C x 10],RH [% * 100],GHI [W/m²]x10", "{s},200,4000,9000"),
    "scales as fractions": rows("time,Air temp (1/10 °C),RH (hundredths of a percent),GHI (1e-1 W m-2)", "{s},200,4000,9000"),
    "units in the third row": rows("time,T,RH,Solar\n,Avg,Smp,Avg\nUTC,degF,%,kW/m^2", "{s},68,40,0.9"),
    "units above the names": rows("s,°F,%,mW/cm²\ntime,temp,rh,radiation", "{s},68,40,90"),
    "units in the cells": rows("time,temp,humidity,solar", "{s},68 °F,40 %RH,900 W/m2"),
    "a unit in the next column": rows("time,temp,temp_unit,rh,ghi", "{s},68,F,40,900"),
    "a rule for all temperatures": rows("# All temperatures are in degrees Fahrenheit.\ntime,temp,rh,ghi", "{s},68,40,900"),
    "a legend with dashes": rows("# A1 - Air temperature [deg_F]\n# A2 - Relative humidity [%]\n# A3 - Global radiation [kW/m2]\ntime,A1,A2,A3", "{s},68,40,0.9"),
    "a legend in another case": rows("# TEMP - Air temperature [deg_F]\ntime,temp,rh,ghi", "{s},68,40,900"),
    "a second table whose time has an odd name": rows("time,temp_c,rh", "{s},20,40") + rows("when,uv,ghi", "{s},7,900"),
    "a legend with the unit first": rows("a1 °F Air temperature 2 m above ground\na2 % Relative humidity\na3 W/m² Global radiation\n\ntime;a1;a2;a3", "{s};68;40;900"),
    "a legend that rules a column out": rows("# T = Soil temperature (degC)\n# TX = Air temperature (degC)\ntime,T,TX,rh,ghi", "{s},5,20,40,900"),
    "an interval as a power of -1": rows("time,temp_c,rh,Sol Rad (MJ m-2 h-1)", "{s},20,40,3.24"),
    "a zone after the half of the day": rows("date,time,temp_c,rh,ghi", "{t:%F,%I:%M %p} UTC,20,40,900"),
    "a legend without brackets": rows("# TT: air temperature in 0.1 degC\n# U = relative humidity, %\n# G: global radiation, W/m2\ntime,TT,U,G", "{s},200,40,900"),
    "joules in ten minutes": rows("time,temp_c,rh,Global radiation (J/cm²)", "{s},20,40,54"),
    "megajoules in an hour": rows("time,temp_c,rh,Solar radiation (MJ/m2)", "{s},20,40,3.24", 60),
    "kilojoules": rows("time,temp_c,rh,glbl_irradiation_kJ_m2", "{s},20,40,3240", 60),
    "watt hours in a minute": rows("time;temp_c;rh;Clear sky GHI (Wh/m2);GHI (Wh/m2)", "{s};20;40;16;15", 1),
    "langleys": rows("time,temp_c,rh,Solar Energy (Ly)", "{s},20,40,12.90631"),
    "an interval that is stated": rows("time,temp_c,rh,Radiation (J/cm2/10 min)", "{s},20,40,54", 60),
    "energy in a long table": rows("time,parameter,value,unit", "{s},temperature,20,°C\n{s},humidity,40,%\n{s},radiation_global,54,J/cm²"),
    "power before energy": rows("time,AirTC,RH,SlrMJ_Tot,SlrkW_Avg\nTS,Deg C,%,MJ/m^2,kW/m^2", "{s},20,40,0.1,0.9"),
    "a level sensor among others": rows("time,temp_c,rh,GTI Irradiance,Irradiance module 30deg,Rear Irradiance,Irradiance 25°,Global East,Irradiance", "{s},20,40,1,2,3,4,5,900"),
    "a zone after the date": rows("date,time,temp_c,rh,ghi", "{t:%F}Z,{t:%R},20,40,900"),
    "an offset after the date": rows("date,time,temp_c,rh,ghi", "{t:%F}+00:00,{t:%R},20,40,900"),
    "a zone after the hour": rows("year,month,day,hour,temp_c,rh,ghi", "{t:%Y,%m,%d,%H} UTC,20,40,900", 60),
    "a zone after digits": rows("date,time,temp_c,rh,ghi", "{t:%Y%m%d,%H%M}Z,20,40,900"),
    "a zone before the time": rows("time,temp_c,rh,ghi", "UTC {t:%F %R},20,40,900"),
    "a zone between date and clock": rows("time,temp_c,rh,ghi", "{t:%F} GMT {t:%R},20,40,900"),
    "a place after the clock": rows("date,time,temp_c,rh,ghi", "{t:%F,%R} Africa/Abidjan,20,40,900"),
    "two tables": rows("# Times are in UTC\ntime,temp_c,rh", "{t:%F %R},20,40") + rows("\nSunlight\ntime,uv,ghi", "{t:%F %R},7,900"),
    "a table of wind between two": rows("time,temp_c,rh", "{s},20,40") + rows("time,wind,gust", "{s},3,4") + rows("time,uv,ghi", "{s},7,900"),
    "a header that is repeated": rows("time,temp_c,rh,ghi", "1700000000,5,5,5", count=1) + rows("time,temp_c,rh,ghi", "{s},20,40,900"),
    "units that change": rows("time,temp,rh,ghi\n,°C,%,W/m2", "1700000000,5,5,5", count=1) + rows("time,temp,rh,ghi\n,°F,%,W/m2", "{s},68,40,900"),
    "SURFRAD": rows(" Roof\n 35.00 106.00 1620 m version 1", SURFRAD_ROW, 1),
    "USCRN, every five minutes": rows("", USCRN_ROW + "0.0 900 0 31.0 C 0 40 0 -99.000 -9999.0 1100 0 2.10 0", 5),
    "USCRN, hourly": rows("", USCRN_ROW + "19.0 21.0 18.0 0.0 900 0 950 0 850 0 C 31.0 0 32.0 0 30.0 0 40 0" + " -99.000" * 10, 60),
}  # fmt: skip


@pytest.mark.parametrize("form", CLEAN)
def test_what_a_table_states_is_read_without_a_warning(read, tmp_path, caplog, form):
    _, weather = read(CLEAN[form])
    assert values_of(weather) == pytest.approx((20, 40, 900, 5), abs=0.01)
    assert not caplog.text
    assert is_weather_table(tmp_path / "table.csv")


@pytest.mark.parametrize(
    ("quantity", "spelling", "value", "expected"),
    [
        ("irradiance", "0.01 W/m2", 90_000, 900),
        ("irradiance", "10 W m⁻²", 90, 900),
        ("irradiance", "J/cm2 per 10 min", 54, 900),
        ("air_temp", "0.01 degC", 2000, 20),
        ("air_temp", "0,1 °F", 680, 20),
        ("air_temp", "1/64 K", 64 * 293.15, 20),
        ("air_temp", "0.1 degC - 100", 1200, 20),
        ("air_temp", "centikelvin", 29_315, 20),
        ("pressure", "10 Pa", 8330, 833),
    ],
)
def test_a_unit_keeps_its_scale_and_offset(quantity, spelling, value, expected):
    unit = unit_named(quantity, spelling)
    assert unit.convert(value) == unit_named(quantity, unit.name).convert(value) == pytest.approx(expected)


@pytest.mark.parametrize("spelling", ["0 degC", "1/0 degC", "degC 5", "2 3 degC", "degC/W"])
def test_digits_that_mean_nothing_are_no_unit(spelling):
    assert unit_named("air_temp", spelling) is None


def test_the_settings_give_a_scale_or_an_energy(read, caplog):
    columns = {"air_temp": {"unit": "0.01 degC"}, "irradiance": {"name": "G", "unit": "J/cm2"}}
    _, weather = read(rows("time,temp,rh,G", "{s},2000,40,54"), columns=columns)
    assert values_of(weather) == (20, 40, 900, 5)
    assert not caplog.text


DOUBTFUL = {
    "a tilted sensor alone": (rows("time,temp_c,GTI Irradiance", "{s},20,900"), None, "'GTI Irradiance' was left.*irradiance.name"),
    "sunlight under an unknown name": (rows("time,temp_c,CMP11 (W/m2)", "{s},20,900"), None, r"'CMP11 \(W/m2\)' was left"),
    "a pressure under an unknown name": (rows("time,temp_c,AP (hPa)", "{s},20,833"), None, r"'AP \(hPa\)' was left.*pressure.name"),
    "a sensor's voltage": (rows("time,temp_c,Pyranometer (µV)", "{s},20,900"), None, "was left"),
    "light for the eye": (rows("time,temp_c,Solar radiation (klux)", "{s},20,100"), None, "was left"),
    "two pyranometers": (rows("time,temp_c,GHI A,GHI B", "{s},20,900,800"), 900, "'GHI A' is taken as irradiance, but 'GHI B' could be too"),
    "more light than the Sun's": (rows("time,temp_c,ghi", "{s},20,1900"), None, "more light than the Sun gives.*irradiance.unit"),
    "a running total": (rows("time,temp_c,Radiation (MJ/m2)", "{s},20,14"), None, "more light than the Sun gives.*irradiance.unit"),
    "hardly any light": (rows("time,temp_c,ghi", "{s},20,0.9"), 0.9, "hardly any light at noon.*irradiance.unit"),
    "an energy in one row": (rows("time,temp_c,GHI (Wh/m2)", "{s},20,15", count=1), None, "nothing gives the interval.*per 10 min"),
    "one spike": (rows("time,temp_c,ghi", "{s},20,900", count=9) + f"{MIDDAY_S + 1},20,7000\n", 900, "discarded 1 values of 'ghi'"),
    "an unknown unit in the cells": (rows("time,temp_c,rh", "{s},20,40 g/kg"), None, "discarded 3 values of 'rh'.*humidity.unit"),
    "a dew point above the air": (rows("time,temp_c,dew_c", "{s},20,30"), None, "discarded 3 values of 'dew_c'"),
}  # fmt: skip


@pytest.mark.parametrize(("text", "ghi_w_m2", "warning"), DOUBTFUL.values(), ids=DOUBTFUL)
def test_what_is_left_tied_or_discarded_gets_a_warning_that_names_the_setting(
    read, caplog, text, ghi_w_m2, warning
):
    _, weather = read(text)
    assert (weather.air_temp_c, weather.irradiance_w_m2) == (20, ghi_w_m2)
    assert re.search(warning, caplog.text)


def test_a_unit_in_the_settings_that_contradicts_the_table_is_said(read, caplog):
    assert read(rows("time,temp (°F)", "{s},20"), columns={"air_temp": {"unit": "degC"}})[1].air_temp_c == 20
    assert "states degF, but is read in degC" in caplog.text


def test_an_assumed_unit_that_gives_air_unlike_the_sites_is_said(read, caplog):
    read(rows("time,temp", "{s},293"))
    assert not caplog.text
    read(rows("time,temp", "{s},215"))
    assert "in K, 'temp' is no air of this site: set weather.columns.air_temp.unit" in caplog.text


def test_each_table_and_column_is_named_with_its_unit(read, tmp_path):
    files = {"air.csv": rows("time,TA (°F),rh", "{s},68,40"), "sun.csv": rows("time,G", "{s},54")}
    source, _ = read(files=files, columns={"irradiance": {"name": "G", "unit": "J/cm2"}})
    assert source.read == [
        f"{tmp_path}/air.csv: air_temp from 'TA (°F)' in degF, humidity from 'rh' in percent (assumed)",
        f"{tmp_path}/sun.csv: irradiance from 'G' in J/cm2 per 600 s by the settings",
    ]


def test_the_survey_for_doctor_returns_what_was_read_and_the_doubts(tmp_path, caplog):
    (path := tmp_path / "logger.csv").write_text(rows("time,temp_c,POA irradiance", "{s},20,900"))
    (read,), (doubt,) = survey(settings_with(source="csv", path=path))
    assert read == f"{path}: air_temp from 'temp_c' in degC"
    assert "'POA irradiance' was left" in doubt
    assert not caplog.text


def test_two_files_of_the_same_hours_are_a_tie_and_one_after_the_other_are_not(read, caplog):
    early = "time,temp_c\n1700000000,5\n1700000600,5\n"
    read(files={"a.csv": early, "b.csv": rows("time,temp_c", "{s},20")})
    assert not caplog.text
    read(files={"a.csv": rows("time,temp_c", "{s},25"), "b.csv": rows("time,temp_c", "{s},20")})
    assert re.search(r"a\.csv and .*b\.csv both have air_temp", caplog.text)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("indoorlog.txt", f"time,temp_c,rh\n{MIDDAY_S + 1},26,50\n", "indoors"),
        ("wind.csv", rows("time,wind,gust", "{s},3,4"), "no column is named"),
        ("roof.csv", rows("time,CMP11 (W/m2)", "{s},900"), "was left"),
        ("frames.csv", rows("time,ghi,ghi_source,temp_air", "{s},500,camera,26"), "skyseg wrote it"),
    ],
)
def test_a_table_of_something_else_is_skipped_by_name(read, caplog, name, text, cause):
    _, weather = read(files={name: text, "air.csv": rows("time,temp_c,rh", "{s},20,40")})
    assert values_of(weather) == (20, 40, None, 5)
    assert re.search(f"skipped a weather table: .*{name}: .*{cause}", caplog.text)


def test_tables_side_by_side_are_refused(read):
    with pytest.raises(InputError, match="side by side"):
        read(rows("time,temp_c,,time,ghi", "{s},20,,1718000000,900"))


def test_rows_that_are_spread_over_several_lines_are_refused_by_name(read):
    with pytest.raises(InputError, match=r"BSRN.*save it as CSV"):
        read("*U0001\n 99  6 2024  1\n*U0100\n 20 1140 900\n   98 20.0 40.0 833\n")


@pytest.mark.parametrize(
    "form", ["two tables", "joules in ten minutes", "a legend with dashes", "units in the third row"]
)
def test_a_table_saved_again_in_other_ways_gives_the_same_weather(read, caplog, form):
    encodings = [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (b"", "cp1252"),
    ]
    ways = product(",;\t", ("\n", "\r\n", "\r", "\n\n"), ("", "Roof station\n\n"))
    for n, (separator, ending, title) in enumerate(ways):
        mark, encoding = encodings[n // 3 % len(encodings)]
        text = (title + CLEAN[form]).replace(",", separator).replace("\n", ending)
        _, weather = read(mark + text.encode(encoding))
        assert values_of(weather) == pytest.approx((20, 40, 900, 5), abs=0.01), text
    assert not caplog.text
