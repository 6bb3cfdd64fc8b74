"""Sheets, the clouds that stand out from them, and lone clouds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from skyseg_daemon.clouds.tracker import CloudTracker
from skyseg_daemon.clouds.watershed import find_basins
from skyseg_daemon.physics.geometry import Lens, View
from skyseg_daemon.records import CLOUD, THICK_K
from skyseg_daemon.simulate.layers import VEIL, LoneCloud
from tests.clouds.skies import X, Y, painted, puff, sky_of, track, with_thin_cloud


def split(excess_k, tracker=None, time_s=0.0, **options):
    return (tracker or CloudTracker()).update(*with_thin_cloud(painted(excess_k, time_s, **options)[0]))


def bell(x, y, sigma_px, peak_k):
    return peak_k * np.exp(-((X - x) ** 2 + (Y - y) ** 2) / (2 * sigma_px**2))


@pytest.mark.parametrize("seed", range(4))
def test_the_peaks_are_those_that_thresholding_at_every_level_finds_prominent(seed):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(24, 32)), 1 + seed / 3)
    excess_k = (field.argsort(None).argsort().reshape(24, 32) / 32).astype(np.float32)
    is_cloud, needed_k = excess_k > 6, np.full_like(excess_k, 2.01)
    expected = set()
    for y, x in np.argwhere(is_cloud):
        islands, _ = ndimage.label(is_cloud & (excess_k > excess_k[y, x] - needed_k))
        if excess_k[islands == islands[y, x]].max() == excess_k[y, x]:
            expected.add(y * 32 + x)
    basins = find_basins(excess_k, is_cloud, needed_k, np.zeros(excess_k.shape, np.uint8))
    assert set(basins.peaks[1:]) == expected
    assert len(expected) > 3
    assert np.array_equal(basins.index > 0, is_cloud)
    for number, peak in enumerate(basins.peaks[1:], 1):
        assert ndimage.label(basins.index == number)[1] == 1
        assert excess_k[basins.index == number].max() == excess_k.flat[peak]


@pytest.mark.parametrize("sheet_k", [1.2, 6.0, 15.0])
@pytest.mark.parametrize("zoom", [1, 2])
def test_clouds_stand_out_from_a_sheet_of_any_thickness_at_any_resolution(sheet_k, zoom):
    excess_k = np.kron(sheet_k + puff(20, 20, 8) + 0.6 * puff(55, 35, 6), np.ones((zoom, zoom)))
    sheet, larger, smaller = split(excess_k, view=View(Lens(excess_k.shape, 51.0), 90.0, 0.0)).clouds
    assert (sheet.veil, larger.veil, smaller.veil) == (True, False, False)
    assert np.divide(larger.centroid, zoom) == pytest.approx((20, 20), abs=0.6)
    assert 0.6 < larger.area_px / zoom**2 / (np.pi * 8**2) < 1.2
    assert sheet.excess_k == pytest.approx(sheet_k, abs=0.3)


def test_an_outline_is_set_by_the_sheet_around_it_and_not_by_a_fixed_level():
    sloping = 2 + 10 * np.clip((X - 30) / 20, 0, 1) + 0.5 * puff(14, 30, 7) + puff(65, 30, 7)
    labels = split(sloping).labels
    assert len({labels[30, 14], labels[30, 65], labels[5, 14]}) == 3
    assert 0.6 < (labels == labels[30, 14]).sum() / (np.pi * 7**2) < 1.3


@pytest.mark.parametrize(
    "picture",
    [puff(40, 30, 12), bell(40, 30, 3, 30), bell(40, 30, 8, 30), bell(4, 30, 8, 20), bell(40, 30, 8, 1.8)],
    ids=["cumulus", "small", "wide fringe", "at the edge", "thin"],
)
def test_a_lone_cloud_keeps_its_fringe_and_is_no_veil(picture):
    [cloud] = split(picture).clouds
    assert not cloud.veil


def test_an_overcast_with_a_little_texture_is_one_veil():
    [cloud] = split(20 + np.sin(X / 5) * np.cos(Y / 7)).clouds
    assert (cloud.veil, cloud.area_px) == (True, 4800)


def test_the_border_between_two_clouds_that_touch_lies_in_the_pass():
    labels = split(np.maximum(puff(28, 30, 14), puff(50, 30, 11))).labels[30]
    assert (set(labels[15:40]), set(labels[42:60])) == ({1}, {2})


def test_a_neck_that_wavers_does_not_make_a_cloud_flicker():
    def dumbbell(neck_k):
        cores = np.minimum(puff(22, 30, 10) + puff(58, 30, 10), 12)
        return np.maximum(cores, neck_k * ((abs(Y - 30) <= 3) & (abs(X - 40) < 15)))

    tracker, necks_k = CloudTracker(), [11.5, 9.5, 10, 9.5, 8, 9.5, 10, 9.5, 11.5]
    counts = [
        len(split(dumbbell(neck_k), tracker, float(step)).clouds) for step, neck_k in enumerate(necks_k)
    ]
    assert counts == [1, 1, 1, 1, 2, 2, 2, 2, 1]


def test_an_outline_holds_still_in_noise():
    tracker, rng = CloudTracker(), np.random.default_rng(0)
    frames = [
        split(6 + bell(40, 30, 9, 6) + rng.normal(0, 0.12, X.shape), tracker, float(step))
        for step in range(12)
    ]
    assert [[cloud.id for cloud in tracked.clouds] for tracked in frames] == [[1, 2]] * 12
    assert np.count_nonzero(frames[-1].labels != frames[-2].labels) <= 4


def test_the_crumbs_of_a_thin_edge_belong_to_their_cloud():
    excess_k = puff(40, 30, 10) + 1.2 * np.exp(-((np.hypot(X - 40, Y - 30) / 15) ** 4))
    scene, _ = painted(excess_k + np.random.default_rng(0).normal(0, 0.12, X.shape))
    mask = np.where(scene.excess_k > 0.6, CLOUD, 0).astype(np.uint8)
    assert ndimage.label(mask, np.ones((3, 3)))[1] > 5
    assert len(CloudTracker().update(scene, mask).clouds) == 1


def test_specks_that_come_and_go_share_one_record_and_one_id():
    tracker, rng, ids = CloudTracker(), np.random.default_rng(0), set()
    for step in range(60):
        specks = rng.random(X.shape) < 0.001 * (step % 7 != 3)
        scene, _ = painted(1.0 * specks, 0.115 * step)
        tracked = tracker.update(scene, (CLOUD * specks).astype(np.uint8))
        assert np.array_equal(tracked.labels, specks)
        assert all(cloud.thin and not cloud.veil for cloud in tracked.clouds)
        ids |= {cloud.id for cloud in tracked.clouds}
    assert ids == {1}


def test_when_there_are_too_many_clouds_the_faintest_share_a_record():
    excess_k = np.kron(np.linspace(10, 30, 300).reshape(15, 20), np.pad(np.ones((5, 5)), (5, 6)))
    tracked = CloudTracker().update(*painted(excess_k, view=View(Lens(excess_k.shape, 120.0), 90.0, 0.0)))
    assert len(tracked.clouds) == 251
    assert np.array_equal(tracked.labels > 0, excess_k > 0)
    assert tracked.labels[7, 7] == 1 != tracked.labels[-8, -8]


@pytest.mark.parametrize(("peak_k", "thin"), [(THICK_K - 0.1, True), (THICK_K + 0.1, False)])
def test_a_cloud_is_thin_only_if_all_of_it_is(peak_k, thin):
    [cloud] = split(puff(40, 30, 12) * peak_k / 25).clouds
    assert cloud.thin is thin


@pytest.mark.parametrize("thickness", [0.025, 0.06, 0.35], ids=["ragged haze", "a whole sheet", "a veil"])
def test_a_lone_cumulus_in_a_sheet_keeps_one_id_across_the_frame(thickness):
    haze = replace(VEIL, thickness=thickness, size_m=3000)
    clouds = [
        tracked.clouds[tracked.labels.flat[sample.excess_k.argmax()] - 1]
        for sample, tracked in track(sky_of(haze, LoneCloud(at_s=225, toward_deg=85, radius_m=200)), 30)
        if sample.excess_k.max() > 20
    ]
    assert np.ptp([cloud.centroid[0] for cloud in clouds]) > 60
    assert {(cloud.id, cloud.veil) for cloud in clouds} == {(clouds[0].id, False)}
    assert any(cloud.sun_eta_s and cloud.sun_distance_deg > 5 for cloud in clouds)
