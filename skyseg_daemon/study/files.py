"""Write what `skyseg evaluate` found, replacing only its own earlier files."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

import msgspec

from skyseg_daemon.study.drafts import png_texts
from skyseg_daemon.study.report import IMAGE_COLUMNS, ROC_COLUMNS
from skyseg_daemon.study.table import MARKDOWN_HEADER, Summary
from skyseg_daemon.support.files import check_replaceable, drafting, first_line, is_table_of, writing_to

SCORE_FILES = ("scores.json", "images.csv", "roc.csv")
TABLE_FILES = ("table.md", "table.csv")
FIGURE_FILES = ("features.png", "masks.png", "roc.png")
FIGURE_MARK = "skyseg evaluate"
"""The `Software` of a figure."""

_UNMARKED_DPI = 80
_UNMARKED_WIDTHS_PX = {"features.png": (264, 528, 792), "masks.png": (264, 496, 728), "roc.png": (400,)}
"""The figures of earlier releases name no software, and are known by their size."""


class _Scores(msgspec.Struct, forbid_unknown_fields=True):
    version: int
    models: list[dict[str, object]]


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Make a folder, or raise `InputError` if it cannot take these files."""
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        check_replaceable(folder / name, _WROTE[name], "a result of `evaluate`")


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write files in a folder, each whole or not at all."""
    check_folder(folder, files)
    for name, content in files.items():
        with drafting(folder / name) as draft:
            draft.write_bytes(content)


def _is_scores(path: Path) -> bool:
    with suppress(msgspec.DecodeError, UnicodeDecodeError):
        return all(
            "j_pooled" in model for model in msgspec.json.decode(path.read_bytes(), type=_Scores).models
        )
    return False


def _is_markdown_table(path: Path) -> bool:
    return first_line(path) == MARKDOWN_HEADER and all(
        line[:1] == b"|" for line in path.read_bytes().splitlines()
    )


def _is_figure(path: Path) -> bool:
    from PIL import Image

    if software := png_texts(path).get("Software"):
        return software == FIGURE_MARK
    with suppress(OSError, ValueError, SyntaxError, Image.DecompressionBombError), Image.open(path) as image:
        is_as_wide = any(abs(image.width - width_px) <= 1 for width_px in _UNMARKED_WIDTHS_PX[path.name])
        return is_as_wide and round(image.info.get("dpi", [0])[0]) == _UNMARKED_DPI
    return False


_WROTE: dict[str, Callable[[Path], bool]] = {
    "scores.json": _is_scores,
    "images.csv": partial(is_table_of, header=IMAGE_COLUMNS),
    "roc.csv": partial(is_table_of, header=ROC_COLUMNS),
    "table.md": _is_markdown_table,
    "table.csv": partial(is_table_of, header=Summary.__struct_encode_fields__),
    **dict.fromkeys(FIGURE_FILES, _is_figure),
}
