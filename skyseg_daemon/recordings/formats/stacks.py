"""NumPy's .npy and .npz files, read a frame at a time and never unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np

from skyseg_daemon.recordings.formats.contents import (
    MAX_LOADED_BYTES,
    MIN_SIDE_PX,
    Contents,
    NotFramesError,
    NotRadiometricError,
    Raw,
    UnusableFileError,
    check_frame_count,
    check_image_size,
)
from skyseg_daemon.recordings.formats.radiometry import LEPTON_SHAPES
from skyseg_daemon.recordings.formats.units import unit_stated
from skyseg_daemon.recordings.layout import is_for_other_use, natural_key

_FRAME_NAMES = {"frames", "frame", "images", "image", "infrared", "ir", "thermal", "data", "stack"}
_TIME_NAMES = {"t", "ts", "unix", "epoch", "utc", "stamps"}
_SHAPE_OF_FLAT = {rows * columns: (rows, columns) for rows, columns in LEPTON_SHAPES if rows < columns}

_Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True, slots=True)
class _Array:
    """An array on disk, of which only the header has been read."""

    open: _Opener
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    is_fortran: bool
    offset: int

    @classmethod
    def behind(cls, opener: _Opener) -> "_Array":
        with opener() as file:
            major, _ = np.lib.format.read_magic(file)
            read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
            shape, is_fortran, dtype = read(file)
            return cls(opener, shape, dtype, is_fortran, file.tell())

    def load(self) -> Raw:
        if math.prod(self.shape) * self.dtype.itemsize > MAX_LOADED_BYTES:
            raise UnusableFileError(
                f"too large: over {MAX_LOADED_BYTES >> 20} MiB, a stack must be (frames, rows, columns), "
                "in C order and in time order"
            )
        if self.dtype.hasobject:
            raise UnusableFileError("it holds pickled Python objects, which are not safe to load")
        with self.open() as file:
            return np.lib.format.read_array(file, allow_pickle=False)


def open_npy(path: Path) -> Contents:
    """Check a file of one frame or a stack of them."""
    frames: list[Contents] = []
    offset = 0
    while not frames or _has_array_at(path, offset):  # `np.save` may be called again on an open file.
        array = _Array.behind(partial(_opened_at, path, offset))
        if frames and not _may_hold_frames("", array):
            return replace(frames[0], has_more=True)
        frames.append(_frames_in(array))
        offset = array.offset + math.prod(array.shape) * array.dtype.itemsize
    return Contents.joined(frames)


def _has_array_at(path: Path, offset: int) -> bool:
    with _opened_at(path, offset) as file:
        return file.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX


@contextmanager
def _opened_at(path: Path, offset: int) -> Iterator[IO[bytes]]:
    with path.open("rb") as file:
        file.seek(offset)
        yield file


def open_npz(path: Path) -> Contents:
    """Check a file of one stack, or of one array for each frame, perhaps with an array of times."""
    with zipfile.ZipFile(path) as bundle:
        members = {name.removesuffix(".npy"): name for name in bundle.namelist() if name.endswith(".npy")}
        headers = {key: _Array.behind(partial(bundle.open, name)) for key, name in members.items()}
    arrays = {key: replace(headers[key], open=partial(_member, path, name)) for key, name in members.items()}
    images = {key: array for key, array in arrays.items() if _may_hold_frames(key, array)}
    named = {key: array for key, array in images.items() if key.lower() in _FRAME_NAMES} or images
    if not named:
        raise NotFramesError(f"none of its arrays holds frames: {', '.join(arrays) or 'it has none'}")
    contents = _frames_in(*named.values()) if len(named) == 1 else _one_frame_each(path, named)
    stamps = _stamps_among(arrays, contents.count)
    said = [
        array for key, array in arrays.items() if key.lower() in ("unit", "units") and array.dtype.kind == "U"
    ]
    return replace(
        contents, stamps=stamps, unit=unit_stated(f"unit: {array.load().flat[0]}" for array in said)
    )


@contextmanager
def _member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as bundle, bundle.open(name) as file:
        yield file


def _may_hold_frames(key: str, array: _Array) -> bool:
    sides = sum(side >= MIN_SIDE_PX for side in array.shape)
    is_flat = len(array.shape) > 1 and array.shape[-1] in _SHAPE_OF_FLAT
    return (sides >= 2 or is_flat or key.lower() in _FRAME_NAMES) and not is_for_other_use(key)


def _stamps_among(arrays: dict[str, _Array], count: int) -> Raw | None:
    fitting = [key for key, array in arrays.items() if math.prod(array.shape) == count]
    named = [key for key in arrays if key.lower() in _TIME_NAMES or key.lower().startswith(("time", "date"))]
    found = [key for key in named if key in fitting] or [key for key in fitting if key == "arr_1"]
    if len(found) > 1:
        raise UnusableFileError(f"it has several arrays of times: {', '.join(found)}")
    if uneven := [key for key in named if not found and arrays[key].shape]:
        raise UnusableFileError(
            f"it has {count} frames but {math.prod(arrays[uneven[0]].shape)} `{uneven[0]}`"
        )
    return arrays[found[0]].load().ravel() if found else None


def _one_frame_each(path: Path, arrays: dict[str, _Array]) -> Contents:
    keys = sorted(arrays, key=natural_key)
    if any(_frames_in(arrays[key]).is_stack for key in keys):
        raise UnusableFileError(f"it has several stacks ({', '.join(keys)}): name the thermal one `frames`")

    def read(indices: Sequence[int]) -> Iterator[Raw]:
        with zipfile.ZipFile(path) as bundle:
            for key in (keys[index] for index in indices):
                yield from _frames_in(replace(arrays[key], open=partial(bundle.open, f"{key}.npy"))).read([0])

    return Contents(read, len(keys), is_stack=True)


def _frames_in(array: _Array) -> Contents:
    """Work out from an array's shape how its frames lie."""
    shape = array.shape
    if array.dtype.hasobject:
        raise UnusableFileError("it holds pickled Python objects, which are not safe to load")
    if array.dtype.kind not in "uif" or array.dtype.itemsize == 1:
        raise NotRadiometricError(f"its values are {array.dtype}, and a frame needs 16 bits or floats")
    if len(shape) > 2 and shape[-1] in (3, 4):
        raise NotRadiometricError("it is a colour picture, and a frame needs one temperature for each pixel")
    if len(shape) > 2 and shape[-1] == 1:  # As pylepton gives them.
        shape = shape[:-1]
    if len(shape) == 4 and shape[1] == 1:
        shape = (shape[0], *shape[2:])
    if len(shape) in (1, 2) and shape[-1] in _SHAPE_OF_FLAT:
        shape = (*(side for side in shape[:-1] if side != 1), *_SHAPE_OF_FLAT[shape[-1]])
    if len(shape) not in (2, 3):
        raise NotFramesError(f"its shape {array.shape} is neither a frame's nor a stack's")
    frames_last = len(shape) == 3 and shape[:2] in LEPTON_SHAPES and shape[1:] not in LEPTON_SHAPES
    rows, columns = shape[:2] if frames_last else shape[-2:]
    check_image_size(rows, columns)
    count = math.prod(shape) // (rows * columns)
    check_frame_count(count)
    return Contents(partial(_read, array, (rows, columns), frames_last), count, is_stack=len(shape) == 3)


def _read(array: _Array, shape: tuple[int, int], frames_last: bool, indices: Sequence[int]) -> Iterator[Raw]:
    if frames_last or array.is_fortran or any(a > b for a, b in pairwise(indices)):
        whole = array.load()
        stack = np.moveaxis(whole.reshape(*shape, -1), -1, 0) if frames_last else whole.reshape(-1, *shape)
        yield from (stack[index] for index in indices)
        return
    size = math.prod(shape) * array.dtype.itemsize
    with array.open() as file:
        for index in indices:
            if file.tell() != (offset := array.offset + index * size):
                file.seek(offset)
            if len(data := file.read(size)) < size:
                raise UnusableFileError("damaged: it is cut short")
            yield np.frombuffer(data, array.dtype).reshape(shape)
