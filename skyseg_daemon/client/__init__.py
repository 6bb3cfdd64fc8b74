"""Subscribe to imagers. This is skyseg's public Python interface; it loads neither Numba nor OpenCV.

    with Subscriber("tcp://127.0.0.1:5556") as subscriber:
        for event in subscriber:
            if isinstance(event, Clouds):
                print(event.cloud_fraction, event.mask.shape)

`docs/subscribe.md` defines every field.
"""

from skyseg_daemon.client.events import (
    Clouds,
    Event,
    Gap,
    Grades,
    Restart,
    Silence,
    Status,
    Thermal,
    Unreadable,
)
from skyseg_daemon.client.subscriber import Subscriber
from skyseg_daemon.errors import InputError
from skyseg_daemon.records import (
    CLEAR,
    CLOUD,
    GRADE_LIMITS,
    NOT_SKY,
    Cloud,
    Forecast,
    ForecastSkill,
    Irradiance,
    Layer,
    RampScore,
    Score,
    Sun,
    Temperatures,
    Upwind,
    Weather,
)

__all__ = [
    "CLEAR",
    "CLOUD",
    "GRADE_LIMITS",
    "NOT_SKY",
    "Cloud",
    "Clouds",
    "Event",
    "Forecast",
    "ForecastSkill",
    "Gap",
    "Grades",
    "InputError",
    "Irradiance",
    "Layer",
    "RampScore",
    "Restart",
    "Score",
    "Silence",
    "Status",
    "Subscriber",
    "Sun",
    "Temperatures",
    "Thermal",
    "Unreadable",
    "Upwind",
    "Weather",
]
