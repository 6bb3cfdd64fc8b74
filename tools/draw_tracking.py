"""Draw the picture in docs/tracking.md: a simulated sky's excess, its records and its grades.

python tools/draw_tracking.py docs/images/tracking.png
"""

import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from skyseg_daemon.pipeline import Pipeline
from skyseg_daemon.records import Result
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.site import Site
from skyseg_daemon.simulate.layers import CUMULUS, VEIL
from skyseg_daemon.simulate.sky import SimulatedSky
from skyseg_daemon.simulate.source import DaytimeClock

SETTINGS = Settings(site=Site(35, -106, 1600))
LAYERS = [
    replace(CUMULUS, cover=0.2, size_m=700, softness=2.2),
    replace(VEIL, cover=((600, 0), (1200, 0.8)), toward_deg=160, size_m=4000, thickness=0.6, softness=2),
]
FRAMES = 110
ARROW_S = 30
GRADE_COLOURS = ["#2f6db5", "#8fb4de", "#d5e0ec", "#b5b5b5", "#808080", "#444444"]


def draw_records(axes: Axes, result: Result) -> None:
    """Colour each record, with its id and an arrow for its motion."""
    picture = np.zeros((*result.labels.shape, 3))
    for cloud in result.clouds:
        picture[result.labels == cloud.label] = 0.4 if cloud.veil else plt.cm.Set3(cloud.label % 12)[:3]
        if cloud.area_px > 30 and cloud.centroid[1] < len(picture) - 5:
            x, y = cloud.centroid
            name, colour = ("veil", "white") if cloud.veil else (cloud.id, "black")
            axes.text(x, y, name, color=colour, ha="right", va="bottom")
            if cloud.velocity_px_s:
                axes.arrow(x, y, *np.multiply(cloud.velocity_px_s, ARROW_S), color="crimson", head_width=1)
    axes.imshow(picture)


def main() -> None:
    """Run the sky, and draw its last frame."""
    pipeline = Pipeline(SETTINGS, load_model())
    sky = SimulatedSky(SETTINGS, DaytimeClock(SETTINGS).start_s, LAYERS, seed=2)
    *_, result = (pipeline.process(sample.frame, sample.weather) for sample in sky.samples(FRAMES))
    figure, (excess, records, grades) = plt.subplots(1, 3, figsize=(12, 3.3), layout="constrained")
    figure.colorbar(excess.imshow(result.excess_k, cmap="bone", vmin=0), shrink=0.8)
    draw_records(records, result)
    graded = grades.imshow(result.grade, cmap=ListedColormap(GRADE_COLOURS), vmin=-0.5, vmax=5.5)
    figure.colorbar(graded, shrink=0.8, ticks=range(6))
    titles = "Excess, K", f"Records, and their motion in {ARROW_S} s", "Grades"
    for axes, title in zip((excess, records, grades), titles, strict=True):
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(sys.argv[1], dpi=90)


if __name__ == "__main__":
    main()
