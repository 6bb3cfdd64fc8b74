"""What the records say of a real cloudy morning."""

import numpy as np
import pytest

from skyseg_daemon.pipeline import Pipeline
from skyseg_daemon.recordings.archive import find_settings, open_archive
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.sky.preprocess import Preprocessor

HOUR, FIVE_MINUTES = 240, 20


def test_heights_are_steady_and_the_cloud_at_the_sun_passes_what_the_suns_flux_shows(shared, monkeypatch):
    fluxes, preprocess = [], Preprocessor.process

    def noting_the_flux(*arguments):
        scene = preprocess(*arguments)
        fluxes.append(scene.sun.flux)
        return scene

    monkeypatch.setattr(Preprocessor, "process", noting_the_flux)
    folder = shared / "recordings/real-cloudy"
    settings = find_settings(folder)
    pipeline = Pipeline(settings, load_model())
    results = [
        pipeline.process(at.frame, at.weather, at.pyranometer) for at in open_archive(folder, settings)
    ]

    heights_m = [{cloud.id: cloud.height_m for cloud in result.clouds} for result in results]
    pairs = zip(heights_m, heights_m[FIVE_MINUTES:], strict=False)
    changes = np.array([later[i] / now[i] - 1 for now, later in pairs for i in now.keys() & later.keys()])
    steady = np.mean(abs(changes) < 0.1)

    clear_flux, errors = np.percentile(fluxes, 99), []
    for result, flux in zip(results[HOUR:], fluxes[HOUR:], strict=True):
        if label := result.labels[round(result.sun.y), round(result.sun.x)]:
            errors.append(abs(result.clouds[label - 1].transmittance - flux / clear_flux))
    assert steady > 0.9
    assert np.median(errors) < 0.15
    assert [layer.toward_deg for layer in results[HOUR].layers] == [pytest.approx(98, abs=5)]
