import json
import os
import subprocess
import sys
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from skyseg_daemon.errors import InputError
from skyseg_daemon.outputs.wire import Encoder
from skyseg_daemon.pipeline import Pipeline, warm_up
from skyseg_daemon.records import CLOUD, NOT_SKY, Flag, Frame
from skyseg_daemon.segment.model import Recipe, Tuning, load_model
from skyseg_daemon.simulate.imager import Camera
from skyseg_daemon.simulate.layers import CUMULUS, OVERCAST, VEIL
from skyseg_daemon.snapshot import decode, encode
from skyseg_daemon.study.samples import Sampler
from skyseg_daemon.study.training import Trainer, anchored
from tests.sky.watching import TRACKER, UPWARD, sky_of

MODEL = load_model()
ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def samples():
    return list(sky_of(CUMULUS, camera=Camera(stains=3)).samples(60, 7))


def run(pipeline, samples):
    return [pipeline.process(sample.frame, sample.weather) for sample in samples]


@pytest.mark.parametrize(
    ("clouds", "sky"), [([], "clear"), ([CUMULUS], "partly_cloudy"), ([OVERCAST], "overcast")]
)
def test_a_result_agrees_with_itself(clouds, sky):
    result = run(Pipeline(TRACKER, MODEL), sky_of(*clouds).samples(20))[-1]
    is_cloud = result.mask == CLOUD
    assert result.sky == sky
    assert result.cloud_fraction == is_cloud.sum() / (result.mask != NOT_SKY).sum()
    is_thick = is_cloud & (result.excess_k >= 2)
    assert result.thick_fraction == is_thick.sum() / (result.mask != NOT_SKY).sum()
    assert sum(cloud.area_px for cloud in result.clouds) == is_cloud.sum() == (result.labels > 0).sum()


def test_only_a_tracker_has_a_night(samples):
    midnight = Frame(samples[0].frame.time_s + 14 * 3600, sky_of(settings=UPWARD).image_at(0))
    assert Pipeline(TRACKER, MODEL).process(midnight, None) is None
    assert Pipeline(UPWARD, MODEL).process(midnight, None).sun.elevation_deg < 0


@pytest.mark.parametrize("features", ["x3", "x4"])
def test_a_snapshot_carries_on_exactly(samples, features):
    sampler = Sampler(TRACKER)
    lessons = [sampler.sample("", sample.frame, sample.weather, None) for sample in samples][20::10]
    model = Trainer(anchored(Recipe(features=features)), lessons).fit(Tuning())
    whole = Pipeline(TRACKER, model)
    run(whole, samples[:31])
    resumed = Pipeline(TRACKER, model, whole.snapshot())
    for ours, theirs in zip(run(whole, samples[31:]), run(resumed, samples[31:]), strict=True):
        assert ours.flags == theirs.flags
        for name in "excess_k", "probability", "mask":
            assert np.array_equal(getattr(ours, name), getattr(theirs, name))
    ours, theirs = (replace(decode(pipeline.snapshot()), sunlight={}) for pipeline in (whole, resumed))
    assert encode(ours) == encode(theirs)  # The forecast alone differs: it loses the outcomes that were due.


def test_a_snapshot_carries_on_exactly_at_the_cameras_rate():
    fast, whole = list(sky_of(CUMULUS).samples(30, 0.115)), Pipeline(TRACKER, MODEL)
    run(whole, fast[:14])
    resumed = Pipeline(TRACKER, MODEL, whole.snapshot())
    for ours, theirs in zip(run(whole, fast[14:]), run(resumed, fast[14:]), strict=True):
        assert np.array_equal(ours.excess_k, theirs.excess_k)


@pytest.mark.parametrize("interval_s", [0.115, 15])
def test_what_a_caller_does_to_a_result_changes_no_later_one(interval_s):
    sky = sky_of(CUMULUS)
    sampler = Sampler(TRACKER)
    lessons = [sampler.sample("", sample.frame, sample.weather, None) for sample in sky.samples(6)]
    model = Trainer(anchored(Recipe(features="x4")), lessons[3:]).fit(
        Tuning()
    )  # It looks back at frames too.
    pipelines, encoders = [Pipeline(TRACKER, model) for _ in "ab"], [Encoder("a") for _ in "ab"]
    encoders[1].run = encoders[0].run
    for sample in sky.samples(40, interval_s):
        kept, spoilt = (
            pipeline.process(Frame(sample.frame.time_s, sample.frame.pixels_ck.copy()), sample.weather)
            for pipeline in pipelines
        )
        for encode_topic in Encoder.clouds, Encoder.thermal, Encoder.grades:
            assert encode_topic(encoders[0], kept) == encode_topic(encoders[1], spoilt)
        spoilt.excess_k[:] = np.nan
        for array in spoilt.mask, spoilt.labels, spoilt.probability, spoilt.grade, spoilt.frame.pixels_ck:
            array[:] = 200
        for part in (
            spoilt.clouds,
            spoilt.sun.cover_probability,
            spoilt.sun.upwind,
            spoilt.irradiance.forecast,
        ):
            part.clear()


@pytest.mark.parametrize("switch", ["NUMBA_DISABLE_JIT", "NUMBA_BOUNDSCHECK"])
def test_the_kernels_can_be_stepped_through_and_stay_within_their_arrays(switch, tmp_path):
    script = """
import json, warnings
from tests.test_pipeline import a_few_results
warnings.simplefilter("error")
print(json.dumps(a_few_results()))
"""
    environment = os.environ | {switch: "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, env=environment, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    assert np.array(json.loads(done.stdout)) == pytest.approx(np.array(a_few_results()), rel=0.01)


def a_few_results():
    warm_up(TRACKER, MODEL)
    results = run(Pipeline(TRACKER, MODEL), sky_of(CUMULUS, VEIL).samples(5))[2:]
    return [
        [result.cloud_fraction, len(result.clouds), result.clouds[0].height_m, result.layers[0].toward_deg]
        for result in results
    ]


def test_a_detector_leaves_its_hosts_crash_log_and_numba_as_they_were(tmp_path):
    script = f"""
import faulthandler, os, resource
faulthandler.enable(log := open({str(tmp_path / "crash.txt")!r}, "w"))
from skyseg_daemon.api import CloudDetector
CloudDetector({str(ROOT / "config/bench.yaml")!r})
import numba, numpy as np
correlate = numba.njit(lambda a: np.correlate(a, a)[0])
print(correlate(np.ones(3)), "xxdot" in str(correlate.inspect_llvm()), flush=True)  # Its call to BLAS.
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
os.abort()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=200)
    assert done.stdout == "3.0 True\n", done.stderr
    assert "Aborted" in (tmp_path / "crash.txt").read_text()


@pytest.fixture(scope="module")
def snapshot(samples):
    pipeline = Pipeline(TRACKER, MODEL)
    run(pipeline, samples[:5])
    return pipeline.snapshot()


@given(place=st.integers(0, 90) | st.integers(0, 150_000), flip=st.integers(1, 255), cut=st.booleans())
def test_any_damage_to_a_snapshot_is_noticed(snapshot, place, flip, cut):
    damaged = (
        snapshot[:place]
        if cut
        else snapshot[:place] + bytes([snapshot[place] ^ flip]) + snapshot[place + 1 :]
    )
    with pytest.raises(InputError, match="calibration"):
        Pipeline(TRACKER, MODEL, damaged)


def test_a_newer_snapshot_is_refused():
    with pytest.raises(InputError, match="format 4"):
        Pipeline(TRACKER, MODEL, msgspec.msgpack.encode({"format": "skyseg-calibration", "version": 4}))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("settings", [TRACKER, UPWARD], ids=["tracker", "fixed"])
def test_nonsense_frames_give_results_and_leave_no_harm(settings):
    samples = list(sky_of(settings=settings).samples(70))
    rng, pipeline, encoder = np.random.default_rng(0), Pipeline(settings, MODEL), Encoder("test")
    run(pipeline, samples[:30])
    nonsense = [np.full((60, 80), value, np.uint16) for value in (0, 1, 19000, 27315, 45057, 65535)]
    nonsense += [rng.integers(low, high, (60, 80), np.uint16) for low, high in [(0, 65536), (20000, 30000)]]
    for sample, pixels_ck in zip(samples[30:], nonsense, strict=False):
        result = pipeline.process(Frame(sample.frame.time_s, pixels_ck), sample.weather)
        assert np.isfinite(result.excess_k).all()
        assert json.loads(encoder.clouds(result)[1])["time"] == sample.frame.time_s
    assert [result.cloud_fraction for result in run(pipeline, samples[38:])[-10:]] == [0] * 10


def test_a_frame_known_to_be_blank_has_no_sky(samples):
    blank = Frame(samples[0].frame.time_s, np.zeros((60, 80), np.uint16), flags=frozenset([Flag.OBSTRUCTED]))
    result = Pipeline(TRACKER, MODEL).process(blank, None)
    assert (result.sky, result.cloud_fraction, result.clouds) == (None, None, [])


def test_warming_up_compiles_each_kernel_once_and_leaves_nothing_to_compile():
    script = """
import dataclasses, gc, numba
from skyseg_daemon.pipeline import Pipeline, warm_up
from skyseg_daemon.simulate.layers import ALTOCUMULUS, CUMULUS
from tests.test_pipeline import MODEL, TRACKER, UPWARD, run, sky_of

def compiled():
    kernels = [item for item in gc.get_objects() if type(item) is numba.core.registry.CPUDispatcher]
    return {(item.py_func, str(types)) for item in kernels for types in item.signatures}

warm_up(TRACKER, MODEL)
before = compiled()
crossing = dataclasses.replace(ALTOCUMULUS, toward_deg=200)
for settings in TRACKER, UPWARD:
    run(Pipeline(settings, MODEL), sky_of(crossing, CUMULUS, settings=settings).samples(80))
ours = [function for function, _ in before if function.__module__.startswith("skyseg")]
print(len(ours) > 5, {function for function in ours if ours.count(function) > 1}, compiled() - before)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, timeout=200
    )
    assert done.stdout == "True set() set()\n", done.stderr
