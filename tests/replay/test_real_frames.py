"""A real day, where it is present: replay looks at nothing later, and the export holds its masks."""

import shutil

import numpy as np
import xarray as xr

from tests.replay.outputs import masks_in, results_in, run


def test_the_first_half_exported_has_the_masks_and_forecasts_of_the_whole_replayed(shared, tmp_path):
    day, half = shared / "recordings" / "real-cloudy", tmp_path / "half"
    frames = sorted((day / "infrared").iterdir())[:450]
    (half / "infrared").mkdir(parents=True)
    for frame in frames:
        shutil.copy(frame, half / "infrared")
    (table,) = (day / "weather_station").iterdir()
    header, *rows = table.read_text().splitlines()
    last_s = int(frames[-1].name[:10])
    earlier = [row for row in rows if float(row.partition(",")[0]) <= last_s]
    (half / "weather.csv").write_text("\n".join([header, *earlier]))

    assert run("replay", day, "--out", tmp_path / "out") == 0
    assert run("export", half, "--config", day / "site.yaml", "--out", tmp_path / "half.nc") == 0
    masks = list(masks_in(tmp_path / "out").values())
    assert len(masks) == 900
    with xr.open_dataset(tmp_path / "half.nc") as sky:
        assert [mask.tobytes() for mask in sky["mask"].values] == masks[:450]
        for lead in "30", "300":
            whole = [
                line["irradiance"]["forecast"][lead]["ghi_w_m2"] for line in results_in(tmp_path / "out")
            ]
            assert sky[f"ghi_forecast_{lead}s"].values.tolist() == np.float32(whole[:450]).tolist()
