import errno
import itertools
import time

import pytest
import serial

from skyseg_daemon.weather.readings import Reading
from skyseg_daemon.weather.stations import davis, ports
from skyseg_daemon.weather.stations.nmea import Nmea
from skyseg_daemon.weather.stations.station import BadMessageError
from skyseg_daemon.weather.stations.vaisala import Vaisala, crc
from tests.weather.rigs import console, loop_packet, sentence, until, until_air

LINE = b"0R2,Ta=20.0C,Ua=50.0P,Pa=830.0H\r\n"


def with_crc(message):
    return message + crc(message) + b"\r\n"


def test_vaisala_crc_matches_the_manual():
    messages = (b"0r0", b"0r2", b"0r", b"0r2,Ta=22.7C,Ua=55.5P,Pa=1004.7H")
    assert [crc(message) for message in messages] == [b"Kld", b"Gje", b"BVT", b"@Fn"]


@pytest.mark.parametrize("pressure", ["1000.0H", "100000P", "1.000B", "750.06M", "29.53I"])
def test_vaisala_units_and_void_fields(pressure):
    reading = Vaisala().decode(f"0R0,Tp=30.0C,Ta=68.0F,Ua=12.0#,Pa={pressure},Vh=0.0#".encode())
    assert reading[:4] == (pytest.approx(20), None, None, pytest.approx(1000, abs=0.01))


@pytest.mark.parametrize(
    "answers",
    [
        {b"0R2\r": LINE},
        {b"0r2Gje\r": with_crc(b"0r2,Ta=20.0C,Ua=50.0P,Pa=830.0H")},
        {b"?\r": b"B\r\n", b"BR2\r": b"B" + LINE[1:]},
        {b"0R2\r": b"0TX,Unable to measure error\r\n", b"0R0\r": LINE.replace(b"R2", b"R0")},
    ],
    ids=["plain", "crc", "other address", "composite only"],
)
def test_a_polled_vaisala_is_found_however_it_is_set_up(terminal, live, answers):
    station = terminal(lambda command: answers.get(command, b""))
    source = live(altitude_m=1620, source="vaisala", port=station.port, poll_s=0.05)
    weather = until_air(source, 20)
    assert (weather.dew_point_c, weather.pressure_hpa, weather.source) == (9.26, 830, "vaisala")
    until(lambda: source.counters["readings"] > 2)


def test_other_units_on_the_bus_are_ignored():
    assert Vaisala("1").decode(LINE.strip()) is None
    assert Vaisala("1").request(again=False) == b"1R2\r\n"


@pytest.mark.parametrize(
    ("chatter", "said"),
    [
        (b"", "is silent"),
        (b"\xf8\x80\xfe" * 100, "is not Vaisala's ASCII protocol at 19200 baud"),
        (b"0R2,Ta=0.0#\r\n", "sends no air temperature"),
        (b"0TX,Profile reset\r\n", "Profile reset"),
        (b"0R2,Ta=99.9C\r\n", "impossible"),
    ],
)
def test_a_station_without_readings_is_diagnosed_and_recovers(terminal, live, monkeypatch, chatter, said):
    monkeypatch.setattr(ports, "FIRST_WAIT_S", 0.1)
    monkeypatch.setattr(ports, "PATIENCE_S", 0.3)
    station = terminal(chatter=chatter)
    source = live(source="vaisala", port=station.port)
    until(lambda: said in (source.fault or ""))
    station.chatter = LINE
    until_air(source, 20)
    assert source.fault is None


def test_an_adapter_that_is_absent_then_pulled_then_replaced(terminal, live, tmp_path):
    link = tmp_path / "ttyUSB0"
    source = live(source="vaisala", port=str(link))
    assert "plug the adapter in" in until(lambda: source.fault)
    first, second = terminal(chatter=LINE), terminal(chatter=LINE.replace(b"20.0", b"21.0"))
    link.symlink_to(first.port)
    until_air(source, 20)
    link.unlink()
    first.unplug()
    until(lambda: source.fault)
    assert source.latest(0).air_temp_c == 20
    link.symlink_to(second.port)
    until_air(source, 21)


def test_lines_that_waited_while_the_process_was_stopped_are_dropped(terminal, live, monkeypatch):
    ticks = itertools.count(step=10)  # Each turn of the loop seems to have taken ten seconds.
    monkeypatch.setattr(ports, "time", type("Clock", (), {"monotonic": ticks.__next__}))
    station = terminal(lambda command: LINE, chatter=LINE)
    source = live(source="vaisala", port=station.port)
    until(lambda: len(station.commands) > 5)
    assert source.latest(0) is None
    monkeypatch.setattr(ports, "time", time)
    until_air(source, 20)


@pytest.mark.parametrize(
    ("body", "reading"),
    [
        ("WIXDR,C,24.0,C,0,C,25.2,C,1,H,47.4,P,0,P,1010.1,H,0", Reading(24, None, 47.4, 1010.1, "station")),
        ("WIXDR,C,25.2,C,5,C,24.0,C,4,H,47.4,P,4", Reading(24, None, 47.4)),
        ("WIXDR,C,+023.1,C,TEMP,P,0.9,B,PRESS,H,040,P,RH", Reading(23.1, None, 40, 900)),
        ("WIXDR,C,35.0,C,2,U,12.0,N,0", None),
        ("YXXDR,C,5.0,C,WCHR,C,30.0,C,HINX,C,80,C,ENGINE", None),
        ("IIMDA,90000,P,,B,1.5,C,9.0,C,,,-2.0,C,,,,,,,,", Reading(1.5, -2, None, 900)),
    ],
)
def test_nmea_sentences(body, reading):
    assert Nmea().decode(sentence(body).strip()) == reading


def test_a_sender_that_gives_checksums_must_always_give_them():
    whole, nmea = sentence("WIMDA,,I,,B,1.5,C,,,50,,,C,,,,,,,,").strip(), Nmea()
    assert nmea.decode(whole[:-3]) == nmea.decode(whole[:-2] + whole[-2:].lower())
    with pytest.raises(BadMessageError):
        nmea.decode(whole[:-3])


def test_sentences_are_combined_and_the_stations_own_pressure_wins(terminal, live):
    chatter = sentence("YXXDR,P,0.8300,B,STNP") + sentence("WIMDA,,I,1.0200,B,20.0,C,,,50,,,C,,,,,,,,")
    source = live(altitude_m=1620, source="nmea", port=terminal(chatter=chatter).port)
    until(lambda: source.counters["readings"] > 2)
    assert source.latest(0).pressure_hpa == 830


@pytest.mark.parametrize(
    ("body", "pressure_hpa"),
    [("WIXDR,C,20,C,TEMP,P,1.0,B,BARO", 988.2), ("WIXDR,C,20,C,TEMP,P,1.0,B,STNP", 1000)],
)
def test_the_settings_give_the_kind_of_a_pressure_that_has_none(terminal, live, body, pressure_hpa):
    port, columns = terminal(chatter=sentence(body)).port, {"pressure": {"kind": "altimeter"}}
    assert (
        until_air(live(altitude_m=100, source="nmea", port=port, columns=columns), 20).pressure_hpa
        == pressure_hpa
    )


def test_davis_loop2_gives_dew_point_and_station_pressure(terminal, live):
    station = terminal(console(b"\x06" + loop_packet(loop2=True, dew_f=-1, absolute=24_500)))
    weather = until_air(live(altitude_m=1620, source="davis", port=station.port), 20)
    assert (weather.dew_point_c, weather.pressure_hpa) == (-18.33, 829.67)
    assert b"LPS 2 1" in station.commands


def test_davis_missing_values():
    assert davis.decode(loop_packet(32_767, 255, 0, loop2=True))[:4] == (None,) * 4


def test_a_console_that_does_not_wake(terminal, live, monkeypatch):
    monkeypatch.setattr(davis, "WAKE_WAIT_S", 0.05)
    source = live(source="davis", port=terminal().port)
    assert "does not wake" in until(lambda: source.fault)


ACK = b"\x06"


@pytest.fixture
def davis_answering(terminal, live):
    return lambda *answers: live(source="davis", port=terminal(console(*answers)).port, poll_s=0.05)


def test_a_dashed_temperature_is_no_temperature(davis_answering):
    source = davis_answering(ACK + loop_packet(32_767, humidity=255))
    assert "no outdoor temperature" in until(lambda: source.fault)
    assert source.latest(0) is None


def test_a_temperature_below_zero_fahrenheit_keeps_its_sign(davis_answering):
    assert until_air(davis_answering(ACK + loop_packet(-10)), -18.33).humidity_pct == 50


def test_a_console_that_falls_silent_is_woken_and_asked_again(terminal, live):
    station = terminal(console(ACK, ACK + loop_packet()))
    until_air(live(source="davis", port=station.port), 20)
    asked = [n for n, command in enumerate(station.commands) if command]
    assert station.commands[asked[1] - 1] == b""


def test_a_lost_byte_does_not_stop_the_stream(davis_answering):
    short = loop_packet(900)[:50] + loop_packet(900)[51:]
    source = davis_answering(*[ACK + short] * 4, ACK + short + loop_packet())
    assert until(lambda: source.latest(0)).air_temp_c == 20
    assert source.counters["bad_messages"] >= 4


def test_firmware_from_before_2002_is_read_through_loop(terminal, live):
    answers = {b"": b"\n\r", b"LOOP 1": ACK + loop_packet(trend=ord("P"))}
    station = terminal(lambda command: answers.get(command, b"\x21"))
    weather = until_air(live(altitude_m=1620, source="davis", port=station.port), 20)
    assert weather.pressure_hpa == pytest.approx(833.2, abs=0.1)


def test_a_port_that_fails_to_open_once(davis_answering, monkeypatch, caplog):
    really_open = serial.Serial.open

    def fail_once(port):
        monkeypatch.setattr(serial.Serial, "open", really_open)
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(serial.Serial, "open", fail_once)
    source = davis_answering(ACK + loop_packet())
    until_air(source, 20)
    assert source.fault is None
    assert "Input/output error" in caplog.text


def test_queued_lines_are_never_taken_for_fresh(terminal, live):
    station = terminal()
    station.send(b"0R2,Ta=-5.0C\r\n" * 50)
    source = live(source="vaisala", port=station.port)
    until(lambda: len(station.commands) > 1)
    assert source.latest(0) is None
    station.send(b"".join(b"0R2,Ta=%.1fC\r\n" % (tenths / 10) for tenths in range(100, 201)))
    until_air(source, 20)


def test_empty_fields_are_missing_one_by_one(terminal, live):
    station = terminal(chatter=b"$WIMDA,,I,,B,,C,,C,,,,C,,T,,M,,N,,M*04\r\n$damaged\r\n")
    source = live(source="nmea", port=station.port)
    until(lambda: source.counters["bad_messages"] > 2)
    assert source.latest(0) is None
    station.chatter = b"$IIMDA,,I,0.9000,B,12.5,C,,,,,,,,,,,,,,\r\n"
    weather = until_air(source, 12.5)
    assert (weather.dew_point_c, weather.humidity_pct, weather.pressure_hpa) == (None, None, 900)


def test_a_vaisala_in_nmea_query_mode_is_asked_and_a_talker_is_not(terminal, live, monkeypatch):
    answer = sentence("WIXDR,C,20.0,C,0,H,50.0,P,0")
    asked = terminal(lambda command: answer if command + b"\n" == sentence("--WIQ,XDR") else b"")
    source = live(source="nmea", port=asked.port, poll_s=0.05)
    until(lambda: source.counters["readings"] > 1)
    monkeypatch.setattr(ports, "ASK_AGAIN_S", 20)
    talker = terminal(chatter=answer)
    until_air(live(source="nmea", port=talker.port), 20)
    assert not talker.commands


@pytest.mark.parametrize(
    ("source", "station"),
    [
        ("davis", {"answer": console(ACK + loop_packet(solar=812))}),
        ("nmea", {"chatter": sentence("WIXDR,C,+020.0,C,TEMP,Z,0812,W,SOLAR")}),
        ("vaisala", {"chatter": LINE + b"0R4,Tr=1.0C,Sr=812.000000V\r\n"}),
    ],
)
def test_a_stations_pyranometer_is_read(terminal, live, source, station):
    source = live(source=source, port=terminal(**station).port)
    assert until(lambda: source.pyranometer(0)).ghi_w_m2 == 812
    assert until_air(source, 20).irradiance_w_m2 == 812


def test_a_vaisalas_bare_volts_are_no_irradiance_and_a_polled_one_is_asked_for_all():
    assert Vaisala().decode(b"0R4,Sr=0.004100V").irradiance_w_m2 is None
    assert Vaisala(has_pyranometer=True).request(again=False) == b"0R0\r\n"


@pytest.mark.parametrize("has_crc", [False, True])
def test_a_vaisala_that_loses_a_reply_is_still_asked_for_its_pyranometer(terminal, live, has_crc):
    lost = itertools.count()

    def answer(command):
        word, sunlight = command[1:3], b",Sr=%d.0V" % (500 + len(station.commands))
        if word.islower() != has_crc or (word[1:] == b"0" and next(lost) == 1):
            return b""
        message = b"0" + word + b",Ta=20.0C" + sunlight * (word[1:] == b"0")
        return with_crc(message) if has_crc else message + b"\r\n"

    station = terminal(answer)
    source = live(source="vaisala", port=station.port, poll_s=0.02, columns={"irradiance": {}})
    until(lambda: (reading := source.pyranometer(0)) and reading.ghi_w_m2 > 510, timeout_s=10)


def test_a_station_of_sunlight_alone_is_no_fault_but_a_broken_thermometer_is(terminal, live, monkeypatch):
    monkeypatch.setattr(ports, "FIRST_WAIT_S", 0.1)
    monkeypatch.setattr(ports, "PATIENCE_S", 0.1)
    station = terminal(chatter=sentence("WIXDR,Z,0812,W,SOLAR"))
    source = live(source="nmea", port=station.port, poll_s=0.05)
    until(lambda: source.counters["readings"] > 20)
    assert (source.pyranometer(0).ghi_w_m2, source.counters["faults"]) == (812, 0)
    station.chatter += sentence("WIXDR,C,,C,TEMP")
    assert "no air temperature" in until(lambda: source.fault)
