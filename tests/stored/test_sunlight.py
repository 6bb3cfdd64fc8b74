"""What a release's forecast had learned must reach today's."""

import numpy as np
import pytest
from msgspec.structs import replace

from skyseg_daemon.errors import InputError
from skyseg_daemon.snapshot import Learned, decode, encode
from skyseg_daemon.sunlight.forecast import LearnedForecast
from tests.stored.files import FOLDER, content_of
from tests.sunlight.days import cumulus_day
from tests.sunlight.test_forecast import forecasts

FORMAT_2 = (FOLDER / "calibration-2.msgpack").read_bytes()


def test_format_2_keeps_each_sources_score_and_band():
    old, new = content_of(FORMAT_2)["sunlight"], decode(FORMAT_2).sunlight
    assert old.keys() == new.keys() == {"camera", "pyranometer"}
    for source, arrays in old.items():
        sums = new[source].sums
        table = np.transpose(
            [sums.outcomes, sums.in_band, sums.squared_errors, sums.persistence_squared_errors]
        )
        assert arrays["errors"].any()
        assert np.array_equal(table, np.vstack([arrays["errors"], np.zeros((2, 4))]))
        assert np.array_equal(new[source].camera.band_factors, np.vstack([arrays["band"], np.ones((2, 2))]))
        assert forecasts([0.8] * 5, learned=new[source])[-1]["900"].ghi_w_m2 == 800


def test_format_2s_upwind_weights_are_where_the_new_evidence_points():
    normal = content_of(FORMAT_2)["sunlight"]["pyranometer"]["normal"][0]
    then = np.array([0.55, 0.15, 0.2]) + np.linalg.solve(normal[:, :8] + 0.03 * np.eye(8), normal[:, 8])[:3]
    evidence = decode(FORMAT_2).sunlight["pyranometer"].camera.change
    upwind = evidence.of(("upwind_change", "upwind_dimming", "upwind_unseen"))
    assert 0 < np.trace(evidence.information[0, 0]) < np.trace(normal[:3, :3])
    assert upwind.moments[0, 0] == pytest.approx(upwind.information[0, 0] @ then, rel=1e-3)


def test_all_that_is_learned_comes_back():
    learned = cumulus_day().run(frames=slice(120))[0].regressions
    assert repr(decode(encode(Learned(sunlight=learned))).sunlight) == repr(learned)


def test_arrays_of_the_wrong_shape_are_damage():
    learned = LearnedForecast.nothing()
    learned.camera = replace(learned.camera, band_factors=np.ones((4, 2), np.float32))
    with pytest.raises(InputError, match="damaged"):
        decode(encode(Learned(sunlight={"camera": learned})))
