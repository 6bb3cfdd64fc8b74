"""The paper's feature vectors, x1 to x4, each with its neighbourhood."""

import cv2
import numpy as np

from skyseg_daemon.physics.air import MIN_HEIGHT_KM, Air
from skyseg_daemon.segment.flow import Still, speed_px
from skyseg_daemon.segment.model import Anchor, FeatureSet, Recipe, Significance
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.support.arrays import F32, I32, Bools
from skyseg_daemon.support.kernels import kernel

NEIGHBOURHOOD: I32 = np.array(
    [(0, 0), (-1, 0), (0, -1), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, 1), (1, -1)], np.int32
)
"""(dy, dx) of a pixel, its four first-order neighbours, and the four more of second order."""

LEVELS_PER_K = 255 / 97
"""T̄ spreads 97 K, the most by which a cloud can exceed the tropopause, over eight bits."""


def height_km(temp_k: F32, air: Air) -> F32:
    """Return H: how high the air is as cold as this, if it cools at the moist adiabatic rate."""
    height: F32 = np.maximum((air.temp_k - temp_k) / air.lapse_k_per_km, MIN_HEIGHT_KM, dtype=np.float32)
    return height


def normalised(scene: Scene) -> F32:
    """Return T̄: the excess over that of the coldest sky in view, as a whole number from 0 to 255."""
    coldest_k = scene.excess_k.min(where=scene.is_sky, initial=scene.excess_k.max())
    levels: F32 = np.rint((scene.excess_k - coldest_k) * LEVELS_PER_K).clip(0, 255)
    return levels


def _speed(scene: Scene, earlier: Still | None) -> F32:
    return speed_px(earlier, scene.frame.time_s, scene.excess_k)


def plain_planes(features: FeatureSet, scene: Scene, earlier: Still | None) -> list[F32]:
    """Return the images of one pixel's features, as the paper defines them. Only x4 looks back."""
    if features == "x1":
        return [scene.temp_k, height_km(scene.temp_k, scene.air)]
    if features == "x2":
        return [scene.clean_k, height_km(scene.clean_k, scene.air)]
    if features == "x3":
        return [scene.excess_k, height_km(scene.excess_k + float(scene.mean_clear_k), scene.air)]
    return [_speed(scene, earlier), normalised(scene), scene.excess_k]


def _anchored_planes(
    features: FeatureSet, anchor: Anchor, scene: Scene, earlier: Still | None
) -> list[tuple[F32, float]]:
    """Return each image of x3 or x4 less its value for this frame's clear sky, with its neighbours' reach."""
    excess_k = scene.excess_k.clip(0, anchor.ceiling_k)
    if features == "x3":
        km_per_k = 1 / float(scene.air.lapse_k_per_km)
        return [(excess_k, anchor.reach_k), (excess_k * -km_per_k, anchor.reach_k * km_per_k)]
    return [
        (_speed(scene, earlier), np.inf),
        (excess_k * LEVELS_PER_K, anchor.reach_k * LEVELS_PER_K),
        (excess_k, anchor.reach_k),
    ]


def significance(scene: Scene, scale: Significance) -> F32:
    """Return log(1 + ΔT / σ), or 0 where ΔT is negative."""
    return np.asarray(
        cv2.log(_one_plus_ratio(scene.excess_k, scene.error_k, np.float32(scale.least_error_k)))
    )


@kernel
def _one_plus_ratio(excess_k: F32, error_k: F32, least_k: np.float32) -> F32:
    """In NumPy this is six passes over the frame, which take a tenth of the segmenter's time."""
    result = np.empty_like(excess_k)
    for y in range(excess_k.shape[0]):
        for x in range(excess_k.shape[1]):
            ratio = excess_k[y, x] / np.sqrt(error_k[y, x] * error_k[y, x] + least_k * least_k)
            result[y, x] = 1 + ratio if ratio > 0 else 1
    return result


def feature_vectors(recipe: Recipe, scene: Scene, earlier: Still | None = None) -> F32:
    """Return every pixel's vector as a column: its own features, then each neighbour's."""
    if recipe.anchor:
        planes = _anchored_planes(recipe.features, recipe.anchor, scene, earlier)
    elif recipe.significance:
        motion = [_speed(scene, earlier)] if recipe.features == "x4" else []
        planes = [(plane, np.inf) for plane in (*motion, significance(scene, recipe.significance))]
    else:
        planes = [(plane, np.inf) for plane in plain_planes(recipe.features, scene, earlier)]
    if not recipe.neighbours:
        return np.array([plane for plane, _ in planes], np.float32).reshape(recipe.size, -1)
    offsets = NEIGHBOURHOOD[: 1 + 4 * recipe.neighbours]
    by_feature = [_neighbours(plane, scene.is_sky, offsets, reach) for plane, reach in planes]
    return np.stack(by_feature, axis=1, dtype=np.float32).reshape(recipe.size, -1)


def _neighbours(plane: F32, is_sky: Bools, offsets: I32, reach: float) -> F32:
    """Shift one feature by each offset. A pixel stands in for a neighbour that is not sky, or not in view."""
    rows, columns = plane.shape
    padded = np.full((rows + 2, columns + 2), np.nan, np.float32)
    np.copyto(padded[1:-1, 1:-1], plane, where=is_sky)
    shifted = np.array([padded[1 + dy : 1 + dy + rows, 1 + dx : 1 + dx + columns] for dy, dx in offsets])
    return np.where(np.isnan(shifted), plane, shifted.clip(plane - reach, plane + reach))
