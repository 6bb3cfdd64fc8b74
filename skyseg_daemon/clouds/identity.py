"""Which cloud is which from one frame to the next."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from skyseg_daemon.clouds.height import HeightFilter
from skyseg_daemon.clouds.layers import Wind
from skyseg_daemon.clouds.outlines import SHEET
from skyseg_daemon.clouds.plane import STILL, Pair, Plane, carried, project
from skyseg_daemon.clouds.regions import Region
from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.support.arrays import U8

_KIN_SHARE = 0.25  # Two clouds are kin if they share this much of the smaller.

_KEPT_S = 60.0  # How long a cloud that has vanished may come back as itself.
_MAX_KEPT = 24
_MIN_AREA_PX = 4
_NEAR_DEG = 2.0
_UNKNOWN_DEG_S = 0.55  # How fast a cloud may be moving when nothing says how it moves.
_AREA_RATIO = 6.0


@dataclass(slots=True, kw_only=True)
class Track:
    """All that is kept of a cloud while it is followed."""

    id: int
    born_s: float
    parents: tuple[int, ...] = ()
    """The other clouds of its latest split or merger."""
    wind: Wind | None = None
    height: HeightFilter | None = None
    is_veil: bool = False


class Detections(Struct, frozen=True, kw_only=True):
    """The clouds of one frame."""

    lens: Lens
    plane: Plane
    owners: U8
    """0 where there is no cloud."""
    regions: dict[int, Region]


class _Lost(Struct, frozen=True, kw_only=True):
    """A cloud that left no overlap: it went behind the Sun, merged, flickered out or outran its own width."""

    track: Track
    time_s: float
    place: Pair
    area_px: int


class Identities:
    """Hands tracks on through frames of one shape in time order."""

    def __init__(self, ids: Iterator[int]) -> None:
        self._ids = ids
        self._last: Detections | None = None
        self._tracks: dict[int, Track] = {}
        self._sheet_s = -math.inf
        self._lost: deque[_Lost] = deque(maxlen=_MAX_KEPT)

    def look_back(self, plane: Plane, winds: list[Wind], shape: tuple[int, ...]) -> U8:
        """Return the last frame's owners, each carried by its layer's wind to where it should be now."""
        before = np.zeros(shape, np.uint8)
        if self._last is None:
            return before
        owners_by_drift: dict[Pair, list[int]] = {}
        for owner in self._last.regions:
            owners_by_drift.setdefault(_drift_of(self._tracks[owner], winds), []).append(owner)
        for drift, owners in owners_by_drift.items():
            moved = carried(self._last.owners, plane.carry(drift, self._last.plane))
            if len(owners_by_drift) > 1:
                only_these = np.zeros(256, np.uint8)
                only_these[owners] = owners
                moved = only_these.take(moved)
            np.maximum(before, moved, out=before)  # So a cloud lies in front of the sheet.
        return before

    def update(self, now: Detections, before: U8, winds: list[Wind]) -> dict[int, Track]:
        """Return a track for each owner of the next frame, given what `look_back` returned for it.

        The sheet stays the sheet. Of the others, the two that are closest kin are the same cloud; then the
        next two. The sheet's track is returned for a while after it is empty.
        """
        time_s, tracks = now.plane.time_s, dict[int, Track]()
        if SHEET in self._tracks and time_s - self._sheet_s <= _KEPT_S:
            tracks[SHEET] = self._tracks[SHEET]
        if SHEET in now.regions:
            self._sheet_s = time_s
        unclaimed = {owner: track for owner, track in self._tracks.items() if owner != SHEET}
        parents: dict[int, list[int]] = {}
        for new, old in self._find_kin(now, before):
            if new not in tracks and new != SHEET and old in unclaimed:
                tracks[new] = unclaimed.pop(old)
            else:
                parents.setdefault(new, []).append(self._tracks[old].id)
        self._remember(unclaimed, time_s)
        for owner, region in now.regions.items():
            if owner not in tracks:
                found = None if owner == SHEET else self._find_lost(now, region, winds)
                tracks[owner] = found or Track(id=next(self._ids), born_s=time_s)
            if others := set(parents.get(owner, ())) - {tracks[owner].id}:
                tracks[owner].parents = tuple(sorted(others))
        self._last, self._tracks = now, tracks
        return tracks

    def _find_kin(self, now: Detections, before: U8) -> list[tuple[int, int]]:
        """Return pairs of an owner and one of the frame before, the closest kin first.

        Kinship is their overlap times the square of the thinner's peak. By overlap alone, the haze around a
        cumulus could take its id.
        """
        if self._last is None or not self._last.regions or not now.regions:
            return []
        stride = max(self._last.regions) + 1
        overlaps = np.bincount((now.owners * np.intp(stride) + before).ravel())
        pairs, cells = [], np.flatnonzero(overlaps)
        for cell, shared_px in zip(cells.tolist(), overlaps[cells].tolist(), strict=True):
            new, old = divmod(cell, stride)
            if new and old:
                one, other = now.regions[new], self._last.regions[old]
                is_close = shared_px >= _KIN_SHARE * min(one.area_px, other.area_px)
                pairs.append((shared_px * min(one.peak_k, other.peak_k) ** 2, new, old, is_close))
        kin, has_kin = [], set()
        for _, new, old, is_close in sorted(pairs, reverse=True):
            # Outlines shift within a sheet all the time, and that is no split or merger.
            if SHEET not in (new, old) and (is_close or new not in has_kin):
                kin.append((new, old))
                has_kin.add(new)
        return kin

    def _remember(self, vanished: dict[int, Track], time_s: float) -> None:
        while self._lost and time_s - self._lost[0].time_s > _KEPT_S:
            self._lost.popleft()
        if self._last is None:
            return
        for owner, track in vanished.items():
            region, plane = self._last.regions[owner], self._last.plane
            if region.area_px >= _MIN_AREA_PX:
                east, north = project(plane.from_pixels, region.centroid).tolist()
                lost = _Lost(track=track, time_s=plane.time_s, place=(east, north), area_px=region.area_px)
                self._lost.append(lost)

    def _find_lost(self, now: Detections, region: Region, winds: list[Wind]) -> Track | None:
        """Take the nearest lost track that could be this region's, if there is one."""
        alike = [
            lost for lost in self._lost if 1 / _AREA_RATIO <= region.area_px / lost.area_px <= _AREA_RATIO
        ]
        if not alike or region.area_px < _MIN_AREA_PX:
            return None
        elapsed_s = now.plane.time_s - np.array([lost.time_s for lost in alike])
        drifts = np.array([_drift_of(lost.track, winds) for lost in alike])
        places = np.array([lost.place for lost in alike]) + drifts * elapsed_s[:, None]
        reach_px = now.lens.px(1) * (_NEAR_DEG + (0 if winds else _UNKNOWN_DEG_S * elapsed_s))
        distances = np.hypot(*(project(now.plane.to_pixels, places) - region.centroid).T) / reach_px
        if not (distances < 1).any():
            return None
        nearest = alike[np.nanargmin(distances)]
        self._lost.remove(nearest)
        return nearest.track


def _drift_of(track: Track, winds: list[Wind]) -> Pair:
    """Return the newest drift of a cloud's layer, or of the best seen one if it has none."""
    own = [wind for wind in winds if track.wind and wind.id == track.wind.id]
    return (own or winds)[0].drift if winds else STILL
