"""The sky in the colours that the page, `/latest.png` and the keograms share: cloud is drawn by its grade.

A shade is a byte, and indexes `PALETTE`. The history stores shades, so their meanings must not change.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skyseg_daemon.client import CLOUD, NOT_SKY, Clouds, Grades, Thermal
from skyseg_daemon.export.palette import GRADE_COLOURS, NOT_SKY_COLOUR
from skyseg_daemon.support.arrays import U8

SHADES_PER_GRADE = 40
"""Clear sky is 0, and cloud of grade g lies near g times this."""
NOT_SKY_SHADE = 255
KEOGRAM_ROWS = 60

_EXCESS_K, _TYPICAL_GRADE = (0, 2, 5, 10, 16, 24), (0.5, 1.5, 2.5, 3.5, 4.5, 5.5)
"""The grades that an excess has under a common sky. They stand in where an imager sends none."""
_TEXTURE = 0.4  # How far the excess may move a shade from its grade's own, so that a sheet shows its folds.
_UNKNOWN_GRADE = 3
_BETWEEN_GRADES = {0.55: (150, 186, 230), 1.5: (222, 227, 235), 5.5: (74, 80, 92)}
_GRADES, _COLOURS = zip(*sorted([*GRADE_COLOURS.items(), *_BETWEEN_GRADES.items()]), strict=True)

PALETTE: U8 = np.transpose(
    [np.interp(np.arange(256) / SHADES_PER_GRADE, _GRADES, channel) for channel in np.transpose(_COLOURS)]
).astype(np.uint8)
PALETTE[NOT_SKY_SHADE] = NOT_SKY_COLOUR


class Picture(NamedTuple):
    """The messages of one frame that have come."""

    clouds: Clouds
    thermal: Thermal | None = None
    grades: Grades | None = None

    @property
    def is_sound(self) -> bool:
        """Whether its arrays are pictures of numbers, all of one size. Only then can it be drawn."""
        mask = self.clouds.mask
        arrays: list[NDArray[Any]] = [mask, self.clouds.labels]
        arrays += [self.thermal.frame, self.thermal.excess] if self.thermal else []
        arrays += [self.grades.grade] if self.grades else []
        are_alike = all(array.shape == mask.shape and array.dtype.kind in "uif" for array in arrays)
        return are_alike and mask.ndim == 2 and mask.size > 0


def shades_of(picture: Picture) -> U8:
    """Return each pixel's shade."""
    mask = picture.clouds.mask
    grade = np.full(mask.shape, float(_UNKNOWN_GRADE))
    if picture.thermal is not None:
        grade = np.interp(np.nan_to_num(picture.thermal.excess), _EXCESS_K, _TYPICAL_GRADE)
    if picture.grades is not None:
        published = picture.grades.grade.clip(1, 5)
        grade = published + _TEXTURE * np.tanh(grade - published)
    shades = np.select([mask == CLOUD, mask == NOT_SKY], [SHADES_PER_GRADE * grade, NOT_SKY_SHADE], 0)
    return shades.round().astype(np.uint8)


def keogram_column(picture: Picture) -> bytes:
    """Return the shades of the middle column, from the top."""
    if not picture.is_sound:
        return bytes([NOT_SKY_SHADE] * KEOGRAM_ROWS)
    shades = shades_of(picture)
    rows, columns = shades.shape
    return bytes(shades[np.arange(KEOGRAM_ROWS) * rows // KEOGRAM_ROWS, columns // 2])
