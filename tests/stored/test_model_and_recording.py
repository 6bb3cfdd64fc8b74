"""A model and a recording that a release wrote must give every value that it put in them."""

import json
import zlib

from skyseg_daemon.recordings.recorder.skyrec import count_frames, read_frames, read_head
from skyseg_daemon.records import Flag
from skyseg_daemon.segment.model import load_model, parse_model
from tests.stored.files import FOLDER

MODEL = FOLDER / "model-2.json"
RECORDING = FOLDER / "recording-1-calibration-2.skyrec"


def test_a_model_of_format_2_keeps_every_field():
    model, stored = load_model(MODEL), json.loads(MODEL.read_text())
    recipe, tuning = model.recipe, model.tuning
    assert (model.version, model.note, model.fitted_times_s) == (2, stored["note"], ())
    assert (recipe.method, recipe.features, recipe.neighbours, recipe.cliques) == ("sa-icm-mrf", "x3", 0, 1)
    assert (recipe.anchor, recipe.significance.least_error_k) == (None, 0.15)
    assert (tuning.beta, tuning.epsilon, tuning.prior, tuning.alpha) == (1.0, 0.01, 0.1, 0.75)
    for gaussian, name in (model.clear, "clear"), (model.cloud, "cloud"):
        assert gaussian.weight == stored[name]["weight"]
        assert list(gaussian.mean) == stored[name]["mean"]
        assert list(map(list, gaussian.covariance)) == stored[name]["covariance"]
    assert list(map(list, model.reliability)) == stored["reliability"] != []


def test_a_recording_keeps_its_head():
    head = read_head(RECORDING)
    setup, site, mount = head.setup, head.setup.site, head.setup.mount
    assert (head.start_s, head.run, head.first_index) == (1745143320.0, "7a5114514cc53a4d", 0)
    assert (setup.imager, setup.horizontal_fov_deg, setup.weather_stale_after_s) == ("skyseg", 51.0, 1800.0)
    assert (site.latitude, site.longitude, site.altitude_m) == (40.0, -4.0, 650.0)
    assert site.timezone is None
    assert (mount.type, mount.min_sun_elevation_deg, mount.min_sky_elevation_deg) == (
        "sun-tracker",
        10.0,
        10.0,
    )
    assert (mount.elevation_deg, mount.azimuth_deg) == (None, 0.0)
    assert parse_model(head.model) == load_model(MODEL)


def test_a_recording_keeps_every_field_of_its_frames():
    frames, weathers, readings = zip(*read_frames(RECORDING), strict=True)
    assert count_frames(RECORDING) == 3
    assert [frame.time_s for frame in frames] == [1745143320, 1745143335, 1745143350]
    assert [zlib.crc32(frame.pixels_ck.astype("<u2")) for frame in frames] == [
        3162552636,
        2642781679,
        3754503364,
    ]
    assert [frame.flags for frame in frames] == [set(), {Flag.AFTER_FFC}, set()]
    told, weather, reading = frames[1].telemetry, weathers[1], readings[1]
    assert (told.frame_counter, told.uptime_s, told.since_ffc_s) == (8, 1515.5, 35.0)
    assert (told.housing_temp_k, told.sensor_temp_k) == (301.25, 303.5)
    assert (weather.air_temp_c, weather.dew_point_c, weather.humidity_pct) == (18.44, 3.0, 35.8)
    assert (weather.pressure_hpa, weather.age_s, weather.source) == (937.6, 0.0, "simulator")
    assert (weather.irradiance_w_m2, reading.ghi_w_m2, reading.age_s) == (None, 879.9, 1.0)
