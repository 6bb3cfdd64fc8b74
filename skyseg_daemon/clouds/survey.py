"""The slow work of tracking: divide the cloud, follow it, and find its motion, height and way to the Sun."""

import math
from collections.abc import Iterator

import numpy as np
from msgspec import Struct

from skyseg_daemon.clouds.cover import Cover, CoverForecaster
from skyseg_daemon.clouds.height import (
    HeightFilter,
    Sighting,
    filtered,
    held_to_layer,
    layer_sighting,
    sight_heights,
)
from skyseg_daemon.clouds.identity import Detections, Identities, Track
from skyseg_daemon.clouds.layers import Wind, choose_wind
from skyseg_daemon.clouds.motion import Motion
from skyseg_daemon.clouds.outlines import MOST_OF_VIEW, SHEET, Outlines, draw_outlines, has_open_sheet
from skyseg_daemon.clouds.plane import Pair, Plane, project
from skyseg_daemon.clouds.regions import Perspective, measure_regions
from skyseg_daemon.clouds.upwind import Approach, SunPath
from skyseg_daemon.records import CLOUD
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.support.arrays import U8

_FILLS_VIEW = 0.6  # A cloud becomes a veil at this share of the view, and stays one while it has most of it.
_LAYER_KEPT_S = 1800.0  # How long a layer's height is remembered after its last sighting.
_INVERSION_SHARE = 0.02  # Of the sky. Less is more likely a bird or a wire than warm cloud.
_INVERSION_KEPT_S = 600.0  # The air stays as it is when the cloud that showed it has passed.


class Followed(Struct, frozen=True, kw_only=True):
    """What a survey found of one cloud."""

    id: int
    born_s: float
    parents: tuple[int, ...]
    is_veil: bool
    wind: Wind | None
    height_m: float
    opaque: bool
    velocity_px_s: Pair | None
    arrival_s: float | None
    """The time at which it will cover the Sun."""


class Survey(Struct, frozen=True, kw_only=True):
    """All that was found. The mappings are by owner, but for the layers' heights, which are by id."""

    time_s: float
    outlines: Outlines
    perspective: Perspective
    detections: Detections
    followed: dict[int, Followed]
    winds: list[Wind]
    layer_heights_m: dict[int, float]
    approach: Approach
    cover: Cover
    has_inversion: bool


class Surveyor:
    """Surveys an unbroken run of frames of one shape."""

    def __init__(self, cloud_ids: Iterator[int], layer_ids: Iterator[int]) -> None:
        self._motion = Motion(layer_ids)
        self._sun_path = SunPath()
        self._cover = CoverForecaster()
        self._identities = Identities(cloud_ids)
        self._layer_heights: dict[int, HeightFilter] = {}
        self._inversion_s = -math.inf

    def survey(self, scene: Scene, mask: U8) -> Survey:
        """Take in the next frame."""
        time_s, lens, motion = scene.frame.time_s, scene.view.lens, self._motion
        plane, perspective = Plane.of(scene.view, time_s), Perspective.of(scene)
        motion.update(scene, mask)
        winds = motion.winds.present
        approach = self._sun_path.update(scene, plane, winds, motion.layer_map)

        before = self._identities.look_back(plane, winds, mask.shape)
        outlines = draw_outlines(approach.excess_k, mask, before, lens)
        owners = outlines.territory * (mask == CLOUD)
        regions = measure_regions(scene, owners, outlines.owners, perspective)
        found = Detections(lens=lens, plane=plane, owners=owners, regions=regions)
        tracks = self._identities.update(found, before, winds)

        sightings = sight_heights(scene, owners, regions)
        has_front = any(seen.opaque for owner, seen in sightings.items() if owner != SHEET)
        is_behind = has_front and outlines.has_sheet
        if is_behind:
            motion.follow_sheet(owners)
        self._choose_winds(found, tracks, sheet_is_behind=is_behind)
        _mark_veils(scene, found, outlines, tracks)
        sightings = self._update_heights(scene, found, tracks, sightings)
        has_inversion = time_s - self._inversion_s <= _INVERSION_KEPT_S
        velocities, arrivals_s = (
            self._velocities(scene, found, tracks),
            self._arrivals_s(approach, found, tracks),
        )
        followed = {
            owner: Followed(
                id=track.id,
                born_s=track.born_s,
                parents=track.parents,
                is_veil=track.is_veil,
                wind=track.wind,
                height_m=round(track.height.height_m, 1),
                opaque=owner in sightings and sightings[owner].opaque and not has_inversion,
                velocity_px_s=velocities.get(owner),
                arrival_s=arrivals_s.get(owner),
            )
            for owner, track in tracks.items()
            if track.height
        }
        return Survey(
            time_s=time_s,
            outlines=outlines,
            perspective=perspective,
            detections=found,
            followed=followed,
            winds=winds,
            layer_heights_m={layer: round(one.height_m, 1) for layer, one in self._layer_heights.items()},
            approach=approach,
            cover=self._cover.update(approach, motion.growth.per_s),
            has_inversion=has_inversion,
        )

    def _choose_winds(self, found: Detections, tracks: dict[int, Track], *, sheet_is_behind: bool) -> None:
        """Give each track its layer. An open sheet behind opaque cloud has one only if it shows its own."""
        motion = self._motion
        backing = motion.layer_map.backing(found.owners, max(tracks, default=0)).tolist()
        for owner, track in tracks.items():
            last_id = track.wind.id if track.wind else None
            track.wind = choose_wind(motion.winds.present, backing[owner], last_id)
            is_apart = owner == SHEET and sheet_is_behind
            if is_apart and (motion.sheet_wind or has_open_sheet(found.owners, found.lens)):
                track.wind = motion.sheet_wind
            if track.wind and track.wind.id != last_id:
                track.height = None  # It was held to another layer's, or to none.

    def _update_heights(
        self, scene: Scene, found: Detections, tracks: dict[int, Track], sightings: dict[int, Sighting]
    ) -> dict[int, Sighting]:
        """Filter the layers' heights and then the clouds', and return the sightings that those took in."""
        time_s, regions = scene.frame.time_s, found.regions
        warm_px = sum(regions[owner].area_px for owner, seen in sightings.items() if seen.is_warmer_than_air)
        if scene.air.measured and warm_px > _INVERSION_SHARE * np.count_nonzero(scene.is_sky):
            self._inversion_s = time_s
        heights = {at: one for at, one in self._layer_heights.items() if time_s - one.time_s <= _LAYER_KEPT_S}
        rises: dict[int, float] = {}
        for wind in self._motion.winds.present:
            members, layer = [owner for owner in regions if tracks[owner].wind is wind], heights.get(wind.id)
            was_m = layer.height_m if layer else None
            if telling := layer_sighting([(regions[owner], sightings[owner]) for owner in members]):
                layer = heights[wind.id] = filtered(layer, telling, time_s)
            if layer:
                sightings |= {owner: held_to_layer(sightings[owner], layer.height_m) for owner in members}
                rises |= dict.fromkeys(members, layer.height_m / (was_m or layer.height_m))
        self._layer_heights = heights
        for owner, sighting in sightings.items():
            tracks[owner].height = filtered(tracks[owner].height, sighting, time_s, rises.get(owner, 1.0))
        return sightings

    def _velocities(self, scene: Scene, found: Detections, tracks: dict[int, Track]) -> dict[int, Pair]:
        """Return how fast each centroid's air moves in the picture, the mount's turning included."""
        velocities: dict[int, Pair] = {}
        for wind in self._motion.winds.present:
            if members := [owner for owner in found.regions if tracks[owner].wind is wind]:
                earlier = self._sun_path.a_second_before(scene.view, found.plane.time_s)
                centroids = np.array([found.regions[owner].centroid for owner in members])
                moved = centroids - project(found.plane.carry(wind.drift, earlier), centroids)
                for owner, (right, down) in zip(members, moved.round(4).tolist(), strict=True):
                    if not math.isnan(right):
                        velocities[owner] = right, down
        return velocities

    def _arrivals_s(
        self, approach: Approach, found: Detections, tracks: dict[int, Track]
    ) -> dict[int, float]:
        """Return when each cloud will cover the Sun, along its own layer's line."""
        return {
            owner: found.plane.time_s + lead_s
            for layer, wind in enumerate(self._motion.winds.present[: len(approach.rates)])
            for owner, lead_s in approach.arrivals_s(found.owners, layer).items()
            if tracks[owner].wind is wind
        }


def _mark_veils(scene: Scene, found: Detections, outlines: Outlines, tracks: dict[int, Track]) -> None:
    sky_px = int(np.count_nonzero(scene.is_sky))
    for owner, region in found.regions.items():
        fills_view = region.area_px > (MOST_OF_VIEW if tracks[owner].is_veil else _FILLS_VIEW) * sky_px
        tracks[owner].is_veil = fills_view or (owner == SHEET and outlines.has_sheet)
