"""`skyseg export`, read back with the tools that people use."""

import dataclasses
import re

import cv2
import netCDF4
import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr
from msgspec.structs import replace
from PIL import Image

from skyseg_daemon import __version__
from skyseg_daemon.export import BY_SUFFIX, FRAME_TABLE, Target, exporting
from skyseg_daemon.export.palette import GRADE_COLOURS
from skyseg_daemon.export.summary import MAX_BINS, Bins
from skyseg_daemon.export.table import CloudTable, FrameTable
from skyseg_daemon.recordings.archive import find_settings
from skyseg_daemon.records import Cloud, Forecast, Irradiance, Layer, Upwind
from tests.outputs.samples import a_result
from tests.recordings.recorder.test_recorder import record_times, recording_in
from tests.recordings.samples import DAY_S, SETTINGS, SITE_YAML, START_S, sky_samples, write_day, write_image
from tests.replay.outputs import masks_in, results_in, run

COUNT = 70  # More than one block of the NetCDF writer.


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return write_day(tmp_path_factory.mktemp("day"), sky_samples(COUNT))


@pytest.fixture(scope="module")
def out(day, tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    assert run("replay", day, "--out", out) == 0
    assert run("export", day, "--out", out, out / "film.MP4", "--step", 150) == 0
    return out


def test_netcdf_holds_what_replay_found(out):
    results = results_in(out)
    with xr.open_dataset(out / "sky.nc") as sky:
        assert [mask.tobytes() for mask in sky["mask"].values] == list(masks_in(out).values())
        assert sky["time"].values[1] == np.datetime64("2024-06-01T17:00:15")
        np.testing.assert_allclose(
            sky["frame"], [s.frame.pixels_ck / 100 for s in sky_samples(COUNT)], atol=1e-3
        )
        np.testing.assert_allclose(sky["cloud_fraction"], [r["cloud_fraction"] for r in results], atol=1e-6)
        np.testing.assert_allclose(
            sky["air_temperature"], [r["weather"]["air_temp_c"] for r in results], 1e-6
        )
        thick_px, sky_px = (pixels.sum(("y", "x")) for pixels in (sky["thick"], sky["mask"] != 128))
        np.testing.assert_allclose(thick_px / sky_px, [r["thick_fraction"] for r in results], atol=1e-6)
        lights = [r["irradiance"] for r in results]
        np.testing.assert_allclose(sky["ghi"], [light["ghi_w_m2"] for light in lights], 1e-6)
        np.testing.assert_allclose(
            sky["ghi_p10_60s"], [of["forecast"]["60"]["p10_w_m2"] for of in lights], 1e-6
        )
        assert float(sky["probability"].max()) == pytest.approx(1)
        assert float(sky["excess"].where(sky["mask"] == 255).mean()) > 3
        assert (float(sky["latitude"]), sky["frame"].units) == (35, "K")
        flags = dict(zip(sky["flags"].flag_meanings.split(), sky["flags"].flag_masks, strict=True))
        raised = [{name for name, bit in flags.items() if value & bit} for value in sky["flags"].values]
        assert raised == [set(r["flags"]) for r in results]
        assert {name for name in sky.data_vars if "units" not in sky[name].attrs} == {
            "mask",
            "labels",
            "grade",
            "flags",
        }
    with netCDF4.Dataset(out / "sky.nc") as raw:
        assert not np.ma.is_masked(raw["mask"][:])


def test_the_table_has_every_field_of_every_cloud(out):
    table = pd.read_csv(out / "clouds.csv", parse_dates=["time_utc"])
    clouds = pd.json_normalize(results_in(out), "clouds", "time")
    assert len(table) == len(clouds) > COUNT
    assert table["time_utc"][0] == pd.Timestamp("2024-06-01 17:00:00")
    assert table["touches_edge"].dtype == bool
    for name in set(Cloud.__struct_fields__) - {"parents", "centroid", "bbox", "temp_k", "velocity_px_s"}:
        np.testing.assert_allclose(table[name].astype(float), clouds[name].astype(float), atol=1e-4)
    assert table[["bbox_x", "bbox_y", "bbox_width", "bbox_height"]].values.tolist() == list(clouds["bbox"])
    np.testing.assert_allclose(table[["centroid_x", "centroid_y"]], list(clouds["centroid"]), atol=1e-4)
    np.testing.assert_allclose(table["temp_max_k"], clouds["temp_k.max"], atol=1e-4)


def test_the_frame_table_has_a_row_for_each_frame_in_pvlibs_terms(day, out):
    table = pd.read_csv(out / "frames.csv", index_col="time_utc", parse_dates=True).tz_localize("UTC")
    results = pd.json_normalize(results_in(out))
    assert list(table["frame"]) == list(masks_in(out))
    assert list(table["flags"].fillna("").str.split()) == list(results["flags"])
    for name in ("time", "cloud_fraction", "thick_fraction"):
        np.testing.assert_allclose(table[name], results[name], rtol=0, atol=1e-4)
    np.testing.assert_allclose(table["pressure"], 100 * results["weather.pressure_hpa"])
    site = find_settings(day).site
    sun = pvlib.solarposition.get_solarposition(table.index, site.latitude, site.longitude)
    for name in ("apparent_elevation", "apparent_zenith", "solar_azimuth"):
        np.testing.assert_allclose(table[name], sun[name.removeprefix("solar_")], atol=0.05)


def test_the_frame_table_has_each_forecast_and_leaves_the_unknown_empty(tmp_path):
    forecast = {str(lead): Forecast(lead + 1.0, lead + 0.0, lead + 2.0) for lead in (30, 60, 120, 300)}
    table = FrameTable(tmp_path / "frames.csv")
    table.add(dataclasses.replace(a_result(), irradiance=Irradiance(800.0, 0.0, "camera", 0.25, forecast)))
    table.add(dataclasses.replace(a_result(clouds=[]), weather=None, irradiance=None))
    table.finish()
    known, unknown = (row for _, row in pd.read_csv(tmp_path / "frames.csv").iterrows())
    assert list(known[["ghi_clear", "ghi", "ghi_source", "beam_transmittance"]]) == [800, 0, "camera", 0.25]
    for lead in (30, 60, 120, 300):
        assert [known[f"ghi_{of}_{lead}s"] - lead for of in ("p10", "forecast", "p90")] == [0, 1, 2]
    assert list(known[["temp_air", "temp_dew", "relative_humidity"]]) == [12, -3, 35]
    assert (known["sun_cover_probability_120s"], unknown["cloud_count"]) == (0.8, 0)
    assert unknown.filter(regex="ghi|temp|pressure").isna().all()


def test_new_columns_follow_the_released_ones(out):
    clouds, frames = (list(pd.read_csv(out / name)) for name in ("clouds.csv", "frames.csv"))
    assert clouds[27:] == ["sun_eta_s", "thin", "transmittance", "flags", "veil", "layer"]
    assert frames[36:39] == ["weather_age_s", "flags", "ghi_forecast_600s"]


def test_ramps_upwind_air_layers_and_veils_reach_the_table_and_netcdf(tmp_path):
    result = a_result()
    ahead = Forecast(500.0, 400.0, 600.0, mean_ghi_w_m2=550.0, drop_probability=0.75, rise_probability=0.125)
    result = dataclasses.replace(
        result,
        irradiance=Irradiance(800.0, 600.0, "camera", 0.25, {"900": ahead}),
        sun=replace(result.sun, upwind={"60": Upwind(excess_k=4.5, transmittance=0.5, in_view=0.25)}),
        layers=(Layer(7, 0.001234, 90.0, None, 0.25), Layer(20_000_001, 0.004, 180.0, 2000.0, 0.5)),
        clouds=[replace(result.clouds[0], veil=True)],
        grade=np.full_like(result.mask, 4),
    )
    for target in Target(tmp_path / "sky.nc", BY_SUFFIX[".nc"]), Target(tmp_path / "frames.csv", FRAME_TABLE):
        with exporting(target, SETTINGS, "a model") as exporter:
            exporter.add(result)
    sky, table = xr.load_dataset(tmp_path / "sky.nc"), pd.read_csv(tmp_path / "frames.csv")
    expected = {"ghi_p90_900s": 600, "ghi_mean_900s": 550, "drop_probability_900s": 0.75}
    expected |= {"rise_probability_900s": 0.125, "ghi_forecast_600s": np.nan, "upwind_in_view_30s": np.nan}
    expected |= {"upwind_excess_k_60s": 4.5, "upwind_transmittance_60s": 0.5, "upwind_in_view_60s": 0.25}
    expected |= {"layer_count": 2, "layer_1_id": 20_000_001, "layer_1_height_m": 2000, "layer_3_id": np.nan}
    expected |= {"layer_2_drift_rad_s": 0.001234, "layer_2_toward_deg": 90, "layer_2_fraction": 0.25}
    for written in sky, table:
        found = {name: written[name].item() for name in expected}
        assert found == pytest.approx(expected, rel=0, abs=1e-6, nan_ok=True)
    assert (sky["grade"] == 4).all()
    assert np.array_equal(sky["veil"][0], result.labels == result.clouds[0].label)
    assert sky["veil"].any()


def test_netcdf_names_its_model_and_version_and_has_no_excess_where_there_is_no_sky(tmp_path):
    frame = write_image(tmp_path / f"{START_S}.png", sky_samples()[0].frame.pixels_ck)
    (tmp_path / "site.yaml").write_text(SITE_YAML + "mount: {type: fixed, elevation_deg: 10, azimuth_deg: 0}")
    assert run("export", frame, "--out", tmp_path / "usual.nc") == 0
    assert run("export", frame, "--out", tmp_path / "thick.nc", "--model", "thick") == 0
    usual, thick = (xr.load_dataset(tmp_path / name) for name in ("usual.nc", "thick.nc"))
    assert 0 < (usual["mask"] == 128).mean() < 1
    assert usual["excess"].isnull().equals(usual["mask"] == 128)
    assert ("anchored" in usual.model, "anchored" in thick.model) == (False, True)
    assert (usual.skyseg_version, usual.Conventions) == (__version__, "CF-1.12")


def test_the_frame_table_can_be_had_alone_but_not_in_the_place_of_another_file(day, out, tmp_path, capsys):
    table = tmp_path / "table.csv"
    assert run("export", day) == run("export", day, "--frames-csv", table, "--out", table) == 2
    assert re.search("--out or --frames-csv.*\n.*two different outputs", capsys.readouterr().err)
    assert run("export", day, "--frames-csv", table) == 0
    assert [file.read_text() for file in tmp_path.iterdir()] == [(out / "frames.csv").read_text()]


def test_exports_beside_the_frames_are_never_read_back(tmp_path, capsys, caplog):
    folder = write_day(tmp_path / "day", sky_samples()[:3])
    assert run("replay", folder, "--out", tmp_path / "before") == 0
    assert run("export", folder, "--out", folder / "exports", "--frames-csv", folder / "weather.csv") == 0
    (folder / f"{START_S}.csv").write_text((folder / "weather.csv").read_text().replace(",", ";"))
    capsys.readouterr()
    assert run("replay", folder, "--out", tmp_path / "after") == 0
    before, after = (
        [result["irradiance"] for result in results_in(tmp_path / out)] for out in ("before", "after")
    )
    assert before == after
    assert not caplog.records
    (read,) = re.findall("^Read +(.*)", capsys.readouterr().out, re.M)
    assert read.startswith(f"{folder}/weather_station/weather.csv: air_temp from 'air temp °C' in degC")
    assert run("replay", folder, "--weather", folder / "weather.csv") == 2
    assert "skyseg wrote it" in capsys.readouterr().err


def test_the_films_show_one_frame_a_step_with_each_pixel_in_its_grades_colour(out):
    with Image.open(out / "animation.gif") as film:
        assert film.n_frames == 7
        film.seek(3)
        picture = np.asarray(film.convert("RGB"))
    grade = xr.load_dataset(out / "sky.nc")["grade"].values[30]
    assert len(np.unique(grade)) > 3
    for value in np.unique(grade):
        drawn = picture[3:420:7, 3:560:7][grade == value]
        assert (drawn == GRADE_COLOURS[value]).all(axis=1).mean() > 0.7  # Ids and arrows hide the rest.
    video = cv2.VideoCapture(str(out / "film.MP4"))
    assert video.get(cv2.CAP_PROP_FRAME_COUNT) == 7
    assert (
        np.abs(
            video.read()[1][..., ::-1].astype(int) - Image.open(out / "animation.gif").convert("RGB")
        ).mean()
        < 10
    )


def test_the_summary_shows_sun_cover_and_the_forecasts_band(out):
    assert {r["sun"]["covered"] for r in results_in(out)} >= {True, False}
    with Image.open(out / "summary.png") as picture:
        areas = {colour: area for area, colour in picture.convert("RGB").getcolors(1 << 20)}
    assert min(areas[0xFF, 0xC9, 0x33], areas[0x3D, 0x4A, 0x5C], areas[0x9D, 0xBD, 0xF0]) > 500


def test_netcdf_time_rises_strictly_after_the_clock_stepped_back(tmp_path, caplog):
    record_times(recording_in(tmp_path / "recordings"), [0, 10, 20, 30, 20, 25, 40])
    assert run("export", tmp_path / "recordings", "--out", tmp_path / "sky.nc") == 0
    with xr.open_dataset(tmp_path / "sky.nc") as sky:
        assert list(sky["time"].dt.second.values) == [0, 10, 20, 30, 40]
        assert sky["cloud_fraction"].resample(time="1h").mean().size == 1
        assert "2 frames are left out" in sky.comment
        assert sky["time"].units_metadata == "leap_seconds: none"
        assert (sky["frame"].units_metadata, sky["excess"].units_metadata) == (
            "temperature: on_scale",
            "temperature: difference",
        )
    assert "2 frames are left out" in caplog.text


@pytest.mark.parametrize("name", ["=1+1", "\t=1+1", " +1", "a;=1+1;", 'a;"@b', "a\t-1", "a\r=1"])
def test_no_part_of_a_frames_name_becomes_a_formula(tmp_path, name):
    result = a_result()
    table = CloudTable(tmp_path / "clouds.csv")
    table.add(dataclasses.replace(result, frame=dataclasses.replace(result.frame, name=name)))
    table.finish()
    written = pd.read_csv(tmp_path / "clouds.csv")["frame"][0]
    assert written.replace("'", "") == name
    assert not [part for part in re.split("[;\t\r]", written) if part.strip('" ').startswith(tuple("=+-@"))]


def test_bins_stay_few_keep_means_and_leave_gaps_empty():
    bins = Bins()
    for time_s in [*range(4000), *range(10_000, 14_000)]:
        bins.add(time_s, np.array([time_s >= 10_000, np.nan if time_s % 2 else 5]))
    edges_s, means = bins.steps()
    assert MAX_BINS / 2 <= len(means) == len(edges_s) - 1 <= MAX_BINS + 1
    (gap,) = np.flatnonzero(np.isnan(means[:, 0]))
    assert edges_s[gap : gap + 2] == pytest.approx([4000, 10_000], abs=10)
    assert (means[:gap] == [0, 5]).all()
    assert (means[gap + 1 :] == [1, 5]).all()


def test_one_frame_without_weather_exports_and_nothing_is_overwritten_unasked(tmp_path, capsys):
    frame = write_image(tmp_path / f"{START_S}.png", sky_samples()[0].frame.pixels_ck)
    (tmp_path / "site.yaml").write_text(SITE_YAML + "imager: $roof_$\n")
    assert run("export", frame, "--out", tmp_path / "all") == 0
    with xr.open_dataset(tmp_path / "all" / "sky.nc") as sky:
        assert np.isnan(sky["air_temperature"]).all()
    (table := tmp_path / "all" / "clouds.csv").write_text(earlier := "time_utc,time,frame,label,flags\n")
    assert run("export", frame, "--out", table) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert table.read_text() == earlier
    assert run("export", frame, "--out", table, "--overwrite") == 0
    assert table.read_text().startswith("time_utc,time,frame,label,id,")


@pytest.mark.parametrize(("name", "cause"), [("sky.nc", "nothing to export"), ("sky.xlsx", "must end in")])
def test_a_failed_export_leaves_no_file(tmp_path, capsys, name, cause):
    write_image(tmp_path / f"{START_S + DAY_S // 2}.png")
    (tmp_path / "site.yaml").write_text(SITE_YAML)
    before = set(tmp_path.iterdir())
    assert run("export", tmp_path, "--out", tmp_path / name) == 2
    assert cause in capsys.readouterr().err
    assert set(tmp_path.iterdir()) == before
