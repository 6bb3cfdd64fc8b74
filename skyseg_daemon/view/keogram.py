"""A keogram: the middle column of every frame, side by side, so that a day's sky is one picture."""

from collections.abc import Sequence
from datetime import tzinfo

import numpy as np

from skyseg_daemon.export.days import local_time
from skyseg_daemon.export.timeline import Period
from skyseg_daemon.support.arrays import F64, U8
from skyseg_daemon.view.png import encode_png
from skyseg_daemon.view.shades import KEOGRAM_ROWS, PALETTE

_NIGHT, _GAP, _GAP_STRIPE, _PAPER, _INK = range(245, 250)  # Shades that no cloud has.
_COLOURS = {
    _NIGHT: (16, 24, 52),
    _GAP: (253, 227, 224),
    _GAP_STRIPE: (217, 83, 79),
    _PAPER: (255, 255, 255),
    _INK: (22, 32, 47),
}
_ROW_PX, _AXIS_PX, _DIGIT_PX = 5, 26, 3
_DIGITS = (0o75557, 0o26227, 0o71747, 0o71717, 0o55711, 0o74717, 0o74757, 0o71111, 0o75757, 0o75717)
"""Each is five rows of three dots: an octal digit to a row."""


def keogram(times_s: F64, columns: U8, periods: Sequence[Period], edges_s: F64) -> U8:
    """Return shades with a column between each two edges: the nearest row's, or a night's or a gap's.

    Args:
        times_s: Of the rows, in order.
        columns: One for each row, of `KEOGRAM_ROWS` shades.
        periods: Which cover the time that is known.
        edges_s: Unix times, in order.
    """
    middles_s = (edges_s[1:] + edges_s[:-1]) / 2
    shades = np.full((KEOGRAM_ROWS, len(middles_s)), _PAPER, np.uint8)
    for period in periods:
        within = slice(*np.searchsorted(middles_s, (period.start_s, period.end_s)))
        if period.kind != "up":
            shades[:, within] = _NIGHT if period.kind == "night" else _GAP
        elif len(times_s):
            nearest = np.interp(middles_s[within], times_s, np.arange(len(times_s))).round().astype(int)
            shades[:, within] = columns[nearest].T
    return shades


def day_png(shades: U8, edges_s: F64, zone: tzinfo | None) -> bytes:
    """Draw a keogram whose edges are whole minutes, with the hours below it and its gaps striped."""
    picture = np.pad(shades.repeat(_ROW_PX, 0), ((0, _AXIS_PX), (0, 0)), constant_values=_PAPER)
    rows, columns = np.indices(picture.shape)
    picture[(picture == _GAP) & ((rows + columns) % 14 < 2)] = _GAP_STRIPE
    axis = picture[-_AXIS_PX:]
    for x, edge_s in enumerate(edges_s[:-1].tolist()):
        if (clock := local_time(edge_s, zone)).minute == 0:
            axis[:, x] = _INK
            _write(axis[6:, x + 5 :], f"{clock:%H}")
    palette = PALETTE.copy()
    palette[list(_COLOURS)] = list(_COLOURS.values())
    return encode_png(picture, palette)


def _write(paper: U8, digits: str) -> None:
    for place, digit in enumerate(digits):
        dots = np.array([_DIGITS[int(digit)] >> bit & 1 for bit in range(14, -1, -1)], bool).reshape(5, 3)
        box = paper[: 5 * _DIGIT_PX, 4 * place * _DIGIT_PX :][:, : 3 * _DIGIT_PX]
        box[dots.repeat(_DIGIT_PX, 0).repeat(_DIGIT_PX, 1)[:, : box.shape[1]]] = _INK
