import json
import os
import select
import subprocess

import pytest
from rich.console import Console

from skyseg_daemon.client import Silence
from skyseg_daemon.client.events import decode
from skyseg_daemon.outputs.publisher import Publisher
from skyseg_daemon.outputs.wire import Encoder, Health
from skyseg_daemon.terminal.dashboard import Dashboard
from skyseg_daemon.terminal.text import TextLines
from tests.outputs.samples import ANY_PORT, PATIENCE_S, a_result, until
from tests.service.rigs import child
from tests.view.imager import FULL_SKILL, a_crowded_sky

RESULT = a_result()
PIPED = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


def test_watch_writes_the_headers_of_several_imagers_and_notices_apart():
    roof, mast = Encoder("roof"), Encoder("mast")
    messages = [roof.clouds(RESULT) for _ in range(4)]
    with (
        Publisher([ANY_PORT]) as one,
        Publisher([ANY_PORT]) as other,
        child("watch", *one.endpoints, *other.endpoints, "--json", **PIPED) as watch,
    ):
        one.wait_for_subscriber(PATIENCE_S)
        other.wait_for_subscriber(PATIENCE_S)
        one.send(messages[0], roof.thermal(RESULT), messages[3])
        assert [watch.stdout.readline().encode() for _ in range(2)] == [
            messages[n][1] + b"\n" for n in (0, 3)
        ]
        other.send(mast.status(Health("night", "Dark."), 0.0))
        assert json.loads(watch.stdout.readline())["imager"] == "mast"
        watch.terminate()
        assert "roof: missed 2 `clouds` messages" in watch.stderr.read()
        assert watch.wait(PATIENCE_S) == 0


def test_watch_draws_on_a_terminal_and_gives_the_cursor_back():
    screen, terminal = os.openpty()
    shown = bytearray()

    def has_shown(text):
        while select.select([screen], [], [], 0)[0]:
            shown.extend(os.read(screen, 65536))
        return text.encode() in shown

    environment = os.environ | {"TERM": "xterm-256color", "PYTHONUTF8": "1", "COLUMNS": "100", "LINES": "30"}
    environment.pop("NO_COLOR", None)
    with (
        Publisher([ANY_PORT]) as publisher,
        child("watch", *publisher.endpoints, stdout=terminal, env=environment) as watch,
    ):
        publisher.wait_for_subscriber(PATIENCE_S)
        publisher.send(Encoder("roof").clouds(RESULT))
        until(lambda: has_shown("2100 m") and has_shown("▀"))
        watch.terminate()
        until(lambda: has_shown("\x1b[?25h"))
        assert watch.wait(PATIENCE_S) == 0
    os.close(screen)
    os.close(terminal)


def drawn(*events, **size):
    console = Console(record=True, color_system=None, **{"width": 100, "height": 30, **size})
    dashboard = Dashboard("Watching", console)
    for event in events:
        dashboard.show(event)
    with console.capture() as capture:
        console.print(dashboard)
    return capture.get()


@pytest.mark.parametrize(("width", "height"), [(80, 24), (200, 60), (40, 10)])
def test_the_dashboard_fits_the_terminal(width, height):
    encoder = Encoder("roof")
    messages = (
        encoder.clouds(RESULT),
        encoder.thermal(RESULT),
        encoder.status(Health("running", "Fine."), 0.0),
    )
    lines = drawn(*(decode(parts, "here") for parts in messages), width=width, height=height).splitlines()
    assert len(lines) < height
    assert any("running: Fine." in line for line in lines)
    assert any("#" in line for line in lines) == (height > 10)


def test_veils_layers_warnings_and_scores_are_shown_within_a_small_terminal(capsys):
    encoder, result = Encoder("roof"), a_crowded_sky(0)
    status = encoder.status(Health("running", "Fine.", forecast_skill=FULL_SKILL), 0.0)
    events = [decode(parts, "here") for parts in (encoder.clouds(result), encoder.grades(result), status)]
    for event in events:
        TextLines().show(event)
    screen = drawn(*events, width=80, height=24)
    for shown in (screen, capsys.readouterr().out):
        assert "1 cloud, 1 veil, 1 layer" in shown
        assert "DROP LIKELY 60% within 600 s, rise 5% within 900 s" in shown
        assert "-25% (drop 40%) at 30 s" in shown
    assert "passes 30% in 60 s" in screen and "veil 123457" in screen
    assert len(screen.splitlines()) < 24


def test_an_old_picture_is_not_shown_as_the_sky_of_now():
    encoder = Encoder("roof")
    clouds = decode(encoder.clouds(RESULT), "here")
    assert "4% cloud" in drawn(clouds)
    assert "4% cloud" not in drawn(clouds, Silence("here", "roof", 5))
    assert "4% cloud" not in drawn(clouds, decode(encoder.status(Health("night", "Dark."), 0.0), "here"))


def test_text_from_a_message_stays_text(capsys):
    status = decode(Encoder("[/b]\x1b[2J").status(Health("running", "[red]\x07\n"), 1e18), "here")
    TextLines().show(status)
    for shown in (drawn(status), capsys.readouterr().out):
        assert "[/b]?[2J" in shown
        assert "[red]??" in shown
