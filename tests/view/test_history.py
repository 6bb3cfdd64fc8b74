"""The history's file: what it keeps, for how long, and what a bad disk costs."""

import json
import os
import resource
import shutil
import signal
import sqlite3
from contextlib import closing, contextmanager
from datetime import UTC
from pathlib import Path

import pytest

from skyseg_daemon.export.columns import FRAME_HEADER
from skyseg_daemon.export.timeline import Span
from skyseg_daemon.outputs.publisher import Publisher
from skyseg_daemon.outputs.wire import Encoder, Health
from skyseg_daemon.view.history import store
from skyseg_daemon.view.history.file import Limits, Row
from skyseg_daemon.view.history.store import History
from skyseg_daemon.view.routes import Routes
from tests.outputs.samples import ANY_PORT, PATIENCE_S, until
from tests.view.imager import DAY_S, NOON_S, Bench, result_at
from tests.view.web import ask

FORMAT_1 = Path(__file__).with_name("history-1.sqlite")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "history.sqlite"


@contextmanager
def bench_on(path, limits=None):
    """Its writer stays idle, so that the test decides when to save."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(store, "_HURRIED_SAVE_S", 1000)
        with History(path, limits) as history:
            yield Bench(history=history)


def times(bench):
    return [row.time_s - NOON_S for row in bench.monitor.history.rows(0, 2e9)]


def text_of(bench, address):
    body = Routes(bench.monitor, UTC).answer(address).body
    return (body if isinstance(body, bytes) else b"".join(body)).decode()


def fill(history, start_s, rows, step_s=15):
    history.follow("roof-1")
    for at in range(rows):
        cells = [start_s + at * step_s, os.urandom(400).hex()]
        span = Span("state", "running", start_s, cells[0], "a")
        history.add([span], Row(cells[0], ("time", "frame"), cells, bytes(60)))
    history.save()


def test_after_a_kill_the_service_has_what_it_heard(start_view, tmp_path, monkeypatch):
    def rows():
        return ask(url, "/history.csv?start=0&end=2000000000").body.count(b"\n") - 1

    def is_saved():
        with closing(sqlite3.connect(tmp_path / "history.sqlite")) as db:
            return db.execute("SELECT count(*) FROM spans WHERE name = 'stopping'").fetchone()[0]

    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    encoder = Encoder("roof-1")
    with Publisher([ANY_PORT]) as publisher:
        view, url = start_view(publisher.endpoints[0], "--timezone", "Asia/Tokyo")
        publisher.wait_for_subscriber(PATIENCE_S)
        for step in range(5):
            publisher.send(encoder.clouds(result_at(NOON_S + 900 * step)))
            until(lambda step=step: rows() == step + 1)
        publisher.send(encoder.status(Health("stopping", "It has ended."), 2e9))
        until(is_saved)
    view.kill()
    view.wait(PATIENCE_S)
    _, url = start_view(f"ipc://{tmp_path}/none", "--timezone", "Asia/Tokyo")
    report = json.loads(ask(url, "/day/2024-06-01.json").body)
    assert (report["imager"], report["start"], report["hours_up"]) == (
        "roof-1",
        "2024-06-01T21:00:00+09:00",
        1,
    )
    assert (rows(), report["gaps"]) == (5, [])


def test_it_saves_by_itself_and_not_for_each_frame(path, monkeypatch):
    def saved():
        with closing(sqlite3.connect(path)) as db:
            return db.execute("SELECT count(*) FROM frames").fetchone()[0]

    assert store.SAVE_EVERY_S + store._HURRIED_SAVE_S < 60
    monkeypatch.setattr(store, "_HURRIED_SAVE_S", 0.01)
    monkeypatch.setattr(store, "SAVE_EVERY_S", 1)
    with History(path) as history:
        Bench(history=history).run(NOON_S, NOON_S + 30, 15)
        assert until(saved) == 3


def test_saved_and_unsaved_rows_are_read_as_one_and_each_imager_has_its_own(path):
    with bench_on(path) as bench:
        bench.run(NOON_S, NOON_S + 120)
        bench.monitor.history.save()
        bench.run(NOON_S + 60, NOON_S + 180)
        assert times(bench) == [0, 60, 120, 180]
    with bench_on(path) as bench:
        assert len(times(bench)) == 4
        bench.encoder = Encoder("roof-2")
        bench.run(NOON_S, NOON_S)
        bench.monitor.history.save()
        assert times(bench) == [0]


def test_format_1_opens_whole(path):
    shutil.copy(FORMAT_1, path)
    with bench_on(path) as bench:
        report = json.loads(text_of(bench, "/day/2024-06-01.json"))
        header, first, *rest = text_of(bench, "/history.csv?start=0&end=2e9").splitlines()
        keogram = next(bench.monitor.history.rows(0, 2e9)).keogram
    assert (report["rows"], report["energy_wh_m2"], report["unclean_stops"]) == (11, 100, 1)
    assert (report["faults"]["weather"]["detail"], report["flags"]["obstructed"]["duration_s"]) == (
        "No reply.",
        600,
    )
    assert (header.split(","), len(rest)) == (list(FRAME_HEADER), 10)
    assert dict(zip(FRAME_HEADER, first.split(","), strict=True))["cloud_fraction"] == "0.0417"
    assert keogram == bytes(60)


def test_rows_with_fewer_columns_come_out_in_todays(path):
    with bench_on(path) as bench:
        bench.monitor.history.follow("roof-1")
        bench.monitor.history.add((), Row(NOON_S, ("gone", "time", "ghi"), [1, NOON_S, 500.0], bytes(60)))
        header, row = (
            line.split(",") for line in text_of(bench, "/history.csv?start=0&end=2e9").splitlines()
        )
    assert {name: cell for name, cell in zip(header, row, strict=True) if cell} == {
        "time": str(NOON_S),
        "ghi": "500.0",
    }


def test_the_oldest_days_go_and_a_jump_of_the_clock_takes_only_one(path, monkeypatch):
    monkeypatch.setattr(store, "_PRUNE_EVERY_S", 0)
    with bench_on(path, Limits(days=3)) as bench:
        for day in (0, 1, 2, 3, 900):
            fill(bench.monitor.history, NOON_S + day * DAY_S, 600)
        assert {time_s // DAY_S for time_s in times(bench)} == {2, 3, 900}
        assert bench.monitor.history.first_s() == NOON_S + 2 * DAY_S
        assert len(bench.monitor.history.spans("state", 0, 2e9)) == 3


def test_the_file_stays_within_its_size(path):
    with bench_on(path, Limits(size_bytes=1_000_000)) as bench:
        fill(bench.monitor.history, NOON_S, 4000)
        kept = times(bench)
    assert 600_000 < path.stat().st_size <= 1_000_000
    assert kept == list(range(int(kept[0]), 60_000, 15))


def test_a_full_disk_is_told_of_and_what_waited_is_written_later(path):
    with bench_on(path) as bench:
        history, before = bench.monitor.history, resource.getrlimit(resource.RLIMIT_FSIZE)
        bench.run(NOON_S, NOON_S + 120)
        handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1, before[1]))
        try:
            history.save()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
            signal.signal(signal.SIGXFSZ, handler)
        assert "cannot be written" in text_of(bench, "/state.json")
        assert 'skyseg_fault{imager="roof-1",part="history"} 1' in text_of(bench, "/metrics")
        assert (text_of(bench, "/healthz")[:4], len(times(bench))) == ("live", 3)
        history.save()
        assert history.fault is None
    with bench_on(path) as bench:
        assert len(times(bench)) == 3


def test_memory_holds_only_the_newest_rows(monkeypatch):
    monkeypatch.setattr(store, "UNSAVED_MOST", 2)
    (bench := Bench()).run(NOON_S, NOON_S + 240)
    assert times(bench) == [180, 240]


def test_a_damaged_history_is_set_aside_and_a_new_one_begins(path):
    with bench_on(path) as bench:
        fill(bench.monitor.history, NOON_S, 100)
    path.write_bytes(damaged := path.read_bytes()[:5000])
    with bench_on(path) as bench:
        bench.run(NOON_S, NOON_S + 60)
        assert "is damaged" in bench.monitor.history.fault
    assert Path(f"{path}.damaged").read_bytes() == damaged
    with bench_on(path) as bench:
        assert (times(bench), bench.monitor.history.fault) == ([0, 60], None)


def test_one_damaged_day_costs_only_that_day(path):
    with bench_on(path) as bench:
        bench.run(NOON_S, NOON_S + 60)
        bench.run(NOON_S + DAY_S, NOON_S + DAY_S + 60)
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE frames SET cells = x'00' WHERE time = ?", [NOON_S])
    with bench_on(path) as bench:
        assert Routes(bench.monitor, UTC).answer("/day/2024-06-01.json").status == 503
        assert json.loads(text_of(bench, "/day/2024-06-02.json"))["rows"] == 2
        assert "is damaged" in bench.monitor.history.fault


def a_later_history(path):
    shutil.copy(FORMAT_1, path)
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (a_later_history, "a later skyseg"),
        (lambda path: path.write_bytes(b"noise" * 99), "not a skyseg history"),
    ],
)
def test_what_it_cannot_read_is_left_alone_until_it_is_moved(path, write, words):
    write(path)
    before = path.read_bytes()
    with bench_on(path) as bench:
        bench.run(NOON_S, NOON_S + 60)
        bench.monitor.history.save()
        assert words in bench.monitor.history.fault
        assert (path.read_bytes(), times(bench)) == (before, [0, 60])
        path.rename(path.with_name("moved"))
        bench.monitor.history.save()
        assert (bench.monitor.history.fault, path.exists()) == (None, True)


def test_two_views_do_not_share_a_file(path):
    with bench_on(path), bench_on(path) as second:
        assert "another view" in second.monitor.history.fault
