"""A small read-only HTTP server whose connections are bounded in number and in time."""

import contextlib
import hashlib
import ipaddress
import logging
import socket
import socketserver
import sys
import time
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from skyseg_daemon.errors import InputError, SkysegError
from skyseg_daemon.view.routes import PNG, TEXT, Response, Routes

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 32
CONNECTION_S = 10.0

_ANSWERING_S = 50.0  # A small board may take a while to read a day.

SAFETY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


class WebServer(socketserver.ThreadingTCPServer):
    """Answers one request on each connection, in a thread of its own.

    Raises:
        InputError: It cannot listen there.
    """

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 4 * MAX_CONNECTIONS

    def __init__(self, host: str, port: int, routes: Routes, connection_s: float = CONNECTION_S) -> None:
        self.routes = routes
        self._connection_s = connection_s
        self._deadlines_s: dict[socket.socket, float] = {}
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except (OSError, TypeError) as error:  # A TypeError is a host name that cannot be encoded.
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"cannot listen on {host} port {port}: {reason} (see --listen)") from None
        bound, port = self.socket.getsockname()[:2]
        self.address = ipaddress.ip_address(bound)
        shown = "localhost" if self.address.is_unspecified else f"[{bound}]" if ":" in bound else bound
        self.url = f"http://{shown}:{port}/"

    def verify_request(self, request: Any, _client: Any) -> bool:
        """Admit a connection. When full, drop the oldest, so that idle ones cannot lock others out."""
        for connection in list(self._deadlines_s)[: 1 - MAX_CONNECTIONS]:
            self._hang_up(connection)
        self.allow_time(request)
        return True

    def allow_time(self, connection: socket.socket, extra_s: float = 0.0) -> None:
        """Start a connection's time afresh, and count it as the newest."""
        self._deadlines_s.pop(connection, None)
        self._deadlines_s[connection] = time.monotonic() + self._connection_s + extra_s

    def service_actions(self) -> None:
        """Drop the connections that are overdue. A socket's own timeout would not stop a trickle."""
        for connection, deadline_s in self._deadlines_s.copy().items():
            if time.monotonic() > deadline_s:
                self._hang_up(connection)

    def shutdown_request(self, request: Any) -> None:
        """Close a connection that is done."""
        self._deadlines_s.pop(request, None)
        super().shutdown_request(request)

    def handle_error(self, _request: Any, _client: Any) -> None:
        """Log a failure, unless it is only a browser that went away."""
        if not isinstance(sys.exception(), OSError):
            log.exception("A request failed")

    def _hang_up(self, connection: socket.socket) -> None:
        self._deadlines_s.pop(connection, None)
        with contextlib.suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)


class _Handler(BaseHTTPRequestHandler):
    server: WebServer
    error_content_type = TEXT
    error_message_format = "%(code)d %(explain)s\n"
    disable_nagle_algorithm = True
    _is_picture = False

    def do_GET(self) -> None:
        if self.server.address.is_loopback and not _is_local(self.headers.get("Host", "localhost")):
            self.send_error(
                HTTPStatus.FORBIDDEN, explain="Ask for this page as localhost or by its IP address."
            )
        else:
            self.server.allow_time(self.connection, _ANSWERING_S)
            response = self.server.routes.answer(self.path)
            self.server.allow_time(self.connection)
            self._send(response)

    def do_HEAD(self) -> None:
        self.do_GET()

    def do_POST(self) -> None:
        self._send(Response(b"This page is read-only.\n", TEXT, HTTPStatus.METHOD_NOT_ALLOWED))

    do_PUT = do_PATCH = do_DELETE = do_POST  # noqa: N815

    def _send(self, response: Response) -> None:
        if not isinstance(response.body, bytes):
            self._stream(response.body, response.content_type)
            return
        # With the tag, a browser that polls is sent each frame only once.
        tag = f'"{hashlib.blake2b(response.body, digest_size=8).hexdigest()}"'
        unchanged = response.status == HTTPStatus.OK and self.headers.get("If-None-Match") == tag
        self._is_picture = response.content_type == PNG
        self.send_response(HTTPStatus.NOT_MODIFIED if unchanged else response.status)
        self.send_header("Allow", "GET, HEAD")
        self.send_header("ETag", tag)
        self.send_header("Content-Type", response.content_type)
        self.send_header("Content-Length", str(len(response.body)))
        self.end_headers()
        if self.command != "HEAD" and not unchanged:
            self.wfile.write(response.body)

    def _stream(self, blocks: Iterator[bytes], content_type: str) -> None:
        """Send a download in chunks, so that a client can tell one that was cut short."""
        is_chunked = self.request_version == "HTTP/1.1"
        self.protocol_version = self.request_version if is_chunked else self.protocol_version
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Disposition", "attachment")
        self.send_header("Connection", "close")
        if is_chunked:
            self.send_header("Transfer-Encoding", "chunked")
        self.end_headers()
        if self.command == "HEAD":
            return
        with contextlib.suppress(SkysegError):  # The history has logged it, and the last chunk stays away.
            for block in blocks:
                self.wfile.write(b"%x\r\n%b\r\n" % (len(block), block) if is_chunked else block)
                self.server.allow_time(self.connection)
            self.wfile.write(b"0\r\n\r\n" if is_chunked else b"")

    def end_headers(self) -> None:
        for name, value in SAFETY_HEADERS.items():
            self.send_header(name, value)
        # A dashboard at another address may show the picture, though it cannot read it.
        self.send_header(
            "Cross-Origin-Resource-Policy", "cross-origin" if self._is_picture else "same-origin"
        )
        super().end_headers()

    def version_string(self) -> str:
        return "skyseg"

    def log_message(self, *_: object) -> None:
        """Log no requests: each open page makes six a second."""


def _is_local(host: str) -> bool:
    """Say whether a Host header cannot be a web site's name, pointed at loopback to read this page."""
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name.lower().rstrip(".").rpartition(".")[2] == "localhost"
    return True
