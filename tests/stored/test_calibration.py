"""What a release learned of its camera must reach today's calibration, field by field."""

import msgspec
import numpy as np
import pytest

from skyseg_daemon.pipeline import Pipeline
from skyseg_daemon.recordings.recorder.skyrec import read_head
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.snapshot import VERSION, decode
from tests.sky.watching import TRACKER
from tests.stored.files import FOLDER, content_of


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
    assert new.weather.air_temp_c == old["weather"]["air_temp_c"]
    assert (new.watched_s, new.lesson_time_s) == (old["watched_s"], old["lesson_time_s"])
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
    def check(old, new):
        for name, value in old.items():
            if isinstance(value, dict):
                check(value, getattr(new, name))
            else:
                assert np.array_equal(getattr(new, name), value), name

    old = content_of(stored)["calibration"]
    assert old["watched_s"] > 600
    check(old, saved_again(stored))
