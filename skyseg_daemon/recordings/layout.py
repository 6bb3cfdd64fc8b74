"""The folders of a recording: what their names say, and what lies beside the frames."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.text import NotTextError, read_lines
from skyseg_daemon.recordings.formats.contents import TEXT_SUFFIXES
from skyseg_daemon.recordings.formats.grids import is_grid
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.weather import Columns
from skyseg_daemon.weather.tables.files import TABLE_SUFFIXES, is_pyranometer_folder, tables_in
from skyseg_daemon.weather.tables.headers import is_own_export
from skyseg_daemon.weather.tables.recorded import is_weather_table

_OTHER_USE = {"vi", "vis", "visible", "rgb", "label", "labels", "mask", "masks", "truth", "gt", "annotations"}
_THERMAL = {"ir", "infrared", "thermal", "lwir", "frames"}
DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")
DRAFTS_FILE = "drafts.json"
"""Lists what `skyseg label` wrote in a folder, whose PNG files are therefore no frames."""

_SITE_FILES = ("site.yaml", "site.yml")
_OTHER_TABLE_SUFFIXES = {
    "",
    ".log",
    ".prn",
    ".tab",
    ".bz2",
    ".xz",
    ".xls",
    ".json",
    ".nc",
    ".h5",
    ".parquet",
    ".xml",
    ".grib",
    ".pkl",
}
_STATION_WORDS = 3
"""A folder with a longer name than `roof_weather_station` only mentions the weather."""
_OTHER_FOLDERS = ("sun_position", "__macosx", "__pycache__", "@eadir", "$recycle.bin")

log = logging.getLogger(__name__)


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z]+", name.lower())


def is_for_other_use(name: str) -> bool:
    """Say whether a name marks visible light or labels. The last telling word decides: `ir_labels` does."""
    telling = [word for word in _words(name) if word in _OTHER_USE or word in _THERMAL]
    return bool(telling) and telling[-1] in _OTHER_USE


def _is_thermal(name: str) -> bool:
    """Say whether a folder's name marks it as the thermal camera's."""
    return not _THERMAL.isdisjoint(_words(name))


def _is_date(name: str) -> bool:
    """Say whether a folder is named after a day, or is one level of `2018/01/08`."""
    return bool(DATE.search(name) or re.fullmatch(r"\d\d|\d{4}", name))


def natural_key(name: str) -> list[str | int]:
    """Sort `frame_2` before `frame_10`, whatever the letter case."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", name.lower()))]


def walk(path: Path) -> Iterator[tuple[Path, list[str]]]:
    """Yield each folder that may hold frames or weather, with its files' names. Links are followed once."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if not path.is_dir():
        yield path.parent, [path.name]
        return
    seen = set()
    for name, folders, files in os.walk(path, onerror=_cannot_list, followlinks=True):
        folder = Path(name)
        folders[:] = sorted(filter(_may_matter, folders), key=natural_key)
        if (real := folder.resolve()) in seen:
            folders.clear()
            continue
        seen.add(real)
        if DRAFTS_FILE in files:
            files = [file for file in files if not file.lower().endswith(".png")]
        yield folder, sorted(file for file in files if not file.startswith((".", "~$")))


def _cannot_list(error: OSError) -> None:
    log.warning("skipped %s: %s", error.filename, error.strerror)


def _may_matter(folder_name: str) -> bool:
    return not (folder_name.lower().startswith((".", *_OTHER_FOLDERS)) or is_for_other_use(folder_name))


def surroundings(path: Path) -> Iterator[Path]:
    """Yield the folders around `path` that belong to the same recording, nearest first.

    They end at one with a `site.yaml`, or else above the last that is named after a day or the camera,
    or stands beside `weather_station`.
    """
    folder = Path(os.path.abspath(path))  # noqa: PTH100 - `resolve` would leave through a link.
    if not folder.is_dir():
        yield (folder := folder.parent)
    while not _site_files_in(folder) and _is_part_of_parent(folder):
        yield (folder := folder.parent)


def _is_part_of_parent(folder: Path) -> bool:
    is_beside_weather = folder != folder.parent and os.access(folder.parent / "weather_station", os.F_OK)
    return _is_date(folder.name) or _is_thermal(folder.name) or is_beside_weather


def _children(folder: Path) -> list[Path]:
    try:
        return sorted(child for child in folder.iterdir() if not child.name.startswith("."))
    except OSError:
        return []


def _site_files_in(folder: Path) -> list[Path]:
    spellings = (spell(name) for name in _SITE_FILES for spell in (str.lower, str.capitalize, str.upper))
    return [folder / name for name in spellings if os.path.isfile(folder / name)][:1]  # noqa: PTH113


def find_site_files(path: Path) -> list[Path]:
    """Return every `site.yaml` under `path`, or else the nearest around it."""
    below = [folder / name for folder, names in walk(path) for name in names if name.lower() in _SITE_FILES]
    return below or [file for folder in surroundings(path) for file in _site_files_in(folder)]


def find_tables(path: Path, texts: list[Path], settings: Settings) -> list[Path]:
    """Return the weather tables among the `texts` found under `path`, or else the nearest around it.

    `weather.csv` and `weather_station/<date>.csv` count whatever they hold, so that a fault in one is told.
    """

    def chosen(files: list[Path]) -> list[Path]:
        return [file for file in files if _is_table(file, settings.weather.columns)]

    tables = chosen(texts)
    for folder in surroundings(path):
        if any(not is_pyranometer_folder(table.parent) for table in tables):
            break
        children = _children(folder)
        stations = [child for child in children if _is_station(child) and child.is_dir()]
        filed = [home / name for station in stations for home, names in walk(station) for name in names]
        known = set(map(os.path.abspath, tables))
        tables += [
            file
            for file in chosen(
                [child for child in children if child.is_file() and not _is_frame(child)] + filed
            )
            if str(file) not in known
        ]
    return tables


def mentions_weather(file: Path) -> bool:
    """Say whether a file's name suggests weather, in any format that a table might have."""
    is_filed = "weather" in file.parent.name.lower() and _is_date(file.stem)
    is_named = is_filed or not {"weather", "weewx", "wx"}.isdisjoint(_words(file.stem))
    return is_named and file.suffix.lower() in TABLE_SUFFIXES | _OTHER_TABLE_SUFFIXES


def _is_surely_weather(file: Path) -> bool:
    is_filed = "weather" in file.parent.name.lower() and _is_date(file.stem)
    is_named = is_filed or file.stem.lower() in ("weather", "weather_station", "weewx")
    return is_named and file.suffix.lower() in TABLE_SUFFIXES - {".txt"}


def is_own_table(file: Path) -> bool:
    """Know a table that skyseg exported, even after a spreadsheet has saved it again."""
    with suppress(NotTextError):
        return is_own_export(re.split(r"\W+", next(read_lines(file), "")))
    return False


def _is_table(file: Path, mapping: Columns) -> bool:
    if not mentions_weather(file) or is_own_table(file):
        return file.suffix.lower() in TABLE_SUFFIXES and is_weather_table(file, mapping)
    try:
        with suppress(NotTextError):
            tables_in(file)
    except InputError as error:  # Nobody asked for this file, so it does not stop the replay.
        log.warning("%s", error)
        return False
    if not (is_table := _is_surely_weather(file) or is_weather_table(file, mapping)):
        log.warning("%s does not look like a weather table: name it with --weather to learn why", file)
    return is_table


def _is_frame(file: Path) -> bool:
    """A frame may have thousands like it beside it, and each takes long to rule out as a table."""
    return file.suffix.lower() in TEXT_SUFFIXES and is_grid(file)


def _is_station(folder: Path) -> bool:
    is_weather = "weather" in folder.name.lower() and len(_words(folder.name)) <= _STATION_WORDS
    return is_weather or is_pyranometer_folder(folder)
