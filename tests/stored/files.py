"""Files that releases wrote from simulated frames, read here without skyseg's help."""

from pathlib import Path

import msgspec
import numpy as np

FOLDER = Path(__file__).parent


def content_of(snapshot):
    """Return what a calibration's file holds, as plain mappings, numbers and arrays."""
    return _with_arrays(msgspec.msgpack.decode(msgspec.msgpack.decode(snapshot)["content"]))


def _with_arrays(value):
    if isinstance(value, dict):
        return {name: _with_arrays(part) for name, part in value.items()}
    if isinstance(value, list) and len(value) > 1 and isinstance(value[1], bytes):
        shape, data, *dtype = value
        return np.frombuffer(data, *dtype or ["<f4"]).reshape(shape)
    return [_with_arrays(part) for part in value] if isinstance(value, list) else value
