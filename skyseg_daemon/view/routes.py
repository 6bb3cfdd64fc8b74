"""What each address answers. No socket is touched here."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from datetime import date, tzinfo
from http import HTTPStatus
from importlib import resources
from pathlib import PurePath
from typing import NamedTuple
from urllib.parse import parse_qsl

import msgspec

from skyseg_daemon import __version__
from skyseg_daemon.export.days import local_time
from skyseg_daemon.records import FORECAST_LEADS_S, GRADE_LIMITS, RAMP_INDEX, WARNING_PROBABILITY
from skyseg_daemon.view.health import FLAGS, PARTS, concerns_of, judge
from skyseg_daemon.view.history.feed import LATEST_TIME_S
from skyseg_daemon.view.history.file import HistoryError
from skyseg_daemon.view.metrics import exposition
from skyseg_daemon.view.monitor import Monitor
from skyseg_daemon.view.past import MOST_CSV_ROWS, Past, Window
from skyseg_daemon.view.picture import as_png
from skyseg_daemon.view.shades import PALETTE, SHADES_PER_GRADE, shades_of

TEXT = "text/plain; charset=utf-8"
PNG = "image/png"
CSV = "text/csv; charset=utf-8"
PROMETHEUS = "text/plain; version=0.0.4; charset=utf-8"
PAGE_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}

_DAY = re.compile(r"/day/([^/]*)\.(png|json)")
_CONSTANTS = {
    "version": __version__,
    "palette": PALETTE.tolist(),
    "shades_per_grade": SHADES_PER_GRADE,
    "grade_limits": GRADE_LIMITS,
    "leads_s": FORECAST_LEADS_S,
    "ramp_index": RAMP_INDEX,
    "warning_probability": WARNING_PROBABILITY,
    "part_names": {part: name for part, (name, _) in PARTS.items()},
    "flag_names": {str(flag): concern.title for flag, concern in FLAGS.items()},
}

Query = Mapping[str, str]


class Response(NamedTuple):
    """An answer to a request. A long one is made a block at a time, as it is sent."""

    body: bytes | Iterator[bytes]
    content_type: str = TEXT
    status: HTTPStatus = HTTPStatus.OK


class _RefusalError(Exception):
    def __init__(self, status: HTTPStatus, reason: str) -> None:
        self.response = Response(f"{reason}\n".encode(), TEXT, status)


class Routes:
    """Every address. The page's files are read at the start, so that no request ever names a file.

    Args:
        monitor: What is known of the imager.
        zone: Of days and clock times; None is the machine's.
    """

    def __init__(self, monitor: Monitor, zone: tzinfo | None = None) -> None:
        self._monitor = monitor
        self._past = Past(monitor, zone)
        self._fixed = {
            f"/{file.name}": Response(file.read_bytes(), PAGE_TYPES[suffix])
            for file in resources.files("skyseg_daemon.view").joinpath("page").iterdir()
            if (suffix := PurePath(file.name).suffix) in PAGE_TYPES
        }
        self._fixed |= {"/": self._fixed["/index.html"], "/constants.json": _json(_CONSTANTS)}
        self._live: dict[str, Callable[[], Response]] = {
            "/state.json": self._state,
            "/frame.json": self._frame,
            "/days.json": lambda: _json(self._past.days()),
            "/latest.json": self._latest_result,
            "/latest.png": self._latest_picture,
            "/healthz": self._health,
            "/metrics": lambda: Response(exposition(monitor.record()).encode(), PROMETHEUS),
        }
        self._asked: dict[str, Callable[[Query], Response]] = {
            "/charts.json": self._charts,
            "/history.csv": self._table,
        }

    def answer(self, address: str) -> Response:
        """Return the answer to a path and its query."""
        path, _, query = address.partition("?")
        try:
            if path in self._live:
                return self._live[path]()
            if path in self._asked:
                return self._asked[path](dict(parse_qsl(query)))
            if day := _DAY.fullmatch(path):
                return self._day(*day.groups())
        except _RefusalError as refusal:
            return refusal.response
        except HistoryError as error:
            return Response(f"{error}\n".encode(), TEXT, HTTPStatus.SERVICE_UNAVAILABLE)
        return self._fixed.get(path, Response(b"There is no such page.\n", TEXT, HTTPStatus.NOT_FOUND))

    def _state(self) -> Response:
        known = self._monitor.record()
        newest, status = known.status or known.clouds, known.status
        return _json(
            {
                "imager": known.imager or self._monitor.history.imager,
                "endpoint": known.endpoint,
                "verdict": judge(known),
                "concerns": concerns_of(known),
                "weather": newest.weather if newest else None,
                "status": msgspec.Raw(status.header_json) if status else None,
                "resumes": self._clock(status.resumes_at) if status else None,
                "frame_age_s": known.frame_age_s,
                "silent_s": known.silent_s,
                "is_kept": self._monitor.history.path is not None,
            }
        )

    def _frame(self) -> Response:
        picture = self._monitor.record().picture
        if picture is None or picture.thermal is None:
            return _json(None)
        height, width = picture.clouds.mask.shape
        return _json(
            {
                "header": msgspec.Raw(picture.clouds.header_json),
                "clock": self._clock(picture.clouds.time),
                "width": width,
                "height": height,
                "pixels_ck": picture.thermal.frame.astype("<u2").tobytes(),
                "labels": picture.clouds.labels.astype("<u2").tobytes(),
                "shades": shades_of(picture).tobytes(),
                "is_graded": picture.grades is not None,
            }
        )

    def _clock(self, time_s: float | None) -> dict[str, str] | None:
        if time_s is None or not 0 <= time_s < LATEST_TIME_S:
            return None
        when = local_time(time_s, self._past.zone)
        return {"date": f"{when:%Y-%m-%d}", "time": f"{when:%H:%M:%S}", "zone": f"{when:%Z}"}

    def _latest_result(self) -> Response:
        known = self._monitor.record()
        verdict = judge(known)
        health = {
            "condition": verdict.condition,
            "summary": verdict.summary,
            "frame_age_s": known.frame_age_s,
        }
        if known.clouds is None:
            return _json({"imager": known.imager} | health)._replace(status=HTTPStatus.SERVICE_UNAVAILABLE)
        return _json(msgspec.json.decode(known.clouds.header_json, type=dict[str, msgspec.Raw]) | health)

    def _latest_picture(self) -> Response:
        known = self._monitor.record()
        if known.picture is None:
            return Response(b"No frame has come yet.\n", TEXT, HTTPStatus.SERVICE_UNAVAILABLE)
        return Response(as_png(known.picture, is_live=judge(known).condition == "live"), PNG)

    def _health(self) -> Response:
        verdict = judge(self._monitor.record())
        status = HTTPStatus.OK if verdict.healthy else HTTPStatus.SERVICE_UNAVAILABLE
        return Response(f"{verdict.condition}: {verdict.summary}\n".encode(), TEXT, status)

    def _charts(self, query: Query) -> Response:
        lead_s = _choice(query, "lead", FORECAST_LEADS_S)
        if "day" in query:
            return _json(self._past.charts(self._part_kept(_date(query["day"])), lead_s))
        return _json(self._past.charts(self._past.last_hours(_choice(query, "hours", (1, 6))), lead_s))

    def _day(self, text: str, suffix: str) -> Response:
        window = self._part_kept(day := _date(text))
        if suffix == "png":
            return Response(self._past.day_picture(day, window), PNG)
        return _json(self._past.report(window))

    def _part_kept(self, day: date) -> Window:
        if (window := self._past.part_kept(day)) is None:
            days = self._past.days()
            kept = f"it runs from {days['first']} to {days['last']}" if days else "it is empty"
            raise _RefusalError(HTTPStatus.NOT_FOUND, f"The history has nothing of {day}: {kept}.")
        return window

    def _table(self, query: Query) -> Response:
        window = Window(_unix_time(query, "start"), _unix_time(query, "end"))
        if window.end_s < window.start_s:
            raise _RefusalError(HTTPStatus.BAD_REQUEST, "`end` is before `start`.")
        if self._past.is_too_long(window):
            reason = f"That range has over {MOST_CSV_ROWS:,} rows. Ask for it in shorter parts."
            raise _RefusalError(HTTPStatus.BAD_REQUEST, reason)
        return Response(self._past.table(window), CSV)


def _unix_time(query: Query, name: str) -> float:
    try:
        time_s = float(query.get(name, ""))
    except ValueError:
        time_s = math.nan
    if not 0 <= time_s < 1e11:  # Any later is surely in milliseconds.
        reason = f"Give `{name}` in Unix seconds, as in /history.csv?start=1717200000&end=1717286400"
        raise _RefusalError(HTTPStatus.BAD_REQUEST, reason)
    return time_s


def _date(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        day = date.min
    if day.isoformat() != text or not 1970 <= day.year < 9999:
        raise _RefusalError(HTTPStatus.BAD_REQUEST, "Give a day since 1970, as in /day/2024-06-01.json")
    return day


def _choice(query: Query, name: str, choices: tuple[int, ...]) -> int:
    if query.get(name) not in [str(choice) for choice in choices]:
        raise _RefusalError(
            HTTPStatus.BAD_REQUEST, f"`{name}` must be one of {', '.join(map(str, choices))}."
        )
    return int(query[name])


def _json(value: object) -> Response:
    return Response(msgspec.json.encode(value), "application/json")
