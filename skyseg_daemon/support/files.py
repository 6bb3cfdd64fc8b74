"""The one rule for writing: replace only what skyseg wrote for that purpose, and only with what is whole.

`check_replaceable` keeps the first half. `drafting` and `replace_durably` keep the second.
"""

import fcntl
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from skyseg_daemon.errors import InputError, SkysegError

_MAX_HEADER_BYTES = 1 << 16
_TELLING_COLUMNS = 4


def check_replaceable(path: Path, wrote: Callable[[Path], bool], what: str) -> None:
    """Raise `InputError` if anything is at `path` but an empty file, or one that skyseg wrote.

    Args:
        path: Where a file is to be written.
        wrote: Knows a file of this purpose, from any release, by its contents.
        what: Such a file in words, as in "a model".
    """
    with writing_to(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder")
        if os.path.lexists(path) and not (path.is_file() and (is_empty(path) or wrote(path))):
            raise InputError(f"{path} is not {what} that skyseg wrote: move it, or choose another name")


def is_empty(path: Path) -> bool:
    """Say whether nothing would be lost with a file: there is none, or it has no bytes."""
    return not path.exists() or path.stat().st_size == 0


def first_line(path: Path) -> str:
    """Return what a file begins with, whether it is text or not."""
    with path.open("rb") as file:
        return file.readline(_MAX_HEADER_BYTES).decode(errors="replace").rstrip("\r\n")


def is_table_of(path: Path, header: Sequence[str]) -> bool:
    """Know a CSV file of skyseg's by its header. An earlier release's has fewer columns, but no others."""
    names = first_line(path).split(",")
    return names[:_TELLING_COLUMNS] == list(header[:_TELLING_COLUMNS]) and set(names) <= set(header)


def replace_durably(path: Path, data: bytes) -> None:
    """Write a file whole, even across a power cut. Interrupted writes reuse one name, so do not pile up."""
    partial = path.with_name(f".{path.name}.partial")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def set_aside(path: Path) -> Path:
    """Move a damaged file out of the way, replacing only the last one set aside, and return where it is."""
    return path.replace(path.with_name(f"{path.name}.damaged"))


def nearest_existing(path: Path) -> Path:
    """Return the path if it exists, or else the nearest one above it, in which it would have to be made."""
    return next(filter(os.path.exists, (path, *path.absolute().parents)))


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Lock a folder, or raise `BlockingIOError` at once if another process has it.

    The lock is on the folder itself, so it ends with its process, and leaves no file to get in the way.
    """
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:
            pass  # Some network file systems cannot lock a folder, and must still be written to.
        yield
    finally:
        os.close(descriptor)


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure of the disk into one line: an `InputError` if the path itself is wrong."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        kind = InputError if type(error) is not OSError else SkysegError  # A full disk has no subclass.
        raise kind(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Yield a hidden file beside `path` with the same suffix, which takes its place if all goes well."""
    draft = path.with_name(f".{path.stem[:100]}.{os.getpid()}{path.suffix}")
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
