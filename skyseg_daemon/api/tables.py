"""The frame table and the cloud table, for pandas."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Unpack

from skyseg_daemon.api.arguments import StrPath
from skyseg_daemon.api.replaying import ReplayOptions, plan_of, results_of
from skyseg_daemon.export.columns import CLOUD_HEADER, FRAME_HEADER, cloud_rows, frame_row
from skyseg_daemon.records import Result
from skyseg_daemon.support.extras import require

if TYPE_CHECKING:
    import pandas  # type: ignore[import-untyped]

_TYPES = {
    **dict.fromkeys(("frame", "sky", "ghi_source", "flags", "parents"), "string"),
    **dict.fromkeys(("touches_edge", "opaque", "thin", "veil"), "bool"),
    **dict.fromkeys(("label", "id", "area_px", "cloud_count", "layer_count"), "int64"),
    **dict.fromkeys(("bbox_x", "bbox_y", "bbox_width", "bbox_height"), "int64"),
    "sun_covered": "boolean",
}
"""Any other column is of floats. The types do not depend on the values, so that days can be joined."""


class Tables(NamedTuple):
    """The tables that `skyseg export` writes as CSV. Each is indexed by the frame's time, in UTC."""

    frames: "pandas.DataFrame"
    """One row for each frame."""
    clouds: "pandas.DataFrame"
    """One row for each cloud in each frame."""


def replay_tables(path: StrPath, **options: Unpack[ReplayOptions]) -> Tables:
    """Replay a recording, and return its frame table and cloud table. Needs the `export` extra.

    The keywords and errors are those of `replay_dataset`. No image is kept, so a long archive fits.
    """
    require("pandas", "export")
    return tables_of(results_of(plan_of(path, options)))


def tables_of(results: Iterable[Result | None]) -> Tables:
    """Return the tables of a detector's results, passing over the night's None. Needs the `export` extra."""
    require("pandas", "export")
    frames, clouds = [], []
    for result in filter(None, results):
        frames.append(frame_row(result.frame.time_s, result.frame.name, result))
        clouds += cloud_rows(result.frame.time_s, result.frame.name, result)
    return Tables(frames=_table(FRAME_HEADER, frames), clouds=_table(CLOUD_HEADER, clouds))


def _table(header: Sequence[str], rows: list[list[object]]) -> "pandas.DataFrame":
    import pandas

    table = pandas.DataFrame(rows, columns=list(header), dtype=object)
    table.index = pandas.DatetimeIndex(table.pop("time_utc"), tz="UTC").as_unit("ms")
    return table.astype({name: _TYPES.get(name, "float64") for name in table.columns})
