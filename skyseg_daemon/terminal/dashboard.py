"""A live picture of each imager, with its clouds and its health."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import groupby

import numpy as np
from rich.color import Color
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.live import Live
from rich.panel import Panel
from rich.segment import Segment
from rich.style import Style
from rich.table import Table
from rich.text import Text

from skyseg_daemon.client import (
    CLEAR,
    CLOUD,
    NOT_SKY,
    Cloud,
    Clouds,
    Event,
    Grades,
    Restart,
    Silence,
    Status,
    Thermal,
)
from skyseg_daemon.export.palette import GRADE_COLOURS, NOT_SKY_COLOUR
from skyseg_daemon.outputs.wire import State
from skyseg_daemon.support.arrays import U8
from skyseg_daemon.terminal import text

_REDRAWS_PER_S = 4
_STATE_STYLES: dict[str, str] = {
    State.RUNNING: "green",
    State.STARTING: "yellow",
    State.NIGHT: "blue",
    State.STOPPING: "yellow",
}
_CLOUD_TABLE_COLUMNS = 50
_BORDER_LINES = 2
_MIN_PICTURE_LINES = 6

_SUN, _UNGRADED = 255, 2
_PALETTE = GRADE_COLOURS | {NOT_SKY: NOT_SKY_COLOUR, _SUN: (255, 210, 0)}
_CHARACTERS = {CLEAR: " ", NOT_SKY: ".", _SUN: "O"}


@dataclass
class _Imager:
    clouds: Clouds | None = None
    grades: Grades | None = None
    status: Status | None = None
    silent: bool = False


class Dashboard:
    """Keeps the newest of everything, for rich to draw on its own thread."""

    def __init__(self, heading: str, console: Console) -> None:
        self._heading = heading
        self._console = console
        self._imagers: dict[tuple[str, str], _Imager] = {}
        self._notices: deque[str] = deque(maxlen=2)

    def show(self, event: Event) -> None:
        """Take in one event."""
        if isinstance(event, Clouds | Thermal | Grades | Status):
            imager = self._imagers.setdefault((event.imager, event.endpoint), _Imager())
            imager.silent = False
            if isinstance(event, Clouds):
                imager.clouds = event
            elif isinstance(event, Grades):
                imager.grades = event
            elif isinstance(event, Status):
                imager.status = event
            return
        if isinstance(event, Silence) and event.imager is not None:
            self._imagers.setdefault((event.imager, event.endpoint), _Imager()).silent = True
        elif isinstance(event, Restart):
            self._imagers[event.imager, event.endpoint] = _Imager()
        self._notices.append(f"{time.strftime('%H:%M:%S')}  {event}")

    def __rich__(self) -> RenderableType:
        imagers, notices = sorted(self._imagers.copy().items()), self._notices.copy()
        lines_each = (self._console.height - 3 - len(notices)) // max(1, len(imagers))
        panels = [self._panel(name, endpoint, imager, lines_each) for (name, endpoint), imager in imagers]
        heading = Text(text.printable(self._heading), "bold")
        return Group(heading, *panels, *(_line(notice, "dim") for notice in notices))

    def _panel(self, name: str, endpoint: str, imager: _Imager, lines: int) -> RenderableType:
        clouds, status = imager.clouds, imager.status
        health = _health(imager)
        rows: list[RenderableType] = [health]
        if imager.silent or (status is not None and status.state != State.RUNNING):
            clouds = None  # An old picture would pass for the sky as it is now.
        if clouds is not None:
            rows += [
                _line(f"{text.moment(clouds.time)}  {text.sky(clouds)}"),
                _line(text.sun(clouds.sun)),
                _line(text.sunlight(clouds.irradiance, briefly=True)),
            ]
        if not imager.silent and (newest := clouds or status) is not None:
            rows.append(_line(text.weather(newest.weather), "dim"))
            rows.append(
                _line(f"flags: {', '.join(newest.flags) or 'none'}", "yellow" if newest.flags else "dim")
            )
        if clouds is not None:
            rows += _outlook(clouds, status)[: max(0, lines - _BORDER_LINES - len(rows))]
            if (free_lines := lines - _BORDER_LINES - len(rows)) >= _MIN_PICTURE_LINES:
                rows.append(self._picture_and_table(clouds, imager.grades, free_lines))
        title = _line(f"{name} at {endpoint}")
        return Panel(Group(*rows), title=title, title_align="left", border_style=health.style)

    def _picture_and_table(self, clouds: Clouds, grades: Grades | None, lines: int) -> Table:
        columns = max(10, self._console.width - 6 - _CLOUD_TABLE_COLUMNS)
        grid = Table.grid(padding=(0, 2))
        grid.add_column(width=min(columns, clouds.mask.shape[1]))
        grid.add_row(
            Picture(clouds, grades.grade if grades else None, columns, lines),
            _cloud_table(clouds.clouds[: lines - 1]),
        )
        return grid


def _line(words: str, style: str = "") -> Text:
    return Text(text.printable(words), style, no_wrap=True, overflow="ellipsis")


def _outlook(clouds: Clouds, status: Status | None) -> list[Text]:
    """Return the lines on what is coming, of which a small terminal shows only the first."""
    score = text.score(status.forecast_skill if status else None)
    lines = text.ramps(clouds.irradiance), text.layers(clouds), text.upwind(clouds.sun), score
    return [_line(words) for words in lines if words]


def _health(imager: _Imager) -> Text:
    status = imager.status
    if imager.silent:
        return Text("silent: the imager has stopped, or cannot be reached", "red")
    if status is None:
        return Text("no status yet", "dim")
    style = _STATE_STYLES.get(status.state, "red")
    if status.faults and style == "green":
        style = "yellow"
    latency = (
        f" Latency {status.latency_ms:.1f} ms." if status.state == State.RUNNING and status.latency_ms else ""
    )
    return Text(text.printable(f"{status.state}: {status.detail}{latency}"), style)


def _cloud_table(clouds: list[Cloud]) -> Table:
    table = Table(box=None, padding=(0, 0, 0, 1), header_style="bold")
    for heading in ("cloud", "px", "height", "m/s", "toward", "Sun in"):
        table.add_column(heading, justify="right", no_wrap=True)
    for cloud in clouds:
        table.add_row(
            f"veil {cloud.id}" if cloud.veil else str(cloud.id),
            str(cloud.area_px),
            text.quantity(cloud.height_m, ".0f", " m"),
            text.quantity(cloud.speed_m_s, ".1f"),
            text.quantity(cloud.toward_deg, ".0f", "°"),
            text.quantity(cloud.sun_eta_s, ".0f", " s"),
        )
    return table


@contextmanager
def open_dashboard(heading: str) -> Iterator[Dashboard]:
    """Draw a dashboard on the terminal for as long as the block lasts."""
    console = Console()
    dashboard = Dashboard(heading, console)
    with Live(dashboard, console=console, refresh_per_second=_REDRAWS_PER_S, vertical_overflow="crop"):
        yield dashboard


@dataclass(frozen=True)
class Picture:
    """The mask for rich to draw, two pixels to a character, with clouds shaded by their grade."""

    message: Clouds
    grade: U8 | None
    max_columns: int
    max_lines: int

    def __rich_console__(self, console: Console, _options: ConsoleOptions) -> RenderResult:
        has_colour = not console.no_color and console.color_system is not None
        shades = self._shades().tolist()
        for upper, lower in zip(shades[0::2], shades[1::2], strict=False):
            for (top, bottom), run in groupby(zip(upper, lower, strict=True)):
                length = len(list(run))
                if has_colour:
                    yield Segment("▀" * length, _style(top, bottom))
                else:
                    yield Segment(_CHARACTERS.get(top, "#") * length)
            yield Segment.line()

    def _shades(self) -> U8:
        """Return the picture at the size that fits, as indices into the palette."""
        mask, sun = self.message.mask, self.message.sun
        step = max(1, mask.shape[1] / self.max_columns, mask.shape[0] / (2 * self.max_lines))
        cloud = np.full(mask.shape, _UNGRADED, np.uint8)
        if self.grade is not None and self.grade.shape == mask.shape:
            cloud = self.grade.clip(1, max(GRADE_COLOURS)).astype(np.uint8)
        shades: U8 = (cloud * (mask == CLOUD) + NOT_SKY * (mask == NOT_SKY)).astype(np.uint8)
        if sun.x is not None and sun.y is not None:
            y, x = np.indices(mask.shape)
            shades[np.hypot(x - sun.x, y - sun.y) <= max(1.6, step)] = _SUN
        rows, columns = (((np.arange(round(size / step)) + 0.5) * step).astype(int) for size in mask.shape)
        return shades.take(rows, 0, mode="clip").take(columns, 1, mode="clip")


@cache
def _style(top: int, bottom: int) -> Style:
    return Style.from_color(Color.from_rgb(*_PALETTE[top]), Color.from_rgb(*_PALETTE[bottom]))
