"""Clouds as objects, followed from frame to frame. `docs/tracking.md` gives the methods and their limits.

The slow work is a *survey*: the outlines, identities, motion, heights and the forecast. It is made about once
a second, in which the sky moves a fraction of a pixel. Every frame's own mask is then labelled and measured.
"""

import sys
from collections.abc import Iterator

import numpy as np
from msgspec import Struct

from skyseg_daemon.clouds.outlines import SHEET
from skyseg_daemon.clouds.regions import Region, measure_regions
from skyseg_daemon.clouds.survey import Followed, Survey, Surveyor
from skyseg_daemon.clouds.upwind import Approach
from skyseg_daemon.records import CLOUD, THICK_K, Cloud, Layer, Sun
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.sky.sun import GLARE_DEG
from skyseg_daemon.support.arrays import U8, U16

MAX_GAP_S = 100.0
"""Frames further apart than this show different clouds."""
SURVEY_EVERY_S = 0.9
"""A little under a second, so that a camera of one frame a second has a survey of each."""


_GROWN_PX = 4
_SOONEST_S = 0.1  # A time to the Sun of 0 is kept for the cloud that covers it.


class Tracked(Struct, frozen=True, kw_only=True):
    """What was found in one frame."""

    labels: U16
    clouds: list[Cloud]
    """Largest first."""
    layers: tuple[Layer, ...]
    sun: Sun
    approach: Approach
    """For whatever else is forecast from the air that is coming to the Sun. It is the last survey's."""
    cloud_fraction: float | None
    """Of the sky in view, if there is any."""
    thick_fraction: float | None
    has_inversion: bool
    """Whether thick cloud is warmer than the air at the ground."""


class CloudTracker:
    """Turns masks into cloud records and a forecast.

    It starts afresh after a gap, a step back in time or a change of lens, but never gives an id twice.
    """

    def __init__(self, ids: Iterator[int] | None = None) -> None:
        """Take the clouds' ids from `ids`, which may outlive this object. By default they count from 1."""
        self._cloud_ids, self._layer_ids = _numbers() if ids is None else ids, _numbers()
        self._surveyor = Surveyor(self._cloud_ids, self._layer_ids)
        self._survey: Survey | None = None
        self._time_s = 0.0

    def update(self, scene: Scene, mask: U8) -> Tracked:
        """Describe the next frame."""
        survey, time_s = self._survey, scene.frame.time_s
        if survey and (
            not 0 <= time_s - self._time_s <= MAX_GAP_S or scene.view.lens != survey.approach.scene.view.lens
        ):
            survey, self._surveyor = None, Surveyor(self._cloud_ids, self._layer_ids)
        self._time_s = time_s
        if survey and time_s - survey.time_s < SURVEY_EVERY_S:
            owners = survey.outlines.territory * (mask == CLOUD)
            regions = measure_regions(scene, owners, survey.outlines.owners, survey.perspective)
            if not _has_new_cloud(regions, survey):
                return _describe(scene, owners, regions, survey)
        survey = self._survey = self._surveyor.survey(scene, mask)
        return _describe(scene, survey.detections.owners, survey.detections.regions, survey)


def _numbers() -> Iterator[int]:
    """Count from 1. Unlike `itertools.count`, this pickles in every Python."""
    return iter(range(1, sys.maxsize))


def _has_new_cloud(regions: dict[int, Region], survey: Survey) -> bool:
    """Say whether cloud has appeared that a survey cannot name: a first scrap, or one that has grown."""
    if not regions.keys() <= survey.followed.keys():
        return True
    now, was = regions.get(SHEET), survey.detections.regions.get(SHEET)
    growth_px = (now.thick_px if now else 0) - (was.thick_px if was else 0)
    return growth_px >= _GROWN_PX and not survey.outlines.has_sheet


def _describe(scene: Scene, owners: U8, regions: dict[int, Region], survey: Survey) -> Tracked:
    label_of = np.zeros(survey.outlines.owners + 1, np.uint16)
    label_of[list(regions)] = range(1, len(regions) + 1)
    spot, sky_px = scene.sun, int(np.count_nonzero(scene.is_sky))
    covering = _covering(regions) if survey.cover.covered else None
    clouds = [
        _cloud(label, region, survey.followed[owner], scene, covers_sun=owner == covering)
        for label, (owner, region) in enumerate(regions.items(), 1)
    ]
    x, y = map(float, spot.position) if spot.position else (None, None)
    return Tracked(
        labels=label_of.take(owners),
        clouds=clouds,
        layers=_layers(clouds, survey, sky_px),
        sun=Sun(
            x=x,
            y=y,
            elevation_deg=spot.elevation_deg,
            azimuth_deg=spot.azimuth_deg,
            covered=survey.cover.covered,
            cover_probability=survey.cover.probability and dict(survey.cover.probability),
        ),
        approach=survey.approach,
        cloud_fraction=sum(region.area_px for region in regions.values()) / sky_px if sky_px else None,
        thick_fraction=sum(region.thick_px for region in regions.values()) / sky_px if sky_px else None,
        has_inversion=survey.has_inversion,
    )


def _cloud(label: int, region: Region, followed: Followed, scene: Scene, *, covers_sun: bool) -> Cloud:
    time_s, wind, height_m = scene.frame.time_s, followed.wind, followed.height_m
    eta_s = None if followed.arrival_s is None else round(max(followed.arrival_s - time_s, _SOONEST_S), 1)
    return Cloud(
        label=label,
        id=followed.id,
        age_s=time_s - followed.born_s,
        parents=followed.parents,
        area_px=region.area_px,
        area_m2=round(region.footprint * height_m**2, 1),
        touches_edge=region.touches_edge,
        centroid=region.centroid,
        bbox=region.bbox,
        temp_k=region.temp_k,
        excess_k=region.excess_k,
        height_m=height_m,
        opaque=followed.opaque,
        velocity_px_s=followed.velocity_px_s,
        speed_m_s=round(wind.drift_rad_s * height_m, 3) if wind else None,
        toward_deg=round(wind.toward_deg, 2) % 360 if wind else None,
        sun_distance_deg=region.sun_distance_deg if scene.sun.elevation_deg > 0 else None,
        sun_eta_s=0.0 if covers_sun else eta_s,
        thin=region.peak_k < THICK_K,
        veil=followed.is_veil,
        layer=wind.id if wind else None,
    )


def _covering(regions: dict[int, Region]) -> int | None:
    """Return the owner that a covered Sun is put down to: the nearest, and a thick one before a thin."""
    near = [owner for owner, region in regions.items() if region.sun_distance_deg <= GLARE_DEG]
    return min(
        near,
        key=lambda owner: (regions[owner].peak_k < THICK_K, regions[owner].sun_distance_deg),
        default=None,
    )


def _layers(clouds: list[Cloud], survey: Survey, sky_px: int) -> tuple[Layer, ...]:
    """Return the layers that have cloud in view."""
    return tuple(
        Layer(
            id=wind.id,
            drift_rad_s=round(wind.drift_rad_s, 7),
            toward_deg=round(wind.toward_deg, 2) % 360,
            height_m=survey.layer_heights_m.get(wind.id),
            fraction=area_px / sky_px,
        )
        for wind in survey.winds
        if (area_px := sum(cloud.area_px for cloud in clouds if cloud.layer == wind.id))
    )
