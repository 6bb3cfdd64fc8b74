"""Every way of saving a frame gives the same pixels, and every unusable file a cause."""

import json
import struct
import zipfile
import zlib
from base64 import b64encode

import cv2
import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from PIL import Image

from skyseg_daemon.errors import InputError
from skyseg_daemon.records import Flag
from skyseg_daemon.settings.camera import CameraSettings
from tests.recordings.samples import IMAGE, SETTINGS, START_S, frames_of, seconds_of, write_image

KELVIN, CELSIUS = IMAGE / 100, IMAGE / 100 - 273.15
TELEMETRY = np.zeros((3, 80), np.uint16)
TELEMETRY[0, :30] = 58_744
STACK = np.stack([IMAGE + np.uint16(step) for step in range(5)])
IN_UTC = replace(SETTINGS, site=replace(SETTINGS.site, timezone="UTC"))
TIMES_S = START_S + 0.5 + 15 * np.arange(5)


def grid(values, form="{}", separator=",", decimal="."):
    return "\n".join(separator.join(form.format(v).replace(".", decimal) for v in row) for row in values)


def text(content, encoding="utf-8"):
    return lambda path: path.write_bytes(content.encode(encoding))


def array(values):
    return lambda path: np.save(path, values)


def picture(values):
    return lambda path: write_image(path, values)


def png_claiming(columns, rows):
    header = b"IHDR" + struct.pack(">IIBBBBB", columns, rows, 16, 0, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n\0\0\0\x0d" + header + zlib.crc32(header).to_bytes(4)


def npy_claiming(file, shape):
    np.lib.format.write_array_header_1_0(file, {"descr": "<u2", "fortran_order": False, "shape": shape})


def fits_unit(values=None, **cards):
    """One header and its data, as the FITS standard 4.0 lays them out."""
    shape = () if values is None else values.shape[::-1]
    bits = 8 if values is None else 8 * values.itemsize * (-1 if values.dtype.kind == "f" else 1)
    first = {"XTENSION": cards.pop("XTENSION")} if "XTENSION" in cards else {"SIMPLE": "T"}
    cards = (
        first
        | {"BITPIX": bits, "NAXIS": len(shape)}
        | {f"NAXIS{n}": side for n, side in enumerate(shape, 1)}
        | cards
    )
    header = "".join(f"{key:8}= {value:>20} / a remark".ljust(80) for key, value in cards.items()) + "END"
    data = b"" if values is None else values.astype(values.dtype.newbyteorder(">")).tobytes()
    return b"".join(
        part + pad * (-len(part) % 2880) for part, pad in ((header.encode(), b" "), (data, b"\0"))
    )


def tcam_image(pixels, second=0, is_tenths=False):
    telemetry = np.zeros(240, "<u2")
    telemetry[208:210] = 1, not is_tenths
    words = {"radiometric": pixels.astype("<u2"), "telemetry": telemetry}
    metadata = {"Camera": "roof", "Date": "6/1/24", "Time": f"17:00:{second:02}.000"}
    return json.dumps(
        {"metadata": metadata} | {key: b64encode(each).decode() for key, each in words.items()}
    ).encode()


def data(content):
    return lambda path: path.write_bytes(content)


def with_thumbnail(path):
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(np.zeros((30, 40, 3), np.uint8), subfiletype=1)
        tiff.write(IMAGE)


FAHRENHEIT = 32 + 1.8 * CELSIUS
SIGNED = (IMAGE.astype(np.int32) - 32_768).astype(np.int16)
SAVED = {
    "fits": (".fits", data(fits_unit(SIGNED, BZERO=32_768))),
    "fits in kelvin": (".FIT", data(fits_unit(KELVIN.astype(np.float32), BUNIT="'K'"))),
    "fits, scaled": (".fts", data(fits_unit(SIGNED, BZERO="5.453D1", BSCALE=0.01, BUNIT="'degC'"))),
    "fits, bottom up": (".fits", data(fits_unit(KELVIN[::-1], ROWORDER="'BOTTOM-UP'"))),
    "fits extension": (".fits", data(fits_unit() + fits_unit(KELVIN, XTENSION="'IMAGE   '"))),
    "fits in fahrenheit": (".fits", data(fits_unit(FAHRENHEIT, BUNIT="'degF'"))),
    "grid in fahrenheit": (".csv", text("Unit: °F\n" + grid(FAHRENHEIT))),
    "a setting in fahrenheit": (".csv", text("Reflected: 68 °F\n" + grid(CELSIUS))),
    "pgm in the wrong byte order": (".pgm", data(b"P5 80 60 65535\n" + IMAGE.astype("<u2").tobytes())),
    "tiff with a thumbnail": (".tif", with_thumbnail),
    "dump": (".raw", data(IMAGE.astype("<u2").tobytes())),
    "big-endian dump with telemetry": (".bin", data(np.vstack([IMAGE, TELEMETRY]).astype(">u2").tobytes())),
    "dump of floats": (".dat", data(CELSIUS.astype("<f4").tobytes())),
    "tiff of 64-bit integers": (".tif", lambda path: tifffile.imwrite(path, IMAGE.astype(np.uint64))),
    "png": (".png", picture(IMAGE)),
    "upper case": (".PNG", picture(IMAGE)),
    "tiff": (".tif", picture(IMAGE)),
    "big-endian tiff": (".TIFF", lambda path: Image.fromarray(IMAGE.astype(">u2")).save(path)),
    "bigtiff": (".tif", lambda path: Image.fromarray(IMAGE).save(path, big_tiff=True)),
    "tiff in kelvin": (".tiff", picture(KELVIN.astype(np.float32))),
    "tiff in celsius": (".tiff", picture(CELSIUS.astype(np.float32))),
    "pgm": (".pgm", picture(IMAGE)),
    "plain pgm": (".pgm", text("P2\n# Lepton\n80 60\n45057\n" + grid(IMAGE, separator=" "))),
    "npy": (".npy", array(IMAGE)),
    "pylepton": (".npy", array(IMAGE[..., None])),
    "one flat row": (".npy", array(IMAGE.reshape(1, -1))),
    "fortran order": (".npy", array(np.asfortranarray(KELVIN))),
    "big-endian": (".npy", array(IMAGE.astype(">i4"))),
    "footer telemetry": (".png", picture(np.vstack([IMAGE, TELEMETRY]))),
    "header telemetry": (".npy", array(np.vstack([TELEMETRY, IMAGE])[..., None])),
    "telemetry in celsius": (".npy", array(np.vstack([IMAGE, TELEMETRY]) / 100 - 273.15)),
    "npz": (".npz", lambda path: np.savez(path, IMAGE)),
    "csv": (".csv", text(grid(IMAGE))),
    "savetxt": (".txt", lambda path: np.savetxt(path, KELVIN, header="kelvin")),
    "pandas": (".csv", lambda path: pd.DataFrame(CELSIUS).to_csv(path)),
    "pandas without index": (".csv", lambda path: pd.DataFrame(IMAGE).to_csv(path, index=False)),
    "decimal commas": (".CSV", text(grid(CELSIUS, "{:.2f}", ";", ","), "utf-16")),
    "trailing separators": (".csv", text(grid(IMAGE).replace("\n", ",\r\n") + ",\r\n\r\n", "utf-8-sig")),
    "viewer's export": (".csv", text("Unit: °C\n\nFrame 1," + grid(CELSIUS).replace("\n", "\n,"), "cp1252")),
}


@pytest.mark.parametrize(("suffix", "save"), SAVED.values(), ids=SAVED)
def test_a_frame_is_read_exactly(tmp_path, suffix, save):
    save(tmp_path / f"{START_S}IR{suffix}")
    (frame,) = frames_of(tmp_path)
    assert (frame.time_s, frame.name, frame.flags) == (START_S, f"{START_S}IR", frozenset())
    assert frame.pixels_ck.dtype == np.uint16
    assert frame.pixels_ck.flags.c_contiguous
    assert frame.pixels_ck.flags.writeable
    np.testing.assert_array_equal(frame.pixels_ck, IMAGE)


def huge_file(path):
    with path.open("wb") as file:
        file.write(png_claiming(80, 60))
        file.truncate(17 << 20)


def huge_member(path):
    with zipfile.ZipFile(path, "w") as bundle, bundle.open("frames.npy", "w") as file:
        npy_claiming(file, (10**9, 60, 80))


GREY = (IMAGE >> 8).astype(np.uint8)
REFUSED = {
    "8-bit png": (".png", picture(GREY), "not radiometric.*8-bit"),
    "8-bit pgm": (".pgm", picture(GREY), "not radiometric.*8-bit"),
    "8-bit npy": (".npy", array(GREY), "not radiometric"),
    "8 bits in 16": (".png", picture(GREY.astype(np.uint16) // 4), "not radiometric"),
    "scaled to one": (".npy", array(IMAGE / 65535), "not radiometric"),
    "colour png": (".png", picture(np.dstack([IMAGE] * 3)), "not radiometric.*colour"),
    "colour tiff": (".tif", picture(np.dstack([IMAGE] * 3)), "not radiometric.*colour"),
    "colour npy": (".npy", array(np.dstack([KELVIN] * 3)), "not radiometric.*colour"),
    "jpeg": (".jpg", picture(GREY), "not radiometric"),
    "raw counts": (".png", picture(IMAGE // 8), "not radiometric.*--unit dK"),
    "counts less their minimum": (".pgm", picture((IMAGE - IMAGE.min()) // 4), "not radiometric.*relative"),
    "small counts less their minimum": (
        ".png",
        picture((IMAGE - IMAGE.min()) // 20),
        "not radiometric.*relative",
    ),
    "kelvin less its minimum": (".npy", array(KELVIN - KELVIN.min()), "not radiometric.*relative"),
    "stretched to 16 bits": (
        ".png",
        picture(np.minimum(IMAGE - IMAGE.min(), 2000) * 26),
        "not radiometric.*relative",
    ),
    "counts from one": (".png", picture((IMAGE - IMAGE.min()) // 50 + 1), "not radiometric.*relative"),
    "kelvin less its mean": (".npy", array(KELVIN - KELVIN.mean()), "not radiometric.*relative"),
    "counts less their median": (
        ".npy",
        array((IMAGE - np.median(IMAGE)) // 30),
        "not radiometric.*relative",
    ),
    "8 bits stretched to 16": (".png", picture(GREY * np.uint16(257)), "not radiometric.*8-bit"),
    "packed": (".fits.gz", data(b"\x1f\x8b"), "packed as .gz, which is not read: unpack it"),
    "hdf5, misnamed": (".npz", data(b"\x89HDF\r\n\x1a\n"), "HDF5.*not read"),
    "a line for each pixel": (".csv", text(grid(IMAGE.reshape(-1, 1))), "(?<!damaged: )it is not a grid"),
    "hdf5": (".h5", data(b"\x89HDF\r\n\x1a\n" + bytes(99)), "HDF5.*not read: convert it to 16-bit PNG"),
    "matlab, misnamed": (".png", data(b"MATLAB 5.0 MAT-file"), "a MATLAB file, which is not read"),
    "unknown": (".cptv", data(b"\1\2\3"), r"a \.cptv file, which is not read"),
    "radiometric jpeg": (
        ".jpg",
        data(b"\xff\xd8\xff\xe1\0\x10FLIR\0\1\0\0"),
        "FLIR radiometric JPEG.*export",
    ),
    "compressed fits": (
        ".fits",
        data(fits_unit() + fits_unit(GREY, XTENSION="'BINTABLE'", ZIMAGE="T")),
        "funpack",
    ),
    "dump with a header": (".raw", data(b"head" + IMAGE.tobytes()), "not whole Lepton frames"),
    "huge fits": (".fits", data(fits_unit(SIGNED, NAXIS1=10**6)), "limit is 1024"),
    "huge image": (".png", lambda path: path.write_bytes(png_claiming(60_000, 60_000)), "limit is 1024"),
    "huge pgm": (".pgm", text("P5 50000 50000 65535\n"), "limit is 1024"),
    "huge tiff": (".tif", picture(np.zeros((40, 2000), np.uint16)), "limit is 1024"),
    "huge file": (".png", huge_file, "limit is 16 MiB"),
    "huge stack": (".npz", huge_member, "limit is 1,000,000 frames"),
    "pickle": (".npy", array(np.array([{}])), "pickled"),
    "empty": (".png", text(""), "empty"),
    "not a zip": (".npz", text("hello"), "damaged"),
    "no numbers": (".npy", array(np.full((60, 80), np.nan)), "not numbers"),
    "63 rows of sky": (".png", picture(np.vstack([IMAGE[3:0:-1], IMAGE])), "telemetry"),
    "cut grid": (".csv", text(grid(IMAGE)[:-400]), "line 60 has 14 values"),
    "word in a grid": (".csv", text(grid(IMAGE).replace("45057", "hot")), "'hot' on line 31"),
    "thousands or decimals": (".csv", text(grid(IMAGE / 1000, "{:.3f}", ";")), "--unit cK or --unit C"),
    "frames on top of one another": (".csv", text(grid(np.vstack(STACK))), "5 frames on top"),
    "two stacks": (".npz", lambda path: np.savez(path, a=STACK, b=STACK), "several stacks"),
    "too few times": (".npz", lambda path: np.savez(path, a=STACK, time=TIMES_S[:3]), "5 frames but 3"),
    "relative times": (".npz", lambda path: np.savez(path, a=STACK, t=np.arange(5)), "not a Unix time"),
    "stack without times": (".npy", array(STACK), "give --interval"),
}


@pytest.mark.parametrize(("suffix", "save", "cause"), REFUSED.values(), ids=REFUSED)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, suffix, save, cause):
    save(tmp_path / f"{START_S}{suffix}")
    with pytest.raises(InputError, match=f"{START_S}{suffix}: .*{cause}"):
        frames_of(tmp_path)


def test_a_given_unit_settles_what_the_values_cannot(tmp_path):
    tenths = write_image(tmp_path / f"{START_S}.png", IMAGE // 10)
    np.testing.assert_array_equal(frames_of(tenths, unit="dK")[0].pixels_ck, IMAGE // 10 * 10)
    with pytest.raises(InputError, match="no sky's temperature in K"):
        frames_of(tenths, unit="K")
    (grouped := tmp_path / f"{START_S}.csv").write_text(grid(IMAGE, "{:,}", ";"))
    np.testing.assert_array_equal(frames_of(grouped, unit="cK")[0].pixels_ck, IMAGE)


@pytest.mark.parametrize("missing", ["", "NaN", "#N/A", "#DIV/0!", "0", "-9999", "9.96921e36"])
def test_a_missing_cell_costs_only_that_pixel(tmp_path, caplog, missing):
    (tmp_path / f"{START_S}.csv").write_text(missing + grid(IMAGE)[5:])
    (frame,) = frames_of(tmp_path)
    assert not frame.flags
    assert "lacks 1 of its pixels" in caplog.text
    assert frame.pixels_ck[0, 0] in (IMAGE[0, 1], IMAGE[1, 0])
    np.testing.assert_array_equal(frame.pixels_ck.ravel()[1:], IMAGE.ravel()[1:])


def test_a_zero_in_celsius_is_a_dead_pixel_only_below_all_others(tmp_path):
    for warmer_k, found_ck in (0, [27_315]), (45, [IMAGE[0, 1] + 4500, IMAGE[1, 0] + 4500]):
        values = CELSIUS + warmer_k
        values[0, 0] = 0
        np.save(tmp_path / f"{START_S}.npy", values)
        assert frames_of(tmp_path)[0].pixels_ck[0, 0] in found_ck


def test_an_empty_last_column_is_missing_pixels_and_not_a_margin(tmp_path):
    pd.DataFrame(np.where(np.arange(80) < 79, KELVIN, np.nan)).to_csv(tmp_path / f"{START_S}.csv")
    (frame,) = frames_of(tmp_path)
    np.testing.assert_array_equal(frame.pixels_ck, IMAGE[:, [*range(79), 78]])


def test_a_frame_that_lacks_many_pixels_is_flagged(tmp_path):
    np.save(tmp_path / f"{START_S}.npy", np.where(np.arange(80) < 70, KELVIN, np.nan))
    assert frames_of(tmp_path)[0].flags == {Flag.OBSTRUCTED}


def test_a_table_of_words_given_as_a_frame_is_refused(tmp_path):
    (path := tmp_path / f"{START_S}.csv").write_text(("a1," * 35 + "," * 20 + "\n") * 40)
    with pytest.raises(InputError, match="'a1' on line 2 is not a number"):
        frames_of(path)


def test_a_blank_frame_is_passed_on_flagged(tmp_path):
    write_image(tmp_path / f"{START_S}.png", np.zeros_like(IMAGE))
    assert frames_of(tmp_path)[0].flags == {Flag.OBSTRUCTED}


def test_saved_frames_are_turned_as_the_camera_settings_say(tmp_path):
    write_image(tmp_path / f"{START_S}.png", IMAGE[::-1, ::-1].copy())
    (frame,) = frames_of(tmp_path, replace(SETTINGS, camera=CameraSettings(rotate_deg=180)))
    np.testing.assert_array_equal(frame.pixels_ck, IMAGE)


STACKS = {
    "npy": (".npy", array(STACK)),
    "pylepton": (".npy", array(STACK[..., None])),
    "frames last": (".npy", array(np.moveaxis(STACK, 0, -1))),
    "flat rows": (".npy", array(STACK.reshape(5, -1))),
    "npz with masks": (".npz", lambda path: np.savez_compressed(path, sky=STACK / 100, masks=STACK > 0)),
    "an array a frame": (".npz", lambda path: np.savez(path, *STACK)),
    "fits cube": (".fits", data(fits_unit(STACK.astype(np.int32)))),
    "dump": (".y16", data(STACK.tobytes())),
    "tiff": (".tif", lambda path: cv2.imwritemulti(str(path), list(STACK))),
}


@pytest.mark.parametrize(("suffix", "save"), STACKS.values(), ids=STACKS)
def test_a_stack_is_timed_by_start_and_interval(tmp_path, suffix, save):
    save(tmp_path / f"sky{suffix}")
    frames = frames_of(tmp_path, start_s=START_S, interval_s=2)
    assert [(frame.name, frame.time_s) for frame in frames] == [
        (f"sky_{n}", START_S + 2 * n) for n in range(5)
    ]
    np.testing.assert_array_equal([frame.pixels_ck for frame in frames], STACK)


def test_a_dump_of_four_small_frames_is_told_from_one_large(tmp_path):
    for pixels in (
        STACK[:4],
        cv2.resize(IMAGE, (160, 120))[None],
        np.stack([cv2.resize(IMAGE, (160, 120))] * 2),
    ):
        pixels.tofile(tmp_path / "sky.raw")
        frames = frames_of(tmp_path, start_s=START_S, interval_s=1)
        np.testing.assert_array_equal([frame.pixels_ck for frame in frames], pixels)


@pytest.mark.parametrize("name", ["sky", "20240601_120000"])
def test_a_fits_header_gives_the_time_in_utc(tmp_path, name):
    (tmp_path / f"{name}.fits").write_bytes(fits_unit(KELVIN, **{"DATE-OBS": "'2024-06-01T17:00:00.25'"}))
    assert seconds_of(tmp_path, IN_UTC) == [0.25]


@pytest.mark.parametrize(
    "cards", [{"MJD-OBS": 60_462.708333333}, {"DATE-OBS": "'2024-06-01'", "UT": "'17:00:00'"}]
)
def test_a_counter_in_a_fits_name_matters_only_without_a_time_inside(tmp_path, cards):
    (path := tmp_path / "ir_20240601_0001.fits").write_bytes(fits_unit(KELVIN, **cards))
    assert seconds_of(tmp_path, IN_UTC) == [0]
    path.write_bytes(fits_unit(KELVIN))
    with pytest.raises(InputError, match="a count or a time of day"):
        frames_of(tmp_path, IN_UTC)


def test_a_tcam_video_has_its_own_times_and_unit(tmp_path):
    images = [tcam_image(IMAGE // 10, second, is_tenths=True) for second in (0, 5)]
    (tmp_path / "mov_17_00_00.tmjsn").write_bytes(b"\3".join([*images, b'{"video_info": {"num_frames": 2}}']))
    assert seconds_of(tmp_path, IN_UTC) == [0, 5]
    np.testing.assert_array_equal(frames_of(tmp_path, IN_UTC)[1].pixels_ck, IMAGE // 10 * 10)


def test_a_folder_of_a_format_that_is_not_read_says_which(tmp_path):
    (tmp_path / "frame_1.xyz").write_bytes(b"\0")
    with pytest.raises(InputError, match=r"frame_1\.xyz: it is not read.*convert.*PNG"):
        frames_of(tmp_path)
    (tmp_path / "frames.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    with pytest.raises(InputError, match="HDF5"):
        frames_of(tmp_path)


AS_DATES = (1000 * TIMES_S).astype(np.int64).astype("datetime64[ms]")


@pytest.mark.parametrize(
    "stamps",
    [
        TIMES_S,
        1000 * TIMES_S,
        AS_DATES.astype("datetime64[ns]"),
        np.datetime_as_string(AS_DATES, timezone="UTC"),
    ],
    ids=["seconds", "milliseconds", "datetime64", "text"],
)
def test_a_stack_with_its_own_times_is_put_in_order(tmp_path, stamps):
    np.savez_compressed(tmp_path / "sky.npz", frames=STACK[::-1], timestamps=stamps[::-1])
    assert seconds_of(tmp_path) == [0.5, 15.5, 30.5, 45.5, 60.5]
    first = frames_of(tmp_path)[0]
    assert first.name == "sky_4"
    np.testing.assert_array_equal(first.pixels_ck, STACK[0])


def test_a_stack_that_is_cut_short_keeps_its_whole_frames(tmp_path, caplog):
    np.save(path := tmp_path / f"{START_S}.npy", STACK)
    path.write_bytes(path.read_bytes()[:-10_000])
    assert seconds_of(tmp_path, interval_s=1) == [0, 1, 2]
    assert f"{path}: damaged" in caplog.text


@pytest.mark.parametrize(
    "kind", ["png", "tiff", "bigtiff", "pgm", "npy", "npz", "pandas", "fits", "dump", "tcam"]
)
@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(at=st.integers(-200, 500), junk=st.binary(min_size=1, max_size=8), is_cut=st.booleans())
def test_damage_gives_a_frame_or_a_cause_and_nothing_else(tmp_path, capfd, kind, at, junk, is_cut):
    suffix, save = (SAVED | {"tcam": (".tjsn", data(tcam_image(IMAGE)))})[kind]
    save(path := tmp_path / f"{START_S}{suffix}")
    whole = path.read_bytes()
    at %= len(whole)
    path.write_bytes(whole[:at] + (b"" if is_cut else junk + whole[at + len(junk) :]))
    try:
        outcome = {frame.pixels_ck.dtype.name for frame in frames_of(path, IN_UTC)}
    except InputError as error:
        outcome = {str(error).partition(": ")[0], *["two lines"] * ("\n" in str(error))}
    assert outcome in ({"uint16"}, {str(path)})
    assert capfd.readouterr().err == ""
