"""The pipeline, for images that the caller holds."""

from pathlib import Path

from numpy.typing import ArrayLike

from skyseg_daemon.api.arguments import (
    PixelUnit,
    StrPath,
    Time,
    checked_unit,
    optional_path,
    raw_image,
    reading_of,
    unix_time_s,
)
from skyseg_daemon.camera.orientation import upright
from skyseg_daemon.parsing.times import zone_named
from skyseg_daemon.pipeline import Pipeline, warm_up
from skyseg_daemon.recordings.formats.radiometry import FEW_MISSING, to_centikelvin
from skyseg_daemon.records import Flag, Frame, Result
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.settings.load import load_settings
from skyseg_daemon.state.replayed import read_snapshot
from skyseg_daemon.support.warm_up import warm_up_safely
from skyseg_daemon.weather.readings import as_pyranometer, as_weather


class CloudDetector:
    """Finds and follows the clouds in one camera's images. It learns from each: keep them in time order."""

    def __init__(
        self,
        config: StrPath,
        *,
        model: StrPath | None = None,
        state: StrPath | None = None,
        unit: PixelUnit | None = None,
    ) -> None:
        """Load the settings, the model and the compiled code.

        Args:
            config: A settings file. No camera, weather source or socket that it names is opened.
            model: A file from `skyseg train`, or "thick". By default, the settings' model.
            state: A folder with a calibration to start from, which is only read.
            unit: Of the pixels. By default centi-kelvin, kelvin or °C is found from their values.

        Raises:
            InputError: An argument cannot be used. The message says why.
        """
        self._unit = checked_unit(unit)
        self._settings = settings = load_settings(Path(config))
        chosen_model = load_model(optional_path(model) or settings.model)
        snapshot = None if state is None else read_snapshot(Path(state))
        warm_up_safely(lambda: warm_up(settings, chosen_model))
        self._pipeline = Pipeline(settings, chosen_model, snapshot)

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

        Weather that is None or NaN is unknown. Without `air_temp_c` the result is flagged `no_weather`.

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
        time_s = unix_time_s(time, zone_named(site.timezone))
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
        return self._pipeline.process(frame, weather, as_pyranometer(reading.irradiance_w_m2, age_s=0.0))
