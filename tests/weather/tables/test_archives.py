# ruff: noqa: E501  A sample table reads best on one line.
"""Tables laid out as public archives and station software write them. The numbers are made up.

Each has 20 °C at noon UTC, and other values an hour before and after. The site keeps summer time.
"""

import re
from datetime import UTC, datetime, timedelta

import pytest

from skyseg_daemon.errors import InputError
from skyseg_daemon.records import Pyranometer
from skyseg_daemon.weather.tables.recorded import TableWeather, is_weather_table
from tests.weather.rigs import settings_with
from tests.weather.tables.test_tables import NOON_S


def hours(header, row, offset_h=0):
    """Fill in a row three times. `t` is its time at this offset from UTC, and `c` and `f` its temperature."""
    noon = datetime.fromtimestamp(NOON_S, UTC)
    moments = [(noon + timedelta(hours=step), 20 + 5 * step) for step in (-1, 0, 1)]
    rows = [
        row.format(t=at + timedelta(hours=offset_h), s=int(at.timestamp()), c=c, f=32 + 1.8 * c)
        for at, c in moments
    ]
    return "\n".join([*filter(None, [header]), *rows]) + "\n"


ZONE_STATED = {
    "a column named after standard time": hours("DATE (MM/DD/YYYY),MST,Global PSP [W/m^2],Global PSP (Accumulated) [kWhr/m^2],Temperature @ 50m [deg C],Temperature @ 2m [deg C]", "{t:%m/%d/%Y,%H:%M},800,3.5,1,{c}", -7),
    "keys over values": hours("Source,Latitude,Time Zone,Local Time Zone,Temperature Units,GHI Units\nNSRDB,35.0,0,-7,c,w/m2\nYear,Month,Day,Hour,Minute,Temperature,Clearsky GHI,DNI,GHI,Solar Zenith Angle", "{t:%Y,%m,%d,%H,%M},{c},999,1,800,30"),
    "an offset in seconds beside a place": hours("latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n35,-106,1620,-25200,America/Denver,GMT-7\n\ntime,temperature_2m (°C),shortwave_radiation (W/m²)", "{t:%FT%R},{c},800", -7),
    "a place in a comment": hours("# Exported 2024-06-21 09:00 MDT\n# timezone: Europe/Paris\ntime,temp_c", "{t:%F %R},{c}", 2),
    "a sentence": hours("Station: WEST ROOF\nTime zone: America/Denver\nAll times are in Mountain Standard Time\ntime,temp_c", "{t:%F %R},{c}", -7),
    "half an hour": hours("TZ = +5.5\ntime,temp_c", "{t:%F %R},{c}", 5.5),
    "a footer": hours("time,temp_c", "{t:%F %R},{c}") + "\nTimes are UTC\n",
    "a line of units": hours("time,temp\nUTC,degC", "{t:%F %R},{c}"),
    "local standard time": hours('"Longitude (x)","Station Name","Date/Time (LST)","Year","Month","Day","Time (LST)","Temp (°C)","Temp Flag","Dew Point Temp (°C)","Wind Chill"', '"-106","ROOF","{t:%F %R}","{t:%Y}","{t:%m}","{t:%d}","{t:%R}","{c}","","1",""', -7),
    "local solar time, with a legend": hours("-BEGIN HEADER-\nNASA/POWER Source Native Resolution Hourly Data\nDates (month/day/year): 06/20/2024 through 06/20/2024 in LST\nLocation: Latitude  35.0   Longitude -106.0\nParameter(s):\nT2M     MERRA-2 Temperature at 2 Meters (C)\nPS      MERRA-2 Surface Pressure (kPa)\n-END HEADER-\nYEAR,MO,DY,HR,T2M,PS", "{t:%Y,%-m,%-d,%-H},{c},83.3", -7),
    "the first line of TMY3": hours('723650,"ROOF",NM,-7.0,35.040,-106.620,1619\nDate (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2),GHI (W/m^2),GHI source,Dry-bulb (C),Dry-bulb source,Dry-bulb uncert (code)', "{t:%m/%d/%Y,%R},1200,800,1,{c},A,7", -7),
    "an offset in a header": hours('"Plot Title: roof"\n"#","Date Time, GMT-07:00","Temp, °F (LGR S/N: 123, SEN S/N: 456)"', "1,{t:%m/%d/%y %I:%M:%S %p},{f}", -7),
    "a zone in each row": hours("Year,m,d,Time,Time zone,Air temperature (degC)", "{t:%Y,%-m,%-d,%R},UTC,{c}"),
    "tenths, with a legend": hours("# 288 J/cm2 is 800 W/m2\n# HH   : tijd (HH = uur, UT.12 UT=13 MET)\n# T    : Temperatuur (in 0.1 graden Celsius) op 1.50 m hoogte\n# RH   : Uursom van de neerslag (in 0.1 mm)\n# Q    : Globale straling (in J/cm2) per uurvak\n# STN,YYYYMMDD,   HH,    T,   RH,    Q", "  260,{t:%Y%m%d},   {t:%-H},  {c}0,    5,  288"),
    "date and hour in ten digits": hours("STATIONS_ID;MESS_DATUM;QN_9;TT_TU;RF_TU;eor", "   44;{t:%Y%m%d%H};    3;  {c}.0;  50.0;eor"),
    "tenths with a flag": hours('"STATION","DATE","REPORT_TYPE","WND","TMP","DEW","SLP"', '"72365023050","{t:%FT%T}","FM-15","110,5,N,0046,5","+0{c}0,1","+0093,1","10132,1"'),
    "a buoy": hours("#YY  MM DD hh mm WDIR   PRES  ATMP  WTMP  DEWP\n#yr  mo dy hr mn degT    hPa  degC  degC  degC", "{t:%Y %m %d %H %M}  300 1013.2  {c}.0  12.0    MM"),
    "a colon in a compact time": hours("Latitude (decimal degrees):\t35.0\n\ntime,G(h),Gb(n),T2m,WS10m", "{t:%Y%m%d:%H%M},800,1,{c},1.4"),
    "start and end": hours("# Site: US-Xyz\nTIMESTAMP_START,TIMESTAMP_END,TA,SW_IN,SW_OUT", "{t:%Y%m%d}0000,{t:%Y%m%d%H%M},{c},800,99", -7),
    "local and UTC columns": hours("LST_DATE LST_TIME UTC_DATE UTC_TIME AIR_TEMP_C SOLAR_RADIATION", "20240101 0000 {t:%Y%m%d %H%M} {c} 800"),
    "a date apart from a UTC clock": hours("Datum;Tid (UTC);Lufttemperatur (°C);Kvalitet", "{t:%F;%T};{c};G"),
    "day of year and decimal hours": hours("year,doy,hour (UTC),temp_c", "{t:%Y,%j,%-H}.0,{c}"),
    "fractions of a second": hours("year,month,day,hour_utc,minute,second,temp_c", "{t:%Y,%m,%d,%H},0,0.0,{c}"),
    "an unusual name for the time": hours("id,when,temp_c", "7,{t:%FT%TZ},{c}"),
    "a bare offset in a header": hours("Time (-07:00),temp_c", "{t:%F %R},{c}", -7),
    "no summer time": hours("Time (no DST),temp_c", "{t:%F %R},{c}", -7),
    "a place in its standard time": hours("# Time zone: America/Denver (standard time only)\ntime,temp_c", "{t:%F %R},{c}", -7),
    "a zone with summer time, by its American name": hours("Time (ET),temp_c", "{t:%F %R},{c}", -4),
    "a zone with summer time, by both its names": hours("# Timezone: MST7MDT\ntime,temp_c", "{t:%F %R},{c}", -6),
    "an offset in minutes": hours("# UTC offset (minutes): 60\ntime,temp_c", "{t:%F %R},{c}", 1),
    "an offset from UTC": hours("# Hours from UTC: -7\ntime,temp_c", "{t:%F %R},{c}", -7),
    "a remark on another zone": hours("# Times are MST; add 7 hours for UTC\ntime,temp_c", "{t:%F %R},{c}", -7),
    "a zone in a column without a name": hours("date,time,,temp_c", "{t:%F,%R},UTC,{c}"),
    "a zone in brackets after each time": hours("time,temp_c", "{t:%F %R} (UTC),{c}"),
    "an offset before the only comma": hours("time,temp_c", "{t:%F %T} -0700,{c}", -7),
    "a month by name, and plurals": hours("Year,Month,Day of month,Hours (UTC),Minutes,temp_c", "{t:%Y,%b,%d,%H},0,{c}\n{t:%Y,%b,%d,%H},30,1"),
    "whole numbers with exponents": hours("year,month,day,hour_utc,temp_c", "2.024e+03,6,2.0E+01,{t:%H},{c}"),
    "a filled gap is no Fahrenheit": hours("TIMESTAMP_START,TIMESTAMP_END,TA_F,TA_F_QC,P", "{t:%Y%m%d}0000,{t:%Y%m%d%H%M},{c},0,0", -7),
    "rivals that speak of air or out": hours("time,Inlet air temp (C),Temp output (C),Air temp QF,Temp (C)", "{s},1,2,3,{c}"),
    "rooms under any name": hours("time,room,temp_c", "{s},outside,{c}\n{s},kitchen,30"),
    "long, with results": hours("time,property,result,uom", "{s},temperature,{c},°C\n{s},humidity,50,%"),
    "weewx in US units": hours("dateTime,usUnits,interval,altimeter,appTemp,barometer,dewpoint,dewpoint1,extraTemp1,inTemp,maxSolarRad,outTemp,outTempBatteryStatus,pressure,radiation", "{s},1,5,30.05,66,29.95,48.7,,,74,999,{f},0.0,24.6,800"),
    "weewx in metric units": hours("datetime,usunits,interval,intemp,outtemp", "{s},17,5,22,{c}") + ",51,15,66,60\n",
    "rivals that are none": hours("time,Inside Temp - °C,High Temp - °C,Wet Bulb Temp - °C,Panel temp,Temp - °C,Temp 2 - °C,Temp QC,Solar Energy - Ly,High Solar Rad - W/m^2,Solar Rad - W/m^2", "{s},1,2,3,4,{c},5,0,6,7,800"),
    "more columns than names": hours("time,temp_c", "{s},{c}.0,-7999,0"),
    "energy in an hour": hours("# 2. GHI. Global irradiation at ground level (Wh/m2)\n# time;GHI;temp_c", "{s};800;{c}"),
    "an empty rival": hours("time,Air temp A (°C),Air temp B (°C)", "{s},,{c}"),
    "a unit below": hours("# STATION: ROOF\n# ELEVATION [ft]: 5300\nStation_ID,Date_Time,air_temp_set_1,dew_point_temperature_set_1d,solar_radiation_set_1\n,,Fahrenheit,Fahrenheit,W/m**2", "ROOF,{t:%FT%TZ},{f},40,800"),
    "an indoor and an outdoor device": hours("time,location,temp_c", "{s},outdoor,{c}\n{s},bedroom,30"),
    "long, by sensor": hours("entity_id,state,last_changed", "sensor.balcony_humidity,50,{t:%FT%T.000Z}") + hours("", "sensor.bedroom_temperature_c,30,{t:%FT%T.000Z}") + hours("", "sensor.balcony_temperature_c,{c},{t:%FT%T.000Z}"),
    "long, with units": hours("station_id,parameter,date,value,unit,quality", "44,temperature_air_mean_2m,{t:%FT%TZ},{f},°F,1\n44,temperature_dew_point_mean_2m,{t:%FT%TZ},5,°C,1\n44,radiation_global,{t:%FT%TZ},800,W/m²,1"),
    "long, annotated": hours("#group,false,false,true,false,false,true,true\n#default,_result,,,,,,\n,result,table,_start,_time,_value,_field,_measurement", ",,0,2024-06-01T00:00:00Z,{t:%FT%TZ},{c},temp_c,roof\n,,1,2024-06-01T00:00:00Z,{t:%FT%TZ},50,humidity,roof"),
}  # fmt: skip
ZONE_ASSUMED = {
    "an airport": hours("station,valid,tmpf,dwpf,relh,feel,metar", "ABQ,{t:%F %R},{f},40,M,1,KABQ 201153Z 11010KT", -6),
    "not UTC": hours("# Times are local, not UTC\ntime,temp_c", "{t:%F %R},{c}", -6),
    "an offset that cannot be read": hours("# utc_offset = -360\ntime,temp_c", "{t:%F %R},{c}", -6),
    "only the download's zone": hours("Downloaded at 2024-06-21 09:00 UTC\ntime,temp_c", "{t:%F %R},{c}", -6),
    "Windows's name of a zone": hours("Time zone: (UTC-07:00) Mountain Time (US & Canada)\ntime,temp_c", "{t:%F %R},{c}", -6),
    "a date saved as its midnight": hours("Date,Time,temp_c", "{t:%F} 00:00:00,{t:%T},{c}", -6),
    "whole hours": hours("Date,Time,temp_c", "{t:%F},{t:%-H},{c}", -6),
    "a logger's day and clock": hours("Year_RTM,Day_RTM,Hour_Minute_RTM,AirTC", "{t:%Y,%j,%-H%M},{c}", -6),
    "a two-digit year": hours("yy,mm,dd,hh,mm,temp_c", "{t:%y,%m,%d,%H,%M},{c}", -6),
}  # fmt: skip
HEADERLESS = {
    "year, day of year, month, day, hour, minute": (" Roof\n   35.00  106.00 1620 m version 1\n" + hours("", " {t:%Y %j %m %d %H %M} {t:%H}.000 25.1 {c}.0 0"), 9),
    "year to hour, then a measurement": (hours("", "{t:%Y %m %d %H} {c} 50 830"), 5),
    "metadata full of numbers": ("LOCATION,ROOF,-,USA,TMY,072365,35.0,-106.0,-7.0,1620.0\nDATA PERIODS,1,1,Data,Sunday,1/1,12/31\n" + hours("", "{t:%Y,%m,%d,%H},60,?9?9,{c}.0,9,50,83000,0", -7), 7),
    "a logger's array": (hours("", "101,{t:%Y,%j,%H%M},{c},50"), 5),
    "compact date and clock": (hours("", "53131 {t:%Y%m%d %H%M} 3 -106.00 {c}.0"), 6),
    "date and clock": (hours("", "{t:%d/%m/%y,%R},{c},50"), 3),
}  # fmt: skip


@pytest.fixture
def tables(tmp_path):
    def read(*texts, name="", zone="America/Denver", **keys):
        paths = [tmp_path / f"{name}{number}.csv" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
            assert is_weather_table(path, settings_with(**keys).weather.columns)
        return TableWeather(paths, settings_with(1620, zone, **keys))

    return read


def at_noon(source):
    weather = source.latest(NOON_S + 5)
    return round(weather.air_temp_c, 1), weather.age_s


@pytest.mark.parametrize("form", ZONE_STATED)
def test_a_zone_that_the_file_states_wins(tables, caplog, form):
    source = tables(text := ZONE_STATED[form])
    assert at_noon(source) == (20, 5)
    assert source.pyranometer(NOON_S + 5) == (
        Pyranometer(800, 5, 3600) if re.search("[, ;]800", text) else None
    )
    assert "timezone" not in caplog.text
    assert at_noon(tables(text, timezone="America/Boise")) == (20, 5)


@pytest.mark.parametrize("form", ZONE_ASSUMED)
def test_an_assumed_zone_is_said_once_and_a_given_one_is_not(tables, caplog, form):
    assert at_noon(tables(ZONE_ASSUMED[form], zone="UTC", timezone="America/Denver")) == (20, 5)
    assert "timezone" not in caplog.text
    assert at_noon(tables(ZONE_ASSUMED[form], ZONE_ASSUMED[form])) == (20, 5)
    assert caplog.text.count("taken as America/Denver, from site.timezone: set weather.timezone") == 1


@pytest.mark.parametrize(("text", "column"), HEADERLESS.values(), ids=HEADERLESS)
def test_a_time_spread_over_unnamed_columns(tables, text, column):
    assert at_noon(tables(text, timezone="UTC", columns={"air_temp": {"name": column, "unit": "degC"}})) == (
        20,
        5,
    )


def test_minutes_and_seconds_without_a_header_or_as_a_days_fraction(tables):
    text = "".join(f"2024 6 20 11 59 {second} {second / 2}\n" for second in (20, 40, 50))
    weather = tables(text, zone="UTC", columns={"air_temp": {"name": 7, "unit": "degC"}}).latest(NOON_S - 15)
    assert (weather.air_temp_c, weather.age_s) == (20, 5)
    assert at_noon(tables("year,doy,temp_c\n2024,172.25,5\n2024,172.5,20\n", zone="UTC")) == (20, 5)
    assert (
        tables("year,month,day,hour,min,sec,temp_c\n2024,6,20,12,0,4.75,20\n", zone="UTC")
        .latest(NOON_S + 5)
        .age_s
        == 0.25
    )


def test_utc_in_the_files_name_and_the_order_of_a_date_in_its_header(tables):
    assert at_noon(tables(hours("time,temp_c", "{t:%F %R},{c}"), name="roof_UTC_")) == (20, 5)
    assert (
        tables("Date (DD/MM/YYYY),Time,temp_c\n01/06/2024,12:00,20", zone="UTC").latest(NOON_S).age_s
        == 19 * 86_400
    )


def test_a_zone_with_several_meanings_is_not_passed_over(tables):
    text = hours("Time (CST),temp_c", "{t:%F %R},{c}", -6)
    with pytest.raises(InputError, match="CST is not one known zone"):
        tables(text)
    assert at_noon(tables(text, zone="America/Chicago")) == (20, 5)


def test_legends_and_conventions_give_the_other_quantities(tables):
    def others(form):
        weather = tables(ZONE_STATED[form]).latest(NOON_S)
        return weather.humidity_pct and round(weather.humidity_pct), weather.pressure_hpa and round(
            weather.pressure_hpa
        )

    assert others("weewx in US units") == others("tenths with a flag") == (50, 833)
    assert others("local solar time, with a legend") == (None, 833)
    assert others("tenths, with a legend") == (None, None)  # Its RH is rain.
    assert others("long, by sensor") == others("date and hour in ten digits") == (50, None)


LONG = "entity_id,state,last_changed\n" + "".join(
    f"sensor.{name},{state},{datetime.fromtimestamp(NOON_S + after_s, UTC)}\n"
    for name, state, after_s in [("roof_temperature", "unknown", -4001), ("roof_humidity", 50, -4000), ("roof_humidity", 40, 3), ("roof_temperature", 20, 0), ("roof_temperature", "unavailable", 2)]
)  # fmt: skip


@pytest.mark.parametrize("name", [None, "state", "sensor.roof_temperature"])
def test_a_long_tables_sensors_are_never_mixed_and_each_has_its_own_rows(tables, name):
    source = tables(LONG, columns={"air_temp": {"name": name, "unit": "degC"}})
    found = [source.latest(NOON_S + after_s) for after_s in (1, 5)]
    assert [(weather.air_temp_c, weather.humidity_pct, weather.age_s) for weather in found] == [
        (20, 50, 1),
        (20, 40, 5),
    ]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (LONG.replace("roof_temperature", "roof_rain"), {"columns": {"air_temp": {"name": "state"}}}, "no column is named as the air's"),
        (LONG.replace("roof_humidity", "shed_temperature").replace("roof", "barn"), {}, "could both be air_temp"),
        (hours("station,time,temp_c", "ABQ,{s},{c}\nSAF,{s},5"), {}, "ABQ, SAF: set weather.station"),
        (hours("time,model,id,temp_c", "{s},Acurite,11,{c}\n{s},Acurite,12,5"), {}, "id 11, 12: set weather.station"),
        ("station,time,temp_c\n" + "".join(f"{name},{NOON_S + n},5\n" for name in "ABA" for n in range(400)), {}, "A, B: set weather.station"),
        (hours("time,Temp (C),Air conditioner temp (C)", "{s},{c},5"), {}, "could both be air_temp"),
        (hours("dateTime,usUnits,outTemp", "{s},{c},20"), {}, "usUnits"),
    ],
)  # fmt: skip
def test_what_could_mix_sensors_is_refused(tables, text, keys, words):
    with pytest.raises(InputError, match=words):
        tables(text, **keys)


@pytest.mark.parametrize("rows", [1, 3000], ids=["short", "unseen from its ends"])
@pytest.mark.parametrize(
    ("header", "usual", "other"),
    [
        ("dateTime,usUnits,outTemp,dewpoint,pressure", "1,50,41,24.6", "16,20,10,833"),
        ("dateTime,usUnits,outTemp,dewpoint,pressure", "17,10,5,833", "1,68,50,24.6"),
        ("time,temperature,dew point,station pressure", "50 °F,41 °F,24.6 in", "20 °C,10 °C,833 hPa"),
    ],
)
def test_a_row_that_states_its_units_is_read_in_them(tables, header, usual, other, rows):
    lines = [f"{NOON_S + 60 * n},{usual if n else other}" for n in range(-rows, rows + 1)]
    table = tables("\n".join([header, *lines, ""]))
    for time_s, air_c in (NOON_S - 60, 10), (NOON_S, 20), (NOON_S + 60, 10):
        weather = table.latest(time_s)
        found = weather.air_temp_c, weather.dew_point_c, weather.pressure_hpa
        assert found == pytest.approx((air_c, air_c / 2, 833), abs=0.1)


def test_a_row_of_unknown_units_is_skipped_and_the_settings_unit_holds_for_all(tables, caplog):
    text = f"dateTime,usUnits,outTemp\n{NOON_S - 60},1,50\n{NOON_S},,20\n"
    assert tables(text).latest(NOON_S).air_temp_c == pytest.approx(10)
    assert "skipped 1 rows" in caplog.text
    assert tables(text, columns={"air_temp": {"unit": "degC"}}).latest(NOON_S).air_temp_c == 50


def test_rows_that_nothing_tells_apart_are_said_to_clash(tables, caplog):
    text = hours("time,temp_c", "{s},{c}")
    tables(text + text).latest(NOON_S)
    assert "repeat a time" not in caplog.text
    tables(f"{text}{NOON_S},5\n").latest(NOON_S)
    assert "1 rows repeat a time with another air temperature" in caplog.text


def test_an_extra_separator_in_one_row_does_not_hide_the_rooms(tables):
    text = hours("time,room,temp_c", "{s},outside,{c}\n{s},kitchen,30").replace("15\n", "15,\n")
    assert at_noon(tables(text)) == (20, 5)


def test_a_mark_for_missing_is_no_temperature_in_fahrenheit(tables):
    assert at_noon(tables(f"time,temp_f\n{NOON_S},68\n{NOON_S + 1},-99.9\n{NOON_S + 2},-99\n")) == (20, 5)


@pytest.mark.parametrize(
    "row", ["time,millisecond,temp_c\n2024-06-20,12:00:04,750", "seconds of day,temp_c\n2024-06-20,43204.75"]
)
def test_parts_of_a_second_in_a_column_of_their_own(tables, row):
    assert tables(f"date,{row},20\n", zone="UTC").latest(NOON_S + 5).age_s == 0.25


def test_a_vague_name_is_irradiance_by_the_unit_in_its_cells(tables):
    assert tables(hours("time,temp_c,Solar", "{s},{c},800 w/m²")).pyranometer(NOON_S) == Pyranometer(
        800, 0, 3600
    )


def test_one_of_several_stations_is_chosen(tables):
    assert at_noon(tables(hours("station,time,temp_c", "ABQ,{s},{c}\nSAF,{s},5"), station="ABQ")) == (20, 5)


@pytest.mark.parametrize(
    ("clocks", "steps"),
    [
        (["01:00", "01:30", "01:00", "01:30"], [0, 1, 2, 3]),
        (["00:30", "01:00", "01:00", "01:30", "01:30", "02:00"], [-1, 0, 2, 1, 3, 4]),
        (["00:00", "01:00", "01:00", "02:00"], [-2, 0, 2, 4]),
        (["01:30", "02:00"], [3, 4]),
    ],
    ids=["only that hour", "sorted by the clock", "hourly", "begins in the second"],
)
def test_the_hour_that_comes_twice_is_never_merged(tables, clocks, steps):
    row = "2024-11-03 {0},temp_c,{1}\n2024-11-03 {0},rh,50\n"
    source = tables("time,sensor,value\n" + "".join(map(row.format, clocks, steps)))
    found = [source.latest(1_730_617_200 + 1800 * step) for step in steps]
    assert [(weather.air_temp_c, weather.age_s) for weather in found] == [(step, 0) for step in steps]


@pytest.mark.parametrize(
    ("after_s", "words"), [(-7200, "from before"), (86_400, "from the 1380 minutes before")]
)
def test_a_table_of_another_day_is_said_once(tables, caplog, after_s, words):
    source = tables(hours("time,temp_c", "{s},{c}"))
    for later_s in 0, 15:
        source.latest(NOON_S + after_s + later_s)
    assert caplog.text.count(f"the weather has no air temperature {words} the frame") == 1
    assert "rows run from 2024-06-20 11:00 UTC to 2024-06-20 13:00 UTC" in caplog.text


def test_a_pyranometer_has_its_own_rows_and_needs_no_thermometer(tables, caplog):
    sunlight = "time,GHI\n" + "".join(f"{NOON_S + step},{800 + step}\n" for step in range(10))
    alone = tables(sunlight)
    assert (alone.latest(NOON_S + 5.5), alone.pyranometer(NOON_S + 5.5)) == (None, Pyranometer(805, 0.5))
    assert alone.pyranometer(NOON_S - 1) is None
    assert "only the irradiance is read" in caplog.text
    mapping = {"air_temp": {"name": "X", "unit": "degC"}, "irradiance": {"name": "GHI"}}
    both = tables(sunlight, hours("time,X", "{s},{c}"), columns=mapping)
    assert [both.latest(NOON_S + after_s).irradiance_w_m2 for after_s in (-1, 5, 3000)] == [None, 805, None]
    assert both.pyranometer(NOON_S + 3000) == Pyranometer(809, 2991)


def test_a_pyranometer_may_be_denser_than_the_rest_of_its_table(tables, caplog):
    source = tables(
        f"time,temp_c,rh,irradiance (kW/m2)\n{NOON_S},20,50,-9999\n{NOON_S + 4},,,0.8\n{NOON_S + 6},,,0.1\n"
    )
    assert (at_noon(source), source.pyranometer(NOON_S + 5)) == ((20, 5), Pyranometer(800, 1))
    assert not caplog.records
