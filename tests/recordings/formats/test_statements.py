"""A file's own word on its unit, its time and how many frames it holds."""

import logging
from itertools import product

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from skyseg_daemon.api import replay_dataset
from skyseg_daemon.errors import InputError
from skyseg_daemon.records import Flag
from tests.recordings.formats.test_formats import (
    CELSIUS,
    FAHRENHEIT,
    IN_UTC,
    KELVIN,
    STACK,
    data,
    fits_unit,
    grid,
    tcam_image,
    text,
)
from tests.recordings.samples import (
    IMAGE,
    SITE_YAML,
    START_S,
    frames_of,
    seconds_of,
    write_image,
    write_weather,
)
from tests.replay.outputs import results_in, run

SIXTY_FOURTHS = np.rint(64 * KELVIN).astype(np.uint16)
PGM = b"P5\n# unit: 1/64 K\n80 60\n65535\n" + SIXTY_FOURTHS.astype(">u2").tobytes()


def png_with_unit(path):
    (texts := PngImagePlugin.PngInfo()).add_text("Units", "1/64 K")
    Image.fromarray(SIXTY_FOURTHS).save(path, pnginfo=texts)


STATED = {
    "a title": (".csv", text("File = a.seq\nUnits = Temperature (F)\n\n" + grid(FAHRENHEIT))),
    "a title in two cells": (".csv", text("Temperature unit;F;;\n" + grid(FAHRENHEIT, separator=";"))),
    "a footer with a scale": (".txt", text(grid(20 * CELSIUS) + "\n\nUnit: 0.05 degC\n")),
    "a sentence with a scale": (".txt", text("# Values in tenths of a kelvin\n" + grid(10 * KELVIN))),
    "the cells": (".csv", text(grid(FAHRENHEIT, "{:.3f} °F"))),
    "kelvin over centi-kelvin": (".csv", text("Unit: K\n" + grid(IMAGE))),
    "a PGM's comment": (".pgm", data(PGM)),
    "a PNG's text": (".png", png_with_unit),
    "a TIFF's description": (
        ".tif",
        lambda path: tifffile.imwrite(path, FAHRENHEIT, metadata={"unit": "degF"}),
    ),
    "a FITS card": (".fits", data(fits_unit(25 * KELVIN, BUNIT="'0.04 K'"))),
    "an array beside the frame": (".npz", lambda path: np.savez(path, frame=FAHRENHEIT, units="degF")),
}


@pytest.mark.parametrize(("suffix", "save"), STATED.values(), ids=STATED)
def test_a_unit_is_read_wherever_the_file_states_it(tmp_path, caplog, suffix, save):
    save(tmp_path / f"{START_S}{suffix}")
    np.testing.assert_allclose(frames_of(tmp_path)[0].pixels_ck, IMAGE, atol=1)
    assert not caplog.text


@pytest.mark.parametrize(("unit", "values"), [("1/64 K", 64 * KELVIN), ("0.1 C - 100", 10 * (CELSIUS + 100))])
def test_a_given_unit_may_have_a_scale_and_an_offset(tmp_path, unit, values):
    np.save(tmp_path / f"{START_S}.npy", values)
    np.testing.assert_array_equal(frames_of(tmp_path, unit=unit)[0].pixels_ck, IMAGE)


@pytest.mark.parametrize(
    ("values", "unit", "words"),
    [
        (64 * (KELVIN + 30), "1/64 K", "K colder than the air"),
        (FAHRENHEIT + 80, "F", "K warmer than the air"),
    ],
)
def test_a_sky_that_the_air_disproves_blames_the_unit_and_not_the_mount(
    tmp_path, caplog, values, unit, words
):
    np.save(tmp_path / f"{START_S}.npy", [np.minimum(values, np.median(values))] * 30)
    write_weather(tmp_path / "weather.csv", [(START_S, 20)])
    (tmp_path / "site.yaml").write_text(SITE_YAML)
    assert run("replay", tmp_path, "--interval", 15, "--out", tmp_path / "out") == 0
    (warning,) = caplog.messages
    assert words in warning
    assert "--unit" in warning
    assert all(Flag.LEVEL_UNCERTAIN in result["flags"] for result in results_in(tmp_path / "out"))
    caplog.clear()
    assert not any(frame.flags for frame in frames_of(tmp_path, interval_s=15, unit=unit))
    assert not caplog.text


def saved_one_by_one(path):
    with path.open("wb") as file:
        for image in STACK:
            np.save(file, image)


SEVERAL = {
    "between blank lines": (".txt", text("\n\n".join(map(grid, STACK)))),
    "under titles": (".csv", text("".join(f"Frame {n}\n{grid(image)}\n" for n, image in enumerate(STACK)))),
    "one to a line": (".csv", text(grid(STACK.reshape(5, -1)))),
    "arrays saved one by one": (".npy", saved_one_by_one),
    "a dump named .dat": (".dat", data(STACK.tobytes())),
    "extensions with their own times": (
        ".fits",
        data(
            fits_unit()
            + b"".join(
                fits_unit(image / 100, XTENSION="'IMAGE'", **{"DATE-OBS": f"'2024-06-01T17:00:0{2 * n}'"})
                for n, image in enumerate(STACK)
            )
        ),
    ),
}


@pytest.mark.parametrize(("suffix", "save"), SEVERAL.values(), ids=SEVERAL)
def test_several_frames_in_a_file_are_read_apart(tmp_path, suffix, save):
    save(tmp_path / f"{START_S}{suffix}")
    np.testing.assert_array_equal([frame.pixels_ck for frame in frames_of(tmp_path, interval_s=2)], STACK)
    assert seconds_of(tmp_path, interval_s=2) == [0, 2, 4, 6, 8]


@pytest.mark.parametrize(
    ("suffix", "content"),
    [(".pgm", PGM * 2), (".fits", fits_unit(KELVIN) + fits_unit(KELVIN, XTENSION="'IMAGE'"))],
    ids=["pgm", "fits"],
)
def test_further_images_that_are_not_read_are_said(tmp_path, caplog, suffix, content):
    (tmp_path / f"{START_S}{suffix}").write_bytes(content)
    assert len(frames_of(tmp_path)) == 1
    assert "holds several images, and only the first is read" in caplog.text


SMALL = [cv2.resize(image, (32, 24)) for image in STACK] * 8


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("\n\n".join(map(grid, SMALL)), "too small: 32×24"),
        (grid(np.vstack(SMALL[:6])), "6 frames on top of one another"),
        (grid(np.vstack([image[:40, :40] for image in STACK])), "5 frames on top of one another"),
        (grid(np.reshape(SMALL, (40, -1))), "each row looks like a whole frame"),
    ],
    ids=["apart", "on top", "square", "a line each"],
)
def test_frames_of_a_small_sensor_are_never_taken_for_one_picture(tmp_path, content, cause):
    (tmp_path / f"{START_S}.txt").write_text(content)
    with pytest.raises(InputError, match=cause):
        frames_of(tmp_path, interval_s=1)


def test_a_grid_saved_again_in_other_ways_gives_the_same_frame(tmp_path):
    encodings = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]
    ways = product(",;\t", ("\n", "\r\n", "\r", "\n\n"), (30, 60))
    for n, (separator, ending, blank_at) in enumerate(ways):
        lines = grid(FAHRENHEIT, "{:.3f}", separator).splitlines()
        lines = ["Roof", f"Unit{separator}°F", *lines[:blank_at], separator * 79, *lines[blank_at:]]
        (tmp_path / f"{START_S}.csv").write_bytes(ending.join(lines).encode(encodings[n // 3 % 4]))
        np.testing.assert_array_equal([frame.pixels_ck for frame in frames_of(tmp_path)], [IMAGE])


def test_when_no_frame_is_found_each_kind_of_file_that_was_passed_over_is_named(tmp_path):
    write_image(tmp_path / "visible" / f"{START_S}.png")
    write_weather(tmp_path / "station.csv", [(START_S, 20)])
    (tmp_path / "notes.txt").write_text("Nothing.")
    with pytest.raises(InputError) as refusal:
        frames_of(tmp_path)
    for words in (
        f"{START_S}.png: the name visible",
        "station.csv: it is a weather",
        "notes.txt: it is not a grid",
    ):
        assert words in str(refusal.value)


def test_a_folder_of_pictures_beside_the_frames_gets_one_warning(tmp_path, caplog):
    for time_s in range(START_S, START_S + 3):
        write_image(tmp_path / f"{time_s}.png")
        write_image(tmp_path / "previews" / f"{time_s}.png", (IMAGE >> 8).astype(np.uint8))
    assert len(frames_of(tmp_path)) == 3
    (warning,) = caplog.messages
    assert f"previews/{START_S}.png and 2 more: not radiometric" in warning


def test_a_tcams_milliseconds_have_no_leading_zeros(tmp_path):
    images = [tcam_image(IMAGE).replace(b"17:00:00.000", b"17:00:00.%d" % ms) for ms in (5, 35, 150)]
    (tmp_path / "video.tmjsn").write_bytes(b"\3".join(images))
    assert seconds_of(tmp_path, IN_UTC) == [0.005, 0.035, 0.15]


@pytest.mark.parametrize(("scale", "clock"), [("TAI", "00:37"), ("GPS", "00:18"), ("TT", "01:09.184")])
def test_a_fits_time_in_an_atomic_scale_is_brought_to_utc(tmp_path, scale, clock):
    cards = {"DATE-OBS": f"'2024-06-01T17:{clock}'", "TIMESYS": f"'{scale}'"}
    (tmp_path / "sky.fits").write_bytes(fits_unit(KELVIN, **cards))
    assert seconds_of(tmp_path) == [0]
    (tmp_path / "sky.fits").write_bytes(fits_unit(KELVIN, **cards | {"TIMESYS": "'TCB'"}))
    with pytest.raises(InputError, match="TIMESYS is TCB"):
        frames_of(tmp_path)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_reading_leaves_the_libraries_logs_as_they_were(tmp_path, suffix):
    opencv_log = cv2.utils.logging
    opencv_log.setLogLevel(opencv_log.LOG_LEVEL_WARNING)
    write_image(tmp_path / f"{START_S}{suffix}")
    (tmp_path / "site.yaml").write_text(SITE_YAML)
    assert replay_dataset(tmp_path).sizes["time"] == 1
    assert opencv_log.getLogLevel() == opencv_log.LOG_LEVEL_WARNING
    assert not logging.getLogger("tifffile").disabled
