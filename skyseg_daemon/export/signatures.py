"""Know skyseg's own exports by their contents, so that no other file is ever replaced.

Today's pictures carry a mark. Those of earlier releases have none, and are known by their colour scale.
"""

from contextlib import suppress
from pathlib import Path

import numpy as np

from skyseg_daemon.export.columns import CLOUD_HEADER, FRAME_HEADER
from skyseg_daemon.support.files import is_table_of

TIME_LAPSE_MARK = b"A time-lapse by skyseg"
"""Stands among a film's last bytes."""
SUMMARY_MARK = "skyseg export"
"""The `Software` of a summary picture."""
REPORT_MARK = "skyseg-report"
"""The `format` of a file of reports, which is its first key."""

_UNMARKED_SUMMARY_WIDTH_PX = 1440
_UNMARKED_SCALE_FROM_RIGHT_PX, _UNMARKED_SCALE_TOP_PX, _UNMARKED_BELOW_SCALE_PX = 51, 12, (60, 80)
_COMPRESSION_ERROR = 20
"""Of 255, on average."""


def is_frame_table(path: Path) -> bool:
    """Know the table with a row for each frame."""
    return is_table_of(path, FRAME_HEADER)


def is_cloud_table(path: Path) -> bool:
    """Know the table with a row for each cloud."""
    return is_table_of(path, CLOUD_HEADER)


def is_netcdf(path: Path) -> bool:
    """Know a NetCDF export."""
    import netCDF4

    with suppress(OSError), netCDF4.Dataset(path) as file:
        return "skyseg_export_version" in file.ncattrs()
    return False


def is_summary(path: Path) -> bool:
    """Know the picture of a day."""
    from matplotlib import colormaps
    from PIL import Image

    with (
        suppress(OSError, ValueError, SyntaxError, Image.DecompressionBombError),
        Image.open(path) as picture,
    ):
        software = str(picture.info.get("Software"))
        if software.startswith("Matplotlib") and picture.width == _UNMARKED_SUMMARY_WIDTH_PX:
            counted = picture.convert("RGB").getcolors(picture.width * picture.height) or []
            blues = np.rint(255 * colormaps["Blues_r"](np.arange(256))[:, :3])
            scale = set(map(tuple, blues.tolist()))
            return sum(colour in scale for _, colour in counted) > 0.9 * len(scale)  # The keogram's.
        return software == SUMMARY_MARK
    return False


def is_report(path: Path) -> bool:
    """Know the file of each day's report."""
    with path.open("rb") as file:
        return b"".join(file.read(64).split()).startswith(f'{{"format":"{REPORT_MARK}"'.encode())


def is_time_lapse(path: Path) -> bool:
    """Know a GIF or an MP4."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2 * len(TIME_LAPSE_MARK)))
        if TIME_LAPSE_MARK in file.read():
            return True
        file.seek(0)
        head = file.read(8)
    return (head.startswith(b"GIF8") or head.endswith(b"ftyp")) and _has_temperature_scale(path)


def _has_temperature_scale(film: Path) -> bool:
    import cv2
    from matplotlib import colormaps

    is_read, picture = cv2.VideoCapture(str(film.absolute())).read()
    if not is_read or min(picture.shape[:2]) <= 2 * max(_UNMARKED_BELOW_SCALE_PX):
        return False
    for below_px in _UNMARKED_BELOW_SCALE_PX:
        seen = picture[_UNMARKED_SCALE_TOP_PX:-below_px, -_UNMARKED_SCALE_FROM_RIGHT_PX, ::-1]
        scale = 255 * colormaps["inferno"](np.linspace(1, 0.06, len(seen)))[:, :3]
        if np.abs(seen - scale).mean() < _COMPRESSION_ERROR:
            return True
    return False
