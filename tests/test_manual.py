"""Every example in the manual is run.

A page's examples run in their order, in a folder of their own, as a reader would try them. A new page or
example needs no word here, unless it takes a device, a service or another program: then it gets a test of
its own, and a line in `ELSEWHERE`.
"""

import math
import os
import re
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pvlib
import pytest

from skyseg_daemon.cli import main as command_line
from skyseg_daemon.outputs.publisher import Publisher
from skyseg_daemon.outputs.wire import Encoder, Health
from skyseg_daemon.records import Forecast, Irradiance
from skyseg_daemon.settings.load import load_settings
from tests.manual import PAGES, ROOT, blocks_of, example
from tests.outputs.samples import ANY_PORT, a_result, until
from tests.recordings.recorder.test_recorder import Rig, recording_in
from tests.recordings.samples import SITE_YAML, sky_samples, write_day

ELSEWHERE = {
    ("formats.md", "def frames"): "test_the_manuals_own_reader_agrees",
    ("operate.md", "skyseg init"): "test_the_operators_steps_work_on_the_emulated_camera",
    ("operate.md", "skyseg doctor"): "test_the_operators_steps_work_on_the_emulated_camera",
    ("operate.md", "skyseg keys"): "test_the_operators_steps_work_on_the_emulated_camera",
    ("operate.md", "[Service]"): "test_systemd_accepts_the_manuals_additions_to_a_unit",
    ("python.md", "ProcessPoolExecutor"): "test_two_days_give_the_same_tables_in_a_process_pool",
    ("pvlib.md", "Subscriber("): "test_the_pv_example_gives_the_power_worked_out_by_hand",
    ("subscribe.md", "skyseg watch tcp"): "test_the_terminal_examples",
    ("subscribe.md", "mosquitto_pub"): "test_the_mqtt_recipe_passes_a_result_through_a_real_broker",
    ("subscribe.md", "newest_only"): "test_the_subscriber_examples",
    ("subscribe.md", "np.frombuffer"): "test_the_subscriber_examples",
    ("subscribe.md", "curve_"): "test_the_encryption_example",
    ("subscribe.md", "zmq.proxy"): "test_the_fleet_example",
    ("view.md", "skyseg view"): "test_the_views_examples",
    ("view.md", "curl "): "test_the_views_examples",
    ("view.md", "[Service]"): "test_systemd_accepts_the_manuals_additions_to_a_unit",
    ("weather.md", "time,"): "test_the_tables",
    ("weather.md", "D;HM"): "test_the_tables",
}
"""A page and some text of its examples, and the test that runs those."""
NOT_RUN = {
    ("README.md", "make test"): "It runs these tests.",
    ("README.md", "pip install"): "It needs the package index.",
    ("board.md", "check_board.py"): "It boots a virtual machine, for half an hour.",
    ("operate.md", "raspi-config"): "It changes and reboots the machine.",
    ("paper.md", "--table paper"): "It takes minutes, on recordings that are not shipped.",
}
ENDLESS = {"demo", "run", "view", "watch"}
SHORT_SAMPLE = ["--frames", "40"]
FORECAST = dict.fromkeys(("30", "60", "120", "300"), Forecast(700.0, 100.0, 750.0))
RESULT = replace(a_result(), irradiance=Irradiance(740.0, 720.0, "camera", 0.95, FORECAST))


def is_set_apart(page, block):
    return any(page == name and marker in block.text for name, marker in ELSEWHERE | NOT_RUN)


def commands_in(script):
    lines = script.replace("\\\n", " ").splitlines()
    return list(filter(None, (shlex.split(line, comments=True) for line in lines)))


def run_commands(script, _):
    for program, *words in commands_in(script):
        assert program == "skyseg" and words[0] not in ENDLESS, f"give it a test of its own: {script}"
        assert command_line.main(words + SHORT_SAMPLE * (words[0] == "simulate")) == 0, words


def run_python(code, names):
    if "tcp://" in code:
        first_line_from_subscriber(code)
    else:
        exec(code, names)


def load_yaml(text, _):
    Path("example.yaml").write_text(text if "site:" in text else SITE_YAML + text)
    if "mast.png" in text:
        cv2.imwrite("mast.png", np.zeros((60, 80), np.uint8))
    load_settings(Path("example.yaml"))


RUNNERS = {"sh": run_commands, "python": run_python, "yaml": load_yaml, "text": lambda *_: None}
"""By a block's language. `text` is what a command prints."""


def first_line_from_subscriber(code):
    """Point a program at a publisher on loopback, and send it every topic until it prints a line."""
    encoder, printed = Encoder("roof"), Path("printed")
    with Publisher([ANY_PORT]) as publisher, printed.open("w") as out:
        code = re.sub(r'tcp://[^"\']+', publisher.endpoints[0], code)
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        with subprocess.Popen([sys.executable, "-uc", code], stdout=out, env=environment) as program:

            def has_printed():
                assert not program.poll(), f"it failed: {code}"
                status = encoder.status(Health("running", "All is well."), RESULT.frame.time_s)
                publisher.send(encoder.clouds(RESULT), encoder.thermal(RESULT), status)
                return "\n" in printed.read_text()

            try:
                until(has_printed)
            finally:
                program.kill()
    return printed.read_text().splitlines()[0]


def write_a_readers_own_files():
    """The page on replay shows kinds of recording that `skyseg simulate` does not write."""
    samples = sky_samples()[:4]
    write_day(Path("archive/2024_06_01"), samples)
    Path("site.yaml").write_text(SITE_YAML)
    np.save("stack.npy", [sample.frame.pixels_ck for sample in samples])
    Rig(recording_in(Path("recordings").absolute())).feed(samples).close()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page == "replay.md":
        write_a_readers_own_files()
    names = {}
    for block in blocks_of(page):
        if not is_set_apart(page, block):
            assert block.language in RUNNERS, f"give it a test of its own: {block.text}"
            RUNNERS[block.language](block.text, names)


def test_what_is_set_apart_is_still_in_the_manual_and_has_its_test():
    found = {key for key in ELSEWHERE | NOT_RUN if any(key[1] in block.text for block in blocks_of(key[0]))}
    assert found == set(ELSEWHERE | NOT_RUN)
    tests = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert [name for name in ELSEWHERE.values() if f"def {name}(" not in tests] == []


def test_the_pv_example_gives_the_power_worked_out_by_hand(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = first_line_from_subscriber(example("pvlib.md", "Subscriber("))
    expected_w, low_w, high_w = map(int, re.findall(r"\d+", line))
    # The beam is 0.95 of the clear sky's, less the 20 W/m² by which the light is expected to fall.
    zenith, tilt, off_south = map(math.radians, (45, 30, 10))
    facing = math.cos(zenith) * math.cos(tilt) + math.sin(zenith) * math.sin(tilt) * math.cos(off_south)
    beam_w_m2 = 0.95 * pvlib.clearsky.simplified_solis(45, aod700=0.07)["dni"] * math.cos(zenith) - 20
    panel_w_m2 = beam_w_m2 * facing / math.cos(zenith) + (700 - beam_w_m2) * 0.933 + 700 * 0.25 * 0.067
    cell_c = 12 + panel_w_m2 / (25 + 6.84)
    assert expected_w == pytest.approx(5 * panel_w_m2 * (1 - 0.004 * (cell_c - 25)), rel=0.01)
    assert 400 < low_w < 600 < expected_w < high_w


@pytest.mark.parametrize("page", PAGES)
def test_commands_and_options_that_are_named_exist(page, capsys):
    """In running text too, and in the examples that are not run."""
    text = PAGES[page].read_text(encoding="utf-8").replace("\\\n", " ")
    mention = r"(?:`|^(?:sudo (?:-u \w+ )?)?)skyseg ([a-z]+)([^`|\n]*)"
    for command, rest in set(re.findall(mention, text, re.M)):
        if command in command_line.COMMANDS or f"`skyseg {command}" in text:
            with pytest.raises(SystemExit):
                command_line.main([command, "--help"])
            options = r"--[a-z-]+"
            assert set(re.findall(options, rest)) <= set(re.findall(options, capsys.readouterr().out)), rest
