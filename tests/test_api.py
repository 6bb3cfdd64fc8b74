"""The public Python interface gives what the commands give, and explains wrong arguments."""

import pickle
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from skyseg_daemon.api import CloudDetector, InputError, replay_dataset, replay_tables, tables_of
from skyseg_daemon.export import BY_SUFFIX, Target, exporting
from tests.manual import PAGES, example
from tests.recordings.samples import DAY_S, SETTINGS, SITE_YAML, START_S, sky_samples, write_day, write_image
from tests.replay.outputs import masks_in, results_in, run

IMAGES_CK = [sample.frame.pixels_ck for sample in sky_samples()[:4]]


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return write_day(tmp_path_factory.mktemp("day"), sky_samples()[:12])


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.yaml").write_text(SITE_YAML)
    return tmp_path / "site.yaml"


def test_the_manuals_example_gives_the_masks_that_replay_writes(sample, tmp_path, monkeypatch):
    assert run("replay", sample, "--out", tmp_path) == 0
    monkeypatch.chdir(tmp_path)
    Path("sample").symlink_to(sample)
    exec(example("python.md", "CloudDetector("), names := {})
    masks, last = [result.mask for result in names["results"]], names["results"][-1]
    assert [mask.tobytes() for mask in masks] == list(masks_in(tmp_path).values())
    assert 0.1 < np.mean(np.array(masks) == 255) < 0.9
    assert msgspec.to_builtins(last.irradiance) == results_in(tmp_path)[-1]["irradiance"]
    assert last.irradiance.source == "pyranometer"
    assert list(names["frames"]["time"]) == [result["time"] for result in results_in(tmp_path)]


def test_the_tables_are_those_that_export_writes(day, tmp_path):
    assert run("export", day, "--out", tmp_path / "clouds.csv", "--frames-csv", tmp_path / "frames.csv") == 0
    for name, table in replay_tables(day)._asdict().items():
        written = pd.read_csv(tmp_path / f"{name}.csv", index_col="time_utc", parse_dates=True).tz_localize(
            "UTC"
        )
        assert (list(table), list(table.index)) == (list(written), list(written.index))
        numbers = table.select_dtypes(["number", "bool"])
        np.testing.assert_allclose(numbers.astype(float), written[list(numbers)].astype(float))
        assert table.dtypes.equals(getattr(tables_of([None]), name).dtypes)


def test_two_days_give_the_same_tables_in_a_process_pool(tmp_path):
    days = [
        write_day(tmp_path / "archive" / f"2024_06_0{n + 1}", sky_samples(8, START_S + n * DAY_S))
        for n in range(2)
    ]
    (tmp_path / "days.py").write_text(example("python.md", "ProcessPoolExecutor"))
    subprocess.run([sys.executable, "days.py"], cwd=tmp_path, check=True, timeout=200)
    in_turn = [replay_tables(day) for day in days]
    for name in "frames", "clouds":
        pooled = pd.read_pickle(tmp_path / f"{name}.pkl")
        pd.testing.assert_frame_equal(
            pooled, pd.concat(getattr(day, name) for day in in_turn), check_exact=True
        )
        assert len(set(pooled.index.date)) == 2


def process(detector, samples):
    return [detector.process(s.frame.pixels_ck, s.frame.time_s, air_temp_c=20, ghi_w_m2=800) for s in samples]


def test_a_pickled_detector_carries_on_as_the_original_does(site):
    process(original := CloudDetector(site), sky_samples()[:20])
    copy = pickle.loads(pickle.dumps(original))
    theirs, ours = (process(detector, sky_samples()[20:]) for detector in (original, copy))
    assert [result.excess_k.tobytes() for result in ours] == [result.excess_k.tobytes() for result in theirs]
    for our_table, their_table in zip(tables_of(ours), tables_of(theirs), strict=True):
        pd.testing.assert_frame_equal(our_table, their_table, check_exact=True)


def test_a_saved_state_gives_the_same_masks_and_spares_a_daemons(site, tmp_path):
    process(first := CloudDetector(site), sky_samples()[:20])
    first.save_state(state := tmp_path / "state")
    second = CloudDetector(site, state=state)
    theirs, ours = (process(detector, sky_samples()[20:24]) for detector in (first, second))
    assert [result.excess_k.tobytes() for result in ours] == [result.excess_k.tobytes() for result in theirs]
    first.save_state(state)
    (state / "origin.json").write_text("{}")
    second.save_state(state)
    with pytest.raises(InputError, match="a daemon's calibration"):
        first.save_state(state)


def test_settings_may_be_a_mapping(day):
    config = {
        "site": {"latitude": np.float32(35), "longitude": -106, "altitude_m": 1600},
        "model": Path("thick"),
    }
    assert replay_tables(day, config=config).frames.equals(replay_tables(day, model="thick").frames)
    with pytest.raises(InputError, match=r"did you mean site\.latitude"):
        CloudDetector({"site": {"lat": 35, "longitude": -106}})


PEAK_OF_LOADING = """
import re, sys, netCDF4, xarray
from pathlib import Path
from skyseg_daemon.api.dataset import _load

def peak_kb():
    return int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])

before_kb = peak_kb()
sky = _load(sys.argv[1])
print((peak_kb() - before_kb) / sky.sizes["time"])
"""


def test_loading_a_dataset_takes_the_memory_that_the_manual_says(site, tmp_path):
    stated_kb = int(re.search(r"about (\d+) kB", PAGES["python.md"].read_text())[1])
    (result,) = process(CloudDetector(site), sky_samples()[:1])
    with exporting(Target(path := tmp_path / "long.nc", BY_SUFFIX[".nc"]), SETTINGS, "") as exporter:
        for time_s in range(1500):
            exporter.add(replace(result, frame=replace(result.frame, time_s=START_S + time_s)))
    measured_kb = float(subprocess.check_output([sys.executable, "-c", PEAK_OF_LOADING, path], timeout=200))
    assert measured_kb == pytest.approx(stated_kb, rel=0.25)


@pytest.mark.parametrize("unknown", ["", " ", pd.NA, np.ma.masked, xr.DataArray(np.nan)], ids=repr)
def test_weather_may_be_unknown_in_any_tables_way(site, unknown):
    result = CloudDetector(site).process(IMAGES_CK[0], START_S, air_temp_c="20.5", humidity_pct=unknown)
    assert (result.weather.air_temp_c, result.weather.humidity_pct) == (20.5, None)


def test_an_image_that_the_air_disproves_is_flagged_and_names_the_unit(site, caplog):
    image = np.full((60, 80), 64 * 286.0) + IMAGES_CK[0] % 16
    assert "level_uncertain" in CloudDetector(site).process(image, START_S, air_temp_c=21).flags
    assert "colder than the air" in caplog.text


def test_the_dataset_is_the_exported_file_and_has_replays_masks(day, tmp_path):
    assert run("replay", day, "--out", tmp_path) == run("export", day, "--out", tmp_path / "sky.nc") == 0
    sky = replay_dataset(str(day))
    assert [mask.tobytes() for mask in sky["mask"].values] == list(masks_in(tmp_path).values())
    xr.testing.assert_identical(sky, xr.load_dataset(tmp_path / "sky.nc", decode_timedelta=False))


def test_the_datasets_keywords_are_replays_options(day, site, tmp_path):
    np.save(stack := tmp_path / "stack.npy", np.array(IMAGES_CK) // 10)
    options = {"config": site, "start": datetime.fromtimestamp(START_S, UTC), "interval_s": 2, "unit": "dK"}
    [table] = day.rglob("*.csv")
    sky = replay_dataset(stack, day=date(2024, 6, 1), weather=str(table), **options)
    assert list(sky["time"].dt.second.values) == [0, 2, 4, 6]
    assert sky["air_temperature"].notnull().all()
    assert replay_dataset(day, weather=[])["air_temperature"].isnull().all()


def test_both_start_from_a_saved_state(day, tmp_path):
    state, config = tmp_path / "state", day / "site.yaml"
    assert run("replay", day, "--save-state", state) == 0
    later = write_image(tmp_path / f"{START_S + 180}.png", image := sky_samples()[12].frame.pixels_ck)
    warm, cold = (CloudDetector(config, state=s).process(image, START_S + 180) for s in (state, None))
    sky = replay_dataset(later, config=config, state=state, weather=[])
    np.testing.assert_allclose(sky["excess"][0], warm.excess_k, atol=0.006)
    assert np.abs(warm.excess_k - cold.excess_k).max() > 0.1


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"day": "June"}, "not a date"),
        ({"day": "2024-06-02"}, "has no frames of 2024-06-02"),
        ({"interval_s": 0}, "above 0"),
        ({"unit": "R"}, "not one of cK"),
        ({"model": "absent.json"}, "cannot read the model"),
        ({"weather": "absent.csv"}, "matches none"),
        ({"start": START_S + DAY_S // 2, "interval_s": 1}, "the Sun is below"),
    ],
)
def test_a_dataset_that_cannot_be_made_is_explained(day, keywords, cause):
    with pytest.raises(InputError, match=cause):
        replay_dataset(day, **keywords)


@pytest.mark.parametrize(
    ("image_of", "time"),
    [
        (lambda ck: ck / 100, "2024-06-01T11:00:00-06:00"),
        (lambda ck: (ck / 100 - 273.15).tolist(), np.datetime64("2024-06-01T17:00")),
        (lambda ck: ck[..., None].astype(">u2"), datetime(2024, 6, 1, 17, tzinfo=UTC)),
        (lambda ck: xr.DataArray(np.asfortranarray(ck)), np.int64(START_S)),
        (lambda ck: ck, xr.DataArray([np.datetime64("2024-06-01T17:00", "ns")])[0]),
        (lambda ck: ck, pd.Timestamp("2024-06-01 11:00", tz="America/Denver")),
    ],
)
def test_images_and_times_come_in_many_forms(site, image_of, time):
    frame = CloudDetector(site).process(image_of(IMAGES_CK[0]), time).frame
    assert (frame.time_s, frame.pixels_ck.tolist()) == (START_S, IMAGES_CK[0].tolist())


def test_the_settings_turn_an_image_as_in_a_replay_and_masked_pixels_are_doubted(day, tmp_path):
    shutil.copytree(day, turned := tmp_path / "turned")
    (turned / "site.yaml").write_text(SITE_YAML + "camera: {rotate_deg: 180}\n")
    assert run("replay", turned, "--no-weather", "--out", tmp_path / "out") == 0
    detector = CloudDetector(turned / "site.yaml")
    result = detector.process(IMAGES_CK[0], START_S, air_temp_c=np.nan)
    assert result.mask.tobytes() == next(iter(masks_in(tmp_path / "out").values()))
    assert list(result.flags) == results_in(tmp_path / "out")[0]["flags"]
    assert "obstructed" not in result.flags
    masked = np.ma.masked_where(np.indices((60, 80))[0] < 10, IMAGES_CK[1])
    assert "obstructed" in detector.process(masked, START_S + 15).flags
    assert detector.process(IMAGES_CK[2], START_S + DAY_S // 2) is None


def test_a_refused_image_leaves_the_detector_as_it_was(site):
    tried, spared = CloudDetector(site), CloudDetector(site)
    mistakes = {
        "rows and columns": {"image": np.zeros((60, 80, 3))},
        "too small": {"image": IMAGES_CK[0][:8]},
        "not radiometric": {"image": IMAGES_CK[0] // 4},
        "names no time zone": {"time": datetime.fromisoformat("2024-06-01T17:00")},
        "is not a time": {"time": 15},
        "one time, not 2": {"time": np.array([START_S, START_S])},
        "differ in length": {"image": [[1, 2], [3]]},
        "'warm', which is not a number": {"air_temp_c": "warm"},
        "air_temp_c is 293": {"air_temp_c": 293},
        "pressure_hpa is 83000": {"pressure_hpa": 83_000},
    }
    for number, image in enumerate(IMAGES_CK):
        sound = {"image": image, "time": START_S + 15 * number, "air_temp_c": 20, "humidity_pct": 40}
        for cause, wrong in mistakes.items():
            with pytest.raises(InputError, match=cause):
                tried.process(**sound | wrong)
        result = tried.process(**sound)
        assert result.excess_k.tolist() == spared.process(**sound).excess_k.tolist()
    assert result.weather.dew_point_c == pytest.approx(6.0, abs=0.1)
