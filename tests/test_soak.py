"""The soak's verdicts must be able to fail."""

import pytest

from tools import soak


def failures(rows):
    return [row.what for row in rows if not row.held]


@pytest.mark.parametrize(
    ("published", "verdict"),
    [
        ([*range(21), *range(28, 90)], None),
        ([*range(21), *range(30, 90)], "Good images"),
        ([*range(60)], "Good images"),
        ([*range(90), 89], "came twice"),
        ([*range(90), -1], "not a good image"),
    ],
)
def test_frames(published, verdict):
    times_s = {number: 1e9 + number * soak.IMAGE_S for number in range(90)}
    seen = soak.Observed(times_s, [(times_s[20], "BIT_ERRORS", 1)], published, len(published))
    assert [verdict in what for what in failures(soak.judge_frames(seen, 10))] == ([True] if verdict else [])


@pytest.mark.parametrize(
    ("memory_mb", "leak_mb", "cpu", "failed"), [(200, 0, 0.075, 0), (251, 0, 0.075, 1), (200, 0.1, 0.085, 2)]
)
def test_memory_and_cpu(memory_mb, leak_mb, cpu, failed):
    usage = [soak.Usage(s, memory_mb + leak_mb * s, cpu * s, 0.04 * s, True) for s in range(100)]
    assert len(failures([*soak.judge_memory(usage), soak.judge_cpu(usage)])) == failed
