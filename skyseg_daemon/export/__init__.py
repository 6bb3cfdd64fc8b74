"""Files for people and other tools, written as a recording is replayed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple, Protocol

from skyseg_daemon.errors import InputError
from skyseg_daemon.export import signatures
from skyseg_daemon.records import Result
from skyseg_daemon.settings import Settings
from skyseg_daemon.support.extras import require
from skyseg_daemon.support.files import check_replaceable, drafting, is_empty


class Exporter(Protocol):
    """Writes one file, in memory that does not grow with the number of frames.

    It is made from the path, the settings, the seconds between a time-lapse's frames, and the model's name.
    """

    def add(self, result: Result) -> None:
        """Take the next frame."""

    def finish(self) -> None:
        """Complete the file, which has had at least one frame."""


class Format(NamedTuple):
    """A kind of file."""

    exporter: str
    """`module:class` of its `Exporter`, which is imported only when it is used."""
    what: str
    """In words."""
    wrote: Callable[[Path], bool]
    """Knows such a file, from any release."""
    needs: tuple[str, ...] = ()
    """The modules of the `export` extra that it imports."""


FRAME_TABLE = Format("table:FrameTable", "a frame table", signatures.is_frame_table)
BY_SUFFIX = {
    ".nc": Format("netcdf:NetCdf", "a NetCDF file", signatures.is_netcdf, needs=("netCDF4",)),
    ".csv": Format("table:CloudTable", "a cloud table", signatures.is_cloud_table),
    ".gif": Format("animation:Gif", "a time-lapse", signatures.is_time_lapse, needs=("PIL", "matplotlib")),
    ".mp4": Format("animation:Mp4", "a time-lapse", signatures.is_time_lapse, needs=("PIL", "matplotlib")),
    ".json": Format("recorded_days:Report", "a report", signatures.is_report),
    ".png": Format("summary:Summary", "a summary", signatures.is_summary, needs=("matplotlib",)),
}
FOLDER_FILES = {
    "sky.nc": BY_SUFFIX[".nc"],
    "clouds.csv": BY_SUFFIX[".csv"],
    "frames.csv": FRAME_TABLE,
    "animation.gif": BY_SUFFIX[".gif"],
    "summary.png": BY_SUFFIX[".png"],
    "report.json": BY_SUFFIX[".json"],
}
"""What a folder gets."""
STEP_S = 15.0
"""From one frame of a time-lapse to the next, by default."""


class Target(NamedTuple):
    """A file to write."""

    path: Path
    format: Format


def targets_of(out: Path) -> list[Target]:
    """Return the files of a folder, or else the one file, in the format that its suffix stands for."""
    if out.is_dir() or not out.suffix[1:2].isalpha():
        return [Target(out / name, format_) for name, format_ in FOLDER_FILES.items()]
    if out.suffix.lower() not in BY_SUFFIX:
        raise InputError(f"{out}: the name must end in {', '.join(BY_SUFFIX)}, or be a folder's")
    return [Target(out, BY_SUFFIX[out.suffix.lower()])]


def check_target(target: Target, *, overwrite: bool) -> None:
    """Raise `InputError` unless this file could be written."""
    for module in target.format.needs:
        require(module, "export")
    check_replaceable(target.path, target.format.wrote, target.format.what)
    if not (overwrite or is_empty(target.path)):
        raise InputError(f"{target.path} exists: give --overwrite to replace it")


@contextmanager
def exporting(target: Target, settings: Settings, model: str, step_s: float = STEP_S) -> Iterator[Exporter]:
    """Yield the exporter for a checked target. The file appears only once it is whole."""
    with drafting(target.path) as draft:
        exporter = resolve_name(f"{__name__}.{target.format.exporter}")(draft, settings, step_s, model)
        yield exporter
        exporter.finish()
