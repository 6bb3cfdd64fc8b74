"""What the status says of the last run, of the night's end and of names."""

import json
from datetime import UTC, datetime

import pytest

from skyseg_daemon import __version__
from skyseg_daemon.outputs.wire import sentence
from skyseg_daemon.physics.ephemeris import sun_position_deg
from skyseg_daemon.service.health import diagnose
from skyseg_daemon.service.runs import RUNS_FILE, RunRecord
from skyseg_daemon.service.schedule import Dawn
from skyseg_daemon.settings.load import load_settings
from skyseg_daemon.settings.site import Site
from tests.service.rigs import SITE, daemon_process, daemon_thread, write_config

FORMAT_1 = '{"version":1,"running":true,"unclean_stops":4}\n'


def run(folder, *, is_clean=True):
    record = RunRecord()
    record.begin(folder)
    record.end(is_clean=is_clean)
    return record.after_unclean_stop, record.unclean_stops


def stored(folder, text):
    (folder / RUNS_FILE).parent.mkdir()
    (folder / RUNS_FILE).write_text(text)


def test_the_start_after_a_kill_says_so_and_counts_it(tmp_path, caplog):
    config = write_config(tmp_path, camera={"source": "simulator"})
    with daemon_process(config) as (process, listener):
        first = listener.state("running")
        process.kill()
    with daemon_thread(load_settings(config)) as (_, listener):
        second = listener.state("running")
    assert (first.after_unclean_stop, first.counters["unclean_stops"]) == (False, 0)
    assert (second.after_unclean_stop, second.counters["unclean_stops"]) == (True, 1)
    assert "ended badly" in second.detail and "ended badly" in caplog.text
    assert second.version == __version__
    assert run(tmp_path / "state") == (False, 1)


def test_a_failure_counts_and_format_1_opens(tmp_path):
    stored(tmp_path, FORMAT_1)
    assert [run(tmp_path, is_clean=False), run(tmp_path), run(tmp_path)] == [(True, 5), (True, 6), (False, 6)]


def test_a_second_daemon_does_not_take_the_first_for_a_crash(tmp_path):
    first = RunRecord()
    first.begin(tmp_path)
    assert run(tmp_path) == (None, 0)
    first.end(is_clean=False)
    assert run(tmp_path) == (True, 1)


@pytest.mark.parametrize(("text", "known", "version"), [('{"version":2}', None, 2), ("\0\0", False, 1)])
def test_a_later_record_is_left_alone_and_a_damaged_one_made_again(tmp_path, text, known, version):
    stored(tmp_path, text)
    assert run(tmp_path) == (known, 0)
    assert json.loads((tmp_path / RUNS_FILE).read_text())["version"] == version


def test_the_night_says_when_it_ends():
    def night_at(site):
        return lambda time_s: sun_position_deg(site, time_s)[0] < 10

    dawn, is_night = Dawn(), night_at(Site(**SITE))
    for day in (8, 9):
        dawn_s = dawn.after(datetime(2018, 1, day, 7, 0, 7, tzinfo=UTC).timestamp(), is_night)
        assert (is_night(dawn_s - 60), is_night(dawn_s)) == (True, False)
        assert datetime.fromtimestamp(dawn_s, UTC).day == day
    assert "resume at 15:1" in diagnose({}, is_night=True, has_frame=False, resumes_at=dawn_s)[1]
    assert Dawn().after(dawn_s, night_at(Site(78, 15))) is None


@pytest.mark.parametrize("name", ["logger.csv", "logger", "weather data.csv", "localhost", "weather.port"])
def test_a_name_keeps_its_case(name):
    assert sentence(f"{name} is missing") == f"{name} is missing."
    assert sentence(f"the file {name} is missing.") == f"The file {name} is missing."
