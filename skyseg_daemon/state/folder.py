"""The daemon's state folder, and the snapshot of the pipeline's calibration that it keeps there.

A state folder belongs to the first camera, site and pointing that use it. Any other gets a folder within
it. So a trial with the simulator, or a move, neither spoils a calibration nor loses one.
"""

import errno
import logging
import math
import os
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from skyseg_daemon.camera.hardware import resolved_device
from skyseg_daemon.errors import InputError
from skyseg_daemon.pipeline import STATE_FILE
from skyseg_daemon.settings import Settings
from skyseg_daemon.support.files import check_replaceable, exclusive, first_line, replace_durably, set_aside

log = logging.getLogger(__name__)

ORIGIN_FILE, HOLDER_FILE = "origin.json", "locked-by.txt"
MAX_SNAPSHOT_BYTES = 256 << 20

FIRST_SAVE_S, LONGEST_GAP_S = 20.0, 1800.0
"""Saves come soon while there is much to learn, then ever more rarely, to spare an SD card."""

_VERSION = 1
_DAMAGE = (msgspec.DecodeError, UnicodeDecodeError)
_SAME_SITE_KM = 10.0  # More than the 7.9 km by which rounding can move a site.
_KM_PER_DEG = 111.2
_GAP_GROWTH = 3
_WRITE_TIMEOUT_S = 10.0


class _AnyOrigin(msgspec.Struct, frozen=True):
    version: int


class _Origin(_AnyOrigin, frozen=True, omit_defaults=True):
    """All that a calibration holds for. Older files lack the last two fields, and gain them when used."""

    frames: str
    device: str | None
    latitude: float  # Rounded to 0.1°, like the longitude.
    longitude: float
    pointing_deg: tuple[float, float] | None
    fov_deg: float
    orientation: tuple[bool, bool, int]
    source: str | None = None
    site_deg: tuple[float, float] | None = None

    @classmethod
    def of(cls, settings: Settings) -> "_Origin":
        site, mount, camera = settings.site, settings.mount, settings.camera
        return cls(
            version=_VERSION,
            frames=camera.frames_kind,
            device=camera.device,
            latitude=round(float(site.latitude), 1),
            longitude=round(float(site.longitude), 1),
            pointing_deg=None if mount.elevation_deg is None else (mount.elevation_deg, mount.azimuth_deg),
            fov_deg=float(camera.horizontal_fov_deg),
            orientation=(camera.flip_horizontal, camera.flip_vertical, camera.rotate_deg),
            source=camera.source,
            site_deg=(site.latitude, site.longitude),
        )

    @property
    def short(self) -> "_Origin":
        """The same, as an older file would have it."""
        return replace(self, source=None, site_deg=None)

    def distance_km(self, other: "_Origin") -> float:
        (north, east), (other_north, other_east) = (
            origin.site_deg or (origin.latitude, origin.longitude) for origin in (self, other)
        )
        across_deg = ((east - other_east + 180) % 360 - 180) * math.cos(math.radians(north))
        return _KM_PER_DEG * math.hypot(north - other_north, across_deg)

    def fits(self, stored: "_Origin") -> bool:
        """Say whether what was learned at a stored origin holds at this one."""

        def camera(origin: _Origin) -> tuple[object, ...]:
            source = origin.source or self.source or ""
            pointing = origin.pointing_deg and (origin.pointing_deg[0], origin.pointing_deg[1] % 360)
            device = resolved_device(source, origin.device)
            return origin.frames, source, device, pointing, origin.fov_deg, origin.orientation

        return camera(self) == camera(stored) and self.distance_km(stored) <= _SAME_SITE_KM


def _read_origin(folder: Path) -> _AnyOrigin | None:
    """Return whose a folder is; None if it is nobody's. A damaged file raises one of `_DAMAGE`."""
    try:
        text = (folder / ORIGIN_FILE).read_bytes()
    except FileNotFoundError:
        return None
    heading = msgspec.json.decode(text, type=_AnyOrigin)
    return heading if heading.version > _VERSION else msgspec.json.decode(text, type=_Origin)


def _choose_folder(root: Path, origin: _Origin) -> tuple[Path, _AnyOrigin | None]:
    """Return the folder for an origin, and the origin that it is marked with, if any."""
    try:
        owner = _read_origin(root)
    except _DAMAGE:
        owner = None
        log.warning("%s is damaged, so it and the calibration beside it are set aside", root / ORIGIN_FILE)
        for path in filter(Path.exists, (root / STATE_FILE, root / ORIGIN_FILE)):
            set_aside(path)
    if owner is None:  # A calibration that is here already was put here on purpose, as by `replay --state`.
        return root, None
    if owner.version > _VERSION:
        log.warning("%s was written by a later skyseg, so it is left alone", root / STATE_FILE)
    owners: dict[Path, _AnyOrigin | None] = {root: owner}
    for folder in sorted(root.glob(f"{origin.frames}-*")):
        with suppress(OSError, *_DAMAGE):  # Its name still says whose it is.
            owners[folder] = _read_origin(folder)
    fitting = {path: own for path, own in owners.items() if isinstance(own, _Origin) and origin.fits(own)}
    if fitting:
        return min(fitting.items(), key=lambda it: (it[1].short != origin.short, origin.distance_km(it[1])))
    usual, spare = (
        root / f"{origin.frames}-{zlib.crc32(_text(form)):08x}" for form in (origin.short, origin)
    )
    return (usual if owners.get(usual) is None else spare), None


def _text(origin: _Origin) -> bytes:
    return msgspec.json.encode(origin) + b"\n"


def state_root(settings: Settings) -> Path:
    """Return `state_dir`, else systemd's StateDirectory, else the user's state folder."""
    if settings.state_dir is not None:
        return settings.state_dir
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "skyseg"


@contextmanager
def locked(folder: Path, holder: str) -> Iterator[None]:
    """Keep other processes from writing in a folder, or raise `BlockingIOError` naming the one that does."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(exclusive(folder))
        except BlockingIOError:
            rival = "another process"
            with suppress(OSError):
                rival = (folder / HOLDER_FILE).read_text(errors="replace").strip()
            raise BlockingIOError(errno.EAGAIN, f"it is locked by {rival}") from None
        with suppress(OSError, InputError):  # The note is a courtesy: the calibration is of use without it.
            check_replaceable(folder / HOLDER_FILE, lambda note: ", process " in first_line(note), "a note")
            replace_durably(folder / HOLDER_FILE, f"{holder}, process {os.getpid()}\n".encode())
            stack.callback((folder / HOLDER_FILE).unlink, missing_ok=True)
        yield


class StateFolder:
    """The folder that fits the settings. While it cannot be written, `fault` says why."""

    def __init__(self, settings: Settings) -> None:
        self.fault: str | None = None
        self.saves = 0
        self.path: Path | None = None
        """None until it is known. Any daemon may read there, but only the one that has claimed it writes."""
        self.is_claimed = False
        self._settings = settings
        self._claiming = threading.Lock()
        self._lock = ExitStack()
        try:
            self.claim()
        except OSError as error:
            self.note(error)

    def claim(self) -> Path:
        """Lock the folder, mark it with its origin and return it, or raise `OSError`."""
        with self._claiming, ExitStack() as lock:
            if self.path is None or not self.is_claimed:
                origin = _Origin.of(self._settings)
                self.path, stored = _choose_folder(state_root(self._settings), origin)
                lock.enter_context(locked(self.path, f"the imager `{self._settings.imager}`"))
                if not isinstance(stored, _Origin):
                    replace_durably(self.path / ORIGIN_FILE, _text(origin))
                elif stored.source is None:
                    completed = replace(stored, source=origin.source, site_deg=origin.site_deg)
                    replace_durably(self.path / ORIGIN_FILE, _text(completed))
                self._lock, self.is_claimed = lock.pop_all(), True
            return self.path

    def note(self, error: OSError) -> None:
        """Make a fault of a failure to write."""
        self.fault = f"the calibration cannot be kept in {state_root(self._settings)}: {error.strerror}"
        if isinstance(error, BlockingIOError):
            self.fault += "; give each daemon its own `state_dir`"

    def close(self) -> None:
        """Give up the lock."""
        with suppress(OSError):
            self._lock.close()


class SnapshotStore:
    """Keeps one snapshot across restarts, with few writes and none on the caller's thread.

    Args:
        folder: Where it is kept. A failure becomes that folder's `fault`, and the daemon carries on.
        within: A folder inside that one, if it is to be kept apart.
        monotonic_s: The clock.
    """

    def __init__(
        self, folder: StateFolder, within: str = "", monotonic_s: Callable[[], float] = time.monotonic
    ) -> None:
        self._folder, self._name, self._monotonic_s = folder, Path(within, STATE_FILE), monotonic_s
        self._gap_s = FIRST_SAVE_S
        self._due_s: float | None = None
        self._writer: threading.Thread | None = None

    @property
    def path(self) -> Path | None:
        """The file, once the folder is known."""
        return self._folder.path and self._folder.path / self._name

    def load(self) -> bytes | None:
        """Return what was saved, if anything was."""
        if self.path is None or not os.path.exists(self.path):  # noqa: PTH110 (it never raises)
            return None
        try:
            with self.path.open("rb") as file:
                return file.read(MAX_SNAPSHOT_BYTES)
        except OSError as error:
            self.discard(f"it cannot be read: {error.strerror}")
            return None

    def discard(self, reason: str) -> None:
        """Set the saved snapshot aside."""
        try:
            aside = set_aside(self._folder.claim() / self._name)
        except FileNotFoundError:
            return
        except OSError as error:
            log.warning("Learning afresh. %s is ignored, because %s", self.path, reason)
            self._folder.note(error)
        else:
            log.warning("Learning afresh. %s is set aside, because %s", aside, reason)

    def mark_changed(self) -> None:
        """Note that there is something new to save."""
        if self._due_s is None:
            self._due_s = self._monotonic_s() + self._gap_s

    def save_if_due(self, snapshot: Callable[[], bytes]) -> None:
        """Start a save if it is time. It never waits for the disk."""
        is_writing = self._writer is not None and self._writer.is_alive()
        if self._due_s is not None and self._monotonic_s() >= self._due_s and not is_writing:
            self._gap_s = min(_GAP_GROWTH * self._gap_s, LONGEST_GAP_S)
            self._start_writing(snapshot())

    def close(self, snapshot: Callable[[], bytes] | None) -> None:
        """Finish writing, and save what is new unless there is no snapshot to be trusted."""
        if self._finish_writing() and self._due_s is not None and snapshot is not None:
            self._start_writing(snapshot())
            self._finish_writing()

    def _start_writing(self, snapshot: bytes) -> None:
        self._due_s = None
        self._writer = threading.Thread(target=self._write, args=[snapshot], name="save", daemon=True)
        self._writer.start()

    def _finish_writing(self) -> bool:
        if self._writer is not None:
            self._writer.join(_WRITE_TIMEOUT_S)
        return self._writer is None or not self._writer.is_alive()

    def _write(self, snapshot: bytes) -> None:
        try:
            replace_durably(self._folder.claim() / self._name, snapshot)
        except OSError as error:
            self._folder.note(error)
            self.mark_changed()
        else:
            self._folder.fault = None
            self._folder.saves += 1
