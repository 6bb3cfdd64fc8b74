"""A folder of draft labels for a person to correct, and how to tell which are still skyseg's own.

`drafts.json` holds a checksum of each draft's pixels, and so does the draft's own PNG text. The first
outlasts a paint program that drops such text, and the second a move to another folder.
"""

import io
import os
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np

from skyseg_daemon.errors import InputError
from skyseg_daemon.recordings.layout import DRAFTS_FILE
from skyseg_daemon.support.arrays import U8
from skyseg_daemon.support.files import check_replaceable, is_empty, replace_durably, writing_to

VERSION = 1
PICTURE_ENDING = "_picture.png"
PICTURE_MARK = "skyseg label"
"""The `Software` of a picture to look at."""

_FORMAT = "skyseg-drafts"
_TEXT_KEY = "skyseg draft"


class Manifest(msgspec.Struct, frozen=True):
    """What `drafts.json` holds."""

    format: str
    version: int
    recording: str
    """That of the latest drafts, from this folder."""
    config: str | None
    checksums: dict[str, str]
    """Of each draft as it was written, by its file's name."""


def read_manifest(folder: Path) -> Manifest | None:
    """Return a folder's list of drafts, if it has one."""
    with suppress(OSError, msgspec.DecodeError, UnicodeDecodeError):
        manifest = msgspec.json.decode((folder / DRAFTS_FILE).read_bytes(), type=Manifest)
        if manifest.format == _FORMAT and manifest.version > VERSION:
            raise InputError(f"{folder / DRAFTS_FILE} has version {manifest.version}: upgrade skyseg")
        return manifest if manifest.format == _FORMAT else None
    return None


def is_draft(path: Path) -> bool:
    """Say whether a label began as a draft, corrected since or not."""
    return _drafted_checksum(path) is not None


def is_untouched(path: Path) -> bool:
    """Say whether a label is a draft in which no pixel has been changed."""
    from PIL import Image

    if (drafted := _drafted_checksum(path)) is None:
        return False
    with suppress(OSError, ValueError, SyntaxError), Image.open(path) as image:
        return drafted == _checksum(np.asarray(image.convert("L")))
    return False


def check_folder(folder: Path) -> None:
    """Refuse, before any work, a folder that could not take drafts."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out needs a folder, and {folder} is a file")
    check_replaceable(folder / DRAFTS_FILE, lambda _: read_manifest(folder) is not None, "a list of drafts")


def write_drafts(
    folder: Path, drafts: Mapping[str, tuple[U8, bytes]], recording: Path, config: Path | None
) -> list[str]:
    """Write each frame's draft and picture, by its name. Return the corrected drafts, which are kept."""
    for name in drafts:
        check_replaceable(folder / f"{name}.png", is_draft, "a draft")
        check_replaceable(folder / f"{name}{PICTURE_ENDING}", _is_picture, "a picture")
    paths = {name: folder / f"{name}.png" for name in drafts}
    corrected = [name for name, path in paths.items() if not (is_empty(path) or is_untouched(path))]
    fresh = {name: draft for name, draft in drafts.items() if name not in corrected}
    checksums = earlier.checksums if (earlier := read_manifest(folder)) else {}
    manifest = Manifest(
        format=_FORMAT,
        version=VERSION,
        recording=os.path.relpath(recording.resolve(), folder.resolve()),
        config=os.path.relpath(config.resolve(), folder.resolve()) if config else None,
        checksums=checksums | {paths[name].name: _checksum(mask) for name, (mask, _) in fresh.items()},
    )
    with writing_to(folder):
        for name, (mask, picture) in fresh.items():
            replace_durably(paths[name], _png(mask))
            replace_durably(folder / f"{name}{PICTURE_ENDING}", picture)
        replace_durably(folder / DRAFTS_FILE, msgspec.json.format(msgspec.json.encode(manifest)) + b"\n")
    return corrected


def _checksum(mask: U8) -> str:
    return f"{zlib.crc32(mask.tobytes()):08x}"


def _drafted_checksum(path: Path) -> str | None:
    manifest = read_manifest(path.parent)
    return png_texts(path).get(_TEXT_KEY) or (manifest.checksums.get(path.name) if manifest else None)


def _is_picture(path: Path) -> bool:
    return png_texts(path).get("Software") == PICTURE_MARK


def png_texts(path: Path) -> dict[object, str]:
    """Return what a picture says of itself, such as its `Software`. Any other file says nothing."""
    from PIL import Image

    with suppress(OSError, ValueError, SyntaxError, Image.DecompressionBombError), Image.open(path) as image:
        return {key: text for key, text in image.info.items() if isinstance(text, str)}
    return {}


def _png(mask: U8) -> bytes:
    from PIL import Image, PngImagePlugin

    texts, content = PngImagePlugin.PngInfo(), io.BytesIO()
    texts.add_text(_TEXT_KEY, _checksum(mask))
    Image.fromarray(mask).save(content, "png", pnginfo=texts)
    return content.getvalue()
