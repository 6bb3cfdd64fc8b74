import itertools

import numpy as np
import pytest

from skyseg_daemon.clouds.tracker import CloudTracker
from tests.clouds.skies import painted, puff, track_painted, with_thin_cloud

CLEAR_SKY = np.zeros((60, 80))


def ids(tracked):
    return [cloud.id for cloud in tracked.clouds]


def pair(bridged):
    return np.minimum(puff(30, 30, 9) + puff(49, 30, 6) + bridged * puff(41, 30, 8), 15)


def test_an_id_follows_its_cloud_when_the_order_of_size_changes():
    frames = track_painted(
        puff(15 + 2 * step, 15, 8 - step) + puff(15 + 2 * step, 45, 4 + step) for step in range(5)
    )
    assert ids(frames[-1]) == ids(frames[0])[::-1]
    assert [(cloud.age_s, cloud.parents) for cloud in frames[-1].clouds] == [(60, ()), (60, ())]


def test_in_a_split_the_larger_part_keeps_the_id_and_is_the_parent_of_the_other():
    whole, split, later = track_painted([pair(bridged) for bridged in (True, False, False)])
    [parent], (larger, smaller) = whole.clouds, split.clouds
    assert (larger.id, larger.age_s, larger.parents) == (parent.id, 15, ())
    assert (smaller.id > parent.id, smaller.age_s, smaller.parents) == (True, 0, (parent.id,))
    assert (later.clouds[1].id, later.clouds[1].parents) == (smaller.id, (parent.id,))


def test_in_a_merger_the_larger_keeps_its_id_and_names_the_other():
    apart, merged = track_painted([pair(bridged=False), pair(bridged=True)])
    [cloud] = merged.clouds
    assert (cloud.id, cloud.parents) == (apart.clouds[0].id, (apart.clouds[1].id,))


def test_clouds_that_each_move_into_the_place_of_the_next_keep_their_ids():
    def row(step):
        return sum(puff(x + 10 * step, 20, radius) for x, radius in ((8, 3), (18, 4))) + puff(
            10 + 10 * step, 42, 9
        )

    frames = track_painted(row(step) for step in range(5))
    assert ids(frames[-1]) == ids(frames[1])


def test_a_small_fast_cloud_keeps_its_id_before_any_wind_is_known():
    assert [ids(tracked) for tracked in track_painted(puff(1 + 7 * step, 2, 3) for step in range(8))] == [
        [1]
    ] * 8


@pytest.mark.parametrize(("hidden_frames", "same"), [(2, True), (6, False)])
def test_a_cloud_that_is_hidden_for_a_moment_is_known_again(hidden_frames, same):
    pictures = [puff(15 + 3 * step, 30) for step in range(5 + hidden_frames)]
    pictures[4:-1] = [CLEAR_SKY] * hidden_frames
    assert (ids(track_painted(pictures)[-1]) == [1]) == same


def test_a_cloud_that_forms_elsewhere_does_not_get_a_lost_id():
    assert ids(track_painted([puff(15, 30), puff(18, 30), puff(21, 30), CLEAR_SKY, puff(27, 45)])[-1]) == [2]


@pytest.mark.parametrize(
    ("time_s", "picture"),
    [(4000.0, puff(26, 30)), (-3600.0, puff(26, 30)), (29.0, puff(26, 30)), (45.0, puff(26, 30).T.copy())],
    ids=["gap", "clock set back", "slight step back", "other shape"],
)
def test_a_break_starts_afresh_with_new_ids(time_s, picture):
    tracker = CloudTracker()
    for step in range(3):
        before = tracker.update(*painted(puff(20 + 2 * step, 30), 15.0 * step))
    [cloud] = tracker.update(*painted(picture, time_s)).clouds
    assert before.clouds[0].speed_m_s > 0
    assert (cloud.id, cloud.age_s, cloud.parents, cloud.speed_m_s) == (2, 0, (), None)


def test_trackers_that_share_their_ids_never_repeat_one():
    shared = itertools.count(100)
    assert [ids(CloudTracker(shared).update(*painted(puff(20, 30)))) for _ in range(2)] == [[100], [101]]


def test_a_cloud_keeps_its_id_when_a_veil_comes_over_it_and_when_that_goes():
    tracker = CloudTracker()
    frames = [
        tracker.update(*with_thin_cloud(painted(veil_k + puff(30, 30, 8), 15.0 * step)[0]))
        for step, veil_k in enumerate([0, 1.5, 5, 0])
    ]
    assert [ids(tracked) for tracked in frames] == [[1], [2, 1], [2, 1], [1]]
    assert all(cloud.parents == () for tracked in frames for cloud in tracked.clouds)
