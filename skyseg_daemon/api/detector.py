"""The pipeline, for images that the caller holds."""

import logging
import pickle
import sys
from dataclasses import replace
from pathlib import Path

from numpy.typing import ArrayLike

from skyseg_daemon.api.arguments import (
    Config,
    StrPath,
    Time,
    checked_unit,
    optional_path,
    raw_image,
    reading_of,
    settings_of,
    time_as_text,
)
from skyseg_daemon.camera.orientation import upright
from skyseg_daemon.parsing.times import parse_time, zone_named
from skyseg_daemon.pipeline import Pipeline, warm_up
from skyseg_daemon.recordings.formats.radiometry import FEW_MISSING, to_centikelvin
from skyseg_daemon.recordings.plausibility import doubt_about_unit
from skyseg_daemon.records import Flag, Frame, Result
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.state.replayed import check_is_not_a_daemons, read_snapshot, save_snapshot
from skyseg_daemon.support.warm_up import warm_up_safely
from skyseg_daemon.weather.readings import as_pyranometer, as_weather

log = logging.getLogger(__name__)


class CloudDetector:
    """Finds and follows the clouds in one camera's images. It learns from each: keep them in time order.

    A detector belongs to one thread. It can be pickled, and the copy carries on exactly as it would.
    """

    def __init__(
        self,
        config: Config,
        *,
        model: StrPath | None = None,
        state: StrPath | None = None,
        unit: str | None = None,
    ) -> None:
        """Load the settings, the model and the compiled code.

        Args:
            config: A settings file, or a mapping with the same keys. No device or socket in it is opened.
            model: A file from `skyseg train`, or "thick". By default, the settings' model.
            state: A folder with a calibration to start from, which is only read.
            unit: Of the pixels, such as "F" or "1/64 K". By default cK, K or °C is found from their values.

        Raises:
            InputError: An argument cannot be used. The message says why.
        """
        self._unit = checked_unit(unit)
        self._settings = settings = settings_of(config)
        chosen_model = load_model(optional_path(model) or settings.model)
        self._started_from = optional_path(state)
        self._has_doubted_unit = False
        snapshot = None if state is None else read_snapshot(Path(state))
        ids = iter(range(1, sys.maxsize))  # `itertools.count` cannot be pickled from Python 3.14 on.
        self._pipeline = Pipeline(settings, chosen_model, snapshot, ids=ids)
        self._load_kernels()

    def __getstate__(self) -> bytes:
        """Pack it all as bytes, since joblib and Dask would hand over arrays that cannot be written to."""
        return pickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))
        self._load_kernels()

    def _load_kernels(self) -> None:
        warm_up_safely(lambda: warm_up(self._settings, self._pipeline.model))

    def save_state(self, folder: StrPath) -> None:
        """Keep what has been learned, for `state=`, `skyseg replay --state` or the daemon's `state_dir`.

        It replaces an earlier calibration there, but a daemon's only if this detector started from it.

        Raises:
            InputError: The folder cannot take it. The message says why.
        """
        check_is_not_a_daemons(Path(folder), self._started_from)
        save_snapshot(Path(folder), self._pipeline.snapshot())

    def process(
        self,
        image: ArrayLike,
        time: Time,
        *,
        air_temp_c: float | None = None,
        dew_point_c: float | None = None,
        humidity_pct: float | None = None,
        pressure_hpa: float | None = None,
        ghi_w_m2: float | None = None,
    ) -> Result | None:
        """Return what the next image shows, or None if it is night for a tracker.

        Weather that is None, NaN or empty is unknown. No `air_temp_c` gives the flag `no_weather`.

        Args:
            image: Apparent temperatures, indexed `[y, x]`, as the camera gave them: the settings' flips and
                rotation are applied. NaN and masked pixels are filled in. The array is not changed or kept.
            time: Of capture: Unix seconds, ISO 8601, a `datetime`, or a `datetime64` in UTC. Text or a
                `datetime` that names no zone needs `site.timezone`.
            air_temp_c: At the ground [°C].
            dew_point_c: [°C]. This or the humidity is enough.
            humidity_pct: Relative [%].
            pressure_hpa: At the station, not reduced to sea level [hPa].
            ghi_w_m2: A pyranometer's global horizontal irradiance [W/m²].

        Raises:
            InputError: An argument cannot be used. Nothing was learned from it, so the next image may follow.
        """
        site = self._settings.site
        time_s = parse_time(time_as_text(time), zone_named(site.timezone))
        reading = reading_of(
            air_temp_c=air_temp_c,
            dew_point_c=dew_point_c,
            humidity_pct=humidity_pct,
            pressure_hpa=pressure_hpa,
            irradiance_w_m2=ghi_w_m2,
        )
        pixels_ck, missing = to_centikelvin(raw_image(image), self._unit)
        flags = frozenset([Flag.OBSTRUCTED] if missing > FEW_MISSING else ())
        frame = Frame(time_s, upright(pixels_ck, self._settings.camera), flags=flags)
        weather = as_weather(reading, site.altitude_m, age_s=0.0, source="caller")
        if self._unit is None and (doubt := doubt_about_unit(frame, weather, site)):
            frame = replace(frame, flags=flags | {Flag.LEVEL_UNCERTAIN})
            if not self._has_doubted_unit:
                log.warning("the image of %s: %s: give `unit`", time, doubt)
            self._has_doubted_unit = True
        return self._pipeline.process(frame, weather, as_pyranometer(reading.irradiance_w_m2, age_s=0.0))
