"""A day in one picture: a keogram, thin and thick cloud, the sunlight, and what was in doubt."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from skyseg_daemon.export.days import local_time
from skyseg_daemon.export.recorded_days import RecordedTimeline
from skyseg_daemon.export.signatures import SUMMARY_MARK
from skyseg_daemon.export.timeline import Period
from skyseg_daemon.parsing.times import zone_named
from skyseg_daemon.records import NOT_SKY, Flag, Result
from skyseg_daemon.settings import Settings
from skyseg_daemon.support.arrays import F64

MAX_BINS = 1500
_GAP_SPACINGS = 4

_KEOGRAM_ROWS = 120
_WARMEST_K = 40
_NO_DATA = "#d9d9d9"
_SUN_COLOURS = LinearSegmentedColormap.from_list("sun", ["#ffc933", "#3d4a5c"])
_PERIOD_STYLES: dict[str, dict[str, Any]] = {
    "night": {"facecolor": "#1b2440", "linewidth": 0},
    "gap": {"facecolor": "#fde3e0", "edgecolor": "#d9534f", "hatch": "//", "linewidth": 0},
}
_DAY_S = 86_400
_EPOCH = dates.date2num(datetime.fromtimestamp(0, UTC))  # type: ignore[no-untyped-call]
_LEAD_S = 60
_NUMBERS = 8  # Between the keogram and the flags.


class Bins:
    """Averages vectors by their time. A NaN is left out of its mean."""

    def __init__(self) -> None:
        self._width_s = 0.125
        self._totals: dict[int, F64] = {}
        """For each bin, the sums and the counts of the time and the values."""

    def add(self, time_s: float, values: F64) -> None:
        """Count one vector."""
        row = np.append(time_s, values)
        known = np.isfinite(row)
        self._put(int(time_s // self._width_s), np.array([np.where(known, row, 0), known]))
        while len(self._totals) > MAX_BINS:
            narrower, self._totals = self._totals, {}
            self._width_s *= 2
            for key, totals in narrower.items():
                self._put(key // 2, totals)

    def _put(self, key: int, totals: F64) -> None:
        self._totals[key] = self._totals.get(key, 0) + totals

    def steps(self) -> tuple[F64, F64]:
        """Return n + 1 times and the n means between them. A gap in the recording is a row of NaN."""
        sums, counts = np.stack([self._totals[key] for key in sorted(self._totals)], axis=1)
        means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
        times_s, values = means[:, 0], means[:, 1:]
        spacings_s = np.diff(times_s)
        usual_s = float(np.median(spacings_s)) if len(spacings_s) else 1.0
        gaps = np.flatnonzero(spacings_s > _GAP_SPACINGS * usual_s) + 1
        edges_s = np.insert(np.append(times_s, times_s[-1] + usual_s), gaps, times_s[gaps - 1] + usual_s)
        return edges_s, np.insert(values, gaps, np.nan, axis=0)


class Summary:
    """An `Exporter`."""

    def __init__(self, path: Path, settings: Settings, *_: object) -> None:
        self._path = path
        self._imager = settings.imager
        self._zone = zone_named(settings.site.timezone) or UTC
        self._bins = Bins()
        self._timeline = RecordedTimeline(settings)
        self._frames = self._rows = 0

    def add(self, result: Result) -> None:
        """Keep a frame's middle column and its few numbers."""
        self._rows, columns = result.mask.shape
        middle = np.arange(_KEOGRAM_ROWS) * self._rows // _KEOGRAM_ROWS, columns // 2
        column_k = np.where(result.mask[middle] == NOT_SKY, np.nan, result.excess_k[middle])
        numbers = [result.cloud_fraction, result.thick_fraction, result.sun.covered, *_sunlight(result)]
        numbers += [flag in result.flags for flag in Flag]
        self._bins.add(result.frame.time_s, np.append(column_k, np.array(numbers, np.float64)))
        self._timeline.add(result)
        self._frames += 1

    def finish(self) -> None:
        """Draw the picture."""
        edges_s, means = self._bins.steps()
        keogram_k, numbers, flagged = np.split(means.T, [_KEOGRAM_ROWS, _KEOGRAM_ROWS + _NUMBERS])
        fraction, thick, covered, *sunlight = numbers
        raised = {flag: shares for flag, shares in zip(Flag, flagged, strict=True) if (shares > 0).any()}
        edges = edges_s / _DAY_S + _EPOCH
        heights = [3.2, 1.4, 2.2, 0.4, *([0.25 * len(raised)] if raised else [])]
        figure = Figure((12, sum(heights) + 1.2), dpi=120, layout="constrained")
        panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        figure.suptitle(self._title(edges_s), parse_math=False)
        self._draw_keogram(figure, panels[0], edges, keogram_k)
        _draw_fraction(panels[1], edges, fraction, thick)
        _draw_sunlight(panels[2], edges, *sunlight)
        _draw_strips(panels[3], edges, {"Sun: yellow is clear,\ndark is covered": covered}, _SUN_COLOURS)
        if raised:
            names = {flag.replace("_", " "): shares for flag, shares in raised.items()}
            _draw_strips(
                panels[4], edges, names, LinearSegmentedColormap.from_list("doubt", ["w", "#c2410c"])
            )
        for gap in np.flatnonzero(np.isnan(flagged[0])):
            for panel in panels:
                panel.axvspan(edges[gap], edges[gap + 1], color=_NO_DATA, linewidth=0)
        self._draw_breaks(figure, panels, [p for p in self._timeline.periods() if p.kind != "up"])
        self._draw_clock(panels[-1], edges)
        figure.savefig(self._path, format="png", metadata={"Software": SUMMARY_MARK})

    def _title(self, edges_s: F64) -> str:
        first, last = (datetime.fromtimestamp(edges_s[at], self._zone).date() for at in (0, -2))
        return f"{self._imager}, {first if first == last else f'{first} to {last}'}, {self._frames:,} frames"

    def _draw_keogram(self, figure: Figure, axes: Axes, edges: F64, keogram_k: F64) -> None:
        rows = np.linspace(0, self._rows, _KEOGRAM_ROWS + 1) - 0.5
        norm = PowerNorm(0.6, 0, _WARMEST_K, clip=True)
        mesh = axes.pcolormesh(edges, rows, keogram_k, cmap=colormaps["Blues_r"], norm=norm)
        axes.set(
            facecolor="#6b5b4b", ylabel="Row of the middle column (brown: not sky)", ylim=(rows[-1], rows[0])
        )
        scale = axes.inset_axes((1.01, 0, 0.015, 1))
        figure.colorbar(mesh, scale, label="Above the clear sky (K)", ticks=[0, 2, 5, 10, 20, 30, 40])

    def _draw_breaks(self, figure: Figure, panels: Sequence[Axes], breaks: list[Period]) -> None:
        """Mark the nights and the gaps, and name the longest gap."""
        for period in breaks:
            start, end = period.start_s / _DAY_S + _EPOCH, period.end_s / _DAY_S + _EPOCH
            for panel in panels:
                panel.axvspan(start, end, zorder=3, **_PERIOD_STYLES[period.kind])
        labels = {"night": "Night"} if any(period.kind == "night" for period in breaks) else {}
        if gaps := [(p.end_s - p.start_s, p.start_s) for p in breaks if p.kind == "gap"]:
            total_h, longest = sum(gap[0] for gap in gaps) / 3600, local_time(max(gaps)[1], self._zone)
            labels["gap"] = (
                f"No frames for {total_h:.1f} h, in {len(gaps)} gap{'s' * (len(gaps) > 1)}. "
                f"The longest begins on {longest:%Y-%m-%d at %H:%M}"
            )
        if labels:
            keys = [Patch(label=label, **_PERIOD_STYLES[kind]) for kind, label in labels.items()]
            figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)

    def _draw_clock(self, axes: Axes, edges: F64) -> None:
        locator = dates.AutoDateLocator(self._zone)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, self._zone, show_offset=False))  # type: ignore[no-untyped-call]
        axes.set(xlim=(edges[0], edges[-1]), xlabel=f"Time ({self._zone})")


def _sunlight(result: Result) -> list[float | None]:
    """Return the numbers that `_draw_sunlight` takes."""
    if (light := result.irradiance) is None:
        return [None] * 5
    ahead = light.forecast[str(_LEAD_S)]
    return [
        light.clear_ghi_w_m2,
        light.ghi_w_m2,
        light.source == "pyranometer",
        ahead.p10_w_m2,
        ahead.p90_w_m2,
    ]


def _draw_fraction(axes: Axes, edges: F64, fraction: F64, thick: F64) -> None:
    axes.stairs(100 * fraction, edges, fill=True, color="#c3d3e8", label="Thin")
    axes.stairs(100 * thick, edges, fill=True, color="#5f7ba0", label="Thick")
    axes.set(ylabel="Cloud fraction (%)", ylim=(0, 100))
    _add_key(axes)


def _draw_sunlight(axes: Axes, edges: F64, clear: F64, ghi: F64, measured: F64, low: F64, high: F64) -> None:
    """The band is drawn at the time that it is for, so the line should keep within it."""
    times = edges[:-1]
    band = f"Forecast from\n{_LEAD_S} s before,\np10 to p90"
    axes.fill_between(times + _LEAD_S / _DAY_S, low, high, color="#9dbdf0", linewidth=0, label=band)
    axes.plot(times, clear, "--", color="#6b7280", linewidth=1, label="Clear sky")
    sources = ("Pyranometer", "#b45309", measured >= 0.5), ("Camera", "#1f2937", measured < 0.5)
    for name, colour, is_its in sources:
        if is_its.any():
            axes.plot(times, np.where(is_its, ghi, np.nan), color=colour, linewidth=1, label=name)
    axes.set(ylabel="Irradiance (W/m²)", ylim=(0, None))
    _add_key(axes)


def _add_key(axes: Axes) -> None:
    axes.grid(axis="y", alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small", handlelength=1.2)


def _draw_strips(axes: Axes, edges: F64, shares: dict[str, F64], colours: LinearSegmentedColormap) -> None:
    axes.pcolormesh(
        edges, np.arange(len(shares) + 1), np.array(list(shares.values())), cmap=colours, vmin=0, vmax=1
    )
    axes.set_yticks(np.arange(len(shares)) + 0.5, list(shares))
    axes.set(facecolor=_NO_DATA, ylim=(len(shares), 0))
