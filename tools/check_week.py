"""Run the pipeline through simulated weeks, and print each day's J as a Markdown table.

    python -m tools.check_week [SEED ...] [--interval SECONDS] [--jobs N]

A seed chooses the site, the season, the camera and the clouds. Every week has nights, a front on its fourth
day, and a window that gets dirty on the second day and is cleaned on the sixth. One mount in three is fixed,
and watches the nights too. The first ten minutes of the week are not scored. Beside each day's J stands the
share of its frames that are over 5 % wrong with no flag of doubt.
"""

import argparse
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from skyseg_daemon.physics.air import ZERO_CELSIUS_K
from skyseg_daemon.physics.climate import usual_temp_k
from skyseg_daemon.physics.ephemeris import sun_position_deg
from skyseg_daemon.settings import Mount, Settings, Site
from skyseg_daemon.simulate import layers
from skyseg_daemon.simulate.imager import Camera
from skyseg_daemon.simulate.sky import Climate, Front, Sample, SimulatedSky
from tools.check_masks import Examiner

GOOD_PCT, UNFLAGGED_PCT = 95, 5
DAY_S, DAYS = 86400, 7
YEAR_BEGINS_S = 1798761600
KINDS = layers.CUMULUS, layers.ALTOCUMULUS, layers.STRATOCUMULUS, layers.CIRRUS, layers.VEIL, layers.OVERCAST


def week_of(seed: int) -> SimulatedSky:
    """Return a week's sky, from local midnight."""
    rng = np.random.default_rng([seed, 9])
    uniform = rng.uniform
    site = Site(uniform(-45, 50), uniform(-180, 180), uniform(0, 45) ** 2)
    mount = Mount(type="fixed", elevation_deg=uniform(45, 90), azimuth_deg=uniform(0, 360))
    start_s = round(YEAR_BEGINS_S + DAY_S * (rng.integers(365) - site.longitude / 360))
    air_c = usual_temp_k(site, site.altitude_m, start_s) - ZERO_CELSIUS_K + uniform(-6, 6)
    front = Front(
        at_s=uniform(3.2, 3.7) * DAY_S,
        warming_k=uniform(-10, 6),
        moistening_k=uniform(-9, 3),
        haze=uniform(-0.2, 0.2),
    )
    climate = Climate(
        air_temp_c=air_c, dew_point_c=min(air_c - uniform(2, 16), 22), haze=uniform(0.8, 1.2), front=front
    )
    camera = replace(
        Camera.drawn(seed, stains=5, cleaned_at_s=uniform(5.3, 5.6) * DAY_S),
        stained_at_s=uniform(1, 1.6) * DAY_S,
        arc=rng.choice([0, 0.12]),
    )
    clouds = [
        replace(
            kind,
            cover=tuple(_spells(rng, kind.cover)),
            toward_deg=uniform(0, 360),
            speed_m_s=kind.speed_m_s * uniform(0.6, 1.4),
        )
        for kind in KINDS
    ]
    settings = Settings(site=site, mount=mount if seed % 3 == 2 else Mount())
    return SimulatedSky(settings, start_s, clouds, climate=climate, camera=camera, seed=seed)


def _spells(rng: np.random.Generator, cover: float) -> Iterator[tuple[float, float]]:
    """Yield a layer's cover through the week: it is there a sixth of the time, for hours on end."""
    time_s = 0.0
    while time_s < DAYS * DAY_S:
        share, lasts_s = cover * (rng.random() < 1 / 6), rng.uniform(1, 5) * 3600
        yield from ((time_s, share), (time_s + lasts_s, share))
        time_s += lasts_s + rng.uniform(600, 2400)


def day_of(sky: SimulatedSky, day: int, interval_s: float) -> Iterator[Sample]:
    """Yield the samples of one day, leaving out a tracker's night."""
    site, mount = sky.settings.site, sky.settings.mount
    for time_s in np.arange(day * DAY_S, (day + 1) * DAY_S, interval_s) + float(sky.start_s):
        if mount.type == "fixed" or sun_position_deg(site, time_s)[0] >= mount.min_sun_elevation_deg:
            yield sky.sample_at(float(time_s))


def score_week(seed: int, interval_s: float) -> list[tuple[float, float]]:
    """Return each day's J, and its share of frames that are wrong without a flag, both in per cent."""
    sky = week_of(seed)
    examiner = Examiner(sky.settings)
    days = (
        ((each.frame, each.weather, each.labels) for each in day_of(sky, day, interval_s))
        for day in range(DAYS)
    )
    return [(score.youden_pct, score.unflagged_pct) for score in map(examiner.score, days)]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seeds", nargs="*", type=int, default=range(400, 412))
    parser.add_argument("--interval", type=float, default=15, help="seconds between frames")
    parser.add_argument("--jobs", type=int, help="weeks at a time; by default, one for each core")
    given = parser.parse_args()
    print("| Seed | Mount | " + " | ".join(f"Day {day + 1}" for day in range(DAYS)) + " |")
    print("|--:|---|" + "--:|" * DAYS)
    every_day = []
    with ProcessPoolExecutor(given.jobs) as pool:
        weeks = pool.map(partial(score_week, interval_s=given.interval), given.seeds)
        for seed, days in zip(given.seeds, weeks, strict=True):
            cells = " | ".join(f"{youden:.1f} ({unflagged:.1f})" for youden, unflagged in days)
            print(f"| {seed} | {week_of(seed).settings.mount.type} | {cells} |", flush=True)
            every_day += days
    youdens, unflagged = np.transpose(every_day)
    lowest, tenth, median = np.percentile(youdens, [0, 10, 50])
    print(f"\nJ: median {median:.1f}, tenth percentile {tenth:.1f}, lowest {lowest:.1f}.")
    print(f"Days under {GOOD_PCT}: {np.sum(youdens < GOOD_PCT)} of {len(every_day)}.")
    too_many = np.sum(unflagged > UNFLAGGED_PCT)
    print(f"Days over {UNFLAGGED_PCT} % unflagged: {too_many}. The most is {unflagged.max():.1f} %.")


if __name__ == "__main__":
    main()
