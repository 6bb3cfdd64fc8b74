"""Scores as text for people, and as files for other tools."""

import csv
import io
from collections.abc import Sequence
from datetime import UTC, datetime

import msgspec

from skyseg_daemon.study.samples import SceneSample
from skyseg_daemon.study.scores import Counts
from skyseg_daemon.study.table import OtherMethod, Summary, Trial, as_markdown, percent

SCORES_VERSION = 1
_MEASURES = {
    "J": "youden",
    "Jaccard": "jaccard",
    "F1": "f1",
    "Sensitivity": "sensitivity",
    "Specificity": "specificity",
}
IMAGE_COLUMNS = ("model", "image", "time", *map(str.lower, _MEASURES), "time_ms", "cloud_share")
ROC_COLUMNS = ("model", "threshold", "false_positive_rate", "true_positive_rate")


def describe_split(train: Sequence[SceneSample], test: Sequence[SceneSample]) -> str:
    """Say which images train and which test."""

    def span(samples: Sequence[SceneSample]) -> str:
        first, last = (datetime.fromtimestamp(samples[end].time_s, UTC) for end in (0, -1))
        return f"{len(samples)} images, {first:%Y-%m-%d %H:%M:%S} to {last:%Y-%m-%d %H:%M:%S} UTC"

    return f"Training: {span(train)}\nTest: {span(test)}\n"


def describe_classes(pooled: Counts) -> str:
    """Say how much of each class there is to be found."""
    shares = f"{100 * pooled.cloud_share:.1f} % cloud, {100 * (1 - pooled.cloud_share):.1f} % clear"
    return f"Scored pixels: {pooled.cloud + pooled.clear}, {shares}\n"


def describe(trial: Trial | OtherMethod) -> str:
    """Lay out one method's scores."""
    scores, area = trial.scores, trial.scores.roc_area
    lines = [str(trial), f"{f'Images: {len(scores.images)}':<16}{'per image, %':>13}{'pooled, %':>11}"]
    for title, measure in _MEASURES.items():
        lines.append(
            f"{title:<16}{100 * scores.mean(measure):13.2f}{100 * getattr(scores.pooled, measure):11.2f}"
        )
    lines.append(f"{'ROC area':<16}{'-' if area is None else f'{100 * area:.2f}':>24}")
    if scores.cost_ms is not None:
        lines.append(f"Time per frame: {scores.cost_ms:.2f} ms")
    return "\n".join(lines) + "\n"


def table_files(trials: Sequence[Trial]) -> dict[str, bytes]:
    """Return the paper's table as Markdown and as CSV, by file name."""
    rows = [msgspec.structs.astuple(trial.summary()) for trial in trials]
    return {
        "table.md": as_markdown(trials).encode(),
        "table.csv": _csv(Summary.__struct_encode_fields__, rows),
    }


def score_files(trials: Sequence[Trial | OtherMethod]) -> dict[str, bytes]:
    """Return the summaries, each image's scores and the ROC curves, by file name."""
    images: list[Sequence[object]] = []
    points: list[Sequence[object]] = []
    for trial in trials:
        for image in trial.scores.images:
            shares = (percent(getattr(image.counts, measure)) for measure in _MEASURES.values())
            cost_ms = image.cost_ms and round(image.cost_ms, 3)
            images.append(
                (trial.name, image.name, image.time_s, *shares, cost_ms, percent(image.counts.cloud_share))
            )
        if (curve := trial.scores.roc()) is not None:
            points += [
                (trial.name, 256 - step, *rates) for step, rates in enumerate(curve.round(6).T.tolist())
            ]
    summaries = {"version": SCORES_VERSION, "models": [trial.summary() for trial in trials]}
    return {
        "scores.json": msgspec.json.format(msgspec.json.encode(summaries)) + b"\n",
        "images.csv": _csv(IMAGE_COLUMNS, images),
        "roc.csv": _csv(ROC_COLUMNS, points),
    }


def _csv(header: Sequence[str], rows: Sequence[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue().encode(errors="replace")
