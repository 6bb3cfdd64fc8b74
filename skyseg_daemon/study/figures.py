"""The paper's figures, the ROC curve and the pictures to label from, as PNG bytes. They need Matplotlib."""

import io
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from skyseg_daemon.records import CLOUD, NOT_SKY
from skyseg_daemon.segment.features import plain_planes
from skyseg_daemon.segment.segmenter import Segmenter
from skyseg_daemon.study.drafts import PICTURE_MARK
from skyseg_daemon.study.files import FIGURE_MARK
from skyseg_daemon.study.labels import IGNORED
from skyseg_daemon.study.samples import SceneSample
from skyseg_daemon.study.scores import Counts
from skyseg_daemon.study.table import TITLES, Trial
from skyseg_daemon.support.arrays import U8

_FEATURE_ROWS = (("ΔT, K", "inferno"), ("H″, km", "viridis_r"), ("T̄", "gray"), ("|v|, px in 15 s", "magma"))
_LEAST_SPAN_K = 5.0
"""A narrower scale would make a clear sky's noise look like cloud."""
_PAINTS = {
    "clear": "#27496d",
    "cloud": "#f4f4f4",
    "not scored": "#9a9a9a",
    "false cloud": "#d55e00",
    "missed cloud": "#f0c808",
}


def figure_files(samples: Sequence[SceneSample], trials: Sequence[Trial]) -> dict[str, bytes]:
    """Return each figure, by its file's name."""
    return {
        "features.png": _draw_features(samples),
        "masks.png": _draw_masks(samples, trials),
        "roc.png": _draw_roc(trials),
    }


def draw_for_labelling(sample: SceneSample, draft: U8) -> bytes:
    """Draw a frame as the camera saw it, then its excess, then that with the draft's outline.

    The first owes nothing to skyseg's clear sky, so a person can see where that is wrong.
    """
    scene, figure = sample.scene, Figure(figsize=(19, 5.6), layout="constrained")
    seen, excess, drafted = figure.subplots(1, 3)
    when = datetime.fromtimestamp(sample.time_s, UTC)
    doubts = ", ".join(sorted(scene.flags)).replace("_", " ")
    figure.suptitle(f"{scene.frame.name}    {when:%Y-%m-%d %H:%M:%S} UTC    {doubts}", parse_math=False)

    temp_k = scene.frame.pixels_ck / 100
    low_k, high_k = np.percentile(temp_k[scene.is_sky], (0.5, 98))  # The Sun is far off any useful scale.
    picture = seen.imshow(temp_k, "gray", vmin=low_k, vmax=max(high_k, low_k + _LEAST_SPAN_K))
    figure.colorbar(picture, shrink=0.8)
    seen.set_title("Apparent temperature, K")

    excess_k = np.where(scene.is_sky, scene.excess_k, np.nan)
    norm = PowerNorm(0.6, 0, max(float(np.nanpercentile(excess_k, 99)), _LEAST_SPAN_K), clip=True)
    for axes, title in (
        (excess, "Above the clear sky, K"),
        (drafted, "The draft: cloud is within the outline"),
    ):
        picture = axes.imshow(excess_k, "Blues_r", norm=norm)
        axes.set(title=title, facecolor=_PAINTS["not scored"])
    figure.colorbar(picture, ax=excess, shrink=0.8)
    is_cloud = np.pad(draft == CLOUD, 1).repeat(4, axis=0).repeat(4, axis=1)  # So that it follows the pixels.
    if is_cloud.any():
        extent = (-1.5, draft.shape[1] + 0.5, -1.5, draft.shape[0] + 0.5)
        drafted.contour(is_cloud, [0.5], colors=_PAINTS["false cloud"], origin="lower", extent=extent)
        drafted.set(xlim=seen.get_xlim(), ylim=seen.get_ylim())
    return _png(figure, PICTURE_MARK)


def _draw_features(samples: Sequence[SceneSample]) -> bytes:
    """Figure 1: a column for each frame, and a row for each of ΔT, H″, T̄ and |v|."""
    figure = Figure(figsize=(3.3 * len(samples), 8), layout="constrained")
    grid = figure.subplots(
        len(_FEATURE_ROWS), len(samples), squeeze=False, subplot_kw={"xticks": [], "yticks": []}
    )
    for column, sample in zip(grid.T, samples, strict=True):
        speed, levels, _ = plain_planes("x4", sample.scene, sample.earlier)
        planes = *plain_planes("x3", sample.scene, None), levels, speed
        column[0].set_title(sample.name, fontsize=10)
        for axes, plane, (label, colours) in zip(column, planes, _FEATURE_ROWS, strict=True):
            figure.colorbar(
                axes.imshow(
                    np.where(sample.scene.is_sky, plane, np.nan), cmap=colours, interpolation="nearest"
                ),
                label=label,
            )
    return _png(figure)


def _draw_masks(samples: Sequence[SceneSample], trials: Sequence[Trial]) -> bytes:
    """Figure 2: a column for each frame, and a row for its label and for each model's mask."""
    figure = Figure(figsize=(2.9 * len(samples) + 0.4, 2.3 * len(trials) + 2.7), layout="constrained")
    grid = figure.subplots(
        1 + len(trials), len(samples), squeeze=False, subplot_kw={"xticks": [], "yticks": []}
    )
    style = {
        "cmap": ListedColormap(list(_PAINTS.values())),
        "interpolation": "nearest",
        "vmin": -0.5,
        "vmax": len(_PAINTS) - 0.5,
    }
    for column, sample in zip(grid.T, samples, strict=True):
        assert sample.label is not None
        column[0].imshow(_paints(sample.label, sample.label), **style)
        column[0].set_title(sample.name, fontsize=10)
        for axes, trial in zip(column[1:], trials, strict=True):
            mask = Segmenter(trial.model).classify(sample.scene, sample.earlier).mask
            counts = Counts.of(sample.label, mask)
            axes.imshow(_paints(sample.label, mask), **style)
            axes.set_title(
                f"J {counts.youden:.1%}   JI {counts.jaccard:.1%}   F1 {counts.f1:.1%}", fontsize=9
            )
    for axes, title in zip(grid[:, 0], ["Label", *map(_title, trials)], strict=True):
        axes.set_ylabel(title)
    keys = [Patch(facecolor=colour, edgecolor="black", label=name) for name, colour in _PAINTS.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=2 * len(samples), frameon=False)
    return _png(figure)


def _draw_roc(trials: Sequence[Trial]) -> bytes:
    """Draw each model's ROC curve, with a dot where its masks lie."""
    figure = Figure(figsize=(5, 5), layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "1 − specificity", "ylabel": "Sensitivity"})
    axes.plot([0, 1], [0, 1], ":", color="grey", label="Chance")
    for trial in trials:
        if (curve := trial.scores.roc()) is not None:
            (line,) = axes.plot(*curve, label=f"{_title(trial)}: area {trial.scores.roc_area:.4f}")
            pooled = trial.scores.pooled
            axes.plot(1 - pooled.specificity, pooled.sensitivity, "o", color=line.get_color())
    axes.legend(loc="lower right")
    return _png(figure)


def _title(trial: Trial) -> str:
    recipe = trial.model.recipe
    return f"{TITLES[recipe.method]}, {recipe.features}"


def _paints(label: U8, mask: U8) -> U8:
    """Return each pixel's place in `_PAINTS`."""
    wrong = (label != IGNORED) & (label != mask)
    cases = [wrong & (label == CLOUD), wrong, mask == NOT_SKY, mask == CLOUD]
    return np.select(cases, [4, 3, 2, 1]).astype(np.uint8)


def _png(figure: Figure, mark: str = FIGURE_MARK) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=80, metadata={"Software": mark}, pil_kwargs={"optimize": True})
    return content.getvalue()
