"""An imager that speaks straight to a monitor, on a clock that the test moves."""

import dataclasses

import numpy as np
from msgspec.structs import replace

from skyseg_daemon.client.events import decode
from skyseg_daemon.outputs.wire import Encoder, Health
from skyseg_daemon.records import (
    FORECAST_LEADS_S,
    Forecast,
    ForecastSkill,
    Irradiance,
    Layer,
    RampScore,
    Score,
    Upwind,
)
from skyseg_daemon.view.monitor import Monitor
from tests.outputs.samples import a_cloud, a_result

ENDPOINT = "tcp://127.0.0.1:5556"
NOON_S = 1_717_243_200  # 2024-06-01 12:00 UTC.
DAY_S = 86_400
RESULT = a_result()
FULL_LIGHT = Irradiance(
    1000.0,
    1100.0,
    "pyranometer",
    0.7,
    {str(s): Forecast(1000.0, 1000.0 - s, 1200.0, 1050.0, s / 1000, 0.05) for s in FORECAST_LEADS_S},
)
FULL_SKILL = ForecastSkill(
    against="pyranometer",
    leads={
        str(s): Score(-0.25, 0.81, 30.0, 40.0, 24, RampScore(0.4, 112, 120, 108), RampScore(None, 1, 0, 0))
        for s in FORECAST_LEADS_S
    },
    span_s=360.0,
)


def result_at(time_s, **changes):
    return dataclasses.replace(
        RESULT, frame=dataclasses.replace(RESULT.frame, time_s=time_s), **{"flags": ()} | changes
    )


def graded(result, grade):
    return dataclasses.replace(
        result, grade=np.where(result.mask == 255, grade, result.mask).astype(np.uint8)
    )


def a_crowded_sky(time_s):
    """A cloud within a veil that is centred on the Sun, ground below, and the longest figures."""
    labels = np.where(RESULT.labels == 1, 1, 2).astype(np.uint16)
    labels[54:] = 0
    cloud = replace(a_cloud(), id=123_456, height_m=10_400.0, opaque=False, speed_m_s=27.0, toward_deg=315.0)
    cloud = replace(cloud, transmittance=1.0, layer=12, age_s=5000.0, touches_edge=True)
    veil = replace(cloud, label=2, id=123_457, veil=True, area_px=4120, centroid=(40.0, 30.0))
    veil = replace(veil, bbox=(0, 0, 80, 54), sun_eta_s=0.0)
    result = result_at(
        time_s,
        labels=labels,
        mask=np.where(labels, 255, 128).astype(np.uint8),
        clouds=[veil, cloud],
        layers=(Layer(id=12, drift_rad_s=0.0029, toward_deg=315.0, height_m=10_400.0, fraction=1.0),),
        sun=replace(RESULT.sun, covered=True, upwind={"60": Upwind(12.5, 0.3, 0.8)}),
        irradiance=FULL_LIGHT,
    )
    return graded(result, 2)


class Bench:
    def __init__(self, chosen=None, history=None):
        self.now_s = 0.0
        self.monitor = Monitor(ENDPOINT, chosen, clock=lambda: self.now_s, history=history)
        self.encoder = Encoder("roof-1")

    def send(self, *messages):
        for parts in messages:
            self.monitor.take(decode(parts, ENDPOINT))

    def frame(self, result=None):
        result = result or RESULT
        self.send(self.encoder.clouds(result, 1.5), self.encoder.thermal(result))
        if result.grade is not None:
            self.send(self.encoder.grades(result))

    def status(self, state="running", detail="All is well.", time_s=0.0, **more):
        self.send(self.encoder.status(Health(state, detail, **more), time_s))

    def run(self, start_s, end_s, step_s=60, faults=None, **changes):
        """Send frames and statuses as a camera's daemon would, from one time to another."""
        for time_s in range(start_s, end_s + 1, step_s):
            self.frame(result := result_at(time_s, **changes))
            self.status(time_s=time_s, flags=result.flags, faults=faults or {})

    def idle(self, state, start_s, end_s, **more):
        for time_s in range(start_s, end_s + 1, 60):
            self.status(state, time_s=time_s, **more)

    def restart(self):
        self.encoder = Encoder(self.encoder.imager)
