"""What stands in the sky: buildings, trees, a mast. It is kept by direction, so it serves a turning tracker.

A solid thing is about as warm as the air, and does not float. Cloud that is so warm is low, and drifts. So
what reaches in from the edge of the view and stays that warm, with open sky staying beside it, is not sky.
Two minutes show that if nothing else in view is so warm. Among low clouds it takes ten.

The map has a row for each step of elevation. Its cells are square on the sky, so higher rows use fewer.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct, structs

from skyseg_daemon.physics.atmosphere import PERCENT
from skyseg_daemon.physics.geometry import Lens, View
from skyseg_daemon.sky.calibration.observation import Observation
from skyseg_daemon.sky.calibration.obstruction import is_notable
from skyseg_daemon.sky.calibration.pixels import bearings_deg, grown, patches_by_rim
from skyseg_daemon.support.arrays import F32, Bools, Indices

CELL_DEG = 1.0
"""The side of a cell. With a coarse lens it is larger, so that each holds a pixel."""
SOLID_PCT = 91.0
"""The least that a solid thing reads: 6 K under the air, as a roof may be on a clear night."""
SOLID_WITHOUT_WEATHER_PCT = 80.0
"""The same where the air may be 8 K colder than the climate's."""
SOLID_SHARE = 0.75
"""It has also made this share of the rise from clear sky to the air's warmth, which is small in humid air."""
OPEN_SHARE = 0.4
"""Open sky has made less than this share."""
LEAST_RISE_PCT = 8.0
"""That rise is taken to be at least this, or noise would decide."""
SWAY_DEG = 2.0
"""How far the wind moves a branch."""
EDGE_DEG = 1.2
"""How far the lens spreads the edge of a distant thing."""


class Trial(NamedTuple):
    """A way to find what stands, by a cell's *occupancy*: its recent mean of 1 for solid and −1 for open."""

    memory_s: float
    """Of that mean. The trial takes two to three times this."""
    least_kept: float
    """The share of it that is kept through any one frame, so that a slow camera needs several."""
    open_rim: float
    """The most that the mean occupancy around a thing may be."""


QUICK = Trial(memory_s=45.0, least_kept=0.4, open_rim=-0.7)
SLOW = Trial(memory_s=300.0, least_kept=0.7, open_rim=-0.3)
STEADY = 0.9
"""A cell with this occupancy has been solid throughout."""
RIM_DEG = 1.4
"""The width of the rim that is looked at, beyond the sway."""
ESTABLISHED_S = 1200.0
"""What has been seen to stand for this long is kept until open sky is seen in its place."""
FADING = 0.5
"""Anything younger loses this many seconds in each in which cloud keeps it from being seen to stand."""
NEW_S = 21600.0
"""What hides sky that was once open is new, and flagged, until it has been watched for this long."""


class Look(Struct, frozen=True, kw_only=True):
    """One frame, as the skyline sees it. Some pixels, such as those of high cloud, are of neither kind."""

    view: View
    in_view: Bools
    solid_pct: F32
    """The least signal that is solid."""
    is_solid: Bools
    is_open: Bools

    @classmethod
    def at(cls, observation: Observation, clear_pct: F32) -> "Look":
        """Sort the pixels of a frame, given about what its clear sky would read."""
        in_view, signal_pct = observation.in_view.copy(), observation.signal_pct
        if observation.sun.seen:
            in_view[observation.glare.surround] = False
        rise_pct = np.maximum(PERCENT - clear_pct, LEAST_RISE_PCT)
        least_pct = SOLID_PCT if observation.air.measured else SOLID_WITHOUT_WEATHER_PCT
        solid_pct = np.maximum(clear_pct + SOLID_SHARE * rise_pct, least_pct)
        solid_pct[~in_view] = np.inf
        return cls(
            view=observation.view,
            in_view=in_view,
            solid_pct=solid_pct,
            is_solid=signal_pct > solid_pct,
            is_open=observation.in_view & (signal_pct < clear_pct + OPEN_SHARE * rise_pct),
        )


class Skyline(Struct, frozen=True, kw_only=True):
    """What is known of each cell."""

    quick: F32
    slow: F32
    """Its occupancy in each trial, which is 0 out of view."""
    standing_s: F32
    """For how long something has been seen to stand there, or 0 if nothing has."""
    new_s: F32
    """For how much longer anything that hides it counts as new. It is 0 if it has never been seen open."""

    @classmethod
    def unknown(cls, lens: Lens) -> "Skyline":
        """Return the skyline of a camera that has seen nothing."""
        rows = max(int(90 / max(CELL_DEG, math.sqrt(2) / lens.px(1))), 1)
        zeros = np.zeros((rows, 4 * rows), np.float32)
        return cls(quick=zeros, slow=zeros, standing_s=zeros, new_s=zeros)

    def standing(self, look: Look) -> Bools:
        """Return the pixels in which something is known to stand, unless open sky shows there now."""
        if not self.standing_s.max():
            return np.zeros_like(look.is_open)
        return (self.standing_s.take(self._cells(look.view)) > 0) & ~look.is_open

    def is_new(self, look: Look) -> Bools:
        """Return the pixels that were open sky of late, beyond the sway of all that has long stood."""
        was_open = self.new_s.take(self._cells(look.view)) > 0
        return was_open & ~within_sway(self.standing(look) & ~was_open, look.view.lens)

    def update(self, look: Look, is_hidden: Bools, elapsed_s: float) -> "Skyline":
        """Take in a frame, of which some pixels were not sky."""
        cells, signs = self._cells(look.view), np.zeros(self.quick.size, np.float32)
        signs[cells[look.is_open]] = -1
        signs[cells[look.is_solid]] = 1  # A mast may fill only part of a cell.
        sign, standing_s = signs.take(cells), self.standing_s.take(cells)
        quick = _occupancy(QUICK, self.quick.take(cells), sign, elapsed_s)
        slow = _occupancy(SLOW, self.slow.take(cells), sign, elapsed_s)
        stands = _stands(SLOW, look, slow)
        if (candidates := _stands(QUICK, look, quick)).any():
            is_low_cloud = look.is_solid & ~within_sway(candidates | (standing_s > 0), look.view.lens)
            stands |= candidates & (not is_notable(is_low_cloud))

        faded_s = np.maximum(standing_s - (standing_s < ESTABLISHED_S) * np.float32(FADING * elapsed_s), 0)
        standing_s = np.where(stands, np.minimum(standing_s + elapsed_s, ESTABLISHED_S), faded_s) * (
            sign >= 0
        )
        new_s = np.maximum(self.new_s.take(cells) - is_hidden * np.float32(elapsed_s), 0)
        new_s[(sign < 0) & ~is_hidden] = NEW_S
        return Skyline(
            quick=_filled(np.zeros_like(self.quick), cells, quick),
            slow=_filled(np.zeros_like(self.slow), cells, slow),
            standing_s=_filled(self.standing_s.copy(), cells, standing_s),
            new_s=_filled(self.new_s.copy(), cells, new_s),
        )

    def is_idle(self, look: Look) -> bool:
        """Say whether nothing solid is in view, or has lately been."""
        return not look.is_solid.any() and bool(self.quick.max() <= 0)

    def restart(self) -> "Skyline":
        """Forget the last minutes, and keep what stands."""
        return structs.replace(self, quick=np.zeros_like(self.quick), slow=np.zeros_like(self.slow))

    def outline(self) -> list[tuple[float, float]]:
        """Return the azimuth and the elevation of the top of each cell in which something stands [°]."""
        rows, columns = np.nonzero(self.standing_s)
        azimuths_deg = (columns + 0.5) / self._columns_per_deg()[rows] % 360
        return list(
            zip(azimuths_deg.tolist(), ((rows + 1) * 90 / len(self.standing_s)).tolist(), strict=True)
        )

    def _cells(self, view: View) -> Indices:
        """Return each pixel's place in the flattened map."""
        rows, columns = self.standing_s.shape
        azimuths_deg, elevations_deg = bearings_deg(view)
        row = np.minimum(elevations_deg * (rows / 90), rows - 1).astype(np.intp)
        column = np.minimum(azimuths_deg * self._columns_per_deg().take(row), columns - 1)
        return np.asarray(row * columns + column.astype(np.intp))

    def _columns_per_deg(self) -> F32:
        rows = len(self.standing_s)
        elevations = (np.arange(rows) + 0.5) * (math.pi / 2 / rows)
        return np.asarray(np.cos(elevations) * (rows / 90), np.float32)


def within_sway(standing: Bools, lens: Lens) -> Bools:
    """Return all that some standing things may reach, in the wind and through the lens."""
    return grown(standing, lens.whole_px(SWAY_DEG + EDGE_DEG))


def swayed_into(reach: Bools, solid: Bools, lens: Lens) -> Bools:
    """Return where, within their reach, they are now. What goes on beyond it is low cloud behind them."""
    if not reach.any():
        return reach
    return reach & grown(solid & reach, lens.whole_px(EDGE_DEG)) & ~within_sway(solid & ~reach, lens)


def _occupancy(trial: Trial, last: F32, sign: F32, elapsed_s: float) -> F32:
    kept = max(math.exp(-elapsed_s / trial.memory_s), trial.least_kept)
    return last * kept + sign * (1 - kept)


def _stands(trial: Trial, look: Look, occupancy: F32) -> Bools:
    """Return the patches that reach out of view and have stayed solid, with open sky beyond their sway."""
    is_steady = occupancy > STEADY
    if not is_steady.any():
        return is_steady
    lens = look.view.lens
    sway_px, rim_px = lens.whole_px(SWAY_DEG), lens.whole_px(RIM_DEG)
    rim = look.in_view & ~grown(is_steady, sway_px)
    has_stayed = patches_by_rim(is_steady, rim, trial.open_rim - occupancy, sway_px + rim_px)
    if not has_stayed.any():
        return has_stayed
    is_beyond = ~look.in_view
    is_beyond[[0, -1]] = is_beyond[:, [0, -1]] = True
    return patches_by_rim(has_stayed, is_beyond, np.ones_like(occupancy), rim_px)


def _filled(cell_map: F32, cells: Indices, values: F32) -> F32:
    cell_map.ravel()[cells] = values
    return cell_map
