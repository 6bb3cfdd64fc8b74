"""From values as they were saved to centi-kelvin: telemetry rows, units and missing pixels."""

from typing import TypeVar

import numpy as np

from skyseg_daemon.parsing.units import CELSIUS
from skyseg_daemon.physics.air import ZERO_CELSIUS_K
from skyseg_daemon.recordings.formats.contents import NotRadiometricError, Raw, UnusableFileError
from skyseg_daemon.recordings.formats.units import pixel_unit
from skyseg_daemon.support.arrays import U16, Bools

TELEMETRY_ROWS = {(63, 80): 3, (62, 80): 2, (61, 80): 1, (122, 160): 2, (121, 160): 1}
LEPTON_SHAPES = {(60, 80), (80, 60), (120, 160), (160, 120), *TELEMETRY_ROWS}

_DETECTED_UNITS = ("cK", "K", "C")  # Deci-kelvin looks like a Lepton's raw counts.
_MEDIAN_RANGE_K = (170.0, 350.0)
_FULL_SCALE_CK = 65535
_COLDEST_K, _HOTTEST_K = 100.0, 1000.0
"""No sky is colder to a microbolometer, and none reads the Sun as hotter."""
_MAX_MARKS = 8
"""More different values below `_COLDEST_K` are not dead pixels, but the dark end of a stretched scale."""
_LONE_ZERO_K = 2.0
"""A pixel of exactly 0 °C is dead if all others are warmer than this. Otherwise it may be real."""
_CENTRED = 1e-5
"""A mean this near to 0, as a share of the spread, was taken off."""
_EIGHT_BIT_STEPS = (256, 257)
"""Between the levels of an 8-bit picture that was saved with 16 bits."""
_FLAT_WIDTHS, _FLAT_SIDE_PX = (768, 1024), 32
"""The frames of the smallest sensors, 32×24 and 32×32, are often saved one to a line."""
_EIGHT_BITS = "its values look like an 8-bit picture's; if not, give --unit"
_RELATIVE = "its values look like relative counts, shifted or stretched; if not, give --unit"

_Values = TypeVar("_Values", float, Raw)

FEW_MISSING = 0.05
"""The share of a frame that can be filled in without putting the rest in doubt: three rows of a Lepton's."""


def to_centikelvin(raw: Raw, unit: str | None = None) -> tuple[U16, float]:
    """Convert an image, finding its unit from its values unless one is given.

    Also return the share of its pixels that were missing and are filled in: all, if it is blank.
    """
    try:
        return _converted(raw, unit)
    except UnusableFileError:
        if raw.dtype == np.uint16 and _roughness(raw) > 10 * _roughness(raw.byteswap()):
            return _converted(raw.byteswap(), unit)  # Words written to a PGM or PNG as they lay in memory.
        raise


def _converted(raw: Raw, unit: str | None) -> tuple[U16, float]:
    _check_is_one_frame(raw)
    values = _without_telemetry(raw)
    known = np.isfinite(values)
    if 2 * np.count_nonzero(known) < known.size:
        raise UnusableFileError("damaged: most of its pixels are not numbers")
    values = values if known.all() else _fill(values, known)
    if values.min() == values.max() and float(values.flat[0]) in (0, _FULL_SCALE_CK):
        return values.astype(np.uint16, order="C"), 1.0
    found = _unit_of(values, unit)
    kelvin = _kelvin(values.astype(np.float64), found)
    is_marked = (kelvin < _COLDEST_K) | (kelvin > _HOTTEST_K)  # By a value such as 0 or -9999.
    if pixel_unit(found) == CELSIUS and _has_lone_zero(values):
        is_marked |= values == 0
    if is_marked.any():
        if unit is None and len(np.unique(values[is_marked])) > _MAX_MARKS:
            raise NotRadiometricError(_RELATIVE)
        kelvin, known = _fill(kelvin, ~is_marked), known & ~is_marked
    pixels_ck = np.rint(100 * kelvin).clip(0, _FULL_SCALE_CK).astype(np.uint16, order="C")
    return pixels_ck, 1 - np.count_nonzero(known) / known.size


def _kelvin(values: _Values, spelling: str) -> _Values:
    unit = pixel_unit(spelling)
    return values * unit.scale + (ZERO_CELSIUS_K - unit.zero * unit.scale)


def _check_is_one_frame(raw: Raw) -> None:
    """Refuse frames that were written on top of one another, or one to a row."""
    rows, columns = raw.shape
    for height in range(max(columns * 3 // 4, 1), min(columns, rows // 2) + 1):
        if rows % height == 0 and (4 * height == 3 * columns or _repeats(raw, height)):
            raise UnusableFileError(
                f"it looks like {rows // height} frames on top of one another: save a stack"
            )
    if columns in _FLAT_WIDTHS and (2 * rows < columns or _repeats(raw.T, _FLAT_SIDE_PX)):
        raise UnusableFileError("each row looks like a whole frame, 32 pixels wide: save a stack")


def _repeats(raw: Raw, rows: int) -> bool:
    """Say whether an image is more like itself so many rows down than half as far."""
    values = np.nan_to_num(raw.astype(np.float64), posinf=0, neginf=0)
    whole, half = (np.median(np.abs(values[lag:] - values[:-lag])) for lag in (rows, rows // 2))
    return bool(whole < 0.8 * half)


def _roughness(raw: Raw) -> float:
    return float(np.median(np.abs(np.diff(raw.astype(np.int32)))))


def _has_lone_zero(values: Raw) -> bool:
    near = values[values < _LONE_ZERO_K]
    return 0 < near.size < FEW_MISSING * values.size and not near.any() and bool((values % 1).any())


def _without_telemetry(raw: Raw) -> Raw:
    """Cut off a Lepton's telemetry, which is at whichever end does not continue the picture."""
    count = TELEMETRY_ROWS.get((raw.shape[0], raw.shape[1]))
    if count is None:
        return raw
    values = np.nan_to_num(raw.astype(np.float64), posinf=0, neginf=0)
    top = np.median(np.abs(values[:count] - values[count]))
    bottom = np.median(np.abs(values[-count:] - values[-count - 1]))
    if top > 3 * bottom:
        return raw[count:]
    if bottom > 3 * top:
        return raw[:-count]
    raise UnusableFileError(
        f"it has {len(raw)} rows, but neither its top nor its bottom looks like telemetry"
    )


def _fill(values: Raw, known: Bools) -> Raw:
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(~known, return_distances=False, return_indices=True)
    return np.asarray(values[tuple(nearest)])


def _unit_of(values: Raw, given: str | None) -> str:
    sample = values[::3, ::3].ravel()
    median = float(np.partition(sample, sample.size // 2)[sample.size // 2])
    low_k, high_k = _MEDIAN_RANGE_K
    for unit in given.split(" or ") if given else _DETECTED_UNITS:
        if low_k <= _kelvin(median, unit) <= high_k:
            if not given:
                _check_is_absolute(values, unit)
            return unit
    if given:
        raise UnusableFileError(
            f"its values are around {median:g}, which is no sky's temperature in {given}: check --unit"
        )
    raise NotRadiometricError(
        f"its values are around {median:g}, which is no sky's temperature in centi-kelvin, kelvin or °C "
        "(raw counts cannot be used; for another scale, give the like of --unit dK or --unit '1/64 K')"
    )


def _check_is_absolute(values: Raw, unit: str) -> None:
    """Refuse what falls in the range of a unit only by chance."""
    if unit == "cK":
        if any(not (values[::3, ::3] % step).any() for step in _EIGHT_BIT_STEPS) and np.ptp(values):
            raise NotRadiometricError(_EIGHT_BITS)
        return
    values = values.astype(np.float64).clip(-1e30, 1e30)  # So that their squares are finite.
    lowest, highest, is_whole = float(values.min()), float(values.max()), not (values % 1).any()
    if lowest >= 0 and (highest <= 1 or (highest <= 255 and is_whole)):
        raise NotRadiometricError(_EIGHT_BITS)
    if is_whole:  # Counts, less their minimum, median or mean. A sky in whole degrees is rare.
        is_shifted = lowest >= 0 if unit == "C" else lowest == 0
        is_centred = min(abs(values.mean()), abs(np.median(values))) < 1
        is_relative = is_shifted or is_centred or _kelvin(highest, unit) > _HOTTEST_K
    else:
        is_shifted = unit == "C" and lowest == 0 and not _has_lone_zero(values)
        is_centred = abs(values.mean()) < _CENTRED * values.std()
        is_relative = is_shifted or is_centred or (lowest, highest) == (-1, 1)
    if is_relative:
        raise NotRadiometricError(_RELATIVE)
