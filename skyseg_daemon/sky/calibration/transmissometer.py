"""The camera as a meter of the Sun's beam. A veil dims it."""

import math

from msgspec import Struct, structs

FLUX_ERROR = 0.05
"""Of the transmittance of clear air, which changes with the haze and the Sun's place among the pixels."""
EVEN_TRANSMITTANCE = 0.9
"""This speaks neither for clear sky nor for a veil."""
LOG_ODDS_RANGE = (-2.0, 1.0)
"""What the Sun can say of clear sky. A dim Sun says more, since a thin veil may pass the whole beam."""
READING_MEMORY_S = 60.0
"""Readings are averaged over this time, as a wisp may cross the Sun."""
HIDDEN_MEMORY_S = 600.0
"""What they said fades in this time while thicker cloud hides the Sun."""
BRIGHTENING_S = 120.0
"""The clear flux follows a brighter Sun this quickly, since no cloud can brighten it."""
DIMMING_S = 1200.0
"""It follows a dimmer one this slowly, since that may be a veil."""


class Transmissometer(Struct, frozen=True, kw_only=True):
    """What is known of the Sun's flux."""

    clear_flux: float = 0.0
    """Through clear air, or 0 until that has been seen."""
    log_odds: float = 0.0
    """That the floor is clear sky, by how the Sun has lately shone through it."""

    def transmittance(self, flux: float | None) -> float | None:
        """Return the share of the beam that gets through, if that can be known."""
        return flux / self.clear_flux if flux is not None and self.clear_flux else None

    def is_undimmed(self, flux: float | None) -> bool | None:
        """Say whether the whole beam gets through, if that can be known."""
        transmittance = self.transmittance(flux)
        return None if transmittance is None else transmittance > 1 - FLUX_ERROR

    def update(self, flux: float | None, on_floor: bool, elapsed_s: float) -> "Transmissometer":
        """Take a reading. A dim Sun says nothing of the floor unless it shines through the floor."""
        log_odds = self.log_odds * math.exp(-elapsed_s / HIDDEN_MEMORY_S)
        transmittance = self.transmittance(flux)
        if transmittance is not None and (on_floor or transmittance > EVEN_TRANSMITTANCE):
            least, most = LOG_ODDS_RANGE
            now = min(max((transmittance - EVEN_TRANSMITTANCE) / FLUX_ERROR, least), most)
            log_odds = now + (log_odds - now) * math.exp(-elapsed_s / READING_MEMORY_S)
        return structs.replace(self, log_odds=log_odds)

    def calibrate(self, flux: float, step_s: float) -> "Transmissometer":
        """Learn from the Sun in a clear sky."""
        known = self.clear_flux or flux
        memory_s = BRIGHTENING_S if flux > known else DIMMING_S
        return structs.replace(self, clear_flux=known + (flux - known) * step_s / memory_s)
