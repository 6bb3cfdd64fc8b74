"""A build must not change because somebody released something."""

import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
LOCK = ROOT / "requirements.lock"
PINS = [Requirement(line) for line in LOCK.read_text().splitlines() if not line.startswith("#")]


def test_the_lock_holds_exact_versions_and_no_address():
    assert {(pin.url, *(clause.operator for clause in pin.specifier)) for pin in PINS} == {(None, "==")}


@pytest.mark.parametrize("machine", ["x86_64", "aarch64"])
@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13"])
def test_the_lock_has_one_allowed_version_of_every_dependency(python, machine):
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    groups = [settings["build-system"]["requires"], settings["project"]["dependencies"]]
    groups += settings["project"]["optional-dependencies"].values()
    system = {"python_version": python, "python_full_version": f"{python}.2", "platform_machine": machine}
    pins = [pin for pin in PINS if not pin.marker or pin.marker.evaluate(system)]
    for wanted in (Requirement(text) for group in groups for text in group if not text.startswith("skyseg")):
        [[pinned]] = [pin.specifier for pin in pins if pin.name == canonicalize_name(wanted.name)]
        assert pinned.version in wanted.specifier


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize("target", ["demo", "test"])
def test_make_installs_by_the_lock(target):
    command = ["make", "--dry-run", "--always-make", target]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True, timeout=60).stdout
    [install] = [line for line in said.splitlines() if "pip install" in line]
    assert f"PIP_CONSTRAINT={LOCK.resolve()}" in install
