"""The forecast's section of a snapshot, and the migration of format 2's."""

from skyseg_daemon.snapshot import format_2
from skyseg_daemon.sunlight.forecast import Regressions

StoredSunlight = dict[str, format_2.Regressions]


def store(learned: dict[str, Regressions]) -> StoredSunlight:
    """Return what the forecast has learned, under its stored names."""
    return {
        source: format_2.Regressions(normal=one.normal, band=one.band, errors=one.errors)
        for source, one in learned.items()
    }


def restore(stored: StoredSunlight) -> dict[str, Regressions]:
    """Return what was stored."""
    return {
        source: Regressions(normal=one.normal, band=one.band, errors=one.errors)
        for source, one in stored.items()
    }


def migrate(old: dict[str, format_2.Regressions]) -> dict[str, Regressions]:
    """Return what format 2 stored."""
    return restore(old)
