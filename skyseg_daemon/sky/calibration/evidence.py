"""Is the floor clear sky, or the thinnest part of a veil? A veil is warmer, it varies, and dims the Sun."""

import math
import sys

from msgspec import Struct

from skyseg_daemon.sky.calibration.clear_sky import ClearSky
from skyseg_daemon.sky.calibration.floor import Floor
from skyseg_daemon.sky.calibration.observation import Observation
from skyseg_daemon.sky.calibration.transmissometer import Transmissometer
from skyseg_daemon.sky.calibration.variability import Variability

MEMORY_S = 45.0
"""The log-odds fade in this time, since a veil can come or go within minutes."""
SURE = 8.0
"""Log-odds beyond which nothing is gained by being surer."""
BRIGHT_SUN = 0.5
"""The log-odds of clear sky that a Sun gives by being too bright to measure."""

VEIL_TEXTURE = 0.025
"""The variability of a smooth veil, over the warmth that it adds."""
UNKNOWN_VEIL_PCT = 2.0
"""Until the variability is known, it is taken to be that of a veil this thin."""
STILL_VEIL_PCT = 0.7
"""Variability that speaks of less veil than this is as good as none."""
STILL_LOG_ODDS = 3.2
"""What so still a floor says for clear sky in one update."""
CLEAR_VEIL_PCT = 1.4
"""Up to this, the variability is likelier that of clear air."""
GAP_VEIL_PCT = 1.8
"""Up to this, it may be that of clear air between clouds."""
VEIL_PCT_PER_LOG_ODDS = 0.4
"""Each such amount beyond that takes 1 from the log-odds."""
SMALL_FLOOR = 0.15
"""A floor on less than this share of the view varies with the clouds around it, and counts for less."""

OPEN_STILLNESS = 2.0
"""The log-odds by stillness that, with an undimmed Sun, leave room for a faint veil at most."""
FEATURELESS_VEIL_PCT = 0.2
"""No cloud is so still as to speak of less veil than this."""
FEATURELESS_SHARE = 0.5
"""Such stillness counts if this share of the view shows it."""

LEAP_CHANCE = 0.1
"""A flat-field correction or a dip moves the whole picture in about one update of ten."""
LEAP_PCT = 3.0
"""The spread of such a move."""
OPEN_LEAP_PCT = 20.0
"""Its spread under an open sky, where nothing but the camera can explain the warmth."""
MISLED_CHANCE = 0.1
"""That the filter is wrong, when the floor is featureless. The physical model then gets a say again."""
MODEL_ERROR_PCT = 6.0
"""How far clear sky may lie from that model."""
THIN_VEIL_PCT = 6.0
"""The mean and the spread of what a veil adds if the Sun is bright through it."""
THICK_VEIL_PCT = 20.0
"""The same otherwise."""
TEXTURE_ERROR = 0.5
"""A veil's warmth is within this share of what its variability speaks of."""
ANY_VEIL_PER_PCT = 0.001
"""The density of a veil that is like none of these: one in ten, spread over 100 %."""


class Evidence(Struct, frozen=True, kw_only=True):
    """What a frame says of its floor, other than how warm it is."""

    stillness: float
    """The log-odds of clear sky by the floor's variability."""
    sunshine: float
    """The same by the Sun."""
    veil_pct: float
    """How thick a veil would be that varies so much."""
    sun_is_bright: bool
    is_open: bool
    """Whether a still sky and an undimmed Sun leave room for a faint veil at most."""
    is_featureless: bool
    """Whether most of the view is floor, and stiller than any cloud."""


def gather(variability: Variability, meter: Transmissometer, observation: Observation) -> Evidence:
    """Return what the variability and the Sun say of a frame's floor."""
    calmest_pct, is_bright = variability.calmest_pct, observation.sun.bright
    veil_pct = UNKNOWN_VEIL_PCT if calmest_pct is None else calmest_pct / VEIL_TEXTURE
    stillness = 0.0 if calmest_pct is None else _stillness(veil_pct, variability.known_share)
    is_dimmed = meter.is_undimmed(observation.glare.flux) is False
    return Evidence(
        stillness=stillness,
        sunshine=meter.log_odds + BRIGHT_SUN * is_bright,
        veil_pct=veil_pct,
        sun_is_bright=is_bright,
        is_open=is_bright and not is_dimmed and stillness > OPEN_STILLNESS,
        is_featureless=veil_pct < FEATURELESS_VEIL_PCT and variability.known_share > FEATURELESS_SHARE,
    )


def weigh(log_odds: float, evidence: Evidence, clear_sky: ClearSky, floor: Floor) -> float:
    """Return the log-odds that the floor is clear sky, by Bayes's rule, given those before this frame."""
    total = log_odds + evidence.stillness + evidence.sunshine + _warmth(evidence, clear_sky, floor)
    return min(max(total, -SURE), SURE)


def _stillness(veil_pct: float, known_share: float) -> float:
    if veil_pct < CLEAR_VEIL_PCT:
        return STILL_LOG_ODDS * min((CLEAR_VEIL_PCT - veil_pct) / (CLEAR_VEIL_PCT - STILL_VEIL_PCT), 1)
    log_odds = max(min(GAP_VEIL_PCT - veil_pct, 0) / VEIL_PCT_PER_LOG_ODDS, -SURE)
    return log_odds * min(known_share / SMALL_FLOOR, 1)


def _warmth(evidence: Evidence, clear_sky: ClearSky, floor: Floor) -> float:
    """Return the log of the innovation's likelihood under clear sky, over that under a veil."""
    innovation_pct = clear_sky.innovation_pct(floor)
    rise_pct, variance = max(innovation_pct, 0), clear_sky.spread_pct(floor) ** 2

    def density(mean_pct: float, spread_pct: float) -> float:
        total = variance + spread_pct**2
        return math.exp(-((rise_pct - mean_pct) ** 2) / total / 2) / math.sqrt(math.tau * total)

    leap_pct = OPEN_LEAP_PCT if evidence.is_open else LEAP_PCT
    clear = (1 - LEAP_CHANCE) * density(0, 0) + LEAP_CHANCE * density(0, leap_pct)
    if evidence.is_featureless:
        clear += MISLED_CHANCE * density(innovation_pct - floor.level_pct, MODEL_ERROR_PCT)
    usual_pct = THIN_VEIL_PCT if evidence.sun_is_bright else THICK_VEIL_PCT
    usual = density(usual_pct, usual_pct)
    textured = density(evidence.veil_pct, TEXTURE_ERROR * evidence.veil_pct)
    veiled = (usual + textured) / 2 + ANY_VEIL_PER_PCT
    return math.log(max(clear, sys.float_info.min) / veiled)
