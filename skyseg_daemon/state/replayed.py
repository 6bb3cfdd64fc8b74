"""What a replay starts from, and where it leaves what it has learned."""

import logging
import os
from pathlib import Path

from skyseg_daemon.errors import InputError
from skyseg_daemon.pipeline import STATE_FILE
from skyseg_daemon.recordings.archive import Archive
from skyseg_daemon.recordings.formats.contents import check_file_size
from skyseg_daemon.recordings.formats.files import explaining_damage
from skyseg_daemon.recordings.layout import walk
from skyseg_daemon.recordings.recorder import skyrec
from skyseg_daemon.snapshot import FORMAT, decode
from skyseg_daemon.state.folder import MAX_SNAPSHOT_BYTES, ORIGIN_FILE, locked
from skyseg_daemon.support.files import (
    check_replaceable,
    first_line,
    is_empty,
    nearest_existing,
    replace_durably,
    writing_to,
)

log = logging.getLogger(__name__)


def is_own_recording(state: Path, archive: Archive) -> bool:
    """Say whether `state` holds the very recording that is replayed, or a copy of it."""
    return archive.decoder is None and archive.index[0].path.name in {
        file.name for file in _recordings(state)
    }


def read_snapshot(state: Path) -> bytes | None:
    """Return the calibration in a state folder or its file, or that of a recording's newest file."""
    file = state / STATE_FILE if state.is_dir() else state
    if not file.is_file():
        file = max(_recordings(state), key=lambda file: file.name, default=file)
    if not file.is_file():
        log.warning("%s holds no %s and no recording, so nothing is known at the start", state, STATE_FILE)
        return None
    try:
        with explaining_damage():
            if file.suffix.lower() == skyrec.SUFFIX:
                snapshot = skyrec.read_head(file).snapshot
            else:
                check_file_size(file, MAX_SNAPSHOT_BYTES)
                snapshot = file.read_bytes()
        decode(snapshot)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    return snapshot


def _recordings(path: Path) -> list[Path]:
    return [folder / n for folder, names in walk(path) for n in names if n.lower().endswith(skyrec.SUFFIX)]


def check_can_save(folder: Path, started_from: Path | None) -> None:
    """Refuse to replace a calibration, unless this replay carries on from it and no daemon is using it."""
    file = folder / STATE_FILE
    nearest = nearest_existing(folder)
    if not nearest.is_dir():
        raise InputError(f"--save-state needs a folder, and {nearest} is a file")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"--save-state cannot write in {nearest}")
    if folder.is_dir():  # Find out now, not at the end, if a daemon has it.
        with writing_to(file), locked(folder, "a replay"):
            _check_is_calibration(file)
    if not (_carries_on(folder, started_from) or is_empty(file)):
        raise InputError(f"{file} exists: remove it, or carry on from it with --state {folder}")


def check_is_not_a_daemons(folder: Path, started_from: Path | None) -> None:
    """Refuse to replace what a daemon has learned, perhaps over months, with what did not start from it."""
    is_daemons = (folder / ORIGIN_FILE).exists() and not is_empty(folder / STATE_FILE)
    if is_daemons and not _carries_on(folder, started_from):
        raise InputError(f"{folder} holds a daemon's calibration: start from it, or choose another folder")


def _carries_on(folder: Path, started_from: Path | None) -> bool:
    return bool(
        started_from and started_from.resolve() in (folder.resolve(), (folder / STATE_FILE).resolve())
    )


def _check_is_calibration(file: Path) -> None:
    check_replaceable(file, lambda file: FORMAT in first_line(file), "a calibration")


def save_snapshot(folder: Path, snapshot: bytes) -> None:
    """Write a calibration as the daemon keeps it."""
    with writing_to(folder / STATE_FILE), locked(folder, "a replay"):
        _check_is_calibration(folder / STATE_FILE)
        replace_durably(folder / STATE_FILE, snapshot)
