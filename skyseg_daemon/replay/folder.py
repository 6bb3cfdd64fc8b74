"""The folder that `--out` names: `results.jsonl` and `masks/`.

A hidden list holds the checksum of each mask. It is how a later replay tells files that it may
replace from a user's own, such as masks that were corrected to serve as labels.
"""

import logging
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from skyseg_daemon.errors import InputError
from skyseg_daemon.records import Result
from skyseg_daemon.support.files import exclusive, first_line, is_empty, writing_to

log = logging.getLogger(__name__)

RESULTS, MASKS = "results.jsonl", "masks"
SCRATCH_PREFIX = ".skyseg-days-"
_LIST = ".skyseg-replay"


def write_mask(out: Path, result: Result) -> None:
    """Add a frame's mask to a claimed folder. Several processes may do so at once."""
    import cv2

    png = cv2.imencode(".png", result.mask)[1].tobytes()
    name = f"{result.frame.name}.png"
    with writing_to(path := out / MASKS / name):
        with (out / _LIST).open("ab") as listing:
            listing.write(_line(name, png))
        with path.open("xb") as file:
            file.write(png)


def _line(name: str, content: bytes) -> bytes:
    return b"%08x %s\n" % (zlib.crc32(content), os.fsencode(name))


def check_out(out: Path) -> list[Path]:
    """Return what an earlier replay left in `out`, or raise `InputError` if anything else is in the way."""
    with writing_to(out):
        if file := next((path for path in (out, out / MASKS) if path.exists() and not path.is_dir()), None):
            raise InputError(f"--out needs a folder, and {file} is a file")
        was_replayed = (out / _LIST).is_file()
        listed = set((out / _LIST).read_bytes().splitlines(keepends=True)) if was_replayed else set()
        masks = sorted((out / MASKS).glob("[!.]*"))
        results = [out / RESULTS] if os.path.lexists(out / RESULTS) else []
        foreign = [file for file in masks if not _is_listed(file, listed)]
        foreign += [file for file in results if not _is_results(file, was_replayed)]
    if foreign:
        raise InputError(f"{foreign[0]} is not as a replay left it: move it, or choose another --out")
    return results + masks


def _is_listed(file: Path, listed: set[bytes]) -> bool:
    """An empty file is what a replay that was killed can leave."""
    return file.is_file() and (not (content := file.read_bytes()) or _line(file.name, content) in listed)


def _is_results(file: Path, was_replayed: bool) -> bool:
    """Without the list, such lines are a subscriber's, saved from `skyseg watch --json`."""
    if file.is_symlink() or not file.is_file():
        return False
    return is_empty(file) or (was_replayed and '"schema":' in first_line(file))


@contextmanager
def claiming(out: Path) -> Iterator[tuple[Path, BinaryIO]]:
    """Take a folder for this replay alone. Yield the folder for `write_mask`, and `results.jsonl`.

    An earlier replay's output stays until this one has ended well. Until then, this one's is hidden.
    """
    with writing_to(out), ExitStack() as stack:
        out.mkdir(parents=True, exist_ok=True)
        try:
            stack.enter_context(exclusive(out))
        except BlockingIOError:
            raise InputError(f"another replay is writing to {out}") from None
        earlier = check_out(out)
        for scratch in out.glob(f"{SCRATCH_PREFIX}*"):
            shutil.rmtree(scratch)
        folder = out
        if all(map(is_empty, earlier)):
            _remove(earlier)
        else:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=out)))
        (folder / _LIST).write_bytes(b"")
        (folder / MASKS).mkdir(exist_ok=True)
        with (folder / RESULTS).open("xb") as results:
            yield folder, results
        if folder != out:
            _move_in(folder, out)


def _move_in(draft: Path, out: Path) -> None:
    if is_empty(draft / RESULTS):
        raise InputError(f"no frame gave a result, so the earlier replay's output in {out} is kept")
    earlier = check_out(out)  # Again, since a mask may have been corrected meanwhile.
    log.warning("replacing the output of an earlier replay in %s", out)
    _remove(earlier)
    (draft / _LIST).replace(out / _LIST)
    (out / MASKS).mkdir(exist_ok=True)
    for mask in (draft / MASKS).iterdir():
        shutil.move(mask, out / MASKS / mask.name)
    (draft / RESULTS).replace(out / RESULTS)


def _remove(files: list[Path]) -> None:
    for file in files:
        file.unlink()
