"""Find clouds from Python. With `skyseg_daemon.client`, these names are skyseg's public interface.

    sky = replay_dataset("sample")  # A whole recording, as an xarray Dataset.
    frames, clouds = replay_tables("sample")  # Or as two pandas tables.

    detector = CloudDetector("sample/site.yaml")  # One image at a time.
    result = detector.process(image, "2025-04-20T16:00:00Z", air_temp_c=18, humidity_pct=35)

`docs/python.md` has worked examples.
"""

from skyseg_daemon.api.dataset import replay_dataset
from skyseg_daemon.api.detector import CloudDetector
from skyseg_daemon.api.tables import Tables, replay_tables, tables_of
from skyseg_daemon.errors import InputError
from skyseg_daemon.records import Result

__all__ = ["CloudDetector", "InputError", "Result", "Tables", "replay_dataset", "replay_tables", "tables_of"]
