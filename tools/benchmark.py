"""Time each stage and model beside its peers, in one run on one core, and print the tables as Markdown.

    python tools/benchmark.py [--quick] [RECORDING ...]
    python tools/benchmark.py --beside CHECKOUT

With no recording it takes the real ones in ../shared, where they are present. It always adds simulated broken
cloud. The jobs take turns, a few frames at a time, so that the machine's changes of speed fall on all alike.
Medians and percentiles are over every timed frame of every round. It exits with 1 on a miss.

Where pysteps and scikit-image are installed, it also times their `tdating` on the same excess.
"""

import argparse
import contextlib
import os
import platform
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from subprocess import PIPE
from typing import Any, get_args

import maxflow
import msgspec
import numpy as np
from msgspec import structs
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from skyseg_daemon.clouds.tracker import CloudTracker, Tracked
from skyseg_daemon.outputs.wire import Encoder
from skyseg_daemon.pipeline import Pipeline, warm_up
from skyseg_daemon.recordings.archive import find_settings, open_archive
from skyseg_daemon.records import CLOUD, Frame, Weather
from skyseg_daemon.segment.features import feature_vectors
from skyseg_daemon.segment.likelihood import logit
from skyseg_daemon.segment.model import Method, Model, Recipe, Tuning, load_model
from skyseg_daemon.segment.segmenter import Segmenter
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.site import Site
from skyseg_daemon.simulate import layers
from skyseg_daemon.simulate.sky import SimulatedSky
from skyseg_daemon.simulate.source import DaytimeClock
from skyseg_daemon.sky.preprocess import Preprocessor
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.study.samples import Sampler
from skyseg_daemon.study.training import Trainer, anchored
from skyseg_daemon.sunlight.curve import Observations
from skyseg_daemon.sunlight.optics import Optics
from skyseg_daemon.sunlight.stage import Sunlight

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared" / "recordings"
SIMULATED = Settings(site=Site(35, -106, 1600))
BROKEN = replace(layers.CUMULUS, cover=((0, 0.3), (9000, 0.7)))
SAVE_EVERY_S = 1800
FRAMES_A_TURN = 50
P = "NumPy and PyMaxflow (P)"
WHOLE = "**Whole pipeline**"
SEGMENTER_P = 0.2
OFF_OPTIMUM = 0.005
TDATING_SHARE = 0.2
TDATING_FRAMES = 100
TDATING_CELLS = {"minref": 3, "maxref": 16, "mindiff": 2, "minsize": 8, "minmax": 5, "mindis": 5}
"""Its thresholds, in kelvin and pixels in place of a radar's."""
TIME_FRAMES = """
import sys, time
from skyseg_daemon.api import CloudDetector
import numpy as np
frames, detector = np.load(sys.argv[1]), CloudDetector(sys.argv[2])
shots = list(zip(frames["images"], frames["times_s"].tolist(), frames["air_c"].tolist()))
print(flush=True), input()
started_s = time.process_time()
for image, time_s, (air_c, dew_c) in shots:
    detector.process(image, time_s, air_temp_c=air_c, dew_point_c=dew_c)
print(1000 * (time.process_time() - started_s) / len(shots))
"""
"""Uses only the public interface, so any release can run it."""

Shot = tuple[Frame, Weather | None]
Step = Callable[..., object]


@dataclass(frozen=True)
class Job:
    """Something to time on each item, which is its arguments. `start` makes it afresh for each round."""

    name: str
    start: Callable[[], Step]
    items: Sequence[tuple[Any, ...]]
    limit_p: float | None = None
    rival: str | None = None


class Peer:
    """The exact segmenter that the libraries give, well used, from ready-made feature vectors to mask."""

    def __init__(self, model: Model, shape: tuple[int, ...]) -> None:
        origin = (np.array(model.clear.mean) + model.cloud.mean) / 2
        square, linear, constant = 0.0, 0.0, logit(model.tuning.prior)
        for sign, gaussian in (1, model.cloud), (-1, model.clear):
            precision, mean = np.linalg.inv(gaussian.covariance), gaussian.mean - origin
            square, linear = square - sign * precision / 2, linear + sign * precision @ mean
            log_scale = np.log(gaussian.weight) - np.linalg.slogdet(gaussian.covariance)[1] / 2
            constant += sign * (log_scale - mean @ precision @ mean / 2)
        self._form = [np.float32(part) for part in (origin[:, None], square, linear[:, None], constant)]
        self._shape, self._coupling = shape, 2 * model.tuning.beta
        self._right_and_down = np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0]])

    def __call__(self, vectors: np.ndarray, penalty: np.ndarray) -> np.ndarray:
        """Return where it is cloud. `penalty` is large at the pixels that are too cold for that."""
        origin, square, linear, constant = self._form
        centred = vectors - origin
        log_odds = np.einsum("ip,ip->p", square.dot(centred) + linear, centred) + constant - penalty
        log_odds = log_odds.reshape(self._shape)
        graph = maxflow.GraphFloat(log_odds.size, 2 * log_odds.size)
        nodes = graph.add_grid_nodes(self._shape)
        graph.add_grid_edges(nodes, self._coupling, self._right_and_down, symmetric=True)
        graph.add_grid_tedges(nodes, np.maximum(-log_odds, 0), np.maximum(log_odds, 0))
        graph.maxflow()
        return graph.get_grid_segments(nodes)


def peer_inputs(model: Model, scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """Return what P is given for nothing."""
    return feature_vectors(model.recipe, scene), np.float32(1e6) * (scene.excess_k.ravel() <= 0)


def simulated(clouds: list[layers.Layer], count: int, interval_s: float) -> list[Shot]:
    """Return the frames of a simulated sky."""
    sky = SimulatedSky(SIMULATED, DaytimeClock(SIMULATED).start_s, clouds)
    return [(sample.frame, sample.weather) for sample in sky.samples(count, interval_s)]


def specks(count: int) -> list[Shot]:
    """Return a clear sky with 300 warm pixels, elsewhere in each frame."""
    rng, shots = np.random.default_rng(0), simulated([], count, 15)
    for frame, _ in shots:
        frame.pixels_ck.flat[rng.choice(frame.pixels_ck.size, 300, replace=False)] += 1500
    return shots


def fitted(recipe: Recipe, tuning: Tuning) -> Model:
    """Fit a recipe to a simulated sky, without labels."""
    sampler = Sampler(SIMULATED)
    samples = [sampler.sample("", *shot, None) for shot in simulated([layers.CUMULUS], 60, 15)]
    return Trainer(anchored(recipe), samples[20::8]).fit(tuning)


def with_method(model: Model, method: Method) -> Model:
    """Return the same Gaussians, decided another way."""
    return structs.replace(model, recipe=structs.replace(model.recipe, method=method))


def encoding() -> Step:
    """Return the making of a frame's messages."""
    encoder = Encoder("benchmark")
    return lambda result: (encoder.clouds(result), encoder.thermal(result), encoder.grades(result))


def sunlight(settings: Settings) -> Step:
    """Return the work from tracked clouds to their grades and the forecast."""
    optics, stage = Optics(Observations()), Sunlight(settings.site.latitude, {})

    def step(scene: Scene, mask: np.ndarray, tracked: Tracked) -> None:
        stage.update(scene, optics.update(scene, mask, tracked).light, None)
        optics.learn(stage.pyranometer_beam)

    return step


def whole_pipeline(settings: Settings, model: Model) -> Step:
    """Return the daemon's work on a frame: the pipeline, the messages, and a snapshot when one is due."""
    pipeline, encode, saved = Pipeline(settings, model), encoding(), set()

    def step(frame: Frame, weather: Weather | None) -> None:
        encode(pipeline.process(frame, weather))
        if (period := frame.time_s // SAVE_EVERY_S) not in saved:
            saved.add(period)
            pipeline.snapshot()

    return step


def stage_jobs(settings: Settings, model: Model, shots: list[Shot], scenes: list[Scene]) -> list[Job]:
    """P, each stage of the pipeline, and the whole."""
    segmenter, tracker, pipeline = Segmenter(model), CloudTracker(), Pipeline(settings, model)
    masks = [(scene, segmenter.segment(scene).mask) for scene in scenes]
    tracked = [(*masked, tracker.update(*masked)) for masked in masks]
    return [
        Job(P, lambda: Peer(model, scenes[0].is_sky.shape), [peer_inputs(model, scene) for scene in scenes]),
        Job("Preprocessing", lambda: Preprocessor(settings).process, shots),
        Job("Segmenter", lambda: Segmenter(model).segment, [(scene,) for scene in scenes], SEGMENTER_P),
        Job("Tracking", lambda: CloudTracker().update, masks),
        Job("Sunlight", lambda: sunlight(settings), tracked),
        Job("Encoding the messages", encoding, [(pipeline.process(*shot),) for shot in shots]),
        Job(WHOLE, lambda: whole_pipeline(settings, model), shots),
    ]


def other_jobs(settings: Settings, model: Model, shots: list[Shot], scenes: list[Scene]) -> list[Job]:
    """The other methods beside their peers, the dearest features, and the hardest frames."""
    vectors = [(feature_vectors(model.recipe, scene).T.copy(),) for scene in scenes]
    sample = np.concatenate([rows[::211] for (rows,) in vectors])
    gmm = GaussianMixture(2, reg_covar=1e-3, random_state=0).fit(sample)
    kmeans = KMeans(2, random_state=0).fit(sample)
    rivals = {"kmeans": "scikit-learn's k-means", "gmm": "scikit-learn's GMM"}
    jobs = [
        Job(rivals["kmeans"], lambda: kmeans.predict, vectors),
        Job(rivals["gmm"], lambda: gmm.predict, vectors),
    ]
    for method in get_args(Method):
        if method != model.recipe.method:
            start = lambda method=method: Segmenter(with_method(model, method)).segment  # noqa: E731
            jobs.append(Job(method, start, [(scene,) for scene in scenes], rival=rivals.get(method, P)))
    x4, live = fitted(Recipe(features="x4"), model.tuning), simulated([BROKEN], len(shots), 1 / 8.7)
    return [
        *jobs,
        Job("Whole, with x4", lambda: whole_pipeline(settings, x4), shots),
        Job("Whole, at 8.7 frames/s", lambda: whole_pipeline(SIMULATED, model), live),
        Job("Whole, 300 specks", lambda: whole_pipeline(SIMULATED, model), specks(len(shots))),
    ]


def time_ms(jobs: list[Job], rounds: int) -> dict[str, list[float]]:
    """Return the processor time that each job took on each item of each round."""
    times_ms: dict[str, list[float]] = {job.name: [] for job in jobs}
    for _ in range(rounds):
        steps = [job.start() for job in jobs]
        for first in range(0, len(jobs[0].items), FRAMES_A_TURN):
            for job, step in zip(jobs, steps, strict=True):
                for item in job.items[first : first + FRAMES_A_TURN]:
                    started_s = time.thread_time()
                    step(*item)
                    times_ms[job.name].append(1000 * (time.thread_time() - started_s))
    return times_ms


def report(jobs: list[Job], times_ms: dict[str, list[float]]) -> bool:
    """Print the table, and say whether every limit was kept."""
    p_ms, all_met = np.median(times_ms[P]), True
    print(
        "| Work on one frame | Median, ms | Median, P | 99th percentile, P | Limit |\n|---|--:|--:|--:|---|"
    )
    for job in jobs:
        median_p, tail_p = np.percentile(times_ms[job.name], [50, 99]) / p_ms
        targets = {}
        if job.limit_p:
            targets[f"{job.limit_p:g} P"] = median_p <= job.limit_p
        if job.rival:
            gain = np.median(times_ms[job.rival]) / (median_p * p_ms)
            targets[f"beats its peer ({gain:.1f}×)"] = gain > 1
        verdict = "; ".join(target if met else f"MISSED: {target}" for target, met in targets.items())
        print(f"| {job.name} | {median_p * p_ms:.3f} | {median_p:.2f} | {tail_p:.2f} | {verdict} |")
        all_met &= all(targets.values())
    return all_met


def check_masks(model: Model, scenes: list[Scene]) -> bool:
    """Print how far P and the segmenter are from the exact optimum, in the frames that are all sky."""
    scenes = [scene for scene in scenes if scene.is_sky.all()]
    if not scenes:
        return True
    segmenter, exact = Segmenter(model), Segmenter(with_method(model, "graph-cut"))
    peer = Peer(model, scenes[0].is_sky.shape)
    best = np.array([exact.segment(scene).mask == CLOUD for scene in scenes])
    peer_off = np.mean(best != [peer(*peer_inputs(model, scene)) for scene in scenes])
    off = np.mean(best != [segmenter.segment(scene).mask == CLOUD for scene in scenes])
    print(f"\nPixels off the exact optimum: P {100 * peer_off:.4f} %, the segmenter {100 * off:.4f} %.\n")
    return bool(peer_off < 1e-6 and off <= OFF_OPTIMUM)  # P's single precision may turn a tie.


def check_tdating(settings: Settings, model: Model, shots: list[Shot], scenes: list[Scene]) -> bool:
    """Print the mean time of pysteps' cell tracker beside the whole pipeline's, on the cloudiest stretch."""
    if not (find_spec("pysteps") and find_spec("skimage")):
        print("pysteps and scikit-image are not installed, so `tdating` is left out.\n")
        return True
    with contextlib.redirect_stdout(None):
        from pysteps.tracking.tdating import dating
    starts = range(0, max(len(scenes) - TDATING_FRAMES, 1), TDATING_FRAMES)
    first = max(
        starts, key=lambda at: sum(scene.excess_k.std() for scene in scenes[at : at + TDATING_FRAMES])
    )
    stretch = slice(first, first + TDATING_FRAMES)
    video = np.array([scene.excess_k for scene in scenes[stretch]], float)
    started_s = time.thread_time()
    with warnings.catch_warnings(action="ignore"):
        dating(video, [str(scene.frame.time_s) for scene in scenes[stretch]], **TDATING_CELLS)
    theirs_ms = 1000 * (time.thread_time() - started_s) / len(video)
    job = Job(WHOLE, lambda: whole_pipeline(settings, model), shots[: stretch.stop])
    ours_ms = np.mean(time_ms([job], 1)[WHOLE][stretch])
    print(f"`tdating` takes {theirs_ms:.1f} ms a frame, and skyseg {ours_ms / theirs_ms:.2f} of that.\n")
    return bool(ours_ms <= TDATING_SHARE * theirs_ms)


def measure(title: str, settings: Settings, shots: list[Shot], rounds: int, *, others: bool) -> bool:
    """Print the table for one sky."""
    model, preprocessor = load_model(), Preprocessor(settings)
    warm_up(settings, model)
    shots = [shot for shot in shots if not preprocessor.is_night(shot[0].time_s)]
    scenes = [preprocessor.process(*shot) for shot in shots]
    jobs = stage_jobs(settings, model, shots, scenes)
    if others:
        jobs += other_jobs(settings, model, shots, scenes)
        time_ms([replace(job, items=job.items[:10]) for job in jobs], 1)  # Compiles what only these use.
    print(f"{len(shots)} frames of {title}; {platform.machine()}, Python {platform.python_version()}.\n")
    return (
        report(jobs, time_ms(jobs, rounds))
        & check_masks(model, scenes)
        & check_tdating(settings, model, shots, scenes)
    )


def skyseg(checkout: Path, cache: Path, *arguments: object) -> float:
    """Run a command of a checkout, and return its seconds of processor time."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-P", "-m", "skyseg_daemon", *map(str, arguments)]
    with subprocess.Popen(command, env=environment, stdout=PIPE, stderr=subprocess.STDOUT) as child:
        said = child.stdout.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{checkout} failed:\n{said}")
    return usage.ru_utime + usage.ru_stime


def first_start(other: Path, rounds: int) -> None:
    """Print how long this checkout and another take to replay three frames with nothing compiled.

    They share one core at the same time, since the machine's speed would change between two turns.
    """
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(2) as threads:
        folder = Path(name)
        skyseg(ROOT, folder / "cache", "simulate", folder / "sky", "--frames", 3)

        def replay(checkout: Path) -> float:
            fresh = Path(tempfile.mkdtemp(dir=folder))
            return skyseg(checkout, fresh, "replay", folder / "sky", "--out", fresh / "out")

        times_s = [list(threads.map(replay, (ROOT, other.resolve()))) for _ in range(rounds)]
    for ours_s, theirs_s in times_s:
        print(f"First start: {ours_s:.1f} s against {theirs_s:.1f} s, or {ours_s / theirs_s:.2f}.")
    ratio = np.median([ours_s / theirs_s for ours_s, theirs_s in times_s])
    print(f"Median: {ratio:.2f}.")


def frames_beside(other: Path, title: str, shots: list[Shot], site: Site) -> None:
    """Print the mean time of a frame here and in another checkout, again on one core at the same time."""
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        frames, config = Path(name, "frames.npz"), Path(name, "site.yaml")
        np.savez(
            frames,
            images=[frame.pixels_ck for frame, _ in shots],
            times_s=[frame.time_s for frame, _ in shots],
            air_c=[(weather.air_temp_c, weather.dew_point_c) for _, weather in shots],
        )
        config.write_bytes(msgspec.yaml.encode({"site": site}))
        command = [sys.executable, "-P", "-c", TIME_FRAMES, frames, config]
        children = [
            stack.enter_context(
                subprocess.Popen(
                    command,
                    env=os.environ | {"PYTHONPATH": str(checkout)},
                    stdin=PIPE,
                    stdout=PIPE,
                    bufsize=0,
                )
            )
            for checkout in (ROOT, other.resolve())
        ]
        for child in children:
            child.stdout.readline()
        for child in children:
            child.stdin.write(b"\n")
        ours_ms, theirs_ms = (float(child.stdout.readline()) for child in children)
    print(f"A frame of {title}: {ours_ms:.2f} ms against {theirs_ms:.2f} ms, or {ours_ms / theirs_ms:.2f}.")


def main() -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("recordings", nargs="*", type=Path, help="of one site")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="one round, of the default pipeline alone")
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT", help="of a release to compare with")
    args = parser.parse_args()
    rounds = 1 if args.quick else args.rounds
    threadpool_limits(1)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    if args.beside:
        if (real := SHARED / "real-cloudy").is_dir():
            settings = find_settings(real)
            shots = [(shot.frame, shot.weather) for shot in open_archive(real, settings) if shot.weather]
            frames_beside(args.beside, real.name, shots, settings.site)
        for interval_s, count in (15, 600), (1 / 8.7, 3000):
            shots = simulated([BROKEN], count, interval_s)
            frames_beside(args.beside, f"simulated cloud, {interval_s:.3g} s apart", shots, SIMULATED.site)
        first_start(args.beside, rounds)
        return 0

    all_met = True
    if paths := args.recordings or sorted(SHARED.glob("real-cloudy" if args.quick else "real-*")):
        settings = find_settings(paths[0])
        shots = [(shot.frame, shot.weather) for path in paths for shot in open_archive(path, settings)]
        all_met = measure(" and ".join(path.name for path in paths), settings, shots, rounds, others=False)
    shots = simulated([BROKEN], 600, 15)
    all_met &= measure("simulated broken cloud", SIMULATED, shots, rounds, others=not args.quick)
    return 0 if all_met else 1


if __name__ == "__main__":
    raise SystemExit(main())
