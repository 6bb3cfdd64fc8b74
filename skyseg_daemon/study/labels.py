"""Read masks as people draw them: 0/1, 0/255, palette or RGB, with a value for pixels to ignore."""

import logging
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from skyseg_daemon.errors import InputError
from skyseg_daemon.records import CLEAR, CLOUD, NOT_SKY
from skyseg_daemon.study.drafts import PICTURE_ENDING, is_draft, is_untouched
from skyseg_daemon.support.arrays import U8
from skyseg_daemon.support.extras import require

if TYPE_CHECKING:
    from PIL.Image import Image

log = logging.getLogger(__name__)

IGNORED = NOT_SKY
"""So that a mask written by `skyseg replay`, once corrected, is a label."""

_SUFFIX = re.compile(r"[-_.](mask|labels?|gt)$")
_BLACK, _TRANSPARENT = "#000000", "transparent"
_MID_GREYS = ("#7f7f7f", "#808080")
_MAX_PAINTS = 16


@dataclass(frozen=True)
class Legend:
    """What the user says that values mean: each a grey level or palette index, `#rrggbb` or `transparent`."""

    clear: str | None = None
    cloud: str | None = None
    ignore: str | None = None


@dataclass(frozen=True)
class _Paint:
    """One of the distinct values in a picture."""

    colour: str
    level: int | None
    """If it is grey."""
    index: int | None
    """If it is from a palette."""

    @property
    def name(self) -> str:
        number = self.level if self.index is None else self.index
        return self.colour if number is None else str(number)


class Labels:
    """The PNG files under some folders, each named as its frame, perhaps with `_mask`, `_label` or `_gt`."""

    def __init__(self, folders: Sequence[Path], legend: Legend | None) -> None:
        """List the files. With no legend they are another method's masks, whose values no option explains."""
        self._legend = legend
        self.untouched: list[Path] = []
        """Those that have been taken, and are drafts that nobody has corrected."""
        self._cloud_levels: set[int] = set()
        self.unread: dict[str, Path] = {}
        """By frame name, in lower case."""
        for path in sorted({path for folder in folders for path in folder.rglob("*")}):
            if path.suffix.lower() == ".png" and not (
                path.name.startswith(".") or path.name.endswith(PICTURE_ENDING)
            ):
                twin = self.unread.setdefault(_SUFFIX.sub("", path.stem.lower()), path)
                if twin != path:
                    raise InputError(f"{twin} and {path} are for the same frame")
        if not self.unread:
            raise InputError(f"there are no PNG {'labels' if legend else 'masks'} in {folders[0]}")

    def take(self, frame_name: str, shape: tuple[int, ...]) -> U8 | None:
        """Return a frame's label as `CLEAR`, `CLOUD` and `IGNORED`, or None if it has none."""
        path = self.unread.pop(frame_name.lower(), None)
        if path is None:
            return None
        require("PIL", "study")
        self.untouched += [path] if is_untouched(path) else []
        paints, which = _read_paints(path, shape)
        meanings = _meanings(path, paints, self._legend)
        cloud_levels = {p.level for p, m in zip(paints, meanings, strict=True) if m == CLOUD and p.level}
        if len(self._cloud_levels) == 1 and self._cloud_levels | cloud_levels == {1, 255}:
            log.warning("%s: both 1 and 255 are read as cloud; if 255 is not, add --ignore 255", path.parent)
        self._cloud_levels |= cloud_levels
        return np.array(meanings, np.uint8)[which]


def _read_paints(path: Path, shape: tuple[int, ...]) -> tuple[list[_Paint], U8]:
    """Return a picture's distinct values, and which of them each pixel has."""
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as opened:
            image = _hardened(opened) if is_draft(path) else opened
            if image.size != shape[::-1]:
                sizes = f"{image.width}×{image.height}, and its frame {shape[1]}×{shape[0]}"
                raise InputError(f"{path} is {sizes}")
            values = np.asarray(image if image.mode in ("P", "I", "I;16") else image.convert("RGBA"))
            words = values if values.ndim == 2 else values.view(np.uint32)
            _, firsts, which = np.unique(words, return_index=True, return_inverse=True)
            if len(firsts) > _MAX_PAINTS:
                raise InputError(f"{path} has {len(firsts)} values: draw it with hard edges")
            paints = [_paint(image, first % image.width, first // image.width) for first in firsts.tolist()]
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    return paints, which.reshape(shape).astype(np.uint8)


def _hardened(draft: "Image") -> "Image":
    """Turn each grey that a soft brush left in a draft into the nearest of its three. Colours stay."""
    from PIL import Image

    rgb = np.asarray(draft.convert("RGB"))
    if (rgb != rgb[..., :1]).any() or draft.mode.startswith("I") or rgb.max() <= 1:
        return draft
    return Image.fromarray(np.array([CLEAR, IGNORED, CLOUD], np.uint8)[np.digitize(rgb[..., 0], (64, 192))])


def _paint(image: "Image", x: int, y: int) -> _Paint:
    pixel = image.crop((x, y, x + 1, y + 1))
    if image.mode.startswith("I"):  # 16 bits, holding either the 8-bit values or those times 257.
        level = int(np.asarray(pixel).item())
        return _Paint("#" + f"{(level if level < 256 else level >> 8) & 255:02x}" * 3, level, None)
    red, green, blue, alpha = np.asarray(pixel.convert("RGBA")).ravel().tolist()
    index = int(np.asarray(pixel).item()) if image.mode == "P" else None
    if not alpha:
        return _Paint(_TRANSPARENT, None, index)
    return _Paint(f"#{red:02x}{green:02x}{blue:02x}", red if red == green == blue else None, index)


def _meanings(path: Path, paints: list[_Paint], given: Legend | None) -> list[int]:
    """Say what each value means, or refuse. Beside clear and ignored, one value may be left, for cloud."""
    legend = given or Legend()
    meanings = [_known_meaning(paint, paints, legend) for paint in paints]
    left = [paint for paint, meaning in zip(paints, meanings, strict=True) if meaning is None]
    if left and (legend.cloud or len(left) > 1 or not _could_be_cloud(left[0])):
        names = ", ".join(paint.name for paint in left)
        remedy = "say what that means with --clear, --cloud or --ignore VALUE"
        raise InputError(
            f"{path} holds {names}: {remedy if given else 'save clear as 0, and cloud as 1 or 255'}"
        )
    return [CLOUD if meaning is None else meaning for meaning in meanings]


def _known_meaning(paint: _Paint, paints: list[_Paint], legend: Legend) -> int | None:
    for value, meaning in (legend.ignore, IGNORED), (legend.clear, CLEAR), (legend.cloud, CLOUD):
        if value in (paint.name, paint.colour):
            return meaning
    if paint.colour in _MID_GREYS:
        return IGNORED
    if legend.clear:
        return None
    # Colour outranks index, because programs that shrink a PNG reorder its palette.
    if any(other.colour == _BLACK for other in paints):
        return CLEAR if paint.colour == _BLACK else None
    return CLEAR if paint.index == 0 and not paint.level else None


def _could_be_cloud(paint: _Paint) -> bool:
    return paint.colour != _TRANSPARENT and (paint.level in (None, 1, 255, 65535) or paint.index == 1)
