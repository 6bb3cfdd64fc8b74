"""When the calibration is updated, and how much time a frame stands for."""

import math

from msgspec import Struct

from skyseg_daemon.sky.calibration.state import Calibration

UPDATE_INTERVAL_S = 12.0
"""The calibration learns from one frame in this time, so that it learns alike at any faster rate."""
LONGEST_STEP_S = 60.0
"""At a slow rate a frame stands for no more than this, so that one frame never outweighs all the others."""
GAP_S = 300.0
"""After this long without a frame, the last minutes say nothing of the sky..."""
GAP_INTERVALS = 2.0
"""...unless it is under this many times the last wait: that is a slow camera, and no gap."""
LONGEST_INTERVAL_S = 1200.0
"""No camera is taken to be slower than this."""


class Tick(Struct, frozen=True, kw_only=True):
    """The time from the last update to a frame."""

    elapsed_s: float
    """It is infinite for the first frame."""
    is_gap: bool

    @classmethod
    def since(cls, calibration: Calibration, time_s: float) -> "Tick":
        """Measure it. A clock that has stepped back counts like one that has stepped on."""
        elapsed_s = math.inf if calibration.time_s is None else abs(time_s - calibration.time_s)
        usual_s = min(calibration.interval_s, LONGEST_INTERVAL_S)
        return cls(elapsed_s=elapsed_s, is_gap=elapsed_s > max(GAP_S, GAP_INTERVALS * usual_s))

    @property
    def is_due(self) -> bool:
        """Whether the frame is learned from."""
        return self.elapsed_s >= UPDATE_INTERVAL_S

    @property
    def watched_s(self) -> float:
        """How much of that time the camera was at work."""
        return 0.0 if self.is_gap else self.elapsed_s

    @property
    def step_s(self) -> float:
        """How much of it the frame's evidence stands for."""
        return min(self.watched_s, LONGEST_STEP_S)
