"""Subscribers that were written against a release must keep working."""

import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from skyseg_daemon.outputs.wire import Encoder, Health
from skyseg_daemon.pipeline import Pipeline
from skyseg_daemon.records import Pyranometer
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.simulate.layers import CUMULUS, VEIL
from tests.outputs.samples import SKILL
from tests.sky.watching import TRACKER, sky_of

READ = """
import collections, pickle, sys
from skyseg_daemon.client import events
assert events.__file__.startswith(sys.argv[1])
found = [events.decode(parts, "here") for parts in pickle.load(sys.stdin.buffer)]
print(dict(collections.Counter(type(event).__name__ for event in found)))
print([event.weather and event.weather.source for event in found[-8::4]])
"""


@pytest.mark.parametrize("release", ["2747020", "f7a3a7d"])
def test_each_released_client_reads_every_message(tmp_path, release):
    command = ["git", "archive", release, "skyseg_daemon"]
    try:
        source = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs git, and release {release} in this repository's history")
    subprocess.run(["tar", "-x"], input=source.stdout, cwd=tmp_path, check=True)

    pipeline, encoder, messages = Pipeline(TRACKER, load_model()), Encoder("roof-1"), []
    for step, sample in enumerate(sky_of(CUMULUS, VEIL).samples(12)):
        # The last frame has a pyranometer and no air temperature.
        weather = sample.weather if step < 11 else None
        result = pipeline.process(sample.frame, weather, Pyranometer(600.0 + step, 0.0))
        health = Health("running", "Well.", 0.1, weather, forecast_skill=SKILL)
        messages += (
            encoder.clouds(result),
            encoder.thermal(result),
            encoder.grades(result),
            encoder.status(health, 0.0),
        )
    assert b'"source":"pyranometer"' in messages[-4][1]
    assert b'"layers":[{' in messages[-4][1]
    assert b'"forecast_skill":{"against"' in messages[-1][1]

    done = subprocess.run(
        [sys.executable, "-c", READ, tmp_path],
        input=pickle.dumps(messages),
        cwd=tmp_path,
        capture_output=True,
    )
    # A topic that it does not know gives None, and is passed over.
    expected = (
        f"{{'Clouds': 12, 'Thermal': 12, 'NoneType': 12, 'Status': 12}}\n{[sample.weather.source, None]}\n"
    )
    assert done.stdout.decode() == expected, done.stderr.decode()
