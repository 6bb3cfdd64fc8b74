"""The manual's examples work, and its tables are complete."""

import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import msgspec
import pytest
import yaml
from msgspec.inspect import StructType, UnionType, type_info

from skyseg_daemon.cli import main as command_line
from skyseg_daemon.client import Clouds, Status, Subscriber
from skyseg_daemon.outputs import wire
from skyseg_daemon.outputs.curve import write_key_pair
from skyseg_daemon.outputs.publisher import Publisher
from skyseg_daemon.records import Cloud, Flag, Forecast, Irradiance, Sun, Temperatures, Weather
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.load import load_settings
from skyseg_daemon.settings.outputs import CurveSettings, PublishSettings
from tests.outputs.samples import ANY_PORT, PATIENCE_S, a_cloud, a_result, until
from tests.service.rigs import ROOT, SKYSEG, daemon_thread
from tests.test_units import analyze, needs_systemd

PAGES = {
    name: (ROOT / f"docs/{name}.md").read_text() for name in ("operate", "subscribe", "view", "settings")
}
EXAMPLES = sorted((ROOT / "config").glob("*.yaml"))
RESULT = a_result()
MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.M | re.S)


def keys_of(section, prefix=""):
    for field in section.fields:
        kinds = field.type.types if isinstance(field.type, UnionType) else [field.type]
        inner = [kind for kind in kinds if isinstance(kind, StructType)]
        if inner and field.name != "columns":
            yield from keys_of(inner[0], f"{prefix}{field.name}.")
        else:
            yield prefix + field.name


def test_the_settings_page_names_every_key_and_no_other():
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", PAGES["settings"], re.M))
    assert set(re.findall(r"`(.*?)`", first_cells)) == set(keys_of(type_info(Settings)))


def test_the_subscribers_page_names_every_field_and_flag():
    records = (wire.CloudsHeader, wire.StatusHeader, wire.ArraySpec, Cloud, Sun, Temperatures, Weather)
    records += (Irradiance, Forecast)
    names = {name for record in records for name in record.__struct_fields__} | set(Flag)
    assert {name for name in names if f"`{name}`" not in PAGES["subscribe"]} == set()


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_each_example_is_valid_and_in_the_manual(path, tmp_path):
    assert load_settings(path).imager == yaml.safe_load(path.read_text())["imager"]
    assert f"../config/{path.name}" in PAGES["operate"]
    uncommented = re.sub(r"^( *)# ( *[a-z_]+:( |$))", r"\1\2", path.read_text(), flags=re.M)
    (tmp_path / path.name).write_text(uncommented)
    load_settings(tmp_path / path.name)


def test_the_bench_example_runs_and_the_manual_explains_its_counters():
    bench = load_settings(ROOT / "config/bench.yaml")
    with daemon_thread(msgspec.structs.replace(bench, publish=PublishSettings(ANY_PORT))) as (_, listener):
        assert listener.clouds().imager == "bench"
        counters = listener.next(Status).counters
    manual = PAGES["operate"] + (ROOT / "docs/camera.md").read_text()
    assert [name for name in counters if f"`{name}`" not in manual] == []


def test_the_operators_steps_work_on_the_emulated_camera(tmp_path, monkeypatch, capsys):
    """All but the steps that change the machine itself. /etc is a scratch folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("logging.disable", lambda: None)
    write_key_pair(tmp_path / "forecaster")
    for line in "".join(blocks("operate", "sh")).replace("/etc/", "etc/").splitlines():
        program, *words = shlex.split(re.sub(r"^sudo (-u \w+ )?", "", line))
        if program == "skyseg" and words != ["watch"]:
            assert command_line.main(words) == 0, capsys.readouterr()
        elif program == "install":
            subprocess.run([program, *words], check=True)
        if words[:3] == ["init", "setup", "--latitude"]:
            text = (tmp_path / "setup/skyseg.yaml").read_text().replace("/dev/spidev0.0", "emulator")
            (tmp_path / "etc/skyseg").mkdir(parents=True)
            (tmp_path / "etc/skyseg/skyseg.yaml").write_text(f"{text}publish: {{bind: '{ANY_PORT}'}}\n")
    assert "Lepton 2.5, part" in capsys.readouterr().out
    shutil.copy(ROOT / "config/encrypted.yaml", "etc/skyseg")
    Publisher([ANY_PORT], load_settings(tmp_path / "etc/skyseg/encrypted.yaml").publish.curve).close()


@needs_systemd
@pytest.mark.parametrize(("page", "unit"), [("operate", "skyseg.service"), ("view", "skyseg-view.service")])
def test_systemd_accepts_the_manuals_additions_to_a_unit(tmp_path, page, unit):
    [addition] = blocks(page, "ini")
    (tmp_path / unit).write_text((ROOT / "systemd" / unit).read_text() + addition)
    verified = analyze("verify", tmp_path / unit)
    assert (verified.returncode, unit in verified.stderr) == (0, False), verified.stderr


def test_the_manual_keeps_the_reset_line_off_the_pin_that_carries_vsync():
    texts = [PAGES["operate"], *(path.read_text() for path in (ROOT / "docs/camera.md", *EXAMPLES))]
    [pin] = set(re.findall(r"(?:reset_line: |RESET_L.*?\| GPIO )(\d+)", "".join(texts)))
    assert pin != "17"


@contextmanager
def shell(line, folder):
    """Run a line of the manual, with this checkout as `skyseg`. Yield a reader of what it has written."""
    script = f'skyseg() {{ {shlex.join(SKYSEG)} "$@"; }}; {line}'
    with (
        (folder / "out").open("w") as out,
        subprocess.Popen(["sh", "-c", script], stdout=out, cwd=folder, start_new_session=True) as run,
    ):
        try:
            yield (folder / "out").read_text
        finally:
            os.killpg(run.pid, signal.SIGKILL)


def pointed_at(endpoint, line):
    """Make a command subscribe to this endpoint, in place of those that it names or of the default."""
    return re.sub(r"(skyseg \w+)( tcp://\S+)*", rf"\1 {endpoint}", line)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@pytest.mark.parametrize(("number", "printed"), [(0, "roof  clear, 4% cloud"), (1, '"cloud_fraction":0.04')])
def test_the_terminal_examples(tmp_path, number, printed):
    line = blocks("subscribe", "sh")[0].splitlines()[number]
    with (
        Publisher([ANY_PORT]) as publisher,
        shell(pointed_at(*publisher.endpoints, line), tmp_path) as output,
    ):
        publisher.wait_for_subscriber(PATIENCE_S)
        publisher.send(wire.Encoder("roof").clouds(RESULT))
        until(lambda: printed in output())


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_views_examples(tmp_path):
    starting, fetching = blocks("view", "sh")
    encoder, port = wire.Encoder("roof"), str(free_port())
    with Publisher([ANY_PORT]) as publisher:
        line = pointed_at(*publisher.endpoints, starting.splitlines()[-1]).replace("9000", port)
        with shell(line, tmp_path) as output:
            until(lambda: port in output())
            publisher.wait_for_subscriber(PATIENCE_S)
            publisher.send(encoder.clouds(RESULT), encoder.thermal(RESULT))

            def fetched():
                script = "export no_proxy='*'\n" + fetching.replace("8556", port)
                answer = subprocess.run(["sh", "-c", script], cwd=tmp_path, capture_output=True, check=True)
                return b'"cloud_fraction"' in answer.stdout and b"PNG" in (tmp_path / "sky.png").read_bytes()

            until(fetched)


@pytest.mark.skipif(
    not (MOSQUITTO and shutil.which("mosquitto_pub")), reason="needs Mosquitto and its clients"
)
def test_the_mqtt_recipe_passes_a_result_through_a_real_broker(tmp_path):
    [recipe] = [block for block in blocks("subscribe", "sh") if "mosquitto_pub" in block]
    port, message = free_port(), wire.Encoder("roof").clouds(a_result(clouds=[a_cloud()] * 20))
    broker = f"127.0.0.1 -p {port}"
    for name in ("broker", "recipe", "dashboard"):
        (tmp_path / name).mkdir()
    with Publisher([ANY_PORT]) as publisher, shell(f"{MOSQUITTO} -p {port} 2>&1", tmp_path / "broker") as log:
        until(lambda: "running" in log())
        with (
            shell(
                pointed_at(*publisher.endpoints, recipe).replace("broker.local", broker), tmp_path / "recipe"
            ),
            shell(f"mosquitto_sub -h {broker} -t skyseg/roof-1 -C 1", tmp_path / "dashboard") as received,
        ):
            until(lambda: publisher.send(message) or received().endswith("\n"))
    assert received().encode() == message[1] + b"\n"


@contextmanager
def example(marker, endpoints, folder):
    """Run the Python example that has the marker, with its endpoints replaced in order."""
    [code] = [block for page in PAGES for block in blocks(page, "python") if marker in block]
    replacements = iter(endpoints)
    code = re.sub(r'"tcp://.*?"', lambda _: repr(next(replacements)), code)
    with (
        (folder / "out").open("w") as out,
        subprocess.Popen([sys.executable, "-uc", code], stdout=out, cwd=folder) as run,
    ):
        try:
            yield (folder / "out").read_text
        finally:
            run.kill()


@pytest.mark.parametrize(
    ("marker", "printed"),
    [
        ("np.frombuffer", "1700000000.25 0.041666666666666664 (60, 80)"),
        ("newest_only", "roof {'60': 0.1, '120': 0.8, '300': 0.3} [41] (60, 80)"),
    ],
)
def test_the_subscriber_examples(tmp_path, marker, printed):
    with Publisher([ANY_PORT]) as publisher, example(marker, publisher.endpoints, tmp_path) as output:
        publisher.wait_for_subscriber(PATIENCE_S)
        publisher.send(wire.Encoder("roof").clouds(RESULT))
        until(lambda: printed in output())


def test_the_encryption_example(tmp_path):
    (tmp_path / "clients").mkdir()
    shutil.copy(write_key_pair(tmp_path / "forecaster")[0], tmp_path / "clients")
    curve = CurveSettings(write_key_pair(tmp_path / "imager")[1], tmp_path / "clients")
    status = wire.Encoder("roof").status(wire.Health("night", "Dark."), 0.0)
    with (
        Publisher([ANY_PORT], curve) as publisher,
        example("curve_", publisher.endpoints, tmp_path) as output,
    ):
        until(lambda: publisher.send(status) or '"state":"night"' in output())


def test_the_fleet_example(tmp_path):
    proxy = f"tcp://127.0.0.1:{free_port()}"
    with ExitStack() as stack:
        imagers = {name: stack.enter_context(Publisher([ANY_PORT])) for name in ("roof-1", "roof-2")}
        endpoints = [publisher.endpoints[0] for publisher in imagers.values()]
        stack.enter_context(example("zmq.proxy", [*endpoints, proxy], tmp_path))
        subscriber = stack.enter_context(Subscriber(proxy, silence_s=PATIENCE_S))
        for name, publisher in imagers.items():
            publisher.wait_for_subscriber(PATIENCE_S)
            publisher.send(wire.Encoder(name).clouds(RESULT))
            message = subscriber.receive(PATIENCE_S)
            assert (type(message), message.imager) == (Clouds, name)
