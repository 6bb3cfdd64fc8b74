"""Today's format of the calibration, as a file that must always open."""

import numpy as np

from skyseg_daemon.snapshot import decode, encode
from tests.stored.files import FOLDER, content_of


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for name, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(part, (*path, name))
    else:
        yield path, value


def test_every_value_of_format_3_survives_being_loaded_and_saved():
    stored = (FOLDER / "calibration-3.msgpack").read_bytes()
    old, new = (dict(leaves(content_of(snapshot))) for snapshot in (stored, encode(decode(stored))))
    assert {path[0] for path in old} >= {"calibration", "recent", "sunlight", "curve"}
    for path, value in old.items():
        np.testing.assert_array_equal(new[path], value, str(path))
    assert np.array_equal(decode(stored).curve.weight_s, old["curve", "weight_s"])
