"""A frame after preprocessing: what the segmenter and the cloud tracker work from."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.air import Air
from skyseg_daemon.physics.atmosphere import one_per_cent
from skyseg_daemon.physics.geometry import View
from skyseg_daemon.physics.radiance import radiance_of, temp_of
from skyseg_daemon.records import Flag, Frame
from skyseg_daemon.support.arrays import F32, Bools


class SunSpot(Struct, frozen=True):
    """The Sun, in the sky and in the frame."""

    elevation_deg: float
    azimuth_deg: float
    position: tuple[float, float] | None
    """(x, y): where it is seen, or else expected. None when it is below the horizon or out of the frame."""
    seen: bool
    """Whether it stands out in this frame."""
    flux: float | None = None
    """What it adds to the frame, in a unit of the camera's own. 0 if it is hidden, None if out of view."""
    transmittance: float | None = None
    """Its flux over the flux through clear air. None until a clear Sun has been seen, or if out of view."""


@dataclass(frozen=True, slots=True)
class Scene:
    """The paper's temperatures for one frame. Each array is the scene's own, C-contiguous and finite."""

    frame: Frame
    air: Air
    view: View
    sun: SunSpot
    is_sky: Bools
    """False for the ground, the lowest sky and whatever blocks the view."""
    temp_k: F32
    """T: as the camera saw it."""
    stain_pct: F32
    """What the window's stains add to it, in per cent of the air's radiance."""
    excess_k: F32
    """ΔT: above the clear sky, without the Sun. About 0 ± 0.3 K where it is clear, and 0 where not sky."""
    error_k: F32
    """The standard error of ΔT where the sky is clear: noise, and all that is unsure of sky and window."""
    clear_k: F32
    """What the camera would see with no cloud and no Sun, through the window as it is."""
    mean_clear_k: float
    """The mean of `clear_k` over the sky."""
    flags: frozenset[Flag]

    @property
    def clean_k(self) -> F32:
        """T′: without the window's stains."""
        unit = one_per_cent(self.air.temp_k)
        return temp_of(np.maximum(radiance_of(self.temp_k) - unit * self.stain_pct, unit))
