"""The calibration's reasons to doubt a frame."""

from collections.abc import Iterator

from skyseg_daemon.records import Flag
from skyseg_daemon.sky.calibration.clear_sky import ClearSky
from skyseg_daemon.sky.calibration.cycle import CLEAR_AIR_VEIL_PCT, WARM_UP_S
from skyseg_daemon.sky.calibration.estimate import Estimate
from skyseg_daemon.sky.calibration.floor import Floor
from skyseg_daemon.sky.calibration.observation import Observation
from skyseg_daemon.sky.calibration.obstruction import is_notable
from skyseg_daemon.sky.calibration.state import Calibration, State

CLOSE_LOG_ODDS = 2.0
"""A verdict with less than this either way is a close call."""
CLOSE_RISE_PCT = 2.0
"""A close call for clear sky matters if the floor is this far above the prediction."""
SURPRISE_PCT = 3.0
"""Any clear floor is a surprise if it is this far above it, beyond the prediction's own deviation."""
UNPROVEN_PCT = 3.0
"""A floor that varies may be a veil that was learned, if it is this far above the last proven clear sky."""
NEVER_PROVEN_PCT = 9.5
"""With no such sky yet, it may be if it is this far above the physical model, as few cameras read."""
UNSURE_PCT = 1.5
"""A prediction with a greater deviation than this cannot vouch for a floor."""
RESTLESS_VEIL_PCT = 1.0
"""Nor can its variability, if that speaks of more veil than this."""
WIDE_FLOOR = 0.3
"""A floor on less than this share of the view does little harm if it is misjudged."""


def doubts(calibration: Calibration, observation: Observation, found: Estimate | None) -> Iterator[Flag]:
    """Yield the flags of a frame, given the calibration that followed it."""
    if calibration.watched_s < WARM_UP_S:
        yield Flag.WARMING_UP
    if calibration.window.is_dirty:
        yield Flag.DIRTY_WINDOW
    if calibration.pointing.fault:
        yield Flag.SUN_LOST
    if found is None or _is_obstructed(calibration, observation, found):
        yield Flag.OBSTRUCTED
    if found and _is_level_uncertain(calibration, found):
        yield Flag.LEVEL_UNCERTAIN


def _is_obstructed(calibration: Calibration, observation: Observation, found: Estimate) -> bool:
    """Say whether something new is in the way. What has always stood there is the skyline."""
    if found.state is State.COVERED or calibration.has_pinned_edges:
        return True
    is_hidden = observation.in_view & ~found.is_sky
    if not is_notable(is_hidden):
        return False
    return not found.is_sky.any() or is_notable(is_hidden & calibration.skyline.is_new(found.visibility.look))


def _is_level_uncertain(calibration: Calibration, found: Estimate) -> bool:
    """Say whether the floor may well be the opposite of what it was taken for."""
    predicted, floor, evidence = found.predicted, found.parts.floor, found.evidence
    rise_pct, spread_pct = predicted.innovation_pct(floor), predicted.spread_pct(floor)
    is_close = abs(found.log_odds) < CLOSE_LOG_ODDS
    if found.state is not State.CLEAR:
        return is_close or evidence.is_featureless  # Too warm for sky, and too still for cloud.
    if rise_pct > (CLOSE_RISE_PCT if is_close else SURPRISE_PCT + spread_pct):
        return True
    if evidence.veil_pct > CLEAR_AIR_VEIL_PCT and _is_unproven(calibration.proven, floor):
        return True
    is_vouched_for = (
        evidence.sun_is_bright or spread_pct <= UNSURE_PCT or evidence.veil_pct <= RESTLESS_VEIL_PCT
    )
    return not is_vouched_for and bool(found.blocks.on_floor.mean() > WIDE_FLOOR)


def _is_unproven(proven: ClearSky | None, floor: Floor) -> bool:
    return proven.innovation_pct(floor) > UNPROVEN_PCT if proven else floor.level_pct > NEVER_PROVEN_PCT
