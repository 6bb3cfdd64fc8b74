"""What `skyseg doctor` says of the saved calibration: the mount, the window, and what is not sky."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import groupby

from skyseg_daemon.doctor.findings import Finding
from skyseg_daemon.errors import InputError
from skyseg_daemon.pipeline import STATE_FILE
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.surroundings import ignored_pixels
from skyseg_daemon.sky.calibration.decomposition import OPAQUE
from skyseg_daemon.sky.calibration.state import Calibration
from skyseg_daemon.sky.stated import ignored_in
from skyseg_daemon.snapshot import decode
from skyseg_daemon.state.folder import state_root

_SECTOR_DEG = 5


def check_calibration(settings: Settings) -> Iterator[Finding]:
    """Say what the settings leave out of the sky, and what the saved calibration has seen."""
    yield Finding("not sky", "ok", "by the settings, " + "; ".join(_stated(settings)))
    root = state_root(settings)
    try:
        newest = max(root.rglob(STATE_FILE), key=lambda file: file.stat().st_mtime, default=None)
        calibration = decode(newest.read_bytes()).calibration if newest else None
    except (OSError, InputError) as error:
        remedy = "run the doctor as the service's user; the daemon sets a damaged calibration aside by itself"
        yield Finding("calibration", "warning", f"the one in {root} cannot be read: {error}", remedy)
        return
    if calibration and calibration.time_s is not None:
        yield from _left_out(settings, calibration)
        yield from _faults(
            calibration, f"at {datetime.fromtimestamp(calibration.time_s, UTC):%Y-%m-%d %H:%M} UTC"
        )


def _stated(settings: Settings) -> Iterator[str]:
    yield f"all below {settings.mount.min_sky_elevation_deg:g}°"
    if points := settings.mount.skyline:
        azimuth_deg, elevation_deg = max(points, key=lambda point: point[1])
        yield f"a skyline that rises to {elevation_deg:g}° at azimuth {azimuth_deg:g}°"
    if settings.camera.ignore:
        yield f"{ignored_pixels(settings.camera.ignore).sum()} pixels of `camera.ignore`"


def _left_out(settings: Settings, calibration: Calibration) -> Iterator[Finding]:
    if settings.camera.ignore:
        try:
            ignored_in(calibration.window.opacity.shape, settings.camera.ignore)
        except InputError as error:
            yield Finding(
                "not sky", "failure", str(error), "draw it on a frame as the page shows it, unscaled"
            )
    learned = list(_stretches(calibration.skyline.outline()))
    if opaque_px := int((calibration.window.opacity > OPAQUE).sum()):
        learned.append(f"{opaque_px} pixels that something hides")
    yield Finding("not sky", "ok", "as learned, " + ("; ".join(learned) or "nothing more"))


def _stretches(outline: list[tuple[float, float]]) -> Iterator[str]:
    """Describe each run of neighbouring sectors in which something stands."""
    tops_deg = [0.0] * (360 // _SECTOR_DEG)
    for azimuth_deg, elevation_deg in outline:
        sector = int(azimuth_deg // _SECTOR_DEG)
        tops_deg[sector] = max(tops_deg[sector], elevation_deg)
    for stands, run in groupby(range(len(tops_deg)), key=lambda sector: tops_deg[sector] > 0):
        if stands:
            sectors = list(run)
            left_deg, right_deg = sectors[0] * _SECTOR_DEG, (sectors[-1] + 1) * _SECTOR_DEG
            top_deg = math.ceil(max(tops_deg[sector] for sector in sectors))
            yield f"something stands from azimuth {left_deg}° to {right_deg}°, up to {top_deg}°"


def _faults(calibration: Calibration, when: str) -> Iterator[Finding]:
    if fault := calibration.pointing.fault:
        remedy = "check that the mount moves, that the camera is upright in it, and `site` and `mount`"
        yield Finding("mount", "warning", f"{when}, {fault}", remedy)
    if calibration.window.is_dirty or calibration.film.covers:
        yield Finding("window", "warning", f"{when}, the window was stained or covered", "wipe it clean")
    elif not fault:
        yield Finding("calibration", "ok", f"{when}, nothing was wrong with the mount or the window")
