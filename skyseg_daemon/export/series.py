"""The columns of the frame table that reports and charts use, as arrays."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import islice
from operator import itemgetter

import numpy as np

from skyseg_daemon.records import FORECAST_LEADS_S
from skyseg_daemon.support.arrays import F64, Bools, Indices

ROW_STEP_S = 5.0
"""Where frames come faster, only the first of each such step is kept."""

Series = dict[str, F64]
"""By column, in order of `time`. NaN is unknown, and `ghi_source` is 1 for a pyranometer."""

_NUMBERS = (
    *("time", "cloud_fraction", "thick_fraction", "sun_covered", "apparent_elevation", "ghi", "ghi_clear"),
    *(f"ghi_{name}_{lead_s}s" for lead_s in FORECAST_LEADS_S for name in ("forecast", "p10", "p90")),
)
_COLUMNS = (*_NUMBERS, "ghi_source")
_BLOCK_ROWS = 1000
_OFFSET_TOLERANCE = 0.1


class Thinning:
    """Chooses the frames that get a row."""

    def __init__(self) -> None:
        self._last_s = -np.inf

    def keeps(self, time_s: float) -> bool:
        """Say whether the next frame does. Frames about one step apart all do, however they jitter."""
        last_s, self._last_s = self._last_s, time_s
        return time_s - last_s > 0.9 * ROW_STEP_S or time_s // ROW_STEP_S != last_s // ROW_STEP_S


def numbers_of(header: tuple[str, ...], cells: Sequence[object]) -> tuple[object, ...]:
    """Pick from a row of the frame table what `series_of` takes. An older table may lack some columns."""
    *numbers, source = _picker(header)([*cells, None])
    return *numbers, source == "pyranometer"


def series_of(rows: Iterable[tuple[object, ...]]) -> Series:
    """Gather the results of `numbers_of`, a block at a time so that they are never all Python objects."""
    blocks, rest = [np.empty((0, len(_COLUMNS)))], iter(rows)
    while block := list(islice(rest, _BLOCK_ROWS)):
        blocks.append(np.array(block, np.float64))
    table = np.concatenate(blocks)
    return dict(zip(_COLUMNS, table[np.argsort(table[:, 0], kind="stable")].T, strict=True))


def rows_at_offset(times_s: F64, offset_s: float) -> tuple[Indices, Bools]:
    """Return the row nearest to each time plus an offset, and whether it misses by under a tenth of that."""
    nearest = np.interp(times_s + offset_s, times_s, np.arange(len(times_s))).round().astype(np.intp)
    return nearest, np.abs(times_s[nearest] - times_s - offset_s) <= _OFFSET_TOLERANCE * abs(offset_s)


@lru_cache(maxsize=8)
def _picker(header: tuple[str, ...]) -> "itemgetter[tuple[int, ...]]":
    return itemgetter(*(header.index(name) if name in header else -1 for name in _COLUMNS))
