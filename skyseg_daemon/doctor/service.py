"""What `skyseg doctor` checks of the machine and of the service itself. Nothing is created or changed."""

import ipaddress
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from skyseg_daemon.client import Status, Subscriber
from skyseg_daemon.doctor.findings import Finding
from skyseg_daemon.errors import InputError, SkysegError
from skyseg_daemon.outputs.curve import allowed_keys, read_key_pair
from skyseg_daemon.outputs.publisher import EndpointInUseError, Publisher
from skyseg_daemon.physics.ephemeris import sun_position_deg
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.settings import Settings
from skyseg_daemon.state.folder import state_root
from skyseg_daemon.support.clock import is_synchronised
from skyseg_daemon.support.files import nearest_existing

CGROUPS = Path("/sys/fs/cgroup")

_LOW_DISK_BYTES = 50 * 2**20
_STATUS_WAIT_S = 2.5


def check_model(settings: Settings) -> Iterator[Finding]:
    """Load the model, and whatever its method needs."""
    from skyseg_daemon.segment.segmenter import Segmenter

    try:
        Segmenter(load_model(settings.model))
    except InputError as error:
        remedy = "name a file made by `skyseg train`, or remove `model` to use the shipped one"
        yield Finding("model", "failure", str(error), remedy)
    else:
        yield Finding("model", "ok", str(settings.model or "the shipped one"))


def check_clock(settings: Settings) -> Iterator[Finding]:
    """Ask whether the clock is set, and say where that puts the Sun, for the operator to compare."""
    now = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
    if is_synchronised():
        yield Finding("clock", "ok", f"synchronised, {now}")
    else:
        remedy = "connect a network and run `sudo timedatectl set-ntp true`, or set it from GPS with chrony"
        yield Finding("clock", "warning", f"{now}, but not known to be synchronised", remedy)
    elevation_deg, azimuth_deg = sun_position_deg(settings.site, time.time())
    is_night = settings.mount.type == "sun-tracker" and elevation_deg < settings.mount.min_sun_elevation_deg
    place = f"by the clock, the Sun is at elevation {elevation_deg:.0f}°, azimuth {azimuth_deg:.0f}°"
    yield Finding("site", "ok", place + (": night, for a tracker" if is_night else ""))


def check_memory_limit() -> Iterator[Finding]:
    """See that the kernel can enforce the units' `MemoryMax=`. Raspberry Pi OS boots without the means."""
    controllers = CGROUPS / "cgroup.controllers"  # Version 2 lists them; version 1 has a folder for each.
    if "memory" in controllers.read_text().split() if controllers.exists() else (CGROUPS / "memory").exists():
        yield Finding("memory limit", "ok", "the kernel can enforce the service's MemoryMax=")
    else:
        detail = "the kernel's memory cgroup is off, so the service's MemoryMax= does nothing"
        remedy = "add `cgroup_enable=memory` to the line in /boot/firmware/cmdline.txt, and reboot"
        yield Finding("memory limit", "warning", detail, remedy)


def check_ports(settings: Settings) -> Iterator[Finding]:
    """Bind each endpoint for a moment."""
    for endpoint in settings.publish.endpoints:
        try:
            Publisher([endpoint]).close()
        except EndpointInUseError:
            yield _port_in_use(endpoint, settings)
        except SkysegError as error:
            yield Finding("port", "failure", str(error), "correct `publish.bind`")
        else:
            yield Finding("port", "ok", f"{endpoint} is free")
        if settings.publish.curve is None and not _is_local(endpoint):
            remedy = "set `publish.curve` (see `skyseg keys --help`), or bind to 127.0.0.1"
            yield Finding("port", "warning", f"anybody who can reach {endpoint} can subscribe", remedy)


def _port_in_use(endpoint: str, settings: Settings) -> Finding:
    address = endpoint.replace("//*:", "//127.0.0.1:").replace("//0.0.0.0:", "//127.0.0.1:")
    with Subscriber(address, "status") as subscriber:
        status = subscriber.receive(_STATUS_WAIT_S)
    if isinstance(status, Status) and status.imager == settings.imager:
        detail = f"{endpoint} is in use by this imager, whose state is `{status.state}`: {status.detail}"
        return Finding("port", "warning", detail, "for a full check, first `sudo systemctl stop skyseg`")
    remedy = "stop the program that has it (`sudo ss -ltnp` names it), or change `publish.bind`"
    return Finding("port", "failure", f"{endpoint} is already in use", remedy)


def _is_local(endpoint: str) -> bool:
    host = endpoint.removeprefix("tcp://").rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return endpoint.startswith("ipc://") or host == "lo"


def check_keys(settings: Settings) -> Iterator[Finding]:
    """Read the imager's key and its clients'."""
    if (curve := settings.publish.curve) is None:
        return
    try:
        read_key_pair(curve.secret_key_file)
    except InputError as error:
        yield Finding("keys", "failure", str(error), "make a pair with `skyseg keys`, readable by this user")
    else:
        if curve.secret_key_file.stat().st_mode & stat.S_IROTH:
            remedy = f"run `sudo chmod o= {curve.secret_key_file}`"
            yield Finding("keys", "warning", "every user of this machine can read the secret key", remedy)
    keys, problems = allowed_keys(curve.allowed_clients_dir)
    remedy = f"copy each subscriber's .key file to {curve.allowed_clients_dir}"
    for problem in problems:
        yield Finding("keys", "warning" if keys else "failure", problem, remedy)
    if keys:
        yield Finding("keys", "ok", f"allowed subscribers: {len(keys)}")
    elif not problems:
        yield Finding("keys", "warning", "no subscriber is allowed", remedy)


def check_disk(settings: Settings) -> Iterator[Finding]:
    """See that the calibration could be saved."""
    root = state_root(settings)
    try:
        existing = nearest_existing(root)
        with tempfile.TemporaryFile(dir=existing):
            free_bytes = shutil.disk_usage(existing).free
    except OSError as error:
        remedy = "give the service's user a folder there, or set `state_dir`"
        yield Finding(
            "disk", "failure", f"the calibration cannot be kept in {root}: {error.strerror}", remedy
        )
        return
    detail = f"{free_bytes / 2**20:,.0f} MB free for the calibration in {root}"
    if free_bytes < _LOW_DISK_BYTES:
        yield Finding("disk", "warning", f"only {detail}", "free some space, or set `state_dir`")
    else:
        yield Finding("disk", "ok", detail)
