import re
import shutil
import stat
import subprocess

import pytest

from tests.service.rigs import ROOT

UNITS = sorted((ROOT / "systemd").glob("*.service"))
needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")


def analyze(*words):
    return subprocess.run(["systemd-analyze", *words], capture_output=True, text=True, timeout=100)


@needs_systemd
@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_systemd_accepts_the_unit(unit):
    verified = analyze("verify", unit)
    assert verified.returncode == 0, verified.stderr
    assert unit.name not in verified.stderr  # An unknown key is only a warning.


@needs_systemd
@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_the_unit_is_sandboxed(unit):
    report = analyze("security", "--offline=true", unit).stdout
    assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", report)[1]) <= 2.5


def test_the_sandbox_leaves_room_for_numba_the_devices_and_the_clock():
    keys = {line.partition("=")[0] for line in (ROOT / "systemd/skyseg.service").read_text().splitlines()}
    assert {"WatchdogSec", "DeviceAllow", "CacheDirectory", "StateDirectory"} <= keys
    assert not {"MemoryDenyWriteExecute", "PrivateDevices", "ProtectClock", "ProcSubset"} & keys


def test_the_view_may_connect_to_a_socket_in_the_daemons_runtime_folder():
    daemon, view = (
        dict(re.findall(r"^(\w+)=(.*)", (ROOT / f"systemd/{name}.service").read_text(), re.M))
        for name in ("skyseg", "skyseg-view")
    )
    assert daemon["Group"] in view["SupplementaryGroups"].split()
    assert int(daemon["RuntimeDirectoryMode"], 8) & stat.S_IXGRP
    assert not int(daemon["UMask"], 8) & stat.S_IWGRP


@pytest.mark.skipif(not shutil.which("systemd-sysusers"), reason="needs systemd-sysusers")
def test_every_group_that_the_unit_names_gets_made(tmp_path):
    (tmp_path / "etc").mkdir()
    command = ["systemd-sysusers", "--dry-run", f"--root={tmp_path}", ROOT / "systemd/skyseg.sysusers"]
    plan = subprocess.run(command, capture_output=True, text=True, check=True, timeout=100).stderr
    groups = re.search(r"^SupplementaryGroups=(.*)", (ROOT / "systemd/skyseg.service").read_text(), re.M)[1]
    assert set(re.findall(r"Creating group '?(\w+)", plan)) == {"skyseg", *groups.split()}
