"""The counts behind a replay's summary."""

import math
import time
from collections import Counter
from dataclasses import dataclass, field

from skyseg_daemon.records import RampScore, Result
from skyseg_daemon.sunlight.verification import Sums

_RAMP_LEAD = "300"


@dataclass
class Tally:
    """What a replay, or one day of it, has seen."""

    frames: int = 0
    """Those that gave a result."""
    night: int = 0
    skipped: int = 0
    first_s: float = math.inf
    last_s: float = -math.inf
    cloud_fraction_sum: float = 0.0
    skies: Counter[str] = field(default_factory=Counter)
    flags: Counter[str] = field(default_factory=Counter)
    sources: Counter[str] = field(default_factory=Counter)
    """Of the irradiance."""
    pyranometer_faults: Counter[str] = field(default_factory=Counter)
    errors: dict[str, Sums] = field(default_factory=dict)
    """Of the irradiance forecast, by source."""

    def count(self, result: Result | None, pyranometer_fault: str | None = None) -> None:
        """Count one frame. None stands for one of the night."""
        if result is None:
            self.night += 1
            return
        self.frames += 1
        self.first_s = min(self.first_s, result.frame.time_s)
        self.last_s = max(self.last_s, result.frame.time_s)
        self.flags.update(result.flags)
        if result.sky is not None:
            self.skies[result.sky] += 1
            self.cloud_fraction_sum += result.cloud_fraction or 0.0
        if result.irradiance is not None:
            self.sources[result.irradiance.source] += 1
        if pyranometer_fault is not None:
            self.pyranometer_faults[pyranometer_fault] += 1

    def add_errors(self, errors: dict[str, Sums]) -> None:
        """Count the outcomes of a pipeline's forecasts."""
        for source, sums in errors.items():
            self.errors[source] = sums.plus(self.errors.get(source) or Sums())

    def absorb(self, other: "Tally") -> None:
        """Add another's counts to these."""
        self.frames += other.frames
        self.night += other.night
        self.skipped += other.skipped
        self.first_s, self.last_s = min(self.first_s, other.first_s), max(self.last_s, other.last_s)
        self.cloud_fraction_sum += other.cloud_fraction_sum
        self.skies += other.skies
        self.flags += other.flags
        self.sources += other.sources
        self.pyranometer_faults += other.pyranometer_faults
        self.add_errors(other.errors)

    def rows(self) -> dict[str, str]:
        """Return the summary's lines, by heading."""
        rows = {"Frames": f"{self.frames} replayed, {self.night} at night, {self.skipped} skipped"}
        if self.frames:
            rows["Time"] = f"{_utc(self.first_s)} to {_utc(self.last_s)} UTC"
            rows["Flags"] = ", ".join(f"{flag} {n}" for flag, n in self.flags.most_common()) or "none"
        if seen := self.skies.total():
            shares = (
                f"{sky.replace('_', ' ')} {100 * n / seen:.0f} %" for sky, n in self.skies.most_common()
            )
            rows["Sky"] = f"{', '.join(shares)}; mean cloud fraction {self.cloud_fraction_sum / seen:.2f}"
        return rows | self._sunlight_rows()

    def _sunlight_rows(self) -> dict[str, str]:
        if not self.sources:
            return {}
        counts = [f"from the {source} in {n} frames" for source, n in self.sources.most_common()]
        faults = [f"in {n} frames {fault}" for fault, n in self.pyranometer_faults.most_common()]
        rows = {"GHI": "; ".join([", ".join(counts), *faults])}
        scored = {source: scores for source, sums in self.errors.items() if (scores := sums.scores())}
        source = "pyranometer" if "pyranometer" in scored else "camera"
        if scores := scored.get(source, {}):
            skills = ", ".join(f"{_percent(score.skill)} at {lead} s" for lead, score in scores.items())
            inside = ", ".join(f"{_percent(score.in_band)} at {lead} s" for lead, score in scores.items())
            rows["Skill"] = f"{skills}, over smart persistence and against the {source}"
            rows["In band"] = inside
            if (score := scores.get(_RAMP_LEAD)) and score.drop and score.rise:
                rows["Drops"], rows["Rises"] = _ramps(score.drop), _ramps(score.rise)
        return rows


def _ramps(score: RampScore) -> str:
    followed = f"one followed {score.ramps} forecasts within {_RAMP_LEAD} s"
    return f"{followed}; warned of: {score.announced}; false warnings: {score.warnings - score.announced}"


def _percent(share: float | None) -> str:
    return "unknown" if share is None else f"{100 * share:.0f} %"


def _utc(time_s: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(time_s))
