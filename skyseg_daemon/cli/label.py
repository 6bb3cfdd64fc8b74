"""Pick varied frames from a recording, and write for each a picture to judge and a draft mask to correct.

In a draft, black is clear sky, white is cloud, and mid-grey is left out of the scores. Correct it in
any paint program, and keep its size and name. A draft that has been corrected is never replaced.

  skyseg label recordings/june --out drawn --frames 12
  skyseg train recordings/june --labels drawn --out roof.json
  skyseg evaluate recordings/june --labels drawn
"""

import argparse
import shlex
import sys
from pathlib import Path

from skyseg_daemon.cli.options import whole_number
from skyseg_daemon.cli.progress import progress, show_warnings
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.segment.segmenter import Segmenter
from skyseg_daemon.study.drafts import PICTURE_ENDING, check_folder, write_drafts
from skyseg_daemon.study.labels import Legend
from skyseg_daemon.study.picking import FRAMES, pick
from skyseg_daemon.study.samples import Excerpt, Recordings
from skyseg_daemon.support.extras import require


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("recording", type=Path, metavar="RECORDING", help="a recording, as `skyseg replay` reads it")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the pictures and drafts")
    add("--frames", type=whole_number(1), default=FRAMES, metavar="N", help="(default: %(default)s)")
    add("--config", type=Path, metavar="FILE", help="settings (default: the site.yaml beside the frames)")
    add("--model", type=Path, metavar="MODEL", help="makes the drafts (default: the settings')")


def run(args: argparse.Namespace) -> int:
    """Write the drafts, and say what to do with them."""
    show_warnings()
    require("matplotlib", "study")
    from skyseg_daemon.study.figures import draw_for_labelling

    check_folder(args.out)
    recordings = Recordings([Excerpt(args.recording)], args.config, None, Legend())
    segmenter = Segmenter(load_model(args.model or recordings.model_file()))
    with progress("Preprocessing") as advance:
        samples = pick(recordings.samples(advance), args.frames)
    drafts = {}
    for sample in samples:
        mask = segmenter.classify(sample.scene, sample.earlier).mask
        drafts[sample.scene.frame.name] = mask, draw_for_labelling(sample, mask)
    corrected = write_drafts(args.out, drafts, args.recording, args.config)
    kept = f", and kept {len(corrected)} that have been corrected" if corrected else ""
    sys.stdout.write(
        f"Wrote {len(drafts) - len(corrected)} drafts in {args.out}{kept}.\n"
        f"Look at each NAME{PICTURE_ENDING}, and correct NAME.png: black is clear, white is cloud, and grey "
        f"(128) is left out. Then:\n\n  skyseg evaluate {shlex.quote(str(args.out))}\n"
    )
    return 0
