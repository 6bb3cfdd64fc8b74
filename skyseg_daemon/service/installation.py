"""The files that install an imager as a service, and the commands that put them in place."""

import json
import re
import shlex
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

import skyseg_daemon
from skyseg_daemon.settings.site import Site

_PACKAGE = Path(skyseg_daemon.__file__).resolve().parent
# A wheel carries the repository's systemd/ and config/ inside the package. A checkout has them beside it.
_TEMPLATES = _PACKAGE / "templates" if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent
_HIDDEN_BY_SANDBOX = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")

SETTINGS_FOLDER = Path("/etc/skyseg")
ALERTS = "skyseg-alerts.yml"
DEFAULT_PORT = 5556
PAGE_PORT_OFFSET = 3000

_USERS, _DEVICES = "skyseg.sysusers", "99-skyseg.rules"
_OWN_WORDS = re.compile(
    r"^(Description=skyseg\b|u skyseg |SUBSYSTEM==.*SYMLINK\+=\"purethermal\")", re.MULTILINE
)
_MARK = re.compile(r"^# Written by `skyseg init(?: --name ([\w-]+))? --port (\d+)`", re.MULTILINE)


@dataclass(frozen=True, slots=True)
class Instance:
    """One of a machine's imagers. The one with no name has the plain paths."""

    name: str | None = None
    port: int = DEFAULT_PORT

    @property
    def service(self) -> str:
        """The name of the daemon's unit, and of its folders."""
        return f"skyseg-{self.name}" if self.name else "skyseg"

    @property
    def units(self) -> dict[str, str]:
        """The names of its two units, by their templates'."""
        return {f"skyseg{end}": f"{self.service}{end}" for end in (".service", "-view.service")}

    @property
    def settings_path(self) -> Path:
        """Where the service reads its settings."""
        return SETTINGS_FOLDER / f"{self.service}.yaml"


def examples() -> list[str]:
    """Return the names of the settings that a new imager can start from."""
    return sorted(path.stem for path in (_TEMPLATES / "config").glob("*.yaml"))


def settings_text(example: str, site: Site, instance: Instance) -> str:
    """Return an example's text, comments and all, with this site, name and port in place of its own."""
    text = (_TEMPLATES / "config" / f"{example}.yaml").read_text("utf-8")
    for key in ("latitude", "longitude", "altitude_m"):
        text = re.sub(rf"\b{key}: [-\d.]+", f"{key}: {getattr(site, key):.8f}".rstrip("0").rstrip("."), text)
    text = re.sub(r"^( *)(timezone:)", r"\1# \2", text, flags=re.MULTILINE)
    if instance.name:
        text = re.sub(
            r"^imager: \S+", f'imager: "{instance.name}"', _with_paths_of(instance, text), flags=re.MULTILINE
        )
    if instance.port == DEFAULT_PORT:
        return text
    if re.search(r"^publish:", text, re.MULTILINE):
        return text.replace(f":{DEFAULT_PORT}", f":{instance.port}")
    return f'{text}\npublish:\n  bind: ["tcp://127.0.0.1:{instance.port}"]\n'


def service_texts(instance: Instance) -> dict[str, str]:
    """Return the units, the user, the udev rules and the alert rules, by their files' names."""
    texts = {name: _template(name) for name in (_USERS, _DEVICES, ALERTS)}
    return {name: _unit(template, instance) for template, name in instance.units.items()} | texts


def is_service_file(path: Path) -> bool:
    """Know a unit, the user's file or the udev rules, of any release."""
    return bool(_OWN_WORDS.search(path.read_text("utf-8", "replace")))


def instances_in(folder: Path) -> set[Instance]:
    """Return the imagers that a folder has units for. A unit with no mark is the plain imager's."""
    marks = [
        _MARK.search(unit.read_text("utf-8", "replace"))
        for unit in folder.glob("skyseg*.service")
        if unit.is_file() and is_service_file(unit)
    ]
    return {Instance(mark[1], int(mark[2])) if mark else Instance() for mark in marks}


def install_steps(folder: Path, instance: Instance, settings: Path | None) -> list[str]:
    """Return the commands that install a folder's files: with settings for a new imager, else to upgrade."""

    def files(*names: str) -> str:
        return shlex.join(str(folder / name) for name in names)

    services = " ".join(unit.removesuffix(".service") for unit in instance.units.values())
    steps = [
        f"install -D -m 644 {files(_USERS)} /etc/sysusers.d/skyseg.conf",
        "systemd-sysusers",
        f"install -C --backup=numbered -m 644 {files(_DEVICES)} /etc/udev/rules.d/",
        "udevadm control --reload",
        "udevadm trigger",
        f"install -C --backup=numbered -m 644 {files(*instance.units.values())} /etc/systemd/system/",
        "systemctl daemon-reload",
    ]
    if settings is None:
        return [f"sudo {step}" for step in (*steps, f"systemctl restart {services}")]
    target = instance.settings_path
    if settings.resolve() != target:
        steps.append(f"test -e {target} || sudo install -D -g skyseg -m 640 {files(settings.name)} {target}")
    steps += [
        f"install -d -o skyseg -g skyseg -m 750 /var/lib/{instance.service}",
        f"-u skyseg {_doctor_environment(instance)}{shlex.join(_command())} doctor --config {target}",
        f"systemctl enable --now {services}",
    ]
    return [f"sudo {step}" for step in steps]


def _doctor_environment(instance: Instance) -> str:
    return f"env STATE_DIRECTORY=/var/lib/{instance.service} " if instance.name else ""


def _template(name: str) -> str:
    return (_TEMPLATES / "systemd" / name).read_text("utf-8")


def _unit(template: str, instance: Instance) -> str:
    unit = _template(template)
    if instance.name:
        unit = _with_paths_of(instance, unit)
        unit = re.sub(r"^(Description=.*)", rf"\1 ({instance.name})", unit, flags=re.MULTILINE)
    if instance.port != DEFAULT_PORT:
        own = f"tcp://127.0.0.1:{instance.port} --listen 127.0.0.1:{instance.port + PAGE_PORT_OFFSET}"
        unit = unit.replace(" view $OPTIONS", f" view {own} $OPTIONS").replace(
            "an endpoint or options", "options"
        )
    name = f" --name {instance.name}" if instance.name else ""
    mark = f"# Written by `skyseg init{name} --port {instance.port}`. Change it with `systemctl edit`.\n"
    return mark + _starting_this_copy(unit)


def _with_paths_of(instance: Instance, text: str) -> str:
    """Give a named imager its own settings, folders, units and name in the journal."""
    before = r"Directory=|SyslogIdentifier=|/var/lib/|/var/cache/|/run/|systemctl edit |tied to "
    text = re.sub(rf"({before})skyseg\b", rf"\g<1>{instance.service}", text)
    return text.replace(str(Instance().settings_path), str(instance.settings_path))


def _starting_this_copy(unit: str) -> str:
    """Make a unit start this installation, even from a folder that its sandbox would hide."""
    unit = re.sub(r"^Environment=PATH=.*\n", "", unit, flags=re.MULTILINE)
    unit = unit.replace("/usr/bin/env skyseg", " ".join(map(_quoted, _command())))
    needed = {Path(sys.prefix), Path(sys.base_prefix), _PACKAGE.parent, Path(_command()[0]).parent}
    hidden = {path for path in needed if any(map(path.is_relative_to, _HIDDEN_BY_SANDBOX))}
    if outermost := sorted(str(path) for path in hidden if hidden.isdisjoint(path.parents)):
        shown = f"ProtectHome=tmpfs\nBindReadOnlyPaths={' '.join(map(_quoted, outermost))}"
        unit = unit.replace("ProtectHome=yes", shown)
    return unit


def _command() -> list[str]:
    """Return what starts this installation, with no help from PATH."""
    for script in (Path(sys.argv[0]), Path(sysconfig.get_path("scripts"), "skyseg")):
        if script.name == "skyseg" and script.is_file():
            return [str(script.resolve())]
    return [sys.executable, "-m", "skyseg_daemon"]


def _quoted(word: str) -> str:
    """Write a word for a unit file, whose double quotes and escapes are much like JSON's."""
    return (
        word if re.fullmatch(r"[\w/.+-]+", word) else json.dumps(word, ensure_ascii=False).replace("%", "%%")
    )
