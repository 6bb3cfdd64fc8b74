"""The cache and its troubles, on a small package in a process with a cache of its own."""

import os
import signal
import subprocess
import sys

import pytest

from skyseg_daemon.service.crash_log import CRASH_FILE

PROBE = {
    "__init__.py": "",
    "constants.py": "FACTOR = 2",
    "unrelated.py": "",
    "shared.py": """
from skyseg_daemon.support.kernels import kernel
from .constants import FACTOR

@kernel
def scale(x):
    return FACTOR * x
""",
    "main.py": """
import os, pathlib, resource, sys
from skyseg_daemon.service.crash_log import guarding_warm_up
from skyseg_daemon.support.kernels import kernel
from skyseg_daemon.support.warm_up import warm_up_lean, warm_up_safely
from probe.shared import scale

@kernel
def answer(x):
    return scale(x)

def warm_up():
    print(answer(21), "loaded" if answer.stats.cache_hits else "compiled here", flush=True)
    if "crash" in sys.argv:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        os.abort()
    if "mistake" in sys.argv:
        raise KeyError("an ordinary mistake")

def start():
    import probe.unrelated
    if "direct" in sys.argv:
        import numba
        numba.njit(lambda: 1)()
        print("a user's own is compiled", file=sys.stderr)
        return warm_up()
    if "full" in sys.argv:
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
    with guarding_warm_up(pathlib.Path(__file__).parents[1]):
        (warm_up_lean if "lean" in sys.argv else warm_up_safely)(warm_up)
""",
}


@pytest.fixture
def start(tmp_path):
    (tmp_path / "probe").mkdir()
    for name, source in PROBE.items():
        (tmp_path / "probe" / name).write_text(source)
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        "PYTHONDONTWRITEBYTECODE": "1",
        "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path]),
    }
    command = [sys.executable, "-c", "import probe.main; probe.main.start()"]
    return lambda *mode: subprocess.run([*command, *mode], capture_output=True, text=True, env=environment)


def test_an_edit_costs_a_compile_only_if_a_kernel_can_reach_it_and_leaves_no_stale_files(start, tmp_path):
    first = start()
    assert (first.stdout, first.stderr.count("skyseg: Compiling the kernels")) == ("42 compiled here\n", 1)
    files = list(tmp_path.rglob("*.nb?"))
    files[0].with_name("removed.old-1.py311.nbi").touch()

    (tmp_path / "probe/unrelated.py").write_text("EDITED = True")
    second = start()
    assert (second.stdout, second.stderr) == ("42 loaded\n", "")

    (tmp_path / "probe/constants.py").write_text("FACTOR = 3")
    assert start().stdout == "63 compiled here\n"
    assert len(list(tmp_path.rglob("*.nb?"))) == len(files)


def test_a_child_compiles_and_does_so_again_after_a_crash_or_a_truncated_cache(start, tmp_path):
    crashed = start("lean", "crash")
    assert (crashed.stdout, crashed.returncode) == ("42 loaded\n", -signal.SIGABRT)
    assert crashed.stderr.count("Compiling the kernels") == 1

    mended = start("lean")
    assert (mended.stdout, "the last start crashed" in mended.stderr) == ("42 loaded\n", True)
    assert {path.suffixes[-2] for path in tmp_path.rglob("*.damaged")} == {".nbc", ".nbi"}
    assert not (tmp_path / CRASH_FILE).exists()

    [code] = tmp_path.rglob("main.*.nbc")
    code.write_bytes(code.read_bytes()[:100])
    mended = start("lean")
    assert (mended.stdout, "set aside" in mended.stderr) == ("42 loaded\n", True)


def test_compiling_is_announced_without_a_warm_up_too_but_not_for_a_users_own_kernel(start):
    direct = start("direct")
    assert direct.returncode == 0
    first, second = direct.stderr.splitlines()
    assert (first, second.startswith("skyseg: Compiling the kernels")) == ("a user's own is compiled", True)


def test_a_full_disk_only_costs_the_cache(start):
    full = start("lean", "full")
    assert (full.stdout, "compiled without it" in full.stderr) == ("42 compiled here\n", True)


@pytest.mark.parametrize("mode", ["lean", "plain"])
def test_an_ordinary_error_in_the_warm_up_is_shown_and_not_blamed_on_the_cache(start, tmp_path, mode):
    failed = start(mode, "mistake")
    assert failed.stderr.endswith("KeyError: 'an ordinary mistake'\n")
    assert "damaged" not in failed.stderr
    assert list(tmp_path.rglob("*.nbc"))
    assert not list(tmp_path.rglob("*.damaged"))
