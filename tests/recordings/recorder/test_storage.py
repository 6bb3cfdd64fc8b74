"""Recordings are deleted by age only on a clock that can be trusted."""

import os
import time
from types import SimpleNamespace

import pytest

from skyseg_daemon.recordings.recorder.storage import RecordFolder
from skyseg_daemon.settings import RecordSettings
from skyseg_daemon.support import clock

DAY_S = 86_400


@pytest.fixture
def machine(monkeypatch):
    machine = SimpleNamespace(began_s=time.time(), up_s=0.0, error_s=0.0, is_synchronised=True)
    monkeypatch.setattr(time, "monotonic", lambda: machine.up_s)
    monkeypatch.setattr(time, "time", lambda: machine.began_s + machine.up_s + machine.error_s)
    monkeypatch.setattr(clock, "is_synchronised", lambda: machine.is_synchronised)
    return machine


def folder_with_files_aged(path, *ages_days):
    folder = RecordFolder(RecordSettings(dir=path, max_age_days=30, min_free_gb=0), "roof")
    for age_days in ages_days:
        (file := folder.new_path(written_s := time.time() - age_days * DAY_S)).touch()
        os.utime(file, (written_s, written_s))
    return folder


def deleted_by(folder):
    folder.make_room(0)
    return folder.deleted


def test_a_jump_of_the_clock_makes_no_recording_older(tmp_path, machine):
    folder = folder_with_files_aged(tmp_path, 1, 20, 31)
    assert deleted_by(folder) == 1
    machine.error_s = 365 * DAY_S
    assert deleted_by(folder) == 1
    machine.up_s = 11 * DAY_S
    assert deleted_by(folder) == 2


def test_a_jump_that_lasts_is_believed_in_the_end(tmp_path, machine):
    folder = folder_with_files_aged(tmp_path)
    machine.error_s = 365 * DAY_S
    folder_with_files_aged(tmp_path, 0)
    machine.up_s = 29 * DAY_S
    assert deleted_by(folder) == 0
    machine.up_s = 31 * DAY_S
    assert deleted_by(folder) == 1


def test_nothing_is_deleted_by_age_until_the_clock_is_synchronised(tmp_path, machine, caplog):
    machine.is_synchronised = False
    folder = folder_with_files_aged(tmp_path, 400)
    assert deleted_by(folder) == deleted_by(folder) == 0
    assert caplog.text.count("record.max_age_days deletes nothing") == 1
    machine.is_synchronised = True
    assert deleted_by(folder) == 1
