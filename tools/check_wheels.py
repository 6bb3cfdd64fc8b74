"""Show that the lock installs with no compiler, on x86 and 64-bit ARM and in each Python.

uv resolves skyseg and its `export` extra to the lock's versions, allowed only wheels. Nothing is installed.
The exit status is 1 if any package has no such wheel. The graph cut's PyMaxflow has none for ARM.

With --floors it shows instead that the oldest versions which pyproject.toml allows do work: uv installs
them, with every extra, into a scratch environment for this Python, where the tests are then run.
"""

import argparse
import itertools
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).resolve().parents[1] / "pyproject.toml"
LOCK = PYPROJECT.with_name("requirements.lock")
PYTHONS = "3.11", "3.12", "3.13"
PLATFORMS = "x86_64-manylinux_2_36", "aarch64-manylinux_2_36"
"""That is the glibc of Debian 12, and of the Raspberry Pi OS that is built on it."""
TIMEOUT_S = 900


def missing_wheels(python: str, platform: str) -> str:
    """Return why a system could not install the lock from wheels, or nothing if it could."""
    command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "--only-binary=:all:", PYPROJECT]
    command += ["--extra=export", f"--constraint={LOCK}"]
    command += [f"--python-version={python}", f"--python-platform={platform}"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_S)
    return done.stderr.strip() if done.returncode else ""


def check_floors(pytest_arguments: list[str]) -> int:
    """Run the tests on the lowest version of each dependency, and return their exit status."""
    project = tomllib.loads(PYPROJECT.read_text())["project"]
    extras = project["optional-dependencies"]
    ours = [*project["dependencies"], *(each for name in extras.keys() - {"dev"} for each in extras[name])]
    ours = sorted({each for each in ours if not each.startswith("skyseg")})
    with tempfile.TemporaryDirectory() as folder:
        python, pins = f"{folder}/bin/python", Path(folder) / "floors.txt"

        def uv(*words: str, python: str = python) -> str:
            command = [sys.executable, "-m", "uv", *words, "--quiet", "--python", python]
            return subprocess.run(
                command, stdout=subprocess.PIPE, text=True, check=True, timeout=TIMEOUT_S
            ).stdout

        uv("venv", folder, python=sys.executable)
        uv("pip", "install", "--resolution", "lowest-direct", "--only-binary", ":all:", *ours)
        names = {re.split("[<=>]", each)[0].lower() for each in ours}
        floors = [
            line for line in uv("pip", "freeze").splitlines() if line.partition("=")[0].lower() in names
        ]
        print("The floors are", ", ".join(floors), flush=True)
        pins.write_text("\n".join(floors))
        uv("pip", "install", "--constraint", str(pins), f"{PYPROJECT.parent}[dev]")
        return subprocess.run(
            [python, "-m", "pytest", "-q", *pytest_arguments], cwd=PYPROJECT.parent
        ).returncode


def main() -> int:
    """Check each system."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--floors", nargs="*", metavar="TEST", help="test the oldest versions (default: all tests)"
    )
    arguments = parser.parse_args()
    if arguments.floors is not None:
        return check_floors(arguments.floors)
    status = 0
    for python, platform in itertools.product(PYTHONS, PLATFORMS):
        failure = missing_wheels(python, platform)
        print(f"Python {python} on {platform}: {failure or 'every package has a wheel'}")
        status |= bool(failure)
    return status


if __name__ == "__main__":
    raise SystemExit(main())
