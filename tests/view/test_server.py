import argparse
import io
import json
import re
import shlex
import signal
import socket
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image
from zmq.auth import create_certificates

from skyseg_daemon.cli.view import add_arguments
from skyseg_daemon.export.palette import GRADE_COLOURS
from skyseg_daemon.outputs.publisher import Publisher
from skyseg_daemon.outputs.wire import Encoder, Health
from skyseg_daemon.settings.outputs import CurveSettings
from skyseg_daemon.view.metrics import exposition
from skyseg_daemon.view.server import MAX_CONNECTIONS
from tests.outputs.samples import PATIENCE_S, a_result, until
from tests.view.imager import FULL_SKILL, NOON_S, graded, result_at
from tests.view.web import ask, serving

MANUAL = (Path(__file__).parents[2] / "docs/view.md").read_text(encoding="utf-8")


def test_healthz_follows_the_imager(bench, url):
    assert ask(url, "/healthz").status == 503
    bench.frame()
    assert (ask(url, "/healthz").status, ask(url, "/healthz?x=1").body) == (
        200,
        b"live: Frames are arriving.\n",
    )
    bench.now_s = 6
    assert ask(url, "/healthz").status == 503


def test_the_latest_result_comes_with_its_age_and_condition(bench, url):
    waiting = ask(url, "/latest.json")
    assert (waiting.status, json.loads(waiting.body)["condition"]) == (503, "waiting")
    bench.frame()
    header = json.loads(bench.monitor.record().clouds.header_json)
    live = json.loads(ask(url, "/latest.json").body)
    assert live == header | {"condition": "live", "summary": "Frames are arriving.", "frame_age_s": 0}
    bench.now_s = 60
    old = json.loads(ask(url, "/latest.json").body)
    assert (old["condition"], old["frame_age_s"]) == ("stale", 60)


def test_the_latest_picture_outlines_the_cloud_may_be_embedded_and_turns_grey_when_old(bench, url):
    def picture():
        response = ask(url, "/latest.png")
        assert response.headers["Cross-Origin-Resource-Policy"] == "cross-origin"
        return np.asarray(Image.open(io.BytesIO(response.body)).convert("RGB"))

    assert ask(url, "/latest.png").status == 503
    bench.frame()
    rows, columns = np.nonzero((picture() == (255, 122, 69)).all(axis=2))
    assert (columns.min(), rows.min(), columns.max(), rows.max()) == (80, 80, 239, 159)
    assert picture().shape == (480, 640, 3)
    assert ask(url, "/latest.json").headers["Cross-Origin-Resource-Policy"] == "same-origin"
    bench.now_s = 60
    assert not np.ptp(picture(), axis=2).any()
    assert len(np.unique(picture()[-1])) == 2, "overcast is grey too, so it needs its stripes"


@pytest.mark.parametrize("grade", [None, 1, 3, 5])
def test_overcast_is_drawn_grey_by_its_grade_and_clear_sky_blue(bench, url, grade):
    mask = np.full((60, 80), 255, np.uint8)
    mask[:, 70:] = 0
    result = result_at(NOON_S, mask=mask, excess_k=np.full((60, 80), 7.5, np.float32))
    bench.frame(graded(result, grade) if grade else result)
    picture = np.asarray(Image.open(io.BytesIO(ask(url, "/latest.png").body)).convert("RGB"), int)
    assert tuple(picture[400, 600]) == GRADE_COLOURS[0]
    assert picture[400, 100] == pytest.approx(GRADE_COLOURS[grade or 3], abs=16)


def test_a_frame_is_sent_once(bench, url):
    bench.frame()
    have = {"If-None-Match": ask(url, "/frame.json").headers["ETag"]}
    assert ask(url, "/frame.json", headers=have).status == 304
    bench.frame()
    assert ask(url, "/frame.json", headers=have).status == 200


@pytest.mark.parametrize(
    ("method", "path", "host", "status"),
    [
        ("GET", "/", "localhost:8556", 200),
        ("HEAD", "/metrics", "[::1]:8556", 200),
        ("GET", "/../routes.py", "127.0.0.1", 404),
        ("POST", "/", "localhost", 405),
        ("DELETE", "/metrics", "localhost", 405),
        ("GET", "/state.json", "localhost.example:8556", 403),
    ],
)
def test_it_only_shows_its_own_pages_and_always_under_the_policy(url, method, path, host, status):
    reply = ask(url, path, method, {"Host": host})
    assert reply.status == status
    assert "default-src 'none'" in reply.headers["Content-Security-Policy"]


def test_idle_connections_are_bounded_and_lock_nobody_out(bench):
    with serving(bench, connection_s=600) as server, ExitStack() as stack:
        idle = [
            stack.enter_context(socket.create_connection(server.server_address, PATIENCE_S))
            for _ in range(MAX_CONNECTIONS + 10)
        ]
        assert ask(server.url, "/").status == 200
        assert [connection.recv(1) for connection in idle[:10]] == [b""] * 10


def test_a_request_that_never_ends_is_dropped(bench):
    with (
        serving(bench, connection_s=0.1) as server,
        socket.create_connection(server.server_address, PATIENCE_S) as connection,
    ):

        def is_refused():
            try:
                connection.send(b"G")
            except OSError:
                return True

        until(is_refused)


def test_the_command_shows_the_named_imager_of_an_encrypted_stream_and_stops_cleanly(start_view, tmp_path):
    imager_key, imager_secret = create_certificates(tmp_path, "imager")
    _, view_secret = create_certificates(tmp_path, "view")
    options = ["--imager", "roof-2", "--server-key", imager_key, "--secret-key", view_secret]
    with Publisher(["tcp://127.0.0.1:0"], CurveSettings(Path(imager_secret), tmp_path)) as publisher:
        process, url = start_view(publisher.endpoints[0], *options)
        assert url.startswith("http://127.0.0.1:")
        other, named = Encoder("roof-1"), Encoder("roof-2")

        def is_healthy():
            publisher.send(other.status(Health("camera_fault", "No frames."), 0))
            publisher.send(named.status(Health("night", "The Sun has set."), 0))
            return ask(url, "/healthz").body == b"night: The Sun has set.\n"

        until(is_healthy)
    process.send_signal(signal.SIGTERM)
    assert process.wait(PATIENCE_S) == 0


@pytest.mark.parametrize("listen", ["http://localhost:80", "70000", "taken"])
def test_a_bad_address_is_explained_in_one_line(skyseg, url, tmp_path, listen):
    listen = urlsplit(url).netloc if listen == "taken" else listen
    done = skyseg("view", f"ipc://{tmp_path}/imager", "--listen", listen)
    assert done.returncode == 2
    assert "--listen" in done.stderr
    assert len(done.stderr.splitlines()) == 1


def test_the_manual_lists_every_metric_and_no_other(bench):
    bench.frame()
    bench.status(forecast_skill=FULL_SKILL, weather=a_result().weather, uptime_s=1)
    served = set(re.findall(r"# TYPE (\w+)", exposition(bench.monitor.record())))
    assert set(re.findall(r"\bskyseg_\w+", MANUAL)) == served


def test_the_manuals_command_lines_mean_what_it_says():
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    examples = re.findall(r'^(?:skyseg view|Environment="OPTIONS=)([^"\n]*)', MANUAL, re.MULTILINE)
    listens = [parser.parse_args(shlex.split(example, comments=True)).listen for example in examples]
    assert listens == [("127.0.0.1", 8556), ("127.0.0.1", 9000), ("0.0.0.0", 8556)]
