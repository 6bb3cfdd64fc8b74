"""Show that a simulated sky reads the same at the camera's own rate as at one frame in 15 s.

    python tools/check_rates.py [--minutes 10]

The simulator renders every frame, so the motion is true and the noise is fresh. Both rates are scored on the
same instants, after the first minute. It exits with 1 if they disagree.
"""

import argparse
from dataclasses import dataclass, replace

import numpy as np

from skyseg_daemon.pipeline import Pipeline
from skyseg_daemon.records import CLEAR, CLOUD, Frame, Result
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.site import Site
from skyseg_daemon.simulate.layers import ALTOCUMULUS, CIRRUS, CUMULUS, VEIL
from skyseg_daemon.simulate.sky import SimulatedSky
from skyseg_daemon.simulate.source import DaytimeClock

SETTINGS = Settings(site=Site(35, -106, 1600))
SKIES = {
    "Cumulus": [CUMULUS],
    "Altocumulus": [ALTOCUMULUS],
    "Cirrus": [CIRRUS],
    "Cumulus under a broken veil": [CUMULUS, replace(VEIL, cover=0.5, toward_deg=150)],
}
SLOW_S, FRAMES_BETWEEN = 15.0, 130
SETTLING_S = 60.0
MOST_J, MOST_HEADING_DEG = 1.0, 2.0
"""How far the rates may differ. The fast one may also give half as many ids again, and one a minute more."""


@dataclass(frozen=True)
class Scores:
    """Of one sky at one rate."""

    j: float
    heading_error_deg: float
    ids_a_minute: float


def score(sky: SimulatedSky, minutes: float, frames_between: int) -> Scores:
    """Run the pipeline with so many frames in each 15 s."""
    pipeline, hits, errors_deg, ids = Pipeline(SETTINGS, load_model()), np.zeros((2, 2)), [], set()
    lowest = sky.clouds[-1]
    for index in range(round(60 * minutes / SLOW_S) * frames_between + 1):
        elapsed_s = index * SLOW_S / frames_between
        time_s = sky.start_s + elapsed_s
        result = pipeline.process(Frame(time_s, sky.image_at(time_s)), sky.weather_at(time_s))
        if elapsed_s < SETTLING_S:
            continue
        ids |= {cloud.id for cloud in result.clouds}
        if index % frames_between == 0:
            hits += count_hits(result, sky.sample_at(time_s).labels)
            errors_deg += [
                abs((at.toward_deg - lowest.toward_deg + 180) % 360 - 180) for at in result.layers[:1]
            ]
    return Scores(
        j=100 * ((hits[:, 0] / hits[:, 1]).sum() - 1),
        heading_error_deg=np.median(errors_deg),
        ids_a_minute=len(ids) / (minutes - SETTLING_S / 60),
    )


def count_hits(result: Result, labels: np.ndarray) -> list[tuple[int, int]]:
    """Return for cloud and for clear sky how many pixels were right, and how many there were."""
    return [((result.mask[labels == kind] == kind).sum(), (labels == kind).sum()) for kind in (CLOUD, CLEAR)]


def main() -> int:
    """Print a row for each sky."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--minutes", type=float, default=10.0)
    minutes, all_agree = parser.parse_args().minutes, True
    print("| Sky | J, 15 s | 0.115 s | Heading error in °, 15 s | 0.115 s | Ids a minute, 15 s | 0.115 s |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for seed, (name, layers) in enumerate(SKIES.items()):
        sky = SimulatedSky(SETTINGS, DaytimeClock(SETTINGS).start_s, layers, seed=seed)
        slow, fast = score(sky, minutes, 1), score(sky, minutes, FRAMES_BETWEEN)
        pairs = zip(vars(slow).values(), vars(fast).values(), strict=True)
        print(f"| {name} |", " | ".join(f"{value:.1f}" for pair in pairs for value in pair), "|", flush=True)
        all_agree &= abs(fast.j - slow.j) <= MOST_J
        all_agree &= abs(fast.heading_error_deg - slow.heading_error_deg) <= MOST_HEADING_DEG
        all_agree &= fast.ids_a_minute <= 1.5 * slow.ids_a_minute + 1
    return 0 if all_agree else 1


if __name__ == "__main__":
    raise SystemExit(main())
