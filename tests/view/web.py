"""The view's server on a thread, and a plain client."""

import http.client
import threading
from contextlib import closing, contextmanager
from datetime import UTC
from urllib.parse import urlsplit

from skyseg_daemon.view.routes import Routes
from skyseg_daemon.view.server import WebServer
from tests.outputs.samples import PATIENCE_S


@contextmanager
def serving(bench, zone=UTC, **options):
    with WebServer("127.0.0.1", 0, Routes(bench.monitor, zone), **options) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def ask(url, path, method="GET", headers=None):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE_S)) as connection:
        connection.request(method, path, headers=headers or {})
        reply = connection.getresponse()
        reply.body = reply.read()
        return reply
