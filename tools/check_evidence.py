"""Switch off each rule of the calibration in turn, and print the scores as a Markdown table.

    python -m tools.check_evidence RECORDING... [--rule WORDS]... [--set MODULE.NAME=VALUE]...

The recordings are as `check_masks.py` takes them. Those under an hour also go through its hardships. A rule
that changes no figure on any recording, and fails no test, has no place in the code. `--set` tries another
value for any parameter of `sky/calibration/`, such as `window.HOLD_S=90`, in place of the rules.
"""

import argparse
import importlib
import math
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np

from skyseg_daemon.settings import Settings
from tools.check_masks import GHOST_FRAMES, Examiner, Run, Score, ghost_k, hardships, load

NEVER = 1e9
SHORT_S = 3600
RULES = {
    "The floor's variability": {"variability.LEAST_FRAMES": NEVER},
    "The measured noise": {"variability.NOISE_GAIN": 0},
    "Flat-field jumps": {"variability.JUMP_QUORUM": NEVER},
    "A lasting step": {"estimate.LASTING_JUMP_PCT": NEVER},
    "A new mean step after a cloud": {"variability.NEW_STEP_SIGMAS": NEVER},
    "A small floor counts less": {"evidence.SMALL_FLOOR": 1 / NEVER},
    "The Sun's flux": {"cycle.FLUX_STILLNESS": NEVER},
    "The Sun's clipping": {"evidence.BRIGHT_SUN": 0},
    "An open sky excuses warmth": {"evidence.OPEN_STILLNESS": NEVER},
    "A misled filter": {"evidence.MISLED_CHANCE": 0},
    "Hysteresis": {"estimate.HYSTERESIS": 0},
    "A veil's least warmth": {"estimate.LEAST_VEIL_PCT": -NEVER},
    "Settling": {"cycle.SETTLING_S": 0},
    "Departures": {"cycle.DEPARTURE_PCT": NEVER},
    "Only a firm floor is kept": {"cycle.FIRM_LOG_ODDS": 0},
    "A veil hidden in variability": {"cycle.HIDDEN_PER_VEIL": 0},
    "A veil hidden in warmth": {"cycle.HIDDEN_PER_RISE": 0},
    "Inflation by surprise": {"clear_sky.SURPRISE_SIGMAS": NEVER},
    "Wiped stains in the floor": {"decomposition.PLAIN_STAIN_PCT": NEVER},
    "Column offsets": {"decomposition.COLUMN_PCT": 0},
    "Even columns": {"decomposition.EVEN_COLUMN_PCT": 0},
    "The window's neighbours": {"window.NEIGHBOUR_SPREAD": 1},
    "Glimpses between clouds": {"window.GLIMPSE_PCT": NEVER},
    "Marks that hold": {"window.HOLD_S": NEVER, "window.FIRST_HOLD_S": NEVER},
    "A shorter first hold": {"window.FIRST_HOLD_S": NEVER},
    "Marks that go on drying": {"window.DRYING_SPREAD": 0},
    "Marks under a veil": {"window.DETAIL_STEP_PCT": 0},
}
"""The values that switch each rule off."""


def summarised(score: Score) -> tuple[float, ...]:
    """Return a run's figures. A ghost is looked for at the end of a long run with the Sun in view."""
    sun = score.last[0].sun.position if len(score.last) == GHOST_FRAMES else None
    ghost = ghost_k([scene.excess_k for scene in score.last], sun) if sun else math.nan
    return score.youden_pct, score.unflagged_pct, sum(score.spoilt), len(score.spoilt), ghost


def row(name: str, values: Mapping[str, float], runs: list[tuple[Settings, Run]]) -> str:
    """Score every run with some parameters changed."""
    with ExitStack() as changes:
        for parameter, value in values.items():
            module, _, constant = parameter.rpartition(".")
            owner = importlib.import_module(f"skyseg_daemon.sky.calibration.{module}")
            changes.enter_context(patch.object(owner, constant, value))
        figures = [summarised(Examiner(settings).score(run)) for settings, run in runs]
    youdens, unflagged, spoilt, cloudless, ghosts_k = np.transpose(figures)
    spoilt_pct = 100 * spoilt.sum() / max(cloudless.sum(), 1)
    cells = youdens.mean(), youdens.min(), unflagged.mean(), spoilt_pct, np.fmax.reduce(ghosts_k)
    return f"| {name} | " + " | ".join(f"{cell:.2f}" for cell in cells) + " |"


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("recordings", nargs="+", type=Path)
    parser.add_argument("--rule", action="append", default=[], help="only rules with these words")
    parser.add_argument("--set", action="append", default=[], metavar="MODULE.NAME=VALUE")
    given = parser.parse_args()
    runs = []
    for settings, run in map(load, given.recordings):
        is_short = run[-1][0].time_s - run[0][0].time_s < SHORT_S
        runs += [(settings, each) for _, each in hardships(run)] if is_short else [(settings, run)]
    trials = {name: off for name, off in RULES.items() if any(w in name for w in given.rule or [""])}
    if given.set:
        trials = {text: {text.partition("=")[0]: float(text.partition("=")[2])} for text in given.set}
    print("| Changed | Mean J | Lowest J | Unflagged | Spoilt | Ghost, K |\n|---|--:|--:|--:|--:|--:|")
    for name, values in ({"Nothing": {}} | trials).items():
        print(row(name, values, runs), flush=True)


if __name__ == "__main__":
    main()
