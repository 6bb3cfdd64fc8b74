"""The calibration's section of a snapshot, and the migration of format 2's."""

import msgspec

from skyseg_daemon.sky.calibration.learned import Calibration
from skyseg_daemon.snapshot import format_2

StoredCalibration = format_2.Calibration


def store(calibration: Calibration) -> StoredCalibration:
    """Return a calibration under its stored names."""
    return msgspec.convert(calibration, StoredCalibration, from_attributes=True, dec_hook=lambda _, it: it)


def restore(stored: StoredCalibration) -> Calibration:
    """Return the calibration that was stored."""
    return msgspec.convert(stored, Calibration, from_attributes=True, dec_hook=lambda _, it: it)


def migrate(old: format_2.Calibration) -> Calibration:
    """Return the calibration that format 2 stored."""
    return restore(old)
