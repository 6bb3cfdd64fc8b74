"""What a release learned of its camera must reach today's calibration, field by field."""

from operator import attrgetter

import msgspec
import numpy as np
import pytest

from skyseg_daemon.pipeline import Pipeline
from skyseg_daemon.recordings.recorder.skyrec import read_head
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.sky.calibration.state import State
from skyseg_daemon.snapshot import VERSION, decode
from tests.sky.watching import TRACKER
from tests.stored.files import FOLDER, content_of

RENAMED = {
    "clear_sky.log_odds": "log_odds",
    "window.rise_pct": "window.mark_pct",
    "window.time_s": "time_s",
    "unrest.step_count": "variability.step_frames",
    "unrest.strayed": "variability.score",
    "unrest.strayed_count": "variability.score_frames",
    "weather_time_s": "weather.believed.time_s",
    "lesson_time_s": "time_s",
    "side": "departure.value",
    "steady_s": "settled_s",
}
"""Where each field of format 2 is today, if not under its own name."""


def saved_again(stored):
    """Return the calibration after a pipeline has loaded it and saved it in today's format."""
    snapshot = Pipeline(TRACKER, load_model(), stored).snapshot()
    assert msgspec.msgpack.decode(snapshot)["version"] == VERSION
    return decode(snapshot).calibration


def test_format_1_keeps_what_it_had_learned():
    stored = (FOLDER / "calibration-1.msgpack").read_bytes()
    old, new = content_of(stored)["calibration"], saved_again(stored)
    assert np.array_equal(new.window.opacity, old["window"][0])
    assert new.window.opacity.any()
    assert new.clear_sky.mean[0] == old["level"]["usual_pct"] != 0
    assert new.pointing.sun_offset_px == (old["aim"]["right_px"], old["aim"]["down_px"])
    assert new.weather.believed.weather.air_temp_c == old["weather"]["air_temp_c"]
    assert (new.watched_s, new.time_s) == (old["watched_s"], old["lesson_time_s"])
    assert new.has_weather


@pytest.mark.parametrize(
    "stored",
    [
        (FOLDER / "calibration-2.msgpack").read_bytes(),
        read_head(FOLDER / "recording-1-calibration-2.skyrec").snapshot,
    ],
    ids=["state", "recording"],
)
def test_format_2_keeps_every_field(stored):
    old, new = content_of(stored)["calibration"], saved_again(stored)
    assert old["watched_s"] > 600
    fields = {name: value for name, value in old.items() if not isinstance(value, dict)}
    for section in old.keys() - fields.keys():
        fields |= {f"{section}.{name}": value for name, value in old[section].items()}
    assert fields.pop("verdict") == {State.CLEAR: 1, State.VEILED: -1}[new.state]
    for name, value in fields.items():
        today = RENAMED.get(name, name).replace("unrest.", "variability.")
        today = (
            today.replace("weather.", "weather.believed.weather.") if name.startswith("weather.") else today
        )
        assert np.array_equal(attrgetter(today)(new), value), name
