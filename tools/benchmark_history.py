"""Fill a history with a year of daylight, and time the view that serves it.

The rows are those of a replayed recording, laid end to end, with one frame in 15 s for twelve hours a day.
A flag comes and goes every three minutes, as the camera's recalibration makes one do. The view then runs as
a process of its own. It is asked for days all over the year, and is sent two more days of fast frames.

  python tools/benchmark_history.py RECORDING [--days 365]
"""

import argparse
import itertools
import json
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from skyseg_daemon.client.events import decode
from skyseg_daemon.export.columns import FRAME_HEADER, frame_row
from skyseg_daemon.export.timeline import Span
from skyseg_daemon.outputs.publisher import Publisher
from skyseg_daemon.outputs.wire import Encoder
from skyseg_daemon.records import Result
from skyseg_daemon.replay.plan import make_plan
from skyseg_daemon.replay.player import Player
from skyseg_daemon.view.history.file import HistoryFile, Row
from skyseg_daemon.view.shades import Picture, keogram_column

IMAGER = "roof-1"
FIRST_S = 1_704_067_200  # 2024-01-01, in UTC.
DAY_S, STEP_S, DAWN_S, DUSK_S = 86_400, 15, 6 * 3600, 18 * 3600
DAYS_ASKED = 25
LIVE_STEP_S, LIVE_BATCH = 5, 8


def fill(path: Path, results: list[Result], days: int) -> int:
    """Write the history, and return its number of rows."""
    encoder, samples = Encoder(IMAGER), []
    for result in results:
        messages = encoder.clouds(result), encoder.thermal(result), encoder.grades(result)
        picture = Picture(*(decode(parts, "") for parts in messages))
        samples.append((frame_row(0, "", result), keogram_column(picture)))
    endless, file = itertools.cycle(samples), HistoryFile(path)
    for midnight_s in range(FIRST_S, FIRST_S + days * DAY_S, DAY_S):
        dawn_s, dusk_s, rows = midnight_s + DAWN_S, midnight_s + DUSK_S, []
        for step_s, (cells, keogram) in zip(range(dawn_s, dusk_s, STEP_S), endless, strict=False):
            time_s = step_s + 0.1234567
            utc = f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S.123}"
            rows.append(Row(time_s, FRAME_HEADER, [utc, time_s, *cells[2:]], keogram))
        spans = [Span("flag", "after_ffc", at_s, at_s + STEP_S, "run") for at_s in range(dawn_s, dusk_s, 180)]
        spans += [
            Span("state", "running", dawn_s, dusk_s, "run"),
            Span("state", "night", dusk_s, dawn_s + DAY_S, "run"),
        ]
        file.write(IMAGER, rows, spans)
    file.close()
    return days * (DUSK_S - DAWN_S) // STEP_S


class View:
    """A running view."""

    def __init__(self, pid: int, url: str) -> None:
        self._pid, self._url = pid, url
        self._opener = build_opener(ProxyHandler({}))

    def ask(self, *paths: str) -> tuple[float, int, bytes]:
        """Return the seconds that the requests took together, and the last one's status and body."""
        began_s = time.perf_counter()
        for path in paths:
            try:
                with self._opener.open(self._url + path, timeout=120) as reply:
                    status, body = reply.status, reply.read()
            except HTTPError as refusal:
                status, body = refusal.code, refusal.read()
        return time.perf_counter() - began_s, status, body

    def memory_mb(self, key: str = "VmRSS") -> float:
        """Return its resident memory, or with `VmHWM` the most that it has had."""
        return int(re.findall(rf"{key}:\s+(\d+)", Path(f"/proc/{self._pid}/status").read_text())[0]) / 1000


@contextmanager
def running_view(endpoint: str, path: Path) -> Iterator[View]:
    """Start `skyseg view` on a history."""
    options = ["--listen", "0", "--history", str(path), "--timezone", "UTC"]
    command = [sys.executable, "-m", "skyseg_daemon", "view", endpoint, *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield View(process.pid, process.stdout.readline().strip())
        finally:
            process.terminate()


def time_days(view: View, days: int) -> None:
    """Ask for days all over the year, as the page does."""
    pages_s, pictures_s, memory_mb = [], [], []
    for at in range(DAYS_ASKED):
        day = f"{datetime.fromtimestamp(FIRST_S + at * days // DAYS_ASKED * DAY_S, UTC):%Y-%m-%d}"
        page_s, _, report = view.ask("days.json", f"charts.json?day={day}&lead=120", f"day/{day}.json")
        picture_s, status, _ = view.ask(f"day/{day}.png")
        if (json.loads(report)["hours_up"], status) != (12, 200):
            sys.exit(f"{day} is not whole")
        pages_s.append(page_s)
        pictures_s.append(picture_s)
        memory_mb.append(view.memory_mb())
    for name, times_s in {"A day's charts and report": pages_s, "A day's picture": pictures_s}.items():
        print(f"{name}: median {sorted(times_s)[len(times_s) // 2]:.2f} s, slowest {max(times_s):.2f} s")
    print("Memory after every fifth day:", *(f"{mb:.0f}" for mb in memory_mb[4::5]), "MB")


def time_tables(view: View) -> None:
    """Download a month, and ask for too much."""
    for name, end_s in {"30 days": FIRST_S + 30 * DAY_S, "all": 2e9, "a wrong range": 0}.items():
        taken_s, status, body = view.ask(f"history.csv?start={FIRST_S}&end={end_s}")
        answer = f"{len(body) / 1e6:.0f} MB" if status == 200 else f"{status} {body.decode().strip()}"
        print(f"CSV of {name}: {taken_s:.2f} s, {answer}")


def feed(view: View, publisher: Publisher, results: list[Result], start_s: int) -> None:
    """Send two days of frames at the history's fastest rate, waiting so that none is dropped."""
    encoder, memory_mb = Encoder(IMAGER), []
    publisher.wait_for_subscriber(10)
    for at, result in zip(range(2 * DAY_S // LIVE_STEP_S), itertools.cycle(results)):
        time_s = start_s + at * LIVE_STEP_S
        publisher.send(encoder.clouds(replace(result, frame=replace(result.frame, time_s=time_s))))
        while at % LIVE_BATCH == 0 and json.loads(view.ask("latest.json")[2]).get("time") != time_s:
            time.sleep(0.002)
        if (at + 1) * LIVE_STEP_S % (DAY_S // 4) == 0:
            memory_mb.append(view.memory_mb())
    print("Memory after every six hours of new frames:", *(f"{mb:.0f}" for mb in memory_mb), "MB")
    day = f"{datetime.fromtimestamp(start_s, UTC):%Y-%m-%d}"
    taken_s, _, report = view.ask(f"charts.json?day={day}&lead=120", f"day/{day}.json")
    print(f"The charts and report of a day of {json.loads(report)['rows']:,} rows: {taken_s:.2f} s")


def main() -> None:
    """Print the figures."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("recording", type=Path, help="such as the folder that `skyseg simulate` writes")
    parser.add_argument("--days", type=int, default=365)
    args = parser.parse_args()
    results = [result for result, _ in Player(make_plan(args.recording)) if result is not None]
    with TemporaryDirectory() as folder, Publisher(["tcp://127.0.0.1:0"]) as publisher:
        path = Path(folder, "history.sqlite")
        rows = fill(path, results, args.days)
        print(f"{rows:,} rows of {len(FRAME_HEADER)} columns: {path.stat().st_size / 1e6:.0f} MB")
        with running_view(publisher.endpoints[0], path) as view:
            time_days(view, args.days)
            time_tables(view)
            feed(view, publisher, results, FIRST_S + (args.days + 1) * DAY_S)
            print(f"Most memory: {view.memory_mb('VmHWM'):.0f} MB")
            print("First day still kept:", json.loads(view.ask("days.json")[2])["first"])


if __name__ == "__main__":
    main()
