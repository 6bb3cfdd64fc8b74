"""The operator can state a skyline, or paint out a mast."""

import json

import cv2
import msgspec
import numpy as np
import pytest

from skyseg_daemon.errors import InputError
from skyseg_daemon.physics.geometry import Lens, View
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.surroundings import read_surroundings
from skyseg_daemon.sky.stated import stated_sky

LENS = Lens((60, 80), 51)
HILL = [(-180, 0), (-90, 5.5), (0, 30), (90, 2), (180, 0)]
ROWS = "".join(
    f"{azimuth:.1f}\t\t{height:.1f}\t\t-180.0\t\t0.0\t\t-180.0\t\t0.0\r\n" for azimuth, height in HILL
)
CSV = (
    "Latitude (deg.): 45.000\r\nLongitude (deg.): 8.000\r\n\r\n"
    f"A\t\tH_hor\t\tA_sun(w)\tH_sun(w)\tA_sun(s)\tH_sun(s)\r\n{ROWS}\r\n"
    "A: Azimuth (0 = S, 90 = W, -90 = E) (degree)\r\nH_hor: Horizon height (degree)\r\n"
)


def settings_with(folder, **sections):
    return msgspec.convert(
        read_surroundings({"site": {"latitude": 40, "longitude": 0}} | sections, folder), Settings
    )


def is_sky(settings, azimuth_deg, elevation_deg):
    return stated_sky(settings, View(LENS, elevation_deg, azimuth_deg))[30, 40]


@pytest.mark.parametrize("order", [1, -1], ids=["clockwise", "anticlockwise"])
@pytest.mark.parametrize("turn_deg", [0, 215], ids=["south-east", "across north"])
def test_points_are_joined_and_the_rest_of_the_circle_is_open(tmp_path, order, turn_deg):
    points = [[str(azimuth + turn_deg), str(height)] for azimuth, height in [(120, 20), (150, 40), (180, 24)]]
    settings = settings_with(tmp_path, mount={"skyline": points[::order]})
    for azimuth_deg, top_deg in (135, 30), (150, 40), (165, 32), (100, 10), (300, 10):
        assert is_sky(settings, azimuth_deg + turn_deg, top_deg + 1.5)
        assert not is_sky(settings, azimuth_deg + turn_deg, top_deg - 1.5)


def test_a_wall_has_upright_sides_and_a_circle_closes(tmp_path):
    wall = settings_with(tmp_path, mount={"skyline": [[120, 0], [120, 40], [150, 40], [150, 0]]})
    assert [is_sky(wall, azimuth_deg, 35) for azimuth_deg in (118, 122, 148, 152)] == [
        True,
        False,
        False,
        True,
    ]
    bowl = settings_with(tmp_path, mount={"skyline": [[0, 30], [120, 30], [240, 30]]})
    assert not is_sky(bowl, 300, 25)


@pytest.mark.parametrize(
    "text",
    [
        CSV,
        CSV.replace("\t\t", ";").replace("\t", ";").replace(".", ","),
        CSV.replace("\t\t", ",").replace("\t", ","),
        ROWS,
        json.dumps({"outputs": {"horizon_profile": [{"A": a, "H_hor": h} for a, h in HILL]}}),
        "0\n5.5\n30\n2\n",
    ],
    ids=["csv", "German spreadsheet", "commas", "basic", "json", "elevations"],
)
def test_a_horizon_of_pvgis_has_its_azimuths_from_south(tmp_path, text):
    (tmp_path / "horizon.csv").write_text(text)
    points = settings_with(tmp_path, mount={"skyline": "horizon.csv"}).mount.skyline
    assert points[:4] == ((0, 0), (90, 5.5), (180, 30), (270, 2))


@pytest.mark.parametrize(
    ("section", "content", "cause"),
    [
        ({"mount": {"skyline": "file"}}, b"120 8\n150 22\n", "mount.skyline: .*file: neither a horizon"),
        ({"mount": {"skyline": "file"}}, b'{"outputs": {}}', "horizon_profile"),
        ({"mount": {"skyline": "file"}}, b"A H_hor\n-180 n/a\n", "is not an azimuth and an elevation"),
        ({"mount": {"skyline": "absent"}}, b"", "absent: no such file"),
        ({"mount": {"skyline": [[8, 120], [22, 150]]}}, b"", r"\[8, 120\] is not an azimuth"),
        ({"mount": {"skyline": [[120, 8]]}}, b"", "at least two points"),
        ({"camera": {"ignore": "file"}}, b"", "camera.ignore: .*file: this is no picture"),
        ({"camera": {"ignore": "file"}}, cv2.imencode(".png", np.full((6, 8), 9, np.uint8))[1], "no sky"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, section, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        settings_with(tmp_path, **section)


@pytest.mark.parametrize(
    ("sky", "paint"), [(0, 255), (0, 1), ((0, 0, 0), (0, 0, 200)), ((255, 255, 255, 0), (0, 0, 255, 255))]
)
def test_what_is_painted_is_ignored(tmp_path, sky, paint):
    picture = np.full((60, 80, np.size(sky)), sky, np.uint8)
    picture[20:, 10:14] = paint
    cv2.imwrite(str(tmp_path / "mast.png"), picture)
    settings = settings_with(tmp_path, camera={"ignore": "mast.png"})
    may_be_sky = stated_sky(settings, View(LENS, 60, 0))
    assert not may_be_sky[20:, 10:14].any()
    assert (~may_be_sky).sum() == 160
    with pytest.raises(InputError, match="80×60 pixels, and the frames are 160×120"):
        stated_sky(settings, View(Lens((120, 160), 51), 60, 0))
