"""What a file of frames holds, and may hold. Each limit is checked before anything is decoded."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from skyseg_daemon.errors import InputError

TEXT_SUFFIXES = {".csv", ".tsv", ".txt", ".dat"}
FITS_SUFFIXES = {".fits", ".fit", ".fts"}
TCAM_SUFFIXES = {".tjsn", ".tmjsn"}
DUMP_SUFFIXES = {".raw", ".bin", ".y16", ".gray"}
STACK_SUFFIXES = {".npy", ".npz", ".tif", ".tiff", *FITS_SUFFIXES, *TCAM_SUFFIXES, *DUMP_SUFFIXES}
FOREIGN_SUFFIXES = {
    *(
        ".h5",
        ".hdf5",
        ".nc",
        ".mat",
        ".pkl",
        ".pickle",
        ".seq",
        ".csq",
        ".fff",
        ".cptv",
        ".exr",
        ".pfm",
        ".jp2",
    ),
    *(".fz", ".avi", ".mp4", ".mkv", ".mov", ".bag", ".mcap"),
}
"""Frames come in these too. They are not read, and are listed so that this can be said."""
FORMATS_READ = "16-bit PNG, TIFF or PGM, FITS, .npy, .npz, CSV grids, raw dumps, tCam files or .skyrec"
NOT_RADIOMETRIC = "not radiometric"
PICTURE_SUFFIXES = {".png", ".pgm", ".pnm", ".ppm", ".jpg", ".jpeg", ".bmp", ".gif", ".webp"}
"""Some are never radiometric, and are listed so that they can be refused for that reason."""

MIN_SIDE_PX = 32
MAX_SIDE_PX = 1024
MAX_FRAME_FILE_BYTES = 16 << 20
"""For a file that holds one frame."""
MAX_LOADED_BYTES = 256 << 20
"""For a stack that cannot be read frame by frame."""
MAX_STACK_FRAMES = 1_000_000
"""More than a whole day at the Lepton's full rate."""

Raw = NDArray[Any]
"""Values as they were saved, of any type and unit."""


class UnusableFileError(InputError):
    """A file, or one image in it, cannot be replayed. The message gives the cause but not the file."""


class NotFramesError(UnusableFileError):
    """A sound file that holds something else, such as the times or counters saved beside frames."""


class ForeignFormatError(NotFramesError):
    """A sound file in a format that is not read."""

    def __init__(self, what: str, tool: str = "") -> None:
        super().__init__(f"it is {what}, which is not read: {tool or 'convert it'} to {FORMATS_READ}")


class NotRadiometricError(NotFramesError):
    """A sound picture whose pixels are not temperatures."""

    def __init__(self, what: str) -> None:
        super().__init__(f"{NOT_RADIOMETRIC}: {what}")


def check_file_size(path: Path, limit_bytes: int = MAX_FRAME_FILE_BYTES) -> None:
    """Refuse a file that is too large to read whole."""
    size = path.stat().st_size
    if size > limit_bytes:
        raise UnusableFileError(
            f"too large: {size / 2**20:.0f} MiB, and the limit is {limit_bytes >> 20} MiB"
        )


def check_image_size(rows: int, columns: int) -> None:
    """Refuse an image that no thermal sky imager makes."""
    size = f"{columns}×{rows} pixels"
    if max(rows, columns) > MAX_SIDE_PX:
        raise UnusableFileError(f"too large: {size}, and the limit is {MAX_SIDE_PX} a side")
    if min(rows, columns) < MIN_SIDE_PX:
        raise NotFramesError(f"too small: {size}, and a frame has at least {MIN_SIDE_PX} a side")


def check_frame_count(count: int) -> None:
    """Refuse an empty stack, or one that claims an absurd length."""
    if count < 1:
        raise UnusableFileError("it holds no frames")
    if count > MAX_STACK_FRAMES:
        raise UnusableFileError(f"too large: the limit is {MAX_STACK_FRAMES:,} frames in a file")


@dataclass(frozen=True, slots=True)
class Contents:
    """A file whose header has been read and checked."""

    read: Callable[[Sequence[int]], Iterator[Raw]]
    """Decodes the two-dimensional images with these indices, one at a time."""
    count: int = 1
    is_stack: bool = False
    stamps: Raw | None = None
    """The file's own time for each image: numbers, text or `datetime64`."""
    began_s: float | None = None
    """The Unix time of the first image, where a header gives only that."""
    unit: str | None = None
    """That which the file states."""
    has_more: bool = False
    """Whether it holds further images, which are not read."""

    @classmethod
    def single(cls, decode: Callable[[], Raw]) -> "Contents":
        """Describe a file of one image."""
        return cls(lambda indices: (decode() for _ in indices))

    @classmethod
    def joined(cls, parts: Sequence["Contents"]) -> "Contents":
        """Describe a file in which these follow one another. The first gives the unit and the time."""
        if len(parts) == 1:
            return parts[0]
        places = [(part, index) for part in parts for index in range(part.count)]
        check_frame_count(len(places))

        def read(indices: Sequence[int]) -> Iterator[Raw]:
            for part, index in (places[at] for at in indices):
                yield from part.read([index])

        return replace(parts[0], read=read, count=len(places), is_stack=True)
