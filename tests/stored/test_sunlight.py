"""What a release's forecast had learned must reach today's."""

import numpy as np

from skyseg_daemon.snapshot import decode
from tests.stored.files import FOLDER, content_of


def test_format_2_keeps_the_forecast_of_each_source():
    stored = (FOLDER / "calibration-2.msgpack").read_bytes()
    old, new = content_of(stored)["sunlight"], decode(stored).sunlight
    assert old.keys() == new.keys() == {"camera", "pyranometer"}
    for source, arrays in old.items():
        assert np.array_equal(new[source].normal, arrays["normal"])
        assert np.array_equal(new[source].band, arrays["band"])
        assert np.array_equal(new[source].errors, arrays["errors"])
