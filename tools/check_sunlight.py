"""Score the irradiance and its forecast against a pyranometer, for the tables in docs/sunlight.md.

Each recording is replayed from a first start. Its forecasts are scored by skyseg's own self-score: with the
camera, and by the irradiance's own past alone. Its first ten minutes count too. A folder with an
irradiance.csv has no frames, and is as `fit_forecast.py` takes it.

    python -m tools.check_sunlight FOLDER... [--simulated COUNT]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from skyseg_daemon.pipeline import Pipeline
from skyseg_daemon.recordings.archive import find_settings, open_archive
from skyseg_daemon.records import Score
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.simulate.recording import sample_files
from skyseg_daemon.sunlight.model import shipped_weights
from skyseg_daemon.sunlight.verification import LEADS
from tools.fit_forecast import Site, percents, read_recording, read_table, scores_of

FIRST_SEED = 1000  # Nothing was fitted to these skies.
SIMULATED_FRAMES = 480
RAMP_LEADS = "120", "300", "900"


def camera_alone(folder: Path) -> tuple[float, float, list[float]]:
    """Return the correlation of the camera's index with the true one, its RMSE, and the shares in band."""
    settings, rows, bands = find_settings(folder), [], {}
    pipeline, measured = Pipeline(settings, load_model(None)), {}
    for shot in open_archive(folder, settings):
        result = pipeline.process(shot.frame, shot.weather)
        if result and (light := result.irradiance) and shot.pyranometer:
            rows.append((light.ghi_w_m2, shot.pyranometer.ghi_w_m2, light.clear_ghi_w_m2))
            time_s = round(shot.frame.time_s)
            measured[time_s], bands[time_s] = shot.pyranometer.ghi_w_m2, light.forecast
    camera, true, clear = np.transpose(rows)
    in_band = [
        np.mean(
            [
                band[lead].p10_w_m2 <= measured[time_s + int(lead)] <= band[lead].p90_w_m2
                for time_s, band in bands.items()
                if time_s + int(lead) in measured
            ]
        )
        for lead in LEADS
    ]
    return np.corrcoef(camera / clear, true / clear)[0, 1], np.sqrt(np.mean((camera - true) ** 2)), in_band


def simulated(number: int) -> Site:
    """Return two hours from `skyseg simulate`."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in sample_files(SIMULATED_FRAMES, FIRST_SEED + number):
            (path := Path(folder, name)).parent.mkdir(exist_ok=True)
            path.write_bytes(content)
        return read_recording(Path(folder))


def print_tables(table: dict[str, dict[str, Score]]) -> None:
    """Print the skills at every lead, and the warnings of drops at some."""
    print("| Sky | Skill, % | Drop skill, % | Rise skill, % | In band, % |\n|---|---|---|---|---|")
    for name, scores in table.items():
        leads = scores.values()
        columns = zip(
            *((each.skill, each.drop.skill, each.rise.skill, each.in_band) for each in leads), strict=True
        )
        print(f"| {name} |", " | ".join(map(percents, columns)), "|")
    print("\n| Sky | Lead, s | Followed by a drop | Warned of | False warnings |\n|---|---|---|---|---|")
    for name, scores in table.items():
        for lead in RAMP_LEADS:
            drop = scores[lead].drop
            print(f"| {name} | {lead} | {drop.ramps} | {drop.announced} | {drop.warnings - drop.announced} |")


def main() -> None:
    """Print the tables, and how good the camera is with no pyranometer."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, metavar="FOLDER")
    parser.add_argument("--simulated", type=int, default=0, metavar="COUNT", help="also run simulated skies")
    args = parser.parse_args()
    if not args.folders and args.simulated < 1:
        parser.error("give folders that have a pyranometer, or --simulated COUNT")
    recordings = [folder for folder in args.folders if not (folder / "irradiance.csv").exists()]
    groups = {
        each.name: [read_recording(each) if each in recordings else read_table(each)] for each in args.folders
    }
    if args.simulated > 0:
        groups["simulated"] = [simulated(number) for number in range(args.simulated)]
    table = {}
    for name, sites in groups.items():
        table[name] = scores_of(sites, shipped_weights())
        if any(each.camera for each in sites[0].situations):
            table[f"{name}, past alone"] = scores_of([site.blinded() for site in sites], shipped_weights())
    print_tables(table)
    for folder in recordings:
        correlation, rmse_w_m2, in_band = camera_alone(folder)
        print(
            f"\n{folder.name}, camera alone: r {correlation:.2f}, RMSE {rmse_w_m2:.0f} W/m²,",
            f"in band {percents(in_band)} %",
        )


if __name__ == "__main__":
    main()
