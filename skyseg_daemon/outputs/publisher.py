"""Bind the endpoints, and send messages to whoever subscribes."""

import errno
import socket
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Self

import zmq

from skyseg_daemon.errors import InputError, SkysegError
from skyseg_daemon.outputs.connections import Connections
from skyseg_daemon.outputs.curve import Authenticator
from skyseg_daemon.outputs.wire import Parts
from skyseg_daemon.settings.outputs import CurveSettings, check_endpoint

PATIENCE_S = 120.0
"""How long a lossless publisher waits for a subscriber to come, or to read on."""

_QUEUE_MESSAGES = 280  # For each subscriber: about ten seconds of every topic, and 5 MB.
_INBOX_MESSAGES = 16
_MAX_INBOUND_BYTES = 640  # Subscribers send only handshakes and topics.
_FAREWELL_S = 0.5
_SETTLE_S = 0.1


class Publisher:
    """A ZeroMQ publisher, for use by one thread.

    Live, it never waits: a subscriber that falls behind loses messages, and nobody else does.
    Lossless, as for replay, it goes at the pace of its slowest subscriber.
    """

    def __init__(
        self,
        endpoints: Iterable[str],
        curve: CurveSettings | None = None,
        *,
        lossless: bool = False,
        patience_s: float = PATIENCE_S,
    ) -> None:
        self._patience_s = patience_s
        self._linger_s = patience_s if lossless else _FAREWELL_S
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.sndhwm = _QUEUE_MESSAGES
        self._socket.rcvhwm = _INBOX_MESSAGES
        self._socket.maxmsgsize = _MAX_INBOUND_BYTES
        self._socket.tcp_keepalive = 1
        self._socket.tcp_keepalive_idle = 60
        if lossless:
            self._socket.setsockopt(zmq.XPUB_NODROP, 1)
            self._socket.sndtimeo = round(1000 * patience_s)
        self._connections = Connections(self._socket)
        self._authenticator = None
        try:
            if curve is not None:
                self._authenticator = Authenticator(self._socket, curve)
            self.endpoints = tuple(_bind(self._socket, endpoint) for endpoint in endpoints)
            """As bound, with the ports that the system chose."""
        except BaseException:
            self._shut(0)
            raise

    @property
    def counters(self) -> dict[str, int]:
        """How many subscribers have connected, and how many of those were turned away."""
        return {
            "subscribers_connected": self._connections.accepted,
            "subscribers_refused": self._authenticator.refused if self._authenticator else 0,
            "subscribers_ejected": self._connections.ejected,
        }

    def wait_for_subscriber(self, timeout_s: float = PATIENCE_S) -> None:
        """Return once somebody subscribes to `clouds`, or raise `SkysegError`."""
        deadline_s = time.monotonic() + timeout_s
        while not self._connections.wants(b"clouds"):
            left_s = deadline_s - time.monotonic()
            if left_s <= 0:
                where = ", ".join(self.endpoints)
                raise SkysegError(f"nobody subscribed to `clouds` on {where} within {timeout_s:g} s")
            self._socket.poll(round(1000 * min(left_s, 1)))
            self._connections.listen()
        for _ in range(10):  # The subscriber's other topics are just behind.
            if not self._socket.poll(round(1000 * _SETTLE_S)):
                break
            self._connections.listen()

    def send(self, *messages: Parts) -> None:
        """Send messages made by `wire.Encoder`."""
        self._connections.listen()
        try:
            for *parts, last in messages:  # `send_multipart` would spend as long again on checking them.
                for part in parts:
                    self._socket.send(part, zmq.SNDMORE)
                self._socket.send(last)
        except zmq.Again:
            raise SkysegError(f"a subscriber has read nothing for {self._patience_s:g} s") from None

    def close(self) -> None:
        """Deliver what is queued, within a bounded time, and release the endpoints."""
        self._shut(self._linger_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._shut(_FAREWELL_S if failure else self._linger_s)

    def _shut(self, linger_s: float) -> None:
        if self._socket.closed:
            return
        with self._connections.parting(linger_s):
            self._socket.close(round(1000 * linger_s))
            if self._authenticator is not None:
                self._authenticator.close()
            self._context.term()


class EndpointInUseError(SkysegError):
    """Another program has bound the endpoint."""

    def __init__(self, endpoint: str) -> None:
        super().__init__(f"cannot publish on {endpoint}: it is already in use, perhaps by another skyseg")


def _bind(publisher: zmq.Socket[bytes], endpoint: str) -> str:
    """Bind, and return the endpoint with the port that the system chose for `*` or 0."""
    try:
        check_endpoint(endpoint)
    except ValueError as error:
        raise InputError(str(error)) from None
    if endpoint.startswith("ipc://"):
        _refuse_to_replace(endpoint)
    publisher.ipv6 = "[" in endpoint
    try:
        publisher.bind(endpoint)
    except zmq.ZMQError as error:
        if error.errno == errno.EADDRINUSE:
            raise EndpointInUseError(endpoint) from None
        if error.errno in (errno.EADDRNOTAVAIL, errno.ENODEV):  # The network may yet come up: not exit 2.
            raise SkysegError(
                f"cannot publish on {endpoint}: this machine has no such address or interface "
                "(use 127.0.0.1 for itself alone, or * for every network)"
            ) from None
        raise InputError(f"cannot publish on {endpoint}: {zmq.strerror(error.errno or 0)}") from None
    return publisher.getsockopt_string(zmq.LAST_ENDPOINT)


def _refuse_to_replace(endpoint: str) -> None:
    """ZeroMQ deletes whatever is at an ipc path, be it a file or another publisher's socket."""
    path = Path(endpoint.removeprefix("ipc://"))
    try:
        if path.exists() and not path.is_socket():
            raise InputError(f"cannot publish on {endpoint}: {path} exists and is not a socket")
        with socket.socket(socket.AF_UNIX) as probe:
            probe.settimeout(1)
            probe.connect(str(path))
    except OSError:
        return
    raise EndpointInUseError(endpoint)
