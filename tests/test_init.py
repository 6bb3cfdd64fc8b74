"""`skyseg init`, and the units that it writes."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from skyseg_daemon.cli.main import main
from skyseg_daemon.settings.load import load_settings
from skyseg_daemon.settings.site import Site
from tests.service.rigs import ROOT
from tests.test_units import analyze, needs_systemd

SITE = ["--latitude", "-33.9", "--longitude", "0.00001", "--altitude", "0"]


def init(folder, *more):
    return main(["init", str(folder), *SITE, *more])


@pytest.mark.parametrize("example", sorted(path.stem for path in (ROOT / "config").glob("*.yaml")))
def test_each_example_gets_this_site_and_nothing_of_its_own(tmp_path, example):
    assert init(tmp_path, "--example", example) == 0
    assert load_settings(tmp_path / "skyseg.yaml").site == Site(-33.9, 0.00001, 0)


def test_nothing_is_written_while_a_file_is_in_the_way_unless_forced(tmp_path, capsys):
    (tmp_path / "skyseg.service").write_text("mine")
    assert init(tmp_path) == 2
    assert "has skyseg.service already" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert init(tmp_path, "--force") == 0
    assert "ExecStart=" in (tmp_path / "skyseg.service").read_text()


@pytest.mark.parametrize("wrong", [("--latitude", "106"), ("--altitude", "nan")])
def test_a_place_that_is_not_on_earth_is_refused(tmp_path, capsys, wrong):
    assert init(tmp_path, *wrong) == 2
    assert f"{wrong[0]}: expected a number" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


@needs_systemd
def test_the_units_start_the_real_command_wherever_it_lies(tmp_path, monkeypatch):
    command = tmp_path / "100% my tools" / "skyseg"
    command.parent.mkdir()
    command.touch(0o755)
    (tmp_path / "skyseg").symlink_to(command)
    monkeypatch.setattr(sys, "argv", [str(tmp_path / "skyseg")])
    monkeypatch.setattr("skyseg_daemon.service.installation._HIDDEN_BY_SANDBOX", [tmp_path])
    init(tmp_path / "setup")
    units = sorted((tmp_path / "setup").glob("*.service"))
    verified = analyze("verify", *units)
    assert (len(units), verified.returncode, ".service" in verified.stderr) == (2, 0, False), verified.stderr
    for unit in units:
        keys = dict(re.findall(r"^(\w+)=(.*)", unit.read_text().replace("%%", "%"), re.M))
        assert shlex.split(keys["ExecStart"])[0] == str(command)
        assert (keys["ProtectHome"], shlex.split(keys["BindReadOnlyPaths"])) == (
            "tmpfs",
            [str(command.parent)],
        )


def install(printed, root):
    """Run the printed commands that copy files, with /etc and /var in a scratch folder."""
    for folder in ("etc/udev/rules.d", "etc/systemd/system"):
        (root / folder).mkdir(parents=True, exist_ok=True)
    for line in re.findall(r"^  sudo (.*\binstall .*)", printed, re.M):
        line = re.sub(r" (?=/etc/|/var/lib/)", f" {root}", re.sub(r"sudo | -[og] skyseg", "", line))
        subprocess.run(line, shell=True, check=True)


def contents(folder):
    return {path.name: path.read_text() for path in folder.rglob("*") if path.is_file()}


def keys_of(unit):
    return dict(re.findall(r"^(\w+)=(.*)", unit.read_text(), re.M))


def test_the_printed_steps_put_every_file_where_the_service_looks(tmp_path, capsys):
    init(tmp_path / "my setup")
    install(capsys.readouterr().out, root := tmp_path / "root")
    written = contents(tmp_path / "my setup")
    del written["skyseg-alerts.yml"]
    assert sorted(contents(root).values()) == sorted(written.values())
    config = re.search(r"--config (\S+)", (root / "etc/systemd/system/skyseg.service").read_text())[1]
    assert load_settings(Path(f"{root}{config}")).site.latitude == -33.9


def test_force_keeps_every_copy_and_its_steps_leave_installed_settings_alone(tmp_path, capsys):
    setup, installed = tmp_path / "setup", tmp_path / "root/etc/skyseg/skyseg.yaml"
    init(setup)
    install(capsys.readouterr().out, tmp_path / "root")
    installed.write_text("in use")
    for text in ("first", "second"):
        (setup / "skyseg.yaml").write_text(text)
        assert init(setup) == 2
        assert "--units-only" in capsys.readouterr().err
        assert init(setup, "--force") == 0
    install(capsys.readouterr().out, tmp_path / "root")
    assert [path.read_text() for path in sorted(setup.glob("*.bak"))] == ["first", "second"]
    assert installed.read_text() == "in use"


def test_an_upgrade_renews_the_units_and_nothing_that_the_operator_tuned(tmp_path, capsys):
    setup, root = tmp_path / "setup", tmp_path / "root"
    init(setup)
    older = "[Unit]\nDescription=skyseg's web page, metrics and health check\n"
    tuned = {"skyseg.yaml": "mine", "skyseg-alerts.yml": "tuned", "skyseg-view.service": older}
    for name, text in tuned.items():
        (setup / name).write_text(text)
    install(capsys.readouterr().out, root)
    assert main(["init", str(setup), "--units-only"]) == 0
    install(printed := capsys.readouterr().out, root)
    assert "skyseg.yaml" not in printed and "systemctl restart skyseg skyseg-view" in printed
    assert [contents(setup)[name] for name in ("skyseg.yaml", "skyseg-alerts.yml")] == ["mine", "tuned"]
    assert contents(setup)["skyseg-view.service.1.bak"] == contents(root)["skyseg-view.service.~1~"] == older
    assert contents(root)["skyseg.yaml"] == "mine"
    assert keys_of(root / "etc/systemd/system/skyseg-view.service")["StateDirectory"] == "skyseg-view"


@pytest.mark.parametrize("example", ["lepton-spi", "encrypted"])
def test_a_second_imager_shares_no_file_folder_or_port_and_upgrades_as_itself(tmp_path, capsys, example):
    root, units = tmp_path / "root", tmp_path / "root/etc/systemd/system"
    init(tmp_path / "first")
    install(capsys.readouterr().out, root)
    first = contents(root)
    assert init(tmp_path / "east", "--name", "2", "--port", "5557", "--example", example) == 0
    install(capsys.readouterr().out, root)
    assert first.items() <= contents(root).items()
    settings = load_settings(root / "etc/skyseg/skyseg-2.yaml")
    assert (settings.imager, settings.publish.endpoints[0][-5:]) == ("2", ":5557")
    daemon, view = (keys_of(units / f"skyseg-2{end}.service") for end in ("", "-view"))
    assert daemon["ExecStart"].endswith("/etc/skyseg/skyseg-2.yaml")
    assert {daemon[f"{kind}Directory"] for kind in ("State", "Runtime", "Cache")} == {"skyseg-2"}
    assert daemon["Environment"] == "NUMBA_CACHE_DIR=/var/cache/skyseg-2"
    assert "tcp://127.0.0.1:5557 --listen 127.0.0.1:8557" in view["ExecStart"]
    assert view["StateDirectory"] == "skyseg-2-view"
    before = contents(tmp_path / "east")
    assert main(["init", str(tmp_path / "east"), "--units-only"]) == 0
    assert contents(tmp_path / "east") == before


@needs_systemd
def test_systemd_accepts_a_second_imagers_units(tmp_path):
    init(tmp_path, "--name", "east", "--port", "5557")
    verified = analyze("verify", *tmp_path.glob("*.service"))
    assert (verified.returncode, "skyseg-east" in verified.stderr) == (0, False), verified.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "needs --latitude, --longitude, --altitude"),
        ([*SITE, "--name", "../up"], "letters, digits"),
        ([*SITE, "--name", "view"], "a view's unit"),
        ([*SITE, "--port", "63000"], "1024 to 62535"),
        (["--units-only", "--name", "east"], "give its --port"),
    ],
)
def test_wrong_options_are_explained(tmp_path, capsys, words, cause):
    assert main(["init", str(tmp_path), *words]) == 2
    assert cause in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_it_finds_its_templates_where_the_wheel_puts_them(tmp_path):
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    for source, target in {"skyseg_daemon": "skyseg_daemon", **wheel["force-include"]}.items():
        shutil.copytree(ROOT / source, tmp_path / target, ignore=shutil.ignore_patterns("__pycache__"))
    subprocess.run([sys.executable, "-m", "skyseg_daemon", "init", "setup", *SITE], cwd=tmp_path, check=True)
    assert (tmp_path / "setup/99-skyseg.rules").read_text() == (ROOT / "systemd/99-skyseg.rules").read_text()
